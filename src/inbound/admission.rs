//! The first step: whose request it is, whether it may come in, and whether there is room for it.

use super::{
    Parts,
    barred::BarredRequests,
    body::Body,
    handover::Handover,
    request::{Channel, InboundRequest, RequestOrigin},
    restart::{self, Assembled, Restarts},
};
use crate::{
    base::{
        fault::{Result, refuse},
        log,
    },
    model::{Listen, address::Scheme},
    net::{
        access, arriving,
        forwarded::{Passes, Sender, Source},
        server::{Connection, Request, Response},
    },
    registry::{Config, Registry},
    store::Store,
};
use hyper::{Method, body::Incoming};
use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

/// These belong to the connection, and must not be stored with the message.
const HEADERS_OF_THE_HOP: [&str; 6] =
    ["Authorization", "Proxy-Authorization", "Cookie", "Transfer-Encoding", "Expect", "P2P-Via"];

pub(super) struct Admitter {
    config: Arc<Registry>,
    store: Arc<Store>,
    passes: Arc<Passes>,
    lacks_database: Arc<AtomicBool>,
    barred: Arc<BarredRequests>,
    restarts: Restarts,
    /// Each large request in progress holds a clone.
    large: Arc<()>,
}

pub(super) struct Admitted {
    pub request: InboundRequest,
    pub body: Body,
    /// It counts towards `--max-large-transfers` until this is dropped.
    pub large_slot: Option<Arc<()>>,
    pub last_line: log::LastLine,
}

impl Admitter {
    pub fn new(parts: &Parts) -> Admitter {
        Admitter {
            config: parts.config.clone(),
            store: parts.store.clone(),
            passes: parts.passes.clone(),
            lacks_database: parts.lacks_database.clone(),
            barred: Arc::new(BarredRequests::new(parts)),
            restarts: Restarts::new(parts),
            large: Arc::default(),
        }
    }

    /// The error is the answer to a request that goes no further.
    pub async fn admit(&self, listen: Option<&Listen>, mut http: Request) -> Result<Admitted, Response> {
        let config = self.config.get();
        let (Source { host, sender, is_routed }, channel) = match listen {
            Some(listen) => (self.source(&config, listen, &mut http)?, Channel::Listener),
            None => (source_behind_transport(&mut http), channel_from_transport(Handover::take(&mut http.headers))?),
        };

        let Request { method, target, headers, body, local, connection, .. } = http;
        let partner_address = match &channel {
            Channel::Handover(handover) => handover.partner_address().unwrap_or(sender.address),
            _ => sender.address,
        };
        let from = RequestOrigin { channel, peer: partner_address, local, scheme: sender.scheme };
        let request = InboundRequest::new(config, target, headers, from).map_err(|fault| Response::refusal(&fault))?;

        let last_line = request.log_start();

        // Behind a Router or a Transport, the rest of a broken transfer may reach another agent.
        let tag = restart::tag_of(&request).filter(|_| !is_routed);
        let is_post = method == Method::POST;
        self.barred.note_login(&request);

        let mut access = check_listener_access(listen, host.ip(), &request);
        if access.is_ok() && (is_post || tag.is_some()) {
            access = check_pair_access(&request);
        }
        if is_post && let Err(fault) = &access {
            self.barred.record(&request, fault);
        }
        access.and_then(|()| self.check_ready()).map_err(|fault| request.turn_away(&fault))?;

        match (&method, tag) {
            (&Method::HEAD, Some(tag)) => Err(self.restarts.tell_held(&request.names, &tag).await),
            (&Method::POST, None) if restart::has_range(&request) => Err(restart::bad_range(0)),
            (&Method::POST, tag) => self.take_body(request, body, tag, &connection, last_line).await,
            _ => Err(Response::to_other_method(&method)),
        }
    }

    fn source(&self, config: &Config, listen: &Listen, http: &mut Request) -> Result<Source, Response> {
        self.passes.source(config, listen, http).map_err(|fault| {
            let response = Response::refusal(&fault);
            log::error!("HPIS", log::AGENT, "answered {} to the proxy {}: {fault}", response.status, http.peer);
            response
        })
    }

    pub fn check_ready(&self) -> Result<()> {
        if self.lacks_database.load(SeqCst) {
            refuse!(Database, "dbconnect has not succeeded yet, so nothing is taken in");
        }
        self.store.ledger.check()
    }

    /// Waits for a small body, or for the start of a large one. With a `tag`, a large one is waited for too.
    async fn take_body(
        &self,
        mut request: InboundRequest,
        incoming: Incoming,
        tag: Option<String>,
        connection: &Connection,
        last_line: log::LastLine,
    ) -> Result<Admitted, Response> {
        for name in HEADERS_OF_THE_HOP {
            request.headers.remove(name);
        }
        let gathered = arriving::gather(incoming, &request.settings).await;
        let spool = self.store.body_spool(&request.uid).map_err(|fault| request.turn_away(&fault))?.uncached();
        connection.set_working();

        let has_range = restart::has_range(&request);
        if gathered.rest.is_none() && !has_range {
            return Ok(Admitted { request, body: Body::new(gathered, spool), large_slot: None, last_line });
        }

        let slot = self.take_large_slot(&request).map_err(|fault| request.turn_away(&fault))?;
        let body = match tag {
            None => Body::new(gathered, spool),
            Some(tag) => match self.restarts.assemble(&request, &tag, gathered, spool).await {
                Ok(Assembled::Whole(body)) => *body,
                Ok(Assembled::WrongRange { held }) => return Err(restart::bad_range(held)),
                Err(fault) => return Err(request.turn_away(&fault)),
            },
        };
        if has_range {
            request.headers.remove("Content-Range");
            request.headers.remove("Content-Length");
        }
        Ok(Admitted { request, body, large_slot: Some(slot), last_line })
    }

    fn take_large_slot(&self, request: &InboundRequest) -> Result<Arc<()>> {
        self.store.check_archive_writable()?;

        let limit = request.settings.limits.large_transfers;
        let slot = self.large.clone();
        let in_progress = Arc::strong_count(&slot) as u64 - 1;
        if in_progress > limit {
            refuse!(Busy, "{limit} large messages are already arriving (--max-large-transfers)");
        }
        Ok(slot)
    }
}

fn source_behind_transport(http: &mut Request) -> Source {
    let transport = Sender { address: http.peer, scheme: Scheme::Http };
    Source { host: http.peer, sender: Sender::take_unproven(&mut http.headers).unwrap_or(transport), is_routed: true }
}

fn channel_from_transport(handover: Option<Result<Handover>>) -> Result<Channel, Response> {
    match handover {
        None => Ok(Channel::Relay),
        Some(Ok(handover)) => Ok(Channel::Handover(Box::new(handover))),
        Some(Err(fault)) => Err(Response::refusal(&fault)),
    }
}

/// A listener's own `--allow-from` looks through a trusted proxy, but not through a Router.
fn check_listener_access(listen: Option<&Listen>, connected: IpAddr, request: &InboundRequest) -> Result<()> {
    listen.map_or(Ok(()), |listen| access::check(&listen.overrides.over_defaults(), connected, &request.headers))
}

/// A handover has passed this check at its Transport, and no longer has its login.
fn check_pair_access(request: &InboundRequest) -> Result<()> {
    match request.handover() {
        Some(_) => Ok(()),
        None => access::check(&request.settings, request.peer.ip(), &request.headers),
    }
}
