//! What the commit does with a received message, and how it tells a repeat.
//!
//! A ledger has one writer, or the Message-ID is locked. So of two copies that arrive together, the
//! second sees the first.

use super::{
    fresh::Candidate,
    screening::{Screened, Screening},
};
use crate::{
    base::fault::{Cause, Fault, Result},
    model::{Event, Location, Message, Redelivery, State},
    places::{
        delivery::{self, Place},
        events::{self, Subscriptions},
    },
    protocol::as2::mdn::Wire,
    store::{
        archive::{Archived, Body},
        ledger::{Attempt, Contents, Db, Delivery, HeldKind, Operation},
    },
};
use jiff::Timestamp;

/// What goes into the ledger for one message.
pub struct Entry {
    pub message: Message,
    pub contents: Contents,
    pub archived: Archived,
    /// It comes back in a [`super::Stored`], and in no other way.
    pub mdn: Option<Wire>,
    /// An older message under the same Message-ID does not make this one a repeat.
    pub repeats_since: Timestamp,
    pub on_reused_id: OnReusedId,
    /// `None` where an Admin does that.
    pub screening: Option<Screening>,
    pub sequel: Sequel,
}

/// What becomes of a message whose Message-ID is that of another document.
#[derive(Clone, Copy, PartialEq)]
pub enum OnReusedId {
    Refuse,
    /// A Transport has told the partner that it is stored, so it can only get a warning.
    Warn,
}

/// What else the commit does, unless the message is a repeat.
pub enum Sequel {
    /// The message waits here for an Admin, which does all the rest.
    HoldForAdmin,
    Announce(Box<Announcement>),
}

pub struct Announcement {
    subscriptions: Subscriptions,
    /// Who is told of the sends that this message acknowledges, if it is a 997 or the like.
    of_sends: Option<Subscriptions>,
    key_change: Option<Box<dyn KeyChange>>,
    postings: Vec<Posting>,
}

/// What a CEM message changes in the ledger. Like an [`Operation`], it owns plain data and touches no file.
pub trait KeyChange: Send {
    fn apply(&self, db: &Db) -> Result<()>;
}

/// A document for a queue, a mail address or a remote folder.
pub(super) struct Posting {
    pub place: Location,
    pub file_name: String,
    /// For a remote folder: that name, with the folders that lead to it.
    pub remote_name: Option<String>,
    pub content_type: Option<String>,
    pub size: u64,
    pub body: PostingBody,
}

pub(super) enum PostingBody {
    Inline(Vec<u8>),
    /// It is read from the archive when it is delivered, unless this copy is still there.
    InArchive(Option<Candidate>),
    /// It is too large, and is the one with this index among the message's files.
    Overflow {
        file: usize,
    },
}

/// What the commit has made of an entry.
pub(super) enum Committed {
    New {
        message: Message,
        mdn: Option<Wire>,
    },
    Repeat {
        first: Message,
        mdn: Option<Wire>,
    },
    Redelivered(Message),
    /// Nothing was stored, since another commit came first.
    Deferred(Fault),
    /// Nothing was stored. A small request's body comes back, for the error folder.
    ReusedId {
        fault: Fault,
        body: Vec<u8>,
    },
}

impl Entry {
    pub(super) fn post(&mut self, posting: Posting) {
        if let Sequel::Announce(announcement) = &mut self.sequel {
            announcement.post(posting);
        }
    }

    pub(super) fn apply(mut self, db: &Db) -> Result<Committed> {
        let Some(first) = db.messages().first_copy(&self.message, self.repeats_since)? else { return self.add(db) };
        if has_same_content(&first, &self.message) {
            db.documents().discard(&self.contents)?;
            return self.note_repeat(db, first);
        }

        match self.on_reused_id {
            OnReusedId::Warn => {
                let warning = format!("its Message-ID is also that of message {}, another document", first.id);
                self.message.warning = Some(warning);
                self.add(db)
            }
            OnReusedId::Refuse => {
                db.documents().discard(&self.contents)?;
                let fault = Cause::ReusedId.because(format!(
                    "this Message-ID was used at {:.0} for another document; send this one under a new Message-ID",
                    first.created
                ));
                let body = if let Body::Inline(bytes) = self.archived.body { bytes } else { Vec::new() };
                Ok(Committed::ReusedId { fault, body })
            }
        }
    }

    fn add(self, db: &Db) -> Result<Committed> {
        let Entry { mut message, mut contents, archived, mdn, screening, sequel, .. } = self;
        let screened = screening.map(|screening| screening.apply(db, &mut message)).transpose()?;
        let Screened::Stored { reply } = screened.unwrap_or(Screened::Stored { reply: None }) else {
            db.documents().discard(&contents)?;
            let fault = Cause::Busy.because("another message with its control number has just come; try again");
            return Ok(Committed::Deferred(fault));
        };
        if message.is_set_aside() {
            contents.ignore_answers();
        }

        db.documents().insert_with_message(&mut message, &contents)?;
        db.archive().put(message.id, &archived)?;
        if let Some(terms) = &reply {
            db.replies().owe(&message, terms)?;
        }

        match sequel {
            Sequel::HoldForAdmin => db.handovers().add(message.id, HeldKind::Document)?,
            Sequel::Announce(announcement) => {
                if contents.needs_indexer() {
                    announcement.subscriptions.wake_indexer();
                }
                announcement.apply(db, &message)?;
            }
        }

        if let Some(mdn) = &mdn {
            db.mdns().put(message.id, mdn)?;
        }
        Ok(Committed::New { message, mdn })
    }

    fn note_repeat(self, db: &Db, mut first: Message) -> Result<Committed> {
        let Entry { message: copy, mdn: fresh_mdn, .. } = self;

        // The first MDN serves unless this copy asks for another kind, or was packaged afresh.
        let is_identical = first.mic == copy.mic && first.message_id == copy.message_id;
        let mdn = match (db.mdns().get(first.id)?, fresh_mdn) {
            (Some(earlier), Some(fresh)) if is_identical && is_same_kind(&earlier, &fresh) => Some(earlier),
            (_, fresh) => fresh,
        };

        first.attempts += 1;
        db.messages().update(&mut first)?;
        let detail = copy.address.map(|address| format!("from {address}; not delivered again"));
        db.attempts().add(first.id, &Attempt::ending_now(copy.created, "repeated", detail))?;
        Ok(Committed::Repeat { first, mdn })
    }
}

/// The checksum is of the documents, so it still fits a copy that was packed afresh. The MIC is of the
/// payload as it came, so it still fits a multipart that was kept whole once and is split now.
fn has_same_content(first: &Message, copy: &Message) -> bool {
    first.checksum == copy.checksum || (first.mic.is_some() && first.mic == copy.mic)
}

/// Whether both MDNs are signed, or both unsigned.
fn is_same_kind(one: &Wire, other: &Wire) -> bool {
    let kind = |mdn: &Wire| mdn.headers.media_type().map(|media| media.essence);
    kind(one) == kind(other)
}

impl Announcement {
    pub fn new(
        subscriptions: Subscriptions,
        of_sends: Option<Subscriptions>,
        key_change: Option<Box<dyn KeyChange>>,
    ) -> Announcement {
        Announcement { subscriptions, of_sends, key_change, postings: Vec::new() }
    }

    pub(super) fn post(&mut self, posting: Posting) {
        self.postings.push(posting);
    }

    pub(super) fn mark_as(&mut self, redelivery: Redelivery) {
        self.subscriptions.mark_as(redelivery);
    }

    /// What a message says of our sends did not count while it was set aside.
    pub(super) fn book_answers(&self, db: &Db, released: &Message) -> Result<()> {
        if released.edi.as_ref().is_none_or(|edi| edi.acknowledges.is_empty()) {
            return Ok(());
        }
        self.subscriptions.wake_indexer();
        db.document_backlog().add_answers(released.id)
    }

    pub(super) fn apply(self, db: &Db, message: &Message) -> Result<()> {
        if let Some(key_change) = &self.key_change {
            key_change.apply(db)?;
        }
        for (index, posting) in self.postings.into_iter().enumerate() {
            posting.apply(db, &self.subscriptions, message, index + 1)?;
        }
        if message.is_set_aside() {
            return self.subscriptions.message_ended(db, message);
        }
        if self.subscriptions.is_for_repeat() {
            return self.subscriptions.call_on_receive(db, message);
        }
        self.subscriptions.received(db, message)?;
        if let Some(of_sends) = self.of_sends {
            of_sends.or_alerts_of(&self.subscriptions).acknowledged(db, message)?;
        }
        Ok(())
    }
}

impl Posting {
    fn apply(self, db: &Db, subscriptions: &Subscriptions, message: &Message, number: usize) -> Result<()> {
        let Posting { place, file_name, remote_name, content_type, size, body } = self;
        let document = Message { filename: Some(file_name), content_type, size, ..message.clone() };
        let mut delivery = Delivery {
            place: Place::Location(place).stored(),
            uid: format!("{}.{number}", message.uid),
            message: message.id,
            facts: events::facts(Event::Document, &document),
            ..Delivery::default()
        };

        subscriptions.mark(&mut delivery);
        let index = (number - 1).to_string();
        if let Some(name) = remote_name {
            delivery.set_fact(delivery::REMOTE_NAME, name);
            delivery.set_fact(delivery::DOCUMENT_INDEX, &index);
        }

        let body = match body {
            PostingBody::Inline(bytes) => bytes,
            PostingBody::InArchive(fresh_copy) => {
                delivery.set_fact(delivery::ARCHIVED_DOCUMENT, index);
                if let Some(copy) = fresh_copy {
                    copy.keep_for(&delivery.uid);
                }
                Vec::new()
            }
            PostingBody::Overflow { file } => delivery::make_overflow_notice(&mut delivery, &message.files[file].path),
        };
        subscriptions.post(db, delivery, &body)
    }
}

/// Takes a stored message back, since something has emptied the stage. The partner's next copy counts as the first.
pub(super) struct RejectLost {
    pub message: Message,
    pub fault: Fault,
}

impl Operation for RejectLost {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        let mut message = Message { state: State::Rejected, ..self.message };
        message.set_error(Some(&self.fault));
        db.messages().update(&mut message)?;
        db.replies().cancel(message.id)?;

        // A hook would name a file that never arrives, and the next copy brings deliveries of its own.
        for delivery in db.deliveries().of_message(message.id)? {
            db.deliveries().remove(delivery.id)?;
        }

        // Its MDN says "processed", so not even `resend` may find it.
        db.mdns().remove(message.id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::PartnershipId,
        store::ledger::{Ledger, Past},
    };

    fn receive_with_hook(db: &Db, uid: &str) -> Result<Message> {
        let names = PartnershipId::new("RETAIL", "ACME");
        let mut message = Message::new(uid.to_owned(), names, format!("<{uid}>"), State::Received, Timestamp::now());
        db.messages().insert(&mut message)?;

        let place = "run:hook".to_owned();
        db.deliveries()
            .add(&Delivery { place, uid: uid.to_owned(), message: message.id, ..Delivery::default() }, b"")?;
        Ok(message)
    }

    #[test]
    fn no_hook_is_called_for_a_document_that_was_lost_from_its_stage() {
        let folder = tempfile::tempdir().unwrap();
        let ledger = Ledger::open(&folder.path().join("ledger.db"), Past::Unknown).unwrap();

        let waiting = ledger.write(|db| {
            let message = receive_with_hook(db, "lost")?;
            receive_with_hook(db, "published")?;

            RejectLost { message, fault: Cause::FileRename.because("its stage is gone") }.apply(db)?;
            db.deliveries().oldest(10)
        });
        let uids: Vec<_> = waiting.wait().unwrap().into_iter().map(|delivery| delivery.uid).collect();
        assert_eq!(uids, ["published"]);
    }
}
