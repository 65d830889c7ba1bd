//! The one error type.
//!
//! A [`Fault`] has a [`Cause`], which decides its error code, MDN disposition and HTTP status; facts, such as the
//! file, the peer and the operating system's error; and a sentence for the operator. Code branches on the cause and
//! the facts, and never on the sentence. A failure on a message's way is a [`Problem`], from whose fields the cause,
//! the facts and the sentence are all made.

mod advice;
mod cause;
mod code;
mod facts;
mod fields;
mod problem;
mod sftp;

pub use cause::Cause;
pub use code::Code;
pub use facts::{OsError, Peer, PeerRole, Side, Stage};
pub use fields::{Circumstance, FaultFields, Owner, Slip};
pub use problem::{AlgorithmUse, ConnectFailure, Problem, TlsFailure, Wait};
pub use sftp::SftpFailure;

use facts::Facts;
use openssl::error::ErrorStack;
use std::{fmt, io, path::Path};

pub type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text} (error {})", self.code())]
pub struct Fault {
    pub cause: Cause,
    /// For people only.
    pub text: String,
    /// Boxed, so that a `Result` stays small on the paths that succeed.
    facts: Option<Box<Facts>>,
}

/// Making a fault, and adding to one. Every method keeps the facts that are there.
impl Fault {
    /// A panic, or another mistake of our own. It counts as local, so the caller tries again.
    pub fn internal(error: impl fmt::Display) -> Fault {
        Cause::Busy.because(format!("internal error: {error}"))
    }

    /// Puts the step or subject in front of the sentence.
    pub fn during(mut self, context: impl fmt::Display) -> Fault {
        self.text = format!("{context}: {}", self.text);
        self
    }

    /// Names the file that it is about, in front of the sentence and among the facts.
    pub fn in_file(self, file: &Path) -> Fault {
        self.during(file.display()).with_file(file)
    }

    /// Puts advice or a consequence after the sentence.
    pub fn and(mut self, advice: impl fmt::Display) -> Fault {
        self.text = format!("{}; {advice}", self.text);
        self
    }

    /// Names the setting that has decided that this is a failure.
    pub fn by_rule(mut self, rule: &str) -> Fault {
        self.text = format!("{} ({rule})", self.text);
        self
    }

    pub fn with_text(self, text: impl Into<String>) -> Fault {
        Fault { text: text.into(), ..self }
    }

    pub fn with_cause(self, cause: Cause) -> Fault {
        Fault { cause, ..self }
    }

    /// Names the step under way, unless one is named already.
    pub fn with_stage(mut self, stage: Stage) -> Fault {
        self.facts_mut().stage.get_or_insert(stage);
        self
    }

    /// A peer that is already named stays, such as the proxy on the way to a partner.
    pub fn with_peer(mut self, peer: Peer) -> Fault {
        self.facts_mut().peer.get_or_insert(peer);
        self
    }

    pub fn with_file(mut self, file: &Path) -> Fault {
        self.facts_mut().file = Some(file.to_owned());
        self
    }

    pub fn with_os_error(mut self, error: &io::Error) -> Fault {
        self.facts_mut().os_error = Some(OsError::of(error));
        self
    }

    pub fn with_http_status(mut self, status: u16) -> Fault {
        self.facts_mut().http_status = Some(status);
        self
    }

    /// One that is already noted stays.
    pub fn with_circumstance(mut self, circumstance: Circumstance) -> Fault {
        self.facts_mut().circumstance.get_or_insert(circumstance);
        self
    }

    /// Names the field of a request that it is about, such as `sending.cipher`.
    pub fn with_field(mut self, field: &str) -> Fault {
        self.facts_mut().field = Some(field.to_owned());
        self
    }

    /// Plain words for a page, which shows them in place of the text.
    pub fn with_explanation(mut self, explanation: String) -> Fault {
        self.facts_mut().explanation = Some(explanation);
        self
    }

    fn facts_mut(&mut self) -> &mut Facts {
        self.facts.get_or_insert_default()
    }
}

/// Asking about a fault.
impl Fault {
    pub fn side(&self) -> Side {
        if self.is_exhaustion() {
            return Side::ThisMachine;
        }
        self.problem().map_or(self.cause.usual_side(), Problem::side)
    }

    /// The trouble is on this machine, and says nothing about the message or the partner. That includes a
    /// connection that could not be made for lack of descriptors.
    pub fn is_local(&self) -> bool {
        self.cause.is_local() || self.is_exhaustion()
    }

    /// Descriptors, memory or socket buffers have run out.
    pub fn is_exhaustion(&self) -> bool {
        self.os_error().is_some_and(OsError::is_exhaustion)
    }

    pub fn is_disk_full(&self) -> bool {
        self.os_error().is_some_and(OsError::is_disk_full)
    }

    pub fn is_not_found(&self) -> bool {
        self.os_error().is_some_and(|error| error.kind == io::ErrorKind::NotFound)
    }

    pub fn problem(&self) -> Option<&Problem> {
        self.facts.as_ref()?.problem.as_ref()
    }

    pub fn circumstance(&self) -> Option<Circumstance> {
        self.facts.as_ref()?.circumstance
    }

    pub fn explanation(&self) -> Option<&str> {
        self.facts.as_ref()?.explanation.as_deref()
    }

    pub fn stage(&self) -> Option<Stage> {
        self.facts.as_ref()?.stage.or(self.problem().map(Problem::stage))
    }

    pub fn peer(&self) -> Option<&Peer> {
        self.problem().and_then(Problem::peer).or(self.facts.as_ref()?.peer.as_ref())
    }

    pub fn file(&self) -> Option<&Path> {
        self.facts.as_ref()?.file.as_deref()
    }

    pub fn field(&self) -> Option<&str> {
        self.facts.as_ref()?.field.as_deref()
    }

    pub fn os_error(&self) -> Option<OsError> {
        self.facts.as_ref()?.os_error
    }

    /// The status with which the peer answered.
    pub fn http_status(&self) -> Option<u16> {
        self.facts.as_ref()?.http_status.or_else(|| self.problem()?.http_status())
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
        match error.downcast::<Fault>() {
            Ok(fault) => fault,
            Err(error) => Cause::FileWrite.because(format!("file error: {error}")).with_os_error(&error),
        }
    }
}

impl From<ErrorStack> for Fault {
    fn from(stack: ErrorStack) -> Self {
        Cause::BadParameter.because(format!("OpenSSL: {}", openssl_reason(&stack)))
    }
}

/// OpenSSL's reasons without its source file names.
pub fn openssl_reason(stack: &ErrorStack) -> String {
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
        self.map_err(|error| match error.into().downcast::<Fault>() {
            Ok(fault) => fault,
            Err(error) => file_fault(cause, path, &error),
        })
    }
}

fn file_fault(cause: Cause, path: &Path, error: &io::Error) -> Fault {
    let verb = match cause {
        Cause::FileRename => "move a file to",
        Cause::FileCreate => "create",
        Cause::FileOpen => "open",
        Cause::FileRead => "read",
        _ => "write",
    };
    cause.because(format!("cannot {verb} {}: {error}", path.display())).with_file(path).with_os_error(error)
}

#[cfg(test)]
mod tests {
    use super::*;
    use rustix::io::Errno;

    #[test]
    fn facts_survive_rewording_and_a_trip_through_an_io_error() {
        let path = Path::new("/no/such/order.edi");
        let fault = std::fs::File::open(path).on(Cause::FileOpen, path).unwrap_err();

        let fault = Fault::from(io::Error::from(fault.during("outbox").and("it is tried again")));
        assert!(fault.is_not_found() && !fault.is_exhaustion());
        assert_eq!(fault.file(), Some(path));
        assert!(fault.text.starts_with("outbox: cannot open /no/such/order.edi"), "{fault}");
    }

    #[test]
    fn a_connection_that_lacks_a_descriptor_is_our_trouble() {
        let failed = |errno: Errno| Cause::SocketConnect.because("cannot connect").with_os_error(&errno.into());

        assert!(failed(Errno::MFILE).is_local());
        assert_eq!(failed(Errno::MFILE).side(), Side::ThisMachine);
        assert!(!failed(Errno::CONNREFUSED).is_local());
        assert_eq!(failed(Errno::CONNREFUSED).side(), Side::Network);
    }

    #[test]
    fn a_full_disk_and_a_used_up_quota_are_alike() {
        assert!(Fault::from(io::Error::from(Errno::NOSPC)).is_disk_full());
        assert!(Fault::from(io::Error::from(Errno::DQUOT)).is_disk_full());
        assert!(!Fault::from(io::Error::from(Errno::IO)).is_disk_full());
    }
}
