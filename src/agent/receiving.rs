//! Builds the receiving side, and hands it the services above it that it needs.

use crate::{
    agent::foundation::Foundation,
    base::fault::Result,
    documents::acknowledging::Acknowledger,
    inbound::{
        Inbound, Parts,
        pulling::{PullParts, Pulls},
    },
    outbound::Outbound,
    places::{delivery::Deliveries, destination::Destinations, inbox::Inboxes, supervision::Supervisor},
};
use std::sync::Arc;

/// Takes up the replies that are owed. They wait for the start like all other traffic.
pub(super) fn acknowledger(foundation: &Foundation, outbound: &Outbound) -> Result<Arc<Acknowledger>> {
    let acknowledger = Arc::new(Acknowledger {
        config: foundation.config.clone(),
        store: foundation.store.clone(),
        clock: foundation.clock.clone(),
        scheduler: foundation.scheduler.clone(),
        health: foundation.health.clone(),
        events: foundation.events.clone(),
        sender: outbound.replies.clone(),
    });
    acknowledger.register();
    acknowledger.recover()?;
    Ok(acknowledger)
}

/// Recovers the inboxes, and schedules the deliveries. Neither they nor any request run before the start.
pub(super) fn open(
    foundation: &Arc<Foundation>,
    outbound: &Arc<Outbound>,
    rollover: &Arc<crate::rollover::Rollover>,
) -> Result<(Arc<Inbound>, Arc<Deliveries>)> {
    let bulkheads = &foundation.bulkheads;
    let inboxes = Arc::new(Inboxes::new(foundation.store.clone(), foundation.workers.clone(), bulkheads.clone()));
    inboxes.recover()?;

    let deliveries = Arc::new(Deliveries {
        health: foundation.health.clone(),
        config: foundation.config.clone(),
        store: foundation.store.clone(),
        events: foundation.events.clone(),
        inboxes: inboxes.clone(),
        bulkheads: bulkheads.clone(),
        in_hand: Arc::default(),
        destinations: Destinations::new(
            foundation.runtime.clone(),
            super::cluster::broker(foundation),
            bulkheads.clone(),
            super::sources::remote_folders(foundation),
        )
        .with_suite(foundation.store.suite.clone()),
    });
    deliveries.start(&foundation.scheduler);
    Supervisor::new(foundation.config.clone(), foundation.health.clone(), bulkheads.clone(), inboxes.clone())
        .start(&foundation.scheduler);

    let parts = Parts {
        config: foundation.config.clone(),
        store: foundation.store.clone(),
        runtime: foundation.runtime.clone(),
        workers: foundation.workers.clone(),
        transfers: foundation.transfers.clone(),
        counters: foundation.counters.clone(),
        passes: foundation.passes.clone(),
        inboxes,
        events: foundation.events.clone(),
        records: foundation.records.clone(),
        revocations: foundation.revocations.clone(),
        mdns: Arc::new(outbound.late_mdns.clone()),
        cem: Arc::new(rollover.clone()),
        scheduler: foundation.scheduler.clone(),
        lacks_database: Arc::default(),
    };
    let inbound = Arc::new(Inbound::new(parts));
    Pulls::start(PullParts {
        config: foundation.config.clone(),
        store: foundation.store.clone(),
        scheduler: foundation.scheduler.clone(),
        health: foundation.health.clone(),
        events: foundation.events.clone(),
        inbound: inbound.clone(),
        remote: super::sources::remote_folders(foundation),
    });
    Ok((inbound, deliveries))
}
