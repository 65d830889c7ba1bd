//! What all services share: the configuration, the store, worker threads, and start and stop.

use crate::{
    config::Live,
    fault::{Fault, Result},
    log::lock,
    store::Store,
    text,
};
use std::{
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};
use tokio::{
    runtime::{Builder, Handle, Runtime},
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;

pub type KeyNews = tokio::sync::oneshot::Sender<()>;

pub struct Context {
    pub config: Live,
    pub store: Store,
    pub runtime: Handle,
    pub counters: crate::counters::Counters,
    pub passes: crate::net::forwarded::Passes,
    /// An Admin's Transports.
    pub exits: crate::net::via::Exits,
    /// The control port is open, so an Admin may yet bring pairs and keys.
    pub has_control: std::sync::atomic::AtomicBool,
    /// Rung when there is more for an Admin to collect, or an Admin to collect it.
    pub held: tokio::sync::Notify,
    /// Rung when the back office has more to do, which may be before that is committed.
    pub office: Arc<tokio::sync::Notify>,
    /// Tells the PKI service that the ledger has news of keys. It answers once it has loaded them.
    pub key_news: tokio::sync::mpsc::Sender<KeyNews>,
    /// Fires when the whole configuration has run. No traffic flows before.
    pub started: CancellationToken,
    pub stopping: CancellationToken,
    /// Used only for its bounded pool of threads.
    workers: Handle,
    /// Each piece of work for that pool holds a clone.
    computing: Arc<()>,
    transfers: Mutex<Vec<Weak<Transfer>>>,
}

/// The runtimes behind a [`Context`], which must outlive it.
pub struct Threads(Runtime, Runtime);

impl Threads {
    pub fn new() -> Result<Threads> {
        let cores = std::thread::available_parallelism().map_or(2, usize::from);
        // Sockets take a small share of the work; cryptography takes the rest.
        let network =
            Builder::new_multi_thread().worker_threads(cores.div_ceil(4)).thread_name("net").enable_all().build()?;
        let workers = Builder::new_current_thread().max_blocking_threads(cores + 1).thread_name("work").build()?;
        Ok(Threads(network, workers))
    }

    /// Does not wait for transfers that outlasted the stop time-out: the ledger has them.
    pub fn abandon(self) {
        self.0.shutdown_background();
        self.1.shutdown_background();
    }
}

/// Waits for work on another thread. A panic there becomes a local fault here.
pub async fn joined<T>(task: JoinHandle<Result<T>>) -> Result<T> {
    task.await.unwrap_or_else(|error| Err(Fault::internal(error)))
}

/// A large transfer in progress.
pub struct Transfer {
    label: String,
    total: Option<u64>,
    pub done: Arc<AtomicU64>,
    began: Instant,
}

impl Context {
    pub fn new(config: Live, store: Store, threads: &Threads, key_news: tokio::sync::mpsc::Sender<KeyNews>) -> Context {
        let (runtime, workers) = (threads.0.handle().clone(), threads.1.handle().clone());
        Context {
            config,
            store,
            runtime,
            workers,
            counters: Default::default(),
            passes: Default::default(),
            exits: Default::default(),
            has_control: false.into(),
            held: Default::default(),
            office: Arc::default(),
            key_news,
            started: CancellationToken::new(),
            stopping: CancellationToken::new(),
            transfers: Mutex::default(),
            computing: Arc::default(),
        }
    }

    /// Runs short work for the processor on a pool as large as the machine.
    pub fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
        let counted = self.computing.clone();
        self.workers.spawn_blocking(move || (work(), counted).0)
    }

    /// How many pieces of work that pool has, running or waiting.
    pub fn backlog(&self) -> usize {
        Arc::strong_count(&self.computing) - 1
    }

    /// For listings, which are still worth showing while the database is away or frozen. Blocks, briefly.
    pub fn glance<T: Send + 'static>(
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
        self.runtime.block_on(self.stopping.run_until_cancelled(self.started.cancelled())).is_some()
    }

    /// Blocks for `time`. False if `stop` fired first.
    pub fn pause(&self, time: Duration, stop: &CancellationToken) -> bool {
        self.runtime.block_on(stop.run_until_cancelled(async { tokio::time::sleep(time).await })).is_some()
    }

    /// Shows a transfer's progress for as long as the result is held.
    pub fn track(&self, label: String, total: Option<u64>, done: Arc<AtomicU64>) -> Arc<Transfer> {
        let transfer = Arc::new(Transfer { label, total, done, began: Instant::now() });
        let mut transfers = lock(&self.transfers);
        transfers.retain(|other| other.strong_count() > 0);
        transfers.push(Arc::downgrade(&transfer));
        transfer
    }

    /// A line for each transfer that has been going for a while.
    pub fn progress(&self) -> Vec<String> {
        let line = |transfer: Arc<Transfer>| {
            let (done, seconds) = (transfer.done.load(Relaxed), transfer.began.elapsed().as_secs_f64());
            let share = transfer.total.map_or_else(
                || text::byte_size(done),
                |total| format!("{}% of {}", done.min(total) * 100 / total.max(1), text::byte_size(total)),
            );
            (seconds >= 0.5).then(|| {
                format!(
                    "{}: {share}, {}/s",
                    text::printable(&transfer.label),
                    text::byte_size((done as f64 / seconds) as u64)
                )
            })
        };
        lock(&self.transfers).iter().filter_map(Weak::upgrade).filter_map(line).collect()
    }
}
