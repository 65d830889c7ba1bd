//! What traffic shows of a change of our certificate. It is noted in memory for each message, and the key service
//! takes it to the ledger. What a crash loses, the next message shows again.

use crate::{
    base::log::lock,
    model::{
        PartnershipId,
        campaign::{CampaignId, Generation, Sighting},
    },
};
use std::{collections::HashMap, sync::Mutex};

/// By campaign, and then by the partner's name.
pub type Sighted = HashMap<CampaignId, HashMap<String, Sighting>>;

#[derive(Default)]
pub struct Sightings(Mutex<Sighted>);

impl Sightings {
    /// The partner has signed a message, and encrypted it for one of the two. `names` has ours first.
    pub fn note_encryption(&self, names: &PartnershipId, new_key: &str, generation: Generation) {
        self.note(names, new_key, |sighting| {
            sighting.encrypts_for = Some(generation);
            sighting.has_encrypted_for_new |= generation == Generation::New;
        });
    }

    /// The partner's receipt confirms a message that the new key has signed.
    pub fn note_confirmation(&self, names: &PartnershipId, new_key: &str) {
        self.note(names, new_key, |sighting| sighting.has_confirmed_new_signature = true);
    }

    fn note(&self, names: &PartnershipId, new_key: &str, change: impl FnOnce(&mut Sighting)) {
        let id = CampaignId { us: names.from.clone(), fingerprint: new_key.to_owned() };
        change(lock(&self.0).entry(id).or_default().entry(names.to.clone()).or_default());
    }

    pub fn take(&self) -> Sighted {
        std::mem::take(&mut *lock(&self.0))
    }
}
