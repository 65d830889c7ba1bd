//! Testing a partner, proving an exchange, and reviewing a site.

pub mod checklist;
pub mod doctor;
pub mod evidence;
pub mod monitor;
pub mod proof;
pub mod tls_expiry;
pub mod token_expiry;
pub mod token_keys;

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        stream::Scratch,
    },
    store::{Store, spool::Scratches},
};
use std::path::Path;

/// Room for the layers of a message of any size. It goes when this is dropped.
pub struct Workshop {
    scratches: Scratches,
    _folder: Option<tempfile::TempDir>,
}

impl Workshop {
    /// For a command that runs without an agent.
    pub fn new(parent: &Path) -> Result<Workshop> {
        let folder = tempfile::Builder::new()
            .prefix(".p2pagent-")
            .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
            .tempdir_in(parent)
            .on(Cause::FileCreate, parent)?;
        Ok(Workshop { scratches: Scratches::new(folder.path().join("layer"), None), _folder: Some(folder) })
    }

    pub fn in_store(store: &Store) -> Result<Workshop> {
        Ok(Workshop { scratches: store.scratches()?, _folder: None })
    }

    pub fn scratch(&self) -> Box<dyn Scratch> {
        Box::new(self.scratches.spool())
    }
}
