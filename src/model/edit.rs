//! Changes to partners as the ledger keeps them, so that they outlast a restart and reach every node.

use super::{Direction, Location, Partnership, PartnershipId, Provenance, settings::StoredOverrides};
use serde::{Deserialize, Serialize};
use std::path::Path;

/// An edit with its place in the order of all.
#[derive(Debug, Clone)]
pub struct SavedEdit {
    pub id: i64,
    pub names: PartnershipId,
    pub author: Provenance,
    pub edit: Edit,
}

/// A change to one direction between two names.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Edit {
    /// The API's version of a pair. It has only what a web user may give, and takes the rest from the pair beneath.
    Pair(StoredPair),
    /// A pair that takes the place of all that its names had, from `addpartner` or a profile.
    WholePair(StoredPair),
    RemovePair,
    /// The partner's certificate. `active_from` is in milliseconds.
    Certificate {
        pem: String,
        fingerprint: String,
        active_from: i64,
    },
    RemoveCertificate {
        fingerprint: String,
    },
    /// Our keys for this partner are those that we have for that one.
    KeysLike {
        partner: String,
    },
    /// The first key of an agent, for all partners. Both parts are PEM.
    OwnKey {
        certificate: String,
        private_key: String,
    },
    /// Our URL, unless a command gives it.
    PublicUrl {
        url: String,
    },
    /// `condition` is its name.
    RemoveRoute {
        condition: String,
        filter: String,
    },
    /// Running nodes drop the routes that have these names. One that starts later has nothing to drop.
    ForgetRoutes,
    /// Running nodes drop the pair and its certificates. One that starts later has nothing to drop.
    Forget,
}

/// Which of the earlier edits of the same names a new one makes needless.
#[derive(Debug, Clone, PartialEq)]
pub enum Supersedes {
    /// Those about the very same thing.
    SameSubject,
    /// The API's edits of the pair, for both protocols.
    WebPairs,
    /// Every edit of the pair, but not those of its keys.
    Pairs,
    Everything,
}

impl Edit {
    /// What it is about, among the edits of one pair.
    pub fn subject(&self) -> String {
        match self {
            Edit::Pair(pair) if pair.is_https() => "pair tls".to_owned(),
            Edit::Pair(_) => "pair plain".to_owned(),
            Edit::RemovePair => "pair".to_owned(),
            Edit::WholePair(_) => "whole pair".to_owned(),
            Edit::Certificate { fingerprint, .. } | Edit::RemoveCertificate { fingerprint } => {
                format!("key {fingerprint}")
            }
            Edit::KeysLike { .. } => "own keys".to_owned(),
            Edit::RemoveRoute { condition, filter } => format!("route {condition} {filter:?}"),
            Edit::OwnKey { .. } => "first key".to_owned(),
            Edit::PublicUrl { .. } => "public url".to_owned(),
            Edit::ForgetRoutes => "routes forgotten".to_owned(),
            Edit::Forget => "forgotten".to_owned(),
        }
    }

    /// How the subjects of the edits that it supersedes start.
    pub fn superseded_subjects(&self, supersedes: &Supersedes) -> Vec<String> {
        match supersedes {
            Supersedes::SameSubject => vec![self.subject()],
            Supersedes::WebPairs => vec!["pair".to_owned()],
            Supersedes::Pairs => vec!["pair".to_owned(), "whole pair".to_owned()],
            Supersedes::Everything => vec![String::new()],
        }
    }

    pub fn private_key_mut(&mut self) -> Option<&mut String> {
        match self {
            Edit::OwnKey { private_key, .. } => Some(private_key),
            _ => None,
        }
    }

    pub fn pair_mut(&mut self) -> Option<&mut StoredPair> {
        match self {
            Edit::Pair(pair) | Edit::WholePair(pair) => Some(pair),
            _ => None,
        }
    }
}

/// A pair without its names. A path inside the home is relative to it, so that the home can move.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredPair {
    pub url: Option<String>,
    #[serde(rename = "receipt_url")]
    pub mdn_url: Option<String>,
    pub notify_name: Option<String>,
    pub inbox: Option<String>,
    pub direction: Direction,
    #[serde(rename = "options")]
    pub overrides: StoredOverrides,
}

impl StoredPair {
    pub fn new(pair: &Partnership, home: &Path) -> StoredPair {
        let stored_inbox = |inbox: &Location| match inbox.as_folder().map(|folder| folder.strip_prefix(home)) {
            Some(Ok(relative)) => Path::new(".").join(relative).display().to_string(),
            _ => inbox.to_string(),
        };
        StoredPair {
            url: pair.url.as_ref().map(ToString::to_string),
            mdn_url: pair.mdn_url.as_ref().map(ToString::to_string),
            notify_name: pair.notify_name.clone(),
            inbox: pair.inbox.as_ref().map(stored_inbox),
            direction: pair.direction,
            overrides: StoredOverrides::new(&pair.overrides, home),
        }
    }

    fn is_https(&self) -> bool {
        self.url.as_ref().is_some_and(|url| url.to_ascii_lowercase().starts_with("https:"))
    }
}
