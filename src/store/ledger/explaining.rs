//! The account of a message's trouble, where that needs more of the ledger than the message's own row.

use super::{Db, DocumentFilter, sql::params};
use crate::{
    base::fault::Result,
    model::{
        Message, Scope,
        explanation::{Account, RejectedSets},
        settings::{AckState, Choice, DocumentAck},
    },
};

const ATTEMPTS_SEARCHED: u64 = 20;

impl Db {
    /// Of its own error, or else of our asynchronous MDN for it, or of an acknowledgement that rejects it or is overdue.
    pub fn account_of<'a>(&self, message: &'a Message) -> Result<Option<Account<'a>>> {
        if let Some(account) = Account::of(message) {
            return Ok(Some(account));
        }
        if message.state.is_inbound() {
            return self.account_of_our_mdn(message);
        }
        if message.edi.is_none() {
            return Ok(None);
        }

        let due = self.acknowledgements().of(message.id)?;
        let any_is = |state: AckState| due.iter().any(|due| due.state == state.choice_name());
        if any_is(AckState::Rejected) {
            return self.account_of_rejection(message).map(Some);
        }
        Ok(any_is(AckState::Overdue).then(|| Account::of_overdue_acknowledgement(message)))
    }

    fn account_of_our_mdn<'a>(&self, message: &'a Message) -> Result<Option<Account<'a>>> {
        let mut history = self.attempts().latest(message.id, ATTEMPTS_SEARCHED)?.into_iter();
        let latest = history.rfind(|attempt| matches!(attempt.outcome.as_str(), "receipt-sent" | "receipt-not-sent"));
        Ok(latest.and_then(|attempt| attempt.fault).map(|fields| Account::of_unposted_mdn(message, &fields)))
    }

    pub fn account_of_rejection<'a>(&self, message: &'a Message) -> Result<Account<'a>> {
        let filter =
            DocumentFilter { message: Some(message.id), ack: Some(DocumentAck::Rejected), ..DocumentFilter::default() };
        let mut rejected = self.documents().find(&Scope::All, &filter, RejectedSets::MOST_COUNTED)?;
        let total = self.scalar("SELECT count(*) FROM document WHERE message = ?1", params![message.id])?;

        let sets = RejectedSets { rejected: rejected.len() as u64, total: total.unwrap_or(0), first: rejected.pop() };
        Ok(Account::of_rejection(message, &sets))
    }
}
