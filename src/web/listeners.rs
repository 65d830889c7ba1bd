//! The connections of `start web://` and `start webs://`.

use crate::{
    agent::Agent,
    base::log,
    net::{
        listeners::{Accepted, Listener, Server},
        server::{Connection, Connections},
        tls,
    },
};
use axum::Router;
use futures_util::future::BoxFuture;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use std::{
    net::SocketAddr,
    sync::{Arc, LazyLock},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};

/// These are counted apart from the partners', so that neither can crowd out the other.
const MAX_CONNECTIONS: usize = 256;
/// How long a handshake, a request's headers, or the pause between requests may take.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct WebServer {
    /// It is made for the first port, so that an agent without a web console does not pay for it.
    router: LazyLock<Router, Box<dyn FnOnce() -> Router + Send>>,
    connections: Arc<Connections>,
}

impl WebServer {
    pub fn new(agent: &Arc<Agent>) -> WebServer {
        let agent = agent.clone();
        WebServer { router: LazyLock::new(Box::new(move || super::router(agent))), connections: Arc::default() }
    }
}

impl Server for WebServer {
    fn take(self: Arc<Self>, Accepted { stream, peer, listener }: Accepted) -> BoxFuture<'static, ()> {
        if let Some(admitted) = self.connections.admit(MAX_CONNECTIONS) {
            let link = Link { listener, connection: admitted.connection.clone(), peer };
            let router = self.router.clone();
            tokio::spawn(async move {
                tokio::select! {
                    () = link.run(stream, router) => {}
                    () = admitted.evicted() => {}
                }
            });
        }
        Box::pin(async {})
    }

    fn port_opened(&self) {
        LazyLock::force(&self.router);
    }
}

/// What a request knows of its connection.
#[derive(Clone)]
pub(super) struct Link {
    pub listener: Arc<Listener>,
    pub connection: Arc<Connection>,
    pub peer: SocketAddr,
}

impl Link {
    async fn run(&self, stream: TcpStream, router: Router) {
        let _ = stream.set_nodelay(true);
        let Some(acceptor) = self.listener.tls() else { return self.http(stream, router).await };

        match tokio::time::timeout(PATIENCE, tls::accept(&acceptor, stream, self.peer)).await {
            Ok(Ok(stream)) => self.http(stream, router).await,
            Ok(Err(fault)) => log::debug!("WEBS", log::AGENT, "{}", fault.text),
            Err(_) => {}
        }
    }

    async fn http(&self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, router: Router) {
        let service = TowerToHyperService::new(router);
        let service = hyper::service::service_fn(|mut request: hyper::Request<_>| {
            request.extensions_mut().insert(self.clone());
            hyper::service::Service::call(&service, request)
        });

        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(128 * 1024);
        let mut http = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
        if self.listener.stopped().run_until_cancelled(http.as_mut()).await.is_none() {
            http.as_mut().graceful_shutdown();
            let _ = http.await;
        }
    }
}
