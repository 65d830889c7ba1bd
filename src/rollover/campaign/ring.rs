//! Each partner's copy of a campaign's key in the key ring.

use super::{Roll, new_key};
use crate::{
    base::{fault::Result, log::lock},
    keys::{Key, Watch},
    model::campaign::{Campaign, CampaignId, Member, Stage},
    protocol::x509::Usage,
    registry::{Config, ExchangedKey},
    rollover::{Rollover, Rows},
    store::ledger::CemKey,
};
use jiff::Timestamp;
use std::collections::HashMap;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct CopyId {
    campaign: CampaignId,
    partner: String,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Terms {
    active_from: Timestamp,
    watch: Option<Watch>,
    is_rejected: bool,
}

/// The copies that the key ring has been given.
pub(super) type Placed = HashMap<CopyId, Terms>;

/// `None` where the key for all partners does all that is needed.
fn terms_for(campaign: &Campaign, member: &Member) -> Option<Terms> {
    let signs_from = member.signs_from(campaign);
    let is_needed = match campaign.stage {
        Stage::Open => true,
        // A pair's own key outranks any for all partners.
        Stage::Finished => !member.succeeds.is_empty(),
        // One that the configuration has for this pair would sign by its own date.
        Stage::CalledOff => signs_from.is_some() || member.succeeds.contains(&campaign.id.fingerprint),
    };
    let watch = if member.is_followed(campaign) { Watch::SignsOnceUsed } else { Watch::NotesUse };

    is_needed.then(|| Terms {
        active_from: signs_from.unwrap_or(Key::PENDING),
        watch: campaign.is_open().then_some(watch),
        is_rejected: campaign.stage == Stage::CalledOff && signs_from.is_none(),
    })
}

fn exchanged(id: &CopyId, succeeds: &[String], key: Option<Key>) -> ExchangedKey {
    ExchangedKey {
        names: id.campaign.names_with(&id.partner),
        fingerprint: id.campaign.fingerprint.clone(),
        is_own: true,
        succeeds: succeeds.to_vec(),
        key,
    }
}

/// The copies that should be there, and the changes that lead to them.
#[derive(Default)]
struct Plan {
    wanted: Placed,
    changes: Vec<ExchangedKey>,
}

impl Plan {
    fn add(&mut self, config: &Config, roll: &Roll, is_placed: impl Fn(&CopyId, Terms) -> bool) {
        let Some(key) = new_key(config, &roll.campaign.id) else { return };
        let copy = Key::new(Usage::OURS, key.certificate.clone(), key.private.clone(), vec![Key::LEARNED.into()]);

        for member in roll.members.values() {
            let Some(terms) = terms_for(&roll.campaign, member) else { continue };
            let id = CopyId { campaign: roll.campaign.id.clone(), partner: member.partner.clone() };
            if !is_placed(&id, terms) {
                let Terms { active_from, watch, is_rejected } = terms;
                let key = Key { active_from, watch, is_rejected, ..copy.clone() };
                self.changes.push(exchanged(&id, &member.succeeds, Some(key)));
            }
            self.wanted.insert(id, terms);
        }
    }
}

impl Rollover {
    /// Brings the copies into line with the ledger, and says whether that has changed the key ring. `reloaded` are
    /// the exchanged keys that have just been put into it, which may have taken the place of a copy.
    pub(in crate::rollover) fn load_campaigns(&self, which: Rows, reloaded: &[&CemKey]) -> Result<bool> {
        if !self.read_rolls(which)? && reloaded.is_empty() {
            return Ok(false);
        }
        let config = self.config.get();
        let mut placed = lock(&self.campaigns.placed);

        let mut plan = Plan::default();
        for roll in lock(&self.campaigns.rolls).iter() {
            let is_reloaded = reloaded.iter().any(|row| row.fingerprint == roll.campaign.id.fingerprint);
            plan.add(&config, roll, |id, terms| !is_reloaded && placed.get(id) == Some(&terms));
        }
        let Plan { wanted, mut changes } = plan;
        changes.extend(placed.keys().filter(|id| !wanted.contains_key(id)).map(|id| exchanged(id, &[], None)));
        *placed = wanted;
        drop(config);

        let has_changes = !changes.is_empty();
        if has_changes {
            self.config.put_exchanged_keys(changes);
        }
        Ok(has_changes)
    }
}
