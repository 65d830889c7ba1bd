//! Documents without a message: those that are written ahead of its commit, and those that it has left behind.
//!
//! Either kind may be too many for one transaction. `loose_documents` names their message ids, each with the time
//! from which its rows may be swept. Once sweeping has begun that time is 0, and the message can no longer be stored.

use super::{Owner, TABLES};
use crate::{
    base::{
        clock::later,
        fault::{Cause, Fault, Result},
    },
    protocol::edi::Content,
    store::ledger::{
        Db,
        sql::{params, to_json},
    },
};
use jiff::Timestamp;
use std::time::Duration;

/// So long after their last batch, rows are taken for those of an agent that has crashed.
const PATIENCE: Duration = Duration::from_hours(1);
const MESSAGES_IN_A_STEP: u64 = 500;
const ROWS_IN_A_STEP: u64 = 1000;

fn swept() -> Fault {
    Cause::Database.because("the message's transaction sets have waited too long for its commit, and were removed")
}

pub struct LooseDocuments<'a> {
    db: &'a Db,
}

impl Db {
    pub fn loose_documents(&self) -> LooseDocuments<'_> {
        LooseDocuments { db: self }
    }
}

impl LooseDocuments<'_> {
    pub fn reserve_message_id(&self) -> Result<i64> {
        let id = self.db.messages().reserve_id()?;
        let expires = later(Timestamp::now(), PATIENCE);
        self.db.run("INSERT INTO loose_documents (message, expires) VALUES (?1, ?2)", params![id, expires])?;
        Ok(id)
    }

    pub fn add(&self, owner: &Owner, rows: &[Content]) -> Result<()> {
        let sql = "UPDATE loose_documents SET expires = ?2 WHERE message = ?1 AND expires > 0";
        match self.db.change(sql, params![owner.id, later(Timestamp::now(), PATIENCE)])? {
            0 => Err(swept()),
            _ => self.db.documents().add(owner, rows),
        }
    }

    /// Their message is being stored.
    pub(super) fn adopt(&self, id: i64) -> Result<()> {
        match self.db.change("DELETE FROM loose_documents WHERE message = ?1 AND expires > 0", params![id])? {
            0 => Err(swept()),
            _ => Ok(()),
        }
    }

    pub(super) fn give_up(&self, id: i64) -> Result<()> {
        self.db.run("UPDATE loose_documents SET expires = 0 WHERE message = ?1", params![id])
    }

    /// These messages are being removed.
    pub(in crate::store::ledger) fn leave_behind(&self, messages: &[i64]) -> Result<()> {
        let sql = format!(
            "INSERT INTO loose_documents (message, expires) SELECT message, 0 FROM envelope WHERE {} AND position = 1 \
            ON CONFLICT DO NOTHING",
            self.db.is_among("message", "?1")
        );
        self.db.run(&sql, params![to_json(&messages)?])
    }

    pub(in crate::store::ledger) fn ids(&self) -> Result<Vec<i64>> {
        self.db.all("SELECT message FROM loose_documents", &[], |row| row.get(0))
    }

    pub fn any_to_sweep(&self, now: Timestamp) -> Result<bool> {
        self.db.exists("SELECT 1 FROM loose_documents WHERE expires <= ?1", params![now])
    }

    /// One short step. Says whether there may be more for this node to do.
    pub fn sweep_some(&self, now: Timestamp) -> Result<bool> {
        if !self.db.try_lock("loose documents")? {
            return Ok(false);
        }
        let sql = format!(
            "UPDATE loose_documents SET expires = 0 WHERE expires <= ?1 AND message IN \
            (SELECT message FROM loose_documents WHERE expires <= ?1 ORDER BY message LIMIT {MESSAGES_IN_A_STEP}) \
            RETURNING message"
        );
        let ids: Vec<i64> = self.db.all(&sql, params![now], |row| row.get(0))?;
        let listed = to_json(&ids)?;
        let is_listed = self.db.is_among("message", "?1");

        for (table, key) in TABLES {
            let some = format!("SELECT message, {key} FROM {table} WHERE {is_listed} LIMIT {ROWS_IN_A_STEP}");
            let sql = format!("DELETE FROM {table} WHERE (message, {key}) IN ({some})");
            if self.db.change(&sql, params![listed])? == ROWS_IN_A_STEP {
                return Ok(true);
            }
        }
        self.db.run(&format!("DELETE FROM loose_documents WHERE {is_listed}"), params![listed])?;
        Ok(!ids.is_empty())
    }
}
