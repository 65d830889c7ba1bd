//! Outboxes: each complete file becomes one message. The file stays where it is, claimed in the
//! ledger, until its send ends.

use super::{Outbound, profile::SendProfile, sealing::Sealed};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::{self, lock},
    },
    model::{Message, Origin, SendOrder},
    places::{
        records,
        watch::{Folder, Pattern, Ready, Rules},
    },
    registry::Config,
    store::{files, ledger::Claim},
};
use std::{
    path::Path,
    sync::{
        Arc, LazyLock, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

/// Files are sealed for this long and then committed together.
const BATCH_TIME: Duration = Duration::from_millis(20);
const BATCH_BYTES: u64 = 2 << 20;
const FILES_FOR_A_HELPER: usize = 8;
static HELPERS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(0, |cores| (cores.get() - 1).min(7)));

impl Outbound {
    pub(super) fn outbox(&self, config: &Config, order: &SendOrder, path: &Path, origin: Origin) -> Result<Folder> {
        if origin == Origin::WorkOrder {
            config.guard_outbox(path)?;
        }
        let settings = config.settings_for(
            config.sending_pair(&order.names, order.https).ok().map(|pair| &**pair),
            Some(&order.overrides),
        );
        let rules = Rules {
            pattern: Pattern::new(settings.source.pattern.as_deref(), settings.source.sent_suffix.as_deref()),
            settle: settings.source.settle,
            always_settle: settings.source.always_settle,
            interval: order.overrides.over_defaults().source.repeat,
        };
        // Claims go by path, so a folder must have only one.
        let real_path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if real_path != path {
            self.carry_suffixes_over(path, &real_path)?;
        }
        Ok(Folder::new(&self.watcher, &real_path, rules))
    }

    /// An outbox that was moved, with a link left in its place, still holds the files that were marked as sent.
    fn carry_suffixes_over(&self, link: &Path, outbox: &Path) -> Result<()> {
        let ledger = &self.context.store.ledger;
        for suffix in ledger.read(|db| db.sent_suffixes(link))? {
            let outbox = outbox.to_owned();
            ledger.write(move |tx| tx.add_sent_suffix(&outbox, &suffix)).wait()?;
        }
        Ok(())
    }

    /// `send -fP` without `-tC`: one pass. Gives the ids, and how many files were still being written.
    pub fn send_outbox(self: &Arc<Self>, order: &SendOrder, path: &Path, origin: Origin) -> Result<(Vec<i64>, usize)> {
        let mut folder = self.outbox(&self.context.config.get(), order, path, origin)?;
        let mut ids = Vec::new();
        while !self.context.lifecycle.stopping.is_cancelled() && folder.wait()? {
            let queued = self.take_batch(&mut folder, order, origin)?;
            self.promise(&queued);
            ids.extend(queued.iter().map(|message| message.id));
        }
        Ok((ids, folder.still_being_written()))
    }

    /// Seals and queues some of the files that are ready. After an error the rest stay in the outbox.
    pub(super) fn take_batch(
        self: &Arc<Self>,
        folder: &mut Folder,
        order: &SendOrder,
        origin: Origin,
    ) -> Result<Vec<Message>> {
        let intake = lock(&self.intakes).entry(folder.path().to_owned()).or_default().clone();
        let _alone = lock(&intake);
        let (config, ledger) = (self.context.config.get(), &self.context.store.ledger);
        let recipe = SendProfile::new(&config, order);
        // Files that any send has marked as sent are left alone, unless -fS asks for just those.
        let mut marks = ledger.read(|db| db.sent_suffixes(folder.path()))?;
        let settings = order.overrides.over_defaults();
        if let Some(suffix) = settings.source.sent_suffix.as_deref().filter(|own| marks.iter().all(|mark| mark != own))
        {
            let (path, suffix) = (folder.path().to_owned(), suffix.to_owned());
            ledger.write(move |tx| tx.add_sent_suffix(&path, &suffix)).wait()?;
        }
        marks.retain(|mark| {
            !settings.source.pattern.as_deref().is_some_and(|wanted| wanted.ends_with(mark.trim_start_matches('.')))
        });
        let (began, bytes, shared) = (Instant::now(), AtomicU64::new(0), Mutex::new((&mut *folder, Vec::new())));
        // Each file gets its place in the batch as it is taken, so they are queued in name order.
        let take = || {
            let (folder, places) = &mut *lock(&shared);
            let is_marked =
                |path: &Path| marks.iter().any(|mark| path.as_os_str().as_encoded_bytes().ends_with(mark.as_bytes()));
            let ready = folder
                .next(|path, identity| Ok(is_marked(path) || ledger.read(|db| db.is_claimed(path, identity))?))?;
            places.extend(ready.as_ref().map(|_| None));
            Ok::<_, Fault>(ready.map(|ready| (places.len() - 1, ready)))
        };
        let fill = || {
            while began.elapsed() < BATCH_TIME
                && bytes.load(Relaxed) < BATCH_BYTES
                && let Some((place, ready)) = take()?
            {
                let sealed = self.seal_ready(&config, &recipe, ready, origin)?;
                bytes.fetch_add(sealed.as_ref().map_or(0, |sealed| sealed.archived.size), Relaxed);
                lock(&shared).1[place] = sealed;
            }
            Ok::<_, Fault>(())
        };
        let filled = std::thread::scope(|scope| {
            let helpers = (lock(&shared).0.queued() / FILES_FOR_A_HELPER).min(*HELPERS);
            let helper = |_| std::thread::Builder::new().name("outbox".to_owned()).spawn_scoped(scope, fill).ok();
            let helpers: Vec<_> = (0..helpers).filter_map(helper).collect();
            let broken = |_| Err(Cause::Busy.because("a sealing thread failed"));
            helpers.into_iter().fold(fill(), |filled, helper| filled.and(helper.join().unwrap_or_else(broken)))
        });
        let batch: Vec<_> = std::mem::take(&mut lock(&shared).1).into_iter().flatten().collect();
        let queued = if batch.is_empty() { Vec::new() } else { self.queue(batch)? };
        filled.map(|()| queued)
    }

    /// `None` if the trouble is this file's alone.
    fn seal_ready(
        &self,
        config: &Config,
        recipe: &Result<SendProfile>,
        ready: Ready,
        origin: Origin,
    ) -> Result<Option<Sealed>> {
        let Ready { path, identity, file } = ready;
        // Whoever can only write to the outbox must not get keys or state sent by linking to them.
        let is_link = path
            .symlink_metadata()
            .is_ok_and(|entry| entry.is_symlink() || std::os::unix::fs::MetadataExt::nlink(&entry) > 1);
        let guard = |file| {
            if origin == Origin::WorkOrder || is_link {
                config.guard_file(&file, &path, false).map(|()| file)
            } else {
                Ok(file)
            }
        };
        match file
            .and_then(guard)
            .and_then(|file| self.seal_file(recipe.as_ref().map_err(Fault::clone)?, &path, &file, &identity))
        {
            Ok(sealed) => return Ok(Some(Sealed { claim: Some(Claim { path, identity }), ..sealed })),
            // Its writer's close brings it back.
            Err(fault) if fault.cause == Cause::Busy => log::debug!("OUTM", log::AGENT, "{fault}"),
            Err(fault) if fault.cause == Cause::Forbidden => {
                log::error!("OUTM", log::AGENT, "{}", fault.text.replacen("a dropped work order", "an outbox", 1))
            }
            Err(fault)
                if matches!(fault.cause, Cause::FileOpen | Cause::FileRead)
                    && !fault.text.contains("Too many open files") =>
            {
                recycle_unread(config, &path, &fault)
            }
            Err(fault) => return Err(fault),
        }
        Ok(None)
    }
}

/// A file that cannot be read never becomes a message, and must not stop the others.
fn recycle_unread(config: &Config, path: &Path, fault: &Fault) {
    let target = config.recycle_folder().map(|folder| folder.join(path.file_name().unwrap_or_default()));
    match target.map(|target| files::move_unique(path, &target, "unread")) {
        Some(Ok(kept)) => {
            records::write_reason(&kept, &format!("failed: {fault}\nIt was never sent."));
            log::error!("OUTM", log::AGENT, "{fault}; it is now {}", config.show_path(&kept));
        }
        _ => log::error!("OUTM", log::AGENT, "{fault}; it stays in the outbox"),
    }
}
