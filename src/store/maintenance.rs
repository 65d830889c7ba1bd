//! Looking after the store: recovery, clean-up and backup.

use super::{Store, archive, files};
use crate::base::{
    fault::{Cause, OnFile, Result, refuse},
    log::lock,
};
use jiff::Timestamp;
use std::{
    fs,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::PoisonError,
};

const CLEAN_UP_BATCH: usize = 500;
/// A body in a shared ledger may be this much older than its message's row.
const LONGEST_UPLOAD: std::time::Duration = std::time::Duration::from_secs(24 * 3600);
/// The record of who changed what is kept at least this long.
const RECORD_LIFE: std::time::Duration = std::time::Duration::from_secs(400 * 24 * 3600);
const SIFT_BATCH: i64 = 32;

pub(super) fn entries(folder: &Path) -> Result<Vec<(PathBuf, String)>> {
    let named = |entry: fs::DirEntry| (entry.path(), entry.file_name().to_string_lossy().into_owned());
    fs::read_dir(folder).and_then(|entries| entries.map(|entry| entry.map(named)).collect()).on(Cause::FileRead, folder)
}

fn each_archive_file(ledger: &super::ledger::Readers, mut each: impl FnMut(&str) -> Result<()>) -> Result<()> {
    let mut after = String::new();
    while let page @ [.., last] = &ledger.read(|db| db.archive_files(&after))?[..] {
        page.iter().try_for_each(|name| each(name))?;
        after.clone_from(last);
    }
    Ok(())
}

impl Store {
    /// Finishes or undoes what a crash left in the spool. Staged documents are left to delivery.
    pub(super) fn recover_spool(&self) -> Result<()> {
        for (path, name) in entries(&self.spool)? {
            if name.ends_with(archive::EXTENSION) && self.ledger.read(|db| db.has_archive_file(&name))? {
                self.shelve_path(&path)?;
            } else if self.ledger.read(|db| db.staged_document(&name))?.is_none() {
                fs::remove_file(&path).on(Cause::FileWrite, &path)?;
            }
        }
        Ok(())
    }

    /// Removes archive copies of exchanges that ended before `keep`, and their rows once they are
    /// also older than `remember`. Work under way is never touched. Returns how many copies went.
    pub fn clean_up(&self, keep: Timestamp, remember: Timestamp, stop: impl Fn() -> bool) -> Result<u64> {
        let mut removed = 0;
        while !stop() {
            let _tidying = lock(&self.tidying);
            let expired = self.ledger.read(|db| db.expired_archives(keep, CLEAN_UP_BATCH))?;
            let moved: Vec<_> = expired.iter().filter_map(|(_, file)| Some(self.unshelve(file.as_ref()?))).collect();
            let dropped = self
                .ledger
                .write(move |tx| {
                    tx.drop_actions(keep.min(Timestamp::now().checked_sub(RECORD_LIFE).unwrap_or_default()))?;
                    Ok((tx.drop_archives(&expired, keep)?, tx.drop_messages(remember.min(keep), CLEAN_UP_BATCH)?))
                })
                .wait();
            moved.iter().try_for_each(|path| self.settle_unshelved(path))?;
            match dropped? {
                (0, 0) => break,
                (archives, _) => removed += archives,
            }
        }
        let long_ago = Timestamp::now().checked_sub(LONGEST_UPLOAD).unwrap_or_default();
        while self.ledger.is_shared()
            && !stop()
            && self.ledger.write(move |tx| tx.drop_stray_pieces(long_ago)).wait()? > 0
        {}
        Ok(removed)
    }

    /// Makes the search filters that the ledger lacks, a few to a commit.
    pub fn sift(&self, stop: impl Fn() -> bool) -> Result<()> {
        let blocks = self.ledger.read(super::ledger::Db::unsifted)?;
        let (end, mut firsts) = (blocks.end, blocks.step_by(SIFT_BATCH as usize).take_while(|_| !stop()));
        firsts.try_for_each(|first| self.ledger.write(move |tx| tx.sift_all(first..end.min(first + SIFT_BATCH))).wait())
    }

    /// Deletes a file that was taken out of the archive, or puts it back if its row has stayed.
    pub fn settle_unshelved(&self, path: &Path) -> Result<()> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        match (path.exists(), self.ledger.read(|db| db.has_archive_file(&name))?) {
            (false, _) => Ok(()),
            (true, true) => self.shelve_path(path),
            (true, false) => fs::remove_file(path).on(Cause::FileWrite, path),
        }
    }

    /// Waits until no commit is between its ledger row and its files.
    pub(super) fn quiet<T>(&self, look: impl FnOnce() -> T) -> T {
        let _quiet = self.moving.write().unwrap_or_else(PoisonError::into_inner);
        look()
    }

    /// Makes `target` a state folder as of this moment. It gets its name only once it is whole.
    pub fn backup(&self, target: &Path) -> Result<u64> {
        if self.ledger.is_shared() {
            refuse!(BadParameter, "the ledger and the archive are in PostgreSQL; back that up with pg_dump");
        }
        if target.starts_with(&self.folder) || entries(target).map_or(target.exists(), |entries| !entries.is_empty()) {
            refuse!(FileCreate, "{} is inside state/ or is not empty; name a new folder", target.display());
        }
        let parent = target.parent().unwrap_or(target);
        files::ensure_folder(parent)?;
        let work =
            tempfile::Builder::new().prefix(".p2pagent-backup-").tempdir_in(parent).on(Cause::FileCreate, parent)?;
        let root = work.path().join("state");
        fs::DirBuilder::new().recursive(true).mode(0o700).create(root.join("spool")).on(Cause::FileCreate, &root)?;
        let _tidying = lock(&self.tidying);
        let copy = self.ledger.snapshot(&root.join("ledger.db"))?;
        let save = |mut from: fs::File, to: &Path| {
            files::write_unique(to, "copy", true, |file| Ok(std::io::copy(&mut from, file).map(drop)?)).map(drop)
        };
        // A document that could not be published has had a 503; without its file, the partner's retry would be taken for a repeat.
        for (path, name) in self.quiet(|| entries(&self.spool))? {
            if let (Some(_), Ok(file)) = (copy.read(|db| db.staged_document(&name))?, fs::File::open(path)) {
                save(file, &root.join("spool").join(name))?;
            }
        }
        let mut count = 0;
        each_archive_file(&copy, |name| {
            count += 1;
            let to = root.join(self.archive_path(name).strip_prefix(&self.folder).unwrap_or(Path::new(name)));
            save(self.open_local_body(name)?, &to)
        })?;
        drop(copy);
        files::sync_folder(&root)?;
        fs::rename(&root, target).on(Cause::FileRename, target)?;
        files::sync_folder(parent).map(|()| count)
    }
}
