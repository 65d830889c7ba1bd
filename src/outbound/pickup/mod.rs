//! Sends that are not taken anywhere, since their partner fetches them from our SFTP server.
//!
//! They are read from the ledger and the archive, so any node serves them. A send ends only when its partner has been
//! given the file's last byte and then removes it, so neither a broken download nor a crash loses one. All of this blocks.

mod offering;

use super::{
    after_attempt::{Ended, FollowUp},
    outcome::{Conclusion, Occasion, Outcome, Trace},
    settle::settle,
};
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Result, refuse},
    },
    model::{Message, PartnershipId, State, address::Scheme},
    places::events::Events,
    registry::Registry,
    store::{
        Store,
        archive::{Archived, Body},
        encryption::StoredFile,
        ledger::{Attempt, Db, JobKind, Offer},
    },
};
use std::sync::Arc;

/// A client that fetches a file at each poll and never removes it must not fill the history.
const MOST_FETCHES_NOTED: u64 = 20;

#[derive(Clone)]
pub struct Pickup {
    pub(super) config: Arc<Registry>,
    pub(super) store: Arc<Store>,
    pub(super) clock: Clock,
    pub(super) events: Events,
    pub(super) follow_up: FollowUp,
}

/// The document of a send that is on offer.
pub enum OfferedFile {
    Small(Vec<u8>),
    Large(StoredFile),
}

impl OfferedFile {
    /// The range must lie within the file.
    pub fn read(&self, start: u64, len: usize) -> Result<Vec<u8>> {
        match self {
            OfferedFile::Small(bytes) => Ok(bytes[start as usize..][..len].to_vec()),
            OfferedFile::Large(file) => Ok(file.read_range(start, len)?),
        }
    }
}

impl Pickup {
    /// Oldest first, from behind the job `after`. While the pair is held, it has none.
    pub fn list(&self, names: &PartnershipId, after: i64, limit: u32) -> Result<Vec<Offer>> {
        if !self.is_open(names)? {
            return Ok(Vec::new());
        }
        if after == 0 {
            self.catch_up(names)?;
        }
        self.store.ledger.read(|db| db.offers().page(names, after, limit))
    }

    /// While the pair is held, only a file that has been fetched is found, so that it can be removed.
    pub fn find(&self, names: &PartnershipId, name: &str) -> Result<Option<Offer>> {
        let look = || self.store.ledger.read(|db| db.offers().named(names, name));
        if !self.is_open(names)? {
            return Ok(look()?.filter(|offer| offer.is_fetched));
        }

        if let Some(offer) = look()? {
            return Ok(Some(offer));
        }
        self.catch_up(names)?;
        look()
    }

    pub fn is_open(&self, names: &PartnershipId) -> Result<bool> {
        let is_held = || self.store.ledger.read(|db| Ok(db.pair_holds().of(names, self.clock.now())?.is_some()));
        Ok(self.config.get().is_fetched(names) && !is_held()?)
    }

    /// The archive's copy is checked first, so a damaged one is never served.
    pub fn open(&self, offer: &Offer) -> Result<OfferedFile> {
        let id = offer.message;
        let found = self.store.ledger.read(|db| Ok(db.messages().get(id)?.zip(db.archive().get(id)?)))?;
        let Some((message, archived)) = found else { refuse!(Damaged, "message {id} is missing from the archive") };

        if message.file_protocol().is_none() || archived.size != offer.size {
            return self.unsealed(&archived, offer);
        }
        match &archived.body {
            Body::Inline(bytes) => archived.check_inline(bytes).map(|()| OfferedFile::Small(bytes.clone())),
            Body::File(name) => self.store.open_body_file(name, &archived).map(OfferedFile::Large),
        }
    }

    /// For a send that was sealed for AS2, while its partner still had a URL.
    fn unsealed(&self, archived: &Archived, offer: &Offer) -> Result<OfferedFile> {
        let mut document = self.store.scratches()?.spool();
        self.store.extract(archived, &mut document)?;
        if document.size() != offer.size {
            refuse!(Damaged, "message {} no longer gives the document that was queued", offer.message);
        }
        document.into_nameless().map(OfferedFile::Large)
    }

    /// Comes before the last byte leaves, so the ledger knows of every file that the partner may have.
    pub fn note_fetched(&self, offer: &Offer, address: &str) -> Result<()> {
        let offer = offer.clone();
        let address = address.to_owned();
        let now = self.clock.now();

        let written = self.store.ledger.write(move |db| {
            let mut message = message_of(db, &offer)?;
            if !db.offers().note_fetched(&offer)? {
                return Err(withdrawn());
            }

            message.attempts += 1;
            message.in_doubt = true;
            message.address = Some(address.clone());
            db.messages().update(&mut message)?;
            if message.attempts > MOST_FETCHES_NOTED {
                return Ok(());
            }
            let detail = format!("as {}, from {address}", offer.name);
            db.attempts().add(message.id, &Attempt::ending_now(now, "fetched", Some(detail)))
        });
        written.wait()
    }

    /// Ends the send of a file that has been fetched.
    pub fn complete(&self, names: &PartnershipId, offer: &Offer, address: &str, session: u64) -> Result<()> {
        let now = self.clock.now();
        let mut trace = Trace::begin(Occasion::Job(JobKind::Send), 1, now);
        trace.session = session;
        trace.address = Some(address.to_owned());
        trace.notice.bytes_out = offer.size;
        let outcome = Arc::new(Outcome {
            judgement: Conclusion::End(State::Sent).without_fault(),
            trace,
            subscriptions: self.events.of_sends(names, Scheme::Http),
        });

        let offer = offer.clone();
        let written = self.store.ledger.write(move |db| {
            let message = message_of(db, &offer)?;
            if !db.offers().end(&offer)? {
                return Err(withdrawn());
            }
            end(db, message, outcome)
        });
        self.follow_up.run_blocking(&written.wait()?);
        Ok(())
    }
}

fn withdrawn() -> crate::base::fault::Fault {
    Cause::NotFound.because("the file has just been withdrawn")
}

fn message_of(db: &Db, offer: &Offer) -> Result<Message> {
    db.messages().get(offer.message)?.ok_or_else(withdrawn)
}

/// Records the end of a send whose job has been removed.
fn end(db: &Db, mut message: Message, outcome: Arc<Outcome>) -> Result<Ended> {
    let now = outcome.trace.notice.began;
    message.address = outcome.trace.address.clone().or(message.address);
    settle(db, &mut message, &outcome, now)?;
    db.messages().update(&mut message)?;

    let fault = outcome.judgement.fault.as_ref();
    let attempt = Attempt::ending_now(now, message.state.name(), fault.map(ToString::to_string));
    db.attempts().add(message.id, &Attempt { fault: fault.map(|fault| fault.fields()), ..attempt })?;
    Ok(Ended { message, outcome, counts: true })
}
