//! Splits the inside of one interchange into segments, in whatever blocks it comes.

use super::header::{Separators, Terminator, is_header_tag};
use crate::base::text;

/// How many bytes of a segment, and of each value in it, are looked at.
#[derive(Clone, Copy)]
pub struct Limits {
    segment: usize,
    value: usize,
}

impl Limits {
    pub const ENVELOPE: Limits = Limits { segment: 512, value: 40 };
    pub const WHOLE: Limits = Limits { segment: 1 << 16, value: 1 << 16 };
}

/// A tag, and the byte after it.
pub const TAG_LENGTH: usize = 4;

pub fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// Line ends may be anywhere. NUL pads a file to its block size, and is every other byte of UTF-16.
pub fn is_filler(byte: u8) -> bool {
    is_line_end(byte) || byte == 0
}

/// The tag and then each element, as its components.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Segment(Vec<Vec<String>>);

impl Segment {
    /// `bytes` have neither line ends nor the terminator.
    pub fn parse(bytes: &[u8], separators: &Separators) -> Segment {
        Segment::parse_within(bytes, separators, Limits::ENVELOPE)
    }

    fn parse_within(mut bytes: &[u8], separators: &Separators, limits: Limits) -> Segment {
        let take_value = |bytes: &mut Vec<u8>| take_value(bytes, limits.value);
        let mut elements = Vec::new();
        let mut components = Vec::new();
        let mut value = Vec::new();

        while let [byte, rest @ ..] = bytes {
            if let Some(rest) = bytes.strip_prefix(&separators.element[..]) {
                components.push(take_value(&mut value));
                elements.push(std::mem::take(&mut components));
                bytes = rest;
            } else if Some(*byte) == separators.component {
                components.push(take_value(&mut value));
                bytes = rest;
            } else if Some(*byte) == separators.release
                && let [released, rest @ ..] = rest
            {
                value.push(*released);
                bytes = rest;
            } else {
                value.push(*byte);
                bytes = rest;
            }
        }
        components.push(take_value(&mut value));
        elements.push(components);
        Segment(elements)
    }

    pub fn tag(&self) -> &str {
        self.element(0)
    }

    /// The element's first component. Elements count from 1, as in the standards.
    pub fn element(&self, index: usize) -> &str {
        self.component(index, 1)
    }

    /// The elements after the tag, each as its components. X12's are not split.
    pub fn elements(&self) -> &[Vec<String>] {
        &self.0[1..]
    }

    /// Those of one element, without the empty ones at its end.
    pub fn components(&self, element: usize) -> &[String] {
        let all = self.0.get(element).map_or(&[][..], Vec::as_slice);
        &all[..all.iter().rposition(|component| !component.is_empty()).map_or(0, |last| last + 1)]
    }

    /// Components count from 1 too. One that is not there is empty.
    pub fn component(&self, element: usize, component: usize) -> &str {
        self.0.get(element).and_then(|components| components.get(component - 1)).map_or("", String::as_str)
    }
}

fn take_value(bytes: &mut Vec<u8>, longest: usize) -> String {
    let value = text::printable(text::clip(text::decode(bytes).trim(), longest)).into_owned();
    bytes.clear();
    value
}

/// Why the reader has stopped.
pub enum Stop {
    /// The block is used up.
    NeedsMore,
    Segment(Segment),
    /// The IEA or UNZ has begun, with these bytes.
    Trailer(Vec<u8>),
    /// A segment has begun as a header does, though no trailer has come.
    HeaderTag(Vec<u8>),
}

/// Says which tags the caller wants segments of.
pub type Wanted<'a> = &'a dyn Fn(&[u8]) -> bool;

pub struct SegmentReader {
    pub separators: Separators,
    /// How many segments have ended, wanted or not.
    pub count: u64,
    limits: Limits,
    /// The last bytes that were no filler. They tell a terminator of several bytes from data that ends as it does.
    recent: [u8; 3],
    /// The start of the current segment, without filler.
    kept: Vec<u8>,
    /// How many of its bytes have passed.
    passed: u64,
    /// The next byte is data, whatever it is.
    is_released: bool,
    /// What is left of the binary data of a BIN, BDS or UNO segment.
    binary: u64,
}

impl SegmentReader {
    pub fn new(separators: Separators, limits: Limits) -> SegmentReader {
        SegmentReader {
            separators,
            count: 0,
            limits,
            recent: [0; 3],
            kept: Vec::new(),
            passed: 0,
            is_released: false,
            binary: 0,
        }
    }

    /// Takes bytes off the front of `block` until there is something to tell.
    pub fn read(&mut self, block: &mut &[u8], is_wanted: Wanted) -> Stop {
        while let [byte, rest @ ..] = *block {
            if self.binary > 0 {
                let skipped = self.binary.min(block.len() as u64);
                self.binary -= skipped;
                *block = &block[skipped as usize..];
            } else if self.belongs_to_tag(*byte) {
                *block = rest;
                if let Some(stop) = self.take_tag_byte(*byte) {
                    return stop;
                }
            } else if self.take_elements(block, is_wanted)
                && let Some(segment) = self.end_segment(is_wanted)
            {
                return Stop::Segment(segment);
            }
        }
        Stop::NeedsMore
    }

    /// One interchange's terminator may be the next one's element separator.
    fn belongs_to_tag(&self, byte: u8) -> bool {
        match self.kept[..] {
            [first, second, third] if !is_filler(byte) && is_header_tag(&[first, second, third, byte]) => true,
            _ => self.kept.len() < TAG_LENGTH && !self.is_terminator(byte),
        }
    }

    fn is_terminator(&self, byte: u8) -> bool {
        match &self.separators.terminator {
            Terminator::LineEnd => is_line_end(byte),
            Terminator::Character(character) => {
                character.split_last().is_some_and(|(last, start)| *last == byte && self.recent.ends_with(start))
            }
        }
    }

    fn remember(&mut self, byte: u8) {
        self.recent = [self.recent[1], self.recent[2], byte];
    }

    fn take_tag_byte(&mut self, byte: u8) -> Option<Stop> {
        let is_padding = self.kept.is_empty() && !byte.is_ascii_alphanumeric();
        if is_padding {
            return None;
        }
        self.passed += 1;
        if is_filler(byte) {
            return None;
        }
        self.kept.push(byte);
        self.remember(byte);
        self.is_released = !self.is_released && Some(byte) == self.separators.release;

        match self.kept.len() {
            TAG_LENGTH if matches!(self.tag(), b"IEA" | b"UNZ") => Some(Stop::Trailer(self.kept.clone())),
            TAG_LENGTH if is_header_tag(&self.kept) => Some(Stop::HeaderTag(self.kept.clone())),
            _ => None,
        }
    }

    /// Takes bytes up to the next terminator, and says whether that has ended the segment.
    fn take_elements(&mut self, block: &mut &[u8], is_wanted: Wanted) -> bool {
        let Some(end) = self.separators.find_terminator(block) else {
            self.keep(std::mem::take(block), is_wanted);
            return false;
        };
        let (piece, rest) = block.split_at(end);
        self.keep(piece, is_wanted);
        *block = &rest[1..];

        let is_data = self.is_released || !self.is_terminator(rest[0]);
        if is_data {
            self.keep(&rest[..1], is_wanted);
            self.is_released = false;
        }
        !is_data
    }

    fn keep(&mut self, piece: &[u8], is_wanted: Wanted) {
        let content = || piece.iter().copied().filter(|byte| !is_filler(*byte));
        if let Some(release) = self.separators.release {
            // Release characters release each other in pairs, also across blocks.
            let run = content().rev().take_while(|byte| *byte == release).count();
            let is_all_run = content().nth(run).is_none();
            self.is_released = (self.is_released && is_all_run) != (run % 2 == 1);
        }

        if matches!(&self.separators.terminator, Terminator::Character(character) if character.len() > 1) {
            for byte in content() {
                self.remember(byte);
            }
        }

        self.passed += piece.len() as u64;
        if self.is_of_interest(is_wanted) {
            self.kept.extend(content().take(self.limits.segment - self.kept.len()));
        }
    }

    /// It is empty until the separator after it has come.
    fn tag(&self) -> &[u8] {
        let end = self.kept.iter().take(TAG_LENGTH).position(|byte| Some(byte) == self.separators.element.first());
        &self.kept[..end.unwrap_or(0)]
    }

    fn is_of_interest(&self, is_wanted: Wanted) -> bool {
        matches!(self.tag(), b"BIN" | b"BDS" | b"UNO") || is_wanted(self.tag())
    }

    /// Also for the last segment of a document, whose terminator may be missing.
    pub fn end_segment(&mut self, is_wanted: Wanted) -> Option<Segment> {
        if self.kept.is_empty() {
            return None;
        }
        self.count += 1;

        let parse = || Segment::parse_within(self.without_terminator(), &self.separators, self.limits);
        let segment = self.is_of_interest(is_wanted).then(parse);
        if let Some(segment) = &segment {
            self.binary = self.binary_after(segment).unwrap_or(0);
        }
        self.kept.clear();
        self.passed = 0;
        segment
    }

    /// A terminator of several bytes is found by its last, so the others have been kept.
    fn without_terminator(&self) -> &[u8] {
        match &self.separators.terminator {
            Terminator::Character(bytes) => self.kept.strip_suffix(&bytes[..bytes.len() - 1]).unwrap_or(&self.kept),
            Terminator::LineEnd => &self.kept,
        }
    }

    /// How much binary data is still to come. In X12, what looked like the terminator may have been a byte of it.
    fn binary_after(&self, segment: &Segment) -> Option<u64> {
        let length_element = match segment.tag() {
            "UNO" => return segment.element(4).parse().ok(),
            "BIN" => 1,
            "BDS" => 2,
            _ => return None,
        };
        let length: u64 = segment.element(length_element).parse().ok()?;

        let separator = &self.separators.element;
        let data_start = memchr::memmem::find_iter(&self.kept, separator).nth(length_element)? + separator.len();
        let seen = (self.passed + 1).saturating_sub(data_start as u64);
        Some(length.saturating_sub(seen))
    }
}
