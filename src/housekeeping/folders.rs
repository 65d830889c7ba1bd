//! `--keep-files`: the clean-up of the log, notice, receipt, error and recycle folders.
//!
//! A folder may hold other things too, so only files of the kinds that the agent puts there are removed, and no
//! subfolder is entered. The files of a failed message stay until somebody has dealt with it. A file that never
//! became a message goes by its age alone.

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log,
    },
    model::State,
    registry::{Config, Registry},
    scheduler::{Next, Turn},
    store::{Store, files, ledger::Filter, uid_at_start},
};
use jiff::Timestamp;
use std::{
    collections::HashSet,
    fs,
    hash::{BuildHasher, RandomState},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_INTERVAL: Duration = Duration::from_hours(1);
const PAGE: u64 = 1000;

/// What a folder is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Records {
    Log,
    Notices,
    Mdns,
    Errors,
    Recycled,
}

impl Records {
    pub const ALL: [Records; 5] = [Records::Log, Records::Notices, Records::Mdns, Records::Errors, Records::Recycled];

    pub fn name(self) -> &'static str {
        match self {
            Records::Log => "log",
            Records::Notices => "notice",
            Records::Mdns => "receipt",
            Records::Errors => "error",
            Records::Recycled => "recycle",
        }
    }

    /// The files of a queue or a mail address wait in `state/` until they are delivered, and are not ours to remove.
    fn folder(self, config: &Config) -> Option<PathBuf> {
        let folder = match self {
            Records::Log => config.log_folder(),
            Records::Notices => config.notice_folder(),
            Records::Mdns => config.mdn_folder(),
            Records::Errors => Some(config.failed_order_folder()),
            Records::Recycled => config.recycle_folder(),
        };
        folder.filter(|folder| !folder.starts_with(config.state_folder()))
    }

    /// `None` for a file that is not the agent's, or that goes with its reason.
    fn recognise(self, name: &str) -> Option<Record<'_>> {
        let of_message = |extension| uid_at_start(name).filter(|_| name.ends_with(extension)).map(Record::OfMessage);
        match self {
            Records::Log => {
                let day = name.strip_prefix("P2P")?.strip_suffix(".log")?;
                (day.len() == 8 && day.bytes().all(|byte| byte.is_ascii_digit())).then_some(Record::Log { day })
            }
            Records::Notices => of_message(".json"),
            Records::Mdns => of_message(".mdn"),
            Records::Errors | Records::Recycled => {
                let (kept, _) = name.strip_suffix("txt")?.rsplit_once(".reason.")?;
                Some(Record::Reason { kept })
            }
        }
    }
}

#[derive(Debug, PartialEq)]
enum Record<'a> {
    Log {
        day: &'a str,
    },
    /// Its name starts with the message's uid.
    OfMessage(&'a str),
    /// It says why the file of this name is kept. That file may be much older, so it is the reason's age that counts.
    Reason {
        kept: &'a str,
    },
}

/// Names that must stay. There may be very many, so only their hashes are held: a collision keeps a file longer.
#[derive(Default)]
struct Spared {
    hasher: RandomState,
    hashes: HashSet<u64>,
}

impl Spared {
    fn add(&mut self, name: &str) {
        self.hashes.insert(self.hasher.hash_one(name));
    }

    fn has(&self, name: &str) -> bool {
        self.hashes.contains(&self.hasher.hash_one(name))
    }

    /// Adds the uids and the file names of the failures that are open, and of the sends that are under way.
    fn add_open_messages(&mut self, store: &Store) -> Result<()> {
        use State::*;
        // A message that is resent during this may be missed in its old state, so the new one comes later.
        for state in [Failed, Unconfirmed, Rejected, Received, Queued, Sending, AwaitingMdn, Unconfirmed, Failed] {
            let mut filter = Filter {
                state: Some(state.name().to_owned()),
                is_open: true,
                // A received message has failed only if it is set aside.
                has_error: state == Received,
                limit: PAGE,
                ..Filter::default()
            };
            while let page @ [.., last] = &store.ledger.read(|db| db.search().find(&filter))?[..] {
                filter.before = Some(last.id);
                for message in page {
                    self.add(&message.uid);
                    for file in &message.files {
                        self.add(file.path.rsplit('/').next().unwrap_or_default());
                    }
                }
            }
        }
        Ok(())
    }
}

/// Calls `visit` with the name of each regular file, and the time at which it was last written.
fn each_file(folder: &Path, turn: &Turn, mut visit: impl FnMut(&str, Timestamp) -> Result<()>) -> Result<()> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(()),
        entries => entries.on(Cause::FileRead, folder)?,
    };
    for entry in entries.take_while(|_| !turn.should_end()) {
        let entry = entry.on(Cause::FileRead, folder)?;
        let modified = entry.metadata().ok().filter(fs::Metadata::is_file).and_then(|file| file.modified().ok());
        if let Some(name) = entry.file_name().to_str()
            && let Some(modified) = modified.and_then(|time| Timestamp::try_from(time).ok())
        {
            visit(name, modified)?;
        }
    }
    Ok(())
}

pub struct FolderCleaner {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub records: Records,
}

impl FolderCleaner {
    pub fn clean_up(&self, turn: &Turn) -> Result<Next> {
        let config = &*self.config.get();
        let retention = &config.settings().retention;
        if self.records == Records::Errors {
            self.store.refusals(retention.max_refused).trim(&files::remove_if_present)?;
        }
        let (Some(keep), Some(folder)) = (retention.keep_files, self.records.folder(config)) else {
            return Ok(Next::Done);
        };

        let before = self.store.trusted_time.at(turn.now()).checked_sub(keep).unwrap_or_default();
        let removed = self.remove_old_files(&folder, before, turn)?;
        if removed > 0 {
            let folder = config.show_path(&folder);
            log::ok!("POPT", log::AGENT, "{removed} record(s) older than --keep-files are removed from {folder}");
        }
        Ok(Next::After(keep.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL)))
    }

    fn remove_old_files(&self, folder: &Path, before: Timestamp, turn: &Turn) -> Result<u64> {
        let mut spared = Spared::default();
        let mut has_old_files = false;
        each_file(folder, turn, |name, modified| {
            match self.records.recognise(name) {
                Some(_) if modified < before => has_old_files = true,
                // A name may have been used again, so an old reason does not speak for a file that has a new one.
                Some(Record::Reason { kept }) => spared.add(kept),
                _ => {}
            }
            Ok(())
        })?;
        if !has_old_files {
            return Ok(0);
        }
        if self.records != Records::Log {
            spared.add_open_messages(&self.store)?;
        }

        let today = log::local(turn.now()).strftime("%Y%m%d").to_string();
        let mut removed = 0;
        each_file(folder, turn, |name, modified| {
            match self.records.recognise(name).filter(|_| modified < before) {
                Some(Record::Log { day }) if day != today => {}
                Some(Record::OfMessage(uid)) if !spared.has(uid) => {}
                Some(Record::Reason { kept }) if !spared.has(kept) && !is_newer(&folder.join(kept), before) => {
                    files::remove_if_present(&folder.join(kept))?;
                }
                _ => return Ok(()),
            }
            removed += 1;
            files::remove_if_present(&folder.join(name))
        })?;
        Ok(removed)
    }
}

/// An operator may be mending a kept file.
fn is_newer(file: &Path, moment: Timestamp) -> bool {
    let modified = file.metadata().and_then(|file| file.modified());
    modified.is_ok_and(|modified| Timestamp::try_from(modified).is_ok_and(|modified| modified >= moment))
}
