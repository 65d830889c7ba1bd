//! Payloads, evidence and CSV. All are streamed, and none can be shown as a page.

use super::{
    App, command,
    messages::{Search, known},
    problem::{Answer, Problem},
    shapes::Bytes,
};
use crate::{
    agent::Agent,
    base::{
        fault::{Cause, OnFile},
        stream::{self, Scratch},
        text,
    },
    diagnosis::{self, Workshop, explaining},
    model::Message,
    protocol::{
        as2::{
            examine::Examiner,
            open::{Document, Limits},
        },
        cms::enveloped::Unlock,
    },
    store::archive::Archived,
};
use axum::{
    Json,
    body::Body,
    extract::{Path, Query},
    http::header,
    response::{IntoResponse, Response},
};
use futures_util::stream::try_unfold;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::{
    fs::File,
    io::{self, Read, Seek, Write},
};
use tokio::task::spawn_blocking;
use utoipa::{IntoParams, ToSchema};

const BLOCK: u64 = 256 * 1024;
const CSV_PAGE: u32 = 1000;
/// Each column's place in a message.
const COLUMNS: [&str; 17] = [
    "/id",
    "/created",
    "/direction",
    "/from",
    "/to",
    "/state",
    "/filename",
    "/subject",
    "/size",
    "/message_id",
    "/edi/types",
    "/edi/references",
    "/edi/interchanges",
    "/attempts",
    "/error_code",
    "/error",
    "/replaced_by",
];

fn attachment(name: &str, kind: &'static str, body: Body) -> Response {
    let encoded = percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC);
    let disposition = format!("attachment; filename=\"{}\"; filename*=UTF-8''{encoded}", text::ascii(name));
    ([(header::CONTENT_TYPE, kind.to_owned()), (header::CONTENT_DISPOSITION, disposition)], body).into_response()
}

/// Blocks.
fn file_attachment(name: &str, kind: &'static str, mut file: File) -> Answer<Response> {
    let size = file.metadata()?.len();
    file.rewind()?;
    let next = |file: File| {
        let mut block = Vec::with_capacity(BLOCK as usize);
        (&file).take(BLOCK).read_to_end(&mut block).map(|n| (n > 0).then_some((block, file)))
    };
    let blocks = try_unfold(file, move |file| async move { spawn_blocking(move || next(file)).await? });
    Ok(([(header::CONTENT_LENGTH, size)], attachment(name, kind, Body::from_stream(blocks))).into_response())
}

/// Blocks.
fn archived(agent: &Agent, id: i64) -> Answer<Archived> {
    let archived = agent.context.store.ledger.read(|db| db.archived(id))?;
    archived.ok_or_else(|| {
        Problem::missing(format!("message {id} has no payload: it was rejected, or has left the archive (--keep)"))
    })
}

/// Unpacks a message's documents for as long as `look` takes. Blocks.
fn with_documents<T>(
    agent: &Agent,
    message: &Message,
    archived: &Archived,
    look: impl FnOnce(&mut [Document<Box<dyn Scratch>>]) -> Answer<T>,
) -> Answer<T> {
    let (store, workshop) = (&agent.context.store, Workshop::new(&agent.context.store.scratch)?);
    let config = agent.context.config.get();
    let own_keys = config.keys.decrypters(&message.names.to, &message.names.from);
    // An envelope that was delivered unopened has no content key in the archive.
    let is_unopened = message.state.is_inbound() && archived.content_key.is_none();
    let examiner = Examiner {
        unlock: if is_unopened { Unlock::PrivateKeys(&own_keys) } else { archived.unlock() },
        trusted: explaining::known(&config).into_iter().map(|known| known.certificate).collect(),
        mic_digests: Vec::new(),
        limits: Limits::NONE,
        unpacking: diagnosis::unpacking_of(message),
        scratch: &|| workshop.scratch(),
    };
    let opened = examiner.examine_anyones(&archived.headers, &mut *store.open_body(archived)?).opened;
    look(&mut opened.result.map_err(Problem::conflict)?.documents)
}

/// Writes one of a message's documents, and gives its name. Blocks.
fn extract(agent: &Agent, message: &Message, number: usize, out: &mut File) -> Answer<Option<String>> {
    let archived = archived(agent, message.id)?;
    // This takes no copy of each layer, but does not tell documents apart.
    if !message.state.is_inbound() && message.terms.bundle.is_none() && number == 1 {
        agent.context.store.extract(&archived, out).map_err(Problem::conflict)?;
        return Ok(message.filename.clone());
    }
    with_documents(agent, message, &archived, |documents| {
        let missing = Problem::missing(format!("message {} has {} document(s)", message.id, documents.len()));
        let document = documents.get_mut(number.wrapping_sub(1)).ok_or(missing)?;
        stream::pump(&mut document.sink.start()?, |block| out.write_all(block))?;
        Ok(document.file_name.clone())
    })
}

#[derive(Serialize, ToSchema)]
pub struct Attachment {
    filename: Option<String>,
    content_type: Option<String>,
    size: u64,
}

/// The documents in a message. This unpacks all of it
#[utoipa::path(get, path = "/api/messages/{id}/documents", responses((status = 200, description = "In their order", body = Vec<Attachment>)))]
pub async fn documents(web: App, Path(id): Path<i64>) -> Answer<Json<Vec<Attachment>>> {
    let permit = web.transfer()?;
    let show = |it: &Document<_>| Attachment {
        filename: it.file_name.clone(),
        content_type: it.content_type.clone(),
        size: it.size,
    };
    web.look(move |agent| {
        let _permit = permit;
        let message = known(agent, id)?;
        with_documents(agent, &message, &archived(agent, message.id)?, |documents| {
            Ok(Json(documents.iter().map(show).collect()))
        })
    })
    .await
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
    responses((status = 200, description = "The bytes", body = inline(Bytes), content_type = "application/octet-stream")))]
pub async fn payload(web: App, Path(id): Path<i64>, Query(part): Query<Part>) -> Answer<Response> {
    let permit = web.transfer()?;
    web.look(move |agent| {
        let (_permit, scratch) = (permit, &agent.context.store.scratch);
        let mut file = tempfile::tempfile_in(scratch).on(Cause::FileCreate, scratch)?;
        let name = extract(agent, &known(agent, id)?, part.document.unwrap_or(1), &mut file)?;
        let name = name.as_deref().and_then(text::file_name).unwrap_or_else(|| format!("message-{id}"));
        file_attachment(&name, "application/octet-stream", file)
    })
    .await
}

/// The exchange as a zip that `p2pagent verify` or openssl can check
#[utoipa::path(get, path = "/api/messages/{id}/evidence",
    responses((status = 200, description = "The zip", body = inline(Bytes), content_type = "application/zip")))]
pub async fn evidence(web: App, Path(id): Path<i64>) -> Answer<Response> {
    let permit = web.transfer()?;
    web.look(move |agent| {
        let (_permit, scratch, name) =
            (permit, &agent.context.store.scratch, format!("evidence-{}.zip", known(agent, id)?.id));
        let folder = tempfile::tempdir_in(scratch).on(Cause::FileCreate, scratch)?;
        let path = folder.path().join(&name);
        command(agent, &["evidence", &id.to_string(), &path.to_string_lossy()]).map_err(Problem::conflict)?;
        file_attachment(&name, "application/zip", File::open(&path)?)
    })
    .await
}

/// A spreadsheet takes text that starts so for a formula, unless a quote comes first.
fn cell(value: Option<&Value>) -> String {
    let text = match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => text::printable(text).into_owned(),
        Some(Value::Array(items)) => items.iter().map(|item| cell(Some(item))).collect::<Vec<_>>().join(" "),
        Some(other) => other.to_string(),
    };
    if text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
        format!("'{text}")
    } else {
        text
    }
}

fn csv(start: &[u8], rows: impl Iterator<Item = [String; COLUMNS.len()]>) -> io::Result<Vec<u8>> {
    // Quotes throughout, since some spreadsheets split at a semicolon.
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .terminator(csv::Terminator::CRLF)
        .from_writer(start.to_vec());
    rows.into_iter().try_for_each(|row| writer.write_record(row))?;
    writer.into_inner().map_err(|error| error.into_error())
}

/// Find messages, as CSV
#[utoipa::path(get, path = "/api/messages.csv", params(Search),
    responses((status = 200, description = "All that match", body = String, content_type = "text/csv")))]
pub async fn export_messages(web: App, Query(search): Query<Search>) -> Answer<Response> {
    let (limit, first, search) = (search.checked_limit()?, search.cursor, std::sync::Arc::new(search));
    // Gives the lines, and where the next page begins if there is one.
    let page = move |before: Option<i64>| {
        let (web, search) = (web.clone(), search.clone());
        async move {
            web.look(move |agent| {
                let found = search.find(agent, before, limit.unwrap_or(CSV_PAGE))?;
                let messages = found.as_array().map_or(&[][..], Vec::as_slice);
                let next = messages
                    .get(CSV_PAGE as usize - 1)
                    .filter(|_| limit.is_none())
                    .and_then(|last| last["id"].as_i64());
                Ok((csv(b"", messages.iter().map(|message| COLUMNS.map(|place| cell(message.pointer(place)))))?, next))
            })
            .await
        }
    };
    // Before the answer begins, so that a mistake gets its status. Excel reads UTF-8 only after a byte order mark.
    let (lines, next) = page(first).await?;
    let heading = csv("\u{feff}".as_bytes(), std::iter::once(COLUMNS.map(|place| place[1..].replace('/', "_"))))?;
    let rest = try_unfold(next, move |before| {
        let page = before.map(|before| page(Some(before)));
        async move {
            let Some(page) = page else { return Ok(None) };
            page.await.map(Some).map_err(|problem| io::Error::other(problem.error))
        }
    });
    let all = futures_util::StreamExt::chain(futures_util::stream::iter([Ok(heading), Ok(lines)]), rest);
    Ok(attachment("messages.csv", "text/csv; charset=utf-8", Body::from_stream(all)))
}
