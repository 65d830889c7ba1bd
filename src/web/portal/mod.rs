//! The partners' portal, at `start portal://`. It shares no route, login or cookie with the console.
//!
//! The page is the same for everybody. It takes the link's secret from its own fragment, and sends it as a bearer
//! token, so the secret is in no request line and no other site can act with it.

mod assets;
mod throttle;

use super::{
    listeners::Link,
    problem::{self, Answer, Problem},
};
use crate::{
    agent::Agent,
    base::{fault::Fault, log, workers::joined},
    model::invitation::LinkSecret,
    net,
    operations::{EnteredDetails, Objection, Portal, PortalPage, Visit},
    protocol::mime,
};
use axum::{
    Extension, Json, Router,
    extract::{DefaultBodyLimit, FromRequestParts, Request, State},
    http::{StatusCode, header, request::Parts},
    middleware::{self, Next},
    response::Response,
    routing::{get, post},
};
use serde::{Deserialize, Serialize};
use std::{net::IpAddr, sync::Arc, time::Duration};
use throttle::{Cost, Throttle};
use tokio::{sync::Semaphore, time::Instant};

pub(super) const MAX_CONNECTIONS: usize = 128;
/// A certificate with its chain, in base64, is far smaller.
const LARGEST_BODY: usize = 64 * 1024;
/// Requests that have a thread at once. The others wait their turn.
const MOST_AT_WORK: usize = 4;
const PATIENCE: Duration = Duration::from_secs(20);

const NO_SUCH_LINK: &str = "This link does not work. Ask whoever sent it to you for a new one.";

struct Front {
    agent: Arc<Agent>,
    throttle: Throttle,
    turns: Arc<Semaphore>,
}

type App = State<Arc<Front>>;

pub(super) fn router(agent: Arc<Agent>) -> Router {
    let front = Arc::new(Front { agent, throttle: Throttle::default(), turns: Arc::new(Semaphore::new(MOST_AT_WORK)) });
    Router::new()
        .route("/", get(assets::page))
        .route("/assets/{name}", get(assets::asset))
        .route("/api/page", get(page))
        .route("/api/entry", post(enter))
        .route("/api/test", post(send_test))
        .route("/api/offer", post(offer))
        .route("/api/installed", post(confirm))
        .route("/api/finish", post(finish))
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .layer(middleware::from_fn_with_state(front.clone(), guard))
        .layer(middleware::map_response(problem::finish))
        .with_state(front)
}

async fn guard(front: App, Extension(link): Extension<Link>, request: Request, next: Next) -> Answer<Response> {
    let client = link.peer.ip();
    if net::access::check(&link.listener.listen().overrides.over_defaults(), client, &Default::default()).is_err() {
        return Err(Problem::new(StatusCode::FORBIDDEN, "The portal cannot be used from your address."));
    }

    let cost = if request.method().is_safe() { Cost::Look } else { Cost::Change };
    if !front.throttle.admits(client, cost, Instant::now()) {
        link.listener.log_refusal(client, "it makes too many requests");
        return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, "There were too many requests. Wait for a minute."));
    }

    let answered = tokio::time::timeout(PATIENCE, next.run(request)).await;
    link.connection.set_idle();
    answered.map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, "That took too long. Please try again."))
}

impl From<Objection> for Problem {
    fn from(objection: Objection) -> Problem {
        match objection {
            Objection::Field { field, text } => Problem::bad(text).at(field),
            Objection::NotNow(text) => Problem::new(StatusCode::CONFLICT, text),
            Objection::TooOften(text) => Problem::new(StatusCode::TOO_MANY_REQUESTS, text),
            Objection::Ours(fault) => {
                log::error!("PRTL", log::AGENT, "a request at the portal has failed: {fault}");
                Problem::new(StatusCode::SERVICE_UNAVAILABLE, "We have a fault on our side. Please try again later.")
            }
        }
    }
}

impl Front {
    /// Runs work that blocks on a thread of its own. It goes on if the client goes away.
    async fn work<T, E>(&self, work: impl FnOnce(&Portal) -> Result<T, E> + Send + 'static) -> Answer<T>
    where
        T: Send + 'static,
        E: Into<Objection>,
    {
        let turn = self.turns.clone().acquire_owned().await;
        let agent = self.agent.clone();
        let answering = agent.answering.token();

        let working = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let _answering = answering;
            Ok::<_, Fault>(work(&agent.operations.portal).map_err(Into::into))
        });
        Ok(joined(working).await.map_err(Objection::Ours)??)
    }

    async fn admit(&self, secret: LinkSecret, client: IpAddr) -> Answer<Visit> {
        let visit = self.work(move |portal| portal.admit(&secret, client)).await?;
        visit.ok_or_else(|| {
            self.throttle.charge(client, Cost::WrongLink, Instant::now());
            Problem::missing(NO_SUCH_LINK)
        })
    }
}

/// The link is judged before the body is read, so a stranger gets one answer whatever it sends.
impl FromRequestParts<Arc<Front>> for Visit {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, front: &Arc<Front>) -> Answer<Visit> {
        let link = parts.extensions.get::<Link>().ok_or_else(|| Problem::missing(NO_SUCH_LINK))?;
        let authorization = parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        let secret = authorization.and_then(|value| value.strip_prefix("Bearer ")).unwrap_or_default();
        front.admit(LinkSecret::presented(secret), link.peer.ip()).await
    }
}

async fn page(front: App, visit: Visit) -> Answer<Json<PortalPage>> {
    front.work(move |portal| portal.page(&visit)).await.map(Json)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EntryForm {
    as2_name: String,
    url: String,
    /// The file, in base64.
    certificate: String,
    contact: String,
}

/// What is not base64 counts as an empty file, which holds no certificate.
fn file_in(base64: &str) -> Vec<u8> {
    mime::unbase64(base64.as_bytes()).unwrap_or_default()
}

async fn enter(front: App, visit: Visit, Json(form): Json<EntryForm>) -> Answer<StatusCode> {
    let EntryForm { as2_name, url, certificate, contact } = form;
    let details = EnteredDetails { as2_name, url, certificate: file_in(&certificate), contact };
    front.work(move |portal| portal.enter(&visit, details)).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn send_test(front: App, visit: Visit) -> Answer<StatusCode> {
    front.work(move |portal| portal.send_test(&visit)).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OfferForm {
    /// The file, in base64.
    certificate: String,
}

async fn offer(front: App, visit: Visit, Json(form): Json<OfferForm>) -> Answer<StatusCode> {
    front.work(move |portal| portal.offer(&visit, &file_in(&form.certificate))).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct InstalledForm {
    fingerprint: String,
}

async fn confirm(front: App, visit: Visit, Json(form): Json<InstalledForm>) -> Answer<StatusCode> {
    front.work(move |portal| portal.confirm(&visit, &form.fingerprint)).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize)]
struct Finished {
    /// That of the lasting link.
    secret: String,
}

async fn finish(front: App, visit: Visit) -> Answer<Json<Finished>> {
    let secret = front.work(move |portal| portal.finish(&visit)).await?;
    Ok(Json(Finished { secret: secret.reveal().to_owned() }))
}
