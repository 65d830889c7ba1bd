//! File events, which say where in a watched folder to look.
//!
//! The kernel allows few watchers, so folders share them. But adding a folder looks its path up on the watcher's own
//! thread, which a dead share would stop for all. So each volume has a watcher of its own.

use super::{MAX_NAMES, Pattern};
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log::{self, lock},
    },
    places::{
        source::Wake,
        volume::{Volume, Volumes},
    },
};
use notify::{
    Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _,
    event::{ModifyKind, RenameMode},
};
use std::{
    collections::{HashMap, HashSet},
    ffi::OsString,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

/// The last thing that happened to a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Change {
    Written,
    Closed,
    MovedIn,
}

/// What has happened in a folder since its news was last taken.
#[derive(Default)]
pub struct News {
    pub changes: HashMap<OsString, Change>,
    /// Events were lost, so only a scan can tell.
    pub is_incomplete: bool,
    /// The path no longer leads to the folder that is watched.
    pub is_folder_lost: bool,
    has_woken: bool,
}

/// Which folder a path leads to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FolderId {
    device: u64,
    inode: u64,
}

impl FolderId {
    pub fn at(path: &Path) -> Result<FolderId> {
        let metadata = path.metadata().on(Cause::FileOpen, path)?;
        Ok(FolderId { device: metadata.dev(), inode: metadata.ino() })
    }
}

/// What someone wants to hear about one folder.
pub struct Interest {
    pub path: PathBuf,
    pub folder: FolderId,
    /// The volume that the path named when the watch began, with no link followed.
    pub mounted: Volume,
    pub pattern: Pattern,
    /// How often it is checked that the path still leads to the folder.
    pub interval: Duration,
    pub wake: Wake,
}

struct Listener {
    interest: Interest,
    news: Mutex<News>,
    checked_at: Mutex<Instant>,
}

impl Listener {
    fn note_change(&self, name: OsString, change: Change) {
        let note = |news: &mut News| {
            if news.changes.len() < MAX_NAMES {
                news.changes.insert(name, change);
            } else {
                news.is_incomplete = true;
            }
        };
        match change {
            // There is nothing to do about a write until its file is closed.
            Change::Written => note(&mut lock(&self.news)),
            Change::Closed | Change::MovedIn => self.note_and_wake(note),
        }
    }

    fn note_and_wake(&self, note: impl FnOnce(&mut News)) {
        let mut news = lock(&self.news);
        note(&mut news);
        let has_woken = std::mem::replace(&mut news.has_woken, true);
        drop(news);

        if !has_woken {
            (self.interest.wake)();
        }
    }

    fn note_loss(&self) {
        self.note_and_wake(|news| news.is_folder_lost = true);
    }

    fn has_changes(&self) -> bool {
        !lock(&self.news).changes.is_empty()
    }

    fn take_turn_to_be_checked(&self, now: Instant) -> bool {
        let mut checked_at = lock(&self.checked_at);
        let is_due = now.duration_since(*checked_at) >= self.interest.interval;
        if is_due {
            *checked_at = now;
        }
        is_due
    }
}

/// No file system is called while this is locked.
#[derive(Default)]
struct Listeners {
    by_folder: HashMap<PathBuf, Vec<Arc<Listener>>>,
    /// Folders that the kernel still watches for nobody.
    abandoned: HashSet<PathBuf>,
}

/// The events of one volume.
pub struct Watcher {
    volume: Volume,
    kernel: Mutex<Option<RecommendedWatcher>>,
    listeners: Arc<Mutex<Listeners>>,
}

impl Watcher {
    pub fn new(volume: Volume) -> Watcher {
        Watcher { volume, kernel: Mutex::default(), listeners: Arc::default() }
    }

    pub fn watch(&self, interest: Interest) -> Watch {
        let path = interest.path.clone();
        let listener = Arc::new(Listener { interest, news: Mutex::default(), checked_at: Mutex::new(Instant::now()) });

        let mut kernel = lock(&self.kernel);
        let mut listeners = lock(&self.listeners);
        listeners.abandoned.remove(&path);
        listeners.by_folder.entry(path.clone()).or_default().push(listener.clone());
        drop(listeners);

        let asked = self.ask_kernel(&mut kernel, &path);
        if let Err(error) = &asked {
            let path = path.display();
            log::warning!("OUTM", log::AGENT, "no file events for {path} ({error}); it is scanned at its interval");
        }
        Watch { listeners: self.listeners.clone(), listener, has_events: asked.is_ok() }
    }

    fn ask_kernel(&self, kernel: &mut Option<RecommendedWatcher>, folder: &Path) -> notify::Result<()> {
        let watcher = match kernel {
            Some(watcher) => watcher,
            None => {
                let kinds = EventKindMask::MODIFY_DATA
                    | EventKindMask::MODIFY_NAME
                    | EventKindMask::ACCESS_CLOSE
                    | EventKindMask::CREATE
                    | EventKindMask::REMOVE;
                let listeners = self.listeners.clone();
                let config = notify::Config::default().with_event_kinds(kinds);
                kernel.insert(RecommendedWatcher::new(move |event| route(&listeners, event), config)?)
            }
        };
        watcher.watch(folder, RecursiveMode::NonRecursive)
    }

    /// Makes up, far more cheaply than a scan, for what events do not tell. A path may have come to lead elsewhere,
    /// by a mount or by the renaming of a folder above. And a file may have been linked in with no close to follow.
    pub fn check_folders(&self, volumes: &Volumes) {
        self.drop_abandoned();
        if self.volume.is_share() {
            // Its folders are scanned at their intervals anyway.
            return;
        }

        let now = Instant::now();
        let listeners: Vec<Arc<Listener>> = lock(&self.listeners).by_folder.values().flatten().cloned().collect();
        for listener in listeners.iter().filter(|listener| listener.take_turn_to_be_checked(now)) {
            let Interest { path, folder, mounted, .. } = &listener.interest;
            let _call = self.volume.calling(path);
            if volumes.of_real_path(path) != *mounted || FolderId::at(path).ok() != Some(*folder) {
                listener.note_loss();
            } else if listener.has_changes() {
                listener.note_and_wake(|_| {});
            }
        }
    }

    fn drop_abandoned(&self) {
        let mut kernel = lock(&self.kernel);
        let abandoned = std::mem::take(&mut lock(&self.listeners).abandoned);
        let Some(kernel) = kernel.as_mut() else { return };

        for folder in abandoned {
            let _call = self.volume.calling(&folder);
            // The watch of a folder that was removed has ended by itself.
            let _ = kernel.unwatch(&folder);
        }
    }
}

/// The events of one folder. Dropping it never waits for the file system.
pub struct Watch {
    listeners: Arc<Mutex<Listeners>>,
    listener: Arc<Listener>,
    has_events: bool,
}

impl Watch {
    pub fn folder(&self) -> FolderId {
        self.listener.interest.folder
    }

    /// False if the kernel has refused the watch.
    pub fn has_events(&self) -> bool {
        self.has_events
    }

    pub fn take_news(&self) -> News {
        std::mem::take(&mut lock(&self.listener.news))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let path = &self.listener.interest.path;
        let mut listeners = lock(&self.listeners);
        let Some(of_folder) = listeners.by_folder.get_mut(path) else { return };

        of_folder.retain(|other| !Arc::ptr_eq(other, &self.listener));
        if of_folder.is_empty() {
            listeners.by_folder.remove(path);
            listeners.abandoned.insert(path.clone());
        }
    }
}

fn route(listeners: &Mutex<Listeners>, event: notify::Result<Event>) {
    let listeners_of = |folder: &Path| lock(listeners).by_folder.get(folder).cloned().unwrap_or_default();

    let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
        let all: Vec<Arc<Listener>> = lock(listeners).by_folder.values().flatten().cloned().collect();
        for listener in all {
            listener.note_and_wake(|news| news.is_incomplete = true);
        }
        return;
    };
    let Some(path) = event.paths.last() else { return };

    let change = match event.kind {
        EventKind::Access(_) => Change::Closed,
        EventKind::Modify(ModifyKind::Name(RenameMode::To)) => Change::MovedIn,
        EventKind::Modify(ModifyKind::Data(_)) => Change::Written,
        // A link appears without a write or a close.
        EventKind::Create(_) if is_link(path) => Change::Closed,
        EventKind::Create(_) => Change::Written,
        // Something was removed or renamed, which matters only if it is a watched folder.
        _ => {
            for listener in listeners_of(path) {
                listener.note_loss();
            }
            return;
        }
    };

    let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else { return };
    for listener in listeners_of(folder) {
        if listener.interest.pattern.matches(name) {
            listener.note_change(name.to_owned(), change);
        }
    }
}

/// Whether the entry is a symbolic link, or one of several names of its file.
pub fn is_link(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|entry| entry.is_symlink() || entry.nlink() > 1)
}
