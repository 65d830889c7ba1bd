//! The table `workorder`, through which other programs give us commands.

use super::{
    Db,
    sql::{PerStore, params},
};
use crate::base::fault::Result;
use jiff::Timestamp;

/// A work order that this node has taken.
pub struct TakenOrder {
    pub id: i64,
    pub commands: String,
    /// What its sends are recorded under, so that a second run skips them.
    pub identity: String,
}

pub struct OrderRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn order_rows(&self) -> OrderRows<'_> {
        OrderRows { db: self }
    }
}

impl OrderRows<'_> {
    pub fn has_new(&self) -> Result<bool> {
        self.db.exists("SELECT 1 FROM workorder WHERE status = 'new'", &[])
    }

    /// Leases the oldest new one to this node. It keeps its identity if an earlier run was cut short.
    pub fn take(&self, fresh_identity: &str) -> Result<Option<TakenOrder>> {
        let locking = self.db.pick(PerStore { sqlite: "", postgres: " FOR UPDATE SKIP LOCKED" });
        let sql = format!(
            "UPDATE workorder SET status = 'running', node = ?1, began = ?2, run = coalesce(run, ?3) \
            WHERE id = (SELECT id FROM workorder WHERE status = 'new' ORDER BY id LIMIT 1{locking}) RETURNING id, command, run"
        );
        self.db.one(&sql, params![self.db.node, Timestamp::now(), fresh_identity], |row| {
            Ok(TakenOrder { id: row.get(0)?, commands: row.get(1)?, identity: row.get(2)? })
        })
    }

    pub fn mark_done(&self, id: i64) -> Result<()> {
        self.end(id, "done", None)
    }

    pub fn mark_failed(&self, id: i64, reason: &str) -> Result<()> {
        self.end(id, "failed", Some(reason))
    }

    /// Counts only while this node still has the order.
    fn end(&self, id: i64, status: &str, result: Option<&str>) -> Result<()> {
        let sql = "UPDATE workorder SET status = ?3, result = ?4, ended = ?5, run = NULL \
            WHERE id = ?1 AND node = ?2 AND status = 'running'";
        self.db.run(sql, params![id, self.db.node, status, result, Timestamp::now()])
    }

    /// Hands this node's running order back, to be tried again.
    pub fn free_own(&self) -> Result<u64> {
        self.free_those_of(&self.db.node)
    }

    pub(super) fn free_those_of(&self, node: &str) -> Result<u64> {
        self.db.change("UPDATE workorder SET status = 'new' WHERE status = 'running' AND node = ?1", params![node])
    }
}
