//! Builds the listeners and the cluster's services.

use crate::{
    agent::foundation::Foundation,
    base::fault::Result,
    cluster::{Cluster, Parts, control::ControlServer},
    inbound::Inbound,
    model::Service,
    net::{amqp::Broker, issued::Issued, listeners::Listeners},
    operations::Services,
};
use std::sync::Arc;

pub(super) fn listeners(foundation: &Foundation) -> Arc<Listeners> {
    let Foundation { config, store, runtime, lifecycle, .. } = foundation;
    let scheduler = foundation.scheduler.clone();
    let issued = Issued::new(store.clone(), move || scheduler.wake(&crate::acme::RENEWAL));
    Arc::new(Listeners::new(config.clone(), issued, runtime.clone(), lifecycle.clone()))
}

pub(super) fn broker(foundation: &Foundation) -> Broker {
    Broker {
        config: foundation.config.clone(),
        runtime: foundation.runtime.clone(),
        lifecycle: foundation.lifecycle.clone(),
    }
}

pub(super) fn open(
    foundation: &Foundation,
    listeners: &Arc<Listeners>,
    inbound: &Arc<Inbound>,
) -> Result<Arc<Cluster>> {
    let parts = Parts {
        config: foundation.config.clone(),
        store: foundation.store.clone(),
        runtime: foundation.runtime.clone(),
        scheduler: foundation.scheduler.clone(),
        lifecycle: foundation.lifecycle.clone(),
        transfers: foundation.transfers.clone(),
        listeners: listeners.clone(),
        inbound: inbound.clone(),
        passes: foundation.passes.clone(),
        revocations: foundation.revocations.clone(),
        exits: foundation.exits.clone(),
        has_control: foundation.has_control.clone(),
    };
    Cluster::new(&parts).map(Arc::new)
}

/// An Admin's orders go to `services`, which checks them as it does any operation.
pub(super) fn serve_control(
    foundation: &Foundation,
    listeners: &Listeners,
    cluster: &Cluster,
    services: Arc<dyn Services>,
) {
    let obey = Arc::new(move |orders| services.obey(orders));
    let server = ControlServer::new(foundation.config.clone(), cluster.control.clone(), obey);
    listeners.serve(Service::Control, Arc::new(server));
}
