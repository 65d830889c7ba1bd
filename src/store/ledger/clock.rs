//! The latest time that the ledger believes, and the spells during which the clock was behind it.

use super::{Db, sql::params};
use crate::base::fault::Result;
use jiff::Timestamp;

pub struct ClockRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn clock(&self) -> ClockRows<'_> {
        ClockRows { db: self }
    }
}

impl ClockRows<'_> {
    /// A ledger of format 1 has noted none, so its newest message stands in. `None` for an unused ledger.
    pub fn trusted(&self) -> Result<Option<Timestamp>> {
        let sql =
            "SELECT coalesce((SELECT trusted FROM clock), (SELECT updated FROM message ORDER BY id DESC LIMIT 1))";
        self.db.scalar(sql, &[])
    }

    /// Notes that it is at least this late, and that the messages so far are not dated too early.
    pub fn advance(&self, trusted: Timestamp) -> Result<()> {
        let sql = "INSERT INTO clock (single, trusted, last_message) SELECT 1, ?1, coalesce(max(id), 0) FROM message \
            WHERE true ON CONFLICT (single) DO UPDATE SET trusted = excluded.trusted, last_message = excluded.last_message \
            WHERE clock.trusted < excluded.trusted";
        self.db.run(sql, params![trusted])
    }

    /// Notes that the clock is behind `trusted`, so that new messages look older than they are.
    pub fn note_setback(&self, trusted: Timestamp) -> Result<()> {
        self.advance(trusted)?;
        let sql = "INSERT INTO clock_setback (first_message, trusted) SELECT last_message + 1, trusted FROM clock \
            WHERE true ON CONFLICT (first_message) DO UPDATE SET trusted = excluded.trusted";
        self.db.run(sql, &[])
    }

    /// The operator says that this is the time, so any later one was wrong.
    pub fn reset(&self, now: Timestamp) -> Result<()> {
        self.db.run("DELETE FROM clock_setback WHERE trusted > ?1", params![now])?;
        self.db.run("DELETE FROM clock", &[])?;
        self.advance(now)
    }

    /// The id from which on all messages came after `moment`, though their dates may say otherwise.
    pub(super) fn first_misdated_since(&self, moment: Timestamp) -> Result<Option<i64>> {
        self.db.scalar("SELECT min(first_message) FROM clock_setback WHERE trusted >= ?1", params![moment])
    }
}
