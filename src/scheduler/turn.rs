//! What a task is handed for one run.

use super::{
    Scheduler,
    agenda::{Admission, Run},
    task::{Key, Limits, Next},
};
use crate::base::log::lock;
use jiff::Timestamp;
use std::sync::Arc;
use tokio_util::sync::CancellationToken;

pub struct Turn {
    pub(super) scheduler: Scheduler,
    pub(super) run: Run,
    pub(super) key: Arc<Key>,
    pub(super) removed: CancellationToken,
    pub(super) failures: u64,
}

impl Turn {
    pub fn key(&self) -> &Key {
        &self.key
    }

    pub fn now(&self) -> Timestamp {
        self.scheduler.0.clock.now()
    }

    /// How many runs in a row had answered `Retry` before this one.
    pub fn failures(&self) -> u64 {
        self.failures
    }

    /// Whether the task has been removed or the agent is stopping. A long run asks this between its steps.
    pub fn should_end(&self) -> bool {
        self.removed.is_cancelled() || self.scheduler.0.lifecycle.stopping.is_cancelled()
    }

    /// Whether this run is in the group. If not, the task's later runs are, and it should answer `Again`. This is for
    /// a task whose group can change, as when a share is mounted on its folder.
    pub fn enter_group(&self, group: &str) -> bool {
        let mut state = lock(&self.scheduler.0.state);
        !self.removed.is_cancelled() && state.roster.agenda.enter_group(self.run, group)
    }

    /// Asks to begin one more piece of work. If it may not, the error is what the run should answer.
    pub fn admit(&self, limits: &Limits) -> Result<Admission, Next> {
        self.scheduler.update(|state, now| state.roster.agenda.admit(self.run, limits, now, &state.capacity))
    }

    /// Says that there was no work after all, so that none counts against the rate.
    pub fn give_back(&self, admission: Admission) {
        self.scheduler.update(|state, _| state.roster.agenda.give_back(self.run.task, admission));
    }

    /// Lets this many runs of the task go side by side, and says when another would find work.
    pub fn share(&self, width: usize, next: &Next) {
        self.scheduler.update(|state, now| {
            state.roster.agenda.set_width(self.run.task, width);
            state.roster.agenda.expect(self.run.task, next, now);
        });
    }

    /// How often the clock has been set back. Times that were worked out before that may lie too far ahead.
    pub fn setbacks(&self) -> u64 {
        lock(&self.scheduler.0.state).roster.agenda.setbacks()
    }
}
