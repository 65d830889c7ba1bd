//! The state that an outcome leads a message to, and all that is committed with it.

use super::outcome::{Conclusion, Outcome};
use crate::{
    base::{clock::later, fault::Result},
    model::{Message, State},
    store::ledger::{Db, JobKind, Lane, NewJob, Phase},
};
use jiff::Timestamp;

/// What a message is once the partner's MDN has refused its latest attempt.
pub(super) fn state_after_refusal(message: &Message) -> State {
    if message.earlier_in_doubt { State::Unconfirmed } else { State::Failed }
}

/// Whether an outcome has the last word on its message.
#[derive(PartialEq, Eq)]
pub(super) enum Weight {
    Decides,
    /// A resend has failed, which takes nothing from the MDN for the first copy.
    OutrankedByDelivery,
}

/// Gives the message its state, error and warning.
pub(super) fn conclude(message: &mut Message, outcome: &Outcome) -> Weight {
    let judgement = &outcome.judgement;
    message.state = match judgement.conclusion {
        Conclusion::Retry(_) | Conclusion::Defer | Conclusion::Resend => State::Queued,
        Conclusion::AwaitMdn(_) => State::AwaitingMdn,
        Conclusion::End(state) => state,
        Conclusion::Refused => {
            message.in_doubt = message.earlier_in_doubt;
            state_after_refusal(message)
        }
        Conclusion::GiveUp if message.in_doubt => State::Unconfirmed,
        Conclusion::GiveUp => State::Failed,
    };

    if message.terms.was_delivered && matches!(message.state, State::Failed | State::Unconfirmed) {
        message.state = State::Delivered;
        message.set_error(None);
        message.warning =
            judgement.fault.as_ref().map(|fault| format!("it was delivered, but its resend failed: {fault}"));
        return Weight::OutrankedByDelivery;
    }

    let has_certainly_failed = match judgement.conclusion {
        Conclusion::Refused => true,
        Conclusion::GiveUp => !outcome.trace.may_have_arrived,
        _ => false,
    };
    let mut fault = judgement.fault.clone();
    if has_certainly_failed && message.earlier_in_doubt {
        let doubt = "but an earlier attempt may have arrived, so ask the partner before you resubmit";
        fault = fault.map(|fault| fault.and(doubt));
    }
    message.set_error(fault.as_ref());

    if judgement.warning.is_some() || message.state.is_success() {
        message.warning.clone_from(&judgement.warning);
    }
    Weight::Decides
}

/// Concludes an outbound message, and writes what follows from that. The caller saves the message itself.
pub(super) fn settle(db: &Db, message: &mut Message, outcome: &Outcome, now: Timestamp) -> Result<()> {
    let weight = conclude(message, outcome);

    let id = message.id;
    let add_job = |lane, due| db.jobs().add(id, &NewJob { lane, due, parallel: None, mdn: None }, now);
    match outcome.judgement.conclusion {
        Conclusion::AwaitMdn(wait) => add_job(Lane::new(JobKind::Wait, &message.names), later(now, wait))?,
        Conclusion::Resend => {
            add_job(Lane::new(JobKind::Send, &message.names), now)?;
            message.terms.resends += 1;
            db.messages().update_sealing(message)?;
        }
        _ => {}
    }

    let has_ended = !message.state.is_under_way();
    if has_ended && message.terms.from_outbox {
        db.claims().set_phase(id, Phase::Ended)?;
    }
    if weight == Weight::OutrankedByDelivery {
        return Ok(());
    }

    if message.state == State::Delivered {
        db.replacements().make_last_of_chain(message)?;
    }
    if let Some(mdn) = &outcome.trace.mdn {
        db.mdns().put(id, mdn)?;
    }
    if has_ended {
        outcome.subscriptions.message_ended(db, message)?;
    }
    Ok(())
}
