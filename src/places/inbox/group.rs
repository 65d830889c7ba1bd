//! Takes the arrivals that wait for one inbox through their steps together: stage, sync, commit, rename, sync.
//!
//! `docs/guarantees.md` argues what a crash after each step leaves.

use super::{
    Inbox,
    addition::{Addition, StoreMessages},
    arrival::{Arrival, StagedFiles},
    commit::{Committed, RejectLost},
    stage::Staging,
};
use crate::{
    base::fault::{Fault, Result},
    model::Message,
    protocol::as2::mdn::Wire,
    store::{
        files::{self, GroupSync},
        spool::{Spooled, TempFile},
    },
};
use std::{
    collections::{BTreeSet, HashSet},
    path::{Path, PathBuf},
    sync::PoisonError,
};
use tokio::sync::oneshot;

const MOST_MESSAGES: usize = 256;
/// Documents for queues and mail addresses are in memory during their commit.
const MOST_QUEUED_BYTES: u64 = 16 << 20;

/// How far the inbox's thread has brought an arrival.
pub(super) enum Handled {
    Published {
        message: Message,
        mdn: Option<Wire>,
    },
    /// The first copy may be in another inbox, and has yet to be confirmed there.
    Repeat {
        first: Message,
        mdn: Option<Wire>,
    },
    ReusedId {
        fault: Fault,
        body: Spooled,
    },
}

pub(super) type Reply = oneshot::Sender<Result<Handled>>;

/// Why a committed document is not in its inbox.
struct Unpublishable {
    fault: Fault,
    /// Something has taken it from the stage. Otherwise it is tried again.
    is_lost: bool,
}

struct Member {
    entry: Addition,
    files: StagedFiles,
    reply: Reply,
}

pub(super) struct Group<'a> {
    inbox: &'a Inbox,
    /// It is checked once for the group, when the first member needs it.
    staging: Option<Staging>,
    members: Vec<Member>,
    queued_bytes: u64,
}

impl Group<'_> {
    pub fn new(inbox: &Inbox) -> Group<'_> {
        Group { inbox, staging: None, members: Vec::new(), queued_bytes: 0 }
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_full(&self) -> bool {
        self.members.len() >= MOST_MESSAGES || self.queued_bytes >= MOST_QUEUED_BYTES
    }

    /// Writes the arrival's files into the stage. A failure here is its own.
    pub fn add(&mut self, arrival: Arrival, reply: Reply) {
        if reply.is_closed() {
            return self.inbox.folder.bulkhead.timed(|| drop(arrival));
        }

        self.queued_bytes += arrival.queued_size();
        match self.stage(arrival) {
            Ok((entry, files)) => self.members.push(Member { entry, files, reply }),
            Err(fault) => drop(reply.send(Err(fault))),
        }
    }

    fn stage(&mut self, arrival: Arrival) -> Result<(Addition, StagedFiles)> {
        let folder = &self.inbox.folder;
        if arrival.folder().is_some() && self.staging.is_none() {
            self.staging = Some(folder.staging()?);
        }
        if arrival.folder().is_some() {
            folder.make_subfolder(arrival.subfolder())?;
        }
        let stage = self.staging.as_ref().map_or(&self.inbox.store.spool, |staging| &staging.folder);
        folder.bulkhead.timed(|| arrival.stage(stage))
    }

    /// Stores and publishes the members, and tells each how it went.
    pub fn finish(mut self, syncer: &mut GroupSync) {
        let bulkhead = &self.inbox.folder.bulkhead;
        let stages = self.stages();
        let synced = bulkhead.timed(|| {
            self.sync(syncer, &stages)?;
            self.choose_free_names();
            // A request that has given up meanwhile has had a 503, which says that nothing was stored.
            self.members.retain(|member| !member.reply.is_closed());
            Ok(())
        });

        let mut entries = Vec::new();
        let mut files = Vec::new();
        let mut replies = Vec::new();
        for member in std::mem::take(&mut self.members) {
            entries.push(member.entry);
            files.push(member.files);
            replies.push(member.reply);
        }
        if replies.is_empty() {
            return;
        }

        let results = synced.and_then(|()| self.commit_and_publish(entries, &mut files));
        // This removes the files of repeats and failures, and closes the others.
        bulkhead.timed(|| drop(files));

        let results = results.and_then(|results| self.sync_renames(&stages).map(|()| results));
        // Only now may a hook run: a power cut can no longer undo the renames.
        self.inbox.unpublished.end_group();

        match results {
            Ok(results) => {
                for (reply, result) in replies.into_iter().zip(results) {
                    let _ = reply.send(result);
                }
            }
            Err(fault) => {
                for reply in replies {
                    let _ = reply.send(Err(fault.clone()));
                }
            }
        }
    }

    fn documents(&self) -> impl Iterator<Item = &TempFile> {
        self.members.iter().flat_map(|member| &member.files.documents)
    }

    /// There is more than one only if the inbox has changed while a large document was written.
    fn stages(&self) -> BTreeSet<PathBuf> {
        self.documents().filter_map(|file| Some(file.path.parent()?.to_owned())).collect()
    }

    fn sync(&self, syncer: &mut GroupSync, stages: &BTreeSet<PathBuf>) -> Result<()> {
        let documents: Vec<_> = self.documents().map(|file| (&file.file, file.path.as_path())).collect();
        let stages: Vec<_> = stages.iter().map(PathBuf::as_path).collect();
        syncer.sync(&documents, &stages)
    }

    /// The commit should name the path that each document will have.
    fn choose_free_names(&mut self) {
        let mut taken = HashSet::new();
        for member in &mut self.members {
            let uid = member.entry.name_mark();
            for (index, file) in
                member.entry.files_mut().iter_mut().enumerate().filter(|(_, file)| file.staged.is_some())
            {
                let path = Path::new(&file.path);
                if !taken.insert(file.path.clone()) || path.symlink_metadata().is_ok() {
                    let mark = if index == 0 { uid.clone() } else { format!("{uid}-{index}") };
                    file.path = files::marked(path, &mark).to_string_lossy().into_owned();
                }
            }
        }
    }

    fn commit_and_publish(&self, entries: Vec<Addition>, files: &mut [StagedFiles]) -> Result<Vec<Result<Handled>>> {
        let Inbox { store, unpublished, .. } = self.inbox;
        let moving = store.moving.read().unwrap_or_else(PoisonError::into_inner);
        unpublished.begin_group(entries.iter().map(|entry| entry.message().uid.clone()).collect());
        let committed = store.ledger.commit(StoreMessages(entries)).wait()?;

        for (committed, files) in committed.iter().zip(&mut *files) {
            if let Committed::New { .. } | Committed::Redelivered(_) = committed {
                files.documents.iter_mut().for_each(TempFile::keep);
                if let Some(body) = files.body.take() {
                    store.move_to_archive(body);
                }
            }
        }

        // A backup must not find a document in the spool that is about to leave it. But all inboxes and sends
        // share this lock, so it is not held across a rename on another file system.
        let is_beside_state = self.staging.as_ref().is_some_and(|staging| staging.is_beside_state);
        if !is_beside_state {
            drop(moving);
        }

        Ok(committed.into_iter().zip(files).map(|(committed, files)| self.handle(committed, files)).collect())
    }

    fn handle(&self, committed: Committed, files: &mut StagedFiles) -> Result<Handled> {
        match committed {
            Committed::New { mut message, mdn } => {
                if let Err(Unpublishable { fault, is_lost }) = self.publish(&mut message, &files.documents) {
                    if is_lost {
                        self.inbox.store.ledger.commit(RejectLost { message, fault: fault.clone() }).wait()?;
                    }
                    return Err(fault);
                }
                Ok(Handled::Published { message, mdn })
            }
            // The message itself stays received, whatever becomes of this copy.
            Committed::Redelivered(mut message) => match self.publish(&mut message, &files.documents) {
                Ok(()) => Ok(Handled::Published { message, mdn: None }),
                Err(Unpublishable { fault, is_lost: true }) => Err(fault),
                Err(Unpublishable { fault, .. }) => Err(fault.and("it is stored, and arrives once that is mended")),
            },
            Committed::Repeat { first, mdn } => Ok(Handled::Repeat { first, mdn }),
            Committed::Deferred(fault) => Err(fault),
            Committed::ReusedId { fault, body } => {
                let body = files.body.take().map_or(Spooled::Memory(body), Spooled::File);
                Ok(Handled::ReusedId { fault, body })
            }
        }
    }

    fn publish(&self, message: &mut Message, documents: &[TempFile]) -> Result<(), Unpublishable> {
        let Inbox { folder, unpublished, .. } = self.inbox;
        for (index, document) in documents.iter().enumerate() {
            let Err(fault) = folder.publish(message, index, &document.path) else { continue };

            let is_lost = folder.is_absent(&document.path);
            if !is_lost {
                unpublished.change_backlog(|backlog| backlog.messages.extend([message.id]));
                unpublished.note_fault(&fault);
            }
            return Err(Unpublishable { fault, is_lost });
        }
        Ok(())
    }

    /// Both ends are synced, for file systems that do not journal a rename as one step.
    fn sync_renames(&self, stages: &BTreeSet<PathBuf>) -> Result<()> {
        let folder = &self.inbox.folder;
        if !stages.is_empty() {
            folder.sync()?;
        }
        folder.bulkhead.timed(|| stages.iter().try_for_each(|stage| files::sync_folder(stage)))
    }
}
