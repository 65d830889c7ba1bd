//! Several agents as one: Routers and their beacons, and an Admin with its fleet.

pub mod admin;
pub mod beacon;
pub mod control;
mod front;
pub mod node;
pub mod router;
pub mod storage_keys;

use crate::{
    base::{fault::Result, lifecycle::Lifecycle, transfers::Transfers},
    inbound::Inbound,
    model::Service,
    net::{
        forwarded::Passes,
        listeners::Listeners,
        server::{Connections, HttpServer},
        via::Exits,
    },
    registry::Registry,
    scheduler::Scheduler,
    store::Store,
};
use admin::Admin;
use beacon::Duties;
use control::Control;
use front::Front;
use router::{Members, Router};
use std::sync::{Arc, atomic::AtomicBool};
use tokio::runtime::Handle;

/// What the cluster's services are built from. Each keeps only what it needs of it.
pub struct Parts {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub runtime: Handle,
    pub scheduler: Scheduler,
    pub lifecycle: Lifecycle,
    pub transfers: Transfers,
    pub listeners: Arc<Listeners>,
    pub inbound: Arc<Inbound>,
    pub passes: Arc<Passes>,
    pub exits: Arc<Exits>,
    pub revocations: crate::revocation::Revocations,
    /// Is set once a control port is open, since an Admin may then yet bring pairs and keys.
    pub has_control: Arc<AtomicBool>,
}

/// Every role that this agent may have in a cluster. One that it does not have costs nothing.
pub struct Cluster {
    pub router: Arc<Router>,
    /// A managed Transport's way to its Admins.
    pub to_admins: Arc<Router>,
    pub admin: Arc<Admin>,
    pub control: Arc<Control>,
    pub duties: Duties,
    /// Those on which partners' requests arrive, directly or through a Transport.
    pub connections: Arc<Connections>,
}

impl Cluster {
    /// Also has the listeners for partners served.
    pub fn new(parts: &Parts) -> Result<Cluster> {
        let router = Arc::new(Router::new(parts, Members::Transports)?);
        let to_admins = Arc::new(Router::new(parts, Members::Admins)?);
        let connections = Arc::<Connections>::default();

        let front = Arc::new(Front {
            config: parts.config.clone(),
            inbound: parts.inbound.clone(),
            revocations: parts.revocations.clone(),
            refusals: Default::default(),
            router: router.clone(),
            to_admins: to_admins.clone(),
        });
        let server =
            Arc::new(HttpServer { config: parts.config.clone(), connections: connections.clone(), handler: front });
        parts.listeners.serve(Service::Transport, server.clone());
        parts.listeners.serve(Service::Router, server);

        Ok(Cluster {
            admin: Arc::new(Admin::new(parts, connections.clone())),
            control: Arc::new(Control::new(parts, &router, to_admins.clone())),
            duties: Duties::new(parts, router.pool.clone(), connections.tasks.clone()),
            router,
            to_admins,
            connections,
        })
    }
}
