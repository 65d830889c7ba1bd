//! The agent as a whole: health, status and the dashboard.

use super::{
    App,
    access::Who,
    problem::{Answer, Problem},
};
use crate::{
    base::fault::Cause,
    operations::{
        self, Attention, Backlog, Bar, Counts, Dismiss, HoldRow, KeyRow, ListServers, Node, QueueDepth, Selection,
        ServerRow, ServiceStates, ShowBacklog, ShowStatus, ShowTraffic, Time, TransportRow, Trouble, Waiting,
        WatchKeys,
    },
    registry::risks::EXPIRY_WARNING,
    scheduler::health::Impact,
};
use axum::{
    Json,
    extract::{Path, Query},
    http::StatusCode,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use utoipa::{IntoParams, ToSchema};

const KEYS_SHOWN: usize = 20;

#[derive(Serialize, ToSchema)]
pub struct Health {
    /// `ok`.
    status: String,
    /// What is wrong, though messages are taken. `/api/status` says more.
    troubles: Vec<AffectedPart>,
}

#[derive(Serialize, ToSchema)]
pub struct AffectedPart {
    /// Only its kind, such as `inbox`, since anybody may ask, and a name may be a partner's.
    part: &'static str,
    /// `partial` if some work waits, else `warning`.
    impact: &'static str,
}

/// Whether the agent takes messages; 503 if not
#[utoipa::path(get, path = "/healthz", responses((status = 200, description = "It does", body = Health)))]
pub async fn health(web: App) -> Answer<Json<Health>> {
    let troubles = web.agent.foundation.health.troubles();
    if let Some(outage) = troubles.iter().find(|trouble| trouble.impact == Impact::Outage) {
        return Err(Cause::Busy.because(&outage.text).into());
    }

    let kinds: BTreeSet<_> = troubles.iter().map(|trouble| (trouble.part.kind, trouble.impact)).collect();
    let affected = kinds.into_iter().map(|(part, impact)| AffectedPart { part, impact: impact.name() });
    Ok(Json(Health { status: "ok".to_owned(), troubles: affected.collect() }))
}

/// The part of `status` that is not about this machine's files and processes.
#[derive(Serialize, ToSchema)]
pub struct Status {
    build: String,
    name: String,
    host: String,
    started: Time,
    data_source: String,
    roles: Vec<&'static str>,
    services: ServiceStates,
    counts: Counts,
    settings: String,
    /// The pairs whose sends are paused.
    held: Vec<String>,
    holds: Vec<HoldRow>,
    /// How many transfers to partners may be under way at once.
    max_sends: usize,
    transfers: Vec<String>,
    deliveries: Vec<Waiting>,
    pool: Vec<TransportRow>,
    nodes: Vec<Node>,
    /// The free bytes on the disk of `state/`.
    free_space: Option<u64>,
    troubles: Vec<operations::TroubleRow>,
}

impl From<operations::Status> for Status {
    fn from(status: operations::Status) -> Status {
        Status {
            build: status.build,
            name: status.name,
            host: status.host,
            started: status.started,
            data_source: status.data_source,
            roles: status.roles,
            services: status.services,
            counts: status.counts,
            settings: status.settings,
            held: status.held,
            holds: status.holds,
            max_sends: status.max_sends,
            transfers: status.transfers,
            deliveries: status.deliveries,
            pool: status.pool,
            nodes: status.nodes,
            free_space: status.free_space,
            troubles: status.troubles,
        }
    }
}

/// The build, services, counts and cluster
#[utoipa::path(get, path = "/api/status", responses((status = 200, description = "Part of what `status` shows", body = Status)))]
pub async fn status(web: App, who: Who) -> Answer<Json<Status>> {
    Ok(Json(web.perform(&who, ShowStatus).await?.into()))
}

/// An Admin's fleet
#[utoipa::path(get, path = "/api/servers", responses((status = 200, description = "All", body = Vec<ServerRow>)))]
pub async fn list_servers(web: App, who: Who) -> Answer<Json<Vec<ServerRow>>> {
    Ok(Json(web.perform(&who, ListServers).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Span {
    /// How far back the traffic goes. It is 1 if it is not given.
    #[param(minimum = 1, maximum = 31)]
    days: Option<i64>,
}

#[derive(Serialize, ToSchema)]
pub struct Dashboard {
    /// Why the agent takes no messages, or cannot read its ledger.
    trouble: Option<String>,
    attention: Vec<Attention>,
    queues: Vec<QueueDepth>,
    /// Certificates in use that have 30 days or less; the first 20.
    expiring: Vec<KeyRow>,
    /// The same of the certificates for TLS.
    expiring_tls: Vec<operations::TlsCertificateRow>,
    next_expiry: Option<KeyRow>,
    offers: Vec<KeyRow>,
    /// 24 bars of `days` hours each.
    traffic: Vec<Bar>,
    status: Status,
    servers: Vec<ServerRow>,
}

/// All that the dashboard shows
#[utoipa::path(get, path = "/api/dashboard", params(Span), responses((status = 200, description = "As of now", body = Dashboard)))]
pub async fn dashboard(web: App, who: Who, Query(span): Query<Span>) -> Answer<Json<Dashboard>> {
    let days = span.days.unwrap_or(1);
    if !(1..=31).contains(&days) {
        return Err(Problem::bad("days is from 1 to 31"));
    }

    let backlog = web.perform(&who, ShowBacklog).await?;
    let ledger_trouble = backlog.is_none().then_some("the ledger does not answer");
    let traffic = match ledger_trouble {
        None => web.perform(&who, ShowTraffic { hours_in_a_bar: days }).await?,
        Some(_) => Vec::new(),
    };
    let Backlog { attention, queues } = backlog.unwrap_or_default();

    let keys = web.perform(&who, WatchKeys { limit: KEYS_SHOWN }).await?;
    let expires_soon = |key: &KeyRow| key.not_after.duration_since(Timestamp::now()) < EXPIRY_WARNING;
    Ok(Json(Dashboard {
        trouble: web.agent.foundation.health.outage().map(|outage| outage.text).or(ledger_trouble.map(str::to_owned)),
        attention,
        queues,
        next_expiry: keys.in_use.first().cloned(),
        expiring: keys.in_use.into_iter().filter(expires_soon).collect(),
        expiring_tls: keys.tls.into_iter().filter(|row| row.needs_attention).collect(),
        offers: keys.offers,
        traffic,
        status: web.perform(&who, ShowStatus).await?.into(),
        servers: web.perform(&who, ListServers).await?,
    }))
}

/// Dismiss all of one kind
#[utoipa::path(delete, path = "/api/dashboard/{kind}", params(("kind" = inline(Trouble), Path)),
    responses((status = 204, description = "They are off the dashboard, unless they are still under way")))]
pub async fn dismiss_all(web: App, who: Who, Path(kind): Path<Trouble>) -> Answer<StatusCode> {
    web.perform(&who, Dismiss(Selection::Matching(kind.filter()))).await?;
    Ok(StatusCode::NO_CONTENT)
}
