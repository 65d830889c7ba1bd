//! The facts in a document's envelope segments.

use super::{
    Acknowledgement, Awaited, Parties,
    acknowledgement::{AnswerReader, AwaitedList, edifact_key, group_key, interchange_number},
    segments::Segment,
};
use serde::{Deserialize, Serialize};

/// Further control numbers of one kind are not kept for searching. Acknowledgements have a limit of their own.
const MAX_ITEMS: usize = 100;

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
    /// That of the first interchange. It is not stored, so only a document that has just been read has it.
    #[serde(skip)]
    pub addressing: Option<super::Addressing>,
    /// What the receiver should acknowledge.
    #[serde(skip)]
    pub awaits: Vec<Awaited>,
    #[serde(skip)]
    pub acknowledges: Vec<Acknowledgement>,
    /// How many acknowledgements were over the limit.
    #[serde(skip)]
    pub unread_acknowledgements: usize,
}

impl Envelope {
    /// The stored form: a JSON array, so that a search finds only values.
    pub fn to_row(&self) -> String {
        let Envelope { standard, sender, receiver, types, interchanges, groups, documents, references, .. } = self;
        serde_json::json!([standard, sender, receiver, types, interchanges, groups, documents, references]).to_string()
    }

    /// A message with attachments goes by its first envelope, but the acknowledgements in all of them count.
    pub fn with_acknowledgements_of(mut self, attachment: Envelope) -> Envelope {
        let mut answers = AnswerReader::default();
        for answer in self.acknowledges.into_iter().chain(attachment.acknowledges) {
            answers.add(answer);
        }

        let (kept, unread) = answers.finish();
        self.acknowledges = kept;
        self.unread_acknowledgements += attachment.unread_acknowledgements + unread;
        self
    }

    /// Attachments that we send are listed together, and each awaits its answers.
    pub fn joined_with(mut self, attachment: Envelope) -> Envelope {
        let lists = [
            (&mut self.types, attachment.types),
            (&mut self.interchanges, attachment.interchanges),
            (&mut self.groups, attachment.groups),
            (&mut self.documents, attachment.documents),
            (&mut self.references, attachment.references),
        ];
        for (list, more) in lists {
            more.iter().for_each(|item| add(list, item));
        }

        let mut awaited = AwaitedList::default();
        for Awaited { key, interchange, parties, .. } in self.awaits.into_iter().chain(attachment.awaits) {
            awaited.add(key, interchange, &parties);
        }
        Envelope { awaits: awaited.finish(), ..self }
    }
}

fn add(list: &mut Vec<String>, item: &str) {
    if !item.is_empty() && list.len() < MAX_ITEMS && list.iter().all(|other| other != item) {
        list.push(item.to_owned());
    }
}

/// Makes an [`Envelope`] of a document's segments.
#[derive(Default)]
pub struct EnvelopeReader {
    envelope: Envelope,
    /// The control number of the interchange that is being read.
    interchange: String,
    /// Those of that interchange, and of its current group.
    parties: Parties,
    awaited: AwaitedList,
    answers: AnswerReader,
}

impl EnvelopeReader {
    pub fn wants(tag: &[u8]) -> bool {
        let is_envelope = matches!(tag, b"GS" | b"ST" | b"UNG" | b"UNH");
        let has_reference = matches!(tag, b"BEG" | b"BAK" | b"BCH" | b"BIG" | b"BSN" | b"PRF" | b"BGM");
        is_envelope || has_reference || AnswerReader::wants(tag)
    }

    pub fn take(&mut self, segment: &Segment) {
        let element = |index| segment.element(index);
        let envelope = &mut self.envelope;

        match segment.tag() {
            "ISA" => self.open_interchange("X12", element(13), Parties::x12(element(6), element(8))),
            "UNB" => self.open_interchange("EDIFACT", element(5), Parties::edifact(segment)),
            "GS" => self.open_group(segment),
            "UNG" => add(&mut envelope.groups, element(5)),
            "ST" => {
                add(&mut envelope.types, element(1));
                add(&mut envelope.documents, element(2));
            }
            "UNH" => self.open_edifact_message(segment),
            "BEG" | "BAK" | "BCH" => add(&mut envelope.references, element(3)),
            "BIG" => {
                add(&mut envelope.references, element(2));
                add(&mut envelope.references, element(4));
            }
            "BSN" | "BGM" => add(&mut envelope.references, element(2)),
            "PRF" => add(&mut envelope.references, element(1)),
            _ => {}
        }
        self.answers.take(segment, &self.parties);
    }

    fn open_interchange(&mut self, standard: &str, control: &str, parties: Parties) {
        let envelope = &mut self.envelope;
        if envelope.standard.is_empty() {
            envelope.standard = standard.to_owned();
            envelope.sender = parties.sender.clone().unwrap_or_default();
            envelope.receiver = parties.receiver.clone().unwrap_or_default();
        }
        add(&mut envelope.interchanges, control);

        self.interchange = control.to_owned();
        self.parties = parties;
    }

    fn open_group(&mut self, gs: &Segment) {
        add(&mut self.envelope.groups, gs.element(6));
        self.parties = self.parties.with_group(gs.element(2), gs.element(3));

        // Acknowledgements are not acknowledged.
        if gs.element(1) != "FA" {
            let key = group_key(gs.element(1), gs.element(6));
            self.awaited.add(key, Some(interchange_number(&self.interchange)), &self.parties);
        }
    }

    fn open_edifact_message(&mut self, unh: &Segment) {
        add(&mut self.envelope.types, unh.element(2));
        add(&mut self.envelope.documents, unh.element(1));

        if unh.element(2) != "CONTRL" {
            self.awaited.add(edifact_key(&self.interchange), None, &self.parties);
        }
    }

    pub fn finish(self) -> Option<Envelope> {
        let (acknowledges, unread_acknowledgements) = self.answers.finish();
        let envelope =
            Envelope { awaits: self.awaited.finish(), acknowledges, unread_acknowledgements, ..self.envelope };
        Some(envelope).filter(|envelope| !envelope.standard.is_empty())
    }
}
