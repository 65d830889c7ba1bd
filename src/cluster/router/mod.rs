//! The Router: one entry point that spreads requests over a pool, and replays a request whose
//! Transport fails. It holds no keys and reads no body. Under Data Asset Protection, a Transport is
//! such a Router for its Admins.

mod pool;
pub mod relay;

pub use pool::{Admin, Health, Member, Pool};

use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log, text,
    },
    context::Context,
    inbound::handover::NOT_MINE,
    model::Listen,
    net::{
        access,
        client::{Answer, Client, Failure, Route},
        forwarded::{self, Sender},
        server::{Request, Response},
    },
    protocol::{as2::mdn::Wire, mime::Headers},
    registry::Config,
};
use hyper::Method;
use jiff::Timestamp;

use relay::Relayed;
use std::{sync::Arc, time::Duration};

/// Names the Routers that a request has passed.
const VIA: &str = "P2P-Via";
const MAX_HOPS: usize = 8;
const LOOP_DETECTED: u16 = 508;
/// The waits before each round through the pool. A kept connection may have died with an earlier process.
const ROUNDS: [u64; 3] = [0, 50, 500];

pub struct Router {
    context: Arc<Context>,
    pub pool: Arc<Pool>,
    pub client: Client,
    id: String,
    leads_to_admins: bool,
    large: Arc<()>,
}

/// A request, ready to go to any member.
struct Passing {
    session: u64,
    sender: Sender,
    target: String,
    headers: Headers,
    body: Relayed,
}

fn random_name() -> Result<String> {
    let mut random = [0; 16];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(text::hex(&random))
}

impl Router {
    pub fn new(context: Arc<Context>, leads_to_admins: bool) -> Result<Arc<Router>> {
        let pool = Arc::new(Pool::new(random_name()?));
        Ok(Arc::new(Router {
            context,
            pool,
            client: Client::default(),
            id: random_name()?,
            leads_to_admins,
            large: Arc::default(),
        }))
    }

    pub async fn answer(self: Arc<Self>, listen: Arc<Listen>, request: Request) -> Response {
        let (session, peer) = (log::new_session(), request.peer);
        self.route(&listen, request, session).await.unwrap_or_else(|fault| {
            log::error!("RTRS", session, "answered {} to {peer}: {fault}", fault.cause.status());
            Response::refusal(&fault)
        })
    }

    async fn route(&self, listen: &Listen, request: Request, session: u64) -> Result<Response> {
        let Request { method, target, mut headers, body, peer, connection, .. } = request;
        let config = self.context.config.get();
        let direct = Sender { address: peer, is_https: listen.url.scheme() == "https" };
        let sender = self.context.passes.take_sender(&config, &mut headers, peer).unwrap_or(direct);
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
        if self.pool.members().is_empty() && self.leads_to_admins {
            refuse!(Busy, "no Admin is in contact, and under --dap only an Admin opens messages");
        } else if self.pool.members().is_empty() {
            refuse!(Busy, "the pool has no Transport; listtransports and the IBCM lines of the log say what was heard");
        }
        if method != Method::POST {
            return Ok(Response::to_other_method(&method));
        }
        access::check(config.settings(), sender.address.ip(), &headers)?;
        // All else that may come is a receipt, which is small.
        let is_sealed = headers.media_type().is_some_and(|media| media.essence.ends_with("pkcs7-mime"));
        let may_be_large = is_sealed || !config.protects_data();
        let body = Relayed::begin(&self.context, body, config.settings(), may_be_large.then_some(&self.large), || {
            format!("routing from {peer}")
        })
        .await?;
        connection.set_working();

        let headers = relay::passed_on(&headers).with(VIA, format!("{via} {}", self.id).trim_start());
        self.forward(&config, &Passing { session, sender, target, headers, body }).await
    }

    async fn forward(&self, config: &Arc<Config>, passing: &Passing) -> Result<Response> {
        let (session, from) = (passing.session, passing.sender.address);
        let (mut last, mut looped) = (None, Vec::new());
        for wait in ROUNDS {
            if wait > 0 {
                tokio::time::sleep(Duration::from_millis(wait)).await;
            }
            for member in self.pool.in_turn() {
                if looped.contains(&member.url) || member.silent.is_cancelled() {
                    continue;
                }
                let turn = member.begin(passing.body.is_small());
                let result = self.post(config, &member, passing).await;
                if let Some(fault) = passing.body.failure() {
                    return Err(fault);
                }
                let fault = match result {
                    Ok(Answer { status: NOT_MINE, .. }) if self.leads_to_admins => {
                        turn.end(true);
                        looped.push(member.url.clone());
                        continue;
                    }
                    Ok(Answer { status: status @ (503 | LOOP_DETECTED), .. }) => {
                        looped.extend((status == LOOP_DETECTED).then(|| member.url.clone()));
                        Cause::Busy.because(format!("it answered {status}"))
                    }
                    Ok(Answer { status, wire: Wire { headers, body }, .. }) => {
                        turn.end(true);
                        let id = passing.headers.get("Message-ID").unwrap_or_default();
                        log::ok!(
                            "RTRS",
                            session,
                            "{} from {from} went to {}, which answered {status}",
                            text::clip(&id, 200),
                            member.name()
                        );
                        return Ok(Response { status, wire: Wire { headers: relay::passed_on(&headers), body } });
                    }
                    Err(fault) => fault,
                };
                turn.end(false);
                log::warning!(
                    "RTRS",
                    session,
                    "the request from {from} goes elsewhere, since {} failed: {}",
                    member.name(),
                    fault.text
                );
                last = Some(fault.during(member.name()));
            }
            // Below another Router, trying again is left to the first, so that the tries do not multiply.
            if passing.headers.raw(VIA).is_some_and(|via| via.contains(&b' ')) {
                break;
            }
        }
        if last.is_none() && !looped.is_empty() {
            refuse!(BadReceipt, "the receipt is for no message that we have sent");
        }
        refuse!(
            Busy,
            "no member of the pool took the request{}",
            last.map_or(String::new(), |fault| format!("; the last, {}", fault.text))
        )
    }

    pub fn route_to(config: &Config, member: &Member, url: &url::Url) -> Result<Route> {
        let (route, via) = (Route::new(url, config.settings())?, member.admin.as_ref().map(|admin| admin.via.clone()));
        let connect_timeout = route.connect_timeout.min(config.settings().beacon.wait);
        // The settings' login and proxy are for partners.
        Ok(Route { login: None, proxy: None, chunked: false, via, connect_timeout, ..route })
    }

    async fn post(&self, config: &Arc<Config>, member: &Member, passing: &Passing) -> Result<Answer, Fault> {
        let mut url = member.url.clone();
        let (path, query) =
            passing.target.split_once('?').map_or((&*passing.target, None), |(path, query)| (path, Some(query)));
        url.set_path(if path.starts_with('/') { path } else { "/" });
        url.set_query(query);
        let (mut route, is_listed) = (Router::route_to(config, member, &url)?, member.health().is_listed());
        if is_listed {
            // It sends no beacons whose absence could tell that it is frozen.
            route.first_receive = route.connect_timeout;
        }
        let key = config.cluster_secret().filter(|_| !is_listed).unwrap_or(self.pool.pass());
        let stamp = passing.sender.stamp(key, &passing.headers, Timestamp::now())?;
        let headers = passing.headers.clone().with(forwarded::HEADER, stamp);
        match member
            .silent
            .run_until_cancelled(self.client.post(config, &route, &headers, passing.body.body.clone()))
            .await
        {
            Some(Err(Failure { fault, .. })) if is_listed => {
                Err(fault.cause.because(fault.text.replace("--first-receive-timeout", "--beacon-wait")))
            }
            Some(result) => result.map_err(|failure| failure.fault),
            None => Err(Cause::SocketRead.because("it has fallen silent (--beacon-wait)")),
        }
    }
}
