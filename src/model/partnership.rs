//! One direction between two AS2 names, which Commerce Suite calls a pair.

use super::{
    Location, Provenance, SftpAddress, Site,
    settings::{Key, Overrides, Setting},
};
use crate::{base::text, model::address::Scheme};
use serde::{Deserialize, Serialize};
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

    /// As a command has them.
    pub fn as_words(&self) -> String {
        format!("{} {}", text::quote(&self.from), text::quote(&self.to))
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Both,
    In,
    Out,
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Direction::Both => "both",
            Direction::In => "in",
            Direction::Out => "out",
        }
    }
}

/// One direction between two AS2 names.
#[derive(Debug, Clone)]
pub struct Partnership {
    pub names: PartnershipId,
    pub url: Option<Url>,
    pub mdn_url: Option<Url>,
    pub notify_name: Option<String>,
    pub inbox: Option<Location>,
    pub direction: Direction,
    pub overrides: Overrides,
    /// Who gave the fields above. Each of the overrides has its own.
    pub provenance: Provenance,
    /// An operator has chosen the site of its URL. Only then does it get the credentials of `set`, and may it
    /// drain a queue.
    pub is_trusted: bool,
    /// An Admin has it only because `remotepair` gave it to one of its servers, so the others do not get it.
    pub is_for_one_server: bool,
}

impl Partnership {
    /// One with nothing but its names. Whether it stays trusted is decided where it is applied.
    pub fn new(names: PartnershipId, direction: Direction) -> Partnership {
        Partnership {
            names,
            url: None,
            mdn_url: None,
            notify_name: None,
            inbox: None,
            direction,
            overrides: Overrides::default(),
            provenance: Provenance::Default,
            is_trusted: true,
            is_for_one_server: false,
        }
    }

    /// Marks it and its settings as coming from there. Only an operator's pair stays trusted.
    pub fn given_by(mut self, provenance: &Provenance) -> Partnership {
        self.overrides.mark(provenance);
        self.is_trusted &= provenance.is_operator();
        self.provenance = provenance.clone();
        self
    }

    /// SFTP is encrypted, so it stands where https would.
    pub fn scheme(&self) -> Scheme {
        if self.has_sftp_url() { Scheme::Https } else { self.url.as_ref().map_or(Scheme::Http, Scheme::of) }
    }

    fn has_sftp_url(&self) -> bool {
        self.url.as_ref().is_some_and(|url| url.scheme() == "sftp")
    }

    /// The folder on the partner's SFTP server, if its URL names one.
    pub fn sftp_address(&self) -> Option<SftpAddress> {
        self.url.as_ref().filter(|_| self.has_sftp_url()).and_then(|url| SftpAddress::of_url(url).ok())
    }

    /// Its documents go as they are, without any of AS2's layers or receipts.
    pub fn sends_plain(&self) -> bool {
        self.has_sftp_url() || self.is_fetched()
    }

    /// The site that its own credential is for: that of its URL, or without one, that of its MDN URL.
    pub fn credential_site(&self) -> Option<Site> {
        Site::of(self.url.as_ref().or(self.mdn_url.as_ref())?)
    }

    pub fn sends(&self) -> bool {
        (self.direction != Direction::In && self.url.is_some()) || self.is_fetched()
    }

    /// Its sends wait on our SFTP server for the partner.
    pub fn is_fetched(&self) -> bool {
        self.direction != Direction::In && self.url.is_none() && self.sftp_user().is_some()
    }

    pub fn sftp_user(&self) -> Option<&str> {
        match self.overrides.of(Key::SftpUser).last()?.setting()? {
            Setting::SftpUser(user) => Some(user),
            _ => None,
        }
    }

    pub fn receives(&self) -> bool {
        self.direction != Direction::Out
    }

    /// Whether both say the same, whoever gave them and in whatever order.
    pub fn says_the_same(&self, other: &Partnership) -> bool {
        let has_all = |one: &Overrides, other: &Overrides| one.iter().all(|given| other.iter().any(|own| own == given));

        self.names == other.names
            && self.url == other.url
            && self.mdn_url == other.mdn_url
            && self.notify_name == other.notify_name
            && self.inbox == other.inbox
            && self.direction == other.direction
            && has_all(&self.overrides, &other.overrides)
            && has_all(&other.overrides, &self.overrides)
    }
}

/// Where a pair came from makes no difference, so one that has moved to another line has not changed.
impl PartialEq for Partnership {
    fn eq(&self, other: &Partnership) -> bool {
        self.says_the_same(other)
            && self.is_trusted == other.is_trusted
            && self.is_for_one_server == other.is_for_one_server
    }
}
