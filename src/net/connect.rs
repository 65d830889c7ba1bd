//! Reaching a partner: name look-up, TCP, proxy tunnel and TLS, each named when it fails.

use super::{client::Route, tls};
use crate::base::fault::{Cause, Fault, Result, refuse};
use openssl::ssl::SslConnector;
use std::{net::SocketAddr, pin::Pin};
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

fn failed(text: String) -> Fault {
    Cause::SocketConnect.because(text)
}

pub async fn connect(route: &Route, tls: Option<SslConnector>) -> Result<Connected> {
    let deadline = Instant::now() + route.connect_timeout;
    let late = |step: &str| failed(format!("{step} timed out (--connect-timeout)"));
    let first_hop = route.proxy.as_ref().unwrap_or(&route.url);
    if route.proxy.as_ref().is_some_and(|proxy| proxy.scheme() != "http") {
        refuse!(BadUrl, "--proxy must be an http:// URL");
    }
    let reached = match &route.via {
        Some(via) => via.open(&authority(first_hop), route.connect_timeout).await,
        None => direct(first_hop, deadline).await,
    };
    let Connected { mut stream, local, peer } =
        reached.map_err(|fault| if route.proxy.is_some() { fault.during("proxy") } else { fault })?;
    let Some(connector) = tls else { return Ok(Connected { stream, local, peer }) };
    if let Some(proxy) = &route.proxy {
        timeout_at(deadline, tunnel(&mut stream, proxy, &authority(&route.url)))
            .await
            .map_err(|_| late("the proxy's tunnel"))??;
    }
    secure(Connected { stream, local, peer }, &route.url, &connector, deadline).await
}

pub async fn secure(plain: Connected, url: &Url, connector: &SslConnector, deadline: Instant) -> Result<Connected> {
    let mut stream = tokio_openssl::SslStream::new(connector.configure()?.into_ssl(host(url))?, plain.stream)?;
    match timeout_at(deadline, Pin::new(&mut stream).connect()).await {
        Ok(Ok(())) => Ok(Connected { stream: Box::new(stream), ..plain }),
        Ok(Err(error)) => Err(failed(format!("{}: {}", authority(url), tls::explain(&error, stream.ssl())))),
        Err(_) => Err(failed("the TLS handshake timed out (--connect-timeout)".to_owned())),
    }
}

pub async fn direct(url: &Url, deadline: Instant) -> Result<Connected> {
    let stream = tcp(url, deadline).await?;
    let addresses = stream.set_nodelay(true).and_then(|()| Ok((stream.local_addr()?, stream.peer_addr()?)));
    let (local, peer) = addresses.map_err(|error| failed(format!("the connection broke at once: {error}")))?;
    Ok(Connected { stream: Box::new(stream), local, peer })
}

pub async fn resolve(url: &Url, deadline: Instant) -> Result<Vec<SocketAddr>> {
    let found = timeout_at(deadline, tokio::net::lookup_host(authority(url)))
        .await
        .unwrap_or_else(|_| Err(std::io::ErrorKind::TimedOut.into()));
    Ok(found.map_err(|error| failed(format!("cannot resolve {}: {error}; check the URL's host", host(url))))?.collect())
}

/// Tries each address in turn, giving each its share of the time that is left.
pub(super) async fn tcp(url: &Url, deadline: Instant) -> Result<TcpStream> {
    let (name, addresses) = (authority(url), resolve(url, deadline).await?);
    let mut problem = "it has no address".to_owned();
    for (tried, address) in addresses.iter().enumerate() {
        let share = deadline.saturating_duration_since(Instant::now()) / (addresses.len() - tried) as u32;
        problem = match tokio::time::timeout(share, TcpStream::connect(address)).await {
            // With nothing listening on a local port, the kernel may connect a socket to itself.
            Ok(Ok(stream)) if stream.local_addr().is_ok_and(|local| local == *address) => {
                "nothing is listening".to_owned()
            }
            Ok(Ok(stream)) => return Ok(stream),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "timed out (--connect-timeout)".to_owned(),
        };
    }
    Err(failed(format!("cannot connect to {name}: {problem}; check the URL, the firewall and that the partner is up")))
}

async fn tunnel(stream: &mut dyn Stream, proxy: &Url, target: &str) -> Result<()> {
    let broken = |error| failed(format!("the proxy broke the connection: {error}"));
    let login = super::auth::from_url(proxy).map_or(String::new(), |login| format!("Proxy-Authorization: {login}\r\n"));
    stream
        .write_all(format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{login}\r\n").as_bytes())
        .await
        .map_err(broken)?;
    // The server sends nothing before our TLS hello, so all that comes now is the proxy's.
    let mut head = Vec::with_capacity(1024);
    while head.len() < MAX_PROXY_HEAD && (*stream).read_buf(&mut head).await.map_err(broken)? > 0 {
        let mut fields = [httparse::EMPTY_HEADER; 64];
        let mut answer = httparse::Response::new(&mut fields);
        match (answer.parse(&head), answer.code) {
            (Ok(httparse::Status::Complete(_)), Some(200..300)) => return Ok(()),
            (Ok(httparse::Status::Partial), _) => {}
            _ => break,
        }
    }
    Err(failed(format!(
        "the proxy refused a tunnel to {target}: {}",
        crate::base::text::excerpt(head.split(|&byte| byte == b'\n').next().unwrap_or_default())
    )))
}
