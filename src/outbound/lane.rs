//! The scheduler: a task for each lane that has work.
//!
//! One ledger write records the attempts that have ended and claims the next, so a send is on
//! record before it leaves. An outcome counts only if its job still exists: a receipt that overtook
//! the answer, or `cancel`, has the last word.

use super::{
    Outbound,
    after_attempt::Ended,
    attempt::{Claimed, Next, Outcome},
};
use crate::{
    base::{
        fault::{Fault, Result},
        log::{self, lock},
    },
    model::{Message, State},
    store::ledger::{Attempt, Db, Job, JobKind, Lane, NewJob},
};
use jiff::Timestamp;
use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};
use tokio::{sync::Notify, task::JoinSet, time::sleep};

const LEDGER_RETRY: Duration = Duration::from_secs(1);
/// The wall clock may be set while a lane sleeps.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
const LANE_RETRY: Duration = Duration::from_millis(20);
const OVERDUE_AT_ONCE: u64 = 256;
const MDN_NOT_SENT: &str = "our receipt did not reach the partner";

#[derive(Default)]
pub(super) struct Bell {
    notify: Arc<Notify>,
    /// Rung since the lane last looked at the ledger.
    rung: bool,
}

struct ClaimResult {
    ended: Vec<Ended>,
    claimed: Vec<Claimed>,
    next_due: Option<Timestamp>,
}

struct ClaimRequest {
    lane: Lane,
    running: usize,
    parallel: u64,
    /// This agent lacks the pair, but another node may have it, or an Admin may bring it.
    is_for_others: bool,
    /// During shutdown: the only messages that may still start.
    only: Option<HashSet<i64>>,
}

impl Outbound {
    /// Tells a lane that its jobs have changed, starting its task if need be.
    pub fn wake(self: &Arc<Self>, lane: &Lane) {
        let mut lanes = lock(&self.lanes);
        if let Some(bell) = lanes.get_mut(lane) {
            bell.rung = true;
            return bell.notify.notify_one();
        }
        let notify = lanes.entry(lane.clone()).or_default().notify.clone();
        self.tasks.spawn_on(self.clone().run_lane(lane.clone(), notify), &self.context.runtime);
    }

    pub(super) fn wake_if_running(&self, lane: &Lane) {
        if let Some(bell) = lock(&self.lanes).get_mut(lane) {
            bell.rung = true;
            bell.notify.notify_one();
        }
    }

    pub fn serves(&self, Lane { kind, names }: &Lane) -> bool {
        let config = self.context.config.get();
        !config.pairs_of(names).is_empty() || (*kind == JobKind::Mdn && !config.pairs_of(&names.reversed()).is_empty())
    }

    fn wish(&self, lane: &Lane, running: usize) -> ClaimRequest {
        let config = self.context.config.get();
        let pair = config.sending_pair(&lane.names, false).ok();
        let parallel = if lane.kind == JobKind::Wait {
            OVERDUE_AT_ONCE
        } else {
            config.settings_for(pair.map(|pair| &**pair), None).retry.parallel
        };
        lock(&self.lanes).entry(lane.clone()).or_default().rung = false;
        ClaimRequest {
            lane: lane.clone(),
            running,
            parallel,
            is_for_others: !self.serves(lane)
                && (self.context.store.ledger.is_shared()
                    || self.context.has_control.load(std::sync::atomic::Ordering::Relaxed)),
            only: self.context.lifecycle.stopping.is_cancelled().then(|| lock(&self.promised).clone()),
        }
    }

    async fn run_lane(self: Arc<Self>, lane: Lane, bell: Arc<Notify>) {
        let context = &self.context;
        context.lifecycle.started.cancelled().await;
        let (mut running, mut jobs, mut outcomes) = (JoinSet::new(), HashMap::new(), Vec::new());
        let mut is_paused = false;
        loop {
            let (wish, recorded) = (self.wish(&lane, running.len()), Arc::new(std::mem::take(&mut outcomes)));
            let (stopping, batch) = (wish.only.is_some(), recorded.clone());
            let turn = match context.store.ledger.write(move |tx| turn(tx, &batch, &wish)).done().await {
                Ok(turn) => turn,
                Err(fault) => {
                    if !std::mem::replace(&mut is_paused, true) {
                        log::error!("OUTM", log::AGENT, "{}: sending pauses: {fault}", lane.names);
                    }
                    outcomes = Arc::unwrap_or_clone(recorded);
                    sleep(LEDGER_RETRY).await;
                    continue;
                }
            };
            is_paused = false;
            for claimed in turn.claimed {
                let job = claimed.job.clone();
                jobs.insert(running.spawn(self.clone().attempt(claimed)).id(), job);
            }
            self.follow_up(turn.ended).await;
            if running.is_empty() && (stopping || turn.next_due.is_none()) {
                let mut lanes = lock(&self.lanes);
                if lanes.get(&lane).is_none_or(|bell| !bell.rung) {
                    lanes.remove(&lane);
                    return;
                }
                continue;
            }
            let wait = turn
                .next_due
                .filter(|_| !stopping)
                .map(|due| Duration::try_from(due.duration_since(Timestamp::now())).unwrap_or_default());
            let mut joined = tokio::select! {
                Some(joined) = running.join_next_with_id() => Some(joined),
                () = bell.notified() => None,
                () = sleep(wait.unwrap_or(LONGEST_SLEEP).min(LONGEST_SLEEP)) => None,
                () = context.lifecycle.stopping.cancelled(), if !stopping => None,
            };
            while let Some(result) = joined.take().or_else(|| running.try_join_next_with_id()) {
                let job = jobs.remove(&result.as_ref().map_or_else(tokio::task::JoinError::id, |(id, _)| *id));
                let broken = |error| job.map(|job| Outcome::broken(job, Fault::internal(error)));
                outcomes.extend(result.map_or_else(broken, |(_, outcome)| Some(outcome)));
            }
        }
    }
}

fn turn(tx: &Db, outcomes: &[Outcome], wish: &ClaimRequest) -> Result<ClaimResult> {
    let ended = outcomes.iter().filter_map(|outcome| record(tx, outcome).transpose()).collect::<Result<_>>()?;
    let mut turn = ClaimResult { ended, claimed: Vec::new(), next_due: None };
    if wish.is_for_others {
        return Ok(turn);
    }
    let Some(head) = tx.jobs().head(&wish.lane)? else { return Ok(turn) };
    let oldest = head.oldest;
    if wish.lane.kind == JobKind::Send && tx.is_held(&wish.lane.names)? {
        return Ok(turn);
    }
    let Some(elsewhere) = tx.jobs().enter(&wish.lane)?.then_some((head.running as usize).saturating_sub(wish.running))
    else {
        return Ok(ClaimResult { next_due: Some(later(LANE_RETRY)), ..turn });
    };
    let parallel = oldest.parallel.unwrap_or(wish.parallel) as usize;
    let free = parallel.saturating_sub(wish.running + elsewhere);
    // To keep order, nothing passes the oldest, even while that waits to be retried.
    let in_order = parallel == 1 && wish.lane.kind == JobKind::Send;
    let candidates =
        if in_order { Vec::from_iter((free > 0).then_some(oldest)) } else { tx.jobs().waiting(&wish.lane, free)? };
    let now = Timestamp::now();
    for job in candidates {
        if job.due > now {
            turn.next_due = Some(job.due);
            break;
        }
        if wish.only.as_ref().is_none_or(|only| job.attempts == 0 && only.contains(&job.message)) {
            turn.claimed.extend(claim(tx, Job { running: true, ..job })?);
        }
    }
    Ok(turn)
}

fn claim(tx: &Db, job: Job) -> Result<Option<Claimed>> {
    let Some(mut message) = tx.message(job.message)? else { return tx.jobs().end(&job).map(|_| None) };
    let Some(job) = tx.jobs().update(job)? else { return Ok(None) };
    let (mut archived, mut mdn) = (None, None);
    match job.lane.kind {
        JobKind::Send => {
            message.state = State::Sending;
            message.attempts += 1;
            message.earlier_in_doubt |= message.in_doubt;
            tx.update_message(&mut message)?;
            archived = tx.archived(message.id)?;
        }
        JobKind::Mdn => mdn = tx.jobs().mdn(&job)?,
        JobKind::Wait => {}
    }
    Ok(Some(Claimed { job, message, archived, mdn }))
}

fn record(tx: &Db, outcome: &Outcome) -> Result<Option<Ended>> {
    let job = &outcome.job;
    let Some(mut message) = tx.message(job.message)? else { return tx.jobs().end(job).map(|_| None) };
    let counts = match outcome.next {
        Next::Retry(wait) => tx
            .jobs()
            .update(Job { running: false, attempts: job.attempts + 1, waited: wait, due: later(wait), ..job.clone() })?
            .is_some(),
        _ => tx.jobs().end(job)?,
    };
    // An error receipt that has overtaken the answer has already said what became of this attempt.
    if counts || message.state != State::Failed {
        message.in_doubt |= outcome.may_have_arrived;
        message.earlier_in_doubt |= outcome.earlier_copy_in_doubt;
    }
    if job.lane.kind == JobKind::Mdn {
        let gave_up = outcome.fault.as_ref().filter(|_| !matches!(outcome.next, Next::Retry(_)));
        if let Some(fault) = gave_up {
            let line = format!("our receipt for message {} is given up: {fault}", message.id);
            outcome.followers.alert(tx, &format!("{}: receipt not sent", message.names), &line)?;

            let advice = format!("resend {} posts it again", message.id);
            message.warning = Some(format!("{MDN_NOT_SENT}: {}; {advice}", fault.text));
        } else if outcome.fault.is_none() {
            message.warning.take_if(|warning| warning.starts_with(MDN_NOT_SENT));
        }
    } else {
        message.address = outcome.address.clone().or(message.address);
        if counts {
            settle(tx, &mut message, outcome)?;
        }
    }
    tx.update_message(&mut message)?;
    let label = match (job.lane.kind, &outcome.next, &outcome.fault) {
        (JobKind::Mdn, _, None) => "receipt-sent",
        (JobKind::Mdn, _, Some(_)) => "receipt-not-sent",
        (_, _, None) if !counts => "answered",
        (_, Next::Retry(_), _) => "not-completed",
        (_, Next::Resend, _) => "resend",
        _ => message.state.name(),
    };
    tx.add_attempt(
        message.id,
        &Attempt::ending_now(
            outcome.notice.began,
            label,
            outcome.fault.as_ref().map(ToString::to_string).or(outcome.warning.clone()),
        ),
    )?;
    Ok(Some(Ended { message, outcome: outcome.clone(), counts }))
}

fn later(wait: Duration) -> Timestamp {
    Timestamp::now().checked_add(wait).unwrap_or(Timestamp::MAX)
}

/// What a message is once the partner's receipt has refused its latest attempt.
pub(super) fn state_after_refusal(message: &Message) -> State {
    if message.earlier_in_doubt { State::Unconfirmed } else { State::Failed }
}

/// Moves an outbound message to the state that an outcome leads to. The caller saves it.
pub(super) fn settle(tx: &Db, message: &mut Message, outcome: &Outcome) -> Result<()> {
    message.state = match outcome.next {
        Next::Retry(_) => State::Queued,
        Next::Await(wait) => {
            let lane = Lane { kind: JobKind::Wait, names: message.names.clone() };
            tx.add_job(message.id, &NewJob { lane, due: later(wait), parallel: None, mdn: None })?;
            State::AwaitingMdn
        }
        Next::Resend => {
            let lane = Lane { kind: JobKind::Send, names: message.names.clone() };
            tx.add_job(message.id, &NewJob { lane, due: Timestamp::now(), parallel: None, mdn: None })?;
            message.terms.resends += 1;
            tx.update_sealing(message)?;
            State::Queued
        }
        Next::End(state) => state,
        Next::Refused => {
            message.in_doubt = message.earlier_in_doubt;
            state_after_refusal(message)
        }
        Next::GiveUp if message.in_doubt => State::Unconfirmed,
        Next::GiveUp => State::Failed,
    };
    if message.terms.from_outbox && !message.state.is_under_way() {
        tx.set_claim_ended(message.id, true)?;
    }
    if message.terms.was_delivered && matches!(message.state, State::Failed | State::Unconfirmed) {
        // What becomes of a repeat takes nothing from the receipt for the first copy.
        message.state = State::Delivered;
        message.set_error(None);
        message.warning =
            outcome.fault.as_ref().map(|fault| format!("it was delivered, but its resend failed: {fault}"));
        return Ok(());
    }
    if message.state == State::Delivered {
        tx.make_last_of_chain(message)?;
    }

    message.set_error(outcome.fault.as_ref());
    let is_doubt_from_earlier =
        outcome.next == Next::Refused || (outcome.next == Next::GiveUp && !outcome.may_have_arrived);
    if is_doubt_from_earlier
        && message.earlier_in_doubt
        && let Some(error) = &mut message.error
    {
        error.push_str("; but an earlier attempt may have arrived, so ask the partner before you resubmit");
    }
    if outcome.warning.is_some() || message.state.is_success() {
        message.warning.clone_from(&outcome.warning);
    }
    outcome.mdn.iter().try_for_each(|mdn| tx.put_mdn(message.id, mdn))?;
    if message.state.is_under_way() { Ok(()) } else { outcome.followers.ended(tx, message, true) }
}
