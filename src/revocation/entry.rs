//! What is known of one certificate, and when to ask again.

use crate::{
    base::{clock::later, text},
    model::settings::RevocationRule,
    protocol::x509::{
        self,
        revocation::{Issued, Pointers, Revocation, Statement},
    },
    scheduler::Backoff,
};
use jiff::Timestamp;
use std::{fmt, time::Duration};
use tokio::{
    sync::watch,
    time::{Instant, timeout_at},
};

/// Messages wait this long for a look, counted from its start.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const SOONEST_REFRESH: Duration = Duration::from_secs(1);
/// A CA may revoke long before its last answer runs out.
const LATEST_REFRESH: Duration = Duration::from_hours(1);
const AFTER_FAILURE: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(60) };

#[derive(Debug, Clone, PartialEq)]
pub enum Status {
    Revoked(Box<Revocation>),
    /// No current answer can be had, for this reason.
    Unknown(String),
    Good {
        until: Timestamp,
    },
    /// It is self-signed, or names no responder or CRL that we can reach.
    Unchecked,
}

impl Status {
    pub fn name(&self) -> &'static str {
        match self {
            Status::Revoked(_) => "revoked",
            Status::Unknown(_) => "unknown",
            Status::Good { .. } => "good",
            Status::Unchecked => "unchecked",
        }
    }

    /// A test that passed under `warn` would hide what it is run to find.
    pub fn rule_in_a_test(&self, rule: RevocationRule) -> RevocationRule {
        if matches!(self, Status::Revoked(_)) { RevocationRule::Reject } else { rule }
    }

    /// The worst is the lowest.
    pub(super) fn rank(&self) -> u8 {
        match self {
            Status::Revoked(_) => 0,
            Status::Unknown(_) => 1,
            Status::Good { .. } => 2,
            Status::Unchecked => 3,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Status::Revoked(revocation) => revocation.fmt(f),
            Status::Unknown(why) => f.write_str(why),
            Status::Good { until } => {
                write!(f, "it is not revoked, by an answer that holds until {}", until.strftime("%Y-%m-%d %H:%M UTC"))
            }
            Status::Unchecked => {
                f.write_str("it is self-signed, or names no OCSP responder or CRL at an http:// address")
            }
        }
    }
}

pub(super) struct Entry {
    pub fingerprint: String,
    pub der: Vec<u8>,
    pub pointers: Pointers,
    subject: String,
    state: watch::Sender<State>,
}

#[derive(Clone, Default)]
pub(super) struct State {
    pub issued: Option<Issued>,
    pub revocation: Option<Revocation>,
    good_until: Timestamp,
    /// Why the last look has failed, if it has.
    failure: Option<String>,
    failures: u32,
    /// It has been looked at, or is being.
    is_enlisted: bool,
    looking_since: Option<Instant>,
    /// `None` while no look is to follow.
    pub due: Option<Timestamp>,
    pub last_used: Timestamp,
    /// The lack of an answer has stopped a message.
    pub holds_up: bool,
}

impl Entry {
    pub fn new(fingerprint: String, der: &[u8]) -> Entry {
        let subject = text::printable(text::clip(&x509::subject_of(der), 200)).into_owned();
        Entry { fingerprint, der: der.to_vec(), pointers: Pointers::of(der), subject, state: watch::Sender::default() }
    }

    pub fn state(&self) -> State {
        self.state.borrow().clone()
    }

    /// Changes the state without waking those who wait for news.
    fn change<T: Default>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut result = T::default();
        self.state.send_if_modified(|state| {
            result = change(state);
            false
        });
        result
    }

    pub fn status(&self, now: Timestamp) -> Status {
        let state = self.state.borrow();
        if let Some(revocation) = &state.revocation {
            return Status::Revoked(Box::new(revocation.clone()));
        }
        if now < state.good_until {
            return Status::Good { until: state.good_until };
        }

        let why = state.failure.as_deref().unwrap_or("no answer has come yet");
        Status::Unknown(format!("it is not known whether the certificate of {} is revoked: {why}", self.subject))
    }

    pub fn can_be_asked_about(&self) -> bool {
        !self.pointers.is_empty()
    }

    pub fn can_have_issuer(&self) -> bool {
        self.state.borrow().issued.is_some() || !self.pointers.issuers.is_empty()
    }

    pub fn has_failed(&self) -> bool {
        self.state.borrow().failure.is_some()
    }

    pub fn lacks_answer_and_failure(&self, now: Timestamp) -> bool {
        !self.has_failed() && matches!(self.status(now), Status::Unknown(_))
    }

    /// `issuer` is the certificate that has come after it in a chain.
    pub fn note_use(&self, issuer: Option<&[u8]>, now: Timestamp) {
        let needs_issuer = self.can_be_asked_about() && self.state.borrow().issued.is_none();
        let issued = issuer.filter(|_| needs_issuer).and_then(|issuer| Issued::new(&self.der, issuer).ok());

        self.change(|state| {
            state.last_used = now;
            if issued.is_some() {
                // Earlier looks may have failed for the lack of it.
                *state = State { issued, failure: None, is_enlisted: false, ..state.clone() };
            }
        });
    }

    /// True if it has yet to have its first look.
    pub fn enlist(&self) -> bool {
        self.change(|state| !std::mem::replace(&mut state.is_enlisted, true))
    }

    /// True if it lacks an answer, and has stopped no message so far.
    pub fn note_holding_up(&self, now: Timestamp) -> bool {
        matches!(self.status(now), Status::Unknown(_))
            && self.change(|state| !std::mem::replace(&mut state.holds_up, true))
    }

    pub fn note_issuer(&self, issued: Issued) {
        self.change(|state| state.issued = Some(issued));
    }

    /// False if a look is under way already.
    pub fn begin_look(&self) -> bool {
        self.change(|state| {
            state.due = None;
            let is_first = state.looking_since.is_none();
            state.looking_since.get_or_insert_with(Instant::now);
            is_first
        })
    }

    /// Takes a revocation from the ledger.
    pub fn recall(&self, stored: Revocation) {
        self.state.send_modify(|state| state.take_revocation(stored));
    }

    pub fn take(&self, statement: Statement) {
        self.state.send_modify(|state| {
            match statement.revocation {
                Some(revocation) => state.take_revocation(revocation),
                // An answer from before the hold could be replayed for as long as it is current.
                None => drop(state.revocation.take_if(|held| !held.is_final() && statement.made > held.stated)),
            }
            state.good_until = statement.valid_until;
            state.holds_up = false;
        });
    }

    /// Sets the time of the next look: halfway to the end of the answer, or soon after a failure.
    pub fn end_look(&self, failure: Option<String>, now: Timestamp) {
        self.state.send_modify(|state| {
            state.failures = if failure.is_some() { state.failures.saturating_add(1) } else { 0 };
            let left = Duration::try_from(state.good_until.duration_since(now)).unwrap_or_default();
            let wait = match &state.revocation {
                _ if failure.is_some() => Some(AFTER_FAILURE.wait(state.failures.into())),
                Some(revocation) if revocation.is_final() => None,
                _ => Some((left / 2).clamp(SOONEST_REFRESH, LATEST_REFRESH)),
            };
            state.due = wait.map(|wait| later(now, wait));
            state.failure = failure;
            state.looking_since = None;
        });
    }

    /// Waits until the look that is under way has found something, but not for long.
    pub async fn first_news(&self) {
        let mut states = self.state.subscribe();
        let Some(since) = states.borrow().looking_since else { return };
        let has_news = |state: &State| state.looking_since != Some(since) || state.revocation.is_some();
        let _ = timeout_at(since + LONGEST_WAIT, async { states.wait_for(has_news).await.is_ok() }).await;
    }

    pub async fn end_of_look(&self) {
        let mut states = self.state.subscribe();
        let _ = states.wait_for(|state| state.looking_since.is_none()).await;
    }
}

impl State {
    fn take_revocation(&mut self, revocation: Revocation) {
        let is_settled =
            |known: &Revocation| known.is_final() || (!revocation.is_final() && known.stated >= revocation.stated);
        if !self.revocation.as_ref().is_some_and(is_settled) {
            self.revocation = Some(revocation);
        }
    }
}
