//! The archive: each message exactly as it travelled, with the content key that opens it.
//!
//! That one copy holds the signed content and its signature, whatever becomes of the private keys.
//! A small body is in the ledger, and a large one is a blob named `<uid>.as2`.
//! Each is checked against its checksum whenever it is opened.

use super::{
    Store,
    blobs::{BlobStore, Folder, Pieces},
    files::{self, Entry},
    spool::{Spool, Spooled, TempFile},
};
use crate::{
    base::{
        checksum::Checksum,
        fault::{Cause, Fault, OnFile, Result},
        log,
        stream::{Sink, Source},
    },
    model::Message,
    protocol::{
        as2::open::{self, Limits, Multiparts, Policy, Requirement, Trust, Unpacking},
        cms::enveloped::Unlock,
        mime::Headers,
    },
};
use std::{
    cell::RefCell,
    fs::File,
    io::{Seek, Write},
    path::PathBuf,
    sync::PoisonError,
};

pub const EXTENSION: &str = "as2";

#[derive(Debug, Clone, PartialEq)]
pub enum Body {
    Inline(Vec<u8>),
    /// The name of a blob.
    File(String),
}

#[derive(Debug, Clone)]
pub struct Archived {
    pub headers: Headers,
    pub body: Body,
    pub size: u64,
    pub content_key: Option<Vec<u8>>,
    /// What the body must give. A copy that was stored in format 1 has none.
    pub checksum: Option<Checksum>,
}

fn damaged() -> Fault {
    Cause::Damaged.because("the stored copy of the message is damaged: it no longer matches its checksum")
}

impl Archived {
    pub fn inline(headers: Headers, body: Vec<u8>) -> Archived {
        Archived {
            headers,
            size: body.len() as u64,
            checksum: Some(Checksum::of(&body)),
            body: Body::Inline(body),
            content_key: None,
        }
    }

    /// Fails unless `bytes`, its inline body, are as they were stored.
    pub fn check_inline(&self, bytes: &[u8]) -> Result<()> {
        match self.checksum {
            Some(expected) if expected != Checksum::of(bytes) => Err(damaged()),
            _ => Ok(()),
        }
    }

    /// What opens it without our private keys.
    pub fn unlock(&self) -> Unlock<'_> {
        Unlock::ContentKey(self.content_key.as_deref().unwrap_or_default())
    }
}

/// How an archived message must be read to give the documents that were sent or delivered, whatever
/// the pair's options are now.
pub fn unpacking_of(message: &Message) -> Unpacking<'static> {
    if !message.state.is_inbound() {
        return Unpacking::as_sent(if message.terms.bundle.is_some() { Multiparts::Split } else { Multiparts::Keep });
    }
    let is_multipart = message.content_type.as_ref().is_some_and(|essence| essence.starts_with("multipart/"));
    Unpacking::as_received(if is_multipart && message.files.len() == 1 { Multiparts::Keep } else { Multiparts::Split })
}

/// A blob whose row is about to go. It is handed to [`Store::finish_blob_removal`] once that commit has ended.
pub struct BlobRemoval(String);

impl Store {
    /// Where the ledger in use has its large bodies.
    pub(super) fn blobs(&self) -> Box<dyn BlobStore> {
        let backend = self.ledger.backend();
        match backend.shown() {
            Some(_) => Box::new(Pieces::in_ledger(backend)),
            None => Box::new(Folder::in_state(&self.folder)),
        }
    }

    /// A spool for a message's body.
    pub fn body_spool(&self, uid: &str) -> Spool {
        Spool::new(self.spool.join(format!("{uid}.{EXTENSION}"))).checksummed()
    }

    /// Makes a body ready for its ledger row. A file, if there is one, is durable in the spool;
    /// [`Store::move_to_archive`] takes it once the row is committed.
    pub fn prepare(
        &self,
        headers: Headers,
        body: Spool,
        content_key: Option<Vec<u8>>,
    ) -> Result<(Archived, Option<TempFile>)> {
        let size = body.size();
        let checksum = body.checksum();
        let (body, file) = match body.finish()? {
            Spooled::Memory(bytes) => (Body::Inline(bytes), None),
            Spooled::File(file) => (Body::File(file.name()), self.blobs().put_spooled(file)?),
        };
        Ok((Archived { headers, body, size, content_key, checksum }, file))
    }

    pub fn move_to_archive(&self, mut file: TempFile) {
        file.keep();
        if let Err(fault) = self.blobs().keep(&file.name()) {
            log::warning!(
                "DBCO",
                log::AGENT,
                "{fault}; if the archive file is still in the spool, the next start moves it"
            );
        }
    }

    /// Comes before the commit that removes a blob's row. After a crash in between, the blob stays.
    pub fn begin_blob_removal(&self, name: &str) -> BlobRemoval {
        self.blobs().prepare_to_delete(name);
        BlobRemoval(name.to_owned())
    }

    /// Deletes the blob, or keeps it if its row has stayed.
    pub fn finish_blob_removal(&self, BlobRemoval(name): &BlobRemoval) -> Result<()> {
        let has_row = self.ledger.read(|db| db.archive().has_file(name))?;
        if has_row { self.blobs().keep(name) } else { self.blobs().delete(name) }
    }

    /// Finishes or undoes what a crash left in the spool. Staged documents are left to delivery.
    pub(super) fn recover_spool(&self) -> Result<()> {
        for Entry { path, name } in files::entries(&self.spool)? {
            if name.ends_with(EXTENSION) && self.ledger.read(|db| db.archive().has_file(&name))? {
                self.blobs().keep(&name)?;
            } else if self.ledger.read(|db| db.messages().staged_document(&name))?.is_none() {
                files::remove_if_present(&path)?;
            }
        }
        Ok(())
    }

    /// What the spool holds at a moment when no commit is between its ledger row and its files.
    pub(super) fn spool_at_rest(&self) -> Result<Vec<Entry>> {
        let _at_rest = self.moving.write().unwrap_or_else(PoisonError::into_inner);
        files::entries(&self.spool)
    }

    pub fn archive_path(&self, name: &str) -> PathBuf {
        Folder::in_state(&self.folder).path_of(name)
    }

    /// Opens `name`, the file of `archived`, and reads it through once to see that it is whole.
    pub fn open_body_file(&self, name: &str, archived: &Archived) -> Result<File> {
        let mut file = self.blobs().open(name, archived.size, &self.spool)?;
        let path = self.archive_path(name);
        if file.metadata().on(Cause::FileRead, &path)?.len() != archived.size {
            return Err(damaged());
        }

        if let Some(expected) = archived.checksum {
            let found = file.start().and_then(|mut bytes| Checksum::of_stream(&mut bytes));
            if found.on(Cause::FileRead, &path)? != expected {
                return Err(damaged());
            }
        }
        file.rewind().on(Cause::FileRead, &path)?;
        Ok(file)
    }

    pub fn open_body<'a>(&self, archived: &'a Archived) -> Result<Box<dyn Source + 'a>> {
        Ok(match &archived.body {
            Body::Inline(bytes) => {
                archived.check_inline(bytes)?;
                Box::new(bytes.as_slice())
            }
            Body::File(name) => Box::new(self.open_body_file(name, archived)?),
        })
    }

    /// Writes out the document inside a message that we sealed.
    pub fn extract(&self, archived: &Archived, out: &mut dyn Write) -> Result<()> {
        let unlock = archived.unlock();
        let policy = Policy {
            unlock,
            trust: Trust::OurOwn,
            require: Requirement::default(),
            mic_digests: Vec::new(),
            limits: Limits::NONE,
        };
        let out = RefCell::new(out);
        let write = |bytes: &[u8]| out.borrow_mut().write_all(bytes);
        open::open(&archived.headers, &mut *self.open_body(archived)?, &policy, &mut || Sink(&write)).result.map(drop)
    }
}
