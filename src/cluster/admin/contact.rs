//! The Admin's calls to one agent: a hello each second, and orders whenever its own differ.

use super::{
    Admin,
    briefing::{LedgerNames, PackedOrders},
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log,
    },
    cluster::control::orders::{Hello, Report},
    model::Service,
    net::{control::PATIENCE, via::Exit},
    scheduler::{AtStop, Class, Key, Next, Scheduler, Task, Turn, Work},
};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use std::{sync::Arc, time::Duration};
use tokio::{
    sync::{Mutex, watch},
    time::{Instant, sleep},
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

/// One agent of the fleet, as the Admin knows it.
pub(super) struct Contact {
    pub exit: Arc<Exit>,
    pub secret: Option<String>,
    /// This Admin's id.
    pub admin_id: String,
    /// That of the task which makes the calls. A contact may outlast its server's name, so the key has a number too.
    pub key: Key,
    health: watch::Sender<Health>,
}

impl Contact {
    pub fn new(exit: Exit, secret: Option<String>, admin_id: String) -> Contact {
        let key = Key::new("contact", format!("{} ({})", exit.name, log::new_session()));
        Contact { exit: Arc::new(exit), secret, admin_id, key, health: watch::Sender::default() }
    }

    pub fn start(self: Arc<Self>, admin: &Arc<Admin>) {
        let key = self.key.clone();
        let caller = Caller {
            admin: admin.clone(),
            contact: self,
            orders: PackedOrders::default(),
            ledger_names: LedgerNames::default(),
            left_at: None,
        };
        admin.scheduler.add(key, Work::new(Class::Upkeep, Calls(Mutex::new(caller))).at_stop(AtStop::Abandon));
    }

    pub fn health(&self) -> Health {
        self.health.borrow().clone()
    }

    /// What is wrong after a call that begins from now on.
    pub async fn sync(&self, scheduler: &Scheduler) -> Option<String> {
        let asked = Instant::now();
        let mut health = self.health.subscribe();
        scheduler.wake(&self.key);
        health.wait_for(|health| health.as_of >= Some(asked)).await.ok()?.error.clone()
    }
}

struct Calls(Mutex<Caller>);

impl Task for Calls {
    fn run<'a>(&'a self, _: &'a Turn) -> BoxFuture<'a, Next> {
        Box::pin(async {
            let mut caller = self.0.lock().await;
            let stopping = caller.admin.lifecycle.stopping.clone();
            stopping.run_until_cancelled(caller.take_turn()).await.unwrap_or(Next::Done)
        })
    }
}

struct Caller {
    admin: Arc<Admin>,
    contact: Arc<Contact>,
    orders: PackedOrders,
    ledger_names: LedgerNames,
    /// When the agent was found to be in the fleet no more.
    left_at: Option<Instant>,
}

impl Caller {
    fn name(&self) -> &str {
        &self.contact.exit.name
    }

    async fn take_turn(&mut self) -> Next {
        let earlier = self.contact.health();
        let fleet = self.admin.contacts();
        if !fleet.iter().any(|other| Arc::ptr_eq(other, &self.contact)) {
            let is_replaced = fleet.iter().any(|other| other.exit.port.url == self.contact.exit.port.url);
            if is_replaced || earlier.last_contact.is_none() {
                return self.end();
            }
            self.left_at.get_or_insert_with(Instant::now);
        }

        let mut health = Health { is_reached: false, as_of: Some(Instant::now()), ..earlier.clone() };
        health.error = self.call(&mut health).await.err().map(|fault| fault.text);
        self.log_change(&earlier, &health);
        if !health.is_reached {
            self.contact.exit.set_contact(None);
        }

        let held = health.report.held;
        let is_emptied = health.error.is_none() && held == 0;
        self.contact.health.send_replace(health);
        if self.left_at.is_some_and(|left_at| is_emptied || left_at.elapsed() > FAREWELL) {
            log::ok!("CTLS", log::AGENT, "server {} has left the fleet, and holds {held} message(s)", self.name());
            return self.end();
        }
        Next::After(INTERVAL)
    }

    fn end(&self) -> Next {
        self.contact.exit.set_contact(None);
        self.admin.returns.close(&self.contact);
        self.admin.scheduler.remove(&self.contact.key);
        Next::Done
    }

    fn log_change(&self, earlier: &Health, now: &Health) {
        let was_up = earlier.is_reached && earlier.error.is_none();
        match &now.error {
            Some(error) if now.error != earlier.error => {
                log::error!("CTLS", log::AGENT, "server {}: {error}", self.name())
            }
            None if !was_up => log::ok!("CTLS", log::AGENT, "server {} is up", self.name()),
            _ => {}
        }
    }

    async fn call(&mut self, health: &mut Health) -> Result<()> {
        let report = self.say_hello().await?;
        // An agent makes a new pass each time that it starts.
        let has_restarted = report.pass != health.report.pass;
        health.report = report.clone();
        health.is_reached = true;
        health.last_contact = Some(Timestamp::now());

        if has_restarted {
            // It may have been upgraded, and read another format now.
            self.orders = PackedOrders::default();
        }
        if has_restarted || self.contact.exit.contact().is_none() {
            let lost = CancellationToken::new();
            self.contact.exit.set_contact(Some(lost.clone()));
            self.admin.returns.keep_open(&self.contact, &lost);
        }
        if has_restarted && self.is_router(&self.contact) {
            self.spread_pass(&report.pass).await;
        }
        self.give_orders(&report).await
    }

    fn is_router(&self, contact: &Contact) -> bool {
        self.admin.config.get().servers.get(&contact.exit.name).is_some_and(|server| server.role == Service::Router)
    }

    async fn say_hello(&mut self) -> Result<Report> {
        let ledgers = self.ledger_names.get(&self.admin.store).await?;
        let routers = self.admin.contacts().into_iter().filter(|other| self.is_router(other));
        let passes = routers.map(|router| router.health().report.pass).filter(|pass| !pass.is_empty()).collect();
        let hello = Hello { admin: self.contact.admin_id.clone(), ledgers, passes };

        let hello = serde_json::to_vec(&hello).unwrap_or_default();
        let answer = self.contact.exit.port.call("/hello", hello.into(), PATIENCE).await?;
        serde_json::from_slice(&answer)
            .map_err(|error| Cause::SocketRead.because(format!("its report cannot be read: {error}")))
    }

    /// Has the other agents told of a Router's new pass, before that Router gets the orders that make it use it.
    async fn spread_pass(&self, pass: &str) {
        self.contact.health.send_modify(|health| pass.clone_into(&mut health.report.pass));
        for other in self.admin.contacts() {
            self.admin.scheduler.wake(&other.key);
        }
        sleep(HEAD_START).await;
    }

    async fn give_orders(&mut self, report: &Report) -> Result<()> {
        let has_left = self.left_at.is_some();
        let config = self.admin.config.get();
        if has_left || !self.orders.are_from(&config) {
            let server = (!has_left).then(|| self.name().to_owned());
            self.orders = PackedOrders::make(config, server, report.format).await?;
        }

        if report.orders == self.orders.digest {
            return Ok(());
        }
        if report.obeys {
            self.contact.exit.port.call("/orders", self.orders.json.clone(), ORDERS_PATIENCE).await?;
            log::ok!("CTLS", log::AGENT, "server {} has its orders", self.name());
        } else if !has_left && !report.orders.is_empty() {
            refuse!(BadParameter, "it obeys another Admin, whose configuration differs from this one's");
        }
        Ok(())
    }
}
