//! The task that follows what happens to messages: it keeps the totals, judges the expectations and sends reports.
//!
//! It runs shortly after a movement and at each deadline, and otherwise sleeps. Every node has one. Each works out a
//! round from what it has read, and the ledger takes only the first of two rounds that have read the same.

use super::{
    expectations::{Active, Definitions, Findings, Round, Surroundings, Surveyor},
    reports::{self, Tally},
};
use crate::{
    base::{
        clock::later,
        fault::Result,
        log::{self, lock},
    },
    places::events::{BOOKKEEPING, Events},
    registry::Registry,
    scheduler::{AtStop, Class, Next, Scheduler, Turn, Work},
    store::{
        Store,
        ledger::{BookRevision, Db, MovementId, Operation, Serial, StoredExpectation},
    },
};
use jiff::Timestamp;
use std::{
    sync::{Arc, Mutex, OnceLock},
    time::{Duration, Instant},
};

/// Movements are left to gather for this long, so that many share a round.
const GATHER: Duration = Duration::from_millis(500);
/// With no deadline to judge and no report to send, nobody waits for a round. A query makes its own.
const GATHER_AT_LEISURE: Duration = Duration::from_secs(15);
/// Another node has come first, and may still be committing its round.
const GIVE_WAY: Duration = Duration::from_millis(20);
/// A deadline is missed once the ledger's next millisecond has come.
const TICK: Duration = Duration::from_millis(1);
/// A query waits this long at most for a backlog of movements to be counted.
const LONGEST_CATCH_UP: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    /// Another round is needed at once.
    Unfinished,
    /// Nothing is left to do before this time, or before the next movement.
    Until(Option<Timestamp>),
}

type Condition = Box<dyn Fn() -> bool + Send + Sync>;

pub struct Bookkeeper {
    pub definitions: Definitions,
    store: Arc<Store>,
    registry: Arc<Registry>,
    events: Events,
    /// It is held for the whole of a round.
    surveyor: Mutex<Surveyor>,
    /// Whether the ledger in use is the one that is meant. It is set when traffic starts.
    has_joined: OnceLock<Condition>,
}

impl Bookkeeper {
    pub fn new(store: Arc<Store>, registry: Arc<Registry>, events: Events) -> Bookkeeper {
        let definitions = Definitions::new(store.clone());
        Bookkeeper { definitions, store, registry, events, surveyor: Mutex::default(), has_joined: OnceLock::new() }
    }

    pub fn start(self: &Arc<Self>, scheduler: &Scheduler, has_joined: impl Fn() -> bool + Send + Sync + 'static) {
        let _ = self.has_joined.set(Box::new(has_joined));

        let mut task = Task { bookkeeper: self.clone(), is_gathering: false };
        let work = Work::blocking(Class::Place, move |turn| task.run(turn).unwrap_or_else(Next::Retry));
        scheduler.add(BOOKKEEPING, work.at_stop(AtStop::Abandon).logged_as("DBCO"));

        let scheduler = scheduler.clone();
        self.registry.after_each_change(move || scheduler.wake(&BOOKKEEPING));
    }

    fn is_at_work(&self) -> bool {
        self.has_joined.get().is_some_and(|has_joined| has_joined())
    }

    fn time_to_gather(&self) -> Result<Duration> {
        let sends_reports = self.registry.get().settings().events.report.is_some();
        let has_deadlines = sends_reports || !active(&self.definitions.all()?).is_empty();
        Ok(if has_deadlines { GATHER } else { GATHER_AT_LEISURE })
    }

    /// Brings the books up to date for a query, a clean-up or a change of the expectations. A ledger that cannot be
    /// written may still be read, so a failure here is left to the task.
    pub fn catch_up(&self, now: Timestamp) {
        let began = Instant::now();
        while self.is_at_work() && began.elapsed() < LONGEST_CATCH_UP {
            match self.round(now) {
                Ok(Progress::Unfinished) => continue,
                Ok(Progress::Until(_)) => {}
                Err(fault) => log::debug!("DBCO", log::AGENT, "the totals and misses may lag: {fault}"),
            }
            break;
        }
        self.wake();
    }

    /// Says that the expectations, or the ledger in use, may have changed.
    pub fn wake(&self) {
        self.events.wake_bookkeeping();
    }

    pub fn surroundings(&self, stored: &[StoredExpectation]) -> Surroundings {
        lock(&self.surveyor).survey(self.registry.get(), &self.events, &self.store.ledger, &active(stored))
    }

    pub fn round(&self, now: Timestamp) -> Result<Progress> {
        let mut surveyor = lock(&self.surveyor);
        let ledger = &self.store.ledger;
        let revision = ledger.read(|db| db.books().revision())?;
        let active = active(&self.definitions.all()?);
        let (page, ended) = ledger.read(|db| Ok((db.movements().oldest()?, db.expectations().first_ended()?)))?;

        let mut entry = Entry {
            revision,
            now,
            movements: page.movements.iter().map(|movement| movement.id).collect(),
            tally: page.movements.iter().collect(),
            findings: Findings::default(),
            ended,
        };
        let mut next_look = None;
        if !active.is_empty() {
            let surroundings = surveyor.survey(self.registry.get(), &self.events, ledger, &active);
            let mut round = Round::begin(ledger, &surroundings, &active, now)?;
            page.movements.iter().try_for_each(|movement| round.see(movement))?;
            if !page.has_more {
                round.judge()?;
            }
            (entry.findings, next_look) = round.end()?;
        }

        if !entry.is_empty() {
            let Some(findings) = ledger.commit(entry).wait()? else {
                std::thread::sleep(GIVE_WAY);
                return Ok(Progress::Unfinished);
            };
            findings.log();
        }
        surveyor.note_committed_round();
        if page.has_more || ended.is_some() {
            return Ok(Progress::Unfinished);
        }

        let of_orders = if active.is_empty() { None } else { ledger.read(|db| db.awaited_orders().next_look())? };
        Ok(match next_look.into_iter().chain(of_orders).min().map(|look| later(look, TICK)) {
            Some(next) if next <= now => Progress::Unfinished,
            next => Progress::Until(next),
        })
    }

    /// Sends the report if it is due, and says when the next one is. The totals must be up to date.
    pub fn send_report(&self, now: Timestamp) -> Result<Option<Timestamp>> {
        reports::send_if_due(&self.store.ledger, &self.registry.get(), &self.events, now)
    }
}

fn active(stored: &[StoredExpectation]) -> Vec<Active> {
    let in_force = |row: &StoredExpectation| {
        Some(Active { serial: row.serial, expectation: row.in_force.clone()?, added: row.added })
    };
    stored.iter().filter_map(in_force).collect()
}

/// All that one round writes.
struct Entry {
    revision: BookRevision,
    now: Timestamp,
    movements: Vec<MovementId>,
    tally: Tally,
    findings: Findings,
    /// An expectation whose rows are to be swept.
    ended: Option<Serial>,
}

impl Entry {
    fn is_empty(&self) -> bool {
        self.movements.is_empty() && self.findings.is_empty() && self.ended.is_none()
    }
}

impl Operation for Entry {
    /// `None` if another round or a change of the expectations has come first.
    type Output = Option<Findings>;

    fn apply(self, db: &Db) -> Result<Option<Findings>> {
        if !db.books().advance_from(self.revision)? {
            return Ok(None);
        }
        self.movements.iter().try_for_each(|id| db.movements().remove(id))?;
        self.tally.add_to(db)?;
        self.findings.apply(db, self.now)?;

        if let Some(ended) = self.ended {
            db.expectations().sweep(ended)?;
        }
        Ok(Some(self.findings))
    }
}

struct Task {
    bookkeeper: Arc<Bookkeeper>,
    is_gathering: bool,
}

impl Task {
    fn run(&mut self, turn: &Turn) -> Result<Next> {
        let Bookkeeper { events, store, .. } = &*self.bookkeeper;
        if !self.bookkeeper.is_at_work() {
            return Ok(Next::Done);
        }

        if std::mem::take(&mut self.is_gathering) {
            events.listen_for_movements();
            // A movement is announced before its commit. This write comes after those of all that were announced.
            store.ledger.write(|_| Ok(())).wait()?;
        } else if events.has_announced_movements() {
            let wait = self.bookkeeper.time_to_gather()?;
            self.is_gathering = true;
            return Ok(Next::After(wait));
        }

        let now = turn.now();
        let Progress::Until(next_look) = self.bookkeeper.round(now)? else { return Ok(Next::Again) };
        let next_report = self.bookkeeper.send_report(now)?;
        Ok(next_look.into_iter().chain(next_report).min().map_or(Next::Done, Next::At))
    }
}
