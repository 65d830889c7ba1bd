//! Adding an object. It appears whole or not at all, and never replaces another.
//!
//! A large one goes in parts. The ledger knows of that upload before its first part leaves, so whatever becomes of
//! this node, some node aborts it in the end. No other program's upload is ever touched.

use super::{
    Bucket, Object,
    buffers::{SLOTS, SMALLEST_PART},
    checksum::crc32,
    failure::{self, fault},
    object::ID_HEADER,
    request::{Action, Pending, Reply, Request},
    server::escaped_key,
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text, xml,
    },
    net::remote::Put,
};
use bytes::Bytes;
use hyper::Method;
use std::{collections::VecDeque, io::Read};

pub(super) const MOST_PARTS: u64 = 10_000;
/// The server copies by itself, so these parts need no memory.
const COPIED_PART: u64 = 256 << 20;
const CRC32_HEADER: &str = "x-amz-checksum-crc32";

pub struct NewObject<'a> {
    pub key: &'a str,
    /// Letters and digits that a repeat of this upload shares, and no other upload has.
    pub id: &'a str,
    pub size: u64,
    pub content_type: Option<&'a str>,
}

/// Where the bytes of the parts come from.
enum Content<'a> {
    Stream(&'a mut dyn Read),
    /// Another object in the same bucket.
    CopyOf(&'a Object),
}

struct PartUnderWay {
    number: u64,
    /// `None` for a copy.
    crc32: Option<String>,
    pending: Pending,
}

impl NewObject<'_> {
    fn describe(&self, request: Request) -> Request {
        let content_type = self.content_type.filter(|kind| text::ascii(kind) == *kind);
        request.header(ID_HEADER, self.id).header("Content-Type", content_type.unwrap_or("application/octet-stream"))
    }

    fn meets(&self, present: &Object) -> Put {
        if present.has_id(self.id) { Put::Stored } else { Put::NameTaken }
    }
}

impl Bucket {
    pub fn put(&self, new: &NewObject, body: &mut dyn Read) -> Result<Put> {
        self.put_from(new, Content::Stream(body))
    }

    /// Fails with `Cause::Stale` if the original has changed.
    pub(super) fn put_copy(&self, new: &NewObject, original: Object) -> Result<Put> {
        // A copy in one request cannot be made conditional on all servers.
        if new.size <= SMALLEST_PART {
            return self.put(new, &mut self.open(original)?);
        }
        self.put_from(new, Content::CopyOf(&original))
    }

    fn put_from(&self, new: &NewObject, content: Content) -> Result<Put> {
        // Looking first saves sending a repeat, and protects on a server that ignores the condition.
        if let Some(present) = self.look_for(new.key)? {
            return Ok(new.meets(&present));
        }
        match content {
            Content::Stream(body) if new.size <= SMALLEST_PART => self.put_at_once(new, body),
            content => self.put_in_parts(new, content),
        }
    }

    /// It relies on the server alone not to replace an object.
    pub fn put_at_once(&self, new: &NewObject, body: &mut dyn Read) -> Result<Put> {
        let bytes = self.read_part(new, body, 0, new.size)?;
        let request = new.describe(Request::new(Action::Write, Method::PUT, new.key));
        let request = request.header("If-None-Match", "*").header(CRC32_HEADER, crc32(&bytes));

        let reply = self.send(request.body(bytes))?;
        if reply.is_success() && reply.headers.get("ETag").is_none() {
            return Err(failure::not_s3(self, &reply));
        }
        if reply.is_success() { Ok(Put::Stored) } else { self.judge_refusal(new, &reply) }
    }

    /// The object may be there all the same, if the answer to an earlier try was lost.
    fn judge_refusal(&self, new: &NewObject, reply: &Reply) -> Result<Put> {
        let may_be_there = matches!(reply.status, 409 | 412) || reply.code() == "NoSuchUpload";
        let present = if may_be_there { self.look_for(new.key)? } else { None };
        present.map(|present| new.meets(&present)).ok_or_else(|| failure::refusal(self, reply))
    }

    /// After the last part it reads on, since a stream may find its error only at its end.
    fn read_part(&self, new: &NewObject, body: &mut dyn Read, start: u64, size: u64) -> Result<Bytes> {
        let mut buffer = self.s3.buffers.take(size as usize)?;
        let count = Read::take(&mut *body, size).read_to_end(&mut buffer.bytes)? as u64;

        let is_longer = start + size == new.size && body.read(&mut [0])? > 0;
        if count < size || is_longer {
            let url = self.url_of(new.key);
            refuse!(FileRead, "cannot write {url}: what it is read from no longer has {} bytes", new.size);
        }
        Ok(Bytes::from_owner(buffer))
    }

    fn put_in_parts(&self, new: &NewObject, content: Content) -> Result<Put> {
        let store = self.s3.store.upgrade().ok_or_else(|| Cause::Busy.because("the agent is stopping"))?;
        let upload = self.begin_upload(new, &content)?;
        let claim = store.claim_upload(&self.url_of(new.key), &upload)?;

        let parts = self.send_parts(new, &upload, content)?;
        // The upload may have taken long, and not every server knows the condition at its end.
        if let Some(present) = self.look_for(new.key)? {
            return Ok(new.meets(&present));
        }

        let request = Request::new(Action::Write, Method::POST, new.key).query("uploadId", &upload);
        let list = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        let reply = self.send(request.header("If-None-Match", "*").body(list.into()))?;
        if !reply.is_success() {
            return self.judge_refusal(new, &reply);
        }

        self.document(reply, "CompleteMultipartUploadResult")?;
        store.settle_claim(claim);
        Ok(Put::Stored)
    }

    /// Gives the upload's id.
    fn begin_upload(&self, new: &NewObject, content: &Content) -> Result<String> {
        let mut request = new.describe(Request::new(Action::Write, Method::POST, new.key).query("uploads", ""));
        if let Content::Stream(_) = content {
            request = request.header("x-amz-checksum-algorithm", "CRC32");
        }

        let document = self.document(self.send(request)?, "InitiateMultipartUploadResult")?;
        let upload = document.find("UploadId").map(str::to_owned);
        upload.ok_or_else(|| fault(format!("cannot write {}: the server has begun no upload", self.url_of(new.key))))
    }

    /// Gives the parts as the request that ends the upload lists them.
    fn send_parts(&self, new: &NewObject, upload: &str, mut content: Content) -> Result<String> {
        let usual_size = if let Content::Stream(_) = content { SMALLEST_PART } else { COPIED_PART };
        let part_size = usual_size.max(new.size.div_ceil(MOST_PARTS));

        let mut list = String::new();
        let mut under_way = VecDeque::new();
        for number in 1..=new.size.div_ceil(part_size) {
            if under_way.len() == SLOTS
                && let Some(oldest) = under_way.pop_front()
            {
                list += &self.await_part(oldest, &content)?;
            }

            let start = (number - 1) * part_size;
            let size = part_size.min(new.size - start);
            let request =
                Request::new(Action::Write, Method::PUT, new.key).query("partNumber", number).query("uploadId", upload);
            under_way.push_back(match &mut content {
                Content::Stream(body) => {
                    let bytes = self.read_part(new, &mut **body, start, size)?;
                    let crc32 = crc32(&bytes);
                    let pending = self.start(request.header(CRC32_HEADER, &crc32).body(bytes))?;
                    PartUnderWay { number, crc32: Some(crc32), pending }
                }
                Content::CopyOf(original) => {
                    let request = request
                        .header("x-amz-copy-source", format!("{}/{}", self.name, escaped_key(&original.key)))
                        .header("x-amz-copy-source-range", format!("bytes={start}-{}", start + size - 1))
                        .header("x-amz-copy-source-if-match", original.quoted_etag());
                    PartUnderWay { number, crc32: None, pending: self.start(request)? }
                }
            });
        }

        for part in under_way {
            list += &self.await_part(part, &content)?;
        }
        Ok(list)
    }

    /// Gives the part's entry in the list.
    fn await_part(&self, part: PartUnderWay, content: &Content) -> Result<String> {
        let reply = part.pending.wait()?;
        let etag = match content {
            Content::CopyOf(original) if reply.status == 412 || reply.code() == "NoSuchKey" => {
                return Err(failure::changed(self, &original.key));
            }
            Content::CopyOf(_) => self.document(reply, "CopyPartResult")?.find("ETag").map(str::to_owned),
            Content::Stream(_) => self.accepted(reply)?.headers.get("ETag"),
        };

        let etag = xml::escaped(&etag.unwrap_or_default());
        let checksum = part.crc32.map(|crc32| format!("<ChecksumCRC32>{crc32}</ChecksumCRC32>")).unwrap_or_default();
        Ok(format!("<Part><PartNumber>{}</PartNumber><ETag>{etag}</ETag>{checksum}</Part>", part.number))
    }

    /// Frees the parts of an upload. It is no error if that has ended already.
    pub fn abort_upload(&self, key: &str, upload: &str) -> Result<()> {
        let reply = self.send(Request::new(Action::Abort, Method::DELETE, key).query("uploadId", upload))?;
        if matches!(reply.code(), "NoSuchUpload" | "NoSuchBucket") { Ok(()) } else { self.accepted(reply).map(drop) }
    }
}
