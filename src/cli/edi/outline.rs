//! For people: a line for each envelope and each segment, indented by depth, and the problems again at the end.

use super::{Envelope, Format, Totals};
use crate::protocol::edi::{Interchange, Segment, Standard};
use std::io::{self, Write};

/// This many problems are repeated at the end.
const MAX_REPEATED: usize = 20;

#[derive(Default)]
pub struct Outline {
    depth: usize,
    first_problems: Vec<String>,
}

impl Outline {
    fn line(&self, out: &mut dyn Write, text: &str) -> io::Result<()> {
        writeln!(out, "{:indent$}{text}", "", indent = 2 * self.depth)
    }
}

impl Format for Outline {
    fn begin(&mut self, out: &mut dyn Write, within: &Interchange, envelope: Envelope) -> io::Result<()> {
        let heading = match envelope {
            Envelope::Interchange(Interchange { standard, control, sender, receiver, version, usage, .. }) => format!(
                "{} interchange {control} from {sender} to {receiver}, version {version}, {}{}",
                standard.name(),
                usage.name(),
                if within.is_ebcdic { ", in EBCDIC" } else { "" }
            ),
            Envelope::Group(group) => {
                format!("{} from {} to {}, version {}", group.name(), group.sender, group.receiver, group.version)
            }
            Envelope::Set(set) => set.name(within.standard),
        };
        self.line(out, &heading)?;
        self.depth += 1;
        Ok(())
    }

    /// It has its standard's usual separators, whatever the file's are, since those need not be printable.
    fn segment(&mut self, out: &mut dyn Write, within: &Interchange, segment: &Segment) -> io::Result<()> {
        let mut line = segment.tag().to_owned();
        for components in segment.elements() {
            match within.standard {
                Standard::X12 => line += &format!("*{}", components.concat()),
                Standard::Edifact => {
                    let released: Vec<_> = components.iter().map(|value| release(value)).collect();
                    line += &format!("+{}", released.join(":"));
                }
            }
        }
        self.line(out, &line)
    }

    fn end(&mut self, out: &mut dyn Write, _: Envelope, problems: &[String]) -> io::Result<()> {
        for problem in problems {
            self.line(out, &format!("problem: {problem}"))?;
        }
        self.first_problems.extend(problems.iter().take(MAX_REPEATED - self.first_problems.len()).cloned());
        self.depth -= 1;
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Write, totals: &Totals, problems: &[String]) -> io::Result<()> {
        let Totals { interchanges, groups, sets, problems: count } = totals;
        let counts = format!("{interchanges} interchange(s), {groups} group(s), {sets} transaction set(s)");
        if *count == 0 {
            return writeln!(out, "\n{counts}. The envelopes are in order.");
        }

        writeln!(out, "\n{counts}. The envelopes have {count} problem(s):")?;
        for problem in problems.iter().chain(&self.first_problems) {
            writeln!(out, "  {problem}")?;
        }
        Ok(())
    }
}

fn release(value: &str) -> String {
    value.replace('?', "??").replace('+', "?+").replace(':', "?:").replace('\'', "?'")
}
