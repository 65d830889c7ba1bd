//! Sending: documents and our asynchronous MDNs, from the queue to a final state.
//!
//! A document is sealed once (`sealing`) and committed with a job (`queueing`). The scheduler runs that job's lane
//! (`lanes`), which claims it, makes an attempt (`attempt`) through a `transport`, judges the answer (`mdn`) and
//! records the outcome (`settle`). Logs, notices and kept copies follow the commit (`after_attempt`).
//!
//! The queue is the ledger's job table. Memory holds only what is on the wire, so a crash loses nothing: what was
//! running runs again, with the same bytes. Methods that are not async may wait for the ledger or a file.

mod after_attempt;
mod attempt;
mod cem;
mod checking;
mod endings;
mod files;

mod kept;
mod lanes;
mod limits;
mod mdn;
mod operator;
mod outcome;
mod pickup;
mod profile;
mod queueing;
mod replies;
mod sealing;
mod settle;
pub mod sources;
mod transport;

pub use cem::CemSender;
pub use endings::Endings;
pub use files::FileSender;
pub use lanes::Lanes;
pub use limits::{max_sends, paused_until};
pub use mdn::LateMdns;
pub use operator::{Canceller, Holder, IfReplaced, Resender};
pub use pickup::{OfferedFile, Pickup};
pub use profile::check_send;
pub use queueing::OrderStep;
pub use replies::{Reply, ReplyBatch, ReplySender};

use crate::{
    base::{clock::Clock, fault::Result, transfers::Transfers, workers::Workers},
    model::{counters::Counters, settings::Overrides},
    net::{client::Client, via::Exits},
    places::{events::Events, folder::Bulkheads, records::Records},
    registry::Registry,
    scheduler::Scheduler,
    store::Store,
};
use after_attempt::FollowUp;
use attempt::{Attempts, DocumentSender, MdnSender, OnWire};
use kept::KeptCopies;
use mdn::Judge;
use queueing::{Promised, SendQueue};
use sealing::Sealer;
use std::{
    path::Path,
    sync::{Arc, atomic::AtomicBool},
};
use transport::{HttpTransport, SftpTransport};

/// Writes settings as options, with paths relative to the home. Only the language knows how.
pub type SpellSettings = fn(&Overrides, &Path) -> String;

/// What sending needs from the rest of the agent.
pub struct Parts {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub clock: Clock,
    pub scheduler: Scheduler,
    pub workers: Workers,
    pub transfers: Transfers,
    pub counters: Arc<Counters>,
    pub events: Events,
    pub records: Records,
    pub revocations: crate::revocation::Revocations,
    pub bulkheads: Arc<Bulkheads>,
    /// An Admin's Transports.
    pub exits: Arc<Exits>,
    /// The control port is open, so an Admin may yet bring pairs.
    pub has_control: Arc<AtomicBool>,
    pub spell_settings: SpellSettings,
}

/// The services of sending. Each can be cloned, and handed to whoever needs only that one.
pub struct Outbound {
    pub files: FileSender,
    pub cem: CemSender,
    pub replies: ReplySender,
    pub late_mdns: LateMdns,
    pub resender: Resender,
    pub canceller: Canceller,
    pub holder: Holder,
    pub endings: Endings,
    pub lanes: Arc<Lanes>,
    pub client: Arc<Client>,
    sealer: Sealer,
    queue: SendQueue,
    kept: KeptCopies,
}

impl Outbound {
    /// Takes up the work that the ledger holds. It waits for the start like all other traffic.
    pub fn new(parts: Parts) -> Result<Arc<Outbound>> {
        let client = Arc::new(Client::default());
        let lanes = parts.lanes(&client);
        lanes.register();
        lanes.recover()?;

        let Parts { config, store, clock, scheduler, transfers, events, revocations, .. } = parts;
        let follow_up = lanes.follow_up.clone();
        let sealer = Sealer { store: store.clone(), clock: clock.clone(), transfers, revocations };
        let queue = SendQueue {
            store: store.clone(),
            clock: clock.clone(),
            scheduler: scheduler.clone(),
            events: events.clone(),
            promised: lanes.promised.clone(),
        };

        Ok(Arc::new(Outbound {
            files: FileSender {
                config: config.clone(),
                store: store.clone(),
                sealer: sealer.clone(),
                queue: queue.clone(),
            },
            cem: CemSender { config: config.clone(), sealer: sealer.clone(), queue: queue.clone() },
            replies: ReplySender { sealer: sealer.clone(), queue: queue.clone() },
            resender: Resender {
                config: config.clone(),
                store: store.clone(),
                scheduler: scheduler.clone(),
                sealer: sealer.clone(),
                queue: queue.clone(),
            },
            canceller: Canceller {
                store: store.clone(),
                scheduler: scheduler.clone(),
                on_wire: lanes.attempts.on_wire.clone(),
                endings: follow_up.endings.clone(),
            },
            holder: Holder { store: store.clone(), clock, scheduler: scheduler.clone() },
            endings: follow_up.endings.clone(),
            kept: follow_up.kept.clone(),
            late_mdns: LateMdns {
                config,
                store,
                scheduler,
                events,
                judge: lanes.attempts.documents.judge.clone(),
                follow_up,
            },
            lanes,
            client,
            sealer,
            queue,
        }))
    }
}

impl Parts {
    fn lanes(&self, client: &Arc<Client>) -> Arc<Lanes> {
        let follow_up = self.follow_up();
        let pickup = Pickup {
            config: self.config.clone(),
            store: self.store.clone(),
            clock: self.clock.clone(),
            events: self.events.clone(),
            follow_up: follow_up.clone(),
        };
        Arc::new(Lanes {
            config: self.config.clone(),
            store: self.store.clone(),
            clock: self.clock.clone(),
            scheduler: self.scheduler.clone(),
            client: client.clone(),
            attempts: self.attempts(client),
            follow_up,
            pickup,
            promised: Promised::default(),
            has_control: self.has_control.clone(),
            kept_back: Default::default(),
        })
    }

    fn attempts(&self, client: &Arc<Client>) -> Attempts {
        let transport = Arc::new(HttpTransport::new(client.clone(), self.exits.clone(), self.revocations.clone()));
        let documents = DocumentSender {
            store: self.store.clone(),
            clock: self.clock.clone(),
            transport: transport.clone(),
            file_transport: Arc::new(SftpTransport::new(self.exits.clone(), self.clock.clone())),
            judge: Judge {
                store: self.store.clone(),
                workers: self.workers.clone(),
                clock: self.clock.clone(),
                revocations: self.revocations.clone(),
            },
            revocations: self.revocations.clone(),
            transfers: self.transfers.clone(),
            spell_settings: self.spell_settings,
        };
        Attempts {
            config: self.config.clone(),
            clock: self.clock.clone(),
            events: self.events.clone(),
            documents,
            mdns: MdnSender { clock: self.clock.clone(), transport },
            on_wire: OnWire::default(),
        }
    }

    fn follow_up(&self) -> FollowUp {
        let kept = KeptCopies {
            config: self.config.clone(),
            store: self.store.clone(),
            records: self.records.clone(),
            bulkheads: self.bulkheads.clone(),
        };
        FollowUp {
            config: self.config.clone(),
            scheduler: self.scheduler.clone(),
            counters: self.counters.clone(),
            records: self.records.clone(),
            kept,
            endings: Endings::new(self.store.clone()),
        }
    }
}
