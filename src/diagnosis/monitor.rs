//! Watches over the agent's health: it asks the ledger and the disk, and alerts of every trouble.
//!
//! Asking and alerting are separate tasks, since either may hang on the very trouble that it is about.

use crate::{
    base::{
        fault::{Fault, Result},
        lifecycle::Lifecycle,
        log::{self, lock},
        text,
    },
    cluster::node::Node,
    housekeeping,
    model::address::Scheme,
    registry::Registry,
    scheduler::{
        Scheduler, Sight,
        health::{Health, Impact, Part, ProbeResult, Trouble},
        report_troubles,
    },
    store::{Store, ledger::Ailment},
};
use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

/// With less than this, the ledger's log has no room for the commit of one message.
const FULL: u64 = 256 << 10;

/// The log has the details. They may name a file, and anybody can ask for this.
const LACKS_STORAGE_KEY: &str = "this node lacks the ledger's storage key, so no message can be stored";

const AGENT: Part = Part::only("agent");
const LEDGER: Part = Part::only("ledger");
const STORAGE_KEY: Part = Part::only("storage key");
const CLOCK: Part = Part::only("clock");
const DISK: Part = Part::only("disk");
const ALL_INBOXES: Part = Part::only("inboxes");

/// The parts whose troubles no service logs by itself.
const LOGGED_HERE: [Part; 3] = [LEDGER, DISK, ALL_INBOXES];

/// Raises an alert from its cause and its line, with or without the ledger.
pub type RaiseAlert = Box<dyn Fn(&str, &str) -> Result<()> + Send>;

/// The free space of the state folder's file system, as last measured.
#[derive(Clone, Default)]
pub struct FreeSpace(Arc<Mutex<Option<u64>>>);

impl FreeSpace {
    pub fn bytes(&self) -> Option<u64> {
        *lock(&self.0)
    }
}

pub struct Monitor {
    pub health: Health,
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub lifecycle: Lifecycle,
    pub node: Arc<Node>,
    pub free_space: FreeSpace,
}

impl Monitor {
    pub fn start(self, scheduler: &Scheduler, raise: RaiseAlert) {
        self.add_probes();
        report_troubles(scheduler, &self.health);
        self.measure_disk();

        let roused = scheduler.clone();
        self.config.after_each_change(move || roused.rouse_watchers());

        let mut alerter = Alerter::default();
        let health = self.health.clone();
        let config = self.config.clone();
        let store = self.store.clone();
        scheduler.keep_watch("health alerts", move || {
            let quiet_time = config.get().settings().events.alert_interval;
            alerter.round(health.survey(), Instant::now(), quiet_time, &raise);

            // A database server can fall silent without any work meeting that.
            if alerter.has_open_trouble() || store.ledger.is_shared() { Sight::Unsettled } else { Sight::Calm }
        });

        scheduler.keep_watch("free space", move || {
            self.measure_disk();
            Sight::Calm
        });
    }

    fn add_probes(&self) {
        let stopping = self.lifecycle.stopping.clone();
        self.health.watch(AGENT, move |_| stopping.is_cancelled().then(|| outage("the agent is stopping")));

        let store = self.store.clone();
        let node = self.node.clone();
        self.health.watch(LEDGER, move |_| ledger_trouble(&store, &node).map(outage));

        let encryption = self.store.encryption.clone();
        self.health.watch(STORAGE_KEY, move |_| encryption.lockout().map(|_| outage(LACKS_STORAGE_KEY)));

        let store = self.store.clone();
        self.health.watch(CLOCK, move |_| {
            let text = housekeeping::describe_jump(store.trusted_time.jump()?);
            Some(ProbeResult { impact: Impact::Partial, text })
        });

        let config = self.config.clone();
        self.health.watch(ALL_INBOXES, move |health| all_inboxes_stuck(health, &config));
    }

    fn measure_disk(&self) {
        let free = self.store.free_space().ok();
        *lock(&self.free_space.0) = free;

        let wanted = self.config.get().settings().retention.min_free;
        match free.and_then(|free| judge_free_space(free, wanted)) {
            Some(finding) => self.health.report(DISK, finding.impact, finding.text),
            None => self.health.clear(&DISK),
        };
    }
}

fn outage(text: impl ToString) -> ProbeResult {
    ProbeResult { impact: Impact::Outage, text: text.to_string() }
}

fn ledger_trouble(store: &Store, node: &Node) -> Option<String> {
    // The log has the details, from the lease that cannot be renewed.
    const NO_ANSWER: &str = "the database does not answer";

    match store.ledger.ailment() {
        Some(Ailment::ServerAway(_) | Ailment::NotAnswering(_) | Ailment::CommitInDoubt(_))
            if store.ledger.is_shared() =>
        {
            Some(NO_ANSWER.to_owned())
        }
        Some(ailment) => Some(ailment.to_string()),
        None => node.lacks_database().then(|| NO_ANSWER.to_owned()),
    }
}

fn judge_free_space(free: u64, wanted: Option<u64>) -> Option<ProbeResult> {
    if free < FULL {
        return Some(outage("the disk of state/ is full, so no message can be stored"));
    }

    let wanted = wanted.filter(|wanted| free < *wanted)?;
    let text = format!(
        "the disk of state/ has {} free, which is less than --min-free ({})",
        text::byte_size(free),
        text::byte_size(wanted)
    );
    Some(ProbeResult { impact: Impact::Warning, text })
}

/// One partner's stuck inbox is that partner's trouble. Several partners, none of which can deliver, are the agent's.
fn all_inboxes_stuck(health: &Health, config: &Registry) -> Option<ProbeResult> {
    if !health.has_any(Part::INBOX) {
        return None;
    }

    let config = config.get();
    let mut senders = config.pairs().filter(|pair| config.find_receiving_pair(&pair.names, Scheme::Http).is_some());
    let first = senders.next()?;
    let is_of_first = |name: &String| [&first.names.from, &first.names.to].contains(&name);
    let has_several_partners = senders.any(|other| !is_of_first(&other.names.from) || !is_of_first(&other.names.to));

    let is_stuck = |inbox: &std::path::PathBuf| health.has_trouble(&Part::new(Part::INBOX, config.show_path(inbox)));
    // Messages for a remote inbox are taken while it is stuck.
    let local_inboxes = config.inboxes();
    (has_several_partners && !local_inboxes.is_empty() && local_inboxes.iter().all(is_stuck))
        .then(|| outage("no inbox can be written, so every partner's messages are refused"))
}

/// Remembers which troubles have been told of.
#[derive(Default)]
struct Alerter {
    known: BTreeMap<Part, Known>,
    /// Why the last alert could not be raised, so that it is logged once.
    last_failure: Option<Fault>,
}

struct Known {
    trouble: Trouble,
    has_passed: bool,
    /// The trouble stays owed after it has passed, until an alert of it has got through.
    is_alert_owed: bool,
    alerted: Option<Instant>,
}

impl Alerter {
    /// A part that keeps failing and recovering is alerted of once in `quiet_time`, unless it gets worse.
    fn round(&mut self, troubles: Vec<Trouble>, now: Instant, quiet_time: Duration, raise: &RaiseAlert) {
        let is_quiet = |known: &Known| known.alerted.is_some_and(|at| now.duration_since(at) < quiet_time);

        let mut present: BTreeMap<_, _> = troubles.into_iter().map(|trouble| (trouble.part.clone(), trouble)).collect();
        present.retain(|part, trouble| *part != AGENT && !trouble.has_own_alert);
        for (part, known) in &mut self.known {
            if !present.contains_key(part) && !known.has_passed {
                known.has_passed = true;
                if LOGGED_HERE.contains(part) {
                    log::ok!("POPT", log::AGENT, "the trouble with the {part} has passed");
                }
            }
        }
        for trouble in present.into_values() {
            self.note(trouble);
        }

        for known in self.known.values_mut().filter(|known| known.is_alert_owed && !is_quiet(known)) {
            if let Err(fault) = raise(&known.cause(), &known.line()) {
                if self.last_failure.as_ref() != Some(&fault) {
                    log::error!("POPT", log::AGENT, "the alert about the {} waits: {fault}", known.trouble.part);
                }
                self.last_failure = Some(fault);
                break;
            }
            known.is_alert_owed = false;
            known.alerted = Some(now);
        }
        self.known.retain(|_, known| !known.has_passed || known.is_alert_owed || is_quiet(known));
    }

    fn has_open_trouble(&self) -> bool {
        self.known.values().any(|known| !known.has_passed || known.is_alert_owed)
    }

    fn note(&mut self, trouble: Trouble) {
        let earlier = self.known.get(&trouble.part);
        let is_worse = earlier.is_none_or(|known| trouble.impact > known.trouble.impact);
        let is_news = is_worse || earlier.is_some_and(|known| known.has_passed);

        if is_news && LOGGED_HERE.contains(&trouble.part) {
            match trouble.impact {
                Impact::Warning => log::warning!("POPT", log::AGENT, "{}", trouble.text),
                Impact::Partial | Impact::Outage => log::error!("POPT", log::AGENT, "{}", trouble.text),
            }
        }
        let known = Known {
            has_passed: false,
            is_alert_owed: is_news || earlier.is_some_and(|known| known.is_alert_owed),
            alerted: earlier.filter(|_| !is_worse).and_then(|known| known.alerted),
            trouble,
        };
        self.known.insert(known.trouble.part.clone(), known);
    }
}

impl Known {
    fn cause(&self) -> String {
        match self.trouble.impact {
            Impact::Outage => format!("{}: no messages are taken", self.trouble.part),
            Impact::Partial => format!("{}: its work waits", self.trouble.part),
            Impact::Warning => format!("{}: warning", self.trouble.part),
        }
    }

    fn line(&self) -> String {
        let Trouble { text, since, .. } = &self.trouble;
        let ending = if self.has_passed { ", and has passed" } else { "" };
        format!("{text}. This began at {since:.0}{ending}.")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::fault::Cause;

    /// Each round is a second later. It has the disk's trouble, and whether alerts get through.
    fn alerts(rounds: &[(Option<Impact>, bool)]) -> Vec<(usize, String)> {
        let raised = Arc::new(Mutex::new(Vec::new()));
        let mut alerter = Alerter::default();
        let start = Instant::now();

        for (second, &(impact, gets_through)) in rounds.iter().enumerate() {
            let trouble = |impact| Trouble {
                part: DISK,
                impact,
                text: "bad".into(),
                since: jiff::Timestamp::UNIX_EPOCH,
                has_own_alert: false,
            };
            let raised = raised.clone();
            let raise: RaiseAlert = Box::new(move |_, line| {
                gets_through.then(|| lock(&raised).push((second, line.to_owned()))).ok_or(Cause::Busy.because("down"))
            });
            let now = start + Duration::from_secs(second as u64);
            alerter.round(impact.map(trouble).into_iter().collect(), now, Duration::from_secs(5), &raise);
        }
        lock(&raised).clone()
    }

    fn seconds(rounds: &[Option<Impact>]) -> Vec<usize> {
        let rounds: Vec<_> = rounds.iter().map(|impact| (*impact, true)).collect();
        alerts(&rounds).into_iter().map(|(second, _)| second).collect()
    }

    #[test]
    fn a_lasting_trouble_alerts_once_and_again_when_it_gets_worse() {
        let (low, full) = (Some(Impact::Warning), Some(Impact::Outage));
        assert_eq!(seconds(&[low, low, full, full, full, full, full, full, full, full]), [0, 2]);
    }

    #[test]
    fn a_trouble_that_comes_and_goes_alerts_once_in_the_interval() {
        let full = Some(Impact::Outage);
        assert_eq!(seconds(&[full, None, full, None, full, None, None, None, None, None, None, None]), [0, 5]);
    }

    #[test]
    fn an_alert_that_could_not_be_raised_follows_later() {
        let found = alerts(&[(Some(Impact::Outage), false), (None, false), (None, true), (None, true)]);
        assert_eq!(found, [(2, "bad. This began at 1970-01-01T00:00:00Z, and has passed.".to_owned())]);
    }
}
