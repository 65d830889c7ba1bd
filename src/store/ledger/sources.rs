//! Where sends come from: outboxes, work orders and repeating sends.

use super::{
    Db,
    sql::{params, to_json},
};
use crate::model::settings::StoredOverrides;
use crate::{
    base::fault::Result,
    model::{Origin, PartnershipId},
};
use jiff::Timestamp;
use std::path::Path;

#[derive(Debug, Clone, PartialEq)]
pub struct RepeatingSend {
    pub id: i64,
    pub names: PartnershipId,
    pub source: String,
    pub origin: Origin,
    pub https: bool,
    pub settings: StoredOverrides,
    pub last_run: Timestamp,
}

const ORIGINS: [(Origin, &str); 3] =
    [(Origin::Configuration, "configuration"), (Origin::Operator, "operator"), (Origin::WorkOrder, "work-order")];

impl Db {
    pub fn add_sent_suffix(&self, outbox: &Path, suffix: &str) -> Result<()> {
        self.run("INSERT INTO sent_suffix VALUES (?1, ?2) ON CONFLICT DO NOTHING", params![outbox, suffix])
    }

    pub fn sent_suffixes(&self, outbox: &Path) -> Result<Vec<String>> {
        self.all("SELECT suffix FROM sent_suffix WHERE outbox = ?1", params![outbox], |row| row.get(0))
    }

    pub fn order_step(&self, work_order: &str, step: &str) -> Result<Option<i64>> {
        self.scalar("SELECT message FROM order_step WHERE work_order = ?1 AND step = ?2", params![work_order, step])
    }

    pub fn add_order_step(&self, work_order: &str, step: &str, message: i64) -> Result<()> {
        self.run("INSERT INTO order_step VALUES (?1, ?2, ?3)", params![work_order, step, message])
    }

    pub fn drop_order_steps(&self, work_order: &str) -> Result<()> {
        self.run("DELETE FROM order_step WHERE work_order = ?1", params![work_order])
    }

    /// Replaces this node's for the same pair and source, and returns it with its id and last run.
    pub fn put_repeating(&self, send: RepeatingSend) -> Result<RepeatingSend> {
        let origin = ORIGINS.iter().find(|(origin, _)| *origin == send.origin).map(|(_, name)| *name);
        let stored = self.one(
            "INSERT INTO repeating_send (sender, receiver, source, origin, https, settings, node) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) \
            ON CONFLICT (node, sender, receiver, source) DO UPDATE SET origin = ?4, https = ?5, settings = ?6 RETURNING id, last_run",
            params![send.names.from, send.names.to, send.source, origin, send.https, to_json(&send.settings)?, self.node],
            |row| Ok((row.get(0)?, row.get(1)?)),
        )?;
        let (id, last_run) = stored.unwrap_or_default();
        Ok(RepeatingSend { id, last_run, ..send })
    }

    pub fn mark_repeating_run(&self, id: i64, at: Timestamp) -> Result<()> {
        self.run("UPDATE repeating_send SET last_run = ?2 WHERE id = ?1", params![id, at])
    }

    pub fn drop_repeating(&self, id: i64) -> Result<bool> {
        Ok(self.change("DELETE FROM repeating_send WHERE id = ?1 AND node = ?2", params![id, self.node])? == 1)
    }

    /// This node's.
    pub fn repeating_sends(&self) -> Result<Vec<RepeatingSend>> {
        let sql = "SELECT id, sender, receiver, source, origin, https, settings, last_run FROM repeating_send WHERE node = ?1 ORDER BY id";
        self.all(sql, params![self.node], |row| {
            let name: String = row.get(4)?;
            Ok(RepeatingSend {
                id: row.get(0)?,
                names: PartnershipId { from: row.get(1)?, to: row.get(2)? },
                source: row.get(3)?,
                origin: ORIGINS
                    .iter()
                    .find(|(_, other)| *other == name)
                    .map_or(Origin::WorkOrder, |(origin, _)| *origin),
                https: row.get(5)?,
                settings: row.json(6)?,
                last_run: row.get(7)?,
            })
        })
    }
}
