//! The partners that a principal sees.

use super::{Message, PartnershipId};
use std::{collections::BTreeSet, sync::Arc};

/// The partners that a query covers, by their AS2 names.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Scope {
    #[default]
    All,
    #[cfg_attr(not(test), expect(dead_code, reason = "no face confines its users yet"))]
    Partners(Arc<BTreeSet<String>>),
}

impl Scope {
    /// The partners that it is confined to, if it is.
    pub fn partners(&self) -> Option<&BTreeSet<String>> {
        match self {
            Scope::All => None,
            Scope::Partners(partners) => Some(partners),
        }
    }

    pub fn has_partner(&self, name: &str) -> bool {
        self.partners().is_none_or(|partners| partners.contains(name))
    }

    /// A pair, a key or a route belongs to the partner on either side of it.
    pub fn has_pair(&self, names: &PartnershipId) -> bool {
        self.has_partner(&names.from) || self.has_partner(&names.to)
    }

    /// Only the far side of a message counts, since a sender can write any name into `AS2-To`.
    pub fn has_message(&self, message: &Message) -> bool {
        let partner = if message.state.is_inbound() { &message.names.from } else { &message.names.to };
        self.has_partner(partner)
    }
}
