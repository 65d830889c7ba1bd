//! Into the inbox, whole and once: stage, sync, commit, rename, sync, and only then answer.
//!
//! Each inbox has a queue and a thread of its own, which takes all that wait through those steps together.
//! Whoever else needs the inbox waits for it through its bulkhead, so one that hangs holds up no other.

mod addition;
mod arrival;
mod commit;
mod document;
mod folder;
mod fresh;
mod group;
mod queue;
mod screening;
mod stage;
mod unpublished;

pub use addition::{Addition, Again};
pub use arrival::{Arrival, Placement};
pub use commit::{Announcement, Entry, KeyChange, OnReusedId, Sequel};
pub use document::DocumentSink;
pub use fresh::FreshCopies;
pub use screening::Screening;
pub use stage::{Stage, stage_of};

use super::folder::{Bulkheads, on_own_thread};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::lock,
        workers::Workers,
    },
    model::Message,
    protocol::as2::mdn::Wire,
    store::{Store, spool::Spooled},
};
use folder::InboxFolder;
use group::Handled;
use queue::{Inbox, Job};
use std::{
    collections::{BTreeMap, HashMap},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, mpsc},
    time::{Duration, Instant},
};
use tokio::{runtime::Handle, sync::oneshot};

/// With this many requests waiting for an inbox that is slow, further ones are refused at once.
const MOST_WAITERS: usize = 128;
const LONGEST_COMMIT: Duration = Duration::from_secs(60);
/// The start waits this long for the recovery of all inboxes. What is left goes on beside the traffic.
const LONGEST_RECOVERY: Duration = Duration::from_secs(3);
const RECOVERED_AT_ONCE: usize = 16;

/// Proof that a message is durable and in its inbox. A success can be answered only from this.
pub struct Stored {
    pub message: Message,
    pub mdn: Option<Wire>,
    pub is_repeat: bool,
    _proof: (),
}

pub enum StoreOutcome {
    Stored(Box<Stored>),
    /// The Message-ID is taken by another document. The body comes back, for the error folder.
    ReusedId {
        fault: Fault,
        body: Spooled,
    },
}

/// An arrival that its inbox has been handed.
pub struct Submitted(Awaited<Handled>);

pub struct Inboxes {
    pub fresh_copies: FreshCopies,
    store: Arc<Store>,
    workers: Workers,
    bulkheads: Arc<Bulkheads>,
    by_folder: Mutex<HashMap<PathBuf, Arc<Inbox>>>,
}

impl Inboxes {
    pub fn new(store: Arc<Store>, workers: Workers, bulkheads: Arc<Bulkheads>) -> Inboxes {
        Inboxes { fresh_copies: FreshCopies::default(), store, workers, bulkheads, by_folder: Mutex::default() }
    }

    /// The stage in `state/`, for documents whose inbox is no folder or must not be waited for.
    pub fn spool(&self) -> Stage {
        let Store { spool, encryption, .. } = &*self.store;
        let encryption = encryption.is_on().then(|| encryption.clone());
        Stage { folder: spool.clone(), bulkhead: self.bulkheads.of(spool), encryption }
    }

    /// The stage of an inbox, which is created if need be. This waits for at most `--folder-timeout`.
    pub fn stage(&self, folder: &Path) -> Result<Stage> {
        self.inbox(folder).folder.stage()
    }

    /// Hands the arrival to its inbox, without waiting for that.
    pub fn submit(&self, mut arrival: Arrival) -> Result<Submitted> {
        let inbox = self.inbox(arrival.folder().unwrap_or(&self.store.spool));
        let (reply, awaited) = Awaited::new(&inbox)?;
        if !arrival.has_large_documents() {
            inbox.push(Job::Store { arrival: Box::new(arrival), reply });
            return Ok(Submitted(awaited));
        }

        let spool = self.spool();
        let copies = self.fresh_copies.clone();
        on_own_thread(move || {
            let stage = if arrival.folder().is_some() { inbox.folder.stage() } else { Ok(spool.clone()) };
            match stage.and_then(|stage| arrival.settle_large_documents(&stage, &spool, &copies)) {
                Ok(()) => inbox.push(Job::Store { arrival: Box::new(arrival), reply }),
                Err(fault) => {
                    drop(arrival);
                    let _ = reply.send(Err(fault));
                }
            }
        });
        Ok(Submitted(awaited))
    }

    /// After an error, the partner's retry finds out whether the message was stored after all.
    pub async fn outcome(&self, submitted: Submitted) -> Result<StoreOutcome> {
        let stored = match submitted.0.result().await? {
            Handled::ReusedId { fault, body } => return Ok(StoreOutcome::ReusedId { fault, body }),
            Handled::Published { message, mdn } => Stored { message, mdn, is_repeat: false, _proof: () },
            Handled::Repeat { first, mdn } => {
                self.confirm(&first).await?;
                Stored { message: first, mdn, is_repeat: true, _proof: () }
            }
        };
        Ok(StoreOutcome::Stored(Box::new(stored)))
    }

    async fn confirm(&self, message: &Message) -> Result<()> {
        let Some(folder) = folder_of(message) else { return Ok(()) };
        let inbox = self.inbox(folder);
        let (reply, awaited) = Awaited::new(&inbox)?;
        inbox.push(Job::Confirm { message: message.id, reply });
        awaited.result().await
    }

    /// False while a file of this committed message may still be out of sight. It blocks, but not on an inbox that hangs.
    pub fn is_published(&self, message: &Message) -> bool {
        // A node that died between its commit and its rename has left the file in a stage of its own.
        if self.store.ledger.is_shared() && !was_staged_by_this_run(message) {
            return Handle::current().block_on(self.confirm(message)).is_ok();
        }

        let inbox = folder_of(message).and_then(|folder| lock(&self.by_folder).get(folder).cloned());
        inbox.is_none_or(|inbox| !inbox.unpublished.includes(message))
    }

    /// Whether messages have come for this folder.
    pub fn has(&self, folder: &Path) -> bool {
        lock(&self.by_folder).contains_key(folder)
    }

    /// Makes this node's stage in an inbox, without waiting. One that cannot be used is reported when a message
    /// comes for it.
    pub fn prepare(&self, folder: &Path) {
        let inbox = self.inbox(folder);
        if inbox.folder.bulkhead.check().is_ok() {
            on_own_thread(move || drop(inbox.folder.stage()));
        }
    }

    /// Whether an inbox still has work that belongs to the ledger in use.
    pub fn has_unfinished_work(&self) -> bool {
        self.all().iter().any(|inbox| !inbox.unpublished.is_empty())
    }

    /// Finishes or undoes what this agent left staged, at the start and after a change of ledger.
    pub fn recover(&self) -> Result<()> {
        for inbox in self.all() {
            inbox.folder.forget_staging();
        }
        for stage in self.store.ledger.read(|db| db.stage_folders().own())? {
            let Some(folder) = stage.parent() else { continue };
            self.inbox(folder).unpublished.change_backlog(|backlog| backlog.stages.extend([stage.clone()]));
        }
        for name in folder::names_in(&self.store.spool)? {
            if let Some(message) = folder::message_of_staged(&self.store, &name)?
                && let Some(folder) = folder_of(&message)
            {
                self.inbox(folder).unpublished.change_backlog(|backlog| backlog.messages.extend([message.id]));
            }
        }

        let deadline = Instant::now() + LONGEST_RECOVERY;
        for inboxes in self.with_backlog().chunks(RECOVERED_AT_ONCE) {
            let (done, all_done) = mpsc::channel();
            for inbox in inboxes {
                inbox.push(Job::Recover { _done: Some(done.clone()) });
            }
            drop(done);
            let _ = all_done.recv_timeout(deadline.saturating_duration_since(Instant::now()));
        }
        Ok(())
    }

    /// Has each stored document that is not in its inbox tried once more. Gives the inboxes where that has failed.
    pub fn retry_stuck(&self) -> BTreeMap<PathBuf, Fault> {
        let mut stuck = BTreeMap::new();
        for inbox in self.with_backlog() {
            if let Some(fault) = inbox.unpublished.fault() {
                stuck.insert(inbox.folder.path.clone(), fault);
            }
            if !inbox.is_recovery_queued() {
                inbox.push(Job::Recover { _done: None });
            }
        }
        stuck
    }

    /// The inboxes that could not be set up, each with the reason. `prepare` tries one again.
    pub fn unusable(&self) -> BTreeMap<PathBuf, Fault> {
        self.all().iter().filter_map(|inbox| Some((inbox.folder.path.clone(), inbox.folder.fault()?))).collect()
    }

    fn inbox(&self, path: &Path) -> Arc<Inbox> {
        let mut by_folder = lock(&self.by_folder);
        if let Some(inbox) = by_folder.get(path) {
            return inbox.clone();
        }

        let folder = InboxFolder::new(path.to_owned(), self.bulkheads.of(path), self.store.clone());
        let inbox = Arc::new(Inbox::new(folder, self.store.clone(), self.workers.clone()));
        by_folder.insert(path.to_owned(), inbox.clone());
        inbox
    }

    fn all(&self) -> Vec<Arc<Inbox>> {
        lock(&self.by_folder).values().cloned().collect()
    }

    fn with_backlog(&self) -> Vec<Arc<Inbox>> {
        self.all().into_iter().filter(|inbox| inbox.unpublished.has_backlog()).collect()
    }
}

/// The inbox of a received message's files. They all have the same.
fn folder_of(message: &Message) -> Option<&Path> {
    let file = message.files.iter().find(|file| file.staged.is_some())?;
    Path::new(&file.path).ancestors().nth(1 + file.depth)
}

fn was_staged_by_this_run(message: &Message) -> bool {
    message.files.iter().filter_map(|file| file.staged.as_deref()).all(stage::is_of_this_run)
}

/// A reply that an inbox owes. Dropping it tells the inbox that nobody waits any more.
struct Awaited<T> {
    inbox: Arc<Inbox>,
    reply: oneshot::Receiver<Result<T>>,
    _counted: Arc<()>,
}

impl<T> Awaited<T> {
    fn new(inbox: &Arc<Inbox>) -> Result<(oneshot::Sender<Result<T>>, Awaited<T>)> {
        let bulkhead = &inbox.folder.bulkhead;
        bulkhead.check()?;
        if Arc::strong_count(&inbox.waiters) > MOST_WAITERS {
            bulkhead.check_not_slow()?;
        }

        let (sender, reply) = oneshot::channel();
        Ok((sender, Awaited { inbox: inbox.clone(), reply, _counted: inbox.waiters.clone() }))
    }

    async fn result(self) -> Result<T> {
        tokio::select! {
            biased;
            reply = tokio::time::timeout(LONGEST_COMMIT, self.reply) => match reply {
                Ok(Ok(result)) => result,
                _ => Err(Cause::Busy.because("the ledger or the inbox does not answer")),
            },
            fault = self.inbox.folder.bulkhead.until_hung() => Err(fault),
        }
    }
}
