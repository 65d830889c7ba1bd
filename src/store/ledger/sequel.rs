//! What has followed a message that its own row does not say: the partner's 997, or a repeat that was delivered.

use super::{Db, DocumentFilter, sql::params};
use crate::{
    base::fault::Result,
    model::{
        Document, Message, Scope, State,
        settings::{Choice, DocumentAck},
    },
};

/// The reasons of so many transaction sets are given with their message.
const REASONS_GIVEN: usize = 3;

#[derive(Debug, Default)]
pub struct Sequel {
    /// For a send, the worst that holds for any of its transaction sets.
    pub ack: Option<DocumentAck>,
    pub ack_reason: Option<String>,
    /// For a rejected message, the one that has since been delivered under its Message-ID.
    pub delivered_as: Option<i64>,
}

fn reason_of(document: &Document) -> String {
    let name = document.number.clone().unwrap_or_else(|| format!("set {}", document.control));
    let reason = document.ack_reason.as_deref().unwrap_or("no reason is given");
    format!("{} {name}: {reason}", document.kind)
}

impl Db {
    /// A query for the delivered repeats of the row `message`. A repeat of what was delivered before has no row of its own.
    pub(super) fn delivered_repeats(&self) -> String {
        format!(
            "SELECT later.id FROM {} WHERE later.message_key = message.message_key AND message.message_key <> '' \
            AND later.sender = message.sender AND later.receiver = message.receiver AND later.state = 'received' \
            AND (later.id > message.id OR EXISTS (SELECT 1 FROM attempt WHERE attempt.message = later.id \
            AND outcome = 'repeated' AND began >= message.created))",
            self.indexed("message AS later", "message_by_key")
        )
    }

    pub fn sequel_of(&self, message: &Message) -> Result<Sequel> {
        if message.state == State::Rejected {
            let sql = format!("SELECT ({} LIMIT 1) FROM message WHERE id = ?1", self.delivered_repeats());
            return Ok(Sequel { delivered_as: self.scalar(&sql, params![message.id])?, ..Sequel::default() });
        }
        if message.state.is_inbound() || message.edi.is_none() {
            return Ok(Sequel::default());
        }

        let ack = self.worst_ack(message)?;
        let ack_reason = match ack {
            Some(ack @ (DocumentAck::Rejected | DocumentAck::AcceptedWithErrors)) => self.ack_reasons(message, ack)?,
            _ => None,
        };
        Ok(Sequel { ack, ack_reason, delivered_as: None })
    }

    fn worst_ack(&self, send: &Message) -> Result<Option<DocumentAck>> {
        use DocumentAck::*;

        let sql = "SELECT state FROM acknowledgement WHERE message = ?1 \
            UNION SELECT ack FROM envelope WHERE message = ?1 AND ack = 'accepted-with-errors' \
            UNION SELECT ack FROM set_answer WHERE message = ?1 AND ack = 'accepted-with-errors'";
        let states: Vec<String> = self.all(sql, params![send.id], |row| row.get(0))?;
        let holds = |ack: &DocumentAck| states.iter().any(|state| state == ack.choice_name());

        let worst = [Rejected, Overdue, AcceptedWithErrors, Awaited, Accepted].into_iter().find(holds);
        // No answer is due while the partner does not have the document.
        Ok(worst.filter(|ack| *ack != Awaited || send.state.is_success()))
    }

    fn ack_reasons(&self, send: &Message, ack: DocumentAck) -> Result<Option<String>> {
        let filter = DocumentFilter { message: Some(send.id), ack: Some(ack), ..DocumentFilter::default() };
        let documents = self.documents().find(&Scope::All, &filter, REASONS_GIVEN as u64 + 1)?;

        let mut reasons: Vec<_> = documents.iter().take(REASONS_GIVEN).rev().map(reason_of).collect();
        if documents.len() > REASONS_GIVEN {
            reasons.push("and more".to_owned());
        }
        Ok(Some(reasons.join("; ")).filter(|all| !all.is_empty()))
    }
}
