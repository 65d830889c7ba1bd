//! Keeps a folder that hangs from holding up anything else.
//!
//! A call on a frozen disk or a dead share may never return, and cannot be interrupted. So such calls are
//! made only by threads that belong to the folder, and each is timed. Whoever waits for one gives up once
//! the oldest has taken `--folder-timeout`. From then until that call returns, the folder counts as hung.

use crate::base::{
    fault::{Cause, Fault, Result},
    log::lock,
    supervise::supervised,
    text::show_time,
};
use futures_util::FutureExt;
use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    path::{Path, PathBuf},
    sync::{
        Arc, LazyLock, Mutex,
        mpsc::{self, RecvTimeoutError},
    },
    time::{Duration, Instant},
};
use tokio::runtime::{Builder, Runtime};

/// How many queued calls one folder makes at a time.
const MOST_THREADS: usize = 8;
/// How many calls that nobody waits for may queue for one folder.
const MOST_OFFERED: usize = 1000;
/// A folder is slow once a call has taken this fraction of the time-out.
const SLOW_DIVISOR: u32 = 5;

/// Runs `work` on a thread that nothing else waits for. Idle threads are used again, but there is no
/// common limit that a hung folder could use up: each caller bounds its own.
pub fn on_own_thread(work: impl FnOnce() + Send + 'static) {
    static THREADS: LazyLock<Runtime> = LazyLock::new(|| {
        Builder::new_current_thread()
            .max_blocking_threads(1 << 20)
            .thread_keep_alive(Duration::from_secs(5))
            .thread_name("folder")
            .build()
            .expect("a runtime without drivers needs nothing from the system")
    });
    THREADS.spawn_blocking(move || supervised("the work on a folder", async move { work() }).now_or_never());
}

/// Gives the present `--folder-timeout`.
type Timeout = Arc<dyn Fn() -> Duration + Send + Sync>;

/// The bulkhead of each folder that is in use.
pub struct Bulkheads {
    timeout: Timeout,
    by_folder: Mutex<HashMap<PathBuf, Arc<Bulkhead>>>,
}

impl Bulkheads {
    pub fn new(timeout: impl Fn() -> Duration + Send + Sync + 'static) -> Bulkheads {
        Bulkheads { timeout: Arc::new(timeout), by_folder: Mutex::default() }
    }

    pub fn of(&self, folder: &Path) -> Arc<Bulkhead> {
        let mut by_folder = lock(&self.by_folder);
        let bulkhead = by_folder.entry(folder.to_owned()).or_insert_with(|| {
            Arc::new(Bulkhead { folder: folder.to_owned(), timeout: self.timeout.clone(), calls: Mutex::default() })
        });
        bulkhead.clone()
    }

    pub fn has_calls_under_way(&self) -> bool {
        lock(&self.by_folder).values().any(|bulkhead| bulkhead.stalled_for().is_some())
    }

    /// The folders that hang now. Those that are no longer in use are forgotten.
    pub fn hung(&self) -> BTreeMap<PathBuf, Fault> {
        let mut by_folder = lock(&self.by_folder);
        by_folder.retain(|_, bulkhead| Arc::strong_count(bulkhead) > 1);
        by_folder.iter().filter_map(|(folder, bulkhead)| Some((folder.clone(), bulkhead.check().err()?))).collect()
    }
}

pub struct Bulkhead {
    folder: PathBuf,
    timeout: Timeout,
    calls: Mutex<Calls>,
}

#[derive(Default)]
struct Calls {
    /// When each running call began, oldest first.
    running: BTreeMap<u64, Instant>,
    last_number: u64,
    queued: VecDeque<Box<dyn FnOnce() + Send>>,
    threads: usize,
}

impl Bulkhead {
    /// Fails while the folder hangs.
    pub fn check(&self) -> Result<()> {
        match self.stalled_for() {
            Some(stalled) if stalled >= (self.timeout)() => Err(self.fault()),
            _ => Ok(()),
        }
    }

    /// Fails earlier than [`Bulkhead::check`], for when too many are waiting already.
    pub fn check_not_slow(&self) -> Result<()> {
        if self.time_until_slow().is_zero() {
            let text = format!("{} is slow, and too many are waiting for it", self.folder.display());
            return Err(Cause::Busy.because(text).with_file(&self.folder));
        }
        Ok(())
    }

    /// Ends only once the folder hangs.
    pub async fn until_hung(&self) -> Fault {
        loop {
            tokio::time::sleep(self.time_until_hung()).await;
            if let Err(fault) = self.check() {
                return fault;
            }
        }
    }

    /// Times a call on the present thread, which must be one that only this folder's work waits for.
    pub fn timed<T>(&self, call: impl FnOnce() -> T) -> T {
        let _running = Running::begin(self);
        call()
    }

    /// Makes a call on one of the folder's threads, and waits until it returns or the folder hangs.
    pub fn call<T: Send + 'static>(self: &Arc<Self>, call: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        self.check()?;
        self.start(call).wait()?
    }

    /// Queues a call, even while the folder hangs. The caller must bound how many it starts.
    pub fn start<T: Send + 'static>(self: &Arc<Self>, call: impl FnOnce() -> T + Send + 'static) -> Pending<T> {
        let (reply, result) = mpsc::sync_channel(1);
        let mut calls = lock(&self.calls);
        calls.queued.push_back(Box::new(move || drop(reply.send(call()))));

        let needs_thread = calls.threads < MOST_THREADS;
        calls.threads += usize::from(needs_thread);
        drop(calls);
        if needs_thread {
            let bulkhead = self.clone();
            on_own_thread(move || bulkhead.make_queued_calls());
        }
        Pending { bulkhead: self.clone(), result }
    }

    /// Queues a call that is still worth making after a hang, unless too many are queued.
    pub fn offer(self: &Arc<Self>, call: impl FnOnce() + Send + 'static) -> Result<Pending<()>> {
        if lock(&self.calls).queued.len() >= MOST_OFFERED {
            let text = format!("{MOST_OFFERED} files are already waiting for {}", self.folder.display());
            return Err(Cause::Busy.because(text).with_file(&self.folder));
        }
        Ok(self.start(call))
    }

    fn make_queued_calls(&self) {
        loop {
            let mut calls = lock(&self.calls);
            let Some(call) = calls.queued.pop_front() else {
                calls.threads -= 1;
                return;
            };
            drop(calls);
            self.timed(call);
        }
    }

    /// How long the oldest running call has taken so far.
    fn stalled_for(&self) -> Option<Duration> {
        lock(&self.calls).running.values().next().map(Instant::elapsed)
    }

    fn time_until_hung(&self) -> Duration {
        (self.timeout)().saturating_sub(self.stalled_for().unwrap_or_default())
    }

    fn time_until_slow(&self) -> Duration {
        ((self.timeout)() / SLOW_DIVISOR).saturating_sub(self.stalled_for().unwrap_or_default())
    }

    fn fault(&self) -> Fault {
        let folder = self.folder.display();
        let text =
            format!("the folder {folder} has not answered for {} (--folder-timeout)", show_time((self.timeout)()));
        Cause::Busy.because(text).with_file(&self.folder)
    }
}

/// A call's entry among the running ones.
struct Running<'a> {
    bulkhead: &'a Bulkhead,
    number: u64,
}

impl Running<'_> {
    fn begin(bulkhead: &Bulkhead) -> Running<'_> {
        let mut calls = lock(&bulkhead.calls);
        calls.last_number += 1;
        let number = calls.last_number;
        calls.running.insert(number, Instant::now());
        Running { bulkhead, number }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        lock(&self.bulkhead.calls).running.remove(&self.number);
    }
}

/// A call that has been started. It is made whether or not anyone waits for it.
pub struct Pending<T> {
    bulkhead: Arc<Bulkhead>,
    result: mpsc::Receiver<T>,
}

impl<T> Pending<T> {
    /// Waits until the call returns or the folder hangs.
    pub fn wait(self) -> Result<T> {
        loop {
            match self.result.recv_timeout(self.bulkhead.time_until_hung()) {
                Ok(value) => return Ok(value),
                Err(RecvTimeoutError::Timeout) => self.bulkhead.check()?,
                Err(RecvTimeoutError::Disconnected) => return Err(Fault::internal("a call on a folder has failed")),
            }
        }
    }

    /// Waits until the call returns or the folder is slow, for work that can go on without the result.
    pub fn wait_briefly(self) {
        let _ = self.result.recv_timeout(self.bulkhead.time_until_slow());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::{
        RwLock,
        atomic::{AtomicUsize, Ordering::SeqCst},
    };

    #[test]
    fn a_hung_folder_bounds_its_threads_and_its_queue_and_catches_up_afterwards() {
        let bulkheads = Bulkheads::new(|| Duration::from_millis(20));
        let share = bulkheads.of(Path::new("/share"));
        let disk = Arc::new(RwLock::new(()));
        let begun = Arc::new(AtomicUsize::new(0));
        let write = || {
            let disk = disk.clone();
            let begun = begun.clone();
            move || {
                begun.fetch_add(1, SeqCst);
                drop(disk.read());
            }
        };

        let frozen = disk.write().unwrap();
        let fault = share.start(write()).wait().unwrap_err();
        assert_eq!(fault.file(), Some(Path::new("/share")));
        assert_eq!(share.call(|| Ok(())), Err(fault));
        let _other = bulkheads.of(Path::new("/other"));
        assert_eq!(bulkheads.hung().into_keys().collect::<Vec<_>>(), [Path::new("/share")]);

        let offered: Vec<_> = (0..2 * MOST_OFFERED).filter_map(|_| share.offer(write()).ok()).collect();
        assert!((MOST_OFFERED..MOST_OFFERED + MOST_THREADS).contains(&offered.len()));
        assert!(begun.load(SeqCst) <= MOST_THREADS);

        drop(frozen);
        for pending in &offered {
            pending.result.recv().unwrap();
        }
        assert_eq!(begun.load(SeqCst), offered.len() + 1);
    }
}
