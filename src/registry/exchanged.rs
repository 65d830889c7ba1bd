//! Keys that were renewed, or exchanged with a partner by CEM. The ledger has them, and the file does not.

use super::layer::Layer;
use crate::{keys::Key, model::PartnershipId, protocol::x509::Usage};

#[derive(Clone)]
pub struct ExchangedKey {
    /// Ours, then the partner's.
    pub names: PartnershipId,
    pub fingerprint: String,
    pub is_own: bool,
    /// The fingerprints of the keys that it comes after.
    pub succeeds: Vec<String>,
    /// `None` once it must not be used at all.
    pub key: Option<Key>,
}

impl ExchangedKey {
    pub(super) fn is_same_as(&self, other: &ExchangedKey) -> bool {
        self.fingerprint == other.fingerprint && self.names == other.names && self.is_own == other.is_own
    }

    /// Puts the key beside those of its kind, under the names in either order, or takes it away.
    pub(super) fn place_in(&self, layer: &mut Layer) {
        let places = [self.names.clone(), self.names.reversed()];
        let is_of_same_side = |other: &Key| other.private.is_some() == self.is_own;

        let Some(key) = &self.key else {
            let is_it =
                |key: &Key| key.is_learned() && key.certificate.fingerprint == self.fingerprint && is_of_same_side(key);
            for place in &places {
                layer.keys_mut().remove(&place.from, &place.to, is_it);
            }
            return;
        };

        let has_its_kind = |place: &&PartnershipId| {
            let others = layer.keys.of(&place.from, &place.to);
            // A key of ours for both jobs must also take over from one that only signs.
            let job = if self.is_own && key.usage.has(Usage::SIGN) { Usage::SIGN } else { key.usage };
            others.iter().any(|other| other.usage.has(job) && is_of_same_side(other))
        };
        let mut chosen: Vec<_> = places.iter().filter(has_its_kind).collect();
        if chosen.is_empty() {
            chosen.push(&self.names);
        }
        for place in chosen {
            layer.keys_mut().add_learned(&place.from, &place.to, key.clone(), &self.succeeds);
        }
    }
}
