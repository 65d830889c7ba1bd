//! Listeners and their connections. At the connection limit, the client that has kept us waiting
//! longest makes room, so silent clients cannot lock others out.

use super::{
    heads::{Heads, MAX_HEADERS},
    spelling, tls,
};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::{self, lock},
    },
    protocol::{as2::mdn::Wire, mime::Headers},
};
use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper_util::rt::TokioIo;
use openssl::ssl::{Ssl, SslAcceptor};
use std::{
    collections::HashMap,
    convert::Infallible,
    net::{SocketAddr, ToSocketAddrs},
    pin::Pin,
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Notify,
    time::{Instant, sleep, sleep_until, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use url::Url;

/// How long a refused request may go on arriving, so that its sender gets to read the answer.
const LINGER: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct ConnectionLimits {
    pub connections: usize,
    pub header_size: usize,
    pub first_receive: Duration,
    /// Between `102 Processing` answers.
    pub processing: Duration,
}

pub struct Request {
    pub method: hyper::Method,
    pub target: String,
    pub headers: Headers,
    pub body: Incoming,
    pub peer: SocketAddr,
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
        let mut response = Response::text(fault.cause.status(), &crate::protocol::as2::mdn::public_reason(fault));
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
    fn limits(&self) -> ConnectionLimits;
    fn tls(&self) -> Option<SslAcceptor>;
    fn handle(self: Arc<Self>, request: Request) -> impl Future<Output = Response> + Send + 'static;
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Waiting for a request's head, since then.
    Idle(Instant),
    /// Waiting for a small body, since then.
    Reading(Instant),
    Working,
}

pub struct Connection {
    phase: Mutex<Phase>,
    evicted: Notify,
}

impl Connection {
    /// From now until the answer, the connection is not closed to make room.
    pub fn set_working(&self) {
        *lock(&self.phase) = Phase::Working;
    }

    pub fn set_idle(&self) {
        *lock(&self.phase) = Phase::Idle(Instant::now());
    }

    /// Ends when the connection is to make room for another.
    pub async fn evicted(&self) {
        self.evicted.notified().await;
    }
}

/// The open connections of all listeners.
#[derive(Default)]
pub struct Connections {
    open: Mutex<HashMap<u64, Arc<Connection>>>,
    pub tasks: TaskTracker,
}

/// Takes a connection off the list when its task ends, however it ends.
pub struct Listed(Arc<Connections>, u64);

impl Drop for Listed {
    fn drop(&mut self) {
        lock(&self.0.open).remove(&self.1);
    }
}

impl Connections {
    pub fn admit(self: &Arc<Self>, limit: usize) -> Option<(Listed, Arc<Connection>)> {
        let mut open = lock(&self.open);
        if open.len() >= limit {
            let waiting = open.iter().filter_map(|(id, connection)| match *lock(&connection.phase) {
                Phase::Idle(since) | Phase::Reading(since) => Some((since, *id)),
                Phase::Working => None,
            });
            let (_, longest) = waiting.min()?;
            open.remove(&longest)?.evicted.notify_one();
        }
        let (id, connection) = (
            log::new_session(),
            Arc::new(Connection { phase: Mutex::new(Phase::Idle(Instant::now())), evicted: Notify::new() }),
        );
        open.insert(id, connection.clone());
        Some((Listed(self.clone(), id), connection))
    }
}

/// Blocks, for the name look-up. Connections wait in the backlog until [`serve`] runs.
pub fn bind(url: &Url) -> Result<std::net::TcpListener> {
    let bind = || -> std::io::Result<std::net::TcpListener> {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let addresses = (host, url.port_or_known_default().unwrap_or(80)).to_socket_addrs()?;
        let address = addresses.min_by_key(SocketAddr::is_ipv6).ok_or(std::io::ErrorKind::AddrNotAvailable)?;
        let socket = socket2::Socket::new(socket2::Domain::for_address(address), socket2::Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.bind(&address.into())?;
        socket.listen(4096)?;
        socket.set_nonblocking(true)?;
        Ok(socket.into())
    };
    bind().map_err(|error| Cause::SocketBind.because(format!("cannot listen on {url}: {error}")))
}

/// Accepts until `stop`; requests that have begun are then still answered.
pub async fn serve<H: Handler>(
    listener: TcpListener,
    handler: Arc<H>,
    connections: Arc<Connections>,
    stop: CancellationToken,
) {
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let (stream, peer) = match accepted {
            Ok((stream, peer)) => (stream, SocketAddr::new(peer.ip().to_canonical(), peer.port())),
            Err(error) => {
                log::error!("HPIM", log::AGENT, "cannot accept a connection: {error}");
                sleep(Duration::from_millis(200)).await;
                continue;
            }
        };
        let limits = handler.limits();
        let Some((listed, connection)) = connections.admit(limits.connections) else {
            let fault =
                Cause::Busy.because(format!("all {} connections are busy (--max-connections)", limits.connections));
            log::warning!("HPIM", log::AGENT, "refused {peer}: {fault}");
            if let (None, Ok(mut stream)) = (handler.tls(), stream.into_std()) {
                let _ = std::io::Write::write(&mut stream, &raw_refusal(&fault));
            }
            continue;
        };
        let session = Session {
            handler: handler.clone(),
            connection: connection.clone(),
            local: stream.local_addr().unwrap_or(peer),
            peer,
            limits,
            stop: stop.child_token(),
        };
        connections.tasks.spawn(async move {
            let _listed = listed;
            tokio::select! {
                () = session.run(stream) => {}
                () = connection.evicted() => log::warning!("HPIM", log::AGENT, "closed the waiting connection of {peer} to make room (--max-connections)"),
            }
        });
    }
}

/// Serves a connection that has been made in some other way.
pub async fn serve_stream<H: Handler>(
    connected: super::connect::Connected,
    handler: Arc<H>,
    connections: Arc<Connections>,
    stop: CancellationToken,
) {
    let (super::connect::Connected { stream, local, peer }, limits) = (connected, handler.limits());
    let Some((_listed, connection)) = connections.admit(limits.connections) else { return };
    let (session, _running) =
        (Session { handler, connection: connection.clone(), peer, local, limits, stop }, connections.tasks.token());
    tokio::select! {
        () = session.http(stream) => {}
        () = connection.evicted() => {}
    }
}

fn raw_refusal(fault: &Fault) -> Vec<u8> {
    let status = hyper::StatusCode::from_u16(fault.cause.status()).unwrap_or_default();
    let retry = if fault.cause.is_local() { "Retry-After: 5\r\n" } else { "" };
    let text = crate::base::text::ascii(&fault.to_string());
    format!("HTTP/1.1 {status}\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n{retry}Connection: close\r\n\r\n{text}\r\n", text.len() + 2).into_bytes()
}

struct Session<H> {
    handler: Arc<H>,
    connection: Arc<Connection>,
    peer: SocketAddr,
    local: SocketAddr,
    limits: ConnectionLimits,
    stop: CancellationToken,
}

impl<H: Handler> Session<H> {
    async fn run(&self, stream: TcpStream) {
        let _ = stream.set_nodelay(true);
        let Some(acceptor) = self.handler.tls() else { return self.http(stream).await };
        let Ok(mut stream) = Ssl::new(acceptor.context()).and_then(|ssl| tokio_openssl::SslStream::new(ssl, stream))
        else {
            return;
        };
        match self.stop.run_until_cancelled(timeout(self.limits.first_receive, Pin::new(&mut stream).accept())).await {
            Some(Ok(Ok(()))) => Box::pin(self.http(stream)).await,
            Some(Ok(Err(error))) => {
                log::warning!("HPIM", log::AGENT, "{}: {}", self.peer, tls::explain(&error, stream.ssl()))
            }
            _ => log::debug!("HPIM", log::AGENT, "{}: no TLS handshake (--first-receive-timeout)", self.peer),
        }
    }

    async fn http<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(&self, stream: S) {
        let heads = Heads::new(stream, self.limits.header_size);
        let wants_interim = heads.wants_interim.clone();
        let service = hyper::service::service_fn(|request| Box::pin(self.answer(request, wants_interim.clone())));
        let mut builder = hyper::server::conn::http1::Builder::new();
        let buffer = self.limits.header_size * 2 + 256 * 1024;
        builder
            .half_close(true)
            .title_case_headers(true)
            .writev(false)
            .header_read_timeout(None)
            .max_buf_size(buffer)
            .max_header_size(buffer);
        const _: () = assert!(MAX_HEADERS <= 100, "hyper's own limit, which it keeps off the heap");
        let mut http = builder.serve_connection(TokioIo::new(heads), service);
        let mut stopping = false;
        let ended = loop {
            let idle_since =
                || if let Phase::Idle(since) = *lock(&self.connection.phase) { since } else { Instant::now() };
            tokio::select! {
                biased;
                result = std::future::poll_fn(|cx| http.poll_without_shutdown(cx)) => break Some(result),
                () = self.stop.cancelled(), if !stopping => {
                    stopping = true;
                    Pin::new(&mut http).graceful_shutdown();
                }
                () = sleep_until(idle_since() + self.limits.first_receive) => {
                    if idle_since().elapsed() >= self.limits.first_receive {
                        break None;
                    }
                }
            }
        };
        let mut heads = http.into_parts().io.into_inner();
        let is_mid_request = heads.is_mid_request();
        match ended {
            None if is_mid_request => {
                heads.refusal =
                    Some(Cause::TooSlow.because("the request's headers did not come in time (--first-receive-timeout)"))
            }
            Some(Err(error)) if error.is_parse() => {
                log::error!("HPIS", log::AGENT, "refused {}: the request is not valid HTTP: {error}", self.peer)
            }
            _ => {}
        }
        let close = async {
            if let Some(fault) = &heads.refusal {
                log::error!("HPIS", log::AGENT, "refused {}: {fault}", self.peer);
                heads.stream.write_all(&raw_refusal(fault)).await?;
            }
            heads.stream.shutdown().await?;
            if is_mid_request {
                self.stop.run_until_cancelled(tokio::io::copy(&mut heads.stream, &mut tokio::io::sink())).await;
            }
            std::io::Result::Ok(())
        };
        let _ = timeout(LINGER, close).await;
    }

    fn answer(
        &self,
        request: hyper::Request<Incoming>,
        wants_interim: Arc<std::sync::atomic::AtomicBool>,
    ) -> impl Future<Output = Result<hyper::Response<Full<Bytes>>, Infallible>> + use<H> {
        let (parts, body) = request.into_parts();
        let connection = self.connection.clone();
        *lock(&connection.phase) = Phase::Reading(Instant::now());
        let (headers, target) = (spelling::read(&parts.headers), parts.uri.to_string());
        // Many clients take a 102 for the answer, so it goes only to those that say they know it.
        let knows_interim = parts.version == hyper::Version::HTTP_11
            && headers
                .get("EDIINT-Features")
                .is_some_and(|features| features.to_ascii_lowercase().contains("as2-reliability"));
        let processing = self.limits.processing;
        let request = Request {
            method: parts.method,
            target,
            headers,
            body,
            peer: self.peer,
            local: self.local,
            connection: connection.clone(),
        };
        let (handling, is_chunked) =
            (self.handler.clone().handle(request), parts.headers.contains_key("transfer-encoding"));
        async move {
            let mut handling = std::pin::pin!(handling);
            let Response { status, wire: Wire { mut headers, body } } = loop {
                tokio::select! {
                    biased;
                    response = &mut handling => break response,
                    // hyper flushes after it has polled this.
                    () = async { sleep(processing).await }, if knows_interim => wants_interim.store(true, std::sync::atomic::Ordering::Relaxed),
                }
            };
            // The answer to HEAD may have a length of its own.
            if !body.is_empty() || headers.raw("Content-Length").is_none() {
                headers.push("Content-Length", body.len().to_string());
            }
            if is_chunked {
                headers.push("Connection", "close");
            }
            let mut response = hyper::Response::new(Full::from(body));
            *response.status_mut() = hyper::StatusCode::from_u16(status).unwrap_or_default();
            (*response.headers_mut(), *response.extensions_mut()) = spelling::spell(&headers).await;
            connection.set_idle();
            Ok(response)
        }
    }
}
