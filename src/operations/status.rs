//! The agent as a whole.

use super::{Call, Fleet, HoldRow, Listeners, Services, Time, TransportRow};
use crate::{
    base::{clock::Clock, fault::Result, platform, text::show_time, transfers::Transfers},
    diagnosis::monitor::FreeSpace,
    model::{Duty, Hold, Scope, Service, settings::Settings},
    outbound,
    places::destination::Place,
    registry::{Config, Registry},
    scheduler::health::{self, Health},
    store::{
        Store,
        conversion::Progress,
        ledger::{self, Db},
        timed::TimedReader,
    },
};
use jiff::Timestamp;
use serde::Serialize;
use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};
use utoipa::ToSchema;

pub struct ShowStatus;

#[derive(Serialize)]
pub struct Status {
    pub build: String,
    pub name: String,
    pub host: String,
    pub pid: u32,
    pub started: Time,
    pub home: String,
    pub control_address: String,
    pub data_source: String,
    pub node: Option<String>,
    pub smtp_host: String,
    pub smtp_user: String,
    pub trace_level: u64,
    pub group: u64,
    pub roles: Vec<&'static str>,
    pub services: ServiceStates,
    pub counts: Counts,
    pub timeouts: Timeouts,
    pub locations: Locations,
    pub web: Vec<String>,
    /// The listeners of the partners' portal.
    pub portal: Vec<String>,
    /// The listeners of the SFTP server, and the fingerprints of their host keys.
    pub sftp: Vec<String>,
    pub sftp_host_keys: Vec<String>,
    pub settings: String,
    pub held: Vec<String>,
    pub holds: Vec<HoldRow>,
    pub max_sends: usize,
    pub transfers: Vec<String>,
    pub deliveries: Vec<Waiting>,
    pub pool: Vec<TransportRow>,
    pub nodes: Vec<Node>,
    pub free_space: Option<u64>,
    /// Null while the ledger does not answer.
    pub storage: Option<super::StorageStatus>,
    pub troubles: Vec<TroubleRow>,
}

/// Something that ails the agent just now.
#[derive(Serialize, ToSchema)]
pub struct TroubleRow {
    /// Such as `ledger`, `disk` or `inbox inbox/retail`.
    pub part: String,
    /// `outage` if new messages would be refused, `partial` if some work waits, else `warning`.
    pub impact: &'static str,
    pub text: String,
    pub since: Time,
}

impl From<health::Trouble> for TroubleRow {
    fn from(trouble: health::Trouble) -> TroubleRow {
        TroubleRow {
            part: trouble.part.to_string(),
            impact: trouble.impact.name(),
            text: trouble.text,
            since: Time(trouble.since),
        }
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Switch {
    On,
    Off,
}

impl From<bool> for Switch {
    fn from(is_on: bool) -> Switch {
        if is_on { Switch::On } else { Switch::Off }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ServiceStates {
    pub console: Switch,
    pub control: Switch,
    pub inbound: Switch,
    pub outbound: Switch,
    pub work_orders: Switch,
    pub beacon: Switch,
    pub router: Switch,
    pub pki: Switch,
    pub web: Switch,
}

/// Those from the ledger are null while it does not answer.
#[derive(Serialize, ToSchema)]
pub struct Counts {
    pub pairs: usize,
    pub keys: usize,
    pub listeners: usize,
    pub outbound_transactions: Option<u64>,
    pub repeating_sends: Option<usize>,
    pub transports: usize,
    pub servers: usize,
    pub admins: usize,
    pub held_for_admin: Option<u64>,
    pub waiting_deliveries: Option<u64>,
    pub database_round_trips: Option<u64>,
}

#[derive(Serialize)]
pub struct Timeouts {
    pub connect: String,
    pub first_receive: String,
    pub next_receive: String,
    pub first_send: String,
    pub next_send: String,
    pub resend_wait: String,
    pub beacon_wait: String,
    pub workorder_interval: String,
    pub stop: String,
}

impl Timeouts {
    fn of(settings: &Settings) -> Timeouts {
        Timeouts {
            connect: show_time(settings.timeouts.connect),
            first_receive: show_time(settings.timeouts.first_receive),
            next_receive: show_time(settings.timeouts.next_receive),
            first_send: show_time(settings.timeouts.first_send),
            next_send: show_time(settings.timeouts.next_send),
            resend_wait: show_time(settings.retry.first_wait),
            beacon_wait: show_time(settings.beacon.wait),
            workorder_interval: show_time(settings.work_orders.interval),
            stop: show_time(settings.agent.stop_timeout),
        }
    }
}

/// Each is a place, or `off`.
#[derive(Serialize)]
pub struct Locations {
    pub error: String,
    pub log: String,
    pub notice: String,
    pub work_orders: String,
    pub pki: String,
    pub receipts: String,
    pub recycle: String,
}

impl Locations {
    fn of(config: &Config) -> Locations {
        let place =
            |folder: Option<PathBuf>| folder.map_or_else(|| "off".to_owned(), |folder| config.show_path(&folder));
        Locations {
            error: place(config.error_folder()),
            log: place(config.log_folder()),
            notice: place(config.notice_folder()),
            work_orders: place(config.order_folder()),
            pki: place(Some(config.pki_folder())),
            receipts: place(config.mdn_folder()),
            recycle: place(config.recycle_folder()),
        }
    }
}

/// What waits for one queue, address or hook.
#[derive(Serialize, ToSchema)]
pub struct Waiting {
    pub to: String,
    pub waiting: u64,
    pub error: Option<String>,
}

/// An agent that shares the ledger.
#[derive(Serialize, ToSchema)]
pub struct Node {
    pub id: String,
    pub name: String,
    /// `up` or `gone`.
    pub state: &'static str,
}

/// What the ledger adds to the status.
#[derive(Default)]
struct Stored {
    jobs: Option<u64>,
    repeating_sends: Option<usize>,
    held_for_admin: Option<u64>,
    waiting_deliveries: Option<u64>,
    holds: Vec<Hold>,
    deliveries: Vec<Waiting>,
    nodes: Vec<Node>,
    storage: Option<super::StorageStatus>,
}

impl Stored {
    fn read(db: &Db, progress: Progress, scope: &Scope, now: Timestamp) -> Result<Stored> {
        let node = |node: ledger::Node| Node {
            state: if node.is_alive { "up" } else { "gone" },
            id: node.id,
            name: node.name,
        };
        let deliveries: Vec<_> = db
            .deliveries()
            .waiting()?
            .into_iter()
            .map(|place| Waiting { to: Place::show(&place.place), waiting: place.count, error: place.error })
            .collect();

        Ok(Stored {
            jobs: Some(db.jobs().count_in(scope)?),
            repeating_sends: Some(db.repeating().all()?.iter().filter(|send| scope.has_pair(&send.names)).count()),
            held_for_admin: Some(db.handovers().count()?),
            waiting_deliveries: Some(deliveries.iter().map(|place| place.waiting).sum()),
            holds: db.pair_holds().all(now)?.into_iter().filter(|hold| scope.has_pair(&hold.names)).collect(),
            deliveries,
            nodes: db.nodes().all()?.into_iter().map(node).collect(),
            storage: Some(super::StorageStatus::read(db, progress)?),
        })
    }
}

pub struct StatusReport {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub reader: TimedReader,
    pub listeners: Arc<Listeners>,
    pub fleet: Arc<Fleet>,
    pub services: Arc<dyn Services>,
    pub transfers: Transfers,
    pub health: Health,
    pub free_space: FreeSpace,
    pub has_console: Arc<AtomicBool>,
    pub started: Timestamp,
    pub clock: Clock,
}

impl StatusReport {
    pub(super) fn show(&self, call: &Call, _: ShowStatus) -> Result<Status> {
        let config = self.config.get();
        let scope = call.permit.scope();
        let now = self.clock.now();
        let within = scope.clone();
        let progress = self.store.conversion_progress();
        let stored = self.reader.read(move |db| Stored::read(db, progress, &within, now)).unwrap_or_default();

        let status = self.gather(&config, scope, stored);
        Ok(if scope.is_confined() { status.confined_to(scope, &config, self.health.troubles()) } else { status })
    }

    fn gather(&self, config: &Config, scope: &Scope, stored: Stored) -> Status {
        let settings = config.settings();
        let pool = self.fleet.pool();
        let sftp = self.listeners.ports.of(Service::Sftp);
        let smtp = config.smtp().ok();
        let smtp_user = smtp.as_ref().map(|url| url.username()).filter(|user| !user.is_empty());

        let counts = Counts {
            pairs: config.pairs().count(),
            keys: config.keys.iter().count(),
            listeners: self.listeners.count(Service::Transport) + self.listeners.count(Service::Router) + sftp.len(),
            outbound_transactions: stored.jobs,
            repeating_sends: stored.repeating_sends,
            transports: pool.len(),
            servers: config.servers.len(),
            admins: self.fleet.count_admins(),
            held_for_admin: stored.held_for_admin,
            waiting_deliveries: stored.waiting_deliveries,
            database_round_trips: self.store.ledger.round_trips(),
        };
        Status {
            build: format!("p2pagent {} ({})", env!("CARGO_PKG_VERSION"), openssl::version::version()),
            name: settings.agent.name.clone(),
            host: platform::host_name(),
            pid: std::process::id(),
            started: Time(self.started),
            home: config.home.display().to_string(),
            control_address: self.control_address(settings),
            data_source: self.data_source(&stored),
            node: self.store.ledger.node(),
            smtp_host: smtp.as_ref().and_then(|url| url.host_str()).unwrap_or("none").to_owned(),
            smtp_user: smtp_user.unwrap_or("none").to_owned(),
            trace_level: settings.log.level,
            group: settings.agent.group,
            roles: self.roles(config),
            services: self.service_states(config),
            counts,
            timeouts: Timeouts::of(settings),
            locations: Locations::of(config),
            web: self.listeners.urls(Service::Web).iter().map(|url| Service::Web.show(url)).collect(),
            portal: self.listeners.urls(Service::Portal).iter().map(|url| Service::Portal.show(url)).collect(),
            sftp: sftp.iter().map(|listener| listener.url()).collect(),
            sftp_host_keys: sftp.iter().filter_map(|listener| listener.host_key_fingerprint()).collect(),
            settings: config.show_options(&config.overrides),
            held: stored.holds.iter().map(|hold| hold.names.to_string()).collect(),
            holds: stored.holds.into_iter().map(HoldRow::from).collect(),
            max_sends: outbound::max_sends(settings),
            transfers: self.transfers.progress_with(|partner| scope.has_partner(partner)),
            deliveries: stored.deliveries,
            pool,
            nodes: stored.nodes,
            free_space: self.free_space.bytes(),
            storage: stored.storage,
            troubles: self.health.troubles().into_iter().map(TroubleRow::from).collect(),
        }
    }

    fn listens(&self, service: Service) -> bool {
        self.listeners.count(service) > 0
    }

    fn roles(&self, config: &Config) -> Vec<&'static str> {
        let agent = &config.settings().agent;
        let is_router = agent.is_router || self.listeners.has_duty(Duty::Router) || self.listens(Service::Router);
        let is_admin = config.is_admin();
        let is_transport = agent.is_transport.unwrap_or(self.listens(Service::Transport) || !(is_router || is_admin));

        let roles = [("transport", is_transport), ("router", is_router), ("admin", is_admin)];
        roles.into_iter().filter_map(|(role, has_it)| has_it.then_some(role)).collect()
    }

    fn service_states(&self, config: &Config) -> ServiceStates {
        ServiceStates {
            console: self.has_console.load(Relaxed).into(),
            control: self.listens(Service::Control).into(),
            inbound: [Service::Transport, Service::Router, Service::Sftp]
                .into_iter()
                .any(|service| self.listens(service))
                .into(),
            outbound: Switch::On,
            work_orders: config.order_folder().is_some().into(),
            beacon: self.listeners.has_duty(Duty::Beacon).into(),
            router: self.listeners.has_duty(Duty::Router).into(),
            pki: Switch::On,
            web: self.listens(Service::Web).into(),
        }
    }

    fn control_address(&self, settings: &Settings) -> String {
        match self.listeners.urls(Service::Control).first() {
            Some(url) => url.authority().to_owned(),
            None => format!("{}:{}", settings.agent.control_address, settings.agent.control_port),
        }
    }

    fn data_source(&self, stored: &Stored) -> String {
        let ledger = self.ledger_source(stored);
        match self.store.suite.get() {
            Some(suite) => format!("{ledger}; Commerce Suite's tables in {}", suite.shown()),
            None => ledger,
        }
    }

    fn ledger_source(&self, stored: &Stored) -> String {
        let ledger = &self.store.ledger;
        if self.services.lacks_database() && !ledger.is_shared() {
            "none: dbconnect has not succeeded, so requests get 503".to_owned()
        } else if stored.jobs.is_none() && !ledger.is_down() {
            format!("{}: it does not answer", ledger.describe())
        } else {
            ledger.describe()
        }
    }
}
