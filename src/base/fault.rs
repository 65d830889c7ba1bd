//! The one error type: a cause that decides code, disposition and HTTP status,
//! and a sentence for the operator.

use std::{fmt, io, path::Path};

pub type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    BadParameter,
    FileRename,
    FileCreate,
    FileOpen,
    FileRead,
    FileWrite,
    Database,
    /// Something that we stored is no longer as we wrote it.
    Damaged,
    Busy,
    Compress,
    KeyGeneration,
    NotACertificate,
    NotAKey,
    KeyMismatch,
    SocketBind,
    SocketConnect,
    SocketRead,
    SocketWrite,
    MalformedCms,
    MalformedMime,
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
            BadParameter | MalformedMime | TooLarge | ReusedId | ReceiptFormat | ReceiptDigest => 4096,
            FileRename => 4353,
            FileCreate => 4354,
            FileOpen => 4357,
            FileRead | Damaged => 4361,
            FileWrite | Database => 4362,
            Compress => 4608,
            KeyGeneration => 5120,
            NotACertificate => 5121,
            NotAKey => 5155,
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
            Authentication | Integrity | InsufficientSecurity => 8454,
            Decompress => 8455,
            BadUrl => 8456,
            HeadersTooLong => 8457,
        }
    }

    /// What follows the `;` of a receipt's Disposition field.
    pub fn disposition(self) -> &'static str {
        use Cause::*;
        match self {
            Decrypt => "processed/error: decryption-failed",
            Authentication | UnknownPair | Forbidden | Unauthorized => "processed/error: authentication-failed",
            Integrity => "processed/error: integrity-check-failed",
            InsufficientSecurity => "processed/error: insufficient-message-security",
            Decompress => "processed/error: decompression-failed",
            ReceiptFormat => "failed/Failure: unsupported format",
            ReceiptDigest => "failed/Failure: unsupported MIC-algorithms",
            _ => "processed/error: unexpected-processing-error",
        }
    }

    /// The status of a refusal that no receipt reports.
    pub fn status(self) -> u16 {
        match self {
            _ if self.is_local() => 503,
            Cause::Unauthorized => 401,
            Cause::UnknownPair | Cause::Forbidden => 403,
            Cause::TooSlow => 408,
            Cause::ReusedId => 409,
            Cause::TooLarge => 413,
            Cause::HeadersTooLong => 431,
            _ => 400,
        }
    }

    /// The fault is on this machine, so the partner should try again.
    pub fn is_local(self) -> bool {
        use Cause::*;
        matches!(self, FileRename | FileCreate | FileOpen | FileRead | FileWrite | Database | Damaged | Busy)
    }

    /// The bytes stopped coming, so nothing can be said about the message itself.
    pub fn is_transport(self) -> bool {
        matches!(self, Cause::SocketRead | Cause::TooSlow)
    }

    pub fn because(self, text: impl Into<String>) -> Fault {
        Fault { cause: self, text: text.into() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text} (error {})", cause.code())]
pub struct Fault {
    pub cause: Cause,
    pub text: String,
}

impl Fault {
    /// A panic, or another mistake of our own. It counts as local, so the caller tries again.
    pub fn internal(error: impl fmt::Display) -> Fault {
        Cause::Busy.because(format!("internal error: {error}"))
    }

    /// Puts the step or subject in front of the sentence.
    pub fn during(self, context: impl fmt::Display) -> Fault {
        self.cause.because(format!("{context}: {}", self.text))
    }
}

/// Returns early with a [`Fault`] of the named cause.
macro_rules! refuse {
    ($cause:ident, $($text:tt)+) => {
        return Err($crate::base::fault::Cause::$cause.because(format!($($text)+)).into())
    };
}
pub(crate) use refuse;

/// A fault crosses `Read` and `Write` adapters inside an `io::Error`.
impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        io::Error::other(fault)
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        error.downcast::<Fault>().unwrap_or_else(|error| Cause::FileWrite.because(format!("file error: {error}")))
    }
}

impl From<openssl::error::ErrorStack> for Fault {
    fn from(stack: openssl::error::ErrorStack) -> Self {
        Cause::BadParameter.because(format!("OpenSSL: {}", openssl_reason(&stack)))
    }
}

/// OpenSSL's reasons without its source file names.
pub fn openssl_reason(stack: &openssl::error::ErrorStack) -> String {
    let mut reasons: Vec<_> = stack.errors().iter().filter_map(|error| error.reason()).collect();
    reasons.dedup();
    reasons.join(", ")
}

/// Names the file that an operation failed on.
pub trait OnFile<T> {
    fn on(self, cause: Cause, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> OnFile<T> for std::result::Result<T, E> {
    fn on(self, cause: Cause, path: &Path) -> Result<T> {
        let verb = match cause {
            Cause::FileRename => "move a file to",
            Cause::FileCreate => "create",
            Cause::FileOpen => "open",
            Cause::FileRead => "read",
            _ => "write",
        };
        self.map_err(|error| {
            let named = |error: io::Error| cause.because(format!("cannot {verb} {}: {error}", path.display()));
            error.into().downcast::<Fault>().unwrap_or_else(named)
        })
    }
}
