//! The table of notices, which other programs read.

use super::{Db, sql::params};
use crate::{
    base::fault::Result,
    model::{Message, PartnershipId},
};
use jiff::Timestamp;

/// One row for each attempt, where the settings ask for that.
pub struct Notices<'a> {
    db: &'a Db,
}

impl Db {
    pub fn notices(&self) -> Notices<'_> {
        Notices { db: self }
    }
}

impl Notices<'_> {
    pub fn add_for_profile(&self, names: &PartnershipId, state: &str, code: u16, record: &str) -> Result<()> {
        let sql = "INSERT INTO notice (created, operation, message, sender, receiver, message_id, state, error_code, record) \
            VALUES (?1, 'partner-profile', 0, ?2, ?3, '', ?4, ?5, ?6)";
        self.db.run(sql, params![Timestamp::now(), names.from, names.to, state, code, record])
    }

    pub fn add_for_order(&self, operation: &str, state: &str, code: u16, record: &str) -> Result<()> {
        let sql = "INSERT INTO notice (created, operation, message, sender, receiver, message_id, state, error_code, record) \
            VALUES (?1, ?2, 0, '', '', '', ?3, ?4, ?5)";
        self.db.run(sql, params![Timestamp::now(), operation, state, code, record])
    }

    pub fn add(&self, operation: &str, message: &Message, record: &str) -> Result<()> {
        self.db.run(
            "INSERT INTO notice (created, operation, message, sender, receiver, message_id, state, error_code, record) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)",
            params![
                Timestamp::now(),
                operation,
                message.id,
                message.names.from,
                message.names.to,
                message.message_id,
                message.state.name(),
                message.error_code.unwrap_or(0),
                record
            ],
        )
    }
}
