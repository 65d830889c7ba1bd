//! Outboxes: each complete file becomes one message.
//!
//! A file is not settled when it is queued. It stays where it is, claimed in the ledger, until its send has ended,
//! which may be after a restart or on another node.

use super::{
    batch::{self, End, Sizes},
    claiming::{self, SealedFile},
    seal_item,
};
use crate::{
    access::{FileUse, Site},
    base::{
        fault::{Cause, Fault, OnFile, Result},
        lifecycle::Lifecycle,
        log,
    },
    model::{Message, Origin, SendOrder, settings::SourceSettings},
    outbound::{Outbound, profile::SendProfile},
    places::{
        source::{
            Item, Pause, Source,
            folder::{Folder, FolderItem, Folders, Pattern, Rules, Scanning, Settling, is_passing},
        },
        volume::Volume,
    },
    registry::{Config, Registry},
    store::{Store, files, ledger::Claim},
};
use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

/// A single pass that waits for a writer looks this often whether the agent is stopping.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

/// What all outboxes are made with. It is cheap to clone.
#[derive(Clone)]
pub struct Outboxes {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub outbound: Arc<Outbound>,
    pub folders: Arc<Folders>,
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
            pattern: Pattern::new(source.pattern.as_deref(), source.sent_suffix.as_deref()),
            settling: Settling { time: source.settle, is_always_needed: source.always_settle },
            scanning,
        };

        let folder = Folder::new(self.folders.clone(), &real_path, rules);
        Ok(Outbox { shared: self.clone(), order: order.clone(), origin, folder })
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
        let profile = SendProfile::new(&config, &self.order);
        let sealer = FileSealer { outboxes: &self.shared, config: &config, profile, origin: self.origin };
        let batch = batch::fill(&mut self.folder, sizes, |item| sealer.seal(&item));
        drop(sealer);

        let volumes = &self.shared.folders.volumes;
        let requested = claiming::request_claims(&self.shared.store.ledger, volumes, batch.sealed)?;
        let requests = requested.len();
        let queued = if requested.is_empty() { Vec::new() } else { self.shared.outbound.queue.add(requested)? };
        if queued.len() == requests {
            return Ok(Round { queued, end: batch.end });
        }

        // Each of the others is now claimed for an earlier message, or its request was out of date.
        self.folder.scan_soon();
        let end = if matches!(batch.end, End::Pause(_)) { End::Pause(Pause::NONE) } else { batch.end };
        Ok(Round { queued, end })
    }

    fn leave_sent_and_claimed_files_alone(&mut self) -> Result<()> {
        let marks = self.marks_of_sent_files(&self.order.overrides.over_defaults().source)?;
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

    /// The suffixes with which any send has marked files here, but for one that `-fS` asks for.
    fn marks_of_sent_files(&self, source: &SourceSettings) -> Result<Vec<String>> {
        let outbox = self.folder.path();
        let mut marks = self.shared.store.ledger.read(|db| db.sent_suffixes().of(outbox))?;
        if let Some(own) = source.sent_suffix.as_ref().filter(|own| !marks.contains(own)) {
            self.shared.add_sent_suffix(outbox, own.clone())?;
        }

        if let Some(wanted) = &source.pattern {
            marks.retain(|mark| !wanted.ends_with(mark.trim_start_matches('.')));
        }
        Ok(marks)
    }
}

/// What the files of one batch are sealed with.
struct FileSealer<'a> {
    outboxes: &'a Outboxes,
    config: &'a Config,
    /// A send that cannot be sealed is in trouble only once it has a file.
    profile: Result<SendProfile<'a>>,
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

        let profile = self.profile.as_ref().map_err(Fault::clone)?;
        let place = item.path.to_string_lossy().into_owned();
        match seal_item(&self.outboxes.outbound, profile, item, content, place) {
            Ok(sealed) => {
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

    /// A file that cannot be read never becomes a message. A recycle folder that hangs is not waited for.
    fn recycle_unread(&self, item: &FolderItem, fault: &Fault) {
        let moved = self.config.recycle_folder().and_then(|folder| {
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
        });

        match moved {
            Some(kept) => log::error!("OUTM", log::AGENT, "{fault}; it is now {}", self.config.show_path(&kept)),
            None => log::error!("OUTM", log::AGENT, "{fault}; it stays in the outbox"),
        }
    }
}
