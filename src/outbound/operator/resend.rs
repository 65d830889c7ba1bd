//! Sending again. `resend` keeps the Message-ID, and `resubmit` makes a new message of the document.

use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log,
    },
    model::{Message, SealedWith, State},
    outbound::{
        checking,
        profile::{SendProfile, order_of},
        queueing::{OrderStep, Replaces, SendQueue},
        sealing::{Sealed, Sealer},
    },
    registry::{Config, Registry},
    scheduler::{Key, Scheduler},
    store::{
        Store,
        archive::{Archived, Body},
        ledger::{Attempt, Db, Early, Job, JobKind, Lane, NewJob, Phase},
        spool::TempFile,
    },
};
use std::{
    sync::{Arc, PoisonError},
    time::Duration,
};

/// What `resend` and `resubmit` do with a message whose document has gone again as another message.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum IfReplaced {
    Refuse,
    SendAnyway,
}

#[derive(Clone)]
pub struct Resender {
    pub(in crate::outbound) config: Arc<Registry>,
    pub(in crate::outbound) store: Arc<Store>,
    pub(in crate::outbound) scheduler: Scheduler,
    pub(in crate::outbound) sealer: Sealer,
    pub(in crate::outbound) queue: SendQueue,
}

/// A resend that lacks only its commit.
struct Prepared {
    requeue: Requeue,
    /// If it was sealed again, the archive's files after and before.
    new_file: Option<TempFile>,
    replaces_blob_of: Option<i64>,
}

impl Resender {
    /// Queues these messages again in one commit, in this order, and gives a result for each.
    pub fn resend(&self, messages: &[Message], if_replaced: IfReplaced, by: Option<&str>) -> Result<Vec<Result<()>>> {
        let config = self.config.get();
        let mut results = Vec::new();
        let mut prepared = Vec::new();
        for message in messages {
            results.push(self.prepare(&config, message, if_replaced).map(|ready| prepared.push(ready)));
        }

        let requeued = self.commit(prepared, by.map(str::to_owned))?;
        let committed = messages.iter().zip(&mut results).filter(|(_, result)| result.is_ok());
        for ((message, result), requeued) in committed.zip(requeued) {
            let id = message.id;
            if requeued.is_err() {
                *result = requeued;
                continue;
            }
            log::ok!("OUTM", log::AGENT, "message {id} is queued again under {}", message.message_id);
            self.queue.promise(std::slice::from_ref(message));
            self.scheduler.wake(&Key::Lane(Lane::new(JobKind::Send, &message.names)));
        }
        Ok(results)
    }

    fn prepare(&self, config: &Config, message: &Message, if_replaced: IfReplaced) -> Result<Prepared> {
        check_not_replaced(message, if_replaced)?;
        let order = order_of(config, message)?;
        let archived = self.archived(message)?;
        // A damaged copy would only fail again.
        self.store.check_body(&archived)?;

        let profile = SendProfile::new(config, &order)?;
        let job = profile.job(self.sealer.clock.now());
        let mut prepared = Prepared { requeue: Requeue::of(message, job), new_file: None, replaces_blob_of: None };

        // Sealing checks the envelopes afresh, by the settings of today.
        let was_stopped = checking::refuse_flawed(&profile.settings, message.terms.edi_flaws.as_deref()).is_err();
        if was_stopped || profile.differs_from(&message.terms) {
            let mut sealed = self.sealer.seal_again(&profile, message.clone(), &archived)?;
            prepared.new_file = sealed.file.take();
            prepared.requeue.resealed = Some(Box::new(sealed));
            prepared.replaces_blob_of = matches!(archived.body, Body::File(_)).then_some(message.id);
        }
        Ok(prepared)
    }

    /// Says of each whether it is queued. Whichever of its files the ledger then names goes into the archive.
    fn commit(&self, prepared: Vec<Prepared>, by: Option<String>) -> Result<Vec<Result<()>>> {
        let store = &self.store;
        // Conversion may have given a blob another name since it was read.
        let replaced: Vec<_> = prepared.iter().filter_map(|prepared| prepared.replaces_blob_of).collect();
        let _blobs = (!replaced.is_empty()).then(|| store.hold_blobs());
        let names =
            store.ledger.read(|db| replaced.iter().map(|id| db.archive().file_of(*id)).collect::<Result<Vec<_>>>())?;

        let _moving = store.moving.read().unwrap_or_else(PoisonError::into_inner);
        let old_files: Vec<_> = names.iter().flatten().map(|name| store.begin_blob_removal(name)).collect();

        let mut requeues = Vec::new();
        let mut new_files = Vec::new();
        for Prepared { requeue, new_file, .. } in prepared {
            requeues.push(requeue);
            new_files.push(new_file);
        }

        let written = store
            .ledger
            .write(move |db| requeues.into_iter().map(|requeue| requeue.apply(db, by.as_deref())).collect());
        let requeued: Result<Vec<Result<()>>> = written.wait();
        for (file, result) in new_files.into_iter().zip(requeued.iter().flatten()) {
            if let (Some(file), Ok(())) = (file, result) {
                store.move_to_archive(file);
            }
        }
        for removal in &old_files {
            store.finish_blob_removal(removal)?;
        }
        requeued
    }

    /// Gives the new message's id.
    pub fn resubmit(
        &self,
        message: &Message,
        step: Option<&OrderStep>,
        if_replaced: IfReplaced,
        by: Option<&str>,
    ) -> Result<i64> {
        let id = message.id;
        let step = step.map(|step| OrderStep { position: format!("{}:{id}", step.position), ..step.clone() });
        if let Some(earlier) = self.queue.earlier_run(step.as_ref())? {
            return Ok(earlier.id);
        }

        check_not_replaced(message, if_replaced)?;
        if message.state.is_under_way() {
            let state = message.state.name();
            refuse!(BadParameter, "message {id} is still {state}; cancel it first, or the partner gets it twice");
        }

        let sealed = Sealed {
            step,
            replaces: Some(Replaces::of(message)),
            resubmitted_by: by.map(str::to_owned),
            ..self.seal_as_new(message)?
        };
        let queued = self.queue.add(vec![sealed])?;
        let Some(new) = queued.first() else {
            refuse!(
                BadParameter,
                "message {id} has just been sent again or answered, so it is not resubmitted; look at it again"
            );
        };
        self.queue.promise(&queued);
        Ok(new.id)
    }

    fn seal_as_new(&self, old: &Message) -> Result<Sealed> {
        let config = self.config.get();
        let order = order_of(&config, old)?;
        let profile = SendProfile::new(&config, &order)?;

        let mut new = self.sealer.new_message(&profile, old.filename.clone(), old.size)?;
        // A copy that was kept after the failure is removed once the new message has gone through.
        new.files.clone_from(&old.files);
        new.terms.clone_from(&old.terms);
        if old.in_doubt && !old.state.is_success() {
            new.warning = Some(format!("it replaces message {}, which the partner may have", old.id));
        }

        let mut sealed = self.sealer.seal_again(&profile, new, &self.archived(old)?)?;
        sealed.message.terms.from_outbox = false;
        Ok(sealed)
    }

    /// `resend` for a message that we received: queues our asynchronous MDN again.
    pub fn post_mdn_again(&self, message: &Message, by: Option<&str>) -> Result<()> {
        let id = message.id;
        let (Some(url), Some(mdn)) = self.store.ledger.read(|db| Ok((db.mdns().url(id)?, db.mdns().get(id)?)))? else {
            refuse!(
                BadParameter,
                "message {id} is one that we received, not a send, and it has no asynchronous receipt to post again"
            );
        };

        let now = self.sealer.clock.now();
        let lane = Lane::new(JobKind::Mdn, &message.names.reversed());
        let job = NewJob { lane: lane.clone(), due: now, parallel: None, mdn: Some((url, mdn)) };
        let note = Attempt::ending_now(now, "resend", Some("our asynchronous receipt".to_owned())).by(by);
        let queued = self.store.ledger.write(move |db| {
            // The message is locked before its jobs.
            db.messages().get(id)?;
            db.jobs().end_all_of(id)?;
            db.jobs().add(id, &job, now)?;
            db.attempts().add(id, &note)
        });
        queued.wait()?;
        self.scheduler.wake(&Key::Lane(lane));
        Ok(())
    }

    fn archived(&self, message: &Message) -> Result<Archived> {
        match self.store.ledger.read(|db| db.archive().get(message.id))? {
            Some(archived) => Ok(archived),
            None => refuse!(BadParameter, "message {} has left the archive (--keep); send its file again", message.id),
        }
    }
}

fn check_not_replaced(message: &Message, if_replaced: IfReplaced) -> Result<()> {
    match (message.replaced_by, if_replaced) {
        (Some(new), IfReplaced::Refuse) => refuse!(
            BadParameter,
            "message {} has been replaced by message {new}, so the partner would get the document twice; \
             look at message {new}, or add --force",
            message.id
        ),
        _ => Ok(()),
    }
}

/// Puts one message back into the queue.
struct Requeue {
    message: i64,
    /// These two are as they were when the resend was asked for.
    state: State,
    replaced_by: Option<i64>,
    job: NewJob,
    resealed: Option<Box<Sealed>>,
}

impl Requeue {
    fn of(message: &Message, job: NewJob) -> Requeue {
        Requeue { message: message.id, state: message.state, replaced_by: message.replaced_by, job, resealed: None }
    }

    /// Its lane goes on while a resend is prepared, so the message may no longer be what the operator meant.
    fn check_still_meant(&self, present: &Message) -> Result<()> {
        let id = self.message;
        let has_partner_got_it = present.state.is_success() || present.state == State::AwaitingMdn;

        if present.state == State::Sending {
            refuse!(BadParameter, "message {id} is being sent right now");
        }
        if has_partner_got_it && present.state != self.state {
            refuse!(BadParameter, "message {id} has just gone through, so it is not sent again");
        }
        if present.replaced_by != self.replaced_by {
            refuse!(BadParameter, "message {id} has just been replaced, so it is not sent again; look at it again");
        }
        Ok(())
    }

    /// The inner error is a refusal, which spares the other messages of the commit.
    fn apply(self, db: &Db, by: Option<&str>) -> Result<Result<()>> {
        let id = self.message;
        let Some(mut message) = db.messages().get(id)? else {
            return Ok(Err(Cause::NotFound.because(format!("message {id} has just left the archive (--keep)"))));
        };
        if let Err(refusal) = self.check_still_meant(&message) {
            return Ok(Err(refusal));
        }

        if let Some(sealed) = &self.resealed {
            message.mic.clone_from(&sealed.message.mic);
            message.layers.clone_from(&sealed.message.layers);
            message.terms = SealedWith {
                suffix: message.terms.suffix.take(),
                departure: std::mem::take(&mut message.terms.departure),
                from_outbox: message.terms.from_outbox,
                was_delivered: message.terms.was_delivered,
                placement: message.terms.placement.take(),
                ..sealed.message.terms.clone()
            };
            db.archive().put(id, &sealed.archived)?;
        }
        if let Some(placement) = message.terms.placement.as_mut().filter(|_| message.state.is_success()) {
            // The file is known to have arrived, and is wanted there once more.
            placement.awaits_rename = false;
        }
        message.terms.was_delivered |= message.state == State::Delivered;
        db.messages().update_sealing(&message)?;
        db.replacements().make_last_of_chain(&message)?;
        self.renew_job(db)?;

        message.in_doubt |= message.state.is_success();
        message.state = State::Queued;
        db.messages().update(&mut message)?;
        db.claims().set_phase(id, Phase::Sending)?;

        let detail = self.resealed.map(|_| "sealed again, since keys or options have changed".to_owned());
        db.attempts().add(id, &Attempt::ending_now(self.job.due, "resend", detail).by(by))?;
        Ok(Ok(()))
    }

    /// A message that is still queued keeps its place in the order.
    fn renew_job(&self, db: &Db) -> Result<()> {
        let jobs = db.jobs();
        let now = self.job.due;
        match jobs.of_message(self.message)?.into_iter().find(|job| job.lane.kind == JobKind::Send) {
            Some(waiting) => {
                let waited = Duration::ZERO;
                jobs.update(Job { due: now, attempts: 0, waited, tried_for: waited, early: Early::No, ..waiting })?;
                Ok(())
            }
            None => {
                jobs.end_all_of(self.message)?;
                jobs.add(self.message, &self.job, now)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::PartnershipId,
        store::ledger::{Ledger, Past},
    };
    use jiff::Timestamp;

    /// The state after a resend that was asked for in the state `asked`, and is committed in the state `present`.
    fn state_after_resend(asked: State, present: State) -> State {
        let folder = tempfile::tempdir().unwrap();
        let ledger = Ledger::open(&folder.path().join("ledger.db"), Past::Unknown).unwrap();
        let names = PartnershipId::new("ACME", "RETAIL");
        let job = NewJob { lane: Lane::new(JobKind::Send, &names), due: Timestamp::now(), parallel: None, mdn: None };
        let mut message = Message::new("a".to_owned(), names, "<a>".to_owned(), asked, Timestamp::now());

        let written = ledger.write(move |db| {
            db.messages().insert(&mut message)?;
            let requeue = Requeue::of(&message, job);

            message.state = present;
            db.messages().update(&mut message)?;
            let is_queued = requeue.apply(db, None)?.is_ok();
            assert_eq!(db.jobs().of_message(message.id)?.len(), usize::from(is_queued));
            db.messages().get(message.id)
        });
        written.wait().unwrap().unwrap().state
    }

    #[test]
    fn a_send_that_goes_through_while_its_resend_is_prepared_does_not_go_again() {
        assert_eq!(state_after_resend(State::Queued, State::Delivered), State::Delivered);
        assert_eq!(state_after_resend(State::Queued, State::AwaitingMdn), State::AwaitingMdn);
        assert_eq!(state_after_resend(State::Unconfirmed, State::Delivered), State::Delivered);

        assert_eq!(state_after_resend(State::Queued, State::Failed), State::Queued);
        assert_eq!(state_after_resend(State::Delivered, State::Delivered), State::Queued);
    }
}
