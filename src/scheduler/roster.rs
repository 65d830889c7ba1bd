//! The tasks that the scheduler knows, by key, and what is kept about each between its runs.

use super::{
    agenda::{Agenda, Run, TaskId},
    task::{Body, Key, Next, Work},
    timers::Now,
};
use crate::base::{fault::Fault, log};
use std::{collections::HashMap, sync::Arc, time::Duration};
use tokio_util::sync::CancellationToken;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tenure {
    UntilRemoved,
    /// It was made by a wake-up, and can be made again by the next.
    WhileBusy,
}

pub(super) struct Listed {
    pub key: Arc<Key>,
    pub body: Body,
    /// Fires when the task is removed or replaced.
    pub removed: CancellationToken,
    tenure: Tenure,
    log_tag: Option<&'static str>,
    failing: Option<Streak>,
}

/// Failures in a row.
struct Streak {
    began: Duration,
    latest: Fault,
}

/// A task whose last run has answered `Retry`.
#[derive(Debug, Clone)]
pub(super) struct Failing {
    pub key: Key,
    pub fault: Fault,
    /// The time since its first failure in a row.
    pub lasted: Duration,
}

/// A run that has not ended yet.
#[derive(Debug, Clone)]
pub(super) struct Running {
    pub key: Key,
    pub lasted: Duration,
}

#[derive(Default)]
pub(super) struct Roster {
    pub agenda: Agenda,
    ids: HashMap<Arc<Key>, TaskId>,
    tasks: HashMap<TaskId, Listed>,
}

impl Roster {
    /// The task under this key, unless it has been removed.
    pub fn find(&self, key: &Key) -> Option<TaskId> {
        self.ids.get(key).copied().filter(|id| !self.tasks[id].removed.is_cancelled())
    }

    pub fn of_kind(&self, kind: &str) -> Vec<TaskId> {
        let live = self.tasks.iter().filter(|(_, listed)| !listed.removed.is_cancelled());
        live.filter(|(_, listed)| listed.key.kind() == kind).map(|(id, _)| *id).collect()
    }

    pub fn listed(&self, id: TaskId) -> &Listed {
        &self.tasks[&id]
    }

    pub fn is_running(&self, key: &Key) -> bool {
        self.ids.get(key).is_some_and(|id| self.agenda.is_running(*id))
    }

    /// Lists the work as due. It gives back the task that had the key before, whose run it will wait for.
    pub fn add(&mut self, key: Key, work: Work, tenure: Tenure) -> Option<Listed> {
        let key = Arc::new(key);
        let id = match self.ids.get(&key) {
            Some(&id) => {
                self.tasks[&id].removed.cancel();
                self.agenda.replace(id, work.rules);
                id
            }
            None => self.agenda.add(work.rules),
        };
        self.agenda.wake(id);
        self.ids.insert(key.clone(), id);

        let removed = CancellationToken::new();
        self.tasks.insert(id, Listed { key, body: work.body, removed, tenure, log_tag: work.log_tag, failing: None })
    }

    /// Gives the task back, unless it is still running.
    pub fn remove(&mut self, id: TaskId) -> Option<Listed> {
        self.tasks[&id].removed.cancel();
        self.agenda.withdraw(id);
        self.retire_if_over(id)
    }

    /// Notes the end of a run. It gives the task back if that was its last.
    pub fn finish(&mut self, run: Run, next: Next, now: Now) -> Option<Listed> {
        self.agenda.finish(run, &next, now);

        // A run that a stop has abandoned may find the ledger closed, which is no trouble to report.
        let listed = self.tasks.get_mut(&run.task).filter(|listed| !listed.removed.is_cancelled());
        if let Some(listed) = listed.filter(|_| !self.agenda.is_drained()) {
            listed.note(next, now);
        }
        self.retire_if_over(run.task)
    }

    fn retire_if_over(&mut self, id: TaskId) -> Option<Listed> {
        let listed = &self.tasks[&id];
        let may_go = listed.tenure == Tenure::WhileBusy || listed.removed.is_cancelled();
        if !may_go || !self.agenda.remove_if_idle(id) {
            return None;
        }

        self.ids.remove(&listed.key);
        self.tasks.remove(&id)
    }

    pub fn failing(&self, now: Now) -> Vec<Failing> {
        let failing = |listed: &Listed| {
            let streak = listed.failing.as_ref()?;
            let lasted = now.steady.saturating_sub(streak.began);
            Some(Failing { key: Key::clone(&listed.key), fault: streak.latest.clone(), lasted })
        };
        // One that is running again may have recovered, and be working off a long queue.
        let at_rest = self.tasks.iter().filter(|(id, _)| !self.agenda.is_running(**id));
        at_rest.filter_map(|(_, listed)| failing(listed)).collect()
    }

    pub fn running_longer_than(&self, limit: Duration, now: Now) -> Vec<Running> {
        let overdue = self.agenda.runs(now).filter(|(_, lasted)| *lasted >= limit);
        overdue.map(|(task, lasted)| Running { key: Key::clone(&self.tasks[&task].key), lasted }).collect()
    }
}

impl Listed {
    fn note(&mut self, next: Next, now: Now) {
        let earlier = self.failing.take();
        let Next::Retry(fault) = next else {
            if let (Some(tag), Some(_)) = (self.log_tag, earlier) {
                log::ok!(tag, log::AGENT, "{} works again", self.key);
            }
            return;
        };

        let is_news = earlier.as_ref().is_none_or(|streak| streak.latest != fault);
        if let Some(tag) = self.log_tag.filter(|_| is_news) {
            log::error!(tag, log::AGENT, "{}: {fault}; trying again", self.key);
        }
        self.failing = Some(Streak { began: earlier.map_or(now.steady, |streak| streak.began), latest: fault });
    }
}
