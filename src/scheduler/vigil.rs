//! Paces the tasks that look for trouble: every second while the agent is at work, and seldom while it is idle.
//!
//! Most troubles show only when work meets them, so an idle agent need not keep the machine awake.

use super::{AtStop, Class, Key, Next, Scheduler, Work};
use crate::base::log::lock;
use std::time::Duration;

const WHILE_AT_WORK: Duration = Duration::from_secs(1);
/// This finds what no work has met, such as a disk that another program fills.
const WHILE_IDLE: Duration = Duration::from_secs(15);

/// What a watcher has seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sight {
    Calm,
    /// Something is wrong, or may turn out to be, so all watchers go on at their quick pace.
    Unsettled,
}

#[derive(Default)]
pub(super) struct Vigil {
    /// How many [`AtWork`] guards there are.
    at_work: usize,
    /// How many guards have been dropped.
    ended: u64,
    resting: Vec<Key>,
}

impl Vigil {
    /// Lets a watcher rest, unless work has been under way since `ended_before` was read, which was before its look.
    fn rest(&mut self, watcher: &Key, ended_before: u64) -> bool {
        let is_idle = self.at_work == 0 && self.ended == ended_before;
        if is_idle {
            self.resting.push(watcher.clone());
        }
        is_idle
    }

    fn begin_look(&mut self, watcher: &Key) -> u64 {
        self.resting.retain(|resting| resting != watcher);
        self.ended
    }
}

/// The watchers keep their quick pace until this is dropped, and then look at least once more.
#[must_use]
pub struct AtWork(Scheduler);

impl Drop for AtWork {
    fn drop(&mut self) {
        let mut vigil = lock(&self.0.0.vigil);
        vigil.at_work -= 1;
        vigil.ended += 1;
    }
}

impl Scheduler {
    /// Adds a watcher. Each has a task of its own, since it may hang on the very trouble that it looks for.
    pub fn keep_watch(&self, name: &'static str, mut look: impl FnMut() -> Sight + Send + 'static) {
        let work = Work::blocking(Class::Upkeep, move |turn| {
            let scheduler = &turn.scheduler;
            let ended_before = lock(&scheduler.0.vigil).begin_look(turn.key());
            if look() == Sight::Unsettled {
                scheduler.rouse_watchers();
            }

            let may_rest = lock(&scheduler.0.vigil).rest(turn.key(), ended_before);
            Next::After(if may_rest { WHILE_IDLE } else { WHILE_AT_WORK })
        });
        self.add(Key::only(name), work.at_stop(AtStop::Abandon));
    }

    /// For work that is no task of the scheduler, such as a request.
    pub fn at_work(&self) -> AtWork {
        let resting = {
            let mut vigil = lock(&self.0.vigil);
            vigil.at_work += 1;
            std::mem::take(&mut vigil.resting)
        };
        for watcher in &resting {
            self.wake(watcher);
        }
        AtWork(self.clone())
    }

    /// Has every watcher look within a second.
    pub fn rouse_watchers(&self) {
        drop(self.at_work());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WATCHER: Key = Key::only("watcher");

    #[test]
    fn a_watcher_rests_only_after_a_look_that_no_work_has_overlapped() {
        let mut vigil = Vigil { at_work: 1, ..Vigil::default() };
        let before = vigil.begin_look(&WATCHER);
        assert!(!vigil.rest(&WATCHER, before), "work is under way");

        let before = vigil.begin_look(&WATCHER);
        vigil.at_work -= 1;
        vigil.ended += 1;
        assert!(!vigil.rest(&WATCHER, before), "the work may have failed after the look");

        for _ in 0..2 {
            let before = vigil.begin_look(&WATCHER);
            assert!(vigil.rest(&WATCHER, before));
            assert_eq!(vigil.resting, [WATCHER]);
        }
    }
}
