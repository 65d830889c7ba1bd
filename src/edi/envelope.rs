//! The facts in a document's envelope segments.

use serde::{Deserialize, Serialize};

/// Further control numbers of one kind are not kept.
const MAX_ITEMS: usize = 100;

/// A 997's or 999's answer for one functional group, or a CONTRL's for one interchange.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Acknowledgement {
    /// As in [`Envelope::awaits`].
    pub key: String,
    pub is_accepted: bool,
    pub code: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    pub standard: String,
    /// Those of the first interchange.
    pub sender: String,
    pub receiver: String,
    pub types: Vec<String>,
    /// Control numbers.
    pub interchanges: Vec<String>,
    pub groups: Vec<String>,
    pub documents: Vec<String>,
    /// The numbers that people go by: of orders, invoices and shipments.
    #[serde(default)]
    pub references: Vec<String>,
    /// What the receiver should acknowledge.
    #[serde(skip)]
    pub awaits: Vec<String>,
    #[serde(skip)]
    pub acknowledges: Vec<Acknowledgement>,
}

fn add(list: &mut Vec<String>, item: &str) {
    if !item.is_empty() && list.len() < MAX_ITEMS && list.iter().all(|other| other != item) {
        list.push(item.to_owned());
    }
}

/// GS06 is a number, which an answer may write with other leading zeros.
fn group_key(function: &str, control: &str) -> String {
    format!("{function} group {}", control.trim_start_matches('0'))
}

fn interchange_key(control: &str) -> String {
    format!("interchange {control}")
}

impl Envelope {
    /// The stored form: a JSON array, so that a search finds only values.
    pub fn to_row(&self) -> String {
        let Envelope { standard, sender, receiver, types, interchanges, groups, documents, references, .. } = self;
        serde_json::json!([standard, sender, receiver, types, interchanges, groups, documents, references]).to_string()
    }

    pub(super) fn is_wanted(tag: &[u8]) -> bool {
        matches!(tag, b"ISA" | b"GS" | b"ST" | b"AK1" | b"AK9" | b"UNB" | b"UNG" | b"UNH" | b"UCI" | b"UCF" | b"UCM")
            || matches!(tag, b"BEG" | b"BAK" | b"BCH" | b"BIG" | b"BSN" | b"PRF" | b"BGM")
    }

    fn open(&mut self, standard: &str, sender: &str, receiver: &str, control: &str) {
        if self.standard.is_empty() {
            (self.standard, self.sender, self.receiver) = (standard.to_owned(), sender.to_owned(), receiver.to_owned());
        }
        add(&mut self.interchanges, control);
    }

    /// `elements` has the tag and then each element's first component. `about` is the interchange or
    /// the acknowledged group that the next segments belong to.
    pub(super) fn take(&mut self, elements: &[String], about: &mut String) {
        let at = |index: usize| elements.get(index).map_or("", |element| element.trim());
        let mut answer = |key: String, is_accepted: bool, code: &str| {
            if self.acknowledges.len() < MAX_ITEMS {
                self.acknowledges.push(Acknowledgement { key, is_accepted, code: code.to_owned() });
            }
        };
        match at(0) {
            // E is accepted with errors noted; P, partly accepted, means that some document was not.
            "AK9" => answer(std::mem::take(about), matches!(at(1), "A" | "E"), at(1)),
            // 4 is rejected, 7 acknowledged and 8 received.
            "UCI" => answer(interchange_key(at(1)), at(4) != "4", at(4)),
            "UCF" | "UCM" if at(if at(0) == "UCF" { 4 } else { 3 }) == "4" => {
                self.acknowledges
                    .last_mut()
                    .into_iter()
                    .for_each(|last| (last.is_accepted, last.code) = (false, "4".to_owned()));
            }
            "AK1" => *about = group_key(at(1), at(2)),
            "ISA" => self.open("X12", at(6), at(8), at(13)),
            "UNB" => {
                self.open("EDIFACT", at(2), at(3), at(5));
                *about = interchange_key(at(5));
            }
            "GS" => {
                add(&mut self.groups, at(6));
                if at(1) != "FA" {
                    add(&mut self.awaits, &group_key(at(1), at(6)));
                }
            }
            "BEG" | "BAK" | "BCH" => add(&mut self.references, at(3)),
            "BIG" => [2, 4].into_iter().for_each(|index| add(&mut self.references, at(index))),
            "BSN" | "BGM" => add(&mut self.references, at(2)),
            "PRF" => add(&mut self.references, at(1)),
            "UNG" => add(&mut self.groups, at(5)),
            "ST" => {
                add(&mut self.types, at(1));
                add(&mut self.documents, at(2));
            }
            "UNH" => {
                add(&mut self.types, at(2));
                add(&mut self.documents, at(1));
                if at(2) != "CONTRL" {
                    add(&mut self.awaits, about);
                }
            }
            _ => {}
        }
    }
}
