//! The files and folders that a configured path would also name on Windows, where letter case does not count.

use crate::base::letter_case;
use std::path::{Path, PathBuf};

const MOST_SPELLINGS: usize = 16;
/// Of a path that exists, only so many names at its end are tried in other spellings.
const NAMES_TRIED: usize = 2;

/// The other paths that exist, and that Windows would take for this one. It reads folders, so it may block.
pub fn other_spellings(path: &Path) -> Vec<PathBuf> {
    let mut found = spellings(path, NAMES_TRIED);
    found.retain(|other| other != path && !is_same_file(other, path));
    found.sort();
    found
}

fn spellings(path: &Path, names_to_try: usize) -> Vec<PathBuf> {
    let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else { return vec![path.to_owned()] };
    if names_to_try == 0 && path.exists() {
        return vec![path.to_owned()];
    }

    let parents = spellings(parent, names_to_try.saturating_sub(1));
    let inside = |parent: PathBuf| letter_case::spellings(&parent, name).into_iter().map(move |name| parent.join(name));
    parents.into_iter().flat_map(inside).take(MOST_SPELLINGS).collect()
}

/// As through a link, or on a share that ignores case itself.
fn is_same_file(one: &Path, other: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    identity(one).is_some_and(|found| Some(found) == identity(other))
}

/// A warning for a watched folder, if files may be put into another spelling of it.
pub fn warning_for_watched(folder: &Path) -> Option<String> {
    let other = other_spellings(folder).into_iter().find(|other| other.is_dir())?;
    Some(format!(
        "{} is watched, but not {}, whose name differs only in letter case; correct the name, or make one a link to the other",
        folder.display(),
        other.display()
    ))
}
