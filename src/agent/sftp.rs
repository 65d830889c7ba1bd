//! Builds the SFTP server for partners.

use crate::{
    agent::foundation::Foundation,
    cluster::Cluster,
    inbound::Inbound,
    model::Service,
    net::listeners::Listeners,
    outbound::Outbound,
    sftp_server::{Parts, SftpServer},
};
use std::sync::Arc;

pub(super) fn serve(
    foundation: &Foundation,
    listeners: &Listeners,
    inbound: &Arc<Inbound>,
    outbound: &Outbound,
    cluster: &Cluster,
) {
    let server = SftpServer::new(Parts {
        config: foundation.config.clone(),
        store: foundation.store.clone(),
        clock: foundation.clock.clone(),
        events: foundation.events.clone(),
        inbound: inbound.clone(),
        pickup: outbound.lanes.pickup.clone(),
        connections: cluster.connections.clone(),
    });
    listeners.serve(Service::Sftp, Arc::new(server));
}
