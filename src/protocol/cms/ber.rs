//! BER as partners send it: indefinite lengths, and strings in nested pieces.
//!
//! [`Reader`] walks the outer layers as a stream. Small values become a [`Node`] tree, under a
//! budget that they share, so that memory does not grow with the message.

use super::{encode, oid::Oid};
use crate::base::{
    fault::{Cause, Fault, Result, refuse},
    stream::{Window, read_from_buffer},
    text,
};
use std::io::{self, BufRead, Read};

pub mod tag {
    pub const INTEGER: u8 = 2;
    pub const BIT_STRING: u8 = 3;
    pub const OCTET_STRING: u8 = 4;
    pub const NULL: u8 = 5;
    pub const OID: u8 = 6;
    pub const UTC_TIME: u8 = 23;
    pub const GENERALIZED_TIME: u8 = 24;
    pub const CONSTRUCTED: u8 = 0x20;
    pub const SEQUENCE: u8 = 0x30;
    pub const SET: u8 = 0x31;
    pub const IMPLICIT_0: u8 = 0x80;

    pub const fn explicit(n: u8) -> u8 {
        0xa0 | n
    }
}

pub const DEFAULT_DEPTH: usize = 32;
/// What the parts of one CMS object other than its content may take in memory.
const BUDGET: usize = 1 << 20;

#[derive(Clone, Copy)]
struct Header {
    tag: u8,
    len: Option<u64>,
}

pub struct Reader<'a> {
    window: Window<'a>,
    position: u64,
    /// Where each open value ends; `None` for an indefinite length.
    open: Vec<Option<u64>>,
    max_depth: usize,
    budget: usize,
}

fn cut_off() -> Fault {
    Cause::MalformedCms.because("the CMS data is cut off")
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a mut dyn BufRead, max_depth: usize) -> Self {
        Reader { window: Window::new(source), position: 0, open: Vec::new(), max_depth, budget: BUDGET }
    }

    fn advance(&mut self, n: usize) {
        self.window.consume(n);
        self.position += n as u64;
    }

    /// The next value's tag, or `None` at the end of the open value.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        let end = self.open.last().copied();
        if end.flatten().is_some_and(|end| self.position >= end) {
            return Ok(None);
        }
        match self.window.peek(2)? {
            [0, 0, ..] if end == Some(None) => Ok(None),
            [tag, _, ..] => Ok(Some(*tag)),
            _ => Err(cut_off()),
        }
    }

    fn header(&mut self) -> Result<Header> {
        let Some(tag) = self.peek()? else { refuse!(MalformedCms, "a CMS structure lacks a required field") };
        let first = self.window.peek(2)?[1];
        let digits = if first > 0x80 { usize::from(first & 0x7f) } else { 0 };
        if tag == 0 || tag & 0x1f == 0x1f || digits > 8 || (first == 0x80 && tag & tag::CONSTRUCTED == 0) {
            refuse!(MalformedCms, "not BER at byte {}: tag {tag:02x}, length {first:02x}", self.position);
        }
        let bytes = self.window.peek(2 + digits)?.get(2..2 + digits).ok_or_else(cut_off)?;
        let len = match first {
            0..0x80 => Some(u64::from(first)),
            0x80 => None,
            _ => Some(bytes.iter().fold(0, |len, &byte| len << 8 | u64::from(byte))),
        };
        self.advance(2 + digits);
        let outer_end = self.open.iter().rev().find_map(|end| *end).unwrap_or(u64::MAX - 1);
        if self.position.saturating_add(len.unwrap_or(0)) > outer_end {
            refuse!(MalformedCms, "the BER value before byte {} is longer than what holds it", self.position);
        }
        Ok(Header { tag, len })
    }

    fn push(&mut self, header: Header) -> Result<()> {
        if self.open.len() >= self.max_depth {
            refuse!(MalformedCms, "ASN.1 is nested deeper than {} levels (--max-asn1-depth)", self.max_depth);
        }
        self.open.push(header.len.map(|len| self.position + len));
        Ok(())
    }

    /// Opens the next value, which must have this tag.
    pub fn enter(&mut self, tag: u8, what: &str) -> Result<()> {
        if self.peek()? != Some(tag) {
            let found = text::excerpt(self.window.peek(40).map(|bytes| &bytes[..bytes.len().min(40)])?);
            refuse!(MalformedCms, "not CMS: expected {what} at byte {}, found {found}", self.position);
        }
        let header = self.header()?;
        self.push(header)
    }

    /// Skips what is left of the open value, and closes it.
    pub fn leave(&mut self) -> Result<()> {
        while self.peek()?.is_some() {
            self.skip()?;
        }
        if self.open.pop() == Some(None) {
            self.advance(2);
        }
        Ok(())
    }

    /// Closes every open value, which proves that the object is whole.
    pub fn finish(&mut self) -> Result<()> {
        while !self.open.is_empty() {
            self.leave()?;
        }
        Ok(())
    }

    /// Passes over the next value without looking inside, where its length is known.
    pub fn skip(&mut self) -> Result<()> {
        let header = self.header()?;
        match header.len {
            Some(len) => self.take(len, |_| ()),
            None => self.push(header).and_then(|()| self.leave()),
        }
    }

    fn take(&mut self, mut left: u64, mut each: impl FnMut(&[u8])) -> Result<()> {
        while left > 0 {
            let block = self.window.fill_buf()?;
            let n = (block.len() as u64).min(left) as usize;
            if n == 0 {
                return Err(cut_off());
            }
            each(&block[..n]);
            self.advance(n);
            left -= n as u64;
        }
        Ok(())
    }

    /// Reads the next value into memory.
    pub fn element(&mut self) -> Result<Node> {
        let header = self.header()?;
        let cost = header.len.unwrap_or(0).saturating_add(size_of::<Node>() as u64);
        if cost > self.budget as u64 {
            refuse!(MalformedCms, "the signers, recipients and attributes of a CMS object exceed {BUDGET} bytes");
        }
        self.budget -= cost as usize;
        let mut node = Node { tag: header.tag, content: Vec::new(), max_depth: self.max_depth };
        match header.len {
            Some(len) => self.take(len, |block| node.content.extend_from_slice(block))?,
            None => {
                self.push(header)?;
                while self.peek()?.is_some() {
                    node.content.extend(self.element()?.to_der());
                }
                self.leave()?;
            }
        }
        Ok(node)
    }

    /// The next value if it has this tag.
    pub fn optional(&mut self, tag: u8) -> Result<Option<Node>> {
        if self.peek()? == Some(tag) { self.element().map(Some) } else { Ok(None) }
    }

    /// Streams the next value, a string that may come in pieces.
    pub fn octets(&mut self) -> Result<Octets<'_, 'a>> {
        let mut octets = Octets { floor: self.open.len(), reader: self, left: 0 };
        octets.piece()?;
        Ok(octets)
    }
}

pub struct Octets<'r, 'a> {
    reader: &'r mut Reader<'a>,
    floor: usize,
    left: u64,
}

impl Octets<'_, '_> {
    fn piece(&mut self) -> Result<()> {
        let header = self.reader.header()?;
        if ![tag::OCTET_STRING, tag::IMPLICIT_0].contains(&(header.tag & !tag::CONSTRUCTED)) {
            refuse!(MalformedCms, "CMS content has tag {:02x} where an OCTET STRING belongs", header.tag);
        }
        match header.len {
            Some(len) if header.tag & tag::CONSTRUCTED == 0 => self.left = len,
            _ => self.reader.push(header)?,
        }
        Ok(())
    }
}

impl BufRead for Octets<'_, '_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.left == 0 {
            if self.reader.open.len() == self.floor {
                return Ok(&[]);
            }
            if self.reader.peek()?.is_some() { self.piece()? } else { self.reader.leave()? }
        }
        match self.reader.window.fill_buf()? {
            [] => Err(cut_off().into()),
            block => Ok(&block[..(block.len() as u64).min(self.left) as usize]),
        }
    }

    fn consume(&mut self, n: usize) {
        self.left -= n as u64;
        self.reader.advance(n);
    }
}

impl Read for Octets<'_, '_> {
    read_from_buffer!();
}

/// A value in memory. Its content is parsed only when asked for, so unknown parts stay as they came.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Node {
    pub tag: u8,
    pub content: Vec<u8>,
    max_depth: usize,
}

impl Node {
    pub fn parse(mut bytes: &[u8]) -> Result<Node> {
        Reader::new(&mut bytes, DEFAULT_DEPTH).element()
    }

    pub fn to_der(&self) -> Vec<u8> {
        encode::value(self.tag, &self.content)
    }

    pub fn expect(&self, tag: u8, what: &str) -> Result<&Node> {
        if self.tag != tag {
            refuse!(MalformedCms, "the CMS {what} has tag {:02x}, not {tag:02x}", self.tag);
        }
        Ok(self)
    }

    pub fn children(&self) -> Result<Vec<Node>> {
        let mut content = self.content.as_slice();
        let mut reader = Reader::new(&mut content, self.max_depth);
        reader.open.push(Some(self.content.len() as u64));
        let mut children = Vec::new();
        while reader.peek()?.is_some() {
            children.push(reader.element()?);
        }
        Ok(children)
    }

    pub fn child(&self, index: usize) -> Result<Node> {
        let child = self.children()?.into_iter().nth(index);
        child.ok_or_else(|| Cause::MalformedCms.because("a CMS structure lacks a required field"))
    }

    /// The bytes of a string, joined if it came in pieces.
    pub fn octets(&self) -> Vec<u8> {
        let joined = || -> Result<Vec<u8>> {
            let whole = encode::value(tag::OCTET_STRING | tag::CONSTRUCTED, &self.content);
            let mut bytes = Vec::new();
            Reader::new(&mut whole.as_slice(), self.max_depth).octets()?.read_to_end(&mut bytes)?;
            Ok(bytes)
        };
        if self.tag & tag::CONSTRUCTED == 0 { self.content.clone() } else { joined().unwrap_or_default() }
    }

    pub fn oid(&self) -> Result<Oid> {
        Oid::from_bytes(&self.expect(tag::OID, "object identifier")?.content)
            .map_err(|_| Cause::MalformedCms.because("the CMS data holds an unreadable object identifier"))
    }

    pub fn number(&self) -> Result<u32> {
        let digits = &self.expect(tag::INTEGER, "number")?.content;
        let number = digits.iter().try_fold(0u32, |n, &byte| n.checked_mul(256).map(|n| n | u32::from(byte)));
        number.ok_or_else(|| Cause::MalformedCms.because("a number in the CMS data is too large"))
    }

    /// An AlgorithmIdentifier: its OID, and its parameters unless absent or NULL.
    pub fn algorithm(&self) -> Result<(Oid, Option<Node>)> {
        let mut fields = self.children()?.into_iter();
        let Some(id) = fields.next() else { refuse!(MalformedCms, "a CMS algorithm identifier is empty") };
        Ok((id.oid()?, fields.next().filter(|parameters| parameters.tag != tag::NULL)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// A string in any nesting of pieces: its encoding and its bytes.
    fn string() -> impl Strategy<Value = (Vec<u8>, Vec<u8>)> {
        let leaf = prop::collection::vec(any::<u8>(), 0..200).prop_map(|bytes| (encode::value(4, &bytes), bytes));
        leaf.prop_recursive(4, 20, 4, |inner| {
            (prop::collection::vec(inner, 0..4), any::<bool>()).prop_map(|(pieces, definite)| {
                let (encoded, bytes): (Vec<_>, Vec<_>) = pieces.into_iter().unzip();
                let inside = encoded.concat();
                let whole = if definite {
                    encode::value(0x24, &inside)
                } else {
                    [&[0x24, 0x80], &inside[..], &[0, 0]].concat()
                };
                (whole, bytes.concat())
            })
        })
    }

    fn read(encoded: &[u8], block: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        Reader::new(&mut io::BufReader::with_capacity(block, encoded), 32).octets()?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    #[test]
    fn depth_is_limited_by_name() {
        assert!(read(&[0x24, 0x80].repeat(100_000), 64).unwrap_err().text.contains("--max-asn1-depth"));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn pieces_are_joined((encoded, bytes) in string(), block in 1..64usize) {
            prop_assert_eq!(&read(&encoded, block).unwrap(), &bytes);
            prop_assert_eq!(&Node::parse(&encoded).unwrap().octets(), &bytes);
        }

        #[test]
        fn a_cut_is_always_seen((encoded, _) in string(), cut: prop::sample::Index) {
            prop_assert!(read(&encoded[..cut.index(encoded.len())], 16).is_err());
        }
    }
}
