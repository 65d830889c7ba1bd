//! `rollover`: a change of our certificate for all partners of one name, as one campaign.
//!
//! The new key is one exchanged key for all partners, which decrypts from the first commit on and stays pending until
//! the campaign is finished. Each partner has a [`Member`] in the ledger, from which [`ring`] gives it a copy of the
//! key that signs from that member's own moment. So the key ring alone decides at each message, on every node.
//!
//! Any node does the upkeep. Each step reads its members again in its write, so it is done once. A mail is queued in
//! the commit that notes it. An offer is claimed, queued and then noted, so a crash may repeat one, which does no harm.

mod answers;
mod letter;
mod orders;
mod progress;
mod ring;
mod start;
mod telling;

pub(super) use answers::take_answer;
pub use letter::write_by_hand;
pub use orders::{Ending, Mark, PartnerChange};
pub use start::NextKey;
pub use telling::{Obstacle, mail_addresses};

use super::{Rollover, Rows};
use crate::{
    base::{fault::Result, log::lock, text::quote},
    keys::Key,
    model::{
        Partner,
        campaign::{Campaign, CampaignId, Member},
    },
    net::listeners::Listeners,
    registry::Config,
    store::ledger::{Db, StoredCampaign},
};
use jiff::Timestamp;
use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, OnceLock},
};

/// What a node knows of the campaigns.
#[derive(Default)]
pub(super) struct Campaigns {
    /// As they were last loaded, oldest first.
    rolls: Mutex<Vec<Arc<Roll>>>,
    placed: Mutex<ring::Placed>,
    /// One round of upkeep runs at a time.
    tending: Mutex<()>,
    /// Whoever has noted a sighting may wait here until it is in the ledger.
    booking: Mutex<()>,
    /// They tell where partners find us.
    listeners: OnceLock<Arc<Listeners>>,
}

/// A campaign with its members.
pub struct Roll {
    pub campaign: Campaign,
    revision: i64,
    /// By the partner's name. It may have some that are partners no more.
    pub members: BTreeMap<String, Member>,
}

impl Roll {
    fn read(db: &Db, StoredCampaign { campaign, revision }: StoredCampaign) -> Result<Roll> {
        let members = db.campaigns().members(&campaign.id)?;
        let members = members.into_iter().map(|member| (member.partner.clone(), member)).collect();
        Ok(Roll { campaign, revision, members })
    }

    /// The members that are partners now, in the order of their names.
    pub fn seats<'a>(&'a self, config: &'a Config) -> impl Iterator<Item = Seat<'a>> {
        partners_of(config, &self.campaign.id.us)
            .filter_map(|partner| Some(Seat { partner, member: self.members.get(&*partner.id.name)? }))
    }
}

#[derive(Clone, Copy)]
pub struct Seat<'a> {
    pub partner: &'a Partner,
    pub member: &'a Member,
}

fn partners_of<'a>(config: &'a Config, us: &'a str) -> impl Iterator<Item = &'a Partner> {
    config
        .partners()
        .iter()
        .filter(move |partner| *partner.id.us == *us && !config.trades_only_files_with(&partner.id.outbound()))
}

/// `None` if it has been removed, or this node could not load it.
pub fn new_key<'a>(config: &'a Config, id: &CampaignId) -> Option<&'a Key> {
    let mut for_all = config.keys.of(&id.us, "*").iter().chain(config.keys.of("*", &id.us));
    for_all.find(|key| key.certificate.fingerprint == id.fingerprint && key.private.is_some())
}

pub fn show_date(date: Timestamp) -> String {
    date.strftime("%Y-%m-%d %H:%M UTC").to_string()
}

/// The first few names, and how many more there are.
pub fn name_some(names: &[String]) -> String {
    const MOST_NAMED: usize = 10;

    let named: Vec<_> = names.iter().take(MOST_NAMED).map(|name| quote(name)).collect();
    match names.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

/// A step of a write: lets `change` look at each of these members as it is stored, and saves those that it changes.
/// It does nothing once the campaign has ended.
fn change_members(
    db: &Db,
    id: &CampaignId,
    partners: impl IntoIterator<Item = impl AsRef<str>>,
    mut change: impl FnMut(&Campaign, &mut Member) -> Result<()>,
) -> Result<()> {
    let Some(campaign) = db.campaigns().get(id)?.filter(Campaign::is_open) else { return Ok(()) };

    let mut changed = Vec::new();
    for partner in partners {
        let Some(stored) = db.campaigns().member(id, partner.as_ref())? else { continue };
        let mut member = stored.clone();
        change(&campaign, &mut member)?;
        if member != stored {
            changed.push(member);
        }
    }
    db.campaigns().put_members(id, &changed)
}

impl Rollover {
    pub fn use_listeners(&self, listeners: Arc<Listeners>) {
        let _ = self.campaigns.listeners.set(listeners);
    }

    /// The latest campaign of each of our names, as this node has loaded them.
    pub fn latest_rolls(&self) -> Vec<Arc<Roll>> {
        let rolls = lock(&self.campaigns.rolls);
        let by_name: BTreeMap<_, _> = rolls.iter().map(|roll| (&roll.campaign.id.us, roll)).collect();
        by_name.into_values().cloned().collect()
    }

    pub fn latest_roll(&self, us: &str) -> Option<Arc<Roll>> {
        lock(&self.campaigns.rolls).iter().rfind(|roll| roll.campaign.id.us == us).cloned()
    }

    pub fn open_roll(&self, us: &str) -> Option<Arc<Roll>> {
        self.latest_roll(us).filter(|roll| roll.campaign.is_open())
    }

    /// Brings what this node has seen into the ledger, and what the ledger has into force.
    pub fn catch_up(&self) -> Result<()> {
        self.book_sightings(Timestamp::now())?;
        self.load_and_pass_on(Rows::Changed)
    }

    /// Reads the campaigns that have changed, and says whether there were any.
    fn read_rolls(&self, which: Rows) -> Result<bool> {
        let known = lock(&self.campaigns.rolls).clone();
        let is_current = |roll: &Roll, stored: &StoredCampaign| {
            which == Rows::Changed && roll.revision == stored.revision && roll.campaign == stored.campaign
        };
        let rolls = self.store.ledger.read(|db| {
            let roll_of = |stored| match known.iter().find(|roll| is_current(roll, &stored)) {
                Some(roll) => Ok(roll.clone()),
                None => Roll::read(db, stored).map(Arc::new),
            };
            db.campaigns().all()?.into_iter().map(roll_of).collect::<Result<Vec<_>>>()
        })?;

        let is_same = rolls.len() == known.len() && rolls.iter().zip(&known).all(|(new, old)| Arc::ptr_eq(new, old));
        *lock(&self.campaigns.rolls) = rolls;
        Ok(!is_same)
    }
}
