//! The version of an explanation that goes to the partner, by mail or on its own page.

use super::{Account, wording::shown};
use crate::{base::text, model::Message};
use serde::Serialize;
use utoipa::ToSchema;

/// RFC 5322's limit for a line.
const LONGEST_MESSAGE_ID: usize = 998;

/// It holds nothing of ours that the partner does not know already, and reads the same for every message that could
/// not be decrypted.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct ForPartner {
    /// What has happened.
    pub sentence: String,
    /// What we ask of the partner.
    pub advice: String,
    pub subject: String,
    /// A whole mail, with what the partner needs to find the message in its log.
    pub body: String,
}

impl ForPartner {
    /// `None` if the message has no error, or one that is no concern of the partner's.
    pub fn of(message: &Message) -> Option<ForPartner> {
        Account::of(message)?.for_partner()
    }
}

impl Account<'_> {
    pub fn for_partner(&self) -> Option<ForPartner> {
        let told = self.wording.told.as_ref()?;
        let message = self.message;
        let from = shown(&message.names.from);
        let to = shown(&message.names.to);

        let mut facts = vec![
            format!("AS2-From: {from}"),
            format!("AS2-To: {to}"),
            format!("Message-ID: {}", text::printable(text::clip(&message.message_id, LONGEST_MESSAGE_ID))),
            format!("Time: {}", message.created.strftime("%Y-%m-%d %H:%M:%S UTC")),
        ];
        if message.file_protocol().is_some() {
            // A plain file has no headers, so the partner knows it only by its time and its name.
            facts.drain(..3);
        }
        // The name of a partner's file may come from inside the encryption, so only ours is given.
        if !self.case.is_inbound {
            facts.extend(message.filename.as_deref().map(|name| format!("File: {}", shown(name))));
            if message.attempts > 1 && !message.state.is_success() {
                facts.push(format!("Last attempt: {}", message.updated.strftime("%Y-%m-%d %H:%M:%S UTC")));
            }
        }

        let protocol = message.file_protocol().unwrap_or("AS2");
        let whose = if self.case.is_inbound { "your" } else { "our" };
        let facts = facts.join("\n");
        Some(ForPartner {
            sentence: told.sentence.clone(),
            advice: told.request.clone(),
            subject: format!("{protocol}: a problem with {whose} message from {from} to {to}"),
            body: format!(
                "Hello,\n\n{} {}\n\n{facts}\n\nThank you,\n{}\n",
                told.sentence, told.request, self.case.ours
            ),
        })
    }
}
