//! Work orders: files of commands that other programs leave in a folder, a queue or a table. Each runs once.
//!
//! An order's sends are recorded under its identity, in the commits that queue them. So a crash before the order is
//! settled makes it run again without sending again.

mod folder;
mod notices;
mod queue;
mod remote;
mod suite_table;
mod table;

use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        log::lock,
        stream, text,
    },
    model::{Location, RemoteAddress},
    places::{
        events::Events,
        remote::{
            Connections, Order, Polling, RemoteFolders, RemoteSource, Rules as RemoteRules, Unremoved, settle_time,
        },
        source::{
            Content, Intake, Trouble, Wake,
            folder::{Folder, Folders, Pattern, Rules, Scanning, Settling},
            queue::{Draining, QueueAddress, Queues},
        },
    },
    registry::{Config, Registry},
    scheduler::{AtStop, Backoff, Class, Key, Scheduler, Work, health::Health},
    store::Store,
};
use folder::{OrderFiles, OrderFolder, Unsettled};
use notices::Noticing;
use queue::QueuedOrders;
use remote::RemoteOrders;
use std::{
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};
use suite_table::SuiteOrders;
use table::OrderTable;

const WATCHED: &str = "work orders in";
const TABLE: Key = Key::only("work-order table");
const SUITE_TABLE: Key = Key::only("Commerce Suite's work-order table");
const AFTER_TROUBLE: Backoff = Backoff::every(Duration::from_secs(2));
const LARGEST_ORDER: usize = 16 << 20;

/// What runs the commands of work orders.
pub trait Runner: Send + Sync {
    /// Fails while no work order could run.
    fn check_ready(&self) -> Result<()>;

    fn outline(&self, content: &[u8]) -> Outline;

    /// An error is trouble on this machine, after which the order is tried again under the same `identity`.
    fn run_order(&self, name: &str, content: &[u8], identity: &str) -> Result<OrderOutcome>;
}

/// What a work order holds.
pub enum Outline {
    Profile,
    Commands {
        /// With their secrets masked.
        shown: Vec<String>,
        are_all_sends: bool,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub enum OrderOutcome {
    Done,
    Failed { reason: String },
}

/// The settings that a watch was started with.
#[derive(PartialEq)]
struct Watch {
    place: Location,
    pattern: String,
    interval: Duration,
    settling: Settling,
}

impl Watch {
    fn wanted_by(config: &Config) -> Option<Watch> {
        let settings = config.settings();
        Some(Watch {
            place: config.order_place()?,
            pattern: settings.work_orders.pattern.clone(),
            interval: settings.work_orders.interval,
            settling: Settling { time: settings.source.settle, is_always_needed: settings.source.always_settle },
        })
    }

    /// It names the place, so that a new place need not wait for an old one that hangs.
    fn key(&self) -> Key {
        Key::new(WATCHED, self.place.to_string())
    }
}

pub struct WorkOrders {
    config: Arc<Registry>,
    store: Arc<Store>,
    scheduler: Scheduler,
    folders: Arc<Folders>,
    queues: Queues,
    remote: RemoteFolders,
    events: Events,
    watch: Mutex<Option<Watch>>,
    unsettled: Unsettled,
}

impl WorkOrders {
    pub fn new(
        config: Arc<Registry>,
        store: Arc<Store>,
        scheduler: Scheduler,
        folders: Arc<Folders>,
        queues: Queues,
        remote: RemoteFolders,
        events: Events,
    ) -> WorkOrders {
        WorkOrders {
            config,
            store,
            scheduler,
            folders,
            queues,
            remote,
            events,
            watch: Mutex::default(),
            unsettled: Unsettled::default(),
        }
    }

    /// Has the rows of the `workorder` table run, from now on.
    pub fn watch_table(&self, runner: Arc<dyn Runner>) {
        let runner = self.with_notices(runner, false);
        let mut table = OrderTable::new(self.config.clone(), self.store.clone(), runner);
        let work = Work::blocking(Class::Place, move |_| table.run());
        self.scheduler.add(TABLE, work.with_backoff(AFTER_TROUBLE));
    }

    /// The same for Commerce Suite's table. Its rows have no column for a reason, so that goes into a notice.
    pub fn watch_suite_table(&self, runner: Arc<dyn Runner>, health: Health) {
        let runner = self.with_notices(runner, true);
        let mut table = SuiteOrders::new(self.config.clone(), self.store.clone(), health, runner);
        let work = Work::blocking(Class::Place, move |_| table.run());
        self.scheduler.add(SUITE_TABLE, work.with_backoff(AFTER_TROUBLE).logged_as("DBCO"));
    }

    /// For when other tables have come into use.
    pub fn look_at_tables(&self) {
        self.scheduler.hurry(&SUITE_TABLE);
        self.scheduler.wake(&SUITE_TABLE);
    }

    /// Starts, moves or ends the watch of the folder or queue, to match the settings.
    pub fn follow_settings(&self, runner: Arc<dyn Runner>) -> Result<()> {
        // Its interval may have changed.
        self.scheduler.wake(&TABLE);
        self.scheduler.wake(&SUITE_TABLE);

        let mut current = lock(&self.watch);
        let wanted = Watch::wanted_by(&self.config.get());
        if *current == wanted {
            return Ok(());
        }
        if let Some(ended) = current.take() {
            self.scheduler.remove(&ended.key());
        }
        let Some(watch) = wanted else { return Ok(()) };

        // Whoever puts orders into a queue has no other way to learn how they have ended.
        let runner = self.with_notices(runner, matches!(watch.place, Location::Queue { .. }));
        let scheduler = self.scheduler.clone();
        let key = watch.key();
        let wake: Wake = Arc::new(move || scheduler.wake(&key));
        let work = match &watch.place {
            Location::Folder(folder) => self.work_for_folder(folder, &watch, wake, runner)?,
            Location::Queue { manager, queue } => {
                let address = QueueAddress { manager: manager.clone(), name: queue.clone() };
                self.work_for_queue(address, watch.place.to_string(), wake, runner)
            }
            Location::Mail(address) => refuse!(BadParameter, "work orders cannot be taken from mailto:{address}"),
            Location::Remote(address) => self.work_for_remote_folder(address, &watch, runner),
        };
        self.scheduler.add(watch.key(), work.with_backoff(AFTER_TROUBLE));
        *current = Some(watch);
        Ok(())
    }

    /// Has the watch of a queue close its connection, once the agent is stopping.
    pub fn stop(&self) {
        self.scheduler.hurry_all(WATCHED);
    }

    fn work_for_folder(&self, path: &Path, watch: &Watch, wake: Wake, runner: Arc<dyn Runner>) -> Result<Work> {
        self.folders.make_unless_hung(path)?;

        let rules = Rules {
            pattern: Pattern::new(Some(&watch.pattern), None),
            settling: watch.settling,
            scanning: Scanning::Watch { interval: watch.interval, wake },
        };
        let source = Folder::new(self.folders.clone(), path, rules);
        let taker = OrderFiles {
            config: self.config.clone(),
            store: self.store.clone(),
            runner,
            unsettled: self.unsettled.clone(),
        };

        let mut folder = OrderFolder::new(Intake { source, taker }, self.trouble(watch.place.to_string()));
        // A stop waits for it by its volume, and so not if that hangs.
        Ok(Work::blocking(Class::Place, move |turn| folder.run(turn)).at_stop(AtStop::Abandon))
    }

    fn work_for_remote_folder(&self, address: &RemoteAddress, watch: &Watch, runner: Arc<dyn Runner>) -> Work {
        let rules = RemoteRules {
            pattern: Pattern::new(Some(&watch.pattern), None),
            settle: settle_time(address, &self.config.get().settings().source),
            order: Order::ByName,
            polling: Polling::Watch { interval: watch.interval, name: watch.key().to_string() },
        };
        let connections = Connections::new(self.remote.clone(), address.clone());
        let mut source = RemoteSource::new(self.store.clone(), connections, rules);
        let mut orders = RemoteOrders {
            config: self.config.clone(),
            store: self.store.clone(),
            records: self.folders.records.clone(),
            runner,
            address: address.clone(),
            unremoved: Unremoved::new(self.store.clone(), format!("work orders in {address}")),
        };

        let trouble = self.trouble(address.to_string());
        Work::blocking(Class::Place, move |turn| source.run(&mut orders, turn, &trouble)).at_stop(AtStop::Abandon)
    }

    fn work_for_queue(&self, address: QueueAddress, place: String, wake: Wake, runner: Arc<dyn Runner>) -> Work {
        let source = self.queues.source(address, Draining::Watch(wake));

        let trouble = Arc::new(self.trouble(place.clone()));
        let taker = QueuedOrders { config: self.config.clone(), runner, place, trouble: trouble.clone() };
        let mut intake = Intake { source, taker };
        // It runs once more at a stop, so that its last acknowledgement gets out.
        Work::blocking(Class::Place, move |turn| intake.run(turn, &trouble)).at_stop(AtStop::Continue)
    }

    fn with_notices(&self, runner: Arc<dyn Runner>, is_on_by_default: bool) -> Arc<dyn Runner> {
        Arc::new(Noticing {
            runner,
            config: self.config.clone(),
            store: self.store.clone(),
            records: self.folders.records.clone(),
            is_on_by_default,
        })
    }

    fn trouble(&self, place: String) -> Trouble {
        let events = self.events.clone();
        Trouble::new(self.store.clone(), "POPT", format!("work orders wait in {place}"), move || events.of_agent())
    }
}

/// Reads an order, and runs it. One that is too large has failed.
fn read_and_run(runner: &dyn Runner, name: &str, content: Content, identity: &str) -> Result<OrderOutcome> {
    match read_order(name, content) {
        Ok(commands) => runner.run_order(name, &commands, identity),
        Err(fault) => Ok(OrderOutcome::Failed { reason: format!("error: {fault}") }),
    }
}

fn read_order(name: &str, mut content: Content) -> Result<Vec<u8>> {
    match stream::read_bounded(&mut content.reader, LARGEST_ORDER).on(Cause::FileRead, Path::new(name))? {
        Some(commands) => Ok(commands),
        None => refuse!(TooLarge, "{name} is larger than {}", text::byte_size(LARGEST_ORDER as u64)),
    }
}
