//! What an attempt, or an MDN that came later, has found.

use super::transport::EarlierCopy;
use crate::{
    base::{fault::Fault, log},
    model::State,
    net::client::Answer,
    places::{events::Subscriptions, records::Notice},
    protocol::as2::mdn::{Wire, verify::Verdict},
    store::ledger::{Early, JobKind},
};
use jiff::Timestamp;
use std::time::Duration;

/// What has led to an outcome.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    Job(JobKind),
    /// The partner has posted its MDN, or an operator has imported it.
    LateMdn,
}

impl Occasion {
    fn name_in_notices(self) -> &'static str {
        match self {
            Occasion::Job(JobKind::Send) => "send",
            Occasion::Job(JobKind::Mdn) => "send-receipt",
            Occasion::Job(JobKind::Wait) => "receipt-overdue",
            Occasion::LateMdn => "receive-receipt",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Conclusion {
    Retry(Retry),
    /// A fault on this machine kept it from leaving. It is tried again, and this was no attempt.
    Defer,
    /// The asynchronous MDN is waited for, this long.
    AwaitMdn(Duration),
    /// That MDN is overdue, and `--resend` allows another try.
    Resend,
    End(State),
    /// The partner's MDN refuses it: `failed`, or `unconfirmed` if an earlier attempt may have arrived.
    Refused,
    /// `failed`, or `unconfirmed` if any attempt may have arrived.
    GiveUp,
}

/// The next attempt of a job, as its row will have it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Retry {
    pub wait: Duration,
    pub tried_for: Duration,
    pub early: Early,
}

/// A conclusion, and what is said about it.
#[derive(Debug, Clone)]
pub(super) struct Judgement {
    pub conclusion: Conclusion,
    pub fault: Option<Fault>,
    pub warning: Option<String>,
}

impl Conclusion {
    pub fn without_fault(self) -> Judgement {
        Judgement { conclusion: self, fault: None, warning: None }
    }

    pub fn because(self, fault: Fault) -> Judgement {
        Judgement { conclusion: self, fault: Some(fault), warning: None }
    }
}

impl From<Verdict> for Judgement {
    fn from(verdict: Verdict) -> Judgement {
        match verdict {
            Verdict::Delivered { warning } => {
                Judgement { warning, ..Conclusion::End(State::Delivered).without_fault() }
            }
            Verdict::Refused { fault, .. } => Conclusion::Refused.because(fault),
            Verdict::Unconfirmed { fault, .. } => Conclusion::End(State::Unconfirmed).because(fault),
        }
    }
}

/// The facts of an exchange, gathered while it goes on.
pub(super) struct Trace {
    pub occasion: Occasion,
    pub session: u64,
    pub notice: Notice,
    /// The partner's.
    pub address: Option<String>,
    /// The partner has answered with success, so it is up.
    pub is_taken: bool,
    pub may_have_arrived: bool,
    pub earlier_copy: EarlierCopy,
    /// The partner's MDN, or what came in its place.
    pub mdn: Option<Wire>,
    pub is_mdn_verified: bool,
    pub has_logged_start: bool,
}

impl Trace {
    /// `attempt` counts from one.
    pub fn begin(occasion: Occasion, attempt: u64, now: Timestamp) -> Trace {
        Trace {
            occasion,
            session: log::new_session(),
            notice: Notice { operation: occasion.name_in_notices(), began: now, attempt, ..Notice::default() },
            address: None,
            is_taken: false,
            may_have_arrived: false,
            earlier_copy: EarlierCopy::None,
            mdn: None,
            is_mdn_verified: false,
            has_logged_start: false,
        }
    }

    /// Our messages come from no mailbox of Connect:Enterprise, which the two zeros stand for.
    pub fn log_start(&mut self, attempt_limit: Option<u64>) {
        self.has_logged_start = true;
        let attempt = self.notice.attempt;
        let limit = attempt_limit.unwrap_or(0);
        log::suite!(
            "HPOS",
            self.session,
            "Outbound session started - mbox=[0] batch=[0] attempt=[{attempt} of {limit}]"
        );
    }

    pub fn note_answer(&mut self, answer: &Answer) {
        log::debug!(
            "HPOS",
            self.session,
            "{} answered {}, with {} bytes",
            answer.peer,
            answer.status,
            answer.wire.body.len()
        );
        self.is_taken = (200..300).contains(&answer.status);
        self.address = Some(answer.peer.to_string());
        self.notice.local_address = Some(answer.local.to_string());
        self.notice.bytes_in = answer.wire.body.len() as u64;
    }

    pub fn note_earlier_copy(&mut self, earlier: EarlierCopy) {
        self.earlier_copy = earlier;
        self.may_have_arrived |= earlier == EarlierCopy::MayHaveArrived;
    }
}

pub(super) struct Outcome {
    pub judgement: Judgement,
    pub trace: Trace,
    /// Who is told, in the commit that records it.
    pub subscriptions: Subscriptions,
}
