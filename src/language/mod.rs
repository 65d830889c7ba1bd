//! The command language behind configuration files, work orders, the console and `ctl`.

pub mod catalog;
pub mod options;
mod parse;
mod paths;
pub mod place;
pub mod script;
mod spec;
pub mod table;
pub mod values;
pub mod workorder;

use crate::{
    model::{Condition, Duty, Listen, Partnership, PartnershipId, Role, Route, SendOrder, Server, Table},
    protocol::x509::{Subject, Usage},
};
pub use options::{Layers, Options};
pub use parse::parse;

use std::path::PathBuf;
use url::Url;

#[derive(Debug, Clone)]
pub enum Command {
    Change(Change),
    Status,
    Help(Option<String>),
    Batch(PathBuf),
    Shutdown,
    Reload,
    Start(Listen),
    Stop(Url),
    StartDuty(Duty, Options),
    StopDuty(Duty),
    ListTransports,
    ListServers,
    OfferKey(PartnershipId, Options),
    /// `acceptkey`, or with `false` `rejectkey`.
    DecideKey(PartnershipId, Options, bool),
    CertRequest(PartnershipId, Option<PathBuf>, Options),
    RemoteServer(String),
    RemoteKey {
        names: PartnershipId,
        usage: Usage,
        options: Options,
    },
    /// `start p2p://`, at the default control address.
    StartControl,
    /// `dbconnect`, or with `true` `dbmigrate`.
    Connect(bool),
    /// The change, made in the database and not in memory.
    Store(Change),
    DeletePair {
        names: PartnershipId,
        https: bool,
    },
    DeleteKey {
        names: PartnershipId,
        usage: Usage,
        is_pending: bool,
    },
    Get(Table),
    ExportKey {
        names: PartnershipId,
        usage: Option<Usage>,
        certificate: PathBuf,
        key: Option<PathBuf>,
    },
    ListPairs,
    ListRoutes,
    /// With whether to send the tests.
    Doctor(PartnershipId, bool),
    Evidence(String, PathBuf),
    Replay(String),
    ImportMdn(PathBuf),
    ListKeys,
    ListInbound,
    Send(SendOrder),
    ListMessages(Options),
    ShowMessage(String),
    ListSends,
    Resend(Selection, IfReplaced),
    Resubmit(Selection, IfReplaced),
    Cancel(Selection),
    Hold(PartnershipId),
    Release(PartnershipId),
    Audit,
    Backup(PathBuf),
    Dismiss(Selection),
    AddUser {
        name: String,
        role: Role,
        options: Options,
    },
    RemoveUser(String),
    ListUsers,
    ListChanges,
    Revert(PartnershipId),
}

impl Command {
    pub fn options(&self) -> Option<&Options> {
        match self {
            Command::Change(change) | Command::Store(change) => match change {
                Change::Set(options) | Change::ImportKey { options, .. } | Change::AddKey { options, .. } => {
                    Some(options)
                }
                Change::AddPair(pair) | Change::RemotePair(_, pair) => Some(&pair.options),
                Change::AddServer(server) => Some(&server.options),
                _ => None,
            },
            Command::Start(Listen { options, .. })
            | Command::StartDuty(_, options)
            | Command::RemoteKey { options, .. }
            | Command::AddUser { options, .. }
            | Command::Send(SendOrder { options, .. }) => Some(options),
            _ => None,
        }
    }
}

/// The commands that change only the configuration in memory.
#[derive(Debug, Clone)]
pub enum Change {
    Set(Options),
    AddPair(Box<Partnership>),
    RemovePair(PartnershipId),
    AddRoute(Box<Route>),
    /// One of the pair's routes, or all.
    RemoveRoute(PartnershipId, Option<(Condition, String)>),
    AddServer(Box<Server>),
    RemoveServer(String),
    /// With its server's name.
    RemotePair(String, Box<Partnership>),
    ImportKey {
        names: PartnershipId,
        usage: Usage,
        options: Options,
    },
    AddKey {
        names: PartnershipId,
        usage: Usage,
        bits: u32,
        issuer: Option<String>,
        subject: Subject,
        options: Options,
    },
    RemoveKey {
        names: PartnershipId,
        usage: Usage,
        fingerprint: Option<String>,
    },
}

/// What `resend` and `resubmit` do with a message whose document has gone again as another message.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum IfReplaced {
    Refuse,
    SendAnyway,
}

/// The messages that `resend`, `resubmit` or `cancel` acts on.
#[derive(Debug, Clone)]
pub enum Selection {
    Id(String),
    Filter(Options),
}
