//! Settling a file: it is deleted, or moved to where failures are kept.
//!
//! It passes through a hidden folder, under its own name, so that after a crash it can be brought back without a
//! record in the ledger.

use super::{
    FolderItem, Folders,
    take::{self, Found},
};
use crate::{
    base::fault::{Cause, OnFile, Result},
    places::{records::Records, source::Settlement},
    store::{self, files},
};
use std::path::{Path, PathBuf};

const HIDDEN: &str = ".p2pagent-order";

/// When this returns, the file is durably out of `folder`.
pub fn remove(folders: &Folders, folder: &Path, item: &FolderItem, how: &Settlement) -> Result<Option<PathBuf>> {
    let _call = match how {
        Settlement::Taken => item.volume.calling(&item.path),
        Settlement::Failed(keep) | Settlement::Rejected(keep) => {
            folders.volumes.between(folder, &keep.path).copying(&item.path, item.size)
        }
    };

    files::ensure_folder(&folder.join(HIDDEN))?;
    let hidden = folder.join(HIDDEN).join(item.path.file_name().unwrap_or_default());
    let removed = remove_by_way_of(&hidden, item, how, &folders.records);
    restore_hidden(folder);

    let kept = removed?;
    files::sync_folder(folder)?;
    Ok(kept)
}

fn remove_by_way_of(hidden: &Path, item: &FolderItem, how: &Settlement, records: &Records) -> Result<Option<PathBuf>> {
    if take::set_aside(&item.path, &item.identity, hidden)? == Found::Nowhere {
        return Ok(None);
    }
    match how {
        Settlement::Taken => {
            std::fs::remove_file(hidden).on(Cause::FileWrite, &item.path)?;
            Ok(None)
        }
        Settlement::Failed(keep) | Settlement::Rejected(keep) => {
            let kept = files::move_unique(hidden, &keep.path, &store::new_uid(jiff::Timestamp::now())?)?;
            records.write_reason(&kept, &keep.reason);
            Ok(Some(kept))
        }
    }
}

/// Brings back what a crash or an error has left set aside, and removes the hidden folder.
pub fn restore_hidden(folder: &Path) {
    let hidden = folder.join(HIDDEN);
    let Ok(entries) = std::fs::read_dir(&hidden) else { return };

    // A file that cannot be moved keeps the folder in being, and is tried again the next time.
    for entry in entries.flatten() {
        let _ = files::rename_unique(&entry.path(), &folder.join(entry.file_name()), "replaced");
    }
    let _ = std::fs::remove_dir(hidden);
}
