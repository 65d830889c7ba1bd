//! The SFTP server, where partners put files into `/in` and fetch ours from `/out`.
//!
//! There is no file system behind it. An upload goes to `inbound` as it arrives, and `/out` is the partner's queue.
//!
//! | Part | Where |
//! |---|---|
//! | a connection, from its first byte to its end | [`connection`] |
//! | what SSH may be asked for, which is only SFTP | [`ssh`] |
//! | who may log in | [`login`] |
//! | SFTP's packets | [`channel`] |
//! | each request, on a thread that may block | [`session`], with [`paths`], [`incoming`] and [`outgoing`] |

mod channel;
mod connection;
mod entries;
mod incoming;
mod login;
mod outgoing;
mod partners;
mod paths;
mod refusal;
mod session;
mod ssh;
mod upload;

use crate::{
    access::SftpThrottle,
    base::{clock::Clock, log},
    inbound::Inbound,
    model::{PartnerId, address::Scheme},
    net::{
        listeners::{Accepted, Server},
        server::Connections,
    },
    outbound::Pickup,
    places::events::Events,
    registry::Registry,
    store::Store,
};
use futures_util::future::BoxFuture;
use login::Doorkeeper;
use partners::PartnerStates;
use std::sync::Arc;

const LOG_TAG: &str = "SFTP";

pub struct Parts {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub clock: Clock,
    pub events: Events,
    pub inbound: Arc<Inbound>,
    pub pickup: Pickup,
    /// Those of all partners, which `--max-connections` bounds and the agent waits for when it stops.
    pub connections: Arc<Connections>,
}

pub struct SftpServer {
    config: Arc<Registry>,
    store: Arc<Store>,
    events: Events,
    inbound: Arc<Inbound>,
    pickup: Pickup,
    connections: Arc<Connections>,
    doorkeeper: Arc<Doorkeeper>,
    partners: PartnerStates,
}

impl SftpServer {
    pub fn new(Parts { config, store, clock, events, inbound, pickup, connections }: Parts) -> SftpServer {
        let throttle = SftpThrottle { store: store.clone(), clock };
        SftpServer {
            doorkeeper: Arc::new(Doorkeeper::new(config.clone(), throttle)),
            partners: PartnerStates::default(),
            config,
            store,
            events,
            inbound,
            pickup,
            connections,
        }
    }

    /// Logs and alerts that a partner's upload is not delivered. It has no message that could say so.
    fn report_undelivered(&self, partner: &PartnerId, session: u64, name: &str, why: &str) {
        let names = partner.inbound();
        let line = format!("the upload of {name}, {names}, is not delivered: {why}");
        log::error!(LOG_TAG, session, "{line}");

        let config = self.config.get();
        let pair = config.find_receiving_pair(&names, Scheme::Http);
        let subscriptions = self.events.of_pair(&config, pair.map(|pair| &**pair));
        if subscriptions.has_alerts() {
            let cause = format!("{names}: upload not delivered");
            drop(self.store.ledger.write(move |db| subscriptions.alert(db, &cause, &line)));
        }
    }
}

impl Server for SftpServer {
    fn take(self: Arc<Self>, accepted: Accepted) -> BoxFuture<'static, ()> {
        connection::start(self, accepted);
        Box::pin(async {})
    }
}
