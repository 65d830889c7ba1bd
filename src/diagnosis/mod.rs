//! Testing a partner, and proving an exchange.

pub mod doctor;
pub mod evidence;
pub mod monitor;
pub mod proof;
pub mod token_expiry;
pub mod token_keys;

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        stream::Scratch,
    },
    store::spool::Spool,
};
use std::{cell::Cell, path::Path};

/// Room for the layers of a message of any size. It goes when this is dropped.
pub struct Workshop {
    folder: tempfile::TempDir,
    count: Cell<u64>,
}

impl Workshop {
    pub fn new(parent: &Path) -> Result<Workshop> {
        let folder = tempfile::Builder::new()
            .prefix(".p2pagent-")
            .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
            .tempdir_in(parent);
        Ok(Workshop { folder: folder.on(Cause::FileCreate, parent)?, count: Cell::new(0) })
    }

    pub fn scratch(&self) -> Box<dyn Scratch> {
        let number = self.count.get();
        self.count.set(number + 1);
        Box::new(Spool::scratch(self.folder.path().join(number.to_string())))
    }
}
