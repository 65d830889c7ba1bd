//! The command language behind configuration files, work orders, the console and `ctl`.

pub mod catalog;
pub mod options;
mod parse;
pub mod script;
pub mod table;
pub mod values;

pub use options::{Layers, Options};
pub use parse::parse;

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
    ExportKey { names: Names, usage: Option<Usage>, certificate: PathBuf, key: Option<PathBuf> },
    ListPairs,
    ListKeys,
    ListInbound,
    Send(SendOrder),
    ListMessages(Options),
    ShowMessage(String),
    ListSends,
    Resend(Selection),
    Resubmit(Selection),
    Cancel(Selection),
    Hold(Names),
    Release(Names),
    Audit,
    Backup(PathBuf),
}

impl Command {
    pub fn options(&self) -> Option<&Options> {
        match self {
            Command::Change(Change::Set(options) | Change::ImportKey { options, .. }) => Some(options),
            Command::Change(Change::AddPair(pair)) => Some(&pair.options),
            Command::Start(Listen { options, .. }) | Command::Send(SendOrder { options, .. }) => Some(options),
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
    ImportKey { names: Names, usage: Usage, options: Options },
    AddKey { names: Names, usage: Usage, bits: u32, subject: Subject },
    RemoveKey { names: Names, usage: Usage, fingerprint: Option<String> },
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
    pub url: Url,
    pub options: Options,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SendOrder {
    pub https: bool,
    pub names: Names,
    pub options: Options,
}

/// The messages that `resend`, `resubmit` or `cancel` acts on.
#[derive(Debug, Clone)]
pub enum Selection {
    Id(String),
    Filter(Options),
}
