//! The part of a migration that SQL cannot do: format 1 stored the settings of sends as option words.
//!
//! The migration script notes the highest message that may have words. They are converted from there down, a page
//! to a transaction, and each transaction lowers the note. So an upgrade that is killed goes on where it was.
//!
//! Nor did format 1 store which site a send's own credential is for. Only the configuration can tell, so such sends
//! are noted here, and are bound once that has been read.

use super::{
    Db,
    sql::{params, to_json},
};
use crate::{
    base::fault::Result,
    model::{PartnershipId, SealedWith, Site, address::Scheme, settings::StoredOverrides},
};

const PAGE: i64 = 2000;
const BOUND_AT_ONCE: i64 = 200;

/// The site that a pair sends to, if there is such a pair.
type SiteOf<'a> = dyn Fn(&PartnershipId, Scheme) -> Option<Site> + 'a;

pub struct Upgrade<'a> {
    db: &'a Db,
}

impl Db {
    pub fn upgrade(&self) -> Upgrade<'_> {
        Upgrade { db: self }
    }
}

impl Upgrade<'_> {
    /// Converts the next page, and with the last one the repeating sends. `convert` says whether it has changed
    /// anything. False when nothing is left.
    pub fn convert_words(&self, convert: impl Fn(&mut StoredOverrides) -> bool) -> Result<bool> {
        // As an update, it keeps another node from converting the same page.
        let sql = "UPDATE unconverted SET last_message = last_message - ?1 RETURNING last_message";
        let Some(below_page) = self.db.scalar::<i64>(sql, params![PAGE])? else { return Ok(false) };

        let sql = "SELECT id, terms FROM message WHERE id > ?1 AND id <= ?2 AND terms IS NOT NULL";
        let page = self.db.all(sql, params![below_page, below_page + PAGE], |row| {
            // A damaged row is reported when it is used, and by `audit`.
            Ok((row.get::<i64>(0)?, row.json::<SealedWith>(1).ok()))
        })?;
        for (id, sealed) in page {
            if let Some(mut sealed) = sealed
                && convert(&mut sealed.settings)
            {
                self.db.run("UPDATE message SET terms = ?2 WHERE id = ?1", params![id, to_json(&sealed)?])?;
                if sealed.settings.has_loose_credential() {
                    self.db.run("INSERT INTO unbound_send VALUES (?1) ON CONFLICT DO NOTHING", params![id])?;
                }
            }
        }

        let has_more = self.db.scalar::<i64>("SELECT id FROM message WHERE id <= ?1 LIMIT 1", params![below_page])?;
        if has_more.is_some() {
            return Ok(true);
        }
        self.convert_repeating_sends(convert)?;
        self.db.run("DELETE FROM unconverted", &[])?;
        Ok(false)
    }

    pub fn has_unbound_sends(&self) -> Result<bool> {
        self.db.exists("SELECT 1 FROM unbound_send UNION ALL SELECT 1 FROM repeating_send WHERE is_unbound = 1", &[])
    }

    /// Binds the credentials of one page of messages after the id `after`, and gives the last id of that page.
    /// A send for which `site_of` knows no site stays unbound.
    pub fn bind_messages(&self, after: i64, site_of: &SiteOf) -> Result<Option<i64>> {
        let sql = format!("SELECT message FROM unbound_send WHERE message > ?1 ORDER BY message LIMIT {BOUND_AT_ONCE}");
        let ids: Vec<i64> = self.db.all(&sql, params![after], |row| row.get(0))?;

        for &id in &ids {
            if let Some(mut message) = self.db.messages().get(id)? {
                let Some(site) = site_of(&message.names, message.terms.scheme) else { continue };
                message.terms.settings.bind_credential(&site);
                self.db.messages().update_sealing(&message)?;
                self.db.storage().note_residue()?;
            }
            self.db.run("DELETE FROM unbound_send WHERE message = ?1", params![id])?;
        }
        Ok(ids.last().copied())
    }

    /// The same for this node's repeating sends. Storing one again counts as binding it.
    pub fn bind_repeating_sends(&self, site_of: &SiteOf) -> Result<()> {
        let unbound: Vec<i64> =
            self.db.all("SELECT id FROM repeating_send WHERE is_unbound = 1", &[], |row| row.get(0))?;

        for mut send in self.db.repeating().all()?.into_iter().filter(|send| unbound.contains(&send.id)) {
            if let Some(site) = site_of(&send.names, send.scheme) {
                send.settings.bind_credential(&site);
                self.db.repeating().put(send)?;
                self.db.storage().note_residue()?;
            }
        }
        Ok(())
    }

    fn convert_repeating_sends(&self, convert: impl Fn(&mut StoredOverrides) -> bool) -> Result<()> {
        let sends = self.db.all("SELECT id, settings FROM repeating_send", &[], |row| {
            Ok((row.get::<i64>(0)?, row.json::<StoredOverrides>(1)?))
        })?;
        for (id, mut settings) in sends {
            if convert(&mut settings) {
                let sql = "UPDATE repeating_send SET settings = ?2, is_unbound = ?3 WHERE id = ?1";
                self.db.run(sql, params![id, to_json(&settings)?, settings.has_loose_credential()])?;
            }
        }
        Ok(())
    }
}
