//! What ails the ledger, as its connections have seen it. Asking never waits for the disk or the server.

use crate::base::{fault::Fault, log::lock};
use std::{
    fmt,
    sync::Mutex,
    time::{Duration, Instant},
};

/// Why the ledger cannot be relied on to store a new message.
#[derive(Debug, Clone, PartialEq)]
pub enum Ailment {
    /// The embedded ledger's files were removed or replaced. This lasts until the agent is restarted.
    Removed(Fault),
    /// A commit may or may not have taken effect, and nothing is written until that is known.
    CommitInDoubt(Fault),
    /// The server or the disk has kept a write waiting for so long.
    NotAnswering(Duration),
    /// No transaction could be begun on the server.
    ServerAway(Fault),
    DiskFull(Fault),
    /// A statement has met a corrupt table or index. Other statements may still work.
    Damaged(Fault),
    /// It is encrypted under a storage key that this node lacks.
    Locked(Fault),
}

impl Ailment {
    /// Whether a write is refused without being tried.
    pub(super) fn stops_writes(&self) -> bool {
        matches!(self, Ailment::Removed(_) | Ailment::CommitInDoubt(_) | Ailment::NotAnswering(_))
    }
}

impl fmt::Display for Ailment {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Ailment::NotAnswering(time) => write!(f, "the ledger has not answered for {}s", time.as_secs()),
            Ailment::Removed(fault)
            | Ailment::CommitInDoubt(fault)
            | Ailment::ServerAway(fault)
            | Ailment::DiskFull(fault)
            | Ailment::Damaged(fault)
            | Ailment::Locked(fault) => f.write_str(&fault.text),
        }
    }
}

/// An error that a statement met, and when it last did.
pub(super) struct Sighting {
    fault: Fault,
    at: Instant,
}

impl Sighting {
    pub fn now(fault: &Fault) -> Sighting {
        Sighting { fault: fault.clone(), at: Instant::now() }
    }

    pub fn age(&self) -> Duration {
        self.at.elapsed()
    }
}

/// The connections set these as they meet them, and the writer clears them when it finds that they have passed.
#[derive(Default)]
pub(super) struct Symptoms {
    pub removed: Option<Fault>,
    pub commit_in_doubt: Option<Fault>,
    /// Since when the writer has waited without any answer.
    pub silent_since: Option<Instant>,
    pub server_away: Option<Fault>,
    pub disk_full: Option<Sighting>,
    pub damage: Option<Sighting>,
}

/// The condition of one store, which all its connections share.
pub(super) struct Condition {
    symptoms: Mutex<Symptoms>,
    /// A silence longer than this is an ailment.
    pub longest_silence: Duration,
}

impl Condition {
    pub fn new(longest_silence: Duration) -> Condition {
        Condition { symptoms: Mutex::default(), longest_silence }
    }

    pub fn update(&self, change: impl FnOnce(&mut Symptoms)) {
        change(&mut lock(&self.symptoms));
    }

    /// The writer begins to wait. A silence that has already begun goes on.
    pub fn note_waiting(&self) {
        lock(&self.symptoms).silent_since.get_or_insert_with(Instant::now);
    }

    pub fn note_answer(&self) {
        lock(&self.symptoms).silent_since = None;
    }

    /// How long the writer has had no answer, if that is too long.
    pub fn long_silence(&self) -> Option<Duration> {
        let silence = lock(&self.symptoms).silent_since?.elapsed();
        (silence > self.longest_silence).then_some(silence)
    }

    pub fn is_damaged(&self) -> bool {
        lock(&self.symptoms).damage.is_some()
    }

    /// The gravest ailment, if there is any.
    pub fn ailment(&self) -> Option<Ailment> {
        let silence = self.long_silence();
        let symptoms = lock(&self.symptoms);
        let seen = |sighting: &Option<Sighting>| sighting.as_ref().map(|sighting| sighting.fault.clone());

        (symptoms.removed.clone().map(Ailment::Removed))
            .or_else(|| symptoms.commit_in_doubt.clone().map(Ailment::CommitInDoubt))
            .or_else(|| silence.map(Ailment::NotAnswering))
            .or_else(|| symptoms.server_away.clone().map(Ailment::ServerAway))
            .or_else(|| seen(&symptoms.disk_full).map(Ailment::DiskFull))
            .or_else(|| seen(&symptoms.damage).map(Ailment::Damaged))
    }
}
