//! The list of a message's transaction sets, from the bytes that stream by to the rows of its commit.
//!
//! A short list rides in the message's commit. A long one would hold up every other partner's, so its rows go in
//! first, in batches, under an id that is reserved for the message. No query sees a row whose message is not there,
//! and clean-up removes the rows of a message that never came.

mod records;
mod sealed;

use super::{
    Store,
    ledger::{Booking, Contents, Owner},
};
use crate::{
    base::fault::Result,
    model::Message,
    protocol::edi::{Content, ContentsReader, Envelope, Found, Numbering, PartAnswer, PlacedAnswer, Scanner, Survey},
};
use records::Records;
use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

/// So many rows, and so many answers, may ride in a message's commit.
const MOST_IN_A_COMMIT: usize = 200;
/// So many are written in one commit of their own.
pub const BATCH: usize = 1000;
/// What has been found is put away after this many bytes.
const SLICE: usize = 16 << 10;

/// The list of one document or attachment.
#[derive(Default)]
struct Section {
    contents: Records<Content>,
    answers: Records<PlacedAnswer>,
    parts: Records<PartAnswer>,
    numbering: Numbering,
}

impl Section {
    fn take_from(&mut self, reader: &mut ContentsReader, scratch: &Path) -> Result<()> {
        let Found { contents, answers, parts } = reader.take_found();
        self.numbering = reader.numbering();
        self.contents.append(contents, scratch)?;
        self.answers.append(answers, scratch)?;
        self.parts.append(parts, scratch)
    }
}

/// Reads one document as it passes. It fails only if its scratch file cannot be written.
pub struct Lister {
    scanner: Scanner<ContentsReader>,
    section: Section,
    scratch: PathBuf,
}

impl Lister {
    pub fn new(scratch: &Path) -> Lister {
        Lister {
            scanner: Scanner::new(ContentsReader::default()),
            section: Section::default(),
            scratch: scratch.to_owned(),
        }
    }

    pub fn feed(&mut self, bytes: &[u8]) -> Result<()> {
        for slice in bytes.chunks(SLICE) {
            self.scanner.feed(slice);
            self.section.take_from(self.scanner.observer(), &self.scratch)?;
        }
        Ok(())
    }

    /// Ends the document, and adds its list to `listing`. Gives its envelope, if it is X12 or EDIFACT.
    pub fn finish_into(&mut self, listing: &mut Listing) -> Result<Option<Envelope>> {
        listing.survey.extend(self.scanner.survey());
        let scanner = std::mem::replace(&mut self.scanner, Scanner::new(ContentsReader::default()));
        let (envelope, mut reader) = scanner.end();
        self.section.take_from(&mut reader, &self.scratch)?;
        listing.sections.push(std::mem::take(&mut self.section));
        Ok(envelope)
    }
}

impl Write for Lister {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.feed(bytes)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

type Stream<T> = Box<dyn Iterator<Item = Result<T>>>;

/// The lists of all of a message's documents.
#[derive(Default)]
pub struct Listing {
    sections: Vec<Section>,
    /// For the envelope checks.
    pub survey: Survey,
}

/// A listing as it is read back, numbered through all its documents.
pub struct Listed {
    pub contents: Stream<Content>,
    pub bookings: Stream<Booking>,
}

impl Listing {
    /// Whether [`Listing::prepare`] may have to wait for the ledger.
    pub fn is_long(&self) -> bool {
        self.sections.iter().map(|section| section.contents.count()).sum::<usize>() > MOST_IN_A_COMMIT
    }

    pub fn read(self) -> Listed {
        let mut all_contents = Vec::new();
        let mut all_answers = Vec::new();
        let mut before = Numbering::default();
        for Section { contents, answers, parts, numbering } in self.sections {
            all_contents.push((before, contents));
            all_answers.push((before, answers, parts));
            before = before.followed_by(numbering);
        }

        let contents = all_contents.into_iter().flat_map(|(before, contents)| {
            contents.read().map(move |content| content.map(|content| before.continue_content(content)))
        });
        let bookings = all_answers.into_iter().flat_map(|(before, answers, parts)| Bookings {
            answers: answers.read(),
            parts: parts.read().peekable(),
            current: None,
            before,
        });
        Listed { contents: Box::new(contents), bookings: Box::new(bookings) }
    }

    /// Makes it ready for the commit of `message`, which is new.
    pub fn prepare(self, store: &Store, message: &Message) -> Result<Contents> {
        let is_long = self.is_long();
        let Listed { contents: mut rows, bookings } = self.read();
        let mut contents = Contents::default();

        let first_bookings = bookings.take(MOST_IN_A_COMMIT + 1).collect::<Result<Vec<_>>>()?;
        if first_bookings.len() > MOST_IN_A_COMMIT {
            contents.has_many_answers = true;
        } else {
            contents.bookings = first_bookings;
        }
        if !is_long {
            contents.rows = rows.collect::<Result<_>>()?;
            return Ok(contents);
        }

        let id = store.ledger.write(|db| db.loose_documents().reserve_message_id()).wait()?;
        contents.reserved_id = Some(id);
        while let Some(batch) = next_batch(&mut rows)? {
            let owner = Owner { id, ..Owner::of(message) };
            store.ledger.write(move |db| db.loose_documents().add(&owner, &batch)).wait()?;
        }
        Ok(contents)
    }
}

/// `None` at the end.
pub fn next_batch<T>(stream: &mut Stream<T>) -> Result<Option<Vec<T>>> {
    let batch = stream.take(BATCH).collect::<Result<Vec<_>>>()?;
    Ok(Some(batch).filter(|batch| !batch.is_empty()))
}

/// Each answer, followed by those of its parts that add something to it.
struct Bookings {
    answers: Stream<PlacedAnswer>,
    parts: std::iter::Peekable<Stream<PartAnswer>>,
    current: Option<PlacedAnswer>,
    before: Numbering,
}

impl Bookings {
    fn next_booking(&mut self) -> Result<Option<Booking>> {
        if let Some(PlacedAnswer { answer, .. }) = &self.current {
            let is_due = |part: &Result<PartAnswer>| !part.as_ref().is_ok_and(|part| part.answer > answer.number);
            while let Some(part) = self.parts.next_if(is_due).transpose()? {
                // An answer that broke off has left parts, but no ruling.
                if part.answer == answer.number && answer.is_refined_by(&part) {
                    return Ok(Some(Booking::Part(self.before.continue_part(part))));
                }
            }
        }

        self.current = self.answers.next().transpose()?;
        Ok(self.current.clone().map(|placed| Booking::Whole(self.before.continue_answer(placed))))
    }
}

impl Iterator for Bookings {
    type Item = Result<Booking>;

    fn next(&mut self) -> Option<Result<Booking>> {
        self.next_booking().transpose()
    }
}
