//! The agent's own data in `state/`: the ledger, the spool and the archive.
//!
//! A file is written in the spool and synced; then a ledger row that names it is committed; then it
//! is renamed to its place. So after a crash, a spool file that a row names is moved on, and any
//! other is deleted. `docs/guarantees.md` argues each step.

pub mod address;
pub mod archive;
mod audit;
mod backup;
mod blobs;
pub mod capture;
pub mod conversion;
pub mod encryption;
pub mod files;
pub mod ledger;
pub mod listing;
pub mod partial;
mod record;
mod refusals;
mod retention;
pub mod rows;
pub mod shared;
mod sightings;
pub mod spool;
pub mod suite;
pub mod timed;
mod traffic;
mod trusted_time;

pub use blobs::{Buckets, LOCAL_COPY_LIFE};
pub use refusals::Room;
pub use retention::{Periods, Purge};
pub use trusted_time::{ClockJump, confirms_clock};

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log, platform, text,
    },
    model::Secret,
};
use encryption::{Encryption, Keeper};
use jiff::Timestamp;
use ledger::{Ledger, Past};
use std::{
    fs::{DirBuilder, File, TryLockError},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, RwLock},
};

pub struct Store {
    pub folder: PathBuf,
    pub spool: PathBuf,
    /// For uploads and downloads of the web console, and long lists of transaction sets. It is emptied at start.
    pub scratch: PathBuf,
    pub ledger: Ledger,
    /// Commerce Suite's tables, where those take the place of the ledger's shared ones.
    pub suite: suite::SuiteSlot,
    pub encryption: Encryption,
    pub keeper: Keeper,
    conversion_progress: Mutex<conversion::Progress>,
    pub traffic: traffic::Traffic,
    pub partials: partial::Partials,
    /// Read-locked from a commit until its files are in place; `audit` and `backup` wait on it.
    pub moving: RwLock<()>,
    pub trusted_time: trusted_time::TrustedTime,
    refusal_account: refusals::RefusalAccount,
    in_buckets: Arc<blobs::InBuckets>,
    /// Held while clean-up removes a page of blobs, and by whoever must not meet it doing so.
    removing_blobs: Mutex<()>,
    /// Held while `state/record` is written.
    witnessing: Mutex<()>,
    lock: File,
}

/// What the store must know of the configuration, which is run only once the store is open.
#[derive(Default)]
pub struct Unlocking {
    pub storage_key: Option<Secret>,
    /// `dbconnect` or `dbmigrate` will follow, so the embedded ledger may never need a key.
    pub will_connect: bool,
}

impl Unlocking {
    fn unlock(self, folder: &Path, ledger: &Ledger) -> Result<Keeper> {
        let keeper = Keeper::new(ledger.encryption.clone(), folder, self.storage_key);
        let embedded = ledger.backend();
        // After a `rekey` of the shared ledger, one that was left behind still has the earlier key.
        let is_needless =
            past_of(folder) == Past::Superseded || (self.will_connect && embedded.key_table()?.current.is_none());
        if is_needless {
            keeper.await_ledger();
        } else {
            keeper.take_up(&embedded)?;
        }
        keeper.read_or_make_home_key()?;
        Ok(keeper)
    }
}

/// For `check`: whether a shared ledger has taken the place of the embedded one.
pub fn is_superseded(folder: &Path) -> bool {
    past_of(folder) == Past::Superseded
}

fn past_of(folder: &Path) -> Past {
    // The archive's folder is made after the ledger, so it shows that there has been one.
    match (shared::last_shared(folder), folder.join("archive").exists()) {
        (Some(_), _) => Past::Superseded,
        (None, true) => Past::InUse,
        (None, false) => Past::Unknown,
    }
}

/// For `check`: fails if an agent would not start on this state folder, for the loss of its ledger.
pub fn check_ledger_present(folder: &Path) -> Result<()> {
    ledger::check_present(&folder.join("ledger.db"), past_of(folder))
}

impl Store {
    #[cfg(test)]
    pub fn open(folder: &Path) -> Result<Store> {
        Store::open_with(folder, Unlocking::default())
    }

    /// With a wrong or missing storage key, it fails before any work is taken up or any file is removed.
    pub fn open_with(folder: &Path, unlocking: Unlocking) -> Result<Store> {
        let is_new = !folder.join("archive").exists();
        DirBuilder::new().recursive(true).mode(0o700).create(folder).on(Cause::FileCreate, folder)?;
        let lock_path = folder.join("lock");
        let lock = File::options().create(true).append(true).open(&lock_path).on(Cause::FileCreate, &lock_path)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                let text =
                    format!("another agent is already running on {}; talk to it with p2pagent ctl", folder.display());
                return Err(Cause::Busy.because(text).with_code(crate::base::fault::Code::Locked));
            }
            other => other.on(Cause::FileOpen, &lock_path)?,
        }

        let ledger = Ledger::open(&folder.join("ledger.db"), past_of(folder))?;
        let keeper = unlocking.unlock(folder, &ledger)?;
        let encryption = ledger.encryption.clone();

        let spool = folder.join("spool");
        let scratch = folder.join("scratch");
        let _ = std::fs::remove_dir_all(&scratch);
        for inner in [&spool, &scratch, &folder.join("archive")] {
            std::fs::create_dir_all(inner).on(Cause::FileCreate, inner)?;
        }
        if is_new {
            folder.ancestors().take(2).try_for_each(files::sync_folder)?;
        }
        let store = Store {
            folder: folder.to_owned(),
            spool,
            scratch,
            ledger,
            suite: Default::default(),
            traffic: Default::default(),
            partials: partial::Partials::new(folder.join("partial"), encryption.clone()),
            encryption,
            keeper,
            conversion_progress: Mutex::default(),
            moving: RwLock::new(()),
            trusted_time: Default::default(),
            refusal_account: Default::default(),
            in_buckets: Arc::default(),
            removing_blobs: Mutex::new(()),
            witnessing: Mutex::new(()),
            lock,
        };
        store.follow_home()?;
        store.recover_spool()?;
        Ok(store)
    }

    fn home(&self) -> &Path {
        self.folder.parent().unwrap_or(&self.folder)
    }

    /// Takes up a ledger that has just come into use: compares the clock with it, and makes its paths follow the
    /// home if that has moved.
    pub fn follow_home(&self) -> Result<()> {
        // A write comes first, since that is what makes or migrates the tables in PostgreSQL.
        let home = self.home().to_owned();
        if let Some(earlier) = self.ledger.write(move |db| db.home().settle_in(&home)).wait()? {
            log::ok!("DBCO", log::AGENT, "the home has moved here from {}, and its paths follow", earlier.display());
        }
        self.chain_record_of_format_1()?;
        self.refusal_account.forget();
        self.trusted_time.begin(&self.ledger, Timestamp::now())
    }

    /// Room in `scratch/` for bytes that are only read back.
    pub fn scratches(&self) -> Result<spool::Scratches> {
        Ok(spool::Scratches::new(self.scratch.join(new_uid(Timestamp::now())?), self.encryption.transient()?))
    }

    /// How many bytes the state folder's file system still has for us. A share may take long to say.
    pub fn free_space(&self) -> Result<u64> {
        platform::free_space(&self.folder).on(Cause::FileRead, &self.folder)
    }

    /// Lets another agent in. Only for when the ledger is closed.
    pub fn unlock(&self) {
        let _ = self.lock.unlock();
    }
}

/// A name that is unique, safe in a path, and sorts by time: `20260131235731751-` and 64 random bits.
pub fn new_uid(now: Timestamp) -> Result<String> {
    let mut random = [0; 8];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(format!("{}-{}", uid_prefix(now), text::hex(&random)))
}

/// How the uids of this moment start.
fn uid_prefix(moment: Timestamp) -> String {
    moment.strftime("%Y%m%d%H%M%S%3f").to_string()
}

/// The uid in a file name such as `UID.sent.mdn`.
pub fn uid_at_start(name: &str) -> Option<&str> {
    let (uid, _) = name.split_once('.')?;
    let (time, random) = uid.split_once('-')?;
    let is_time = time.len() == 17 && time.bytes().all(|byte| byte.is_ascii_digit());
    let is_random = random.len() == 16 && random.bytes().all(|byte| byte.is_ascii_hexdigit());
    (is_time && is_random).then_some(uid)
}
