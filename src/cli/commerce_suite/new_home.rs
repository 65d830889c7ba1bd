//! What goes into the new home. Nothing is written until all of it is known, and nothing is overwritten.

use super::super::{import, new_file::NewFile};
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        files,
    },
    store,
};
use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    fs::{self, File},
    io,
    os::unix::fs::{OpenOptionsExt, symlink},
    path::{Path, PathBuf},
};

const OWNER_ONLY: u32 = 0o600;

enum Content {
    Text(String),
    CopyOf(PathBuf),
    LinkTo(PathBuf),
}

/// Its paths are relative to the home. Only the owner can read its files, since they may hold keys and passwords.
#[derive(Default)]
pub struct NewHome {
    files: BTreeMap<PathBuf, Content>,
    folders: BTreeSet<PathBuf>,
}

impl NewHome {
    pub fn add_text(&mut self, name: &Path, text: String) {
        self.files.insert(name.to_owned(), Content::Text(text));
    }

    /// A text of that name stays.
    pub fn add_copy(&mut self, name: &Path, source: &Path) {
        self.files.entry(name.to_owned()).or_insert_with(|| Content::CopyOf(source.to_owned()));
    }

    /// These files of the old home are not copied after all.
    pub fn leave_behind(&mut self, sources: &HashSet<PathBuf>) {
        self.files.retain(|_, content| !matches!(content, Content::CopyOf(source) if sources.contains(source)));
    }

    pub fn add_link(&mut self, name: &Path, target: &Path) {
        self.files.insert(name.to_owned(), Content::LinkTo(target.to_owned()));
    }

    pub fn add_folder(&mut self, name: &Path) {
        self.folders.insert(name.to_owned());
    }

    /// `later_file` is one more that must not be there yet.
    pub fn write(&self, home: &Path, later_file: &str) -> Result<()> {
        import::check_none_exists(home, self.files.keys().map(PathBuf::as_path).chain([Path::new(later_file)]))?;
        for content in self.files.values() {
            if let Content::CopyOf(source) = content {
                files::open_regular(source)?;
            }
        }

        for folder in &self.folders {
            store::files::ensure_folder(&home.join(folder))?;
        }
        for (name, content) in &self.files {
            let path = home.join(name);
            let folder = path.parent().unwrap_or(home);
            fs::create_dir_all(folder).on(Cause::FileCreate, folder)?;
            match content {
                Content::Text(text) => NewFile::secret(name.to_string_lossy(), text.as_str()).create_in(home)?,
                Content::CopyOf(source) => copy(source, &path)?,
                Content::LinkTo(target) => symlink(target, &path).on(Cause::FileCreate, &path)?,
            }
        }
        Ok(())
    }
}

fn copy(source: &Path, target: &Path) -> Result<()> {
    let mut options = File::options();
    options.write(true).create_new(true).mode(OWNER_ONLY);
    let mut file = options.open(target).on(Cause::FileCreate, target)?;
    io::copy(&mut files::open_regular(source)?, &mut file).on(Cause::FileWrite, target)?;
    file.sync_all().on(Cause::FileWrite, target)
}
