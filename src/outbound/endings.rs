//! Waiting for a send to end, as `--wait` does.

use crate::{
    base::{fault::Result, log::lock},
    model::Message,
    store::Store,
};
use std::{
    sync::{Arc, Condvar, Mutex},
    time::Duration,
};

/// Another node's endings are not announced here, and the caller may have gone away.
const BETWEEN_LOOKS: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Endings {
    store: Arc<Store>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    progress: Mutex<Progress>,
    has_changed: Condvar,
}

#[derive(Default, Clone, Copy, PartialEq, Eq)]
struct Progress {
    endings: u64,
    has_stopped: bool,
}

impl Endings {
    pub(super) fn new(store: Arc<Store>) -> Endings {
        Endings { store, shared: Arc::default() }
    }

    /// Says that a send has ended, or that its outbox file has been dealt with.
    pub fn announce(&self) {
        lock(&self.shared.progress).endings += 1;
        self.shared.has_changed.notify_all();
    }

    /// Says that the agent exits, so that nobody waits for what will not end.
    pub fn stop(&self) {
        lock(&self.shared.progress).has_stopped = true;
        self.shared.has_changed.notify_all();
    }

    /// Waits until the send has ended and its outbox file has been dealt with, or until the agent stops or `go_on`
    /// says no. Gives the message as it then is.
    pub fn wait_for(&self, id: i64, go_on: &dyn Fn() -> bool) -> Result<Option<Message>> {
        loop {
            let seen = *lock(&self.shared.progress);
            let (message, has_file_to_release) =
                self.store.ledger.read(|db| Ok((db.messages().get(id)?, db.claims().is_ended(id)?)))?;

            let is_under_way = message.as_ref().is_some_and(|message| message.state.is_under_way());
            if !(is_under_way || has_file_to_release) || seen.has_stopped || !go_on() {
                return Ok(message);
            }

            let progress = lock(&self.shared.progress);
            drop(self.shared.has_changed.wait_timeout_while(progress, BETWEEN_LOOKS, |progress| *progress == seen));
        }
    }
}
