//! What a document waits for, and what a TA1, 997, 999 or CONTRL says.
//!
//! Only a code that its standard lists as accepting accepts, and anything that is rejected inside a
//! group or an interchange rejects the whole.

use super::{Parties, objection::Objection, segments::Segment};
use std::{collections::HashMap, fmt};

/// Of one message, this many groups are awaited, and this many acceptances and as many rejections are read.
pub const MAX_ACKNOWLEDGEMENTS: usize = 10_000;

/// X12 elements 715, 717 and I17: accepted, and accepted with errors noted. M, P, R, W and X reject.
const X12_ACCEPTING: [&str; 2] = ["A", "E"];
/// EDIFACT element 0083: acknowledged (1, 7), with errors noted (2), UNB and UNZ accepted (5), and
/// interchange received (8). 3, 4 and 6 reject.
const EDIFACT_ACCEPTING: [&str; 5] = ["1", "2", "5", "7", "8"];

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

#[derive(Debug, Clone, PartialEq, Eq)]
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

/// An acknowledgement whose last segment has not come yet.
struct Draft {
    key: String,
    parties: Parties,
    /// The reason for accepting. It does not count if there is also one for rejecting.
    acceptance: Option<String>,
    rejection: Option<String>,
}

impl Draft {
    fn new(key: String, parties: Parties) -> Draft {
        Draft { key, parties, acceptance: None, rejection: None }
    }

    /// Notes the code for the whole group or interchange.
    fn judge_whole(&mut self, code: &str, accepting: &[&str]) {
        if accepts(code, accepting) {
            self.acceptance = Some(describe(code));
        } else {
            self.rejection = Some(describe(code));
        }
    }

    /// Notes the code for one of the things inside it.
    fn judge_part(&mut self, code: &str, accepting: &[&str], part: &str) {
        if !accepts(code, accepting) {
            self.rejection.get_or_insert_with(|| format!("{} for {part}", describe(code)));
        }
    }

    /// AK9 counts the transaction sets that were included, received and accepted.
    fn judge_counts(&mut self, ak9: &Segment) {
        let count = |index| ak9.element(index).parse::<u64>().ok();
        if let (Some(sent), Some(accepted)) = (count(2).max(count(3)), count(4))
            && accepted < sent
        {
            let code = describe(ak9.element(1));
            self.rejection.get_or_insert(format!("{code}, but only {accepted} of {sent} transaction sets accepted"));
        }
    }
}

fn accepts(code: &str, accepting: &[&str]) -> bool {
    accepting.iter().any(|known| known.eq_ignore_ascii_case(code))
}

fn describe(code: &str) -> String {
    if code.is_empty() { "no code".to_owned() } else { format!("code {code}") }
}

#[derive(Default)]
pub struct AnswerReader {
    draft: Option<Draft>,
    /// The control number in the latest AK2.
    transaction_set: String,
    /// What is said to be wrong with that transaction set.
    objection: Objection,
    answers: Vec<Acknowledgement>,
    rejections: usize,
    unread: usize,
}

impl AnswerReader {
    pub fn wants(tag: &[u8]) -> bool {
        matches!(
            tag,
            b"TA1"
                | b"AK1"
                | b"AK2"
                | b"AK3"
                | b"IK3"
                | b"AK4"
                | b"IK4"
                | b"AK5"
                | b"IK5"
                | b"AK9"
                | b"UCI"
                | b"UCF"
                | b"UCM"
        )
    }

    /// `envelope` has the parties of the interchange and group that the segment is in.
    pub fn take(&mut self, segment: &Segment, envelope: &Parties) {
        let element = |index| segment.element(index);

        match segment.tag() {
            "ISA" | "GS" | "ST" | "UNB" | "UNH" => self.close_draft(),
            "TA1" => self.take_ta1(segment, envelope),
            "AK1" => {
                self.close_draft();
                self.draft = Some(Draft::new(group_key(element(1), element(2)), envelope.reversed()));
            }
            "AK2" => {
                element(2).clone_into(&mut self.transaction_set);
                self.objection = Objection::default();
            }
            "AK3" | "IK3" => self.objection.note_segment(segment),
            "AK4" | "IK4" => self.objection.note_element(segment),
            "AK5" | "IK5" => {
                let mut part = format!("transaction set {}", std::mem::take(&mut self.transaction_set));
                if let Some(objection) = std::mem::take(&mut self.objection).describe() {
                    part = format!("{}: {objection}", part.trim_end());
                }
                self.open_draft(envelope).judge_part(element(1), &X12_ACCEPTING, part.trim_end());
            }
            "AK9" => {
                let draft = self.open_draft(envelope);
                draft.judge_whole(element(1), &X12_ACCEPTING);
                draft.judge_counts(segment);
                self.close_draft();
            }
            "UCI" => {
                self.close_draft();
                let mut draft = Draft::new(edifact_key(element(1)), Parties::edifact(segment).or(envelope.reversed()));
                draft.judge_whole(element(4), &EDIFACT_ACCEPTING);
                self.draft = Some(draft);
            }
            "UCF" => {
                let part = format!("group {}", element(1));
                self.open_draft(envelope).judge_part(element(4), &EDIFACT_ACCEPTING, &part);
            }
            "UCM" => {
                let part = format!("{} {}", element(2), element(1));
                self.open_draft(envelope).judge_part(element(3), &EDIFACT_ACCEPTING, &part);
            }
            _ => {}
        }
    }

    /// A TA1 that accepts speaks only of the ISA and IEA, so the groups still wait for their 997 or 999.
    fn take_ta1(&mut self, ta1: &Segment, envelope: &Parties) {
        if accepts(ta1.element(4), &X12_ACCEPTING) {
            return;
        }
        self.add(Acknowledgement {
            subject: Subject::X12Interchange(interchange_number(ta1.element(1))),
            parties: envelope.with_group("", "").reversed(),
            verdict: Verdict::Rejected,
            reason: format!("{} in a TA1, note {}", describe(ta1.element(4)), ta1.element(5)),
        });
    }

    /// Without its AK1 or UCI, a rejection matches no send, but is still reported.
    fn open_draft(&mut self, envelope: &Parties) -> &mut Draft {
        self.draft.get_or_insert_with(|| Draft::new("a document that it does not name".to_owned(), envelope.reversed()))
    }

    fn close_draft(&mut self) {
        let Some(Draft { key, parties, acceptance, rejection }) = self.draft.take() else { return };
        let (verdict, reason) = match (rejection, acceptance) {
            (Some(reason), _) => (Verdict::Rejected, reason),
            (None, Some(reason)) => (Verdict::Accepted, reason),
            (None, None) => return,
        };
        self.add(Acknowledgement { subject: Subject::Key(key), parties, verdict, reason });
    }

    /// Acceptances never take the room of rejections.
    pub fn add(&mut self, answer: Acknowledgement) {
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

    /// The acknowledgements, and how many more there were.
    pub fn finish(mut self) -> (Vec<Acknowledgement>, usize) {
        self.close_draft();
        (self.answers, self.unread)
    }
}
