//! Expectations, their misses, and reports.

use super::{
    App,
    access::Who,
    downloads::attachment,
    messages::{MAX_PAGE, given, period},
    problem::{Answer, Problem},
};
use crate::{
    base::csv,
    documents::reports::ReportRow,
    language::values::{self, Parsed},
    model::{Dimension, Expectation, ExpectationOptions, settings::Choice},
    operations::{
        AddExpectation, DismissMissed, DismissedMisses, ExpectationRow, ListExpectations, ListMissed, MakeReport,
        MissList, RemoveExpectation,
    },
    store::ledger::MissFilter,
};
use axum::{
    Json,
    extract::{Path, Query},
    http::{HeaderMap, StatusCode, header},
    response::Response,
};
use serde::Deserialize;
use std::time::Duration;
use utoipa::{IntoParams, ToSchema};

const MOST_HOLIDAYS: usize = 2000;

/// It has `by`, or `every`, or `after` and `within`. Each field is written as the option of its name is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewExpectation {
    /// `in` or `out`.
    direction: String,
    /// An AS2 name, or `*` for each partner.
    partner: String,
    /// A type such as `856`, a glob of file names, or `*`.
    #[serde(rename = "type")]
    pattern: String,
    #[schema(example = "09:00")]
    by: Option<String>,
    not_before: Option<String>,
    every: Option<String>,
    after: Option<String>,
    within: Option<String>,
    warn_before: Option<String>,
    #[schema(example = "mon-fri")]
    days: Option<String>,
    zone: Option<String>,
    /// Dates such as `2027-12-25`, or ranges such as `2027-12-24..2027-12-31`.
    #[serde(default)]
    #[schema(max_items = 2000)]
    holidays: Vec<String>,
}

fn field<T>(name: &str, text: &str, read: impl FnOnce(&str) -> Parsed<T>) -> Answer<T> {
    read(text).map_err(|complaint| Problem::bad(format!("{name}: {complaint}")))
}

fn optional<T>(name: &str, text: Option<String>, read: impl FnOnce(&str) -> Parsed<T>) -> Answer<Option<T>> {
    given(text).map(|text| field(name, &text, read)).transpose()
}

fn time(text: &str) -> Parsed<Duration> {
    values::refuse_bare_number(text).and_then(|()| values::time(text))
}

impl NewExpectation {
    fn named(self, name: &str) -> Answer<Expectation> {
        if self.holidays.len() > MOST_HOLIDAYS {
            return Err(Problem::bad(format!("holidays: at most {MOST_HOLIDAYS}")));
        }
        let holidays = self.holidays.iter().map(|text| field("holidays", text, str::parse));
        let options = ExpectationOptions {
            holidays: Some(holidays.collect::<Answer<_>>()?),
            by: optional("by", self.by, str::parse)?,
            not_before: optional("not_before", self.not_before, str::parse)?,
            every: optional("every", self.every, time)?,
            after: optional("after", self.after, str::parse)?,
            within: optional("within", self.within, time)?,
            warn_before: optional("warn_before", self.warn_before, time)?,
            days: optional("days", self.days, str::parse)?,
            zone: optional("zone", self.zone, str::parse)?,
            holiday_file: None,
        };

        let name = field("the name", name, Expectation::parse_name)?;
        let direction = field("direction", &self.direction, Expectation::parse_direction)?;
        let partner = field("partner", &self.partner, Expectation::parse_partner)?;
        let pattern = field("type", &self.pattern, str::parse)?;
        Expectation::new(name, direction, partner, pattern, options).map_err(Problem::bad)
    }
}

/// The expectations, and how they stand
#[utoipa::path(get, path = "/api/expectations", responses((status = 200, description = "By name", body = Vec<ExpectationRow>)))]
pub async fn list_expectations(web: App, who: Who) -> Answer<Json<Vec<ExpectationRow>>> {
    Ok(Json(web.perform(&who, ListExpectations).await?))
}

/// Add an expectation, or replace the one of this name
#[utoipa::path(put, path = "/api/expectations/{name}", request_body = NewExpectation,
    responses((status = 201, description = "It is added"), (status = 204, description = "It has replaced another")))]
pub async fn put_expectation(
    web: App,
    who: Who,
    Path(name): Path<String>,
    Json(new): Json<NewExpectation>,
) -> Answer<StatusCode> {
    let added = web.perform(&who, AddExpectation::new(new.named(&name)?)).await?;
    Ok(if added.replaced { StatusCode::NO_CONTENT } else { StatusCode::CREATED })
}

/// Remove an expectation, with its misses
#[utoipa::path(delete, path = "/api/expectations/{name}", responses((status = 204, description = "It is removed")))]
pub async fn remove_expectation(web: App, who: Who, Path(name): Path<String>) -> Answer<StatusCode> {
    web.perform(&who, RemoveExpectation(name)).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct MissSearch {
    expectation: Option<String>,
    partner: Option<String>,
    order: Option<String>,
    /// Due since a time ago (`2h`), a date, or an RFC 3339 time.
    since: Option<String>,
    /// Due before such a time. A date alone includes that day.
    until: Option<String>,
    /// Also those that have been cleared.
    all: Option<bool>,
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u64>,
}

/// The deadlines that were missed
#[utoipa::path(get, path = "/api/missed", params(MissSearch), responses((status = 200, description = "The latest first", body = MissList)))]
pub async fn list_missed(web: App, who: Who, Query(search): Query<MissSearch>) -> Answer<Json<MissList>> {
    if search.limit.is_some_and(|limit| !(1..=MAX_PAGE).contains(&limit)) {
        return Err(Problem::bad(format!("limit is from 1 to {MAX_PAGE}")));
    }
    let (since, until) = period(search.since, search.until)?;
    let filter = MissFilter {
        expectation: given(search.expectation),
        partner: given(search.partner),
        order: given(search.order),
        since,
        until,
        includes_cleared: search.all == Some(true),
    };
    Ok(Json(web.perform(&who, ListMissed { filter, limit: search.limit }).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Dismissal {
    partner: Option<String>,
    order: Option<String>,
    since: Option<String>,
    until: Option<String>,
}

/// Clear misses whose documents will never come
#[utoipa::path(post, path = "/api/expectations/{name}/dismiss", params(Dismissal),
    responses((status = 200, description = "They are cleared", body = DismissedMisses)))]
pub async fn dismiss_missed(
    web: App,
    who: Who,
    Path(name): Path<String>,
    Query(which): Query<Dismissal>,
    headers: HeaderMap,
) -> Answer<Json<DismissedMisses>> {
    // A filter that was passed over there would dismiss more than was meant.
    let has_length = headers.get(header::CONTENT_LENGTH).is_some_and(|length| length != "0");
    if has_length || headers.contains_key(header::TRANSFER_ENCODING) {
        return Err(Problem::bad("this takes no body; put the filters into the query, as in ?order=4711"));
    }

    let (since, until) = period(which.since, which.until)?;
    let filter = MissFilter {
        expectation: Some(name),
        partner: given(which.partner),
        order: given(which.order),
        since,
        until,
        includes_cleared: false,
    };
    Ok(Json(web.perform(&who, DismissMissed(filter)).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct ReportSearch {
    partner: Option<String>,
    /// From the day of a time ago (`30d`), a date, or an RFC 3339 time.
    since: Option<String>,
    /// Up to and including the day of such a time.
    until: Option<String>,
    /// Any of `partner`, `type`, `direction`, `day` and `month`, with commas between. Without it, `partner,type`.
    by: Option<String>,
}

impl ReportSearch {
    fn into_request(self) -> Answer<MakeReport> {
        let dimension =
            |name: &str| Dimension::named(name).ok_or("expected partner, type, direction, day or month".to_owned());
        let by = optional("by", self.by, |text| text.split(',').map(dimension).collect())?;
        let (since, until) = period(self.since, self.until)?;
        Ok(MakeReport { partner: given(self.partner), since, until, by: by.unwrap_or_default(), wants_csv: false })
    }
}

/// Totals of documents, bytes, failures and acknowledgement times
#[utoipa::path(get, path = "/api/report", params(ReportSearch), responses((status = 200, description = "The rows", body = Vec<ReportRow>)))]
pub async fn report(web: App, who: Who, Query(search): Query<ReportSearch>) -> Answer<Json<Vec<ReportRow>>> {
    Ok(Json(web.perform(&who, search.into_request()?).await?.report.rows))
}

/// The same totals, as CSV
#[utoipa::path(get, path = "/api/report.csv", params(ReportSearch),
    responses((status = 200, description = "The rows", body = String, content_type = "text/csv")))]
pub async fn export_report(
    web: App,
    who: Who,
    uri: axum::http::Uri,
    Query(search): Query<ReportSearch>,
) -> Answer<Response> {
    let report = web.perform(&who, search.into_request()?).await?.report;
    web.note_export(&who, &uri).await?;
    let lines = web.blocking(move |_| Ok(csv::BYTE_ORDER_MARK.to_owned() + &report.csv())).await?;
    Ok(attachment("report.csv", "text/csv; charset=utf-8", lines.into()))
}
