//! A document from a request's body, streamed to a file and queued with `send`.

use super::{
    App, Web,
    access::Who,
    messages::details,
    problem::{Answer, Problem},
    shapes::{Bytes, Details},
};
use crate::{
    agent::{Agent, Caller},
    base::{
        fault::{Cause, OnFile},
        text,
    },
    model::{PartnershipId, SendOrder},
    outbound,
};
use axum::{
    Extension, Json,
    body::{Body, HttpBody},
    extract::Query,
    http::{HeaderMap, StatusCode},
};
use http_body_util::BodyExt;
use serde::Deserialize;
use std::{fs::File, io::Write, path::Path};
use tokio::sync::OwnedSemaphorePermit;
use utoipa::IntoParams;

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
}

impl Web {
    pub(super) fn transfer(&self) -> Answer<OwnedSemaphorePermit> {
        let permit = self.transfers.clone().try_acquire_owned();
        permit.map_err(|_| {
            Problem::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!("{} transfers are under way; try again", super::MAX_TRANSFERS),
            )
        })
    }
}

/// Blocks.
fn receive(agent: &Agent, mut body: Body, path: &Path) -> Answer<()> {
    let (limit, patience) = {
        let config = agent.context.config.get();
        (config.settings().limits.size, config.settings().timeouts.next_receive)
    };
    let (mut file, mut size) = (File::create_new(path).on(Cause::FileCreate, path)?, 0);
    while size + body.size_hint().lower() <= limit {
        let next = agent.context.runtime.block_on(async { tokio::time::timeout(patience, body.frame()).await });
        let Some(frame) = next.map_err(|_| {
            Cause::TooSlow.because(format!("the upload stopped after {size} bytes (--next-receive-timeout)"))
        })?
        else {
            return if size > 0 { Ok(()) } else { Err(Problem::bad("the document is empty")) };
        };
        let data = frame
            .map_err(|_| Problem::bad(format!("the upload is cut off after {size} bytes")))?
            .into_data()
            .unwrap_or_default();
        file.write_all(&data).on(Cause::FileWrite, path)?;
        size += data.len() as u64;
    }
    Err(Cause::TooLarge.because(format!("the document is larger than {} (--max-size)", text::byte_size(limit))).into())
}

/// Send a document
///
/// The answer comes once the message is durable in the queue.
#[utoipa::path(
    post,
    path = "/api/messages",
    params(Sending, ("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 200,
        description = "A repeat with this key queues nothing and gets the same message; with another document, 409")),
    request_body(content = inline(Bytes), content_type = "application/octet-stream"),
    responses((status = 202, description = "It is queued, now or earlier", body = Details))
)]
pub async fn send_document(
    web: App,
    Extension(who): Extension<Who>,
    Query(sending): Query<Sending>,
    headers: HeaderMap,
    body: Body,
) -> Answer<(StatusCode, Json<Details>)> {
    if headers
        .get("content-type")
        .is_some_and(|kind| kind.as_bytes().to_ascii_lowercase().starts_with(b"multipart/form-data"))
    {
        return Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "the body is the document itself, not a form; with curl, use -T FILE",
        ));
    }
    let key = headers.get("idempotency-key").map(|key| key.as_bytes()).filter(|key| !key.is_empty());
    if key.is_some_and(|key| key.len() > LONGEST_KEY) {
        return Err(Problem::bad(format!("an Idempotency-Key has at most {LONGEST_KEY} characters")));
    }
    let (key, permit) = (key.map(|key| text::decode(key).into_owned()), web.transfer()?);
    let Sending { from, to, filename, subject, content_type } = sending;
    let (names, name) = (
        PartnershipId { from, to },
        filename.as_deref().and_then(text::file_name).unwrap_or_else(|| "document".to_owned()),
    );
    let sent = web.act(who, format!("send {names} {name}"), move |agent| {
        let (_permit, scratch) = (permit, &agent.context.store.scratch);
        let config = agent.context.config.get();
        // By https, if the names have both.
        let https = config.sending_pair(&names, true).is_ok();
        outbound::check_send(&config, &SendOrder { https, names: names.clone(), overrides: Default::default() })?;
        drop(config);
        let folder = tempfile::tempdir_in(scratch).on(Cause::FileCreate, scratch)?;
        let path = folder.path().join(name);
        receive(agent, body, &path)?;
        let options =
            [("-fN", Some(path.display().to_string())), ("--subject=", subject), ("--content-type=", content_type)];
        let options: Vec<_> = options
            .into_iter()
            .filter_map(|(name, value)| Some(name.to_owned() + &value.filter(|value| !value.is_empty())?))
            .collect();
        let words = ["send", crate::registry::tables::protocol(https), &names.from, &names.to]
            .into_iter()
            .chain(options.iter().map(String::as_str));
        let queued = agent.call(&words.collect::<Vec<_>>(), &Caller::web(key))?;
        details(agent, queued.data["id"].as_i64().unwrap_or_default())
    });
    Ok((StatusCode::ACCEPTED, sent.await?))
}
