//! What is known about a fault besides its cause, as values that code can ask for.

use super::{Circumstance, Problem};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};
use std::{fmt, io, path::PathBuf};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Facts {
    pub problem: Option<Problem>,
    pub code: Option<super::Code>,
    pub circumstance: Option<Circumstance>,
    pub explanation: Option<String>,
    pub stage: Option<Stage>,
    pub peer: Option<Peer>,
    pub file: Option<PathBuf>,
    pub os_error: Option<OsError>,
    pub http_status: Option<u16>,
    pub field: Option<String>,
}

/// Who has to act for a fault to go away.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// Our disk, database, descriptors or key store. Nothing is wrong with the message or the partner.
    ThisMachine,
    /// Our configuration, or what was asked of us.
    OurSettings,
    /// The way between us and the peer.
    Network,
    /// The partner, or whichever server we were talking to.
    Peer,
    /// The two sides disagree, as on a certificate, and either may be out of date.
    Either,
}

/// The step on a message's way that was under way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Seal,
    Resolve,
    Connect,
    ProxyTunnel,
    TlsHandshake,
    Login,
    SendRequest,
    AwaitAnswer,
    ReadAnswer,
    ReadRequest,
    Decrypt,
    Decompress,
    VerifySignature,
    VerifyMdn,
    Store,
    Deliver,
}

/// What the other end of a connection is to us.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PeerRole {
    #[default]
    Partner,
    Proxy,
    TokenServer,
    Webhook,
    Broker,
    MailServer,
    IdentityProvider,
    AcmeServer,
    /// It has a CRL, or answers by OCSP.
    RevocationServer,
    ObjectStore,
    /// Another agent of our cluster.
    Node,
    /// Whoever has connected to one of our listeners.
    Client,
}

impl fmt::Display for PeerRole {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            PeerRole::Partner => "the partner",
            PeerRole::Proxy => "the proxy",
            PeerRole::TokenServer => "the token server",
            PeerRole::Webhook => "the webhook",
            PeerRole::Broker => "the broker",
            PeerRole::MailServer => "the mail server",
            PeerRole::IdentityProvider => "the identity provider",
            PeerRole::AcmeServer => "the ACME server",
            PeerRole::RevocationServer => "the revocation server",
            PeerRole::ObjectStore => "the S3 server",
            PeerRole::Node => "the node",
            PeerRole::Client => "the client",
        })
    }
}

/// The other end of a connection.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    pub role: PeerRole,
    /// Its host and port, without any login.
    pub address: String,
}

/// An error of the operating system. Unlike `io::Error`, it can be cloned and compared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OsError {
    pub kind: io::ErrorKind,
    /// The value of `errno`, if a system call gave the error.
    pub code: Option<i32>,
}

impl OsError {
    pub fn of(error: &io::Error) -> OsError {
        OsError { kind: error.kind(), code: error.raw_os_error() }
    }

    pub fn is(self, errno: Errno) -> bool {
        self.code == Some(errno.raw_os_error())
    }

    /// The process or the machine has run out of descriptors, memory or socket buffers.
    pub fn is_exhaustion(self) -> bool {
        [Errno::MFILE, Errno::NFILE, Errno::NOMEM, Errno::NOBUFS].into_iter().any(|errno| self.is(errno))
    }

    pub fn is_disk_full(self) -> bool {
        matches!(self.kind, io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
    }
}
