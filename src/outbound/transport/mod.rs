//! The seam between an attempt and the protocol that carries it.
//!
//! A transport must know how far it got, since that decides between `failed` and `unconfirmed`.

mod detours;
mod exits;
mod http;
mod journal;
mod restart;
mod sftp;

pub use detours::Detour;
pub use http::HttpTransport;
pub use journal::Journal;
pub use sftp::SftpTransport;

use crate::{
    base::fault::Fault,
    model::{Endpoint, settings::Settings, ssh::Placement},
    net::client::{Answer, Outgoing},
    protocol::mime::Headers,
    registry::Config,
};
use futures_util::future::BoxFuture;
use std::{net::SocketAddr, sync::Arc};

pub trait Transport: Send + Sync {
    fn attempt<'a>(&'a self, to: Target<'a>, package: Package) -> BoxFuture<'a, Attempted>;
}

/// Where a package goes, and under which settings.
pub struct Target<'a> {
    pub config: &'a Arc<Config>,
    pub endpoint: &'a Endpoint,
    pub detours: &'a [Detour],
    pub settings: &'a Settings,
}

/// Sealed bytes, ready to leave.
pub struct Package {
    pub content: Content,
    pub headers: Headers,
    pub body: Outgoing,
}

pub enum Content {
    Document(Option<Resumable>),
    Mdn,
    PlainFile(Box<PlainFile>),
}

/// A document that goes as it is, as a file.
pub struct PlainFile {
    pub name: String,
    /// Its message's, which all attempts share.
    pub uid: String,
    /// What an earlier attempt has left in the journal.
    pub placement: Option<Placement>,
    pub journal: Journal,
}

/// What a transport needs to go on where an earlier transfer broke off.
pub struct Resumable {
    pub message: i64,
    /// It names these very bytes. A body that is sealed again has another.
    pub tag: String,
    pub is_first_attempt: bool,
}

pub enum Attempted {
    /// The partner cannot have it.
    NotSent(Fault),
    /// All of it has left, but no answer came.
    InDoubt {
        fault: Fault,
        earlier: EarlierCopy,
    },
    Answered {
        answer: Answer,
        earlier: EarlierCopy,
    },
    /// The whole file has its final name in the partner's folder.
    Placed {
        peer: SocketAddr,
        warning: Option<String>,
    },
    /// The partner may have it, and no further attempt could find out.
    Unknowable(Fault),
}

/// One attempt may post a package more than once, as when a kept connection closes under it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EarlierCopy {
    None,
    MayHaveArrived,
}

impl Attempted {
    /// Whether a copy may have arrived that no answer accounts for.
    fn leaves_doubt(&self) -> bool {
        match self {
            Attempted::NotSent(_) | Attempted::Placed { .. } => false,
            Attempted::InDoubt { .. } | Attempted::Unknowable(_) => true,
            Attempted::Answered { earlier, .. } => *earlier == EarlierCopy::MayHaveArrived,
        }
    }

    /// What both come to, when this try has followed an earlier one within the same attempt.
    fn after(self, earlier_try: Option<&Attempted>) -> Attempted {
        if !earlier_try.is_some_and(Attempted::leaves_doubt) {
            return self;
        }

        let earlier = EarlierCopy::MayHaveArrived;
        match self {
            Attempted::NotSent(fault) | Attempted::InDoubt { fault, .. } => Attempted::InDoubt { fault, earlier },
            Attempted::Answered { answer, .. } => Attempted::Answered { answer, earlier },
            ended @ (Attempted::Placed { .. } | Attempted::Unknowable(_)) => ended,
        }
    }
}
