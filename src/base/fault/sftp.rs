//! The ways in which work with an SFTP server fails.

use super::{Cause, Fault, Problem, Side, Stage};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SftpFailure {
    Unreachable,
    NotSsh,
    NoSharedAlgorithm,
    /// `found` is the fingerprint of the key that the server has shown.
    HostKeyNotPinned {
        found: String,
    },
    HostKeyChanged {
        expected: Vec<String>,
        found: String,
    },
    LoginRefused,
    /// The login is good for SSH, but not for SFTP.
    NoSubsystem,
    Cut,
    TimedOut,
    /// An answer breaks the protocol.
    Malformed,
    NotFound,
    Denied,
    DiskFull,
    Unsupported,
    /// The server has said no, and not why.
    Refused,
    /// An upload is gone from under its temporary name, and nothing shows that we have renamed it.
    Vanished,
}

impl SftpFailure {
    /// The server has answered a request, so it is known not to have been carried out.
    pub fn is_refusal(&self) -> bool {
        use SftpFailure::*;
        matches!(self, NotFound | Denied | DiskFull | Unsupported | Refused)
    }

    pub(super) fn cause(&self) -> Cause {
        use SftpFailure::*;
        match self {
            Unreachable | NotSsh | NoSharedAlgorithm | NoSubsystem => Cause::SocketConnect,
            HostKeyNotPinned { .. } | HostKeyChanged { .. } => Cause::Authentication,
            LoginRefused => Cause::Unauthorized,
            Cut | TimedOut | Malformed => Cause::SocketRead,
            NotFound => Cause::BadUrl,
            Denied => Cause::Forbidden,
            DiskFull | Unsupported | Refused | Vanished => Cause::SocketWrite,
        }
    }

    pub(super) fn side(&self) -> Side {
        use SftpFailure::*;
        match self {
            HostKeyNotPinned { .. } => Side::OurSettings,
            Unreachable | Cut | TimedOut => Side::Network,
            NotSsh | NoSharedAlgorithm | HostKeyChanged { .. } | LoginRefused | NotFound => Side::Either,
            NoSubsystem | Malformed | Denied | DiskFull | Unsupported | Refused | Vanished => Side::Peer,
        }
    }

    pub(super) fn stage(&self) -> Stage {
        use SftpFailure::*;
        match self {
            Unreachable | NotSsh | NoSharedAlgorithm | NoSubsystem | LoginRefused => Stage::Connect,
            HostKeyNotPinned { .. } | HostKeyChanged { .. } => Stage::Connect,
            Cut | TimedOut | Malformed => Stage::ReadAnswer,
            NotFound | Denied | DiskFull | Unsupported | Refused | Vanished => Stage::Deliver,
        }
    }

    /// In the words of the command language.
    pub fn advice(&self) -> Option<&'static str> {
        use SftpFailure::*;
        Some(match self {
            Unreachable => "check the host and the port, the firewall, and that the server is up",
            NotSsh => "check the port",
            NoSharedAlgorithm => "an old server may need --ssh-legacy",
            HostKeyNotPinned { .. } => "once its owner has confirmed that fingerprint, give it with --ssh-host-key=",
            HostKeyChanged { .. } => {
                "nothing was sent to it. Only once its owner has confirmed the new key, give that with --ssh-host-key="
            }
            LoginRefused => "check the user, and --ssh-key= or --password=",
            NoSubsystem => "ask the server's owner to allow SFTP for this user",
            NotFound => "check the path, which starts at the server's root unless it begins with /~/",
            Denied => "ask the server's owner what this user may do there",
            DiskFull => "tell the server's owner",
            Vanished => "ask whether it has arrived. A server that takes each file at once needs --sftp-direct",
            Cut | TimedOut | Malformed | Unsupported | Refused => return None,
        })
    }
}

impl Fault {
    pub fn sftp_failure(&self) -> Option<&SftpFailure> {
        match self.problem() {
            Some(Problem::Sftp { why, .. }) => Some(why),
            _ => None,
        }
    }

    /// See [`SftpFailure::is_refusal`].
    pub fn is_sftp_refusal(&self) -> bool {
        self.sftp_failure().is_some_and(SftpFailure::is_refusal)
    }
}
