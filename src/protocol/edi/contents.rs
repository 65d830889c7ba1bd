//! Lists what a document holds, as a scanner reads it: its transaction sets, their orders, and its answers.

use super::{
    Answer, Group, Interchange, Observer, PartAnswer, Parties, Segment, Set, Standard, Usage, Within,
    acknowledgement::{edifact_key, group_key, interchange_number},
    answers::{Answers, Said},
    references::{Reference, References},
};
use serde::{Deserialize, Serialize};

/// The envelopes around a run of sets: a group, or an interchange whose sets are in none.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SetEnvelope {
    pub position: u64,
    /// How an answer names it. Acknowledgements, and X12 sets outside a group, are not answered.
    pub quoted: Option<String>,
    /// The control numbers.
    pub interchange: String,
    pub group: Option<String>,
    pub parties: Parties,
    pub is_test: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ListedSet {
    pub position: u64,
    /// The position of its [`SetEnvelope`].
    pub envelope: u64,
    pub kind: String,
    pub number: Option<String>,
    pub control: String,
}

/// Positions count from 1, through all the envelopes and through all the sets.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Content {
    Envelope(SetEnvelope),
    Set(ListedSet),
    /// One order may come more than once for a set.
    Order {
        set: u64,
        number: String,
    },
    Invoice {
        set: u64,
        number: String,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlacedAnswer {
    /// The position of the 997, 999 or CONTRL that has it. A TA1 is no set.
    pub set: Option<u64>,
    pub answer: Answer,
}

/// What has been read since it was last taken.
#[derive(Default)]
pub struct Found {
    pub contents: Vec<Content>,
    pub answers: Vec<PlacedAnswer>,
    pub parts: Vec<PartAnswer>,
}

impl Found {
    fn refer(&mut self, set: u64, reference: Reference) {
        self.contents.push(match reference {
            Reference::Order(number) => Content::Order { set, number: number.to_owned() },
            Reference::Invoice(number) => Content::Invoice { set, number: number.to_owned() },
        });
    }

    fn hear(&mut self, set: Option<u64>, said: Said) {
        match said {
            Said::Part(part) => self.parts.push(part),
            Said::Whole(answer) => self.answers.push(PlacedAnswer { set, answer }),
        }
    }
}

/// How many of each a document has, after which those of the next attachment are numbered.
#[derive(Debug, Clone, Copy, Default)]
pub struct Numbering {
    envelopes: u64,
    sets: u64,
    answers: u64,
}

impl Numbering {
    pub fn followed_by(self, next: Numbering) -> Numbering {
        Numbering {
            envelopes: self.envelopes + next.envelopes,
            sets: self.sets + next.sets,
            answers: self.answers + next.answers,
        }
    }

    pub fn continue_content(self, mut content: Content) -> Content {
        match &mut content {
            Content::Envelope(envelope) => envelope.position += self.envelopes,
            Content::Set(set) => {
                set.position += self.sets;
                set.envelope += self.envelopes;
            }
            Content::Order { set, .. } | Content::Invoice { set, .. } => *set += self.sets,
        }
        content
    }

    pub fn continue_answer(self, PlacedAnswer { set, answer }: PlacedAnswer) -> PlacedAnswer {
        let answer = Answer { number: answer.number + self.answers, ..answer };
        PlacedAnswer { set: set.map(|set| set + self.sets), answer }
    }

    pub fn continue_part(self, part: PartAnswer) -> PartAnswer {
        PartAnswer { answer: part.answer + self.answers, ..part }
    }
}

#[derive(Default)]
pub struct ContentsReader {
    found: Found,
    envelopes: u64,
    sets: u64,
    /// Whether the sets of the latest envelope are acknowledgements, until that envelope has ended.
    holds_acknowledgements: Option<bool>,
    references: References,
    answers: Answers,
}

impl ContentsReader {
    /// Its memory grows only until this is called.
    pub fn take_found(&mut self) -> Found {
        std::mem::take(&mut self.found)
    }

    pub fn numbering(&self) -> Numbering {
        Numbering { envelopes: self.envelopes, sets: self.sets, answers: self.answers.count() }
    }

    fn open_envelope(&mut self, within: Within, is_answered: bool) {
        let Within { interchange, group } = within;
        let (quoted, control) = match interchange.standard {
            Standard::X12 => (
                group.map(|group| group_key(&group.function, &group.control)),
                interchange_number(&interchange.control),
            ),
            Standard::Edifact => (Some(edifact_key(&interchange.control)), interchange.control.clone()),
        };

        self.envelopes += 1;
        self.found.contents.push(Content::Envelope(SetEnvelope {
            position: self.envelopes,
            quoted: quoted.filter(|_| is_answered),
            interchange: control,
            group: group.map(|group| group.control.clone()),
            parties: Parties::of(within),
            is_test: interchange.usage == Usage::Test,
        }));
    }
}

impl Observer for ContentsReader {
    fn wants(&self, tag: &[u8]) -> bool {
        References::wants(tag) || Answers::wants(tag) || matches!(tag, b"GS" | b"UNG")
    }

    fn segment(&mut self, within: Within, set: Option<&Set>, segment: &Segment) {
        let position = self.sets + 1;
        let found = &mut self.found;
        match (segment.tag(), set) {
            ("GS" | "UNG", _) => self.holds_acknowledgements = None,
            (tag, _) if Answers::wants(tag.as_bytes()) => {
                let place = set.map(|_| position);
                self.answers.take(segment, &Parties::of(within), &mut |said| found.hear(place, said));
            }
            (_, Some(set)) => {
                self.references.take(segment, &set.kind, &mut |reference| found.refer(position, reference))
            }
            (_, None) => {}
        }
    }

    fn set_ended(&mut self, within: Within, set: &Set) {
        let is_acknowledgement = set.is_acknowledgement();
        if self.holds_acknowledgements.replace(is_acknowledgement) != Some(is_acknowledgement) {
            self.open_envelope(within, !is_acknowledgement);
        }

        self.sets += 1;
        let position = self.sets;
        let found = &mut self.found;
        self.answers.close(&mut |said| found.hear(Some(position), said));
        let references = std::mem::take(&mut self.references);
        let number = references.finish(&set.kind, &mut |reference| found.refer(position, reference));

        found.contents.push(Content::Set(ListedSet {
            position,
            envelope: self.envelopes,
            kind: set.kind.clone(),
            number,
            control: set.control.clone(),
        }));
    }

    fn group_ended(&mut self, _: &Interchange, _: &Group) {
        self.holds_acknowledgements = None;
    }

    fn interchange_ended(&mut self, _: &Interchange) {
        self.holds_acknowledgements = None;
        self.answers.close(&mut |said| self.found.hear(None, said));
    }
}
