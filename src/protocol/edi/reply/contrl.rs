//! A CONTRL for an EDIFACT interchange. What it does not name is acknowledged with the level above.

use super::{Draft, NewScratch, ReplyTerms, Ruling, Stamp, spelling::Spelling};
use crate::{
    base::stream::Scratch,
    protocol::edi::{Flaw, Group, Interchange, Party, Set, Usage},
};
use std::io::{self, Write};

/// Segments that wait for the one that must come before them.
struct Reports {
    segments: Box<dyn Scratch>,
    count: u64,
}

impl Reports {
    fn new(new_scratch: NewScratch) -> Reports {
        Reports { segments: new_scratch(), count: 0 }
    }

    /// Says how many there are.
    fn copy_to(&mut self, out: &mut dyn Write) -> io::Result<u64> {
        io::copy(&mut self.segments.start()?, out)?;
        Ok(self.count)
    }
}

pub struct ContrlDraft<'a> {
    terms: &'a ReplyTerms,
    stamp: Stamp,
    spelling: Spelling,
    new_scratch: NewScratch<'a>,
    /// Those on the messages outside any group, on the groups, and on the messages of the open group.
    on_messages: Reports,
    on_groups: Reports,
    in_group: Reports,
}

impl<'a> ContrlDraft<'a> {
    pub fn new(terms: &'a ReplyTerms, stamp: Stamp, interchange: &Interchange, new_scratch: NewScratch<'a>) -> Self {
        ContrlDraft {
            terms,
            stamp,
            spelling: Spelling::of(interchange),
            new_scratch,
            on_messages: Reports::new(new_scratch),
            on_groups: Reports::new(new_scratch),
            in_group: Reports::new(new_scratch),
        }
    }

    fn write_unb(&self, out: &mut dyn Write, answered: &Interchange, control: &str) -> io::Result<()> {
        let date = self.stamp.now.strftime(if answered.version == "4" { "%Y%m%d" } else { "%y%m%d" }).to_string();
        let time = self.stamp.now.strftime("%H%M").to_string();
        let syntax = [&*answered.syntax, &answered.version];
        let sender = components(&answered.receiver);
        let receiver = components(&answered.sender);
        let test_flag = if answered.usage == Usage::Test { "1" } else { "" };

        self.spelling.announce(out)?;
        let unb: [&[&str]; 12] =
            [&["UNB"], &syntax, &sender, &receiver, &[&date, &time], &[control], &[], &[], &[], &[], &[], &[test_flag]];
        self.spelling.composite(out, &unb)
    }
}

impl Draft for ContrlDraft<'_> {
    fn add_set(&mut self, group: Option<&Group>, set: &Set) -> io::Result<()> {
        let ruling = self.terms.rule_on_set(set);
        if ruling == Ruling::Accepted {
            return Ok(());
        }

        let mut identifier = vec![&*set.kind];
        identifier.extend(set.version.iter().map(String::as_str));
        let [action, code, tag] = verdict(ruling, &set.flaws, ["UNH", "UNT"]);

        let reports = if group.is_some() { &mut self.in_group } else { &mut self.on_messages };
        reports.count += 1;
        let ucm: [&[&str]; 6] = [&["UCM"], &[&set.control], &identifier, &[action], &[code], &[tag]];
        self.spelling.composite(&mut reports.segments, &ucm)
    }

    fn end_group(&mut self, group: &Group) -> io::Result<()> {
        let mut inside = std::mem::replace(&mut self.in_group, Reports::new(self.new_scratch));
        let ruling = self.terms.rule(&group.flaws);
        if ruling == Ruling::Accepted && inside.count == 0 {
            return Ok(());
        }

        let [action, code, tag] = verdict(ruling, self.terms.counted(&group.flaws), ["UNG", "UNE"]);
        let sender = components(&group.sender);
        let receiver = components(&group.receiver);
        let ucf: [&[&str]; 7] = [&["UCF"], &[&group.control], &sender, &receiver, &[action], &[code], &[tag]];
        self.spelling.composite(&mut self.on_groups.segments, &ucf)?;
        self.on_groups.count += 1;

        // A rejection covers all that is inside, which then is not reported on.
        if ruling != Ruling::Rejected {
            self.on_groups.count += inside.copy_to(&mut self.on_groups.segments)?;
        }
        Ok(())
    }

    fn finish(&mut self, interchange: &Interchange, out: &mut dyn Write) -> io::Result<(Stamp, &'static str)> {
        let control = self.stamp.take_interchange().to_string();
        self.write_unb(out, interchange, &control)?;
        self.spelling.composite(out, &[&["UNH"], &["1"], &identifier(&interchange.version)])?;

        let flaws = self.terms.flaws_of(interchange);
        let ruling = self.terms.rule(&flaws);
        let [action, code, tag] = verdict(ruling, &flaws, ["UNB", "UNZ"]);
        let sender = components(&interchange.sender);
        let receiver = components(&interchange.receiver);
        let uci: [&[&str]; 7] = [&["UCI"], &[&interchange.control], &sender, &receiver, &[action], &[code], &[tag]];
        self.spelling.composite(out, &uci)?;

        // UNH, UCI and UNT are always there.
        let mut segments = 3;
        if ruling != Ruling::Rejected {
            segments += self.on_messages.copy_to(out)? + self.on_groups.copy_to(out)?;
        }
        self.spelling.simple(out, &["UNT", &segments.to_string(), "1"])?;
        self.spelling.simple(out, &["UNZ", "1", &control])?;
        Ok((self.stamp, "CONTRL"))
    }
}

fn components(party: &Party) -> [&str; 4] {
    [&party.id, &party.qualifier, &party.routing[0], &party.routing[1]]
}

/// Each syntax version has a CONTRL of its own.
fn identifier(syntax_version: &str) -> [&'static str; 4] {
    match syntax_version {
        "1" | "2" => ["CONTRL", "2", "2", "UN"],
        "4" => ["CONTRL", "4", "1", "UN"],
        _ => ["CONTRL", "D", "3", "UN"],
    }
}

/// The action (0083), the code of one error (0085), and the tag of the segment that has it.
fn verdict(ruling: Ruling, flaws: &[Flaw], [header, trailer]: [&'static str; 2]) -> [&'static str; 3] {
    let action = if ruling == Ruling::Rejected { "4" } else { "7" };
    let Some(flaw) = flaws.iter().min_by_key(|flaw| **flaw != Flaw::MissingTrailer) else { return [action, "", ""] };

    let (code, tag) = match flaw {
        Flaw::WrongReceiver { .. } => ("7", header),
        Flaw::InvalidControl | Flaw::MissingType => ("13", header),
        Flaw::MissingTrailer => ("13", trailer),
        Flaw::WrongSender { .. } => ("23", header),
        Flaw::WrongUsage { .. } => ("25", header),
        Flaw::RepeatedControl | Flaw::RepeatedSince { .. } => ("26", header),
        Flaw::ControlMismatch { .. } => ("28", trailer),
        Flaw::WrongCount { .. } => ("29", trailer),
        Flaw::MixedContent => ("30", ""),
        Flaw::Empty => ("32", ""),
        Flaw::StraySegment { .. } => ("33", ""),
    };
    [action, code, tag]
}
