//! The messages that are still to be indexed from the archive, oldest first, so that a document precedes its answer.

use crate::{
    base::fault::Result,
    store::ledger::{Db, sql::params},
};

pub struct Unindexed {
    pub message: i64,
    /// Its sets have their rows, and only its acknowledgements are still to be booked.
    pub has_rows: bool,
}

pub struct DocumentBacklog<'a> {
    db: &'a Db,
}

impl Db {
    pub fn document_backlog(&self) -> DocumentBacklog<'_> {
        DocumentBacklog { db: self }
    }
}

impl DocumentBacklog<'_> {
    pub fn add_answers(&self, message: i64) -> Result<()> {
        self.db.run("INSERT INTO unindexed (message, has_rows) VALUES (?1, 1)", params![message])
    }

    /// What the message answers may be among those that have no rows yet.
    pub(super) fn add_answers_if_behind(&self, message: i64) -> Result<()> {
        let sql = "INSERT INTO unindexed (message, has_rows) SELECT CAST(?1 AS BIGINT), 1 \
            WHERE EXISTS (SELECT 1 FROM unindexed WHERE has_rows = 0)";
        self.db.run(sql, params![message])
    }

    pub fn oldest(&self, most: u64) -> Result<Vec<Unindexed>> {
        let sql = "SELECT message, has_rows FROM unindexed ORDER BY message LIMIT ?1";
        self.db.all(sql, params![most], |row| Ok(Unindexed { message: row.get(0)?, has_rows: row.get(1)? }))
    }

    pub fn count(&self) -> Result<u64> {
        Ok(self.db.scalar("SELECT count(*) FROM unindexed", &[])?.unwrap_or(0))
    }

    /// Whether the message still waits. If it does, no other node indexes anything until the commit.
    pub fn hold(&self, message: i64) -> Result<bool> {
        self.db.lock(["the index of documents".to_owned()])?;
        self.db.exists("SELECT 1 FROM unindexed WHERE message = ?1", params![message])
    }

    pub fn remove(&self, message: i64) -> Result<()> {
        self.db.movements().note_earlier(message)?;
        self.db.run("DELETE FROM unindexed WHERE message = ?1", params![message])
    }
}
