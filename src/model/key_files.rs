//! Where a key is to be read from.

use super::{KeySource, Secret, TokenUri};
use jiff::Timestamp;
use std::path::PathBuf;

/// What `importkey`, `addkey` and their like are told of a key.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct KeyFiles {
    /// A certificate, a chain or a key store.
    pub certificate_file: Option<PathBuf>,
    /// The private key, if that is in another file or on a token.
    pub key_file: Option<KeySource>,
    /// Which entry of a file that holds several.
    pub alias: Option<String>,
    pub password: Option<Secret>,
    /// It signs or encrypts only from then.
    pub active_from: Option<Timestamp>,
    pub is_pending: Option<bool>,
}

impl KeyFiles {
    pub fn token(&self) -> Option<&TokenUri> {
        self.key_file.as_ref()?.token()
    }

    /// Makes a PIN in the token's URI the key's password, so that there is one secret to read, guard and mask.
    pub fn gather_pin(&mut self) -> Result<(), &'static str> {
        if let Some(KeySource::Token(uri)) = &mut self.key_file
            && let Some(pin) = uri.pin.take()
            && self.password.replace(pin).is_some()
        {
            return Err("give the PIN in the URI or with --password=, not in both");
        }
        Ok(())
    }
}
