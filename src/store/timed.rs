//! Reads that give up, for listings that are still worth showing while the database is away or frozen.

use super::{Store, ledger::Db};
use crate::base::{fault::Result, log, workers::joined};
use std::{sync::Arc, time::Duration};
use tokio::runtime::Handle;

const SHARED_PATIENCE: Duration = Duration::from_secs(3);
/// The embedded ledger cannot go away, but a large one can be slow.
const EMBEDDED_PATIENCE: Duration = Duration::from_secs(600);

/// For threads outside the runtime.
#[derive(Clone)]
pub struct TimedReader {
    store: Arc<Store>,
    runtime: Handle,
}

impl TimedReader {
    pub fn new(store: Arc<Store>, runtime: Handle) -> TimedReader {
        TimedReader { store, runtime }
    }

    /// `None` if the ledger fails, or does not answer in time.
    pub fn read<T: Send + 'static>(&self, query: impl Fn(&Db) -> Result<T> + Send + 'static) -> Option<T> {
        self.run(move |store| store.ledger.read(&query))
    }

    /// As [`read`](Self::read), once what has been noted of partners and keys in memory is in the ledger.
    pub fn read_with_traffic<T: Send + 'static>(&self, query: impl Fn(&Db) -> Result<T> + Send + 'static) -> Option<T> {
        self.run(move |store| {
            store.traffic.save(&store.ledger)?;
            store.ledger.read(&query)
        })
    }

    fn run<T: Send + 'static>(&self, work: impl FnOnce(&Store) -> Result<T> + Send + 'static) -> Option<T> {
        let patience = if self.store.ledger.is_shared() { SHARED_PATIENCE } else { EMBEDDED_PATIENCE };
        let store = self.store.clone();
        let working = joined(self.runtime.spawn_blocking(move || work(&store)));

        let outcome = self.runtime.block_on(async { tokio::time::timeout(patience, working).await }).ok()?;
        outcome.inspect_err(|fault| log::debug!("DBCO", log::AGENT, "a listing lacks the ledger: {fault}")).ok()
    }
}
