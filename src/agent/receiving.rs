//! Builds the receiving side, and hands it the services above it that it needs.

use crate::{
    agent::foundation::Foundation,
    base::fault::Result,
    inbound::{Inbound, Parts},
    outbound::Outbound,
    places::{delivery::Deliveries, destination::Destinations, inbox::Inboxes, supervision::Supervisor},
};
use std::sync::Arc;

/// Recovers the inboxes, and schedules the deliveries. Neither they nor any request run before the start.
pub(super) fn open(
    context: &Arc<Foundation>,
    outbound: &Arc<Outbound>,
    rollover: &Arc<crate::rollover::Rollover>,
) -> Result<(Arc<Inbound>, Arc<Deliveries>)> {
    let bulkheads = &context.bulkheads;
    let inboxes = Arc::new(Inboxes::new(context.store.clone(), context.workers.clone(), bulkheads.clone()));
    inboxes.recover()?;

    let deliveries = Arc::new(Deliveries {
        config: context.config.clone(),
        store: context.store.clone(),
        events: context.events.clone(),
        inboxes: inboxes.clone(),
        bulkheads: bulkheads.clone(),
        destinations: Destinations::new(context.runtime.clone(), super::cluster::broker(context), bulkheads.clone()),
    });
    deliveries.start(&context.scheduler);
    Supervisor::new(context.config.clone(), context.health.clone(), bulkheads.clone(), inboxes.clone())
        .start(&context.scheduler);

    let parts = Parts {
        config: context.config.clone(),
        store: context.store.clone(),
        runtime: context.runtime.clone(),
        workers: context.workers.clone(),
        transfers: context.transfers.clone(),
        counters: context.counters.clone(),
        passes: context.passes.clone(),
        inboxes,
        events: context.events.clone(),
        records: context.records.clone(),
        mdns: Arc::new(outbound.late_mdns.clone()),
        cem: Arc::new(rollover.clone()),
        scheduler: context.scheduler.clone(),
        lacks_database: Arc::default(),
    };
    Ok((Arc::new(Inbound::new(parts)), deliveries))
}
