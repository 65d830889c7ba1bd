//! An object as a stream. It comes in ranges, so a broken connection costs only one of them.
//!
//! Each range must be of the same version of the object. The last is handed out only once the checksum has matched,
//! so a reader never has all of an object that was altered.

use super::{
    Bucket, Object,
    checksum::{Kept, Verifier},
    failure,
    request::{Action, Pending, Reply, Request},
};
use crate::base::{
    fault::{Fault, Result},
    stream::read_from_buffer,
};
use hyper::Method;
use std::{
    collections::VecDeque,
    io::{self, BufRead, Read},
};
use tokio::sync::OwnedSemaphorePermit;

const RANGE: u64 = 1 << 20;
const MOST_PARTS: usize = super::upload::MOST_PARTS as usize;

pub struct Download {
    bucket: Bucket,
    object: Object,
    verifier: Option<Verifier>,
    /// Where the next range to ask for starts.
    asked: u64,
    coming: VecDeque<Coming>,
    block: Vec<u8>,
    consumed: usize,
    /// It is given again, so that a failed stream never looks like one that has ended.
    failure: Option<Fault>,
}

struct Coming {
    pending: Pending,
    size: u64,
    /// A download needs none for its first range, so it never waits for another.
    _room: Option<OwnedSemaphorePermit>,
}

impl Bucket {
    /// Fails as a missing file does if there is no such object.
    pub fn read(&self, key: &str) -> Result<Download> {
        self.open(self.stat(key)?.ok_or_else(|| failure::missing(self, key))?)
    }

    /// `object` is from [`Bucket::stat`].
    pub(super) fn open(&self, object: Object) -> Result<Download> {
        Ok(Download {
            verifier: self.verifier_for(&object)?,
            bucket: self.clone(),
            object,
            asked: 0,
            coming: VecDeque::new(),
            block: Vec::new(),
            consumed: 0,
            failure: None,
        })
    }

    fn verifier_for(&self, object: &Object) -> Result<Option<Verifier>> {
        let Some(kept) = Kept::of(object) else { return Ok(None) };
        let sizes = match kept.parts {
            None | Some(1) => Some(vec![object.size]),
            Some(count @ 2..=MOST_PARTS) => self.part_sizes(object, count)?,
            Some(_) => None,
        };
        sizes.map(|sizes| Verifier::new(kept, sizes)).transpose()
    }

    /// `None` if the server does not tell them.
    fn part_sizes(&self, object: &Object, count: usize) -> Result<Option<Vec<u64>>> {
        let size_of = |number: usize| -> Result<Option<u64>> {
            let reply = self.send(Request::new(Action::Read, Method::HEAD, &object.key).query("partNumber", number))?;
            let size = reply.headers.get("Content-Length").and_then(|size| size.parse().ok());
            Ok(size.filter(|size| reply.is_success() && *size <= object.size))
        };
        let adds_up = |sizes: &Vec<u64>| sizes.iter().sum::<u64>() == object.size;

        // Nearly all programs give every part but the last one size.
        let (Some(first), Some(last)) = (size_of(1)?, size_of(count)?) else { return Ok(None) };
        let mut alike = vec![first; count - 1];
        alike.push(last);
        if adds_up(&alike) {
            return Ok(Some(alike));
        }
        Ok((1..=count).map(size_of).collect::<Result<Option<Vec<u64>>>>()?.filter(adds_up))
    }
}

impl Download {
    /// The name of the checksum that the bytes are checked against, if the server keeps one.
    pub fn checksum(&self) -> Option<&'static str> {
        self.verifier.as_ref().map(|verifier| verifier.kept.algorithm.name())
    }

    fn ask_ahead(&mut self) -> Result<()> {
        while self.asked < self.object.size {
            let room = self.bucket.s3.ranges_ahead.clone().try_acquire_owned().ok();
            if room.is_none() && !self.coming.is_empty() {
                break;
            }

            let size = RANGE.min(self.object.size - self.asked);
            let request = Request::new(Action::Read, Method::GET, &self.object.key)
                .header("Range", format!("bytes={}-{}", self.asked, self.asked + size - 1))
                .header("If-Match", self.object.quoted_etag());
            self.coming.push_back(Coming { pending: self.bucket.start(request)?, size, _room: room });
            self.asked += size;
        }
        Ok(())
    }

    /// It is empty at the end.
    fn next_block(&mut self) -> Result<Vec<u8>> {
        self.ask_ahead()?;
        let Some(coming) = self.coming.pop_front() else { return Ok(Vec::new()) };
        let block = self.body_of(coming.pending.wait()?, coming.size)?;

        let is_last = self.coming.is_empty() && self.asked == self.object.size;
        if let Some(verifier) = &mut self.verifier {
            verifier.add(&block)?;
            if is_last && !verifier.matches()? {
                return Err(failure::altered(&self.bucket, &self.object.key, verifier.kept.algorithm.name()));
            }
        }
        Ok(block)
    }

    fn body_of(&self, reply: Reply, size: u64) -> Result<Vec<u8>> {
        let etag = reply.headers.get("ETag");
        let is_another = reply.is_success() && etag.is_some_and(|etag| etag.trim_matches('"') != self.object.etag);
        if is_another || reply.status == 412 || matches!(reply.code(), "NoSuchKey" | "InvalidRange") {
            return Err(failure::changed(&self.bucket, &self.object.key));
        }

        let reply = self.bucket.accepted(reply)?;
        if reply.body.len() as u64 == size { Ok(reply.body) } else { Err(failure::not_s3(&self.bucket, &reply)) }
    }
}

impl BufRead for Download {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.block.len() && self.failure.is_none() {
            self.block = Vec::new();
            self.consumed = 0;
            match self.next_block() {
                Ok(block) => self.block = block,
                Err(fault) => self.failure = Some(fault),
            }
        }
        match &self.failure {
            Some(fault) => Err(fault.clone().into()),
            None => Ok(&self.block[self.consumed..]),
        }
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl Read for Download {
    read_from_buffer!();
}
