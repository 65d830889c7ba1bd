//! The three envelopes that X12 and EDIFACT share: an interchange holds groups, and a group holds transaction sets.

use super::{Flaw, header::Separators, segments::Segment};
use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standard {
    X12,
    Edifact,
}

impl Standard {
    pub fn name(self) -> &'static str {
        match self {
            Standard::X12 => "X12",
            Standard::Edifact => "EDIFACT",
        }
    }

    pub fn trailers(self) -> Trailers {
        match self {
            Standard::X12 => Trailers { interchange: "IEA", group: "GE", set: "SE" },
            Standard::Edifact => Trailers { interchange: "UNZ", group: "UNE", set: "UNT" },
        }
    }
}

/// The tags that end the envelopes.
pub struct Trailers {
    pub interchange: &'static str,
    pub group: &'static str,
    pub set: &'static str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Usage {
    Production,
    Test,
}

impl Usage {
    pub fn name(self) -> &'static str {
        match self {
            Usage::Production => "production",
            Usage::Test => "test",
        }
    }
}

/// A sender or a receiver. What the envelope does not give is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Party {
    pub id: String,
    pub qualifier: String,
    /// EDIFACT's routing address, and the one below it that syntax version 4 adds.
    pub routing: [String; 2],
}

impl Party {
    fn x12(qualifier: &str, id: &str) -> Party {
        Party { id: id.to_owned(), qualifier: qualifier.to_owned(), ..Party::default() }
    }

    fn edifact(segment: &Segment, element: usize) -> Party {
        let component = |index| segment.component(element, index).to_owned();
        Party { id: component(1), qualifier: component(2), routing: [component(3), component(4)] }
    }
}

/// Such as `ZZ:RETAIL`.
impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.qualifier.is_empty() { f.write_str(&self.id) } else { write!(f, "{}:{}", self.qualifier, self.id) }
    }
}

/// From ISA to IEA, or from UNB to UNZ. Its counts and flaws are complete only once it has ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interchange {
    pub standard: Standard,
    pub sender: Party,
    pub receiver: Party,
    pub control: String,
    /// ISA12, or EDIFACT's syntax version.
    pub version: String,
    /// EDIFACT's character set, such as `UNOC`.
    pub syntax: String,
    pub date: String,
    pub time: String,
    pub usage: Usage,
    /// ISA14 asks for a TA1, or the UNB for a CONTRL.
    pub asks_for_answer: bool,
    pub separators: Separators,
    pub is_ebcdic: bool,
    pub groups: u64,
    pub sets: u64,
    /// How many of the sets are a 997, 999 or CONTRL.
    pub acknowledgements: u64,
    pub flaws: Vec<Flaw>,
}

impl Interchange {
    /// `header` is an ISA or a UNB.
    pub(super) fn open(header: &Segment, separators: Separators, is_ebcdic: bool) -> Interchange {
        let element = |index| header.element(index).to_owned();
        let usage = |is_test| if is_test { Usage::Test } else { Usage::Production };
        let x12 = Interchange {
            standard: Standard::X12,
            sender: Party::x12(header.element(5), header.element(6)),
            receiver: Party::x12(header.element(7), header.element(8)),
            control: element(13),
            version: element(12),
            syntax: String::new(),
            date: element(9),
            time: element(10),
            usage: usage(header.element(15).eq_ignore_ascii_case("T")),
            asks_for_answer: header.element(14) == "1",
            separators,
            is_ebcdic,
            groups: 0,
            sets: 0,
            acknowledgements: 0,
            flaws: Vec::new(),
        };
        if header.tag() == "ISA" {
            return x12;
        }

        Interchange {
            standard: Standard::Edifact,
            sender: Party::edifact(header, 2),
            receiver: Party::edifact(header, 3),
            control: element(5),
            version: header.component(1, 2).to_owned(),
            syntax: element(1),
            date: element(4),
            time: header.component(4, 2).to_owned(),
            // Syntax version 4 has 2 for a test of the syntax alone, and 3 and 4 for an echo.
            usage: usage(matches!(header.element(11), "1" | "2" | "3" | "4")),
            asks_for_answer: matches!(header.element(9), "1" | "2"),
            ..x12
        }
    }

    /// An acknowledgement is never acknowledged.
    pub fn is_due_reply(&self) -> bool {
        self.sets > self.acknowledgements
    }
}

/// From GS to GE, or from UNG to UNE.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Group {
    /// Such as `PO` or `ORDERS`.
    pub function: String,
    pub sender: Party,
    pub receiver: Party,
    pub control: String,
    /// Such as `004010VICS` or `D:96A`.
    pub version: String,
    pub sets: u64,
    /// How many of the sets are a 997, 999 or CONTRL.
    pub acknowledgements: u64,
    /// How many sets its trailer says that it has.
    pub declared_sets: Option<u64>,
    pub flaws: Vec<Flaw>,
}

impl Group {
    /// `header` is a GS or a UNG.
    pub(super) fn open(header: &Segment) -> Group {
        let is_x12 = header.tag() == "GS";
        Group {
            function: header.element(1).to_owned(),
            sender: Party::edifact(header, 2),
            receiver: Party::edifact(header, 3),
            control: header.element(if is_x12 { 6 } else { 5 }).to_owned(),
            version: header.components(if is_x12 { 8 } else { 7 }).join(":"),
            sets: 0,
            acknowledgements: 0,
            declared_sets: None,
            flaws: Vec::new(),
        }
    }

    /// Such as `PO group 7`.
    pub fn name(&self) -> String {
        format!("{} group {}", self.function, self.control).trim().to_owned()
    }

    /// One without sets is answered too, unless it was meant for acknowledgements.
    pub fn is_due_reply(&self) -> bool {
        self.sets > self.acknowledgements || (self.sets == 0 && !self.is_for_acknowledgements())
    }

    pub fn is_for_acknowledgements(&self) -> bool {
        matches!(&*self.function, "FA" | "CONTRL")
    }
}

/// From ST to SE, or from UNH to UNT, which EDIFACT calls a message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Set {
    /// Such as `850` or `INVOIC`.
    pub kind: String,
    pub control: String,
    /// ST03, or the UNH's components after the type, such as `D`, `96A` and `UN`.
    pub version: Vec<String>,
    /// With its header and its trailer.
    pub segments: u64,
    pub flaws: Vec<Flaw>,
}

impl Set {
    /// `header` is an ST or a UNH.
    pub(super) fn open(header: &Segment) -> Set {
        let (kind, control, version) = match header.tag() {
            "ST" => (header.element(1), header.element(2), header.components(3)),
            _ => (header.element(2), header.element(1), header.components(2).get(1..).unwrap_or_default()),
        };
        Set {
            kind: kind.to_owned(),
            control: control.to_owned(),
            version: version.to_vec(),
            segments: 0,
            flaws: Vec::new(),
        }
    }

    /// Such as `850 transaction set 0001`, or `ORDERS message 1`.
    pub fn name(&self, standard: Standard) -> String {
        let noun = if standard == Standard::X12 { "transaction set" } else { "message" };
        format!("{} {noun} {}", self.kind, self.control).trim().to_owned()
    }

    /// Whether it is an acknowledgement, or stands where one belongs.
    pub(super) fn is_never_answered(&self, group: Option<&Group>) -> bool {
        self.is_acknowledgement() || group.is_some_and(Group::is_for_acknowledgements)
    }

    pub fn is_acknowledgement(&self) -> bool {
        matches!(&*self.kind, "997" | "999" | "CONTRL")
    }
}
