//! Committing sealed messages to the queue, each once.

use super::{
    Outbound,
    profile::SendProfile,
    sealing::{Sealed, holds_document},
};
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        log::{self, lock},
        text,
    },
    language::script,
    model::{Message, Origin, SendOrder, State},
    store::{
        files::FileIdentity,
        ledger::{Admission, Claim, Db, PutBack},
    },
};
use std::sync::{Arc, PoisonError};

const MAX_PROMISED: usize = 1000;

/// One command of one work order, so that running the order again does not send again.
#[derive(Debug, Clone)]
pub struct Step {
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

    /// It may since have been resent, resubmitted, or delivered by a late receipt.
    fn is_unchanged(&self, tx: &Db) -> Result<bool> {
        Ok(tx.message(self.id)?.is_some_and(|present| Replaces::of(&present) == *self))
    }
}

impl Outbound {
    /// Commits sealed messages to the queue together, and returns those that are new.
    pub(super) fn queue(self: &Arc<Self>, mut batch: Vec<Sealed>) -> Result<Vec<Message>> {
        let store = &self.context.store;
        let files: Vec<_> = batch.iter_mut().map(|sealed| sealed.file.take()).collect();
        let lane = batch.first().map(|sealed| sealed.job.lane.clone());
        let _moving = store.moving.read().unwrap_or_else(PoisonError::into_inner);
        let messages = store
            .ledger
            .write(move |tx| {
                let claims = batch.iter().filter_map(|sealed| Some(sealed.claim.as_ref()?.claim.path.display().to_string()));
                tx.lock(
                    claims.chain(batch.iter().filter_map(|sealed| Some(sealed.step.as_ref()?.work_order.clone()))),
                )?;
                batch.into_iter().map(|sealed| insert(tx, sealed)).collect::<Result<Vec<_>>>()
            })
            .wait()?;
        if messages.iter().any(Option::is_none) {
            // A file that had gone missing may be back, and due to be marked or removed.
            self.context.scheduler.wake(&super::sources::RELEASE_FILES);
        }
        let mut queued = Vec::new();
        for (message, file) in messages.into_iter().zip(files).filter_map(|(message, file)| Some((message?, file))) {
            file.into_iter().for_each(|file| store.shelve(file));
            let name = message.filename.as_deref().unwrap_or_default();
            log::ok!(
                "OUTM",
                log::AGENT,
                "message {} queued: {name}, {}, {}, {}, {}",
                message.id,
                text::byte_size(message.size),
                message.names,
                message.layers,
                message.message_id
            );
            queued.push(message);
        }
        if queued.iter().any(|message| message.terms.ack_wait.is_some()) {
            self.context.office.notify_one();
        }
        lane.iter().for_each(|lane| self.wake(lane));
        Ok(queued)
    }

    /// `send -fN`.
    pub fn send_file(self: &Arc<Self>, order: &SendOrder, origin: Origin, step: Option<Step>) -> Result<Vec<Message>> {
        let earlier_run =
            || match (self.earlier_run(step.as_ref())?, order.overrides.over_defaults().source.files.first()) {
                (Some(earlier), Some(path))
                    if origin == Origin::Web && (earlier.names != order.names || !holds_document(path, &earlier)) =>
                {
                    refuse!(
                        ReusedId,
                        "that Idempotency-Key belongs to message {}, which is another document or pair",
                        earlier.id
                    )
                }
                (earlier, _) => Result::<_>::Ok(earlier),
            };
        if let Some(earlier) = earlier_run()? {
            return Ok(vec![earlier]);
        }
        let config = self.context.config.get();
        let source = order.overrides.over_defaults().source;
        let paths = source.files.iter().map(std::path::PathBuf::as_path);
        let open = |path| {
            let file = crate::base::files::open_regular(path)?;
            if origin == Origin::WorkOrder {
                config.guard_file(&file, path, false)?;
            }
            Ok((path, FileIdentity::of(&file.metadata().on(Cause::FileRead, path)?), file))
        };
        let (recipe, files) = (SendProfile::new(&config, order)?, paths.map(open).collect::<Result<Vec<_>>>()?);
        let mut sealed = match &files[..] {
            [(path, identity, file)] => self.seal_file(&recipe, path, file, identity)?,
            several => self.seal_attachments(&recipe, several)?,
        };
        if origin == Origin::Web {
            // An upload is gone once it is sealed.
            sealed.message.files.iter_mut().for_each(|file| file.path = "(upload)".to_owned());
        }
        let queued = self.queue(vec![Sealed { step: step.clone(), ..sealed }])?;
        self.promise(&queued);
        // A twin may have been queued while this one was sealed.
        if queued.is_empty() { Ok(earlier_run()?.into_iter().collect()) } else { Ok(queued) }
    }

    pub(super) fn promise(&self, messages: &[Message]) {
        let mut promised = lock(&self.promised);
        // Those that have long since gone make room.
        if promised.len() > MAX_PROMISED {
            promised.clear();
        }
        promised.extend(messages.iter().take(MAX_PROMISED).map(|message| message.id));
    }

    pub(super) fn earlier_run(&self, step: Option<&Step>) -> Result<Option<Message>> {
        let Some(step) = step else { return Ok(None) };
        self.context
            .store
            .ledger
            .read(|db| db.order_step(&step.work_order, &step.position)?.map_or(Ok(None), |id| db.message(id)))
    }
}

/// Makes an outbox file that of a message which is already on its way with the same document.
fn give_file_to(tx: &Db, mut queued: Message, claim: &Claim, sealed: &Message) -> Result<()> {
    queued.terms.from_outbox = true;
    queued.terms.suffix.clone_from(&sealed.terms.suffix);
    tx.update_sealing(&queued)?;
    tx.update_files(queued.id, &sealed.files)?;
    tx.claims().add(&queued, claim)?;
    log::ok!("OUTM", log::AGENT, "{} is already queued again, as message {}", claim.path.display(), queued.id);
    Ok(())
}

fn insert(tx: &Db, sealed: Sealed) -> Result<Option<Message>> {
    let Sealed { mut message, archived, job, claim, step, replaces, .. } = sealed;
    if let Some(Step { work_order, position }) = &step
        && tx.order_step(work_order, position)?.is_some()
    {
        return Ok(None);
    }
    if let Some(request) = &claim {
        match tx.claims().admit(request, &message)? {
            Admission::New => {}
            Admission::Outdated => return Ok(None),
            Admission::Renewed { message: id } => {
                let path = request.claim.path.display();
                log::ok!("OUTM", log::AGENT, "{path} is the file of message {id}, so it is not sent again");
                return Ok(None);
            }
        }
    }
    let claim = claim.map(|request| request.claim);
    let replaced = match (replaces, &claim) {
        (Some(old), _) if old.is_unchanged(tx)? => Some(old.id),
        (Some(_), _) => return Ok(None),
        (None, Some(claim)) => match tx.put_back(&message)? {
            Some(PutBack::Replacing(old)) => Some(old),
            Some(PutBack::AlreadyQueued(queued)) => return give_file_to(tx, *queued, claim, &message).map(|()| None),
            None => None,
        },
        (None, None) => None,
    };

    tx.insert_message(&mut message)?;
    if let Some(old) = replaced {
        tx.mark_replaced(old, &message)?;
    }
    tx.put_archive(message.id, &archived)?;
    tx.add_job(message.id, &job)?;
    for subject in message.edi.iter().flat_map(|edi| &edi.awaits) {
        tx.await_acknowledgement(message.id, subject, message.terms.ack_wait)?;
    }
    claim.iter().try_for_each(|claim| tx.claims().add(&message, claim))?;
    step.iter().try_for_each(|step| tx.add_order_step(&step.work_order, &step.position, message.id))?;
    Ok(Some(message))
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

        let checked = ledger.write(move |tx| {
            tx.insert_message(&mut old)?;
            let replaces = Replaces::of(&old);
            let while_failed = replaces.is_unchanged(tx)?;

            old.state = State::Delivered;
            tx.update_message(&mut old)?;
            Ok((while_failed, replaces.is_unchanged(tx)?))
        });
        assert_eq!(checked.wait().unwrap(), (true, false));
    }
}
