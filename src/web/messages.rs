//! Finding messages, and acting on one.

use super::{
    App, Web,
    access::Who,
    problem::{Answer, Problem},
};
use crate::{
    language::values,
    model::{State, settings::AckState},
    operations::{
        Cancel, Dismiss, ListMessages, MessageDetails, MessageFilter, MessageSummary, Operation, Replay, Resend,
        Resubmit, Selection, ShowMessage,
    },
    outbound::IfReplaced,
};
use axum::{
    Json,
    extract::{Path, Query},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

pub const MAX_PAGE: u64 = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// Text in the Message-ID, file name, subject, error, EDI envelope, or an order, invoice or shipment number.
    search: Option<String>,
    from: Option<String>,
    to: Option<String>,
    /// The far side, in either direction.
    partner: Option<String>,
    #[param(inline)]
    state: Option<State>,
    #[param(inline)]
    ack: Option<AckState>,
    /// A time ago (`2h`), a date, or an RFC 3339 time.
    since: Option<String>,
    /// Only those from before such a time. A date alone includes that day.
    until: Option<String>,
    /// Only those that have not been dismissed, resubmitted or replayed.
    open: Option<bool>,
    /// The `next` of the page before.
    #[param(minimum = 1)]
    cursor: Option<i64>,
    /// 100 if it is not given; for CSV, all.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u64>,
}

/// A field of a form that was left empty is not given.
pub fn given(field: Option<String>) -> Option<String> {
    field.filter(|text| !text.is_empty())
}

pub fn check_limit(limit: Option<u64>) -> Answer<()> {
    match limit {
        None | Some(1..=MAX_PAGE) => Ok(()),
        Some(_) => Err(Problem::bad(format!("limit is from 1 to {MAX_PAGE}"))),
    }
}

/// The fields `since` and `until`.
pub fn period(since: Option<String>, until: Option<String>) -> Answer<(Option<Timestamp>, Option<Timestamp>)> {
    let since = given(since).map(|text| values::since(&text)).transpose();
    let since = since.map_err(|complaint| Problem::bad(format!("since: {complaint}")))?;
    let until = given(until).map(|text| values::until(&text)).transpose();
    let until = until.map_err(|complaint| Problem::bad(format!("until: {complaint}")))?;

    values::check_period(since, until).map_err(Problem::bad)?;
    Ok((since, until))
}

impl Search {
    pub fn into_filter(self) -> Answer<MessageFilter> {
        check_limit(self.limit)?;
        if self.cursor.is_some_and(|cursor| cursor < 1) {
            return Err(Problem::bad("cursor is the next of the page before, and at least 1"));
        }
        let (since, until) = period(self.since, self.until)?;

        Ok(MessageFilter {
            from: given(self.from),
            to: given(self.to),
            partner: given(self.partner),
            state: self.state,
            ack: self.ack,
            since,
            until,
            search: given(self.search),
            before: self.cursor,
            is_open: self.open == Some(true),
            limit: self.limit,
        })
    }
}

#[derive(Serialize, ToSchema)]
pub struct Page {
    messages: Vec<MessageSummary>,
    /// The cursor of the next page. Null on the last.
    next: Option<i64>,
}

/// Find messages, newest first
#[utoipa::path(get, path = "/api/messages", params(Search), responses((status = 200, description = "A page", body = Page)))]
pub async fn list_messages(web: App, who: Who, Query(search): Query<Search>) -> Answer<Json<Page>> {
    let page = web.perform(&who, ListMessages(search.into_filter()?)).await?;
    Ok(Json(Page { messages: page.messages, next: page.next }))
}

impl Web {
    pub(super) async fn details(&self, who: &Who, id: i64) -> Answer<Json<MessageDetails>> {
        Ok(Json(self.perform(who, ShowMessage(id.into())).await?))
    }

    /// For an operation on one message, which only that message's state can be against.
    pub(super) async fn on_message<O>(&self, who: &Who, operation: O) -> Answer<O::Output>
    where
        O: Operation<Output: Send> + Send + 'static,
    {
        self.perform(who, operation).await.map_err(Problem::conflict)
    }
}

/// One message, with its history and receipt
#[utoipa::path(get, path = "/api/messages/{id}", responses((status = 200, description = "The message", body = MessageDetails)))]
pub async fn show_message(web: App, who: Who, Path(id): Path<i64>) -> Answer<Json<MessageDetails>> {
    web.details(&who, id).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Forcing {
    /// Send it even though another message has replaced it.
    force: Option<bool>,
}

impl Forcing {
    fn if_replaced(&self) -> IfReplaced {
        if self.force == Some(true) { IfReplaced::SendAnyway } else { IfReplaced::Refuse }
    }
}

/// Send again under the same Message-ID, or post our asynchronous receipt again
#[utoipa::path(post, path = "/api/messages/{id}/resend", params(Forcing), responses((status = 200, description = "It is queued", body = MessageDetails)))]
pub async fn resend(
    web: App,
    who: Who,
    Path(id): Path<i64>,
    Query(forcing): Query<Forcing>,
) -> Answer<Json<MessageDetails>> {
    web.on_message(&who, Resend { selection: Selection::One(id.into()), if_replaced: forcing.if_replaced() }).await?;
    web.details(&who, id).await
}

/// Send the same document as a new message
#[utoipa::path(post, path = "/api/messages/{id}/resubmit", params(Forcing), responses((status = 200, description = "The new message", body = MessageDetails)))]
pub async fn resubmit(
    web: App,
    who: Who,
    Path(id): Path<i64>,
    Query(forcing): Query<Forcing>,
) -> Answer<Json<MessageDetails>> {
    let request = Resubmit { selection: Selection::One(id.into()), if_replaced: forcing.if_replaced() };
    let done = web.on_message(&who, request).await?;
    web.details(&who, done.id.unwrap_or(id)).await
}

/// Stop a send
#[utoipa::path(post, path = "/api/messages/{id}/cancel", responses((status = 200, description = "It is cancelled", body = MessageDetails)))]
pub async fn cancel(web: App, who: Who, Path(id): Path<i64>) -> Answer<Json<MessageDetails>> {
    web.on_message(&who, Cancel(Selection::One(id.into()))).await?;
    web.details(&who, id).await
}

/// Take a rejected message again
#[utoipa::path(post, path = "/api/messages/{id}/replay", responses((status = 200, description = "The message that delivered it", body = MessageDetails)))]
pub async fn replay(web: App, who: Who, Path(id): Path<i64>) -> Answer<Json<MessageDetails>> {
    let done = web.on_message(&who, Replay(id.into())).await?;
    web.details(&who, done.message.id).await
}

/// Take a message off the dashboard
#[utoipa::path(post, path = "/api/messages/{id}/dismiss", responses((status = 200, description = "It is dismissed", body = MessageDetails)))]
pub async fn dismiss(web: App, who: Who, Path(id): Path<i64>) -> Answer<Json<MessageDetails>> {
    web.on_message(&who, Dismiss(Selection::One(id.into()))).await?;
    web.details(&who, id).await
}
