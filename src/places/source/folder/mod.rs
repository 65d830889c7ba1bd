//! A folder as a source: it offers the files that are complete, in name order.
//!
//! Events only say where to look. Whether a file is complete is decided from the file itself, and a
//! scan at each interval finds what events have missed.

mod completeness;
mod entry;
mod events;
mod folders;
mod item;
mod listing;
mod pattern;
mod removal;
pub mod take;
mod twin;

pub use completeness::Settling;
pub use entry::is_passing;
pub use folders::Folders;
pub use item::FolderItem;
pub use pattern::Pattern;

use super::{Offer, Pause, Settlement, Source, Wake};
use crate::{
    base::{
        fault::{Fault, Result},
        files::open_regular,
    },
    places::volume::Volume,
    store::files::{self, FileIdentity},
};
use completeness::{Evidence, QUIET};
use entry::{Entry, age_of, writers_of};
use events::{Change, FolderId, Interest, Watch};
use listing::Listing;
use std::{
    collections::{BTreeSet, HashMap},
    ffi::OsString,
    fs::File,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

/// Names held in memory at once. A larger folder is scanned in slices.
const MAX_NAMES: usize = 20_000;
/// A local folder with no file of interest is scanned only this often, since an event would tell of one.
const WHILE_EMPTY: Duration = Duration::from_secs(60);
const BEFORE_ANOTHER_LOOK: Duration = Duration::from_millis(250);

pub struct Rules {
    pub pattern: Pattern,
    pub settling: Settling,
    pub scanning: Scanning,
}

#[derive(Clone)]
pub enum Scanning {
    /// The folder is gone through once.
    OnePass,
    /// It is made if it is missing, scanned at this interval, and watched for events in between.
    Watch { interval: Duration, wake: Wake },
}

/// Says whether a file is to be left alone. It is asked before the file is opened.
type Filter = Box<dyn Fn(&Path, &FileIdentity) -> Result<bool> + Send>;

/// A file that has been looked at, and is to be looked at again.
#[derive(Clone)]
struct Candidate {
    identity: FileIdentity,
    last_event: Option<Change>,
    unchanged_since: Instant,
    look_at: Instant,
    /// Later names have waited for it once.
    has_held_up: bool,
}

pub struct Folder {
    folders: Arc<Folders>,
    path: PathBuf,
    volume: Volume,
    rules: Rules,
    is_left_alone: Filter,
    watch: Option<Watch>,
    twins: twin::TwinWatch,
    /// The names that are due to be looked at.
    line: BTreeSet<OsString>,
    /// The line stands still until then, for a file at its head that has just been closed.
    held_until: Option<Instant>,
    events: HashMap<OsString, Change>,
    candidates: HashMap<OsString, Candidate>,
    /// Where a scan that did not fit goes on.
    scan_after: Option<OsString>,
    next_scan: Option<Instant>,
    began: Instant,
}

impl Folder {
    /// The folder is not touched until it is refreshed.
    pub fn new(folders: Arc<Folders>, path: &Path, rules: Rules) -> Folder {
        let now = Instant::now();
        Folder {
            volume: folders.volumes.of(path),
            folders,
            path: path.to_owned(),
            rules,
            is_left_alone: Box::new(|_, _| Ok(false)),
            watch: None,
            twins: twin::TwinWatch::default(),
            line: BTreeSet::new(),
            held_until: None,
            events: HashMap::new(),
            candidates: HashMap::new(),
            scan_after: None,
            next_scan: Some(now),
            began: now,
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Finds the volume that the folder is on now, since a share may be mounted there at any time.
    pub fn locate(&mut self) -> Volume {
        self.volume = self.folders.volumes.of(&self.path);
        self.volume.clone()
    }

    pub fn leave_alone(&mut self, filter: impl Fn(&Path, &FileIdentity) -> Result<bool> + Send + 'static) {
        self.is_left_alone = Box::new(filter);
    }

    /// Brings back a file whose settling was cut short by a crash.
    pub fn recover(&self) {
        let _call = self.volume.calling(&self.path);
        removal::restore_hidden(&self.path);
    }

    /// After trouble: forgets which names were due, and begins again with a scan.
    pub fn start_over(&mut self) {
        self.line.clear();
        self.scan_after = None;
        self.next_scan = Some(Instant::now());
    }

    /// Has the folder scanned again shortly, for a file that could not be decided on yet. A single pass does so only
    /// for as long as it would wait for a writer.
    pub fn scan_soon(&mut self) {
        let now = Instant::now();
        if !self.has_given_up(now) {
            self.scan_by(now + BEFORE_ANOTHER_LOOK);
        }
    }

    pub fn is_watched(&self) -> bool {
        matches!(self.rules.scanning, Scanning::Watch { .. })
    }

    /// How many names are due to be looked at.
    pub fn backlog(&self) -> usize {
        self.line.len()
    }

    /// How many files were not complete when they were last looked at.
    pub fn still_being_written(&self) -> usize {
        self.candidates.len()
    }

    fn take_news(&mut self, now: Instant) {
        let Scanning::Watch { interval, .. } = self.rules.scanning else { return };
        let Some(news) = self.watch.as_ref().map(Watch::take_news) else { return };

        if news.is_folder_lost {
            self.watch = None;
            // Not at once: whoever has removed the folder may be about to make it again.
            self.scan_by(now + 3 * QUIET);
        }
        if news.is_incomplete || self.line.len() + news.changes.len() > 2 * MAX_NAMES {
            self.scan_by(now);
            self.events.clear();
            for candidate in self.candidates.values_mut() {
                candidate.last_event = None;
            }
        } else if !news.changes.is_empty() {
            // The folder is no longer empty, and a file that stays in it is looked at with each scan.
            self.scan_by(now + interval);
            self.line.extend(news.changes.keys().cloned());
            self.events.extend(news.changes);
        }
    }

    fn scan_by(&mut self, time: Instant) {
        self.next_scan = Some(self.next_scan.map_or(time, |planned| planned.min(time)));
    }

    /// When the next scan, or its next slice, is due. None is while there are names enough to look at.
    fn scan_due(&self, now: Instant) -> Option<Instant> {
        if !self.line.is_empty() || self.candidates.len() >= MAX_NAMES {
            return None;
        }
        if self.scan_after.is_some() { Some(now) } else { self.next_scan }
    }

    /// A single pass gives up on the files that are still being written after twice `--settle`.
    fn has_given_up(&self, now: Instant) -> bool {
        matches!(self.rules.scanning, Scanning::OnePass) && now - self.began > self.rules.settling.time * 2
    }

    fn scan(&mut self) -> Result<()> {
        let began = Instant::now();
        let after = self.scan_after.take();
        self.renew_watch()?;
        let listing = Listing::read(&self.volume, &self.path, &self.rules.pattern, after.as_deref())?;

        if after.is_none() {
            self.next_scan = self.time_between_scans(&listing).map(|time| began + time);
        }
        // A folder full of files that are already on their way must not keep a core busy.
        self.next_scan = self.next_scan.map(|planned| planned.max(began + listing.rest));
        if listing.is_cut {
            self.scan_after = listing.names.last().cloned();
        }
        self.line = listing.names;
        Ok(())
    }

    fn time_between_scans(&self, listing: &Listing) -> Option<Duration> {
        let Scanning::Watch { interval, .. } = self.rules.scanning else { return None };
        let events_suffice = !listing.is_remote && self.watch.as_ref().is_some_and(Watch::has_events);
        Some(if events_suffice && listing.names.is_empty() { interval.max(WHILE_EMPTY) } else { interval })
    }

    fn renew_watch(&mut self) -> Result<()> {
        let Scanning::Watch { interval, wake } = &self.rules.scanning else { return Ok(()) };
        let _call = self.volume.calling(&self.path);

        files::ensure_folder(&self.path)?;
        self.twins.look(&self.path);
        let folder = FolderId::at(&self.path)?;
        if self.watch.as_ref().map(Watch::folder) != Some(folder) {
            self.watch = Some(self.folders.watcher_of(&self.volume).watch(Interest {
                path: self.path.clone(),
                folder,
                mounted: self.folders.volumes.of_real_path(&self.path),
                pattern: self.rules.pattern.clone(),
                interval: *interval,
                wake: wake.clone(),
            }));
        }
        Ok(())
    }

    /// Gives the file if it is complete. One that is not becomes a candidate.
    fn look_at(&mut self, name: OsString) -> Result<Option<FolderItem>> {
        let path = self.path.join(&name);
        let earlier = self.candidates.remove(&name);
        let last_event = self.events.remove(&name).or_else(|| earlier.as_ref()?.last_event);

        let Some(Entry { metadata, volume }) = Entry::at(&self.folders.volumes, &self.volume, &path)? else {
            return Ok(None);
        };
        let identity = FileIdentity::of(&metadata);
        if (self.is_left_alone)(&path, &identity)? {
            return Ok(None);
        }

        // It is opened after that check, so a file that was taken and then removed is not found.
        let _call = volume.calling(&path);
        let file = match open_regular(&path) {
            Err(fault) if is_passing(&fault) => return Err(fault),
            file => file,
        };
        let Ok(opened) = file.as_ref().map_or_else(|_| path.metadata(), File::metadata) else { return Ok(None) };

        let now = Instant::now();
        let has_held_up = earlier.as_ref().is_some_and(|earlier| earlier.has_held_up);
        let unchanged_since =
            earlier.filter(|earlier| earlier.identity == identity).map_or(now, |earlier| earlier.unchanged_since);
        let wait = if FileIdentity::of(&opened) == identity {
            self.rules.settling.time_to_wait(&Evidence {
                writers: writers_of(file.as_ref().ok()),
                last_event,
                is_empty: metadata.len() == 0,
                watched: now - unchanged_since,
                age: age_of(&metadata),
            })
        } else {
            QUIET
        };

        let candidate =
            Candidate { identity: identity.clone(), last_event, unchanged_since, look_at: now + wait, has_held_up };
        if wait.is_zero() {
            return Ok(Some(FolderItem { path, identity, size: metadata.len(), file, volume, candidate }));
        }
        self.postpone(name, candidate, wait);
        Ok(None)
    }

    /// Later names wait once for a file that has just been closed, so that they do not pass it.
    fn postpone(&mut self, name: OsString, mut candidate: Candidate, wait: Duration) {
        if wait <= QUIET && !candidate.has_held_up {
            candidate.has_held_up = true;
            self.held_until = Some(candidate.look_at);
            self.line.insert(name.clone());
        }
        self.candidates.insert(name, candidate);
    }

    /// How long it is until more names are due to be looked at, unless an event comes.
    pub fn pause(&self) -> Pause {
        let now = Instant::now();
        let next_look = self.candidates.values().map(|candidate| candidate.look_at).min();
        let next_look = next_look.filter(|_| !self.has_given_up(now));
        match next_look.into_iter().chain(self.scan_due(now)).min() {
            Some(time) => Pause::For(time.saturating_duration_since(now)),
            None => Pause::PassIsOver,
        }
    }
}

impl Source for Folder {
    type Item = FolderItem;

    fn refresh(&mut self) -> Result<()> {
        let now = Instant::now();
        // It is decided before events add to the line, lest a steady stream of them put the scan off for ever.
        if self.scan_due(now).is_some_and(|due| due <= now) {
            self.scan().inspect_err(|_| self.start_over())?;
        }
        self.take_news(now);

        if !self.has_given_up(now) {
            let due = self.candidates.iter().filter(|(_, candidate)| candidate.look_at <= now);
            self.line.extend(due.map(|(name, _)| name.clone()));
        }
        Ok(())
    }

    fn next(&mut self) -> Result<Offer<FolderItem>> {
        loop {
            let now = Instant::now();
            if let Some(until) = self.held_until.filter(|until| *until > now) {
                return Ok(Offer::Nothing(Pause::For(until - now)));
            }
            let Some(name) = self.line.pop_first() else { return Ok(Offer::Nothing(self.pause())) };
            if let Some(item) = self.look_at(name).inspect_err(|_| self.start_over())? {
                return Ok(Offer::Item(item));
            }
        }
    }

    fn put_back(&mut self, item: FolderItem) {
        let name = item.path.file_name().unwrap_or_default().to_owned();
        self.line.insert(name.clone());
        self.candidates.insert(name, item.candidate);
    }

    fn settle(&mut self, mut item: FolderItem, settlement: &Settlement) -> Result<Option<PathBuf>> {
        // On NFS and SMB, a file that is still open does not go at once.
        item.file = Err(Fault::internal("a file is read after it was settled"));
        removal::remove(&self.folders, &self.path, &item, settlement)
    }
}
