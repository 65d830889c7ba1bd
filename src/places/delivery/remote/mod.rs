//! The deliveries to one bucket or SFTP folder, several at once and so in no certain order.
//!
//! Each large document has a thread of its own, so that the small ones do not wait for it.

mod content;
mod delay;
mod records;
mod upload;

pub(super) use content::Content;
pub use records::{LARGE_RECORDS, LargeRecords};

use super::{
    Deliveries,
    in_hand::Grip,
    worker::{LINGER, Setback, WHEN_REFUSED, WHILE_LEDGER_FAILS, note_setback},
};
use crate::{
    base::{clock::later, fault::Result},
    model::{PartnershipId, RemoteAddress},
    net::Trouble,
    places::{
        folder::on_own_thread,
        remote::{Connections, in_parallel},
    },
    scheduler::{Backoff, Next, Turn},
    store::ledger::Delivery,
};
use delay::Delay;
use jiff::Timestamp;
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};
use upload::Upload;

/// The facts that only a document for a remote folder has: its name there, and its index among its message's files.
pub const REMOTE_NAME: &str = "remote_name";
pub const DOCUMENT_INDEX: &str = "document_index";
/// That index again, if the document is to be read from the archive.
pub const ARCHIVED_DOCUMENT: &str = "archived_document";

const MOST_AT_ONCE_TO_A_BUCKET: usize = 16;
/// Each has a connection, and no more than this many are kept for the next file.
const MOST_AT_ONCE_BY_SFTP: usize = 8;
const LARGE: u64 = 8 << 20;
const MOST_LARGE_AT_ONCE: usize = 2;
const AFTER_LARGE_FAILS: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(60) };
/// While only large documents are due. The end of one cuts this short.
const WHILE_BUSY: Duration = Duration::from_secs(1);

pub(super) fn index_of(delivery: &Delivery) -> Option<usize> {
    delivery.fact(DOCUMENT_INDEX).parse().ok()
}

fn names_of(delivery: &Delivery) -> Option<PartnershipId> {
    Some(PartnershipId::new(delivery.facts.get("as2_from")?, delivery.facts.get("as2_to")?))
}

fn is_large(delivery: &Delivery) -> bool {
    delivery.fact("size").parse().is_ok_and(|size: u64| size > LARGE)
}

/// A delivery that `cancel` cannot have meanwhile.
struct Gripped {
    delivery: Delivery,
    _grip: Grip,
}

pub(super) struct Uploader {
    deliveries: Arc<Deliveries>,
    /// As it is stored.
    place: String,
    connections: Arc<Connections>,
    /// Each large upload that is under way holds a clone.
    large_uploads: Arc<()>,
    last_used: Instant,
    delay: Delay,
    /// The ledger may have a failed delivery that `delay` has not seen. Asking after each run would slow a long queue.
    has_failed: Arc<AtomicBool>,
}

impl Uploader {
    pub fn new(deliveries: Arc<Deliveries>, place: &str, address: RemoteAddress) -> Uploader {
        let connections = Arc::new(Connections::new(deliveries.destinations.remote.clone(), address));
        Uploader {
            deliveries,
            place: place.to_owned(),
            connections,
            large_uploads: Arc::default(),
            last_used: Instant::now(),
            delay: Delay::new(place),
            // One may be left from before a restart.
            has_failed: Arc::new(AtomicBool::new(true)),
        }
    }

    pub fn run(&mut self, turn: &Turn) -> Next {
        // The ledger reports its own trouble.
        let next = self.deliver_due(turn).unwrap_or(Next::After(WHILE_LEDGER_FAILS));

        let may_be_delayed = self.has_failed.swap(false, Relaxed) || self.delay.is_shown();
        if may_be_delayed && self.delay.review(&self.deliveries).is_err() {
            self.has_failed.store(true, Relaxed);
        }
        next
    }

    fn deliver_due(&mut self, turn: &Turn) -> Result<Next> {
        let now = turn.now();
        let waiting = now..=later(now, WHEN_REFUSED.longest);
        let due = self.deliveries.store.ledger.read(|db| db.deliveries().due(&self.place, &waiting))?;
        if due.is_empty() {
            return self.rest(turn);
        }

        let mut small = Vec::new();
        for delivery in due {
            let Some(grip) = self.deliveries.in_hand.take(delivery.id, Duration::ZERO) else { continue };
            let gripped = Gripped { delivery, _grip: grip };
            if !is_large(&gripped.delivery) {
                small.push(gripped);
            } else if Arc::strong_count(&self.large_uploads) <= MOST_LARGE_AT_ONCE {
                self.start_large(gripped);
            }
        }

        let next = if small.is_empty() { Ok(Next::After(WHILE_BUSY)) } else { self.upload_small(small, turn) };
        self.last_used = Instant::now();
        next
    }

    fn upload_small(&self, due: Vec<Gripped>, turn: &Turn) -> Result<Next> {
        let most_at_once = match self.connections.address {
            RemoteAddress::S3(_) => MOST_AT_ONCE_TO_A_BUCKET,
            RemoteAddress::Sftp(_) => MOST_AT_ONCE_BY_SFTP,
        };
        let is_down = AtomicBool::new(false);
        let tried = in_parallel(due, most_at_once, |gripped| {
            if is_down.load(Relaxed) || turn.should_end() {
                return None;
            }
            let delivery = &gripped.delivery;
            let result = Upload { deliveries: &self.deliveries, connections: &self.connections, delivery }.run();
            is_down.fetch_or(matches!(result, Err(Trouble::Down(_))), Relaxed);
            Some((gripped.delivery, result))
        });

        let has_headway = tried.iter().flatten().any(|(_, result)| result.is_ok());
        let mut next = Next::Again;
        for (delivery, result) in tried.into_iter().flatten() {
            self.has_failed.fetch_or(result.is_err(), Relaxed);
            match result {
                // One that fails while others get through must not make them wait.
                Err(Trouble::Down(fault)) if has_headway => {
                    let setback = Setback::StepsAside(fault, Backoff::DEFAULT);
                    note_setback(&self.deliveries, delivery, setback, turn.now(), 0)?;
                }
                // The oldest speaks for all.
                Err(Trouble::Down(_)) if next != Next::Again => {}
                Err(trouble) => {
                    let noted = note_setback(&self.deliveries, delivery, trouble.into(), turn.now(), turn.failures())?;
                    if noted != Next::Again {
                        next = noted;
                    }
                }
                Ok(()) => {}
            }
        }
        Ok(next)
    }

    fn start_large(&self, gripped: Gripped) {
        let deliveries = self.deliveries.clone();
        let connections = self.connections.clone();
        let counted = self.large_uploads.clone();
        let has_failed = self.has_failed.clone();

        on_own_thread(move || {
            let delivery = &gripped.delivery;
            if let Err(trouble) = (Upload { deliveries: &deliveries, connections: &connections, delivery }).run() {
                let setback = match trouble {
                    Trouble::Down(fault) => Setback::StepsAside(fault, AFTER_LARGE_FAILS),
                    refused => refused.into(),
                };
                // If the ledger fails too, the place's task finds that out, and waits for it.
                let _ = note_setback(&deliveries, delivery.clone(), setback, Timestamp::now(), 0);
                has_failed.store(true, Relaxed);
            }

            let place = delivery.place.clone();
            drop(gripped);
            drop(counted);
            deliveries.events.wake_place(&place);
        });
    }

    /// Nothing is due, so this says when to look again.
    fn rest(&mut self, turn: &Turn) -> Result<Next> {
        if self.last_used.elapsed() >= LINGER {
            self.connections.close();
        }
        let until_closing = self.connections.is_open().then(|| LINGER.saturating_sub(self.last_used.elapsed()));
        super::worker::next_look(&self.deliveries, &self.place, turn, until_closing)
    }
}
