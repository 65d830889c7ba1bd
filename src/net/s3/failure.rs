//! What has gone wrong with a bucket, in plain words.
//!
//! A bucket is ours, so each fault is a local one: a partner gets 503, and a send waits without using up its attempts.

use super::{
    Bucket,
    request::{Action, Reply},
};
use crate::base::{
    fault::{Cause, Fault},
    text,
};
use jiff::{Timestamp, fmt::rfc2822::DateTimeParser};
use std::io;

pub(super) fn fault(text: impl Into<String>) -> Fault {
    Cause::ObjectStorage.because(text)
}

impl Action {
    fn verb(self) -> &'static str {
        match self {
            Action::List => "list",
            Action::Read => "read",
            Action::LookBeforeWrite | Action::Write => "write",
            Action::Delete => "delete",
            Action::Abort => "abort the upload of",
        }
    }

    /// What IAM calls the right to it.
    fn right(self) -> &'static str {
        match self {
            Action::List => "s3:ListBucket",
            // Without the second, AWS answers so for a key that does not exist.
            Action::Read | Action::LookBeforeWrite => "s3:GetObject and s3:ListBucket",
            Action::Write => "s3:PutObject",
            Action::Delete => "s3:DeleteObject",
            Action::Abort => "s3:AbortMultipartUpload",
        }
    }
}

fn cannot(bucket: &Bucket, action: Action, key: &str, why: &str) -> Fault {
    fault(format!("cannot {} {}: {why}", action.verb(), text::printable(&bucket.url_of(key))))
}

/// No answer has come. The result has no HTTP status, which tells it from a refusal.
pub(super) fn unreachable(bucket: &Bucket, action: Action, key: &str, fault: &Fault) -> Fault {
    cannot(bucket, action, key, &fault.text)
}

pub(super) fn missing(bucket: &Bucket, key: &str) -> Fault {
    let fault = cannot(bucket, Action::Read, key, "there is no such object");
    fault.with_cause(Cause::FileOpen).with_os_error(&io::ErrorKind::NotFound.into())
}

pub(super) fn changed(bucket: &Bucket, key: &str) -> Fault {
    cannot(bucket, Action::Read, key, "it has been replaced or deleted meanwhile").with_cause(Cause::Stale)
}

pub(super) fn altered(bucket: &Bucket, key: &str, checksum: &str) -> Fault {
    let why = format!("the bytes that came do not have the {checksum} checksum that the server keeps for it");
    cannot(bucket, Action::Read, key, &why).with_http_status(206)
}

pub(super) fn not_s3(bucket: &Bucket, reply: &Reply) -> Fault {
    let why = format!("the answer (HTTP {}) is not that of an S3 server; check --s3-endpoint", reply.status);
    cannot(bucket, reply.action, &reply.key, &why).with_http_status(reply.status)
}

pub(super) fn refusal(bucket: &Bucket, reply: &Reply) -> Fault {
    let fault = cannot(bucket, reply.action, &reply.key, &reason(bucket, reply)).with_http_status(reply.status);
    let is_about_this_object = matches!(
        reply.code(),
        "KeyTooLongError"
            | "InvalidObjectName"
            | "EntityTooLarge"
            | "XMinioInvalidObjectName"
            | "XMinioParentIsObject"
            | "XMinioObjectExistsAsDirectory"
    );
    if is_about_this_object { fault.with_cause(Cause::BadParameter) } else { fault }
}

fn reason(bucket: &Bucket, reply: &Reply) -> String {
    let origin = bucket.session.credentials.origin;
    if let Some(theirs) = other_region(bucket, reply) {
        let ours = &bucket.session.server.region;
        return format!("the bucket is in the region {theirs}, not in {ours}; set --s3-region={theirs}");
    }

    match reply.code() {
        "SignatureDoesNotMatch" => format!("the secret is wrong for this key id; check {origin}"),
        "InvalidAccessKeyId" => format!("the server does not know this key id; check {origin}"),
        "ExpiredToken" | "InvalidToken" | "InvalidTokenId" | "TokenRefreshRequired" => {
            format!("the session token has expired or is wrong; check {origin}")
        }
        "NoSuchBucket" => format!("there is no bucket {}; create it, or correct its name", bucket.name),
        "RequestTimeTooSkewed" => format!("{}; set the clock that is wrong", clock_difference(reply)),
        "AccessDenied" | "AllAccessDisabled" => {
            format!("access is denied; the key needs {} there ({})", reply.action.right(), said(reply))
        }
        "BadDigest" | "XAmzContentSHA256Mismatch" | "XAmzContentChecksumMismatch" => {
            "the bytes were altered on their way, so the server has refused them".to_owned()
        }
        "InvalidObjectState" => "it is in cold storage; restore it first".to_owned(),
        "XMinioStorageFull" | "XMinioAdminBucketQuotaExceeded" | "QuotaExceeded" => {
            format!("the bucket has no more room ({})", said(reply))
        }
        "" if reply.status >= 500 => format!("the server is out of order (HTTP {})", reply.status),
        "" => format!("the answer (HTTP {}) is not that of an S3 server; check --s3-endpoint", reply.status),
        _ => format!("the server has refused it with HTTP {} ({})", reply.status, said(reply)),
    }
}

fn said(reply: &Reply) -> String {
    let said = format!("{}: {}", reply.code(), reply.detail("Message").unwrap_or_default());
    text::printable(text::clip(&said, 400)).into_owned()
}

/// The bucket's region, if the request was refused for being signed for another.
fn other_region(bucket: &Bucket, reply: &Reply) -> Option<String> {
    let is_about_region = matches!(reply.status, 301 | 307 | 400);
    let theirs = reply.headers.get("x-amz-bucket-region").or_else(|| reply.detail("Region").map(str::to_owned))?;
    (is_about_region && theirs != bucket.session.server.region).then(|| text::printable(text::clip(&theirs, 64)).into())
}

fn clock_difference(reply: &Reply) -> String {
    let theirs = reply.headers.get("Date").and_then(|date| DateTimeParser::new().parse_timestamp(date).ok());
    let Some(theirs) = theirs else { return "our clock and the server's are too far apart".to_owned() };

    let lead = Timestamp::now().duration_since(theirs);
    let relation = if lead.is_negative() { "behind" } else { "ahead of" };
    format!("our clock is {} minutes {relation} the server's", (lead.as_secs().abs() + 30) / 60)
}
