//! The acknowledgements that we owe, and the control numbers that ours have had.
//!
//! The commit that stores a document records the debt. The commit that queues the acknowledgement removes it and moves
//! the numbers on, but only if both are still as they were read. So each is made once, and no number is used twice.

use super::{
    Attempt, Db,
    sql::{params, to_json},
};
use crate::{
    base::fault::Result,
    model::{Message, PartnershipId},
    protocol::edi::reply::{ControlNumbers, ReplyTerms},
};
use jiff::Timestamp;

pub struct OwedReply {
    pub message: i64,
    pub terms: ReplyTerms,
}

/// What a commit pays of the debts to one partner.
pub struct Settlement {
    /// Those of the received messages.
    pub names: PartnershipId,
    pub messages: Vec<i64>,
    pub numbers_before: ControlNumbers,
    pub numbers_after: ControlNumbers,
}

pub struct Replies<'a> {
    db: &'a Db,
}

impl Db {
    pub fn replies(&self) -> Replies<'_> {
        Replies { db: self }
    }
}

impl Replies<'_> {
    pub fn owe(&self, message: &Message, terms: &ReplyTerms) -> Result<()> {
        let Message { id, names, created, .. } = message;
        let sql = "INSERT INTO owed_reply (message, sender, receiver, since, terms) VALUES (?1, ?2, ?3, ?4, ?5)";
        self.db.run(sql, params![id, names.from, names.to, created, to_json(terms)?])
    }

    /// The oldest of those for the messages that have come under these names.
    pub fn owed(&self, names: &PartnershipId, limit: usize) -> Result<Vec<OwedReply>> {
        let sql = format!(
            "SELECT message, terms FROM owed_reply WHERE sender = ?1 AND receiver = ?2 ORDER BY message LIMIT {limit}"
        );
        self.db
            .all(&sql, params![names.from, names.to], |row| Ok(OwedReply { message: row.get(0)?, terms: row.json(1)? }))
    }

    /// The names under which messages have come before that moment, and still have no reply.
    pub fn waiting(&self, before: Timestamp) -> Result<Vec<PartnershipId>> {
        let sql = "SELECT DISTINCT sender, receiver FROM owed_reply WHERE since < ?1";
        self.db.all(sql, params![before], |row| Ok(PartnershipId { from: row.get(0)?, to: row.get(1)? }))
    }

    pub fn next_numbers(&self, names: &PartnershipId) -> Result<ControlNumbers> {
        let sql = "SELECT next_interchange, next_group FROM control_number WHERE partner = ?1 AND ours = ?2";
        let numbers = self.db.one(sql, params![names.from, names.to], |row| {
            Ok(ControlNumbers { interchange: row.get(0)?, group: row.get(1)? })
        });
        Ok(numbers?.unwrap_or_default())
    }

    /// The numbers that come next for each partner, by the names of the received messages.
    pub fn all_numbers(&self) -> Result<Vec<(PartnershipId, ControlNumbers)>> {
        self.db.all("SELECT partner, ours, next_interchange, next_group FROM control_number", &[], |row| {
            let names = PartnershipId { from: row.get(0)?, to: row.get(1)? };
            Ok((names, ControlNumbers { interchange: row.get(2)?, group: row.get(3)? }))
        })
    }

    /// Moves a partner's numbers past those that another ledger has used. It never moves them back.
    pub fn raise_numbers(&self, names: &PartnershipId, least: ControlNumbers) -> Result<()> {
        self.lock(names)?;
        let next = self.next_numbers(names)?;

        let interchange = next.interchange.max(least.interchange);
        let group = next.group.max(least.group);
        self.put_numbers(names, ControlNumbers { interchange, group })
    }

    fn put_numbers(&self, names: &PartnershipId, next: ControlNumbers) -> Result<()> {
        self.db.run(
            "INSERT INTO control_number (partner, ours, next_interchange, next_group) VALUES (?1, ?2, ?3, ?4) \
            ON CONFLICT (partner, ours) DO UPDATE SET next_interchange = ?3, next_group = ?4",
            params![names.from, names.to, next.interchange, next.group],
        )
    }

    /// False, and nothing changes, if another node has been quicker or a debt has been dropped.
    pub fn settle(&self, settlement: &Settlement) -> Result<bool> {
        let Settlement { names, messages, numbers_before, numbers_after } = settlement;
        let ids = to_json(messages)?;
        let is_listed = self.db.is_among("message", "?1");

        // Waiting for the other node could be a deadlock, since both transactions hold messages' locks too.
        if !self.db.try_lock(&lock_name(names))? {
            return Ok(false);
        }
        let still_owed = self.db.scalar(&format!("SELECT count(*) FROM owed_reply WHERE {is_listed}"), params![ids])?;
        if still_owed != Some(messages.len() as u64) || self.next_numbers(names)? != *numbers_before {
            return Ok(false);
        }

        self.db.run(&format!("DELETE FROM owed_reply WHERE {is_listed}"), params![ids])?;
        self.put_numbers(names, *numbers_after)?;
        Ok(true)
    }

    /// Puts the queued reply into the history of the message that it answers.
    pub fn note(&self, answered: i64, reply: &Message) -> Result<()> {
        let name = reply.filename.as_deref().unwrap_or_default();
        let detail = format!("{name} is message {}", reply.id);
        self.db.attempts().add(answered, &Attempt::ending_now(reply.created, "acknowledged", Some(detail)))
    }

    /// Says whether one was owed.
    pub fn cancel(&self, message: i64) -> Result<bool> {
        Ok(self.db.change("DELETE FROM owed_reply WHERE message = ?1", params![message])? > 0)
    }

    /// For a partner that is removed. Its numbers stay, in case it comes back.
    pub fn cancel_all(&self, names: &PartnershipId) -> Result<u64> {
        self.lock(names)?;
        self.db.change("DELETE FROM owed_reply WHERE sender = ?1 AND receiver = ?2", params![names.from, names.to])
    }

    fn lock(&self, names: &PartnershipId) -> Result<()> {
        self.db.lock([lock_name(names)])
    }
}

fn lock_name(names: &PartnershipId) -> String {
    format!("replies {names}")
}
