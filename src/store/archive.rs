//! The archive: each message exactly as it travelled, with the content key that opens it.
//!
//! That one copy holds the signed content and its signature, whatever becomes of the private keys.
//! A small body is in the ledger, and a large one is a blob named `<uid>.as2`, or by a URL that ends so.
//! Each is checked against its checksum whenever it is opened.

use super::{
    Store,
    blobs::{BlobSource, BlobStore, Claim, Folder, Pieces, is_in_bucket, url_in},
    encryption::{KeyId, StoredFile, file::header_of, format::stored_size},
    files::{self, Entry},
    spool::{Spool, Spooled, TempFile, WRITE_BLOCK, purpose_of},
};
use crate::{
    base::{
        checksum::Checksum,
        fault::{Cause, Fault, OnFile, Result},
        log::{self, lock},
        stream::{Sink, Source},
        text,
    },
    model::Message,
    protocol::{
        as2::open::{self, Limits, Multiparts, Opened, Policy, Requirement, Trust, Unpacking},
        cms::enveloped::Unlock,
        mime::Headers,
    },
};
use std::{
    cell::RefCell,
    io::{BufReader, Write},
    path::PathBuf,
    sync::{Arc, MutexGuard, PoisonError},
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
    /// The message whose row it was read from.
    pub message: Option<i64>,
    pub headers: Headers,
    pub body: Body,
    pub size: u64,
    pub content_key: Option<Vec<u8>>,
    /// What the body must give. A copy that was stored in format 1 has none.
    pub checksum: Option<Checksum>,
    /// The data key that its blob is encrypted under.
    pub storage_key: Option<KeyId>,
}

/// A blob's name without its bucket.
pub(super) fn file_name_of(blob: &str) -> &str {
    blob.rsplit('/').next().unwrap_or_default()
}

/// It stays the same when the blob is converted, or leaves its bucket for a backup.
pub fn stem_of(blob: &str) -> &str {
    file_name_of(blob).split('.').next().unwrap_or_default()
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
            message: None,
            storage_key: None,
        }
    }

    /// How many bytes its blob has.
    pub fn stored_size(&self) -> u64 {
        if self.storage_key.is_some() { stored_size(self.size) } else { self.size }
    }

    /// Fails unless `bytes`, its inline body, are as they were stored.
    pub fn check_inline(&self, bytes: &[u8]) -> Result<()> {
        match self.checksum {
            Some(expected) if expected != Checksum::of(bytes) => Err(damaged()),
            _ => Ok(()),
        }
    }

    /// `body` is from [`Store::open_body`].
    pub fn sealed<'a>(&'a self, body: &'a mut dyn Source) -> SealedBody<'a> {
        SealedBody { headers: &self.headers, body, unlock: self.unlock() }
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
    if message.file_protocol().is_some() {
        return Unpacking::as_sent(Multiparts::Keep);
    }
    let is_multipart = message.content_type.as_ref().is_some_and(|essence| essence.starts_with("multipart/"));
    Unpacking::as_received(if is_multipart && message.files.len() == 1 { Multiparts::Keep } else { Multiparts::Split })
}

/// A message as it travelled, that we have sealed or accepted.
pub struct SealedBody<'a> {
    pub headers: &'a Headers,
    pub body: &'a mut dyn Source,
    pub unlock: Unlock<'a>,
}

impl SealedBody<'_> {
    /// Gives the documents that were sent or delivered. No limit or requirement of today applies.
    pub fn reopen<S: Write>(self, message: &Message, trust: Trust, new_sink: &mut dyn FnMut() -> S) -> Opened<S> {
        open::open_as(self.headers, self.body, &reopening(self.unlock, trust), unpacking_of(message), new_sink)
    }
}

fn reopening<'a>(unlock: Unlock<'a>, trust: Trust<'a>) -> Policy<'a> {
    Policy { unlock, trust, require: Requirement::default(), mic_digests: Vec::new(), limits: Limits::NONE }
}

/// A blob whose row is about to go. It is handed to [`Store::finish_blob_removal`] once that commit has ended.
pub struct BlobRemoval {
    name: String,
    /// For a blob in a bucket. Clean-up deletes that once this is dropped, if its row has gone.
    claim: Option<Claim>,
}

impl Store {
    /// Where the ledger in use has the large bodies that are in no bucket.
    pub(super) fn blobs(&self) -> Box<dyn BlobStore> {
        let backend = self.ledger.backend();
        match backend.shown() {
            Some(_) => Box::new(Pieces::in_ledger(backend)),
            None => Box::new(Folder::in_state(&self.folder)),
        }
    }

    /// Where this blob is.
    pub(super) fn source_of(&self, name: &str) -> Box<dyn BlobSource> {
        if is_in_bucket(name) {
            return Box::new(self.in_buckets.clone());
        }
        self.blobs()
    }

    /// A spool for a message's body.
    pub fn body_spool(&self, uid: &str) -> Result<Spool> {
        let path = self.spool.join(format!("{uid}.{EXTENSION}"));
        let key = self.encryption.current()?;
        // On its way to a bucket, a body need not reach the disk.
        let spool = if self.archive_bucket().is_some() { Spool::scratch(path, key) } else { Spool::new(path, key) };
        Ok(spool.checksummed())
    }

    /// A spool for the same body as this blob has. Its name starts alike, since a resumed send is known by that.
    pub(super) fn spool_to_replace(&self, name: &str) -> Result<Spool> {
        let mut random = [0; 8];
        openssl::rand::rand_bytes(&mut random)?;
        self.body_spool(&format!("{}.{}", stem_of(name), text::hex(&random)))
    }

    /// While this is held, no blob of this node's is removed, or replaced by its conversion.
    pub fn hold_blobs(&self) -> MutexGuard<'_, ()> {
        lock(&self.removing_blobs)
    }

    /// Makes a body ready for its ledger row. A file, if there is one, is durable in the spool or in a bucket;
    /// [`Store::move_to_archive`] takes it once the row is committed.
    pub fn prepare(
        &self,
        headers: Headers,
        mut body: Spool,
        content_key: Option<Vec<u8>>,
    ) -> Result<(Archived, Option<TempFile>)> {
        let size = body.size();
        let checksum = body.checksum()?;
        let storage_key = body.key();
        let will_be_read_soon = body.will_be_read_soon();
        let bucket = self.archive_bucket();
        let spooled = if bucket.is_some() { body.finish_unsynced()? } else { body.finish()? };
        let (body, file) = match (spooled, bucket) {
            (Spooled::Memory(bytes), _) => (Body::Inline(bytes), None),
            (Spooled::File(file), None) => (Body::File(file.name()), self.blobs().put_spooled(file)?),
            (Spooled::File(file), Some(bucket)) => {
                let url = url_in(&bucket, &file.name());
                let file = self.upload(&url, file, will_be_read_soon)?;
                (Body::File(url), Some(file))
            }
        };
        Ok((Archived { message: None, headers, body, size, content_key, checksum, storage_key }, file))
    }

    pub fn move_to_archive(&self, mut file: TempFile) {
        if let Some(uploaded) = file.uploaded.take() {
            return self.keep_uploaded(uploaded, &file.file);
        }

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
        let claim = is_in_bucket(name).then(|| self.claim_for_removal(name));
        if claim.is_none() {
            self.blobs().prepare_to_delete(name);
        }
        BlobRemoval { name: name.to_owned(), claim }
    }

    /// Deletes the blob, or keeps it if its row has stayed.
    pub fn finish_blob_removal(&self, BlobRemoval { name, claim }: &BlobRemoval) -> Result<()> {
        if claim.is_some() {
            return Ok(());
        }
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

    /// A blob in a bucket has its URL for a path.
    pub fn archive_path(&self, name: &str) -> PathBuf {
        if is_in_bucket(name) {
            return name.into();
        }
        Folder::in_state(&self.folder).path_of(name)
    }

    /// Opens `name`, the file of `archived`, and reads it through once to see that it is whole.
    pub fn open_body_file(&self, name: &str, archived: &Archived) -> Result<StoredFile> {
        self.open_blob(name, archived).or_else(|fault| {
            // Conversion may have replaced the blob since its row was read.
            let Some(id) = archived.message else { return Err(fault) };
            let Some(present) = self.ledger.read(|db| db.archive().get(id))? else { return Err(fault) };
            match &present.body {
                Body::File(new) if new != name && stem_of(new) == stem_of(name) => self.open_blob(new, &present),
                _ => Err(fault),
            }
        })
    }

    fn open_blob(&self, name: &str, archived: &Archived) -> Result<StoredFile> {
        let mut file = self.source_of(name).open(name, archived.stored_size(), &self.spool)?;
        let path = self.archive_path(name);
        if file.metadata().on(Cause::FileRead, &path)?.len() != archived.stored_size() {
            return Err(damaged());
        }

        if let Some(expected) = archived.checksum {
            let found = file.start().and_then(|mut bytes| Checksum::of_stream(&mut bytes));
            if found.on(Cause::FileRead, &path)? != expected {
                return Err(damaged());
            }
        }

        let Some(id) = archived.storage_key else { return Ok(StoredFile::new(file, None)) };
        let header = header_of(&file).on(Cause::FileRead, &path)?;
        let key = self.encryption.key(id)?.subkey_of(&header, &purpose_of(&path))?;
        Ok(StoredFile::new(file, Some(Arc::new(key))))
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

    /// Fails as [`Store::open_body`] would, but makes no local copy of a sound blob in a bucket.
    pub fn check_body(&self, archived: &Archived) -> Result<()> {
        if let Body::File(name) = &archived.body
            && is_in_bucket(name)
        {
            let found = self
                .in_buckets
                .get(name, 0..u64::MAX)
                .and_then(|body| Ok(Checksum::of_stream(&mut BufReader::with_capacity(WRITE_BLOCK, body))?));
            match found {
                Ok(found) if archived.checksum == Some(found) => return Ok(()),
                Ok(_) => return Err(damaged()),
                // Conversion may have replaced it.
                Err(fault) if fault.is_not_found() => {}
                Err(fault) => return Err(fault),
            }
        }
        self.open_body(archived).map(drop)
    }

    /// Writes out the document inside a message that we sealed.
    pub fn extract(&self, archived: &Archived, out: &mut dyn Write) -> Result<()> {
        let policy = reopening(archived.unlock(), Trust::OurOwn);
        let out = RefCell::new(out);
        let write = |bytes: &[u8]| out.borrow_mut().write_all(bytes);
        open::open(&archived.headers, &mut *self.open_body(archived)?, &policy, &mut || Sink(&write)).result.map(drop)
    }
}
