//! A transaction set, as the ledger knows it.

use super::{
    State,
    settings::{DocumentAck, Flow},
};
use jiff::Timestamp;
use std::{fmt, str::FromStr};

/// Such as `12.3`, the third set of message 12.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct DocumentId {
    pub message: i64,
    pub position: u64,
}

impl fmt::Display for DocumentId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{}", self.message, self.position)
    }
}

impl FromStr for DocumentId {
    type Err = String;

    /// A message's id alone comes before all its sets.
    fn from_str(text: &str) -> Result<DocumentId, String> {
        let (message, position) = text.split_once('.').unwrap_or((text, "0"));
        match (message.parse(), position.parse()) {
            (Ok(message @ 1..), Ok(position)) => Ok(DocumentId { message, position }),
            _ => Err("expected a document's id, such as 12.3".to_owned()),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Document {
    pub id: DocumentId,
    pub partner: String,
    /// Such as `850` or `INVOIC`.
    pub kind: String,
    pub number: Option<String>,
    pub orders: Vec<String>,
    /// The control numbers of the set, its group and its interchange.
    pub control: String,
    pub group: Option<String>,
    pub interchange: String,
    pub is_test: bool,
    /// These three are its message's.
    pub created: Timestamp,
    pub state: State,
    pub error: Option<String>,
    /// It was set aside, and an operator has delivered it all the same.
    pub is_released: bool,
    /// `None` if no acknowledgement is due.
    pub ack: Option<DocumentAck>,
    pub ack_reason: Option<String>,
    /// The message that has its acknowledgement, and the position of that there. A TA1 has none.
    pub ack_message: Option<i64>,
    pub ack_position: Option<u64>,
}

impl Document {
    /// Whether it has got through or is on its way, and has not been rejected. A release overrules our rejection.
    pub fn stands(&self) -> bool {
        let has_failed = matches!(self.state, State::Failed | State::Cancelled | State::Rejected);
        !has_failed && !self.is_set_aside() && (self.is_released || self.ack != Some(DocumentAck::Rejected))
    }

    pub fn is_set_aside(&self) -> bool {
        self.state == State::Received && self.error.is_some()
    }

    /// The same document may have come or gone more than once, under new control numbers.
    pub fn is_copy_of(&self, other: &Document) -> bool {
        self.direction() == other.direction() && self.kind == other.kind && self.number == other.number
    }

    pub fn direction(&self) -> Flow {
        if self.state.is_inbound() { Flow::In } else { Flow::Out }
    }

    pub fn answer(&self) -> Option<DocumentId> {
        Some(DocumentId { message: self.ack_message?, position: self.ack_position? })
    }
}
