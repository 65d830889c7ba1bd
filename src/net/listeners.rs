//! All the ports that the agent listens on: for partners, as a Router, for the web console and for an Admin.
//!
//! This binds, accepts, keeps each port's options and TLS context, and stops. What is spoken on a connection is left
//! to the [`Server`] of the port's service.

use super::{
    connect,
    proxied::{Gate, Remote},
    tls::TlsFiles,
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        lifecycle::Lifecycle,
        log::{self, lock},
        supervise::supervised,
    },
    model::{Listen, Service, address::Scheme},
    protocol::mime::Headers,
    registry::{Config, Registry},
};
use futures_util::future::BoxFuture;
use openssl::ssl::SslAcceptor;
use std::{
    borrow::Borrow,
    io,
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    sync::{Arc, Mutex, atomic::AtomicU64},
    time::{Duration, SystemTime},
};
use tokio::{
    net::{TcpListener, TcpStream},
    runtime::Handle,
    sync::watch,
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;
use url::Url;

const BACKLOG: i32 = 4096;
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
    setup: Mutex<Setup>,
    pub address: SocketAddr,
    pub requests: AtomicU64,
    gate: Arc<Gate>,
    stop: CancellationToken,
}

/// What can change while a port stays open.
struct Setup {
    listen: Arc<Listen>,
    server: Arc<dyn Server>,
    tls: Option<SslAcceptor>,
    /// When each of its TLS files had last been changed, the last time that they were read.
    tls_file_times: Vec<Option<SystemTime>>,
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

    pub fn takes_proxy_protocol(&self) -> bool {
        self.listen().takes_proxy_protocol()
    }

    /// The first step on each connection; see [`Gate::pass`].
    pub async fn greet(&self, stream: &mut TcpStream, peer: SocketAddr) -> Option<Remote> {
        self.gate.pass(self, stream, peer).await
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

    fn is_at(&self, url: &Url) -> bool {
        self.listen().is_at(self.address.port(), url)
    }

    async fn accept_all(self: Arc<Self>, socket: TcpListener) {
        loop {
            match socket.accept().await {
                Ok((stream, peer)) => {
                    let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
                    let server = lock(&self.setup).server.clone();
                    server.take(Accepted { stream, peer, listener: self.clone() }).await;
                }
                Err(error) => {
                    log::error!(log_tag(self.service()), log::AGENT, "cannot accept a connection: {error}");
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            }
        }
    }

    fn log_opening(&self) {
        let listen = self.listen();
        let line = match listen.service {
            Service::Transport | Service::Router => format!("listening on {}", self.url()),
            Service::Web => format!("the web console is at {}", listen.url_at(self.address.port())),
            Service::Control => format!("waiting for an Admin on {}", self.url()),
        };
        log::ok!(log_tag(listen.service), log::AGENT, "{line}");
    }
}

struct Running {
    listener: Arc<Listener>,
    accepting: JoinHandle<()>,
}

/// None of its methods is for the async runtime: they look names up, read files and wait for ports to close.
pub struct Listeners {
    config: Arc<Registry>,
    gate: Arc<Gate>,
    runtime: Handle,
    lifecycle: Lifecycle,
    servers: Mutex<Vec<(Service, Arc<dyn Server>)>>,
    running: Mutex<Vec<Running>>,
    changed: watch::Sender<()>,
}

impl Listeners {
    pub fn new(config: Arc<Registry>, runtime: Handle, lifecycle: Lifecycle) -> Listeners {
        Listeners {
            gate: Arc::new(Gate::new(config.clone())),
            config,
            runtime,
            lifecycle,
            servers: Mutex::default(),
            running: Mutex::default(),
            changed: watch::Sender::new(()),
        }
    }

    /// Says what serves the ports of a service.
    pub fn serve(&self, service: Service, server: Arc<dyn Server>) {
        lock(&self.servers).push((service, server));
    }

    /// In the order in which they were started.
    pub fn all(&self) -> Vec<Arc<Listener>> {
        lock(&self.running).iter().map(|running| running.listener.clone()).collect()
    }

    /// The one that [`Self::stop`] would stop.
    pub fn at(&self, url: &Url) -> Option<Arc<Listener>> {
        self.all().into_iter().find(|listener| listener.is_at(url))
    }

    pub fn of(&self, service: Service) -> Vec<Arc<Listener>> {
        self.all().into_iter().filter(|listener| listener.service() == service).collect()
    }

    /// Those that partners post to.
    pub fn for_partners(&self) -> Vec<Arc<Listener>> {
        let is_for_partners = |service| matches!(service, Service::Transport | Service::Router);
        self.all().into_iter().filter(|listener| is_for_partners(listener.service())).collect()
    }

    /// Is told whenever a listener starts, changes or stops.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// Opens a port, and gives its URL. Connections wait in the backlog until the agent has started.
    pub fn start(&self, listen: Listen) -> Result<String> {
        if self.lifecycle.started.is_cancelled() {
            TlsFiles::server(&listen.overrides.over_defaults()).check_token(&self.config.get())?;
        }
        let setup = self.prepare(listen)?;
        let url = &setup.listen.url;

        let mut running = lock(&self.running);
        if url.port() != Some(0)
            && let Some(there) = running.iter().find(|running| running.listener.is_at(url))
        {
            refuse!(SocketBind, "already listening on {}; stop it first", there.listener.url());
        }
        self.open(setup, &mut running)
    }

    /// As [`Self::start`], but a listener that is there already takes the new options, and keeps its connections.
    pub fn start_or_update(&self, listen: Listen) -> Result<String> {
        let setup = self.prepare(listen)?;

        let mut running = lock(&self.running);
        // Several services may each have asked for any port.
        let is_it = |listener: &Listener| {
            let may_change_service = setup.listen.url.port() != Some(0);
            listener.is_at(&setup.listen.url) && (may_change_service || listener.service() == setup.listen.service)
        };
        let Some(there) = running.iter().find(|running| is_it(&running.listener)) else {
            return self.open(setup, &mut running);
        };

        setup.server.port_opened();
        *lock(&there.listener.setup) = setup;
        self.changed.send_replace(());
        Ok(there.listener.url())
    }

    /// The port is free when this returns. Requests that have begun are still answered.
    pub fn stop(&self, url: &Url) -> Result<()> {
        let found = lock(&self.running).extract_if(.., |running| running.listener.is_at(url)).next();
        let Some(Running { listener, accepting }) = found else {
            refuse!(BadParameter, "nothing is listening on {url}; listinbound shows the listeners");
        };

        listener.stop.cancel();
        let _ = self.runtime.block_on(accepting);
        log::ok!(log_tag(listener.service()), log::AGENT, "stopped listening on {}", listener.url());
        self.changed.send_replace(());
        Ok(())
    }

    /// Has each listener read its TLS files again, and gives the result for each that has any.
    pub fn reload_tls(&self) -> Vec<Result<()>> {
        self.all().iter().filter(|listener| listener.tls().is_some()).map(|listener| self.read_tls(listener)).collect()
    }

    /// A listener whose TLS files have changed takes the new ones, once they fit together.
    pub fn follow_tls_files(&self) {
        let config = self.config.get();
        for listener in self.all() {
            let times = tls_file_times(&config, &listener.listen());
            if std::mem::replace(&mut lock(&listener.setup).tls_file_times, times.clone()) == times {
                continue;
            }

            let url = listener.url();
            match self.read_tls(&listener) {
                Ok(()) => log::ok!("HPIM", log::AGENT, "{url} has taken its changed TLS files"),
                Err(fault) => log::error!(
                    "HPIM",
                    log::AGENT,
                    "{url} keeps its TLS certificate, since the changed files will not do: {fault}"
                ),
            }
        }
    }

    fn read_tls(&self, listener: &Listener) -> Result<()> {
        let listen = listener.listen();
        let fresh = self.prepare(Listen::clone(&listen))?;

        let mut setup = lock(&listener.setup);
        // Options that were given meanwhile have come with their own context.
        if Arc::ptr_eq(&setup.listen, &listen) {
            *setup = fresh;
        }
        Ok(())
    }

    fn prepare(&self, listen: Listen) -> Result<Setup> {
        let server = lock(&self.servers).iter().find(|(service, _)| *service == listen.service).cloned();
        let Some((_, server)) = server else {
            refuse!(Busy, "nothing is ready to serve {}", listen.service.show(&listen.url));
        };

        let config = self.config.get();
        let tls_file_times = tls_file_times(&config, &listen);
        Ok(Setup { tls: check(&config, &listen)?, listen: Arc::new(listen), server, tls_file_times })
    }

    fn open(&self, setup: Setup, running: &mut Vec<Running>) -> Result<String> {
        let _in_runtime = self.runtime.enter();
        let url = &setup.listen.url;
        let socket = bind(url).map_err(|error| {
            Cause::SocketBind.because(format!("cannot listen on {url}: {error}")).with_os_error(&error)
        })?;
        setup.server.port_opened();

        let listener = Arc::new(Listener {
            setup: Mutex::new(setup),
            address: socket.local_addr()?,
            requests: AtomicU64::new(0),
            gate: self.gate.clone(),
            stop: self.lifecycle.stopping.child_token(),
        });
        listener.log_opening();

        let started = self.lifecycle.started.clone();
        let accept_all = listener.clone().accept_all(socket);
        let until_stopped = listener.stop.clone().run_until_cancelled_owned(async move {
            started.cancelled().await;
            accept_all.await
        });
        let accepting = tokio::spawn(supervised(listener.url(), async { until_stopped.await.unwrap_or_default() }));

        running.push(Running { listener: listener.clone(), accepting });
        self.changed.send_replace(());
        Ok(listener.url())
    }
}

/// Loads what a listener needs, and opens no socket. Gives the TLS context of one that has any.
pub fn check(config: &Config, listen: &Listen) -> Result<Option<SslAcceptor>> {
    if listen.service == Service::Transport && config.settings().agent.is_transport == Some(false) {
        refuse!(BadParameter, "the Transport role is off (-gt-); a Router listens on r{}", listen.url);
    }
    if listen.takes_proxy_protocol() && config.settings().proxies.trusted.is_empty() {
        refuse!(BadParameter, "--proxy-protocol would let nobody in; first name the proxy with set --trusted-proxy=");
    }
    if !Scheme::of(&listen.url).uses_tls() {
        return Ok(None);
    }

    TlsFiles::server(&listen.overrides.over_defaults()).acceptor(config).map(Some)
}

fn tls_file_times(config: &Config, listen: &Listen) -> Vec<Option<SystemTime>> {
    let tls = listen.overrides.over_defaults().tls;
    let key = tls.key.as_ref().and_then(|key| key.file());
    let paths = [tls.certificate.as_deref(), key, tls.client_ca.as_deref()].into_iter().flatten();
    paths.map(|path| config.key_path(path).metadata().and_then(|file| file.modified()).ok()).collect()
}

/// Of a name's addresses, one of IPv4 is preferred.
fn bind(url: &Url) -> io::Result<TcpListener> {
    let addresses = (connect::host(url), url.port_or_known_default().unwrap_or(80)).to_socket_addrs()?;
    let address = addresses.min_by_key(SocketAddr::is_ipv6).ok_or(io::ErrorKind::AddrNotAvailable)?;

    let socket = socket2::Socket::new(socket2::Domain::for_address(address), socket2::Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    TcpListener::from_std(socket.into())
}

fn log_tag(service: Service) -> &'static str {
    match service {
        Service::Transport => "HPIM",
        Service::Router => "RTRM",
        Service::Web => "WEBS",
        Service::Control => "CTLS",
    }
}
