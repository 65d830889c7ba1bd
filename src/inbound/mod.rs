//! Receiving, from a request's headers to its answer.
//!
//! | Step | Where |
//! |---|---|
//! | admit: whose request it is, and whether it may come in | [`admission`], with [`restart`] and [`barred`] |
//! | open and check: decrypt, verify, decompress | [`opening`] |
//! | commit and publish | [`storing`], which hands it to `places::inbox` |
//! | answer | [`answer`], or [`refusal`] |
//!
//! [`receiver`] takes a request through those steps. One that holds an MDN leaves them for [`incoming_mdn`].
//! A file that comes without AS2 takes [`plain`].

mod admission;
mod answer;
mod barred;
mod body;
mod habits;
pub mod handover;
mod incoming_mdn;
mod naming;
mod next_key;
mod opening;
mod outgoing_mdn;
mod plain;
pub mod pulling;
mod receiver;
mod redelivery;
mod refusal;
mod replay;
mod request;
mod restart;
mod storing;

pub use plain::{IncomingFile, PlainFile};
pub use redelivery::has_documents;

use crate::{
    base::{
        fault::{Fault, Result},
        transfers::Transfers,
        workers::Workers,
    },
    model::{Listen, PartnershipId, counters::Counters},
    net::{
        forwarded::Passes,
        server::{Request, Response},
    },
    places::{
        events::Events,
        inbox::{Inboxes, KeyChange},
        records::Records,
    },
    protocol::{
        as2::mdn::{Wire, verify::ParsedMdn},
        mime::Headers,
    },
    registry::{Config, Registry},
    scheduler::Scheduler,
    store::Store,
};
use admission::Admitter;
use futures_util::future::BoxFuture;
use plain::PlainReceiver;
use receiver::Receiver;
use redelivery::Redeliverer;
use std::{
    net::SocketAddr,
    sync::{Arc, atomic::AtomicBool},
};
use tokio::runtime::Handle;

/// The sending side, which takes the MDNs for its messages and posts our asynchronous ones.
pub trait MdnExchange: Send + Sync {
    /// Judges a partner's MDN for a message that we sent under `names`. It may wait for the ledger.
    fn take(&self, names: &PartnershipId, mdn: ParsedMdn, wire: Wire, session: u64, peer: SocketAddr) -> Result<()>;

    /// Says that an MDN of ours waits in the ledger, to be posted under `names`.
    fn post_queued(&self, names: &PartnershipId);
}

/// The keeper of certificates, which takes a partner's CEM messages.
pub trait CemReceiver: Send + Sync {
    /// Checks the parts of a verified message, and gives what its commit is to change.
    fn read(&self, config: &Config, names: &PartnershipId, parts: &[(Headers, Vec<u8>)]) -> Result<Box<dyn KeyChange>>;

    /// Ends once the keys that have been committed, or that a partner has put into use, are in force.
    fn load_keys(&self) -> BoxFuture<'_, ()>;
}

/// What receiving is built from. Each step takes only what it needs of it.
pub struct Parts {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub runtime: Handle,
    pub workers: Workers,
    pub transfers: Transfers,
    pub counters: Arc<Counters>,
    pub passes: Arc<Passes>,
    pub inboxes: Arc<Inboxes>,
    pub events: Events,
    pub records: Records,
    pub revocations: crate::revocation::Revocations,
    pub mdns: Arc<dyn MdnExchange>,
    pub cem: Arc<dyn CemReceiver>,
    pub scheduler: Scheduler,
    /// Set while the configuration asks for a database that is not connected. Nothing is taken in then.
    pub lacks_database: Arc<AtomicBool>,
}

pub struct Inbound {
    config: Arc<Registry>,
    store: Arc<Store>,
    runtime: Handle,
    scheduler: Scheduler,
    admission: Admitter,
    receiver: Arc<Receiver>,
    redeliverer: Redeliverer,
    plain: PlainReceiver,
    /// Each request in progress holds a clone.
    in_progress: Arc<()>,
    pub inboxes: Arc<Inboxes>,
    pub lacks_database: Arc<AtomicBool>,
}

impl Inbound {
    pub fn new(parts: Parts) -> Inbound {
        Inbound {
            admission: Admitter::new(&parts),
            receiver: Arc::new(Receiver::new(&parts)),
            redeliverer: Redeliverer::new(&parts),
            plain: PlainReceiver::new(&parts),
            config: parts.config,
            store: parts.store,
            runtime: parts.runtime,
            scheduler: parts.scheduler,
            in_progress: Arc::default(),
            inboxes: parts.inboxes,
            lacks_database: parts.lacks_database,
        }
    }

    /// Without a listener, the request has come from a Transport over a control connection.
    pub async fn answer(self: Arc<Self>, listen: Option<Arc<Listen>>, request: Request) -> Response {
        let in_progress = self.in_progress.clone();
        let at_work = self.scheduler.at_work();
        let admitted = match self.admission.admit(listen.as_deref(), request).await {
            Ok(admitted) => admitted,
            Err(response) => return response,
        };

        // As a task of its own, a request that has arrived is finished even if its sender hangs up.
        let receiver = self.receiver.clone();
        let receiving = self.runtime.spawn(async move {
            let _in_progress = in_progress;
            let _at_work = at_work;
            let _large_slot = admitted.large_slot;
            let _last_line = admitted.last_line;
            let request = Arc::new(admitted.request);
            receiver.receive(&request, admitted.body).await.unwrap_or_else(|fault| request.turn_away(&fault))
        });
        receiving.await.unwrap_or_else(|error| Response::refusal(&Fault::internal(error)))
    }

    pub fn is_idle(&self) -> bool {
        Arc::strong_count(&self.in_progress) == 1
    }
}
