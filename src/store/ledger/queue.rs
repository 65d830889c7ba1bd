//! The writes that wait for the writer. Its length is bounded by its callers, each of which waits for its result.

use super::{
    Db,
    sqlite::{Goal, Shrinking},
};
use crate::base::{
    fault::{Cause, Fault, Result},
    log::lock,
};
use std::{
    collections::VecDeque,
    sync::{Condvar, Mutex, PoisonError},
    time::{Duration, Instant},
};
use tokio::sync::oneshot;

/// A write that has not had its turn by then is refused.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// The result of a write, which comes only once it is durable. An error means that it has not taken effect.
#[must_use]
pub struct Commit<T>(oneshot::Receiver<Result<T>>);

impl<T> Commit<T> {
    pub(super) fn refused(fault: Fault) -> Commit<T> {
        let (reply, result) = oneshot::channel();
        let _ = reply.send(Err(fault));
        Commit(result)
    }

    /// Waits on this thread, which must not be one of the async runtime's.
    pub fn wait(self) -> Result<T> {
        self.0.blocking_recv().unwrap_or_else(|_| Err(closed()))
    }

    pub async fn done(self) -> Result<T> {
        self.0.await.unwrap_or_else(|_| Err(closed()))
    }
}

fn closed() -> Fault {
    Cause::Database.because("the ledger is closed")
}

/// An operation that has run, and whose caller is still to be told whether it was committed.
pub type Answer = Box<dyn FnOnce(Result<()>) + Send>;

/// An operation that has not run yet.
pub trait Pending: Send {
    /// An operation that fails is answered by the writer too, once it has been undone.
    fn run(self: Box<Self>, db: &Db) -> (Result<()>, Answer);
    fn refuse(self: Box<Self>, fault: Fault);
}

struct Write<F, T> {
    operation: F,
    reply: oneshot::Sender<Result<T>>,
}

impl<F: FnOnce(&Db) -> Result<T> + Send, T: Send + 'static> Pending for Write<F, T> {
    fn run(self: Box<Self>, db: &Db) -> (Result<()>, Answer) {
        let Write { operation, reply } = *self;
        let value = operation(db);
        let outcome = value.as_ref().map(drop).map_err(Fault::clone);
        let answer = move |commit: Result<()>| drop(reply.send(value.and_then(|value| commit.map(|()| value))));
        (outcome, Box::new(answer))
    }

    fn refuse(self: Box<Self>, fault: Fault) {
        let _ = self.reply.send(Err(fault));
    }
}

struct Waiting {
    write: Box<dyn Pending>,
    since: Instant,
}

/// What the writer is to do next.
pub enum Work {
    Write(Box<dyn Pending>),
    Shrink(Goal, oneshot::Sender<Result<Shrinking>>),
    Nothing,
    Close,
}

#[derive(Default)]
struct State {
    writes: VecDeque<Waiting>,
    shrinks: Vec<(Goal, oneshot::Sender<Result<Shrinking>>)>,
    /// Writes have had a turn since the last step of shrinking, so that neither starves the other.
    is_turn_to_shrink: bool,
    is_closed: bool,
}

impl State {
    fn is_idle(&self) -> bool {
        self.writes.is_empty() && self.shrinks.is_empty() && !self.is_closed
    }

    fn pop_write(&mut self) -> Option<Box<dyn Pending>> {
        while let Some(Waiting { write, since }) = self.writes.pop_front() {
            if since.elapsed() < LONGEST_WAIT {
                return Some(write);
            }
            write.refuse(Cause::Database.because("the ledger is too slow: a write has waited a minute for its turn"));
        }
        None
    }
}

#[derive(Default)]
pub struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

impl Queue {
    pub fn push<T: Send + 'static>(&self, operation: impl FnOnce(&Db) -> Result<T> + Send + 'static) -> Commit<T> {
        let (reply, result) = oneshot::channel();
        let waiting = Waiting { write: Box::new(Write { operation, reply }), since: Instant::now() };
        self.add(|state| state.writes.push_back(waiting));
        Commit(result)
    }

    pub fn push_shrink(&self, goal: Goal) -> Commit<Shrinking> {
        let (reply, result) = oneshot::channel();
        self.add(|state| state.shrinks.push((goal, reply)));
        Commit(result)
    }

    fn add(&self, add: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        if !state.is_closed {
            add(&mut state);
        }
        drop(state);
        self.changed.notify_one();
    }

    /// Waits for work, but no longer than `patience`.
    pub fn next(&self, patience: Duration) -> Work {
        let waited = self.changed.wait_timeout_while(lock(&self.state), patience, |state| state.is_idle());
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);

        if (state.is_turn_to_shrink || state.writes.is_empty())
            && let Some((goal, reply)) = state.shrinks.pop()
        {
            state.is_turn_to_shrink = false;
            return Work::Shrink(goal, reply);
        }
        state.is_turn_to_shrink = true;
        match state.pop_write() {
            Some(write) => Work::Write(write),
            None if state.is_closed => Work::Close,
            None => Work::Nothing,
        }
    }

    /// One more write for the open transaction, if any waits.
    pub fn next_write(&self) -> Option<Box<dyn Pending>> {
        lock(&self.state).pop_write()
    }

    /// Turns away all that waits. None of it has run, so it has certainly not taken effect.
    pub fn refuse_all(&self, fault: &Fault) {
        let writes = std::mem::take(&mut lock(&self.state).writes);
        for waiting in writes {
            waiting.write.refuse(fault.clone());
        }
    }

    /// Takes nothing more. What waits is still written.
    pub fn close(&self) {
        lock(&self.state).is_closed = true;
        self.changed.notify_one();
    }

    /// The writer has ended, so nobody must wait for it.
    pub fn abandon(&self) {
        let closed = State { is_closed: true, ..State::default() };
        let _unanswered = std::mem::replace(&mut *lock(&self.state), closed);
    }
}
