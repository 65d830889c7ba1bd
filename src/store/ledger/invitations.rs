//! Invitations to the partners' portal, their links, and what partners have confirmed there.
//!
//! Only the hash of a link's secret is kept.

use super::{
    CemKey, Db,
    search::{Conditions, containing},
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::{Result, refuse},
    model::{
        Message, PartnershipId, Scope,
        invitation::{Invitation, InvitationState, LinkSecret, Progress},
        settings::Choice,
    },
};
use jiff::{SignedDuration, Timestamp};

const COLUMNS: &str = "uid, ours, name, state, partner, created, created_by, expires, passed_inbound, \
    passed_outbound, revision, progress";

/// Of one invitation's links, those that last longest are kept.
const MOST_LINKS: usize = 10;
/// An invitation is listed for so long after its last link has expired.
const AFTERLIFE: SignedDuration = SignedDuration::from_hours(30 * 24);

impl Invitation {
    fn read(row: &Row) -> Result<Invitation> {
        Ok(Invitation {
            id: row.get(0)?,
            us: row.get(1)?,
            name: row.get(2)?,
            state: InvitationState::named(&row.get::<String>(3)?).ok_or_else(|| row.unreadable(3))?,
            partner: row.get(4)?,
            created: row.get(5)?,
            created_by: row.get(6)?,
            expires: row.get(7)?,
            passed_inbound: row.get(8)?,
            passed_outbound: row.get(9)?,
            revision: row.get(10)?,
            progress: row.json(11)?,
        })
    }
}

/// Who gives out a link, and for how long.
#[derive(Clone)]
pub struct LinkTerms {
    pub made_by: String,
    pub now: Timestamp,
    pub expires: Timestamp,
}

#[derive(Default)]
pub struct InvitationFilter {
    pub scope: Scope,
    pub state: Option<InvitationState>,
    /// A part of its name, or of the partner's.
    pub search: Option<String>,
    pub skip: u64,
    pub limit: u64,
}

pub struct Invitations<'a> {
    db: &'a Db,
}

impl Db {
    pub fn invitations(&self) -> Invitations<'_> {
        Invitations { db: self }
    }
}

impl Invitations<'_> {
    /// The invitation that a link leads to, unless that link has expired.
    pub fn behind(&self, secret: &LinkSecret, now: Timestamp) -> Result<Option<Invitation>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM invitation \
            WHERE uid = (SELECT invitation FROM portal_link WHERE hash = ?1 AND portal_link.expires > ?2)"
        );
        self.db.one(&sql, params![secret.hash(), now], Invitation::read)
    }

    pub fn get(&self, id: &str) -> Result<Option<Invitation>> {
        self.db.one(&format!("SELECT {COLUMNS} FROM invitation WHERE uid = ?1"), params![id], Invitation::read)
    }

    /// Those that have this name, or are for the partner with this AS2 name.
    pub fn named(&self, name: &str) -> Result<Vec<Invitation>> {
        let sql = format!("SELECT {COLUMNS} FROM invitation WHERE name = ?1 OR partner = ?1 ORDER BY ours, name");
        self.db.all(&sql, params![name], Invitation::read)
    }

    /// A page, in which those that wait come first and then the newest, and how many there are in all.
    pub fn find(&self, filter: &InvitationFilter) -> Result<(Vec<Invitation>, u64)> {
        let mut conditions = Conditions::default();
        conditions.add("true");
        if let Some(partners) = filter.scope.partners() {
            conditions.add_given(&self.db.is_among_texts("coalesce(partner, name)", "?"), Some(to_json(partners)?));
        }
        conditions.add_given("state = ?", filter.state.map(Choice::choice_name));
        let like = self.db.like();
        let has_text = format!("(name {like} ? ESCAPE '\\' OR partner {like} ? ESCAPE '\\')");
        conditions.add_given(&has_text, filter.search.as_deref().map(containing));

        let wanted = conditions.sql();
        let total = self.db.scalar(&format!("SELECT count(*) FROM invitation WHERE {wanted}"), &conditions.bound())?;
        let sql = format!(
            "SELECT {COLUMNS} FROM invitation WHERE {wanted} \
            ORDER BY state <> 'waiting', created DESC, name LIMIT {} OFFSET {}",
            filter.limit, filter.skip
        );
        Ok((self.db.all(&sql, &conditions.bound(), Invitation::read)?, total.unwrap_or(0)))
    }

    /// Adds an invitation that has no link yet. With a `partner` it is approved from the start.
    pub fn add(&self, us: &str, name: &str, partner: Option<&str>, terms: &LinkTerms) -> Result<Invitation> {
        let invitation = Invitation {
            id: crate::store::new_uid(terms.now)?,
            us: us.to_owned(),
            name: name.to_owned(),
            state: if partner.is_some() { InvitationState::Approved } else { InvitationState::Open },
            partner: partner.map(str::to_owned),
            created: terms.now,
            created_by: terms.made_by.clone(),
            expires: terms.now,
            passed_inbound: None,
            passed_outbound: None,
            revision: 0,
            progress: Progress::default(),
        };

        let sql = format!(
            "INSERT INTO invitation ({COLUMNS}) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?6, NULL, NULL, 0, ?8) \
            ON CONFLICT DO NOTHING"
        );
        let state = invitation.state.choice_name();
        let progress = to_json(&invitation.progress)?;
        let values = params![invitation.id, us, name, state, partner, terms.now, terms.made_by, progress];
        if self.db.change(&sql, values)? == 0 {
            refuse!(Stale, "somebody else has just invited {name}");
        }
        Ok(invitation)
    }

    /// Saves its state, partner and progress. It fails if those have changed since the invitation was read.
    pub fn update(&self, invitation: &Invitation) -> Result<()> {
        let Invitation { id, revision, state, partner, progress, .. } = invitation;
        let changed = self.db.change(
            "UPDATE invitation SET revision = revision + 1, state = ?3, partner = ?4, progress = ?5 \
            WHERE uid = ?1 AND revision = ?2",
            params![id, revision, state.choice_name(), partner, to_json(progress)?],
        )?;
        if changed == 0 {
            refuse!(Stale, "the invitation has just changed; look at it again");
        }
        Ok(())
    }

    /// Gives an invitation one more link.
    pub fn add_link(&self, id: &str, expires: Timestamp) -> Result<LinkSecret> {
        let secret = LinkSecret::new()?;
        let surplus = format!(
            "DELETE FROM portal_link WHERE invitation = ?1 AND hash NOT IN \
            (SELECT hash FROM portal_link WHERE invitation = ?1 ORDER BY expires DESC LIMIT {})",
            MOST_LINKS - 1
        );
        self.db.run(&surplus, params![id])?;
        self.db.run("INSERT INTO portal_link VALUES (?1, ?2, ?3)", params![secret.hash(), id, expires])?;
        self.db.run(
            "UPDATE invitation SET expires = (SELECT max(expires) FROM portal_link WHERE invitation = ?1) WHERE uid = ?1",
            params![id],
        )?;
        Ok(secret)
    }

    /// A request that came by one of them and is still under way can no longer change the invitation.
    pub fn remove_links(&self, id: &str) -> Result<()> {
        self.db.run("UPDATE invitation SET revision = revision + 1 WHERE uid = ?1", params![id])?;
        self.db.run("DELETE FROM portal_link WHERE invitation = ?1", params![id])
    }

    /// The invitation of a partner that exists, which is made if it has none. `names` are ours, then the partner's.
    pub fn of_partner(&self, names: &PartnershipId, terms: &LinkTerms) -> Result<Invitation> {
        let mut others = self.named(&names.to)?;
        others.retain(|other| other.us == names.from);
        if let Some(own) = others.iter().find(|other| other.names().as_ref() == Some(names)) {
            return Ok(own.clone());
        }

        // Whoever holds a link of another invitation by this name has not been approved as this partner.
        let name = match others.first() {
            Some(namesake) if namesake.partner.is_some() => format!("{} (partner)", names.to),
            Some(namesake) => self.remove(&namesake.id).map(|()| names.to.clone())?,
            None => names.to.clone(),
        };
        self.add(&names.from, &name, Some(&names.to), terms)
    }

    /// One more link for a partner that exists. Its earlier links stay good.
    pub fn link_for_partner(&self, names: &PartnershipId, terms: &LinkTerms) -> Result<LinkSecret> {
        self.add_link(&self.of_partner(names, terms)?.id, terms.expires)
    }

    pub fn remove(&self, id: &str) -> Result<()> {
        self.remove_links(id)?;
        self.db.run("DELETE FROM invitation WHERE uid = ?1", params![id])
    }

    /// A later partner of the same name must not be reached by this one's links.
    pub fn forget_partner(&self, names: &PartnershipId) -> Result<()> {
        for invitation in self.named(&names.to)?.iter().filter(|other| other.names().as_ref() == Some(names)) {
            self.remove(&invitation.id)?;
        }
        self.db.run("DELETE FROM portal_confirmation WHERE ours = ?1 AND partner = ?2", params![names.from, names.to])
    }

    pub fn remove_expired(&self, now: Timestamp) -> Result<()> {
        let long_ago = now.checked_sub(AFTERLIFE).unwrap_or_default();
        self.db.run("DELETE FROM portal_link WHERE expires < ?1", params![long_ago])?;
        self.db.run("DELETE FROM invitation WHERE expires < ?1", params![long_ago])
    }

    /// A connection test has got through, in either direction.
    pub fn note_passed_test(&self, message: &Message, now: Timestamp) -> Result<()> {
        let is_inbound = message.state.is_inbound();
        let column = if is_inbound { "passed_inbound" } else { "passed_outbound" };
        let us = if is_inbound { &message.names.to } else { &message.names.from };

        let sql = format!("UPDATE invitation SET {column} = ?3 WHERE ours = ?1 AND partner = ?2");
        self.db.run(&sql, params![us, message.partner(), now])
    }

    /// Notes that the partner has installed our certificate. False if it has said so before.
    pub fn confirm(&self, names: &PartnershipId, fingerprint: &str, now: Timestamp) -> Result<bool> {
        let sql = "INSERT INTO portal_confirmation VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
        Ok(self.db.change(sql, params![names.from, fingerprint, names.to, now])? == 1)
    }

    pub fn withdraw_confirmation(&self, names: &PartnershipId, fingerprint: &str) -> Result<()> {
        let sql = "DELETE FROM portal_confirmation WHERE ours = ?1 AND fingerprint = ?2 AND partner = ?3";
        self.db.run(sql, params![names.from, fingerprint, names.to])
    }

    /// When the partner has said that it has installed this certificate of ours.
    pub fn confirmed(&self, names: &PartnershipId, fingerprint: &str) -> Result<Option<Timestamp>> {
        let sql = "SELECT confirmed FROM portal_confirmation WHERE ours = ?1 AND fingerprint = ?2 AND partner = ?3";
        self.db.scalar(sql, params![names.from, fingerprint, names.to])
    }

    /// The certificates that the partner has offered, here or by CEM, oldest first.
    pub fn offers_of(&self, names: &PartnershipId) -> Result<Vec<CemKey>> {
        let sql = "SELECT record FROM learned_key WHERE ours = ?1 AND partner = ?2 AND is_own = 0 ORDER BY added";
        self.db.all(sql, params![names.from, names.to], |row| row.json(0))
    }

    /// The partners that have installed this certificate of ours.
    pub fn confirmations(&self, us: &str, fingerprint: &str) -> Result<Vec<String>> {
        let sql = "SELECT partner FROM portal_confirmation WHERE ours = ?1 AND fingerprint = ?2";
        self.db.all(sql, params![us, fingerprint], |row| row.get(0))
    }
}
