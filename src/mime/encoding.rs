//! Transfer encodings and line-end conversion, block by block.

use crate::{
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

pub fn base64(bytes: &[u8]) -> String {
    STANDARD.encode(bytes)
}

/// Base64 in CRLF lines of 76, with no line end after the last.
pub fn base64_lines(bytes: &[u8]) -> String {
    bytes.chunks(57).map(base64).collect::<Vec<_>>().join("\r\n")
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
        let (content, soft) = content.strip_suffix(b"=").map_or((content, false), |content| (content, true));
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
        if !soft && self.line.ends_with(b"\n") {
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

/// Turns each bare LF into CRLF.
#[derive(Default)]
pub struct Canonical {
    after_cr: bool,
}

impl Convert for Canonical {
    fn convert(&mut self, input: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        for &byte in input {
            if byte == b'\n' && !self.after_cr {
                out.push(b'\r');
            }
            out.push(byte);
            self.after_cr = byte == b'\r';
        }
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

    #[test]
    fn loose_forms() {
        assert_eq!(read(b"-----BEGIN X-----\nYQ==Yg\n-----END X-----\n", "base64", 3), b"ab");
        assert_eq!(read(b"caf\xe9 =3d= \nx =ZZ \r\n", "quoted-printable", 2), b"caf\xe9 =x =ZZ\r\n");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_bytes_at_any_block_size(bytes: Vec<u8>, block in 1..90usize) {
            prop_assert_eq!(&read(base64_lines(&bytes).as_bytes(), "base64", block), &bytes);
            prop_assert_eq!(&read(&quoted_printable::encode_binary(&bytes), "quoted-printable", block), &bytes);
        }
    }
}
