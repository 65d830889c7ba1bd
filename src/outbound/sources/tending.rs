//! The work that claims in the ledger call for: releasing files, adopting a dead node's, and forgetting gone ones.
//!
//! Each chore has one task that only reads the ledger, and wakes a task for each volume that has such work. So a
//! volume that hangs takes one thread, and holds up the files of no other.

use super::{
    release::{self, EndedFile},
    remote::{ADOPT_REMOTE_FILES, FORGET_REMOTE_FILES, RELEASE_REMOTE_FILES},
};
use crate::{
    base::{
        fault::Result,
        log::{self, lock},
        workers::joined,
    },
    outbound::Outbound,
    places::volume::{Volume, Volumes},
    registry::Registry,
    scheduler::{AtStop, Class, Key, Next, Scheduler, Task, Turn, Work, lease::Lease},
    store::{
        Store, files,
        ledger::{HeldClaim, Phase, Release},
    },
};
use futures_util::future::BoxFuture;
use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

/// It is woken when the send of an outbox file has ended.
pub const RELEASE_FILES: Key = Key::only("outbox-release");

/// How long a file that could not be moved waits, unless another send on its volume ends first.
const AFTER_A_STUCK_FILE: Duration = Duration::from_secs(5);
/// Reading the claims takes at most one part in this many of the time, however many a hung volume has.
const READING_SHARE: u32 = 10;
const BETWEEN_CLEAN_UPS: Duration = Duration::from_secs(600);
const LONGEST_REST: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq)]
enum Chore {
    /// The files of this node's ended sends are marked, removed or recycled.
    Release,
    /// The ended claims of dead nodes become this node's, where their files are in sight from here.
    Adopt,
    /// The claims on failed files that were left in an outbox are dropped, once those files have gone.
    Forget,
}

impl Chore {
    fn key(self) -> Key {
        match self {
            Chore::Release => RELEASE_FILES,
            Chore::Adopt => Key::only("outbox-adoption"),
            Chore::Forget => Key::only("outbox-clean-up"),
        }
    }

    /// The task that does the same for buckets and SFTP folders.
    fn key_for_remote_folders(self) -> Key {
        match self {
            Chore::Release => RELEASE_REMOTE_FILES,
            Chore::Adopt => ADOPT_REMOTE_FILES,
            Chore::Forget => FORGET_REMOTE_FILES,
        }
    }

    /// The kind of its tasks for single volumes.
    fn kind_on_volume(self) -> &'static str {
        match self {
            Chore::Release => "releasing files on device",
            Chore::Adopt => "adopting files on device",
            Chore::Forget => "forgetting files on device",
        }
    }

    /// The least time between its rounds. While many sends end, their files then share the syncs.
    fn rest(self) -> Duration {
        match self {
            Chore::Release => Duration::from_millis(20),
            Chore::Adopt => LONGEST_REST,
            Chore::Forget => Duration::ZERO,
        }
    }
}

/// A handle that is cheap to clone.
#[derive(Clone)]
pub struct ClaimedFiles {
    config: Arc<Registry>,
    store: Arc<Store>,
    outbound: Arc<Outbound>,
    volumes: Arc<Volumes>,
    scheduler: Scheduler,
    /// The messages whose files are being moved. A resend can make a file another volume's work meanwhile.
    in_hand: Arc<Mutex<HashSet<i64>>>,
}

/// Whether all the files that were due have been dealt with.
#[derive(Clone, Copy, PartialEq)]
enum Left {
    Nothing,
    StuckFiles,
}

impl ClaimedFiles {
    pub fn new(
        config: Arc<Registry>,
        store: Arc<Store>,
        outbound: Arc<Outbound>,
        volumes: Arc<Volumes>,
        scheduler: Scheduler,
    ) -> ClaimedFiles {
        let files = ClaimedFiles { config, store, outbound, volumes, scheduler, in_hand: Arc::default() };
        files.schedule(Chore::Release);
        files.schedule(Chore::Adopt);
        files.schedule(Chore::Forget);
        files
    }

    /// Follows what happens on other nodes: one may end the send of our file, or die and leave its files to us.
    pub fn follow(&self, lease: &Lease) {
        let scheduler = self.scheduler.clone();
        let own_lease = lease.clone();
        lease.after_each_renewal(move || {
            scheduler.wake(&RELEASE_FILES);
            if own_lease.may_take_over() {
                scheduler.wake(&Chore::Adopt.key());
            }
            Ok(())
        });
    }

    /// Releases the files of all the sends that have ended, other than on volumes that hang.
    pub(super) fn release_now(&self) -> Result<()> {
        for volume in self.volumes_with_work(Chore::Release)? {
            let files = self.clone();
            let id = volume.id().to_owned();
            let release = move || {
                // A run that began before the stop may still have some of the files in hand.
                let own_task = Key::new(Chore::Release.kind_on_volume(), id.clone());
                tokio::runtime::Handle::current().block_on(files.scheduler.wait_until_idle(&own_task));
                files.work_on(Chore::Release, &id)
            };
            match volume.unless_hung(release) {
                Ok(left) => drop(left?),
                Err(hang) => log::warning!("OUTM", log::AGENT, "{}; it goes on at the next start", hang.text),
            }
        }
        Ok(())
    }

    fn schedule(&self, chore: Chore) {
        let files = self.clone();
        self.scheduler.on_demand(chore.kind_on_volume(), move |_| files.work_for_a_volume(chore));

        let files = self.clone();
        self.scheduler.on_demand(chore.key().kind(), move |_| {
            Work::new(Class::Upkeep, Dispatch { files: files.clone(), chore }).at_stop(AtStop::Abandon)
        });
        if chore != Chore::Adopt {
            self.scheduler.wake(&chore.key());
        }
    }

    fn work_for_a_volume(&self, chore: Chore) -> Work {
        let files = self.clone();
        let work = Work::blocking(Class::Place, move |turn| match files.work_on(chore, turn.key().name()) {
            Ok(Left::Nothing) => Next::Done,
            // This is no back-off, which the files of later sends would have to sit out too.
            Ok(Left::StuckFiles) => Next::After(AFTER_A_STUCK_FILE),
            Err(fault) => Next::Retry(fault),
        });
        work.at_stop(AtStop::Abandon)
    }

    /// Goes through the chore's claims a page at a time.
    fn each_page(&self, chore: Chore, mut visit: impl FnMut(Vec<HeldClaim>) -> Result<()>) -> Result<()> {
        let mut after = 0;
        loop {
            let page = self.store.ledger.read(|db| match chore {
                Chore::Release => db.claims().own(Phase::Ended, after),
                Chore::Adopt => db.claims().orphaned(after),
                Chore::Forget => db.claims().own(Phase::Parked, after),
            })?;
            let Some(last) = page.last() else { return Ok(()) };
            after = last.message;
            visit(page)?;
        }
    }

    fn locator(&self, chore: Chore) -> Locator<'_> {
        let recycle_folder = self.config.get().recycle_folder().filter(|_| chore == Chore::Release);
        let home = (chore == Chore::Release).then(|| self.config.get().home.clone());
        Locator { volumes: &self.volumes, home, recycle_folder, known: HashMap::new() }
    }

    fn volumes_with_work(&self, chore: Chore) -> Result<Vec<Volume>> {
        let mut locator = self.locator(chore);
        let mut found = Vec::new();
        self.each_page(chore, |page| {
            for held in &page {
                let volume = locator.volume_of(held);
                if !found.contains(&volume) {
                    found.push(volume);
                }
            }
            Ok(())
        })?;
        Ok(found)
    }

    fn work_on(&self, chore: Chore, volume_id: &str) -> Result<Left> {
        let mut locator = self.locator(chore);
        let mut left = Left::Nothing;
        self.each_page(chore, |mut page| {
            page.retain(|held| locator.volume_of(held).id() == volume_id);
            let Some(volume) = page.first().map(|held| locator.volume_of(held)) else { return Ok(()) };

            let _busy = volume.busy();
            match chore {
                Chore::Adopt => self.adopt(&volume, page)?,
                Chore::Forget => self.forget(&volume, page)?,
                Chore::Release => {
                    if self.release(&volume, page, locator.recycle_folder.as_deref())? == Left::StuckFiles {
                        left = Left::StuckFiles;
                    }
                }
            }
            Ok(())
        })?;
        Ok(left)
    }

    fn adopt(&self, volume: &Volume, mut page: Vec<HeldClaim>) -> Result<()> {
        page.retain(|held| {
            let _call = volume.calling(&held.claim.path);
            held.claim.identity.is_at(&held.claim.path)
        });
        self.store.ledger.write(move |db| page.iter().try_for_each(|held| db.claims().adopt(held.message))).wait()?;
        self.scheduler.wake(&Chore::Release.key());
        Ok(())
    }

    fn forget(&self, volume: &Volume, mut page: Vec<HeldClaim>) -> Result<()> {
        page.retain(|held| {
            let _call = volume.calling(&held.claim.path);
            release::is_taken_away(&held.claim)
        });
        self.record(page.into_iter().map(|held| Released { held, how: Release::Done }).collect())
    }

    fn release(&self, volume: &Volume, mut page: Vec<HeldClaim>, recycle_folder: Option<&Path>) -> Result<Left> {
        let due = page.len();
        let _in_hand = InHand::take(&self.in_hand, &mut page);

        let mut by_folder: BTreeMap<PathBuf, Vec<Released>> = BTreeMap::new();
        for held in page {
            if let Some(how) = self.release_file(volume, &held, recycle_folder)? {
                by_folder.entry(folder_of(&held).to_owned()).or_default().push(Released { held, how });
            }
        }

        let mut durable = Vec::new();
        for (folder, released) in by_folder {
            let _call = volume.calling(&folder);
            match if folder.is_dir() { files::sync_folder(&folder) } else { Ok(()) } {
                Ok(()) => durable.extend(released),
                Err(fault) => log::error!("OUTM", log::AGENT, "{fault}; its files are not sent again"),
            }
        }

        let left = if durable.len() == due { Left::Nothing } else { Left::StuckFiles };
        if durable.iter().any(|file| !file.held.departure.is_empty()) {
            self.outbound.queue.events.wake_outgoing_records();
        }
        self.record(durable)?;
        self.outbound.endings.announce();
        Ok(left)
    }

    /// `None` if the file has to wait.
    fn release_file(&self, volume: &Volume, held: &HeldClaim, recycle: Option<&Path>) -> Result<Option<Release>> {
        let ledger = &self.store.ledger;
        // It may have been resent since the page was read.
        let message = ledger.read(|db| db.messages().get(held.message))?;
        let Some(message) = message.filter(|now| now.state == held.state && !now.state.is_under_way()) else {
            return Ok(None);
        };

        let _call = volume.copying(&held.claim.path, message.size);
        let file = EndedFile { outbound: &self.outbound, ledger, message: &message, claim: &held.claim };
        let released = file.release(&self.config.get().home, recycle).inspect_err(|fault| {
            log::error!(
                "OUTM",
                log::AGENT,
                "message {} is {}, but its file stays in the outbox for now, and is not sent again: {fault}",
                message.id,
                message.state.name()
            )
        });
        Ok(released.ok())
    }

    fn record(&self, released: Vec<Released>) -> Result<()> {
        let ledger = &self.store.ledger;
        ledger.write(move |db| released.iter().try_for_each(|file| db.claims().release(&file.held, file.how))).wait()
    }
}

struct Released {
    held: HeldClaim,
    how: Release,
}

fn folder_of(held: &HeldClaim) -> &Path {
    held.claim.path.parent().unwrap_or(&held.claim.path)
}

/// Finds which volume the work on a claim needs, and remembers it for the claim's folder.
struct Locator<'a> {
    volumes: &'a Volumes,
    /// `None` for a chore that moves no file.
    home: Option<PathBuf>,
    recycle_folder: Option<PathBuf>,
    known: HashMap<Way, Volume>,
}

#[derive(PartialEq, Eq, Hash)]
struct Way {
    outbox: PathBuf,
    /// The folder that the file goes to.
    to: Option<PathBuf>,
}

impl Locator<'_> {
    fn volume_of(&mut self, held: &HeldClaim) -> Volume {
        let way = Way { outbox: folder_of(held).to_owned(), to: self.destination_of(held) };
        let volumes = self.volumes;
        let volume = self.known.entry(way).or_insert_with_key(|way| match &way.to {
            Some(folder) => volumes.between(&way.outbox, folder),
            None => volumes.of(&way.outbox),
        });
        volume.clone()
    }

    fn destination_of(&self, held: &HeldClaim) -> Option<PathBuf> {
        let home = self.home.as_ref()?;
        if held.state.is_success() {
            return Some(home.join(held.departure.sent.as_ref()?.parent()?));
        }
        held.departure.failed.as_ref().map(|folder| home.join(folder)).or_else(|| self.recycle_folder.clone())
    }
}

/// Keeps other threads off the files of some messages, until it is dropped.
struct InHand<'a> {
    all: &'a Mutex<HashSet<i64>>,
    own: Vec<i64>,
}

impl<'a> InHand<'a> {
    /// Leaves in `claims` those that no other thread has.
    fn take(all: &'a Mutex<HashSet<i64>>, claims: &mut Vec<HeldClaim>) -> InHand<'a> {
        let mut taken = lock(all);
        claims.retain(|held| taken.insert(held.message));
        InHand { all, own: claims.iter().map(|held| held.message).collect() }
    }
}

impl Drop for InHand<'_> {
    fn drop(&mut self) {
        let mut taken = lock(self.all);
        for message in &self.own {
            taken.remove(message);
        }
    }
}

/// Wakes the task of each volume that has work of one chore.
struct Dispatch {
    files: ClaimedFiles,
    chore: Chore,
}

impl Task for Dispatch {
    fn run<'a>(&'a self, _: &'a Turn) -> BoxFuture<'a, Next> {
        let files = self.files.clone();
        let chore = self.chore;
        Box::pin(async move {
            self.files.scheduler.wake(&chore.key_for_remote_folders());

            let began = Instant::now();
            let volumes = match joined(tokio::task::spawn_blocking(move || files.volumes_with_work(chore))).await {
                Ok(volumes) => volumes,
                Err(fault) => return Next::Retry(fault),
            };
            for volume in volumes {
                self.files.scheduler.wake(&Key::new(chore.kind_on_volume(), volume.id()));
            }

            // The wake-ups that come during this rest are gathered into one more run.
            tokio::time::sleep((began.elapsed() * READING_SHARE).clamp(chore.rest(), LONGEST_REST)).await;
            match chore {
                Chore::Release | Chore::Adopt => Next::Done,
                // A claim keeps its message from expiring.
                Chore::Forget => {
                    let keep = self.files.config.get().settings().retention.keep;
                    Next::After(keep.clamp(Duration::from_secs(1), BETWEEN_CLEAN_UPS))
                }
            }
        })
    }
}
