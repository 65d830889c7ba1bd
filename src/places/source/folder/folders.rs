//! What all watched folders share.

use super::events::Watcher;
use crate::{
    base::{
        fault::Result,
        log::{self, lock},
    },
    places::{
        records::Records,
        volume::{Volume, Volumes},
    },
    registry::letter_case,
    scheduler::{AtStop, Class, Key, Next, Scheduler, Work},
    store::files,
};
use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::Duration,
};

const BETWEEN_CHECKS: Duration = Duration::from_secs(1);

pub struct Folders {
    pub volumes: Arc<Volumes>,
    pub records: Records,
    scheduler: Scheduler,
    /// By the id of their volume.
    watchers: Mutex<HashMap<String, Arc<Watcher>>>,
    reserved: Mutex<HashSet<PathBuf>>,
}

impl Folders {
    /// How long to wait before asking again for a folder that is reserved.
    pub const WHILE_RESERVED: Duration = Duration::from_millis(50);

    pub fn new(volumes: Arc<Volumes>, records: Records, scheduler: Scheduler) -> Arc<Folders> {
        Arc::new(Folders { volumes, records, scheduler, watchers: Mutex::default(), reserved: Mutex::default() })
    }

    /// Only one thread at a time may take files from a folder. This never waits, since that thread may hang.
    pub fn reserve(self: &Arc<Self>, path: &Path) -> Option<Reservation> {
        let is_free = lock(&self.reserved).insert(path.to_owned());
        is_free.then(|| Reservation { folders: self.clone(), path: path.to_owned() })
    }

    /// Makes a folder that is missing. On a volume that hangs this is left to the folder's first scan.
    pub fn make_unless_hung(&self, path: &Path) -> Result<()> {
        let folder = path.to_owned();
        let made = self.volumes.of(path).call_unless_hung(path, move || {
            if let Some(warning) = letter_case::warning_for_watched(&folder) {
                log::warning!("OUTM", log::AGENT, "{warning}");
            }
            files::ensure_folder(&folder)
        });
        made.unwrap_or(Ok(()))
    }

    pub(super) fn watcher_of(&self, volume: &Volume) -> Arc<Watcher> {
        let mut watchers = lock(&self.watchers);
        if let Some(watcher) = watchers.get(volume.id()) {
            return watcher.clone();
        }

        let watcher = Arc::new(Watcher::new(volume.clone()));
        watchers.insert(volume.id().to_owned(), watcher.clone());
        self.check_regularly(watcher.clone(), volume);
        watcher
    }

    fn check_regularly(&self, watcher: Arc<Watcher>, volume: &Volume) {
        let volumes = self.volumes.clone();
        let check = Work::blocking(Class::Place, move |_| {
            // A share that was mounted just now must not be called on behalf of the disk below it.
            volumes.read_mounts();
            watcher.check_folders(&volumes);
            Next::After(BETWEEN_CHECKS)
        });
        self.scheduler.add(Key::new("folder-check", volume.id()), check.at_stop(AtStop::Abandon));
    }
}

#[must_use = "the folder is free again when this is dropped"]
pub struct Reservation {
    folders: Arc<Folders>,
    path: PathBuf,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        lock(&self.folders.reserved).remove(&self.path);
    }
}
