//! The agents that share a ledger, and their leases.

use super::{
    Db,
    postgres::{NOW, OWN_SCHEMA},
    sql::params,
};
use crate::base::fault::Result;

pub struct Node {
    pub id: String,
    pub name: String,
    pub is_alive: bool,
}

pub struct Nodes<'a> {
    db: &'a Db,
}

impl Db {
    pub fn nodes(&self) -> Nodes<'_> {
        Nodes { db: self }
    }
}

impl Nodes<'_> {
    /// False for a database that no agent has used yet.
    pub fn have_made_schema(&self) -> Result<bool> {
        Ok(!self.db.is_shared() || self.db.scalar("SELECT to_regclass('node') IS NOT NULL", &[])? == Some(true))
    }

    /// Whether the database has Commerce Suite's tables, so that the ledger keeps to a schema of its own.
    pub fn are_beside_suite(&self) -> Result<bool> {
        let sql = format!("SELECT current_setting('search_path') = '{OWN_SCHEMA}'");
        Ok(self.db.is_shared() && self.db.scalar(&sql, &[])? == Some(true))
    }

    pub fn all(&self) -> Result<Vec<Node>> {
        if !self.db.is_shared() {
            return Ok(Vec::new());
        }
        self.db.all(&format!("SELECT id, name, expires > {NOW} FROM node ORDER BY name, id"), &[], |row| {
            Ok(Node { id: row.get(0)?, name: row.get(1)?, is_alive: row.get(2)? })
        })
    }

    /// Ends a frozen node's sessions, and with them its locks. Another user's cannot be ended.
    pub fn disconnect(&self, node: &str) -> Result<()> {
        let sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity \
            WHERE application_name = 'p2pagent ' || ?1 AND usename = current_user AND xact_start IS NOT NULL";
        self.db.all(sql, params![node], |_| Ok(())).map(drop)
    }

    /// Frees a node's work if its lease has run out, and says how many jobs that was.
    pub fn take_over(&self, node: &str) -> Result<u64> {
        // The lock keeps the node from coming back in the middle of this.
        let sql = format!("SELECT 1::bigint FROM node WHERE id = ?1 AND expires <= {NOW} FOR UPDATE SKIP LOCKED");
        if self.db.scalar::<i64>(&sql, params![node])?.is_none() {
            return Ok(0);
        }
        Ok(self.db.jobs().free_those_of(node)?
            + self.db.order_rows().free_those_of(node)?
            + self.db.deliveries().take_over(node)?)
    }

    /// Gives up the lease, so that others need not wait for it to run out.
    pub fn leave(&self) -> Result<()> {
        self.db.run("UPDATE node SET expires = 0 WHERE id = ?1", params![self.db.node])
    }

    /// The nodes that hold work but no lease.
    pub fn silent(&self) -> Result<Vec<Node>> {
        let sql = format!(
            "SELECT id, name FROM node WHERE expires <= {NOW} AND id <> ?1 AND (id IN (SELECT node FROM job WHERE running = 1) \
            OR id IN (SELECT node FROM workorder WHERE status = 'running') \
            OR EXISTS (SELECT 1 FROM delivery WHERE delivery.node = node.id))"
        );
        self.db.all(&sql, params![self.db.node], |row| Ok(Node { id: row.get(0)?, name: row.get(1)?, is_alive: false }))
    }
}
