//! Warnings of saved edits that overrule the file, or that no longer apply.

use crate::{
    base::{fault::Fault, text},
    model::{PartnershipId, Provenance},
};
use std::fmt;

/// Something that an operator should know of a saved edit.
#[derive(Debug, Clone, PartialEq)]
pub struct Conflict {
    names: PartnershipId,
    author: Provenance,
    kind: ConflictKind,
}

#[derive(Debug, Clone, PartialEq)]
enum ConflictKind {
    Overrules(&'static str),
    NoLongerApplies { reason: String },
}

impl Conflict {
    pub(super) fn overrules(names: &PartnershipId, author: &Provenance, deed: &'static str) -> Conflict {
        Conflict { names: names.clone(), author: author.clone(), kind: ConflictKind::Overrules(deed) }
    }

    pub(super) fn no_longer_applies(names: &PartnershipId, author: &Provenance, fault: &Fault) -> Conflict {
        let kind = ConflictKind::NoLongerApplies { reason: fault.text.clone() };
        Conflict { names: names.clone(), author: author.clone(), kind }
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Conflict { names, author, kind } = self;
        let author = match author {
            Provenance::Web => "the API or the web console".to_owned(),
            other => other.to_string(),
        };
        let revert = format!("revert {} {}", text::quote(&names.from), text::quote(&names.to));

        match kind {
            ConflictKind::Overrules(deed) => {
                write!(f, "{names}: {author} {deed}, which overrules the file; {revert} undoes that")
            }
            ConflictKind::NoLongerApplies { reason } => {
                write!(f, "{names}: a change that {author} has saved no longer applies: {reason}")
            }
        }
    }
}
