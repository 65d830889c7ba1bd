//! Files that have been dealt with, but that their server has not let us remove.

use crate::{
    base::{fault::Result, log::lock},
    net::remote::{RemoteFile, RemoteFolder},
};
use std::{collections::HashMap, sync::Mutex};

/// Further files are read again at each pass, and the ledger then knows them as repeats.
const MOST_REMEMBERED: usize = 100_000;

/// The version of each, by its name.
#[derive(Default)]
pub struct Unremoved(Mutex<HashMap<String, String>>);

impl Unremoved {
    pub fn includes(&self, file: &RemoteFile) -> bool {
        lock(&self.0).get(&file.name) == Some(&file.version)
    }

    /// Removes the file from its folder, and remembers it if that fails.
    pub fn remove(&self, folder: &dyn RemoteFolder, file: &RemoteFile) -> Result<()> {
        let removed = folder.remove(file);

        let mut versions = lock(&self.0);
        versions.remove(&file.name);
        if removed.is_err() && versions.len() < MOST_REMEMBERED {
            versions.insert(file.name.clone(), file.version.clone());
        }
        removed
    }
}
