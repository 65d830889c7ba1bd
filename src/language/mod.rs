//! The command language behind configuration files, work orders, the console and `ctl`.

mod arguments;
pub mod catalog;
mod checks;
pub mod options;
mod parse;
mod paths;
pub mod script;
mod spec;
mod syntax;
mod table;
pub mod upgrade;
pub mod values;
mod wording;

pub use crate::registry::Change;
use crate::{
    model::{Duty, KeyFiles, Listen, PartnershipId, Role, Secret, SendOrder, Table, settings::Overrides},
    protocol::x509::Usage,
};
pub use arguments::{Arguments, FilterArguments};
pub use parse::parse;
pub use wording::{OptionWords, pair_words};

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
    StartDuty(Duty, Overrides),
    StopDuty(Duty),
    ListTransports,
    ListServers,
    OfferKey(PartnershipId, crate::rollover::OfferRequest),
    /// `acceptkey` and `rejectkey`.
    DecideKey(PartnershipId, crate::rollover::Decision),
    CertRequest(PartnershipId, Option<PathBuf>, Box<Arguments>),
    RemoteServer(String),
    RemoteKey {
        names: PartnershipId,
        usage: Usage,
        files: KeyFiles,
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
    ListMessages(FilterArguments),
    ShowMessage(String),
    ListSends,
    Resend(Selection, IfReplaced),
    Resubmit(Selection, IfReplaced),
    Cancel(Selection),
    Hold(crate::model::Hold),
    Release(PartnershipId),
    Audit,
    Backup(PathBuf),
    Dismiss(Selection),
    AddUser {
        name: String,
        role: Role,
        password: Option<Secret>,
    },
    RemoveUser(String),
    ListUsers,
    ListChanges,
    Revert(PartnershipId),
}

impl Command {
    pub fn overrides(&self) -> Option<&Overrides> {
        match self {
            Command::Change(change) | Command::Store(change) => change.overrides(),
            Command::Start(Listen { overrides, .. })
            | Command::StartDuty(_, overrides)
            | Command::Send(SendOrder { overrides, .. }) => Some(overrides),
            _ => None,
        }
    }

    pub fn secrets(&self) -> Vec<Secret> {
        let password = match self {
            Command::Change(Change::ImportKey { files, .. } | Change::AddKey { files, .. })
            | Command::Store(Change::ImportKey { files, .. })
            | Command::RemoteKey { files, .. } => files.password.clone(),
            Command::AddUser { password, .. } => password.clone(),
            _ => None,
        };
        self.overrides().into_iter().flat_map(Overrides::secrets).chain(password).collect()
    }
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
    Filter(FilterArguments),
}
