//! One place's deliveries, oldest first. While the place is down they keep their order. One that it refuses
//! steps aside, and so does one whose file is not in its inbox yet.

use super::{Deliveries, Place, summary};
use crate::{
    base::{
        clock::later,
        fault::{Cause, Fault, Result},
        log,
        text::show_time,
    },
    model::Event,
    net::Trouble,
    places::{
        destination::{Destination, Item},
        events::Subscriptions,
    },
    registry::Config,
    scheduler::{Backoff, Next, Turn},
    store::ledger::{Attempt, Db, Delivery, Operation},
};
use jiff::Timestamp;
use std::{
    io::Cursor,
    sync::Arc,
    time::{Duration, Instant},
};

/// A connection that has nothing to do is kept for this long.
pub(super) const LINGER: Duration = Duration::from_secs(5);
pub(super) const WHEN_REFUSED: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(600) };
const WHEN_UNPUBLISHED: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(15) };
pub(super) const WHILE_LEDGER_FAILS: Duration = Duration::from_secs(1);
/// A restart or a hiccup is no news.
const ALERT_AT_ATTEMPT: u64 = 8;
/// A run ends after this long, which bounds what a crash can repeat.
const LONGEST_RUN: Duration = Duration::from_millis(50);

pub(super) struct Worker {
    deliveries: Arc<Deliveries>,
    /// As it is stored.
    place: String,
    open: Option<Open>,
}

struct Open {
    destination: Box<dyn Destination>,
    config: Arc<Config>,
    last_used: Instant,
}

/// Why a delivery has not gone.
pub(super) enum Setback {
    /// All of the place's deliveries wait.
    PlaceIsDown(Fault),
    StepsAside(Fault, Backoff),
}

impl From<Trouble> for Setback {
    fn from(trouble: Trouble) -> Setback {
        match trouble {
            Trouble::Down(fault) => Setback::PlaceIsDown(fault),
            Trouble::Refused(fault) => Setback::StepsAside(fault, WHEN_REFUSED),
        }
    }
}

/// What has become of a delivery whose turn has come.
enum Tried {
    Delivered,
    /// It has been cancelled or taken over meanwhile.
    Gone,
    Failed(Setback),
}

impl Worker {
    pub fn new(deliveries: Arc<Deliveries>, place: &str) -> Worker {
        Worker { deliveries, place: place.to_owned(), open: None }
    }

    pub fn run(&mut self, turn: &Turn) -> Next {
        // The ledger reports its own trouble.
        self.deliver_due(turn).unwrap_or(Next::After(WHILE_LEDGER_FAILS))
    }

    fn deliver_due(&mut self, turn: &Turn) -> Result<Next> {
        // A time that lies beyond the longest wait was set while the clock was ahead.
        let now = turn.now();
        let waiting = now..=later(now, WHEN_REFUSED.longest);
        let due = self.deliveries.store.ledger.read(|db| db.deliveries().due(&self.place, &waiting))?;
        if due.is_empty() {
            return self.rest(turn);
        }

        let began = Instant::now();
        let mut delivered = Vec::new();
        let mut stopped = Ok(None);
        let mut grips = Vec::new();
        for delivery in due {
            if delivery.is(Event::Document) {
                let Some(grip) = self.deliveries.in_hand.take(delivery.id, LONGEST_RUN) else { break };
                grips.push(grip);
            }
            match self.try_delivery(&delivery) {
                Ok(Tried::Delivered) => delivered.push(delivery),
                Ok(Tried::Gone) => {}
                Ok(Tried::Failed(setback)) => stopped = Ok(Some((delivery, setback))),
                Err(fault) => stopped = Err(fault),
            }
            if !matches!(stopped, Ok(None)) || began.elapsed() > LONGEST_RUN || turn.should_end() {
                break;
            }
        }

        self.note_delivered(delivered)?;
        drop(grips);
        match stopped? {
            Some((delivery, setback)) => note_setback(&self.deliveries, delivery, setback, turn.now(), turn.failures()),
            None => Ok(Next::Again),
        }
    }

    /// Nothing is due, so this says when to look again.
    fn rest(&mut self, turn: &Turn) -> Result<Next> {
        self.open.take_if(|open| open.last_used.elapsed() >= LINGER);
        let until_closing = self.open.as_ref().map(|open| LINGER.saturating_sub(open.last_used.elapsed()));
        next_look(&self.deliveries, &self.place, turn, until_closing)
    }

    /// An error is the ledger's.
    fn try_delivery(&mut self, delivery: &Delivery) -> Result<Tried> {
        if !self.is_file_in_place(delivery)? {
            let fault = Cause::FileRename.because("its document is not in its inbox yet");
            return Ok(Tried::Failed(Setback::StepsAside(fault, WHEN_UNPUBLISHED)));
        }
        let body = match self.deliveries.store.ledger.read(|db| db.deliveries().body(delivery.id)) {
            Ok(Some(body)) => body,
            Ok(None) => return Ok(Tried::Gone),
            Err(fault) if fault.cause == Cause::Damaged => return Ok(Tried::Failed(Trouble::Refused(fault).into())),
            Err(fault) => return Err(fault),
        };

        let size = body.len() as u64;
        let item = Item { id: &delivery.uid, facts: &delivery.facts, size, body: Box::new(Cursor::new(body)) };
        Ok(match self.put(item) {
            Ok(()) => Tried::Delivered,
            Err(trouble) => Tried::Failed(trouble.into()),
        })
    }

    /// A delivery that names a received file is committed with it, and so before its rename.
    fn is_file_in_place(&self, delivery: &Delivery) -> Result<bool> {
        if !delivery.is(Event::Received) && !delivery.is(Event::Overflow) {
            return Ok(true);
        }
        let message = self.deliveries.store.ledger.read(|db| db.messages().get(delivery.message))?;
        Ok(message.is_none_or(|message| self.deliveries.inboxes.is_published(&message)))
    }

    /// After a failure, and after a change of settings, the destination is opened afresh.
    fn put(&mut self, item: Item) -> Result<(), Trouble> {
        let config = self.deliveries.config.get();
        let mut destination = match self.open.take().filter(|open| Arc::ptr_eq(&open.config, &config)) {
            Some(open) => open.destination,
            None => self.deliveries.destinations.open(&config, &Place::parse(&self.place)?)?,
        };

        destination.put(item)?;
        self.open = Some(Open { destination, config, last_used: Instant::now() });
        Ok(())
    }

    fn note_delivered(&self, delivered: Vec<Delivery>) -> Result<()> {
        if delivered.is_empty() {
            return Ok(());
        }
        let place = Place::show(&self.place);
        for delivery in &delivered {
            log::ok!("OUTM", log::AGENT, "{} has gone to {place}", describe(delivery));
        }
        self.deliveries.store.ledger.commit(NoteDelivered(delivered)).wait()
    }
}

/// When a place for which nothing is due has work again, be it only closing its connection.
pub(super) fn next_look(
    deliveries: &Deliveries,
    place: &str,
    turn: &Turn,
    until_closing: Option<Duration>,
) -> Result<Next> {
    // The wake-up came from inside a transaction. Asking as a write waits for that to be committed.
    let place = place.to_owned();
    let first_due = deliveries.store.ledger.write(move |db| db.deliveries().first_due(&place)).wait()?;
    let until_due = first_due.map(|due| Duration::try_from(due.duration_since(turn.now())).unwrap_or_default());

    Ok(match until_due.into_iter().chain(until_closing).min() {
        None => Next::Done,
        Some(Duration::ZERO) => Next::Again,
        Some(wait) => Next::After(wait.min(WHEN_REFUSED.longest)),
    })
}

/// `failures` is how many runs in a row have found the place down before.
pub(super) fn note_setback(
    deliveries: &Deliveries,
    delivery: Delivery,
    setback: Setback,
    now: Timestamp,
    failures: u64,
) -> Result<Next> {
    let (fault, wait, due, next) = match setback {
        Setback::PlaceIsDown(fault) => (fault.clone(), Backoff::DEFAULT.wait(failures + 1), now, Next::Retry(fault)),
        Setback::StepsAside(fault, backoff) => {
            let wait = backoff.wait(delivery.attempts + 1);
            (fault, wait, now.checked_add(wait).unwrap_or(now), Next::Again)
        }
    };

    let line = format!("{} waits for {}: {fault}", describe(&delivery), Place::show(&delivery.place));
    if delivery.error.as_ref() != Some(&fault.text) {
        log::warning!("OUTM", log::AGENT, "{line}; it is tried until it goes, next in {}", show_time(wait));
    }

    let subscriptions = deliveries.events.of_agent();
    let defer = Defer { delivery, due, error: fault.text, line, subscriptions };
    deliveries.store.ledger.commit(defer).wait()?;
    Ok(next)
}

pub(super) fn describe(delivery: &Delivery) -> String {
    let event = delivery.fact("event");
    match delivery.message {
        0 => format!("{event} {}", delivery.fact("filename")),
        id if delivery.is(Event::Document) => format!("the document of message {id}"),
        id => format!("the {event} event of message {id}"),
    }
}

struct NoteDelivered(Vec<Delivery>);

impl Operation for NoteDelivered {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        for delivery in self.0 {
            if delivery.message != 0 && db.messages().get(delivery.message)?.is_some() {
                let attempt = Attempt::ending_now(Timestamp::now(), "passed-on", Some(summary(&delivery)));
                db.attempts().add(delivery.message, &attempt)?;
            }
            db.deliveries().remove(delivery.id)?;
        }
        Ok(())
    }
}

struct Defer {
    delivery: Delivery,
    due: Timestamp,
    error: String,
    /// For the alert, if this is the attempt that raises one.
    line: String,
    subscriptions: Subscriptions,
}

impl Operation for Defer {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        let Defer { delivery, due, error, line, subscriptions } = self;
        if delivery.attempts + 1 == ALERT_AT_ATTEMPT && !delivery.is(Event::Alert) {
            subscriptions.alert(db, &format!("deliveries to {} wait", Place::show(&delivery.place)), &line)?;
        }
        db.deliveries().defer(delivery.id, due, &error)
    }
}
