//! `backup`: a state folder as of one moment, made while the agent runs.

use super::{
    Store,
    archive::file_name_of,
    blobs::{BlobStore, Folder},
    encryption::HOME_KEY_FILE,
    files,
    ledger::{Readers, detach_from_buckets},
};
use crate::base::{
    fault::{Cause, OnFile, Result, refuse},
    log::lock,
};
use std::{
    fs::{self, File},
    os::unix::fs::DirBuilderExt,
    path::Path,
};

impl Store {
    /// Makes `target`, which gets its name only once it is whole. Says how many archive files it has.
    pub fn backup(&self, target: &Path) -> Result<u64> {
        if self.ledger.is_shared() {
            refuse!(BadParameter, "the ledger and the archive are in PostgreSQL; back that up with pg_dump");
        }
        let is_taken = files::entries(target).map_or(target.exists(), |entries| !entries.is_empty());
        if target.starts_with(&self.folder) || is_taken {
            refuse!(FileCreate, "{} is inside state/ or is not empty; name a new folder", target.display());
        }

        let parent = target.parent().unwrap_or(target);
        files::ensure_folder(parent)?;
        let work = tempfile::Builder::new().prefix(".p2pagent-backup-").tempdir_in(parent);
        let work = work.on(Cause::FileCreate, parent)?;
        let state = work.path().join("state");
        fs::DirBuilder::new().recursive(true).mode(0o700).create(state.join("spool")).on(Cause::FileCreate, &state)?;

        let count = self.copy_state_to(&state)?;
        files::sync_folder(&state)?;
        fs::rename(&state, target).on(Cause::FileRename, target)?;
        files::sync_folder(parent)?;
        Ok(count)
    }

    fn copy_state_to(&self, state: &Path) -> Result<u64> {
        // The blobs that the snapshot names must stay until they have been copied.
        let _removing = lock(&self.removing_blobs);
        let snapshot = self.ledger.snapshot(&state.join("ledger.db"))?;
        let home_key = self.folder.join(HOME_KEY_FILE);
        files::create(&state.join(HOME_KEY_FILE), 0o600, &fs::read(&home_key).on(Cause::FileRead, &home_key)?)?;
        self.copy_staged_documents(&snapshot, &state.join("spool"))?;
        let count = self.copy_blobs(&snapshot, &Folder::in_state(state))?;

        // Restored, it must neither need the objects of this agent nor delete them.
        drop(snapshot);
        detach_from_buckets(&state.join("ledger.db"))?;
        Ok(count)
    }

    /// A document that could not be published has had a 503. Without its file, the partner's retry would be taken
    /// for a repeat.
    fn copy_staged_documents(&self, snapshot: &Readers, spool: &Path) -> Result<()> {
        for entry in self.spool_at_rest()? {
            if snapshot.read(|db| db.messages().staged_document(&entry.name))?.is_some()
                && let Ok(mut document) = File::open(&entry.path)
            {
                let copy = |file: &mut File| Ok(std::io::copy(&mut document, file).map(drop)?);
                files::write_unique(&spool.join(&entry.name), "copy", true, copy)?;
            }
        }
        Ok(())
    }

    fn copy_blobs(&self, snapshot: &Readers, target: &dyn BlobStore) -> Result<u64> {
        let mut count = 0;
        let mut after = String::new();
        while let page @ [.., last] = &snapshot.read(|db| db.archive().files_after(&after))?[..] {
            for name in page {
                target.put(file_name_of(name), &mut self.source_of(name).get(name, 0..u64::MAX)?)?;
                count += 1;
            }
            after.clone_from(last);
        }
        Ok(count)
    }
}
