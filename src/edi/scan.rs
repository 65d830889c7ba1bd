//! Finds the envelope segments in a document as it streams by. It never fails: what it cannot read, it passes over.

use super::Envelope;
use crate::text;

/// The separators must be known by then.
const LONGEST_HEAD: usize = 1024;
/// Of a segment, only this much is looked at.
const LONGEST_SEGMENT: usize = 256;
const LONGEST_ELEMENT: usize = 40;

#[derive(Clone, Copy)]
struct Separators {
    element: u8,
    /// EDIFACT's. X12's envelope has no composite elements.
    component: Option<u8>,
    release: Option<u8>,
    segment: u8,
}

enum Verdict {
    TooEarly,
    NoEdi,
    Edi(Separators),
}

fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// Line ends may have been put anywhere, to wrap the document at a width; or they end its segments.
fn separators(head: &[u8]) -> Verdict {
    let head = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    let joined: Vec<_> = head.iter().copied().enumerate().filter(|(_, byte)| !is_line_end(*byte)).collect();
    // The terminator, which follows the byte at this place of `joined`.
    let terminator = |last: usize| {
        let ((at, _), (_, next)) = (joined.get(last)?, joined.get(last + 1)?);
        Some(if is_line_end(head[at + 1]) && next.is_ascii_alphanumeric() { head[at + 1] } else { *next })
    };
    let start: Vec<_> = joined.iter().take(9).map(|(_, byte)| *byte).collect();
    let found = match start[..] {
        [b'I', b'S', b'A', element, ..] if !element.is_ascii_alphanumeric() => {
            let sixteenth = joined.iter().enumerate().filter(|(_, (_, byte))| *byte == element).nth(15);
            let segment = sixteenth.and_then(|(place, _)| terminator(place + 1));
            segment.map(|segment| Separators { element, component: None, release: None, segment })
        }
        [b'U', b'N', b'A', component, element, _, release, _, _] => {
            let release = Some(release).filter(|release| *release != b' ');
            terminator(7).map(|segment| Separators { element, component: Some(component), release, segment })
        }
        [b'U', b'N', b'B', b'+', ..] => {
            Some(Separators { element: b'+', component: Some(b':'), release: Some(b'?'), segment: b'\'' })
        }
        // Syntax level B's own separators.
        [b'U', b'N', b'B', 0x1d, ..] => {
            Some(Separators { element: 0x1d, component: Some(0x1f), release: None, segment: 0x1c })
        }
        _ if start.len() < 9 => None,
        _ => return Verdict::NoEdi,
    };
    found.map_or(Verdict::TooEarly, Verdict::Edi)
}

#[derive(Default)]
pub struct Scanner {
    head: Vec<u8>,
    separators: Option<Separators>,
    is_no_edi: bool,
    /// The start of the current segment, without line ends.
    segment: Vec<u8>,
    /// How many of its bytes have passed.
    passed: u64,
    /// The next byte is data, whatever it is.
    is_released: bool,
    /// What is left of a BIN segment's data.
    binary: u64,
    about: String,
    envelope: Envelope,
}

impl Scanner {
    pub fn feed(&mut self, mut bytes: &[u8]) {
        if self.separators.is_none() && !self.is_no_edi {
            let (start, rest) = bytes.split_at(bytes.len().min(LONGEST_HEAD - self.head.len()));
            self.head.extend_from_slice(start);
            match separators(&self.head) {
                Verdict::Edi(found) => {
                    self.separators = Some(found);
                    let head = std::mem::take(&mut self.head);
                    self.scan(found, &head);
                }
                Verdict::TooEarly if self.head.len() < LONGEST_HEAD => {}
                _ => self.is_no_edi = true,
            }
            bytes = rest;
        }
        self.separators.into_iter().for_each(|separators| self.scan(separators, bytes));
    }

    fn scan(&mut self, separators: Separators, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if self.binary > 0 {
                let skipped = self.binary.min(bytes.len() as u64);
                (bytes, self.binary) = (&bytes[skipped as usize..], self.binary - skipped);
                continue;
            }
            let end = memchr::memchr(separators.segment, bytes);
            let (piece, rest) = bytes.split_at(end.unwrap_or(bytes.len()));
            self.keep(piece, separators);
            bytes = rest.get(1..).unwrap_or_default();
            if end.is_some() && self.is_released {
                self.keep(&rest[..1], separators);
                self.is_released = false;
            } else if end.is_some() {
                self.end_segment(separators);
            }
        }
    }

    fn keep(&mut self, mut piece: &[u8], separators: Separators) {
        if self.segment.is_empty() {
            // Line ends, padding, and the rest of a terminator that is several bytes of UTF-8.
            piece = &piece[piece.iter().position(u8::is_ascii_alphanumeric).unwrap_or(piece.len())..];
        }
        let content = || piece.iter().copied().filter(|byte| !is_line_end(*byte));
        if let Some(release) = separators.release {
            let run = content().rev().take_while(|byte| *byte == release).count();
            self.is_released = (self.is_released && content().nth(run).is_none()) != (run % 2 == 1);
        }
        self.passed += piece.len() as u64;
        // Most segments are of no interest, which their first bytes show.
        let mut content = content();
        self.segment.extend(content.by_ref().take(4usize.saturating_sub(self.segment.len())));
        if Envelope::is_wanted(self.tag(separators)) || self.tag(separators) == b"BIN" {
            self.segment.extend(content.take(LONGEST_SEGMENT - self.segment.len()));
        }
    }

    fn tag(&self, separators: Separators) -> &[u8] {
        self.segment.split(|byte| *byte == separators.element).next().unwrap_or_default()
    }

    fn elements(&self, separators: Separators) -> Vec<String> {
        let (mut elements, mut element, mut is_first) = (Vec::new(), Vec::new(), true);
        let mut bytes = self.segment.iter().copied();
        while let Some(byte) = bytes.next() {
            if byte == separators.element {
                elements.push(std::mem::take(&mut element));
                is_first = true;
            } else if Some(byte) == separators.component {
                is_first = false;
            } else {
                let data = if Some(byte) == separators.release { bytes.next() } else { Some(byte) };
                element.extend(data.filter(|_| is_first));
            }
        }
        elements.push(element);
        elements
            .iter()
            .map(|bytes| text::printable(text::clip(&text::decode(bytes), LONGEST_ELEMENT)).into_owned())
            .collect()
    }

    fn end_segment(&mut self, separators: Separators) {
        if Envelope::is_wanted(self.tag(separators)) {
            let elements = self.elements(separators);
            self.envelope.take(&elements, &mut self.about);
        } else if self.tag(separators) == b"BIN"
            && let [_, length, _, ..] = &self.elements(separators)[..]
        {
            // What looked like its end may have been a byte of its data.
            let seen = (self.passed + 1).saturating_sub("BIN**".len() as u64 + length.len() as u64);
            self.binary = length.parse::<u64>().unwrap_or(0).saturating_sub(seen);
        }
        self.segment.clear();
        self.passed = 0;
    }

    /// `None` if the document is neither X12 nor EDIFACT.
    pub fn finish(mut self) -> Option<Envelope> {
        self.end_segment(self.separators?);
        Some(self.envelope).filter(|envelope| !envelope.standard.is_empty())
    }
}
