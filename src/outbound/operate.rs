//! What an operator can do to a send: `resend`, `resubmit`, `cancel`, `hold` and `release`.

use super::{Outbound, Step, attempt::order_of, profile::SendProfile, queueing::Replaces, sealing::Sealed};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log::{self, lock},
    },
    language::IfReplaced,
    model::{Hold, Message, PartnershipId, SealedWith, State},
    store::{
        archive::{Archived, Body},
        ledger::{Attempt, JobKind, Lane},
    },
};
use std::sync::{Arc, PoisonError};

/// Refuses a message whose document has gone again as another, since the partner would get it twice.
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

impl Outbound {
    fn archived(&self, message: &Message) -> Result<Archived> {
        let archived = self.context.store.ledger.read(|db| db.archived(message.id))?;
        archived.ok_or_else(|| {
            Cause::BadParameter
                .because(format!("message {} has left the archive (--keep); send its file again", message.id))
        })
    }

    pub fn resend(self: &Arc<Self>, message: &Message, if_replaced: IfReplaced) -> Result<()> {
        check_not_replaced(message, if_replaced)?;
        let (config, store) = (self.context.config.get(), &self.context.store);
        let (order, archived) = (order_of(&config, message)?, self.archived(message)?);
        // A damaged copy would only fail again.
        store.open_body(&archived)?;
        let recipe = SendProfile::new(&config, &order)?;
        let shape = |terms: &SealedWith| {
            (terms.signer.clone(), terms.recipient.clone(), terms.recipe.clone(), terms.mdn, terms.signed_mdn)
        };
        let mut fresh = (shape(&recipe.terms) != shape(&message.terms))
            .then(|| self.seal_again(&recipe, message.clone(), &archived))
            .transpose()?;
        let new_file = fresh.as_mut().and_then(|sealed| sealed.file.take());

        let _moving = store.moving.read().unwrap_or_else(PoisonError::into_inner);
        let old_file =
            if let (Some(_), Body::File(name)) = (&fresh, &archived.body) { Some(store.unshelve(name)) } else { None };
        let (id, job) = (message.id, recipe.job());
        let lane = job.lane.clone();
        let replaced_by = message.replaced_by;
        let requeued = store.ledger.write(move |tx| {
            let is_at_rest = |message: &Message| message.state != State::Sending && message.replaced_by == replaced_by;
            let Some(mut message) = tx.message(id)?.filter(is_at_rest) else {
                return Ok(false);
            };
            if let Some(Sealed { message: sealed, archived, .. }) = &fresh {
                message.mic.clone_from(&sealed.mic);
                message.layers.clone_from(&sealed.layers);
                message.terms = SealedWith {
                    suffix: message.terms.suffix.take(),
                    from_outbox: message.terms.from_outbox,
                    was_delivered: message.terms.was_delivered,
                    ..sealed.terms.clone()
                };
                tx.put_archive(id, archived)?;
            }
            message.terms.was_delivered |= message.state == State::Delivered;
            tx.update_sealing(&message)?;
            tx.make_last_of_chain(&message)?;
            match tx.jobs_of(id)?.into_iter().find(|job| job.lane.kind == JobKind::Send) {
                // It keeps its place in the order.
                Some(waiting) => drop(tx.jobs().update(crate::store::ledger::Job {
                    due: job.due,
                    attempts: 0,
                    waited: Default::default(),
                    ..waiting
                })?),
                None => tx.end_jobs_of(id).and_then(|()| tx.add_job(id, &job))?,
            }
            message.in_doubt |= message.state.is_success();
            message.state = State::Queued;
            tx.update_message(&mut message)?;
            tx.set_claim_ended(id, false)?;
            tx.add_attempt(
                id,
                &Attempt::ending_now(
                    job.due,
                    "resend",
                    fresh.map(|_| "sealed again, since keys or options have changed".to_owned()),
                ),
            )?;
            Ok(true)
        });
        let requeued = requeued.wait();
        old_file.iter().try_for_each(|path| store.settle_unshelved(path))?;
        if !requeued? {
            refuse!(BadParameter, "message {id} is being sent right now");
        }
        new_file.into_iter().for_each(|file| store.shelve(file));
        log::ok!("OUTM", log::AGENT, "message {id} is queued again under {}", message.message_id);
        self.promise(std::slice::from_ref(message));
        self.wake(&lane);
        Ok(())
    }

    /// Returns the new message's id.
    pub fn resubmit(
        self: &Arc<Self>,
        message: &Message,
        step: Option<&Step>,
        if_replaced: IfReplaced,
    ) -> Result<Vec<i64>> {
        let step = step.map(|step| Step { position: format!("{}:{}", step.position, message.id), ..step.clone() });
        if let Some(earlier) = self.earlier_run(step.as_ref())? {
            return Ok(vec![earlier.id]);
        }
        check_not_replaced(message, if_replaced)?;
        if message.state.is_under_way() {
            refuse!(
                BadParameter,
                "message {} is still {}; cancel it first, or the partner gets it twice",
                message.id,
                message.state.name()
            );
        }
        let config = self.context.config.get();
        let order = order_of(&config, message)?;
        let mut new = Outbound::new_message(&order, message.filename.clone(), message.size)?;
        // A copy that was kept after the failure is removed once the new message has gone through.
        new.files.clone_from(&message.files);
        new.terms.clone_from(&message.terms);
        if message.in_doubt && !message.state.is_success() {
            new.warning = Some(format!("it replaces message {}, which the partner may have", message.id));
        }
        let mut sealed = self.seal_again(&SendProfile::new(&config, &order)?, new, &self.archived(message)?)?;
        sealed.step = step;
        sealed.replaces = Some(Replaces::of(message));
        sealed.message.terms.from_outbox = false;

        let queued = self.queue(vec![sealed])?;
        if queued.is_empty() {
            refuse!(
                BadParameter,
                "message {} has just been sent again or answered, so it is not resubmitted; look at it again",
                message.id
            );
        }
        self.promise(&queued);
        Ok(queued.iter().map(|message| message.id).collect())
    }

    pub fn cancel(self: &Arc<Self>, id: i64) -> Result<()> {
        let cancelled = self.context.store.ledger.write(move |tx| {
            let Some(mut message) = tx.message(id)? else { return Ok(None) };
            let was = message.state;
            if was.is_under_way() {
                message.in_doubt |= was != State::Queued;
                message.warning = message.in_doubt.then(|| "it was on its way, so the partner may have it".to_owned());
                message.state = State::Cancelled;
                message.set_error(None);
                tx.update_message(&mut message)?;
                tx.end_jobs_of(id)?;
                tx.set_claim_ended(id, true)?;
                tx.add_attempt(id, &Attempt::ending_now(message.updated, "cancelled", message.warning.clone()))?;
            }
            Ok(Some((was, message.names)))
        });
        match cancelled.wait()? {
            Some((was, names)) if was.is_under_way() => self.wake(&Lane { kind: JobKind::Send, names }),
            other => refuse!(
                BadParameter,
                "message {id} has already ended: it is {}",
                other.map_or("gone", |(was, _)| was.name())
            ),
        }
        lock(&self.on_wire).get(&id).inspect(|transfer| transfer.cancel());
        log::ok!("OUTM", log::AGENT, "message {id} is cancelled");
        self.context.scheduler.wake(&super::sources::RELEASE_FILES);
        self.announce_ending();
        Ok(())
    }

    /// Gives the hold that it replaces.
    pub fn hold(self: &Arc<Self>, hold: Hold) -> Result<Option<Hold>> {
        let now = self.context.clock.now();
        let lane = Lane::new(JobKind::Send, &hold.names);
        let earlier = self.context.store.ledger.write(move |db| {
            let earlier = db.pair_holds().of(&hold.names, now)?;
            db.pair_holds().put(&hold).map(|()| earlier)
        });
        let earlier = earlier.wait()?;
        log::ok!("OUTM", log::AGENT, "sends of {} are held", lane.names);
        self.wake(&lane);
        Ok(earlier)
    }

    /// False if the pair was not held.
    pub fn release_hold(self: &Arc<Self>, names: &PartnershipId) -> Result<bool> {
        let lane = Lane::new(JobKind::Send, names);
        let names = names.clone();
        let was_held = self.context.store.ledger.write(move |db| {
            let was_held = db.is_held(&names)?;
            db.pair_holds().remove(&names).map(|()| was_held)
        });
        let was_held = was_held.wait()?;
        log::ok!("OUTM", log::AGENT, "sends of {} are released", lane.names);
        self.wake(&lane);
        Ok(was_held)
    }
}
