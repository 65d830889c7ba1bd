//! What has happened to messages and is not yet in the totals, nor known to the expectations.
//!
//! A movement is added in the commit that makes it true, and removed in the one that counts it. So each counts once,
//! whichever node gets to it, and a message's own commit costs only this one small row.

mod contents;

pub use contents::{Answered, OrderReference, SetCount};

use super::{
    Db,
    sql::{Row, Values, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{
        Message, Placed, State, cem,
        settings::{Choice, Flow},
    },
    protocol::edi::Envelope,
};
use jiff::Timestamp;
use std::collections::HashSet;

const PAGE: usize = 500;
/// A page ends after this many bytes of messages, since each of their sets is read.
const MOST_BYTES_IN_A_PAGE: u64 = 32 << 20;

/// When a send first got through. Format 1 did not note that.
pub(super) const PASSED: &str = "coalesce(passed, CASE WHEN state IN ('sent', 'delivered') THEN updated END)";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Happening {
    /// It was received, or has got through for the first time.
    Passed,
    Failed,
    /// One of its groups or interchanges has been answered for the first time.
    Acknowledged,
}

impl Choice for Happening {
    const CHOICES: &[(Happening, &str)] =
        &[(Happening::Passed, "passed"), (Happening::Failed, "failed"), (Happening::Acknowledged, "acknowledged")];
}

/// What tells one movement from another.
#[derive(Debug, Clone, Copy)]
pub struct MovementId {
    pub at: Timestamp,
    pub message: i64,
    pub happening: Happening,
    /// The position of the envelope that was acknowledged, or else 0.
    pub envelope: i64,
}

pub struct Movement {
    pub id: MovementId,
    pub direction: Flow,
    pub partner: String,
    pub size: u64,
    pub filename: Option<String>,
    pub files: Vec<Placed>,
    /// When the message was received, or got through.
    pub passed: Option<Timestamp>,
    /// False if it holds only certificates, has been taken back, or its documents have passed before in another message.
    pub counts: bool,
    /// Empty for a message that is not EDI.
    pub sets: Vec<SetCount>,
    /// It is an X12 interchange without any set, which is how a TA1 comes.
    pub is_bare_interchange: bool,
    is_in_a_chain: bool,
}

impl Movement {
    fn read(row: &Row) -> Result<Movement> {
        let happening = Happening::named(&row.get::<String>(2)?).ok_or_else(|| row.unreadable(2))?;
        let is_inbound = row.get::<String>(4)? == Flow::In.choice_name();
        let is_taken_back = happening == Happening::Passed && row.get::<String>(7)? == State::Rejected.name();
        let content_type: Option<String> = row.get(13)?;
        let subject: Option<String> = row.get(14)?;

        let summary: Option<Envelope> = row.json(15)?;

        Ok(Movement {
            id: MovementId { at: row.get(0)?, message: row.get(1)?, happening, envelope: row.get(3)? },
            direction: if is_inbound { Flow::In } else { Flow::Out },
            partner: row.get(if is_inbound { 5 } else { 6 })?,
            size: row.get(8)?,
            filename: row.get(9)?,
            files: row.json(10)?,
            passed: row.get(11)?,
            counts: !is_taken_back && !cem::is_exchange(content_type.as_deref(), subject.as_deref()),
            sets: Vec::new(),
            is_bare_interchange: summary.is_some_and(|edi| edi.standard == "X12" && edi.types.is_empty()),
            is_in_a_chain: row.get(12)?,
        })
    }
}

pub struct MovementPage {
    /// Oldest first.
    pub movements: Vec<Movement>,
    pub has_more: bool,
}

pub struct Movements<'a> {
    db: &'a Db,
}

impl Db {
    pub fn movements(&self) -> Movements<'_> {
        Movements { db: self }
    }
}

impl Movements<'_> {
    /// A partner's message has been stored, set aside or rejected.
    pub fn note_arrival(&self, message: &Message) -> Result<()> {
        let is_taken = message.state == State::Received && message.error.is_none();
        let happening = if is_taken { Happening::Passed } else { Happening::Failed };
        let sql =
            "INSERT INTO movement (at, message, happening, envelope) VALUES (?1, ?2, ?3, 0) ON CONFLICT DO NOTHING";
        self.db.run(sql, params![message.created, message.id, happening.choice_name()])
    }

    /// These messages of partners' are about to be removed.
    pub(super) fn forget_arrivals(&self, messages: &[i64]) -> Result<()> {
        let arrivals = format!("SELECT created, id FROM message WHERE {}", self.db.is_among("id", "?1"));
        self.db.run(&format!("DELETE FROM movement WHERE (at, message) IN ({arrivals})"), params![to_json(&messages)?])
    }

    /// A send has ended. Its row must still be as it was before, since that tells whether this is news.
    pub fn note_end_of_send(&self, message: &Message, now: Timestamp) -> Result<()> {
        let (happening, is_news) = if message.state.is_success() {
            (Happening::Passed, "passed IS NULL AND state NOT IN ('sent', 'delivered')")
        } else {
            (Happening::Failed, "state NOT IN ('failed', 'unconfirmed')")
        };
        let sql = format!(
            "INSERT INTO movement (at, message, happening, envelope) \
            SELECT CAST(?1 AS BIGINT), id, CAST(?3 AS TEXT), 0 FROM message WHERE id = ?2 AND {is_news} ON CONFLICT DO NOTHING"
        );
        self.db.run(&sql, params![now, message.id, happening.choice_name()])
    }

    /// `envelopes` is the FROM and WHERE of those that the message `answer` is the first to answer.
    pub(super) fn note_answer(&self, answer: i64, envelopes: &str, values: Values) -> Result<()> {
        let sql = format!(
            "INSERT INTO movement (at, message, happening, envelope) \
            SELECT (SELECT created FROM message AS reply WHERE reply.id = ?{}), message, 'acknowledged', position \
            FROM {envelopes} ON CONFLICT DO NOTHING",
            values.len() + 1
        );
        self.db.run(&sql, &[values, params![answer]].concat())
    }

    /// Notes how a message of format 1 has ended, now that its sets have their rows. One that has been sent since,
    /// or is still under way, is noted as any other is.
    pub(super) fn note_earlier(&self, message: i64) -> Result<()> {
        let sql = "INSERT INTO movement (at, message, happening, envelope) \
            SELECT CASE direction WHEN 'in' THEN created ELSE updated END, id, \
            CASE WHEN state IN ('failed', 'unconfirmed') THEN 'failed' ELSE 'passed' END, 0 FROM message \
            WHERE id = ?1 AND passed IS NULL AND (state IN ('sent', 'delivered', 'failed', 'unconfirmed') \
            OR (state = 'received' AND checksum IS NOT NULL)) \
            AND EXISTS (SELECT 1 FROM unindexed WHERE unindexed.message = ?1 AND has_rows = 0) ON CONFLICT DO NOTHING";
        self.db.run(sql, params![message])
    }

    pub fn oldest(&self) -> Result<MovementPage> {
        let sql = format!(
            "SELECT at, id, happening, envelope, direction, sender, receiver, state, size, filename, files, \
            CASE direction WHEN 'in' THEN created ELSE {PASSED} END, \
            replaced_by IS NOT NULL OR EXISTS (SELECT 1 FROM message AS earlier \
            WHERE earlier.replaced_by = message.id), content_type, subject, edi \
            FROM (SELECT * FROM movement ORDER BY at, message LIMIT {PAGE}) AS oldest CROSS JOIN message \
            WHERE id = oldest.message ORDER BY at, id"
        );
        let mut movements = self.db.all(&sql, &[], Movement::read)?;
        let found = movements.len();

        let mut messages = HashSet::new();
        let mut bytes = 0;
        let has_room = |movement: &&Movement| {
            let is_new = messages.insert(movement.id.message);
            let fits = !is_new || bytes < MOST_BYTES_IN_A_PAGE;
            bytes += if is_new { movement.size } else { 0 };
            fits
        };
        let taken = movements.iter().take_while(has_room).count();
        movements.truncate(taken);
        self.complete(&mut movements)?;
        Ok(MovementPage { has_more: found == PAGE || movements.len() < found, movements })
    }

    fn complete(&self, movements: &mut [Movement]) -> Result<()> {
        let ids = movements.iter().map(|movement| movement.id);
        let (answered, whole): (Vec<_>, Vec<_>) = ids.partition(|id| id.happening == Happening::Acknowledged);

        let mut sets = self.db.movement_contents().count_sets(&whole)?;
        sets.extend(self.db.movement_contents().count_answered_sets(&answered)?);

        for movement in movements {
            let MovementId { at, message, happening, envelope } = movement.id;
            movement.sets = sets.get(&(message, envelope)).cloned().unwrap_or_default();
            if happening == Happening::Passed && movement.counts && movement.is_in_a_chain {
                movement.counts = !self.has_passed_in_another(message, movement.passed.unwrap_or(at))?;
            }
        }
        Ok(())
    }

    /// Whether a message that this one replaces, or that replaces it, got through before it.
    fn has_passed_in_another(&self, message: i64, passed: Timestamp) -> Result<bool> {
        let sql = format!(
            "WITH RECURSIVE \
            earlier (id) AS (SELECT id FROM message WHERE replaced_by = ?1 \
                UNION SELECT message.id FROM earlier JOIN message ON replaced_by = earlier.id), \
            later (id) AS (SELECT replaced_by FROM message WHERE id = ?1 \
                UNION SELECT replaced_by FROM later JOIN message ON message.id = later.id) \
            SELECT 1 FROM message WHERE id IN (SELECT id FROM earlier UNION SELECT id FROM later) \
            AND ({PASSED}, id) < (?2, ?1)"
        );
        self.db.exists(&sql, params![message, passed])
    }

    pub fn remove(&self, id: &MovementId) -> Result<()> {
        let sql = "DELETE FROM movement WHERE at = ?1 AND message = ?2 AND happening = ?3 AND envelope = ?4";
        self.db.run(sql, params![id.at, id.message, id.happening.choice_name(), id.envelope])
    }
}
