//! Hands the agent's own recurring duties to the scheduler.

use super::Agent;
use crate::{
    acme,
    diagnosis::tls_expiry::TlsExpiry,
    diagnosis::{
        monitor::{Monitor, RaiseAlert},
        token_expiry,
    },
    documents, housekeeping, rollover,
    scheduler::{AtStop, Class, Key, Next, Work},
};
use std::{sync::Arc, time::Duration};

const TLS_INTERVAL: Duration = Duration::from_secs(10);

impl Agent {
    pub(super) fn schedule_upkeep(self: &Arc<Self>) {
        let scheduler = &self.foundation.scheduler;
        let node = self.node.clone();
        let has_joined = move || !node.is_joining();

        let bookkeeper = self.operations.expectations.bookkeeper.clone();
        bookkeeper.start(scheduler, has_joined.clone());
        let count_messages = move |now| bookkeeper.catch_up(now);
        housekeeping::start(
            scheduler,
            &self.foundation.store,
            &self.config,
            Arc::new(has_joined.clone()),
            count_messages,
        );
        self.foundation.archive_buckets.start(&self.foundation.store, Arc::new(has_joined.clone()));
        documents::index::start(scheduler, &self.foundation.store, &self.foundation.events, has_joined.clone());
        let clock = self.foundation.clock.clone();
        token_expiry::start(scheduler, &self.foundation.store, &self.foundation.health, clock, has_joined.clone());

        self.tls_renewal(has_joined.clone()).start(scheduler);
        rollover::Upkeep::start(self.rollover.clone(), scheduler, has_joined);
        self.foundation.revocations.start();
        self.follow_other_nodes();
        self.monitor().start(scheduler, self.health_alerts());
        crate::diagnosis::token_keys::watch(scheduler, &self.foundation.health);
        scheduler.add(Key::only("TLS files"), self.tls_files().at_stop(AtStop::Abandon));
    }

    fn tls_renewal(&self, has_joined: impl Fn() -> bool + Send + Sync + 'static) -> acme::Renewal {
        acme::Renewal {
            store: self.foundation.store.clone(),
            config: self.config.clone(),
            listeners: self.listeners.clone(),
            health: self.foundation.health.clone(),
            record: self.operations.record.clone(),
            runtime: self.foundation.runtime.clone(),
            clock: self.foundation.clock.clone(),
            is_ledger_ready: Arc::new(has_joined),
        }
    }

    fn tls_files(&self) -> Work {
        let listeners = self.listeners.clone();
        let events = self.foundation.events.clone();
        let store = self.foundation.store.clone();
        let mut expiry = TlsExpiry::new(self.config.clone(), self.operations.keys.tls.clone());

        Work::blocking(Class::Upkeep, move |turn| {
            listeners.follow_tls_files();
            expiry.round(turn.now(), |lines| events.alert_now(&store.ledger, "TLS certificate expiry", lines));
            Next::After(TLS_INTERVAL)
        })
    }

    fn monitor(&self) -> Monitor {
        Monitor {
            health: self.foundation.health.clone(),
            store: self.foundation.store.clone(),
            config: self.config.clone(),
            lifecycle: self.foundation.lifecycle.clone(),
            node: self.node.clone(),
            free_space: self.operations.status.free_space.clone(),
        }
    }

    /// During an outage the ledger may not be able to carry an alert.
    fn health_alerts(&self) -> RaiseAlert {
        let health = self.foundation.health.clone();
        let deliveries = self.operations.queue.deliveries.clone();
        let events = self.foundation.events.clone();
        let store = self.foundation.store.clone();

        Box::new(move |cause, line| match health.outage() {
            Some(_) => deliveries.alert_without_ledger(cause, line),
            None => events.alert_now(&store.ledger, cause, vec![line.to_owned()]),
        })
    }
}
