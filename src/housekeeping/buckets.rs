//! The store's way to the buckets, the health of the archive's bucket, and the clean-up of all of them.
//!
//! Once the archive's bucket has failed, large messages are turned away at once, so that none waits out a time-out in
//! front of small ones. A test object is then written every few seconds, until that works again.

use super::{HasJoined, KIND};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::{self, lock},
    },
    model::{S3Address, settings::S3Settings},
    net::{
        remote::Put,
        s3::{Bucket, NewObject, S3},
    },
    registry::Registry,
    scheduler::{
        AtStop, Class, Key, Next, Scheduler, Turn, Work,
        health::{Health, Impact, Part},
    },
    store::{Buckets, LOCAL_COPY_LIFE, Store, ledger::LooseObject, new_uid},
};
use jiff::Timestamp;
use std::{
    io::Read,
    sync::{Arc, Mutex},
    time::Duration,
};

const ARCHIVE: Part = Part::only("archive");
const REMOVALS: Part = Part::only("bucket clean-up");
const TEST_INTERVAL: Duration = Duration::from_secs(2);
const SWEEP_INTERVAL: Duration = Duration::from_secs(600);
const SHORTEST_SWEEP_RETRY: Duration = Duration::from_secs(2);

pub struct ArchiveBuckets {
    s3: Arc<S3>,
    config: Arc<Registry>,
    health: Health,
    scheduler: Scheduler,
    /// Why the archive's bucket has last failed, until a test has passed.
    outage: Mutex<Option<Fault>>,
}

fn sweep_key() -> Key {
    Key::new(KIND, "of the buckets")
}

fn test_key() -> Key {
    Key::only("test of the archive's bucket")
}

impl ArchiveBuckets {
    pub fn new(s3: Arc<S3>, config: Arc<Registry>, health: Health, scheduler: Scheduler) -> Arc<ArchiveBuckets> {
        Arc::new(ArchiveBuckets { s3, config, health, scheduler, outage: Mutex::default() })
    }

    pub fn start(self: &Arc<Self>, store: &Arc<Store>, has_joined: HasJoined) {
        let mut sweeper = Sweeper { buckets: self.clone(), store: store.clone(), retry_after: SHORTEST_SWEEP_RETRY };
        let sweep = super::recurring(Class::Place, has_joined.clone(), move |turn| Ok(sweeper.sweep(turn)));
        self.scheduler.add(sweep_key(), sweep);

        let mut tester = Tester { buckets: self.clone(), store: store.clone(), passed_with: None };
        let test = move |_: &Turn| if has_joined() { tester.test() } else { Next::After(TEST_INTERVAL) };
        self.scheduler.add(test_key(), Work::blocking(Class::Place, test).at_stop(AtStop::Abandon));
    }

    /// Has the archive's bucket tested if its settings have changed.
    pub fn follow_settings(&self) {
        self.scheduler.wake(&test_key());
    }

    /// The bucket and the key of `s3://BUCKET/KEY`.
    fn locate<'a>(&self, url: &'a str) -> Result<(Bucket, &'a str)> {
        let (bucket, key) = url.trim_start_matches("s3://").split_once('/').unwrap_or_default();
        Ok((self.s3.bucket(bucket)?, key))
    }

    fn write(&self, url: &str, size: u64, body: &mut dyn Read) -> Result<bool> {
        let (bucket, key) = self.locate(url)?;
        let id = new_uid(Timestamp::now())?.replace('-', "");
        Ok(bucket.put(&NewObject { key, id: &id, size, content_type: None }, body)? == Put::Stored)
    }

    /// Notes a failure of the bucket that new blobs go to. An earlier one that is away holds up no new message.
    fn watch<T>(&self, url: &str, result: Result<T>) -> Result<T> {
        if let Err(fault) = &result
            && fault.cause == Cause::ObjectStorage
            && self.archive().is_some_and(|archive| url.starts_with(&format!("{archive}/")))
        {
            self.note_outage(fault);
            self.scheduler.wake(&test_key());
        }
        result
    }

    /// A server that only refuses writes may still be read.
    fn check_reachable(&self) -> Result<()> {
        lock(&self.outage).clone().filter(|fault| fault.http_status().is_none()).map_or(Ok(()), Err)
    }

    fn note_outage(&self, fault: &Fault) {
        *lock(&self.outage) = Some(fault.clone());
        let text = format!("messages over 128 KiB wait, since the archive's bucket cannot be used: {}", fault.text);
        if self.health.report(ARCHIVE, Impact::Partial, &text) {
            log::error!("DBCO", log::AGENT, "{text}");
        }
    }

    fn note_recovery(&self) {
        *lock(&self.outage) = None;
        if self.health.clear(&ARCHIVE) {
            log::ok!("DBCO", log::AGENT, "the archive can be used again");
            self.scheduler.hurry(&sweep_key());
        }
    }
}

impl Buckets for ArchiveBuckets {
    fn archive(&self) -> Option<S3Address> {
        self.config.get().settings().s3.archive_address()
    }

    fn put(&self, url: &str, size: u64, body: &mut dyn Read) -> Result<bool> {
        self.watch(url, self.write(url, size, body))
    }

    fn check_writable(&self) -> Result<()> {
        lock(&self.outage).clone().map_or(Ok(()), |fault| Err(fault.during("the archive")))
    }

    fn get(&self, url: &str) -> Result<Box<dyn Read>> {
        self.check_reachable()?;
        let download = self.locate(url).and_then(|(bucket, key)| bucket.read(key));
        Ok(Box::new(self.watch(url, download)?))
    }

    fn size(&self, url: &str) -> Result<Option<u64>> {
        self.check_reachable()?;
        let object = self.locate(url).and_then(|(bucket, key)| bucket.stat(key));
        Ok(self.watch(url, object)?.map(|object| object.size))
    }

    fn remove(&self, object: &LooseObject) -> Result<()> {
        let (bucket, key) = self.locate(&object.url)?;
        if object.upload.is_empty() { bucket.delete(key) } else { bucket.abort_upload(key, &object.upload) }
    }

    fn ask_for_sweep(&self) {
        self.scheduler.wake(&sweep_key());
    }
}

struct Sweeper {
    buckets: Arc<ArchiveBuckets>,
    store: Arc<Store>,
    retry_after: Duration,
}

impl Sweeper {
    fn sweep(&mut self, turn: &Turn) -> Next {
        let health = &self.buckets.health;
        let has_local_copies = self.store.expire_local_copies();
        self.store.renew_claims();

        let wait = match self.store.sweep_buckets(&|| turn.should_end()) {
            Ok(()) => {
                health.clear(&REMOVALS);
                self.retry_after = SHORTEST_SWEEP_RETRY;
                // Another node may leave something behind.
                self.store.ledger.is_shared().then_some(SWEEP_INTERVAL)
            }
            Err(fault) => {
                let text = format!("what is no longer needed stays in its bucket for now: {}", fault.text);
                if fault.cause == Cause::ObjectStorage && health.report(REMOVALS, Impact::Warning, &text) {
                    log::warning!("DBCO", log::AGENT, "{text}");
                }
                self.retry_after = SWEEP_INTERVAL.min(self.retry_after * 2);
                Some(self.retry_after)
            }
        };
        wait.into_iter().chain(has_local_copies.then_some(LOCAL_COPY_LIFE)).min().map_or(Next::Done, Next::After)
    }
}

/// Tests the archive's bucket when its settings are new, and for as long as it fails.
struct Tester {
    buckets: Arc<ArchiveBuckets>,
    store: Arc<Store>,
    passed_with: Option<Arc<S3Settings>>,
}

impl Tester {
    fn test(&mut self) -> Next {
        let buckets = &self.buckets;
        let settings = buckets.config.get().settings().s3.clone();
        if self.passed_with.as_ref() == Some(&settings) && lock(&buckets.outage).is_none() {
            return Next::Done;
        }

        match settings.archive_address().map_or(Ok(()), |archive| self.write_test_object(&archive)) {
            Ok(()) => {
                buckets.note_recovery();
                self.passed_with = Some(settings);
                return Next::Done;
            }
            // The ledger reports its own troubles.
            Err(fault) if fault.cause == Cause::Database => {}
            Err(fault) => buckets.note_outage(&fault),
        }
        Next::After(TEST_INTERVAL)
    }

    /// Clean-up deletes it again.
    fn write_test_object(&self, archive: &S3Address) -> Result<()> {
        let url = format!("{archive}/.p2pagent-test-{}", new_uid(Timestamp::now())?);
        let (bucket, key) = self.buckets.locate(&url)?;
        // While the server is away, this spares the ledger a write.
        bucket.stat(key)?;

        let claim = self.store.claim_object(&url)?;
        let written = self.buckets.write(&url, 0, &mut std::io::empty());
        if written.as_ref().is_err_and(|fault| fault.http_status().is_some()) {
            self.store.settle_claim(claim);
        }
        written.map(drop)
    }
}
