//! Recording an attempt that has ended.
//!
//! An outcome counts only if its job is still at the generation that was claimed. So an MDN that overtook the
//! answer, `cancel`, or a node that has taken over, has the last word.

use crate::{
    base::{clock::later, fault::Result},
    model::{Message, State},
    outbound::{
        after_attempt::Ended,
        outcome::{Conclusion, Judgement, Outcome},
        settle::settle,
        transport::EarlierCopy,
    },
    store::ledger::{Attempt, Db, Job, JobKind},
};
use jiff::Timestamp;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct Finished {
    pub job: Job,
    pub outcome: Arc<Outcome>,
}

impl Finished {
    /// `None` if there is nothing to follow up.
    pub fn record(&self, db: &Db, now: Timestamp) -> Result<Option<Ended>> {
        let Finished { job, outcome } = self;
        let Some(mut message) = db.messages().get(job.message)? else { return db.jobs().end(job).map(|_| None) };
        let counts = self.move_job(db, now)?;

        if outcome.judgement.conclusion == Conclusion::Defer {
            if counts && job.lane.kind == JobKind::Send {
                self.take_back_attempt(db, &mut message, now)?;
            }
            return Ok(None);
        }

        if job.lane.kind == JobKind::Mdn {
            self.record_our_mdn(db, &mut message)?;
        } else {
            self.note_doubt(&mut message, counts);
            message.address = outcome.trace.address.clone().or(message.address);
            if counts {
                settle(db, &mut message, outcome, now)?;
            }
        }
        db.messages().update(&mut message)?;

        self.add_to_history(db, self.label(&message, counts))?;
        Ended { message, outcome: outcome.clone(), counts }.with_notice_row(db).map(Some)
    }

    /// False if the job is no longer ours.
    fn move_job(&self, db: &Db, now: Timestamp) -> Result<bool> {
        let job = self.job.clone();
        let waiting = match self.outcome.judgement.conclusion {
            Conclusion::Retry(retry) => Job {
                running: false,
                attempts: job.attempts + 1,
                due: later(now, retry.wait),
                waited: retry.wait,
                tried_for: retry.tried_for,
                early: retry.early,
                ..job
            },
            // It goes behind the jobs that are already due, in case the trouble is only with its own file.
            Conclusion::Defer => Job { running: false, due: now, ..job },
            _ => return db.jobs().end(&job),
        };
        Ok(db.jobs().update(waiting)?.is_some())
    }

    /// The claim has counted an attempt that never came about.
    fn take_back_attempt(&self, db: &Db, message: &mut Message, now: Timestamp) -> Result<()> {
        let error_before = message.error.clone();
        message.attempts = message.attempts.saturating_sub(1);
        settle(db, message, &self.outcome, now)?;
        db.messages().update(message)?;

        // The trouble may last for thousands of tries, and the history needs it once.
        if message.error != error_before {
            self.add_to_history(db, "not-completed")?;
        }
        Ok(())
    }

    fn note_doubt(&self, message: &mut Message, counts: bool) {
        // An error MDN that has overtaken the answer has already said what became of this attempt.
        let is_refused_already = !counts && message.state == State::Failed;
        if !is_refused_already {
            message.in_doubt |= self.outcome.trace.may_have_arrived;
            message.earlier_in_doubt |= self.outcome.trace.earlier_copy == EarlierCopy::MayHaveArrived;
        }
    }

    /// `message` is the one that we received.
    fn record_our_mdn(&self, db: &Db, message: &mut Message) -> Result<()> {
        let id = message.id;
        match &self.outcome.judgement {
            Judgement { conclusion: Conclusion::Retry(_), .. } => {}
            Judgement { fault: Some(fault), .. } => {
                let line = format!("our receipt for message {id} is given up: {fault}");
                self.outcome.subscriptions.alert(db, &format!("{}: receipt not sent", message.names), &line)?;

                db.jobs().set_mdn_given_up(id, true)?;
                let advice = format!("resend {id} posts it again");
                message.warning = Some(format!("our receipt did not reach the partner: {}; {advice}", fault.text));
            }
            Judgement { fault: None, .. } => {
                if message.warning.is_some() && db.jobs().set_mdn_given_up(id, false)? {
                    message.warning = None;
                }
            }
        }
        Ok(())
    }

    fn label(&self, message: &Message, counts: bool) -> &'static str {
        let judgement = &self.outcome.judgement;
        match (self.job.lane.kind, judgement.conclusion, &judgement.fault) {
            (JobKind::Mdn, _, None) => "receipt-sent",
            (JobKind::Mdn, _, Some(_)) => "receipt-not-sent",
            (_, _, None) if !counts => "answered",
            (_, Conclusion::Retry(_), _) => "not-completed",
            (_, Conclusion::Resend, _) => "resend",
            _ => message.state.name(),
        }
    }

    fn add_to_history(&self, db: &Db, label: &str) -> Result<()> {
        let judgement = &self.outcome.judgement;
        let detail = judgement.fault.as_ref().map(ToString::to_string).or_else(|| judgement.warning.clone());
        let fault = judgement.fault.as_ref().map(|fault| fault.fields());
        let attempt = Attempt { fault, ..Attempt::ending_now(self.outcome.trace.notice.began, label, detail) };
        db.attempts().add(self.job.message, &attempt)
    }
}
