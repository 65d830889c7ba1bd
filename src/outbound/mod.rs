//! The Outbound service: documents and asynchronous receipts, from the queue to a final state.
//!
//! The queue is the ledger's job table. Memory holds only what is on the wire, so a crash loses
//! nothing: what was running runs again, with the same bytes.

mod after_attempt;
mod attachments;
mod attempt;
mod exits;
mod lane;
mod limits;
mod mdn;
mod operate;
mod profile;
mod queueing;
mod restart;
mod retry;
mod sealing;
pub mod sources;

pub use limits::{max_sends, paused_until};
pub use profile::check_send;
pub use queueing::Step;
pub use sources::queue_of;

use crate::{
    base::{
        fault::Result,
        log::lock,
    },
    context::Context,
    model::Message,
    net::client::Client,
    store::ledger::{Db, Lane},
};
use std::{
    collections::{HashMap, HashSet},
    sync::{
        Arc, Condvar, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub struct Outbound {
    context: Arc<Context>,
    pub client: Client,
    /// What must end before the agent exits.
    pub tasks: TaskTracker,
    lanes: Mutex<HashMap<Lane, lane::Bell>>,
    /// The sends on the wire, by message id, for `cancel` to cut.
    on_wire: Mutex<HashMap<i64, CancellationToken>>,
    /// Single sends that have had no attempt yet. They get one even during shutdown.
    promised: Mutex<HashSet<i64>>,
    /// Counts the times that a send has ended, for `--wait`.
    endings: (Mutex<u64>, Condvar),
    has_stopped: AtomicBool,
}

impl Outbound {
    /// Takes up the work that the ledger holds. It waits for the start like all other traffic.
    pub fn open(context: Arc<Context>) -> Result<Arc<Outbound>> {
        let outbound = Arc::new(Outbound {
            context,
            client: Client::default(),
            tasks: TaskTracker::new(),
            lanes: Mutex::default(),
            on_wire: Mutex::default(),
            promised: Mutex::default(),
            endings: Default::default(),
            has_stopped: AtomicBool::new(false),
        });
        outbound.recover()?;
        Ok(outbound)
    }

    /// Takes up the work that this agent had when it last ended.
    pub fn recover(self: &Arc<Self>) -> Result<()> {
        self.context.store.ledger.write(Db::recover_jobs).wait()?.iter().for_each(|lane| self.wake(lane));
        Ok(())
    }

    /// Pairs have come from an Admin, and receipts may have been waiting for them. Blocks.
    pub fn wake_all(self: &Arc<Self>) -> Result<()> {
        self.context.store.ledger.read(|db| db.jobs().lanes()).map(|lanes| lanes.iter().for_each(|lane| self.wake(lane)))
    }

    /// Takes up what other nodes have queued or ended. Blocks.
    pub fn look_for_work(self: &Arc<Self>) -> Result<()> {
        let lanes = self.context.store.ledger.read(|db| db.jobs().due_lanes(self.context.clock.now()))?;
        lanes.iter().filter(|lane| self.serves(lane)).for_each(|lane| self.wake(lane));
        self.context.scheduler.wake(&sources::RELEASE_FILES);
        Ok(())
    }

    /// At exit: no more sends will end, so nobody should wait for one.
    pub fn end_waits(&self) {
        self.has_stopped.store(true, Relaxed);
        self.announce_ending();
    }

    fn announce_ending(&self) {
        *lock(&self.endings.0) += 1;
        self.endings.1.notify_all();
    }

    /// Blocks until the send has ended and its outbox file has been dealt with, or until the agent
    /// stops or `go_on` says no. Returns the message as it then is.
    pub fn wait_for(&self, id: i64, go_on: &dyn Fn() -> bool) -> Result<Option<Message>> {
        loop {
            let seen = *lock(&self.endings.0);
            let (message, releasing) =
                self.context.store.ledger.read(|db| Ok((db.message(id)?, db.claims().is_ended(id)?)))?;
            let is_over = !releasing && message.as_ref().is_none_or(|message| !message.state.is_under_way());
            if is_over || self.has_stopped.load(Relaxed) || !go_on() {
                return Ok(message);
            }
            drop(
                self.endings
                    .1
                    .wait_timeout_while(lock(&self.endings.0), Duration::from_millis(500), |now| *now == seen),
            );
        }
    }
}
