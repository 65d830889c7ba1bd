//! The commands that look at transaction sets.

use super::{Outcome, Words};
use crate::{
    language::Arguments,
    operations::{ListTransactionSets, ShowOrder},
    store::ledger::DocumentFilter,
};

impl Words<'_> {
    pub(super) fn list_documents(&mut self) -> Outcome<ListTransactionSets> {
        let Arguments { filter: shared, document, .. } = self.arguments()?;
        let filter = DocumentFilter {
            partner: shared.partner,
            flow: document.flow,
            kinds: document.kinds.unwrap_or_default(),
            number: document.number,
            order: document.order,
            ack: document.ack,
            message: document.message,
            since: shared.since,
            until: shared.until,
            before: document.before,
        };
        Ok(ListTransactionSets { filter, limit: shared.limit })
    }

    pub(super) fn show_order(&mut self) -> Outcome<ShowOrder> {
        Ok(ShowOrder { number: self.word("NUMBER")?, partner: self.arguments()?.filter.partner })
    }
}
