//! Taking a file out of a watched folder without taking its successor.
//!
//! A writer may replace the file between a look and a rename. So it is first renamed to a hidden
//! name, where no writer can reach it, and is looked at there.

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        platform,
    },
    language::script,
    store::files::{self, FileIdentity},
};
use std::{io::ErrorKind, path::Path};

/// True if the file that `identity` names is now at `hidden`; false if it is gone or replaced.
/// After a crash, calling this again with the same `hidden` goes on from where it was.
pub fn set_aside(path: &Path, identity: &FileIdentity, hidden: &Path) -> Result<bool> {
    if hidden.symlink_metadata().is_err() {
        if !identity.is_at(path) {
            return Ok(false);
        }
        match files::rename_new(path, hidden) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            other => other.on(Cause::FileRename, hidden)?,
        }
    }
    let has_writer =
        crate::base::files::open_regular(hidden).ok().and_then(|file| platform::has_writer(&file)) == Some(true);
    if !identity.is_at(hidden) {
        files::rename_unique(hidden, path, "replaced").on(Cause::FileRename, path)?;
        return Ok(false);
    }
    if has_writer {
        files::rename_unique(hidden, path, "replaced").on(Cause::FileRename, path)?;
        return Err(Cause::Busy.because(format!("{} is open for writing", path.display())));
    }
    Ok(true)
}
