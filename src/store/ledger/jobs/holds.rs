//! The pairs whose sends an operator has stopped. A hold that has run out stays until its lane notices.

use crate::{
    base::fault::Result,
    model::{Hold, PartnershipId},
    store::ledger::{
        Db,
        sql::{Row, params},
    },
};
use jiff::Timestamp;

const IN_FORCE: &str = "SELECT sender, receiver, until, reason FROM hold WHERE (until IS NULL OR until > ?1)";

pub struct Holds<'a> {
    db: &'a Db,
}

impl Db {
    pub fn pair_holds(&self) -> Holds<'_> {
        Holds { db: self }
    }
}

fn read(row: &Row) -> Result<Hold> {
    Ok(Hold { names: PartnershipId { from: row.get(0)?, to: row.get(1)? }, until: row.get(2)?, reason: row.get(3)? })
}

impl Holds<'_> {
    pub fn all(&self, now: Timestamp) -> Result<Vec<Hold>> {
        self.db.all(&format!("{IN_FORCE} ORDER BY sender, receiver"), params![now], read)
    }

    pub fn of(&self, names: &PartnershipId, now: Timestamp) -> Result<Option<Hold>> {
        self.db.one(&format!("{IN_FORCE} AND sender = ?2 AND receiver = ?3"), params![now, names.from, names.to], read)
    }

    /// It takes the place of any that the pair has.
    pub fn put(&self, hold: &Hold) -> Result<()> {
        self.db.run(
            "INSERT INTO hold (sender, receiver, until, reason) VALUES (?1, ?2, ?3, ?4) \
            ON CONFLICT (sender, receiver) DO UPDATE SET until = ?3, reason = ?4",
            params![hold.names.from, hold.names.to, hold.until, hold.reason],
        )
    }

    pub fn remove(&self, names: &PartnershipId) -> Result<()> {
        self.db.run("DELETE FROM hold WHERE sender = ?1 AND receiver = ?2", params![names.from, names.to])
    }

    /// Removes the pair's hold if it has run out. Another node may have renewed it since it was read.
    pub fn remove_if_over(&self, names: &PartnershipId, now: Timestamp) -> Result<()> {
        let sql = "DELETE FROM hold WHERE sender = ?1 AND receiver = ?2 AND until <= ?3";
        self.db.run(sql, params![names.from, names.to, now])
    }
}
