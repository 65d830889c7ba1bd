//! What follows once an outcome is on record: log lines, counts, notices, kept files, and waking whoever waits.

use super::{
    endings::Endings,
    kept::KeptCopies,
    outcome::{Conclusion, Judgement, Occasion, Outcome},
    sources::RELEASE_FILES,
};
use crate::{
    base::{fault::Result, log, text::show_time},
    model::{Message, State, counters::Counters},
    places::records::Records,
    registry::Registry,
    scheduler::{Key, Scheduler},
    store::ledger::{Db, JobKind, Lane},
};
use std::sync::Arc;

pub(super) struct Ended {
    /// As it now is.
    pub message: Message,
    pub outcome: Arc<Outcome>,
    /// False if something else had settled the message first.
    pub counts: bool,
}

impl Ended {
    /// The last step of the commit that ends it. So a kill cannot come between an outcome and its row in Commerce
    /// Suite's table, for which a script may be waiting.
    pub fn with_notice_row(self, db: &Db) -> Result<Ended> {
        let table = self.outcome.subscriptions.notice_table();
        if table.is_in_use() {
            table.add_for_message(db, &self.outcome.trace.notice, &self.noticed())?;
        }
        Ok(self)
    }

    /// A notice is about this attempt, whatever has become of the message.
    fn noticed(&self) -> Message {
        let mut noticed = self.message.clone();
        noticed.set_error(self.outcome.judgement.fault.as_ref());
        noticed.address = self.outcome.trace.address.clone().or(noticed.address);
        noticed
    }

    fn is_our_mdn(&self) -> bool {
        self.outcome.trace.occasion == Occasion::Job(JobKind::Mdn)
    }

    /// Whether this is what has ended a send.
    fn is_final(&self) -> bool {
        self.counts && !self.is_our_mdn() && !self.message.state.is_under_way()
    }

    fn which_attempt(&self) -> String {
        let notice = &self.outcome.trace.notice;
        match notice.limit {
            Some(limit) => format!("attempt {} of {limit}", notice.attempt),
            None => format!("attempt {}", notice.attempt),
        }
    }

    fn log_our_mdn(&self) {
        let Message { id, names, .. } = &self.message;
        let session = self.outcome.trace.session;
        let subject = format!("asynchronous receipt for message {id}");

        match &self.outcome.judgement {
            Judgement { fault: None, .. } => log::ok!("PMDN", session, "{subject} sent to {}", names.from),
            Judgement { fault: Some(fault), conclusion: Conclusion::Retry(retry), .. } => {
                let attempt = self.which_attempt();
                log::warning!(
                    "PMDN",
                    session,
                    "{subject}, {names}, {attempt}: {fault}; next in {}",
                    show_time(retry.wait)
                );
            }
            Judgement { fault: Some(fault), .. } => {
                log::error!("PMDN", session, "{subject}, {names}, is given up: {fault}")
            }
        }
    }

    fn log_send(&self) {
        let Message { id, names, state, warning, .. } = &self.message;
        let Outcome { judgement, trace, .. } = &*self.outcome;
        let session = trace.session;
        let state = state.name();

        if trace.is_mdn_verified {
            log::ok!("VRFY", session, "** Signature verified ** on the receipt for message {id}");
        }
        // Only then must the receipt have had a MIC.
        let terms = &self.message.terms;
        if judgement.conclusion == Conclusion::End(State::Delivered) && terms.signed_mdn && terms.signer.is_some() {
            log::suite!("PMDN", session, "** Original-Content-MIC found in MDN **");
        }
        match (&judgement.fault, judgement.conclusion) {
            (Some(fault), _) if !self.counts && trace.occasion == Occasion::LateMdn => {
                log::warning!("PMDN", session, "a receipt for message {id}, {names}, is ignored: {fault}");
            }
            _ if !self.counts => log::debug!("HPOS", session, "message {id} was already {state}"),
            (_, Conclusion::Resend) => {
                let line = format!("the receipt for message {id}, {names}, is overdue, so it goes again (--resend)");
                log::warning!("PMDN", session, "{line}");
            }
            (Some(fault), Conclusion::Retry(retry)) => {
                let attempt = self.which_attempt();
                let wait = show_time(retry.wait);
                log::warning!("HPOS", session, "message {id}, {names}, {attempt}: {fault}; next in {wait}");
            }
            (Some(fault), _) => {
                let tag = if trace.mdn.is_some() { "PMDN" } else { "HPOS" };
                log::error!(tag, session, "message {id}, {names}, is {state}: {fault}");
            }
            (None, Conclusion::End(State::Delivered)) => match warning {
                Some(warning) => {
                    log::warning!("PMDN", session, "message {id} delivered to {}, with a warning: {warning}", names.to);
                }
                None => log::ok!("PMDN", session, "message {id} delivered to {}: the receipt says processed", names.to),
            },
            (None, _) => log::ok!("HPOS", session, "message {id} taken by {}: {state}", names.to),
        }
    }
}

#[derive(Clone)]
pub(super) struct FollowUp {
    pub config: Arc<Registry>,
    pub records: Records,
    pub scheduler: Scheduler,
    pub counters: Arc<Counters>,
    pub kept: KeptCopies,
    pub endings: Endings,
}

impl FollowUp {
    pub async fn run(&self, ended: Option<Ended>) {
        let Some(ended) = ended else { return };
        if !self.may_touch_files(&ended) {
            return self.announce(&ended);
        }

        let follow_up = self.clone();
        // A panic there has been printed, and the ledger has the outcome all the same.
        let _ = tokio::task::spawn_blocking(move || follow_up.run_blocking(&ended)).await;
    }

    pub fn run_blocking(&self, ended: &Ended) {
        self.write_records(ended);
        if ended.is_final() {
            self.kept.follow(&ended.message);
        }
        self.announce(ended);
    }

    fn may_touch_files(&self, ended: &Ended) -> bool {
        let config = self.config.get();
        let has_kept_copy = ended.message.files.len() > 1;
        config.writes_notices()
            || config.mdn_folder().is_some()
            || ended.outcome.judgement.fault.is_some()
            || has_kept_copy
    }

    fn write_records(&self, ended: &Ended) {
        let trace = &ended.outcome.trace;
        self.records.write_own_notice(&trace.notice, &ended.noticed());

        if let Some(mdn) = &trace.mdn {
            self.records.keep_received_mdn(&ended.message, mdn);
        }
    }

    fn announce(&self, ended: &Ended) {
        if ended.is_our_mdn() {
            ended.log_our_mdn();
        } else {
            ended.log_send();
        }
        if ended.outcome.trace.has_logged_start {
            log::suite!("HPOS", ended.outcome.trace.session, "Outbound session stopping - batch=[0]");
        }
        if !ended.counts {
            return;
        }

        let message = &ended.message;
        let judgement = &ended.outcome.judgement;
        if let Some(fault) = &judgement.fault {
            self.counters.failed(message, true, fault.cause);
        }
        match judgement.conclusion {
            Conclusion::AwaitMdn(_) => self.scheduler.wake(&Key::Lane(Lane::new(JobKind::Wait, &message.names))),
            Conclusion::Resend => self.scheduler.wake(&Key::Lane(Lane::new(JobKind::Send, &message.names))),
            _ => {}
        }

        if ended.is_final() {
            self.counters.ended(message, true);
            if message.state == State::Delivered {
                self.counters.delivered(message);
            }
            self.endings.announce();
            if message.terms.from_outbox {
                self.scheduler.wake(&RELEASE_FILES);
            }
        }
    }
}
