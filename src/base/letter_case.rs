//! Names that differ only in letter case. Windows takes them for one, so what comes from there mixes them freely.

use std::{
    ffi::{OsStr, OsString},
    fs,
    path::{Path, PathBuf},
};

/// No more of a folder is searched.
const MOST_ENTRIES: usize = 100_000;

/// The entries of a folder that Windows would take for `name`, in order. `name` itself is among them if it is there.
pub fn spellings(folder: &Path, name: &OsStr) -> Vec<OsString> {
    let wanted = name.to_string_lossy().to_lowercase();
    let entries = fs::read_dir(folder).into_iter().flatten().flatten().take(MOST_ENTRIES);
    let mut found: Vec<_> = entries
        .map(|entry| entry.file_name())
        .filter(|other| other.to_string_lossy().to_lowercase() == wanted)
        .collect();
    found.sort();
    found
}

/// What Windows would find in place of an absolute path that is not there.
pub fn lookalike(path: &Path) -> Option<PathBuf> {
    let mut found = PathBuf::new();
    for name in path {
        if found.join(name).exists() {
            found.push(name);
        } else {
            found.push(spellings(&found, name).first()?);
        }
    }
    (found != path).then_some(found)
}
