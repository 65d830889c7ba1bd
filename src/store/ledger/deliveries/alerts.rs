//! Alerts that are being gathered. A row stays for one more interval after it has gone out, to gather its repeats.

use crate::{
    base::fault::Result,
    store::ledger::{
        Db,
        sql::{Row, params},
    },
};
use jiff::Timestamp;
use std::ops::RangeInclusive;

/// An alert keeps the lines of its first repeats, up to about this many bytes.
const LONGEST_ALERT: u64 = 20_000;

pub struct Alert {
    pub place: String,
    pub cause: String,
    pub repeats: u64,
    pub lines: String,
}

impl Alert {
    fn read(row: &Row) -> Result<Alert> {
        Ok(Alert { place: row.get(0)?, cause: row.get(1)?, repeats: row.get(2)?, lines: row.get(3)? })
    }
}

pub struct Alerts<'a> {
    db: &'a Db,
}

impl Db {
    pub fn alerts(&self) -> Alerts<'_> {
        Alerts { db: self }
    }
}

impl Alerts<'_> {
    /// The first of its cause is due at `due`. A repeat joins the one that is being gathered.
    pub fn add(&self, place: &str, cause: &str, line: &str, due: Timestamp) -> Result<()> {
        let sql = "INSERT INTO alert VALUES (?1, ?2, ?3, 1, ?4) ON CONFLICT (place, cause) DO UPDATE \
            SET repeats = alert.repeats + 1, \
            lines = CASE WHEN length(alert.lines) < CAST(?5 AS BIGINT) THEN alert.lines || ?4 ELSE alert.lines END";
        self.db.run(sql, params![place, cause, due, line, LONGEST_ALERT])
    }

    /// Gives the alerts whose time is not in `waiting`, and has their repeats gathered until `next`.
    pub fn take_due(&self, waiting: &RangeInclusive<Timestamp>, next: Timestamp) -> Result<Vec<Alert>> {
        let locking = self.db.for_update();
        let sql =
            format!("SELECT place, cause, repeats, lines FROM alert WHERE due <= ?1 OR due > ?2 LIMIT 100{locking}");
        let mut alerts = self.db.all(&sql, params![*waiting.start(), *waiting.end()], Alert::read)?;

        for Alert { place, cause, repeats, .. } in &alerts {
            if *repeats == 0 {
                self.db.run("DELETE FROM alert WHERE place = ?1 AND cause = ?2", params![place, cause])?;
            } else {
                let sql = "UPDATE alert SET due = ?3, repeats = 0, lines = '' WHERE place = ?1 AND cause = ?2";
                self.db.run(sql, params![place, cause, next])?;
            }
        }
        alerts.retain(|alert| alert.repeats > 0);
        Ok(alerts)
    }

    /// How many causes that start so are being gathered.
    pub fn count_starting_with(&self, start: &str) -> Result<u64> {
        let sql = "SELECT count(*) FROM alert WHERE substr(cause, 1, length(CAST(?1 AS TEXT))) = ?1";
        Ok(self.db.scalar(sql, params![start])?.unwrap_or(0))
    }

    /// Whether an alert or an acknowledgement will fall due.
    pub fn any_to_come(&self) -> Result<bool> {
        self.db.exists("SELECT 1 FROM alert UNION ALL SELECT 1 FROM acknowledgement WHERE wait IS NOT NULL", &[])
    }
}
