//! Payloads, evidence and CSV. All are streamed, and none can be shown as a page.

use super::{
    App, Web,
    access::Who,
    messages::{MAX_PAGE, Search},
    problem::{Answer, Problem},
    record::paged_csv,
};
use crate::{
    base::{
        csv::{self, cell},
        text,
    },
    model::settings::Choice,
    operations::{
        Attachment, Caller, Download, DownloadDocument, DownloadEvidence, Edi, ListDocuments, ListMessages,
        MessageFilter, MessageSummary, Operation,
    },
};
use axum::{
    Json,
    body::Body,
    extract::{Path, Query},
    http::{Uri, header},
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use jiff::tz::TimeZone;
use serde::Deserialize;
use std::sync::Arc;
use tokio::task::spawn_blocking;
use utoipa::{IntoParams, ToSchema};

const BLOCK: u64 = 256 * 1024;

/// A body that is not JSON.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub struct Binary(#[expect(dead_code, reason = "only the description reads it")] Vec<u8>);

pub fn attachment(name: &str, kind: &'static str, body: Body) -> Response {
    let encoded = percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC);
    let disposition = format!("attachment; filename=\"{}\"; filename*=UTF-8''{encoded}", text::ascii(name));
    ([(header::CONTENT_TYPE, kind.to_owned()), (header::CONTENT_DISPOSITION, disposition)], body).into_response()
}

fn file_attachment(Download { name, size, file }: Download, kind: &'static str) -> Response {
    let file = Arc::new(file);
    let blocks = stream::iter((0..size).step_by(BLOCK as usize)).then(move |start| {
        let file = file.clone();
        async move { spawn_blocking(move || file.read_range(start, BLOCK.min(size - start) as usize)).await? }
    });
    ([(header::CONTENT_LENGTH, size)], attachment(&name, kind, Body::from_stream(blocks))).into_response()
}

impl Web {
    /// The transfer counts until the operation has ended, even if the client goes away before.
    async fn unpack<O>(&self, who: &Who, operation: O) -> Answer<O::Output>
    where
        O: Operation<Output: Send> + Send + 'static,
    {
        let transfer = self.transfer()?;
        let principal = who.principal();
        let unpacked = self.blocking(move |agent| {
            let _transfer = transfer;
            agent.operations.perform(&Caller::new(principal), operation)
        });
        unpacked.await.map_err(Problem::conflict)
    }
}

/// The documents in a message. This unpacks all of it
#[utoipa::path(get, path = "/api/messages/{id}/documents", responses((status = 200, description = "In their order", body = Vec<Attachment>)))]
pub async fn documents(web: App, who: Who, Path(id): Path<i64>) -> Answer<Json<Vec<Attachment>>> {
    web.unpack(&who, ListDocuments(id.into())).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Part {
    /// Which of several attachments. The first is 1.
    #[param(minimum = 1)]
    document: Option<usize>,
}

/// A message's document, as it travelled
#[utoipa::path(get, path = "/api/messages/{id}/payload", params(Part),
    responses((status = 200, description = "The bytes", body = inline(Binary), content_type = "application/octet-stream")))]
pub async fn payload(web: App, who: Who, Path(id): Path<i64>, Query(part): Query<Part>) -> Answer<Response> {
    let download =
        web.unpack(&who, DownloadDocument { message: id.into(), number: part.document.unwrap_or(1) }).await?;
    Ok(file_attachment(download, "application/octet-stream"))
}

/// The exchange as a zip that `p2pagent verify` or openssl can check
#[utoipa::path(get, path = "/api/messages/{id}/evidence",
    responses((status = 200, description = "The zip", body = inline(Binary), content_type = "application/zip")))]
pub async fn evidence(web: App, who: Who, Path(id): Path<i64>) -> Answer<Response> {
    Ok(file_attachment(web.unpack(&who, DownloadEvidence(id.into())).await?, "application/zip"))
}

/// A heading, and what stands under it.
type Column = (&'static str, fn(&MessageSummary) -> String);

const COLUMNS: [Column; 21] = [
    ("id", |message| message.id.to_string()),
    ("created", |message| message.created.to_string()),
    ("direction", |message| cell(message.direction)),
    ("from", |message| cell(&message.from)),
    ("to", |message| cell(&message.to)),
    ("state", |message| cell(message.state.name())),
    ("filename", |message| optional(message.filename.as_ref())),
    ("subject", |message| optional(message.subject.as_ref())),
    ("size", |message| message.size.to_string()),
    ("message_id", |message| cell(&message.message_id)),
    ("edi_types", |message| of_envelope(message, |edi| &edi.types)),
    ("edi_references", |message| of_envelope(message, |edi| &edi.references)),
    ("edi_interchanges", |message| of_envelope(message, |edi| &edi.interchanges)),
    ("attempts", |message| message.attempts.to_string()),
    ("error_code", |message| optional(message.error_code)),
    ("error", |message| optional(message.error.as_ref())),
    ("replaced_by", |message| optional(message.replaced_by)),
    ("delivered_as", |message| optional(message.delivered_as)),
    ("ack", |message| optional(message.ack.map(Choice::choice_name))),
    ("ack_reason", |message| optional(message.ack_reason.as_ref())),
    ("explanation", |message| optional(message.explanation.as_ref().map(|explanation| &explanation.sentence))),
];

fn optional(value: Option<impl ToString>) -> String {
    value.map_or_else(String::new, |value| cell(&value.to_string()))
}

fn of_envelope(message: &MessageSummary, field: fn(&Edi) -> &Vec<String>) -> String {
    let items = message.edi.iter().flat_map(field);
    items.map(|item| cell(item)).collect::<Vec<_>>().join(" ")
}

/// With a zone, the time is the local one, with its offset.
fn row(message: &MessageSummary, zone: Option<&TimeZone>) -> [String; COLUMNS.len()] {
    let created = message.created.0;
    COLUMNS.map(|(heading, read)| match zone {
        Some(zone) if heading == "created" => format!("{:.3}", created.display_with_offset(zone.to_offset(created))),
        _ => read(message),
    })
}

/// An export, at its next page.
struct Export {
    web: App,
    who: Who,
    filter: MessageFilter,
    zone: Option<TimeZone>,
}

impl Export {
    /// The lines of one page, and the rest if there is more. An export with a limit has only one page.
    async fn page(mut self) -> Answer<(String, Option<Export>)> {
        let one_page = MessageFilter { limit: self.filter.limit.or(Some(MAX_PAGE)), ..self.filter.clone() };
        let page = self.web.perform(&self.who, ListMessages(one_page)).await?;
        let lines = csv::lines(page.messages.iter().map(|message| row(message, self.zone.as_ref())));

        self.filter.before = page.next;
        let has_more = page.next.is_some() && self.filter.limit.is_none();
        Ok((lines, has_more.then_some(self)))
    }
}

/// Find messages, as CSV
#[utoipa::path(get, path = "/api/messages.csv", params(Search),
    responses((status = 200, description = "All that match", body = String, content_type = "text/csv")))]
pub async fn export_messages(web: App, who: Who, uri: Uri, Query(search): Query<Search>) -> Answer<Response> {
    let zone = search.zone()?;
    let first_page = Export { web: web.clone(), who: who.clone(), filter: search.into_filter()?, zone }.page().await?;
    web.note_export(&who, &uri).await?;

    let heading = csv::lines([COLUMNS.map(|(heading, _)| heading.to_owned())]);
    Ok(paged_csv("messages.csv", heading, first_page, Export::page))
}
