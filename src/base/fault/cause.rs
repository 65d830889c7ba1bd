//! The kinds of fault, and the one mapping from each to its error code, MDN disposition, HTTP status and metric label.

use super::{Fault, Side};
use serde::{Deserialize, Serialize};

/// The ledger stores a cause by its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    BadParameter,
    /// There is no such message, certificate or other thing as was named.
    NotFound,
    /// A change was made against a version that is no longer the current one.
    Stale,
    FileRename,
    FileCreate,
    FileOpen,
    FileRead,
    FileWrite,
    Database,
    /// A bucket of ours cannot be reached, or refuses what we ask.
    ObjectStorage,
    /// Something that we stored is no longer as we wrote it.
    Damaged,
    Busy,
    Compress,
    KeyGeneration,
    NotACertificate,
    NotAKey,
    KeyMismatch,
    /// A private key cannot be used just now, as when its token is unplugged. It says nothing about the message.
    KeyUnavailable,
    /// The key that something is stored under is missing or wrong.
    StorageKey,
    SocketBind,
    SocketConnect,
    SocketRead,
    SocketWrite,
    MalformedCms,
    MalformedMime,
    /// An X12 or EDIFACT envelope has not passed `--edi-check`.
    BadEnvelope,
    NoFrom,
    NoTo,
    UnknownPair,
    Forbidden,
    Unauthorized,
    NoReceipt,
    BadReceipt,
    HttpStatus,
    Decrypt,
    Authentication,
    /// A partner's or a server's certificate has been revoked.
    Revoked,
    /// No current answer says whether a certificate is revoked. It may come, so this counts as local.
    RevocationUnknown,
    Integrity,
    InsufficientSecurity,
    Decompress,
    BadUrl,
    HeadersTooLong,
    TooLarge,
    TooSlow,
    ReusedId,
    ReceiptFormat,
    ReceiptDigest,
}

impl Cause {
    /// The Commerce Suite error code. Causes that it lacks take the nearest one.
    pub fn code(self) -> u16 {
        use Cause::*;
        match self {
            BadParameter | NotFound | Stale | MalformedMime | BadEnvelope | TooLarge | ReusedId | ReceiptFormat
            | ReceiptDigest => 4096,
            FileRename => 4353,
            FileCreate => 4354,
            FileOpen => 4357,
            FileRead | Damaged | StorageKey => 4361,
            FileWrite | Database | ObjectStorage => 4362,
            Compress => 4608,
            KeyGeneration => 5120,
            NotACertificate => 5121,
            NotAKey | KeyUnavailable => 5155,
            KeyMismatch => 5163,
            SocketBind => 5385,
            SocketConnect | Busy => 5391,
            SocketRead | TooSlow => 5393,
            SocketWrite => 5394,
            MalformedCms => 5632,
            NoFrom => 8448,
            NoTo => 8449,
            UnknownPair | Forbidden | Unauthorized => 8450,
            NoReceipt | HttpStatus => 8451,
            BadReceipt => 8452,
            Decrypt => 8453,
            Authentication | Integrity | InsufficientSecurity | Revoked | RevocationUnknown => 8454,
            Decompress => 8455,
            BadUrl => 8456,
            HeadersTooLong => 8457,
        }
    }

    /// What follows the `;` of an MDN's Disposition field.
    pub fn disposition(self) -> &'static str {
        use Cause::*;
        match self {
            Decrypt => "processed/error: decryption-failed",
            Authentication | Revoked | UnknownPair | Forbidden | Unauthorized => {
                "processed/error: authentication-failed"
            }
            Integrity => "processed/error: integrity-check-failed",
            InsufficientSecurity => "processed/error: insufficient-message-security",
            Decompress => "processed/error: decompression-failed",
            ReceiptFormat => "failed/Failure: unsupported format",
            ReceiptDigest => "failed/Failure: unsupported MIC-algorithms",
            _ => "processed/error: unexpected-processing-error",
        }
    }

    /// The status of a refusal that no MDN reports.
    pub fn status(self) -> u16 {
        match self {
            _ if self.is_local() => 503,
            Cause::Unauthorized => 401,
            Cause::UnknownPair | Cause::Forbidden | Cause::Revoked => 403,
            Cause::NotFound => 404,
            Cause::Stale => 412,
            Cause::TooSlow => 408,
            Cause::ReusedId => 409,
            Cause::TooLarge => 413,
            Cause::HeadersTooLong => 431,
            _ => 400,
        }
    }

    /// The fault is on this machine, so the partner should try again. [`Fault::is_local`] also knows the
    /// operating system's error.
    pub fn is_local(self) -> bool {
        use Cause::*;
        matches!(
            self,
            RevocationUnknown
                | FileRename
                | FileCreate
                | FileOpen
                | FileRead
                | FileWrite
                | Database
                | ObjectStorage
                | Damaged
                | Busy
                | KeyUnavailable
                | StorageKey
        )
    }

    /// The bytes stopped coming, so nothing can be said about the message itself.
    pub fn is_transport(self) -> bool {
        matches!(self, Cause::SocketRead | Cause::TooSlow)
    }

    /// The value of the `cause` label in `/metrics`. Dashboards depend on these words.
    pub fn label(self) -> &'static str {
        match self {
            Cause::BadParameter => "bad_parameter",
            Cause::NotFound => "not_found",
            Cause::Stale => "stale",
            Cause::FileRename => "file_rename",
            Cause::FileCreate => "file_create",
            Cause::FileOpen => "file_open",
            Cause::FileRead => "file_read",
            Cause::FileWrite => "file_write",
            Cause::Database => "database",
            Cause::ObjectStorage => "object_storage",
            Cause::Damaged => "damaged",
            Cause::Busy => "busy",
            Cause::Compress => "compress",
            Cause::KeyGeneration => "key_generation",
            Cause::NotACertificate => "not_a_certificate",
            Cause::NotAKey => "not_a_key",
            Cause::KeyMismatch => "key_mismatch",
            Cause::KeyUnavailable => "key_unavailable",
            Cause::StorageKey => "storage_key",
            Cause::SocketBind => "socket_bind",
            Cause::SocketConnect => "socket_connect",
            Cause::SocketRead => "socket_read",
            Cause::SocketWrite => "socket_write",
            Cause::MalformedCms => "malformed_cms",
            Cause::MalformedMime => "malformed_mime",
            Cause::BadEnvelope => "bad_envelope",
            Cause::NoFrom => "no_from",
            Cause::NoTo => "no_to",
            Cause::UnknownPair => "unknown_pair",
            Cause::Forbidden => "forbidden",
            Cause::Unauthorized => "unauthorized",
            Cause::NoReceipt => "no_receipt",
            Cause::BadReceipt => "bad_receipt",
            Cause::HttpStatus => "http_status",
            Cause::Decrypt => "decrypt",
            Cause::Authentication => "authentication",
            Cause::Revoked => "revoked",
            Cause::RevocationUnknown => "revocation_unknown",
            Cause::Integrity => "integrity",
            Cause::InsufficientSecurity => "insufficient_security",
            Cause::Decompress => "decompress",
            Cause::BadUrl => "bad_url",
            Cause::HeadersTooLong => "headers_too_long",
            Cause::TooLarge => "too_large",
            Cause::TooSlow => "too_slow",
            Cause::ReusedId => "reused_id",
            Cause::ReceiptFormat => "receipt_format",
            Cause::ReceiptDigest => "receipt_digest",
        }
    }

    /// Whose side a fault of this kind is on, when nothing more is known of it.
    pub(super) fn usual_side(self) -> Side {
        use Cause::*;
        match self {
            FileRename | FileCreate | FileOpen | FileRead | FileWrite | Database | Damaged | Busy | KeyUnavailable
            | ObjectStorage | StorageKey | Compress | KeyGeneration => Side::ThisMachine,
            BadParameter | NotFound | Stale | NotACertificate | NotAKey | KeyMismatch | SocketBind | BadUrl => {
                Side::OurSettings
            }
            SocketConnect | SocketRead | SocketWrite | TooSlow | RevocationUnknown => Side::Network,
            MalformedCms | MalformedMime | NoFrom | NoTo | NoReceipt | BadReceipt | HttpStatus | Integrity
            | Decompress | HeadersTooLong | ReusedId | ReceiptFormat | ReceiptDigest | Revoked => Side::Peer,
            UnknownPair | Forbidden | Unauthorized | Decrypt | Authentication | InsufficientSecurity | TooLarge
            | BadEnvelope => Side::Either,
        }
    }

    pub fn because(self, text: impl Into<String>) -> Fault {
        Fault { cause: self, text: text.into(), facts: None }
    }
}
