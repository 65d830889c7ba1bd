//! Outboxes: each complete file becomes one message.
//!
//! A file is not settled when it is queued. It stays where it is, claimed in the ledger, until its send has ended,
//! which may be after a restart or on another node.

use super::{
    batch::{self, End, Sizes},
    claiming::{self, SealedFile},
    misfits::Misfits,
    remote::FolderLocks,
    routing, seal_item,
};
use crate::{
    access::{FileUse, Site},
    base::{
        fault::{Cause, Fault, OnFile, Result},
        lifecycle::Lifecycle,
        log,
    },
    model::{Message, Origin, PartnershipId, SendOrder, State, settings::SourceSettings, template::Values},
    outbound::{
        Outbound,
        profile::{SendProfile, place_for},
        sealing::Sealed,
    },
    places::{
        remote::RemoteFolders,
        source::{
            Content, Item, Pause, Source,
            folder::{Folder, FolderItem, Folders, Pattern, Rules, Scanning, Settling, is_passing},
        },
        volume::Volume,
    },
    registry::{Config, Registry},
    scheduler::health::Health,
    store::{Store, files, ledger::Claim},
};
use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

/// A single pass that waits for a writer looks this often whether the agent is stopping.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

/// What all outboxes are made with. It is cheap to clone.
#[derive(Clone)]
pub struct Outboxes {
    pub health: Health,
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub outbound: Arc<Outbound>,
    pub folders: Arc<Folders>,
    pub remote: RemoteFolders,
    pub remote_locks: FolderLocks,
    pub lifecycle: Lifecycle,
}

/// What a single pass over an outbox has done.
pub struct OutboxPass {
    pub ids: Vec<i64>,
    /// How many files were left for that reason.
    pub still_being_written: usize,
}

impl Outboxes {
    /// `send -fP` without `-tC`.
    pub fn send_once(&self, order: &SendOrder, path: &Path, origin: Origin) -> Result<OutboxPass> {
        let mut outbox = self.open(order, path, origin, Scanning::OnePass)?;
        let mut ids = Vec::new();

        while !self.lifecycle.stopping.is_cancelled() {
            let _busy = outbox.locate().busy();
            let Round { queued, end } = outbox.take_batch(Sizes::Any)?;
            self.outbound.queue.promise(&queued);
            ids.extend(queued.iter().map(|message| message.id));

            match end {
                End::Failed(fault) => return Err(fault),
                End::Pause(Pause::For(time)) => std::thread::sleep(time.min(LONGEST_SLEEP)),
                End::Pause(Pause::UntilWoken | Pause::PassIsOver) => break,
                End::LargeFile => {}
            }
        }
        outbox.misfits.check_none(ids.len())?;
        Ok(OutboxPass { ids, still_being_written: outbox.folder.still_being_written() })
    }

    /// Refuses a folder that cannot be an outbox, and makes it if it is missing. One that hangs is given the benefit of
    /// the doubt, so that it holds up neither the start nor a reload.
    pub(super) fn prepare(&self, path: &Path, origin: Origin) -> Result<()> {
        self.check_rights(path, origin)?;
        self.folders.make_unless_hung(path)
    }

    fn check_rights(&self, path: &Path, origin: Origin) -> Result<()> {
        if origin != Origin::WorkOrder {
            return Ok(());
        }

        // The guard looks at the agent's own folders too, so only this first call can be blamed on the outbox.
        let call = self.folders.volumes.of(path).calling(path);
        let _ = path.metadata();
        drop(call);
        self.config.get().outbox_guard().check(path)
    }

    pub(super) fn open(&self, order: &SendOrder, path: &Path, origin: Origin, scanning: Scanning) -> Result<Outbox> {
        self.check_rights(path, origin)?;

        // Claims go by path, so a folder must have only one.
        let real_path = self.real_path(path, &scanning)?;
        if real_path != path {
            self.carry_suffixes_over(path, &real_path)?;
        }

        let config = self.config.get();
        let pair = config.find_sending_pair(&order.names, order.scheme).map(|pair| &**pair);
        let settings = config.settings_for(pair, Some(&order.overrides));
        let source = &settings.source;
        let rules = Rules {
            pattern: Pattern::of(source),
            settling: Settling { time: source.settle, is_always_needed: source.always_settle },
            scanning,
        };

        let folder = Folder::new(self.folders.clone(), &real_path, rules);
        Ok(Outbox { shared: self.clone(), order: order.clone(), origin, folder, misfits: Misfits::new(self, order) })
    }

    fn real_path(&self, path: &Path, scanning: &Scanning) -> Result<PathBuf> {
        let _call = self.folders.volumes.of(path).calling(path);
        if matches!(scanning, Scanning::Watch { .. }) {
            files::ensure_folder(path)?;
        }
        if matches!(scanning, Scanning::OnePass)
            && let Some(warning) = crate::registry::letter_case::warning_for_watched(path)
        {
            log::warning!("OUTM", log::AGENT, "{warning}");
        }
        path.canonicalize().on(Cause::FileOpen, path)
    }

    /// An outbox that was moved, with a link left in its place, still holds the files that were marked as sent.
    fn carry_suffixes_over(&self, link: &Path, outbox: &Path) -> Result<()> {
        for suffix in self.store.ledger.read(|db| db.sent_suffixes().of(link))? {
            self.add_sent_suffix(outbox, suffix)?;
        }
        Ok(())
    }

    /// The suffixes with which any send has marked files in the outbox, but for one that `-fS` asks for.
    pub(super) fn marks_of_sent_files(&self, outbox: &Path, source: &SourceSettings) -> Result<Vec<String>> {
        let mut marks = self.store.ledger.read(|db| db.sent_suffixes().of(outbox))?;
        if let Some(own) = source.sent_suffix.as_ref().filter(|own| !marks.contains(own)) {
            self.add_sent_suffix(outbox, own.clone())?;
        }

        if let Some(wanted) = &source.pattern {
            marks.retain(|mark| !wanted.ends_with(mark.trim_start_matches('.')));
        }
        Ok(marks)
    }

    fn add_sent_suffix(&self, outbox: &Path, suffix: String) -> Result<()> {
        let outbox = outbox.to_owned();
        self.store.ledger.write(move |db| db.sent_suffixes().add(&outbox, &suffix)).wait()
    }
}

/// One folder, as one send takes files from it.
pub struct Outbox {
    shared: Outboxes,
    order: SendOrder,
    origin: Origin,
    folder: Folder,
    misfits: Misfits,
}

/// What one batch has come to.
pub struct Round {
    pub queued: Vec<Message>,
    pub end: End,
}

impl Round {
    fn idle(pause: Pause) -> Round {
        Round { queued: Vec::new(), end: End::Pause(pause) }
    }
}

impl Outbox {
    pub fn locate(&mut self) -> Volume {
        self.folder.locate()
    }

    /// Whether it knows of no file that is still to be taken.
    pub fn is_drained(&self) -> bool {
        self.folder.backlog() == 0 && self.folder.still_being_written() == 0
    }

    /// Seals and queues some of the files that are complete. After a fault the rest stay in the outbox.
    pub fn take_batch(&mut self, sizes: Sizes) -> Result<Round> {
        let Some(_reservation) = self.shared.folders.reserve(self.folder.path()) else {
            return Ok(Round::idle(Pause::For(Folders::WHILE_RESERVED)));
        };

        self.folder.refresh()?;
        if self.folder.backlog() == 0 {
            return Ok(Round::idle(self.folder.pause()));
        }

        let round = self.seal_and_queue(sizes);
        if matches!(round, Err(_) | Ok(Round { end: End::Failed(_), .. })) {
            self.folder.start_over();
        }
        round
    }

    fn seal_and_queue(&mut self, sizes: Sizes) -> Result<Round> {
        self.leave_sent_and_claimed_files_alone()?;

        let config = self.shared.config.get();
        let order = &self.order;
        let profile = (!routing::is_routed(order)).then(|| SendProfile::new(&config, order));
        let sealer = FileSealer {
            outboxes: &self.shared,
            config: &config,
            order,
            profile,
            origin: self.origin,
            misfits: &self.misfits,
        };
        let batch = batch::fill(&mut self.folder, sizes, |item| sealer.seal(&item));
        drop(sealer);

        let volumes = &self.shared.folders.volumes;
        let requested = claiming::request_claims(&self.shared.store.ledger, volumes, batch.sealed)?;
        let requests = requested.len();
        let queued = self.queue_by_pair(requested)?;
        if queued.len() == requests {
            return Ok(Round { queued, end: batch.end });
        }

        // Each of the others is now claimed for an earlier message, or its request was out of date.
        self.folder.scan_soon();
        let end = if matches!(batch.end, End::Pause(_)) { End::Pause(Pause::NONE) } else { batch.end };
        Ok(Round { queued, end })
    }

    /// The files of each pair stay in their order.
    fn queue_by_pair(&self, sealed: Vec<Sealed>) -> Result<Vec<Message>> {
        let mut by_pair: BTreeMap<PartnershipId, Vec<Sealed>> = BTreeMap::new();
        for one in sealed {
            by_pair.entry(one.message.names.clone()).or_default().push(one);
        }

        let mut queued = Vec::new();
        for batch in by_pair.into_values() {
            queued.extend(self.shared.outbound.queue.add(batch)?);
        }
        Ok(queued)
    }

    fn leave_sent_and_claimed_files_alone(&mut self) -> Result<()> {
        let marks =
            self.shared.marks_of_sent_files(self.folder.path(), &self.order.overrides.over_defaults().source)?;
        let store = self.shared.store.clone();

        self.folder.leave_alone(move |path, identity| {
            let name = path.as_os_str().as_encoded_bytes();
            if marks.iter().any(|mark| name.ends_with(mark.as_bytes())) {
                return Ok(true);
            }
            let claim = Claim { path: path.to_owned(), identity: identity.clone() };
            store.ledger.read(|db| db.claims().includes(&claim))
        });
        Ok(())
    }
}

/// What the files of one batch are sealed with.
struct FileSealer<'a> {
    outboxes: &'a Outboxes,
    config: &'a Config,
    order: &'a SendOrder,
    /// A send that cannot be sealed is in trouble only once it has a file. `None` where each file names its pair.
    profile: Option<Result<SendProfile<'a>>>,
    misfits: &'a Misfits,
    origin: Origin,
}

impl FileSealer<'_> {
    /// `None` if the trouble is this file's alone, which must not stop the others.
    fn seal(&self, item: &FolderItem) -> Result<Option<SealedFile>> {
        let content = match item.open().and_then(|content| self.check_rights(item).map(|()| content)) {
            Ok(content) => content,
            Err(fault) if fault.cause == Cause::Forbidden => {
                log::error!("OUTM", log::AGENT, "{}; it is not sent, and stays where it is", fault.text);
                return Ok(None);
            }
            Err(fault) if is_passing(&fault) => return Err(fault),
            Err(fault) => {
                self.recycle_unread(item, &fault);
                return Ok(None);
            }
        };

        match &self.profile {
            Some(profile) => self.seal_under(profile.as_ref().map_err(Fault::clone)?, item, content),
            None => self.seal_routed(item, content),
        }
    }

    /// The trouble of one partner must not stop the files of the others.
    fn seal_routed(&self, item: &FolderItem, content: Content) -> Result<Option<SealedFile>> {
        let order = match routing::order_for(self.config, self.order, &item.file_name().unwrap_or_default()) {
            Ok(order) => order,
            Err(fault) => return Ok(self.turn_away(item, self.order, &fault)),
        };

        match SendProfile::new(self.config, &order).and_then(|profile| self.seal_under(&profile, item, content)) {
            Err(fault) if !is_passing(&fault) => {
                self.misfits.note_waiting(&order.names, &item.path, &fault);
                Ok(None)
            }
            sealed => sealed,
        }
    }

    fn turn_away(&self, item: &FolderItem, order: &SendOrder, fault: &Fault) -> Option<SealedFile> {
        let kept = self.recycle(item, self.failed_folder(order, item), fault);
        self.misfits.note_turned_away(&item.path, fault, kept.map(|kept| self.config.show_path(&kept)));
        None
    }

    /// For a file that never becomes a message, so most fields are empty.
    fn failed_folder(&self, order: &SendOrder, item: &FolderItem) -> Option<PathBuf> {
        let source = order.overrides.over_defaults().source;
        let Some(place) = &source.failed else { return self.config.recycle_folder() };

        let now = self.outboxes.outbound.sealer.clock.now();
        let mut message = Message::new(String::new(), order.names.clone(), String::new(), State::Failed, now);
        message.filename = item.file_name();
        let patterns = &order.overrides.over_defaults().document.name_patterns;
        let home = &self.config.home;
        Some(home.join(place_for(place, home, &message, &Values::of_send(&message, patterns))))
    }

    fn seal_under(&self, profile: &SendProfile, item: &FolderItem, content: Content) -> Result<Option<SealedFile>> {
        if let Err(fault) = profile.naming(&item.file_name().unwrap_or_default()) {
            drop(content);
            return Ok(self.turn_away(item, profile.order, &fault));
        }

        let place = item.path.to_string_lossy().into_owned();
        match seal_item(&self.outboxes.outbound, profile, item, content, place) {
            Ok(sealed) => {
                self.misfits.note_sealed(&item.path);
                let claim = Claim { path: item.path.clone(), identity: item.identity.clone() };
                Ok(Some(SealedFile { claim, sealed }))
            }
            // Its writer's close brings it back.
            Err(fault) if fault.cause == Cause::Busy => {
                log::debug!("OUTM", log::AGENT, "{fault}");
                Ok(None)
            }
            Err(fault) => Err(fault.during(item.path.display())),
        }
    }

    /// Whoever can only write to the outbox must not get keys or state sent by linking to them.
    fn check_rights(&self, item: &FolderItem) -> Result<()> {
        let purpose = match self.origin {
            Origin::WorkOrder => FileUse::OrderedSend,
            _ if item.is_link() => FileUse::OutboxLink,
            _ => return Ok(()),
        };
        item.inspect(|file| self.config.file_guard().check(file, &item.path, purpose))
    }

    /// A file that cannot be read never becomes a message.
    fn recycle_unread(&self, item: &FolderItem, fault: &Fault) {
        match self.recycle(item, self.failed_folder(self.order, item), fault) {
            Some(kept) => log::error!("OUTM", log::AGENT, "{fault}; it is now {}", self.config.show_path(&kept)),
            None => log::error!("OUTM", log::AGENT, "{fault}; it stays in the outbox"),
        }
    }

    /// Gives where the file is now, if it has left the outbox. A folder that hangs is not waited for.
    fn recycle(&self, item: &FolderItem, folder: Option<PathBuf>, fault: &Fault) -> Option<PathBuf> {
        folder.and_then(|folder| {
            let volume = self.outboxes.folders.volumes.between(&item.path, &folder);
            let records = self.outboxes.folders.records.clone();
            let path = item.path.clone();
            let reason = format!("failed: {fault}\nIt was never sent.");

            let moved = volume.call_unless_hung(&item.path, move || {
                let kept = files::move_unique(&path, &folder.join(path.file_name().unwrap_or_default()), "unread")?;
                records.write_reason(&kept, &reason);
                Ok(kept)
            });
            moved.flatten().ok()
        })
    }
}
