//! What a message waits for, and what a TA1, 997, 999 or CONTRL says of each of its groups or interchanges.
//!
//! At this level, anything that is rejected inside a group or an interchange rejects the whole.

use super::{
    Parties,
    answers::{Answers, Said},
    rulings::Answer,
    segments::Segment,
};
use serde::{Deserialize, Serialize};
use std::{collections::HashMap, fmt};

/// Of one message, this many groups are awaited, and this many acceptances and as many rejections are read.
pub const MAX_ACKNOWLEDGEMENTS: usize = 10_000;

/// GS06 is a number, which an answer may write with other leading zeros.
pub fn group_key(function: &str, control: &str) -> String {
    format!("{function} group {}", control.trim_start_matches('0'))
}

pub fn edifact_key(control: &str) -> String {
    format!("interchange {control}")
}

/// ISA13 with the nine digits that it should have.
pub fn interchange_number(control: &str) -> String {
    format!("{:0>9}", control.trim_start_matches('0'))
}

/// An X12 group or an EDIFACT interchange that we send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Awaited {
    /// What an answer quotes, such as `PO group 7`.
    pub key: String,
    /// The key, with more words if the document has it twice.
    pub name: String,
    /// The number of the X12 interchange around it, which a TA1 quotes.
    pub interchange: Option<String>,
    pub parties: Parties,
}

/// By name.
#[derive(Default)]
pub struct AwaitedList(HashMap<String, Awaited>);

impl AwaitedList {
    pub fn add(&mut self, key: String, interchange: Option<String>, parties: &Parties) {
        let mut awaited = Awaited { name: key.clone(), key, interchange, parties: parties.clone() };
        if self.0.get(&awaited.name).is_some_and(|first| *first != awaited) {
            let within = awaited.interchange.as_ref().map(|number| format!(" of interchange {number}"));
            awaited.name = format!("{}{} to {}", awaited.key, within.unwrap_or_default(), parties.receiver_name());
        }
        if self.0.len() < MAX_ACKNOWLEDGEMENTS {
            self.0.entry(awaited.name.clone()).or_insert(awaited);
        }
    }

    pub fn finish(self) -> Vec<Awaited> {
        let mut all: Vec<_> = self.0.into_values().collect();
        all.sort_by(|one, other| one.name.cmp(&other.name));
        all
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Subject {
    /// What has this [`Awaited::key`].
    Key(String),
    /// Every group of the X12 interchange with this number.
    X12Interchange(String),
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Subject::Key(key) => f.write_str(key),
            Subject::X12Interchange(number) => write!(f, "interchange {number}"),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Accepted,
    Rejected,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Verdict::Accepted => "accepted",
            Verdict::Rejected => "rejected",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Acknowledgement {
    pub subject: Subject,
    /// Those of the document that is acknowledged, so the sender is one of our ids.
    pub parties: Parties,
    pub verdict: Verdict,
    /// What the verdict rests on, such as `code R`.
    pub reason: String,
}

impl Acknowledgement {
    /// Such as `RETAIL rejected PO group 7 (code R)`.
    pub fn sentence(&self, partner: &str) -> String {
        format!("{partner} {} {} ({})", self.verdict.name(), self.subject, self.reason)
    }
}

/// The first [`MAX_ACKNOWLEDGEMENTS`] of each verdict.
#[derive(Default)]
struct Kept {
    answers: Vec<Acknowledgement>,
    rejections: usize,
    unread: usize,
}

impl Kept {
    fn hear(&mut self, said: Said) {
        let Said::Whole(Answer { subject, parties, has_rejection, gist, .. }) = said else { return };
        let verdict = if has_rejection { Verdict::Rejected } else { Verdict::Accepted };
        self.add(Acknowledgement { subject, parties, verdict, reason: gist });
    }

    /// Acceptances never take the room of rejections.
    fn add(&mut self, answer: Acknowledgement) {
        let of_its_kind = match answer.verdict {
            Verdict::Accepted => self.answers.len() - self.rejections,
            Verdict::Rejected => self.rejections,
        };
        if of_its_kind == MAX_ACKNOWLEDGEMENTS {
            self.unread += 1;
            return;
        }
        self.rejections += usize::from(answer.verdict == Verdict::Rejected);
        self.answers.push(answer);
    }
}

/// Gathers one verdict for each group or interchange that a message answers.
#[derive(Default)]
pub struct AnswerReader {
    answers: Answers,
    kept: Kept,
}

impl AnswerReader {
    pub fn wants(tag: &[u8]) -> bool {
        Answers::wants(tag)
    }

    /// `envelope` has the parties of the interchange and group that the segment is in.
    pub fn take(&mut self, segment: &Segment, envelope: &Parties) {
        self.answers.take(segment, envelope, &mut |said| self.kept.hear(said));
    }

    pub fn add(&mut self, answer: Acknowledgement) {
        self.kept.add(answer);
    }

    /// The acknowledgements, and how many more there were.
    pub fn finish(mut self) -> (Vec<Acknowledgement>, usize) {
        self.answers.close(&mut |said| self.kept.hear(said));
        (self.kept.answers, self.kept.unread)
    }
}
