//! Why a message has failed, in words that an operator can act on and repeat to the partner.
//!
//! All is made from the fields of the fault, and nothing from its text. No sentence quotes a document or a partner's
//! answer, or names a file, a certificate or another partner. So every reader who may see a message may see its
//! explanation, and [`super::Discretion`] has nothing to cut from it.

mod acknowledgements;
mod arrivals;
mod causes;
mod connections;
mod cure;
mod digests;
mod for_partner;
mod receipts;
mod sftp;
#[cfg(test)]
mod tests;
mod wording;

pub use acknowledgements::RejectedSets;
pub use cure::Cure;
pub use for_partner::ForPartner;

use super::{Message, PartnershipId, State};
use crate::base::fault::FaultFields;
use cure::Sequel;
use serde::Serialize;
use utoipa::ToSchema;
use wording::{Case, Wording};

/// Who has to act.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    Ours,
    Partner,
    Network,
    /// The two sides disagree, and either may be out of date.
    Either,
}

impl Side {
    fn sentence(self) -> &'static str {
        match self {
            Side::Ours => "The fault is on our side.",
            Side::Partner => "The fault is on their side.",
            Side::Network => "The fault is on the network between us.",
            Side::Either => "The fault may be on either side.",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Explanation {
    /// Failures of one kind have one cure. Such as `unknown_signer`.
    pub kind: &'static str,
    /// What has happened.
    pub sentence: String,
    pub side: Side,
    /// What to do. It names no command and no page.
    pub advice: String,
    /// Where the cure lies, if that is within the agent.
    pub cure: Option<Cure>,
    /// How to follow the advice in the web console.
    pub on_the_web: Option<String>,
    /// How to follow it at the console.
    pub at_console: Option<String>,
}

impl Explanation {
    /// `None` for a message that has no error.
    pub fn of(message: &Message) -> Option<Explanation> {
        Account::of(message).map(|account| account.explanation())
    }

    /// Of a test of the way to a partner, or of a send that could not be made.
    pub fn of_test(names: &PartnershipId, fields: &FaultFields) -> Explanation {
        let case = Case::of_test(names);
        Explanation::new(&case, &causes::of_fields(&case, fields), Sequel::Nothing)
    }

    /// Of a fault that has kept a message from being taken again.
    pub fn of_refusal(message: &Message, fields: &FaultFields) -> Explanation {
        let case = Case::of_message(message);
        Explanation::new(&case, &causes::of_fields(&case, fields), Sequel::Nothing)
    }

    /// What had happened in one of our attempts at posting the message, or our receipt for it.
    pub fn sentence_of_attempt(message: &Message, fields: &FaultFields) -> String {
        causes::of_fields(&Case::of_message(message).posting(), fields).sentence
    }

    /// Of tests in which the partner has refused even an unsigned message as not authentic.
    pub fn of_unknown_names(names: &PartnershipId) -> Explanation {
        let case = Case::of_test(names);
        Explanation::new(&case, &receipts::unknown_to_partner(&case), Sequel::Nothing)
    }

    fn new(case: &Case, wording: &Wording, sequel: Sequel) -> Explanation {
        if let Sequel::ReplacedBy(other) = sequel {
            let advice = format!("Message {other} has replaced this one, so nothing is left to do here.");
            let settled = Wording::new(wording.kind, wording.side, wording.sentence.clone()).advise(advice);
            return Explanation::new(case, &settled, Sequel::Nothing);
        }

        let advice = [Some(wording.advice.clone()), sequel.outlook(case)];
        Explanation {
            kind: wording.kind,
            sentence: wording.sentence.clone(),
            side: wording.side,
            advice: advice.into_iter().flatten().collect::<Vec<_>>().join(" "),
            cure: wording.cure,
            on_the_web: cure::on_the_web(case, wording, sequel),
            at_console: cure::at_console(case, wording, sequel),
        }
    }

    /// What has happened, whose side it is on, and what to do. It suits any face, such as an alert.
    pub fn paragraph(&self) -> String {
        format!("{} {} {}", self.sentence, self.side.sentence(), self.advice)
    }

    /// The paragraph, and the commands on a line of their own.
    pub fn for_console(&self) -> String {
        match &self.at_console {
            Some(commands) => format!("{}\n{commands}", self.paragraph()),
            None => self.paragraph(),
        }
    }
}

/// All that can be said about a message's trouble, to an operator and to the partner.
pub struct Account<'a> {
    message: &'a Message,
    case: Case,
    wording: Wording,
    sequel: Sequel,
}

impl<'a> Account<'a> {
    pub fn of(message: &'a Message) -> Option<Account<'a>> {
        if message.error.is_none() || message.state.is_success() || message.state == State::Cancelled {
            return None;
        }

        let case = Case::of_message(message);
        let wording = match &message.fault {
            Some(fields) => causes::of_fields(&case, fields),
            None => causes::of_code(&case, message.error_code),
        };
        let sequel = Sequel::of(message, &wording);
        Some(Account { message, case, wording, sequel })
    }

    /// A 997, 999, TA1 or CONTRL has rejected some of what the message has carried.
    pub fn of_rejection(message: &'a Message, sets: &RejectedSets) -> Account<'a> {
        let case = Case::of_message(message);
        let wording = acknowledgements::rejected(&case, sets);
        Account { message, case, wording, sequel: Sequel::Nothing }
    }

    pub fn of_overdue_acknowledgement(message: &'a Message) -> Account<'a> {
        let case = Case::of_message(message);
        let wording = acknowledgements::overdue(&case);
        Account { message, case, wording, sequel: Sequel::Nothing }
    }

    /// `fields` are those of our latest attempt at posting the message's asynchronous MDN.
    pub fn of_unposted_mdn(message: &'a Message, fields: &FaultFields) -> Account<'a> {
        let cause = causes::of_fields(&Case::of_message(message).posting(), fields);
        let case = Case::of_message(message);
        let wording = receipts::ours_not_posted(&case, &cause);
        Account { message, case, wording, sequel: Sequel::PostMdnAgain }
    }

    pub fn explanation(&self) -> Explanation {
        Explanation::new(&self.case, &self.wording, self.sequel)
    }
}
