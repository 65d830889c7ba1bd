//! The partners that a principal sees.

use super::{Message, PartnershipId, address::Parsed};
use crate::{base::text, protocol::as2::headers::is_valid_name};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeSet, fmt, str::FromStr, sync::Arc};

const MOST_PARTNERS: usize = 1000;

/// The partners that a query covers, by their AS2 names.
///
/// It is typed as `A,B`, where `\,` is a comma in a name. In JSON it is a list of names, or null for all.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Scope {
    #[default]
    All,
    Partners(Arc<BTreeSet<String>>),
}

impl Scope {
    /// No list stands for all partners, so that a slip cannot give more than was meant.
    pub fn of(names: impl IntoIterator<Item = String>) -> Parsed<Scope> {
        let names: BTreeSet<String> = names.into_iter().collect();
        if names.contains("*") {
            return Err("* is no partner's name; for all partners, leave the list out".to_owned());
        }
        if !(1..=MOST_PARTNERS).contains(&names.len()) {
            return Err(format!("expected 1 to {MOST_PARTNERS} partners; for all partners, leave the list out"));
        }
        if !names.iter().all(|name| is_valid_name(name)) {
            return Err("an AS2 name is 1 to 128 printable ASCII characters".to_owned());
        }
        Ok(Scope::Partners(Arc::new(names)))
    }

    pub fn is_confined(&self) -> bool {
        self.partners().is_some()
    }

    /// The partners that it is confined to, if it is.
    pub fn partners(&self) -> Option<&BTreeSet<String>> {
        match self {
            Scope::All => None,
            Scope::Partners(partners) => Some(partners),
        }
    }

    /// Whether `other` has no partner that this lacks.
    pub fn covers(&self, other: &Scope) -> bool {
        self.partners().is_none_or(|own| other.partners().is_some_and(|others| others.is_subset(own)))
    }

    /// The same with some names left out, which may leave none. All partners stay all.
    pub fn without(&self, is_left_out: impl Fn(&str) -> bool) -> Scope {
        match self.partners() {
            Some(names) if names.iter().any(|name| is_left_out(name)) => {
                Scope::Partners(Arc::new(names.iter().filter(|name| !is_left_out(name)).cloned().collect()))
            }
            _ => self.clone(),
        }
    }

    pub fn has_partner(&self, name: &str) -> bool {
        self.partners().is_none_or(|partners| partners.contains(name))
    }

    /// A pair, a key or a route belongs to the partner on either side of it. A permit's scope has no name of ours.
    pub fn has_pair(&self, names: &PartnershipId) -> bool {
        self.has_partner(&names.from) || self.has_partner(&names.to)
    }

    /// Only the far side of a message counts, since a sender can write any name into `AS2-To`.
    pub fn has_message(&self, message: &Message) -> bool {
        self.has_partner(message.partner())
    }
}

/// A partner's name as it stands in the names that a confined admin may give to folders and expectations.
pub fn short_name(partner: &str) -> String {
    const LONGEST: usize = 40;

    let words: Vec<_> = partner.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let name = if words.is_empty() { text::hex(partner.as_bytes()) } else { words.join("-").to_ascii_lowercase() };
    text::clip(&name, LONGEST).to_owned()
}

impl FromStr for Scope {
    type Err = String;

    fn from_str(list: &str) -> Parsed<Scope> {
        // No name has a line break, so one can stand for the escaped comma while the list is split.
        if list.contains('\n') {
            return Scope::of([list.to_owned()]);
        }
        Scope::of(list.replace("\\,", "\n").split(',').map(|name| name.trim().replace('\n', ",")))
    }
}

/// `all partners`, or the list as it is typed.
impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.partners() {
            None => f.write_str("all partners"),
            Some(names) => f.write_str(&Vec::from_iter(names.iter().map(|name| name.replace(',', "\\,"))).join(",")),
        }
    }
}

impl Serialize for Scope {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.partners().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Scope {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Scope, D::Error> {
        match Option::<Vec<String>>::deserialize(deserializer)? {
            Some(names) => Scope::of(names).map_err(serde::de::Error::custom),
            None => Ok(Scope::All),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_read_shown_and_stored() {
        let scope: Scope = r"RETAIL, Acme\, Inc.,RETAIL".parse().unwrap();

        assert_eq!(serde_json::to_string(&scope).unwrap(), r#"["Acme, Inc.","RETAIL"]"#);
        assert_eq!(scope.to_string().parse(), Ok(scope));
    }

    #[test]
    fn no_slip_gives_all_partners() {
        for list in ["", ",", "*", "RETAIL,*", "RETAIL,", "A\nB", "Zoë"] {
            assert!(list.parse::<Scope>().is_err(), "{list}");
        }
        assert!(serde_json::from_str::<Scope>("[]").is_err());
    }
}
