//! When each key last saw traffic, and what software each partner runs. Both are noted in memory for
//! each message, and written to the ledger every few seconds.

use super::ledger::{Ledger, PartnerFeatures};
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
    partners: HashMap<PartnershipId, [String; 3]>,
}

#[derive(Default)]
pub struct Traffic(Mutex<Unsaved>);

impl Traffic {
    pub fn note_key(&self, fingerprint: &str) {
        let (keys, now) = (&mut lock(&self.0).keys, Timestamp::now());
        match keys.get_mut(fingerprint) {
            Some(last) => *last = now,
            None => drop(keys.insert(fingerprint.to_owned(), now)),
        }
    }

    /// `names` are ours, then the partner's. Only for a message or receipt that has been accepted.
    pub fn note_partner(&self, names: PartnershipId, headers: &Headers) {
        let field = |name| text::clip(&headers.get(name).unwrap_or_default(), 200).to_owned();
        let software = ["AS2-Version", "AS2-Product", "EDIINT-Features"].map(field);
        if software.iter().all(String::is_empty) {
            return;
        }

        // As in the ledger, the same software does not lose its features by leaving them out once.
        let partners = &mut lock(&self.0).partners;
        let [version, product, features] = &software;
        let is_same = partners.get(&names).is_some_and(|earlier| (&earlier[0], &earlier[1]) == (version, product));
        if !is_same || !features.is_empty() {
            partners.insert(names, software);
        }
    }

    /// What the partner has announced, up to its latest message or receipt. Blocks.
    pub fn partner(&self, ledger: &Ledger, names: &PartnershipId) -> Result<Option<PartnerFeatures>> {
        self.save(ledger)?;
        ledger.read(|db| db.partner_software().features(names))
    }

    /// Blocks.
    pub fn save(&self, ledger: &Ledger) -> Result<()> {
        let Unsaved { keys, partners } = std::mem::take(&mut *lock(&self.0));
        if keys.is_empty() && partners.is_empty() {
            return Ok(());
        }
        let save = move |tx: &super::ledger::Db| {
            // Two nodes would lock these rows in different orders.
            tx.lock(["traffic".to_owned()])?;
            keys.iter().try_for_each(|(fingerprint, at)| tx.key_traffic().note(fingerprint, *at))?;
            partners.iter().try_for_each(|(names, software)| tx.partner_software().note(names, software))
        };
        ledger.write(save).wait()
    }
}
