//! One file-event watcher for all folders, since the kernel allows few.

use super::{MAX_NAMES, Pattern};
use crate::base::log::{self, lock};
use notify::{
    Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _,
    event::{ModifyKind, RenameMode},
};
use std::{
    collections::HashMap,
    ffi::OsString,
    path::{Path, PathBuf},
    sync::{Arc, Condvar, Mutex, PoisonError},
    time::{Duration, Instant},
};

/// The last thing that happened to a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Change {
    Written,
    Closed,
    MovedIn,
}

#[derive(Default)]
pub struct News {
    pub changes: HashMap<OsString, Change>,
    /// Events were lost, so only a scan can tell.
    pub missed: bool,
    pub is_lost: bool,
}

#[derive(Default)]
struct Inner {
    news: News,
    /// There is something to act on. A write alone is not.
    urgent: bool,
    stopped: bool,
    /// The folder itself was removed or moved, and its watch with it.
    lost: bool,
}

/// Carries one folder's events to its thread.
pub struct Signal {
    pattern: Pattern,
    inner: Mutex<Inner>,
    changed: Condvar,
}

impl Signal {
    pub fn new(pattern: Pattern) -> Arc<Signal> {
        Arc::new(Signal { pattern, inner: Mutex::default(), changed: Condvar::new() })
    }

    pub fn stop(&self) {
        lock(&self.inner).stopped = true;
        self.changed.notify_all();
    }

    fn lose(&self) {
        let mut inner = lock(&self.inner);
        (inner.lost, inner.news.is_lost, inner.urgent) = (true, true, true);
        self.changed.notify_all();
    }

    pub fn take_lost(&self) -> bool {
        std::mem::take(&mut lock(&self.inner).lost)
    }

    pub fn sleep(&self, time: Duration) {
        drop(self.changed.wait_timeout_while(lock(&self.inner), time, |inner| !inner.stopped));
    }

    /// `None` once stopped.
    pub fn wait(&self, until: Instant) -> Option<News> {
        let time = until.saturating_duration_since(Instant::now());
        let (mut inner, _) = self
            .changed
            .wait_timeout_while(lock(&self.inner), time, |inner| !inner.stopped && !inner.urgent)
            .unwrap_or_else(PoisonError::into_inner);
        inner.urgent = false;
        (!inner.stopped).then(|| std::mem::take(&mut inner.news))
    }

    fn tell(&self, change: Option<(OsString, Change)>) {
        let mut inner = lock(&self.inner);
        let is_write = matches!(change, Some((_, Change::Written)));
        match change.filter(|_| inner.news.changes.len() < MAX_NAMES) {
            Some((name, change)) => drop(inner.news.changes.insert(name, change)),
            None => inner.news.missed = true,
        }
        if !is_write && !std::mem::replace(&mut inner.urgent, true) {
            self.changed.notify_all();
        }
    }
}

type Listeners = Mutex<HashMap<PathBuf, Vec<Arc<Signal>>>>;

#[derive(Default)]
pub struct Watcher {
    kernel: Mutex<Option<RecommendedWatcher>>,
    listeners: Arc<Listeners>,
}

impl Watcher {
    pub fn watch(&self, folder: &Path, signal: &Arc<Signal>) {
        let mut kernel = lock(&self.kernel);
        {
            let mut listeners = lock(&self.listeners);
            let signals = listeners.entry(folder.to_owned()).or_default();
            signals.retain(|other| !Arc::ptr_eq(other, signal));
            signals.push(signal.clone());
        }
        let listeners = self.listeners.clone();
        let kinds = EventKindMask::MODIFY_DATA
            | EventKindMask::MODIFY_NAME
            | EventKindMask::ACCESS_CLOSE
            | EventKindMask::CREATE
            | EventKindMask::REMOVE;
        let start = || {
            RecommendedWatcher::new(
                move |event| route(&listeners, event),
                notify::Config::default().with_event_kinds(kinds),
            )
        };
        let watched = kernel
            .take()
            .map_or_else(start, Ok)
            .and_then(|watcher| kernel.insert(watcher).watch(folder, RecursiveMode::NonRecursive));
        if let Err(error) = watched {
            log::warning!(
                "OUTM",
                log::AGENT,
                "no file events for {} ({error}); it is scanned at its interval",
                folder.display()
            );
        }
    }

    pub fn unwatch(&self, folder: &Path, signal: &Arc<Signal>) {
        let mut kernel = lock(&self.kernel);
        let mut listeners = lock(&self.listeners);
        let Some(signals) = listeners.get_mut(folder) else { return };
        signals.retain(|other| !Arc::ptr_eq(other, signal));
        if signals.is_empty() {
            listeners.remove(folder);
            // The watcher's thread needs this lock to get to our request.
            drop(listeners);
            let _ = kernel.as_mut().map(|kernel| kernel.unwatch(folder));
        }
    }
}

fn route(listeners: &Listeners, event: notify::Result<Event>) {
    let listeners = lock(listeners);
    let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
        return listeners.values().flatten().for_each(|signal| signal.tell(None));
    };
    let Some(path) = event.paths.last() else { return };
    let change = match event.kind {
        EventKind::Access(_) => Change::Closed,
        EventKind::Modify(ModifyKind::Name(RenameMode::To)) => Change::MovedIn,
        EventKind::Modify(ModifyKind::Data(_)) => Change::Written,
        // A link appears without a write or a close.
        EventKind::Create(_)
            if path
                .symlink_metadata()
                .is_ok_and(|link| link.is_symlink() || std::os::unix::fs::MetadataExt::nlink(&link) > 1) =>
        {
            Change::Closed
        }
        EventKind::Create(_) => Change::Written,
        _ => return listeners.get(path).into_iter().flatten().for_each(|signal| signal.lose()),
    };
    let (Some(signals), Some(name)) = (path.parent().and_then(|folder| listeners.get(folder)), path.file_name()) else {
        return;
    };
    signals
        .iter()
        .filter(|signal| signal.pattern.matches(name))
        .for_each(|signal| signal.tell(Some((name.to_owned(), change))));
}
