//! The expectations of all nodes, and how far each has been judged. Whoever changes them holds [`Db::books`].

mod misses;
mod orders;

pub use misses::{Miss, MissFilter, OpenMisses};
pub use orders::{AwaitedOrder, OrderId};

use super::{
    Db,
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{Expectation, Provenance, settings::Choice},
};
use jiff::Timestamp;
use std::collections::HashMap;

/// The most rows that one commit removes from a table.
const MOST_REMOVED: u64 = 1000;

/// What the rows of an expectation go by. One that comes to await other documents gets a new one.
pub type Serial = i64;

#[derive(Debug, Clone, PartialEq)]
pub struct StoredExpectation {
    pub name: String,
    pub serial: Serial,
    /// `None` if a file gives it, and an operator has removed it.
    pub in_force: Option<Expectation>,
    /// Who gave what is in force.
    pub source: Provenance,
    /// What a configuration file last gave under this name.
    pub in_file: Option<Expectation>,
    /// The node that has that file.
    pub node: String,
    /// Orders from before this are not watched.
    pub added: Timestamp,
}

impl StoredExpectation {
    pub fn is_from_file(&self) -> bool {
        matches!(self.source, Provenance::File { .. })
    }

    fn read(row: &Row) -> Result<StoredExpectation> {
        Ok(StoredExpectation {
            name: row.get(0)?,
            serial: row.get(1)?,
            in_force: row.json(2)?,
            source: row.json(3)?,
            in_file: row.json(4)?,
            node: row.get(5)?,
            added: row.get(6)?,
        })
    }
}

/// How much has been said of the deadline that comes next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Waiting,
    Warned,
    /// A silence has been reported, and there is no deadline until it ends.
    Missed,
}

impl Choice for Stage {
    const CHOICES: &[(Stage, &str)] =
        &[(Stage::Waiting, "waiting"), (Stage::Warned, "warned"), (Stage::Missed, "missed")];
}

/// One partner under one expectation by the clock or by silence.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Watch {
    /// The last deadline that was judged, or the start of the silence. At first it is when the watch began.
    pub since: Timestamp,
    pub last_document: Option<Timestamp>,
    pub stage: Stage,
}

pub struct Expectations<'a> {
    db: &'a Db,
}

impl Db {
    pub fn expectations(&self) -> Expectations<'_> {
        Expectations { db: self }
    }
}

impl Expectations<'_> {
    /// In the order of their names.
    pub fn all(&self) -> Result<Vec<StoredExpectation>> {
        let sql = "SELECT name, serial, in_force, source, in_file, node, added FROM expectation ORDER BY name";
        self.db.all(sql, &[], StoredExpectation::read)
    }

    /// Puts `new` in the place of `old`. What belongs to a serial that goes is swept later.
    pub fn replace(&self, old: Option<&StoredExpectation>, new: Option<&StoredExpectation>) -> Result<()> {
        if let Some(old) = old {
            self.db.run("DELETE FROM expectation WHERE name = ?1", params![old.name])?;
            if new.is_none_or(|new| new.serial != old.serial) {
                self.db.run("INSERT INTO ended_expectation VALUES (?1) ON CONFLICT DO NOTHING", params![old.serial])?;
            }
        }
        let Some(new) = new else { return Ok(()) };

        let StoredExpectation { name, serial, in_force, source, in_file, node, added } = new;
        self.db.run(
            "INSERT INTO expectation VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
            params![
                name,
                serial,
                to_json(in_force)?,
                to_json(source)?,
                !new.is_from_file(),
                to_json(in_file)?,
                node,
                added
            ],
        )
    }

    pub fn watches(&self) -> Result<HashMap<(Serial, String), Watch>> {
        let watches =
            self.db.all("SELECT expectation, partner, since, last_document, stage FROM watch", &[], |row| {
                let stage = Stage::named(&row.get::<String>(4)?).ok_or_else(|| row.unreadable(4))?;
                Ok(((row.get(0)?, row.get(1)?), Watch { since: row.get(2)?, last_document: row.get(3)?, stage }))
            })?;
        Ok(watches.into_iter().collect())
    }

    pub fn put_watch(&self, expectation: Serial, partner: &str, watch: &Watch) -> Result<()> {
        let sql = "INSERT INTO watch VALUES (?1, ?2, ?3, ?4, ?5) \
            ON CONFLICT (expectation, partner) DO UPDATE SET since = ?3, last_document = ?4, stage = ?5";
        self.db.run(sql, params![expectation, partner, watch.since, watch.last_document, watch.stage.choice_name()])
    }

    pub fn end_watch(&self, expectation: Serial, partner: &str) -> Result<()> {
        self.db.run("DELETE FROM watch WHERE expectation = ?1 AND partner = ?2", params![expectation, partner])
    }

    /// No deadline before `now` is judged any more.
    pub fn restart_watches(&self, expectation: Serial, now: Timestamp) -> Result<()> {
        self.db.run("UPDATE watch SET since = ?2, stage = 'waiting' WHERE expectation = ?1", params![expectation, now])
    }

    /// An expectation that has gone, and whose rows have not.
    pub fn first_ended(&self) -> Result<Option<Serial>> {
        self.db.scalar("SELECT min(serial) FROM ended_expectation", &[])
    }

    /// Removes some of the rows of an expectation that has gone.
    pub fn sweep(&self, expectation: Serial) -> Result<()> {
        let mut is_done = true;
        for (table, key) in [("watch", "expectation, partner"), orders::TABLE, misses::TABLE] {
            is_done &= self.db.change(&removal(table, key, "expectation = ?1"), params![expectation])? < MOST_REMOVED;
        }
        if is_done {
            self.db.run("DELETE FROM ended_expectation WHERE serial = ?1", params![expectation])?;
        }
        Ok(())
    }

    /// Removes some of the orders that were met, and of the misses that were cleared, before a moment.
    pub fn forget_settled(&self, before: Timestamp) -> Result<()> {
        for ((table, key), condition) in [(orders::TABLE, "met < ?1"), (misses::TABLE, "cleared < ?1")] {
            self.db.run(&removal(table, key, condition), params![before])?;
        }
        Ok(())
    }
}

fn removal(table: &str, key: &str, condition: &str) -> String {
    format!("DELETE FROM {table} WHERE ({key}) IN (SELECT {key} FROM {table} WHERE {condition} LIMIT {MOST_REMOVED})")
}
