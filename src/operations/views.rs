//! What several operations answer with. The field names are those of `ctl --json` and of the API.

use crate::{
    base::fault::Result,
    model::{
        Direction, Hold, Message, Role, State,
        explanation::Explanation,
        settings::{AckState, Choice, DocumentAck, Flow},
    },
    protocol::edi::Envelope,
    store::ledger::{Db, Sequel},
};
use jiff::Timestamp;
use serde::{Serialize, Serializer};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, RefOr, Schema, Type},
};

/// RFC 3339, in UTC, with milliseconds.
#[derive(Debug, Clone, Copy, ToSchema)]
#[schema(value_type = String)]
pub struct Time(pub Timestamp);

impl std::fmt::Display for Time {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{:.3}", self.0)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Describes a value of the model to the API, as one of its names.
macro_rules! described_as_one_of {
    ($type:ty, $names:expr) => {
        impl PartialSchema for $type {
            fn schema() -> RefOr<Schema> {
                ObjectBuilder::new().schema_type(Type::String).enum_values(Some($names)).into()
            }
        }

        impl ToSchema for $type {}
    };
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> serde::Deserialize<'de> for State {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<State, D::Error> {
        let name = String::deserialize(deserializer)?;
        State::named(&name).ok_or_else(|| serde::de::Error::custom(format!("{name} is no state of a message")))
    }
}

described_as_one_of!(State, State::CHOICES.iter().map(|(_, name)| *name));
described_as_one_of!(AckState, AckState::CHOICES.iter().map(|(_, name)| *name));
described_as_one_of!(DocumentAck, DocumentAck::CHOICES.iter().map(|(_, name)| *name));
described_as_one_of!(Role, Role::CHOICES.iter().map(|(_, name)| *name));
described_as_one_of!(Flow, Flow::CHOICES.iter().map(|(_, name)| *name));
described_as_one_of!(Direction, [Direction::Both, Direction::In, Direction::Out].map(Direction::name));

#[derive(Serialize, ToSchema)]
#[schema(as = Hold)]
pub struct HoldRow {
    pub from: String,
    pub to: String,
    /// Null if it lasts until it is released.
    pub until: Option<Time>,
    pub reason: Option<String>,
}

impl From<Hold> for HoldRow {
    fn from(Hold { names, until, reason }: Hold) -> HoldRow {
        HoldRow { from: names.from, to: names.to, until: until.map(Time), reason }
    }
}

/// What the X12 or EDIFACT envelope says.
#[derive(Serialize, ToSchema)]
pub struct Edi {
    pub standard: String,
    pub sender: String,
    pub receiver: String,
    pub types: Vec<String>,
    /// Control numbers, as are `groups` and `documents`.
    pub interchanges: Vec<String>,
    pub groups: Vec<String>,
    pub documents: Vec<String>,
    /// Order, invoice and shipment numbers.
    pub references: Vec<String>,
}

impl From<Envelope> for Edi {
    fn from(envelope: Envelope) -> Edi {
        let Envelope { standard, sender, receiver, types, interchanges, groups, documents, references, .. } = envelope;
        Edi { standard, sender, receiver, types, interchanges, groups, documents, references }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Message)]
pub struct MessageSummary {
    pub id: i64,
    pub message_id: String,
    /// `in` or `out`.
    pub direction: &'static str,
    pub from: String,
    pub to: String,
    pub state: State,
    pub filename: Option<String>,
    pub size: u64,
    pub content_type: Option<String>,
    pub subject: Option<String>,
    /// Outermost first.
    pub layers: String,
    pub edi: Option<Edi>,
    pub mic: Option<String>,
    pub attempts: u64,
    /// The error in plain words, with whose side it is on and what to do.
    pub explanation: Option<Explanation>,
    /// With the explainer's finding, if it has one.
    pub error: Option<String>,
    pub error_code: Option<u16>,
    pub warning: Option<String>,
    /// The message that has carried the same document since.
    pub replaced_by: Option<i64>,
    /// For a rejected message, the partner's repeat of it that has been delivered.
    pub delivered_as: Option<i64>,
    /// For a send, the worst that the partner's 997, 999 or CONTRL says of any document in it.
    pub ack: Option<DocumentAck>,
    /// Which documents it rejects or finds errors in, and why.
    pub ack_reason: Option<String>,
    pub address: Option<String>,
    pub created: Time,
    pub updated: Time,
    pub files: Vec<String>,
}

impl MessageSummary {
    /// With what has followed the message, which its own row does not say.
    pub(super) fn read(db: &Db, message: Message) -> Result<MessageSummary> {
        let Sequel { ack, ack_reason, delivered_as } = db.sequel_of(&message)?;
        let is_ack_trouble = matches!(ack, Some(DocumentAck::Rejected | DocumentAck::Overdue));
        let of_ack = if is_ack_trouble { db.account_of(&message)?.map(|account| account.explanation()) } else { None };

        // A repeat that was delivered leaves no more to do than a replacement.
        let settled =
            delivered_as.and_then(|id| Explanation::of(&Message { replaced_by: Some(id), ..message.clone() }));

        let mut summary = MessageSummary { ack, ack_reason, delivered_as, ..message.into() };
        summary.explanation = of_ack.or(settled).or(summary.explanation.take());
        Ok(summary)
    }
}

impl From<Message> for MessageSummary {
    fn from(message: Message) -> MessageSummary {
        MessageSummary {
            id: message.id,
            direction: message.direction(),
            explanation: Explanation::of(&message),
            message_id: message.message_id,
            from: message.names.from,
            to: message.names.to,
            state: message.state,
            filename: message.filename,
            size: message.size,
            content_type: message.content_type,
            subject: message.subject,
            layers: message.layers,
            edi: message.edi.map(Edi::from),
            mic: message.mic,
            attempts: message.attempts,
            error: message.error,
            error_code: message.error_code,
            warning: message.warning.into_iter().chain(message.terms.edi_flaws).reduce(|all, one| all + "; " + &one),
            replaced_by: message.replaced_by,
            delivered_as: None,
            ack: None,
            ack_reason: None,
            address: message.address,
            created: Time(message.created),
            updated: Time(message.updated),
            files: message.files.into_iter().map(|file| file.path).collect(),
        }
    }
}
