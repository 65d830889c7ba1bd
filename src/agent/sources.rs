//! Builds the services that work comes from: outboxes, queues and work orders.

use crate::{
    agent::foundation::Foundation,
    operations::work_orders::WorkOrders,
    outbound::{
        Outbound,
        sources::{ClaimedFiles, Mailboxes, Outboxes, RemoteClaims, RepeatingSends, Sources},
    },
    places::{
        remote::RemoteFolders,
        source::{folder::Folders, queue::Queues},
        volume::Volumes,
    },
};
use std::{sync::Arc, time::Duration};

pub fn folders(foundation: &Foundation) -> Arc<Folders> {
    let config = foundation.config.clone();
    let patience = move || config.get().settings().timeouts.folder.max(Duration::from_secs(1));
    let volumes = Arc::new(Volumes::new(foundation.runtime.clone(), patience));
    volumes.report_hangs(&foundation.scheduler, foundation.health.clone());
    Folders::new(volumes, foundation.records.clone(), foundation.scheduler.clone())
}

pub(super) fn remote_folders(foundation: &Foundation) -> RemoteFolders {
    RemoteFolders::new(foundation.runtime.clone(), foundation.s3.clone())
}

fn queues(foundation: &Arc<Foundation>) -> Queues {
    Queues {
        broker: super::cluster::broker(foundation),
        store: foundation.store.clone(),
        records: foundation.records.clone(),
    }
}

pub fn sources(foundation: &Arc<Foundation>, outbound: &Arc<Outbound>, folders: &Arc<Folders>) -> Arc<Sources> {
    let outboxes = Outboxes {
        health: foundation.health.clone(),
        config: foundation.config.clone(),
        store: foundation.store.clone(),
        outbound: outbound.clone(),
        folders: folders.clone(),
        remote: remote_folders(foundation),
        remote_locks: Default::default(),
        lifecycle: foundation.lifecycle.clone(),
    };
    let mailboxes = Mailboxes {
        config: foundation.config.clone(),
        store: foundation.store.clone(),
        outbound: outbound.clone(),
        queues: queues(foundation),
        scheduler: foundation.scheduler.clone(),
        lifecycle: foundation.lifecycle.clone(),
        events: foundation.events.clone(),
        held: Arc::default(),
    };
    let repeating = RepeatingSends::new(
        outboxes.clone(),
        mailboxes.clone(),
        foundation.scheduler.clone(),
        foundation.clock.clone(),
    );

    RemoteClaims { outboxes: outboxes.clone(), scheduler: foundation.scheduler.clone() }.schedule();
    let claimed_files = ClaimedFiles::new(
        foundation.config.clone(),
        foundation.store.clone(),
        outbound.clone(),
        folders.volumes.clone(),
        foundation.scheduler.clone(),
    );
    claimed_files.follow(&foundation.lease);
    Arc::new(Sources { outboxes, mailboxes, repeating, claimed_files })
}

pub fn work_orders(foundation: &Arc<Foundation>, folders: &Arc<Folders>) -> WorkOrders {
    WorkOrders::new(
        foundation.config.clone(),
        foundation.store.clone(),
        foundation.scheduler.clone(),
        folders.clone(),
        queues(foundation),
        remote_folders(foundation),
        foundation.events.clone(),
    )
}
