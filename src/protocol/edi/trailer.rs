//! The IEA or UNZ. Where files were joined, its terminator may be missing, and the next header follows at once.

use super::{
    header::{Separators, Terminator, is_header_tag},
    segments::{Segment, TAG_LENGTH, is_filler, is_line_end},
};

/// A trailer has a count and a control number, of 14 characters at most.
const LONGEST_TRAILER: usize = 64;

pub enum Ending {
    Terminator,
    /// These bytes may begin the next interchange.
    HeaderTag(Vec<u8>),
}

pub struct TrailerReader {
    /// Without filler.
    bytes: Vec<u8>,
    separators: Separators,
    is_released: bool,
    /// Its place among the interchange's segments.
    pub position: u64,
}

impl TrailerReader {
    /// `start` is the tag and the byte after it.
    pub fn new(start: Vec<u8>, separators: Separators, position: u64) -> TrailerReader {
        TrailerReader { bytes: start, separators, is_released: false, position }
    }

    /// Takes bytes off the front of `block` until the trailer ends.
    pub fn read(&mut self, block: &mut &[u8]) -> Option<Ending> {
        while let [byte, rest @ ..] = *block {
            *block = rest;
            if self.separators.terminator == Terminator::LineEnd && is_line_end(*byte) {
                return Some(Ending::Terminator);
            }
            if !is_filler(*byte)
                && let Some(ending) = self.take(*byte)
            {
                return Some(ending);
            }
        }
        None
    }

    fn take(&mut self, byte: u8) -> Option<Ending> {
        let is_data = self.is_released;
        self.is_released = !is_data && Some(byte) == self.separators.release;
        self.bytes.push(byte);

        let terminator = match &self.separators.terminator {
            Terminator::Character(character) if !is_data && self.bytes.ends_with(character) => Some(character.len()),
            _ => None,
        };

        // An X12 control number has no letters. An EDIFACT one may end in UNA, or in a released character after it.
        let tag_start = self.bytes.len() - TAG_LENGTH;
        let may_be_header = self.bytes.starts_with(b"IEA") || (terminator.is_none() && !self.is_released);
        if may_be_header && is_header_tag(&self.bytes[tag_start..]) {
            return Some(Ending::HeaderTag(self.bytes.split_off(tag_start)));
        }

        if let Some(length) = terminator {
            self.bytes.truncate(self.bytes.len() - length);
            return Some(Ending::Terminator);
        }

        // What is left of a tag at the limit would be lost, so the limit waits for a byte that is in none.
        let is_too_long = self.bytes.len() >= LONGEST_TRAILER + TAG_LENGTH * usize::from(byte.is_ascii_uppercase());
        is_too_long.then_some(Ending::Terminator)
    }

    /// Without the padding, or the Ctrl-Z, that may end a file in place of a terminator.
    pub fn segment(&self) -> Segment {
        let is_x12 = self.bytes.starts_with(b"IEA");
        let is_content = |byte: &u8| if is_x12 { byte.is_ascii_alphanumeric() } else { !matches!(byte, b' ' | 0x1a) };
        let end = self.bytes.iter().rposition(is_content).map_or(0, |last| last + 1);
        Segment::parse(&self.bytes[..end], &self.separators)
    }
}
