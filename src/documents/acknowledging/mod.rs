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
use std::sync::Arc;
use writing::Writer;

/// One commit answers this many messages, or fewer once they come to this size.
const BATCH: usize = 64;
const BATCH_BYTES: u64 = 2 << 20;
/// A node leaves a reply for this long to the node that has received the document.
const HEAD_START: SignedDuration = SignedDuration::from_secs(2);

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
            Work::blocking(Class::Place, move |_| acknowledger.run(&names)).logged_as("OUTM")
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

    fn run(&self, names: &PartnershipId) -> Next {
        let part = Part::new("acknowledgements to", &names.from);
        match self.answer_some(names) {
            Ok(next) => {
                self.health.clear(&part);
                next
            }
            Err(fault) => {
                // The ledger's troubles are reported as its own.
                if !self.store.ledger.is_down() {
                    self.health.report(part, Impact::Partial, format!("they wait (--acknowledge): {}", fault.text));
                }
                Next::Retry(fault)
            }
        }
    }

    fn answer_some(&self, names: &PartnershipId) -> Result<Next> {
        let ledger = &self.store.ledger;
        let (numbers, owed) =
            ledger.read(|db| Ok((db.replies().next_numbers(names)?, db.replies().owed(names, BATCH)?)))?;
        if owed.is_empty() {
            return Ok(Next::Done);
        }

        let config = self.config.get();
        let mut stamp = self.stamp(&config, names, numbers);
        let mut batch = self.sender.batch(&config, names.reversed());
        let mut answered = Vec::new();
        let mut bytes = 0;

        for OwedReply { message: id, terms } in owed {
            let writer = match Writer::open(&self.store, &config, id) {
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
        batch.queue(settlement)?;
        Ok(Next::Again)
    }

    fn stamp(&self, config: &Config, names: &PartnershipId, next: ControlNumbers) -> Stamp {
        let pair = config.receiving_pair(names, Scheme::Http).ok();
        let first = config.settings_for(pair.map(|pair| &**pair), None).edi.control_start;
        Stamp { now: TimeZone::system().to_datetime(self.clock.now()), next, first }
    }

    /// One message that cannot be read again must not keep the others from their replies.
    fn give_up(&self, config: &Config, names: &PartnershipId, id: i64, fault: &Fault) -> Result<()> {
        let line = format!("message {id}, {names}, gets no acknowledgement, since it cannot be read again: {fault}");
        log::error!("OUTM", log::AGENT, "{line}");

        let pair = config.receiving_pair(names, Scheme::Http).ok();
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
