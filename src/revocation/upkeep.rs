//! Keeps answers fresh ahead of need, and tells health of those that cannot be had.
//!
//! The task exists only while there is a certificate to ask about.

use super::{Revocations, Status, entry::Entry};
use crate::{
    base::{
        clock::later,
        log::{self, lock},
    },
    model::{
        PartnershipId,
        settings::{Key as SettingKey, RevocationRule},
    },
    registry::Config,
    scheduler::{
        AtStop, Class, Key, Next, Work,
        health::{Impact, Part},
    },
};
use jiff::Timestamp;
use std::{
    collections::HashSet,
    sync::{Arc, Weak},
    time::Duration,
};

const KIND: &str = "revocation checks";
const TASK: Key = Key::only(KIND);
const PART: Part = Part::only(KIND);

/// A certificate that is not in the configuration, such as a server's, is kept fresh for this long after its last use.
const KEPT_UNUSED: Duration = Duration::from_hours(24);
/// Beyond this many, those are dropped sooner.
const MOST_ENTRIES: usize = 50_000;
const KEPT_WHEN_CROWDED: Duration = Duration::from_secs(60);

/// The stricter rule of the two directions between these names.
pub fn rule_between(config: &Config, one: &str, other: &str) -> RevocationRule {
    let names = PartnershipId::new(one, other);
    let pairs = config.pairs_of(&names).iter().chain(config.pairs_of(&names.reversed()));
    let rules = pairs.map(|pair| config.settings_for(Some(pair), None).keys.revocation);
    rules.max().unwrap_or(config.settings().keys.revocation)
}

fn is_wanted(config: &Config) -> bool {
    config.settings().keys.revocation != RevocationRule::Off
        || config.pairs().any(|pair| pair.overrides.has(SettingKey::Revocation))
}

impl Revocations {
    /// From now on, partners' certificates are asked about as soon as they are configured.
    pub fn start(&self) {
        let parts = &self.0.parts;
        let shared = Arc::downgrade(&self.0);
        parts.scheduler.on_demand(KIND, move |_| {
            let mut upkeep = Upkeep { shared: shared.clone(), configured: Configured::default() };
            Work::blocking(Class::Upkeep, move |_| upkeep.run()).at_stop(AtStop::Abandon)
        });

        let config = Arc::downgrade(&parts.config);
        let scheduler = parts.scheduler.clone();
        let follow = move || match config.upgrade() {
            Some(config) if is_wanted(&config.get()) => scheduler.wake(&TASK),
            // It may have certificates to let go of.
            _ => scheduler.hurry(&TASK),
        };
        follow();
        parts.config.after_each_change(follow);
    }

    /// Has every certificate asked about again, as `reload` does.
    pub fn refresh_all(&self) {
        let entries: Vec<_> = lock(&self.0.entries).values().cloned().collect();
        for entry in entries.iter().filter(|entry| entry.state().due.is_some()) {
            self.start_look(entry);
        }
    }

    pub(super) fn wake_upkeep(&self) {
        self.0.parts.scheduler.wake(&TASK);
    }

    fn report(&self, entries: &[Arc<Entry>], now: Timestamp) {
        let trouble = |entry: &Arc<Entry>| match entry.status(now) {
            Status::Unknown(why) if entry.has_failed() => Some((entry.state().holds_up, why)),
            _ => None,
        };
        let troubles: Vec<_> = entries.iter().filter_map(trouble).collect();

        let health = &self.0.parts.health;
        let Some((holds_up, why)) = troubles.iter().max() else {
            if health.clear(&PART) {
                log::ok!("VRFY", log::AGENT, "no revocation check lacks its answer any more");
            }
            return;
        };

        let (impact, consequence) = match holds_up {
            true => (Impact::Partial, "; its sends wait, and its messages get 503"),
            false => (Impact::Warning, ""),
        };
        let others = if troubles.len() > 1 { format!(" (and {} more)", troubles.len() - 1) } else { String::new() };
        let text = format!("{why}{consequence}{others}");
        if health.report(PART, impact, &text) {
            log::warning!("VRFY", log::AGENT, "{text}");
        }
    }
}

struct Upkeep {
    shared: Weak<super::Shared>,
    configured: Configured,
}

/// The partners' current certificates that are checked, with their issuers.
#[derive(Default)]
struct Configured {
    version: Option<u64>,
    fingerprints: HashSet<String>,
}

impl Upkeep {
    fn run(&mut self) -> Next {
        let Some(revocations) = self.shared.upgrade().map(Revocations) else { return Next::Done };
        let config = revocations.0.parts.config.get();
        let now = revocations.0.parts.clock.now();

        let has_changed = self.configured.version != Some(config.version);
        if has_changed {
            self.follow(&revocations, &config, now);
        }
        let entries = self.sweep(&revocations, now);
        for entry in entries.iter().filter(|entry| entry.state().due.is_some_and(|due| due <= now)) {
            revocations.start_look(entry);
        }
        revocations.report(&entries, now);

        let next = entries.iter().filter_map(|entry| entry.state().due).min();
        match next {
            Some(due) => Next::At(due),
            None if entries.is_empty() => Next::Done,
            None => Next::After(KEPT_UNUSED),
        }
    }

    fn follow(&mut self, revocations: &Revocations, config: &Config, now: Timestamp) {
        let mut configured = Configured { version: Some(config.version), ..Configured::default() };
        let from_cas = config.keys.iter().filter(|(.., key)| {
            !key.usage.needs_private_key() && key.certificate.issuer_der != key.certificate.subject_der
        });
        for (from, to, key) in from_cas {
            if key.certificate.not_after > now && rule_between(config, from, to) != RevocationRule::Off {
                revocations.of_partner(&key.certificate);
                configured.fingerprints.extend(key.certificate.with_chain().map(|link| link.fingerprint.clone()));
            }
        }

        // A certificate that has been removed, or whose check has been turned off, is no longer asked about.
        let is_gone = |fingerprint: &String| {
            self.configured.fingerprints.contains(fingerprint) && !configured.fingerprints.contains(fingerprint)
        };
        let is_wanted = is_wanted(config);
        lock(&revocations.0.entries).retain(|fingerprint, _| is_wanted && !is_gone(fingerprint));
        self.configured = configured;
    }

    /// Drops the entries that are out of use, and gives the others.
    fn sweep(&self, revocations: &Revocations, now: Timestamp) -> Vec<Arc<Entry>> {
        let mut entries = lock(&revocations.0.entries);
        let kept = if entries.len() > MOST_ENTRIES { KEPT_WHEN_CROWDED } else { KEPT_UNUSED };
        entries.retain(|fingerprint, entry| {
            self.configured.fingerprints.contains(fingerprint) || later(entry.state().last_used, kept) > now
        });
        entries.values().cloned().collect()
    }
}
