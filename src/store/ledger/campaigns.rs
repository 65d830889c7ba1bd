//! Changes of our certificate, and each partner's part in them. The new key itself is among the exchanged keys.

use super::{
    Db,
    sql::{params, to_json},
};
use crate::{
    base::fault::Result,
    model::{
        PartnershipId,
        campaign::{Campaign, CampaignId, Member},
    },
};

/// How the uid of each delivery to a partner's contact starts.
pub const LETTER_UID: &str = "rollover.";

#[derive(Debug, Clone, PartialEq)]
pub struct StoredCampaign {
    pub campaign: Campaign,
    /// It grows with each change to the campaign or to one of its members.
    pub revision: i64,
}

/// A mail that the mail server has not taken yet.
pub struct WaitingLetter {
    pub uid: String,
    pub error: Option<String>,
}

pub struct Campaigns<'a> {
    db: &'a Db,
}

impl Db {
    pub fn campaigns(&self) -> Campaigns<'_> {
        Campaigns { db: self }
    }
}

impl Campaigns<'_> {
    /// Oldest first. In a write, no other node changes a campaign or a member until the commit.
    pub fn all(&self) -> Result<Vec<StoredCampaign>> {
        self.db.cem_keys().lock()?;
        self.db.all("SELECT record, revision FROM campaign ORDER BY started, ours", &[], |row| {
            Ok(StoredCampaign { campaign: row.json(0)?, revision: row.get(1)? })
        })
    }

    pub fn get(&self, id: &CampaignId) -> Result<Option<Campaign>> {
        Ok(self.all()?.into_iter().map(|stored| stored.campaign).find(|campaign| campaign.id == *id))
    }

    /// The one that was started last for a name of ours. No earlier one is open.
    pub fn latest(&self, us: &str) -> Result<Option<Campaign>> {
        Ok(self.all()?.into_iter().map(|stored| stored.campaign).rfind(|campaign| campaign.id.us == us))
    }

    pub fn put(&self, campaign: &Campaign) -> Result<()> {
        self.db.run(
            "INSERT INTO campaign VALUES (?1, ?2, ?3, 0, ?4) ON CONFLICT (ours, fingerprint) \
            DO UPDATE SET started = ?3, revision = campaign.revision + 1, record = ?4",
            params![campaign.id.us, campaign.id.fingerprint, campaign.started, to_json(campaign)?],
        )
    }

    pub fn remove(&self, id: &CampaignId) -> Result<()> {
        self.remove_members(id)?;
        self.db.run("DELETE FROM campaign WHERE ours = ?1 AND fingerprint = ?2", params![id.us, id.fingerprint])
    }

    /// In the order of their names.
    pub fn members(&self, id: &CampaignId) -> Result<Vec<Member>> {
        let sql = "SELECT record FROM campaign_partner WHERE ours = ?1 AND fingerprint = ?2 ORDER BY partner";
        self.db.all(sql, params![id.us, id.fingerprint], |row| row.json(0))
    }

    pub fn member(&self, id: &CampaignId, partner: &str) -> Result<Option<Member>> {
        let sql = "SELECT record FROM campaign_partner WHERE ours = ?1 AND fingerprint = ?2 AND partner = ?3";
        self.db.one(sql, params![id.us, id.fingerprint, partner], |row| row.json(0))
    }

    pub fn put_members<'a>(&self, id: &CampaignId, members: impl IntoIterator<Item = &'a Member>) -> Result<()> {
        let sql = "INSERT INTO campaign_partner VALUES (?1, ?2, ?3, ?4) \
            ON CONFLICT (ours, fingerprint, partner) DO UPDATE SET record = ?4";
        let mut has_changed = false;
        for member in members {
            self.db.run(sql, params![id.us, id.fingerprint, member.partner, to_json(member)?])?;
            has_changed = true;
        }

        if has_changed {
            let sql = "UPDATE campaign SET revision = revision + 1 WHERE ours = ?1 AND fingerprint = ?2";
            self.db.run(sql, params![id.us, id.fingerprint])?;
        }
        Ok(())
    }

    pub fn remove_members(&self, id: &CampaignId) -> Result<()> {
        self.db.run("DELETE FROM campaign_partner WHERE ours = ?1 AND fingerprint = ?2", params![id.us, id.fingerprint])
    }

    /// A later partner of the same name must not be taken to have the certificate. `names` has ours first.
    pub fn forget_partner(&self, names: &PartnershipId) -> Result<()> {
        self.db.cem_keys().lock()?;
        self.db.run("DELETE FROM campaign_partner WHERE ours = ?1 AND partner = ?2", params![names.from, names.to])?;
        self.db.run("UPDATE campaign SET revision = revision + 1 WHERE ours = ?1", params![names.from])
    }

    /// Partners are told to go back, so what they have confirmed must not count if the same key is tried again.
    pub fn forget_confirmations(&self, id: &CampaignId) -> Result<()> {
        let sql = "DELETE FROM portal_confirmation WHERE ours = ?1 AND fingerprint = ?2";
        self.db.run(sql, params![id.us, id.fingerprint])
    }

    pub fn waiting_letters(&self) -> Result<Vec<WaitingLetter>> {
        let sql = "SELECT uid, error FROM delivery WHERE uid LIKE ?1";
        self.db.all(sql, params![format!("{LETTER_UID}%")], |row| {
            Ok(WaitingLetter { uid: row.get(0)?, error: row.get(1)? })
        })
    }
}
