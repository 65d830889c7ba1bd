//! A bucket or an SFTP folder as a source. Neither tells of new files, so it is listed at an interval.
//!
//! A pass lists the folder, hands its complete files to a [`Taker`] in batches, and lists again until nothing is new.
//! Of the nodes that watch one folder, one at a time has the turn to do that.

use super::{
    Connections,
    lookout::{Findings, Lookout},
};
use crate::{
    base::fault::{Cause, Fault, Result},
    model::{
        RemoteAddress,
        settings::{Settings, SourceSettings},
    },
    net::remote::{RemoteFile, RemoteFolder},
    places::source::{Pause, Trouble, folder::Pattern},
    scheduler::{Next, Turn},
    store::Store,
};
use std::{
    collections::VecDeque,
    ffi::OsStr,
    io::BufRead,
    ops::ControlFlow,
    sync::Arc,
    time::{Duration, Instant},
};

const MOST_IN_A_BATCH: usize = 64;
const BATCH_BYTES: u64 = 16 << 20;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(250);
/// The connection is closed for a longer wait than this.
const LONGEST_IDLE: Duration = Duration::from_secs(30);

pub type LeftAlone = Box<dyn Fn(&RemoteFile) -> bool>;

/// What becomes of the files of a remote folder.
pub trait Taker {
    /// What `Config::remote_settings` gives. It fails while no file could be stored.
    fn settings(&self) -> Result<Settings>;

    /// It is asked before each listing.
    fn left_alone(&mut self) -> Result<LeftAlone> {
        Ok(Box::new(|_| false))
    }

    /// Gives what is wrong with single files, which stay where they are. An error ends the pass.
    fn take(&mut self, folder: &dyn RemoteFolder, files: Vec<RemoteFile>) -> Result<Vec<Fault>>;
}

pub struct Rules {
    pub pattern: Pattern,
    pub settle: Duration,
    pub order: Order,
    pub polling: Polling,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    ByName,
    OldestFirst,
}

pub enum Polling {
    OnePass,
    Watch {
        interval: Duration,
        /// The watches of several nodes take turns if they have the same name.
        name: String,
    },
}

/// How long a file there must stay the same to be complete.
pub fn settle_time(address: &RemoteAddress, settings: &SourceSettings) -> Duration {
    match address {
        RemoteAddress::S3(_) if !settings.always_settle => Duration::ZERO,
        RemoteAddress::S3(_) | RemoteAddress::Sftp(_) => settings.settle,
    }
}

/// The start of reading a file.
pub enum Opening {
    Open(Box<dyn BufRead + Send>),
    /// It has gone or changed since it was listed.
    Gone,
    /// The server answers, but does not give this file.
    Unreadable(Fault),
}

impl Opening {
    pub fn of(folder: &dyn RemoteFolder, file: &RemoteFile) -> Result<Opening> {
        match folder.open(file) {
            Ok(content) => Ok(Opening::Open(content)),
            Err(fault) if fault.cause == Cause::Stale => Ok(Opening::Gone),
            Err(fault) if answers(folder) => Ok(Opening::Unreadable(fault)),
            Err(fault) => Err(fault),
        }
    }
}

/// Whether other files may get through after one has failed so while it was read and stored. An object may be damaged
/// or in cold storage, and the archive's bucket may be away, which small files do not need.
pub fn spares_other_files(fault: &Fault, folder: &dyn RemoteFolder) -> bool {
    (fault.cause == Cause::ObjectStorage || fault.is_sftp_refusal()) && answers(folder)
}

fn answers(folder: &dyn RemoteFolder) -> bool {
    folder.list(&mut |_| ControlFlow::Break(())).is_ok()
}

pub struct RemoteSource {
    store: Arc<Store>,
    connections: Connections,
    rules: Rules,
    lookout: Lookout,
    backlog: VecDeque<RemoteFile>,
    /// How many files the last listing found still being written.
    unsettled: usize,
    /// The last listing stopped before its end.
    was_cut_short: bool,
    /// The listings of a single pass that went to their end.
    whole_listings: u32,
    has_turn: bool,
    /// The first fault of a single file in this pass, and how many there were.
    first_fault: Option<Fault>,
    faults: usize,
}

impl RemoteSource {
    pub fn new(store: Arc<Store>, connections: Connections, rules: Rules) -> RemoteSource {
        RemoteSource {
            store,
            connections,
            lookout: Lookout::new(rules.settle),
            rules,
            backlog: VecDeque::new(),
            unsettled: 0,
            was_cut_short: false,
            whole_listings: 0,
            has_turn: false,
            first_fault: None,
            faults: 0,
        }
    }

    pub fn still_being_written(&self) -> usize {
        self.unsettled
    }

    /// What was wrong with single files since this was last asked.
    pub fn take_file_fault(&mut self) -> Option<Fault> {
        let fault = self.first_fault.take()?;
        Some(match std::mem::take(&mut self.faults) - 1 {
            0 => fault,
            others => fault.and(format_args!("{others} other file(s) are in trouble too")),
        })
    }

    /// One step of a watch, as a run of the scheduler's.
    pub fn run(&mut self, taker: &mut dyn Taker, turn: &Turn, trouble: &Trouble) -> Next {
        match self.step(taker) {
            _ if turn.should_end() => Next::Done,
            Ok(Pause::NONE) => Next::Again,
            Ok(pause) => {
                match self.take_file_fault() {
                    Some(fault) => trouble.note(&fault),
                    None => trouble.clear(),
                }
                pause.into()
            }
            Err(fault) => {
                trouble.note(&fault);
                Next::Retry(fault)
            }
        }
    }

    /// Takes one batch, and says when there may be another.
    pub fn step(&mut self, taker: &mut dyn Taker) -> Result<Pause> {
        let stepped = self.take_batch(taker);
        if stepped.is_err() {
            self.end_pass();
            self.connections.close();
        }
        stepped
    }

    fn take_batch(&mut self, taker: &mut dyn Taker) -> Result<Pause> {
        let folder = self.connections.folder(taker.settings()?)?;
        if self.backlog.is_empty() && self.is_time_to_list()? {
            self.list(&*folder, &taker.left_alone()?)?;
        }
        if self.backlog.is_empty() || !self.take_turn()? {
            return Ok(self.rest());
        }

        let faults = taker.take(&*folder, self.next_batch())?;
        self.faults += faults.len();
        self.first_fault = self.first_fault.take().or(faults.into_iter().next());

        let is_last_of_listing = self.backlog.is_empty() && matches!(self.rules.polling, Polling::OnePass);
        Ok(if is_last_of_listing && !self.was_cut_short { self.rest() } else { Pause::NONE })
    }

    fn is_time_to_list(&self) -> Result<bool> {
        match &self.rules.polling {
            Polling::Watch { name, .. } if self.store.ledger.is_shared() && !self.has_turn => {
                Ok(!self.store.ledger.read(|db| db.remote_turns().is_elsewhere(name))?)
            }
            Polling::Watch { .. } | Polling::OnePass => Ok(true),
        }
    }

    fn list(&mut self, folder: &dyn RemoteFolder, is_left_alone: &LeftAlone) -> Result<()> {
        let mut findings = Findings::default();
        folder.list(&mut |page| {
            let now = Instant::now();
            for file in page {
                if self.rules.pattern.matches(OsStr::new(&file.name)) && !is_left_alone(&file) {
                    self.lookout.judge(file, now, &mut findings);
                }
            }
            if findings.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;

        self.lookout.remember(&mut findings);
        self.unsettled = findings.unsettled;
        self.was_cut_short = findings.is_full();
        self.whole_listings = if self.was_cut_short { 0 } else { self.whole_listings.saturating_add(1) };

        findings.complete.sort_by(|one, other| one.name.cmp(&other.name));
        if self.rules.order == Order::OldestFirst {
            findings.complete.sort_by_key(|file| file.modified);
        }
        self.backlog = findings.complete.into();
        Ok(())
    }

    /// A large file is a batch of its own.
    fn next_batch(&mut self) -> Vec<RemoteFile> {
        let mut count = 0;
        let mut bytes = 0_u64;
        for file in self.backlog.iter().take(MOST_IN_A_BATCH) {
            bytes = bytes.saturating_add(file.size);
            if bytes > BATCH_BYTES && count > 0 {
                break;
            }
            count += 1;
        }
        self.backlog.drain(..count).collect()
    }

    fn rest(&mut self) -> Pause {
        let Polling::Watch { interval, .. } = self.rules.polling else {
            // A single pass looks a second time at the files that may still have been growing.
            let looks_again = self.unsettled > 0 && self.whole_listings < 2;
            return if looks_again { Pause::For(self.rules.settle) } else { Pause::PassIsOver };
        };

        let wait = if self.unsettled > 0 { interval.min(self.rules.settle) } else { interval };
        if wait > LONGEST_IDLE {
            self.connections.close();
        }
        self.end_pass();
        Pause::For(wait.max(SHORTEST_INTERVAL))
    }

    fn end_pass(&mut self) {
        self.backlog.clear();
        self.lookout.start_over();
        self.unsettled = 0;

        if let Polling::Watch { name, .. } = &self.rules.polling
            && self.has_turn
        {
            let name = name.clone();
            let is_given_back = self.store.ledger.write(move |db| db.remote_turns().give_back(&name)).wait();
            self.has_turn = is_given_back != Ok(true);
        }
    }

    /// A single pass goes ahead without the turn, since somebody waits for its answer.
    fn take_turn(&mut self) -> Result<bool> {
        let name = match &self.rules.polling {
            Polling::Watch { name, .. } if self.store.ledger.is_shared() => name.clone(),
            Polling::Watch { .. } | Polling::OnePass => return Ok(true),
        };
        let is_taken = self.store.ledger.write(move |db| db.remote_turns().take(&name)).wait()?;
        self.has_turn |= is_taken;
        Ok(is_taken)
    }
}

impl Drop for RemoteSource {
    /// This may run on any thread, so it does not wait. A turn that is not given back ends by itself.
    fn drop(&mut self) {
        if let Polling::Watch { name, .. } = &self.rules.polling
            && self.has_turn
        {
            let name = name.clone();
            drop(self.store.ledger.write(move |db| db.remote_turns().give_back(&name)));
        }
    }
}
