//! The command language behind configuration files, work orders, the console and `ctl`.

pub mod catalog;
pub mod options;
mod parse;
mod paths;
pub mod place;
mod route;
pub mod script;
mod spec;
pub mod table;
pub mod values;

pub use options::{Layers, Options};
pub use parse::parse;
pub use route::{Condition, Route};

use crate::pki::{Subject, Usage};
use std::path::PathBuf;
use url::Url;

/// Where a command came from, which decides what it may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Configuration,
    /// The console, `ctl` or the process's arguments.
    Operator,
    /// A file that was dropped into the work-order folder.
    WorkOrder,
    /// A user or token of the web console.
    Web,
}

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
    OfferKey(Names, Options),
    /// `acceptkey`, or with `false` `rejectkey`.
    DecideKey(Names, Options, bool),
    CertRequest(Names, Option<PathBuf>, Options),
    RemoteServer(String),
    RemoteKey {
        names: Names,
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
        names: Names,
        https: bool,
    },
    DeleteKey {
        names: Names,
        usage: Usage,
        is_pending: bool,
    },
    Get(Table),
    ExportKey {
        names: Names,
        usage: Option<Usage>,
        certificate: PathBuf,
        key: Option<PathBuf>,
    },
    ListPairs,
    ListRoutes,
    /// With whether to send the tests.
    Doctor(Names, bool),
    Evidence(String, PathBuf),
    Replay(String),
    ImportReceipt(PathBuf),
    ListKeys,
    ListInbound,
    Send(SendOrder),
    ListMessages(Options),
    ShowMessage(String),
    ListSends,
    Resend(Selection, IfReplaced),
    Resubmit(Selection, IfReplaced),
    Cancel(Selection),
    Hold(Names),
    Release(Names),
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
    Revert(Names),
}

/// What a web user may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Viewer,
    Admin,
}

impl Role {
    pub fn name(self) -> &'static str {
        ["viewer", "admin"][self as usize]
    }

    pub fn from_name(name: &str) -> Option<Role> {
        [Role::Viewer, Role::Admin].into_iter().find(|role| role.name().eq_ignore_ascii_case(name))
    }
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
    AddPair(Box<Pair>),
    RemovePair(Names),
    AddRoute(Box<Route>),
    /// One of the pair's routes, or all.
    RemoveRoute(Names, Option<(Condition, String)>),
    AddServer(Box<Server>),
    RemoveServer(String),
    /// With its server's name.
    RemotePair(String, Box<Pair>),
    ImportKey {
        names: Names,
        usage: Usage,
        options: Options,
    },
    AddKey {
        names: Names,
        usage: Usage,
        bits: u32,
        issuer: Option<String>,
        subject: Subject,
        options: Options,
    },
    RemoveKey {
        names: Names,
        usage: Usage,
        fingerprint: Option<String>,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Names {
    pub from: String,
    pub to: String,
}

impl Names {
    pub fn new(from: &str, to: &str) -> Names {
        Names { from: from.to_owned(), to: to.to_owned() }
    }

    pub fn reversed(&self) -> Names {
        Names::new(&self.to, &self.from)
    }
}

impl std::fmt::Display for Names {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} -> {}", script::quote(&self.from), script::quote(&self.to))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Both,
    In,
    Out,
}

impl Direction {
    pub fn name(self) -> &'static str {
        ["both", "in", "out"][self as usize]
    }
}

/// One direction between two AS2 names.
#[derive(Debug, Clone, PartialEq)]
pub struct Pair {
    pub names: Names,
    pub url: Option<Url>,
    pub receipt_url: Option<Url>,
    pub notify_name: Option<String>,
    pub inbox: Option<PathBuf>,
    pub direction: Direction,
    pub options: Options,
}

impl Pair {
    pub fn is_https(&self) -> bool {
        self.url.as_ref().is_some_and(|url| url.scheme() == "https")
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Listen {
    /// Its scheme is http or https, whatever the service.
    pub url: Url,
    pub service: Service,
    pub options: Options,
}

impl Listen {
    /// Its URL with the port that it got, which differs if it asked for any.
    pub fn url_at(&self, port: u16) -> Url {
        let mut url = self.url.clone();
        let _ = url.set_port(Some(port));
        url
    }

    /// Whether `url` names it, by the port that it asked for or the `port` that it got.
    pub fn is_at(&self, port: u16, url: &Url) -> bool {
        self.url.host() == url.host()
            && [self.url.port_or_known_default(), Some(port)].contains(&url.port_or_known_default())
    }
}

/// What answers at a listener.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Service {
    Transport,
    Router,
    Control,
    Web,
}

impl Service {
    /// The URL as operators write it.
    pub fn show(self, url: &Url) -> String {
        match self {
            Service::Transport => url.to_string(),
            Service::Router => format!("r{url}"),
            Service::Web => url.as_str().replacen("http", "web", 1),
            Service::Control => format!("p2p://{}:{}", url.host_str().unwrap_or_default(), url.port().unwrap_or(80)),
        }
    }
}

/// What `start` begins besides listeners.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Duty {
    Beacon,
    Router,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Table {
    Pairs,
    Keys,
    Servers,
}

/// An agent of an Admin's fleet.
#[derive(Debug, Clone, PartialEq)]
pub struct Server {
    pub name: String,
    pub group: u64,
    /// Transport or Router.
    pub role: Service,
    pub url: Url,
    pub control_url: Url,
    pub options: Options,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SendOrder {
    pub https: bool,
    pub names: Names,
    pub options: Options,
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
