//! The one interface to a folder on another machine, be it a prefix in a bucket or a folder on an SFTP server.
//!
//! Each call blocks, for a bounded time, and so is never made on the runtime. Several threads call at once. A
//! connection that has broken is made again by the next call.
//!
//! A name is relative to the folder. It may lead into folders below, as `2027/01/order.edi` does.

use super::Trouble;
use crate::base::fault::Result;
use jiff::Timestamp;
use std::{io::BufRead, ops::ControlFlow};

pub trait RemoteFolder: Send + Sync {
    /// Hands over the plain files that lie directly in the folder, a page of about a thousand at a time, until
    /// there are no more or `each_page` breaks off. A bucket or an SFTP folder that does not exist is an error.
    fn list(&self, each_page: &mut dyn FnMut(Vec<RemoteFile>) -> ControlFlow<()>) -> Result<()>;

    /// `None` if no file has this name.
    fn stat(&self, name: &str) -> Result<Option<RemoteFile>>;

    /// Streams that version of the file. If the file is gone or has changed, whether before or during the
    /// reading, this call or a read fails with `Cause::Stale`. The stream never ends early without an error.
    fn open(&self, file: &RemoteFile) -> Result<Box<dyn BufRead + Send>>;

    /// Adds a file, and the folders on its way. It appears whole or not at all, and never replaces another.
    /// An error from the body gives up the upload.
    fn put(&self, upload: Upload) -> Result<Put, Trouble>;

    /// Removes that version of the file. If it is gone or has been replaced, there is nothing to do.
    fn remove(&self, file: &RemoteFile) -> Result<()>;

    /// Gives that version of the file another name, and never replaces a file. If a crash has cut it short, the
    /// same call finishes it.
    fn rename(&self, file: &RemoteFile, new_name: &str) -> Result<Renamed>;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RemoteFile {
    pub name: String,
    pub size: u64,
    /// By the server's clock.
    pub modified: Timestamp,
    /// It changes when the file is written again, even with the same content, as far as the server lets that be
    /// seen. `list` and `stat` give the same text for the same file, and all nodes do.
    pub version: String,
}

pub struct Upload<'a> {
    pub name: &'a str,
    /// Letters and digits that a repeat of this upload shares, and no other upload has.
    pub id: &'a str,
    pub size: u64,
    pub content_type: Option<&'a str>,
    pub body: &'a mut dyn BufRead,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Put {
    /// The file is there, by this upload or by an earlier one with the same id.
    Stored,
    /// A file has the name, and nothing shows that it came with this id. A bucket keeps the id with the object,
    /// so there it is another file. An SFTP server keeps none, so there it may be either.
    NameTaken,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Renamed {
    Done,
    /// The file is gone, or has been replaced.
    Gone,
    NameTaken,
}
