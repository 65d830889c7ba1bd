//! What the ledger has for one inbox, or is about to have, and is not in that inbox yet.

use crate::{
    base::{fault::Fault, log::lock},
    model::Message,
};
use std::{
    collections::{BTreeSet, HashSet},
    path::PathBuf,
    sync::{Condvar, Mutex},
    time::{Duration, Instant},
};

/// A group that takes longer than this from its commit to its renames is not waited for.
const USUAL_PUBLISHING: Duration = Duration::from_secs(2);

/// What recovery has yet to do.
#[derive(Clone, Default)]
pub(super) struct Backlog {
    /// Stages that have not been looked through since the start.
    pub stages: BTreeSet<PathBuf>,
    /// Messages with a document that could not be renamed, or that a crash left in the spool.
    pub messages: BTreeSet<i64>,
}

#[derive(Default)]
pub(super) struct Unpublished {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    group: Option<Group>,
    backlog: Backlog,
    /// Why the backlog is still there.
    fault: Option<Fault>,
}

/// The messages that are between their commit and their renames.
struct Group {
    uids: HashSet<String>,
    since: Instant,
}

impl State {
    fn has_backlog(&self) -> bool {
        !self.backlog.stages.is_empty() || !self.backlog.messages.is_empty()
    }

    fn group_of(&self, message: &Message) -> Option<&Group> {
        self.group.as_ref().filter(|group| group.uids.contains(&message.uid))
    }
}

impl Unpublished {
    pub fn begin_group(&self, uids: HashSet<String>) {
        lock(&self.state).group = Some(Group { uids, since: Instant::now() });
    }

    pub fn end_group(&self) {
        lock(&self.state).group = None;
        self.changed.notify_all();
    }

    /// Whether the message's files may still be out of sight. It waits a moment for a commit that is fresh.
    pub fn includes(&self, message: &Message) -> bool {
        let mut state = lock(&self.state);
        if let Some(group) = state.group_of(message) {
            let patience = USUAL_PUBLISHING.saturating_sub(group.since.elapsed());
            drop(self.changed.wait_timeout_while(state, patience, |state| state.group_of(message).is_some()));
            state = lock(&self.state);
        }
        state.group_of(message).is_some()
            || state.backlog.messages.contains(&message.id)
            || !state.backlog.stages.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        let state = lock(&self.state);
        state.group.is_none() && !state.has_backlog()
    }

    pub fn has_backlog(&self) -> bool {
        lock(&self.state).has_backlog()
    }

    pub fn backlog(&self) -> Backlog {
        lock(&self.state).backlog.clone()
    }

    pub fn change_backlog(&self, change: impl FnOnce(&mut Backlog)) {
        let mut state = lock(&self.state);
        change(&mut state.backlog);
        if !state.has_backlog() {
            state.fault = None;
        }
    }

    pub fn note_fault(&self, fault: &Fault) {
        lock(&self.state).fault = Some(fault.clone());
    }

    pub fn fault(&self) -> Option<Fault> {
        lock(&self.state).fault.clone()
    }
}
