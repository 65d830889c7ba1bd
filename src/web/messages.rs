//! Finding messages, and acting on one.

use super::{
    App, Web,
    access::Who,
    problem::{Answer, Problem},
    zone,
};
use crate::{
    language::values,
    model::{State, settings::AckState},
    operations::{
        Cancel, CountMessages, Dismiss, ListMessages, MessageDetails, MessageFilter, MessageSummary, Operation, Replay,
        Resend, Resubmit, Selection, ShowMessage,
    },
    outbound::IfReplaced,
};
use axum::{
    Json,
    extract::{Path, Query},
};
use jiff::{Timestamp, civil, tz::TimeZone};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

pub const MAX_PAGE: u64 = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// Text in the Message-ID, file name, subject, error, EDI envelope, or an order, invoice or shipment number.
    search: Option<String>,
    /// In place of `search`: the whole number of an order, invoice or shipment, or a control number. `PO 4711` will do.
    number: Option<String>,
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
    /// Only those that the dashboard shows, whatever their trouble.
    attention: Option<bool>,
    /// That of the dates in `since` and `until`, and of the times in CSV: `Europe/Berlin` or `+01:00`. Of several, the
    /// first that is known.
    zone: Option<String>,
    /// Have `total` in the answer.
    count: Option<bool>,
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

/// A date or a time that names no zone, as it is in `zone`. `ends_day` takes a date alone for its end.
fn in_zone(text: String, zone: Option<&TimeZone>, ends_day: bool) -> String {
    let convert = || {
        let local: civil::DateTime = text.parse().ok().filter(|_| text.contains('-'))?;
        let is_date_alone = civil::Date::strptime("%Y-%m-%d", &text).is_ok();
        let local = if is_date_alone && ends_day { local.tomorrow().ok()? } else { local };
        zone?.to_timestamp(local).ok()
    };
    text.parse::<Timestamp>().ok().or_else(convert).map_or_else(|| text.clone(), |time| time.to_string())
}

impl Search {
    pub fn zone(&self) -> Answer<Option<TimeZone>> {
        zone::read(self.zone.clone())
    }

    pub fn into_filter(self) -> Answer<MessageFilter> {
        check_limit(self.limit)?;
        if self.cursor.is_some_and(|cursor| cursor < 1) {
            return Err(Problem::bad("cursor is the next of the page before, and at least 1"));
        }
        if [&self.search, &self.number].iter().all(|field| field.as_ref().is_some_and(|text| !text.is_empty())) {
            return Err(Problem::bad("give search or number, not both"));
        }

        let zone = self.zone()?;
        let since = self.since.map(|text| in_zone(text, zone.as_ref(), false));
        let until = self.until.map(|text| in_zone(text, zone.as_ref(), true));
        let (since, until) = period(since, until)?;

        Ok(MessageFilter {
            from: given(self.from),
            to: given(self.to),
            partner: given(self.partner),
            state: self.state,
            ack: self.ack,
            since,
            until,
            search: given(self.search),
            number: given(self.number),
            ids: None,
            needs_attention: self.attention == Some(true),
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
    /// How many match on all pages. Null unless `count` asks for it.
    total: Option<MessageTotal>,
}

#[derive(Serialize, ToSchema)]
pub struct MessageTotal {
    count: u64,
    /// There are more. Counting stops at 100,000, or at 1,000 with `search` or `number`.
    is_cut: bool,
}

/// Find messages, newest first
#[utoipa::path(get, path = "/api/messages", params(Search), responses((status = 200, description = "A page", body = Page)))]
pub async fn list_messages(web: App, who: Who, Query(search): Query<Search>) -> Answer<Json<Page>> {
    let wants_total = search.count == Some(true);
    let filter = search.into_filter()?;

    let page = web.perform(&who, ListMessages(filter.clone())).await?;
    let total = if !wants_total {
        None
    } else if page.next.is_none() && filter.before.is_none() {
        Some(MessageTotal { count: page.messages.len() as u64, is_cut: false })
    } else {
        let counted = web.perform(&who, CountMessages(filter)).await?;
        Some(MessageTotal { count: counted.count, is_cut: counted.is_cut })
    };
    Ok(Json(Page { messages: page.messages, next: page.next, total }))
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
