//! Builds the receiving side, and hands it the services above it that it needs.

use crate::{
    base::fault::{Result, refuse},
    context::Context,
    inbound::{CemReceiver, Inbound, Parts},
    model::{PartnershipId, settings::CemRule},
    outbound::Outbound,
    places::{
        delivery::Deliveries,
        destination::Destinations,
        inbox::{Inboxes, KeyChange},
        supervision::Supervisor,
    },
    protocol::{as2::cem, mime::Headers},
    registry::Config,
    store::ledger::Db,
};
use futures_util::future::BoxFuture;
use std::sync::Arc;
use tokio::sync::oneshot;

/// Recovers the inboxes, and schedules the deliveries. Neither they nor any request run before the start.
pub(super) fn open(context: &Arc<Context>, outbound: &Arc<Outbound>) -> Result<(Arc<Inbound>, Arc<Deliveries>)> {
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
        cem: context.clone(),
        scheduler: context.scheduler.clone(),
        lacks_database: Arc::default(),
    };
    Ok((Arc::new(Inbound::new(parts)), deliveries))
}

struct ReceivedCem {
    names: PartnershipId,
    exchange: cem::Exchange,
    rule: CemRule,
    /// The fingerprints of the certificates that the pair has now.
    present: Vec<String>,
}

impl KeyChange for ReceivedCem {
    fn apply(&self, db: &Db) -> Result<()> {
        crate::rollover::take(db, &self.names, &self.exchange, self.rule == CemRule::Accept, &self.present)
    }
}

impl CemReceiver for Context {
    fn read(&self, config: &Config, names: &PartnershipId, parts: &[(Headers, Vec<u8>)]) -> Result<Box<dyn KeyChange>> {
        let exchange = cem::Exchange::read(parts)?;
        let rule = config.cem_rule(&names.to, &names.from);
        if rule == CemRule::Off && matches!(exchange.items, cem::Items::Request(_)) {
            refuse!(BadParameter, "we take no certificates by message (--cem=off)");
        }
        let present = config.keys.between(&names.from, &names.to);
        Ok(Box::new(ReceivedCem { names: names.clone(), exchange, rule, present }))
    }

    fn load_keys(&self) -> BoxFuture<'_, ()> {
        let (done, loaded) = oneshot::channel();
        let _ = self.key_news.try_send(done);
        Box::pin(async { drop(loaded.await) })
    }
}
