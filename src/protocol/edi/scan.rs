//! Finds the interchanges in a document as it streams by. It never fails: what it cannot read, it passes over.

use super::{
    Envelope,
    envelope::EnvelopeReader,
    header::{self, LONGEST_HEADER, Separators, is_header_tag},
    segments::{SegmentReader, Stop, TAG_LENGTH, is_filler},
};

/// The first interchange must start within this many bytes. Some programs put a record of their own before it.
const LONGEST_PREAMBLE: usize = 4096;
/// Each costs a look at the bytes after it, so a document that is full of them is given up.
const MAX_FALSE_HEADERS: usize = 1000;
/// XML, JSON, PDF and zip files may quote an interchange, but are none.
const OTHER_FORMATS: [&[u8]; 5] = [b"<", b"{", b"[", b"%PDF", b"PK\x03\x04"];

enum State {
    /// Before or between interchanges, with the last few bytes that were no filler.
    Outside(Vec<u8>),
    /// Gathering what may be a header. If it is none, the interchange that it has interrupted goes on.
    Header {
        bytes: Vec<u8>,
        interrupted: Option<SegmentReader>,
    },
    Inside(SegmentReader),
    GivenUp,
}

impl Default for State {
    fn default() -> State {
        State::Outside(Vec::new())
    }
}

#[derive(Default)]
pub struct Scanner {
    state: State,
    /// Those of the latest interchange.
    separators: Option<Separators>,
    /// The document's first printable bytes, and how many of any kind have come before its first interchange.
    opening: Vec<u8>,
    preamble: usize,
    false_headers: usize,
    envelope: EnvelopeReader,
}

impl Scanner {
    pub fn feed(&mut self, mut block: &[u8]) {
        while !block.is_empty() {
            self.state = match std::mem::take(&mut self.state) {
                State::Outside(recent) => self.seek_header(recent, &mut block),
                State::Inside(reader) => self.read_segments(reader, &mut block),
                State::Header { mut bytes, interrupted } => {
                    let (more, rest) = block.split_at(block.len().min(LONGEST_HEADER - bytes.len()));
                    bytes.extend_from_slice(more);
                    block = rest;
                    if bytes.len() < LONGEST_HEADER {
                        State::Header { bytes, interrupted }
                    } else {
                        self.read_header(&bytes, interrupted)
                    }
                }
                State::GivenUp => {
                    block = &[];
                    State::GivenUp
                }
            };
        }
    }

    /// `None` if the document is neither X12 nor EDIFACT.
    pub fn finish(mut self) -> Option<Envelope> {
        loop {
            match std::mem::take(&mut self.state) {
                State::Header { bytes, interrupted } => self.state = self.read_header(&bytes, interrupted),
                State::Inside(mut reader) => {
                    if let Some(segment) = reader.end_segment() {
                        self.envelope.take(&segment);
                    }
                }
                State::Outside(_) | State::GivenUp => return self.envelope.finish(),
            }
        }
    }

    fn seek_header(&mut self, mut recent: Vec<u8>, block: &mut &[u8]) -> State {
        while let [byte, rest @ ..] = *block {
            *block = rest;
            if self.separators.is_none() && !self.may_be_preamble(*byte) {
                return State::GivenUp;
            }
            if is_filler(*byte) {
                continue;
            }

            if recent.len() == TAG_LENGTH {
                recent.remove(0);
            }
            recent.push(*byte);
            if is_header_tag(&recent) {
                return State::Header { bytes: recent, interrupted: None };
            }
        }
        State::Outside(recent)
    }

    fn may_be_preamble(&mut self, byte: u8) -> bool {
        self.preamble += 1;

        // White space and a byte order mark come before the bytes that tell the format.
        let counts = byte.is_ascii_graphic() || !self.opening.is_empty();
        if counts && self.opening.len() < TAG_LENGTH {
            self.opening.push(byte);
            return !OTHER_FORMATS.contains(&&self.opening[..]);
        }
        self.preamble <= LONGEST_PREAMBLE
    }

    /// Decides what the gathered bytes are, and then scans those that are not the header's.
    fn read_header(&mut self, bytes: &[u8], interrupted: Option<SegmentReader>) -> State {
        let rest = match header::read(bytes, self.separators.as_ref()) {
            Some(header) => {
                self.envelope.take(&header.segment);
                self.separators = Some(header.separators.clone());
                self.state = State::Inside(SegmentReader::new(header.separators, EnvelopeReader::wants));
                &bytes[header.length..]
            }
            None if self.false_headers == MAX_FALSE_HEADERS => return State::GivenUp,
            None => {
                self.false_headers += 1;
                self.state = interrupted.map(State::Inside).unwrap_or_default();
                &bytes[TAG_LENGTH..]
            }
        };
        self.feed(rest);
        std::mem::take(&mut self.state)
    }

    fn read_segments(&mut self, mut reader: SegmentReader, block: &mut &[u8]) -> State {
        loop {
            match reader.read(block) {
                Stop::Segment(segment) => self.envelope.take(&segment),
                Stop::NeedsMore => return State::Inside(reader),
                Stop::Trailer => return State::default(),
                Stop::HeaderTag(bytes) => return State::Header { bytes, interrupted: Some(reader) },
            }
        }
    }
}
