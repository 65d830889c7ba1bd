//! One place's parcels, oldest first. While the place is down they keep their order; one that it refuses steps aside.

use super::{
    Office,
    places::{self, Destination},
    show,
};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log,
        text::show_time,
    },
    net::Trouble,
    places::events::Subscriptions,
    store::ledger::{Attempt, Delivery},
};
use jiff::Timestamp;
use std::{
    sync::{Arc, PoisonError, Weak, mpsc::Receiver},
    time::{Duration, Instant},
};

/// A courier with nothing to do keeps its connection for this long.
const LINGER: Duration = Duration::from_secs(5);
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT_WHILE_DOWN: Duration = Duration::from_secs(15);
const LONGEST_WAIT_WHEN_REFUSED: Duration = Duration::from_secs(600);
/// A restart or a hiccup is no news.
const ALERT_AT_ATTEMPT: u64 = 8;
/// What a crash can repeat is bounded by this, or by one batch.
const BETWEEN_COMMITS: Duration = Duration::from_millis(50);

fn back_off(attempts: u64, longest: Duration) -> Duration {
    (FIRST_WAIT * (1 << attempts.min(12))).min(longest)
}

impl Office {
    pub(super) fn serve(&self, place: &str, rings: &Receiver<()>) {
        let (context, mut destination, mut last_work) = (&self.context, None, Instant::now());
        let mut opened_under = Weak::new();
        while !context.lifecycle.stopping.is_cancelled() && last_work.elapsed() < LINGER {
            // A server or a password may have changed.
            if !context.config.is_still(&opened_under) {
                (destination, opened_under) = (None, Arc::downgrade(&context.config.get()));
            }
            match self.take_batch(place, &mut destination) {
                Ok(None) if rings.recv_timeout(LINGER).is_err() => return,
                Ok(None) => continue,
                Ok(Some(wait)) => drop(context.pause(wait, &context.lifecycle.stopping)),
                Err(_) => drop(context.pause(super::BUSY, &context.lifecycle.stopping)),
            }
            last_work = Instant::now();
        }
    }

    /// How long to wait before the next. `None` if there was nothing to do; an error is the ledger's.
    fn take_batch(&self, place: &str, destination: &mut Option<Box<dyn Destination>>) -> Result<Option<Duration>> {
        let (context, ledger) = (&self.context, &self.context.store.ledger);
        let parcels = ledger.read(|db| db.due_parcels(place))?;
        if parcels.iter().any(names_a_file) {
            // Their commit may be so fresh that their files are not in place yet.
            drop(context.store.moving.write().unwrap_or_else(PoisonError::into_inner));
        }
        let (began, mut done, mut failed) = (Instant::now(), Vec::new(), None);
        for parcel in &parcels {
            let delivered = match ledger.read(|db| db.parcel_body(parcel.id)) {
                Ok(Some(body)) => self.deliver(parcel, body, destination),
                Err(fault) if fault.cause == Cause::Damaged => Err(Trouble::Refused(fault)),
                Ok(None) | Err(_) => continue,
            };
            match delivered {
                Ok(()) => done.push(parcel.clone()),
                Err(trouble) => failed = Some((parcel.clone(), trouble)),
            }
            if failed.is_some() || began.elapsed() > BETWEEN_COMMITS || context.lifecycle.stopping.is_cancelled() {
                break;
            }
        }
        if done.is_empty() && failed.is_none() {
            return Ok(None);
        }
        self.note_done(done)?;
        let Some((parcel, trouble)) = failed else { return Ok(Some(Duration::ZERO)) };
        *destination = None;
        self.note_failure(parcel, trouble).map(Some)
    }

    fn deliver(
        &self,
        parcel: &Delivery,
        body: Vec<u8>,
        destination: &mut Option<Box<dyn Destination>>,
    ) -> Result<(), Trouble> {
        if names_a_file(parcel) && self.inboxes.is_stuck() {
            return Err(Cause::FileRename.because("a document is not in its inbox yet").into());
        }
        let config = self.context.config.get();
        let open = destination.take().map_or_else(|| places::open(&self.context, &config, &parcel.place), Ok)?;
        destination.insert(open).deliver(&config, parcel, body)
    }

    fn note_done(&self, done: Vec<Delivery>) -> Result<()> {
        for parcel in &done {
            log::ok!("OUTM", log::AGENT, "{} has gone to {}", describe(parcel), show(&parcel.place));
        }
        let note = move |tx: &crate::store::ledger::Db| {
            for parcel in done {
                if parcel.message != 0 && tx.message(parcel.message)?.is_some() {
                    let detail = format!("{} to {}", parcel.fact("event"), show(&parcel.place));
                    tx.add_attempt(parcel.message, &Attempt::ending_now(Timestamp::now(), "passed-on", Some(detail)))?;
                }
                tx.drop_parcel(parcel.id)?;
            }
            Ok(())
        };
        self.context.store.ledger.write(note).wait()
    }

    /// Gives the time for which the whole place is to be left alone.
    fn note_failure(&self, parcel: Delivery, trouble: Trouble) -> Result<Duration> {
        let (own_wait, wait) = match trouble {
            Trouble::Down(_) => (Duration::ZERO, back_off(parcel.attempts, LONGEST_WAIT_WHILE_DOWN)),
            Trouble::Refused(_) => (back_off(parcel.attempts + 2, LONGEST_WAIT_WHEN_REFUSED), Duration::ZERO),
        };
        let (fault, place) = (Fault::from(trouble), show(&parcel.place));
        let line = format!("{} waits for {place}: {fault}", describe(&parcel));
        if parcel.error.as_ref() != Some(&fault.text) {
            log::warning!(
                "OUTM",
                log::AGENT,
                "{line}; it is tried until it goes, next in {}",
                show_time(own_wait.max(wait))
            );
        }
        let (followers, now) = (Subscriptions::of(&self.context, &self.context.config.get(), None), Timestamp::now());
        let note = move |tx: &crate::store::ledger::Db| {
            if parcel.attempts + 1 == ALERT_AT_ATTEMPT && parcel.fact("event") != "alert" {
                followers.alert(tx, &format!("deliveries to {place} wait"), &line)?;
            }
            tx.defer_parcel(parcel.id, now.checked_add(own_wait).unwrap_or(now), &fault.text)
        };
        self.context.store.ledger.write(note).wait().map(|()| wait)
    }
}

fn names_a_file(parcel: &Delivery) -> bool {
    matches!(parcel.fact("event"), "received" | "overflow")
}

fn describe(parcel: &Delivery) -> String {
    match (parcel.message, parcel.fact("event")) {
        (0, event) => format!("{event} {}", parcel.fact("filename")),
        (id, "document") => format!("the document of message {id}"),
        (id, event) => format!("the {event} event of message {id}"),
    }
}
