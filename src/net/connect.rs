//! Reaching a server: name look-up, TCP, proxy tunnel and TLS, each named when it fails.

use super::{client::Route, tls, via::Via};
use crate::base::{
    fault::{Cause, ConnectFailure, Fault, OsError, Peer, PeerRole, Problem, Result, Stage, Wait, refuse},
    text,
};
use openssl::ssl::SslConnector;
use std::{io, net::SocketAddr, pin::Pin, time::Duration};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, timeout_at},
};
use url::Url;

const MAX_PROXY_HEAD: usize = 16 * 1024;

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

impl std::fmt::Debug for dyn Stream {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Stream")
    }
}

pub struct Connected {
    pub stream: Box<dyn Stream>,
    pub local: SocketAddr,
    pub peer: SocketAddr,
}

pub(super) fn host(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

fn authority(url: &Url) -> String {
    format!("{}:{}", url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or(80))
}

/// A server that we connect to.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub url: &'a Url,
    pub role: PeerRole,
}

/// The time that all the steps of making one connection share.
#[derive(Clone, Copy)]
pub struct Deadline {
    limit: Duration,
    at: Instant,
}

impl Deadline {
    pub fn after(limit: Duration) -> Deadline {
        Deadline { limit, at: Instant::now() + limit }
    }

    fn missed(self, peer: Peer, wait: Wait) -> Fault {
        Problem::TimedOut { peer, wait, limit: self.limit }.into()
    }
}

/// Connects by way of the route's proxy or Transport, if it has one.
pub async fn connect(route: &Route, tls: Option<SslConnector>) -> Result<(Connected, tls::PeerChain)> {
    if route.proxy.as_ref().is_some_and(|proxy| proxy.scheme() != "http") {
        refuse!(BadUrl, "--proxy must be an http:// URL");
    }
    let deadline = Deadline::after(route.connect_timeout);
    let first_hop = route.first_hop();

    let reached = match &route.via {
        Some(via) => via.open(&authority(first_hop.url), route.connect_timeout).await,
        None => first_hop.connect(deadline).await,
    };
    let mut connected = reached.map_err(|fault| if route.proxy.is_some() { fault.during("proxy") } else { fault })?;
    let Some(connector) = tls else { return Ok((connected, tls::PeerChain::default())) };

    if let Some(proxy) = &route.proxy {
        let target = authority(&route.url);
        let tunnelled = timeout_at(deadline.at, tunnel(&mut connected.stream, proxy, &target)).await;
        tunnelled.map_err(|_| deadline.missed(first_hop.peer(), Wait::Tunnel))??;
    }
    route.target().shake_hands(connected, &connector, deadline).await
}

/// Connects for another protocol than HTTP, which can pass a proxy only in a tunnel. The URL must have a port.
pub async fn as_tunnel(url: &Url, proxy: Option<&Url>, via: Option<&Via>, limit: Duration) -> Result<Connected> {
    if proxy.is_some_and(|proxy| proxy.scheme() != "http") {
        refuse!(BadUrl, "--proxy must be an http:// URL");
    }
    let deadline = Deadline::after(limit);
    let first_hop = proxy.map_or(Target { url, role: PeerRole::Partner }, |url| Target { url, role: PeerRole::Proxy });

    let mut connected = match via {
        Some(via) => via.open(&authority(first_hop.url), limit).await?,
        None => first_hop.connect(deadline).await?,
    };
    if let Some(proxy) = proxy {
        let tunnelled = timeout_at(deadline.at, tunnel(&mut connected.stream, proxy, &authority(url))).await;
        tunnelled.map_err(|_| deadline.missed(first_hop.peer(), Wait::Tunnel))??;
    }
    Ok(connected)
}

impl Target<'_> {
    pub fn peer(self) -> Peer {
        Peer { role: self.role, address: authority(self.url) }
    }

    pub async fn resolve(self, deadline: Deadline) -> Result<Vec<SocketAddr>> {
        let found = timeout_at(deadline.at, tokio::net::lookup_host(authority(self.url))).await;
        let error = match found {
            Ok(Ok(addresses)) => return Ok(addresses.collect()),
            Ok(Err(error)) => error,
            Err(_) => io::ErrorKind::TimedOut.into(),
        };

        // A resolver that cannot open its files or a socket may report only that the name is unknown.
        if let Err(error) = std::os::unix::net::UnixDatagram::unbound() {
            return Err(self.unreachable(&error));
        }
        let problem = Problem::UnknownHost { host: host(self.url).to_owned(), detail: error.to_string() };
        Err(Fault::from(problem).with_peer(self.peer()).with_os_error(&error))
    }

    /// Tries each address in turn, giving each its share of the time that is left.
    pub(super) async fn tcp(self, deadline: Deadline) -> Result<TcpStream> {
        let addresses = self.resolve(deadline).await?;

        let mut error = io::Error::other("it has no address");
        for (tried, address) in addresses.iter().enumerate() {
            let share = deadline.at.saturating_duration_since(Instant::now()) / (addresses.len() - tried) as u32;
            error = match tokio::time::timeout(share, TcpStream::connect(address)).await {
                // With nothing listening on a local port, the kernel may connect a socket to itself.
                Ok(Ok(stream)) if stream.local_addr().is_ok_and(|local| local == *address) => {
                    io::Error::new(io::ErrorKind::ConnectionRefused, "nothing is listening")
                }
                Ok(Ok(stream)) => return Ok(stream),
                Ok(Err(error)) => error,
                Err(_) => io::ErrorKind::TimedOut.into(),
            };
        }
        Err(self.unreachable(&error))
    }

    pub async fn connect(self, deadline: Deadline) -> Result<Connected> {
        let stream = self.tcp(deadline).await?;
        let prepare = || -> io::Result<Connected> {
            stream.set_nodelay(true)?;
            Ok(Connected { local: stream.local_addr()?, peer: stream.peer_addr()?, stream: Box::new(stream) })
        };
        prepare().map_err(|error| self.unreachable(&error))
    }

    pub async fn secure(self, plain: Connected, connector: &SslConnector, deadline: Deadline) -> Result<Connected> {
        Ok(self.shake_hands(plain, connector, deadline).await?.0)
    }

    async fn shake_hands(
        self,
        plain: Connected,
        connector: &SslConnector,
        deadline: Deadline,
    ) -> Result<(Connected, tls::PeerChain)> {
        let ssl = connector.configure()?.into_ssl(host(self.url))?;
        let mut stream = tokio_openssl::SslStream::new(ssl, plain.stream)?;
        match timeout_at(deadline.at, Pin::new(&mut stream).connect()).await {
            Ok(Ok(())) => {
                let chain = tls::PeerChain::of(stream.ssl());
                Ok((Connected { stream: Box::new(stream), ..plain }, chain))
            }
            Ok(Err(error)) => Err(tls::handshake_fault(self.peer(), &error, stream.ssl())),
            Err(_) => Err(deadline.missed(self.peer(), Wait::Handshake)),
        }
    }

    fn unreachable(self, error: &io::Error) -> Fault {
        let why = match error.kind() {
            _ if OsError::of(error).is_exhaustion() => ConnectFailure::OutOfResources,
            io::ErrorKind::ConnectionRefused => ConnectFailure::NothingListens,
            io::ErrorKind::TimedOut => ConnectFailure::TimedOut,
            _ => ConnectFailure::Other,
        };
        Fault::from(Problem::NoConnection { peer: self.peer(), why, detail: error.to_string() }).with_os_error(error)
    }
}

async fn tunnel(stream: &mut dyn Stream, proxy: &Url, target: &str) -> Result<()> {
    let broken = |error: io::Error| {
        let fault = Cause::SocketConnect.because(format!("the proxy broke the connection: {error}"));
        fault.with_stage(Stage::ProxyTunnel).with_os_error(&error)
    };
    let login = super::auth::from_url(proxy).map(|login| format!("Proxy-Authorization: {login}\r\n"));
    let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{}\r\n", login.unwrap_or_default());
    stream.write_all(request.as_bytes()).await.map_err(broken)?;

    // An SSH server speaks first, so no byte behind the proxy's answer may be taken.
    let mut head = Vec::with_capacity(1024);
    while head.len() < MAX_PROXY_HEAD && (&mut *stream).take(1).read_buf(&mut head).await.map_err(broken)? > 0 {
        if !head.ends_with(b"\n") {
            continue;
        }
        let mut fields = [httparse::EMPTY_HEADER; 64];
        let mut answer = httparse::Response::new(&mut fields);
        match answer.parse(&head) {
            Ok(httparse::Status::Complete(_)) if matches!(answer.code, Some(200..300)) => return Ok(()),
            Ok(httparse::Status::Partial) => {}
            _ => break,
        }
    }

    let status_line = text::excerpt(head.split(|&byte| byte == b'\n').next().unwrap_or_default());
    Err(Problem::TunnelRefused { target: target.to_owned(), status_line }.into())
}
