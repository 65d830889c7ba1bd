//! Sealing some of an outbox's files, on several cores if it is full, so that one commit can queue them in name order.

use crate::{
    base::{
        fault::{Fault, Result},
        log::lock,
    },
    outbound::sealing::waits_for_archive,
    places::source::{
        Offer, Pause, Source,
        folder::{Folder, FolderItem},
    },
};
use std::{
    sync::{LazyLock, Mutex},
    thread,
    time::{Duration, Instant},
};

/// Files are taken for this long, or until they come to this size.
const BATCH_TIME: Duration = Duration::from_millis(20);
const BATCH_BYTES: u64 = 2 << 20;
/// A larger file takes so long to seal that other outboxes should not wait for it.
const LARGE_FILE: u64 = 8 << 20;

const FILES_FOR_A_HELPER: usize = 8;
static MOST_HELPERS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(0, |cores| (cores.get() - 1).min(7)));

/// Which files a batch takes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sizes {
    Ordinary,
    Any,
}

/// Why a batch takes no more files.
#[derive(Debug, Clone, PartialEq)]
pub enum End {
    /// The folder has no more for now, or the batch is full and the pause is none.
    Pause(Pause),
    /// The next file needs a batch of [`Sizes::Any`].
    LargeFile,
    Failed(Fault),
}

pub struct Batch<T> {
    /// In name order.
    pub sealed: Vec<T>,
    pub end: End,
}

/// A batch that is being filled.
struct Filling<'a, T> {
    folder: &'a mut Folder,
    sizes: Sizes,
    began: Instant,
    bytes: u64,
    /// Each file gets its slot when it is taken, and whoever seals it fills the slot.
    slots: Vec<Option<T>>,
    end: Option<End>,
}

struct Taken {
    slot: usize,
    item: FolderItem,
}

impl<T> Filling<'_, T> {
    fn take(&mut self) -> Option<Taken> {
        if self.end.is_some() {
            return None;
        }
        match self.next_item() {
            Ok(item) => {
                self.bytes += item.size;
                self.slots.push(None);
                Some(Taken { slot: self.slots.len() - 1, item })
            }
            Err(end) => {
                self.end = Some(end);
                None
            }
        }
    }

    /// In a watched folder, a file that waits for the archive's bucket does not hold up those that need none.
    fn fail(&mut self, fault: Fault) {
        if waits_for_archive(&fault) && self.folder.is_watched() {
            self.folder.scan_soon();
        } else {
            self.end = Some(End::Failed(fault));
        }
    }

    fn next_item(&mut self) -> Result<FolderItem, End> {
        let is_full = self.began.elapsed() >= BATCH_TIME || self.bytes >= BATCH_BYTES;
        if is_full && !self.slots.is_empty() {
            return Err(End::Pause(Pause::NONE));
        }
        match self.folder.next().map_err(End::Failed)? {
            Offer::Nothing(pause) => Err(End::Pause(pause)),
            Offer::Item(item) if item.size > LARGE_FILE && self.sizes == Sizes::Ordinary => {
                self.folder.put_back(item);
                Err(End::LargeFile)
            }
            Offer::Item(item) => Ok(item),
        }
    }
}

/// `seal` gives `None` for a file that is passed over.
pub fn fill<T: Send>(
    folder: &mut Folder,
    sizes: Sizes,
    seal: impl Fn(FolderItem) -> Result<Option<T>> + Sync,
) -> Batch<T> {
    let helpers = (folder.backlog() / FILES_FOR_A_HELPER).min(*MOST_HELPERS);
    let filling = Mutex::new(Filling { folder, sizes, began: Instant::now(), bytes: 0, slots: Vec::new(), end: None });

    let seal_until_the_end = || {
        loop {
            let Some(Taken { slot, item }) = lock(&filling).take() else { return };
            match seal(item) {
                Ok(sealed) => lock(&filling).slots[slot] = sealed,
                Err(fault) => lock(&filling).fail(fault),
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..helpers {
            // Without a helper the batch only takes longer.
            let _ = thread::Builder::new().name("outbox".to_owned()).spawn_scoped(scope, seal_until_the_end);
        }
        seal_until_the_end();
    });

    let mut filling = lock(&filling);
    let sealed = filling.slots.drain(..).flatten().collect();
    Batch { sealed, end: filling.end.take().unwrap_or(End::Pause(Pause::NONE)) }
}
