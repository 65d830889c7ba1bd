//! What the envelope checks need to know of a whole file, in bounded memory.

use super::{Addressing, Expected, Flaw, Group, Interchange, Observer, Set, Standard, Within};
use std::fmt;

/// Of one message, this many control numbers are compared with those of earlier messages.
const MAX_CONTROLS: usize = 10_000;
const MAX_SERIES: usize = 1000;
/// This many findings are put into words, and the others are counted.
const MAX_WORDED: usize = 3;
const UNREADABLE_HEADER: &str = "an interchange begins with an ISA, UNA or UNB that cannot be read";

/// What is wrong with the envelopes of a message.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Findings {
    worded: Vec<String>,
    count: u64,
}

impl Findings {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn add(&mut self, sentence: impl FnOnce() -> String) {
        self.count += 1;
        if self.worded.len() < MAX_WORDED {
            self.worded.push(sentence());
        }
    }

    /// Notes the flaws of the interchange with this control number.
    pub fn add_interchange(&mut self, standard: Standard, control: &str, flaws: &[Flaw]) {
        for flaw in flaws {
            self.add(|| format!("interchange {control} {}", flaw.describe(standard.trailers().interchange)));
        }
    }

    fn extend(&mut self, other: Findings) {
        self.count += other.count;
        self.worded.extend(other.worded);
        self.worded.truncate(MAX_WORDED);
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.worded.join("; "))?;
        match self.count - self.worded.len() as u64 {
            0 => Ok(()),
            more => write!(f, "; and {more} more"),
        }
    }
}

/// The interchanges of a message that have one addressing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Series {
    pub addressing: Addressing,
    /// It has the first at least.
    pub controls: Vec<String>,
    /// One of them holds something other than acknowledgements.
    pub is_due_reply: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Survey {
    pub series: Vec<Series>,
    controls: usize,
    unreadable_headers: usize,
    /// The flaws of the envelopes, which need no setting and no ledger to be found.
    findings: Findings,
}

impl Survey {
    pub fn findings(&self, expected: &Expected) -> Findings {
        let mut findings = Findings::default();
        for Series { addressing, controls, .. } in &self.series {
            findings.add_interchange(addressing.standard, &controls[0], &expected.flaws(addressing));
        }
        findings.extend(self.findings.clone());
        findings
    }

    /// Adds the survey of another attachment of the same message.
    pub fn extend(&mut self, other: Survey) {
        self.findings.extend(other.findings);
        self.unreadable_headers += other.unreadable_headers;
        for series in other.series {
            self.add(series);
        }
    }

    /// Makes each header that cannot be read a finding. Otherwise such text passes as something other than EDI.
    pub fn mind_unreadable_headers(&mut self) {
        for sentence in self.unreadable_headers() {
            self.findings.add(|| sentence);
        }
    }

    /// They belong to no envelope, so no observer is told of them.
    pub fn unreadable_headers(&self) -> Vec<String> {
        vec![UNREADABLE_HEADER.to_owned(); self.unreadable_headers]
    }

    pub(super) fn note_unreadable_header(&mut self) {
        self.unreadable_headers += 1;
    }

    fn add(&mut self, mut new: Series) {
        let known = self.series.iter().rposition(|series| series.addressing == new.addressing);
        new.controls.truncate(MAX_CONTROLS.saturating_sub(self.controls).max(usize::from(known.is_none())));
        self.controls += new.controls.len();

        match known {
            Some(index) => {
                self.series[index].controls.append(&mut new.controls);
                self.series[index].is_due_reply |= new.is_due_reply;
            }
            None if self.series.len() < MAX_SERIES => self.series.push(new),
            None => self.findings.add(|| format!("it has more than {MAX_SERIES} senders and receivers")),
        }
    }
}

impl Observer for Survey {
    fn set_ended(&mut self, within: Within, set: &Set) {
        let trailer = within.interchange.standard.trailers().set;
        for flaw in &set.flaws {
            self.findings.add(|| format!("{} {}", set.name(within.interchange.standard), flaw.describe(trailer)));
        }
    }

    fn group_ended(&mut self, interchange: &Interchange, group: &Group) {
        let trailer = interchange.standard.trailers().group;
        for flaw in &group.flaws {
            self.findings.add(|| format!("{} {}", group.name(), flaw.describe(trailer)));
        }
    }

    fn interchange_ended(&mut self, interchange: &Interchange) {
        self.findings.add_interchange(interchange.standard, &interchange.control, &interchange.flaws);
        self.add(Series {
            addressing: Addressing::of(interchange),
            controls: vec![interchange.control.clone()],
            is_due_reply: interchange.is_due_reply(),
        });
    }
}
