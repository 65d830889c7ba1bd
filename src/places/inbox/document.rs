//! A document between its opening and its commit: in memory while it is small, else a file in a stage.

use super::stage::{Stage, another_staged_name, staged_name};
use crate::{
    base::fault::{Cause, OnFile, Result},
    places::folder::GuardedFile,
    protocol::edi::{Envelope, charset},
    store::{
        listing::{Lister, Listing},
        spool::{SMALL, TempFile},
    },
};
use std::{
    io::{self, Write},
    path::Path,
};

/// Takes a document as it is opened: lists its transaction sets, and converts it for this side.
pub struct DocumentSink {
    content: Content,
    lister: Lister,
    charset: Option<charset::Table>,
}

impl DocumentSink {
    /// For the document with this number, counted from 1, in the message `uid`.
    pub fn new(
        stage: &Stage,
        uid: &str,
        number: usize,
        lister: Lister,
        charset: Option<charset::Table>,
    ) -> DocumentSink {
        let content =
            Content { name: staged_name(uid, number), stage: stage.clone(), bytes: Bytes::Memory(Vec::new()) };
        DocumentSink { content, lister, charset }
    }

    /// For a document of the stored message `uid`, which is delivered again.
    pub fn again(stage: &Stage, uid: &str, lister: Lister, charset: Option<charset::Table>) -> DocumentSink {
        let content =
            Content { name: another_staged_name(uid), stage: stage.clone(), bytes: Bytes::Memory(Vec::new()) };
        DocumentSink { content, lister, charset }
    }

    /// Once the document has ended, adds its sets to `listing`, and gives its X12 or EDIFACT envelope.
    pub fn finish_into(&mut self, listing: &mut Listing) -> Result<Option<Envelope>> {
        self.lister.finish_into(listing)
    }

    pub(super) fn into_content(self) -> Content {
        self.content
    }
}

impl Write for DocumentSink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.lister.feed(bytes)?;
        match &self.charset {
            Some(table) => self.content.append(&table.apply(bytes))?,
            None => self.content.append(bytes)?,
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) struct Content {
    /// Its name in any stage.
    pub name: String,
    /// Where its file is, or will be if it grows.
    stage: Stage,
    bytes: Bytes,
}

enum Bytes {
    Memory(Vec<u8>),
    File(Box<GuardedFile>),
}

impl Content {
    fn append(&mut self, more: &[u8]) -> Result<()> {
        match &mut self.bytes {
            Bytes::Memory(bytes) if bytes.len() + more.len() <= SMALL => bytes.extend_from_slice(more),
            Bytes::Memory(bytes) => {
                let mut file = GuardedFile::create(self.stage.bulkhead.clone(), self.stage.folder.join(&self.name))?;
                file.write_all(bytes)?;
                file.write_all(more)?;
                self.bytes = Bytes::File(Box::new(file));
            }
            Bytes::File(file) => file.write_all(more)?,
        }
        Ok(())
    }

    pub fn is_file(&self) -> bool {
        matches!(self.bytes, Bytes::File(_))
    }

    /// Copies a file that is in another stage to this one.
    pub fn move_to(&mut self, stage: &Stage) -> Result<()> {
        if let Bytes::File(file) = &mut self.bytes
            && stage.folder != self.stage.folder
        {
            // Two paths may lead to one stage, so the copy needs a name of its own.
            let name = format!("{}.routed", self.name);
            let mut copy = GuardedFile::create(stage.bulkhead.clone(), stage.folder.join(&name))?;
            file.copy_to(&mut copy)?;
            **file = copy;
            self.name = name;
        }
        self.stage = stage.clone();
        Ok(())
    }

    /// A large file is synced by itself, so that it does not hold up a group of small ones.
    pub fn sync(&mut self) -> Result<()> {
        match &mut self.bytes {
            Bytes::Memory(_) => Ok(()),
            Bytes::File(file) => file.sync(),
        }
    }

    /// Only for the inbox's own thread. A file stays in the stage that it is in.
    pub fn into_file(self, stage: &Path) -> Result<TempFile> {
        match self.bytes {
            Bytes::File(file) => file.into_file(),
            Bytes::Memory(bytes) => {
                let mut file = TempFile::create(stage.join(&self.name))?;
                file.file.write_all(&bytes).on(Cause::FileWrite, &file.path)?;
                Ok(file)
            }
        }
    }

    pub fn into_bytes(self, size: u64) -> Result<Vec<u8>> {
        match self.bytes {
            Bytes::Memory(bytes) => Ok(bytes),
            Bytes::File(mut file) => {
                let mut bytes = Vec::with_capacity(size as usize);
                file.copy_to(&mut bytes)?;
                Ok(bytes)
            }
        }
    }
}
