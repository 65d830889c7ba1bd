//! The changes that rollover makes to the ledger's keys, each in one transaction.

use super::Decision;
use crate::{
    base::fault::{Result, refuse},
    model::{Concerning, Difference, PartnershipId, RecordEntry},
    protocol::x509::Usage,
    store::ledger::{CemKey, CemStatus, Db, OfferAlert, Operation},
};

use jiff::Timestamp;

/// The keys between two names, in either order, whose fingerprints start so.
fn named_keys(db: &Db, names: &PartnershipId, fingerprint_start: &str) -> Result<Vec<CemKey>> {
    let is_named = |row: &CemKey| {
        let own = PartnershipId::new(&row.us, &row.partner);
        (own == *names || own.reversed() == *names) && row.fingerprint.starts_with(fingerprint_start)
    };
    Ok(db.cem_keys().all()?.into_iter().filter(is_named).collect())
}

/// Puts a key's new status into the record of changes. `names` are ours, then the partner's.
pub(super) fn record(
    db: &Db,
    entry: RecordEntry,
    names: &PartnershipId,
    fingerprint: &str,
    (before, after): (Option<CemStatus>, CemStatus),
) -> Result<()> {
    let name = |status: CemStatus| format!("{status:?}").to_ascii_lowercase();
    let subject = format!("keys {}", names.as_words());
    let difference = Difference::new(&subject, fingerprint, before.map(name), Some(name(after)));

    let entry = entry.about(Concerning::pair(names)).with_difference(difference);
    db.record().append([(Timestamp::now(), &entry)]).map(drop)
}

/// Marks keys as removed, and gives their number.
pub(super) struct RemoveKeys {
    pub names: PartnershipId,
    pub usage: Usage,
    pub fingerprint_start: String,
}

impl Operation for RemoveKeys {
    type Output = usize;

    fn apply(self, db: &Db) -> Result<usize> {
        let mut rows = named_keys(db, &self.names, &self.fingerprint_start)?;
        rows.retain(|row| row.usage == self.usage.to_string() && row.standing != CemStatus::Removed);

        let count = rows.len();
        for row in rows {
            db.cem_keys().put(&CemKey {
                standing: CemStatus::Removed,
                private_key: None,
                owes_response: false,
                ..row
            })?;
        }
        Ok(count)
    }
}

/// Accepts or rejects open offers, and gives their fingerprints.
pub(super) struct DecideOffers {
    pub names: PartnershipId,
    pub decision: Decision,
}

impl Operation for DecideOffers {
    type Output = Vec<String>;

    fn apply(self, db: &Db) -> Result<Vec<String>> {
        let Decision { accepts, fingerprint, reason, is_our_offer } = self.decision;
        let open = if is_our_offer { CemStatus::Offered } else { CemStatus::Waiting };
        let standing = if accepts { CemStatus::Accepted } else { CemStatus::Rejected };
        let reason = (!accepts).then(|| reason.unwrap_or_else(|| "The operator has declined it.".to_owned()));

        let mut rows = named_keys(db, &self.names, &fingerprint.replace(':', "").to_ascii_lowercase())?;
        rows.retain(|row| row.standing == open);
        if accepts && fingerprint.is_empty() {
            rows = without_unsigned_offers(rows)?;
        }

        let mut decided = Vec::new();
        for row in rows {
            decided.push(row.fingerprint.clone());
            // The operator needs no alert about a rejection that is the operator's own.
            let alerted = (row.is_own && !accepts).then_some(OfferAlert::OursIsRejected);
            let owes_response = !row.is_own && !row.came_by_portal;
            db.cem_keys().put(&CemKey { standing, reason: reason.clone(), owes_response, alerted, ..row })?;
        }
        Ok(decided)
    }
}

/// No key of the partner's vouches for an offer at the portal, so it is accepted only by its fingerprint.
fn without_unsigned_offers(mut offers: Vec<CemKey>) -> Result<Vec<CemKey>> {
    if !offers.is_empty() && offers.iter().all(|offer| offer.came_by_portal) {
        refuse!(
            BadParameter,
            "anybody with the partner's link can make an offer at the portal; ask the partner for the \
             certificate's SHA-256, and give that with --fingerprint="
        );
    }
    offers.retain(|offer| !offer.came_by_portal);
    Ok(offers)
}

/// Notes with each key of our offer which message carries it.
pub(super) struct NoteOfferSent {
    pub request_id: Option<String>,
    pub message_id: String,
}

impl Operation for NoteOfferSent {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        let is_offered = |row: &CemKey| row.is_own && row.request_id == self.request_id;
        for row in db.cem_keys().all()?.into_iter().filter(is_offered) {
            db.cem_keys().put(&CemKey { unconfirmed_offer: Some(self.message_id.clone()), ..row })?;
        }
        Ok(())
    }
}

/// Our answer about these keys is queued. One that has changed since may be owed another.
pub(super) struct NoteAnswerSent {
    pub keys: Vec<CemKey>,
}

impl Operation for NoteAnswerSent {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        for unchanged in db.cem_keys().all()?.into_iter().filter(|row| self.keys.contains(row)) {
            db.cem_keys().put(&CemKey { owes_response: false, ..unchanged })?;
        }
        Ok(())
    }
}
