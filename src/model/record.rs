//! The entries of the record of changes.

use super::{
    PartnershipId,
    settings::{EntryKind, Face},
};
use crate::base::fault::Fault;
use serde::{Deserialize, Serialize};
use std::net::IpAddr;
use utoipa::ToSchema;

/// Who did something, and by which way in.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Actor {
    pub face: Face,
    /// A user, a token, a work order or a file.
    pub name: String,
    /// Empty for whoever is on this machine.
    pub address: String,
}

impl Actor {
    /// The name of a stranger who has given none that is known. No user can have it.
    pub const UNKNOWN: &str = "(unknown)";

    pub fn local(face: Face, name: impl Into<String>) -> Actor {
        Actor { face, name: name.into(), address: String::new() }
    }

    /// Somebody at the web console or the API who has not proved to be anybody.
    pub fn stranger(name: &str, address: IpAddr) -> Actor {
        Actor { face: Face::Api, name: name.to_owned(), address: address.to_string() }
    }

    /// For what the agent does by itself, such as renewing a key.
    pub fn agent() -> Actor {
        Actor::local(Face::Agent, "p2pagent")
    }
}

/// The AS2 names that something is about. It has none if it is about the agent as a whole.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Concerning(Vec<String>);

impl Concerning {
    /// The same for both directions.
    pub fn pair(names: &PartnershipId) -> Concerning {
        let mut both = vec![names.from.clone(), names.to.clone()];
        both.sort();
        both.dedup();
        Concerning(both)
    }

    pub fn partner(name: &str) -> Concerning {
        Concerning(vec![name.to_owned()])
    }

    /// There are two at most.
    pub fn names(&self) -> &[String] {
        &self.0
    }

    pub fn includes(&self, other: &Concerning) -> bool {
        !other.0.is_empty() && other.0.iter().all(|name| self.0.contains(name))
    }
}

/// One value that has changed. A secret is `***` on both sides.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Difference {
    /// What has the value, such as `pair ACME RETAIL` or `user ann`.
    pub subject: String,
    /// Which of its values, such as `url` or `--cipher`.
    pub setting: String,
    /// Null if it had none.
    pub before: Option<String>,
    /// Null if it has none any more.
    pub after: Option<String>,
    /// Where the new value comes from, if that is a file or a table.
    pub source: Option<String>,
}

impl Difference {
    pub fn new(subject: &str, setting: &str, before: Option<String>, after: Option<String>) -> Difference {
        Difference { subject: subject.to_owned(), setting: setting.to_owned(), before, after, source: None }
    }
}

impl std::fmt::Display for Difference {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let [before, after] = [&self.before, &self.after].map(|value| value.as_deref().unwrap_or("(none)"));
        write!(f, "{}, {}: {before} -> {after}", self.subject, self.setting)?;
        match &self.source {
            Some(source) => write!(f, " (from {source})"),
            None => Ok(()),
        }
    }
}

#[derive(Debug, Clone)]
pub struct RecordEntry {
    pub kind: EntryKind,
    pub actor: Actor,
    /// What was asked for, with no secret in it.
    pub action: String,
    pub concerning: Concerning,
    /// Why it was not done.
    pub error: Option<String>,
    pub differences: Vec<Difference>,
}

impl RecordEntry {
    pub fn new(kind: EntryKind, actor: impl Into<Actor>, action: impl Into<String>) -> RecordEntry {
        RecordEntry {
            kind,
            actor: actor.into(),
            action: action.into(),
            concerning: Concerning::default(),
            error: None,
            differences: Vec::new(),
        }
    }

    pub fn failed(self, reason: impl Into<String>) -> RecordEntry {
        RecordEntry { error: Some(reason.into()), ..self }
    }

    pub fn with_outcome(self, failure: Option<&Fault>) -> RecordEntry {
        RecordEntry { error: failure.map(|fault| fault.text.clone()), ..self }
    }

    pub fn about(self, concerning: Concerning) -> RecordEntry {
        RecordEntry { concerning, ..self }
    }

    pub fn with_difference(mut self, difference: Difference) -> RecordEntry {
        self.differences.push(difference);
        self
    }
}
