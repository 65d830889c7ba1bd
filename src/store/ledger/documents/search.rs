//! Finding transaction sets.

use super::{Documents, answers::VOID_STATES};
use crate::{
    base::fault::Result,
    model::{
        Document, DocumentId, Redelivery, Scope, State,
        settings::{Choice, DocumentAck, Flow},
    },
    store::ledger::{
        search::Conditions,
        sql::{PerStore, Row, params, to_json},
    },
};
use jiff::Timestamp;

/// The documents that meet all of the conditions that are given.
#[derive(Debug, Clone, Default)]
pub struct DocumentFilter {
    pub partner: Option<String>,
    pub flow: Option<Flow>,
    /// Any of these types. Without one, any type.
    pub kinds: Vec<String>,
    pub number: Option<String>,
    pub order: Option<String>,
    pub ack: Option<DocumentAck>,
    pub message: Option<i64>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Only those with a lower id.
    pub before: Option<DocumentId>,
}

/// A document counts once its message is stored, and until that is taken back or replaced.
const IS_CURRENT: &str = "message.state <> 'rejected' AND message.replaced_by IS NULL";

/// A send that has failed is due no answer, and an answer of ours counts only once it has left.
fn ack_and_reason() -> [String; 2] {
    let is_not_due = format!("message.state IN {VOID_STATES} AND envelope.answer IS NULL");
    let has_not_left = format!("(answering.state IN {VOID_STATES} OR answering.state = 'queued')");
    [
        format!(
            "CASE WHEN {is_not_due} THEN NULL WHEN {has_not_left} THEN 'awaited' ELSE coalesce(set_answer.ack, envelope.ack) END"
        ),
        format!(
            "CASE WHEN {has_not_left} THEN 'the message with its acknowledgement is ' || answering.state \
            WHEN set_answer.ack IS NULL THEN envelope.ack_reason ELSE set_answer.reason END"
        ),
    ]
}

/// A query that spares looking at each document, for all states but the one that most documents have.
fn messages_that_may_have(ack: DocumentAck) -> Option<String> {
    let name = ack.choice_name();
    match ack {
        DocumentAck::Accepted => None,
        DocumentAck::Awaited => Some(format!(
            "SELECT message FROM envelope WHERE ack = '{name}' \
            OR answer IN (SELECT id FROM message WHERE state IN {VOID_STATES} OR state = 'queued')"
        )),
        DocumentAck::Overdue | DocumentAck::AcceptedWithErrors | DocumentAck::Rejected => Some(format!(
            "SELECT message FROM envelope WHERE ack = '{name}' AND ack <> 'awaited' AND ack <> 'accepted' \
            UNION SELECT message FROM set_answer WHERE ack = '{name}'"
        )),
    }
}

/// A row that is looked up by its key.
struct Join {
    kind: &'static str,
    table: &'static str,
    alias: &'static str,
    key: &'static str,
}

/// The table that a query reads first, and in order.
enum Start {
    Documents(String),
    /// It is called `listed`, and has a document's `message` and `position`.
    Keys(String),
}

const LISTED_DOCUMENT: Join = Join {
    kind: "INNER",
    table: "document",
    alias: "document",
    key: "document.message = listed.message AND document.position = listed.position",
};
const ITS_MESSAGE: Join =
    Join { kind: "INNER", table: "message", alias: "message", key: "message.id = document.message" };
const JOINS: [Join; 4] = [
    ITS_MESSAGE,
    Join {
        kind: "INNER",
        table: "envelope",
        alias: "envelope",
        key: "envelope.message = document.message AND envelope.position = document.envelope",
    },
    Join {
        kind: "LEFT",
        table: "set_answer",
        alias: "set_answer",
        key: "set_answer.message = document.message AND set_answer.envelope = document.envelope \
            AND set_answer.control = ltrim(document.control, '0')",
    },
    Join { kind: "LEFT", table: "message", alias: "answering", key: "answering.id = envelope.answer" },
];

fn read(row: &Row) -> Result<Document> {
    let orders = row.get::<Option<String>>(5)?.unwrap_or_default();
    let ack = row.get::<Option<String>>(13)?;
    Ok(Document {
        id: DocumentId { message: row.get(0)?, position: row.get(1)? },
        partner: row.get(2)?,
        kind: row.get(3)?,
        number: row.get(4)?,
        orders: orders.lines().map(str::to_owned).collect(),
        control: row.get(6)?,
        group: row.get(7)?,
        interchange: row.get(8)?,
        is_test: row.get(9)?,
        created: row.get(10)?,
        state: State::read(row, 11)?,
        error: row.get(12)?,
        ack: ack.map(|name| DocumentAck::named(&name).ok_or_else(|| row.unreadable(13))).transpose()?,
        ack_reason: row.get(14)?,
        ack_message: row.get(15)?,
        ack_position: row.get(16)?,
        is_released: row.get(17)?,
    })
}

impl Documents<'_> {
    /// Newest first.
    pub fn find(&self, scope: &Scope, filter: &DocumentFilter, limit: u64) -> Result<Vec<Document>> {
        let mut conditions = self.within(scope)?;
        self.add_conditions(&mut conditions, filter)?;
        let start = match (&filter.order, &filter.number) {
            (Some(_), _) => Start::Keys(self.db.indexed("document_order AS listed", "document_order_by_number")),
            (None, Some(_)) => Start::Documents(self.db.indexed("document", "document_by_number")),
            (None, None) => Start::Documents("document".to_owned()),
        };
        self.select(start, &conditions, limit)
    }

    /// Those of these that are there, newest first.
    pub fn by_ids(&self, scope: &Scope, ids: &[DocumentId]) -> Result<Vec<Document>> {
        let mut conditions = self.within(scope)?;
        let pairs: Vec<_> = ids.iter().map(|id| (id.message, id.position)).collect();
        let list = conditions.mark(to_json(&pairs)?);
        let keys = self.db.pick(PerStore {
            sqlite: format!("value ->> 0 AS message, value ->> 1 AS position FROM json_each({list})"),
            postgres: format!(
                "(pair ->> 0)::bigint AS message, (pair ->> 1)::bigint AS position \
                FROM jsonb_array_elements(CAST({list} AS TEXT)::jsonb) AS pair"
            ),
        });
        self.select(Start::Keys(format!("(SELECT DISTINCT {keys}) AS listed")), &conditions, ids.len() as u64)
    }

    /// The partners that have documents of an order with this number.
    pub fn partners_with_order(&self, scope: &Scope, order: &str) -> Result<Vec<String>> {
        let sql = format!(
            "SELECT DISTINCT partner FROM {} {} {} WHERE listed.number = ?1 AND {IS_CURRENT} ORDER BY partner",
            self.db.indexed("document_order AS listed", "document_order_by_number"),
            self.keyed(LISTED_DOCUMENT),
            self.keyed(ITS_MESSAGE)
        );
        let mut partners: Vec<String> = self.db.all(&sql, params![order], |row| row.get(0))?;
        partners.retain(|partner| scope.has_partner(partner));
        Ok(partners)
    }

    /// Whether no message is still to be read from the archive.
    pub fn are_indexed(&self) -> Result<bool> {
        Ok(!self.db.exists("SELECT 1 FROM unindexed", &[])?)
    }

    fn within(&self, scope: &Scope) -> Result<Conditions> {
        let mut conditions = Conditions::default();
        conditions.add(IS_CURRENT);
        let partners = scope.partners().map(to_json).transpose()?;
        conditions.add_given(&self.db.is_among_texts("document.partner", "?"), partners);
        Ok(conditions)
    }

    fn add_conditions(&self, conditions: &mut Conditions, filter: &DocumentFilter) -> Result<()> {
        let direction = filter.flow.map(Choice::choice_name);
        conditions.add_given("document.partner = ?", filter.partner.as_ref());
        conditions.add_given("document.direction = ?", direction);
        if !filter.kinds.is_empty() {
            let marks: Vec<_> = filter.kinds.iter().map(|kind| conditions.mark(kind.to_ascii_uppercase())).collect();
            conditions.add(&format!("document.type IN ({})", marks.join(", ")));
        }
        conditions.add_given("document.number = ?", filter.number.as_ref());
        conditions.add_given("document.message = ?", filter.message);
        conditions.add_given("listed.number = ?", filter.order.as_ref());

        if let Some(ack) = filter.ack {
            let [state, _] = ack_and_reason();
            conditions.add_given(&format!("{state} = ?"), Some(ack.choice_name()));
            let is_narrow = filter.number.is_some() || filter.order.is_some() || filter.message.is_some();
            if let Some(messages) = messages_that_may_have(ack).filter(|_| !is_narrow) {
                conditions.add(&format!("document.message IN ({messages})"));
            }
        }

        let ids = self.db.search().ids_between(filter.since, filter.until)?;
        conditions.add_given("message.created >= ?", filter.since);
        conditions.add_given("message.created < ?", filter.until);
        conditions.add_given("document.message >= ?", filter.since.map(|_| ids.start));
        // With two upper bounds, the search might start from the further one.
        let end = filter.until.map(|_| DocumentId { message: ids.end, position: 0 });
        if let Some(DocumentId { message, position }) = end.into_iter().chain(filter.before).min() {
            let [message, position] = [conditions.mark(message), conditions.mark(position)];
            conditions.add(&format!("(document.message, document.position) < ({message}, {position})"));
        }
        Ok(())
    }

    /// Both stores are kept to the key. PostgreSQL would else merge whole tables, in the hope of filling a page early.
    fn keyed(&self, Join { kind, table, alias, key }: Join) -> String {
        self.db.pick(PerStore {
            sqlite: format!("{} JOIN {table} AS {alias} ON {key}", kind.replace("INNER", "CROSS")),
            postgres: format!(
                "{kind} JOIN LATERAL (SELECT * FROM {table} AS {alias} WHERE {key} OFFSET 0) AS {alias} ON true"
            ),
        })
    }

    fn select(&self, start: Start, conditions: &Conditions, limit: u64) -> Result<Vec<Document>> {
        let (table, first) = match start {
            Start::Documents(table) => (table, "document"),
            Start::Keys(keys) => (format!("{keys} {}", self.keyed(LISTED_DOCUMENT)), "listed"),
        };
        let [ack, reason] = ack_and_reason();
        let released = Redelivery::RELEASED;
        let orders = self.db.pick(PerStore {
            sqlite: "group_concat(own.number, char(10))",
            postgres: "string_agg(own.number, chr(10) ORDER BY own.number)",
        });
        let sql = format!(
            "SELECT document.message, document.position, document.partner, document.type, document.number, \
            (SELECT {orders} FROM document_order AS own WHERE own.message = document.message AND own.position = document.position), \
            document.control, group_control, interchange, test, message.created, message.state, message.error, \
            {ack}, {reason}, envelope.answer, answer_set, \
            (SELECT count(*) FROM attempt WHERE attempt.message = document.message AND outcome = '{released}') \
            FROM {table} {} WHERE {} ORDER BY {first}.message DESC, {first}.position DESC LIMIT {limit}",
            JOINS.map(|join| self.keyed(join)).join(" "),
            conditions.sql()
        );
        self.db.all(&sql, &conditions.bound(), read)
    }
}
