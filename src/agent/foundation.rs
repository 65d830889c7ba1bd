//! The parts that services are built from. Only the composition root sees them all: a service is handed those it needs.

use crate::{
    base::{
        clock::Clock,
        fault::Result,
        lifecycle::Lifecycle,
        transfers::Transfers,
        workers::{Threads, Workers},
    },
    cluster::storage_keys::StorageKeys,
    housekeeping::ArchiveBuckets,
    model::counters::Counters,
    net::{forwarded::Passes, s3::S3, via::Exits},
    outbound::{self, Outbound},
    places::{events::Events, folder::Bulkheads, records::Records},
    registry::Registry,
    revocation::{self, Revocations},
    scheduler::{Scheduler, health::Health, lease::Lease},
    store::Store,
};
use std::{
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};
use tokio::runtime::Handle;

pub struct Foundation {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub runtime: Handle,
    pub workers: Workers,
    pub clock: Clock,
    pub lifecycle: Lifecycle,
    pub scheduler: Scheduler,
    pub health: Health,
    pub lease: Lease,
    pub transfers: Transfers,

    pub counters: Arc<Counters>,
    pub passes: Arc<Passes>,
    /// An Admin's Transports.
    pub exits: Arc<Exits>,
    /// The control port is open, so an Admin may yet bring pairs and keys.
    pub has_control: Arc<AtomicBool>,
    pub bulkheads: Arc<Bulkheads>,
    pub events: Events,
    pub records: Records,
    pub revocations: Revocations,
    pub s3: Arc<S3>,
    pub archive_buckets: Arc<ArchiveBuckets>,
}

impl Foundation {
    pub fn new(config: Registry, store: Store, threads: &Threads) -> Foundation {
        let clock = Clock::system();
        let lifecycle = Lifecycle::default();
        let store = Arc::new(store);
        let config = Arc::new(config);
        let scheduler = Scheduler::new(threads.runtime(), clock.clone(), lifecycle.clone());
        let events = Events::new(config.clone(), scheduler.clone()).with_suite(store.suite.clone());
        let live = config.clone();
        let bulkheads =
            Arc::new(Bulkheads::new(move || live.get().settings().timeouts.folder.max(Duration::from_secs(1))));
        let health = Health::new(scheduler.clone());
        let s3 = S3::new(threads.runtime(), config.clone(), &store);
        let archive_buckets = ArchiveBuckets::new(s3.clone(), config.clone(), health.clone(), scheduler.clone());
        store.use_buckets(archive_buckets.clone());
        Foundation {
            archive_buckets,
            revocations: Revocations::new(revocation::Parts {
                config: config.clone(),
                store: store.clone(),
                runtime: threads.runtime(),
                clock: clock.clone(),
                scheduler: scheduler.clone(),
                health: health.clone(),
                events: events.clone(),
            }),
            records: Records::new(config.clone(), store.clone(), bulkheads.clone(), events.notice_table()),
            bulkheads,
            s3,
            health,
            lease: Lease::new(store.clone()),
            scheduler,
            config,
            store,
            runtime: threads.runtime(),
            workers: threads.workers(),
            clock,
            lifecycle,
            transfers: Transfers::default(),

            counters: Arc::default(),
            passes: Arc::default(),
            exits: Arc::default(),
            has_control: Arc::default(),
            events,
        }
    }

    pub fn storage_keys(&self) -> StorageKeys {
        StorageKeys { store: self.store.clone(), config: self.config.clone() }
    }

    pub fn outbound(&self) -> Result<Arc<Outbound>> {
        Outbound::new(outbound::Parts {
            config: self.config.clone(),
            store: self.store.clone(),
            clock: self.clock.clone(),
            scheduler: self.scheduler.clone(),
            workers: self.workers.clone(),
            transfers: self.transfers.clone(),
            counters: self.counters.clone(),
            events: self.events.clone(),
            records: self.records.clone(),
            revocations: self.revocations.clone(),
            bulkheads: self.bulkheads.clone(),
            exits: self.exits.clone(),
            has_control: self.has_control.clone(),
            spell_settings: crate::language::options::show_for_send,
        })
    }
}
