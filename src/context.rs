//! What all services share: the configuration, the store, worker threads, and start and stop.

use crate::{
    base::{
        clock::Clock,
        fault::Result,
        lifecycle::Lifecycle,
        transfers::Transfers,
        workers::{Threads, Workers, joined},
    },
    places::{events::Events, folder::Bulkheads, records::Records},
    registry::Live,
    scheduler::Scheduler,
    store::Store,
};
use std::{sync::Arc, time::Duration};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

pub type KeyNews = tokio::sync::oneshot::Sender<()>;

pub struct Context {
    pub config: Arc<Live>,
    pub store: Arc<Store>,
    pub runtime: Handle,
    pub workers: Workers,
    pub clock: Clock,
    pub lifecycle: Lifecycle,
    pub scheduler: Scheduler,
    pub health: crate::scheduler::health::Health,
    pub lease: crate::scheduler::lease::Lease,
    pub transfers: Transfers,
    /// Writes the settings of a send as options, for its notice.
    pub spell_send: fn(&crate::model::settings::Overrides, &std::path::Path) -> String,
    pub counters: Arc<crate::counters::Counters>,
    pub passes: Arc<crate::net::forwarded::Passes>,
    /// An Admin's Transports.
    pub exits: Arc<crate::net::via::Exits>,
    /// The control port is open, so an Admin may yet bring pairs and keys.
    pub has_control: Arc<std::sync::atomic::AtomicBool>,
    pub bulkheads: Arc<Bulkheads>,
    pub events: Events,
    pub records: Records,
    /// Tells the PKI service that the ledger has news of keys. It answers once it has loaded them.
    pub key_news: tokio::sync::mpsc::Sender<KeyNews>,
}

impl Context {
    pub fn new(config: Live, store: Store, threads: &Threads, key_news: tokio::sync::mpsc::Sender<KeyNews>) -> Context {
        let clock = Clock::system();
        let lifecycle = Lifecycle::default();
        let store = Arc::new(store);
        let config = Arc::new(config);
        let scheduler = Scheduler::new(threads.runtime(), clock.clone(), lifecycle.clone());
        let events = Events::new(config.clone(), scheduler.clone());
        let live = config.clone();
        let bulkheads =
            Arc::new(Bulkheads::new(move || live.get().settings().timeouts.folder.max(Duration::from_secs(1))));
        Context {
            records: Records::new(config.clone(), store.clone(), bulkheads.clone()),
            bulkheads,
            health: crate::scheduler::health::Health::new(clock.clone()),
            lease: crate::scheduler::lease::Lease::new(store.clone()),
            scheduler,
            config,
            store,
            runtime: threads.runtime(),
            workers: threads.workers(),
            clock,
            lifecycle,
            transfers: Transfers::default(),
            spell_send: crate::language::options::show_for_send,
            counters: Arc::default(),
            passes: Arc::default(),
            exits: Arc::default(),
            has_control: Arc::default(),
            events,
            key_news,
        }
    }

    /// For listings, which are still worth showing while the database is away or frozen. Blocks, briefly.
    pub fn read_with_timeout<T: Send + 'static>(
        self: &Arc<Self>,
        look: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Option<T> {
        let context = self.clone();
        let looking = joined(self.runtime.spawn_blocking(move || look(&context.store)));
        let patience = Duration::from_secs(if self.store.ledger.is_shared() { 3 } else { 600 });
        self.runtime.block_on(async { tokio::time::timeout(patience, looking).await }).ok()?.ok()
    }

    /// Blocks until traffic may flow. False if the agent is stopping instead.
    pub fn wait_for_start(&self) -> bool {
        self.runtime.block_on(self.lifecycle.wait_for_start())
    }

    /// Blocks for `time`. False if `stop` fired first.
    pub fn pause(&self, time: Duration, stop: &CancellationToken) -> bool {
        self.runtime.block_on(stop.run_until_cancelled(async { tokio::time::sleep(time).await })).is_some()
    }
}
