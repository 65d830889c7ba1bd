//! Explaining failures, testing a partner, and proving an exchange.

pub mod doctor;
pub mod evidence;
pub mod explaining;
pub mod proof;

use crate::{
    fault::{Cause, OnFile, Result},
    store::spool::Spool,
    stream::Scratch,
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
        Box::new(Spool::scratch(self.folder.path().join(self.count.replace(self.count.get() + 1).to_string())))
    }
}
