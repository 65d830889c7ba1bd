//! The record of changes: reading it, exporting it, and noting the exports that are no operation of their own.

mod details;
mod summary;

pub(super) use details::without_syntax;

use super::{
    App, Web,
    access::Who,
    downloads::attachment,
    messages::{MAX_PAGE, check_limit, given, period},
    problem::{Answer, Problem},
};
use crate::{
    base::csv,
    model::{
        RecordEntry,
        settings::{Choice, EntryKind},
    },
    operations::{Caller, ChangePage, ChangeRow, ListChanges},
    store::ledger::RecordFilter,
};
use axum::{Json, body::Body, extract::Query, http::Uri, response::Response};
use futures_util::{
    StreamExt,
    stream::{self, try_unfold},
};
use serde::{Deserialize, Serialize};
use std::io;
use utoipa::{IntoParams, ToSchema};

const CHANGES_SHOWN: u64 = 100;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// A time ago (`2h`), a date, or an RFC 3339 time.
    since: Option<String>,
    /// Only those from before such a time. A date alone includes that day.
    until: Option<String>,
    partner: Option<String>,
    /// A user, a token, a work order or a file.
    who: Option<String>,
    /// `change`, `login`, `refusal` or `download`.
    kind: Option<String>,
    /// `file`, `reload`, `console`, `work-order`, `table`, `admin`, `api`, `partner` or `agent`.
    face: Option<String>,
    /// Text in the action, the error or a difference.
    search: Option<String>,
    /// The last `id` of the page before.
    cursor: Option<i64>,
    /// 100 if it is not given; for CSV, all.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u64>,
}

fn choice<C: Choice>(field: &str, text: Option<String>) -> Answer<Option<C>> {
    let Some(text) = given(text) else { return Ok(None) };
    let names: Vec<_> = C::CHOICES.iter().map(|(_, name)| *name).collect();
    C::named(&text).map(Some).ok_or_else(|| Problem::bad(format!("{field} is one of {}", names.join(", "))))
}

impl Wanted {
    fn into_filter(self) -> Answer<RecordFilter> {
        check_limit(self.limit)?;
        let (since, until) = period(self.since, self.until)?;

        Ok(RecordFilter {
            since,
            until,
            partner: given(self.partner),
            who: given(self.who),
            kind: choice("kind", self.kind)?,
            face: choice("face", self.face)?,
            search: given(self.search),
            before: self.cursor,
            ..RecordFilter::default()
        })
    }
}

/// An entry as it is stored, and in words. The words may differ in a later release.
#[derive(Serialize, ToSchema)]
pub struct WordedChange {
    #[serde(flatten)]
    row: ChangeRow,
    /// The action, such as "Held the sends from ACME to RETAIL".
    summary: String,
    /// The error, without commands and options.
    reason: Option<String>,
    /// The differences, with labels.
    details: Vec<details::Detail>,
}

impl From<ChangeRow> for WordedChange {
    fn from(row: ChangeRow) -> WordedChange {
        WordedChange {
            summary: summary::summary(&row),
            reason: row.error.as_deref().map(without_syntax),
            details: row.differences.iter().flat_map(details::details).collect(),
            row,
        }
    }
}

/// Who changed what by any face, and logins, refusals and downloads, newest first
#[utoipa::path(get, path = "/api/changes", params(Wanted), responses((status = 200, description = "A page", body = Vec<WordedChange>)))]
pub async fn list_changes(web: App, who: Who, Query(wanted): Query<Wanted>) -> Answer<Json<Vec<WordedChange>>> {
    let limit = wanted.limit.unwrap_or(CHANGES_SHOWN);
    let request = ListChanges { filter: wanted.into_filter()?, limit, wants_csv: false };
    let page = web.perform(&who, request).await?;
    Ok(Json(page.changes.into_iter().map(WordedChange::from).collect()))
}

/// An export, at its next page.
struct Export {
    web: App,
    who: Who,
    filter: RecordFilter,
    /// An export with a limit has only one page.
    limit: Option<u64>,
}

impl Export {
    /// The lines of one page, and the rest if there is more.
    async fn page(mut self) -> Answer<(String, Option<Export>)> {
        let request =
            ListChanges { filter: self.filter.clone(), limit: self.limit.unwrap_or(MAX_PAGE), wants_csv: true };
        let page = self.web.perform(&self.who, request).await?;

        self.filter.before = page.next;
        let has_more = page.next.is_some() && self.limit.is_none();
        Ok((page.csv_lines(), has_more.then_some(self)))
    }
}

/// The record of changes, as CSV
#[utoipa::path(get, path = "/api/changes.csv", params(Wanted),
    responses((status = 200, description = "All that match", body = String, content_type = "text/csv")))]
pub async fn export_changes(web: App, who: Who, uri: Uri, Query(wanted): Query<Wanted>) -> Answer<Response> {
    let export = Export { web: web.clone(), who: who.clone(), limit: wanted.limit, filter: wanted.into_filter()? };
    let first_page = export.page().await?;
    web.note_export(&who, &uri).await?;
    Ok(paged_csv("changes.csv", ChangePage::csv_heading(), first_page, Export::page))
}

/// A CSV file that is read from the ledger as it is sent. The first page is read before, so that a mistake gets its status.
pub(super) fn paged_csv<E, Page>(
    name: &str,
    heading: String,
    (first_page, rest): (String, Option<E>),
    next_page: fn(E) -> Page,
) -> Response
where
    E: Send + 'static,
    Page: Future<Output = Answer<(String, Option<E>)>> + Send + 'static,
{
    let later_pages = try_unfold(rest, move |rest| async move {
        match rest {
            Some(export) => next_page(export).await.map(Some).map_err(|problem| io::Error::other(problem.error)),
            None => Ok(None),
        }
    });
    let all = stream::iter([Ok(csv::BYTE_ORDER_MARK.to_owned() + &heading), Ok(first_page)]).chain(later_pages);
    attachment(name, "text/csv; charset=utf-8", Body::from_stream(all))
}

impl Web {
    /// An export is made of listings, which get no entry by themselves.
    pub(super) async fn note_export(&self, who: &Who, uri: &Uri) -> Answer<()> {
        let actor = Caller::new(who.principal()).actor();
        self.note(RecordEntry::new(EntryKind::Download, actor, format!("export {uri}"))).await
    }

    pub(super) async fn note(&self, entry: RecordEntry) -> Answer<()> {
        let noting = self.blocking(move |agent| {
            agent.operations.record.note(entry);
            Ok(())
        });
        Ok(noting.await?)
    }
}
