//! Which key of ours an offer brings, and which one goes on signing until it is accepted.

use crate::{
    keys::{Key, KeyRing},
    model::PartnershipId,
    protocol::x509::Usage,
    store::ledger::{CemKey, CemStatus},
};
use jiff::Timestamp;

/// One certificate of an offer.
pub struct KeyChange<'a> {
    pub usage: Usage,
    /// The key that the partner has.
    pub present: &'a Key,
    /// `None` where a successor must be made.
    pub next: Option<&'a Key>,
}

/// What is known of a pair's keys when an offer is made.
pub struct Situation<'ring, 'a> {
    pub ring: &'ring KeyRing,
    pub names: &'a PartnershipId,
    /// The ledger's rows for our keys towards this partner.
    pub rows: &'a [CemKey],
    /// The fingerprint of the key that signed the last message that the partner confirmed.
    pub last_confirmed: Option<String>,
    pub wants_new_key: bool,
    pub now: Timestamp,
}

impl<'ring> Situation<'ring, '_> {
    /// One change if a single key signs and decrypts, else one for each job.
    pub fn changes(&self) -> Vec<KeyChange<'ring>> {
        let mut changes: Vec<KeyChange> = Vec::new();
        for change in Usage::OURS.jobs().filter_map(|job| self.change_for(job)) {
            match changes.iter_mut().find(|other| other.subject() == change.subject()) {
                Some(other) => other.usage = other.usage.and(change.usage),
                None => changes.push(change),
            }
        }

        // An operator who has brought a next key for one job does not expect a new one for the other.
        if changes.iter().any(|change| change.next.is_some()) {
            changes.retain(|change| change.next.is_some());
        }
        changes
    }

    fn has_standing(&self, key: &Key, standing: CemStatus) -> bool {
        self.rows.iter().any(|row| row.fingerprint == key.certificate.fingerprint && row.standing == standing)
    }

    fn is_confirmed(&self, key: &Key) -> bool {
        self.last_confirmed.as_ref() == Some(&key.certificate.fingerprint)
    }

    fn change_for(&self, job: Usage) -> Option<KeyChange<'ring>> {
        let Situation { ring, names, now, .. } = *self;
        let is_open = |key: &Key| !self.has_standing(key, CemStatus::Rejected);
        let keys = ring.succession((&names.from, &names.to), job, is_open, now);
        let (&newest, older) = keys.split_first()?;

        let signer = ring.signer(&names.from, &names.to, now);
        let signs = |key: &Key| signer.as_ref().is_some_and(|signer| signer.certificate.der == key.certificate.der);
        let could_serve = |key: &&Key| signs(key) || (key.active_from <= now && key.certificate.is_valid_at(now));
        let predecessor = older.iter().copied().find(could_serve);

        let partner_has_newest = self.is_confirmed(newest) || self.has_standing(newest, CemStatus::Accepted);
        Some(match predecessor {
            Some(present) if !partner_has_newest && !self.wants_new_key => {
                KeyChange { usage: job, present, next: Some(newest) }
            }
            Some(present) if signs(present) => KeyChange { usage: job, present, next: None },
            _ => KeyChange { usage: job, present: newest, next: None },
        })
    }
}

impl KeyChange<'_> {
    /// The fingerprint of the key that is offered, or that the offered one is modelled on.
    fn subject(&self) -> &str {
        &self.next.unwrap_or(self.present).certificate.fingerprint
    }
}
