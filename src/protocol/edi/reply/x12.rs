//! A 997 or 999 for each functional group, and a TA1 for the interchange if that asks for one or has a flaw.

use super::{Draft, Fate, ReplyKind, ReplyTerms, Ruling, Stamp, spelling::Spelling};
use crate::{
    base::stream::Scratch,
    protocol::edi::{Flaw, Group, Interchange, Party, Set, Usage},
};
use std::io::{self, Write};

/// The implementation guide of the 999 in version 5010.
const GUIDE_OF_999: &str = "005010X231A1";
/// AK9 has room for six digits.
const LARGEST_COUNT: u64 = 999_999;
/// AK5 and AK9 have room for five error codes.
const MAX_CODES: usize = 5;

/// Sets share a group of acknowledgements as long as they have all this in common.
#[derive(Clone, PartialEq)]
struct Heading {
    sender: String,
    receiver: String,
    /// `997` or `999`.
    kind: &'static str,
    version: String,
    /// The first four digits of the version, such as 4010.
    release: u32,
}

impl Heading {
    fn for_reply_to(group: &Group, kind: ReplyKind) -> Heading {
        let number = group.version.get(..6).unwrap_or(&group.version);
        let release = number.parse().unwrap_or(4010);
        // A guide such as 005010X222A1 is about the other document. A suffix such as VICS is about all.
        let has_guide = group.version.get(6..7) == Some("X");
        let is_999 = kind == ReplyKind::X999 || (kind == ReplyKind::Auto && has_guide && release >= 5010);

        let version = match (is_999, has_guide) {
            (true, _) if release <= 5010 => GUIDE_OF_999,
            _ if group.version.is_empty() => "004010",
            (true, _) | (false, true) => number,
            (false, false) => &group.version,
        };
        Heading {
            sender: group.receiver.id.clone(),
            receiver: group.sender.id.clone(),
            kind: if is_999 { "999" } else { "997" },
            version: version.to_owned(),
            release: if is_999 { release.max(5010) } else { release },
        }
    }

    /// Version 5010 has added the versions to AK1 and AK2.
    fn quoted_version<'v>(&self, version: &'v str) -> &'v str {
        if self.release >= 5010 { version } else { "" }
    }
}

/// The group of acknowledgements that is being written.
struct OpenGroup {
    heading: Heading,
    control: u64,
    sets: u64,
}

/// The 997 or 999 that is being written.
#[derive(Default)]
struct Tally {
    listed: u64,
    rejected: u64,
    with_errors: u64,
}

pub struct X12Draft<'a> {
    terms: &'a ReplyTerms,
    /// As it was before the first group, and as it is.
    first_stamp: Stamp,
    stamp: Stamp,
    spelling: Spelling,
    body: Box<dyn Scratch>,
    groups: u64,
    group: Option<OpenGroup>,
    tally: Option<Tally>,
}

impl<'a> X12Draft<'a> {
    pub fn new(terms: &'a ReplyTerms, stamp: Stamp, interchange: &Interchange, body: Box<dyn Scratch>) -> Self {
        let spelling = Spelling::of(interchange);
        X12Draft { terms, first_stamp: stamp, stamp, spelling, body, groups: 0, group: None, tally: None }
    }

    fn write(&mut self, elements: &[&str]) -> io::Result<()> {
        self.spelling.simple(&mut self.body, elements)
    }

    /// Begins the 997 or 999 for this group, unless that has begun. Gives its heading and its control number.
    fn begin_set(&mut self, group: &Group) -> io::Result<(Heading, String)> {
        let heading = Heading::for_reply_to(group, self.terms.kind);
        let mut open = match self.group.take() {
            Some(open) if open.heading == heading => open,
            other => {
                self.close_group(other)?;
                self.open_group(heading.clone())?
            }
        };

        let is_new = self.tally.is_none();
        open.sets += u64::from(is_new);
        let control = format!("{:04}", open.sets);
        self.group = Some(open);

        if is_new {
            let guide = if heading.kind == "999" { &*heading.version } else { "" };
            self.write(&["ST", heading.kind, &control, guide])?;
            self.write(&["AK1", &group.function, &group.control, heading.quoted_version(&group.version)])?;
            self.tally = Some(Tally::default());
        }
        Ok((heading, control))
    }

    fn open_group(&mut self, heading: Heading) -> io::Result<OpenGroup> {
        let control = self.stamp.take_group();
        let date = self.stamp.now.strftime(if heading.release >= 4000 { "%Y%m%d" } else { "%y%m%d" }).to_string();
        let time = self.stamp.now.strftime("%H%M").to_string();

        let Heading { sender, receiver, version, .. } = &heading;
        self.write(&["GS", "FA", sender, receiver, &date, &time, &control.to_string(), "X", version])?;
        self.groups += 1;
        Ok(OpenGroup { heading, control, sets: 0 })
    }

    fn close_group(&mut self, open: Option<OpenGroup>) -> io::Result<()> {
        match open {
            Some(OpenGroup { control, sets, .. }) => self.write(&["GE", &sets.to_string(), &control.to_string()]),
            None => Ok(()),
        }
    }

    /// Its elements have fixed lengths.
    fn write_isa(&self, out: &mut dyn Write, answered: &Interchange, control: &str) -> io::Result<()> {
        let fixed = |text: &str, length: usize| {
            let mut bytes = self.spelling.value(text);
            bytes.resize(length, b' ');
            bytes
        };
        let party = |party: &Party| [fixed(&party.qualifier, 2), fixed(&party.id, 15)];
        let separators = &answered.separators;
        let unused =
            || vec![[b'>', b':', b'|'].into_iter().find(|byte| !self.spelling.is_special(*byte)).unwrap_or(b'<')];

        let mut elements = vec![b"ISA".to_vec(), fixed("00", 2), fixed("", 10), fixed("00", 2), fixed("", 10)];
        elements.extend(party(&answered.receiver));
        elements.extend(party(&answered.sender));
        elements.extend([
            fixed(&self.stamp.now.strftime("%y%m%d").to_string(), 6),
            fixed(&self.stamp.now.strftime("%H%M").to_string(), 4),
            separators.repetition.clone().unwrap_or_else(|| b"U".to_vec()),
            fixed(&format!("{:0>5}", answered.version), 5),
            fixed(control, 9),
            fixed("0", 1),
            fixed(if answered.usage == Usage::Test { "T" } else { "P" }, 1),
            separators.x12_component.clone().unwrap_or_else(unused),
        ]);
        self.spelling.raw(out, elements)
    }
}

impl Draft for X12Draft<'_> {
    /// A set outside any group is a flaw of the interchange, and no 997 can name it.
    fn add_set(&mut self, group: Option<&Group>, set: &Set) -> io::Result<()> {
        let Some(group) = group else { return Ok(()) };
        let (heading, _) = self.begin_set(group)?;
        let guide = heading.quoted_version(set.version.first().map_or("", String::as_str));
        self.write(&["AK2", &set.kind, &set.control, guide])?;

        let ruling = self.terms.rule_on_set(set);
        let mut verdict = vec![if heading.kind == "999" { "IK5" } else { "AK5" }, letter(ruling)];
        verdict.extend(self.terms.counted(&set.flaws).iter().map(set_code).take(MAX_CODES));
        self.write(&verdict)?;

        let tally = self.tally.get_or_insert_default();
        tally.listed += 1;
        tally.rejected += u64::from(ruling == Ruling::Rejected);
        tally.with_errors += u64::from(ruling == Ruling::ErrorsNoted);
        Ok(())
    }

    fn end_group(&mut self, group: &Group) -> io::Result<()> {
        let (heading, control) = self.begin_set(group)?;
        let tally = self.tally.take().unwrap_or_default();

        let ruling = if self.terms.fate == Fate::SetAside { Ruling::Rejected } else { self.terms.rule(&group.flaws) };
        let accepted = if ruling == Ruling::Rejected { 0 } else { group.sets - tally.rejected };
        let verdict = match tally {
            Tally { rejected: 1.., .. } => {
                if accepted == 0 {
                    "R"
                } else {
                    "P"
                }
            }
            Tally { with_errors: 1.., .. } if ruling == Ruling::Accepted => "E",
            _ => letter(ruling),
        };

        let declared = group.declared_sets.filter(|_| self.terms.fate != Fate::Unchecked).unwrap_or(group.sets);
        let counts = [declared, group.sets, accepted].map(|count| count.min(LARGEST_COUNT).to_string());
        let mut ak9 = vec!["AK9", verdict, &counts[0], &counts[1], &counts[2]];
        ak9.extend(self.terms.counted(&group.flaws).iter().map(|flaw| group_code(flaw, &heading)).take(MAX_CODES));
        self.write(&ak9)?;

        // Each listed set has two segments, around which stand ST, AK1, AK9 and SE.
        self.write(&["SE", &(2 * tally.listed + 4).to_string(), &control])
    }

    /// The groups of a rejected interchange count as not received, so they get no 997.
    fn finish(&mut self, interchange: &Interchange, out: &mut dyn Write) -> io::Result<(Stamp, &'static str)> {
        let last_group = self.group.take();
        let kind = last_group.as_ref().map(|open| open.heading.kind);
        self.close_group(last_group)?;

        let flaws = self.terms.flaws_of(interchange);
        let ruling = self.terms.rule(&flaws);
        let kind = kind.filter(|_| ruling != Ruling::Rejected);
        let mut stamp = if kind.is_some() { self.stamp } else { self.first_stamp };
        let control = format!("{:09}", stamp.take_interchange());
        self.write_isa(out, interchange, &control)?;

        if interchange.asks_for_answer || !flaws.is_empty() || kind.is_none() {
            let Interchange { control, date, time, .. } = interchange;
            let note = flaws.first().map_or("000", interchange_code);
            self.spelling.simple(out, &["TA1", &format!("{control:0>9}"), date, time, letter(ruling), note])?;
        }
        if kind.is_some() {
            io::copy(&mut self.body.start()?, out)?;
        }

        let groups = if kind.is_some() { self.groups } else { 0 };
        self.spelling.simple(out, &["IEA", &groups.to_string(), &control])?;
        Ok((stamp, kind.unwrap_or("TA1")))
    }
}

/// Elements 715, 717 and I17.
fn letter(ruling: Ruling) -> &'static str {
    match ruling {
        Ruling::Accepted => "A",
        Ruling::ErrorsNoted => "E",
        Ruling::Rejected => "R",
    }
}

/// Element 718, and 618 in a 999.
fn set_code(flaw: &Flaw) -> &'static str {
    match flaw {
        Flaw::MissingTrailer => "2",
        Flaw::ControlMismatch { .. } => "3",
        Flaw::WrongCount { .. } => "4",
        Flaw::MissingType => "6",
        Flaw::InvalidControl => "7",
        Flaw::RepeatedControl => "23",
        _ => "5",
    }
}

/// Element 716. Before version 5010 it has no code for a repeated control number.
fn group_code(flaw: &Flaw, heading: &Heading) -> &'static str {
    match flaw {
        Flaw::MissingTrailer => "3",
        Flaw::ControlMismatch { .. } => "4",
        Flaw::WrongCount { .. } => "5",
        Flaw::RepeatedControl if heading.release >= 5010 => "19",
        _ => "6",
    }
}

/// Element I18.
fn interchange_code(flaw: &Flaw) -> &'static str {
    match flaw {
        Flaw::ControlMismatch { .. } => "001",
        Flaw::WrongSender { .. } => "006",
        Flaw::WrongReceiver { .. } => "008",
        Flaw::InvalidControl => "018",
        Flaw::WrongUsage { .. } => "020",
        Flaw::WrongCount { .. } => "021",
        Flaw::StraySegment { .. } => "022",
        Flaw::MissingTrailer => "023",
        Flaw::RepeatedControl | Flaw::RepeatedSince { .. } => "025",
        Flaw::MissingType | Flaw::Empty | Flaw::MixedContent => "024",
    }
}
