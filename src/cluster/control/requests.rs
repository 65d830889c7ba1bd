//! The four requests that an Admin makes of an agent: hello, orders, a return connection, and a tunnel.

use super::{
    handover::Handovers,
    orders::{Format, Hello, Orders, Report},
};
use crate::{
    base::{
        fault::{Cause, Fault, PeerRole, Result, refuse},
        log::{self, lock},
        text,
        workers::joined,
    },
    cluster::{
        Parts,
        router::{Admin, Member, Pool, Router},
    },
    model::address,
    net::{
        connect::{Connected, Deadline, Target},
        control::PATIENCE,
        forwarded::Passes,
        via::{Spares, Via},
    },
    store::Store,
};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{Method, Request, Response, body::Incoming};
use hyper_util::rt::TokioIo;
use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{task::spawn_blocking, time::timeout};
use url::Url;

pub(super) const LONGEST_CALL: Duration = Duration::from_secs(120);
const LONGEST_REQUEST: usize = 64 << 20;
/// An Admin calls each second, and counts as gone after this long.
const ADMIN_WAIT: Duration = Duration::from_secs(5);

/// Puts an Admin's orders into force. It is called off the async runtime.
pub type Obey = Arc<dyn Fn(Orders) -> Result<()> + Send + Sync>;
type Answer = Response<Full<Bytes>>;

pub struct Control {
    store: Arc<Store>,
    passes: Arc<Passes>,
    has_control: Arc<AtomicBool>,
    /// That of the agent's own Router, which the Admin takes to the Transports.
    own_pass: String,
    admins: Arc<Pool>,
    handovers: Arc<Handovers>,
    /// The digest of the orders in force.
    orders: Mutex<String>,
}

fn unreadable(error: impl std::fmt::Display) -> Fault {
    Cause::BadParameter.because(format!("the request cannot be read: {error}"))
}

fn header<'a>(request: &'a Request<Incoming>, name: &str) -> &'a str {
    request.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

impl Control {
    pub(in crate::cluster) fn new(parts: &Parts, router: &Router, to_admins: Arc<Router>) -> Control {
        Control {
            store: parts.store.clone(),
            passes: parts.passes.clone(),
            has_control: parts.has_control.clone(),
            own_pass: router.pool.pass().to_owned(),
            admins: to_admins.pool.clone(),
            handovers: Arc::new(Handovers::new(parts, to_admins)),
            orders: Mutex::default(),
        }
    }

    /// From now on, an Admin may call.
    pub(super) fn begin(&self) {
        if !self.has_control.swap(true, Relaxed) {
            self.handovers.start();
        }
    }

    pub(super) async fn answer(self: &Arc<Self>, request: Request<Incoming>, obey: &Obey) -> Result<Answer> {
        match (request.method(), request.uri().path()) {
            (&Method::CONNECT, _) => return self.tunnel(request).await,
            (&Method::POST, "/return") => return self.take_spare(request),
            _ => {}
        }

        let (head, body) = request.into_parts();
        let body = Limited::new(body, LONGEST_REQUEST).collect().await.map_err(unreadable)?.to_bytes();
        let control = self.clone();
        let obey = obey.clone();
        let report = joined(spawn_blocking(move || match (head.method, head.uri.path()) {
            (Method::POST, "/hello") => control.hello(serde_json::from_slice(&body).map_err(unreadable)?).map(Some),
            (Method::POST, "/orders") => control.take_orders(&body, &obey).map(|()| None),
            (method, path) => refuse!(BadParameter, "{method} {} is no control request", text::clip(path, 100)),
        }));
        Ok(Response::new(serde_json::to_vec(&report.await?).map_err(unreadable)?.into()))
    }

    fn take_orders(&self, json: &[u8], obey: &Obey) -> Result<()> {
        let orders = serde_json::from_slice(json).map_err(unreadable)?;

        let mut digest = lock(&self.orders);
        digest.clear();
        obey(orders)?;
        *digest = text::hex(&openssl::sha::sha256(json));
        Ok(())
    }

    /// The way to an Admin that has said hello.
    fn way_to(&self, admin_id: &str) -> Option<Via> {
        let mut ways = self.admins.members().into_iter().filter_map(|member| Some(member.admin.clone()?.via));
        ways.find(|via| via.name() == admin_id)
    }

    fn hello(&self, Hello { admin: id, ledgers, passes }: Hello) -> Result<Report> {
        for pass in &passes {
            self.passes.add(pass);
        }

        let url = format!("http://admin-{id}/").parse().map_err(unreadable)?;
        let via = self.way_to(&id).unwrap_or_else(|| Via::Admin(Spares::new(id.clone())));
        let member = self.admins.hear(url, Some(Admin { via, ledgers }), Some(ADMIN_WAIT));
        // The Admin that has been in contact longest gives the orders.
        let obeys = member.is_some_and(|own| self.admins.members().iter().all(|other| other.joined >= own.joined));
        self.handovers.wake();

        let held = self.store.ledger.read(|db| db.handovers().count())?;
        Ok(Report {
            format: Format::TYPED,
            pass: self.own_pass.clone(),
            orders: lock(&self.orders).clone(),
            obeys,
            held,
        })
    }

    fn take_spare(&self, request: Request<Incoming>) -> Result<Answer> {
        let Some(Via::Admin(spares)) = self.way_to(header(&request, "P2P-Admin")) else {
            refuse!(BadParameter, "a return connection came before its Admin's hello");
        };
        tokio::spawn(async move {
            if let Ok(Ok(stream)) = timeout(PATIENCE, hyper::upgrade::on(request)).await {
                spares.offer(Box::new(TokioIo::new(stream))).await;
            }
        });

        let answer =
            Response::builder().status(101).header("Connection", "upgrade").header("Upgrade", "p2pagent-return");
        answer.body(Full::default()).map_err(unreadable)
    }

    /// The Admin has sealed what passes here, and makes any TLS session to the partner itself.
    async fn tunnel(&self, request: Request<Incoming>) -> Result<Answer> {
        let authority = request.uri().authority().map_or("", |authority| authority.as_str());
        let url = address::url(authority).map_err(unreadable)?;
        let patience =
            Duration::from_millis(header(&request, "P2P-Patience").parse().unwrap_or(30_000)).min(LONGEST_CALL);
        let partner = Target { url: &url, role: PeerRole::Partner }.connect(Deadline::after(patience)).await?;

        let answer = Response::builder()
            .header("P2P-Local", partner.local.to_string())
            .header("P2P-Remote", partner.peer.to_string());
        tokio::spawn(carry(request, partner, url, self.admins.members()));
        answer.body(Full::default()).map_err(unreadable)
    }
}

/// Copies both ways between an Admin and a partner.
async fn carry(request: Request<Incoming>, mut partner: Connected, url: Url, admins: Vec<Arc<Member>>) {
    let Ok(Ok(admin)) = timeout(PATIENCE, hyper::upgrade::on(request)).await else { return };
    let mut admin = TokioIo::new(admin);
    let copying = tokio::io::copy_bidirectional_with_sizes(&mut admin, &mut partner.stream, 64 * 1024, 16 * 1024);

    // Either end closes a tunnel; this is for when the line to the Admins is cut.
    let all_gone = async {
        for admin in &admins {
            admin.silent.cancelled().await;
        }
        tokio::time::sleep(LONGEST_CALL).await;
    };
    tokio::select! {
        copied = copying => {
            // An error here is one end hanging up. The Admin knows whether that was too early, and logs it.
            let sizes = copied.map(|(out, back)| format!(": {out} bytes out, {back} back")).unwrap_or_default();
            log::ok!("CTLS", log::AGENT, "carried an Admin's connection to {}{sizes}", url.authority());
        }
        () = all_gone, if !admins.is_empty() => {}
    }
}
