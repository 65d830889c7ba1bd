//! What waits for another system. Each row is its node's until that node's lease runs out.

use super::{
    Db,
    postgres::NOW,
    sql::{Row, params, to_json},
};
use crate::base::{
    checksum::Checksum,
    fault::{Result, refuse},
};
use jiff::Timestamp;
use std::collections::BTreeMap;

/// An alert keeps the lines of its first repeats, up to about this many bytes.
const LONGEST_ALERT: u64 = 20_000;

pub type Facts = BTreeMap<String, String>;

/// A delivery without its body.
#[derive(Debug, Clone, Default)]
pub struct Delivery {
    pub id: i64,
    pub place: String,
    pub uid: String,
    pub message: i64,
    pub due: Timestamp,
    pub attempts: u64,
    pub error: Option<String>,
    pub facts: Facts,
}

#[derive(Clone)]
pub struct Waiting {
    pub place: String,
    pub count: u64,
    pub error: Option<String>,
}

pub struct Alert {
    pub place: String,
    pub cause: String,
    pub repeats: u64,
    pub lines: String,
}

impl Delivery {
    pub fn fact(&self, name: &str) -> &str {
        self.facts.get(name).map_or("", String::as_str)
    }

    fn read(row: &Row) -> Result<Delivery> {
        Ok(Delivery {
            id: row.get(0)?,
            place: row.get(1)?,
            uid: row.get(2)?,
            message: row.get(3)?,
            due: row.get(4)?,
            attempts: row.get(5)?,
            error: row.get(6)?,
            facts: row.json(7)?,
        })
    }
}

/// Reads a body and its checksum. One that was stored in format 1 has none.
fn checked_body(row: &Row) -> Result<Vec<u8>> {
    let body: Vec<u8> = row.get(0)?;
    if row.get::<Option<String>>(1)?.is_some_and(|checksum| checksum != Checksum::of(&body).to_string()) {
        refuse!(Damaged, "its stored copy is damaged: it no longer matches its checksum");
    }
    Ok(body)
}

const SELECT: &str = "SELECT id, place, uid, message, due, attempts, error, facts FROM delivery";

impl Db {
    /// One that is there already stays as it is.
    pub fn add_parcel(&self, Delivery { place, uid, message, facts, .. }: &Delivery, body: &[u8]) -> Result<()> {
        let sql = "INSERT INTO delivery (place, uid, message, node, facts, body, checksum) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO NOTHING";
        let checksum = Checksum::of(body).to_string();
        // Not deferred, so that the bodies of a batch are not all in memory at once.
        self.change(sql, params![place, uid, message, self.node, to_json(facts)?, body, checksum]).map(drop)
    }

    /// This node's oldest that are due.
    pub fn due_parcels(&self, place: &str) -> Result<Vec<Delivery>> {
        let sql = format!("{SELECT} WHERE node = ?1 AND place = ?2 AND due <= ?3 ORDER BY id LIMIT 32");
        self.all(&sql, params![self.node, place, Timestamp::now()], Delivery::read)
    }

    pub fn parcels(&self, limit: u32) -> Result<Vec<Delivery>> {
        self.all(&format!("{SELECT} ORDER BY id LIMIT {limit}"), &[], Delivery::read)
    }

    pub fn parcels_of(&self, message: i64) -> Result<Vec<Delivery>> {
        self.all(&format!("{SELECT} WHERE message = ?1 ORDER BY id"), params![message], Delivery::read)
    }

    pub fn parcel(&self, id: i64) -> Result<Option<Delivery>> {
        self.one(&format!("{SELECT} WHERE id = ?1"), params![id], Delivery::read)
    }

    /// `None` if it has been cancelled or taken over.
    pub fn parcel_body(&self, id: i64) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT body, checksum FROM delivery WHERE id = ?1 AND node = ?2";
        self.one(sql, params![id, self.node], checked_body)
    }

    /// The ids of the deliveries, of any node, whose bodies are not as they were stored.
    pub fn damaged_parcels(&self) -> Result<Vec<i64>> {
        let mut damaged = Vec::new();
        let mut after = 0;
        let sql = "SELECT body, checksum, id FROM delivery WHERE id > ?1 ORDER BY id LIMIT 1";
        let read = |row: &Row| Ok((row.get(2)?, checked_body(row).is_ok()));
        while let Some((id, is_sound)) = self.one(sql, params![after], read)? {
            damaged.extend((!is_sound).then_some(id));
            after = id;
        }
        Ok(damaged)
    }

    pub fn drop_parcel(&self, id: i64) -> Result<()> {
        self.run("DELETE FROM delivery WHERE id = ?1", params![id])
    }

    pub fn defer_parcel(&self, id: i64, due: Timestamp, error: &str) -> Result<()> {
        self.run(
            "UPDATE delivery SET due = ?2, attempts = attempts + 1, error = ?3 WHERE id = ?1",
            params![id, due, error],
        )
    }

    /// The places that this node has something for.
    pub fn parcel_places(&self) -> Result<Vec<String>> {
        let (mut places, next) =
            (Vec::<String>::new(), "SELECT min(place) FROM delivery WHERE node = ?1 AND place > ?2");
        while let Some(place) = self.scalar(next, params![self.node, places.last().map_or("", String::as_str)])? {
            places.push(place);
        }
        Ok(places)
    }

    pub fn waiting_places(&self) -> Result<Vec<Waiting>> {
        self.all("SELECT place, count(*), max(error) FROM delivery GROUP BY place ORDER BY place", &[], |row| {
            Ok(Waiting { place: row.get(0)?, count: row.get(1)?, error: row.get(2)? })
        })
    }

    pub fn adopt_parcels(&self) -> Result<()> {
        let sql = format!("UPDATE delivery SET node = ?1 WHERE node IN (SELECT id FROM node WHERE expires <= {NOW})");
        if self.try_lock("adopt deliveries")? { self.run(&sql, params![self.node]) } else { Ok(()) }
    }

    /// The first of its cause is due at `due`; a repeat joins the one that is being gathered.
    pub fn add_alert(&self, place: &str, cause: &str, line: &str, due: Timestamp) -> Result<()> {
        let sql = "INSERT INTO alert VALUES (?1, ?2, ?3, 1, ?4) ON CONFLICT (place, cause) DO UPDATE SET repeats = alert.repeats + 1, \
            lines = CASE WHEN length(alert.lines) < CAST(?5 AS BIGINT) THEN alert.lines || ?4 ELSE alert.lines END";
        self.run(sql, params![place, cause, due, line, LONGEST_ALERT])
    }

    /// Gives the alerts that are due, and has their repeats gathered until `next`.
    pub fn take_alerts(&self, next: Timestamp) -> Result<Vec<Alert>> {
        let sql =
            format!("SELECT place, cause, repeats, lines FROM alert WHERE due <= ?1 LIMIT 100{}", self.for_update());
        let mut alerts = self.all(&sql, params![Timestamp::now()], |row| {
            Ok(Alert { place: row.get(0)?, cause: row.get(1)?, repeats: row.get(2)?, lines: row.get(3)? })
        })?;
        for Alert { place, cause, repeats, .. } in &alerts {
            match repeats {
                0 => self.run("DELETE FROM alert WHERE place = ?1 AND cause = ?2", params![place, cause])?,
                _ => self.run(
                    "UPDATE alert SET due = ?3, repeats = 0, lines = '' WHERE place = ?1 AND cause = ?2",
                    params![place, cause, next],
                )?,
            }
        }
        alerts.retain(|alert| alert.repeats > 0);
        Ok(alerts)
    }

    /// Whether an alert or an acknowledgement will fall due.
    pub fn has_timers(&self) -> Result<bool> {
        self.exists("SELECT 1 FROM alert UNION ALL SELECT 1 FROM acknowledgement WHERE wait IS NOT NULL", &[])
    }
}
