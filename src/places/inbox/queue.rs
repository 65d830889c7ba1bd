//! One inbox, and the queue of its work. It has a thread while there is work, and shares that with no other.

use super::{
    arrival::Arrival,
    folder::InboxFolder,
    group::{Group, Reply},
    unpublished::Unpublished,
};
use crate::{
    base::{
        fault::{Result, refuse},
        log::lock,
        workers::Workers,
    },
    model::State,
    places::folder::on_own_thread,
    store::{Store, files::GroupSync},
};
use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, PoisonError, mpsc},
    time::{Duration, Instant},
};
use tokio::sync::oneshot;

const LONGEST_GATHERING: Duration = Duration::from_millis(12);

pub(super) enum Job {
    Store {
        arrival: Box<Arrival>,
        reply: Reply,
    },
    /// Makes sure that a committed message is durably in the inbox, before a repeat of it is answered.
    Confirm {
        message: i64,
        reply: oneshot::Sender<Result<()>>,
    },
    /// Works off the backlog. The sender is dropped when that has been tried.
    Recover {
        _done: Option<mpsc::Sender<()>>,
    },
}

pub(super) struct Inbox {
    pub folder: InboxFolder,
    pub unpublished: Unpublished,
    pub store: Arc<Store>,
    /// Each request that waits for this inbox holds a clone.
    pub waiters: Arc<()>,
    workers: Workers,
    queue: Mutex<Queue>,
    job_added: Condvar,
    syncer: Mutex<GroupSync>,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    has_thread: bool,
}

impl Inbox {
    pub fn new(folder: InboxFolder, store: Arc<Store>, workers: Workers) -> Inbox {
        Inbox {
            folder,
            unpublished: Unpublished::default(),
            store,
            waiters: Arc::default(),
            workers,
            queue: Mutex::default(),
            job_added: Condvar::new(),
            syncer: Mutex::default(),
        }
    }

    pub fn push(self: &Arc<Self>, job: Job) {
        let mut queue = lock(&self.queue);
        queue.jobs.push_back(job);
        let has_thread = std::mem::replace(&mut queue.has_thread, true);
        drop(queue);

        if has_thread {
            self.job_added.notify_one();
        } else {
            let inbox = self.clone();
            on_own_thread(move || inbox.work());
        }
    }

    pub fn is_recovery_queued(&self) -> bool {
        lock(&self.queue).jobs.iter().any(|job| matches!(job, Job::Recover { .. }))
    }

    fn work(&self) {
        while let Some(job) = self.next_job() {
            match job {
                Job::Store { arrival, reply } => self.store_group(*arrival, reply),
                Job::Confirm { message, reply } => drop(reply.send(self.confirm(message))),
                Job::Recover { _done } => self.recover(),
            }
        }
    }

    /// `None` gives the thread up.
    fn next_job(&self) -> Option<Job> {
        let mut queue = lock(&self.queue);
        let job = queue.jobs.pop_front();
        queue.has_thread = job.is_some();
        job
    }

    fn store_group(&self, first: Arrival, reply: Reply) {
        let until = Instant::now() + LONGEST_GATHERING;
        let mut group = Group::new(self);
        group.add(first, reply);

        while !group.is_full() {
            // While more messages are being opened than wait here, the cores are busy anyway. A larger group
            // then costs no throughput, and saves syncs.
            let is_worth_waiting = self.workers.backlog() > group.len();
            let patience =
                if is_worth_waiting { until.saturating_duration_since(Instant::now()) } else { Duration::ZERO };
            let Some(Job::Store { arrival, reply }) = self.next_arrival(patience) else { break };
            group.add(*arrival, reply);
        }
        group.finish(&mut lock(&self.syncer));
    }

    /// Takes the first `Store`, and leaves other jobs for after the group.
    fn next_arrival(&self, patience: Duration) -> Option<Job> {
        let position = |queue: &Queue| queue.jobs.iter().position(|job| matches!(job, Job::Store { .. }));
        let waited = self.job_added.wait_timeout_while(lock(&self.queue), patience, |queue| position(queue).is_none());
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let index = position(&queue)?;
        queue.jobs.remove(index)
    }

    /// The first copy's answer may have been a 503 because a rename or a sync failed, or its node may have died.
    fn confirm(&self, id: i64) -> Result<()> {
        let message = self.store.ledger.read(|db| db.messages().get(id))?;
        let Some(mut message) = message.filter(|message| message.state != State::Rejected) else {
            refuse!(Busy, "the first copy, message {id}, has just been lost on its way to the inbox");
        };
        self.folder.finish(&mut message)?;
        self.unpublished.change_backlog(|backlog| backlog.messages.retain(|other| *other != id));
        self.folder.sync_with_stage()
    }

    fn recover(&self) {
        let backlog = self.unpublished.backlog();
        for stage in &backlog.stages {
            match self.folder.sweep(stage) {
                Ok(()) => self.unpublished.change_backlog(|backlog| backlog.stages.retain(|other| other != stage)),
                Err(fault) => self.unpublished.note_fault(&fault),
            }
        }
        for &id in &backlog.messages {
            match self.finish(id) {
                Ok(()) => self.unpublished.change_backlog(|backlog| backlog.messages.retain(|other| *other != id)),
                Err(fault) => self.unpublished.note_fault(&fault),
            }
        }
    }

    fn finish(&self, id: i64) -> Result<()> {
        match self.store.ledger.read(|db| db.messages().get(id))? {
            Some(mut message) => self.folder.finish(&mut message),
            None => Ok(()),
        }
    }
}
