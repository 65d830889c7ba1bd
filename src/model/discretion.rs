//! What some readers are not told of the sentences that are stored about a message.
//!
//! An error may quote a document, and its hint may name another partner. The ledger has these sentences only as text,
//! so each is cut where such a part begins. All that follows goes too, since a partner's words may imitate ours.

use super::Message;
use crate::{
    base::fault::{Cause, Fault},
    protocol::as2::explain,
};

const WITHHELD: &str = " [the rest is withheld, since it may quote a document]";
/// An MDN's fields of free text, as an error lists them.
const MDN_REMARKS: [&str; 3] = ["; error: ", "; warning: ", "; failure: "];
/// After each comes one of AS2's own words, and then perhaps the partner's.
const MDN_MODIFIERS: [&str; 3] = ["/error:", "/warning:", "/failure:"];

/// The default is that of a reader who may know all.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Discretion {
    pub hides_documents: bool,
    pub hides_other_partners: bool,
}

impl Discretion {
    /// An error, a warning, or the detail of an attempt.
    pub fn text(self, text: &str) -> String {
        let told = self.part_told(text);
        let has_lost_quotation = told != Discretion { hides_documents: false, ..self }.part_told(text);
        if has_lost_quotation { format!("{told}{WITHHELD}") } else { told.to_owned() }
    }

    pub fn part_told(self, text: &str) -> &str {
        let text = if self.hides_other_partners { without_hints(text) } else { text };
        let start = if self.hides_documents { start_of_quotation(text) } else { None };
        start.map_or(text, |start| text[..start].trim_end_matches([' ', '(']))
    }

    pub fn optional(self, text: Option<String>) -> Option<String> {
        text.map(|text| self.text(&text))
    }

    pub fn message(self, mut message: Message) -> Message {
        message.error = self.optional(message.error.take());
        message.warning = self.optional(message.warning.take());
        message.terms.edi_flaws = self.optional(message.terms.edi_flaws.take());
        message
    }

    /// The refusal of a request. That of an unknown name goes on to suggest a known one.
    pub fn fault(self, fault: Fault) -> Fault {
        if !self.hides_other_partners {
            return fault;
        }
        let text =
            if fault.cause == Cause::UnknownPair { first_clause(&fault.text, 0) } else { without_hints(&fault.text) };
        let text = text.to_owned();
        fault.with_text(text)
    }
}

/// Up to the first semicolon after `start`.
fn first_clause(text: &str, start: usize) -> &str {
    text[start..].find("; ").map_or(text, |end| &text[..start + end])
}

/// A hint goes whether or not it names another partner, since its absence would tell as much.
fn without_hints(text: &str) -> &str {
    let text = text.find("unknown pair ").map_or(text, |start| first_clause(text, start));
    match text.split_once(explain::INTRODUCTION) {
        Some((error, explanation)) if explain::is_about_certificates(explanation) => error,
        _ => text,
    }
}

/// Where the first text begins that comes from a message's content or from a partner's answer.
fn start_of_quotation(text: &str) -> Option<usize> {
    let lower = text.to_ascii_lowercase();
    let after_modifier = |modifier: &str| {
        let rest = &lower[lower.find(modifier)? + modifier.len()..];
        let rest = rest.trim_start().trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '-');
        (!rest.is_empty()).then_some(lower.len() - rest.len())
    };

    let remarks = MDN_REMARKS.into_iter().filter_map(|remark| lower.find(remark));
    remarks.chain(MDN_MODIFIERS.into_iter().filter_map(after_modifier)).chain(text.find('"')).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotations_are_cut_and_our_own_words_stay() {
        let auditor = Discretion { hides_documents: true, ..Discretion::default() };

        for (text, kept) in [
            ("a MIME header block holds the line \"BEG*00\"~ and \"more\"", "a MIME header block holds the line"),
            (
                "refused it: processed/Error: decryption-failed (\"BEG*00\")",
                "refused it: processed/Error: decryption-failed",
            ),
            ("processed/error: unexpected-processing-error: BEG*00 é", "processed/error: unexpected-processing-error"),
            ("processed/warning; warning: BEG*00", "processed/warning"),
        ] {
            assert_eq!(auditor.text(text), format!("{kept}{WITHHELD}"));
            assert_eq!(Discretion::default().text(text), text);
        }
        for text in ["cannot connect; nothing listens", "processed/error: decryption-failed"] {
            assert_eq!(auditor.text(text), text);
        }
    }
}
