//! The file systems that watched folders are on, and whether each of them still answers.
//!
//! A call to a dead share or a frozen disk does not fail: it waits, and cannot be ended. So work is grouped by
//! volume, lest one volume take all the threads, and each call is timed, so that a volume that hangs is reported and
//! nobody else waits for it.

mod mounts;
mod watchdog;

use crate::base::{
    fault::{Cause, Fault},
    log::lock,
};
use mounts::{Mount, MountTable};
use std::{
    collections::{BTreeMap, HashMap},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, mpsc},
    time::{Duration, Instant},
};
use tokio::runtime::Handle;

/// A call that copies a file is allowed a second more for each this many bytes.
const SLOWEST_COPY: u64 = 1 << 20;
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);

/// Gives the time after which a call that has had no answer is taken to hang.
type Patience = Arc<dyn Fn() -> Duration + Send + Sync>;

pub struct Volumes {
    runtime: Handle,
    patience: Patience,
    mounts: Mutex<Arc<MountTable>>,
    by_id: Mutex<HashMap<String, Volume>>,
}

impl Volumes {
    pub fn new(runtime: Handle, patience: impl Fn() -> Duration + Send + Sync + 'static) -> Volumes {
        let mounts = MountTable::read().unwrap_or_else(|| MountTable::parse(b""));
        Volumes { runtime, patience: Arc::new(patience), mounts: Mutex::new(Arc::new(mounts)), by_id: Mutex::default() }
    }

    /// The volume of any absolute path. It follows links on local disks, and never waits for a share.
    pub fn of(&self, path: &Path) -> Volume {
        self.made_of(&[self.mounts().of(path)])
    }

    /// The volume of a path that holds no link. No file system is asked.
    pub fn of_real_path(&self, path: &Path) -> Volume {
        self.made_of(&[self.mounts().of_real_path(path)])
    }

    /// The volume for moving files from one folder to another. Two file systems together count as a volume of their
    /// own, so that when one of them hangs, the work that needs only the other goes on.
    pub fn between(&self, from: &Path, to: &Path) -> Volume {
        let mounts = self.mounts();
        let from = mounts.of(from);
        let to = mounts.of(to);
        if from.device == to.device { self.made_of(&[from]) } else { self.made_of(&[from, to]) }
    }

    /// Takes note of what has been mounted and unmounted.
    pub fn read_mounts(&self) {
        if let Some(mounts) = MountTable::read() {
            *lock(&self.mounts) = Arc::new(mounts);
        }
    }

    /// Each volume that has been used.
    pub fn all(&self) -> Vec<Volume> {
        lock(&self.by_id).values().cloned().collect()
    }

    /// Waits until no work is under way, other than on volumes that hang.
    pub async fn wait_until_idle(&self) {
        while self.all().iter().any(|volume| volume.is_busy() && volume.hang().is_none()) {
            tokio::time::sleep(BETWEEN_LOOKS).await;
        }
    }

    fn mounts(&self) -> Arc<MountTable> {
        lock(&self.mounts).clone()
    }

    fn made_of(&self, mounts: &[&Mount]) -> Volume {
        let devices: Vec<&str> = mounts.iter().map(|mount| mount.device.as_str()).collect();
        let id = devices.join(" ");

        let mut by_id = lock(&self.by_id);
        if let Some(volume) = by_id.get(&id) {
            return volume.clone();
        }
        let points: Vec<String> = mounts.iter().map(|mount| mount.point.display().to_string()).collect();
        let volume = Volume(Arc::new(Shared {
            id: id.clone(),
            name: points.join(" or "),
            is_share: mounts.iter().any(|mount| mount.is_share),
            runtime: self.runtime.clone(),
            patience: self.patience.clone(),
            activity: Mutex::default(),
        }));
        by_id.insert(id, volume.clone());
        volume
    }
}

/// A file system, or two between which files are moved. The handle is cheap to clone.
#[derive(Clone)]
pub struct Volume(Arc<Shared>);

struct Shared {
    id: String,
    name: String,
    is_share: bool,
    runtime: Handle,
    patience: Patience,
    activity: Mutex<Activity>,
}

#[derive(Default)]
struct Activity {
    /// How many [`Busy`] guards there are.
    workers: usize,
    /// The calls that have had no answer yet, oldest first.
    calls: BTreeMap<u64, PendingCall>,
    calls_begun: u64,
}

struct PendingCall {
    path: PathBuf,
    /// When it began, and any time that it is allowed for copying has passed.
    expected_at: Instant,
}

impl PartialEq for Volume {
    fn eq(&self, other: &Volume) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Volume {
    /// What the scheduler groups its work by.
    pub fn id(&self) -> &str {
        &self.0.id
    }

    /// Where it is mounted, which is what an operator knows it by.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Whether other machines may change it, which gives no file events here.
    pub fn is_share(&self) -> bool {
        self.0.is_share
    }

    /// Times the calls on `path` that are made until the result is dropped.
    pub fn calling(&self, path: &Path) -> Call {
        self.copying(path, 0)
    }

    /// Like [`Volume::calling`], for calls that may read or write this many bytes.
    pub fn copying(&self, path: &Path, bytes: u64) -> Call {
        let expected_at = Instant::now() + Duration::from_secs(bytes / SLOWEST_COPY);
        let call = PendingCall { path: path.to_owned(), expected_at };

        let mut activity = lock(&self.0.activity);
        activity.calls_begun += 1;
        let number = activity.calls_begun;
        activity.calls.insert(number, call);
        Call { volume: self.clone(), number }
    }

    /// A stop waits until the result is dropped, unless the volume hangs.
    pub fn busy(&self) -> Busy {
        lock(&self.0.activity).workers += 1;
        Busy(self.clone())
    }

    fn is_busy(&self) -> bool {
        lock(&self.0.activity).workers > 0
    }

    fn has_calls_under_way(&self) -> bool {
        !lock(&self.0.activity).calls.is_empty()
    }

    /// Says so, while a call is overdue.
    pub fn hang(&self) -> Option<Fault> {
        let now = Instant::now();
        let patience = (self.0.patience)();
        let activity = lock(&self.0.activity);
        let call = activity.calls.values().find(|call| now.saturating_duration_since(call.expected_at) >= patience)?;

        let name = self.name();
        let text = format!("the file system at {name} does not answer, and work on {} waits", call.path.display());
        Some(Cause::Busy.because(text).with_file(&call.path))
    }

    /// Like [`Volume::unless_hung`], for work that is timed as one call on `path`.
    pub fn call_unless_hung<T: Send + 'static>(
        &self,
        path: &Path,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Fault> {
        let volume = self.clone();
        let path = path.to_owned();
        self.unless_hung(move || {
            let _call = volume.calling(&path);
            work()
        })
    }

    /// Runs `work` on another thread, and waits for it only as long as the volume answers. `work` must time its calls.
    ///
    /// It is not begun on a volume that is known to hang. Work that is given up on may still finish later.
    pub fn unless_hung<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Fault> {
        if let Some(hang) = self.hang() {
            return Err(hang);
        }
        let (finish, finished) = mpsc::channel();
        self.0.runtime.spawn_blocking(move || drop(finish.send(work())));

        loop {
            match finished.recv_timeout(BETWEEN_LOOKS) {
                Ok(result) => return Ok(result),
                Err(mpsc::RecvTimeoutError::Disconnected) => return Err(Fault::internal("a thread has failed")),
                Err(mpsc::RecvTimeoutError::Timeout) => {}
            }
            if let Some(hang) = self.hang() {
                return Err(hang);
            }
        }
    }
}

#[must_use = "the call is timed only until this is dropped"]
pub struct Call {
    volume: Volume,
    number: u64,
}

impl Drop for Call {
    fn drop(&mut self) {
        lock(&self.volume.0.activity).calls.remove(&self.number);
    }
}

#[must_use = "a stop waits only until this is dropped"]
pub struct Busy(Volume);

impl Drop for Busy {
    fn drop(&mut self) {
        let Busy(volume) = self;
        lock(&volume.0.activity).workers -= 1;
    }
}
