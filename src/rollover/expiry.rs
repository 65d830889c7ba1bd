//! Warnings of expiry, and renewal.

use super::Rollover;
use crate::{
    base::{
        fault::Result,
        log::{self, lock},
    },
    keys::Key,
    model::PartnershipId,
    registry::Config,
    store::ledger::{CemKey, Db},
};
use jiff::Timestamp;

const WARNING_DAYS: [i64; 5] = [0, 1, 7, 30, 60];
const DAY: i64 = 86_400;

/// One that came after it for the same job, and lasts longer.
fn successor<'a>(config: &'a Config, (from, to): (&str, &str), key: &'a Key) -> Option<&'a Key> {
    let mut newer = config.keys.of(from, to).iter().skip_while(|other| !std::ptr::eq(*other, key));
    newer.find(|other| other.can_succeed(key) && other.certificate.not_after > key.certificate.not_after)
}

impl Rollover {
    /// One line for each certificate that has come within another of the warning days.
    pub fn expiry_warnings(&self, now: Timestamp) -> Vec<String> {
        let (config, mut warned) = (self.config.get(), lock(&self.warned));
        let warn = |(from, to, key): (&str, &str, &Key)| {
            let (certificate, left) = (&key.certificate, key.certificate.not_after.as_second() - now.as_second());
            let days = WARNING_DAYS.into_iter().find(|days| left <= days * DAY)?;
            let cure = match (successor(&config, (from, to), key), key.private.is_some()) {
                _ if config.keys.is_replaced((from, to), key, now) => return None,
                (Some(_), true) => "its successor is waiting; offerkey or exportkey gets it to the partner",
                (Some(_), false) => "its successor is waiting for its --activate date",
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

    /// Makes the successors that are due. Each signs from when its predecessor expires. Blocks.
    pub fn renew(&self, now: Timestamp) -> Result<()> {
        let config = self.config.get();
        let mut made = std::collections::HashMap::new();
        for (from, to, key) in config.keys.iter().filter(|(.., key)| key.private.is_some() && key.active_from <= now) {
            let (names, old) = (PartnershipId::new(from, to), &key.certificate);
            let mut pairs = config.pairs_of(&names).iter().chain(config.pairs_of(&names.reversed()));
            let settings = config.settings_for(
                pairs.find(|pair| pair.overrides.has(crate::model::settings::Key::RenewBefore)).map(|pair| &**pair),
                None,
            );
            let is_due = settings
                .keys
                .renew_before
                .is_some_and(|time| old.not_after.as_second() - now.as_second() <= time.as_secs() as i64);
            // A certificate from a CA can be renewed only there.
            if !is_due
                || old.issuer_der != old.subject_der
                || key.is_learned() && now.as_second() - old.not_before.as_second() < DAY
                || config.keys.is_replaced((from, to), key, now)
                || successor(&config, (from, to), key).is_some()
            {
                continue;
            }
            // The key's place does not say which of its two names is ours.
            let is_reversed = from == "*" || (to != "*" && config.sending_pair(&names, false).is_err());
            let (us, partner) = if is_reversed { (to, from) } else { (from, to) };
            let is_done = |row: &CemKey| {
                row.us == us && row.partner == partner && row.replaces.as_ref() == Some(&old.fingerprint)
            };
            if self.store.ledger.read(|db| db.cem_keys().all())?.iter().any(is_done) {
                continue;
            }
            // One key that serves several pairs gets one successor.
            let identity = made.remove(&old.fingerprint).map_or_else(|| crate::keys::successor(old, now), Ok)?;
            let row = self.own_row(&config, (us, partner), key.usage.own(), &identity)?;
            let row =
                CemKey { date: Some(old.not_after.as_millisecond()), replaces: Some(old.fingerprint.clone()), ..row };
            let add = move |tx: &Db| {
                let is_first = !tx.cem_keys().all()?.iter().any(|other| {
                    (&other.us, &other.partner, &other.replaces) == (&row.us, &row.partner, &row.replaces)
                });
                if is_first { tx.cem_keys().put(&row).map(|()| true) } else { Ok(false) }
            };
            if self.store.ledger.write(add).wait()? {
                log::warning!(
                    "POKC",
                    log::AGENT,
                    "key pair generated to succeed key {} of {names}, SHA-256 {}; it signs from {}, so get it to the partner with offerkey or exportkey",
                    key.usage,
                    identity.certificate.fingerprint,
                    old.not_after.strftime("%Y-%m-%d")
                );
            }
            made.insert(old.fingerprint.clone(), identity);
        }
        Ok(())
    }
}
