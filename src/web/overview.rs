//! The agent as a whole: health, status, the dashboard, and who did what.

use super::{
    App,
    access::Who,
    attention::{self, Attention, Queue, Trouble},
    command,
    problem::{Answer, Problem},
    shaped,
    shapes::{Change, Key, Server, Status},
};
use crate::base::fault::Cause;
use axum::{
    Extension, Json,
    extract::{Path, Query},
    http::StatusCode,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

const BARS: i64 = 24;
const KEYS_SHOWN: usize = 20;

#[derive(Serialize, ToSchema)]
pub struct Health {
    /// `ok`.
    status: String,
}

/// Whether the agent takes messages; 503 if not
#[utoipa::path(get, path = "/healthz", responses((status = 200, description = "It does", body = Health)))]
pub async fn health(web: App) -> Answer<Json<Health>> {
    web.agent.trouble().map_or_else(
        || Ok(Json(Health { status: "ok".to_owned() })),
        |trouble| Err(Cause::Busy.because(trouble).into()),
    )
}

/// The build, services, counts and cluster
#[utoipa::path(get, path = "/api/status", responses((status = 200, description = "Part of what `status` shows", body = Status)))]
pub async fn status(web: App) -> Answer<Json<Status>> {
    web.look(|agent| shaped(command(agent, &["status"])?).map(Json)).await
}

/// An Admin's fleet
#[utoipa::path(get, path = "/api/servers", responses((status = 200, description = "All", body = Vec<Server>)))]
pub async fn list_servers(web: App) -> Answer<Json<Vec<Server>>> {
    web.look(|agent| shaped(command(agent, &["listservers"])?).map(Json)).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Span {
    /// How far back the traffic goes. It is 1 if it is not given.
    #[param(minimum = 1, maximum = 31)]
    days: Option<i64>,
}

/// The messages that were made from `start` on, by their state now.
#[derive(Serialize, ToSchema)]
pub struct Bar {
    start: String,
    received: u64,
    sent: u64,
    failed: u64,
}

#[derive(Serialize, ToSchema)]
pub struct Dashboard {
    /// Why the agent takes no messages, or cannot read its ledger.
    trouble: Option<String>,
    attention: Vec<Attention>,
    queues: Vec<Queue>,
    /// Certificates in use that have 30 days or less; the first 20.
    expiring: Vec<Key>,
    next_expiry: Option<Key>,
    offers: Vec<Key>,
    /// 24 bars of `days` hours each.
    traffic: Vec<Bar>,
    status: Status,
    servers: Vec<Server>,
}

/// All that the dashboard shows
#[utoipa::path(get, path = "/api/dashboard", params(Span), responses((status = 200, description = "As of now", body = Dashboard)))]
pub async fn dashboard(web: App, Query(span): Query<Span>) -> Answer<Json<Dashboard>> {
    let days = Some(span.days.unwrap_or(1))
        .filter(|days| (1..=31).contains(days))
        .ok_or_else(|| Problem::bad("days is from 1 to 31"))?;
    let end = (Timestamp::now().as_second() / 3600 + 1) * 3600;
    let starts: Vec<_> =
        (1..=BARS).rev().filter_map(|back| Timestamp::from_second(end - back * days * 3600).ok()).collect();
    web.look(move |agent| {
        let (troubles, times) = (attention::troubles(agent), starts.clone());
        let answers = troubles.is_some();
        let counts = answers
            .then(|| agent.context.read_with_timeout(move |store| store.ledger.read(|db| db.traffic(&times))))
            .flatten();
        let bar = |(start, [received, sent, failed]): (&Timestamp, [u64; 3])| Bar {
            start: start.to_string(),
            received,
            sent,
            failed,
        };
        let (offers, certificates) = attention::certificates(agent, KEYS_SHOWN)?;
        Ok(Json(Dashboard {
            trouble: agent.trouble().or((!answers).then_some("the ledger does not answer")).map(str::to_owned),
            attention: troubles.unwrap_or_default(),
            queues: answers.then(|| attention::queues(agent)).flatten().unwrap_or_default(),
            expiring: certificates.iter().filter(|key| attention::is_soon(key)).cloned().collect(),
            next_expiry: certificates.first().cloned(),
            offers,
            traffic: starts.iter().zip(counts.unwrap_or_default()).map(bar).collect(),
            status: shaped(command(agent, &["status"])?)?,
            servers: shaped(command(agent, &["listservers"])?)?,
        }))
    })
    .await
}

/// Dismiss all of one kind, up to 10,000
#[utoipa::path(delete, path = "/api/dashboard/{kind}", params(("kind" = inline(Trouble), Path)),
    responses((status = 204, description = "They are off the dashboard, unless they are still under way")))]
pub async fn dismiss_all(web: App, Extension(who): Extension<Who>, Path(kind): Path<Trouble>) -> Answer<StatusCode> {
    let (name, value) = kind.option();
    let option = format!("--{name}={value}");
    web.act(who, format!("dismiss {option}"), move |agent| Ok(command(agent, &["dismiss", &option])?))
        .await
        .map(|_| StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Cursor {
    /// The last `id` of the page before.
    cursor: Option<i64>,
}

/// Who did what on the web, newest first
#[utoipa::path(get, path = "/api/changes", params(Cursor), responses((status = 200, description = "Up to 100", body = Vec<Change>)))]
pub async fn list_changes(web: App, Query(page): Query<Cursor>) -> Answer<Json<Vec<Change>>> {
    web.look(move |agent| shaped(agent.changes(page.cursor.unwrap_or(i64::MAX), 100)?.into()).map(Json)).await
}
