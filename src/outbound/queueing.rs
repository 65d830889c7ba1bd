//! Committing sealed messages to the queue, each once.

use super::{checking, sealing::Sealed, sources::RELEASE_FILES};
use crate::{
    base::{
        clock::Clock,
        fault::Result,
        log::{self, lock},
        text,
    },
    model::{Message, State},
    places::events::Events,
    scheduler::{Key, Scheduler},
    store::{
        Store,
        ledger::{Admission, Claim, Db, Operation, PutBack, Settlement},
    },
};
use jiff::Timestamp;
use std::{
    collections::HashSet,
    sync::{Arc, Mutex, PoisonError},
};

const MAX_PROMISED: usize = 1000;

/// One command of one work order, so that running the order again does not send again.
#[derive(Debug, Clone)]
pub struct OrderStep {
    pub work_order: String,
    pub position: String,
}

/// The earlier message whose document a new one carries, as it was when the new one was asked for.
#[derive(PartialEq)]
pub(super) struct Replaces {
    id: i64,
    state: State,
    replaced_by: Option<i64>,
}

impl Replaces {
    pub fn of(old: &Message) -> Replaces {
        Replaces { id: old.id, state: old.state, replaced_by: old.replaced_by }
    }

    /// It may since have been resent, resubmitted, or delivered by a late MDN.
    fn is_unchanged(&self, db: &Db) -> Result<bool> {
        Ok(db.messages().get(self.id)?.is_some_and(|present| Replaces::of(&present) == *self))
    }
}

/// The ids of the latest single sends. They get a first attempt even while the agent stops.
#[derive(Clone, Default)]
pub(super) struct Promised(Arc<Mutex<HashSet<i64>>>);

impl Promised {
    pub fn all(&self) -> HashSet<i64> {
        lock(&self.0).clone()
    }
}

#[derive(Clone)]
pub(super) struct SendQueue {
    pub store: Arc<Store>,
    pub clock: Clock,
    pub scheduler: Scheduler,
    pub events: Events,
    pub promised: Promised,
}

impl SendQueue {
    /// Commits the sealed messages of one pair together, and gives those that are new.
    pub fn add(&self, batch: Vec<Sealed>) -> Result<Vec<Message>> {
        self.add_settling(batch, None)
    }

    /// With a `settlement` they are replies, and none is new unless all are still owed.
    pub fn add_settling(&self, mut batch: Vec<Sealed>, settlement: Option<Settlement>) -> Result<Vec<Message>> {
        let Some(lane) = batch.first().map(|sealed| sealed.job.lane.clone()) else { return Ok(Vec::new()) };
        let files: Vec<_> = batch.iter_mut().map(|sealed| sealed.file.take()).collect();

        let needs_indexer = batch.iter().any(|sealed| sealed.contents.needs_indexer());

        let _moving = self.store.moving.read().unwrap_or_else(PoisonError::into_inner);
        let inserted = self.store.ledger.commit(Enqueue { batch, settlement, now: self.clock.now() }).wait()?;
        if inserted.iter().any(Option::is_none) {
            // An outbox file that had gone missing may be back, and due to be marked or removed.
            self.scheduler.wake(&RELEASE_FILES);
        }

        let mut queued = Vec::new();
        for (message, file) in inserted.into_iter().zip(files) {
            let Some(message) = message else { continue };
            if let Some(file) = file {
                self.store.move_to_archive(file);
            }
            log_queued(&message);
            queued.push(message);
        }

        if queued.iter().any(|message| message.terms.ack_wait.is_some()) {
            self.events.wake();
        }
        if needs_indexer {
            self.events.wake_indexer();
        }
        self.scheduler.wake(&Key::Lane(lane));
        Ok(queued)
    }

    /// See [`Promised`].
    pub fn promise(&self, messages: &[Message]) {
        let mut promised = lock(&self.promised.0);
        // Those that have long since gone make room.
        if promised.len() > MAX_PROMISED {
            promised.clear();
        }
        promised.extend(messages.iter().take(MAX_PROMISED).map(|message| message.id));
    }

    /// The message that this step has already queued, if it has.
    pub fn earlier_run(&self, step: Option<&OrderStep>) -> Result<Option<Message>> {
        let Some(step) = step else { return Ok(None) };
        self.store.ledger.read(|db| match db.order_steps().message_of(&step.work_order, &step.position)? {
            Some(id) => db.messages().get(id),
            None => Ok(None),
        })
    }
}

fn log_queued(message: &Message) {
    let Message { id, names, layers, message_id, .. } = message;
    let name = message.filename.as_deref().unwrap_or_default();
    let size = text::byte_size(message.size);
    log::ok!("OUTM", log::AGENT, "message {id} queued: {name}, {size}, {names}, {layers}, {message_id}");
    if let Some(flaws) = &message.terms.edi_flaws {
        log::warning!("OUTM", log::AGENT, "message {id}: {flaws}");
    }
}

struct Enqueue {
    batch: Vec<Sealed>,
    settlement: Option<Settlement>,
    now: Timestamp,
}

impl Operation for Enqueue {
    /// `None` for each whose document the ledger has already.
    type Output = Vec<Option<Message>>;

    fn apply(self, db: &Db) -> Result<Self::Output> {
        // Another node may be queueing the same file or the same work order just now.
        let requests = self.batch.iter().filter_map(|sealed| sealed.claim.as_ref());
        let steps = self.batch.iter().filter_map(|sealed| sealed.step.as_ref());
        let paths = requests.map(|request| request.claim.path.display().to_string());
        db.lock(paths.chain(steps.map(|step| step.work_order.clone())))?;

        let is_owed = self.settlement.as_ref().map_or(Ok(true), |settlement| db.replies().settle(settlement))?;
        let novelty = |sealed: &Sealed| if is_owed { novelty(db, sealed) } else { Ok(Novelty::Known) };

        let insert_if_new = |sealed: Sealed| match novelty(&sealed)? {
            Novelty::Known => db.documents().discard(&sealed.contents).map(|()| None),
            Novelty::New { replaces } => insert(db, sealed, replaces, self.now).map(Some),
        };
        self.batch.into_iter().map(insert_if_new).collect()
    }
}

enum Novelty {
    /// Another message has the document, or the one that it was to replace has changed.
    Known,
    New {
        replaces: Option<i64>,
    },
}

fn novelty(db: &Db, sealed: &Sealed) -> Result<Novelty> {
    if let Some(step) = &sealed.step
        && db.order_steps().message_of(&step.work_order, &step.position)?.is_some()
    {
        return Ok(Novelty::Known);
    }
    if let Some(old) = &sealed.replaces {
        return Ok(if old.is_unchanged(db)? { Novelty::New { replaces: Some(old.id) } } else { Novelty::Known });
    }
    let Some(request) = &sealed.claim else { return Ok(Novelty::New { replaces: None }) };

    match db.claims().admit(request, &sealed.message)? {
        Admission::New => {}
        Admission::Outdated => return Ok(Novelty::Known),
        Admission::Renewed { message: id } => {
            let path = request.claim.path.display();
            log::ok!("OUTM", log::AGENT, "{path} is the file of message {id}, so it is not sent again");
            return Ok(Novelty::Known);
        }
    }
    match db.replacements().put_back(&sealed.message)? {
        None => Ok(Novelty::New { replaces: None }),
        Some(PutBack::Replacing(old)) => Ok(Novelty::New { replaces: Some(old) }),
        Some(PutBack::AlreadyQueued(queued)) => {
            give_file_to(db, *queued, &request.claim, &sealed.message)?;
            Ok(Novelty::Known)
        }
    }
}

/// Makes an outbox file that of a message which is already on its way with the same document.
fn give_file_to(db: &Db, mut queued: Message, claim: &Claim, sealed: &Message) -> Result<()> {
    queued.terms.from_outbox = true;
    queued.terms.suffix.clone_from(&sealed.terms.suffix);
    queued.terms.departure.clone_from(&sealed.terms.departure);
    db.messages().update_sealing(&queued)?;
    db.messages().update_files(queued.id, &sealed.files)?;
    db.claims().add(&queued, claim)?;
    log::ok!("OUTM", log::AGENT, "{} is already queued again, as message {}", claim.path.display(), queued.id);
    Ok(())
}

fn insert(db: &Db, sealed: Sealed, replaces: Option<i64>, now: Timestamp) -> Result<Message> {
    let Sealed { mut message, mut contents, check, archived, job, claim, step, resubmitted_by, .. } = sealed;
    // A message that replaces another is meant to have its control numbers.
    if let Some(check) = check.filter(|_| replaces.is_none()) {
        message.terms.edi_flaws = checking::in_words(&check.run(db, &message)?.findings);
    }
    if replaces.is_some() {
        contents.ignore_answers();
    }

    db.documents().insert_with_message(&mut message, &contents)?;
    if let Some(answered) = contents.answers_to {
        db.replies().note(answered, &message)?;
    }
    if let Some(old) = replaces {
        db.replacements().mark(old, &message, resubmitted_by.as_deref())?;
    }
    db.archive().put(message.id, &archived)?;
    db.jobs().add(message.id, &job, now)?;

    for subject in message.edi.iter().flat_map(|edi| &edi.awaits) {
        db.acknowledgements().expect(message.id, subject, message.terms.ack_wait)?;
    }
    if let Some(request) = claim {
        db.claims().add(&message, &request.claim)?;
    }
    if let Some(step) = step {
        db.order_steps().add(&step.work_order, &step.position, message.id)?;
    }
    Ok(message)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::PartnershipId,
        store::ledger::{Ledger, Past},
    };

    #[test]
    fn a_failed_send_that_has_since_been_delivered_is_not_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let ledger = Ledger::open(&folder.path().join("ledger.db"), Past::Unknown).unwrap();
        let names = PartnershipId::new("ACME", "RETAIL");
        let mut old = Message::new("a".to_owned(), names, "<a>".to_owned(), State::Failed, jiff::Timestamp::now());

        let checked = ledger.write(move |db| {
            db.messages().insert(&mut old)?;
            let replaces = Replaces::of(&old);
            let while_failed = replaces.is_unchanged(db)?;

            old.state = State::Delivered;
            db.messages().update(&mut old)?;
            Ok((while_failed, replaces.is_unchanged(db)?))
        });
        assert_eq!(checked.wait().unwrap(), (true, false));
    }
}
