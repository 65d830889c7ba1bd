//! The one scheduler of all due work: sends, deliveries, outboxes and the agent's own upkeep.
//!
//! A service hands over a [`Work`] under a [`Key`]. It is run when it is woken or its time has come, and when its
//! [`Class`] has room. Each run answers with what comes [`Next`]. Nothing runs before the agent has started.
//!
//! The scheduler keeps nothing durable. What must outlast a crash is in the ledger, and a task finds it there. A run
//! may therefore come when there is nothing to do, but a wake-up is never lost: one during a run brings another.

mod agenda;
pub mod health;
pub mod lease;
mod retry;
mod roster;
#[cfg(test)]
mod simulation;
mod task;
#[cfg(test)]
mod tests;
mod timers;
mod troubles;
mod turn;
mod vigil;

pub use agenda::Admission;
pub use retry::{Backoff, RetryPolicy, Tries};
pub use task::{AtStop, Class, Key, Limits, Next, Task, Work};
pub use troubles::report_troubles;
pub use turn::Turn;
pub use vigil::Sight;

use crate::base::{clock::Clock, lifecycle::Lifecycle, log::lock, supervise::supervised};
use agenda::{Capacity, Run};
use roster::{Failing, Listed, Roster, Running, Tenure};
use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};
use task::Body;
use timers::Now;
use tokio::{runtime::Handle, sync::Notify};
use vigil::Vigil;

type Maker = Arc<dyn Fn(&Key) -> Work + Send + Sync>;

/// A handle that is cheap to clone. None of its methods waits for a task, unless it is async.
#[derive(Clone)]
pub struct Scheduler(Arc<Shared>);

struct Shared {
    runtime: Handle,
    clock: Clock,
    lifecycle: Lifecycle,
    began: Instant,
    state: Mutex<State>,
    vigil: Mutex<Vigil>,
    /// Tells the timekeeper that something is due sooner than it means to wake.
    sooner: Notify,
    run_ended: Notify,
}

struct State {
    roster: Roster,
    capacity: Capacity,
    makers: HashMap<&'static str, Maker>,
    /// When the timekeeper will wake, on the steady clock.
    alarm: Duration,
}

impl Scheduler {
    pub fn new(runtime: Handle, clock: Clock, lifecycle: Lifecycle) -> Scheduler {
        let state = State {
            roster: Roster::default(),
            capacity: Capacity::DEFAULT,
            makers: HashMap::new(),
            alarm: Duration::MAX,
        };
        let scheduler = Scheduler(Arc::new(Shared {
            runtime,
            clock,
            lifecycle,
            began: Instant::now(),
            state: Mutex::new(state),
            vigil: Mutex::default(),
            sooner: Notify::new(),
            run_ended: Notify::new(),
        }));

        scheduler.0.runtime.spawn(supervised("the scheduler", scheduler.clone().keep_time()));
        scheduler
    }

    /// Adds work that is due at once, and stays until it is removed. It replaces any under the same key, but does
    /// not start while that is still running.
    pub fn add(&self, key: Key, work: Work) {
        let replaced = self.update(|state, _| state.roster.add(key, work, Tenure::UntilRemoved));
        self.dispose_of(replaced);
    }

    /// Says how to make the task for any key of this kind. It is made when the key is woken, and is dropped when
    /// it has answered `Done`, so keys with nothing to do cost nothing.
    pub fn on_demand(&self, kind: &'static str, make: impl Fn(&Key) -> Work + Send + Sync + 'static) {
        lock(&self.0.state).makers.insert(kind, Arc::new(make));
    }

    /// No further run starts. One that is under way learns of it from [`Turn::should_end`].
    pub fn remove(&self, key: &Key) {
        let removed = self.update(|state, _| state.roster.find(key).and_then(|id| state.roster.remove(id)));
        self.dispose_of(removed);
    }

    /// Says that the task has something to do. One that is backing off still waits for its time.
    pub fn wake(&self, key: &Key) {
        let maker = self.update(|state, _| match state.roster.find(key) {
            Some(id) => {
                state.roster.agenda.wake(id);
                None
            }
            None => state.makers.get(key.kind()).cloned(),
        });
        let Some(make) = maker else { return };

        // The maker is another layer's code, so it runs outside the lock, and another wake-up may come first.
        let work = make(key);
        let replaced = self.update(|state, _| match state.roster.find(key) {
            Some(id) => {
                state.roster.agenda.wake(id);
                None
            }
            None => state.roster.add(key.clone(), work, Tenure::WhileBusy),
        });
        self.dispose_of(replaced);
    }

    /// Wakes the task only if it exists, and ends its back-off.
    pub fn hurry(&self, key: &Key) {
        self.update(|state, _| {
            if let Some(id) = state.roster.find(key) {
                state.roster.agenda.hurry(id);
            }
        });
    }

    /// Hurries every task of this kind, as after a change of settings.
    pub fn hurry_all(&self, kind: &str) {
        self.update(|state, _| {
            for id in state.roster.of_kind(kind) {
                state.roster.agenda.hurry(id);
            }
        });
    }

    /// Sets the cap on [`Class::Transfer`].
    pub fn set_max_transfers(&self, transfers: usize) {
        self.update(|state, _| state.capacity.transfers = transfers.max(1));
    }

    /// The tasks that are backing off after a failure.
    fn failing(&self) -> Vec<Failing> {
        lock(&self.0.state).roster.failing(self.now())
    }

    /// The runs that may be hanging.
    fn running_longer_than(&self, limit: Duration) -> Vec<Running> {
        lock(&self.0.state).roster.running_longer_than(limit, self.now())
    }

    /// Waits until no run of the task is under way.
    pub async fn wait_until_idle(&self, key: &Key) {
        self.wait_until(|state| !state.roster.is_running(key)).await
    }

    /// Waits until the agent is stopping and all that it waits for has ended. See [`AtStop`].
    pub async fn drained(&self) {
        self.0.lifecycle.stopping.cancelled().await;
        self.update(|_, _| {});
        self.wait_until(|state| state.roster.agenda.is_drained()).await
    }

    async fn wait_until(&self, holds: impl Fn(&State) -> bool) {
        loop {
            let run_ended = self.0.run_ended.notified();
            if holds(&lock(&self.0.state)) {
                return;
            }
            run_ended.await;
        }
    }

    fn now(&self) -> Now {
        Now { wall: self.0.clock.now(), steady: self.0.began.elapsed() }
    }

    /// Makes a change, and starts whatever can start after it.
    fn update<T>(&self, change: impl FnOnce(&mut State, Now) -> T) -> T {
        let mut guard = lock(&self.0.state);
        let state = &mut *guard;
        let now = self.now();
        let result = change(state, now);

        if self.0.lifecycle.stopping.is_cancelled() {
            state.roster.agenda.stop();
        }
        if !self.0.lifecycle.started.is_cancelled() {
            return result;
        }

        let runs = state.roster.agenda.plan(now, &state.capacity);
        let starts: Vec<_> = runs.into_iter().map(|run| self.prepare(run, &state.roster)).collect();

        let next = state.roster.agenda.time_to_next(now).map_or(Duration::MAX, |wait| now.steady.saturating_add(wait));
        if next < state.alarm {
            state.alarm = next;
            self.0.sooner.notify_one();
        }

        drop(guard);
        for (body, turn) in starts {
            self.0.runtime.spawn(supervised(turn.key.clone(), self.clone().run(body, turn)));
        }
        result
    }

    fn prepare(&self, run: Run, roster: &Roster) -> (Body, Turn) {
        let listed = roster.listed(run.task);
        let turn = Turn {
            scheduler: self.clone(),
            run,
            key: listed.key.clone(),
            removed: listed.removed.clone(),
            failures: roster.agenda.failures(run.task),
        };
        (listed.body.clone(), turn)
    }

    async fn run(self, body: Body, turn: Turn) {
        let run = turn.run;
        let removed = turn.removed.clone();
        let at_work = (run.class != Class::Upkeep).then(|| self.at_work());
        let next = body.run(turn).await;
        drop(at_work);

        let retired = self.update(|state, now| {
            let next = if removed.is_cancelled() { Next::Done } else { next };
            state.roster.finish(run, next, now)
        });
        self.dispose_of(retired);
        self.0.run_ended.notify_waiters();
    }

    /// A blocking task may own a connection or a file, whose closing can block too.
    fn dispose_of(&self, listed: Option<Listed>) {
        if let Some(Listed { body: Body::Blocking(task), .. }) = listed {
            self.0.runtime.spawn_blocking(move || drop(task));
        }
    }

    async fn keep_time(self) {
        self.0.lifecycle.started.cancelled().await;
        loop {
            self.update(|state, _| state.alarm = Duration::MAX);

            // The alarm is read again whenever it is brought forward, until it has gone off.
            loop {
                let wait = lock(&self.0.state).alarm.saturating_sub(self.0.began.elapsed());
                if wait.is_zero() || tokio::time::timeout(wait, self.0.sooner.notified()).await.is_err() {
                    break;
                }
            }
            tokio::task::yield_now().await;
        }
    }
}
