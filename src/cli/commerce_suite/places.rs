//! Where a path of the old machine is on this one.

use super::{
    Homes,
    old_path::{OldPath, PathMap, Root},
};
use crate::{base::letter_case, model::address};
use std::{
    collections::HashMap,
    ffi::OsString,
    path::{Path, PathBuf},
};

/// The folder of the new home that stands in for drives and shares that nobody has mapped.
const UNMAPPED_FOLDER: &str = "unmapped";

pub struct Places {
    homes: Homes,
    maps: Vec<PathMap>,
    pub is_from_windows: bool,
    /// The first spelling of each path that does not exist yet, by its form in lower case.
    first_spellings: HashMap<String, OsString>,
}

pub struct Place {
    /// What the new files say. It is relative if it lies in the new home.
    pub path: PathBuf,
    /// Where its files are now.
    pub source: PathBuf,
    /// Why `path` differs from what was written, but for the slashes.
    pub reasons: Vec<String>,
    /// What only the operator can settle.
    pub doubt: Option<String>,
}

impl Place {
    pub fn is_in_home(&self) -> bool {
        self.path.is_relative()
    }

    pub fn text(&self) -> String {
        if self.path.as_os_str().is_empty() { ".".to_owned() } else { self.path.to_string_lossy().into_owned() }
    }
}

impl Places {
    pub fn new(homes: Homes, maps: Vec<PathMap>, is_from_windows: bool) -> Places {
        Places { homes, maps, is_from_windows, first_spellings: HashMap::new() }
    }

    pub fn maps(&self) -> &[PathMap] {
        &self.maps
    }

    /// Works out what the old home was called, from paths that end in one of its files or pass through its name.
    /// It gives that name, unless a map covers it or the paths disagree.
    pub fn recognise_old_home(&mut self, paths: &[OldPath]) -> Option<OldPath> {
        let unmapped = paths.iter().filter(|path| path.root != Root::Home && self.map_for(path).is_none());
        let lost: Vec<_> =
            unmapped.filter(|path| path.is_foreign() || !Path::new(&path.to_string()).exists()).collect();

        let mut candidates: Vec<_> = lost.iter().filter_map(|path| self.home_by_file(path)).collect();
        if candidates.is_empty() {
            candidates.extend(lost.iter().filter_map(|path| self.home_by_name(path)));
        }

        let home = candidates.first()?.clone();
        if !candidates.iter().all(|other| other.below(&home).is_some_and(<[String]>::is_empty)) {
            return None;
        }
        self.maps.push(PathMap { old: home.clone(), new: PathBuf::new() });
        Some(home)
    }

    fn home_by_file(&self, path: &OldPath) -> Option<OldPath> {
        let is_our_file = |count: &usize| {
            let file = self.homes.old.join(path.names[*count..].join("/"));
            letter_case::lookalike(&file).unwrap_or(file).is_file()
        };
        (1..path.names.len()).find(is_our_file).map(|count| path.first(count))
    }

    fn home_by_name(&self, path: &OldPath) -> Option<OldPath> {
        let name = self.homes.old.file_name()?.to_string_lossy().to_lowercase();
        let at = path.names.iter().position(|other| other.to_lowercase() == name)?;
        path.is_foreign().then(|| path.first(at + 1))
    }

    fn map_for(&self, path: &OldPath) -> Option<&PathMap> {
        self.maps.iter().filter(|map| path.below(&map.old).is_some()).max_by_key(|map| map.old.names.len())
    }

    pub fn find(&mut self, text: &str) -> Place {
        let old = OldPath::parse(text);
        let mut reasons = Vec::new();
        let mut doubt = None;

        let meant = if let Some(map) = self.map_for(&old) {
            let folder = address::path(&map.new.to_string_lossy(), &self.homes.new);
            reasons.push(format!("{} is {} here", map.old, folder.display()));
            let whole = folder.join(old.below(&map.old).unwrap_or_default().join("/"));
            whole.strip_prefix(&self.homes.new).unwrap_or(&whole).to_owned()
        } else if old.is_foreign() {
            let stand_in = stand_in_for(&old);
            reasons.push("this machine has no drives or shares".to_owned());
            doubt = Some(format!(
                "{old} is not on this machine, so {} in the new home stands in for it. Import again with \
                 '--map-path={}=FOLDER'.",
                stand_in.display(),
                old.first(if old.root == Root::Network { 2 } else { 1 })
            ));
            stand_in
        } else if old.names.first().is_some_and(|name| name == "..") {
            reasons.push("it lies outside the old home, and stays where it is".to_owned());
            address::path(&old.to_string(), &self.homes.old)
        } else {
            PathBuf::from(old.to_string())
        };

        let path = self.respelled(&meant, &mut doubt);
        if path != meant {
            reasons.push("letter case counts here".to_owned());
        }
        Place { source: self.homes.old.join(&path), path, reasons, doubt }
    }

    /// As [`Self::find`]. A folder of the old home that is a link to somewhere else stays there.
    pub fn find_folder(&mut self, text: &str) -> Place {
        let mut place = self.find(text);
        let real = super::real_path(&place.source).ok().filter(|real| !real.starts_with(&self.homes.old));
        if let Some(real) = real.filter(|_| place.is_in_home()) {
            place.reasons.push("it is a link in the old home".to_owned());
            place.path = real;
        }
        place
    }

    /// The path in the letter case of what exists, or else of its first mention.
    fn respelled(&mut self, meant: &Path, doubt: &mut Option<String>) -> PathBuf {
        let mut path = PathBuf::new();
        for name in meant {
            let folder = self.homes.old.join(&path);
            if folder.join(name).exists() {
                path.push(name);
                continue;
            }

            match &letter_case::spellings(&folder, name)[..] {
                [] if self.is_from_windows => {
                    let key = path.join(name).to_string_lossy().to_lowercase();
                    path.push(self.first_spellings.entry(key).or_insert_with(|| name.to_owned()).as_os_str());
                }
                [] => path.push(name),
                [only] => path.push(only),
                [one, other, ..] => {
                    *doubt = Some(format!(
                        "{} may be {} or {} in {}. Write the one that is meant.",
                        name.display(),
                        one.display(),
                        other.display(),
                        folder.display()
                    ));
                    path.push(name);
                }
            }
        }
        path
    }
}

fn stand_in_for(path: &OldPath) -> PathBuf {
    let root = match path.root {
        Root::Drive(letter) => letter.to_string(),
        Root::Network => "network".to_owned(),
        Root::CurrentDrive | Root::Home | Root::Unix => "drive".to_owned(),
    };
    [UNMAPPED_FOLDER, &root].into_iter().chain(path.names.iter().map(String::as_str)).collect()
}
