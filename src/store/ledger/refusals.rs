//! The account of what refused requests have made this node store.

use super::{
    Db,
    sql::{params, to_json},
};
use crate::base::fault::Result;
use std::path::PathBuf;

const PAGE: u32 = 256;

/// What one refused request has left behind.
pub struct Refusal {
    /// Its row, unless it has none or retention has removed that.
    pub message: Option<i64>,
    pub size: u64,
    /// Those in the home are relative to it.
    pub files: Vec<PathBuf>,
}

pub struct RefusalRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn refusals(&self) -> RefusalRows<'_> {
        RefusalRows { db: self }
    }
}

impl RefusalRows<'_> {
    pub fn add(&self, refusal: &Refusal) -> Result<()> {
        let files: Vec<_> = refusal.files.iter().map(|file| file.to_string_lossy()).collect();
        let sql = "INSERT INTO refusal (node, message, size, files) VALUES (?1, ?2, ?3, ?4)";
        self.db.run(sql, params![self.db.node, refusal.message.unwrap_or(0), refusal.size, to_json(&files)?])
    }

    pub fn total_size(&self) -> Result<u64> {
        let sql = "SELECT CAST(sum(size) AS BIGINT) FROM refusal WHERE node = ?1";
        Ok(self.db.scalar(sql, params![self.db.node])?.unwrap_or(0))
    }

    /// A page of the oldest, each with its id.
    pub fn oldest(&self) -> Result<Vec<(i64, Refusal)>> {
        let sql = format!("SELECT id, message, size, files FROM refusal WHERE node = ?1 ORDER BY id LIMIT {PAGE}");
        self.db.all(&sql, params![self.db.node], |row| {
            let message = Some(row.get(1)?).filter(|message| *message != 0);
            Ok((row.get(0)?, Refusal { message, size: row.get(2)?, files: row.json(3)? }))
        })
    }

    /// Removes these refusals and their messages. A message whose MDN or hook still waits is left to retention.
    pub fn remove(&self, ids: &[i64], messages: &[i64]) -> Result<()> {
        self.db.run(&format!("DELETE FROM refusal WHERE {}", self.db.is_among("id", "?1")), params![to_json(&ids)?])?;

        // A Transport that has no Admin would otherwise hold every refusal for ever.
        let sql = format!("DELETE FROM held WHERE kind = 'refusal' AND {}", self.db.is_among("message", "?1"));
        self.db.run(&sql, params![to_json(&messages)?])?;
        self.db.retention().remove_rejected(messages)
    }

    /// The messages are going, but their files stay and still count.
    pub(super) fn detach_from(&self, messages: &[i64]) -> Result<()> {
        let sql = format!("UPDATE refusal SET message = 0 WHERE {}", self.db.is_among("message", "?1"));
        self.db.run(&sql, params![to_json(&messages)?])
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        model::{Message, PartnershipId, State},
        store::ledger::{Ledger, Past},
    };
    use jiff::Timestamp;

    #[test]
    fn a_rejected_message_makes_room_while_the_totals_are_behind() {
        let folder = tempfile::tempdir().unwrap();
        let ledger = Ledger::open(&folder.path().join("ledger.db"), Past::Unknown).unwrap();

        let left = ledger.write(|db| {
            for (uid, state) in [("a", State::Received), ("b", State::Rejected)] {
                let names = PartnershipId::new("RETAIL", "ACME");
                let mut message = Message::new(uid.to_owned(), names, format!("<{uid}>"), state, Timestamp::now());
                db.messages().insert(&mut message)?;
                db.movements().note_arrival(&message)?;
            }
            db.refusals().remove(&[], &[2])?;

            let messages: Vec<i64> = db.all("SELECT id FROM message", &[], |row| row.get(0))?;
            let movements: Vec<i64> = db.all("SELECT message FROM movement", &[], |row| row.get(0))?;
            Ok([messages, movements])
        });
        assert_eq!(left.wait().unwrap(), [[1], [1]]);
    }
}
