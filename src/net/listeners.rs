//! All the ports that the agent listens on: for partners, as a Router, for the web console and for an Admin.
//!
//! This binds, accepts, keeps each port's options and TLS context, and stops. What is spoken on a connection is left
//! to the [`Server`] of the port's service.

pub use super::port::{Accepted, Listener, Server};

use super::{
    connect,
    issued::Issued,
    port::{Setup, log_tag},
    proxied::Gate,
    tls::TlsFiles,
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        lifecycle::Lifecycle,
        log::{self, lock},
        supervise::supervised,
    },
    model::{Listen, Service, address::Scheme, settings::AcmeSettings},
    registry::{Config, Registry},
};
use openssl::ssl::SslAcceptor;
use std::{
    io,
    net::{SocketAddr, ToSocketAddrs},
    sync::{Arc, Mutex, atomic::AtomicU64},
    time::SystemTime,
};
use tokio::{net::TcpListener, runtime::Handle, sync::watch, task::JoinHandle};
use url::Url;

const BACKLOG: i32 = 4096;

struct Running {
    listener: Arc<Listener>,
    accepting: JoinHandle<()>,
}

/// None of its methods is for the async runtime: they look names up, read files and wait for ports to close.
pub struct Listeners {
    config: Arc<Registry>,
    gate: Arc<Gate>,
    pub issued: Arc<Issued>,
    runtime: Handle,
    lifecycle: Lifecycle,
    servers: Mutex<Vec<(Service, Arc<dyn Server>)>>,
    running: Mutex<Vec<Running>>,
    changed: watch::Sender<()>,
}

impl Listeners {
    pub fn new(config: Arc<Registry>, issued: Issued, runtime: Handle, lifecycle: Lifecycle) -> Listeners {
        Listeners {
            gate: Arc::new(Gate::new(config.clone())),
            issued: Arc::new(issued),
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

    fn announce_change(&self) {
        self.changed.send_replace(());
        self.issued.follow_listeners();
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
        self.announce_change();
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
        listener.log_service("stopping");
        log::ok!(log_tag(listener.service()), log::AGENT, "stopped listening on {}", listener.url());
        self.announce_change();
        Ok(())
    }

    pub fn log_stopping(&self) {
        for listener in self.all() {
            listener.log_service("stopping");
        }
    }

    /// Has each listener read its TLS files again, and gives the result for each that has any.
    pub fn reload_tls(&self) -> Vec<Result<()>> {
        self.issued.note_reload();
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
            self.announce_change();
        }
        Ok(())
    }

    fn prepare(&self, listen: Listen) -> Result<Setup> {
        let server = lock(&self.servers).iter().find(|(service, _)| *service == listen.service).cloned();
        let Some((_, server)) = server else {
            refuse!(Busy, "nothing is ready to serve {}", listen.service.show(&listen.url));
        };

        if listen.acme().is_some() {
            self.issued.note_use();
        }
        let config = self.config.get();
        let tls_file_times = tls_file_times(&config, &listen);
        Ok(Setup {
            tls: check(&config, &listen)?,
            host_key: host_key(&config, &listen)?,
            listen: Arc::new(listen),
            server,
            tls_file_times,
        })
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
            issued: self.issued.clone(),
            gate: self.gate.clone(),
            stop: self.lifecycle.stopping.child_token(),
        });
        listener.log_opening();
        listener.log_service("started");

        let started = self.lifecycle.started.clone();
        let accept_all = listener.clone().accept_all(socket);
        let until_stopped = listener.stop.clone().run_until_cancelled_owned(async move {
            started.cancelled().await;
            accept_all.await
        });
        let accepting = tokio::spawn(supervised(listener.url(), async { until_stopped.await.unwrap_or_default() }));

        running.push(Running { listener: listener.clone(), accepting });
        self.announce_change();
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
    host_key(config, listen)?;
    if !Scheme::of(&listen.url).uses_tls() {
        return Ok(None);
    }

    if let Some(acme) = listen.acme() {
        check_acme(config, &acme)?;
    }
    TlsFiles::server(&listen.overrides.over_defaults()).acceptor(config).map(Some)
}

/// `None` for a listener that is no SFTP server.
fn host_key(config: &Config, listen: &Listen) -> Result<Option<Arc<russh::keys::PrivateKey>>> {
    let ssh = listen.overrides.over_defaults().ssh;
    let file = ssh.key.as_ref().filter(|_| listen.service == Service::Sftp);
    file.map(|file| crate::keys::ssh::load(&config.key_path(file), ssh.key_password.as_ref())).transpose()
}

/// Reads what the options name, and calls no CA.
fn check_acme(config: &Config, acme: &AcmeSettings) -> Result<()> {
    if acme.eab_key.is_some() && acme.binding_key().is_none() {
        refuse!(BadParameter, "--acme-eab-key is not in base64; give it as the CA has issued it");
    }
    match &acme.ca {
        Some(ca) => TlsFiles::trusting(Some(ca)).connector(config).map(drop),
        None => Ok(()),
    }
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
