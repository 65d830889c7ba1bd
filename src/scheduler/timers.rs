//! The two clocks that work is timed by, and the timers on each.

use super::agenda::TaskId;
use jiff::{SignedDuration, Timestamp};
use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

/// One reading of both clocks.
#[derive(Debug, Clone, Copy)]
pub(super) struct Now {
    /// The time of day, which can be set.
    pub wall: Timestamp,
    /// The time since the scheduler was made, which cannot.
    pub steady: Duration,
}

impl Now {
    /// Whether the time of day was set back since the earlier reading, by more than two readings can differ.
    pub fn is_set_back_since(self, earlier: Now) -> bool {
        let passed = SignedDuration::try_from(self.steady.saturating_sub(earlier.steady)).unwrap_or_default();
        self.wall.duration_since(earlier.wall) < passed - SignedDuration::from_secs(1)
    }
}

/// At most one timer for each task, on one clock.
pub(super) struct Timers<T> {
    by_time: BTreeSet<(T, TaskId)>,
    by_task: HashMap<TaskId, T>,
}

impl<T> Default for Timers<T> {
    fn default() -> Self {
        Timers { by_time: BTreeSet::new(), by_task: HashMap::new() }
    }
}

impl<T: Ord + Copy> Timers<T> {
    /// Of two times for one task, the earlier stays.
    pub fn set(&mut self, task: TaskId, time: T) {
        if self.by_task.get(&task).is_none_or(|earlier| time < *earlier) {
            self.clear(task);
            self.by_task.insert(task, time);
            self.by_time.insert((time, task));
        }
    }

    pub fn clear(&mut self, task: TaskId) {
        if let Some(time) = self.by_task.remove(&task) {
            self.by_time.remove(&(time, task));
        }
    }

    pub fn has(&self, task: TaskId) -> bool {
        self.by_task.contains_key(&task)
    }

    pub fn soonest(&self) -> Option<T> {
        self.by_time.first().map(|(time, _)| *time)
    }

    /// Takes one timer that has run out.
    pub fn pop_due(&mut self, now: T) -> Option<TaskId> {
        let (_, task) = *self.by_time.first().filter(|(time, _)| *time <= now)?;
        self.clear(task);
        Some(task)
    }
}
