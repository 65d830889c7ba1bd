//! Testing a partner, and proving an exchange.

pub mod doctor;
pub mod evidence;
pub mod monitor;
pub mod proof;

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        stream::Scratch,
    },
    model::Message,
    protocol::as2::open::{Multiparts, Unpacking},
    store::spool::Spool,
};
use std::{cell::Cell, path::Path};

/// How an archived message must be read to give the documents that were sent or delivered, whatever
/// the pair's options are now.
pub fn unpacking_of(message: &Message) -> Unpacking<'static> {
    if !message.state.is_inbound() {
        return Unpacking::as_sent(if message.terms.bundle.is_some() { Multiparts::Split } else { Multiparts::Keep });
    }
    let is_multipart = message.content_type.as_ref().is_some_and(|essence| essence.starts_with("multipart/"));
    Unpacking::as_received(if is_multipart && message.files.len() == 1 { Multiparts::Keep } else { Multiparts::Split })
}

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
