//! Where a key is to be read from.

use super::Secret;
use jiff::Timestamp;
use std::path::PathBuf;

/// What `importkey`, `addkey` and their like are told of a key.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct KeyFiles {
    /// A certificate, a chain or a key store.
    pub certificate_file: Option<PathBuf>,
    /// The private key, if that is in another file.
    pub key_file: Option<PathBuf>,
    /// Which entry of a file that holds several.
    pub alias: Option<String>,
    pub password: Option<Secret>,
    /// It signs or encrypts only from then.
    pub active_from: Option<Timestamp>,
    pub is_pending: Option<bool>,
}
