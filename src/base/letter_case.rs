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

/// `inside` below `base`, where each name that is missing gives way to its one other spelling.
pub fn respelled(base: &Path, inside: &Path) -> PathBuf {
    let mut found = base.to_owned();
    for name in inside {
        let others = if found.join(name).exists() { Vec::new() } else { spellings(&found, name) };
        match &others[..] {
            [other] => found.push(other),
            _ => found.push(name),
        }
    }
    found
}

/// The path as seen from the home, if it starts there with a drive's name such as `d:`.
pub fn from_drive<'a>(path: &'a Path, home: &Path) -> Option<&'a Path> {
    let inside = path.strip_prefix(home).ok()?;
    let first = inside.iter().next()?.as_encoded_bytes();
    matches!(first, [letter, b':'] if letter.is_ascii_alphabetic()).then_some(inside)
}
