//! A document from a request's body, streamed into a send.

mod waiting;

use super::{
    App,
    access::Who,
    downloads::Binary,
    messages::given,
    problem::{Answer, Problem},
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text,
    },
    language::values,
    model::{PartnershipId, settings::Header},
    operations::{Caller, MessageDetails, SendUpload},
    outbound::OrderStep,
};
use axum::{
    Json,
    body::{Body, Bytes, HttpBody},
    extract::{Query, RawQuery},
    http::{HeaderMap, StatusCode},
};
use http_body_util::BodyExt;
use serde::Deserialize;
use std::{
    io::{self, BufRead, Read},
    sync::Arc,
    time::Duration,
};
use tokio::{runtime::Handle, sync::OwnedSemaphorePermit};
use utoipa::IntoParams;
use waiting::Wait;

const LONGEST_KEY: usize = 200;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Sending {
    from: String,
    to: String,
    filename: Option<String>,
    subject: Option<String>,
    /// In place of detection. The request's own Content-Type is not used.
    content_type: Option<String>,
    /// How long the answer may wait for the send to end: a time such as `30s`, up to `10m`, or `true` for a minute.
    wait: Option<String>,
}

impl Sending {
    /// Reads a query, and gives its `header` fields apart, since they may be repeated.
    fn read(query: &str) -> Answer<(Sending, Vec<Header>)> {
        let mut headers = Vec::new();
        let mut others = url::form_urlencoded::Serializer::for_suffix("/?".to_owned(), "/?".len());
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            if name == "header" {
                headers.push(
                    values::message_header(&value).map_err(|complaint| Problem::bad(format!("header: {complaint}")))?,
                );
            } else {
                others.append_pair(&name, &value);
            }
        }

        let uri = others.finish().parse().map_err(|_| Problem::bad("the query is too long"))?;
        let Query(sending) = Query::try_from_uri(&uri).map_err(|refusal| {
            let complaint = std::error::Error::source(&refusal).map_or_else(String::new, ToString::to_string);
            Problem::bad(format!("the request is not as /api/openapi.json describes it: {complaint}"))
        })?;
        Ok((sending, headers))
    }
}

/// A request's body, for a thread outside the runtime to read.
struct BodyReader {
    body: Body,
    /// What is left of the last frame.
    unread: Bytes,
    received: u64,
    patience: Duration,
    runtime: Handle,
    /// The transfer counts for as long as its body is held.
    _transfer: OwnedSemaphorePermit,
}

impl BodyReader {
    /// `None` at the end.
    fn next_frame(&mut self) -> Result<Option<Bytes>> {
        let received = self.received;
        match self.runtime.block_on(async { tokio::time::timeout(self.patience, self.body.frame()).await }) {
            Ok(Some(Ok(frame))) => Ok(Some(frame.into_data().unwrap_or_default())),
            Ok(None) => Ok(None),
            Ok(Some(Err(_))) => refuse!(BadParameter, "the upload is cut off after {received} bytes"),
            Err(_) => {
                Err(Cause::TooSlow
                    .because(format!("the upload stopped after {received} bytes (--next-receive-timeout)")))
            }
        }
    }
}

impl BufRead for BodyReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.unread.is_empty()
            && let Some(data) = self.next_frame()?
        {
            self.received += data.len() as u64;
            self.unread = data;
        }
        Ok(&self.unread)
    }

    fn consume(&mut self, count: usize) {
        self.unread = self.unread.slice(count..);
    }
}

impl Read for BodyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

fn refuse_form(headers: &HeaderMap) -> Answer<()> {
    let kind = headers.get("content-type").map(|kind| kind.as_bytes().to_ascii_lowercase());
    if kind.is_some_and(|kind| kind.starts_with(b"multipart/form-data")) {
        let advice = "the body is the document itself, not a form; with curl, use -T FILE";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, advice));
    }
    Ok(())
}

/// A second upload with one Idempotency-Key is at the same step, and so queues nothing.
fn step_of(headers: &HeaderMap) -> Answer<Option<OrderStep>> {
    match headers.get("idempotency-key").map(|key| key.as_bytes()) {
        None | Some([]) => Ok(None),
        Some(key) if key.len() > LONGEST_KEY => {
            Err(Problem::bad(format!("an Idempotency-Key has at most {LONGEST_KEY} characters")))
        }
        Some(key) => Ok(Some(OrderStep { work_order: format!("api:{}", text::decode(key)), position: String::new() })),
    }
}

/// Send a document
///
/// The answer comes once the message is durable in the queue. With `wait`, it comes when the send has ended or that
/// time is up.
#[utoipa::path(
    post,
    path = "/api/messages",
    params(Sending,
        ("header" = Option<Vec<String>>, Query, nullable = false, explode, max_items = 32,
        description = "An HTTP header for the message, as `NAME: VALUE` in printable ASCII. It is archived, so it is no place for a secret. Those of AS2, MIME, HTTP and the partner's settings are refused"),
        ("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 200,
        description = "A repeat with this key queues nothing and gets the same message; with another document, 409")),
    request_body(content = inline(Binary), content_type = "application/octet-stream"),
    responses(
        (status = 200, description = "With `wait`: it is sent or delivered", body = MessageDetails),
        (status = 202, description = "It is queued, now or earlier. With `wait`: it is still under way", body = MessageDetails),
        (status = 424, description = "With `wait`: the send has ended otherwise, as `state` says", body = MessageDetails),
    )
)]
pub async fn send_document(
    web: App,
    who: Who,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Answer<(StatusCode, Json<MessageDetails>)> {
    let (sending, message_headers) = Sending::read(&query.unwrap_or_default())?;
    refuse_form(&headers)?;
    let step = step_of(&headers)?;
    let wait = Wait::reserve(sending.wait.as_deref())?;

    let upload = SendUpload {
        names: PartnershipId { from: sending.from, to: sending.to },
        file_name: sending.filename,
        subject: given(sending.subject),
        content_type: given(sending.content_type),
        headers: message_headers,
        wait: wait.as_ref().map(|wait| wait.limit),
        announced_size: body.size_hint().lower(),
        content: Box::new(BodyReader {
            body,
            unread: Bytes::new(),
            received: 0,
            patience: web.agent.config.get().settings().timeouts.next_receive,
            runtime: Handle::current(),
            _transfer: web.transfer()?,
        }),
    };
    let principal = who.principal();
    let is_awaited = wait.is_some();

    // This future is dropped when the client goes away.
    let request = Arc::new(());
    let client = Arc::downgrade(&request);
    let sent = web.blocking(move |agent| {
        let _wait = wait;
        let is_waiting = || client.strong_count() > 0;
        agent.operations.perform(&Caller { step, is_waiting: &is_waiting, ..Caller::new(principal) }, upload)
    });

    let details = web.details(&who, sent.await?).await?;
    let status = match details.message.state {
        state if !is_awaited || state.is_under_way() => StatusCode::ACCEPTED,
        state if state.is_success() => StatusCode::OK,
        _ => StatusCode::FAILED_DEPENDENCY,
    };
    Ok((status, details))
}
