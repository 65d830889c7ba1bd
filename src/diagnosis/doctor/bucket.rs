//! The way to a bucket, step by step, up to the first step that fails.

use super::{Finding, StepResult};
use crate::{
    base::fault::{Result, refuse},
    model::S3Address,
    net::{
        remote::Put,
        s3::{Bucket, NewObject, S3},
    },
    store::{Store, new_uid},
};
use jiff::Timestamp;
use std::{
    io::{self, Read},
    sync::Arc,
    time::Instant,
};

const TEST_TEXT: &[u8] = b"This is a test of the bucket. It needs no action.\r\n";
/// Just too large to go in one request.
const IN_PARTS: u64 = (5 << 20) + 1;

pub struct BucketTest<'a> {
    pub s3: &'a Arc<S3>,
    pub store: &'a Store,
    pub address: &'a S3Address,
}

#[derive(Default)]
struct Report(Vec<Finding>);

impl Report {
    /// Does nothing once a step has failed.
    fn step(&mut self, name: &str, run: impl FnOnce() -> Result<String>) {
        if !self.0.iter().any(Finding::has_failed) {
            let began = Instant::now();
            // The fault's own sentence has the cure, and no partner can help.
            self.0.push(Finding { cure: None, ..Finding::new(name, began, run()) });
        }
    }
}

impl BucketTest<'_> {
    /// With `writes`, two hidden objects are written under the prefix, and deleted again.
    pub fn run(&self, writes: bool) -> Result<Vec<Finding>> {
        let mut report = Report::default();
        let bucket = self.s3.bucket(&self.address.bucket);
        report.step("server", || Ok(bucket.clone()?.describe_server()));
        let Ok(bucket) = bucket else { return Ok(report.0) };

        report.step("key", || bucket.describe_key());
        report.step("list", || self.list(&bucket));
        if writes && !report.0.iter().any(Finding::has_failed) {
            self.write_and_delete(&bucket, &mut report)?;
        }
        Ok(report.0)
    }

    fn list(&self, bucket: &Bucket) -> Result<String> {
        let page = bucket.list(&self.address.key(""), None)?;
        let more = if page.next.is_some() { " or more" } else { "" };
        Ok(format!("{} object(s){more} lie directly under the prefix", page.objects.len()))
    }

    fn write_and_delete(&self, bucket: &Bucket, report: &mut Report) -> Result<()> {
        let id = new_uid(Timestamp::now())?.replace('-', "");
        let small_key = self.address.key(&format!(".p2pagent-test-{id}"));
        let large_key = format!("{small_key}-in-parts");
        let small = NewObject { key: &small_key, id: &id, size: TEST_TEXT.len() as u64, content_type: None };
        let large = NewObject { key: &large_key, size: IN_PARTS, ..small };

        // Should a step fail, clean-up deletes what has been written.
        let mut claims = Vec::new();
        report.step("write", || {
            let claim = self.store.claim_object(&bucket.url_of(small.key))?;
            let written = bucket.put(&small, &mut &*TEST_TEXT);
            match &written {
                Err(fault) if fault.http_status().is_some() => self.store.settle_claim(claim),
                _ => claims.push(claim),
            }
            written.map(|_| bucket.url_of(small.key))
        });
        report.step("read", || read_back(bucket, &small));
        report.step("write in parts", || {
            claims.push(self.store.claim_object(&bucket.url_of(large.key))?);
            bucket.put(&large, &mut io::repeat(b'-').take(IN_PARTS))?;
            read_back(bucket, &large)
        });

        let mut is_replaced = false;
        report.step("never replace", || {
            is_replaced = bucket.put_at_once(&NewObject { id: "other", ..small }, &mut &*TEST_TEXT)? == Put::Stored;
            let what = if is_replaced { "two writers at the same moment" } else { "the server refuses a second write" };
            Ok(what.to_owned())
        });
        if is_replaced && let Some(step) = report.0.last_mut() {
            step.excuse(StepResult::Note, "the server ignores If-None-Match, so one object may replace another");
        }

        report.step("delete", || {
            bucket.delete(small.key)?;
            bucket.delete(large.key)?;
            claims.drain(..).for_each(|claim| self.store.settle_claim(claim));
            Ok("the test objects are gone".to_owned())
        });
        Ok(())
    }
}

fn read_back(bucket: &Bucket, written: &NewObject) -> Result<String> {
    let mut download = bucket.read(written.key)?;
    let size = io::copy(&mut download, &mut io::sink())?;
    if size != written.size {
        refuse!(ObjectStorage, "{} has {size} bytes, not {}", bucket.url_of(written.key), written.size);
    }
    Ok(match download.checksum() {
        Some(checksum) => format!("{size} bytes have come back, and match their {checksum}"),
        None => format!("{size} bytes have come back, but the server keeps no checksum for them"),
    })
}
