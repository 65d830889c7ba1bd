//! Watched folders, for outboxes and work orders: which files are complete, in name order.
//!
//! Events only say where to look. Whether a file is complete is decided from the file itself, and a
//! scan at each interval finds what events missed.

mod events;
mod pattern;
pub mod take;

pub use events::Watcher;
pub use pattern::Pattern;

use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        platform,
    },
    language::script,
    store::files::{self, FileIdentity},
};
use events::{Change, Signal};
use std::{
    collections::{BTreeSet, HashMap},
    ffi::OsString,
    fs::{File, Metadata},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

/// Names held in memory at once. A larger folder is scanned in slices.
const MAX_NAMES: usize = 20_000;
/// A writer that closes a file and opens it again at once is not done.
const QUIET: Duration = Duration::from_millis(25);
/// How long a write without a close holds a file back, where the kernel cannot be asked.
const ABANDONED: Duration = Duration::from_secs(300);

pub struct Rules {
    pub pattern: Pattern,
    pub settle: Duration,
    pub always_settle: bool,
    /// Between scans. Without it, the folder is gone through once.
    pub interval: Option<Duration>,
}

pub struct Ready {
    pub path: PathBuf,
    pub identity: FileIdentity,
    pub file: Result<File>,
}

struct Unsettled {
    identity: FileIdentity,
    unchanged_since: Instant,
    look_at: Instant,
    /// Later names have waited for it once.
    has_held_up: bool,
}

/// Ends a [`Folder`]'s waiting from another thread.
#[derive(Clone)]
pub struct Stopper(Arc<Signal>);

impl Stopper {
    pub fn stop(&self) {
        self.0.stop();
    }
}

pub struct Folder {
    path: PathBuf,
    rules: Rules,
    watcher: Arc<Watcher>,
    signal: Arc<Signal>,
    /// The inode that is being watched.
    watched: Option<u64>,
    queue: BTreeSet<OsString>,
    changes: HashMap<OsString, Change>,
    unsettled: HashMap<OsString, Unsettled>,
    /// Where a scan that did not fit goes on.
    scan_after: Option<OsString>,
    next_scan: Option<Instant>,
    began: Instant,
}

impl Folder {
    pub fn new(watcher: &Arc<Watcher>, path: &Path, rules: Rules) -> Folder {
        Folder {
            path: path.to_owned(),
            signal: Signal::new(rules.pattern.clone()),
            rules,
            watcher: watcher.clone(),
            watched: None,
            queue: BTreeSet::new(),
            changes: HashMap::new(),
            unsettled: HashMap::new(),
            scan_after: None,
            next_scan: Some(Instant::now()),
            began: Instant::now(),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn stopper(&self) -> Stopper {
        Stopper(self.signal.clone())
    }

    /// After trouble: forgets what is queued, and scans again after `wait`.
    pub fn back_off(&mut self, wait: Duration) {
        self.signal.sleep(wait);
        self.queue.clear();
        (self.scan_after, self.next_scan) = (None, Some(Instant::now()));
    }

    /// How many names are waiting to be looked at.
    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// Files that a single pass gave up waiting for.
    pub fn still_being_written(&self) -> usize {
        self.unsettled.len()
    }

    /// Waits until there may be a complete file. False once stopped, or when a single pass is over.
    pub fn wait(&mut self) -> Result<bool> {
        loop {
            let now = Instant::now();
            let is_free = self.queue.is_empty() && self.unsettled.len() < MAX_NAMES;
            if is_free && (self.scan_after.is_some() || self.next_scan.is_some_and(|at| at <= now)) {
                self.scan()?;
                continue;
            }
            let is_over = self.rules.interval.is_none() && self.began.elapsed() > self.rules.settle * 2;
            let looks = self.unsettled.values().map(|file| file.look_at).filter(|_| !is_over);
            let until =
                if self.queue.is_empty() { looks.chain(self.next_scan.filter(|_| is_free)).min() } else { Some(now) };
            let Some(news) = until.and_then(|until| self.signal.wait(until)) else { return Ok(false) };
            if news.is_lost {
                // Not at once: whoever removed the folder may be about to make it again.
                self.next_scan = self.next_scan.map(|at| at.min(Instant::now() + 3 * QUIET));
            }
            if news.missed || self.queue.len() + news.changes.len() > 2 * MAX_NAMES {
                self.next_scan = Some(now);
                self.changes.clear();
            } else {
                self.queue.extend(news.changes.keys().cloned());
                self.changes.extend(news.changes);
            }
            let now = Instant::now();
            self.queue.extend(
                self.unsettled.iter().filter(|(_, file)| file.look_at <= now && !is_over).map(|(name, _)| name.clone()),
            );
            if !self.queue.is_empty() {
                return Ok(true);
            }
        }
    }

    fn scan(&mut self) -> Result<()> {
        let began = Instant::now();
        let after = self.scan_after.take();
        if after.is_none() {
            self.next_scan = self.rules.interval.map(|interval| began + interval);
        }
        if self.rules.interval.is_some() {
            files::ensure_folder(&self.path)?;
            let inode = self.path.metadata().on(Cause::FileOpen, &self.path)?.ino();
            if self.signal.take_lost() | (self.watched.replace(inode) != Some(inode)) {
                self.watcher.watch(&self.path, &self.signal);
            }
        }
        let mut names = BTreeSet::new();
        let mut is_cut = false;
        for entry in std::fs::read_dir(&self.path).on(Cause::FileOpen, &self.path)? {
            let name = entry.on(Cause::FileRead, &self.path)?.file_name();
            if after.as_ref().is_none_or(|after| name > *after)
                && self.rules.pattern.matches(&name)
                && names.insert(name)
                && names.len() > MAX_NAMES
            {
                is_cut = names.pop_last().is_some();
            }
        }
        self.scan_after = names.last().filter(|_| is_cut).cloned();
        // A folder full of files that are already on their way must not keep a core busy.
        self.next_scan = self.next_scan.map(|at| at.max(began + began.elapsed() * 50));
        self.queue = names;
        Ok(())
    }

    /// The next complete file for which `is_taken` is false. It waits only for a file that has
    /// just been closed, so that later names do not pass it.
    pub fn next(&mut self, mut is_taken: impl FnMut(&Path, &FileIdentity) -> Result<bool>) -> Result<Option<Ready>> {
        while let Some(name) = self.queue.pop_first() {
            let (path, change, seen) =
                (self.path.join(&name), self.changes.remove(&name), self.unsettled.remove(&name));
            let Some(metadata) = path.metadata().ok().filter(Metadata::is_file) else { continue };
            let identity = FileIdentity::of(&metadata);
            if is_taken(&path, &identity)? {
                continue;
            }
            // Opened after that check, so a file that was taken and then removed is not found.
            let file = crate::base::files::open_regular(&path);
            let opened = file.as_ref().map_or_else(|_| path.metadata(), File::metadata);
            let Ok(opened) = opened.map(|opened| FileIdentity::of(&opened)) else { continue };
            let now = Instant::now();
            let has_held_up = seen.as_ref().is_some_and(|seen| seen.has_held_up);
            let unchanged_since =
                seen.filter(|seen| seen.identity == identity).map_or(now, |seen| seen.unchanged_since);
            let wait = if opened == identity {
                self.time_to_wait(&file, &metadata, change, now - unchanged_since)
            } else {
                QUIET
            };
            if wait.is_zero() {
                return Ok(Some(Ready { path, identity, file }));
            }
            self.changes.extend(change.map(|change| (name.clone(), change)));
            let holds_up = wait <= QUIET && !has_held_up;
            if holds_up {
                self.signal.sleep(wait);
                self.queue.insert(name.clone());
            }
            self.unsettled.insert(
                name,
                Unsettled { identity, unchanged_since, look_at: now + wait, has_held_up: has_held_up || holds_up },
            );
        }
        Ok(None)
    }

    /// Zero if the file is complete.
    fn time_to_wait(
        &self,
        file: &Result<File, Fault>,
        metadata: &Metadata,
        change: Option<Change>,
        watched: Duration,
    ) -> Duration {
        let settle = self.rules.settle;
        // Another machine's clock and writers cannot be trusted or seen.
        let Some(file) = file.as_ref().ok().filter(|file| !platform::is_remote(file)) else {
            return settle.saturating_sub(watched);
        };
        let changed =
            SystemTime::UNIX_EPOCH + Duration::new(metadata.ctime().max(0) as u64, metadata.ctime_nsec() as u32);
        let unchanged = changed.elapsed().unwrap_or_default().max(watched);
        let needed = match (platform::has_writer(file), change) {
            // A close is announced just before the kernel lets go of the file.
            (Some(true), Some(Change::Closed)) if watched < settle => return QUIET,
            (Some(true), _) => return settle,
            (None, Some(Change::Written)) => ABANDONED,
            (_, Some(Change::MovedIn)) => Duration::ZERO,
            // A file that is created empty is usually about to be filled.
            _ if self.rules.always_settle || metadata.len() == 0 => settle,
            (Some(false), _) | (_, Some(Change::Closed)) => QUIET.min(settle),
            (None, None) => settle,
        };
        needed.saturating_sub(unchanged)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.watcher.unwatch(&self.path, &self.signal);
    }
}
