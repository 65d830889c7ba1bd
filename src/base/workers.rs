//! The threads of the agent: a small runtime for sockets and timers, and a pool for the processor's work.

use super::fault::{Fault, Result};
use std::sync::Arc;
use tokio::{
    runtime::{Builder, Handle, Runtime},
    task::JoinHandle,
};

/// Owns both runtimes. It must outlive every service.
pub struct Threads {
    network: Runtime,
    /// Used only for its bounded pool of threads.
    work: Runtime,
}

impl Threads {
    pub fn new() -> Result<Threads> {
        let cores = std::thread::available_parallelism().map_or(2, usize::from);

        // Sockets take a small share of the work; cryptography takes the rest.
        let network =
            Builder::new_multi_thread().worker_threads(cores.div_ceil(4)).thread_name("net").enable_all().build()?;
        let work = Builder::new_current_thread().max_blocking_threads(cores + 1).thread_name("work").build()?;
        Ok(Threads { network, work })
    }

    pub fn runtime(&self) -> Handle {
        self.network.handle().clone()
    }

    pub fn workers(&self) -> Workers {
        Workers(Arc::new(Pool { threads: self.work.handle().clone(), jobs: Arc::default() }))
    }

    /// Does not wait for transfers that outlasted the stop time-out: the ledger has them.
    pub fn abandon(self) {
        self.network.shutdown_background();
        self.work.shutdown_background();
    }
}

/// A pool as large as the machine, for short work that needs only the processor.
#[derive(Clone)]
pub struct Workers(Arc<Pool>);

struct Pool {
    threads: Handle,
    /// Each job holds a clone, so its count is the backlog.
    jobs: Arc<()>,
}

impl Workers {
    pub fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
        let counted = self.0.jobs.clone();
        self.0.threads.spawn_blocking(move || {
            let _counted = counted;
            work()
        })
    }

    /// How many jobs are running or waiting.
    pub fn backlog(&self) -> usize {
        Arc::strong_count(&self.0.jobs) - 1
    }
}

/// Waits for work on another thread. A panic there becomes a local fault here.
pub async fn joined<T>(task: JoinHandle<Result<T>>) -> Result<T> {
    task.await.unwrap_or_else(|error| Err(Fault::internal(error)))
}
