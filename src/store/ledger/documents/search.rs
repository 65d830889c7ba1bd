//! Finding transaction sets.

use super::{Documents, answers::VOID_STATES};
use crate::{
    base::fault::Result,
    model::{
        Document, DocumentId, Scope, State,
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
    pub kind: Option<String>,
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
const IS_CURRENT: &str =
    "message.id = document.message AND message.state <> 'rejected' AND message.replaced_by IS NULL";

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
    })
}

impl Documents<'_> {
    /// Newest first.
    pub fn find(&self, scope: &Scope, filter: &DocumentFilter, limit: u64) -> Result<Vec<Document>> {
        let mut conditions = self.within(scope)?;
        self.add_conditions(&mut conditions, filter)?;
        let table = match (&filter.number, &filter.order) {
            (Some(_), None) => self.db.indexed("document", "document_by_number"),
            _ => "document".to_owned(),
        };
        self.select(&table, &conditions, limit)
    }

    /// Those of these that are there, newest first.
    pub fn by_ids(&self, scope: &Scope, ids: &[DocumentId]) -> Result<Vec<Document>> {
        let mut conditions = self.within(scope)?;
        let pairs: Vec<_> = ids.iter().map(|id| (id.message, id.position)).collect();
        let listed = self.db.pick(PerStore {
            sqlite: "SELECT value ->> 0, value ->> 1 FROM json_each(?)",
            postgres: "SELECT (pair ->> 0)::bigint, (pair ->> 1)::bigint FROM jsonb_array_elements(CAST(? AS TEXT)::jsonb) AS pair",
        });
        conditions.add_given(&format!("(document.message, document.position) IN ({listed})"), Some(to_json(&pairs)?));
        self.select("document", &conditions, ids.len() as u64)
    }

    /// The partners that have documents of an order with this number.
    pub fn partners_with_order(&self, scope: &Scope, order: &str) -> Result<Vec<String>> {
        let sql = format!(
            "SELECT DISTINCT partner FROM {} CROSS JOIN document CROSS JOIN message WHERE document_order.number = ?1 \
            AND document.message = document_order.message AND document.position = document_order.position \
            AND {IS_CURRENT} ORDER BY partner",
            self.db.indexed("document_order", "document_order_by_number")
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
        conditions.add_given("document.type = ?", filter.kind.as_ref().map(|kind| kind.to_ascii_uppercase()));
        conditions.add_given("document.number = ?", filter.number.as_ref());
        conditions.add_given("document.message = ?", filter.message);
        conditions.add_given(
            "(document.message, document.position) IN (SELECT message, position FROM document_order WHERE number = ?)",
            filter.order.as_ref(),
        );

        if let Some(ack) = filter.ack {
            let [state, _] = ack_and_reason();
            conditions.add_given(&format!("{state} = ?"), Some(ack.choice_name()));
            let is_rare = !matches!(ack, DocumentAck::Awaited | DocumentAck::Accepted);
            let has_index = filter.number.is_some() || filter.order.is_some() || filter.message.is_some();
            if is_rare && !has_index {
                let messages = "SELECT message FROM envelope WHERE ack = ? AND ack <> 'awaited' AND ack <> 'accepted' \
                    UNION SELECT message FROM set_answer WHERE ack = ?";
                conditions.add_given(&format!("document.message IN ({messages})"), Some(ack.choice_name()));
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

    fn select(&self, table: &str, conditions: &Conditions, limit: u64) -> Result<Vec<Document>> {
        let [ack, reason] = ack_and_reason();
        let orders = self.db.pick(PerStore {
            sqlite: "group_concat(own.number, char(10))",
            postgres: "string_agg(own.number, chr(10) ORDER BY own.number)",
        });
        let sql = format!(
            "SELECT document.message, document.position, document.partner, document.type, document.number, \
            (SELECT {orders} FROM document_order AS own WHERE own.message = document.message AND own.position = document.position), \
            document.control, group_control, interchange, test, message.created, message.state, message.error, \
            {ack}, {reason}, envelope.answer, answer_set \
            FROM {table} CROSS JOIN message CROSS JOIN envelope \
            LEFT JOIN set_answer ON set_answer.message = document.message AND set_answer.envelope = document.envelope \
            AND set_answer.control = ltrim(document.control, '0') \
            LEFT JOIN message AS answering ON answering.id = envelope.answer \
            WHERE envelope.message = document.message AND envelope.position = document.envelope AND {} \
            ORDER BY document.message DESC, document.position DESC LIMIT {limit}",
            conditions.sql()
        );
        self.db.all(&sql, &conditions.bound(), read)
    }
}
