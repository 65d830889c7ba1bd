//! What becomes of an outbox file once its send has ended: it is marked, removed, kept as sent or recycled.
//!
//! Each step can be cut short by a crash, and recovery is this same code. The caller drops the claim only after the
//! folder is synced, so no crash can bring back a file that would then look new.

use super::sent::SentFile;
use crate::{
    base::fault::{Cause, OnFile, Result, refuse},
    model::Message,
    outbound::{Outbound, sealing::holds_document},
    places::source::folder::take::{self, Found},
    store::{
        files::{self, FileIdentity},
        ledger::{Claim, Ledger, Release},
    },
};
use std::{
    io::ErrorKind,
    path::{Path, PathBuf},
};

/// What is to be done with the file.
#[derive(Clone, Copy)]
enum Fate<'a> {
    Remove,
    Mark { suffix: &'a str },
    Keep(&'a SentFile<'a>),
    Recycle { folder: &'a Path },
}

/// Whether the claimed file itself was met with.
#[derive(PartialEq)]
enum Met {
    TheFile,
    Nothing,
}

/// The claimed file of a send that has ended.
pub struct EndedFile<'a> {
    pub outbound: &'a Outbound,
    pub ledger: &'a Ledger,
    pub message: &'a Message,
    pub claim: &'a Claim,
}

impl EndedFile<'_> {
    pub fn release(&self, home: &Path, recycle_folder: Option<&Path>) -> Result<Release> {
        let path = &self.claim.path;
        let departure = &self.message.terms.departure;
        let own_recycle_folder = departure.failed.as_ref().map(|folder| home.join(folder));
        let target = departure.sent.as_ref().map(|file| home.join(file));
        let sent = target.as_deref().map(|target| SentFile {
            ledger: self.ledger,
            kept: &self.outbound.kept,
            message: self.message,
            target,
        });

        let Some(fate) = self.fate(sent.as_ref(), own_recycle_folder.as_deref().or(recycle_folder)) else {
            return Ok(Release::Parked);
        };
        match fate {
            Fate::Recycle { folder } => files::ensure_folder(folder)?,
            Fate::Keep(sent) => sent.prepare(path.parent().unwrap_or(path))?,
            Fate::Remove | Fate::Mark { .. } => {}
        }

        let hidden = path.with_file_name(format!(".p2pagent-{}", self.message.uid));
        let restored = self.restored_copy()?;
        let found = take::set_aside(path, restored.as_ref().unwrap_or(&self.claim.identity), &hidden)?;

        let met = self.carry_out(fate, found, &hidden).inspect_err(|_| {
            // It goes back into sight, still claimed. If its name is taken it stays hidden, for the next try.
            let _ = files::rename_new(&hidden, path);
        })?;
        Ok(if met == Met::TheFile || is_overwritten(self.claim) { Release::Done } else { Release::Missing })
    }

    /// `None` if the file stays where it is.
    fn fate<'a>(&'a self, sent: Option<&'a SentFile<'a>>, recycle_folder: Option<&'a Path>) -> Option<Fate<'a>> {
        if !self.message.state.is_success() {
            return recycle_folder.map(|folder| Fate::Recycle { folder });
        }
        let marked = self.message.terms.suffix.as_deref().map(|suffix| Fate::Mark { suffix });
        Some(sent.map(Fate::Keep).or(marked).unwrap_or(Fate::Remove))
    }

    /// The file that a restore or a copy of the home has put in the claimed one's place. It has another inode.
    fn restored_copy(&self) -> Result<Option<FileIdentity>> {
        let Claim { path, identity } = self.claim;
        let Ok(metadata) = path.metadata() else { return Ok(None) };

        let present = Claim { path: path.clone(), identity: FileIdentity::of(&metadata) };
        let is_copy = present.identity.version == identity.version
            && present.identity.file != identity.file
            && holds_document(path, self.message)
            && !self.ledger.read(|db| db.claims().includes(&present))?;
        Ok(is_copy.then_some(present.identity))
    }

    fn carry_out(&self, fate: Fate, found: Found, hidden: &Path) -> Result<Met> {
        match (fate, found) {
            (Fate::Recycle { folder }, Found::Nowhere) => return self.recycle_without_the_file(folder),
            (Fate::Remove | Fate::Mark { .. }, Found::Nowhere) => return Ok(Met::Nothing),
            (Fate::Keep(sent), Found::Nowhere) => return sent.file(None).map(|()| Met::Nothing),
            (Fate::Keep(sent), Found::InPlace | Found::AlreadyAside) => sent.file(Some(hidden))?,
            (Fate::Recycle { folder }, Found::InPlace) => self.recycle(hidden, folder)?,
            (Fate::Recycle { folder }, Found::AlreadyAside) => match self.earlier_recycled_copy(folder) {
                // A move to another file system is a copy and then a removal.
                Some(_) => self.remove(hidden)?,
                None => self.recycle(hidden, folder)?,
            },
            (Fate::Mark { suffix }, Found::InPlace | Found::AlreadyAside) => self.mark(hidden, suffix)?,
            (Fate::Remove, Found::InPlace | Found::AlreadyAside) => self.remove(hidden)?,
        }
        Ok(Met::TheFile)
    }

    fn remove(&self, hidden: &Path) -> Result<()> {
        std::fs::remove_file(hidden).on(Cause::FileWrite, &self.claim.path)
    }

    fn mark(&self, hidden: &Path, suffix: &str) -> Result<()> {
        let with_suffix = |path: &Path| {
            let mut name = path.as_os_str().to_owned();
            name.push(suffix);
            PathBuf::from(name)
        };
        let path = &self.claim.path;

        let marked = match files::rename_new(hidden, &with_suffix(path)) {
            Err(error) if matches!(error.kind(), ErrorKind::AlreadyExists | ErrorKind::InvalidFilename) => {
                files::rename_new(hidden, &with_suffix(&files::marked(path, &self.message.uid)))
            }
            renamed => renamed,
        };
        marked.on(Cause::FileRename, &with_suffix(path))
    }

    fn recycle(&self, hidden: &Path, folder: &Path) -> Result<()> {
        let target = folder.join(self.claim.path.file_name().unwrap_or_default());
        let kept = files::move_unique(hidden, &target, &self.message.uid)?;
        self.outbound.kept.note(&kept, self.message);
        Ok(())
    }

    /// The file was recycled by a try that was cut short, or it was replaced and the archive has the only copy.
    fn recycle_without_the_file(&self, folder: &Path) -> Result<Met> {
        if let Some(kept) = self.earlier_recycled_copy(folder) {
            return Ok(if self.claim.identity.is_at(&kept) { Met::TheFile } else { Met::Nothing });
        }
        if !self.knows_kept_copy() && !self.outbound.kept.keep(folder, self.message) {
            refuse!(FileWrite, "it could not be recycled");
        }
        Ok(Met::Nothing)
    }

    /// Finds the copy that an earlier try has left in `folder`, and records it if that try did not.
    fn earlier_recycled_copy(&self, folder: &Path) -> Option<PathBuf> {
        let plain = folder.join(self.claim.path.file_name()?);
        let marked = files::marked(&plain, &self.message.uid);
        let kept = [marked, plain].into_iter().find(|kept| holds_document(kept, self.message))?;

        if !self.knows_kept_copy() {
            self.outbound.kept.note(&kept, self.message);
        }
        Some(kept)
    }

    /// A message's first file is where it was sent from, and any other is a copy that was kept.
    fn knows_kept_copy(&self) -> bool {
        self.message.files.len() > 1
    }
}

/// Whether another version has taken the claimed file's name.
fn is_overwritten(claim: &Claim) -> bool {
    claim.path.metadata().is_ok_and(|file| FileIdentity::of(&file).version != claim.identity.version)
}

/// A folder that is missing may be a share that is not mounted, so it does not count.
pub fn is_taken_away(claim: &Claim) -> bool {
    let has_folder = claim.path.parent().is_some_and(Path::is_dir);
    is_overwritten(claim) || (has_folder && files::is_absent(&claim.path))
}
