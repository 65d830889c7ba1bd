//! What the sentences about one failure are made of.

use super::{Cure, Side};
use crate::{
    base::text,
    model::{Message, PartnershipId},
};

/// The longest name that AS2 allows. A stranger's may be longer.
const LONGEST_NAME: usize = 128;

/// Whom a failure is about. The names are fit to show.
pub(super) struct Case {
    pub partner: String,
    pub ours: String,
    pub is_inbound: bool,
    /// It has come with a layer of encryption that we have begun to open.
    pub is_encrypted: bool,
    /// It travels as a file, without a Message-ID.
    pub is_plain_file: bool,
    /// The message's id. A test has none.
    pub id: i64,
}

impl Case {
    pub fn of_message(message: &Message) -> Case {
        let is_inbound = message.state.is_inbound();
        let ours = if is_inbound { &message.names.to } else { &message.names.from };
        let partner = if message.partner().is_empty() { "An unnamed sender" } else { message.partner() };
        Case {
            partner: shown(partner),
            ours: shown(ours),
            is_inbound,
            is_encrypted: message.layers.contains("encrypted"),
            is_plain_file: message.file_protocol().is_some(),
            id: message.id,
        }
    }

    /// For a request that we make, whichever way the message has gone.
    pub fn posting(self) -> Case {
        Case { is_inbound: false, ..self }
    }

    pub fn of_test(names: &PartnershipId) -> Case {
        Case {
            partner: shown(&names.to),
            ours: shown(&names.from),
            is_inbound: false,
            is_encrypted: false,
            is_plain_file: false,
            id: 0,
        }
    }
}

/// Text that a partner has chosen, cut to the length of a name.
pub(super) fn shown(name: &str) -> String {
    text::printable(text::clip(name, LONGEST_NAME)).into_owned()
}

pub(super) struct Wording {
    pub kind: &'static str,
    pub side: Side,
    pub sentence: String,
    pub advice: String,
    pub cure: Option<Cure>,
    /// The options that the advice is about, which only the console names.
    pub options: Option<&'static str>,
    /// Taking the same message again cannot help.
    pub is_final: bool,
    /// `None` if there is nothing to tell the partner.
    pub told: Option<Told>,
}

/// What the partner is told.
pub(super) struct Told {
    pub sentence: String,
    pub request: String,
}

impl Wording {
    pub fn new(kind: &'static str, side: Side, sentence: impl Into<String>) -> Wording {
        Wording {
            kind,
            side,
            sentence: sentence.into(),
            advice: String::new(),
            cure: None,
            options: None,
            is_final: false,
            told: None,
        }
    }

    pub fn advise(self, advice: impl Into<String>) -> Wording {
        Wording { advice: advice.into(), ..self }
    }

    pub fn cure(self, cure: Cure) -> Wording {
        Wording { cure: Some(cure), ..self }
    }

    /// The cure is among the partner's settings.
    pub fn setting(self, options: &'static str) -> Wording {
        Wording { options: Some(options), ..self.cure(Cure::PartnerSettings) }
    }

    pub fn needs_new_message(self) -> Wording {
        Wording { is_final: true, ..self }
    }

    pub fn tell(self, sentence: impl Into<String>, request: impl Into<String>) -> Wording {
        Wording { told: Some(Told { sentence: sentence.into(), request: request.into() }), ..self }
    }
}
