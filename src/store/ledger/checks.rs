//! What `audit` checks within the ledger itself.

use super::{Db, sql::Row};
use crate::base::fault::Result;

struct Rule {
    /// Lists the ids of the messages that break the rule.
    query: &'static str,
    complaint: &'static str,
}

const RULES: [Rule; 5] = [
    Rule {
        query: "SELECT id FROM message WHERE state IN ('queued', 'sending', 'awaiting-receipt') \
            AND NOT EXISTS (SELECT 1 FROM job WHERE job.message = message.id)",
        complaint: "is under way, but no work is due for it",
    },
    Rule {
        query: "SELECT id FROM message WHERE state IN ('queued', 'sending', 'awaiting-receipt') \
            AND NOT EXISTS (SELECT 1 FROM archive WHERE archive.message = message.id)",
        complaint: "is under way, but its sealed copy is missing",
    },
    Rule {
        query: "SELECT job.message FROM job LEFT JOIN message ON message.id = job.message \
            WHERE state IS NULL OR (kind <> 'receipt' AND state NOT IN ('queued', 'sending', 'awaiting-receipt'))",
        complaint: "has ended, but work is still due for it",
    },
    Rule {
        query: "SELECT message FROM archive WHERE NOT EXISTS (SELECT 1 FROM message WHERE id = archive.message)",
        complaint: "is in the archive but not in the ledger",
    },
    Rule {
        query: "SELECT message FROM archive WHERE file IS NULL AND storage_key IS NULL AND coalesce(length(body), -1) <> size",
        complaint: "has an archive copy of the wrong size",
    },
];

pub struct Checks<'a> {
    db: &'a Db,
}

impl Db {
    pub fn checks(&self) -> Checks<'_> {
        Checks { db: self }
    }
}

impl Checks<'_> {
    pub fn count_messages(&self) -> Result<u64> {
        Ok(self.db.scalar("SELECT count(*) FROM message", &[])?.unwrap_or(0))
    }

    /// What SQLite finds wrong with its file. PostgreSQL has no such check for an ordinary user.
    pub fn damage(&self) -> Result<Vec<String>> {
        if self.db.is_shared() {
            return Ok(Vec::new());
        }
        let mut findings: Vec<String> = self.db.all("PRAGMA quick_check(10)", &[], |row| row.get(0))?;
        findings.retain(|line| line != "ok");
        Ok(findings)
    }

    /// Where the tables contradict each other, with up to `limit` messages for each rule.
    pub fn contradictions(&self, limit: usize) -> Result<Vec<String>> {
        let mut found = Vec::new();
        for Rule { query, complaint } in RULES {
            let complain = |row: &Row| Ok(format!("message {} {complaint}", row.get::<i64>(0)?));
            found.extend(self.db.all(&format!("{query} LIMIT {limit}"), &[], complain)?);
        }
        Ok(found)
    }
}
