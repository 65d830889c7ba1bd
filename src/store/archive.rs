//! The archive: each message exactly as it travelled, with the content key that opens it.
//!
//! That one copy holds the signed content and its signature, whatever becomes of the private keys.
//! A small body is in the ledger; a large one is a file named `<uid>.as2` in a folder for its day,
//! or under that name in a shared ledger. Each is checked against its checksum whenever it is opened.

use super::{
    Store, files,
    spool::{Spool, Spooled, TempFile},
};
use crate::{
    base::{
        checksum::Checksum,
        fault::{Cause, OnFile, Result},
        log,
        stream::{Sink, Source},
    },
    protocol::{
        as2::open::{self, Limits, Policy, Requirement, Trust},
        cms::enveloped::Unlock,
        mime::Headers,
    },
};
use std::{
    cell::RefCell,
    fs::File,
    io::{Seek, Write},
    path::{Path, PathBuf},
};

pub const EXTENSION: &str = "as2";

#[derive(Debug, Clone)]
pub enum Body {
    Inline(Vec<u8>),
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

fn damaged() -> crate::base::fault::Fault {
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

impl Store {
    /// A spool for a message's body.
    pub fn body_spool(&self, uid: &str) -> Spool {
        Spool::new(self.spool.join(format!("{uid}.{EXTENSION}"))).checksummed()
    }

    /// Makes a body ready for its ledger row. A file, if there is one, is durable in the spool;
    /// [`Store::shelve`] takes it once the row is committed.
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
            Spooled::File(file) if self.ledger.is_shared() => {
                super::shared::upload(&self.ledger.backend(), &file.name(), &file.file)?;
                (Body::File(file.name()), None)
            }
            Spooled::File(file) => {
                files::sync_folder(&self.spool)?;
                (Body::File(file.name()), Some(file))
            }
        };
        Ok((Archived { headers, body, size, content_key, checksum }, file))
    }

    pub fn shelve(&self, mut file: TempFile) {
        file.keep();
        if let Err(fault) = self.shelve_path(&file.path) {
            log::warning!(
                "DBCO",
                log::AGENT,
                "{fault}; if the archive file is still in the spool, the next start moves it"
            );
        }
    }

    pub(super) fn shelve_path(&self, path: &Path) -> Result<()> {
        let target = self.archive_path(&path.file_name().unwrap_or_default().to_string_lossy());
        let day = target.parent().unwrap_or(&self.folder);
        files::ensure_folder(day)?;
        std::fs::rename(path, &target).on(Cause::FileRename, &target)?;
        files::sync_folder(day)
    }

    /// Takes a file out of the archive before its row goes. A crash in between puts it back.
    pub fn unshelve(&self, name: &str) -> PathBuf {
        let (from, to) = (self.archive_path(name), self.spool.join(name));
        if std::fs::rename(&from, &to).is_ok() {
            // This fails while the day has other files.
            let _ = std::fs::remove_dir(from.parent().unwrap_or(&from));
        }
        to
    }

    pub fn archive_path(&self, name: &str) -> PathBuf {
        self.folder.join("archive").join(name.get(..8).unwrap_or_default()).join(name)
    }

    /// Opens `name`, the file of `archived`, and reads it through once to see that it is whole.
    pub fn open_body_file(&self, name: &str, archived: &Archived) -> Result<File> {
        let mut file =
            if self.ledger.is_shared() { self.download(name, archived.size)? } else { self.open_local_body(name)? };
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

    pub(super) fn open_local_body(&self, name: &str) -> Result<File> {
        let path = self.archive_path(name);
        // It may be moving from the spool just now.
        File::open(&path)
            .or_else(|_| File::open(self.spool.join(name)))
            .or_else(|_| File::open(&path))
            .on(Cause::FileOpen, &path)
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
