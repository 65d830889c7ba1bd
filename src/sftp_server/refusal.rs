//! Why a request is not done, as the client is told.

use crate::base::fault::{Cause, Fault};
use russh_sftp::protocol::{Packet, StatusCode};

pub type Answer<T> = Result<T, Refusal>;

#[derive(Debug, Clone, PartialEq)]
pub struct Refusal {
    pub code: StatusCode,
    pub text: String,
    /// Our own trouble, which only the log is told.
    pub fault: Option<Box<Fault>>,
}

impl Refusal {
    fn new(code: StatusCode, text: impl Into<String>) -> Refusal {
        Refusal { code, text: text.into(), fault: None }
    }

    pub fn end_of_file() -> Refusal {
        Refusal::new(StatusCode::Eof, "End of file")
    }

    pub fn no_such_file() -> Refusal {
        Refusal::gone("No such file")
    }

    pub fn gone(text: impl Into<String>) -> Refusal {
        Refusal::new(StatusCode::NoSuchFile, text)
    }

    pub fn denied(text: impl Into<String>) -> Refusal {
        Refusal::new(StatusCode::PermissionDenied, text)
    }

    pub fn failure(text: impl Into<String>) -> Refusal {
        Refusal::new(StatusCode::Failure, text)
    }

    pub fn unsupported() -> Refusal {
        Refusal::new(StatusCode::OpUnsupported, "this server does not do that")
    }

    pub fn malformed() -> Refusal {
        Refusal::new(StatusCode::BadMessage, "the request is malformed")
    }

    /// For the log.
    pub fn cause(&self) -> &str {
        self.fault.as_ref().map_or(&self.text, |fault| &fault.text)
    }

    pub fn into_packet(self, id: u32) -> Packet {
        Packet::status(id, self.code, &self.text, "en")
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Refusal {
        let refusal = match fault.cause {
            Cause::TooLarge => return Refusal::failure(fault.text),
            Cause::NotFound if !fault.is_not_found() => return Refusal::gone(fault.text),
            Cause::UnknownPair => Refusal::denied("we take no files from this user"),
            _ => Refusal::failure("the server has trouble just now; try again later"),
        };
        Refusal { fault: Some(Box::new(fault)), ..refusal }
    }
}
