//! Finds the interchanges in a document as it streams by. It never fails: what it cannot read, it passes over.

use super::{
    Addressing, Envelope, Interchange, Observer, Segment, Survey,
    charset::Sniffer,
    envelope::EnvelopeReader,
    header::{self, Header, LONGEST_HEADER, Separators, is_header_tag},
    nesting::{Nesting, Seen},
    segments::{Limits, SegmentReader, Stop, TAG_LENGTH, is_filler},
    trailer::{Ending, TrailerReader},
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
    Trailer(TrailerReader),
    GivenUp,
}

impl Default for State {
    fn default() -> State {
        State::Outside(Vec::new())
    }
}

/// Its memory does not grow with the document. The observer is told of every set, group and interchange.
pub struct Scanner<O = ()> {
    state: State,
    sniffer: Sniffer,
    /// Those of the latest interchange.
    separators: Option<Separators>,
    /// The document's first printable bytes, and how many of any kind have come before its first interchange.
    opening: Vec<u8>,
    preamble: usize,
    false_headers: usize,
    envelope: EnvelopeReader,
    /// The interchange that is open, and the identities of all so far.
    nesting: Option<Nesting>,
    interchanges: Seen,
    first_addressing: Option<Addressing>,
    observers: (Survey, O),
}

impl Default for Scanner {
    fn default() -> Scanner {
        Scanner::new(())
    }
}

impl<O: Observer> Scanner<O> {
    pub fn new(observer: O) -> Scanner<O> {
        Scanner {
            state: State::default(),
            sniffer: Sniffer::default(),
            separators: None,
            opening: Vec::new(),
            preamble: 0,
            false_headers: 0,
            envelope: EnvelopeReader::default(),
            nesting: None,
            interchanges: Seen::default(),
            first_addressing: None,
            observers: (Survey::default(), observer),
        }
    }

    /// For taking what it has gathered so far.
    pub fn observer(&mut self) -> &mut O {
        &mut self.observers.1
    }

    pub fn feed(&mut self, block: &[u8]) {
        if matches!(self.state, State::GivenUp) {
            return;
        }
        let text = self.sniffer.convert(block);
        self.scan(&text);
    }

    fn scan(&mut self, mut block: &[u8]) {
        while !block.is_empty() {
            self.state = match std::mem::take(&mut self.state) {
                State::Outside(recent) => self.seek_header(recent, &mut block),
                State::Inside(reader) => self.read_segments(reader, &mut block),
                State::Trailer(reader) => self.read_trailer(reader, &mut block),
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
    pub fn finish(self) -> Option<Envelope> {
        self.end().0
    }

    /// Ends the envelopes that are still open, and gives the observer back.
    pub fn end(mut self) -> (Option<Envelope>, O) {
        self.read_to_end();
        let addressing = self.first_addressing;
        (self.envelope.finish().map(|envelope| Envelope { addressing, ..envelope }), self.observers.1)
    }

    /// What the envelope checks need. The document must have ended, and it is given once.
    pub fn survey(&mut self) -> Survey {
        self.read_to_end();
        std::mem::take(&mut self.observers.0)
    }

    fn read_to_end(&mut self) {
        loop {
            match std::mem::take(&mut self.state) {
                State::Header { bytes, interrupted } => self.state = self.read_header(&bytes, interrupted),
                State::Inside(mut reader) => {
                    if let Some(segment) = reader.end_segment(&|tag| self.wants(tag)) {
                        self.take(&segment, reader.count);
                    }
                    self.end_interchange(None, reader.count);
                }
                State::Trailer(reader) => self.take_trailer(&reader),
                State::Outside(_) | State::GivenUp => return,
            }
        }
    }

    fn wants(&self, tag: &[u8]) -> bool {
        let is_structure = self.nesting.as_ref().is_some_and(|nesting| nesting.wants(tag));
        is_structure || EnvelopeReader::wants(tag) || self.observers.wants(tag)
    }

    fn take(&mut self, segment: &Segment, position: u64) {
        self.envelope.take(segment);
        if let Some(nesting) = &mut self.nesting {
            nesting.take(segment, position, &mut self.observers);
        }
    }

    fn open_interchange(&mut self, header: Header) {
        let Header { separators, segment, .. } = header;
        let interchange = Interchange::open(&segment, separators.clone(), self.sniffer.is_ebcdic());
        self.first_addressing.get_or_insert_with(|| Addressing::of(&interchange));
        self.nesting = Some(Nesting::new(interchange, &mut self.interchanges));
        self.take(&segment, 0);

        let limits = if O::READS_WHOLE_SEGMENTS { Limits::WHOLE } else { Limits::ENVELOPE };
        self.separators = Some(separators.clone());
        self.state = State::Inside(SegmentReader::new(separators, limits));
    }

    fn end_interchange(&mut self, trailer: Option<&Segment>, position: u64) {
        if let Some(nesting) = self.nesting.take() {
            nesting.end(trailer, position, &mut self.observers);
        }
    }

    fn read_trailer(&mut self, mut reader: TrailerReader, block: &mut &[u8]) -> State {
        let Some(ending) = reader.read(block) else { return State::Trailer(reader) };
        self.take_trailer(&reader);
        match ending {
            Ending::Terminator => State::default(),
            Ending::HeaderTag(bytes) => State::Header { bytes, interrupted: None },
        }
    }

    fn take_trailer(&mut self, reader: &TrailerReader) {
        let trailer = reader.segment();
        self.take(&trailer, reader.position);
        self.end_interchange(Some(&trailer), reader.position);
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

    /// That is at the start of the document, or after an interchange. Elsewhere, text may mention a tag.
    fn is_where_a_header_belongs(&self) -> bool {
        self.separators.is_some() || (self.false_headers == 1 && is_header_tag(&self.opening))
    }

    /// Decides what the gathered bytes are, and then scans those that are not the header's.
    fn read_header(&mut self, bytes: &[u8], interrupted: Option<SegmentReader>) -> State {
        let position = interrupted.as_ref().map_or(0, |reader| reader.count);
        let rest = match header::read(bytes, self.separators.as_ref()) {
            Some(header) => {
                let rest = &bytes[header.length..];
                self.end_interchange(None, position);
                self.open_interchange(header);
                rest
            }
            None if self.false_headers == MAX_FALSE_HEADERS => {
                self.end_interchange(None, position);
                return State::GivenUp;
            }
            None => {
                self.false_headers += 1;
                if interrupted.is_none() && self.is_where_a_header_belongs() {
                    self.observers.0.note_unreadable_header();
                }
                self.state = interrupted.map(State::Inside).unwrap_or_default();
                &bytes[TAG_LENGTH..]
            }
        };
        self.scan(rest);
        std::mem::take(&mut self.state)
    }

    fn read_segments(&mut self, mut reader: SegmentReader, block: &mut &[u8]) -> State {
        loop {
            match reader.read(block, &|tag| self.wants(tag)) {
                Stop::Segment(segment) => self.take(&segment, reader.count),
                Stop::NeedsMore => return State::Inside(reader),
                Stop::Trailer(start) => {
                    return State::Trailer(TrailerReader::new(start, reader.separators, reader.count + 1));
                }
                Stop::HeaderTag(bytes) => return State::Header { bytes, interrupted: Some(reader) },
            }
        }
    }
}
