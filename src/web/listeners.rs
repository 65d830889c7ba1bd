//! `start web://` and `start webs://`.

use crate::{
    agent::Agent,
    base::{
        fault::{Cause, Result, refuse},
        log::{self, lock},
    },
    inbound::check_listen,
    model::{Listen, Service},
    net::server::{self, Connection, Connections},
    operations::Face,
};
use axum::Router;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use openssl::ssl::{Ssl, SslAcceptor};
use std::{
    net::SocketAddr,
    pin::Pin,
    sync::{Arc, Mutex, OnceLock, Weak},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;
use url::Url;

/// Apart from the partners', so that neither can crowd out the other.
const MAX_CONNECTIONS: usize = 256;
/// For a handshake, a request's headers, and between requests.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Listeners {
    agent: Weak<Agent>,
    /// Made for the first listener.
    router: OnceLock<Router>,
    connections: Arc<Connections>,
    running: Mutex<Vec<(Arc<Listener>, JoinHandle<()>)>>,
}

pub(super) struct Listener {
    settings: Mutex<(Arc<Listen>, Option<SslAcceptor>)>,
    pub port: u16,
    stop: CancellationToken,
}

/// What a request knows of its connection.
#[derive(Clone)]
pub(super) struct Link {
    pub listener: Arc<Listener>,
    pub connection: Arc<Connection>,
    pub peer: SocketAddr,
}

impl Listener {
    pub fn listen(&self) -> Arc<Listen> {
        lock(&self.settings).0.clone()
    }

    fn url(&self) -> String {
        Service::Web.show(&self.listen().url_at(self.port))
    }

    async fn accept(self: Arc<Self>, socket: TcpListener, router: Router, connections: Arc<Connections>) {
        while let Some(accepted) = self.stop.run_until_cancelled(socket.accept()).await {
            let Ok((stream, peer)) = accepted else {
                tokio::time::sleep(Duration::from_millis(200)).await;
                continue;
            };
            let Some((listed, connection)) = connections.admit(MAX_CONNECTIONS) else { continue };
            let link = Link {
                listener: self.clone(),
                connection,
                peer: SocketAddr::new(peer.ip().to_canonical(), peer.port()),
            };
            let router = router.clone();
            tokio::spawn(async move {
                let _listed = listed;
                tokio::select! {
                    _ = link.run(stream, router) => {}
                    () = link.connection.evicted() => {}
                }
            });
        }
    }
}

impl Link {
    async fn run(&self, stream: TcpStream, router: Router) -> Option<()> {
        stream.set_nodelay(true).ok()?;
        let acceptor = lock(&self.listener.settings).1.clone();
        let Some(acceptor) = acceptor else { return self.http(stream, router).await };
        let mut stream = tokio_openssl::SslStream::new(Ssl::new(acceptor.context()).ok()?, stream).ok()?;
        if let Err(error) = tokio::time::timeout(PATIENCE, Pin::new(&mut stream).accept()).await.ok()? {
            log::debug!("WEBS", log::AGENT, "{}: {}", self.peer, crate::net::tls::explain(&error, stream.ssl()));
            return None;
        }
        self.http(stream, router).await
    }

    async fn http(&self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, router: Router) -> Option<()> {
        let service = TowerToHyperService::new(router);
        let service = hyper::service::service_fn(|mut request: hyper::Request<_>| {
            request.extensions_mut().insert(self.clone());
            hyper::service::Service::call(&service, request)
        });
        let mut builder = hyper::server::conn::http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(128 * 1024);
        let mut http = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
        if self.listener.stop.run_until_cancelled(http.as_mut()).await.is_none() {
            http.as_mut().graceful_shutdown();
            http.await.ok()?;
        }
        Some(())
    }
}

impl Listeners {
    pub fn new(agent: &Arc<Agent>) -> Listeners {
        let (router, connections, running) = Default::default();
        Listeners { agent: Arc::downgrade(agent), router, connections, running }
    }
}

impl Face for Listeners {
    fn start(&self, listen: Listen, replace: bool) -> Result<String> {
        let agent = self.agent.upgrade().ok_or_else(|| Cause::Busy.because("the agent is stopping"))?;
        let (context, mut running) = (&agent.context, lock(&self.running));
        let tls = check_listen(&context.config.get(), &listen)?;
        let is_there = |listener: &&Arc<Listener>| {
            listener.listen().is_at(listener.port, &listen.url) && (replace || listen.url.port() != Some(0))
        };
        if let Some(listener) = running.iter().map(|(listener, _)| listener).find(is_there) {
            if !replace {
                refuse!(SocketBind, "already listening on {}; stop it first", listener.url());
            }
            *lock(&listener.settings) = (Arc::new(listen), tls);
            return Ok(listener.url());
        }
        let _in_runtime = context.runtime.enter();
        let socket = TcpListener::from_std(server::bind(&listen.url)?)?;
        let (port, stop) = (socket.local_addr()?.port(), context.lifecycle.stopping.child_token());
        let listener = Arc::new(Listener { settings: Mutex::new((Arc::new(listen), tls)), port, stop: stop.clone() });
        let router = self.router.get_or_init(|| super::router(agent.clone())).clone();
        let (accepting, started) =
            (listener.clone().accept(socket, router, self.connections.clone()), context.lifecycle.started.clone());
        let task = tokio::spawn(async move {
            stop.run_until_cancelled(started.cancelled()).await;
            accepting.await;
        });
        let url = listener.url();
        log::ok!("WEBS", log::AGENT, "the web console is at {}", listener.listen().url_at(port));
        running.push((listener, task));
        Ok(url)
    }

    fn stop(&self, url: &Url) -> bool {
        let found =
            lock(&self.running).extract_if(.., |(listener, _)| listener.listen().is_at(listener.port, url)).next();
        let Some(((listener, task), agent)) = found.zip(self.agent.upgrade()) else { return false };
        listener.stop.cancel();
        let _ = agent.context.runtime.block_on(task);
        log::ok!("WEBS", log::AGENT, "stopped listening on {}", listener.url());
        true
    }

    fn listeners(&self) -> Vec<(String, Listen)> {
        lock(&self.running).iter().map(|(listener, _)| (listener.url(), (*listener.listen()).clone())).collect()
    }
}
