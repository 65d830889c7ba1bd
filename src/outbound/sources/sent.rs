//! `--sent`: the file of a send that has gone through goes to a folder of its own, whole and once.
//!
//! It is first staged there under a hidden name, then the ledger notes that, and only then does it get its name. So after
//! a crash, a staged file that the ledger knows of and that is gone has been published, even if a consumer has taken
//! it since. One that the ledger does not know of is staged again: from the outbox, or else from the archive.

use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        files::open_regular,
    },
    model::Message,
    outbound::kept::KeptCopies,
    store::{files, ledger::Ledger},
};
use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

pub struct SentFile<'a> {
    pub ledger: &'a Ledger,
    pub kept: &'a KeptCopies,
    pub message: &'a Message,
    /// With the name that it is to have.
    pub target: &'a Path,
}

impl SentFile<'_> {
    fn folder(&self) -> &Path {
        self.target.parent().unwrap_or(self.target)
    }

    fn staged(&self) -> PathBuf {
        self.target.with_file_name(format!(".p2pagent-{}.sent", self.message.uid))
    }

    /// Makes the folder. Files that came back into their outbox would be sent for ever.
    pub fn prepare(&self, outbox: &Path) -> Result<()> {
        files::ensure_folder(self.folder())?;
        if self.folder().canonicalize().on(Cause::FileOpen, self.folder())? == outbox {
            refuse!(BadParameter, "its folder for sent files is the outbox itself");
        }
        Ok(())
    }

    /// `original` is the outbox's file, out of sight. Without it, the document comes from the archive.
    pub fn file(&self, original: Option<&Path>) -> Result<()> {
        if !self.message.terms.departure.is_staged {
            self.stage(original)?;
            self.note_staged()?;
        }
        if let Some(original) = original {
            files::remove_if_present(original)?;
        }

        let staged = self.staged();
        if !files::is_absent(&staged) {
            files::rename_unique(&staged, self.target, &self.message.uid).on(Cause::FileRename, self.target)?;
        }
        files::sync_folder(self.folder())
    }

    fn stage(&self, original: Option<&Path>) -> Result<()> {
        if files::is_absent(&self.staged()) {
            match original {
                Some(original) => self.move_or_copy(original)?,
                None => self.write(|file| self.kept.write_document(self.message, file))?,
            }
        }
        files::sync_folder(self.folder())
    }

    /// A link is not moved, since it might lead elsewhere from there.
    fn move_or_copy(&self, original: &Path) -> Result<()> {
        if !original.is_symlink() {
            match files::rename_new(original, &self.staged()) {
                Err(error) if error.kind() == ErrorKind::CrossesDevices => {}
                moved => return moved.on(Cause::FileRename, self.target),
            }
        }
        let mut source = open_regular(original)?;
        self.write(|file| io::copy(&mut source, file).map(drop).on(Cause::FileWrite, self.target))
    }

    /// The staged name is given only to a whole file. A part that a crash has left is written over.
    fn write(&self, content: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let staged = self.staged();
        let partial = staged.with_extension("part");
        files::remove_if_present(&partial)?;

        let mut file = File::create_new(&partial).on(Cause::FileCreate, self.target)?;
        let written = content(&mut file).and_then(|()| file.sync_data().on(Cause::FileWrite, self.target));
        if written.is_err() {
            let _ = fs::remove_file(&partial);
        }
        written?;
        files::rename_new(&partial, &staged).on(Cause::FileRename, self.target)
    }

    fn note_staged(&self) -> Result<()> {
        let id = self.message.id;
        let noted = self.ledger.write(move |db| {
            let Some(mut message) = db.messages().get(id)? else { return Ok(()) };
            message.terms.departure.is_staged = true;
            db.messages().update_sealing(&message)
        });
        noted.wait()
    }
}
