//! `start p2p://`: the connections of the control port.

use super::requests::{Control, LONGEST_CALL, Obey};
use crate::{
    base::{
        fault::{Fault, Result, refuse},
        log::{self, lock},
        workers::joined,
    },
    net::{
        control::Proof,
        listeners::{Accepted, Server},
    },
    registry::Registry,
};
use futures_util::future::BoxFuture;
use hyper::{Response, server::conn::http1};
use hyper_util::rt::TokioIo;
use std::{
    collections::HashMap,
    convert::Infallible,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio::{
    net::TcpStream,
    sync::{OwnedSemaphorePermit, Semaphore},
    task::spawn_blocking,
    time::{Instant, timeout},
};
use tokio_openssl::SslStream;

const MAX_HANDSHAKES: usize = 256;
/// A client that keeps failing in the same way is logged this often.
const REPEAT_REFUSAL: Duration = Duration::from_secs(60);
const MAX_REMEMBERED: usize = 1000;

pub struct ControlServer {
    config: Arc<Registry>,
    control: Arc<Control>,
    obey: Obey,
    handshakes: Arc<Semaphore>,
    /// The refusals that were logged lately, and when.
    logged: Mutex<HashMap<String, Instant>>,
}

impl Server for ControlServer {
    fn take(self: Arc<Self>, Accepted { stream, peer, .. }: Accepted) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            if let Ok(permit) = self.handshakes.clone().acquire_owned().await {
                tokio::spawn(async move { self.serve(stream, peer, permit).await });
            }
        })
    }

    fn port_opened(&self) {
        self.control.begin();
    }
}

impl ControlServer {
    pub fn new(config: Arc<Registry>, control: Arc<Control>, obey: Obey) -> ControlServer {
        let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        ControlServer { config, control, obey, handshakes, logged: Mutex::default() }
    }

    async fn serve(&self, stream: TcpStream, peer: SocketAddr, handshake: OwnedSemaphorePermit) {
        let admitted = self.admit(stream, peer).await;
        drop(handshake);
        let stream = match admitted {
            Ok(stream) => stream,
            Err(fault) => return self.log_refusal(peer, &fault),
        };

        let service = hyper::service::service_fn(|request| async {
            let answer = self.control.answer(request, &self.obey).await.unwrap_or_else(|fault| {
                self.log_refusal(peer, &fault);
                Response::builder().status(400).body(fault.text.into()).unwrap_or_default()
            });
            Ok::<_, Infallible>(answer)
        });
        let serving = http1::Builder::new().serve_connection(TokioIo::new(stream), service);
        let _ = timeout(LONGEST_CALL, serving.with_upgrades()).await;
    }

    async fn admit(&self, stream: TcpStream, peer: SocketAddr) -> Result<SslStream<TcpStream>> {
        let config = self.config.get();
        if config.cluster_secret().is_none() && !peer.ip().is_loopback() {
            refuse!(Forbidden, "without set --cluster-secret=, the control port is for loopback only");
        }
        let proof = joined(spawn_blocking(move || Proof::new(config.cluster_secret()))).await?;
        proof.accept(stream).await
    }

    fn log_refusal(&self, peer: SocketAddr, fault: &Fault) {
        let line = format!("refused {}: {}", peer.ip(), fault.text);

        let mut logged = lock(&self.logged);
        logged.retain(|_, at| at.elapsed() < REPEAT_REFUSAL);
        if logged.len() < MAX_REMEMBERED && !logged.contains_key(&line) {
            log::error!("CTLS", log::AGENT, "{line}");
            logged.insert(line, Instant::now());
        }
    }
}
