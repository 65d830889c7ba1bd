//! The agent: it owns the services, and runs typed commands against them.

mod diagnosing;
mod duties;
mod edits;
mod execute;
mod fleet;
mod keys;
mod listeners;
mod listings;
pub mod messages;
mod node;
mod office;
pub mod plan;
mod profile;
mod receiving;
mod reload;
mod reply;
mod rights;
mod scripts;
mod sending;
mod sharing;
mod sources;
mod tables;
mod users;

pub use reply::{Reply, Shape};
pub use users::new_secret;

use crate::{
    base::{fault::Result, log, workers::Threads},
    cluster::{
        admin::Admin,
        control::{Control, orders::Obeyed},
    },
    context::Context,
    inbound::Inbound,
    model::{Duty, Listen, Origin, Provenance, settings::Overrides},
    operations::work_orders::WorkOrders,
    outbound::{Outbound, Step, sources::Sources},
    registry::{Editor, Registry},
    store::Store,
};
use jiff::Timestamp;
use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex, atomic::AtomicBool},
    time::Duration,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

const LAST_ANSWERS: Duration = Duration::from_secs(1);
const CLEAN_UP_INTERVAL: Duration = Duration::from_secs(600);

pub struct Agent {
    pub context: Arc<Context>,
    inbound: Arc<Inbound>,
    deliveries: Arc<crate::places::delivery::Deliveries>,
    outbound: Arc<Outbound>,
    sources: Arc<Sources>,
    orders: WorkOrders,
    file: PathBuf,
    /// What the file said when it was last read, for `reload` to see what has changed.
    loaded: Mutex<Loaded>,
    editor: Editor,
    pub web: std::sync::OnceLock<Box<dyn Face>>,
    node: node::Node,
    admin: Arc<Admin>,
    rollover: crate::rollover::Rollover,
    /// Until the PKI service takes it.
    key_news: Mutex<Option<tokio::sync::mpsc::Receiver<crate::context::KeyNews>>>,
    control: Arc<Control>,
    /// What an Admin has given this agent.
    obeyed: Mutex<Obeyed>,
    duties: duties::Duties,
    /// Fired by `shutdown`, a signal, or the end of console input.
    pub quit: CancellationToken,
    /// Commands whose answers should still get out before the agent exits.
    pub answering: TaskTracker,
    pub has_console: AtomicBool,
    began: Timestamp,
}

struct Loaded {
    listeners: Vec<Listen>,
    duties: Vec<(Duty, Overrides)>,
}

/// A face that has listeners, for `start` and `stop` to reach.
pub trait Face: Send + Sync {
    /// With `replace`, one that is already there takes the new options. Gives its URL.
    fn start(&self, listen: Listen, replace: bool) -> Result<String>;
    /// False if it has none there.
    fn stop(&self, url: &url::Url) -> bool;
    /// Each with the URL that it really has.
    fn listeners(&self) -> Vec<(String, Listen)>;
}

/// Who gives a command.
#[derive(Clone)]
pub struct Caller<'a> {
    pub origin: Origin,
    /// The file and line of the command, where it has one.
    place: Provenance,
    /// How many `batch` commands deep.
    depth: usize,
    step: Option<Step>,
    /// Whether anyone still waits for the answer.
    is_waiting: &'a dyn Fn() -> bool,
}

impl<'a> Caller<'a> {
    pub fn new(origin: Origin) -> Caller<'a> {
        Caller { origin, place: Provenance::Default, depth: 0, step: None, is_waiting: &|| true }
    }

    fn provenance(&self) -> Provenance {
        match self.origin {
            Origin::Configuration if self.place != Provenance::Default => self.place.clone(),
            Origin::Configuration | Origin::Operator => Provenance::Console,
            Origin::WorkOrder => Provenance::WorkOrder,
            Origin::Web => Provenance::Web,
        }
    }

    /// A second send under one `key` queues nothing.
    pub fn web(key: Option<String>) -> Caller<'a> {
        let step = key.map(|key| Step { work_order: format!("api:{key}"), position: String::new() });
        Caller { step, ..Caller::new(Origin::Web) }
    }

    pub fn operator(is_waiting: &'a dyn Fn() -> bool) -> Caller<'a> {
        Caller { is_waiting, ..Caller::new(Origin::Operator) }
    }
}

impl Agent {
    /// Opens the state beside `file`, and recovers what was under way. No traffic flows yet.
    pub fn open(file: &Path, threads: &Threads) -> Result<Arc<Agent>> {
        let registry = Registry::new(file.parent().unwrap_or(file).to_owned(), &crate::language::OptionWords);
        let store = Store::open(&registry.get().state_folder())?;
        let (tell, key_news) = tokio::sync::mpsc::channel(64);
        let context = Arc::new(Context::new(registry, store, threads, tell));
        let outbound = Outbound::open(context.clone())?;
        let (inbound, deliveries) = receiving::open(&context, &outbound)?;
        let loaded = Mutex::new(Loaded { listeners: Vec::new(), duties: Vec::new() });
        let folders = sources::folders(&context);
        Ok(Arc::new(Agent {
            sources: sources::sources(&context, &outbound, &folders),
            orders: sources::work_orders(&context, &folders),
            rollover: crate::rollover::Rollover::new(context.clone(), outbound.clone()),
            key_news: Mutex::new(Some(key_news)),
            admin: Admin::new(context.clone(), inbound.clone()),
            control: Control::new(context.clone(), inbound.router.clone(), inbound.to_admins.clone()),
            obeyed: Mutex::default(),
            editor: Editor::new(context.config.clone(), context.store.clone()),
            context,
            inbound,
            deliveries,
            outbound,
            file: file.to_owned(),
            loaded,
            web: Default::default(),
            node: Default::default(),
            duties: Default::default(),
            quit: CancellationToken::new(),
            answering: TaskTracker::new(),
            has_console: AtomicBool::new(false),
            began: Timestamp::now(),
        }))
    }

    /// Lets traffic flow.
    pub fn start(self: &Arc<Self>) -> Result<()> {
        if self.context.lifecycle.started.is_cancelled() {
            return Ok(());
        }
        self.miss_shared_ledger()?;
        self.warn_of_risks();
        self.admin.follow()?;
        if !self.node.is_joining() {
            self.sources.repeating.resume()?;
        }
        self.context.lifecycle.started.cancel();
        self.follow_settings()?;
        let agent = self.clone();
        std::thread::Builder::new().name("clean-up".to_owned()).spawn(move || agent.clean_up_regularly())?;
        self.orders.watch_table(Arc::new(self.clone()));
        let (agent, news) = (self.clone(), log::lock(&self.key_news).take());
        std::thread::Builder::new().name("pki".to_owned()).spawn(move || news.map(|news| agent.tend_keys(news)))?;
        Ok(())
    }

    /// Why requests would get 503 just now. Does not block.
    pub fn trouble(&self) -> Option<&'static str> {
        let lacks_ledger = self.inbound.lacks_database.load(std::sync::atomic::Ordering::Relaxed)
            || self.context.store.ledger.is_down();
        let troubles = [
            (self.context.lifecycle.stopping.is_cancelled(), "the agent is stopping"),
            (lacks_ledger, "the database does not answer"),
        ];
        troubles.into_iter().find_map(|(applies, trouble)| applies.then_some(trouble))
    }

    fn warn_of_risks(&self) {
        const SHOWN: usize = 50;
        let config = self.context.config.get();
        let risks =
            [config.risks(Timestamp::now()), config.listener_risks(self.listeners().iter().map(|(_, listen)| listen))]
                .concat();
        risks.iter().take(SHOWN).for_each(|risk| log::warning!("POPT", log::AGENT, "{risk}"));
        if risks.len() > SHOWN {
            log::warning!("POPT", log::AGENT, "{} more risks; p2pagent check lists them", risks.len() - SHOWN);
        }
    }

    /// Brings the log and the work-order service into line with the settings.
    fn follow_settings(self: &Arc<Self>) -> Result<()> {
        let config = self.context.config.get();
        log::configure(
            config.settings().log.level,
            config.settings().log.format == crate::model::settings::LogFormat::Json,
            config.log_folder(),
        );
        if !self.context.lifecycle.started.is_cancelled() {
            return Ok(());
        }
        self.duties.refresh();
        self.context.events.wake();
        self.admin.follow()?;
        self.orders.follow_settings(Arc::new(self.clone()))
    }

    fn clean_up_regularly(&self) {
        let context = &self.context;
        // Trouble with the ledger is reported below.
        let _ = context.store.sift(|| context.lifecycle.stopping.is_cancelled());
        loop {
            let (keep, window) = {
                let config = context.config.get();
                (config.settings().retention.keep, config.settings().retention.duplicate_window)
            };
            context.store.partials.expire(context.config.get().settings().retention.partial_life);
            let ago = |time| Timestamp::now().checked_sub(time).unwrap_or_default();
            match context.store.clean_up(ago(keep), ago(window), || context.lifecycle.stopping.is_cancelled()) {
                Ok(0) => {}
                Ok(count) => {
                    log::ok!("DBCO", log::AGENT, "{count} exchange(s) older than --keep have left the archive")
                }
                Err(_) if context.lifecycle.stopping.is_cancelled() || self.node.is_joining() => {}
                Err(fault) => log::error!("DBCO", log::AGENT, "clean-up failed: {fault}"),
            }
            if !context.pause(
                keep.min(context.config.get().settings().retention.partial_life)
                    .clamp(Duration::from_secs(1), CLEAN_UP_INTERVAL),
                &context.lifecycle.stopping,
            ) {
                return;
            }
        }
    }

    /// Stops accepting, and gives transfers the stop time-out, or until `hurry`, to finish.
    pub fn stop(self: &Arc<Self>, hurry: &CancellationToken) {
        let context = &self.context;
        context.lifecycle.stopping.cancel();
        let _ = self.follow_settings();
        self.sources.repeating.stop();
        self.orders.stop();
        let (connections, sends) = (&self.inbound.connections.tasks, &self.outbound.tasks);
        let patience = context.config.get().settings().agent.stop_timeout;
        let finish = async {
            connections.close();
            connections.wait().await;
            self.sources.wait_until_idle().await;
            sends.close();
            sends.wait().await;
            context.scheduler.drained().await;
        };
        if context.lifecycle.started.is_cancelled() {
            if !matches!(
                context
                    .runtime
                    .block_on(hurry.run_until_cancelled(async { tokio::time::timeout(patience, finish).await })),
                Some(Ok(()))
            ) {
                log::warning!(
                    "POPT",
                    log::AGENT,
                    "transfers were cut off (--stop-timeout); sends go on at the next start, and partners will retry"
                );
            } else if let Err(fault) = self.sources.release_last_files() {
                log::error!("OUTM", log::AGENT, "{fault}");
            }
        }
        self.outbound.end_waits();
        self.answering.close();
        let _ = context.runtime.block_on(async { tokio::time::timeout(LAST_ANSWERS, self.answering.wait()).await });
        if context.store.ledger.is_shared() {
            drop(context.store.ledger.write(crate::store::ledger::Db::leave));
        } else {
            let _ = context.store.traffic.save(&context.store.ledger);
        }
        context.store.ledger.close();
        log::ok!("POPT", log::AGENT, "stopped");
    }
}
