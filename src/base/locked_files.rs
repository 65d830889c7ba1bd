//! The files on which SQLite holds locks for this process.
//!
//! POSIX drops all of a process's locks on a file when it closes any descriptor of that file. Another program
//! would then take the ledger for unused, and delete its log. So nothing but SQLite may open them, by any name.

use crate::base::{
    fault::{Cause, OnFile, Result},
    log::lock,
};
use std::{fs::Metadata, os::unix::fs::MetadataExt, path::PathBuf, sync::Mutex};

#[derive(Clone, Copy, PartialEq)]
struct Inode {
    device: u64,
    number: u64,
}

static LOCKED: Mutex<Vec<Inode>> = Mutex::new(Vec::new());

impl Inode {
    fn of(file: &Metadata) -> Inode {
        Inode { device: file.dev(), number: file.ino() }
    }
}

pub fn includes(file: &Metadata) -> bool {
    lock(&LOCKED).contains(&Inode::of(file))
}

/// Its files count as locked for as long as it is held.
pub struct LockedFiles(Vec<LockedFile>);

struct LockedFile {
    path: PathBuf,
    inode: Inode,
}

impl LockedFile {
    fn is_gone(&self) -> bool {
        match self.path.metadata() {
            Ok(present) => Inode::of(&present) != self.inode,
            Err(error) => error.kind() == std::io::ErrorKind::NotFound,
        }
    }
}

impl LockedFiles {
    pub fn register(paths: impl IntoIterator<Item = PathBuf>) -> Result<LockedFiles> {
        let mut files = Vec::new();
        for path in paths {
            let inode = Inode::of(&path.metadata().on(Cause::FileOpen, &path)?);
            files.push(LockedFile { path, inode });
        }
        lock(&LOCKED).extend(files.iter().map(|file| file.inode));
        Ok(LockedFiles(files))
    }

    /// A path that now names another file, or none.
    pub fn first_gone(&self) -> Option<&PathBuf> {
        self.0.iter().find(|file| file.is_gone()).map(|file| &file.path)
    }
}

impl Drop for LockedFiles {
    fn drop(&mut self) {
        let mut locked = lock(&LOCKED);
        for file in &self.0 {
            if let Some(index) = locked.iter().position(|inode| *inode == file.inode) {
                locked.swap_remove(index);
            }
        }
    }
}
