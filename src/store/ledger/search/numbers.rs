//! Finding messages by the whole number of an order, an invoice, a shipment or an envelope.

use super::{Containing, Filter, Search, newest};
use crate::{base::fault::Result, model::Message};
use std::ops::Range;

/// What people write before a number.
const LABELS: &[&str] = &["po", "p.o.", "order", "inv", "invoice", "asn", "shipment", "no", "no.", "nr", "nr."];
const ISA_DIGITS: usize = 9;

/// The ways in which a document may have the number that somebody has typed: `PO 4711` is also `4711` and `PO-4711`.
fn spellings(typed: &str) -> Vec<String> {
    let typed = typed.trim();
    let mut all = vec![typed.to_owned()];

    let (label, number) = typed.split_once([' ', '#']).unwrap_or_default();
    let number = number.trim_start_matches([' ', '#']);
    let is_labelled = label.is_empty() || LABELS.iter().any(|known| known.eq_ignore_ascii_case(label));
    if is_labelled && number.contains(|letter: char| letter.is_ascii_digit()) {
        all.push(number.to_owned());
        if !label.is_empty() {
            all.extend([format!("{label}{number}"), format!("{label}-{number}")]);
        }
    }

    let in_capitals: Vec<_> = all.iter().map(|spelling| spelling.to_ascii_uppercase()).collect();
    all.extend(in_capitals);
    all.sort();
    all.dedup();
    all
}

impl Search<'_> {
    /// Those with a transaction set that has this number, or refers to an order that has it.
    pub(super) fn find_by_documents(&self, filter: &Filter, ids: Range<i64>, typed: &str) -> Result<Vec<Message>> {
        let mut found = Vec::new();
        for spelling in spellings(typed) {
            let mut conditions = self.conditions_in(filter, ids.clone(), true)?;
            let having = "id IN (SELECT message FROM document WHERE number = ? \
                UNION SELECT message FROM document_order WHERE number = ?)";
            conditions.add_given(having, Some(spelling));
            found.extend(self.read("message", &conditions, filter.limit)?);
        }
        Ok(newest(found, filter.limit))
    }

    /// The same, and those whose envelope has this number. That covers control numbers, and messages that are not indexed.
    pub(super) fn find_by_number(&self, filter: &Filter, ids: Range<i64>, typed: &str) -> Result<Vec<Message>> {
        let mut found = self.find_by_documents(filter, ids.clone(), typed)?;

        let mut texts = vec![typed.to_owned()];
        if typed.len() < ISA_DIGITS && typed.bytes().all(|byte| byte.is_ascii_digit()) {
            texts.push(format!("{typed:0>ISA_DIGITS$}"));
        }
        for text in texts {
            // An envelope is stored as JSON, so a whole value has quotes around it.
            let quoted = format!("\"{text}\"");
            found.extend(self.find_indexed(filter, ids.clone(), Containing { columns: &["edi"], text: &quoted })?);
        }
        Ok(newest(found, filter.limit))
    }
}

#[cfg(test)]
mod tests {
    use super::spellings;

    #[test]
    fn a_label_may_be_part_of_the_number_or_not() {
        assert_eq!(spellings("PO 4711"), ["4711", "PO 4711", "PO-4711", "PO4711"]);
        assert_eq!(spellings("#4711"), ["#4711", "4711"]);
        assert_eq!(spellings("inv9"), ["INV9", "inv9"]);
        assert_eq!(spellings("HTTP 500"), ["HTTP 500"]);
    }
}
