//! What the server says of one object, and deleting it.

use super::{
    Bucket, failure,
    request::{Action, Reply, Request},
};
use crate::{base::fault::Result, protocol::mime::Headers};
use hyper::Method;
use jiff::{Timestamp, fmt::rfc2822::DateTimeParser};

/// The metadata by which we know an object for one that we have written.
pub(super) const ID_HEADER: &str = "x-amz-meta-p2pagent-id";

pub struct Object {
    pub key: String,
    pub size: u64,
    /// In whole seconds, since only a listing gives more.
    pub modified: Timestamp,
    /// Without its quotes.
    pub etag: String,
    /// A listing gives none.
    pub(super) headers: Headers,
}

impl Object {
    fn described_by(reply: &Reply) -> Option<Object> {
        let headers = &reply.headers;
        Some(Object {
            key: reply.key.clone(),
            size: headers.get("Content-Length")?.parse().ok()?,
            modified: DateTimeParser::new().parse_timestamp(headers.get("Last-Modified")?).ok()?,
            etag: headers.get("ETag")?.trim_matches('"').to_owned(),
            headers: headers.clone(),
        })
    }

    pub(super) fn has_id(&self, id: &str) -> bool {
        self.headers.get(ID_HEADER).is_some_and(|its_id| its_id == id)
    }

    /// What `If-Match` takes.
    pub(super) fn quoted_etag(&self) -> String {
        format!("\"{}\"", self.etag)
    }
}

impl Bucket {
    /// `None` only if the bucket is there and the object is not.
    pub fn stat(&self, key: &str) -> Result<Option<Object>> {
        let reply = self.head(Action::Read, key)?;
        if reply.is_success() { self.object_of(&reply).map(Some) } else { self.ask_why_not(Action::Read, key) }
    }

    /// As [`Bucket::stat`], but `None` also if there is no bucket. That saves a request before a write.
    pub(super) fn look_for(&self, key: &str) -> Result<Option<Object>> {
        let reply = self.head(Action::LookBeforeWrite, key)?;
        match reply.status {
            200 => self.object_of(&reply).map(Some),
            404 => Ok(None),
            _ => self.ask_why_not(Action::LookBeforeWrite, key),
        }
    }

    fn head(&self, action: Action, key: &str) -> Result<Reply> {
        self.send(Request::new(action, Method::HEAD, key).header("x-amz-checksum-mode", "ENABLED"))
    }

    fn object_of(&self, reply: &Reply) -> Result<Object> {
        Object::described_by(reply).ok_or_else(|| failure::not_s3(self, reply))
    }

    /// The answer to HEAD has no body, and so no reason.
    fn ask_why_not(&self, action: Action, key: &str) -> Result<Option<Object>> {
        let reply = self.send(Request::new(action, Method::GET, key).header("Range", "bytes=0-0"))?;
        match reply.code() {
            "NoSuchKey" => Ok(None),
            // It has come meanwhile. An empty one has no first byte.
            code if reply.is_success() || code == "InvalidRange" => {
                self.object_of(&self.accepted(self.head(action, key)?)?).map(Some)
            }
            _ => Err(failure::refusal(self, &reply)),
        }
    }

    /// It is no error if the object, or its bucket, has gone already.
    pub fn delete(&self, key: &str) -> Result<()> {
        let reply = self.send(Request::new(Action::Delete, Method::DELETE, key))?;
        if matches!(reply.code(), "NoSuchKey" | "NoSuchBucket") { Ok(()) } else { self.accepted(reply).map(drop) }
    }

    /// Leaves an object that has taken this one's place, where the server knows that condition.
    pub(super) fn delete_unless_replaced(&self, object: &Object) -> Result<()> {
        let request = Request::new(Action::Delete, Method::DELETE, &object.key);
        let reply = self.send(request.header("If-Match", object.quoted_etag()))?;
        match reply.code() {
            "NoSuchKey" | "PreconditionFailed" => Ok(()),
            "NotImplemented" => self.delete(&object.key),
            _ => self.accepted(reply).map(drop),
        }
    }
}
