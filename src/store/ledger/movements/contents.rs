//! What the messages of movements hold: their sets by type, and the orders that these refer to.

use super::{MovementId, PASSED};
use crate::{
    base::fault::Result,
    model::settings::{Choice, Flow},
    store::ledger::{
        Db,
        sql::{Row, Values, params, to_json},
    },
};
use jiff::Timestamp;
use std::collections::HashMap;

/// The sets of one type.
#[derive(Debug, Clone, PartialEq)]
pub struct SetCount {
    pub kind: String,
    pub sets: u64,
    pub rejected: u64,
}

/// By message and envelope, where envelope 0 is the whole message.
type SetCounts = HashMap<(i64, i64), Vec<SetCount>>;

/// One set's reference to one order.
pub struct OrderReference {
    position: i64,
    pub kind: String,
    pub order: String,
    pub is_test: bool,
    /// We have sent the set, and the partner has rejected it.
    pub is_rejected: bool,
}

/// The first set of one type that has passed for an order, and is not rejected.
pub struct StandingSet {
    pub order: String,
    pub is_test: bool,
    pub kind: String,
    pub passed: Timestamp,
}

/// These two are about the document `own`.
const IS_TEST: &str = "coalesce((SELECT around.test FROM envelope AS around \
    WHERE around.message = own.message AND around.position = own.envelope), 0)";
const IS_REJECTED: &str = "(own.direction = 'out' AND coalesce( \
    (SELECT single.ack FROM set_answer AS single WHERE single.message = own.message \
        AND single.envelope = own.envelope AND single.control = ltrim(own.control, '0')), \
    (SELECT around.ack FROM envelope AS around WHERE around.message = own.message AND around.position = own.envelope), \
    '') = 'rejected')";

impl OrderReference {
    pub const PAGE: usize = 1000;

    fn place(after: Option<&OrderReference>) -> (i64, &str) {
        after.map_or((0, ""), |last| (last.position, &last.order))
    }

    fn read(row: &Row) -> Result<OrderReference> {
        Ok(OrderReference {
            position: row.get(0)?,
            kind: row.get(1)?,
            order: row.get(2)?,
            is_test: row.get(3)?,
            is_rejected: row.get(4)?,
        })
    }
}

/// A message that another has acknowledged, in whole or in part.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Answered {
    pub message: i64,
    pub answer: i64,
}

pub struct MovementContents<'a> {
    db: &'a Db,
}

impl Db {
    pub fn movement_contents(&self) -> MovementContents<'_> {
        MovementContents { db: self }
    }
}

fn messages_of(movements: &[MovementId]) -> Result<String> {
    to_json(&movements.iter().map(|id| id.message).collect::<Vec<_>>())
}

impl MovementContents<'_> {
    pub(super) fn count_sets(&self, movements: &[MovementId]) -> Result<SetCounts> {
        if movements.is_empty() {
            return Ok(SetCounts::new());
        }
        let sql = format!(
            "SELECT message, CAST(0 AS BIGINT), type, count(*), CAST(0 AS BIGINT) FROM document WHERE {} \
            GROUP BY message, type",
            self.db.is_among("message", "?1")
        );
        self.counts(&sql, params![messages_of(movements)?])
    }

    pub(super) fn count_answered_sets(&self, movements: &[MovementId]) -> Result<SetCounts> {
        let envelopes = || movements.iter().map(|id| id.envelope);
        let Some((first, last)) = envelopes().min().zip(envelopes().max()) else { return Ok(SetCounts::new()) };
        let sql = format!(
            "SELECT document.message, document.envelope, type, count(*), \
            count(CASE coalesce(own.ack, envelope.ack) WHEN 'rejected' THEN 1 END) FROM document CROSS JOIN envelope \
            LEFT JOIN set_answer AS own ON own.message = document.message AND own.envelope = document.envelope \
            AND own.control = ltrim(document.control, '0') \
            WHERE {} AND document.envelope BETWEEN ?2 AND ?3 \
            AND envelope.message = document.message AND envelope.position = document.envelope \
            GROUP BY document.message, document.envelope, type",
            self.db.is_among("document.message", "?1")
        );
        self.counts(&sql, params![messages_of(movements)?, first, last])
    }

    fn counts(&self, sql: &str, values: Values) -> Result<SetCounts> {
        let mut counts = SetCounts::new();
        self.db.all(sql, values, |row| {
            let count = SetCount { kind: row.get(2)?, sets: row.get(3)?, rejected: row.get(4)? };
            counts.entry((row.get(0)?, row.get(1)?)).or_default().push(count);
            Ok(())
        })?;
        Ok(counts)
    }

    /// A page of the orders that a message's sets refer to, from behind `after` on.
    pub fn orders(&self, message: i64, after: Option<&OrderReference>) -> Result<Vec<OrderReference>> {
        let (position, order) = OrderReference::place(after);
        self.db.all(&order_query("own.type", "", ""), params![message, position, order], OrderReference::read)
    }

    /// The same for the sets that an answer is about, each with the type of that answer.
    pub fn answered_orders(&self, answered: Answered, after: Option<&OrderReference>) -> Result<Vec<OrderReference>> {
        let sql = order_query(
            "reply.type",
            "CROSS JOIN envelope CROSS JOIN document AS reply",
            "AND envelope.message = own.message AND envelope.position = own.envelope AND answer = ?4 \
            AND reply.message = answer AND reply.position = answer_set",
        );
        let (position, order) = OrderReference::place(after);
        self.db.all(&sql, params![answered.message, position, order, answered.answer], OrderReference::read)
    }

    /// What has passed between us and a partner for these orders, in one direction.
    pub fn standing_sets(&self, partner: &str, direction: Flow, orders: &[&str]) -> Result<Vec<StandingSet>> {
        let sql = format!(
            "SELECT number, test, type, min(at) FROM ( \
                SELECT reference.number AS number, {IS_TEST} AS test, own.type AS type, \
                CASE WHEN state = 'received' AND error IS NULL THEN created ELSE {PASSED} END AS at \
                FROM {} CROSS JOIN document AS own CROSS JOIN message \
                WHERE {} AND own.message = reference.message AND own.position = reference.position \
                AND own.partner = ?2 AND own.direction = ?3 AND message.id = own.message AND NOT {IS_REJECTED} \
            ) AS sets WHERE at IS NOT NULL GROUP BY number, test, type",
            self.db.indexed("document_order AS reference", "document_order_by_number"),
            self.db.is_among_texts("reference.number", "?1")
        );
        self.db.all(&sql, params![to_json(&orders)?, partner, direction.choice_name()], |row| {
            Ok(StandingSet { order: row.get(0)?, is_test: row.get(1)?, kind: row.get(2)?, passed: row.get(3)? })
        })
    }

    pub fn answered_by(&self, answer: i64) -> Result<Vec<Answered>> {
        let sql = "SELECT DISTINCT message FROM envelope WHERE answer = ?1";
        self.db.all(sql, params![answer], |row| Ok(Answered { message: row.get(0)?, answer }))
    }

    /// The answer to an envelope and when that passed, if it has.
    pub fn answer_to(&self, id: &MovementId) -> Result<Option<(Answered, Timestamp)>> {
        let sql = format!(
            "SELECT id, CASE direction WHEN 'in' THEN created ELSE {PASSED} END FROM message \
            WHERE id = (SELECT answer FROM envelope WHERE message = ?1 AND position = ?2)"
        );
        let found = self.db.one(&sql, params![id.message, id.envelope], |row| {
            Ok(Some(Answered { message: id.message, answer: row.get(0)? }).zip(row.get(1)?))
        })?;
        Ok(found.flatten())
    }
}

fn order_query(kind: &str, more_tables: &str, more_conditions: &str) -> String {
    format!(
        "SELECT reference.position, {kind}, reference.number, {IS_TEST}, {IS_REJECTED} \
        FROM document_order AS reference CROSS JOIN document AS own {more_tables} \
        WHERE reference.message = ?1 AND (reference.position, reference.number) > (?2, ?3) \
        AND own.message = reference.message AND own.position = reference.position {more_conditions} \
        ORDER BY reference.position, reference.number LIMIT {}",
        OrderReference::PAGE
    )
}
