//! Follows the envelopes of one interchange as they open and close, and notes what is wrong with each.

use super::{Addressing, Counted, Flaw, Group, Interchange, Observer, Segment, Set, Standard, Within};
use std::collections::HashSet;
use twox_hash::XxHash3_128;

/// A control number is compared with this many of the first ones around it, which take about 4 MiB.
const MAX_REMEMBERED: usize = 200_000;

/// The control numbers that have come so far, as hashes.
#[derive(Default)]
pub struct Seen(HashSet<u64>);

impl Seen {
    /// Whether it has come before.
    pub fn repeats(&mut self, control: &str) -> bool {
        let hash = XxHash3_128::oneshot(control.as_bytes()) as u64;
        if self.0.len() < MAX_REMEMBERED { !self.0.insert(hash) } else { self.0.contains(&hash) }
    }
}

enum Role {
    GroupHeader,
    SetHeader,
    SetTrailer,
    GroupTrailer,
    InterchangeTrailer,
    /// An EDIFACT object, such as a drawing. The trailer around it counts it as a message.
    Package,
    /// It may stand outside a set.
    Service,
    Data,
}

fn role(standard: Standard, tag: &[u8]) -> Role {
    match (standard, tag) {
        (Standard::X12, b"GS") | (Standard::Edifact, b"UNG") => Role::GroupHeader,
        (Standard::X12, b"ST") | (Standard::Edifact, b"UNH") => Role::SetHeader,
        (Standard::X12, b"SE") | (Standard::Edifact, b"UNT") => Role::SetTrailer,
        (Standard::X12, b"GE") | (Standard::Edifact, b"UNE") => Role::GroupTrailer,
        (Standard::X12, b"IEA") | (Standard::Edifact, b"UNZ") => Role::InterchangeTrailer,
        (Standard::Edifact, b"UNO") => Role::Package,
        (Standard::X12, b"ISA" | b"ISB" | b"ISE" | b"ISX" | b"TA1" | b"TA3" | b"SVA" | [b'S', b'1' | b'3', _])
        | (Standard::Edifact, b"UNB" | b"UNP" | [b'U', b'S', _]) => Role::Service,
        _ => Role::Data,
    }
}

pub struct Nesting {
    interchange: Interchange,
    group: Option<Group>,
    set: Option<Set>,
    /// The place of the open set's header among the interchange's segments.
    set_start: u64,
    /// The place of the latest segment.
    position: u64,
    /// EDIFACT's messages and packages that are in no group, and the packages of the open group.
    ungrouped: u64,
    packages: u64,
    group_controls: Seen,
    set_controls: Seen,
}

impl Nesting {
    /// `earlier` has the interchanges of the same file.
    pub fn new(mut interchange: Interchange, earlier: &mut Seen) -> Nesting {
        if interchange.standard == Standard::X12 && !is_number(&interchange.control) {
            interchange.flaws.push(Flaw::InvalidControl);
        } else if earlier.repeats(&Addressing::of(&interchange).identity(&interchange.control)) {
            interchange.flaws.push(Flaw::RepeatedControl);
        }
        Nesting {
            interchange,
            group: None,
            set: None,
            set_start: 0,
            position: 0,
            ungrouped: 0,
            packages: 0,
            group_controls: Seen::default(),
            set_controls: Seen::default(),
        }
    }

    /// Outside a set every segment matters, since most may not stand there.
    pub fn wants(&self, tag: &[u8]) -> bool {
        self.set.is_none() || !matches!(role(self.interchange.standard, tag), Role::Data | Role::Service)
    }

    /// `position` counts every segment of the interchange, wanted or not.
    pub fn take(&mut self, segment: &Segment, position: u64, observer: &mut impl Observer) {
        let role = role(self.interchange.standard, segment.tag().as_bytes());
        self.position = position.saturating_sub(1);
        match role {
            Role::GroupHeader => self.open_group(segment, observer),
            Role::SetHeader => self.open_set(segment, observer),
            Role::GroupTrailer => self.end_set(None, observer),
            Role::InterchangeTrailer => self.end_group(None, observer),
            Role::Package if self.group.is_some() => self.packages += 1,
            Role::Package => self.ungrouped += 1,
            Role::SetTrailer | Role::Service | Role::Data => {}
        }
        self.position = position;

        if observer.wants(segment.tag().as_bytes()) {
            observer.segment(self.within(), self.set.as_ref(), segment);
        }

        match role {
            Role::SetTrailer if self.set.is_some() => self.end_set(Some(segment), observer),
            Role::GroupTrailer if self.group.is_some() => self.end_group(Some(segment), observer),
            Role::SetTrailer | Role::GroupTrailer => self.note_stray(segment),
            Role::Data if self.set.is_none() => self.note_stray(segment),
            _ => {}
        }
    }

    /// `position` is that of the last segment. A trailer has been given to [`Nesting::take`] first.
    pub fn end(mut self, trailer: Option<&Segment>, position: u64, observer: &mut impl Observer) {
        self.position = position;
        self.end_group(None, observer);

        let mut interchange = self.interchange;
        let is_x12 = interchange.standard == Standard::X12;
        let (found, counted) = if is_x12 || interchange.groups > 0 {
            (interchange.groups, Counted::Groups)
        } else {
            (self.ungrouped, Counted::Sets)
        };

        if !is_x12 && interchange.groups > 0 && self.ungrouped > 0 {
            interchange.flaws.push(Flaw::MixedContent);
        }
        interchange.flaws.extend(check_trailer(trailer, &interchange.control, is_x12, found, counted));
        if !is_x12 && found == 0 {
            interchange.flaws.push(Flaw::Empty);
        }
        observer.interchange_ended(&interchange);
    }

    fn within(&self) -> Within<'_> {
        Within { interchange: &self.interchange, group: self.group.as_ref() }
    }

    fn is_x12(&self) -> bool {
        self.interchange.standard == Standard::X12
    }

    fn open_group(&mut self, header: &Segment, observer: &mut impl Observer) {
        self.end_group(None, observer);

        let mut group = Group::open(header);
        let control = if self.is_x12() { group.control.trim_start_matches('0') } else { &group.control };
        if group.control.is_empty() || (self.is_x12() && !is_number(&group.control)) {
            group.flaws.push(Flaw::InvalidControl);
        } else if self
            .group_controls
            .repeats(&format!("{} {} {} {control}", group.function, group.sender, group.receiver))
        {
            group.flaws.push(Flaw::RepeatedControl);
        }

        self.interchange.groups += 1;
        self.packages = 0;
        self.set_controls = Seen::default();
        self.group = Some(group);
    }

    fn open_set(&mut self, header: &Segment, observer: &mut impl Observer) {
        self.end_set(None, observer);

        let mut set = Set::open(header);
        if set.kind.is_empty() {
            set.flaws.push(Flaw::MissingType);
        }
        if set.control.is_empty() {
            set.flaws.push(Flaw::InvalidControl);
        } else if self.set_controls.repeats(&set.control) {
            set.flaws.push(Flaw::RepeatedControl);
        }

        let acknowledgements = u64::from(set.is_never_answered(self.group.as_ref()));
        match &mut self.group {
            Some(group) => {
                group.sets += 1;
                group.acknowledgements += acknowledgements;
            }
            None if self.interchange.standard == Standard::X12 => self.note_stray(header),
            None => self.ungrouped += 1,
        }
        self.interchange.sets += 1;
        self.interchange.acknowledgements += acknowledgements;
        self.set_start = self.position + 1;
        self.set = Some(set);
    }

    fn end_set(&mut self, trailer: Option<&Segment>, observer: &mut impl Observer) {
        let Some(mut set) = self.set.take() else { return };
        set.segments = self.position + 1 - self.set_start;
        set.flaws.extend(check_trailer(trailer, &set.control, false, set.segments, Counted::Segments));
        observer.set_ended(self.within(), &set);
    }

    fn end_group(&mut self, trailer: Option<&Segment>, observer: &mut impl Observer) {
        self.end_set(None, observer);
        let Some(mut group) = self.group.take() else { return };

        let found = group.sets + self.packages;
        group.declared_sets = trailer.and_then(|trailer| trailer.element(1).parse().ok());
        group.flaws.extend(check_trailer(trailer, &group.control, self.is_x12(), found, Counted::Sets));
        if !self.is_x12() && found == 0 {
            group.flaws.push(Flaw::Empty);
        }
        observer.group_ended(&self.interchange, &group);
    }

    /// Only the first is noted, and on the interchange: X12 has no code for it in a group.
    fn note_stray(&mut self, segment: &Segment) {
        let flaws = &mut self.interchange.flaws;
        if !flaws.iter().any(|flaw| matches!(flaw, Flaw::StraySegment { .. })) {
            flaws.push(Flaw::StraySegment { tag: segment.tag().to_owned() });
        }
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Every trailer has a count and then its header's control number. One that `is_numeric` may differ in leading zeros.
fn check_trailer(trailer: Option<&Segment>, control: &str, is_numeric: bool, found: u64, of: Counted) -> Vec<Flaw> {
    let Some(trailer) = trailer else { return vec![Flaw::MissingTrailer] };
    let declared = trailer.element(1);
    let quoted = trailer.element(2);
    let mut flaws = Vec::new();

    let is_same_number = is_numeric && quoted.trim_start_matches('0') == control.trim_start_matches('0');
    if quoted != control && !is_same_number {
        flaws.push(Flaw::ControlMismatch { trailer: quoted.to_owned() });
    }
    if declared.parse() != Ok(found) {
        flaws.push(Flaw::WrongCount { declared: declared.to_owned(), found, of });
    }
    flaws
}
