//! The record of who did what.

use super::{Db, sql::params};
use crate::base::fault::Result;
use jiff::Timestamp;

#[derive(Debug, Clone)]
pub struct Action {
    pub at: Timestamp,
    pub who: String,
    pub address: String,
    pub action: String,
    pub error: Option<String>,
}

/// The actions, in the order of their ids.
pub struct Changes<'a> {
    db: &'a Db,
}

impl Db {
    pub fn changes(&self) -> Changes<'_> {
        Changes { db: self }
    }
}

impl Changes<'_> {
    pub fn add(&self, Action { at, who, address, action, error }: &Action) -> Result<()> {
        let sql = "INSERT INTO web_action (at, who, address, action, error) VALUES (?1, ?2, ?3, ?4, ?5)";
        self.db.run(sql, params![at, who, address, action, error])
    }

    /// Those before an id, newest first, each with its own.
    pub fn page_before(&self, before: i64, limit: u64) -> Result<Vec<(i64, Action)>> {
        let sql = "SELECT id, at, who, address, action, error FROM web_action WHERE id < ?1 ORDER BY id DESC LIMIT ?2";
        self.db.all(sql, params![before, limit], |row| {
            Ok((
                row.get(0)?,
                Action {
                    at: row.get(1)?,
                    who: row.get(2)?,
                    address: row.get(3)?,
                    action: row.get(4)?,
                    error: row.get(5)?,
                },
            ))
        })
    }

    pub fn remove_before(&self, before: Timestamp) -> Result<()> {
        if self.db.try_lock("clean-up")? {
            self.db.run("DELETE FROM web_action WHERE at < ?1", params![before])
        } else {
            Ok(())
        }
    }
}
