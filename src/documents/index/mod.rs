//! Indexes messages from the archive: those of format 1, and acknowledgements too long for their own commit.
//!
//! A message leaves the backlog in the commit of its last rows, and writing a row again changes nothing. So the work
//! goes on after a kill, and nodes that share a ledger may all take part.

use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log,
    },
    model::Message,
    places::events::{Events, INDEX_DOCUMENTS},
    protocol::edi::Content,
    scheduler::{AtStop, Class, Next, Scheduler, Turn, Work},
    store::{
        Store,
        ledger::{Booking, Db, Operation, Owner, Unindexed},
        listing::{BATCH, Listed, next_batch},
    },
};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

const MESSAGES_IN_A_TURN: u64 = 50;
/// A turn begins no further message after this.
const LONGEST_TURN: Duration = Duration::from_millis(200);
/// After each turn the task rests this many times as long as it has worked, so that traffic comes first.
const REST: u32 = 2;
const LONGEST_REST: Duration = Duration::from_secs(10);
/// A node that finds another at the same messages leaves the work to it for so long.
const LEFT_TO_ANOTHER_NODE: Duration = Duration::from_secs(30);
/// A shared ledger is looked at this often, for what another node has left undone.
const FOR_DEAD_NODES: Duration = Duration::from_secs(300);
/// A file that cannot be read is tried so often.
const MOST_TRIES: u64 = 10;
const WHILE_JOINING: Duration = Duration::from_secs(1);

/// `has_joined` says whether the ledger that the configuration names is in use yet.
pub fn start(
    scheduler: &Scheduler,
    store: &Arc<Store>,
    events: &Events,
    has_joined: impl Fn() -> bool + Send + 'static,
) {
    let mut indexer = Indexer { store: store.clone(), events: events.clone(), is_announced: false };
    let work = Work::blocking(Class::Upkeep, move |turn| {
        if has_joined() { indexer.run(turn).unwrap_or_else(Next::Retry) } else { Next::After(WHILE_JOINING) }
    });
    scheduler.add(INDEX_DOCUMENTS, work.logged_as("DBCO").at_stop(AtStop::Abandon));
}

struct Indexer {
    events: Events,
    store: Arc<Store>,
    /// The log has said that older messages are being indexed.
    is_announced: bool,
}

impl Indexer {
    fn run(&mut self, turn: &Turn) -> Result<Next> {
        // As a write, this comes after the commit that has woken the task.
        let waiting = self.store.ledger.write(|db| db.document_backlog().oldest(MESSAGES_IN_A_TURN)).wait()?;
        self.report(&waiting)?;
        if waiting.is_empty() {
            return Ok(if self.store.ledger.is_shared() { Next::After(FOR_DEAD_NODES) } else { Next::Done });
        }

        let began = Instant::now();
        let mut writer = Writer { store: &self.store, steps: Vec::new(), rows: 0, is_overtaken: false };
        let mut in_time = waiting.iter().take_while(|_| began.elapsed() < LONGEST_TURN);
        let indexed = in_time.try_for_each(|unindexed| self.index(unindexed, &mut writer, turn));
        writer.flush()?;
        self.events.announce_movement();
        indexed?;
        Ok(Next::After(if writer.is_overtaken {
            LEFT_TO_ANOTHER_NODE
        } else {
            LONGEST_REST.min(began.elapsed() * REST)
        }))
    }

    fn report(&mut self, waiting: &[Unindexed]) -> Result<()> {
        if !self.is_announced && waiting.iter().any(|unindexed| !unindexed.has_rows) {
            let count = self.store.ledger.read(|db| db.document_backlog().count())?;
            log::ok!(
                "DBCO",
                log::AGENT,
                "the documents of {count} earlier message(s) are being indexed from the archive"
            );
            self.is_announced = true;
        } else if self.is_announced && waiting.is_empty() {
            log::ok!("DBCO", log::AGENT, "the documents of all earlier messages are indexed");
            self.is_announced = false;
        }
        Ok(())
    }

    fn index(&self, unindexed: &Unindexed, writer: &mut Writer, turn: &Turn) -> Result<()> {
        if turn.should_end() || writer.is_overtaken {
            return Ok(());
        }
        let id = unindexed.message;
        let Some((message, Listed { mut contents, mut bookings })) = self.read(id, turn)? else {
            return writer.push(Step::Done { message: id });
        };
        let owner = Owner::of(&message);

        if !unindexed.has_rows {
            while let Some(rows) = next_batch(&mut contents)? {
                writer.push(Step::Rows { owner: owner.clone(), rows })?;
                if turn.should_end() || writer.is_overtaken {
                    return Ok(());
                }
            }
            writer.push(Step::EarlierStates { message: id })?;
        }
        while let Some(bookings) = next_batch(&mut bookings)? {
            writer.push(Step::Answers { owner: owner.clone(), bookings })?;
            if turn.should_end() || writer.is_overtaken {
                return Ok(());
            }
        }
        writer.push(Step::Done { message: id })
    }

    /// `None` if there is nothing to read, now or ever.
    fn read(&self, id: i64, turn: &Turn) -> Result<Option<(Message, Listed)>> {
        let store = &self.store;
        let (Some(message), Some(archived)) =
            store.ledger.read(|db| Ok((db.messages().get(id)?, db.archive().get(id)?)))?
        else {
            return Ok(None);
        };

        let listed =
            store.open_body(&archived).and_then(|mut body| store.list_sealed(&message, archived.sealed(&mut *body)));
        match listed {
            Ok((listing, _)) => Ok(Some((message, listing.read()))),
            Err(fault) if may_pass(&fault, turn) => Err(fault.during(format!("indexing message {id}"))),
            Err(fault) => {
                log::warning!("DBCO", log::AGENT, "the documents of message {id} cannot be indexed: {fault}");
                Ok(None)
            }
        }
    }
}

/// A copy that is missing or damaged stays so, and must not hold up the others.
fn may_pass(fault: &Fault, turn: &Turn) -> bool {
    match fault.cause {
        Cause::Damaged => false,
        Cause::FileOpen | Cause::FileRead => !fault.is_not_found() && turn.failures() < MOST_TRIES,
        _ => fault.is_local(),
    }
}

enum Step {
    Rows {
        owner: Owner,
        rows: Vec<Content>,
    },
    /// A send takes over the state of its acknowledgements, whose own copies may be gone.
    EarlierStates {
        message: i64,
    },
    Answers {
        owner: Owner,
        bookings: Vec<Booking>,
    },
    Done {
        message: i64,
    },
}

impl Step {
    fn message(&self) -> i64 {
        match self {
            Step::Rows { owner, .. } | Step::Answers { owner, .. } => owner.id,
            Step::EarlierStates { message } | Step::Done { message } => *message,
        }
    }

    fn rows(&self) -> usize {
        match self {
            Step::Rows { rows, .. } => rows.len(),
            Step::Answers { bookings, .. } => bookings.len(),
            Step::EarlierStates { .. } | Step::Done { .. } => 1,
        }
    }

    fn apply(self, db: &Db) -> Result<()> {
        match self {
            Step::Rows { owner, rows } => db.documents().add(&owner, &rows),
            Step::EarlierStates { message } => db.documents().take_over_states(message),
            Step::Answers { owner, bookings } => db.set_answers(&owner, None).book(&bookings).map(drop),
            Step::Done { message } => db.document_backlog().remove(message),
        }
    }
}

/// Gathers the steps of small messages into one commit.
struct Writer<'a> {
    store: &'a Store,
    steps: Vec<Step>,
    rows: usize,
    /// Another node has finished a message first.
    is_overtaken: bool,
}

impl Writer<'_> {
    fn push(&mut self, step: Step) -> Result<()> {
        self.rows += step.rows();
        self.steps.push(step);
        if self.rows >= BATCH { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.rows = 0;
        let is_whole = self.store.ledger.commit(TakeSteps(std::mem::take(&mut self.steps))).wait()?;
        self.is_overtaken |= !is_whole;
        Ok(())
    }
}

struct TakeSteps(Vec<Step>);

impl Operation for TakeSteps {
    /// Whether all were taken. They end at a message that has left the backlog.
    type Output = bool;

    fn apply(self, db: &Db) -> Result<bool> {
        let mut held = None;
        for step in self.0 {
            let message = step.message();
            if held.replace(message) != Some(message) && !db.document_backlog().hold(message)? {
                return Ok(false);
            }
            step.apply(db)?;
        }
        Ok(true)
    }
}
