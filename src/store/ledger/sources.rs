//! What is remembered about where sends come from: the marks in outboxes, the steps of work orders, and repeating sends.

use super::{
    Db,
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::{Fault, Result},
    model::{Origin, PartnershipId, address::Scheme, settings::StoredOverrides},
};
use jiff::Timestamp;
use std::path::Path;

impl Db {
    pub fn sent_suffixes(&self) -> SentSuffixes<'_> {
        SentSuffixes { db: self }
    }

    pub fn order_steps(&self) -> OrderSteps<'_> {
        OrderSteps { db: self }
    }

    pub fn repeating(&self) -> Repeating<'_> {
        Repeating { db: self }
    }
}

/// The suffixes with which sends have marked the files of each outbox.
pub struct SentSuffixes<'a> {
    db: &'a Db,
}

impl SentSuffixes<'_> {
    pub fn add(&self, outbox: &Path, suffix: &str) -> Result<()> {
        self.db.run("INSERT INTO sent_suffix VALUES (?1, ?2) ON CONFLICT DO NOTHING", params![outbox, suffix])
    }

    pub fn of(&self, outbox: &Path) -> Result<Vec<String>> {
        self.db.all("SELECT suffix FROM sent_suffix WHERE outbox = ?1", params![outbox], |row| row.get(0))
    }
}

/// Which message each command of a work order has queued, so that running the order again sends nothing again.
pub struct OrderSteps<'a> {
    db: &'a Db,
}

impl OrderSteps<'_> {
    pub fn message_of(&self, work_order: &str, step: &str) -> Result<Option<i64>> {
        self.db.scalar("SELECT message FROM order_step WHERE work_order = ?1 AND step = ?2", params![work_order, step])
    }

    /// The work order that has queued this message, if one has.
    pub fn order_of(&self, message: i64) -> Result<Option<String>> {
        self.db.scalar("SELECT min(work_order) FROM order_step WHERE message = ?1", params![message])
    }

    pub fn add(&self, work_order: &str, step: &str, message: i64) -> Result<()> {
        self.db.run("INSERT INTO order_step VALUES (?1, ?2, ?3)", params![work_order, step, message])
    }

    pub fn forget(&self, work_order: &str) -> Result<()> {
        self.db.run("DELETE FROM order_step WHERE work_order = ?1", params![work_order])
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct RepeatingSend {
    pub id: i64,
    pub names: PartnershipId,
    /// Its file, outbox or queue, as `listsends` shows it.
    pub source: String,
    pub origin: Origin,
    pub scheme: Scheme,
    pub settings: StoredOverrides,
    pub last_run: Timestamp,
}

impl RepeatingSend {
    fn read(db: &Db, row: &Row) -> Result<RepeatingSend> {
        let mut settings = row.json(6)?;
        db.encryption.decrypt_settings(&mut settings);
        Ok(RepeatingSend {
            id: row.get(0)?,
            names: PartnershipId { from: row.get(1)?, to: row.get(2)? },
            source: row.get(3)?,
            origin: origin_named(&row.get::<String>(4)?),
            scheme: row.get::<bool>(5)?.into(),
            settings,
            last_run: row.get(7)?,
        })
    }
}

fn name_of(origin: Origin) -> &'static str {
    match origin {
        Origin::Configuration => "configuration",
        Origin::Operator => "operator",
        Origin::WorkOrder | Origin::Web => "work-order",
    }
}

/// An origin that is not known gets the fewest rights.
fn origin_named(name: &str) -> Origin {
    let trusted = [Origin::Configuration, Origin::Operator];
    trusted.into_iter().find(|origin| name_of(*origin) == name).unwrap_or(Origin::WorkOrder)
}

/// This node's repeating sends.
pub struct Repeating<'a> {
    db: &'a Db,
}

impl Repeating<'_> {
    /// Replaces any for the same pair and source, and gives the send back with that one's id and last run.
    pub fn put(&self, send: RepeatingSend) -> Result<RepeatingSend> {
        let sql = "INSERT INTO repeating_send (sender, receiver, source, origin, https, settings, node) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) \
            ON CONFLICT (node, sender, receiver, source) DO UPDATE SET origin = ?4, https = ?5, settings = ?6, \
            is_unbound = 0 \
            RETURNING id, sender, receiver, source, origin, https, settings, last_run";
        let RepeatingSend { names, source, origin, scheme, settings, .. } = &send;
        let mut settings = settings.clone();
        self.db.encryption.encrypt_settings(&mut settings)?;
        let stored = self.db.one(
            sql,
            params![
                names.from,
                names.to,
                source,
                name_of(*origin),
                scheme.uses_tls(),
                to_json(&settings)?,
                self.db.node
            ],
            |row| RepeatingSend::read(self.db, row),
        )?;
        stored.ok_or_else(|| Fault::internal("a repeating send was not stored"))
    }

    pub fn mark_run(&self, id: i64, at: Timestamp) -> Result<()> {
        self.db.run("UPDATE repeating_send SET last_run = ?2 WHERE id = ?1", params![id, at])
    }

    /// False if there is no such send.
    pub fn remove(&self, id: i64) -> Result<bool> {
        Ok(self.db.change("DELETE FROM repeating_send WHERE id = ?1 AND node = ?2", params![id, self.db.node])? == 1)
    }

    pub fn all(&self) -> Result<Vec<RepeatingSend>> {
        let sql = "SELECT id, sender, receiver, source, origin, https, settings, last_run \
            FROM repeating_send WHERE node = ?1 ORDER BY id";
        self.db.all(sql, params![self.db.node], |row| RepeatingSend::read(self.db, row))
    }
}
