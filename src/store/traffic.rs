//! When each key last saw traffic, and what software each partner runs. Both are noted in memory for
//! each message, and written to the ledger every few seconds.

use super::{
    ledger::{Db, Ledger, Operation, PartnerFeatures, Software},
    sightings::Sightings,
};
use crate::{
    base::{fault::Result, log::lock, text},
    model::PartnershipId,
    protocol::mime::Headers,
};
use jiff::Timestamp;
use std::{collections::HashMap, sync::Mutex};

#[derive(Default)]
struct Unsaved {
    keys: HashMap<String, Timestamp>,
    partners: HashMap<PartnershipId, Software>,
}

impl Operation for Unsaved {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        // Two nodes would lock these rows in different orders.
        db.lock(["traffic".to_owned()])?;
        for (fingerprint, at) in &self.keys {
            db.key_traffic().note(fingerprint, *at)?;
        }
        for (names, software) in &self.partners {
            db.partner_software().note(names, software)?;
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct Traffic {
    unsaved: Mutex<Unsaved>,
    pub sightings: Sightings,
}

impl Traffic {
    pub fn note_key(&self, fingerprint: &str) {
        let now = Timestamp::now();
        let keys = &mut lock(&self.unsaved).keys;
        match keys.get_mut(fingerprint) {
            Some(last) => *last = now,
            None => drop(keys.insert(fingerprint.to_owned(), now)),
        }
    }

    /// `names` are ours, then the partner's. Only for a message or MDN that has been accepted.
    pub fn note_partner(&self, names: PartnershipId, headers: &Headers) {
        let field = |name| text::clip(&headers.get(name).unwrap_or_default(), 200).to_owned();
        let software = Software {
            version: field("AS2-Version"),
            product: field("AS2-Product"),
            features: field("EDIINT-Features"),
        };
        if software == Software::default() {
            return;
        }

        // As in the ledger, the same software does not lose its features by leaving them out once.
        let partners = &mut lock(&self.unsaved).partners;
        let is_same = partners
            .get(&names)
            .is_some_and(|earlier| earlier.version == software.version && earlier.product == software.product);
        if !is_same || !software.features.is_empty() {
            partners.insert(names, software);
        }
    }

    /// What the partner has announced, up to its latest message or MDN.
    pub fn partner(&self, ledger: &Ledger, names: &PartnershipId) -> Result<Option<PartnerFeatures>> {
        self.save(ledger)?;
        ledger.read(|db| db.partner_software().features(names))
    }

    pub fn save(&self, ledger: &Ledger) -> Result<()> {
        let unsaved = std::mem::take(&mut *lock(&self.unsaved));
        if unsaved.keys.is_empty() && unsaved.partners.is_empty() {
            return Ok(());
        }
        ledger.commit(unsaved).wait()
    }
}
