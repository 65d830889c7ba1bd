//! The Inbound service: listeners, and the path of a request from its headers to its answer.

mod admission;
mod answer;
mod barred;
mod body;
mod fleet;
mod habits;
mod listeners;
mod naming;
mod opening;
mod refusal;
mod replay;
mod request;
mod restart;
mod storing;

pub use listeners::check_listen;

use crate::{
    base::fault::Result, context::Context, net::server::Connections, outbound::Outbound, places::inbox::Inboxes,
    protocol::as2::open::OracleGuard,
};
use std::sync::{Arc, Mutex, atomic::AtomicBool};

pub struct Inbound {
    context: Arc<Context>,
    outbound: Arc<Outbound>,
    pub inboxes: Arc<Inboxes>,
    pub router: Arc<crate::cluster::router::Router>,
    pub to_admins: Arc<crate::cluster::router::Router>,
    /// Each request in progress holds a clone.
    arriving: Arc<()>,
    barred: barred::Barred,
    listeners: Mutex<Vec<listeners::Running>>,
    pub connections: Arc<Connections>,
    /// Each large request in progress holds a clone.
    large: Arc<()>,
    oracle_guard: OracleGuard,
    /// The configuration asks for a database that is not connected, so nothing may be taken in.
    pub lacks_database: AtomicBool,
}

impl Inbound {
    pub fn open(context: Arc<Context>, outbound: Arc<Outbound>) -> Result<Arc<Inbound>> {
        let inboxes = Inboxes::open(context.clone())?;
        Ok(Arc::new(Inbound {
            router: crate::cluster::router::Router::new(context.clone(), false)?,
            to_admins: crate::cluster::router::Router::new(context.clone(), true)?,
            arriving: Arc::default(),
            context,
            outbound,
            inboxes,
            barred: Default::default(),
            listeners: Mutex::default(),
            connections: Arc::default(),
            large: Arc::default(),
            oracle_guard: OracleGuard::default(),
            lacks_database: AtomicBool::new(false),
        }))
    }

    pub fn is_idle(&self) -> bool {
        Arc::strong_count(&self.arriving) == 1
    }
}
