//! Warnings of expiry, and renewal.

use super::Rollover;
use crate::{
    base::{
        fault::Result,
        log::{self, lock},
    },
    keys::{self, Key},
    model::{
        Actor, PartnershipId, RecordEntry,
        address::Scheme,
        settings::{self, EntryKind},
    },
    protocol::x509::Identity,
    registry::Config,
    store::ledger::{CemKey, Db, Operation},
};
use jiff::Timestamp;
use std::collections::HashMap;

const WARNING_DAYS: [i64; 5] = [0, 1, 7, 30, 60];
const DAY: i64 = 86_400;

/// The least of the warning days that a certificate has come within. It is 0 once it has expired.
pub fn warning_days(not_after: Timestamp, now: Timestamp) -> Option<i64> {
    let left = not_after.as_second() - now.as_second();
    WARNING_DAYS.into_iter().find(|days| left <= days * DAY)
}

/// One that came after it for the same job, and lasts longer.
fn successor<'a>(config: &'a Config, (from, to): (&str, &str), key: &'a Key) -> Option<&'a Key> {
    let mut newer = config.keys.of(from, to).iter().skip_while(|other| !std::ptr::eq(*other, key));
    newer.find(|other| {
        !other.is_rejected && other.can_succeed(key) && other.certificate.not_after > key.certificate.not_after
    })
}

/// `--renew-before` of either direction's pair, or of `set`.
fn renew_before(config: &Config, names: &PartnershipId) -> Option<std::time::Duration> {
    let mut pairs = config.pairs_of(names).iter().chain(config.pairs_of(&names.reversed()));
    let giver = pairs.find(|pair| pair.overrides.has(settings::Key::RenewBefore));
    config.settings_for(giver.map(|pair| &**pair), None).keys.renew_before
}

fn needs_successor(config: &Config, names: &PartnershipId, key: &Key, now: Timestamp) -> bool {
    let certificate = &key.certificate;
    let place = (&*names.from, &*names.to);
    let left = certificate.not_after.as_second() - now.as_second();

    let is_due = renew_before(config, names).is_some_and(|time| left <= time.as_secs() as i64);
    // A certificate from a CA can be renewed only there.
    let is_self_signed = certificate.issuer_der == certificate.subject_der;
    let was_just_made = key.is_learned() && now.as_second() - certificate.not_before.as_second() < DAY;

    is_due
        && is_self_signed
        && key.token().is_none()
        && !was_just_made
        && !config.keys.is_replaced(place, key, now)
        && successor(config, place, key).is_none()
}

/// A key's place in the ring does not say which of its two names is ours. This puts ours first.
fn ours_first(config: &Config, names: &PartnershipId) -> PartnershipId {
    let is_reversed = names.from == "*" || (names.to != "*" && config.find_sending_pair(names, Scheme::Http).is_none());
    if is_reversed { names.reversed() } else { names.clone() }
}

fn is_renewed(db: &Db, names: &PartnershipId, fingerprint: &str) -> Result<bool> {
    let succeeds_it =
        |row: &CemKey| row.us == names.from && row.partner == names.to && row.replaces.as_deref() == Some(fingerprint);
    Ok(db.cem_keys().all()?.iter().any(succeeds_it))
}

/// Says whether it was added, since another node may have been quicker.
struct AddSuccessor {
    ours: PartnershipId,
    predecessor: String,
    row: CemKey,
}

impl Operation for AddSuccessor {
    type Output = bool;

    fn apply(self, db: &Db) -> Result<bool> {
        if is_renewed(db, &self.ours, &self.predecessor)? {
            return Ok(false);
        }
        let entry = RecordEntry::new(EntryKind::Change, Actor::agent(), format!("renew the key {}", self.predecessor));
        super::changes::record(db, entry, &self.ours, &self.row.fingerprint, (None, self.row.standing))?;
        db.cem_keys().put(&self.row)?;
        Ok(true)
    }
}

impl Rollover {
    /// One line for each certificate that has come within another of the warning days.
    pub fn expiry_warnings(&self, now: Timestamp) -> Vec<String> {
        let config = self.config.get();
        let mut warned = lock(&self.warned);

        let warn = |(from, to, key): (&str, &str, &Key)| {
            let certificate = &key.certificate;
            let days = warning_days(certificate.not_after, now)?;
            let cure = match (successor(&config, (from, to), key), key.private.is_some()) {
                _ if config.keys.is_replaced((from, to), key, now) => return None,
                (Some(_), true) if [from, to].iter().any(|us| self.open_roll(us).is_some()) => {
                    "a rollover is under way, and listrollover shows who still uses it"
                }
                (Some(_), true) => "its successor is waiting; offerkey or exportkey gets it to the partner",
                (Some(_), false) => "its successor is waiting for its --activate date",
                (None, true) if key.token().is_some() => "make its successor on the token, and load it with importkey",
                (None, true) => "offerkey, --renew-before= or certrequest makes a successor",
                (None, false) => "ask the partner for its next one",
            };
            let when = if days == 0 { "has expired".to_owned() } else { format!("expires within {days} day(s)") };
            warned.insert((certificate.fingerprint.clone(), days)).then(|| {
                format!(
                    "key {} of {}, {}, {when}, on {}; {cure}",
                    key.usage,
                    PartnershipId::new(from, to),
                    certificate.subject(),
                    certificate.not_after.strftime("%Y-%m-%d")
                )
            })
        };
        config.keys.iter().filter_map(warn).collect()
    }

    /// Makes the successors that are due. Each signs from when its predecessor expires.
    pub(super) fn renew(&self, now: Timestamp) -> Result<()> {
        let config = self.config.get();
        // One key that serves several pairs gets one successor.
        let mut successors = HashMap::new();

        for (from, to, key) in config.keys.iter().filter(|(.., key)| key.private.is_some() && key.active_from <= now) {
            let names = PartnershipId::new(from, to);
            if !needs_successor(&config, &names, key, now) {
                continue;
            }

            let old = &key.certificate;
            if self.store.ledger.read(|db| is_renewed(db, &ours_first(&config, &names), &old.fingerprint))? {
                continue;
            }

            let identity = match successors.remove(&old.fingerprint) {
                Some(identity) => identity,
                None => keys::successor(old, now)?,
            };
            self.store_successor(&config, &names, key, &identity)?;
            successors.insert(old.fingerprint.clone(), identity);
        }
        Ok(())
    }

    fn store_successor(&self, config: &Config, names: &PartnershipId, key: &Key, identity: &Identity) -> Result<()> {
        let old = key.certificate.clone();
        let expiry = old.not_after;
        let ours = ours_first(config, names);
        let row = CemKey {
            date: Some(expiry.as_millisecond()),
            replaces: Some(old.fingerprint.clone()),
            ..self.own_row(config, &ours, key.usage.own(), identity)?
        };

        let add = AddSuccessor { ours, predecessor: old.fingerprint.clone(), row };
        if self.store.ledger.commit(add).wait()? {
            log::warning!(
                "POKC",
                log::AGENT,
                "key pair generated to succeed key {} of {names}, SHA-256 {}; it signs from {}, so get it to the \
                 partner with offerkey or exportkey",
                key.usage,
                identity.certificate.fingerprint,
                expiry.strftime("%Y-%m-%d")
            );
        }
        Ok(())
    }
}
