//! Which node is taking files from a bucket or an SFTP folder just now, so that the others do not fetch the same ones.
//!
//! This only saves work. That no file is taken twice rests on the commit that stores it.

use super::{Db, postgres::NOW, sql::params};
use crate::base::fault::Result;

/// A turn that is not renewed ends after this many milliseconds, even if its node lives.
const LONGEST_TURN: i64 = 10 * 60 * 1000;

pub struct RemoteTurns<'a> {
    db: &'a Db,
}

impl Db {
    pub fn remote_turns(&self) -> RemoteTurns<'_> {
        RemoteTurns { db: self }
    }
}

/// These are for a shared ledger alone.
impl RemoteTurns<'_> {
    /// Whether another node has the turn, and has its lease too.
    pub fn is_elsewhere(&self, name: &str) -> Result<bool> {
        let sql = format!(
            "SELECT 1 FROM remote_turn JOIN node ON node.id = remote_turn.node \
            WHERE remote_turn.name = ?1 AND node.id <> ?2 AND remote_turn.ends > {NOW} AND node.expires > {NOW}"
        );
        self.db.exists(&sql, params![name, self.db.node])
    }

    /// Takes or renews the turn. False if another node has it.
    pub fn take(&self, name: &str) -> Result<bool> {
        if !self.db.try_lock(&lock_name(name))? || self.is_elsewhere(name)? {
            return Ok(false);
        }
        let sql = format!(
            "INSERT INTO remote_turn VALUES (?1, ?2, {NOW} + {LONGEST_TURN}) \
            ON CONFLICT (name) DO UPDATE SET node = excluded.node, ends = excluded.ends"
        );
        self.db.run(&sql, params![name, self.db.node])?;
        Ok(true)
    }

    /// False if another node is asking for the turn just now, so that it must be given back later.
    pub fn give_back(&self, name: &str) -> Result<bool> {
        if !self.db.try_lock(&lock_name(name))? {
            return Ok(false);
        }
        self.db.run("DELETE FROM remote_turn WHERE name = ?1 AND node = ?2", params![name, self.db.node])?;
        Ok(true)
    }
}

fn lock_name(turn: &str) -> String {
    format!("turn at {turn}")
}
