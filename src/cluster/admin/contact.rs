//! The Admin's calls to one agent: a hello each second, and orders whenever its own differ.

use super::{Admin, returns};
use crate::{
    base::{
        fault::{Cause, Result},
        log, text,
        workers::joined,
    },
    cluster::control::orders::{Hello, Orders, Report},
    model::Service,
    net::{control::PATIENCE, via::Exit},
    registry::Config,
};
use bytes::Bytes;
use jiff::Timestamp;
use std::{
    sync::{Arc, Weak},
    time::Duration,
};
use tokio::{
    sync::{Notify, watch},
    task::spawn_blocking,
    time::{Instant, sleep, timeout},
};
use tokio_util::sync::CancellationToken;

const INTERVAL: Duration = Duration::from_secs(1);
const ORDERS_PATIENCE: Duration = Duration::from_secs(60);
/// How long an agent that has left the fleet is still called, for what it holds.
const FAREWELL: Duration = Duration::from_secs(600);
/// The Transports' start on a new Router, so that they know its pass by its first request.
const HEAD_START: Duration = Duration::from_millis(300);

#[derive(Clone, Default)]
pub struct Health {
    pub last_contact: Option<Timestamp>,
    pub is_reached: bool,
    pub error: Option<String>,
    pub report: Report,
    /// When the call that found this began.
    as_of: Option<Instant>,
}

pub(super) struct Contact {
    pub exit: Arc<Exit>,
    pub secret: Option<String>,
    /// This Admin's id.
    pub admin: String,
    health: watch::Sender<Health>,
    bell: Notify,
}

/// Orders and their digest, for as long as the configuration that they were made from is in force.
#[derive(Default)]
struct Made {
    from: Weak<Config>,
    orders: Bytes,
    digest: String,
    ledgers: Option<(Option<String>, Vec<String>)>,
}

impl Contact {
    pub fn start(admin: &Arc<Admin>, exit: Exit, secret: Option<String>, id: String) -> Arc<Contact> {
        let contact = Arc::new(Contact {
            exit: Arc::new(exit),
            secret,
            admin: id,
            health: Default::default(),
            bell: Notify::new(),
        });
        let (own, admin) = (contact.clone(), admin.clone());
        admin.clone().context.runtime.spawn(async move {
            admin.context.lifecycle.started.cancelled().await;
            admin.context.lifecycle.stopping.run_until_cancelled(own.keep(&admin)).await;
        });
        contact
    }

    pub fn ring(&self) {
        self.bell.notify_one();
    }

    pub fn health(&self) -> Health {
        self.health.borrow().clone()
    }

    /// What is wrong after a call that begins from now on.
    pub async fn sync(&self) -> Option<String> {
        let (asked, mut health) = (Instant::now(), self.health.subscribe());
        self.ring();
        health.wait_for(|health| health.as_of >= Some(asked)).await.ok()?.error.clone()
    }

    async fn keep(self: &Arc<Self>, admin: &Arc<Admin>) {
        let (mut made, mut left) = (Made::default(), None);
        loop {
            let (began, earlier) = (Instant::now(), self.health());
            let mut health = Health { is_reached: false, as_of: Some(began), ..earlier.clone() };
            let contacts = admin.contacts();
            let has_left = !contacts.iter().any(|other| Arc::ptr_eq(other, self)) && earlier.as_of.is_some();
            // Another contact has taken its place, or it was never brought up.
            if has_left
                && (earlier.last_contact.is_none()
                    || contacts.iter().any(|other| other.exit.port.url == self.exit.port.url))
            {
                break;
            }
            health.error = self.call(admin, &mut made, &mut health, has_left).await.err().map(|fault| fault.text);
            let name = &self.exit.name;
            match (&health.error, earlier.is_reached && earlier.error.is_none()) {
                (Some(error), _) if health.error != earlier.error => {
                    log::error!("CTLS", log::AGENT, "server {name}: {error}")
                }
                (None, false) => log::ok!("CTLS", log::AGENT, "server {name} is up"),
                _ => {}
            }
            if !health.is_reached {
                self.exit.set_contact(None);
            }
            let is_done = has_left
                && ((health.error.is_none() && health.report.held == 0)
                    || left.get_or_insert(began).elapsed() > FAREWELL);
            self.health.send_replace(health);
            if is_done {
                log::ok!(
                    "CTLS",
                    log::AGENT,
                    "server {name} has left the fleet, and holds {} message(s)",
                    self.health().report.held
                );
                break;
            }
            let _ = timeout(INTERVAL, self.bell.notified()).await;
        }
        self.exit.set_contact(None);
    }

    async fn call(
        self: &Arc<Self>,
        admin: &Arc<Admin>,
        made: &mut Made,
        health: &mut Health,
        has_left: bool,
    ) -> Result<()> {
        let (context, port) = (&admin.context, &self.exit.port);
        let store = context.store.ledger.backend().shown().map(str::to_owned);
        if made.ledgers.as_ref().is_none_or(|(of, _)| *of != store) {
            let fresh = crate::store::new_uid(Timestamp::now())?;
            made.ledgers = Some((store, context.store.ledger.write(move |tx| tx.ledger_names(&fresh)).done().await?));
        }
        let is_router =
            |name: &str| context.config.get().servers.get(name).is_some_and(|server| server.role == Service::Router);
        let routers = admin.contacts().into_iter().filter(|other| is_router(&other.exit.name));
        let passes = routers.map(|router| router.health().report.pass).filter(|pass| !pass.is_empty()).collect();
        let hello = Hello { admin: self.admin.clone(), ledgers: made.ledgers.clone().unwrap_or_default().1, passes };
        let answer = port.call("/hello", serde_json::to_vec(&hello).unwrap_or_default().into(), PATIENCE).await?;
        let report: Report = serde_json::from_slice(&answer)
            .map_err(|error| Cause::SocketRead.because(format!("its report cannot be read: {error}")))?;
        let is_new = std::mem::replace(&mut health.report, report.clone()).pass != report.pass;
        (health.is_reached, health.last_contact) = (true, Some(Timestamp::now()));
        if is_new || self.exit.contact().is_none() {
            let contact = CancellationToken::new();
            self.exit.set_contact(Some(contact.clone()));
            returns::keep_open(admin, self, &contact);
        }
        if is_new && is_router(&self.exit.name) {
            self.health.send_modify(|own| own.report.pass.clone_from(&report.pass));
            admin.contacts().iter().for_each(|other| other.ring());
            sleep(HEAD_START).await;
        }
        if has_left || is_new || !context.config.is_still(&made.from) {
            let (config, name) = (context.config.get(), self.exit.name.clone());
            let from = Arc::downgrade(&config);
            let format = report.format;
            let make = move || {
                let server = config.servers.get(&name).filter(|_| !has_left);
                Ok(serde_json::to_vec(
                    &server.map_or_else(|| Ok(Orders::default()), |server| Orders::new(&config, server, format))?,
                )
                .unwrap_or_default())
            };
            made.orders = joined(spawn_blocking(make)).await?.into();
            (made.digest, made.from) = (text::hex(&openssl::sha::sha256(&made.orders)), from);
        }
        match report.orders == made.digest {
            false if report.obeys => {
                port.call("/orders", made.orders.clone(), ORDERS_PATIENCE).await?;
                log::ok!("CTLS", log::AGENT, "server {} has its orders", self.exit.name);
                Ok(())
            }
            false if !has_left && !report.orders.is_empty() => {
                Err(Cause::BadParameter.because("it obeys another Admin, whose configuration differs from this one's"))
            }
            _ => Ok(()),
        }
    }
}
