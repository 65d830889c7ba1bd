//! The history of each message.

use super::{
    Db,
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::{FaultFields, Result},
    model::{Message, Redelivery},
};
use jiff::Timestamp;

/// One event in a message's life: a try at sending it, a copy arriving, a receipt.
#[derive(Debug, Clone)]
pub struct Attempt {
    pub began: Timestamp,
    pub ended: Timestamp,
    pub outcome: String,
    pub detail: Option<String>,
    /// Who has asked for it, if it is an operator's action.
    pub by: Option<String>,
    /// The fields of the fault that `detail` tells of.
    pub fault: Option<FaultFields>,
}

impl Attempt {
    pub fn ending_now(began: Timestamp, outcome: &str, detail: Option<String>) -> Attempt {
        Attempt { began, ended: Timestamp::now(), outcome: outcome.to_owned(), detail, by: None, fault: None }
    }

    pub fn by(self, who: Option<&str>) -> Attempt {
        Attempt { by: who.map(str::to_owned), ..self }
    }
}

/// The events of all messages, numbered within each.
pub struct Attempts<'a> {
    db: &'a Db,
}

impl Db {
    pub fn attempts(&self) -> Attempts<'_> {
        Attempts { db: self }
    }
}

impl Attempts<'_> {
    pub fn add(&self, message: i64, attempt: &Attempt) -> Result<()> {
        let sql = "INSERT INTO attempt SELECT ?1, coalesce(max(number), 0) + 1, ?2, ?3, ?4, ?5, ?6, ?7 FROM attempt WHERE message = ?1";
        let Attempt { began, ended, outcome, detail, by, fault } = attempt;
        let fault = fault.as_ref().map(to_json).transpose()?;
        self.db.run(sql, params![message, *began, *ended, outcome, detail, by, fault])
    }

    /// What delivering this received message once more would be.
    pub fn next_redelivery(&self, message: &Message) -> Result<Redelivery> {
        if message.is_set_aside() {
            return Ok(Redelivery::Release);
        }
        let sql = "SELECT count(*) FROM attempt WHERE message = ?1 AND outcome = ?2";
        let earlier: Option<u64> = self.db.scalar(sql, params![message.id, Redelivery::REPEATED])?;
        Ok(Redelivery::Repeat(earlier.unwrap_or(0) + 1))
    }

    /// The last `limit`, oldest first.
    pub fn latest(&self, message: i64, limit: u64) -> Result<Vec<Attempt>> {
        let read = |row: &Row| {
            Ok(Attempt {
                began: row.get(0)?,
                ended: row.get(1)?,
                outcome: row.get(2)?,
                detail: row.get(3)?,
                by: row.get(4)?,
                fault: row.json(5).unwrap_or_default(),
            })
        };
        let mut attempts = self.db.all(
            "SELECT began, ended, outcome, detail, actor, problem FROM attempt WHERE message = ?1 ORDER BY number DESC LIMIT ?2",
            params![message, limit],
            read,
        )?;
        attempts.reverse();
        Ok(attempts)
    }
}
