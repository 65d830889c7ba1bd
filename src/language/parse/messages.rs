//! The commands that send a message, or act on messages.

use super::{Outcome, Words};
use crate::{
    language::script::Mistake,
    model::{Hold, SendOrder},
    operations::{Cancel, CancelDelivery, CancelRepeating, MessageName, Request, Selection},
    outbound::IfReplaced,
};

impl Words<'_> {
    pub(super) fn send(&mut self) -> Outcome<SendOrder> {
        Ok(SendOrder { scheme: self.scheme()?, names: self.names()?, overrides: self.options()? })
    }

    pub(super) fn message(&mut self) -> Outcome<MessageName> {
        self.word("ID").map(MessageName)
    }

    pub(super) fn selection(&mut self) -> Outcome<Selection> {
        match self.peek() {
            Some(word) if word.starts_with("--") => self.filter(),
            _ => self.message().map(Selection::One),
        }
    }

    fn filter(&mut self) -> Outcome<Selection> {
        let arguments = self.arguments()?;
        if arguments.is_forced == Some(true) {
            return Err(self.forced_filter());
        }
        Ok(Selection::Matching(arguments.filter.into()))
    }

    fn forced_filter(&self) -> Mistake {
        Mistake::at(self.at - 1, "--force goes with one id, since a filter could double many documents at once")
    }

    /// The words of `resend` and `resubmit`. `--force` may stand before or after the id.
    pub(super) fn selection_to_send(&mut self) -> Outcome<(Selection, IfReplaced)> {
        let is_forced_first = self.peek() == Some("--force");
        self.at += usize::from(is_forced_first);

        let selection = self.selection()?;
        let is_forced_last = self.peek() == Some("--force");
        self.at += usize::from(is_forced_last);

        if is_forced_first && matches!(selection, Selection::Matching(_)) {
            return Err(self.forced_filter());
        }
        let is_forced = is_forced_first || is_forced_last;
        Ok((selection, if is_forced { IfReplaced::SendAnyway } else { IfReplaced::Refuse }))
    }

    /// `listsends` shows a repeating send as `s1`, and a delivery as `d1`.
    pub(super) fn cancel(&mut self) -> Outcome<Request> {
        let selection = self.selection()?;
        let id_after = |letter: char| match &selection {
            Selection::One(name) => name.0.to_ascii_lowercase().strip_prefix(letter)?.parse().ok(),
            Selection::Matching(_) => None,
        };
        Ok(match (id_after('s'), id_after('d')) {
            (Some(id), _) => CancelRepeating { id }.into(),
            (_, Some(id)) => CancelDelivery { id }.into(),
            (None, None) => Cancel(selection).into(),
        })
    }

    pub(super) fn hold(&mut self) -> Outcome<Hold> {
        let names = self.names()?;
        let arguments = self.arguments()?;
        Ok(Hold { names, until: arguments.until, reason: arguments.reason })
    }
}
