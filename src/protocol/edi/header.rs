//! The start of an interchange (ISA, UNA or UNB), which says what separates its segments and elements.

use super::segments::{Segment, is_filler, is_line_end};

/// A header must end within this many bytes.
pub const LONGEST_HEADER: usize = 1024;
/// X12 fixes the lengths of the ISA's elements at 15 or less, but not every sender keeps to them.
const LONGEST_ISA_ELEMENT: usize = 40;
/// The UNA has six characters, which some senders pad with spaces.
const LONGEST_UNA: usize = 100;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Terminator {
    /// CR, LF or both.
    LineEnd,
    /// One character, which in UTF-8 may be several bytes.
    Character(Vec<u8>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Separators {
    /// One character, which in UTF-8 may be several bytes.
    pub element: Vec<u8>,
    /// EDIFACT's. X12's envelope has no composite elements.
    pub component: Option<u8>,
    pub release: Option<u8>,
    pub terminator: Terminator,
    /// ISA16. Only an answer needs it, as it does the following.
    pub x12_component: Option<Vec<u8>>,
    /// ISA11 from version 4020 on, or the UNA's fifth character.
    pub repetition: Option<Vec<u8>>,
    /// The UNA's, so there is none without a UNA.
    pub decimal_mark: Option<u8>,
    /// What follows the terminator of the header, or is that terminator.
    pub line_end: &'static str,
}

impl Separators {
    fn new(element: Vec<u8>, terminator: Terminator) -> Separators {
        Separators {
            element,
            component: None,
            release: None,
            terminator,
            x12_component: None,
            repetition: None,
            decimal_mark: None,
            line_end: "",
        }
    }

    fn edifact(element: u8, component: u8, release: Option<u8>, terminator: u8) -> Separators {
        let terminator = Terminator::Character(vec![terminator]);
        Separators { component: Some(component), release, ..Separators::new(vec![element], terminator) }
    }

    /// Where the first terminator in `bytes` ends, released or not.
    pub fn find_terminator(&self, bytes: &[u8]) -> Option<usize> {
        match &self.terminator {
            Terminator::LineEnd => memchr::memchr2(b'\r', b'\n', bytes),
            Terminator::Character(character) => memchr::memchr(*character.last()?, bytes),
        }
    }
}

pub struct Header {
    pub separators: Separators,
    /// The ISA or the UNB.
    pub segment: Segment,
    /// How many bytes it took, with its terminator.
    pub length: usize,
}

/// Whether these four bytes may start a header. Names such as ISAAC do not.
pub fn is_header_tag(start: &[u8]) -> bool {
    match start {
        [b'I', b'S', b'A', next] | [b'U', b'N', b'A' | b'B', next] => !next.is_ascii_alphanumeric() && *next != b' ',
        _ => false,
    }
}

/// The header at the start of `raw`. `earlier` are the separators of the interchange before.
pub fn read(raw: &[u8], earlier: Option<&Separators>) -> Option<Header> {
    let text = Unwrapped::new(raw);
    let mut header = match text.bytes.get(..3)? {
        b"ISA" => read_isa(&text),
        b"UNA" => read_una(&text),
        _ => read_unb_alone(&text, 0, earlier),
    }?;
    header.separators.line_end = last_line_end(&raw[..header.length]);
    Some(header)
}

fn last_line_end(header: &[u8]) -> &'static str {
    let has = |wanted| header.iter().rev().take_while(|byte| is_filler(**byte)).any(|byte| *byte == wanted);
    match (has(b'\r'), has(b'\n')) {
        (true, true) => "\r\n",
        (true, false) => "\r",
        (false, true) => "\n",
        (false, false) => "",
    }
}

/// Text without its line ends. They may have been put anywhere, to wrap it at a width; or they end its segments.
struct Unwrapped<'a> {
    raw: &'a [u8],
    bytes: Vec<u8>,
    /// Where each byte is in `raw`.
    places: Vec<usize>,
}

impl<'a> Unwrapped<'a> {
    fn new(raw: &'a [u8]) -> Self {
        let (places, bytes) = raw.iter().copied().enumerate().filter(|(_, byte)| !is_filler(*byte)).unzip();
        Unwrapped { raw, bytes, places }
    }

    fn raw_place(&self, at: usize) -> usize {
        self.places.get(at).copied().unwrap_or(self.raw.len())
    }

    /// Whether a line ends between the bytes at these two places.
    fn has_line_end(&self, after: usize, before: usize) -> bool {
        self.raw[self.raw_place(after)..self.raw_place(before)].iter().copied().any(is_line_end)
    }

    /// A character of UTF-8, or else one byte.
    fn character(&self, at: usize) -> Option<&[u8]> {
        let rest = self.bytes.get(at..)?;
        let first = rest.utf8_chunks().next()?.valid().chars().next();
        Some(&rest[..first.map_or(1, char::len_utf8)])
    }

    fn find(&self, from: usize, wanted: &[u8]) -> Option<usize> {
        memchr::memmem::find(self.bytes.get(from..)?, wanted).map(|at| from + at)
    }

    fn skip_spaces(&self, from: usize) -> usize {
        from + self.bytes[from..].iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count()
    }
}

fn read_isa(text: &Unwrapped) -> Option<Header> {
    let element = text.character(3)?;
    let mut isa16 = 3 + element.len();
    let mut isa11: &[u8] = &[];
    for index in 1..16 {
        let end = text.find(isa16, element).filter(|end| end - isa16 <= LONGEST_ISA_ELEMENT)?;
        if index == 11 {
            isa11 = &text.bytes[isa16..end];
        }
        isa16 = end + element.len();
    }

    let (terminator, end) = x12_terminator(text, isa16, element)?;
    let is_component = |character: &&[u8]| end > isa16 && terminator != Terminator::Character(character.to_vec());
    let is_repetition = isa11.first().is_some_and(|byte| !byte.is_ascii_alphanumeric() && *byte != b' ');
    let separators = Separators {
        x12_component: text.character(isa16).filter(is_component).map(<[u8]>::to_vec),
        repetition: is_repetition.then(|| isa11.to_vec()),
        ..Separators::new(element.to_vec(), terminator.clone())
    };
    let segment = Segment::parse(&text.bytes[..isa16], &separators);

    let is_number = |index| segment.element(index).parse::<u64>().is_ok();
    let has_qualifier = segment.element(1).len() <= 2;
    let has_date_or_control_number = is_number(9) || is_number(13);
    (has_qualifier && has_date_or_control_number).then(|| Header { separators, segment, length: text.raw_place(end) })
}

/// The terminator, and the place after it. It follows ISA16, which is one character, unless that was left out.
fn x12_terminator(text: &Unwrapped, isa16: usize, element: &[u8]) -> Option<(Terminator, usize)> {
    let starts_segment = |at: usize| {
        let follows = |tag: &[u8]| text.bytes[at..].strip_prefix(tag).is_some_and(|rest| rest.starts_with(element));
        follows(b"GS") || follows(b"TA1") || follows(b"IEA")
    };
    if starts_segment(isa16) && text.has_line_end(isa16 - 1, isa16) {
        return Some((Terminator::LineEnd, isa16));
    }

    let first = text.character(isa16)?;
    let next = text.skip_spaces(isa16 + first.len());
    match text.character(next) {
        Some(second) if !second[0].is_ascii_alphanumeric() => {
            Some((Terminator::Character(second.to_vec()), next + second.len()))
        }
        _ if text.has_line_end(isa16, next) => Some((Terminator::LineEnd, next)),
        _ if !first[0].is_ascii_alphanumeric() => Some((Terminator::Character(first.to_vec()), next)),
        _ => None,
    }
}

/// A UNA that its UNB does not keep to is passed over.
fn read_una(text: &Unwrapped) -> Option<Header> {
    let unb = text.find(3, b"UNB").filter(|at| *at <= LONGEST_UNA)?;
    if text.bytes[3..unb].iter().any(u8::is_ascii_alphanumeric) {
        return None;
    }

    let as_announced = announced_separators(text, unb).and_then(|separators| read_unb(text, unb, separators));
    as_announced.or_else(|| read_unb_alone(text, unb, None))
}

fn announced_separators(text: &Unwrapped, unb: usize) -> Option<Separators> {
    let [component, element, decimal_mark, release, rest @ ..] = &text.bytes[3..unb] else { return None };

    // The fifth character is a space or the repetition separator. An editor may have trimmed the space.
    let has_line_end = text.has_line_end(6, unb);
    let terminator = match rest {
        [_, terminator, ..] if *terminator != b' ' => Terminator::Character(vec![*terminator]),
        [terminator] if *terminator == b'\'' || !has_line_end => Terminator::Character(vec![*terminator]),
        _ if has_line_end => Terminator::LineEnd,
        _ => return None,
    };
    let release = Some(*release).filter(|release| *release != b' ');
    let repetition = rest.first().map(|byte| vec![*byte]);
    let is_repetition = |byte: &Vec<u8>| byte != b" " && terminator != Terminator::Character(byte.clone());
    Some(Separators {
        component: Some(*component),
        release,
        repetition: repetition.filter(is_repetition),
        decimal_mark: Some(*decimal_mark),
        ..Separators::new(vec![*element], terminator.clone())
    })
}

/// Without a UNA the separators are those of syntax level A or B. But some files have one UNA for all their interchanges.
fn read_unb_alone(text: &Unwrapped, start: usize, earlier: Option<&Separators>) -> Option<Header> {
    let level_a = Separators::edifact(b'+', b':', Some(b'?'), b'\'');
    let level_b = Separators::edifact(0x1d, 0x1f, None, 0x1c);
    let earlier = earlier.filter(|earlier| earlier.component.is_some()).cloned();

    let readings = [Some(level_a), Some(level_b), earlier].into_iter().flatten();
    readings.filter_map(|separators| read_unb(text, start, separators)).min_by_key(|header| header.length)
}

fn read_unb(text: &Unwrapped, start: usize, separators: Separators) -> Option<Header> {
    if !text.bytes.get(start + 3..)?.starts_with(&separators.element) {
        return None;
    }

    let mut end = start;
    let mut is_released = false;
    let length = loop {
        let byte = text.bytes.get(end).copied();
        match &separators.terminator {
            Terminator::LineEnd if end > start && text.has_line_end(end - 1, end) => break text.raw_place(end),
            Terminator::Character(terminator) if !is_released && terminator[..] == [byte?] => {
                break text.raw_place(end + 1);
            }
            _ => is_released = !is_released && separators.release == Some(byte?),
        }
        byte?;
        end += 1;
    };

    let segment = Segment::parse(&text.bytes[start..end], &separators);
    let has_control_reference = !segment.element(5).is_empty();
    has_control_reference.then_some(Header { separators, segment, length })
}
