//! How often logins have failed. Strangers add these rows, so their number is bounded.

use crate::{
    base::fault::Result,
    store::ledger::{Db, sql::params},
};
use jiff::Timestamp;

const MOST_ROWS: u64 = 10_000;

#[derive(Debug, Clone, Copy)]
pub struct Failures {
    pub count: u64,
    pub last: Timestamp,
    /// When they are forgotten.
    pub expires: Timestamp,
    /// The row never makes room for others. Only those who know a password can add such a one.
    pub is_kept: bool,
}

pub struct LoginFailures<'a> {
    db: &'a Db,
}

impl Db {
    pub fn login_failures(&self) -> LoginFailures<'_> {
        LoginFailures { db: self }
    }
}

impl LoginFailures<'_> {
    pub fn get(&self, suspect: &str) -> Result<Option<Failures>> {
        let sql = "SELECT failures, last_failure, expires, is_kept FROM web_throttle WHERE suspect = ?1";
        self.db.one(sql, params![suspect], |row| {
            Ok(Failures { count: row.get(0)?, last: row.get(1)?, expires: row.get(2)?, is_kept: row.get(3)? })
        })
    }

    pub fn put(&self, suspect: &str, Failures { count, last, expires, is_kept }: Failures) -> Result<()> {
        let sql = "INSERT INTO web_throttle (suspect, failures, last_failure, expires, is_kept) \
            VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (suspect) DO UPDATE SET failures = ?2, last_failure = ?3, expires = ?4";
        self.db.run(sql, params![suspect, count, last, expires, is_kept])
    }

    pub fn remove(&self, suspect: &str) -> Result<()> {
        self.db.run("DELETE FROM web_throttle WHERE suspect = ?1", params![suspect])
    }

    pub fn take_one_back(&self, suspect: &str) -> Result<()> {
        self.db.run("DELETE FROM web_throttle WHERE suspect = ?1 AND failures <= 1", params![suspect])?;
        self.db.run("UPDATE web_throttle SET failures = failures - 1 WHERE suspect = ?1", params![suspect])
    }

    /// Leaves room for this many more rows. Those whose time is up go first, and then the mildest.
    pub fn make_room(&self, wanted: u64, now: Timestamp) -> Result<()> {
        self.remove_expired(now)?;

        let rows: u64 = self.db.scalar("SELECT count(*) FROM web_throttle", &[])?.unwrap_or(0);
        let excess = (rows + wanted).saturating_sub(MOST_ROWS);
        if excess > 0 {
            let sql = "DELETE FROM web_throttle WHERE suspect IN \
                (SELECT suspect FROM web_throttle WHERE is_kept = 0 ORDER BY failures, last_failure LIMIT ?1)";
            self.db.run(sql, params![excess])?;
        }
        Ok(())
    }

    pub(super) fn remove_expired(&self, now: Timestamp) -> Result<()> {
        self.db.run("DELETE FROM web_throttle WHERE expires <= ?1", params![now])
    }
}
