//! The scheduler's task for one lane. Each of its runs carries one job at a time, and goes on to the next for as
//! long as the scheduler admits it.

use super::{
    Lanes,
    record::Finished,
    step::{Changes, Claimable, LaneStep, Stepped},
};
use crate::{
    base::{fault::Fault, log, workers::joined},
    outbound::{attempt::Claimed, limits, outcome::Conclusion},
    registry::Config,
    scheduler::{Admission, Backoff, Limits, Next, Task, Turn},
    store::ledger::{JobKind, Lane},
};
use futures_util::future::BoxFuture;
use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::task::spawn_blocking;

/// The waits of a lane while this machine is in trouble.
pub(super) const LOCAL_BACKOFF: Backoff =
    Backoff { first: Duration::from_millis(250), longest: Duration::from_secs(2) };
/// Giving up the wait for an MDN is only a write, and those that come together share a commit.
const OVERDUE_AT_ONCE: u64 = 256;

pub(super) struct LaneTask {
    lanes: Arc<Lanes>,
    lane: Lane,
    /// The scheduler's count of setbacks when the jobs' due times were last checked.
    checked_at_setback: AtomicU64,
}

/// What a run may do next.
struct Leave {
    /// The error is what the run then answers.
    admission: Result<Admission, Next>,
    parallel: u64,
}

impl Task for LaneTask {
    fn run<'a>(&'a self, turn: &'a Turn) -> BoxFuture<'a, Next> {
        Box::pin(self.work(turn))
    }
}

impl LaneTask {
    pub fn new(lanes: Arc<Lanes>, lane: Lane) -> LaneTask {
        const NEVER: u64 = u64::MAX;

        LaneTask { lanes, lane, checked_at_setback: AtomicU64::new(NEVER) }
    }

    /// The lane is looked at again when the settings change, since its partner may then have a URL.
    async fn offer_for_fetching(&self, config: &Arc<Config>) -> Next {
        self.lanes.note_kept_back(&self.lane, config);
        if self.lanes.is_for_others(&self.lane) {
            return Next::Done;
        }

        let pickup = self.lanes.pickup.clone();
        let names = self.lane.names.clone();
        joined(spawn_blocking(move || pickup.tend(&names))).await.unwrap_or_else(Next::Retry)
    }

    async fn work(&self, turn: &Turn) -> Next {
        let config = self.lanes.config.get();
        if self.lane.kind == JobKind::Send && config.is_fetched(&self.lane.names) {
            return self.offer_for_fetching(&config).await;
        }
        drop(config);

        let mut finished = None;
        loop {
            let leave = self.ask_leave(turn, finished.as_ref());
            if let (Err(next), None) = (&leave.admission, &finished) {
                return next.clone();
            }

            let stepped = self.step(turn, finished.take(), &leave).await;
            let Stepped { ended, claimed, next, parallel, .. } = match stepped {
                Ok(stepped) => stepped,
                Err(fault) => return Next::Retry(fault.during("sending pauses")),
            };

            let Some(claimed) = claimed else {
                self.lanes.follow_up.run(ended).await;
                return match leave.admission {
                    Ok(admission) => {
                        turn.give_back(admission);
                        next
                    }
                    Err(Next::Again) => next,
                    Err(refusal) => refusal,
                };
            };
            turn.share(parallel as usize, &next);

            // The run waits for both, so slow folders slow it down and nothing piles up.
            let (attempted, ()) = tokio::join!(self.attempt(claimed), self.lanes.follow_up.run(ended));
            finished = Some(attempted);
        }
    }

    fn ask_leave(&self, turn: &Turn, finished: Option<&Finished>) -> Leave {
        // The keys that check its MDN may be in those tables.
        if self.lanes.store.suite.is_awaited() {
            return Leave { admission: Err(Next::After(LOCAL_BACKOFF.longest)), parallel: 1 };
        }
        if self.lane.kind == JobKind::Wait {
            return Leave { admission: turn.admit(&Limits::default()), parallel: OVERDUE_AT_ONCE };
        }

        let config = self.lanes.config.get();
        let settings = limits::lane_settings(&config, &self.lane.names);
        let parallel = settings.retry.parallel;
        if let Some(fault) = finished.and_then(local_fault) {
            return Leave { admission: Err(Next::Retry(fault.clone().and("this spends no attempt"))), parallel };
        }

        let limits = match self.lane.kind {
            JobKind::Send => Limits { rate: settings.schedule.rate, pause: settings.schedule.pause() },
            _ => Limits::default(),
        };
        let admission = turn.admit(&limits);
        if matches!(admission, Err(Next::At(_) | Next::After(_))) {
            self.lanes.note_kept_back(&self.lane, &config);
        }
        Leave { admission, parallel }
    }

    /// It fails only if it had nothing to record. An outcome is kept until the ledger takes it.
    async fn step(&self, turn: &Turn, finished: Option<Finished>, leave: &Leave) -> Result<Stepped, Fault> {
        let mut failures = 0;
        loop {
            let setbacks = turn.setbacks();
            let step = LaneStep {
                lane: self.lane.clone(),
                now: turn.now(),
                finished: finished.clone(),
                claimable: self.claimable(turn, leave),
                parallel: leave.parallel,
                doubts_due_times: self.checked_at_setback.load(Relaxed) != setbacks,
            };

            match self.lanes.store.ledger.commit(step).done().await {
                Ok(stepped) => {
                    if stepped.changes.shortened.is_some() {
                        self.checked_at_setback.store(setbacks, Relaxed);
                    }
                    self.log_changes(&stepped.changes);
                    return Ok(stepped);
                }
                Err(fault) if finished.is_none() => return Err(fault),
                Err(fault) if failures == 0 => {
                    log::error!("OUTM", log::AGENT, "{}: sending pauses: {fault}", self.lane.names);
                }
                Err(_) => {}
            }
            failures += 1;
            tokio::time::sleep(LOCAL_BACKOFF.wait(failures)).await;
        }
    }

    fn claimable(&self, turn: &Turn, leave: &Leave) -> Claimable {
        if self.lanes.is_for_others(&self.lane) {
            Claimable::NotOurs
        } else if leave.admission.is_err() {
            Claimable::None
        } else if turn.should_end() {
            Claimable::Only(self.lanes.promised.all())
        } else {
            Claimable::Any
        }
    }

    async fn attempt(&self, claimed: Claimed) -> Finished {
        let Claimed { job, message, errand } = claimed;
        let outcome = self.lanes.attempts.make(&job, &message, errand).await;
        Finished { job, outcome: Arc::new(outcome) }
    }

    fn log_changes(&self, changes: &Changes) {
        let names = &self.lane.names;
        if changes.has_hold_run_out {
            log::ok!("OUTM", log::AGENT, "the hold on {names} has run out, so its sends go on");
        }
        if let count @ 1.. = changes.brought_forward {
            log::ok!("OUTM", log::AGENT, "{} answers again, so {count} waiting retries of {names} go now", names.to);
        }
        if let Some(count @ 1..) = changes.shortened {
            log::warning!(
                "OUTM",
                log::AGENT,
                "{names}: {count} job(s) were planned while the clock was ahead, so their waits start anew"
            );
        }
    }
}

/// Trouble on this machine would meet the next job too, so the whole lane backs off.
fn local_fault(finished: &Finished) -> Option<&Fault> {
    let judgement = &finished.outcome.judgement;
    judgement.fault.as_ref().filter(|_| judgement.conclusion == Conclusion::Defer)
}
