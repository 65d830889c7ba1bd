//! `start p2p://`: the connections of the control port.

use super::requests::{Control, LONGEST_CALL, Obey};
use crate::{
    base::{
        fault::{Fault, Result, refuse},
        log,
        workers::joined,
    },
    net::{
        control::{ADD_A_SECRET, PATIENCE, Proof},
        listeners::{Accepted, Server},
        proxied::Remote,
        refusal_log::RefusalLog,
    },
    registry::Registry,
};
use futures_util::future::BoxFuture;
use hyper::{Response, server::conn::http1};
use hyper_util::rt::TokioIo;
use std::{convert::Infallible, net::SocketAddr, sync::Arc};
use tokio::{
    net::TcpStream,
    sync::{OwnedSemaphorePermit, Semaphore},
    task::spawn_blocking,
    time::timeout,
};
use tokio_openssl::SslStream;

const MAX_HANDSHAKES: usize = 256;

pub struct ControlServer {
    config: Arc<Registry>,
    control: Arc<Control>,
    obey: Obey,
    handshakes: Arc<Semaphore>,
    refusals: RefusalLog,
}

impl Server for ControlServer {
    fn take(self: Arc<Self>, accepted: Accepted) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            if let Ok(permit) = self.handshakes.clone().acquire_owned().await {
                tokio::spawn(async move { self.serve(accepted, permit).await });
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
        ControlServer { config, control, obey, handshakes, refusals: RefusalLog::default() }
    }

    async fn serve(&self, Accepted { mut stream, peer, listener }: Accepted, handshake: OwnedSemaphorePermit) {
        let remote = match timeout(PATIENCE, listener.greet(&mut stream, peer)).await {
            Ok(Some(remote)) => remote,
            Ok(None) => return,
            Err(_) => return listener.log_refusal(peer.ip(), &format!("no handshake came in {PATIENCE:?}")),
        };
        let peer = remote.address;
        let session = log::new_session();
        log::debug!("CTLS", session, "control client: {peer}");

        let admitted = self.admit(stream, remote).await;
        drop(handshake);
        let stream = match admitted {
            Ok(stream) => stream,
            Err(fault) => return self.log_refusal(peer, &fault),
        };

        let service = hyper::service::service_fn(|request: hyper::Request<hyper::body::Incoming>| async {
            log::debug!("CTLS", session, "control request: {} {}", request.method(), request.uri());
            let answer = self.control.answer(request, &self.obey).await.unwrap_or_else(|fault| {
                self.log_refusal(peer, &fault);
                Response::builder().status(400).body(fault.text.into()).unwrap_or_default()
            });
            Ok::<_, Infallible>(answer)
        });
        let serving = http1::Builder::new().serve_connection(TokioIo::new(stream), service);
        let _ = timeout(LONGEST_CALL, serving.with_upgrades()).await;
    }

    async fn admit(&self, stream: TcpStream, remote: Remote) -> Result<SslStream<TcpStream>> {
        let config = self.config.get();
        if config.cluster_secret().is_none() && !remote.is_local() {
            refuse!(Forbidden, "without set --cluster-secret=, the control port is for loopback only; {ADD_A_SECRET}");
        }
        let proof = joined(spawn_blocking(move || Proof::new(config.cluster_secret()))).await?;
        proof.accept(stream).await
    }

    fn log_refusal(&self, peer: SocketAddr, fault: &Fault) {
        self.refusals.add("CTLS", format!("refused {}: {}", peer.ip(), fault.text));
    }
}
