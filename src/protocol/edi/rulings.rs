//! What the codes of an acknowledgement mean for each transaction set.
//!
//! An acknowledgement need not name every set. So it makes rulings on the sets that it names, and one for all the
//! others. Only a code that its standard lists as accepting accepts.

use super::{Parties, Subject, codes, segments::Segment};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Accepted,
    AcceptedWithErrors,
    Rejected,
}

impl Outcome {
    /// X12 elements 715, 717 and I17. M, P, R, W and X reject.
    pub(super) fn of_x12(code: &str) -> Outcome {
        match code {
            "A" | "a" => Outcome::Accepted,
            "E" | "e" => Outcome::AcceptedWithErrors,
            _ => Outcome::Rejected,
        }
    }

    /// EDIFACT element 0083: acknowledged (1, 7), with errors noted (2), UNB and UNZ accepted (5), and interchange
    /// received (8). 3, 4 and 6 reject.
    fn of_edifact(action: &str) -> Outcome {
        match action {
            "1" | "5" | "7" | "8" => Outcome::Accepted,
            "2" => Outcome::AcceptedWithErrors,
            _ => Outcome::Rejected,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ruling {
    pub outcome: Outcome,
    /// In words. A plain acceptance has none.
    pub reason: Option<String>,
    /// The answer gives nothing but a code, and the reason says so.
    pub is_unexplained: bool,
}

impl Ruling {
    const ACCEPTED: Ruling = Ruling { outcome: Outcome::Accepted, reason: None, is_unexplained: false };

    /// An acceptance that comes with errors is one with errors, whatever its code.
    pub(super) fn new(outcome: Outcome, code: &str, mut errors: Vec<String>) -> Ruling {
        errors.dedup();
        let reason = match (outcome, errors.is_empty()) {
            (Outcome::Accepted, true) => return Ruling::ACCEPTED,
            (_, true) => format!("no reason is given ({})", describe(code)),
            (_, false) => errors.join("; "),
        };
        let outcome = if outcome == Outcome::Rejected { outcome } else { Outcome::AcceptedWithErrors };
        Ruling { outcome, reason: Some(reason), is_unexplained: errors.is_empty() }
    }

    pub(super) fn rejected(reason: String) -> Ruling {
        Ruling { outcome: Outcome::Rejected, reason: Some(reason), is_unexplained: false }
    }
}

/// What an answer says of one transaction set, or of one EDIFACT group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct PartAnswer {
    /// The [`Answer::number`] of the answer that it belongs to, which follows it.
    pub answer: u64,
    /// The control number of the EDIFACT group that it is about, or that its set is in.
    pub group: Option<String>,
    pub set: Option<String>,
    pub ruling: Ruling,
}

/// The answer for one X12 group or one interchange.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer {
    /// They count from 1.
    pub number: u64,
    pub subject: Subject,
    /// Those of the document that is answered.
    pub parties: Parties,
    /// For each set that no [`PartAnswer`] names.
    pub others: Ruling,
    /// Nothing has got through, so a part that was accepted by itself is rejected too.
    pub rejects_all: bool,
    /// It rejects at least one set.
    pub has_rejection: bool,
    /// The code that tells most, such as `code R for transaction set 0002`.
    pub gist: String,
}

impl Answer {
    /// Whether the part's ruling says anything that holds and that this does not say already.
    pub fn is_refined_by(&self, part: &PartAnswer) -> bool {
        let is_overruled = self.rejects_all && part.ruling.outcome != Outcome::Rejected;
        !is_overruled && part.ruling != self.others
    }
}

pub(super) fn describe(code: &str) -> String {
    if code.is_empty() { "no code".to_owned() } else { format!("code {code}") }
}

/// The words for each code from this element on.
pub(super) fn errors_from(segment: &Segment, first: usize, list: fn(&str) -> Option<&'static str>) -> Vec<String> {
    (first..first + 5).filter_map(|index| codes::in_words(segment.element(index), list)).collect()
}

/// A code, and the errors that its segment lists with it.
pub(super) struct Judgement {
    pub code: String,
    pub outcome: Outcome,
    pub errors: Vec<String>,
}

impl Judgement {
    pub(super) fn x12(segment: &Segment, errors: Vec<String>) -> Judgement {
        Judgement { code: segment.element(1).to_owned(), outcome: Outcome::of_x12(segment.element(1)), errors }
    }

    /// A UCI, UCF or UCM has the error and then the envelope segment after its action.
    pub(super) fn edifact(segment: &Segment, action: usize) -> Judgement {
        let error = codes::in_words(segment.element(action + 1), codes::syntax_error);
        let with_place = |error: String| match segment.element(action + 2) {
            "" => error,
            tag => format!("{error} ({tag})"),
        };
        let code = segment.element(action);
        Judgement {
            code: code.to_owned(),
            outcome: Outcome::of_edifact(code),
            errors: Vec::from_iter(error.map(with_place)),
        }
    }
}

/// What AK9 counts.
#[derive(Clone, Copy)]
pub(super) struct Counts {
    sent: u64,
    accepted: u64,
}

impl Counts {
    pub(super) fn of(ak9: &Segment) -> Option<Counts> {
        let count = |index| ak9.element(index).parse::<u64>().ok();
        Some(Counts { sent: count(2).max(count(3))?, accepted: count(4)? })
    }

    fn shortfall(self) -> u64 {
        self.sent.saturating_sub(self.accepted)
    }

    fn describe(self) -> String {
        format!("only {} of {} transaction sets accepted", self.accepted, self.sent)
    }
}

/// An answer whose last segment has not come yet.
pub(super) struct Draft {
    pub subject: Subject,
    pub parties: Parties,
    pub whole: Option<Judgement>,
    pub counts: Option<Counts>,
    /// The latest UCF's.
    pub group: Option<String>,
    pub rejected_parts: u64,
    pub has_faulted_part: bool,
    pub first_rejection: Option<String>,
}

impl Draft {
    pub(super) fn new(subject: Subject, parties: Parties) -> Draft {
        Draft {
            subject,
            parties,
            whole: None,
            counts: None,
            group: None,
            rejected_parts: 0,
            has_faulted_part: false,
            first_rejection: None,
        }
    }

    /// X12's P and EDIFACT's 3 say that some parts are rejected.
    fn is_partial(whole: &Judgement) -> bool {
        matches!(&*whole.code, "P" | "p" | "3")
    }

    fn ruling_on_others(&self) -> Ruling {
        let Some(whole) = &self.whole else {
            return Ruling::rejected("the acknowledgement rejects another set, and then breaks off".to_owned());
        };
        let is_partial = Draft::is_partial(whole);
        let unnamed = self.counts.filter(|counts| counts.shortfall() > self.rejected_parts);

        match (whole.outcome, unnamed) {
            (Outcome::Rejected, _) if !is_partial => Ruling::new(whole.outcome, &whole.code, whole.errors.clone()),
            (_, Some(counts)) => Ruling::rejected(format!("{}, and it is not said which", counts.describe())),
            (Outcome::Rejected, None) if self.rejected_parts == 0 => {
                Ruling::rejected("some transaction sets are rejected, and it is not said which".to_owned())
            }
            // The code for the whole is then only the sum of those for its parts.
            _ if self.has_faulted_part && whole.errors.is_empty() => Ruling::ACCEPTED,
            (Outcome::Rejected, None) => Ruling::new(Outcome::Accepted, &whole.code, whole.errors.clone()),
            (outcome, None) => Ruling::new(outcome, &whole.code, whole.errors.clone()),
        }
    }

    pub(super) fn finish(self, number: u64) -> Option<Answer> {
        let code = self.whole.as_ref().map(|whole| describe(&whole.code));
        let rejection = self.whole.as_ref().filter(|whole| whole.outcome == Outcome::Rejected);
        let short = self.counts.filter(|counts| counts.shortfall() > 0);
        let gist = match (rejection, &self.first_rejection, short) {
            (Some(_), ..) | (None, None, None) => code?,
            (None, Some(of_part), _) => of_part.clone(),
            (None, None, Some(counts)) => format!("{}, but {}", code?, counts.describe()),
        };

        // Some translators write R where they mean P, and still count the sets that they have accepted.
        let has_accepted_some = self.counts.is_some_and(|counts| counts.accepted > 0 && counts.shortfall() > 0);
        Some(Answer {
            number,
            others: self.ruling_on_others(),
            rejects_all: rejection.is_some_and(|whole| !Draft::is_partial(whole)) && !has_accepted_some,
            has_rejection: rejection.is_some() || short.is_some() || self.rejected_parts > 0,
            gist,
            subject: self.subject,
            parties: self.parties,
        })
    }
}
