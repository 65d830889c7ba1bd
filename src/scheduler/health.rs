//! What ails the agent just now, in the words of the services that are affected.
//!
//! A service reports a trouble when it meets it, and clears it when it has passed. What cannot report by itself,
//! such as a ledger that hangs, is asked by a probe. Nothing here waits, so the answer comes even when all else hangs.

use super::Scheduler;
use crate::base::log::lock;
use jiff::Timestamp;
use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex},
};

/// The part of the agent that a trouble is about.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Part {
    /// A plain noun, such as `ledger`, `inbox` or `outbox`.
    pub kind: &'static str,
    /// As the operator knows it, such as a folder's path from the home. Empty if there is only one of its kind.
    pub name: String,
}

impl Part {
    pub const INBOX: &'static str = "inbox";

    pub fn new(kind: &'static str, name: impl Into<String>) -> Part {
        Part { kind, name: name.into() }
    }

    pub fn acknowledgements_to(partner: &str) -> Part {
        Part::new("acknowledgements", format!("to {partner}"))
    }

    pub const fn only(kind: &'static str) -> Part {
        Part { kind, name: String::new() }
    }
}

impl fmt::Display for Part {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.name.is_empty() { out.write_str(self.kind) } else { write!(out, "{} {}", self.kind, self.name) }
    }
}

/// How far a trouble reaches, from the least to the most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Impact {
    /// Nothing is held up yet.
    Warning,
    /// The work of one place or partner waits.
    Partial,
    /// New messages would be refused, or go unanswered.
    Outage,
}

impl Impact {
    pub fn name(self) -> &'static str {
        match self {
            Impact::Warning => "warning",
            Impact::Partial => "partial",
            Impact::Outage => "outage",
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Trouble {
    pub part: Part,
    pub impact: Impact,
    /// A sentence that can stand alone in a log line or an alert.
    pub text: String,
    pub since: Timestamp,
    /// Its service raises the alert, so none is raised for the trouble itself.
    pub has_own_alert: bool,
}

/// What a probe has found wrong with its part.
pub struct ProbeResult {
    pub impact: Impact,
    pub text: String,
}

type Probe = Arc<dyn Fn(&Health) -> Option<ProbeResult> + Send + Sync>;

/// A handle that is cheap to clone.
#[derive(Clone)]
pub struct Health(Arc<Shared>);

struct Shared {
    scheduler: Scheduler,
    troubles: Mutex<BTreeMap<Part, Trouble>>,
    probes: Mutex<Vec<(Part, Probe)>>,
}

impl Health {
    pub fn new(scheduler: Scheduler) -> Health {
        Health(Arc::new(Shared { scheduler, troubles: Mutex::default(), probes: Mutex::default() }))
    }

    /// Replaces what was last said of the part. True if the part was well before.
    pub fn report(&self, part: Part, impact: Impact, text: impl Into<String>) -> bool {
        self.put(part, ProbeResult { impact, text: text.into() }, false)
    }

    fn put(&self, part: Part, ProbeResult { impact, text }: ProbeResult, has_own_alert: bool) -> bool {
        let mut troubles = lock(&self.0.troubles);
        let since = troubles.get(&part).map_or_else(|| self.0.scheduler.now().wall, |earlier| earlier.since);
        let is_new = troubles.insert(part.clone(), Trouble { part, impact, text, since, has_own_alert }).is_none();
        drop(troubles);

        if is_new {
            self.0.scheduler.rouse_watchers();
        }
        is_new
    }

    pub fn indicator(&self, part: Part) -> Indicator {
        Indicator { health: self.clone(), part }
    }

    /// True if the part had a trouble.
    pub fn clear(&self, part: &Part) -> bool {
        lock(&self.0.troubles).remove(part).is_some()
    }

    pub fn has_trouble(&self, part: &Part) -> bool {
        lock(&self.0.troubles).contains_key(part)
    }

    pub fn has_any(&self, kind: &str) -> bool {
        lock(&self.0.troubles).keys().any(|part| part.kind == kind)
    }

    /// Has `probe` asked about the part whenever the troubles are listed. It must not wait.
    pub fn watch(&self, part: Part, probe: impl Fn(&Health) -> Option<ProbeResult> + Send + Sync + 'static) {
        lock(&self.0.probes).push((part, Arc::new(probe)));
    }

    /// The worst come first. While somebody keeps asking, the watchers keep the answer fresh.
    pub fn troubles(&self) -> Vec<Trouble> {
        self.0.scheduler.rouse_watchers();
        self.survey()
    }

    /// As [`Health::troubles`], for a watcher.
    pub fn survey(&self) -> Vec<Trouble> {
        let probes = lock(&self.0.probes).clone();
        for (part, probe) in probes {
            match probe(self) {
                Some(finding) => self.report(part, finding.impact, finding.text),
                None => self.clear(&part),
            };
        }

        let mut troubles: Vec<_> = lock(&self.0.troubles).values().cloned().collect();
        troubles.sort_by_key(|trouble| std::cmp::Reverse(trouble.impact));
        troubles
    }

    /// Why new messages would be refused, or go unanswered.
    pub fn outage(&self) -> Option<Trouble> {
        self.troubles().into_iter().find(|trouble| trouble.impact == Impact::Outage)
    }
}

/// Shows that the work of one task waits. The trouble ends with the task at the latest.
pub struct Indicator {
    health: Health,
    part: Part,
}

impl Indicator {
    /// For a trouble that the task raises no alert of.
    pub fn raise(&self, text: String) {
        self.health.report(self.part.clone(), Impact::Partial, text);
    }

    /// For a trouble that has an alert of its own.
    pub fn show(&self, text: String) {
        self.health.put(self.part.clone(), ProbeResult { impact: Impact::Partial, text }, true);
    }

    pub fn clear(&self) {
        self.health.clear(&self.part);
    }
}

impl Drop for Indicator {
    fn drop(&mut self) {
        self.clear();
    }
}
