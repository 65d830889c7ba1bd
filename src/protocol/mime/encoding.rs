//! Transfer encodings and line-end conversion, block by block.

use crate::base::{
    fault::{Result, refuse},
    stream::{Convert, Converted},
    text,
};
use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig, general_purpose::STANDARD},
};
use std::io::{self, BufRead};

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);
const LONGEST_QUOTED_LINE: usize = 1 << 20;
/// These become 76 characters of base64.
const BYTES_PER_LINE: usize = 57;

pub fn base64(bytes: &[u8]) -> String {
    STANDARD.encode(bytes)
}

/// Base64 in CRLF lines of 76, with no line end after the last.
pub fn base64_lines(bytes: &[u8]) -> String {
    bytes.chunks(BYTES_PER_LINE).map(base64).collect::<Vec<_>>().join("\r\n")
}

/// Decodes a small text, ignoring white space.
pub fn unbase64(text: &[u8]) -> Option<Vec<u8>> {
    LENIENT.decode(text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect::<Vec<_>>()).ok()
}

/// The body with its Content-Transfer-Encoding (in lower case) undone.
pub fn decoded<'a>(body: &'a mut dyn BufRead, encoding: &str) -> Result<Box<dyn BufRead + 'a>> {
    Ok(match encoding {
        "" | "binary" | "8bit" | "7bit" => Box::new(body),
        "base64" => Box::new(Converted::new(body, Base64::default())),
        "quoted-printable" => Box::new(Converted::new(body, QuotedPrintable::default())),
        other => refuse!(MalformedMime, "unknown Content-Transfer-Encoding {}", text::excerpt(other.as_bytes())),
    })
}

#[derive(Default)]
struct Base64 {
    pending: Vec<u8>,
    mid_line: bool,
    /// Inside a PEM `-----BEGIN` or `-----END` line.
    in_armour: bool,
}

impl Convert for Base64 {
    fn convert(&mut self, input: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        for line in input.split_inclusive(|&byte| byte == b'\n') {
            if !self.mid_line {
                self.in_armour = line[0] == b'-';
            }
            self.mid_line = !line.ends_with(b"\n");
            if !self.in_armour {
                self.pending.extend(line.iter().filter(|byte| !byte.is_ascii_whitespace()));
            }
        }
        let ready = if input.is_empty() { self.pending.len() } else { self.pending.len() / 4 * 4 };
        // Some encoders pad each piece that they write.
        let mut rest = &self.pending[..ready];
        while !rest.is_empty() {
            let end = memchr::memchr(b'=', rest).map_or(rest.len(), |at| (at / 4 * 4 + 4).min(rest.len()));
            if let Err(error) = LENIENT.decode_vec(&rest[..end], out) {
                refuse!(MalformedMime, "a part labelled base64 is not base64: {error}");
            }
            rest = &rest[end..];
        }
        self.pending.drain(..ready);
        Ok(())
    }
}

#[derive(Default)]
struct QuotedPrintable {
    line: Vec<u8>,
}

impl QuotedPrintable {
    fn finish_line(&mut self, out: &mut Vec<u8>) {
        let content = self.line.trim_ascii_end();
        let is_soft_break = content.ends_with(b"=");
        let content = content.strip_suffix(b"=").unwrap_or(content);

        // The crate drops raw 8-bit bytes and trailing blanks, so it sees only the escapes.
        let mut pieces = content.split(|&byte| byte == b'=');
        out.extend_from_slice(pieces.next().unwrap_or_default());
        for piece in pieces {
            let (digits, rest) = piece.split_at(piece.len().min(2));
            let escape = [b"=", digits].concat();
            let is_hex = digits.len() == 2 && digits.iter().all(u8::is_ascii_hexdigit);
            let byte = quoted_printable::decode(&escape, quoted_printable::ParseMode::Robust).ok().filter(|_| is_hex);
            out.extend(byte.unwrap_or(escape));
            out.extend_from_slice(rest);
        }
        if !is_soft_break && self.line.ends_with(b"\n") {
            out.extend_from_slice(b"\r\n");
        }
        self.line.clear();
    }
}

impl Convert for QuotedPrintable {
    fn convert(&mut self, input: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        for piece in input.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                self.finish_line(out);
            }
        }
        if self.line.len() > LONGEST_QUOTED_LINE {
            refuse!(MalformedMime, "a quoted-printable line is longer than {LONGEST_QUOTED_LINE} bytes");
        }
        if input.is_empty() {
            self.finish_line(out);
        }
        Ok(())
    }
}

/// Which line ends become CRLF.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BareEnds {
    Lf,
    CrAndLf,
}

/// Turns bare line ends into CRLF.
pub struct Canonical {
    ends: BareEnds,
    after_cr: bool,
}

impl Canonical {
    pub fn new(ends: BareEnds) -> Canonical {
        Canonical { ends, after_cr: false }
    }
}

impl Convert for Canonical {
    fn convert(&mut self, input: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        for &byte in input {
            match (byte, self.ends) {
                (b'\n', _) if !self.after_cr => out.extend_from_slice(b"\r\n"),
                (b'\r', BareEnds::CrAndLf) => out.extend_from_slice(b"\r\n"),
                // This LF has been written with its CR.
                (b'\n', BareEnds::CrAndLf) => {}
                _ => out.push(byte),
            }
            self.after_cr = byte == b'\r';
        }
        Ok(())
    }
}

/// Notes which bare line ends a stream has.
#[derive(Default)]
pub struct LineEndWatch {
    bare_lf: bool,
    bare_cr: bool,
    last: u8,
    is_watching: bool,
}

impl LineEndWatch {
    pub fn watch(&mut self, block: &[u8]) {
        let Some(&first) = block.first() else { return };
        self.is_watching = true;
        self.bare_cr |= self.last == b'\r' && first != b'\n';

        let before = |at: usize| at.checked_sub(1).map_or(self.last, |at| block[at]);
        self.bare_lf = self.bare_lf || memchr::memchr_iter(b'\n', block).any(|at| before(at) != b'\r');
        self.bare_cr = self.bare_cr
            || memchr::memchr_iter(b'\r', block).any(|at| block.get(at + 1).is_some_and(|&next| next != b'\n'));
        self.skip(block);
    }

    /// Takes binary content, which has no lines.
    pub fn skip(&mut self, block: &[u8]) {
        self.last = block.last().copied().unwrap_or(self.last);
    }

    pub fn has_bare_lf(&self) -> bool {
        self.bare_lf
    }

    pub fn has_bare_cr(&self) -> bool {
        self.bare_cr || (self.is_watching && self.ends_in_cr())
    }

    pub fn ends_in_cr(&self) -> bool {
        self.last == b'\r'
    }
}

/// Writes base64 in lines of 76. Only a full line has a line end: phase2 encodes a part afresh for its
/// MIC, and that is the form it comes to.
#[derive(Default)]
pub struct Base64Encoder {
    pending: Vec<u8>,
}

impl Base64Encoder {
    /// What `len` bytes come to.
    pub fn encoded_len(len: u64) -> u64 {
        len.div_ceil(3) * 4 + len / BYTES_PER_LINE as u64 * 2
    }
}

impl Convert for Base64Encoder {
    fn convert(&mut self, input: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        self.pending.extend_from_slice(input);
        let in_full_lines = self.pending.len() / BYTES_PER_LINE * BYTES_PER_LINE;
        let ready = if input.is_empty() { self.pending.len() } else { in_full_lines };

        for line in self.pending[..ready].chunks(BYTES_PER_LINE) {
            out.extend_from_slice(base64(line).as_bytes());
            if line.len() == BYTES_PER_LINE {
                out.extend_from_slice(b"\r\n");
            }
        }
        self.pending.drain(..ready);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn read(encoded: &[u8], encoding: &str, block: usize) -> Vec<u8> {
        let mut out = Vec::new();
        decoded(&mut io::BufReader::with_capacity(block, encoded), encoding).unwrap().read_to_end(&mut out).unwrap();
        out
    }

    fn converted(bytes: &[u8], converter: impl Convert, block: usize) -> Vec<u8> {
        let mut out = Vec::new();
        io::copy(&mut Converted::new(&mut io::BufReader::with_capacity(block, bytes), converter), &mut out).unwrap();
        out
    }

    #[test]
    fn loose_forms() {
        assert_eq!(read(b"-----BEGIN X-----\nYQ==Yg\n-----END X-----\n", "base64", 3), b"ab");
        assert_eq!(read(b"caf\xe9 =3d= \nx =ZZ \r\n", "quoted-printable", 2), b"caf\xe9 =x =ZZ\r\n");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn line_ends_are_found_and_converted_at_any_block_size(text in "[a\r\n]{0,12}", block in 1..5usize) {
            let lines = text.replace("\r\n", "\n");
            let lf_form = converted(text.as_bytes(), Canonical::new(BareEnds::Lf), block);
            let cr_form = converted(text.as_bytes(), Canonical::new(BareEnds::CrAndLf), block);
            prop_assert_eq!(lf_form, lines.replace('\n', "\r\n").into_bytes());
            prop_assert_eq!(cr_form, lines.replace('\r', "\n").replace('\n', "\r\n").into_bytes());

            let mut found = LineEndWatch::default();
            text.as_bytes().chunks(block).for_each(|bytes| found.watch(bytes));
            let bare = text.replace("\r\n", "a");
            prop_assert_eq!((found.has_bare_lf(), found.has_bare_cr()), (bare.contains('\n'), bare.contains('\r')));
        }

        #[test]
        fn encoded_length_is_known_ahead(len in 0..240usize, block in 1..90usize) {
            let bytes = vec![0xe9; len];
            let encoded = converted(&bytes, Base64Encoder::default(), block);
            prop_assert_eq!(encoded.len() as u64, Base64Encoder::encoded_len(len as u64));
            prop_assert_eq!(encoded.trim_ascii_end().to_vec(), base64_lines(&bytes).into_bytes());
        }

        #[test]
        fn any_bytes_at_any_block_size(bytes: Vec<u8>, block in 1..90usize) {
            prop_assert_eq!(&read(base64_lines(&bytes).as_bytes(), "base64", block), &bytes);
            prop_assert_eq!(&read(&quoted_printable::encode_binary(&bytes), "quoted-printable", block), &bytes);
        }
    }
}
