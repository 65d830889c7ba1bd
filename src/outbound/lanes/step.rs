//! One write records the attempt that has ended and claims the next job. So a send is on record before it leaves,
//! and a busy lane needs one commit for each.

use super::record::Finished;
use crate::{
    base::fault::Result,
    model::State,
    outbound::{
        after_attempt::Ended,
        attempt::{Claimed, Errand},
    },
    scheduler::Next,
    store::ledger::{Db, Job, JobKind, Lane, LaneHead, Operation},
};
use jiff::Timestamp;
use std::{collections::HashSet, time::Duration};

/// Another node holds a lane only for the length of a commit.
const AFTER_CONTENTION: Duration = Duration::from_millis(20);

/// Which of a lane's jobs a step may claim.
#[derive(Clone)]
pub(super) enum Claimable {
    Any,
    /// The agent is stopping, and only these messages still get a first attempt.
    Only(HashSet<i64>),
    /// The step only finds out when the lane is next due.
    None,
    /// This agent lacks the pair. Another node may have it, or an Admin may bring it.
    NotOurs,
}

#[derive(Clone)]
pub(super) struct LaneStep {
    pub lane: Lane,
    pub now: Timestamp,
    pub finished: Option<Finished>,
    pub claimable: Claimable,
    /// The pair's `--parallel`. The oldest job's own takes its place.
    pub parallel: u64,
    /// The clock may have been wrong when any of the lane's jobs was planned.
    pub doubts_due_times: bool,
}

pub(super) struct Stepped {
    pub ended: Option<Ended>,
    pub claimed: Option<Claimed>,
    /// When another run would find work.
    pub next: Next,
    pub parallel: u64,
    pub changes: Changes,
}

/// What a step has done to the lane's other jobs.
#[derive(Default)]
pub(super) struct Changes {
    pub has_hold_run_out: bool,
    pub brought_forward: u64,
    /// Present if the due times have been checked.
    pub shortened: Option<u64>,
}

impl Operation for LaneStep {
    type Output = Stepped;

    fn apply(self, db: &Db) -> Result<Stepped> {
        let ended = match &self.finished {
            Some(finished) => finished.record(db, self.now)?,
            None => None,
        };

        let mut stepped =
            Stepped { ended, claimed: None, next: Next::Done, parallel: self.parallel, changes: Changes::default() };
        if !matches!(self.claimable, Claimable::NotOurs) {
            stepped.next = self.look(db, &mut stepped)?;
        }
        Ok(stepped)
    }
}

impl LaneStep {
    fn look(&self, db: &Db, stepped: &mut Stepped) -> Result<Next> {
        if !db.jobs().enter(&self.lane)? {
            self.bring_forward(db, &mut stepped.changes)?;
            return Ok(Next::After(AFTER_CONTENTION));
        }
        let Some(mut head) = db.jobs().head(&self.lane)? else { return Ok(Next::Done) };

        if let Some(hold) = head.hold.as_ref().filter(|_| self.lane.kind == JobKind::Send) {
            if hold.is_in_force(self.now) {
                return Ok(hold.until.map_or(Next::Done, Next::At));
            }
            db.pair_holds().remove_if_over(&hold.names, self.now)?;
            stepped.changes.has_hold_run_out = true;
        }

        stepped.parallel = head.oldest.parallel.unwrap_or(self.parallel);
        let mut candidates = self.candidates(db, &head, stepped.parallel)?;
        if self.mend_due_times(db, &candidates, &mut stepped.changes)? {
            head = db.jobs().head(&self.lane)?.unwrap_or(head);
            candidates = self.candidates(db, &head, stepped.parallel)?;
        }

        let mut room = stepped.parallel.saturating_sub(head.running);
        let mut may_claim = !matches!(self.claimable, Claimable::None);
        for job in candidates {
            // Whichever run fills the lane looks at it again when it ends.
            if room == 0 {
                break;
            }
            if job.due > self.now {
                return Ok(Next::At(job.due));
            }
            if !std::mem::take(&mut may_claim) {
                return Ok(Next::Again);
            }

            stepped.claimed = claim(db, job)?;
            if stepped.claimed.is_none() {
                return Ok(Next::Again);
            }
            room -= 1;
        }
        Ok(Next::Done)
    }

    /// The job to claim and the one after it, due or not.
    fn candidates(&self, db: &Db, head: &LaneHead, parallel: u64) -> Result<Vec<Job>> {
        let mut candidates = if parallel == 1 && self.lane.kind == JobKind::Send {
            // To keep order, nothing passes the oldest, even while that waits to be retried.
            Vec::from_iter((!head.oldest.running).then(|| head.oldest.clone()))
        } else if matches!(self.claimable, Claimable::Only(_)) {
            db.jobs().waiting(&self.lane, parallel as usize)?
        } else {
            db.jobs().waiting(&self.lane, 2)?
        };

        if let Claimable::Only(promised) = &self.claimable {
            candidates.retain(|job| job.attempts == 0 && promised.contains(&job.message));
        }
        Ok(candidates)
    }

    /// Once the lane has run out of due jobs, sees whether the others need wait as long. True if any has changed.
    fn mend_due_times(&self, db: &Db, candidates: &[Job], changes: &mut Changes) -> Result<bool> {
        if candidates.iter().all(|job| job.due <= self.now) {
            return Ok(false);
        }

        if self.doubts_due_times || candidates.iter().any(|job| job.is_too_far_ahead(self.now)) {
            changes.shortened = Some(db.jobs().shorten_waits(&self.lane, self.now)?);
        }
        self.bring_forward(db, changes)?;
        Ok(changes.brought_forward + changes.shortened.unwrap_or(0) > 0)
    }

    fn bring_forward(&self, db: &Db, changes: &mut Changes) -> Result<()> {
        if self.finished.as_ref().is_some_and(|finished| finished.outcome.trace.is_taken) {
            changes.brought_forward = db.jobs().bring_forward(&self.lane, self.now)?;
        }
        Ok(())
    }
}

/// `None` if the job has been ended meanwhile, or its message is gone.
fn claim(db: &Db, job: Job) -> Result<Option<Claimed>> {
    let Some(mut message) = db.messages().get(job.message)? else { return db.jobs().end(&job).map(|_| None) };
    let Some(job) = db.jobs().update(Job { running: true, ..job })? else { return Ok(None) };

    let errand = match job.lane.kind {
        JobKind::Send => {
            message.state = State::Sending;
            message.attempts += 1;
            message.earlier_in_doubt |= message.in_doubt;
            db.messages().update(&mut message)?;
            Errand::Send(db.archive().get(message.id)?)
        }
        JobKind::Mdn => {
            let (url, mdn) = db.jobs().mdn(&job)?.unwrap_or_default();
            Errand::PostMdn { url, mdn }
        }
        JobKind::Wait => Errand::GiveUpWaiting,
    };
    Ok(Some(Claimed { job, message, errand }))
}
