//! Taking a file out of a watched folder without taking its successor.
//!
//! A writer may replace the file between a look and a rename. So it is first renamed to a hidden
//! name, where no writer can reach it, and is looked at there.

use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        files::open_regular,
        platform,
    },
    store::files::{self, FileIdentity},
};
use std::{io::ErrorKind, path::Path};

/// Where [`set_aside`] has found a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Found {
    /// It was in its place, and is now at the hidden name.
    InPlace,
    /// It was at the hidden name already, since an earlier try was cut short.
    AlreadyAside,
    /// It has gone, or another file has taken its name.
    Nowhere,
}

/// Moves the file that `identity` names from `path` to `hidden`. After a crash, calling this again with the same
/// `hidden` goes on from where it was.
pub fn set_aside(path: &Path, identity: &FileIdentity, hidden: &Path) -> Result<Found> {
    let found = if files::is_absent(hidden) { Found::InPlace } else { Found::AlreadyAside };
    if hidden.symlink_metadata().is_err() {
        if !identity.is_at(path) {
            return Ok(Found::Nowhere);
        }
        match files::rename_new(path, hidden) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Found::Nowhere),
            renamed => renamed.on(Cause::FileRename, hidden)?,
        }
    }

    let has_writer = open_regular(hidden).ok().and_then(|file| platform::has_writer(&file)) == Some(true);
    let bring_back = || files::rename_unique(hidden, path, "replaced").on(Cause::FileRename, path);
    if !identity.is_at(hidden) {
        bring_back()?;
        return Ok(Found::Nowhere);
    }
    if has_writer {
        bring_back()?;
        refuse!(Busy, "{} is open for writing", path.display());
    }
    Ok(found)
}
