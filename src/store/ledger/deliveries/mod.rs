//! What waits for another system. Each row is its node's until that node's lease runs out.

mod alerts;

pub use alerts::Alert;

use super::{
    Db,
    secrets::{URL, is_secret_url},
    sql::{Row, Values, params, to_json},
};
use crate::{
    base::{
        checksum::Checksum,
        fault::{Result, refuse},
    },
    model::Event,
    store::encryption::Encryption,
};
use jiff::Timestamp;
use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
};

pub(super) const BODY: &str = "delivery";

const SELECT: &str = "SELECT id, place, uid, message, due, attempts, error, facts, reserved_name FROM delivery";

/// What other systems are told beside a delivery's body, by name.
pub type Facts = BTreeMap<String, String>;

/// A delivery without its body.
#[derive(Debug, Clone, Default)]
pub struct Delivery {
    pub id: i64,
    pub place: String,
    /// The same in each repeat of it.
    pub uid: String,
    /// 0 if it belongs to no message.
    pub message: i64,
    pub due: Timestamp,
    pub attempts: u64,
    pub error: Option<String>,
    pub facts: Facts,
    /// The name that its file has, or will have, in a bucket or an SFTP folder.
    pub reserved_name: Option<String>,
}

/// The deliveries of all nodes to one place.
#[derive(Clone)]
pub struct Waiting {
    pub place: String,
    pub count: u64,
    pub error: Option<String>,
}

impl Delivery {
    /// Empty if it has no such fact.
    pub fn fact(&self, name: &str) -> &str {
        self.facts.get(name).map_or("", String::as_str)
    }

    pub fn set_fact(&mut self, name: &str, value: impl Into<String>) {
        self.facts.insert(name.to_owned(), value.into());
    }

    pub fn is(&self, event: Event) -> bool {
        self.fact("event") == event.name()
    }

    fn read(row: &Row, encryption: &Encryption) -> Result<Delivery> {
        Ok(Delivery {
            id: row.get(0)?,
            place: read_place(encryption, row.get(1)?),
            uid: row.get(2)?,
            message: row.get(3)?,
            due: row.get(4)?,
            attempts: row.get(5)?,
            error: row.get(6)?,
            facts: row.json(7)?,
            reserved_name: row.get(8)?,
        })
    }
}

/// A webhook's URL is encrypted if it has a login or a query.
pub(super) fn stored_place(encryption: &Encryption, place: &str) -> Result<String> {
    if is_secret_url(place) { encryption.encrypt_findable(URL, place) } else { Ok(place.to_owned()) }
}

/// One that cannot be decrypted stays as it is stored, so that its deliveries can be listed and cancelled.
fn read_place(encryption: &Encryption, stored: String) -> String {
    encryption.decrypt_text(URL, &stored).unwrap_or(stored)
}

/// Reads a body and its checksum. One that was stored in format 1 has none.
fn checked_body(row: &Row, encryption: &Encryption) -> Result<Vec<u8>> {
    let body = encryption.decrypt_content(BODY, row.get(0)?)?;
    if row.get::<Option<String>>(1)?.is_some_and(|checksum| checksum != Checksum::of(&body).to_string()) {
        refuse!(Damaged, "its stored copy is damaged: it no longer matches its checksum");
    }
    Ok(body)
}

pub struct Deliveries<'a> {
    db: &'a Db,
}

impl Db {
    pub fn deliveries(&self) -> Deliveries<'_> {
        Deliveries { db: self }
    }
}

impl Deliveries<'_> {
    fn select(&self, rest: &str, values: Values) -> Result<Vec<Delivery>> {
        self.db.all(&format!("{SELECT} {rest}"), values, |row| Delivery::read(row, &self.db.encryption))
    }

    /// What rows may have for this place: it is stored under the key of its time, or of the node that it came from.
    fn stored_forms(&self, place: &str) -> Result<Vec<String>> {
        let mut forms = vec![place.to_owned()];
        if is_secret_url(place) {
            forms.extend(self.db.encryption.findable_forms(URL, place)?);
        }
        Ok(forms)
    }

    /// One that is there already stays as it is.
    pub fn add(&self, delivery: &Delivery, body: &[u8]) -> Result<()> {
        let Delivery { place, uid, message, facts, .. } = delivery;
        let sql = "INSERT INTO delivery (place, uid, message, node, facts, body, checksum) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO NOTHING";
        let checksum = Checksum::of(body).to_string();
        let place = stored_place(&self.db.encryption, place)?;
        let encrypted = self.db.encryption.encrypt_content(BODY, body)?;
        let body = encrypted.as_deref().unwrap_or(body);

        // It is not deferred, so that the body is not held a second time until the commit.
        self.db.change(sql, params![place, uid, message, self.db.node, to_json(facts)?, body, checksum]).map(drop)
    }

    /// This node's oldest, but for those whose time lies in `waiting`.
    pub fn due(&self, place: &str, waiting: &RangeInclusive<Timestamp>) -> Result<Vec<Delivery>> {
        const MOST: usize = 32;

        let rest = format!("WHERE node = ?1 AND place = ?2 AND (due <= ?3 OR due > ?4) ORDER BY id LIMIT {MOST}");
        let mut due = Vec::new();
        for place in self.stored_forms(place)? {
            due.extend(self.select(&rest, params![self.db.node, place, *waiting.start(), *waiting.end()])?);
        }
        due.sort_by_key(|delivery| delivery.id);
        // Conversion may have moved a row from one form to another meanwhile.
        due.dedup_by_key(|delivery| delivery.id);
        due.truncate(MOST);
        Ok(due)
    }

    /// `None` if this node has nothing for the place.
    pub fn first_due(&self, place: &str) -> Result<Option<Timestamp>> {
        let is_there = self.db.is_among_texts("place", "?2");
        let sql = format!("SELECT min(due) FROM delivery WHERE node = ?1 AND {is_there}");
        self.db.scalar(&sql, params![self.db.node, to_json(&self.stored_forms(place)?)?])
    }

    /// This node's oldest for the place that has been tried in vain.
    pub fn first_failed(&self, place: &str) -> Result<Option<Delivery>> {
        let is_there = self.db.is_among_texts("place", "?2");
        let rest = format!("WHERE node = ?1 AND {is_there} AND attempts > 0 ORDER BY id LIMIT 1");
        Ok(self.select(&rest, params![self.db.node, to_json(&self.stored_forms(place)?)?])?.pop())
    }

    pub fn oldest(&self, limit: u32) -> Result<Vec<Delivery>> {
        self.select(&format!("ORDER BY id LIMIT {limit}"), &[])
    }

    pub fn of_message(&self, message: i64) -> Result<Vec<Delivery>> {
        self.select("WHERE message = ?1 ORDER BY id", params![message])
    }

    pub fn get(&self, id: i64) -> Result<Option<Delivery>> {
        Ok(self.select("WHERE id = ?1", params![id])?.pop())
    }

    /// `None` if it has been cancelled or taken over.
    pub fn body(&self, id: i64) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT body, checksum FROM delivery WHERE id = ?1 AND node = ?2";
        self.db.one(sql, params![id, self.db.node], |row| checked_body(row, &self.db.encryption))
    }

    /// The ids of the deliveries, of any node, whose bodies are not as they were stored.
    pub fn damaged(&self) -> Result<Vec<i64>> {
        let sql = "SELECT body, checksum, id FROM delivery WHERE id > ?1 ORDER BY id LIMIT 1";
        let read = |row: &Row| Ok((row.get(2)?, checked_body(row, &self.db.encryption).is_ok()));

        let mut damaged = Vec::new();
        let mut after = 0;
        while let Some((id, is_sound)) = self.db.one(sql, params![after], read)? {
            if !is_sound {
                damaged.push(id);
            }
            after = id;
        }
        Ok(damaged)
    }

    pub fn remove(&self, id: i64) -> Result<()> {
        self.db.run("DELETE FROM delivery WHERE id = ?1", params![id])
    }

    /// False if it has been cancelled or taken over.
    pub fn remove_own(&self, id: i64) -> Result<bool> {
        Ok(self.db.change("DELETE FROM delivery WHERE id = ?1 AND node = ?2", params![id, self.db.node])? == 1)
    }

    /// Gives the delivery the first of these names that no other delivery to its place has, or else the last.
    /// `None` if it has been cancelled, taken over or named since it was read.
    pub fn reserve_name(&self, delivery: &Delivery, mut choices: Vec<String>) -> Result<Option<String>> {
        let Delivery { id, place, reserved_name, .. } = delivery;
        let mut chosen = choices.pop().unwrap_or_default();
        for name in choices {
            let sql = "SELECT 1 FROM delivery WHERE reserved_name = ?1 AND place = ?2";
            // Another node that holds the lock is reserving this very name.
            if self.db.try_lock(&format!("{place} {name}"))? && !self.db.exists(sql, params![name, place])? {
                chosen = name;
                break;
            }
        }

        let sql =
            "UPDATE delivery SET reserved_name = ?3 WHERE id = ?1 AND node = ?2 AND coalesce(reserved_name, '') = ?4";
        let before = reserved_name.clone().unwrap_or_default();
        Ok((self.db.change(sql, params![*id, self.db.node, chosen, before])? == 1).then_some(chosen))
    }

    /// Counts a failed attempt.
    pub fn defer(&self, id: i64, due: Timestamp, error: &str) -> Result<()> {
        let sql = "UPDATE delivery SET due = ?2, attempts = attempts + 1, error = ?3 WHERE id = ?1";
        self.db.run(sql, params![id, due, error])
    }

    /// The places that this node has something for.
    pub fn places(&self) -> Result<Vec<String>> {
        let sql = "SELECT min(place) FROM delivery WHERE node = ?1 AND place > ?2";
        let mut places = Vec::<String>::new();
        while let Some(place) = self.db.scalar(sql, params![self.db.node, places.last().map_or("", String::as_str)])? {
            places.push(place);
        }
        let places: BTreeSet<_> = places.into_iter().map(|place| read_place(&self.db.encryption, place)).collect();
        Ok(places.into_iter().collect())
    }

    pub fn waiting(&self) -> Result<Vec<Waiting>> {
        let sql = "SELECT place, count(*), max(error) FROM delivery GROUP BY place ORDER BY place";
        let mut places = BTreeMap::new();
        self.db.all(sql, &[], |row| {
            let place = read_place(&self.db.encryption, row.get(0)?);
            let waiting = places.entry(place.clone()).or_insert(Waiting { place, count: 0, error: None });
            waiting.count += row.get::<u64>(1)?;
            waiting.error = waiting.error.take().max(row.get(2)?);
            Ok(())
        })?;
        Ok(places.into_values().collect())
    }

    /// Makes a dead node's deliveries this node's, and says how many they were.
    pub fn take_over(&self, node: &str) -> Result<u64> {
        self.db.change("UPDATE delivery SET node = ?1 WHERE node = ?2", params![self.db.node, node])
    }
}
