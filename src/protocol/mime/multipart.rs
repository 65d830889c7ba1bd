//! A multipart body, read one part at a time. Exactly one line end belongs to each boundary.

use crate::base::{
    fault::{Result, refuse},
    stream::{self, Window, read_from_buffer},
};
use memchr::memmem::Finder;
use std::io::{self, BufRead, Read};

/// Room for the blanks and line end that may follow a boundary.
const TAIL: usize = 128;

/// Reads as the current part; [`Multipart::next_part`] moves on.
pub struct Multipart<'a> {
    window: Window<'a>,
    /// Finds `--boundary`.
    finder: Finder<'static>,
    /// Bytes at the window's start that are known to be this part's.
    clear: usize,
    /// The delimiter that follows them, once it has been found.
    delimiter: Option<Delimiter>,
    at_part_start: bool,
    /// The last boundary line ended in a bare LF, so a CR before the next one is content.
    bare_lf: bool,
}

#[derive(Clone, Copy)]
struct Delimiter {
    len: usize,
    closing: bool,
    bare_lf: bool,
}

impl Delimiter {
    /// Judges what follows `--boundary`. The length is that of the rest of the line.
    fn ending(after: &[u8]) -> Option<Delimiter> {
        // CBC padding may follow the close directly; more text makes it a longer boundary.
        if let [b'-', b'-', rest @ ..] = after
            && !rest.first().is_some_and(u8::is_ascii_graphic)
        {
            return Some(Delimiter { len: 2, closing: true, bare_lf: false });
        }

        let blanks = after.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
        match after[blanks..] {
            [b'\r', b'\n', ..] => Some(Delimiter { len: blanks + 2, closing: false, bare_lf: false }),
            [b'\n', ..] => Some(Delimiter { len: blanks + 1, closing: false, bare_lf: true }),
            _ => None,
        }
    }
}

impl<'a> Multipart<'a> {
    pub fn new(body: &'a mut dyn BufRead, boundary: Option<&str>) -> Result<Self> {
        let Some(boundary) = boundary.filter(|boundary| (1..=256).contains(&boundary.len())) else {
            refuse!(MalformedMime, "a multipart Content-Type has no usable boundary parameter");
        };
        let finder = Finder::new(&format!("--{boundary}")).into_owned();
        Ok(Multipart {
            window: Window::new(body),
            finder,
            clear: 0,
            delimiter: None,
            at_part_start: true,
            bare_lf: false,
        })
    }

    /// Skips the rest of the preamble or of this part. False after the last part.
    pub fn next_part(&mut self) -> Result<bool> {
        stream::drain(self)?;
        let Some(delimiter) = self.delimiter.filter(|delimiter| !delimiter.closing) else { return Ok(false) };
        self.window.peek(delimiter.len)?;
        self.window.consume(delimiter.len);

        self.delimiter = None;
        self.at_part_start = true;
        self.bare_lf = delimiter.bare_lf;
        Ok(true)
    }

    /// Whether the boundary before this part ended in a bare LF.
    pub fn is_framed_by_lf(&self) -> bool {
        self.bare_lf
    }

    /// Takes a CR before the next boundary as part of that boundary's line end, whatever the framing.
    pub fn strip_cr(&mut self) {
        self.bare_lf = false;
    }

    /// Finds out how much of the window belongs to this part.
    fn scan(&mut self) -> Result<()> {
        let marker = self.finder.needle().len();
        let reach = marker + TAIL;
        let bytes = self.window.peek(2 * reach)?;
        let ended = bytes.len() < 2 * reach;
        let decidable = if ended { bytes.len() } else { bytes.len() - reach };

        let mut from = 0;
        while let Some(at) = self.finder.find(&bytes[from..]).map(|at| from + at).filter(|&at| at <= decidable) {
            from = at + 1;
            let content = match &bytes[..at] {
                [] if self.at_part_start => 0,
                [.., b'\r', b'\n'] if !self.bare_lf => at - 2,
                [.., b'\n'] => at - 1,
                _ => continue,
            };
            let after = &bytes[at + marker..bytes.len().min(at + reach)];
            let Some(ending) = Delimiter::ending(after) else { continue };

            self.clear = content;
            self.delimiter = Some(Delimiter { len: at - content + marker + ending.len, ..ending });
            return Ok(());
        }
        if ended {
            refuse!(
                MalformedMime,
                "a multipart body ends before its closing boundary: it is cut off, or the boundary differs"
            );
        }
        // The line end of a delimiter that starts just past `decidable` stays in the window.
        self.clear = decidable - 2;
        self.at_part_start = false;
        Ok(())
    }
}

impl BufRead for Multipart<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.clear == 0 && self.delimiter.is_none() {
            self.scan()?;
        }
        Ok(&self.window.peek(self.clear)?[..self.clear])
    }

    fn consume(&mut self, n: usize) {
        self.clear -= n;
        self.window.consume(n);
    }
}

impl Read for Multipart<'_> {
    read_from_buffer!();
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn parts(body: &[u8], block: usize) -> Result<Vec<Vec<u8>>> {
        let mut body = io::BufReader::with_capacity(block, body);
        let mut multipart = Multipart::new(&mut body, Some("b"))?;
        let mut parts = Vec::new();
        while multipart.next_part()? {
            parts.push(stream::read_bounded(&mut multipart, 1 << 20)?.unwrap());
        }
        Ok(parts)
    }

    #[test]
    fn framing() {
        let found = parts(b"preamble\n--b \t\none\r\n--b\n--bb\n--b--x\n--b--\nepilogue", 7).unwrap();
        assert_eq!(found, [&b"one\r"[..], b"--bb\n--b--x"]);
        assert!(parts(b"--b\r\ncut off", 7).is_err());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn parts_come_back_exactly(
            given in prop::collection::vec("(\r|\n|-|--bx|x{1,200}){0,12}", 1..4),
            block in 1..700usize,
            line_end in "\r?\n",
        ) {
            let mut body: String = given.iter().map(|part| format!("--b{line_end}{part}{line_end}")).collect();
            body.push_str("--b--");
            let expected: Vec<_> = given.into_iter().map(String::into_bytes).collect();
            prop_assert_eq!(parts(body.as_bytes(), block).unwrap(), expected);
        }
    }
}
