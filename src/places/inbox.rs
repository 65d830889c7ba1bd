//! Into the inbox, whole and once: stage, sync, commit, rename, sync, and only then answer.
//!
//! A staged file that the ledger names has not been published; one that is gone has been, even if a
//! consumer has since taken it. So recovery needs no second record. One thread for each file system
//! takes all the arrivals that are waiting through those steps together.

use super::dispatch::Staged;
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        log::{self, lock},
    },
    context::Context,
    model::{Message, Placed, State},
    protocol::as2::{headers::id_key, mdn::Wire},
    store::{
        archive::{Archived, Body},
        files::{self, GroupSync},
        ledger::{Attempt, Db, NewJob},
        spool::{Spooled, TempFile},
    },
};
use jiff::Timestamp;
use rustix::fs::{Access, AtFlags, CWD, StatxFlags};
use std::{
    collections::{BTreeSet, HashMap, HashSet},
    io::ErrorKind,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::SeqCst},
        mpsc,
    },
    time::{Duration, Instant},
};
use tokio::sync::oneshot;

const MAX_BATCH: usize = 256;
const LONGEST_GATHERING: Duration = Duration::from_millis(12);
const RETRY: Duration = Duration::from_secs(2);

/// Where an inbox's documents wait, out of sight and on its file system.
#[derive(Clone)]
pub struct Stage {
    pub inbox: PathBuf,
    pub folder: PathBuf,
    device: u64,
}

/// What goes into the ledger for an arrival.
pub struct Record {
    pub message: Message,
    pub archived: Archived,
    /// It comes back in [`Stored`], and in no other way.
    pub mdn: Option<Wire>,
    /// The job that will post the receipt, and its URL.
    pub later: Option<(NewJob, String)>,
    pub repeats_since: Timestamp,
    /// It waits here for an Admin.
    pub is_held: bool,
    /// A Transport has told the partner that it is stored, so it cannot be refused.
    pub is_acknowledged: bool,
    pub also: Option<Also>,
}

/// More for the same commit, unless the message is a repeat.
pub type Also = Box<dyn FnOnce(&Db, &Message) -> Result<()> + Send>;

pub struct Arrival {
    pub documents: Staged,
    pub body_file: Option<TempFile>,
    pub record: Record,
}

/// Proof that a message is durable and in its inbox. A success can be answered only from this.
pub struct Stored {
    pub message: Message,
    pub mdn: Option<Wire>,
    pub is_repeat: bool,
    _proof: (),
}

pub enum Taken {
    Stored(Box<Stored>),
    /// The Message-ID is taken by another document. The body comes back, for the error folder.
    Reused(Fault, Spooled),
}

pub type Reply = oneshot::Sender<Result<Taken>>;
type Waiting = (Arrival, Reply);

pub struct Inboxes {
    context: Arc<Context>,
    stages: Mutex<HashMap<PathBuf, Stage>>,
    /// Bounded by the connections, each of which waits for its answer.
    publishers: Mutex<HashMap<u64, mpsc::Sender<Waiting>>>,
    /// A committed document could not be renamed into its inbox, and is being retried.
    stuck: AtomicBool,
}

/// The name of an agent's stage inside an inbox.
pub fn stage_of(node: &str) -> String {
    format!(".p2pagent-{node}")
}

fn is_writable(folder: &Path) -> std::io::Result<()> {
    Ok(rustix::fs::access(folder.join("."), Access::WRITE_OK | Access::EXEC_OK)?)
}

impl Inboxes {
    pub fn open(context: Arc<Context>) -> Result<Arc<Inboxes>> {
        let inboxes = Arc::new(Inboxes {
            context,
            stages: Mutex::default(),
            publishers: Mutex::default(),
            stuck: AtomicBool::new(false),
        });
        inboxes.recover();
        Ok(inboxes)
    }

    /// Finishes or undoes what this agent left staged. Only while nothing arrives.
    pub fn recover(self: &Arc<Self>) {
        lock(&self.stages).clear();
        if self.sweep(true).is_err() {
            self.retry_stuck();
        }
    }

    pub fn is_stuck(&self) -> bool {
        self.stuck.load(SeqCst)
    }

    /// Agents that share an inbox must not share its stage.
    fn stage_name(&self) -> String {
        let store = &self.context.store;
        let by_place =
            || format!("{:08x}", twox_hash::XxHash3_128::oneshot(store.folder.as_os_str().as_encoded_bytes()) as u32);
        stage_of(&store.ledger.node().unwrap_or_else(by_place))
    }

    /// Checks that the inbox can take a file, creating it if need be. Blocks.
    pub fn stage(&self, inbox: &Path) -> Result<Stage> {
        let spool = &self.context.store.spool;
        let known = lock(&self.stages).get(inbox).cloned();
        if let Some(stage) =
            known.filter(|stage| is_writable(inbox).is_ok() && (stage.folder == *spool || stage.folder.is_dir()))
        {
            return Ok(stage);
        }
        files::ensure_folder(inbox)?;
        is_writable(inbox).on(Cause::FileWrite, inbox)?;
        let metadata = inbox.metadata().on(Cause::FileOpen, inbox)?;
        let mount = |path: &Path| {
            rustix::fs::statx(CWD, path, AtFlags::empty(), StatxFlags::MNT_ID)
                .map(|stats| (stats.stx_mnt_id, stats.stx_dev_major, stats.stx_dev_minor))
        };
        // A file gets a folder's group and default ACL only if it is created inside that folder.
        let passes_on_rights = metadata.mode() & 0o2000 != 0
            || rustix::fs::getxattr(inbox, "system.posix_acl_default", &mut [0u8; 0]).is_ok();
        let mut stage = Stage { inbox: inbox.to_owned(), folder: spool.clone(), device: metadata.dev() };
        // A node's stage must be where the others can finish its work.
        if self.context.store.ledger.is_shared()
            || passes_on_rights
            || mount(inbox).is_err()
            || mount(inbox) != mount(spool)
        {
            stage.folder = inbox.join(self.stage_name());
            files::ensure_folder(&stage.folder)?;
            let folder = stage.folder.clone();
            self.context.store.ledger.write(move |tx| tx.add_stage_folder(&folder)).wait()?;
        }
        lock(&self.stages).insert(inbox.to_owned(), stage.clone());
        Ok(stage)
    }

    pub fn submit(self: &Arc<Self>, stage: &Stage, arrival: Arrival, reply: Reply) {
        let mut publishers = lock(&self.publishers);
        let publisher = publishers.entry(stage.device).or_insert_with(|| {
            let (sender, queue) = mpsc::channel();
            let inboxes = self.clone();
            // If no thread can be had, the queue closes and the partner gets a 503.
            let _ = std::thread::Builder::new().name("inbox".to_owned()).spawn(move || inboxes.publish_batches(&queue));
            sender
        });
        if publisher.send((arrival, reply)).is_err() {
            publishers.remove(&stage.device);
        }
    }

    fn publish_batches(self: &Arc<Self>, queue: &mpsc::Receiver<Waiting>) {
        let mut group = GroupSync::default();
        while let Ok(first) = queue.recv() {
            // While the cores have more to open than waits here, a larger group costs no throughput and saves syncs.
            let (mut waiting, until) = (vec![first], Instant::now() + LONGEST_GATHERING);
            while self.context.workers.backlog() > waiting.len()
                && let Ok(next) = queue.recv_timeout(until.saturating_duration_since(Instant::now()))
            {
                waiting.push(next);
            }
            let (arrivals, replies): (Vec<_>, Vec<_>) =
                waiting.into_iter().chain(queue.try_iter().take(MAX_BATCH)).unzip();
            match self.publish_batch(arrivals, &mut group) {
                Ok(results) => replies.into_iter().zip(results).for_each(|(reply, result)| drop(reply.send(result))),
                Err(fault) => replies.into_iter().for_each(|reply| drop(reply.send(Err(fault.clone())))),
            }
        }
    }

    fn publish_batch(
        self: &Arc<Self>,
        mut arrivals: Vec<Arrival>,
        group: &mut GroupSync,
    ) -> Result<Vec<Result<Taken>>> {
        let store = &self.context.store;
        let documents = || arrivals.iter().flat_map(|arrival| &arrival.documents.0);
        let stages: BTreeSet<_> = documents().filter_map(|file| Some(file.path.parent()?.to_owned())).collect();
        let handles: Vec<_> = documents().map(|file| (&file.file, &*file.path)).collect();
        group.sync(&handles, &stages.iter().map(PathBuf::as_path).collect::<Vec<_>>())?;

        let mut taken = HashSet::new();
        for Message { files, uid, .. } in arrivals.iter_mut().map(|arrival| &mut arrival.record.message) {
            for (index, file) in files.iter_mut().enumerate().filter(|(_, file)| file.staged.is_some()) {
                if !taken.insert(file.path.clone()) || Path::new(&file.path).symlink_metadata().is_ok() {
                    let mark = if index == 0 { uid.clone() } else { format!("{uid}-{index}") };
                    file.path = files::marked(Path::new(&file.path), &mark).to_string_lossy().into_owned();
                }
            }
        }
        let _moving = store.moving.read().unwrap_or_else(PoisonError::into_inner);
        let (records, files): (Vec<_>, Vec<_>) =
            arrivals.into_iter().map(|arrival| (arrival.record, (arrival.documents, arrival.body_file))).unzip();
        let results = store
            .ledger
            .write(move |tx| {
                tx.lock(
                    records
                        .iter()
                        .map(|Record { message, .. }| format!("{} {}", message.names, id_key(&message.message_id))),
                )?;
                records.into_iter().map(|record| commit(tx, record)).collect::<Result<Vec<_>>>()
            })
            .wait()?;

        let mut inboxes = BTreeSet::new();
        let publish = |(result, (documents, body_file)): (Taken, (Staged, Option<TempFile>))| {
            let mut stored = match result {
                Taken::Stored(stored) => stored,
                Taken::Reused(fault, body) => return Ok(Taken::Reused(fault, body_file.map_or(body, Spooled::File))),
            };
            // For a repeat too: the first copy's answer may have been a 503 because this sync failed.
            inboxes.extend(
                stored.message.files.iter().filter_map(|file| Some(Path::new(&file.path).parent()?.to_owned())),
            );
            if stored.is_repeat {
                // The first copy may be the one that is stuck, or its node may have died before the rename.
                return if self.stuck.load(SeqCst) || store.ledger.is_shared() {
                    self.publish_stuck(&stored.message)
                } else {
                    Ok(())
                }
                .map(|()| Taken::Stored(stored));
            }
            body_file.into_iter().for_each(|file| store.shelve(file));

            self.publish_new(&mut stored.message, documents).map(|()| Taken::Stored(stored))
        };
        let results = results.into_iter().zip(files).map(publish).collect();
        // Both ends of the rename, for file systems that do not journal it as one step.
        inboxes
            .iter()
            .filter(|inbox| inbox.is_dir())
            .chain(&stages)
            .try_for_each(|folder| files::sync_folder(folder))?;
        Ok(results)
    }

    fn publish_new(self: &Arc<Self>, message: &mut Message, mut documents: Staged) -> Result<()> {
        documents.0.iter_mut().for_each(TempFile::keep);
        for (index, document) in documents.0.iter().enumerate() {
            let Err(fault) = self.rename(message, index, &document.path) else { continue };
            if !files::is_absent(&document.path) {
                self.retry_stuck();
            } else {
                // Something emptied the stage. The partner's next copy must count as the first.
                let mut lost = Message { state: State::Rejected, ..message.clone() };
                lost.set_error(Some(&fault));
                let rejected = self.context.store.ledger.write(move |tx| {
                    tx.update_message(&mut lost)?;
                    // Its receipt says "processed", so it must never go, not even by `resend`.
                    tx.end_jobs_of(lost.id)?;
                    tx.drop_mdn(lost.id)
                });
                rejected.wait()?;
            }
            return Err(fault);
        }
        Ok(())
    }

    fn rename(&self, message: &mut Message, index: usize, staged: &Path) -> Result<()> {
        let wanted = PathBuf::from(&message.files[index].path);
        let name = match files::rename_unique(staged, &wanted, &message.uid) {
            // Another node has answered a repeat of it.
            Err(_)
                if self.context.store.ledger.is_shared()
                    && files::is_absent(staged)
                    && staged.parent().is_some_and(Path::is_dir) =>
            {
                return Ok(());
            }
            // The inbox was removed, or has had something mounted on it, since it was checked.
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::CrossesDevices) => {
                lock(&self.stages).clear();
                files::move_unique(staged, &wanted, &message.uid)?
            }
            other => other.on(Cause::FileRename, &wanted)?,
        };
        if name != wanted {
            message.files[index].path = name.to_string_lossy().into_owned();
            let (id, files) = (message.id, message.files.clone());
            drop(self.context.store.ledger.write(move |tx| tx.update_files(id, &files)));
        }
        Ok(())
    }

    fn stage_folders(&self) -> Result<Vec<PathBuf>> {
        let store = &self.context.store;
        Ok([store.ledger.read(Db::stage_folders)?, vec![store.spool.clone()]].concat())
    }

    fn publish_stuck(&self, message: &Message) -> Result<()> {
        let (mut message, nodes) = (message.clone(), self.context.store.ledger.read(Db::nodes)?);
        let inbox =
            message.files.first().and_then(|file| Some(Path::new(&file.path).parent()?.to_owned())).unwrap_or_default();
        for folder in self.stage_folders()?.into_iter().chain(nodes.iter().map(|node| inbox.join(stage_of(&node.id)))) {
            for (index, Placed { path, staged }) in message.files.clone().into_iter().enumerate() {
                if let Some(staged) = staged.map(|name| folder.join(name)).filter(|staged| !files::is_absent(staged)) {
                    self.rename(&mut message, index, &staged)?;
                    Path::new(&path).parent().into_iter().chain([&*folder]).try_for_each(files::sync_folder)?;
                    log::ok!("HPIS", log::AGENT, "message {}: {path} is now in its inbox", message.id);
                }
            }
        }
        Ok(())
    }

    /// Publishes each staged file that the ledger names. At start, the others are left-overs.
    fn sweep(&self, at_start: bool) -> Result<()> {
        let ledger = &self.context.store.ledger;
        let mut result = Ok(());
        for folder in self.stage_folders()? {
            for entry in std::fs::read_dir(&folder).into_iter().flatten().flatten() {
                let name = entry.file_name().to_string_lossy().into_owned();
                match ledger.read(|db| db.staged_document(&name)?.map_or(Ok(None), |(id, _)| db.message(id)))? {
                    Some(message) => result = self.publish_stuck(&message).and(result),
                    None if at_start && folder.ends_with(self.stage_name()) => drop(std::fs::remove_file(entry.path())),
                    None => {}
                }
            }
        }
        result
    }

    fn retry_stuck(self: &Arc<Self>) {
        if self.stuck.swap(true, SeqCst) {
            return;
        }
        log::error!(
            "HPIS",
            log::AGENT,
            "a stored document cannot be put into its inbox; it is kept, and tried again until it can"
        );
        let inboxes = self.clone();
        std::thread::spawn(move || {
            let context = &inboxes.context;
            while context.pause(RETRY, &context.lifecycle.stopping) {
                let _alone = context.store.moving.write().unwrap_or_else(PoisonError::into_inner);
                if inboxes.sweep(false).is_ok() {
                    return inboxes.stuck.store(false, SeqCst);
                }
            }
        });
    }
}

/// The checksum is of the documents, so it still fits a copy that was packed afresh. The MIC is of the
/// payload as it came, so it still fits a multipart that was kept whole once and is split now.
fn has_same_content(first: &Message, copy: &Message) -> bool {
    first.checksum == copy.checksum || (first.mic.is_some() && first.mic == copy.mic)
}

/// A ledger has one writer, or the Message-ID is locked. So of two copies that arrive together, the
/// second sees the first.
fn commit(tx: &Db, record: Record) -> Result<Taken> {
    let Record { mut message, archived, mut mdn, later, repeats_since, is_held, is_acknowledged, also } = record;
    let mut first = tx.first_copy(&message, repeats_since)?;
    if let Some(other) = first.take_if(|first| is_acknowledged && !has_same_content(first, &message)) {
        message.warning = Some(format!("its Message-ID is also that of message {}, another document", other.id));
    }
    let is_repeat = first.is_some();
    if let Some(mut first) = first {
        if !has_same_content(&first, &message) {
            let text = format!(
                "this Message-ID was used at {:.0} for another document; send this one under a new Message-ID",
                first.created
            );
            let body = if let Body::Inline(bytes) = archived.body { bytes } else { Vec::new() };
            return Ok(Taken::Reused(Cause::ReusedId.because(text), Spooled::Memory(body)));
        }
        // The first receipt serves unless this copy asks for another kind, or was packaged afresh.
        let kind = |wire: &Wire| wire.headers.media_type().map(|media| media.essence);
        let earlier =
            tx.mdn(first.id)?.filter(|earlier| mdn.as_ref().is_some_and(|fresh| kind(fresh) == kind(earlier)));
        mdn = earlier.filter(|_| first.mic == message.mic && first.message_id == message.message_id).or(mdn);
        first.attempts += 1;
        tx.update_message(&mut first)?;
        tx.add_attempt(
            first.id,
            &Attempt::ending_now(
                message.created,
                "repeated",
                message.address.map(|address| format!("from {address}; not delivered again")),
            ),
        )?;
        message = first;
    } else {
        tx.insert_message(&mut message)?;
        tx.put_archive(message.id, &archived)?;
        also.map_or(Ok(()), |also| also(tx, &message))?;
        if is_held {
            tx.hold_for_admin(message.id, crate::store::ledger::HeldKind::Document)?;
        }
        mdn.iter().try_for_each(|mdn| tx.put_mdn(message.id, mdn))?;
    }
    if let Some(((job, url), mdn)) = later.zip(mdn.clone()) {
        tx.add_job(message.id, &NewJob { mdn: Some((url, mdn)), ..job })?;
    }
    Ok(Taken::Stored(Box::new(Stored { message, mdn, is_repeat, _proof: () })))
}
