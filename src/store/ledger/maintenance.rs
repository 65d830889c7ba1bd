//! The queries behind clean-up and `audit`.

use super::{Db, sql::params};
use crate::base::fault::Result;
use jiff::Timestamp;

/// A message that ended before `?1` and that no job, outbox file, delivery or Admin still needs.
const IS_EXPIRED: &str = "message.updated < ?1 AND NOT EXISTS (SELECT 1 FROM job WHERE job.message = message.id) \
    AND NOT EXISTS (SELECT 1 FROM claim WHERE claim.message = message.id AND phase <> 'missing') \
    AND NOT EXISTS (SELECT 1 FROM held WHERE held.message = message.id) \
    AND NOT EXISTS (SELECT 1 FROM delivery WHERE delivery.message = message.id)";

/// Each lists the ids of messages that break a rule.
const RULES: [(&str, &str); 5] = [
    (
        "SELECT id FROM message WHERE state IN ('queued', 'sending', 'awaiting-receipt') \
        AND NOT EXISTS (SELECT 1 FROM job WHERE job.message = message.id)",
        "is under way, but no work is due for it",
    ),
    (
        "SELECT id FROM message WHERE state IN ('queued', 'sending', 'awaiting-receipt') \
        AND NOT EXISTS (SELECT 1 FROM archive WHERE archive.message = message.id)",
        "is under way, but its sealed copy is missing",
    ),
    (
        "SELECT job.message FROM job LEFT JOIN message ON message.id = job.message \
        WHERE state IS NULL OR (kind <> 'receipt' AND state NOT IN ('queued', 'sending', 'awaiting-receipt'))",
        "has ended, but work is still due for it",
    ),
    (
        "SELECT message FROM archive WHERE NOT EXISTS (SELECT 1 FROM message WHERE id = archive.message)",
        "is in the archive but not in the ledger",
    ),
    (
        "SELECT message FROM archive WHERE file IS NULL AND coalesce(length(body), -1) <> size",
        "has an archive copy of the wrong size",
    ),
];

impl Db {
    pub fn has_archive_file(&self, name: &str) -> Result<bool> {
        self.exists("SELECT 1 FROM archive WHERE file = ?1", params![name])
    }

    /// A page of the archive's file names.
    pub fn archive_files(&self, after: &str) -> Result<Vec<String>> {
        let sql = "SELECT file FROM archive WHERE file IS NOT NULL AND file > ?1 ORDER BY file LIMIT 1000";
        self.all(sql, params![after], |row| row.get(0))
    }

    /// The id up to which messages were made before `moment`, so that clean-up need not look at newer ones.
    fn last_id_before(&self, moment: Timestamp) -> Result<i64> {
        let sql = "SELECT max(id) FROM (SELECT id FROM message WHERE uid < ?1 ORDER BY uid DESC LIMIT 1000) AS last";
        Ok(self.scalar(sql, params![moment.strftime("%Y%m%d%H%M%S%3f").to_string()])?.unwrap_or(0))
    }

    /// Message ids, each with its archive file if it has one.
    pub fn expired_archives(&self, before: Timestamp, limit: usize) -> Result<Vec<(i64, Option<String>)>> {
        let sql = format!(
            "SELECT id, file FROM archive CROSS JOIN message WHERE id = archive.message AND archive.message <= ?2 AND {IS_EXPIRED} LIMIT {limit}"
        );
        self.all(&sql, params![before, self.last_id_before(before)?], |row| Ok((row.get(0)?, row.get(1)?)))
    }

    /// Whether it is still expired: it may have been resent since it was listed.
    fn hold_expired(&self, id: i64, before: Timestamp) -> Result<bool> {
        let sql = format!("SELECT id FROM message WHERE id = ?2 AND {IS_EXPIRED}{}", self.for_update());
        Ok(self.scalar::<i64>(&sql, params![before, id])?.is_some())
    }

    /// One node at a time cleans up; the others drop nothing.
    pub fn drop_archives(&self, expired: &[(i64, Option<String>)], before: Timestamp) -> Result<u64> {
        let mut count = 0;
        for (id, _) in if self.try_lock("clean-up")? { expired } else { &[] } {
            if self.hold_expired(*id, before)? {
                count += self.change("DELETE FROM archive WHERE message = ?1", params![id])?;
            }
        }
        Ok(count)
    }

    pub fn drop_messages(&self, before: Timestamp, limit: usize) -> Result<u64> {
        if !self.try_lock("clean-up")? {
            return Ok(0);
        }
        let sql = format!(
            "SELECT id FROM message WHERE id <= ?2 AND {IS_EXPIRED} AND NOT EXISTS (SELECT 1 FROM archive WHERE archive.message = id) LIMIT {limit}{}",
            self.for_update()
        );
        let ids = self.all(&sql, params![before, self.last_id_before(before)?], |row| row.get::<i64>(0))?;
        for id in &ids {
            for table in ["attempt", "receipt", "notice", "claim", "order_step", "acknowledgement"] {
                self.run(&format!("DELETE FROM {table} WHERE message = ?1"), params![id])?;
            }
            self.run("DELETE FROM message WHERE id = ?1", params![id])?;
        }
        self.drop_sieves(&ids).map(|()| ids.len() as u64)
    }

    /// The number of messages, and what is wrong within the ledger itself.
    pub fn self_check(&self, limit: usize) -> Result<(u64, Vec<String>)> {
        let mut differences: Vec<String> =
            if self.is_shared() { Vec::new() } else { self.all("PRAGMA quick_check(10)", &[], |row| row.get(0))? };
        differences.retain(|line| line != "ok");
        for (sql, complaint) in RULES {
            let complain = |row: &super::sql::Row| Ok(format!("message {} {complaint}", row.get::<i64>(0)?));
            differences.extend(self.all(&format!("{sql} LIMIT {limit}"), &[], complain)?);
        }
        Ok((self.scalar("SELECT count(*) FROM message", &[])?.unwrap_or(0), differences))
    }
}
