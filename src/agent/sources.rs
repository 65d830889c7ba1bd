//! Builds the services that work comes from: outboxes, queues and work orders.

use crate::{
    agent::foundation::Foundation,
    operations::work_orders::WorkOrders,
    outbound::{
        Outbound,
        sources::{ClaimedFiles, Mailboxes, Outboxes, RepeatingSends, Sources},
    },
    places::{
        source::{folder::Folders, queue::Queues},
        volume::Volumes,
    },
};
use std::{sync::Arc, time::Duration};

pub fn folders(context: &Foundation) -> Arc<Folders> {
    let config = context.config.clone();
    let patience = move || config.get().settings().timeouts.folder.max(Duration::from_secs(1));
    let volumes = Arc::new(Volumes::new(context.runtime.clone(), patience));
    volumes.report_hangs(&context.scheduler, context.health.clone());
    Folders::new(volumes, context.records.clone(), context.scheduler.clone())
}

fn queues(context: &Arc<Foundation>) -> Queues {
    Queues { broker: super::cluster::broker(context), store: context.store.clone(), records: context.records.clone() }
}

pub fn sources(context: &Arc<Foundation>, outbound: &Arc<Outbound>, folders: &Arc<Folders>) -> Arc<Sources> {
    let outboxes = Outboxes {
        config: context.config.clone(),
        store: context.store.clone(),
        outbound: outbound.clone(),
        folders: folders.clone(),
        lifecycle: context.lifecycle.clone(),
    };
    let mailboxes = Mailboxes {
        config: context.config.clone(),
        store: context.store.clone(),
        outbound: outbound.clone(),
        queues: queues(context),
        scheduler: context.scheduler.clone(),
        lifecycle: context.lifecycle.clone(),
        events: context.events.clone(),
        held: Arc::default(),
    };
    let repeating =
        RepeatingSends::new(outboxes.clone(), mailboxes.clone(), context.scheduler.clone(), context.clock.clone());

    let claimed_files = ClaimedFiles::new(
        context.config.clone(),
        context.store.clone(),
        outbound.clone(),
        folders.volumes.clone(),
        context.scheduler.clone(),
    );
    claimed_files.follow(&context.lease);
    Arc::new(Sources { outboxes, mailboxes, repeating, claimed_files })
}

pub fn work_orders(context: &Arc<Foundation>, folders: &Arc<Folders>) -> WorkOrders {
    WorkOrders::new(
        context.config.clone(),
        context.store.clone(),
        context.scheduler.clone(),
        folders.clone(),
        queues(context),
        context.events.clone(),
    )
}
