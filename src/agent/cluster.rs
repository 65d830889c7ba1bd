//! Builds the listeners and the cluster's services.

use crate::{
    agent::foundation::Foundation,
    base::fault::Result,
    cluster::{Cluster, Parts, control::ControlServer},
    inbound::Inbound,
    model::Service,
    net::{amqp::Broker, listeners::Listeners},
    operations::Services,
};
use std::sync::Arc;

pub(super) fn listeners(context: &Foundation) -> Arc<Listeners> {
    Arc::new(Listeners::new(context.config.clone(), context.runtime.clone(), context.lifecycle.clone()))
}

pub(super) fn broker(context: &Foundation) -> Broker {
    Broker { config: context.config.clone(), runtime: context.runtime.clone(), lifecycle: context.lifecycle.clone() }
}

pub(super) fn open(context: &Foundation, listeners: &Arc<Listeners>, inbound: &Arc<Inbound>) -> Result<Arc<Cluster>> {
    let parts = Parts {
        config: context.config.clone(),
        store: context.store.clone(),
        runtime: context.runtime.clone(),
        scheduler: context.scheduler.clone(),
        lifecycle: context.lifecycle.clone(),
        transfers: context.transfers.clone(),
        listeners: listeners.clone(),
        inbound: inbound.clone(),
        passes: context.passes.clone(),
        exits: context.exits.clone(),
        has_control: context.has_control.clone(),
    };
    Cluster::new(&parts).map(Arc::new)
}

/// An Admin's orders go to `services`, which checks them as it does any operation.
pub(super) fn serve_control(
    context: &Foundation,
    listeners: &Listeners,
    cluster: &Cluster,
    services: Arc<dyn Services>,
) {
    let obey = Arc::new(move |orders| services.obey(orders));
    let server = ControlServer::new(context.config.clone(), cluster.control.clone(), obey);
    listeners.serve(Service::Control, Arc::new(server));
}
