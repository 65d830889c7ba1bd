//! `--acknowledge`: pays what the ledger says that we owe, with a task for each partner.
//!
//! A reply is written from the archive's copy of the document, so nothing of it is kept in between, whatever its
//! size. A crash before its commit loses nothing: the debt is still there, and the same numbers come next.

mod writing;

use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result},
        log,
    },
    model::{PartnershipId, address::Scheme},
    outbound::ReplySender,
    places::events::{self, ACKNOWLEDGING, Events},
    protocol::edi::reply::{ControlNumbers, Stamp},
    registry::{Config, Registry},
    scheduler::{
        Class, Key, Next, Scheduler, Work,
        health::{Health, Impact, Part},
    },
    store::{
        Store,
        ledger::{Attempt, OwedReply, Settlement},
    },
};
use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use writing::Writer;

/// One commit answers this many messages, or fewer once they come to this size.
const BATCH: usize = 64;
const BATCH_BYTES: u64 = 2 << 20;
/// A node leaves a reply for this long to the node that has received the document.
const HEAD_START: SignedDuration = SignedDuration::from_secs(2);

/// Only one node at a time can number a partner's replies, so one that has lost leaves them to the other for this long.
const GIVE_WAY: Duration = Duration::from_secs(1);

/// How one batch has ended.
enum Round {
    NothingOwed,
    Settled,
    /// Another node has answered first, and the work is thrown away.
    Overtaken,
}

pub struct Acknowledger {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub clock: Clock,
    pub scheduler: Scheduler,
    pub health: Health,
    pub events: Events,
    pub sender: ReplySender,
}

impl Acknowledger {
    /// From now on, waking a partner's key runs its task.
    pub fn register(self: &Arc<Self>) {
        let scheduler = self.scheduler.clone();
        self.config.after_each_change(move || scheduler.hurry_all(ACKNOWLEDGING));

        let acknowledger = self.clone();
        self.scheduler.on_demand(ACKNOWLEDGING, move |key| {
            let acknowledger = acknowledger.clone();
            let names = names_in(key);
            let mut overtaken_at = None;
            Work::blocking(Class::Place, move |_| acknowledger.run(&names, &mut overtaken_at)).logged_as("OUTM")
        });
    }

    /// Takes up what was owed when the agent last ended, or what the ledger that it has joined holds.
    pub fn recover(&self) -> Result<()> {
        self.wake_for_those_before(Timestamp::MAX)
    }

    /// Takes up what other nodes have left.
    pub fn look_for_work(&self) -> Result<()> {
        self.wake_for_those_before(self.clock.now().checked_sub(HEAD_START).unwrap_or_default())
    }

    fn wake_for_those_before(&self, moment: Timestamp) -> Result<()> {
        let config = self.config.get();
        for names in self.store.ledger.read(|db| db.replies().waiting(moment))? {
            let is_for_others = self.store.ledger.is_shared() && config.pairs_of(&names).is_empty();
            if !is_for_others {
                self.scheduler.wake(&events::acknowledging(&names));
            }
        }
        Ok(())
    }

    fn run(&self, names: &PartnershipId, overtaken_at: &mut Option<Instant>) -> Next {
        if let Some(rest) = overtaken_at.and_then(|moment| GIVE_WAY.checked_sub(moment.elapsed())) {
            return Next::After(rest);
        }

        let round = self.answer_some(names);
        self.report(names, round.as_ref().err());
        match round {
            Ok(Round::NothingOwed) => Next::Done,
            Ok(Round::Settled) => Next::Again,
            Ok(Round::Overtaken) => {
                *overtaken_at = Some(Instant::now());
                Next::After(GIVE_WAY)
            }
            Err(fault) => Next::Retry(fault),
        }
    }

    /// The ledger's troubles are reported as its own.
    fn report(&self, names: &PartnershipId, fault: Option<&Fault>) {
        let part = Part::acknowledgements_to(&names.from);
        match fault.filter(|fault| fault.cause != Cause::Database) {
            Some(fault) => {
                self.health.report(part, Impact::Partial, format!("they wait (--acknowledge): {}", fault.text))
            }
            None => self.health.clear(&part),
        };
    }

    fn answer_some(&self, names: &PartnershipId) -> Result<Round> {
        let ledger = &self.store.ledger;
        let (numbers, owed) =
            ledger.read(|db| Ok((db.replies().next_numbers(names)?, db.replies().owed(names, BATCH)?)))?;
        if owed.is_empty() {
            return Ok(Round::NothingOwed);
        }

        let config = self.config.get();
        let mut stamp = self.stamp(&config, names, numbers);
        let mut batch = self.sender.batch(&config, names.reversed());
        let mut answered = Vec::new();
        let mut bytes = 0;

        for OwedReply { message: id, terms } in owed {
            let writer = match Writer::open(&self.store, id) {
                Ok(writer) => writer,
                Err(fault) if is_lasting(&fault) => {
                    self.give_up(&config, names, id, &fault)?;
                    continue;
                }
                Err(fault) => return Err(fault),
            };
            bytes += writer.size();
            stamp = writer.write(&terms, stamp, &mut batch)?;
            answered.push(id);
            if bytes >= BATCH_BYTES {
                break;
            }
        }

        let settlement =
            Settlement { names: names.clone(), messages: answered, numbers_before: numbers, numbers_after: stamp.next };
        Ok(if batch.queue(settlement)? { Round::Settled } else { Round::Overtaken })
    }

    fn stamp(&self, config: &Config, names: &PartnershipId, next: ControlNumbers) -> Stamp {
        let pair = config.find_receiving_pair(names, Scheme::Http);
        let first = config.settings_for(pair.map(|pair| &**pair), None).edi.control_start;
        Stamp { now: TimeZone::system().to_datetime(self.clock.now()), next, first }
    }

    /// One message that cannot be read again must not keep the others from their replies.
    fn give_up(&self, config: &Config, names: &PartnershipId, id: i64, fault: &Fault) -> Result<()> {
        let line = format!("message {id}, {names}, gets no acknowledgement, since it cannot be read again: {fault}");
        log::error!("OUTM", log::AGENT, "{line}");

        let pair = config.find_receiving_pair(names, Scheme::Http);
        let subscriptions = self.events.of_pair(config, pair.map(|pair| &**pair));
        let cause = format!("{names}: acknowledgement not made");
        let note = Attempt::ending_now(self.clock.now(), "not-acknowledged", Some(fault.text.clone()));
        let written = self.store.ledger.write(move |db| {
            if db.replies().cancel(id)? {
                db.attempts().add(id, &note)?;
                subscriptions.alert(db, &cause, &line)?;
            }
            Ok(())
        });
        written.wait()
    }
}

/// The opposite of [`events::acknowledging`].
fn names_in(key: &Key) -> PartnershipId {
    let (from, to) = key.name().split_once('\t').unwrap_or_default();
    PartnershipId::new(from, to)
}

fn is_lasting(fault: &Fault) -> bool {
    !fault.is_local() || fault.is_not_found() || fault.cause == Cause::Damaged
}
