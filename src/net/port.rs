//! One open port, and the steps that each of its connections takes before its service speaks.

use super::{
    issued::Issued,
    proxied::{Gate, Remote},
    tls,
};
use crate::{
    base::{
        fault::{Cause, Code, Result},
        log::{self, lock},
    },
    model::{Listen, Service},
    protocol::mime::Headers,
};
use futures_util::future::BoxFuture;
use openssl::ssl::{Ssl, SslAcceptor};
use russh::keys::PrivateKey;
use std::{
    borrow::Borrow,
    net::{IpAddr, SocketAddr},
    sync::{Arc, Mutex, atomic::AtomicU64},
    time::{Duration, SystemTime},
};
use tokio::net::{TcpListener, TcpStream};
use tokio_openssl::SslStream;
use tokio_util::sync::CancellationToken;
use url::Url;

/// Accepting fails while there are no descriptors. The connection waits in the backlog meanwhile.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(200);

/// What speaks on the connections of one service.
pub trait Server: Send + Sync + 'static {
    /// Starts a task for the connection. The port accepts no other until the future ends.
    fn take(self: Arc<Self>, accepted: Accepted) -> BoxFuture<'static, ()>;

    /// Is told of each port that is opened for it.
    fn port_opened(&self) {}
}

pub struct Accepted {
    pub stream: TcpStream,
    pub peer: SocketAddr,
    pub listener: Arc<Listener>,
}

/// One open port.
pub struct Listener {
    pub(super) setup: Mutex<Setup>,
    pub address: SocketAddr,
    pub requests: AtomicU64,
    pub issued: Arc<Issued>,
    pub(super) gate: Arc<Gate>,
    pub(super) stop: CancellationToken,
}

/// What can change while a port stays open.
pub(super) struct Setup {
    pub listen: Arc<Listen>,
    pub server: Arc<dyn Server>,
    pub tls: Option<SslAcceptor>,
    /// An SFTP server has one.
    pub host_key: Option<Arc<PrivateKey>>,
    /// When each of its TLS files had last been changed, the last time that they were read.
    pub tls_file_times: Vec<Option<SystemTime>>,
}

impl Listener {
    pub fn listen(&self) -> Arc<Listen> {
        lock(&self.setup).listen.clone()
    }

    pub fn service(&self) -> Service {
        lock(&self.setup).listen.service
    }

    pub fn tls(&self) -> Option<SslAcceptor> {
        lock(&self.setup).tls.clone()
    }

    pub fn host_key(&self) -> Option<Arc<PrivateKey>> {
        lock(&self.setup).host_key.clone()
    }

    /// What partners compare with the one that their client shows.
    pub fn host_key_fingerprint(&self) -> Option<String> {
        self.host_key().map(|key| crate::model::ssh::fingerprint(key.public_key()))
    }

    pub fn takes_proxy_protocol(&self) -> bool {
        self.listen().takes_proxy_protocol()
    }

    /// The first step on each connection; see [`Gate::pass`].
    pub async fn greet(&self, stream: &mut TcpStream, peer: SocketAddr) -> Option<Remote> {
        self.gate.pass(self, stream, peer).await
    }

    /// The second step, where there is TLS. `None` if the client was a CA, which has had the answer to its challenge.
    pub async fn secure(
        &self,
        acceptor: &SslAcceptor,
        stream: TcpStream,
        client: SocketAddr,
    ) -> Result<Option<SslStream<TcpStream>>> {
        match self.listen().acme() {
            Some(acme) => self.issued.accept(&acme, acceptor, stream, client).await,
            None => tls::accept(Ssl::new(acceptor.context())?, stream, client).await.map(Some),
        }
    }

    /// The client of a request on such a connection. Its headers are asked for only if they may be believed.
    pub fn client<H: Borrow<Headers>>(&self, remote: Remote, headers: impl FnOnce() -> H) -> Result<SocketAddr> {
        let config = self.gate.config.get();
        if !remote.speaks_for_others(&config.settings().proxies) {
            return Ok(remote.address);
        }
        remote.client(&config.settings().with(&self.listen().overrides).proxies, headers().borrow())
    }

    /// Logs why a client was turned away, unless the same has just been logged.
    pub fn log_refusal(&self, client: IpAddr, why: &str) {
        self.gate.refusals.add(log_tag(self.service()), format!("refused {client} on {}: {why}", self.url()));
    }

    /// Its URL as operators write it, with the port that it got if it asked for any.
    pub fn url(&self) -> String {
        let listen = self.listen();
        listen.service.show(&listen.url_at(self.address.port()))
    }

    /// Fires when the port is closed, or the agent stops.
    pub fn stopped(&self) -> &CancellationToken {
        &self.stop
    }

    pub(super) fn is_at(&self, url: &Url) -> bool {
        self.listen().is_at(self.address.port(), url)
    }

    pub(super) async fn accept_all(self: Arc<Self>, socket: TcpListener) {
        loop {
            match socket.accept().await {
                Ok((stream, peer)) => {
                    let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
                    let server = lock(&self.setup).server.clone();
                    server.take(Accepted { stream, peer, listener: self.clone() }).await;
                }
                Err(error) => {
                    let fault = Cause::SocketBind.because(format!("cannot accept a connection: {error}"));
                    log::error!(log_tag(self.service()), log::AGENT, "{}", fault.with_code(Code::SocketAccept));
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            }
        }
    }

    pub(super) fn log_service(&self, change: &str) {
        let listen = self.listen();
        if listen.service == Service::Transport {
            log::suite!("HPIM", log::AGENT, "{} inbound service {change}", listen.url.scheme().to_uppercase());
        } else if listen.service == Service::Router {
            log::suite!("RTRM", log::AGENT, "Router service {change}");
        }
    }

    pub(super) fn log_opening(&self) {
        let listen = self.listen();
        let line = match listen.service {
            Service::Transport | Service::Router => format!("listening on {}", self.url()),
            Service::Web => format!("the web console is at {}", listen.url_at(self.address.port())),
            Service::Portal => format!("the partners' portal is at {}", listen.url_at(self.address.port())),
            Service::Sftp => {
                format!(
                    "listening on {}, with the host key {}",
                    self.url(),
                    self.host_key_fingerprint().unwrap_or_default()
                )
            }
            Service::Control => format!("waiting for an Admin on {}", self.url()),
        };
        log::ok!(log_tag(listen.service), log::AGENT, "{line}");
    }
}

pub(super) fn log_tag(service: Service) -> &'static str {
    match service {
        Service::Transport => "HPIM",
        Service::Router => "RTRM",
        Service::Web => "WEBS",
        Service::Portal => "PRTL",
        Service::Sftp => "SFTP",
        Service::Control => "CTLS",
    }
}
