//! `p2pagent edi`: checks a file's envelopes, and prints them with their segments as it reads.

mod json;
mod outline;

use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        files,
        stream::{self, BLOCK},
    },
    protocol::edi::{Group, Interchange, Observer, Scanner, Segment, Set, Within},
};
use std::{
    io::{self, BufRead, BufReader, BufWriter, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// An X12 or EDIFACT file, or - for the standard input
    #[arg(value_name = "FILE")]
    document: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// An envelope that has begun or ended.
#[derive(Clone, Copy)]
enum Envelope<'a> {
    Interchange(&'a Interchange),
    Group(&'a Group),
    Set(&'a Set),
}

#[derive(Default)]
struct Totals {
    interchanges: u64,
    groups: u64,
    sets: u64,
    problems: u64,
}

/// One way of printing. Each envelope that begins also ends, and so does the file.
trait Format {
    fn begin(&mut self, out: &mut dyn Write, within: &Interchange, envelope: Envelope) -> io::Result<()>;

    fn segment(&mut self, out: &mut dyn Write, within: &Interchange, segment: &Segment) -> io::Result<()>;

    fn end(&mut self, out: &mut dyn Write, envelope: Envelope, problems: &[String]) -> io::Result<()>;

    /// `problems` are those that belong to no envelope.
    fn finish(&mut self, out: &mut dyn Write, totals: &Totals, problems: &[String]) -> io::Result<()>;
}

struct Printer<'a> {
    format: Box<dyn Format>,
    out: &'a mut dyn Write,
    /// Whether an interchange, a group and a set have begun.
    is_open: [bool; 3],
    totals: Totals,
    /// After an error nothing more is printed, but the file is still checked.
    printed: io::Result<()>,
}

impl Printer<'_> {
    fn print(&mut self, print: impl FnOnce(&mut dyn Format, &mut dyn Write) -> io::Result<()>) {
        if self.printed.is_ok() {
            self.printed = print(&mut *self.format, self.out);
        }
    }

    fn end(&mut self, within: &Interchange, envelope: Envelope) {
        let standard = within.standard;
        let trailers = standard.trailers();
        let (level, count, name, flaws, trailer) = match envelope {
            Envelope::Interchange(it) => (
                0,
                &mut self.totals.interchanges,
                format!("interchange {}", it.control),
                &it.flaws,
                trailers.interchange,
            ),
            Envelope::Group(it) => (1, &mut self.totals.groups, it.name(), &it.flaws, trailers.group),
            Envelope::Set(it) => (2, &mut self.totals.sets, it.name(standard), &it.flaws, trailers.set),
        };
        *count += 1;
        self.is_open[level] = false;

        let problems: Vec<_> = flaws.iter().map(|flaw| format!("{name} {}", flaw.describe(trailer))).collect();
        self.totals.problems += problems.len() as u64;
        self.print(|format, out| format.end(out, envelope, &problems));
    }
}

impl Observer for Printer<'_> {
    const READS_WHOLE_SEGMENTS: bool = true;

    fn wants(&self, _: &[u8]) -> bool {
        true
    }

    fn segment(&mut self, within: Within, set: Option<&Set>, segment: &Segment) {
        let interchange = within.interchange;
        let around =
            [Some(Envelope::Interchange(interchange)), within.group.map(Envelope::Group), set.map(Envelope::Set)];
        for (level, envelope) in around.into_iter().enumerate() {
            if let Some(envelope) = envelope.filter(|_| !self.is_open[level]) {
                self.is_open[level] = true;
                self.print(|format, out| format.begin(out, interchange, envelope));
            }
        }
        self.print(|format, out| format.segment(out, interchange, segment));
    }

    fn set_ended(&mut self, within: Within, set: &Set) {
        self.end(within.interchange, Envelope::Set(set));
    }

    fn group_ended(&mut self, interchange: &Interchange, group: &Group) {
        self.end(interchange, Envelope::Group(group));
    }

    fn interchange_ended(&mut self, interchange: &Interchange) {
        self.end(interchange, Envelope::Interchange(interchange));
    }
}

fn open(path: &Path) -> Result<Box<dyn BufRead>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin().lock()));
    }
    Ok(Box::new(BufReader::with_capacity(BLOCK, files::open_regular(path)?)))
}

pub fn run(Arguments { document, json }: &Arguments) -> Result<ExitCode> {
    let mut out = BufWriter::new(io::stdout().lock());
    let format: Box<dyn Format> = if *json { Box::<json::Json>::default() } else { Box::<outline::Outline>::default() };
    let printer = Printer { format, out: &mut out, is_open: [false; 3], totals: Totals::default(), printed: Ok(()) };

    let mut scanner = Scanner::new(printer);
    let read = stream::pump(&mut open(document)?, |block| {
        scanner.feed(block);
        Ok(())
    });
    read.on(Cause::FileRead, document)?;

    let unreadable = scanner.survey().unreadable_headers();
    let (_, mut printer) = scanner.end();
    let mut totals = std::mem::take(&mut printer.totals);
    if totals.interchanges == 0 && unreadable.is_empty() {
        refuse!(
            BadParameter,
            "{} is neither X12 nor EDIFACT: it does not begin with an ISA, UNA or UNB",
            document.display()
        );
    }

    totals.problems += unreadable.len() as u64;
    printer.print(|format, out| format.finish(out, &totals, &unreadable).and_then(|()| out.flush()));
    match printer.printed {
        // Whoever reads, such as `head`, has seen enough.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(if totals.problems == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }),
    }
}
