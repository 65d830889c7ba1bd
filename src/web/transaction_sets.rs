//! Finding transaction sets, and the thread of an order.

use super::{
    App,
    access::Who,
    messages::{check_limit, given, period},
    problem::{Answer, Problem},
};
use crate::{
    model::settings::{DocumentAck, Flow},
    operations::{DocumentRow, ListTransactionSets, OrderThread, ShowOrder},
    store::ledger::DocumentFilter,
};
use axum::{
    Json,
    extract::{Path, Query},
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct DocumentSearch {
    partner: Option<String>,
    #[param(inline)]
    direction: Option<Flow>,
    /// One or several, such as `850,INVOIC`.
    #[serde(rename = "type")]
    kind: Option<String>,
    /// The document's own number.
    number: Option<String>,
    /// The number of an order that it refers to.
    order: Option<String>,
    #[param(inline)]
    ack: Option<DocumentAck>,
    /// The id of the message that it is in.
    message: Option<i64>,
    /// A time ago (`2h`), a date, or an RFC 3339 time.
    since: Option<String>,
    /// Only those from before such a time. A date alone includes that day.
    until: Option<String>,
    /// The `next` of the page before.
    cursor: Option<String>,
    /// 100 if it is not given.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u64>,
}

impl DocumentSearch {
    fn into_request(self) -> Answer<ListTransactionSets> {
        check_limit(self.limit)?;
        let (since, until) = period(self.since, self.until)?;
        let before = given(self.cursor).map(|cursor| cursor.parse()).transpose();

        let filter = DocumentFilter {
            partner: given(self.partner),
            flow: self.direction,
            kinds: given(self.kind)
                .iter()
                .flat_map(|list| list.split(','))
                .map(|kind| kind.trim().to_owned())
                .collect(),
            number: given(self.number),
            order: given(self.order),
            ack: self.ack,
            message: self.message,
            since,
            until,
            before: before.map_err(|_| Problem::bad("cursor is the next of the page before, such as 12.3"))?,
        };
        Ok(ListTransactionSets { filter, limit: self.limit })
    }
}

#[derive(Serialize, ToSchema)]
pub struct TransactionSetPage {
    documents: Vec<DocumentRow>,
    /// The cursor of the next page. Null on the last.
    next: Option<String>,
    /// False while some messages are still to be indexed from the archive.
    complete: bool,
}

/// Find transaction sets, newest first
#[utoipa::path(get, path = "/api/documents", params(DocumentSearch), responses((status = 200, description = "A page", body = TransactionSetPage)))]
pub async fn list_transaction_sets(
    web: App,
    who: Who,
    Query(search): Query<DocumentSearch>,
) -> Answer<Json<TransactionSetPage>> {
    let page = web.perform(&who, search.into_request()?).await?;
    let next = page.next.map(|id| id.to_string());
    Ok(Json(TransactionSetPage { documents: page.documents, next, complete: page.is_complete }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct OrderPartner {
    /// It may be left out if only one partner has an order with this number.
    partner: Option<String>,
}

/// The documents of one order, and what is missing
#[utoipa::path(get, path = "/api/orders/{number}", params(("number" = String, Path), OrderPartner), responses((status = 200, description = "The order's thread", body = OrderThread)))]
pub async fn show_order(
    web: App,
    who: Who,
    Path(number): Path<String>,
    Query(query): Query<OrderPartner>,
) -> Answer<Json<OrderThread>> {
    Ok(Json(web.perform(&who, ShowOrder { number, partner: given(query.partner) }).await?))
}
