//! A document between its opening and its commit: in memory while it is small, else a file in a stage.

use super::stage::{Stage, another_staged_name, staged_name};
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        stream::{self, Source},
    },
    model::template::{Hashes, Hashing},
    places::folder::GuardedFile,
    protocol::{
        cms::algorithms::Digest,
        edi::{Envelope, charset},
    },
    store::{
        encryption::StoredFile,
        listing::{Lister, Listing},
        spool::{SMALL, Spool, TempFile},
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
    hashing: Hashing,
    hashes: Hashes,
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
        DocumentSink { content, lister, charset, hashing: Hashing::default(), hashes: Hashes::new() }
    }

    /// For a document of the stored message `uid`, which is delivered again.
    pub fn again(stage: &Stage, uid: &str, lister: Lister, charset: Option<charset::Table>) -> DocumentSink {
        let content =
            Content { name: another_staged_name(uid), stage: stage.clone(), bytes: Bytes::Memory(Vec::new()) };
        DocumentSink { content, lister, charset, hashing: Hashing::default(), hashes: Hashes::new() }
    }

    /// Takes these digests of the document as it came, for its name.
    pub fn with_digests(self, digests: Vec<Digest>) -> DocumentSink {
        DocumentSink { hashing: Hashing::new(digests), ..self }
    }

    /// They are there once it is finished.
    pub fn hashes(&self) -> &Hashes {
        &self.hashes
    }

    /// Once the document has ended, adds its sets to `listing`, and gives its X12 or EDIFACT envelope.
    pub fn finish_into(&mut self, listing: &mut Listing) -> Result<Option<Envelope>> {
        self.hashes = std::mem::take(&mut self.hashing).finish()?;
        self.lister.finish_into(listing)
    }

    pub(super) fn into_content(self) -> Content {
        self.content
    }
}

impl Write for DocumentSink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.lister.feed(bytes)?;
        self.hashing.feed(bytes)?;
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
    /// In `state/` under a storage key, until its place is known.
    Encrypted(Box<Spool>),
}

impl Bytes {
    fn new_file(stage: &Stage, name: &str) -> Result<Bytes> {
        let path = stage.folder.join(name);
        Ok(match &stage.encryption {
            Some(encryption) => Bytes::Encrypted(Box::new(Spool::scratch(path, encryption.transient()?))),
            None => Bytes::File(Box::new(GuardedFile::create(stage.bulkhead.clone(), path)?)),
        })
    }

    /// Nothing may be added after this.
    fn copy_to(&mut self, out: &mut dyn Write) -> Result<()> {
        match self {
            Bytes::Memory(bytes) => out.write_all(bytes)?,
            Bytes::File(file) => file.copy_to(out)?,
            Bytes::Encrypted(spool) => drop(stream::pump(&mut spool.start()?, |block| out.write_all(block))?),
        }
        Ok(())
    }
}

impl Write for Bytes {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        match self {
            Bytes::Memory(bytes) => bytes.write(more),
            Bytes::File(file) => file.write(more),
            Bytes::Encrypted(spool) => spool.write(more),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Content {
    fn append(&mut self, more: &[u8]) -> Result<()> {
        match &mut self.bytes {
            Bytes::Memory(bytes) if bytes.len() + more.len() <= SMALL => bytes.extend_from_slice(more),
            Bytes::Memory(bytes) => {
                let start = std::mem::take(bytes);
                self.bytes = Bytes::new_file(&self.stage, &self.name)?;
                self.bytes.write_all(&start)?;
                self.bytes.write_all(more)?;
            }
            file => file.write_all(more)?,
        }
        Ok(())
    }

    pub fn is_file(&self) -> bool {
        !matches!(self.bytes, Bytes::Memory(_))
    }

    /// Copies a file that is in another stage to this one.
    pub fn move_to(&mut self, stage: &Stage) -> Result<()> {
        if self.is_file() && stage.folder != self.stage.folder {
            // Two paths may lead to one stage, so the copy needs a name of its own.
            let name = format!("{}.routed", self.name);
            let mut copy = Bytes::new_file(stage, &name)?;
            self.bytes.copy_to(&mut copy)?;
            self.bytes = copy;
            self.name = name;
        }
        self.stage = stage.clone();
        Ok(())
    }

    /// A large file is synced by itself, so that it does not hold up a group of small ones.
    pub fn sync(&mut self) -> Result<()> {
        match &mut self.bytes {
            Bytes::Memory(_) | Bytes::Encrypted(_) => Ok(()),
            Bytes::File(file) => file.sync(),
        }
    }

    /// Only for the inbox's own thread. A file stays in the stage that it is in.
    pub fn into_file(self, stage: &Path) -> Result<TempFile> {
        match self.bytes {
            Bytes::File(file) => file.into_file(),
            Bytes::Encrypted(_) => Err(Fault::internal("a document was not brought to its inbox's stage")),
            Bytes::Memory(bytes) => {
                let mut file = TempFile::create(stage.join(&self.name))?;
                file.file.write_all(&bytes).on(Cause::FileWrite, &file.path)?;
                Ok(file)
            }
        }
    }

    /// Takes a large document out, as a file that has no name.
    pub fn take_nameless(&mut self) -> Result<Option<StoredFile>> {
        Ok(match std::mem::replace(&mut self.bytes, Bytes::Memory(Vec::new())) {
            Bytes::Memory(_) => None,
            Bytes::File(file) => Some(StoredFile::new(file.into_file()?.file.try_clone()?, None)),
            Bytes::Encrypted(spool) => Some(spool.into_nameless()?),
        })
    }

    pub fn into_bytes(self, size: u64) -> Result<Vec<u8>> {
        match self.bytes {
            Bytes::Memory(bytes) => Ok(bytes),
            mut file => {
                let mut bytes = Vec::with_capacity(size as usize);
                file.copy_to(&mut bytes)?;
                Ok(bytes)
            }
        }
    }
}
