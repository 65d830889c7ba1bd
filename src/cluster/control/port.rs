//! `start p2p://`: the control port, and the four requests that it takes.

use super::orders::{Hello, Orders, Report};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log::{self, lock},
        text,
        workers::joined,
    },
    cluster::router::{Admin, Member, Router},
    context::Context,
    language::values,
    model::Service,
    net::{
        connect,
        control::{PATIENCE, Proof},
        server,
        via::{Spares, Via},
    },
    store::ledger::Db,
};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{Method, Request, Response, body::Incoming};
use hyper_util::rt::TokioIo;
use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, atomic::Ordering::Relaxed},
    time::Duration,
};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    task::spawn_blocking,
    time::{Instant, timeout},
};
use tokio_util::task::AbortOnDropHandle;
use url::Url;

const MAX_HANDSHAKES: usize = 256;
const LONGEST_REQUEST: usize = 64 << 20;
const LONGEST_CALL: Duration = Duration::from_secs(120);
/// An Admin calls each second.
const ADMIN_WAIT: Duration = Duration::from_secs(5);
/// A client that keeps failing in the same way is logged this often.
const REPEAT_REFUSAL: Duration = Duration::from_secs(60);

/// Applies orders. Blocks.
pub type Obey = Arc<dyn Fn(Orders) -> Result<()> + Send + Sync>;
type Answer = Response<Full<Bytes>>;

pub struct Control {
    context: Arc<Context>,
    /// The agent's own Router, whose pass the Admin takes to the Transports.
    router: Arc<Router>,
    admins: Arc<Router>,
    ports: Mutex<Vec<(Url, AbortOnDropHandle<()>)>>,
    /// The digest of the orders in force.
    orders: Mutex<String>,
    refusals: Mutex<Vec<(String, Instant)>>,
}

fn bad(error: impl std::fmt::Display) -> Fault {
    Cause::BadParameter.because(format!("the request cannot be read: {error}"))
}

fn admin_url(id: &str) -> Result<Url> {
    format!("http://admin-{id}/").parse().map_err(bad)
}

fn header<'a>(request: &'a Request<Incoming>, name: &str) -> &'a str {
    request.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

impl Control {
    pub fn new(context: Arc<Context>, router: Arc<Router>, admins: Arc<Router>) -> Arc<Control> {
        let (ports, orders, refusals) = Default::default();
        Arc::new(Control { context, router, admins, ports, orders, refusals })
    }

    pub fn urls(&self) -> Vec<Url> {
        lock(&self.ports).iter().map(|(url, _)| url.clone()).collect()
    }

    pub fn start(self: &Arc<Self>, url: &Url, obey: Obey) -> Result<String> {
        let _in_runtime = self.context.runtime.enter();
        let (socket, mut url) = (TcpListener::from_std(server::bind(url)?)?, url.clone());
        let _ = url.set_port(Some(socket.local_addr()?.port()));
        let (shown, control) = (Service::Control.show(&url), self.clone());
        log::ok!("CTLS", log::AGENT, "waiting for an Admin on {shown}");
        if !self.context.has_control.swap(true, Relaxed) {
            tokio::spawn(super::handover::run(self.context.clone(), self.admins.clone()));
        }
        let task = tokio::spawn(async move {
            control.context.lifecycle.started.cancelled().await;
            control.context.lifecycle.stopping.run_until_cancelled(control.accept(socket, obey)).await;
        });
        lock(&self.ports).push((url, AbortOnDropHandle::new(task)));
        Ok(shown)
    }

    /// False if there is no control port there.
    pub fn stop(&self, url: &Url) -> bool {
        let stopped: Vec<_> =
            lock(&self.ports).extract_if(.., |(other, _)| other.authority() == url.authority()).collect();
        let was_open = !stopped.is_empty();
        for (_, task) in stopped {
            task.abort();
            let _ = self.context.runtime.block_on(task);
        }
        was_open
    }

    async fn accept(self: &Arc<Self>, socket: TcpListener, obey: Obey) {
        let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        while let Ok(permit) = handshakes.clone().acquire_owned().await {
            let Ok((stream, peer)) = socket.accept().await else {
                tokio::time::sleep(Duration::from_millis(200)).await;
                continue;
            };
            let (control, obey, peer) =
                (self.clone(), obey.clone(), SocketAddr::new(peer.ip().to_canonical(), peer.port()));
            tokio::spawn(async move {
                let admitted = control.admit(stream, peer).await;
                drop(permit);
                let stream = match admitted {
                    Ok(stream) => stream,
                    Err(fault) => return control.log_refusal(peer, &fault),
                };
                let service = hyper::service::service_fn(|request| async {
                    Ok::<_, std::convert::Infallible>(control.answer(request, &obey).await.unwrap_or_else(|fault| {
                        control.log_refusal(peer, &fault);
                        Response::builder().status(400).body(fault.text.into()).unwrap_or_default()
                    }))
                });
                let serving =
                    hyper::server::conn::http1::Builder::new().serve_connection(TokioIo::new(stream), service);
                let _ = timeout(LONGEST_CALL, serving.with_upgrades()).await;
            });
        }
    }

    async fn admit(&self, stream: TcpStream, peer: SocketAddr) -> Result<tokio_openssl::SslStream<TcpStream>> {
        let config = self.context.config.get();
        if config.cluster_secret().is_none() && !peer.ip().is_loopback() {
            refuse!(Forbidden, "without set --cluster-secret=, the control port is for loopback only");
        }
        joined(spawn_blocking(move || Proof::new(config.cluster_secret()))).await?.accept(stream).await
    }

    fn log_refusal(&self, peer: SocketAddr, fault: &Fault) {
        let (line, mut told) = (format!("refused {}: {}", peer.ip(), fault.text), lock(&self.refusals));
        told.retain(|(_, at)| at.elapsed() < REPEAT_REFUSAL);
        if told.len() < 1000 && told.iter().all(|(other, _)| *other != line) {
            log::error!("CTLS", log::AGENT, "{line}");
            told.push((line, Instant::now()));
        }
    }

    async fn answer(self: &Arc<Self>, request: Request<Incoming>, obey: &Obey) -> Result<Answer> {
        match (request.method(), request.uri().path()) {
            (&Method::CONNECT, _) => return self.tunnel(request).await,
            (&Method::POST, "/return") => return self.take_spare(request),
            _ => {}
        }
        let (parts, body) = request.into_parts();
        let body = Limited::new(body, LONGEST_REQUEST).collect().await.map_err(bad)?.to_bytes();
        let (control, obey) = (self.clone(), obey.clone());
        let report = joined(spawn_blocking(move || match (parts.method, parts.uri.path()) {
            (Method::POST, "/hello") => control.hello(serde_json::from_slice(&body).map_err(bad)?).map(Some),
            (Method::POST, "/orders") => {
                let mut digest = lock(&control.orders);
                obey(serde_json::from_slice(&body).map_err(bad)?).inspect_err(|_| digest.clear())?;
                *digest = text::hex(&openssl::sha::sha256(&body));
                Ok(None)
            }
            (method, path) => refuse!(BadParameter, "{method} {} is no control request", text::clip(path, 100)),
        }));
        Ok(Response::new(serde_json::to_vec(&report.await?).map_err(bad)?.into()))
    }

    fn member(&self, id: &str) -> Option<Arc<Member>> {
        self.admins
            .pool
            .members()
            .into_iter()
            .find(|member| member.admin.as_ref().is_some_and(|admin| admin.via.name() == id))
    }

    /// Blocks.
    fn hello(&self, Hello { admin: id, ledgers, passes }: Hello) -> Result<Report> {
        passes.iter().for_each(|pass| self.context.passes.add(pass));
        let via = self
            .member(&id)
            .and_then(|member| member.admin.clone())
            .map_or_else(|| Via::Admin(Spares::new(id.clone())), |admin| admin.via);
        let member = self.admins.pool.hear(admin_url(&id)?, Some(Admin { via, ledgers }), Some(ADMIN_WAIT));
        let obeys = member.is_some_and(|own| self.admins.pool.members().iter().all(|other| other.joined >= own.joined));
        self.context.held.notify_one();
        let held = self.context.store.ledger.read(Db::count_held)?;
        Ok(Report {
            format: super::orders::Format::TYPED,
            pass: self.router.pool.pass().to_owned(),
            orders: lock(&self.orders).clone(),
            obeys,
            held,
        })
    }

    fn take_spare(&self, request: Request<Incoming>) -> Result<Answer> {
        let Some(Via::Admin(spares)) =
            self.member(header(&request, "P2P-Admin")).and_then(|member| Some(member.admin.clone()?.via))
        else {
            refuse!(BadParameter, "a return connection came before its Admin's hello");
        };
        tokio::spawn(async move {
            if let Ok(Ok(stream)) = timeout(PATIENCE, hyper::upgrade::on(request)).await {
                spares.offer(Box::new(TokioIo::new(stream))).await;
            }
        });
        Response::builder()
            .status(101)
            .header("Connection", "upgrade")
            .header("Upgrade", "p2pagent-return")
            .body(Full::default())
            .map_err(bad)
    }

    /// The Admin has sealed what passes here, and makes any TLS session to the partner itself.
    async fn tunnel(&self, request: Request<Incoming>) -> Result<Answer> {
        let url = crate::model::address::url(request.uri().authority().map_or("", |authority| authority.as_str()))
            .map_err(bad)?;
        let patience =
            Duration::from_millis(header(&request, "P2P-Patience").parse().unwrap_or(30_000)).min(LONGEST_CALL);
        let mut partner = connect::direct(&url, Instant::now() + patience).await?;
        let answer = Response::builder()
            .header("P2P-Local", partner.local.to_string())
            .header("P2P-Remote", partner.peer.to_string());
        let admins = self.admins.pool.members();
        tokio::spawn(async move {
            let Ok(Ok(admin)) = timeout(PATIENCE, hyper::upgrade::on(request)).await else { return };
            let mut admin = TokioIo::new(admin);
            let copying =
                tokio::io::copy_bidirectional_with_sizes(&mut admin, &mut partner.stream, 64 * 1024, 16 * 1024);
            // Either end closes a tunnel; this is for when the line to the Admins is cut.
            let all_gone = async {
                for admin in &admins {
                    admin.silent.cancelled().await;
                }
                tokio::time::sleep(LONGEST_CALL).await;
            };
            tokio::select! {
                copied = copying => {
                    let bytes = copied.map_or_else(|error| error.to_string(), |(out, back)| format!("{out} bytes out, {back} back"));
                    log::ok!("CTLS", log::AGENT, "carried an Admin's connection to {}: {bytes}", url.authority());
                }
                () = all_gone, if !admins.is_empty() => {}
            }
        });
        answer.body(Full::default()).map_err(bad)
    }
}
