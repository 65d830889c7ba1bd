//! What a Transport holds for an Admin, and the names by which it tells Admins' ledgers apart.

use super::{Db, sql::params};
use crate::base::fault::Result;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum HeldKind {
    Document,
    /// A partner's, for a message that an Admin sent.
    #[serde(rename = "receipt")]
    Mdn,
    /// The record of a message that was refused.
    Refusal,
}

const KINDS: [(HeldKind, &str); 3] =
    [(HeldKind::Document, "document"), (HeldKind::Mdn, "receipt"), (HeldKind::Refusal, "refusal")];

#[derive(Debug, Clone)]
pub struct Held {
    pub message: i64,
    pub kind: HeldKind,
    pub ledger: Option<String>,
}

/// The messages that wait to be handed over to an Admin.
pub struct Handovers<'a> {
    db: &'a Db,
}

impl Db {
    pub fn handovers(&self) -> Handovers<'_> {
        Handovers { db: self }
    }
}

impl Handovers<'_> {
    pub fn add(&self, message: i64, kind: HeldKind) -> Result<()> {
        self.db.run("INSERT INTO held VALUES (?1, ?2, 0, NULL)", params![message, KINDS[kind as usize].1])
    }

    pub fn count(&self) -> Result<u64> {
        Ok(self.db.scalar("SELECT count(*) FROM held", &[])?.unwrap_or(0))
    }

    /// The oldest that are due.
    pub fn due(&self, limit: u64) -> Result<Vec<Held>> {
        let sql = format!("SELECT message, kind, ledger FROM held WHERE due <= ?1 ORDER BY message LIMIT {limit}");
        self.db.all(&sql, params![Timestamp::now()], |row| {
            let name: String = row.get(1)?;
            let (kind, _) = KINDS.into_iter().find(|(_, other)| *other == name).ok_or_else(|| row.unreadable(1))?;
            Ok(Held { message: row.get(0)?, kind, ledger: row.get(2)? })
        })
    }

    pub fn update(&self, message: i64, ledger: Option<&str>, due: Timestamp) -> Result<bool> {
        Ok(self.db.change("UPDATE held SET ledger = ?2, due = ?3 WHERE message = ?1", params![message, ledger, due])?
            > 0)
    }

    /// The message's row stays, so that a repeat of it is known.
    pub fn release(&self, message: i64) -> Result<()> {
        ["held", "archive"]
            .iter()
            .try_for_each(|table| self.db.run(&format!("DELETE FROM {table} WHERE message = ?1"), params![message]))
    }

    /// Takes `fresh` as its name if it has none.
    pub fn ledger_names(&self, fresh: &str) -> Result<Vec<String>> {
        self.db.lock(["ledger name".to_owned()])?;
        self.db
            .run("INSERT INTO ledger_name SELECT ?1 WHERE NOT EXISTS (SELECT 1 FROM ledger_name)", params![fresh])?;
        self.db.all("SELECT name FROM ledger_name ORDER BY name", &[], |row| row.get(0))
    }
}
