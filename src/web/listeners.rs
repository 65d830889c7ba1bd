//! The connections of the web console, and of the partners' portal.

use super::problem::{self, Problem};
use crate::{
    agent::Agent,
    base::log,
    net::{
        listeners::{Accepted, Listener, Server},
        proxied::Remote,
        server::{Connection, Connections},
        spelling,
    },
};
use axum::{
    Router,
    response::{IntoResponse, Response},
};
use futures_util::future::BoxFuture;
use hyper::{Request, body::Incoming, server::conn::http1, service::Service};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use std::{
    convert::Infallible,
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
    most_connections: usize,
}

impl WebServer {
    pub fn new(agent: &Arc<Agent>) -> WebServer {
        WebServer::serving(agent, super::router, MAX_CONNECTIONS)
    }

    /// Its connections are counted apart from the console's.
    pub fn portal(agent: &Arc<Agent>) -> WebServer {
        WebServer::serving(agent, super::portal::router, super::portal::MAX_CONNECTIONS)
    }

    fn serving(agent: &Arc<Agent>, router: fn(Arc<Agent>) -> Router, most_connections: usize) -> WebServer {
        let agent = agent.clone();
        WebServer {
            router: LazyLock::new(Box::new(move || router(agent))),
            connections: Arc::default(),
            most_connections,
        }
    }
}

impl Server for WebServer {
    fn take(self: Arc<Self>, Accepted { stream, peer, listener }: Accepted) -> BoxFuture<'static, ()> {
        if let Some(admitted) = self.connections.admit(self.most_connections) {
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
    /// The client, also where a trusted proxy stands between.
    pub peer: SocketAddr,
}

impl Link {
    async fn run(&self, mut stream: TcpStream, router: Router) {
        let _ = stream.set_nodelay(true);
        let greeting = tokio::time::timeout(PATIENCE, self.listener.greet(&mut stream, self.peer));
        let Some(Ok(Some(remote))) = self.listener.stopped().run_until_cancelled(greeting).await else { return };
        let Some(acceptor) = self.listener.tls() else { return self.http(stream, remote, router).await };

        match tokio::time::timeout(PATIENCE, self.listener.secure(&acceptor, stream, remote.address)).await {
            Ok(Ok(Some(stream))) => self.http(stream, remote, router).await,
            Ok(Err(fault)) => log::debug!("WEBS", log::AGENT, "{}", fault.text),
            Ok(Ok(None)) | Err(_) => {}
        }
    }

    /// A proxy sends the requests of many clients over one connection, so each request gets a link of its own.
    async fn answer(
        self,
        remote: Remote,
        router: Router,
        mut request: Request<Incoming>,
    ) -> Result<Response, Infallible> {
        if let Some(answer) = self.listener.issued.answer_http(request.method(), request.uri().path()).await {
            return Ok(answer.into_response());
        }

        match self.listener.client(remote, || spelling::read(request.headers())) {
            Ok(peer) => {
                request.extensions_mut().insert(Link { peer, ..self });
                TowerToHyperService::new(router).call(request).await
            }
            Err(fault) => {
                self.listener.log_refusal(remote.address.ip(), &fault.text);
                Ok(problem::finish(Problem::from(fault).into_response()).await)
            }
        }
    }

    async fn http(&self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, remote: Remote, router: Router) {
        let service = hyper::service::service_fn(|request| self.clone().answer(remote, router.clone(), request));

        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(128 * 1024);
        let mut http = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
        if self.listener.stopped().run_until_cancelled(http.as_mut()).await.is_none() {
            http.as_mut().graceful_shutdown();
            let _ = http.await;
        }
    }
}
