//! The functional acknowledgements that our documents are due.

use super::{Db, Message, sql::params};
use crate::fault::Result;
use jiff::Timestamp;

impl Db {
    /// `wait` is in milliseconds.
    pub fn await_acknowledgement(&self, message: i64, subject: &str, wait: Option<u64>) -> Result<()> {
        let sql = "INSERT INTO acknowledgement (message, subject, quoted, state, wait) VALUES (?1, ?2, ?2, 'awaited', ?3)";
        self.run(sql, params![message, subject, wait])
    }

    /// Gives the message that `answer` is for. Control numbers come round again, so that is the newest
    /// that has no answer yet; a rejection also overrules an acceptance.
    pub fn acknowledge(&self, answer: &Message, subject: &str, is_accepted: bool) -> Result<Option<i64>> {
        let sql = "SELECT id FROM acknowledgement AS due CROSS JOIN message WHERE id = due.message AND due.quoted = ?1 \
            AND +sender = ?2 AND +receiver = ?3 AND (answer IS NULL OR (due.state = 'accepted' AND CAST(?4 AS BIGINT) = 0)) \
            AND +message.state <> 'failed' ORDER BY due.message DESC LIMIT 1";
        let Some(id) = self.scalar(sql, params![subject, answer.names.to, answer.names.from, is_accepted])? else {
            return Ok(None);
        };
        let sql = "UPDATE acknowledgement SET state = ?3, wait = NULL, answer = ?4 WHERE message = ?1 AND subject = ?2";
        self.run(sql, params![id, subject, if is_accepted { "accepted" } else { "rejected" }, answer.id])
            .map(|()| Some(id))
    }

    /// Marks some of those that have become overdue, and gives their messages' ids and their subjects.
    pub fn take_overdue(&self) -> Result<Vec<(i64, String)>> {
        if !self.try_lock("overdue acknowledgements")? {
            return Ok(Vec::new());
        }
        let sql = "SELECT id, due.subject FROM acknowledgement AS due INDEXED BY acknowledgement_timed CROSS JOIN message WHERE id = due.message \
            AND wait IS NOT NULL AND +message.state IN ('sent', 'delivered') AND updated + wait <= ?1 LIMIT 1000";
        let overdue = self.all(sql, params![Timestamp::now()], |row| Ok((row.get(0)?, row.get::<String>(1)?)))?;
        for (id, subject) in &overdue {
            let sql = "UPDATE acknowledgement SET state = 'overdue', wait = NULL WHERE message = ?1 AND subject = ?2 AND answer IS NULL";
            self.run(sql, params![id, subject])?;
        }
        Ok(overdue)
    }

    /// Each one's subject and state, and the message that it came in.
    pub fn acknowledgements(&self, message: i64) -> Result<Vec<(String, String, Option<i64>)>> {
        let sql = "SELECT subject, state, answer FROM acknowledgement WHERE message = ?1 ORDER BY subject";
        self.all(sql, params![message], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))
    }
}
