//! The Router: one entry point that spreads requests over a pool, and replays a request whose
//! Transport fails. It holds no keys and reads no body. Under Data Asset Protection, a Transport is
//! such a Router for its Admins.

mod pool;
pub mod relay;

pub use pool::{Admin, Load, Member, Pool, RelayOutcome};

use super::Parts;
use crate::{
    base::{
        fault::{Cause, Fault, PeerRole, Problem, Result, Wait, refuse},
        log, text,
    },
    inbound::handover::NOT_MINE,
    model::{Credential, Endpoint, Listen, TlsIdentity},
    net::{
        access,
        client::{Answer, Client, Route},
        forwarded::{self, Passes, Sender, Source},
        proxied,
        server::{Request, Response},
    },
    protocol::{as2::mdn::Wire, mime::Headers},
    registry::{Config, Registry},
};
use hyper::Method;
use jiff::Timestamp;
use relay::{LargeBody, Relayed, Spooler};
use std::{sync::Arc, time::Duration};
use url::Url;

/// Names the Routers that a request has passed.
const VIA: &str = "P2P-Via";
const MAX_HOPS: usize = 8;
const LOOP_DETECTED: u16 = 508;
const UNAVAILABLE: u16 = 503;
/// The waits before each round through the pool, while the partner waits for its answer. A kept connection may have
/// died with an earlier process.
const ROUNDS: [Duration; 3] = [Duration::ZERO, Duration::from_millis(50), Duration::from_millis(500)];

/// What the members of a Router's pool are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Members {
    Transports,
    Admins,
}

pub struct Router {
    pub pool: Arc<Pool>,
    pub client: Client,
    members: Members,
    /// Its name in [`VIA`].
    id: String,
    config: Arc<Registry>,
    passes: Arc<Passes>,
    spooler: Spooler,
}

/// A request, ready to go to any member.
struct Passing {
    session: u64,
    sender: Sender,
    target: String,
    headers: Headers,
    body: Relayed,
}

impl Passing {
    fn log_exchange(&self, answer_size: usize) {
        let session = self.session;
        let request_size = self.body.body.sent.load(std::sync::atomic::Ordering::Relaxed);
        for step in ["read from client", "buffered", "written to server"] {
            log::debug!("RTRS", session, "{request_size} bytes {step}");
        }
        for step in ["read from server", "written to client"] {
            log::debug!("RTRS", session, "{answer_size} bytes {step}");
        }
        // The connection is kept for the next request, but this session has no more use for it.
        log::suite!("RTRS", session, "Server has disconnected");
    }

    fn came_through_another_router(&self) -> bool {
        self.headers.raw(VIA).is_some_and(|via| via.contains(&b' '))
    }
}

/// What has come of offering a request to one member.
enum Offered {
    Answered(Response),
    /// It is an MDN for a message that this Admin did not send.
    NotMine,
    /// The member is a Router that the request has already been through.
    Looped(Fault),
    Failed(Fault),
}

fn random_name() -> Result<String> {
    let mut random = [0; 16];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(text::hex(&random))
}

impl Router {
    pub(super) fn new(parts: &Parts, members: Members) -> Result<Router> {
        Ok(Router {
            pool: Arc::new(Pool::new(random_name()?)),
            client: Client::default(),
            members,
            id: random_name()?,
            config: parts.config.clone(),
            passes: parts.passes.clone(),
            spooler: Spooler::new(parts.store.spool.clone(), parts.store.encryption.clone(), parts.transfers.clone()),
        })
    }

    pub(super) async fn answer(&self, listen: &Listen, request: Request) -> Response {
        let session = log::new_session();
        let peer = *request.client.as_ref().unwrap_or(&request.peer);
        log::suite!("RTRS", session, "Router session started");
        log::debug!("RTRS", session, "Router client:{peer}");
        let _last_line = log::LastLine { tag: "RTRS", session, text: "Router session stopping" };

        self.route(listen, request, session).await.unwrap_or_else(|fault| {
            log::error!("RTRS", session, "answered {} to {peer}: {fault}", fault.cause.status());
            Response::refusal(&fault)
        })
    }

    async fn route(&self, listen: &Listen, mut request: Request, session: u64) -> Result<Response> {
        let config = self.config.get();
        let Source { host: peer, sender, .. } = self.passes.source(&config, listen, &mut request)?;
        let Request { method, target, headers, body, connection, .. } = request;
        access::check(&listen.overrides.over_defaults(), peer.ip(), &headers)?;

        let via = headers.get(VIA).unwrap_or_default();
        if via.split(' ').any(|id| id == self.id) || via.split(' ').count() >= MAX_HOPS {
            log::warning!(
                "RTRS",
                session,
                "a request from {peer} has been here before; Routers announce themselves to each other in a ring"
            );
            return Ok(Response::text(LOOP_DETECTED, "This request has been through this Router before."));
        }
        self.check_pool()?;
        if method != Method::POST {
            return Ok(Response::to_other_method(&method));
        }
        access::check(config.settings(), sender.address.ip(), &headers)?;

        // Under Data Asset Protection, nothing but an envelope may reach the disk. An MDN is small.
        let is_envelope = headers.media_type().is_some_and(|media| media.essence.ends_with("pkcs7-mime"));
        let large = if is_envelope || !config.protects_data() { LargeBody::Spool } else { LargeBody::Refuse };
        let body = self.spooler.begin(body, config.settings(), large, peer).await?;
        connection.set_working();

        let mut headers = relay::passed_on(&headers).with(VIA, format!("{via} {}", self.id).trim_start());
        proxied::extend_chains(&mut headers, sender.address);
        self.forward(&config, &Passing { session, sender, target, headers, body }).await
    }

    fn check_pool(&self) -> Result<()> {
        match self.members {
            _ if !self.pool.members().is_empty() => Ok(()),
            Members::Admins => refuse!(Busy, "no Admin is in contact, and under --dap only an Admin opens messages"),
            Members::Transports => {
                refuse!(
                    Busy,
                    "the pool has no Transport; listtransports and the IBCM lines of the log say what was heard"
                )
            }
        }
    }

    async fn forward(&self, config: &Arc<Config>, passing: &Passing) -> Result<Response> {
        // Below another Router, trying again is left to the first, so that the tries do not multiply.
        let rounds = if passing.came_through_another_router() { &ROUNDS[..1] } else { &ROUNDS[..] };
        let mut ruled_out = Vec::new();
        let mut last_fault = None;

        for &wait in rounds {
            if !wait.is_zero() {
                tokio::time::sleep(wait).await;
            }
            for member in self.pool.in_turn() {
                if ruled_out.contains(&member.url) || member.silent.is_cancelled() {
                    continue;
                }
                let offered = self.offer(config, &member, passing).await?;
                if matches!(offered, Offered::NotMine | Offered::Looped(_)) {
                    ruled_out.push(member.url.clone());
                }

                match offered {
                    Offered::Answered(response) => return Ok(response),
                    Offered::NotMine => {}
                    Offered::Looped(fault) | Offered::Failed(fault) => {
                        let from = passing.sender.address;
                        let line = format!("the request from {from} goes elsewhere, since {} failed", member.name());
                        log::warning!("RTRS", passing.session, "{line}: {}", fault.text);
                        last_fault = Some(fault.during(member.name()));
                    }
                }
            }
        }

        match last_fault {
            Some(fault) => refuse!(Busy, "no member of the pool took the request; the last, {}", fault.text),
            None if ruled_out.is_empty() => refuse!(Busy, "no member of the pool took the request"),
            None => refuse!(BadReceipt, "the receipt is for no message that we have sent"),
        }
    }

    /// An error is one of the request itself, which no other member would take either.
    async fn offer(&self, config: &Arc<Config>, member: &Member, passing: &Passing) -> Result<Offered> {
        let request = member.begin(passing.body.load());
        let result = self.post(config, member, passing).await;
        if let Some(fault) = passing.body.failure() {
            return Err(fault);
        }

        let refusal = |status| Cause::Busy.because(format!("it answered {status}")).with_http_status(status);
        let offered = match result {
            Err(fault) => Offered::Failed(fault),
            Ok(Answer { status: UNAVAILABLE, .. }) => Offered::Failed(refusal(UNAVAILABLE)),
            Ok(Answer { status: LOOP_DETECTED, .. }) => Offered::Looped(refusal(LOOP_DETECTED)),
            Ok(Answer { status: NOT_MINE, .. }) if self.members == Members::Admins => Offered::NotMine,
            Ok(Answer { status, wire: Wire { headers, body }, .. }) => {
                passing.log_exchange(body.len());
                let id = passing.headers.get("Message-ID").unwrap_or_default();
                let what = format!("{} from {}", text::clip(&id, 200), passing.sender.address);
                log::ok!("RTRS", passing.session, "{what} went to {}, which answered {status}", member.name());
                Offered::Answered(Response { status, wire: Wire { headers: relay::passed_on(&headers), body } })
            }
        };

        request.end(match offered {
            Offered::Answered(_) | Offered::NotMine => RelayOutcome::Answered,
            Offered::Looped(_) | Offered::Failed(_) => RelayOutcome::Failed,
        });
        Ok(offered)
    }

    pub fn route_to(config: &Config, member: &Member, url: &Url) -> Result<Route> {
        // Of the credential that `set` gives, only the client certificate is for our own nodes too.
        let credential = Credential { tls: TlsIdentity::of(config.settings()), ..Credential::default() };
        let route = Route::to(&Endpoint::new(url.clone(), credential), config.settings())?;
        let via = member.admin.as_ref().map(|admin| admin.via.clone());
        let connect_timeout = route.connect_timeout.min(config.settings().beacon.wait);
        // The settings' proxy is for partners.
        Ok(Route { role: PeerRole::Node, login: None, proxy: None, chunked: false, via, connect_timeout, ..route })
    }

    async fn post(&self, config: &Arc<Config>, member: &Member, passing: &Passing) -> Result<Answer, Fault> {
        let mut route = Router::route_to(config, member, &with_target(&member.url, &passing.target))?;
        let is_listed = member.health().is_listed();
        if is_listed {
            // It sends no beacons whose absence could tell that it is frozen.
            route.first_receive = route.connect_timeout;
        }

        let key = config.cluster_secret().filter(|_| !is_listed).unwrap_or(self.pool.pass());
        let stamp = passing.sender.stamp(key, &passing.headers, Timestamp::now())?;
        let headers = passing.headers.clone().with(forwarded::HEADER, stamp);

        let posting = self.client.post(config, &route, &headers, passing.body.body.clone());
        let Some(result) = member.silent.run_until_cancelled(posting).await else {
            refuse!(SocketRead, "it has fallen silent (--beacon-wait)");
        };
        result.map_err(|failure| match failure.fault.problem() {
            Some(problem @ Problem::TimedOut { wait: Wait::Answer, .. }) if is_listed => {
                let text = format!("{problem} (--beacon-wait)");
                failure.fault.with_text(text)
            }
            _ => failure.fault,
        })
    }
}

/// A member's URL, with the path and query that the partner has asked for.
fn with_target(member: &Url, target: &str) -> Url {
    let (path, query) = match target.split_once('?') {
        Some((path, query)) => (path, Some(query)),
        None => (target, None),
    };

    let mut url = member.clone();
    url.set_path(if path.starts_with('/') { path } else { "/" });
    url.set_query(query);
    url
}
