//! The ledger's jobs, as work of the scheduler. A lane is the jobs of one kind for one pair.
//!
//! A lane has a task only while it has jobs, and that task runs only when it is woken or one of them is due.

mod record;
mod step;
mod task;

use super::{Pickup, after_attempt::FollowUp, attempt::Attempts, limits, queueing::Promised};
use crate::{
    base::{clock::Clock, fault::Result, log::lock},
    net::client::Client,
    registry::{Config, Registry},
    scheduler::{AtStop, Class, Key, Scheduler, Work},
    store::{
        Store,
        ledger::{JobKind, Lane, RecoverOwnWork},
    },
};
use std::{
    collections::HashSet,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};
use task::{LOCAL_BACKOFF, LaneTask};

pub struct Lanes {
    pub(super) config: Arc<Registry>,
    pub(super) store: Arc<Store>,
    pub(super) clock: Clock,
    pub(super) scheduler: Scheduler,
    /// Its idle connections hold descriptors too, so they have the same cap as transfers.
    pub(super) client: Arc<Client>,
    pub(super) attempts: Attempts,
    pub(super) follow_up: FollowUp,
    /// It does the work of the lanes whose sends are fetched.
    pub pickup: Pickup,
    pub(super) promised: Promised,
    /// The control port is open, so an Admin may yet bring pairs.
    pub(super) has_control: Arc<AtomicBool>,
    /// The lanes that a rate or a window has kept back since the settings last changed.
    pub(super) kept_back: Mutex<HashSet<Lane>>,
}

impl Lanes {
    /// From now on, waking a [`Key::Lane`] runs that lane, and changes of the settings are followed.
    pub(super) fn register(self: &Arc<Self>) {
        self.follow_settings();
        let lanes = self.clone();
        self.config.after_each_change(move || lanes.follow_settings());

        let lanes = self.clone();
        self.scheduler.on_demand(Key::LANE, move |key| {
            let Key::Lane(lane) = key else { unreachable!("only lanes are of this kind") };
            let (class, at_stop) = match lane.kind {
                JobKind::Send => (Class::Transfer, AtStop::Continue),
                JobKind::Mdn => (Class::Transfer, AtStop::Finish),
                JobKind::Wait => (Class::Place, AtStop::Finish),
            };
            let work = Work::new(class, LaneTask::new(lanes.clone(), lane.clone()));
            work.at_stop(at_stop).with_backoff(LOCAL_BACKOFF).logged_as("OUTM")
        });
    }

    /// Takes up the work that this agent had when it last ended.
    pub fn recover(&self) -> Result<()> {
        self.wake(self.store.ledger.commit(RecoverOwnWork).wait()?);
        Ok(())
    }

    /// Looks at every lane, as when an Admin has brought pairs that MDNs were waiting for.
    pub fn wake_all(&self) -> Result<()> {
        self.wake(self.store.ledger.read(|db| db.jobs().lanes())?);
        Ok(())
    }

    /// Takes up what other nodes have queued.
    pub fn look_for_work(&self) -> Result<()> {
        let mut lanes = self.store.ledger.read(|db| db.jobs().due_lanes(self.clock.now()))?;
        lanes.retain(|lane| self.has_pair(lane));
        self.wake(lanes);
        Ok(())
    }

    /// Applies the present cap, rates and windows.
    fn follow_settings(&self) {
        let max_sends = limits::max_sends(self.config.get().settings());
        self.scheduler.set_max_transfers(max_sends);
        self.client.keep_idle_at_most(max_sends);

        let kept_back = std::mem::take(&mut *lock(&self.kept_back));
        self.wake(kept_back);
    }

    fn wake(&self, lanes: impl IntoIterator<Item = Lane>) {
        for lane in lanes {
            self.scheduler.wake(&Key::Lane(lane));
        }
    }

    /// `config` has the limit that keeps it back, and may have been replaced already.
    fn note_kept_back(&self, lane: &Lane, config: &Arc<Config>) {
        lock(&self.kept_back).insert(lane.clone());
        if !Arc::ptr_eq(config, &self.config.get()) {
            self.wake([lane.clone()]);
        }
    }

    fn has_pair(&self, lane: &Lane) -> bool {
        let config = self.config.get();
        let has = |names| !config.pairs_of(names).is_empty();
        has(&lane.names) || (lane.kind == JobKind::Mdn && !config.pairs_of(&lane.names.reversed()).is_empty())
    }

    /// Alone, an agent tries the jobs of a pair that is gone, so that they end with that cause. A node that lacks the
    /// storage key could send an older message, and then not store its MDN.
    fn is_for_others(&self, lane: &Lane) -> bool {
        let has_others = self.store.ledger.is_shared() || self.has_control.load(Relaxed);
        (has_others && !self.has_pair(lane)) || self.store.encryption.lockout().is_some()
    }
}
