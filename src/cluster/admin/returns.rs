//! The connections that the Admin opens for an agent to use: for handovers, and under Data Asset
//! Protection for partners' requests. As soon as one is used, another is opened.

use super::contact::Contact;
use crate::{
    base::lifecycle::Lifecycle,
    cluster::Parts,
    inbound::Inbound,
    model::Listen,
    net::{
        server::{self, ConnectionLimits, Connections, Handler, Request, Response},
        via::SPARE_LIFE,
    },
    registry::Registry,
    scheduler::{AtStop, Class, Key, Next, Scheduler, Task, Turn, Work},
};
use futures_util::future::BoxFuture;
use std::{sync::Arc, time::Duration};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

/// How many unused connections each agent is given.
const SPARES: usize = 4;
/// The wait after a connection that could not be made, or was closed unused.
const PAUSE: Duration = Duration::from_millis(250);
/// Room for a handover's own header.
const EXTRA_HEADER: usize = 64 * 1024;

pub(super) struct Returns {
    config: Arc<Registry>,
    scheduler: Scheduler,
    lifecycle: Lifecycle,
    inbound: Arc<Inbound>,
    connections: Arc<Connections>,
}

fn keys(contact: &Contact) -> impl Iterator<Item = Key> {
    (1..=SPARES).map(|number| Key::new("return connection", format!("{number} to {}", contact.key.name())))
}

impl Returns {
    pub fn new(parts: &Parts, connections: Arc<Connections>) -> Returns {
        Returns {
            config: parts.config.clone(),
            scheduler: parts.scheduler.clone(),
            lifecycle: parts.lifecycle.clone(),
            inbound: parts.inbound.clone(),
            connections,
        }
    }

    /// Keeps an agent supplied until `lost` fires.
    pub fn keep_open(self: &Arc<Self>, contact: &Arc<Contact>, lost: &CancellationToken) {
        for key in keys(contact) {
            let spare = Spare { returns: self.clone(), contact: contact.clone(), lost: lost.clone() };
            self.scheduler.add(key, Work::new(Class::Upkeep, spare).at_stop(AtStop::Abandon));
        }
    }

    pub fn close(&self, contact: &Contact) {
        for key in keys(contact) {
            self.scheduler.remove(&key);
        }
    }

    /// Opens one connection, and waits until the agent uses or closes it.
    async fn offer(&self, contact: &Contact) -> Next {
        let Ok(connected) = contact.exit.port.turn_round(&contact.admin_id).await else { return Next::After(PAUSE) };

        let usual = ConnectionLimits::new(self.config.get().settings());
        let limits =
            ConnectionLimits { header_size: usual.header_size + EXTRA_HEADER, first_receive: SPARE_LIFE * 2, ..usual };
        let handler = Arc::new(Returned { inbound: self.inbound.clone(), used: Notify::new() });
        let stop = self.lifecycle.stopping.child_token();
        let serving =
            tokio::spawn(server::serve_stream(connected, handler.clone(), self.connections.clone(), limits, stop));

        tokio::select! {
            () = handler.used.notified() => Next::Again,
            _ = serving => Next::After(PAUSE),
        }
    }
}

/// Keeps one unused connection open to one agent.
struct Spare {
    returns: Arc<Returns>,
    contact: Arc<Contact>,
    lost: CancellationToken,
}

impl Task for Spare {
    fn run<'a>(&'a self, _: &'a Turn) -> BoxFuture<'a, Next> {
        Box::pin(async { self.lost.run_until_cancelled(self.returns.offer(&self.contact)).await.unwrap_or(Next::Done) })
    }
}

struct Returned {
    inbound: Arc<Inbound>,
    used: Notify,
}

impl Handler for Returned {
    async fn handle(self: Arc<Self>, _: Option<Arc<Listen>>, request: Request) -> Response {
        self.used.notify_one();
        self.inbound.clone().answer(None, request).await
    }
}
