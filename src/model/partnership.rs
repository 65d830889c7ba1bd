//! One direction between two AS2 names, which Commerce Suite calls a pair.

use crate::{base::text, model::settings::Overrides};
use std::path::PathBuf;
use url::Url;

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PartnershipId {
    pub from: String,
    pub to: String,
}

impl PartnershipId {
    pub fn new(from: &str, to: &str) -> PartnershipId {
        PartnershipId { from: from.to_owned(), to: to.to_owned() }
    }

    pub fn reversed(&self) -> PartnershipId {
        PartnershipId::new(&self.to, &self.from)
    }
}

impl std::fmt::Display for PartnershipId {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} -> {}", text::quote(&self.from), text::quote(&self.to))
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
pub struct Partnership {
    pub names: PartnershipId,
    pub url: Option<Url>,
    pub mdn_url: Option<Url>,
    pub notify_name: Option<String>,
    pub inbox: Option<PathBuf>,
    pub direction: Direction,
    pub overrides: Overrides,
}

impl Partnership {
    pub fn is_https(&self) -> bool {
        self.url.as_ref().is_some_and(|url| url.scheme() == "https")
    }
}
