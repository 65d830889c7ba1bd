//! Blobs in a bucket. Such a blob's name is its URL, so each is found where it was put, whatever `--archive` says now.
//!
//! Before a blob is written, and before its row is removed, the ledger notes it as loose. The commit that names the
//! blob takes that note away. Clean-up deletes only what is noted so and has no row. It lists no bucket, so it cannot
//! delete what is another agent's, and no commit waits for a bucket.

use super::BlobSource;
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log::lock,
    },
    model::S3Address,
    store::{
        Store,
        ledger::{Db, LooseObject, LooseRow},
        spool::TempFile,
    },
};
use jiff::{SignedDuration, Timestamp};
use std::{
    collections::{HashMap, VecDeque},
    fs::File,
    io::{self, Read, Seek},
    ops::Range,
    path::Path,
    sync::{Arc, Mutex, OnceLock},
    time::{Duration, Instant},
};

/// A node that has not renewed a claim for so long is taken to be gone for good.
const LONGEST_SILENCE: SignedDuration = SignedDuration::from_hours(1);
/// A body that has just been sealed keeps its spool file for so long, so that its first attempt need not fetch it.
pub const LOCAL_COPY_LIFE: Duration = Duration::from_secs(60);
const MOST_LOCAL_COPIES: usize = 16;

/// The way to the buckets, which a later layer has. The methods that are given an object may wait for a server.
pub trait Buckets: Send + Sync {
    /// Where new blobs go.
    fn archive(&self) -> Option<S3Address>;

    /// Fails at once while it is known that the archive's bucket takes nothing.
    fn check_writable(&self) -> Result<()>;

    /// False if there is such an object already, which is left as it is.
    fn put(&self, url: &str, size: u64, body: &mut dyn Read) -> Result<bool>;

    fn get(&self, url: &str) -> Result<Box<dyn Read>>;

    fn size(&self, url: &str) -> Result<Option<u64>>;

    /// Deletes the blob, or aborts the upload.
    fn remove(&self, object: &LooseObject) -> Result<()>;

    /// Has [`Store::sweep_buckets`] called soon.
    fn ask_for_sweep(&self);
}

pub fn is_in_bucket(name: &str) -> bool {
    name.starts_with("s3://")
}

/// A name starts with its date.
pub fn url_in(archive: &S3Address, name: &str) -> String {
    format!("{archive}/{}/{name}", name.get(..8).unwrap_or_default())
}

#[derive(Default)]
pub struct InBuckets {
    buckets: OnceLock<Arc<dyn Buckets>>,
    /// How many claims there are on each.
    claimed: Mutex<HashMap<LooseObject, usize>>,
    /// The oldest is first.
    local_copies: Mutex<VecDeque<LocalCopy>>,
}

struct LocalCopy {
    url: String,
    /// It has no name.
    file: File,
    made: Instant,
}

/// This node is at work on a loose object. Once this is dropped, clean-up decides what becomes of that.
pub struct Claim {
    object: LooseObject,
    owner: Arc<InBuckets>,
    is_settled: bool,
}

/// What ties a spool file to the blob that has been made from it.
pub struct Uploaded {
    claim: Claim,
    will_be_read_soon: bool,
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut claimed = lock(&self.owner.claimed);
        match claimed.get_mut(&self.object) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(claimed.remove(&self.object)),
        }
        drop(claimed);

        if !self.is_settled {
            self.owner.ask_for_sweep();
        }
    }
}

impl InBuckets {
    fn buckets(&self) -> Result<&dyn Buckets> {
        let buckets = self.buckets.get().map(Arc::as_ref);
        buckets.ok_or_else(|| Cause::ObjectStorage.because("only a running agent can reach its buckets"))
    }

    fn ask_for_sweep(&self) {
        if let Some(buckets) = self.buckets.get() {
            buckets.ask_for_sweep();
        }
    }

    fn claim(self: &Arc<Self>, object: LooseObject) -> Claim {
        *lock(&self.claimed).entry(object.clone()).or_default() += 1;
        Claim { object, owner: self.clone(), is_settled: false }
    }

    fn is_claimed(&self, object: &LooseObject) -> bool {
        lock(&self.claimed).contains_key(object)
    }

    fn take_local_copy(&self, url: &str) -> Option<File> {
        let mut copies = lock(&self.local_copies);
        let index = copies.iter().position(|copy| copy.url == url)?;
        copies.remove(index).map(|copy| copy.file)
    }
}

impl BlobSource for Arc<InBuckets> {
    fn get(&self, name: &str, range: Range<u64>) -> Result<Box<dyn Read + '_>> {
        let mut body = self.buckets()?.get(name)?;
        io::copy(&mut body.by_ref().take(range.start), &mut io::sink())?;
        Ok(Box::new(body.take(range.end.saturating_sub(range.start))))
    }

    fn size(&self, name: &str) -> Result<Option<u64>> {
        self.buckets()?.size(name)
    }

    fn open(&self, name: &str, size: u64, scratch: &Path) -> Result<File> {
        match self.take_local_copy(name) {
            Some(file) => Ok(file),
            None => super::local_copy(self.get(name, 0..size)?, scratch),
        }
    }
}

impl Store {
    pub fn use_buckets(&self, buckets: Arc<dyn Buckets>) {
        let _ = self.in_buckets.buckets.set(buckets);
    }

    /// Where new blobs go, if that is a bucket.
    pub(in crate::store) fn archive_bucket(&self) -> Option<S3Address> {
        self.in_buckets.buckets.get()?.archive()
    }

    /// Fails while it is known that a large body could not be stored.
    pub fn check_archive_writable(&self) -> Result<()> {
        self.in_buckets.buckets.get().map_or(Ok(()), |buckets| buckets.check_writable())
    }

    /// Unless [`Store::move_to_archive`] gets the file, clean-up deletes the blob once the file is dropped.
    pub(in crate::store) fn upload(&self, url: &str, mut file: TempFile, will_be_read_soon: bool) -> Result<TempFile> {
        let size = file.file.metadata().on(Cause::FileRead, &file.path)?.len();
        file.file.rewind().on(Cause::FileRead, &file.path)?;

        self.check_archive_writable()?;
        let claim = self.claim_object(url)?;
        if !self.in_buckets.buckets()?.put(url, size, &mut file.file)? {
            self.settle_claim(claim);
            return Err(Cause::ObjectStorage.because(format!("cannot write {url}: another object has that name")));
        }
        file.uploaded = Some(Uploaded { claim, will_be_read_soon });
        Ok(file)
    }

    /// A committed row names the blob.
    pub(in crate::store) fn keep_uploaded(&self, uploaded: Uploaded, file: &File) {
        let Uploaded { mut claim, will_be_read_soon } = uploaded;
        claim.is_settled = true;

        if will_be_read_soon && let Ok(file) = file.try_clone() {
            let mut copies = lock(&self.in_buckets.local_copies);
            if copies.len() < MOST_LOCAL_COPIES {
                copies.push_back(LocalCopy { url: claim.object.url.clone(), file, made: Instant::now() });
            }
            drop(copies);
            self.in_buckets.ask_for_sweep();
        }
    }

    /// Comes before an object is written that is to be deleted again unless a message comes to own it.
    pub fn claim_object(&self, url: &str) -> Result<Claim> {
        self.claim_upload(url, "")
    }

    /// Comes before the first part of an upload is sent. Unless the claim is settled, clean-up aborts the upload.
    pub fn claim_upload(&self, url: &str, upload: &str) -> Result<Claim> {
        let object = LooseObject { url: url.to_owned(), upload: upload.to_owned() };
        let claim = self.in_buckets.claim(object.clone());
        self.ledger.write(move |db| db.loose_objects().add(&object, Timestamp::now())).wait()?;
        Ok(claim)
    }

    /// Comes before the commit that removes a blob's row. Writes keep their order, so it need not wait.
    pub(in crate::store) fn claim_for_removal(&self, url: &str) -> Claim {
        let object = LooseObject { url: url.to_owned(), upload: String::new() };
        let claim = self.in_buckets.claim(object.clone());
        drop(self.ledger.write(move |db| db.loose_objects().add(&object, Timestamp::now())));
        claim
    }

    /// There is nothing left for clean-up to do.
    pub fn settle_claim(&self, mut claim: Claim) {
        claim.is_settled = true;
        let object = claim.object.clone();
        drop(self.ledger.write(move |db| db.loose_objects().remove_own(&object)));
    }

    /// Closes the local copies that have not been asked for in time. True if there are still some.
    pub fn expire_local_copies(&self) -> bool {
        let mut copies = lock(&self.in_buckets.local_copies);
        let count = copies.partition_point(|copy| copy.made.elapsed() >= LOCAL_COPY_LIFE);
        let expired: Vec<_> = copies.drain(..count).collect();
        let has_more = !copies.is_empty();

        // Freeing a large file takes time.
        drop(copies);
        drop(expired);
        has_more
    }

    /// Shows the other nodes that this one is still at work on what it has claimed.
    pub fn renew_claims(&self) {
        let claimed: Vec<_> = lock(&self.in_buckets.claimed).keys().cloned().collect();
        if self.ledger.is_shared() && !claimed.is_empty() {
            let now = Timestamp::now();
            let renew = move |db: &Db| claimed.iter().try_for_each(|object| db.loose_objects().renew(object, now));
            drop(self.ledger.write(renew));
        }
    }

    /// Removes from the buckets what has been abandoned, or has left the archive. One that the server refuses to
    /// remove does not hold up the others.
    pub fn sweep_buckets(&self, should_end: &dyn Fn() -> bool) -> Result<()> {
        let silent_since = Timestamp::now().checked_sub(LONGEST_SILENCE).unwrap_or_default();
        let mut refusal = None;
        let mut after = LooseObject::default();
        while !should_end() {
            let mut page = self.ledger.read(|db| db.loose_objects().page_after(&after, silent_since))?;
            let Some(last) = page.last() else { break };
            after = last.object.clone();

            page.retain(|row| !self.in_buckets.is_claimed(&row.object));
            for row in self.doom(page)? {
                match self.in_buckets.buckets()?.remove(&row.object) {
                    Ok(()) => self.ledger.write(move |db| db.loose_objects().remove(&row)).wait()?,
                    Err(fault) if fault.http_status().is_some() => refusal = refusal.or(Some(fault)),
                    Err(fault) => return Err(fault),
                }
            }
        }
        refusal.map_or(Ok(()), Err)
    }

    /// Gives those that are to be removed. No message can come to own them after this.
    fn doom(&self, rows: Vec<LooseRow>) -> Result<Vec<LooseRow>> {
        if rows.is_empty() {
            return Ok(rows);
        }
        let in_buckets = self.in_buckets.clone();
        let doom = move |db: &Db| {
            let mut doomed = Vec::new();
            for row in rows {
                // It is asked again here, since a claim that comes later adds its row after this write.
                if !in_buckets.is_claimed(&row.object) && db.loose_objects().doom(&row)? {
                    doomed.push(row);
                }
            }
            Ok(doomed)
        };
        self.ledger.write(doom).wait()
    }
}
