//! The files on other machines that have been dealt with, but that their server has not let us remove.
//!
//! Such a file may stay for longer than its message is kept, so it has a row of its own.

use super::{Db, sql::params};
use crate::base::fault::Result;
use jiff::Timestamp;

pub struct UnremovedFiles<'a> {
    db: &'a Db,
}

impl Db {
    pub fn unremoved_files(&self) -> UnremovedFiles<'_> {
        UnremovedFiles { db: self }
    }
}

/// A row that another node is changing just now is left to that node.
impl UnremovedFiles<'_> {
    pub fn last_seen(&self, fingerprint: &str) -> Result<Option<Timestamp>> {
        self.db.scalar("SELECT seen FROM unremoved_file WHERE fingerprint = ?1", params![fingerprint])
    }

    pub fn note(&self, fingerprint: &str, now: Timestamp) -> Result<()> {
        if !self.db.try_lock(fingerprint)? {
            return Ok(());
        }
        let sql = "INSERT INTO unremoved_file VALUES (?1, ?2) ON CONFLICT (fingerprint) DO UPDATE SET seen = ?2";
        self.db.run(sql, params![fingerprint, now])
    }

    pub fn forget(&self, fingerprint: &str) -> Result<()> {
        if !self.db.try_lock(fingerprint)? {
            return Ok(());
        }
        self.db.run("DELETE FROM unremoved_file WHERE fingerprint = ?1", params![fingerprint])
    }

    pub fn forget_unseen_since(&self, moment: Timestamp) -> Result<()> {
        let locking = if self.db.is_shared() { " FOR UPDATE SKIP LOCKED" } else { "" };
        let sql = format!(
            "DELETE FROM unremoved_file \
            WHERE fingerprint IN (SELECT fingerprint FROM unremoved_file WHERE seen < ?1 LIMIT 500{locking})"
        );
        self.db.run(&sql, params![moment])
    }
}
