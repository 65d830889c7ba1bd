//! Finding and removing what has been kept long enough. Readers find it, and the writer checks each row again.

use super::{
    Db,
    sql::{PerStore, params, to_json},
};
use crate::{base::fault::Result, model::PartnershipId};
use jiff::Timestamp;

const PAGE: usize = 500;

/// The tables whose rows go with their message. The others that name a message keep it from going.
const PARTS_OF_A_MESSAGE: &[&str] =
    &["attempt", "receipt", "notice", "claim", "order_step", "unbound_send", "acknowledgement"];

/// No job, outbox file, delivery, reply or Admin still needs the message, and its documents are indexed.
const IS_AT_REST: &str = "NOT EXISTS (SELECT 1 FROM job WHERE job.message = message.id) \
    AND NOT EXISTS (SELECT 1 FROM claim WHERE claim.message = message.id AND phase <> 'missing') \
    AND NOT EXISTS (SELECT 1 FROM owed_reply WHERE owed_reply.message = message.id) \
    AND NOT EXISTS (SELECT 1 FROM held WHERE held.message = message.id) \
    AND NOT EXISTS (SELECT 1 FROM unindexed WHERE unindexed.message = message.id) \
    AND NOT EXISTS (SELECT 1 FROM delivery WHERE delivery.message = message.id)";

/// The totals and the expectations have seen it. Movements have no index by message, so all later ones wait too.
const IS_COUNTED: &str = "coalesce(message.id < (SELECT min(movement.message) FROM movement), true)";

const HAS_NO_COPY: &str = "NOT EXISTS (SELECT 1 FROM archive WHERE archive.message = message.id)";

/// Whose messages a period of retention is for.
#[derive(Clone, Copy)]
pub enum Pairs<'a> {
    Only(&'a [PartnershipId]),
    AllBut(&'a [PartnershipId]),
}

impl Pairs<'_> {
    /// The condition on a message, which takes [`Pairs::as_json`] as its fourth value.
    fn condition(self, db: &Db) -> String {
        let pair =
            db.pick(PerStore { sqlite: "sender || char(10) || receiver", postgres: "sender || chr(10) || receiver" });
        let is_listed = db.is_among_texts(pair, "?4");
        match self {
            Pairs::Only(_) => is_listed,
            Pairs::AllBut(_) => format!("NOT ({is_listed})"),
        }
    }

    fn as_json(self) -> Result<String> {
        let (Pairs::Only(pairs) | Pairs::AllBut(pairs)) = self;
        to_json(&pairs.iter().map(|pair| format!("{}\n{}", pair.from, pair.to)).collect::<Vec<_>>())
    }
}

/// An archive copy whose time is up.
pub struct ExpiredCopy {
    pub message: i64,
    pub blob: Option<String>,
}

pub struct Retention<'a> {
    db: &'a Db,
}

impl Db {
    pub fn retention(&self) -> Retention<'_> {
        Retention { db: self }
    }
}

impl Retention<'_> {
    /// The highest id that can be of a message from before `moment`, so that newer ones need not be looked at.
    fn last_id_before(&self, moment: Timestamp) -> Result<i64> {
        let sql = "SELECT max(id) FROM (SELECT id FROM message WHERE uid < ?1 ORDER BY uid DESC LIMIT 1000) AS last";
        let last = self.db.scalar(sql, params![crate::store::uid_prefix(moment)])?.unwrap_or(0);
        let first_misdated = self.db.clock().first_misdated_since(moment)?;
        Ok(first_misdated.map_or(last, |first| last.min(first - 1)))
    }

    /// A page of the copies of exchanges that ended before a moment, in the order of their ids.
    pub fn expired_copies(&self, pairs: Pairs, before: Timestamp, after_id: i64) -> Result<Vec<ExpiredCopy>> {
        let sql = format!(
            "SELECT id, file FROM archive CROSS JOIN message WHERE id = archive.message \
            AND archive.message > ?2 AND archive.message <= ?3 AND updated < ?1 AND {} AND {IS_AT_REST} \
            ORDER BY archive.message LIMIT {PAGE}",
            pairs.condition(self.db)
        );
        self.db.all(&sql, params![before, after_id, self.last_id_before(before)?, pairs.as_json()?], |row| {
            Ok(ExpiredCopy { message: row.get(0)?, blob: row.get(1)? })
        })
    }

    /// A page of the ids of messages that ended before a moment and have no archive copy.
    pub fn expired_messages(&self, pairs: Pairs, before: Timestamp, after_id: i64) -> Result<Vec<i64>> {
        let sql = format!(
            "SELECT id FROM message WHERE id > ?2 AND id <= ?3 AND updated < ?1 AND {} AND {IS_AT_REST} \
            AND {HAS_NO_COPY} AND {IS_COUNTED} ORDER BY id LIMIT {PAGE}",
            pairs.condition(self.db)
        );
        self.db.all(&sql, params![before, after_id, self.last_id_before(before)?, pairs.as_json()?], |row| row.get(0))
    }

    /// Those of `ids` that still meet `condition`, since one may have been resent after it was found. They stay so
    /// until the commit. One that another node is working on is left out.
    fn still_expired(&self, ids: &[i64], before: Timestamp, condition: &str) -> Result<Vec<i64>> {
        let sql = format!(
            "SELECT id FROM message WHERE {} AND updated < ?2 AND {IS_AT_REST} AND {condition}{}",
            self.db.is_among("id", "?1"),
            self.db.pick(PerStore { sqlite: "", postgres: " FOR UPDATE SKIP LOCKED" })
        );
        self.db.all(&sql, params![to_json(&ids)?, before], |row| row.get(0))
    }

    fn delete(&self, table: &str, column: &str, ids: &[i64]) -> Result<u64> {
        let sql = format!("DELETE FROM {table} WHERE {}", self.db.is_among(column, "?1"));
        self.db.change(&sql, params![to_json(&ids)?])
    }

    /// Says how many copies went.
    pub fn remove_copies(&self, ids: &[i64], before: Timestamp) -> Result<u64> {
        self.delete("archive", "message", &self.still_expired(ids, before, "true")?)
    }

    pub fn remove_messages(&self, ids: &[i64], before: Timestamp) -> Result<()> {
        self.remove(&self.still_expired(ids, before, &format!("{HAS_NO_COPY} AND {IS_COUNTED}"))?)
    }

    /// For rejected messages that must make room now. One that is not in the totals yet stays out of them.
    pub(super) fn remove_rejected(&self, ids: &[i64]) -> Result<()> {
        let ids = self.still_expired(ids, Timestamp::MAX, HAS_NO_COPY)?;
        self.db.movements().forget_arrivals(&ids)?;
        self.remove(&ids)
    }

    fn remove(&self, ids: &[i64]) -> Result<()> {
        for table in PARTS_OF_A_MESSAGE {
            self.delete(table, "message", ids)?;
        }
        self.db.loose_documents().leave_behind(ids)?;
        self.db.refusals().detach_from(ids)?;
        self.delete("message", "id", ids)?;
        self.db.search_index().note_removal(ids)
    }
}
