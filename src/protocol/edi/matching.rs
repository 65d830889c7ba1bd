//! Which send an acknowledgement is for, where several have its control number.
//!
//! Behind one AS2 partner, such as a VAN, there may be many receivers, and each counts for itself.

use super::{Standard, Within, segments::Segment};
use serde::{Deserialize, Serialize};

/// The ids in an envelope. One that is `None` was not given, and fits any.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Parties {
    pub sender: Option<String>,
    pub receiver: Option<String>,
    /// GS02 and GS03; in EDIFACT, the UNB's routing addresses.
    pub inner_sender: Option<String>,
    pub inner_receiver: Option<String>,
}

type Id = fn(&Parties) -> &Option<String>;

/// The receivers come first, since they are what tells most sends apart.
const IDS: [Id; 4] = [
    |parties| &parties.receiver,
    |parties| &parties.inner_receiver,
    |parties| &parties.sender,
    |parties| &parties.inner_sender,
];

fn given(id: &str) -> Option<String> {
    (!id.is_empty()).then(|| id.to_owned())
}

impl Parties {
    pub fn x12(sender: &str, receiver: &str) -> Parties {
        Parties { sender: given(sender), receiver: given(receiver), ..Parties::default() }
    }

    pub(super) fn of(Within { interchange, group }: Within) -> Parties {
        let (sender, receiver) = (&interchange.sender, &interchange.receiver);
        let outer = Parties::x12(&sender.id, &receiver.id);
        match (interchange.standard, group) {
            (Standard::X12, Some(group)) => outer.with_group(&group.sender.id, &group.receiver.id),
            (Standard::X12, None) => outer,
            (Standard::Edifact, _) => outer.with_group(&sender.routing[0], &receiver.routing[0]),
        }
    }

    /// Those of a UNB, or those that a UCI quotes from one.
    pub(super) fn edifact(segment: &Segment) -> Parties {
        Parties {
            sender: given(segment.element(2)),
            receiver: given(segment.element(3)),
            inner_sender: given(segment.component(2, 3)),
            inner_receiver: given(segment.component(3, 3)),
        }
    }

    pub(super) fn with_group(&self, sender: &str, receiver: &str) -> Parties {
        Parties { inner_sender: given(sender), inner_receiver: given(receiver), ..self.clone() }
    }

    pub(super) fn reversed(&self) -> Parties {
        Parties {
            sender: self.receiver.clone(),
            receiver: self.sender.clone(),
            inner_sender: self.inner_receiver.clone(),
            inner_receiver: self.inner_sender.clone(),
        }
    }

    pub(super) fn or(self, fallback: Parties) -> Parties {
        if self == Parties::default() { fallback } else { self }
    }

    /// The receiver, for people to read.
    pub fn receiver_name(&self) -> String {
        match (&self.receiver, &self.inner_receiver) {
            (Some(outer), Some(inner)) if outer != inner => format!("{outer}/{inner}"),
            (Some(id), _) | (None, Some(id)) => id.clone(),
            (None, None) => "no id".to_owned(),
        }
    }
}

/// The place of the first of the `sends` that an answer with the ids `quoted` can be for.
///
/// Partners may answer under ids that we never use. Such an id rules nothing out, but neither can it
/// choose between two receivers, and then there is no match. `is_in_use` says whether any recent send
/// to this partner has parties that pass its test.
pub fn fitting<E>(
    sends: &[&Parties],
    quoted: &Parties,
    mut is_in_use: impl FnMut(&dyn Fn(&Parties) -> bool) -> Result<bool, E>,
) -> Result<Option<usize>, E> {
    let mut left: Vec<usize> = (0..sends.len()).collect();
    let mut foreign_ids = Vec::new();

    for id in IDS {
        let Some(wanted) = id(quoted) else { continue };
        let has_it = |parties: &Parties| id(parties).as_ref().is_some_and(|own| own.eq_ignore_ascii_case(wanted));
        let may_have_it = |place: &usize| id(sends[*place]).is_none() || has_it(sends[*place]);

        if left.iter().all(may_have_it) {
            continue;
        } else if sends.iter().any(|send| has_it(send)) || is_in_use(&has_it)? {
            left.retain(may_have_it);
        } else {
            foreign_ids.push(id);
        }
    }

    let is_undecided = |id: &Id| {
        let mut values = left.iter().filter_map(|place| id(sends[*place]).as_ref());
        values.next().is_some_and(|first| values.any(|other| other != first))
    };
    Ok(left.first().copied().filter(|_| !foreign_ids.iter().any(is_undecided)))
}
