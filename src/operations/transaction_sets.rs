//! Looking at transaction sets, and at the thread of an order.

use super::{Call, known_partner::check_partner, views::Time};
use crate::{
    base::fault::{Result, refuse},
    documents::thread::Thread,
    model::{
        Document, DocumentId, State,
        settings::{DocumentAck, Flow},
    },
    registry::Registry,
    store::{
        Store,
        ledger::{Db, DocumentFilter, OrderId},
    },
};
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

const DEFAULT_LIMIT: u64 = 100;

pub struct ListTransactionSets {
    pub filter: DocumentFilter,
    pub limit: Option<u64>,
}

pub struct DocumentPage {
    /// Newest first.
    pub documents: Vec<DocumentRow>,
    /// If there are more, the `before` that finds them.
    pub next: Option<DocumentId>,
    /// No message is still to be indexed.
    pub is_complete: bool,
}

/// A transaction set: ST to SE, or UNH to UNT.
#[derive(Serialize, ToSchema)]
#[schema(as = TransactionSet)]
pub struct DocumentRow {
    /// Its message's id, a dot, and its place among the message's sets.
    pub id: String,
    pub message: i64,
    pub created: Time,
    pub direction: Flow,
    pub partner: String,
    /// Such as `850` or `INVOIC`.
    pub r#type: String,
    /// Its own, such as the invoice's number.
    pub number: Option<String>,
    /// The numbers of the orders that it refers to.
    pub orders: Vec<String>,
    /// Its control number. `group` and `interchange` are those of its envelopes.
    pub control: String,
    pub group: Option<String>,
    pub interchange: String,
    pub test: bool,
    /// Its message's, as is `error`.
    pub state: State,
    pub error: Option<String>,
    /// `--edi-check=reject` has kept it from being delivered, and `error` says why.
    pub set_aside: bool,
    /// Null if no acknowledgement is due.
    pub ack: Option<DocumentAck>,
    pub ack_reason: Option<String>,
    /// The message that has its acknowledgement.
    pub ack_message: Option<i64>,
}

impl DocumentRow {
    fn all(documents: Vec<Document>, call: &Call) -> Vec<DocumentRow> {
        documents.into_iter().map(|document| DocumentRow::new(document, call.permit.discretion())).collect()
    }

    fn new(document: Document, discretion: crate::model::Discretion) -> DocumentRow {
        let set_aside = document.is_set_aside();
        DocumentRow {
            id: document.id.to_string(),
            message: document.id.message,
            created: Time(document.created),
            direction: document.direction(),
            partner: document.partner,
            r#type: document.kind,
            number: document.number,
            orders: document.orders,
            control: document.control,
            group: document.group,
            interchange: document.interchange,
            test: document.is_test,
            state: document.state,
            error: discretion.optional(document.error),
            set_aside,
            ack: document.ack,
            ack_reason: document.ack_reason,
            ack_message: document.ack_message,
        }
    }
}

pub struct ShowOrder {
    pub number: String,
    /// It may be left out if only one partner has an order with this number.
    pub partner: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Order)]
pub struct OrderThread {
    pub order: String,
    pub partner: String,
    /// Oldest first, with their acknowledgements.
    pub documents: Vec<DocumentRow>,
    /// The types that have not come or gone yet, or only as documents that failed or were rejected.
    pub missing: Vec<String>,
    /// False if older documents are left out, or may be among the messages that are still to be indexed.
    pub complete: bool,
    /// Those of the expectations that the order has started, the earliest first.
    pub deadlines: Vec<OrderDeadline>,
}

#[derive(Serialize, ToSchema)]
pub struct OrderDeadline {
    pub expectation: String,
    pub direction: Flow,
    /// What is expected: a type, or a glob of file names.
    pub r#type: String,
    pub due: Time,
    /// When it came or went, in time or not.
    pub met: Option<Time>,
}

fn deadlines_of(db: &Db, partner: &str, order: &str, is_test: bool) -> Result<Vec<OrderDeadline>> {
    let mut deadlines = Vec::new();
    for stored in db.expectations().all()? {
        let Some(expectation) = stored.in_force.filter(|one| one.is_for(partner)) else { continue };
        let id = OrderId { expectation: stored.serial, partner: partner.to_owned(), number: order.to_owned(), is_test };
        let Some(awaited) = db.awaited_orders().get(&id)? else { continue };

        deadlines.push(OrderDeadline {
            direction: expectation.direction,
            r#type: expectation.pattern.to_string(),
            expectation: expectation.name,
            due: Time(awaited.due),
            met: awaited.met.map(Time),
        });
    }
    deadlines.sort_by_key(|deadline| deadline.due.0);
    Ok(deadlines)
}

pub struct TransactionSets {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
}

impl TransactionSets {
    pub(super) fn list(&self, call: &Call, request: ListTransactionSets) -> Result<DocumentPage> {
        let limit = request.limit.unwrap_or(DEFAULT_LIMIT);
        let scope = call.permit.scope();
        self.store.ledger.read(|db| {
            let is_complete = db.documents().are_indexed()?;
            let mut found = db.documents().find(scope, &request.filter, limit + 1)?;
            if let Some(partner) = request.filter.partner.as_ref().filter(|_| found.is_empty()) {
                check_partner(&self.config.get(), db, scope, partner)?;
            }
            let has_more = found.len() as u64 > limit;
            found.truncate(limit as usize);

            let next = found.last().map(|last| last.id).filter(|_| has_more);
            Ok(DocumentPage { documents: DocumentRow::all(found, call), next, is_complete })
        })
    }

    pub(super) fn show_order(&self, call: &Call, ShowOrder { number, partner }: ShowOrder) -> Result<OrderThread> {
        let scope = call.permit.scope();
        self.store.ledger.read(|db| {
            let is_indexed = db.documents().are_indexed()?;
            let mut partners = db.documents().partners_with_order(scope, &number)?;
            partners.retain(|found| partner.as_ref().is_none_or(|wanted| wanted == found));

            let partner = match &partners[..] {
                [only] => only.clone(),
                [] => {
                    if let Some(partner) = &partner {
                        check_partner(&self.config.get(), db, scope, partner)?;
                    }
                    let whose = partner.map(|partner| format!(" with {partner}")).unwrap_or_default();
                    let doubt = if is_indexed { "" } else { " yet; earlier messages are still being indexed" };
                    refuse!(NotFound, "there is no document of order {number}{whose}{doubt}")
                }
                several => refuse!(
                    BadParameter,
                    "several partners have an order {number}, so name the partner: {}",
                    several.join(", ")
                ),
            };
            let thread = Thread::read(db, &partner, &number)?;
            let is_test = thread.documents.iter().all(|document| document.is_test || document.orders.is_empty());
            Ok(OrderThread {
                deadlines: deadlines_of(db, &partner, &number, is_test)?,
                order: number,
                partner,
                missing: thread.missing(),
                complete: is_indexed && !thread.is_cut,
                documents: DocumentRow::all(thread.documents, call),
            })
        })
    }
}
