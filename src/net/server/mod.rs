//! The HTTP server that partners post to.

mod connections;
mod heads;
mod session;

pub use connections::{Connection, Connections};

use super::{
    connect::Connected,
    listeners::{Accepted, Server},
    proxied::Remote,
};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log,
    },
    model::{Listen, settings::Settings},
    protocol::{
        as2::mdn::{self, Wire},
        mime::Headers,
    },
    registry::Registry,
};
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use session::{Session, raw_refusal};
use std::{io::Write, net::SocketAddr, sync::Arc, time::Duration};
use tokio_util::sync::CancellationToken;

#[derive(Clone, Copy)]
pub struct ConnectionLimits {
    pub connections: usize,
    pub header_size: usize,
    pub first_receive: Duration,
    /// The time between `102 Processing` answers.
    pub processing: Duration,
}

impl ConnectionLimits {
    pub fn new(settings: &Settings) -> ConnectionLimits {
        ConnectionLimits {
            connections: settings.limits.connections as usize,
            header_size: settings.message_limits().header_size,
            first_receive: settings.timeouts.first_receive,
            processing: settings.timeouts.processing,
        }
    }
}

pub struct Request {
    pub method: hyper::Method,
    pub target: String,
    pub headers: Headers,
    pub body: Incoming,
    /// Who has connected, to us or to a proxy that speaks the PROXY protocol.
    pub peer: SocketAddr,
    /// The same, unless that is a trusted proxy whose headers name another.
    pub client: Result<SocketAddr>,
    /// What `--tls-client-ca` has accepted the client with.
    pub client_chain: Option<Arc<super::tls::PeerChain>>,
    pub local: SocketAddr,
    pub connection: Arc<Connection>,
}

pub struct Response {
    pub status: u16,
    pub wire: Wire,
}

impl Response {
    pub fn text(status: u16, line: &str) -> Response {
        let headers = Headers::default()
            .with("Content-Type", "text/plain; charset=us-ascii")
            .with("X-Content-Type-Options", "nosniff");
        Response { status, wire: Wire { headers, body: format!("{line}\r\n").into_bytes() } }
    }

    pub fn refusal(fault: &Fault) -> Response {
        let mut response = Response::text(fault.cause.status(), &mdn::public_reason(fault));
        match response.status {
            401 => response.wire.headers.push("WWW-Authenticate", "Basic realm=\"AS2\""),
            503 => response.wire.headers.push("Retry-After", "5"),
            _ => {}
        }
        response
    }

    /// The answer to anything but POST.
    pub fn to_other_method(method: &hyper::Method) -> Response {
        match *method {
            hyper::Method::GET => Response::text(200, "p2pagent: this is an AS2 endpoint; POST messages here."),
            // A length here would be taken for the bytes held of a broken transfer (AS2 Restart).
            hyper::Method::HEAD => Response { status: 200, wire: Wire::default() },
            _ => {
                let mut response = Response::text(405, "AS2 messages are sent with POST.");
                response.wire.headers.push("Allow", "GET, HEAD, POST");
                response
            }
        }
    }
}

pub trait Handler: Send + Sync + 'static {
    /// `listen` is `None` for a request that has come over a control connection.
    fn handle(
        self: Arc<Self>,
        listen: Option<Arc<Listen>>,
        request: Request,
    ) -> impl Future<Output = Response> + Send + 'static;
}

/// Reads requests off the connections that listeners accept, and has its handler answer them.
pub struct HttpServer<H> {
    pub config: Arc<Registry>,
    pub connections: Arc<Connections>,
    pub handler: Arc<H>,
}

impl<H: Handler> Server for HttpServer<H> {
    fn take(self: Arc<Self>, accepted: Accepted) -> BoxFuture<'static, ()> {
        self.start_session(accepted);
        Box::pin(async {})
    }
}

impl<H: Handler> HttpServer<H> {
    fn start_session(&self, Accepted { stream, peer, listener }: Accepted) {
        let limits = ConnectionLimits::new(self.config.get().settings());
        let Some(admitted) = self.connections.admit(limits.connections) else {
            let fault =
                Cause::Busy.because(format!("all {} connections are busy (--max-connections)", limits.connections));
            log::warning!("HPIM", log::AGENT, "refused {peer}: {fault}");
            if listener.tls().is_none()
                && let Ok(mut stream) = stream.into_std()
            {
                let _ = stream.write(&raw_refusal(&fault));
            }
            return;
        };

        let session = Session {
            handler: self.handler.clone(),
            connection: admitted.connection.clone(),
            local: stream.local_addr().unwrap_or(peer),
            remote: Remote::direct(peer),
            client_chain: None,
            limits,
            stop: listener.stopped().child_token(),
            listener: Some(listener),
        };
        self.connections.tasks.spawn(async move {
            tokio::select! {
                () = session.run(stream) => {}
                () = admitted.evicted() => {
                    let line = format!("closed the waiting connection of {peer} to make room (--max-connections)");
                    log::warning!("HPIM", log::AGENT, "{line}");
                }
            }
        });
    }
}

/// Serves a connection that no listener has accepted. After `stop`, a request that has begun is still answered.
pub async fn serve_stream<H: Handler>(
    Connected { stream, local, peer }: Connected,
    handler: Arc<H>,
    connections: Arc<Connections>,
    limits: ConnectionLimits,
    stop: CancellationToken,
) {
    let Some(admitted) = connections.admit(limits.connections) else { return };
    let _running = connections.tasks.token();

    let connection = admitted.connection.clone();
    let session = Session {
        handler,
        listener: None,
        connection,
        remote: Remote::direct(peer),
        client_chain: None,
        local,
        limits,
        stop,
    };
    tokio::select! {
        () = session.http(stream) => {}
        () = admitted.evicted() => {}
    }
}
