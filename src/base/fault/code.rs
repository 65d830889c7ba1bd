//! Commerce Suite's error codes that say more than a cause does. They change nothing but the number.

use super::{Fault, PeerRole, Problem};
use rustix::io::Errno;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Code {
    OutOfMemory = 4097,
    Locked = 4099,
    QueuePut = 4100,
    QueueGet = 4101,
    TemporaryFile = 4355,
    FileRemove = 4356,
    FileOpenToRead = 4359,
    DatagramSocket = 5380,
    SocketAccept = 5389,
    ReceiptTimedOut = 8451,
    UnknownHost = 8456,
}

impl Fault {
    pub fn with_code(mut self, code: Code) -> Fault {
        self.facts_mut().code = Some(code);
        self
    }

    /// The Commerce Suite error code.
    pub fn code(&self) -> u16 {
        let given = self.facts.as_ref().and_then(|facts| facts.code);
        given.or_else(|| self.implied_code()).map_or(self.cause.code(), |code| code as u16)
    }

    fn implied_code(&self) -> Option<Code> {
        let is_of_partner = self.peer().is_none_or(|peer| peer.role == PeerRole::Partner);
        match self.problem() {
            _ if self.os_error().is_some_and(|error| error.is(Errno::NOMEM)) => Some(Code::OutOfMemory),
            Some(Problem::UnknownHost { .. }) if is_of_partner => Some(Code::UnknownHost),
            _ => None,
        }
    }
}
