//! Writes the 997, 999, TA1 or CONTRL for a document, as a scanner reads it.
//!
//! A reply says what became of the document. Its sender sends again what is rejected, so a flaw in a document that
//! was delivered is only noted; and it relies on what is accepted, so all of a document that was set aside is rejected.

mod contrl;
mod spelling;
#[cfg(test)]
mod tests;
mod x12;

use super::{Addressing, Expected, Flaw, Group, Interchange, Observer, Set, Standard, Within};
use crate::base::stream::Scratch;
use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeSet,
    io::{self, Write},
};

/// ISA13 and GS06 have nine digits.
pub const LAST_CONTROL_NUMBER: u64 = 999_999_999;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReplyKind {
    X997,
    X999,
    Contrl,
    /// Whichever suits each group.
    Auto,
}

impl ReplyKind {
    pub fn answers(self, standard: Standard) -> bool {
        match self {
            ReplyKind::X997 | ReplyKind::X999 => standard == Standard::X12,
            ReplyKind::Contrl => standard == Standard::Edifact,
            ReplyKind::Auto => true,
        }
    }
}

/// What has become of the document.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    /// It is delivered, and its flaws do not count.
    Unchecked,
    Delivered,
    SetAside,
}

/// All that a reply depends on but the document, as it was when that came.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ReplyTerms {
    pub kind: ReplyKind,
    pub fate: Fate,
    pub expected: Expected,
    /// The identities of its interchanges that earlier messages have had too.
    pub repeats: BTreeSet<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Ruling {
    Accepted,
    ErrorsNoted,
    Rejected,
}

impl ReplyTerms {
    fn counted<'f>(&self, flaws: &'f [Flaw]) -> &'f [Flaw] {
        if self.fate == Fate::Unchecked { &[] } else { flaws }
    }

    /// On an envelope by its own flaws. One without its trailer may have lost any part, so it is always rejected.
    fn rule(&self, flaws: &[Flaw]) -> Ruling {
        match self.counted(flaws) {
            [] => Ruling::Accepted,
            flaws if self.fate == Fate::SetAside || flaws.contains(&Flaw::MissingTrailer) => Ruling::Rejected,
            _ => Ruling::ErrorsNoted,
        }
    }

    fn rule_on_set(&self, set: &Set) -> Ruling {
        if self.fate == Fate::SetAside { Ruling::Rejected } else { self.rule(&set.flaws) }
    }

    /// A reply has room for one code, so the weightiest comes first.
    fn flaws_of(&self, interchange: &Interchange) -> Vec<Flaw> {
        let addressing = Addressing::of(interchange);
        let mut flaws = self.expected.flaws(&addressing);
        if self.repeats.contains(&addressing.identity(&interchange.control)) {
            flaws.push(Flaw::RepeatedControl);
        }
        flaws.extend_from_slice(&interchange.flaws);
        flaws.sort_by_key(|flaw| *flaw != Flaw::MissingTrailer);
        self.counted(&flaws).to_vec()
    }
}

/// The control numbers that come next.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ControlNumbers {
    pub interchange: u64,
    pub group: u64,
}

/// What the replies to one partner are dated and numbered with.
#[derive(Debug, Clone, Copy)]
pub struct Stamp {
    pub now: DateTime,
    pub next: ControlNumbers,
    /// No number is lower. After the last, they begin here again.
    pub first: u64,
}

impl Stamp {
    fn take_interchange(&mut self) -> u64 {
        take_number(&mut self.next.interchange, self.first)
    }

    fn take_group(&mut self) -> u64 {
        take_number(&mut self.next.group, self.first)
    }
}

fn take_number(next: &mut u64, first: u64) -> u64 {
    let number = if (first..=LAST_CONTROL_NUMBER).contains(next) { *next } else { first };
    *next = number + 1;
    number
}

pub type NewScratch<'a> = &'a dyn Fn() -> Box<dyn Scratch>;

/// The reply to one interchange. Its start depends on how that ends, so its inside waits in a scratch.
trait Draft {
    fn add_set(&mut self, group: Option<&Group>, set: &Set) -> io::Result<()>;

    fn end_group(&mut self, group: &Group) -> io::Result<()>;

    /// Gives the stamp back, and the name of what was written.
    fn finish(&mut self, interchange: &Interchange, out: &mut dyn Write) -> io::Result<(Stamp, &'static str)>;
}

/// What a [`Replier`] has written.
#[derive(Debug, PartialEq, Eq)]
pub struct Written {
    pub standard: Standard,
    /// Such as `997`. It and the control number are those of the first interchange.
    pub kind: &'static str,
    pub control: u64,
}

/// Writes one interchange for each that is due a reply.
pub struct Replier<'a> {
    terms: &'a ReplyTerms,
    stamp: Stamp,
    out: &'a mut dyn Write,
    new_scratch: NewScratch<'a>,
    draft: Option<Box<dyn Draft + 'a>>,
    written: io::Result<Option<Written>>,
}

impl<'a> Replier<'a> {
    pub fn new(terms: &'a ReplyTerms, stamp: Stamp, out: &'a mut dyn Write, new_scratch: NewScratch<'a>) -> Self {
        Replier { terms, stamp, out, new_scratch, draft: None, written: Ok(None) }
    }

    /// The stamp for the next reply, and nothing more if none was due.
    pub fn finish(self) -> io::Result<(Stamp, Option<Written>)> {
        Ok((self.stamp, self.written?))
    }

    fn add(&mut self, interchange: &Interchange, add: impl FnOnce(&mut dyn Draft) -> io::Result<()>) {
        if self.written.is_err() || !self.terms.kind.answers(interchange.standard) {
            return;
        }
        let Replier { terms, stamp, new_scratch, .. } = *self;
        let draft = self.draft.get_or_insert_with(|| match interchange.standard {
            Standard::X12 => Box::new(x12::X12Draft::new(terms, stamp, interchange, new_scratch())),
            Standard::Edifact => Box::new(contrl::ContrlDraft::new(terms, stamp, interchange, new_scratch)),
        });
        if let Err(error) = add(&mut **draft) {
            self.written = Err(error);
        }
    }
}

impl Observer for Replier<'_> {
    fn set_ended(&mut self, within: Within, set: &Set) {
        if !set.is_never_answered(within.group) {
            self.add(within.interchange, |draft| draft.add_set(within.group, set));
        }
    }

    fn group_ended(&mut self, interchange: &Interchange, group: &Group) {
        if group.is_due_reply() {
            self.add(interchange, |draft| draft.end_group(group));
        }
    }

    fn interchange_ended(&mut self, interchange: &Interchange) {
        let Some(mut draft) = self.draft.take().filter(|_| interchange.is_due_reply()) else { return };
        let Ok(written) = &mut self.written else { return };

        match draft.finish(interchange, self.out) {
            Ok((stamp, kind)) => {
                let control = stamp.next.interchange - 1;
                written.get_or_insert(Written { standard: interchange.standard, kind, control });
                self.stamp = stamp;
            }
            Err(error) => self.written = Err(error),
        }
    }
}
