//! The open challenges, which are read from the ledger, since another node may have placed the order.

use crate::{
    base::{
        fault::{Cause, Result},
        workers::joined,
    },
    store::{Store, ledger::AcmeChallenge},
};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::{sync::Mutex, task::spawn_blocking, time::timeout};

const PATIENCE: Duration = Duration::from_secs(10);

struct Reading {
    began: Instant,
    found: Result<Arc<[AcmeChallenge]>>,
}

/// Anybody can make us look. So one reading runs at a time, and serves all who had asked before it began.
pub(super) struct Challenges {
    store: Arc<Store>,
    latest: Arc<Mutex<Option<Reading>>>,
}

impl Challenges {
    pub fn new(store: Arc<Store>) -> Challenges {
        Challenges { store, latest: Arc::default() }
    }

    pub async fn current(&self) -> Result<Arc<[AcmeChallenge]>> {
        timeout(PATIENCE, self.read()).await.unwrap_or_else(|_| Err(Cause::Busy.because("the ledger does not answer")))
    }

    async fn read(&self) -> Result<Arc<[AcmeChallenge]>> {
        let asked = Instant::now();
        let mut latest = self.latest.clone().lock_owned().await;
        if let Some(reading) = latest.as_ref().filter(|reading| reading.began > asked) {
            return reading.found.clone();
        }

        // The thread keeps the lock, so a client that hangs up does not let a second reading start.
        let store = self.store.clone();
        joined(spawn_blocking(move || {
            let began = Instant::now();
            let found = store.ledger.read(|db| db.acme().challenges()).map(Arc::from);
            latest.insert(Reading { began, found }).found.clone()
        }))
        .await
    }
}
