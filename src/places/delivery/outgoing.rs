//! Record files for a queue, a mail address or a remote folder, on their way from `state/outgoing/` into the ledger.
//!
//! A record is first a file, since it may be large, or may be an outbox file that is only moved. A crash before
//! the files are removed makes the same deliveries again, under the same ids.

use super::{Place, make_overflow_notice};
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log, text,
    },
    model::{Event, Location, location::OUTGOING},
    places::{
        events::Events,
        folder::{Bulkheads, Folder},
    },
    registry::{Config, Registry},
    scheduler::Next,
    store::{
        Store,
        files::{self, FileIdentity},
        ledger::{Db, Delivery, Operation},
    },
};
use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

const WHILE_IN_USE: Duration = Duration::from_secs(1);
const WHILE_UNUSED: Duration = Duration::from_secs(60);
const LONG_UNUSED: Duration = Duration::from_hours(48);
const MOST_FILES_IN_A_RUN: usize = 20_000;
const MOST_FILES_IN_A_COMMIT: usize = 200;
const MOST_BYTES_IN_A_COMMIT: usize = 4 << 20;

pub(super) struct Collector {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub events: Events,
    pub bulkheads: Arc<Bulkheads>,
}

struct Record {
    delivery: Delivery,
    body: Vec<u8>,
}

impl Collector {
    /// The folders of locations that are no longer configured are emptied too.
    pub fn run(&self) -> Next {
        let config = self.config.get();
        let mut is_in_use = config.remote_record_places().next().is_some();

        for folder in visible_entries(&config.home.join(OUTGOING)) {
            let Some(location) = Location::of_spool_folder(&folder) else { continue };
            let mut paths = visible_entries(&folder);
            is_in_use |= !paths.is_empty();
            if location.as_remote().is_some() {
                remove_if_long_unused(&folder);
                self.leave_out_large_files(&config, &location, &mut paths);
            }
            if let Err(fault) = self.collect(&config, &Place::Location(location), paths) {
                log::debug!("OUTM", log::AGENT, "records wait in {}: {fault}", folder.display());
            }
        }
        Next::After(if is_in_use { WHILE_IN_USE } else { WHILE_UNUSED })
    }

    /// A remote folder takes any size, so these need no overflow folder.
    fn leave_out_large_files(&self, config: &Config, location: &Location, paths: &mut Vec<PathBuf>) {
        let count = paths.len();
        paths.retain(|path| path.metadata().is_ok_and(|metadata| metadata.len() <= config.max_queued_size()));
        if paths.len() < count {
            self.events.wake_large_records(&location.to_string());
        }
    }

    fn collect(&self, config: &Config, place: &Place, paths: Vec<PathBuf>) -> Result<()> {
        let mut paths = paths.into_iter().peekable();
        while paths.peek().is_some() {
            let mut records = Vec::new();
            let mut taken = Vec::new();
            let mut bytes = 0;
            while records.len() < MOST_FILES_IN_A_COMMIT
                && bytes < MOST_BYTES_IN_A_COMMIT
                && let Some(path) = paths.next()
            {
                match self.read(config, place, &path) {
                    Ok(record) => {
                        bytes += record.body.len();
                        records.push(record);
                        taken.push(path);
                    }
                    Err(fault) => log::debug!("OUTM", log::AGENT, "a record for {place} waits: {fault}"),
                }
            }

            self.store.ledger.commit(AddRecords(records)).wait()?;
            let removed = taken.iter().try_for_each(|path| fs::remove_file(path).on(Cause::FileWrite, path));
            self.events.wake_place(&place.stored());
            removed?;
        }
        Ok(())
    }

    fn read(&self, config: &Config, place: &Place, path: &Path) -> Result<Record> {
        let metadata = path.metadata().on(Cause::FileOpen, path)?;
        let name = path.file_name().unwrap_or_default();
        let uid = uid_of(path, &metadata);

        let mut delivery = Delivery { place: place.stored(), uid, ..Delivery::default() };
        delivery.set_fact("event", event_of(config, path).name());
        delivery.set_fact("filename", text::printable(&text::decode(name.as_encoded_bytes())));
        delivery.set_fact("size", metadata.len().to_string());
        if metadata.len() <= config.max_queued_size() {
            return Ok(Record { delivery, body: fs::read(path).on(Cause::FileRead, path)? });
        }

        let overflow = Folder::new(&self.bulkheads, config.overflow_folder());
        let kept_name = files::marked(Path::new(name), &delivery.uid);
        if !overflow.contains(&kept_name)? {
            let mut source = File::open(path).on(Cause::FileOpen, path)?;
            overflow.add(&kept_name, "again", |file| Ok(io::copy(&mut source, file).map(drop)?))?;
        }
        let body = make_overflow_notice(&mut delivery, &config.overflow_folder().join(kept_name).to_string_lossy());
        Ok(Record { delivery, body })
    }
}

/// A place with a date in its path leaves a folder here for each day. One that holds a file cannot be removed.
fn remove_if_long_unused(folder: &Path) {
    let age = folder.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|time| time.elapsed().ok());
    if age.is_some_and(|age| age > LONG_UNUSED) {
        let _ = fs::remove_dir(folder);
    }
}

pub(super) fn uid_of(path: &Path, metadata: &fs::Metadata) -> String {
    let name = path.file_name().unwrap_or_default();
    let identity = FileIdentity::of(metadata);
    text::hex(&openssl::sha::sha256(format!("{name:?} {identity:?}").as_bytes())[..16])
}

/// In the order of their names.
pub(super) fn visible_entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<_> = visible.map(|entry| entry.path()).take(MOST_FILES_IN_A_RUN).collect();
    paths.sort();
    paths
}

/// Several kinds of record may share one location, so the file's name counts too.
fn event_of(config: &Config, path: &Path) -> Event {
    let name = path.to_string_lossy();
    let is_in = |folder: Option<PathBuf>| folder.as_deref() == path.parent();

    if name.ends_with(".reason.txt") {
        Event::Reason
    } else if name.ends_with(".json") && is_in(config.notice_folder()) {
        Event::Notice
    } else if name.ends_with(".mdn") && is_in(config.mdn_folder()) {
        Event::Mdn
    } else if is_in(config.recycle_folder()) && !is_in(config.error_folder()) {
        Event::Recycled
    } else {
        Event::Error
    }
}

struct AddRecords(Vec<Record>);

impl Operation for AddRecords {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        self.0.iter().try_for_each(|record| db.deliveries().add(&record.delivery, &record.body))
    }
}
