//! `start` and `stop`.

use super::Inbound;
use crate::{
    base::{
        fault::{Result, refuse},
        log::{self, lock},
    },
    model::{Listen, Service},
    net::{
        server::{self, ConnectionLimits, Handler, Request, Response},
        tls::TlsFiles,
    },
    registry::{self, Config},
};
use openssl::ssl::SslAcceptor;
use std::{
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};
use tokio_util::sync::CancellationToken;
use url::Url;

pub struct Listener {
    inbound: Arc<Inbound>,
    settings: Mutex<(Arc<Listen>, Option<SslAcceptor>)>,
    pub address: SocketAddr,
    pub requests: AtomicU64,
}

pub(super) struct Running {
    listener: Arc<Listener>,
    stop: CancellationToken,
    task: tokio::task::JoinHandle<()>,
}

impl Listener {
    pub fn listen(&self) -> Arc<Listen> {
        lock(&self.settings).0.clone()
    }

    /// Its URL, with the port that it got if it asked for any.
    pub fn url(&self) -> String {
        let listen = self.listen();
        listen.service.show(&listen.url_at(self.address.port()))
    }

    pub fn is_at(&self, url: &Url) -> bool {
        self.listen().is_at(self.address.port(), url)
    }
}

impl Handler for Listener {
    fn limits(&self) -> ConnectionLimits {
        let config = self.inbound.context.config.get();
        let settings = config.settings();
        ConnectionLimits {
            connections: settings.limits.connections as usize,
            header_size: settings.message_limits().header_size,
            first_receive: settings.timeouts.first_receive,
            processing: settings.timeouts.processing,
        }
    }

    fn tls(&self) -> Option<SslAcceptor> {
        lock(&self.settings).1.clone()
    }

    fn handle(self: Arc<Self>, request: Request) -> impl Future<Output = Response> + Send + 'static {
        self.requests.fetch_add(1, Relaxed);
        async move {
            let (listen, config) = (self.listen(), self.inbound.context.config.get());
            let relays = config.is_managed && config.protects_data();
            drop(config);
            match listen.service {
                Service::Router => self.inbound.router.clone().answer(listen, request).await,
                _ if relays => self.inbound.to_admins.clone().answer(listen, request).await,
                _ => self.inbound.clone().answer(Some(listen), request).await,
            }
        }
    }
}

/// Loads what an https listener needs, and opens no socket.
pub fn check_listen(config: &Config, listen: &Listen) -> Result<Option<SslAcceptor>> {
    if listen.service == Service::Transport && config.settings().agent.is_transport == Some(false) {
        refuse!(BadParameter, "the Transport role is off (-gt-); a Router listens on r{}", listen.url);
    }
    (listen.url.scheme() == "https")
        .then(|| {
            let own = listen.overrides.over_defaults();
            TlsFiles::new(&own, own.tls.client_ca.as_deref()).acceptor(config)
        })
        .transpose()
}

impl Inbound {
    pub fn listeners(&self) -> Vec<Arc<Listener>> {
        lock(&self.listeners).iter().map(|running| running.listener.clone()).collect()
    }

    /// Listens at the URL. With `replace`, a listener that is already there takes the new options
    /// and keeps its connections.
    pub fn start(self: &Arc<Self>, listen: Listen, replace: bool) -> Result<String> {
        let tls = check_listen(&self.context.config.get(), &listen)?;
        let mut listeners = lock(&self.listeners);
        if let Some(Running { listener, .. }) = listeners
            .iter()
            .find(|running| running.listener.is_at(&listen.url) && (replace || listen.url.port() != Some(0)))
        {
            if !replace {
                refuse!(SocketBind, "already listening on {}; stop it first", listener.url());
            }
            *lock(&listener.settings) = (Arc::new(listen), tls);
            return Ok(listener.url());
        }
        let _in_runtime = self.context.runtime.enter();
        let socket = tokio::net::TcpListener::from_std(server::bind(&listen.url)?)?;
        let listener = Arc::new(Listener {
            inbound: self.clone(),
            settings: Mutex::new((Arc::new(listen), tls)),
            address: socket.local_addr()?,
            requests: AtomicU64::new(0),
        });
        let (stop, started) = (self.context.lifecycle.stopping.child_token(), self.context.lifecycle.started.clone());
        let (serving, token) =
            (server::serve(socket, listener.clone(), self.connections.clone(), stop.clone()), stop.clone());
        let task = tokio::spawn(async move {
            token.run_until_cancelled(started.cancelled()).await;
            serving.await;
        });
        let url = listener.url();
        log::ok!(
            if listener.listen().service == Service::Router { "RTRM" } else { "HPIM" },
            log::AGENT,
            "listening on {url}"
        );
        listeners.push(Running { listener, stop, task });
        Ok(url)
    }

    /// The port is free when this returns. Requests that have begun are still answered.
    pub fn stop(&self, url: &Url) -> Result<()> {
        let Some(running) = lock(&self.listeners).extract_if(.., |running| running.listener.is_at(url)).next() else {
            refuse!(BadParameter, "nothing is listening on {url}; listinbound shows the listeners");
        };
        running.stop.cancel();
        let _ = self.context.runtime.block_on(running.task);
        log::ok!("HPIM", log::AGENT, "stopped listening on {}", running.listener.url());
        Ok(())
    }
}
