//! The part of a migration that SQL cannot do: format 1 stored the settings of sends as option words.
//!
//! The migration script notes the highest message that may have words. They are converted from there down, a page
//! to a transaction, and each transaction lowers the note. So an upgrade that is killed goes on where it was.

use super::{
    Db,
    sql::{params, to_json},
};
use crate::{
    base::fault::Result,
    model::{SealedWith, settings::StoredOverrides},
};

const PAGE: i64 = 2000;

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

    fn convert_repeating_sends(&self, convert: impl Fn(&mut StoredOverrides) -> bool) -> Result<()> {
        let sends = self.db.all("SELECT id, settings FROM repeating_send", &[], |row| {
            Ok((row.get::<i64>(0)?, row.json::<StoredOverrides>(1)?))
        })?;
        for (id, mut settings) in sends {
            if convert(&mut settings) {
                self.db
                    .run("UPDATE repeating_send SET settings = ?2 WHERE id = ?1", params![id, to_json(&settings)?])?;
            }
        }
        Ok(())
    }
}
