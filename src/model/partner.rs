//! A trading partner: both directions between one of our AS2 names and its own.

use super::{Partnership, PartnershipId, address::Parsed};
use crate::{base::text, protocol::as2::headers::is_valid_name};
use std::{fmt, ops::Deref, sync::Arc};
use url::Url;

/// The AS2 name of one side of an exchange.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Party(String);

impl Party {
    pub fn parse(name: &str) -> Parsed<Party> {
        if name == "*" {
            return Err("* is no AS2 name; add each partner by its own".to_owned());
        }
        if !is_valid_name(name) {
            return Err("an AS2 name is 1 to 128 printable ASCII characters".to_owned());
        }
        Ok(Party(name.to_owned()))
    }
}

impl Deref for Party {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&text::quote(&self.0))
    }
}

/// Partners are ordered by their own name, and then by ours.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PartnerId {
    pub name: Party,
    /// The name that it knows us by.
    pub us: Party,
}

impl PartnerId {
    /// The partner that a pair sends to.
    pub fn receiver_of(names: &PartnershipId) -> PartnerId {
        PartnerId { name: Party(names.to.clone()), us: Party(names.from.clone()) }
    }

    pub fn outbound(&self) -> PartnershipId {
        PartnershipId::new(&self.us, &self.name)
    }

    pub fn inbound(&self) -> PartnershipId {
        PartnershipId::new(&self.name, &self.us)
    }

    pub fn directions(&self) -> [PartnershipId; 2] {
        [self.outbound(), self.inbound()]
    }
}

impl fmt::Display for PartnerId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} of {}", self.name, self.us)
    }
}

#[derive(Debug, Clone)]
pub struct Partner {
    pub id: PartnerId,
    /// Its pairs from us, of which there may be one for http and one for https.
    pub outbound: Vec<Arc<Partnership>>,
    /// Its pairs to us.
    pub inbound: Vec<Arc<Partnership>>,
}

impl Partner {
    /// The pair that `send http` takes: the plain one, if there are two.
    pub fn sending(&self) -> Option<&Arc<Partnership>> {
        self.outbound.iter().min_by_key(|pair| (pair.url.is_none(), pair.scheme()))
    }

    pub fn receiving(&self) -> Option<&Arc<Partnership>> {
        self.inbound.iter().min_by_key(|pair| pair.scheme())
    }

    pub fn url(&self) -> Option<&Url> {
        self.sending()?.url.as_ref()
    }

    pub fn pairs(&self) -> impl Iterator<Item = &Arc<Partnership>> {
        self.outbound.iter().chain(&self.inbound)
    }

    /// That of the pair that receives comes first.
    pub fn sftp_user(&self) -> Option<&str> {
        self.inbound.iter().chain(&self.outbound).find_map(|pair| pair.sftp_user())
    }

    pub fn contact(&self) -> Option<String> {
        self.pairs().find_map(|pair| pair.overrides.over_defaults().partner.contact.clone())
    }
}
