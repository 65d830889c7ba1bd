//! The queries behind clean-up and `audit`.

use super::{Db, Sql, count};
use jiff::Timestamp;
use rusqlite::params;

/// A message that ended before `?1` and that no job or outbox file still needs.
const IS_EXPIRED: &str = "message.updated < ?1 AND NOT EXISTS (SELECT 1 FROM job WHERE job.message = message.id) \
    AND NOT EXISTS (SELECT 1 FROM claim WHERE claim.message = message.id)";

/// Each lists the ids of messages that break a rule.
const RULES: [(&str, &str); 5] = [
    (
        "SELECT id FROM message WHERE state IN ('queued', 'sending', 'awaiting-receipt') AND id NOT IN (SELECT message FROM job)",
        "is under way, but no work is due for it",
    ),
    (
        "SELECT id FROM message WHERE state IN ('queued', 'sending', 'awaiting-receipt') AND id NOT IN (SELECT message FROM archive)",
        "is under way, but its sealed copy is missing",
    ),
    (
        "SELECT job.message FROM job LEFT JOIN message ON message.id = job.message \
         WHERE state IS NULL OR (kind <> 'receipt' AND state NOT IN ('queued', 'sending', 'awaiting-receipt'))",
        "has ended, but work is still due for it",
    ),
    (
        "SELECT message FROM archive WHERE message NOT IN (SELECT id FROM message)",
        "is in the archive but not in the ledger",
    ),
    (
        "SELECT message FROM archive WHERE file IS NULL AND length(body) IS NOT size",
        "has an archive copy of the wrong size",
    ),
];

impl Db {
    pub fn has_archive_file(&self, name: &str) -> Sql<bool> {
        self.exists("SELECT 1 FROM archive WHERE file = ?1", [name])
    }

    /// Hands over each file's message id, name and size.
    pub fn each_archive_file(&self, mut each: impl FnMut(i64, &str, u64)) -> Sql<()> {
        let mut statement = self
            .0
            .prepare("SELECT message, file, size FROM archive INDEXED BY archive_by_file WHERE file IS NOT NULL")?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            each(row.get(0)?, row.get_ref(1)?.as_str()?, count(row, 2)?);
        }
        Ok(())
    }

    /// The id up to which messages were made before `moment`, so that clean-up need not look at newer ones.
    fn last_id_before(&self, moment: Timestamp) -> Sql<i64> {
        let sql = "SELECT max(id) FROM (SELECT id FROM message WHERE uid < ?1 ORDER BY uid DESC LIMIT 1000)";
        Ok(self
            .one(sql, [moment.strftime("%Y%m%d%H%M%S%3f").to_string()], |row| row.get::<_, Option<i64>>(0))?
            .flatten()
            .unwrap_or(0))
    }

    /// Message ids, each with its archive file if it has one.
    pub fn expired_archives(&self, before: Timestamp, limit: usize) -> Sql<Vec<(i64, Option<String>)>> {
        let sql = format!(
            "SELECT id, file FROM archive CROSS JOIN message ON id = archive.message WHERE archive.message <= ?2 AND {IS_EXPIRED} LIMIT {limit}"
        );
        self.all(&sql, [before.as_millisecond(), self.last_id_before(before)?], |row| Ok((row.get(0)?, row.get(1)?)))
    }

    /// Drops those that are still expired: one may have been resent since it was listed.
    pub fn drop_archives(&self, expired: &[(i64, Option<String>)], before: Timestamp) -> Sql<usize> {
        let sql = format!(
            "DELETE FROM archive WHERE message = ?2 AND EXISTS (SELECT 1 FROM message WHERE id = ?2 AND {IS_EXPIRED})"
        );
        expired.iter().map(|(id, _)| self.run(&sql, params![before.as_millisecond(), id])).sum()
    }

    pub fn drop_messages(&self, before: Timestamp, limit: usize) -> Sql<usize> {
        let sql = format!(
            "SELECT id FROM message WHERE id <= ?2 AND {IS_EXPIRED} AND NOT EXISTS (SELECT 1 FROM archive WHERE archive.message = id) LIMIT {limit}"
        );
        let ids =
            self.all(&sql, [before.as_millisecond(), self.last_id_before(before)?], |row| row.get::<_, i64>(0))?;
        for id in &ids {
            for sql in [
                "DELETE FROM attempt WHERE message = ?1",
                "DELETE FROM receipt WHERE message = ?1",
                "DELETE FROM message WHERE id = ?1",
            ] {
                self.run(sql, [id])?;
            }
        }
        Ok(ids.len())
    }

    /// The number of messages, and what is wrong within the ledger itself.
    pub fn self_check(&self, limit: usize) -> Sql<(u64, Vec<String>)> {
        let mut differences = self.all("PRAGMA quick_check(10)", [], |row| row.get::<_, String>(0))?;
        differences.retain(|line| line != "ok");
        for (sql, complaint) in RULES {
            differences.extend(self.all(&format!("{sql} LIMIT {limit}"), [], |row| {
                Ok(format!("message {} {complaint}", row.get::<_, i64>(0)?))
            })?);
        }
        Ok((self.one("SELECT count(*) FROM message", [], |row| count(row, 0))?.unwrap_or(0), differences))
    }
}
