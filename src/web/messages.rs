//! Finding messages, and acting on one.

use super::{
    App, Web,
    access::Who,
    command,
    problem::{Answer, Problem},
    shaped,
    shapes::{AckState, Details, Message, State, word},
};
use crate::agent::Agent;
use axum::{
    Extension, Json,
    extract::{Path, Query},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::sync::Arc;
use utoipa::{IntoParams, ToSchema};

const MAX_PAGE: u32 = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// Text in the Message-ID, file name, subject, error, EDI envelope, or an order, invoice or shipment number.
    search: Option<String>,
    from: Option<String>,
    to: Option<String>,
    #[param(inline)]
    state: Option<State>,
    #[param(inline)]
    ack: Option<AckState>,
    /// A time ago (`2h`), a date, or an RFC 3339 time.
    since: Option<String>,
    /// Only those that have not been dismissed, resubmitted or replayed.
    open: Option<bool>,
    /// The `next` of the page before.
    #[param(minimum = 1)]
    pub cursor: Option<i64>,
    /// 100 if it is not given; for CSV, all.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
}

impl Search {
    /// `listmessages`. Blocks.
    pub fn find(&self, agent: &Arc<Agent>, before: Option<i64>, limit: u32) -> Answer<Value> {
        let options = [
            ("search", self.search.clone()),
            ("from", self.from.clone()),
            ("to", self.to.clone()),
            ("state", self.state.as_ref().map(word)),
            ("ack", self.ack.as_ref().map(word)),
            ("since", self.since.clone()),
            ("before", before.map(|id| id.to_string())),
            ("limit", Some(limit.to_string())),
        ];
        let given = options
            .into_iter()
            .filter_map(|(name, value)| Some(format!("--{name}={}", value.filter(|value| !value.is_empty())?)));
        let options: Vec<_> = given.chain((self.open == Some(true)).then(|| "--open".to_owned())).collect();
        Ok(command(agent, &["listmessages"].into_iter().chain(options.iter().map(String::as_str)).collect::<Vec<_>>())?)
    }

    pub fn checked_limit(&self) -> Answer<Option<u32>> {
        let fits = self.limit.is_none_or(|limit| (1..=MAX_PAGE).contains(&limit));
        fits.then_some(self.limit).ok_or_else(|| Problem::bad(format!("limit is from 1 to {MAX_PAGE}")))
    }
}

#[derive(Serialize, ToSchema)]
pub struct Page {
    messages: Vec<Message>,
    /// The cursor of the next page. Null on the last.
    next: Option<i64>,
}

/// Find messages, newest first
#[utoipa::path(get, path = "/api/messages", params(Search), responses((status = 200, description = "A page", body = Page)))]
pub async fn list_messages(web: App, Query(search): Query<Search>) -> Answer<Json<Page>> {
    let limit = search.checked_limit()?.unwrap_or(100);
    let mut messages: Vec<Message> =
        web.look(move |agent| shaped(search.find(agent, search.cursor, limit + 1)?)).await?;
    let has_more = messages.len() > limit as usize;
    messages.truncate(limit as usize);
    Ok(Json(Page { next: messages.last().filter(|_| has_more).map(|last| last.id), messages }))
}

/// Blocks.
pub fn known(agent: &Agent, id: i64) -> Answer<crate::model::Message> {
    agent
        .context
        .store
        .ledger
        .read(|db| db.message(id))?
        .ok_or_else(|| Problem::missing(format!("there is no message {id}")))
}

/// Blocks.
pub fn details(agent: &Arc<Agent>, id: i64) -> Answer<Json<Details>> {
    known(agent, id)?;
    shaped(command(agent, &["showmessage", &id.to_string()])?).map(Json)
}

/// One message, with its history and receipt
#[utoipa::path(get, path = "/api/messages/{id}", responses((status = 200, description = "The message", body = Details)))]
pub async fn show_message(web: App, Path(id): Path<i64>) -> Answer<Json<Details>> {
    web.look(move |agent| details(agent, id)).await
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Forcing {
    /// Send it even though another message has replaced it.
    force: Option<bool>,
}

async fn run(web: &Web, who: Who, verb: &'static str, id: i64) -> Answer<Json<Details>> {
    run_forcing(web, who, verb, id, Forcing::default()).await
}

/// Answers with the message that the command names in its answer, or else with this one.
async fn run_forcing(web: &Web, who: Who, verb: &'static str, id: i64, forcing: Forcing) -> Answer<Json<Details>> {
    let mut words = vec![verb.to_owned(), id.to_string()];
    if forcing.force == Some(true) {
        words.push("--force".to_owned());
    }
    web.act(who, words.join(" "), move |agent| {
        known(agent, id)?;
        let words: Vec<_> = words.iter().map(String::as_str).collect();
        let done = command(agent, &words).map_err(Problem::conflict)?;
        details(agent, done["id"].as_i64().unwrap_or(id))
    })
    .await
}

/// Send again under the same Message-ID, or post our asynchronous receipt again
#[utoipa::path(post, path = "/api/messages/{id}/resend", params(Forcing), responses((status = 200, description = "It is queued", body = Details)))]
pub async fn resend(
    web: App,
    Extension(who): Extension<Who>,
    Path(id): Path<i64>,
    Query(forcing): Query<Forcing>,
) -> Answer<Json<Details>> {
    run_forcing(&web, who, "resend", id, forcing).await
}

/// Send the same document as a new message
#[utoipa::path(post, path = "/api/messages/{id}/resubmit", params(Forcing), responses((status = 200, description = "The new message", body = Details)))]
pub async fn resubmit(
    web: App,
    Extension(who): Extension<Who>,
    Path(id): Path<i64>,
    Query(forcing): Query<Forcing>,
) -> Answer<Json<Details>> {
    run_forcing(&web, who, "resubmit", id, forcing).await
}

/// Stop a send
#[utoipa::path(post, path = "/api/messages/{id}/cancel", responses((status = 200, description = "It is cancelled", body = Details)))]
pub async fn cancel(web: App, Extension(who): Extension<Who>, Path(id): Path<i64>) -> Answer<Json<Details>> {
    run(&web, who, "cancel", id).await
}

/// Take a rejected message again
#[utoipa::path(post, path = "/api/messages/{id}/replay", responses((status = 200, description = "The message that delivered it", body = Details)))]
pub async fn replay(web: App, Extension(who): Extension<Who>, Path(id): Path<i64>) -> Answer<Json<Details>> {
    run(&web, who, "replay", id).await
}

/// Take a message off the dashboard
#[utoipa::path(post, path = "/api/messages/{id}/dismiss", responses((status = 200, description = "It is dismissed", body = Details)))]
pub async fn dismiss(web: App, Extension(who): Extension<Who>, Path(id): Path<i64>) -> Answer<Json<Details>> {
    run(&web, who, "dismiss", id).await
}
