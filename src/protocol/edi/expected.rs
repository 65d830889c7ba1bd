//! Whom an interchange should be from and to, and whether it should be a test.

use super::{Flaw, Interchange, Party, Standard, Usage};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

const LONGEST_QUALIFIER: usize = 4;
const LONGEST_ID: usize = 35;

/// An id as an operator writes it: `QUALIFIER:ID`, or the id alone, which then may have any qualifier.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct PartyId {
    qualifier: Option<String>,
    id: String,
}

impl PartyId {
    fn names(&self, party: &Party) -> bool {
        let has_qualifier = self.qualifier.as_ref().is_none_or(|own| own.eq_ignore_ascii_case(&party.qualifier));
        has_qualifier && self.id.eq_ignore_ascii_case(&party.id)
    }
}

impl FromStr for PartyId {
    type Err = String;

    fn from_str(text: &str) -> Result<PartyId, String> {
        let (qualifier, id) = match text.split_once(':') {
            Some((qualifier, id)) => (Some(qualifier.trim()), id.trim()),
            None => (None, text.trim()),
        };
        let is_qualifier = |word: &str| {
            (1..=LONGEST_QUALIFIER).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
        };

        match qualifier {
            Some(long) if long.len() > LONGEST_QUALIFIER && is_qualifier(id) => {
                Err(format!("the qualifier comes first, as in {id}:{long}"))
            }
            _ if !qualifier.is_none_or(is_qualifier)
                || !(1..=LONGEST_ID).contains(&id.len())
                || id.contains(['*', ',']) =>
            {
                Err("expected QUALIFIER:ID, such as ZZ:RETAIL or 14:5400110000009".to_owned())
            }
            _ => Ok(PartyId { qualifier: qualifier.map(str::to_owned), id: id.to_owned() }),
        }
    }
}

impl fmt::Display for PartyId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.qualifier {
            Some(qualifier) => write!(f, "{qualifier}:{}", self.id),
            None => f.write_str(&self.id),
        }
    }
}

/// What the interchanges of one series have in common. Each series counts its control numbers for itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Addressing {
    pub standard: Standard,
    pub sender: Party,
    pub receiver: Party,
    pub usage: Usage,
}

impl Addressing {
    pub fn of(interchange: &Interchange) -> Addressing {
        let Interchange { standard, sender, receiver, usage, .. } = interchange;
        Addressing { standard: *standard, sender: sender.clone(), receiver: receiver.clone(), usage: *usage }
    }

    /// What no two interchanges may share.
    pub fn identity(&self, control: &str) -> String {
        let control = match self.standard {
            Standard::X12 => control.trim_start_matches('0'),
            Standard::Edifact => control,
        };
        format!("{}\n{}\n{}\n{}\n{control}", self.standard.name(), self.sender, self.receiver, self.usage.name())
    }
}

/// Where no id or usage is given, any will do.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Expected {
    pub senders: Vec<PartyId>,
    pub receivers: Vec<PartyId>,
    pub usage: Option<Usage>,
}

impl Expected {
    pub fn flaws(&self, addressing: &Addressing) -> Vec<Flaw> {
        let Addressing { sender, receiver, usage, .. } = addressing;
        let mut flaws = Vec::new();

        if let Some(expected) = instead_of(sender, &self.senders) {
            flaws.push(Flaw::WrongSender { found: sender.clone(), expected });
        }
        if let Some(expected) = instead_of(receiver, &self.receivers) {
            flaws.push(Flaw::WrongReceiver { found: receiver.clone(), expected });
        }
        if self.usage.is_some_and(|expected| expected != *usage) {
            flaws.push(Flaw::WrongUsage { found: *usage });
        }
        flaws
    }
}

/// The ids in words, if there are some and the party has none of them.
fn instead_of(party: &Party, ids: &[PartyId]) -> Option<String> {
    let is_wrong = !ids.is_empty() && !ids.iter().any(|id| id.names(party));
    is_wrong.then(|| ids.iter().map(PartyId::to_string).collect::<Vec<_>>().join(" or "))
}
