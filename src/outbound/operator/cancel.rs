//! `cancel`.

use crate::{
    base::{
        fault::{Cause, Result},
        log,
    },
    model::{PartnershipId, State},
    outbound::{attempt::OnWire, endings::Endings, sources::RELEASE_FILES},
    scheduler::{Key, Scheduler},
    store::{
        Store,
        ledger::{Attempt, Db, JobKind, Lane, Phase},
    },
};
use std::sync::Arc;

const PAGE: u32 = 500;

#[derive(Clone)]
pub struct Canceller {
    pub(in crate::outbound) store: Arc<Store>,
    pub(in crate::outbound) scheduler: Scheduler,
    pub(in crate::outbound) on_wire: OnWire,
    pub(in crate::outbound) endings: Endings,
}

impl Canceller {
    /// Cancels these messages in one commit, and gives a result for each.
    pub fn cancel(&self, ids: &[i64], by: Option<&str>) -> Result<Vec<Result<()>>> {
        let stored = ids.to_vec();
        let by = by.map(str::to_owned);
        let written =
            self.store.ledger.write(move |db| stored.iter().map(|id| cancel(db, *id, by.as_deref())).collect());
        let cancelled: Vec<Result<PartnershipId>> = written.wait()?;

        let mut results = Vec::new();
        for (&id, result) in ids.iter().zip(cancelled) {
            results.push(result.map(|names| {
                self.on_wire.cut(id);
                log::ok!("OUTM", log::AGENT, "message {id} is cancelled");
                // Under --parallel=1, others may have been waiting behind it.
                self.scheduler.hurry(&Key::Lane(Lane::new(JobKind::Send, &names)));
            }));
        }
        self.scheduler.wake(&RELEASE_FILES);
        self.endings.announce();
        Ok(results)
    }

    /// Cancels all that a pair has queued or awaits an MDN for, and says how many messages that was.
    pub fn cancel_all_of(&self, names: &PartnershipId) -> Result<usize> {
        let mut count = 0;
        for kind in [JobKind::Send, JobKind::Wait] {
            loop {
                let ids = self.store.ledger.read(|db| db.jobs().messages_in(&Lane::new(kind, names), PAGE))?;
                let cancelled = self.cancel(&ids, None)?.iter().flatten().count();
                if cancelled == 0 {
                    break;
                }
                count += cancelled;
            }
        }
        Ok(count)
    }

    /// Cancels the asynchronous MDNs that wait to be posted under these names, and says how many they were.
    pub fn cancel_mdns_of(&self, names: &PartnershipId) -> Result<usize> {
        let mut count = 0;
        loop {
            let lane = Lane::new(JobKind::Mdn, names);
            match self.store.ledger.write(move |db| cancel_mdns(db, &lane)).wait()? {
                0 => return Ok(count),
                cancelled => count += cancelled,
            }
        }
    }
}

/// One page of them. A received message has no other job.
fn cancel_mdns(db: &Db, lane: &Lane) -> Result<usize> {
    let ids = db.jobs().messages_in(lane, PAGE)?;
    for &id in &ids {
        let is_kept = db.messages().get(id)?.is_some();
        db.jobs().end_all_of(id)?;
        if is_kept {
            let detail = Some("the partner was removed".to_owned());
            db.attempts().add(id, &Attempt::ending_now(jiff::Timestamp::now(), "receipt-not-sent", detail))?;
        }
    }
    Ok(ids.len())
}

/// Gives the message's names. The inner error is a refusal, which spares the other messages of the commit.
fn cancel(db: &Db, id: i64, by: Option<&str>) -> Result<Result<PartnershipId>> {
    let mut message = match db.messages().get(id)? {
        Some(message) if message.state.is_under_way() => message,
        other => {
            let state = other.map_or("gone", |message| message.state.name());
            return Ok(Err(Cause::BadParameter.because(format!("message {id} has already ended: it is {state}"))));
        }
    };

    message.in_doubt |= message.state != State::Queued;
    message.warning = message.in_doubt.then(|| "it was on its way, so the partner may have it".to_owned());
    message.state = State::Cancelled;
    message.set_error(None);
    db.messages().update(&mut message)?;

    db.jobs().end_all_of(id)?;
    db.claims().set_phase(id, Phase::Ended)?;
    db.attempts().add(id, &Attempt::ending_now(message.updated, "cancelled", message.warning.clone()).by(by))?;
    Ok(Ok(message.names))
}
