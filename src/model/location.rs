//! Where documents and records go, or come from.

use super::RemoteAddress;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use std::{
    fmt,
    path::{Path, PathBuf},
};

/// Where record files wait that are meant for a queue or a mail address.
pub const OUTGOING: &str = "state/outgoing";

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Location {
    Folder(PathBuf),
    /// An empty `manager` is the home manager.
    Queue {
        manager: String,
        queue: String,
    },
    Mail(String),
    /// A prefix in a bucket, or a folder on an SFTP server.
    Remote(RemoteAddress),
}

impl Location {
    /// Reads any but a local folder back from the form in which it is shown.
    pub fn parse_remote(text: &str) -> Option<Location> {
        if let Some(address) = RemoteAddress::parse(text) {
            return address.ok().map(Location::Remote);
        }
        match queue(text) {
            Some((manager, queue)) => Some(Location::Queue { manager: manager.to_owned(), queue: queue.to_owned() }),
            None => text.strip_prefix("mailto:").map(|address| Location::Mail(address.to_owned())),
        }
    }

    /// The queue or the address that a folder in `state/outgoing/` holds record files for.
    pub fn of_spool_folder(folder: &Path) -> Option<Location> {
        let name = folder.file_name().filter(|_| folder.parent().is_some_and(|parent| parent.ends_with(OUTGOING)))?;
        Location::parse_remote(&percent_decode_str(name.to_str()?).decode_utf8().ok()?)
    }

    pub fn as_folder(&self) -> Option<&Path> {
        match self {
            Location::Folder(folder) => Some(folder),
            Location::Queue { .. } | Location::Mail(_) | Location::Remote(_) => None,
        }
    }

    pub fn as_remote(&self) -> Option<&RemoteAddress> {
        match self {
            Location::Remote(address) => Some(address),
            Location::Folder(_) | Location::Queue { .. } | Location::Mail(_) => None,
        }
    }

    /// Where record files for it are written. For a queue or an address, that is a spool folder in
    /// `state/outgoing/`, from which they are delivered.
    pub fn folder_for_records(&self, home: &Path) -> PathBuf {
        match self {
            Location::Folder(folder) => home.join(folder),
            remote => home.join(OUTGOING).join(utf8_percent_encode(&remote.to_string(), NON_ALPHANUMERIC).to_string()),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Location::Folder(folder) => folder.display().fmt(f),
            Location::Queue { manager, queue } => write!(f, "mq://{manager}/{queue}"),
            Location::Mail(address) => write!(f, "mailto:{address}"),
            Location::Remote(address) => address.fmt(f),
        }
    }
}

/// The manager and the queue of `mq://MANAGER/QUEUE`.
pub fn queue(place: &str) -> Option<(&str, &str)> {
    let rest = place.get(..5).filter(|scheme| scheme.eq_ignore_ascii_case("mq://")).map(|_| &place[5..])?;
    Some(rest.split_once('/').unwrap_or((rest, "")))
}
