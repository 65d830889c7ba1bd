//! Header blocks: reading them loosely, writing them strictly.

use crate::base::{
    fault::{Result, refuse},
    stream::Window,
    text,
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use std::io::BufRead;

/// Unfolded header fields, in order. Values stay bytes, since a Message-ID is echoed exactly.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Headers(Vec<(String, Vec<u8>)>);

/// The header block at the start of an entity. A bare document has the default one, which is empty.
#[derive(Default)]
pub struct Head {
    pub headers: Headers,
    /// Its length, with the empty line.
    pub len: usize,
}

impl Headers {
    pub fn push(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.0.push((name.to_owned(), value.as_ref().to_vec()));
    }

    pub fn with(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.push(name, value);
        self
    }

    pub fn extend(&mut self, other: Headers) {
        self.0.extend(other.0);
    }

    pub fn remove(&mut self, name: &str) {
        self.0.retain(|(other, _)| !other.eq_ignore_ascii_case(name));
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_slice()))
    }

    pub fn raw(&self, name: &str) -> Option<&[u8]> {
        self.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim_ascii())
    }

    pub fn get(&self, name: &str) -> Option<String> {
        let value = text::decode(self.raw(name)?);
        Some(if self.quotes_values() { without_quotes(&value) } else { value.into_owned() })
    }

    /// Whether the sender puts quotes around whole values, as phase2 can. No media type starts with one.
    pub fn quotes_values(&self) -> bool {
        self.raw("Content-Type").is_some_and(|value| value.starts_with(b"\""))
    }

    /// The value with its RFC 2047 words decoded.
    pub fn words(&self, name: &str) -> Option<String> {
        self.get(name).map(|value| decode_words(&value))
    }

    pub fn media_type(&self) -> Option<MediaType> {
        self.get("Content-Type").map(|value| MediaType::parse(&value))
    }

    /// The Content-Transfer-Encoding in lower case, or an empty string.
    pub fn encoding(&self) -> String {
        self.get("Content-Transfer-Encoding").unwrap_or_default().trim_matches('"').to_ascii_lowercase()
    }

    /// The sender's name for this entity, without its directory part.
    pub fn file_name(&self) -> Option<String> {
        let parameter = |header, name| MediaType::parse(&self.get(header)?).text_parameter(name);
        let name = parameter("Content-Disposition", "filename").or_else(|| parameter("Content-Type", "name"))?;
        let name = name.rsplit(['/', '\\']).next()?;
        (!name.is_empty()).then(|| text::clip(name, 1000).to_owned())
    }

    /// The fields and the empty line, in CRLF form.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(512);
        for (name, value) in self.iter() {
            out.extend_from_slice(name.as_bytes());
            out.extend_from_slice(b": ");
            out.extend_from_slice(value);
            out.extend_from_slice(b"\r\n");
        }
        out.extend_from_slice(b"\r\n");
        out
    }

    /// Takes every field of a block, passing over lines that are not fields.
    pub fn parse(block: &[u8]) -> Headers {
        let mut headers = Headers::default();
        for line in block.split(|&byte| byte == b'\n') {
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            if let (Some(b' ' | b'\t'), Some((_, value))) = (line.first(), headers.0.last_mut()) {
                value.push(b' ');
                value.extend_from_slice(line.trim_ascii());
            } else if let Some(colon) = name_end(line) {
                headers.push(String::from_utf8_lossy(&line[..colon]).trim_end(), line[colon + 1..].trim_ascii_start());
            }
        }
        headers
    }
}

/// The colon's position, if the line starts with a field name.
fn name_end(line: &[u8]) -> Option<usize> {
    let colon = memchr::memchr(b':', line)?;
    let name = line[..colon].trim_ascii_end();
    (!name.is_empty() && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte))).then_some(colon)
}

impl Head {
    /// Consumes the headers at the start of `window`, if it has any.
    pub fn take(window: &mut Window, limit: usize) -> Result<Headers> {
        let head = Head::peek(window, limit)?.unwrap_or_default();
        window.consume(head.len);
        Ok(head.headers)
    }

    /// Looks at the start of `window` without consuming it. `None` means that it holds a bare document.
    pub fn peek(window: &mut Window, limit: usize) -> Result<Option<Head>> {
        let mut at = 0;
        let mut wanted = 256;
        let mut is_mime = false;

        loop {
            let bytes = window.peek(wanted)?;
            let ended = bytes.len() < wanted;
            let head = |len| Some(Head { headers: Headers::parse(&bytes[..len]), len });
            while let Some(n) = memchr::memchr(b'\n', &bytes[at..]).filter(|n| at + n < limit) {
                let line = &bytes[at..at + n];
                if matches!(line, b"" | b"\r") {
                    // Text such as "Note: x", then an empty line, is a document: MIME names its content.
                    return Ok(if is_mime || at == 0 { head(at + n + 1) } else { None });
                }
                let continued = at > 0 && matches!(line[0], b' ' | b'\t');
                if !continued && name_end(line).is_none() {
                    if is_mime {
                        refuse!(MalformedMime, "a MIME header block holds the line {}", text::excerpt(line));
                    }
                    return Ok(None);
                }
                is_mime |= names_content(line);
                at += n + 1;
            }
            if bytes.len() >= limit && (is_mime || names_content(&bytes[at..])) {
                refuse!(HeadersTooLong, "MIME headers are longer than {limit} bytes (--max-header-size)");
            }
            if bytes.len() >= limit || ended {
                // The line end before a boundary is the boundary's, so an empty body may lack the empty line.
                return Ok(if is_mime && at == bytes.len() { head(at) } else { None });
            }
            wanted = bytes.len() * 2;
        }
    }
}

pub fn names_content(line: &[u8]) -> bool {
    let starts = |prefix: &[u8]| line.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    starts(b"content-") || starts(b"mime-version")
}

/// A value with parameters, as Content-Type and Content-Disposition have.
#[derive(Debug, Clone)]
pub struct MediaType {
    /// In lower case.
    pub essence: String,
    parameters: Vec<(String, String)>,
}

impl MediaType {
    /// mailparse's own parser drops the backslashes of Windows paths and splits inside quotes.
    pub fn parse(value: &str) -> MediaType {
        let value = without_quotes(value.trim());
        let (essence, mut rest) = split_essence(&value);
        let mut parameters = Vec::new();
        while let Some((name, after)) = rest.split_once('=') {
            let name = name.rsplit([';', ',']).next().unwrap_or(name).trim().to_ascii_lowercase();
            let value;
            (value, rest) = match after.trim_start().strip_prefix('"') {
                Some(quoted) => unquote(quoted),
                None => {
                    let (value, rest) = after.split_once(';').unwrap_or((after, ""));
                    (value.trim().to_owned(), rest)
                }
            };
            parameters.push((name, value));
        }
        MediaType { essence, parameters }
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }

    /// A parameter that may be split or encoded by RFC 2231, or hold RFC 2047 words.
    fn text_parameter(&self, name: &str) -> Option<String> {
        let mut pieces: Vec<_> = (0..64).map_while(|number| self.piece(&format!("{name}*{number}"))).collect();
        if pieces.is_empty() {
            pieces.push(self.piece(name)?);
        }

        // An encoded first piece starts with `CHARSET'LANGUAGE'`.
        let mut charset = None;
        if let Some(Piece::Encoded(first)) = pieces.first_mut()
            && let Some((label, rest)) = first.split_once('\'')
            && let Some((_language, value)) = rest.split_once('\'')
        {
            charset = encoding_rs::Encoding::for_label(label.as_bytes());
            *first = value;
        }

        let mut bytes = Vec::new();
        for piece in pieces {
            match piece {
                Piece::Encoded(value) => bytes.extend(percent_decode_str(value)),
                Piece::Plain(value) => bytes.extend(value.bytes()),
            }
        }
        Some(match charset {
            Some(charset) => charset.decode_without_bom_handling(&bytes).0.into_owned(),
            None => decode_words(&text::decode(&bytes)),
        })
    }

    fn piece(&self, name: &str) -> Option<Piece<'_>> {
        let encoded = self.parameter(&format!("{name}*")).map(Piece::Encoded);
        encoded.or_else(|| self.parameter(name).map(Piece::Plain))
    }
}

/// One piece of a parameter's value (RFC 2231).
enum Piece<'a> {
    Plain(&'a str),
    Encoded(&'a str),
}

/// Splits off the type, in lower case. Its parameters may follow a comma or a blank in place of `;`.
fn split_essence(value: &str) -> (String, &str) {
    let end = value.find([';', ',']).unwrap_or(value.len());
    let end = match value[..end].find('=') {
        Some(equals) => value[..equals].trim_end().rfind(char::is_whitespace).unwrap_or(end),
        None => end,
    };
    let (essence, rest) = value.split_at(end);

    let is_kept = |c: &char| !c.is_whitespace() && !matches!(c, '"' | '\'');
    (without_comments(essence).chars().filter(is_kept).collect::<String>().to_ascii_lowercase(), rest)
}

/// A value without the quotes that are around all of it, if it has such.
pub fn without_quotes(value: &str) -> String {
    let Some(quoted) = value.strip_prefix('"') else { return value.to_owned() };
    let (inside, rest) = unquote(quoted);
    if rest.is_empty() {
        return inside;
    }

    // The quotes inside may lack their backslashes. But `"a/b"; c="d"` has none around it.
    let is_first_item = rest.trim_start().starts_with([';', ',']);
    quoted.strip_suffix('"').filter(|_| !is_first_item).unwrap_or(value).to_owned()
}

pub fn quoted(value: &str) -> String {
    format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\""))
}

pub fn without_comments(value: &str) -> String {
    let mut depth = 0usize;
    let outside = |&c: &char| {
        let was_outside = depth == 0;
        depth = match c {
            '(' => depth + 1,
            ')' => depth.saturating_sub(1),
            _ => depth,
        };
        was_outside && depth == 0
    };
    value.chars().filter(outside).collect::<String>().trim().to_owned()
}

/// Splits after the closing quote. A backslash escapes only `"` and itself, so Windows paths survive.
fn unquote(quoted: &str) -> (String, &str) {
    let mut value = String::new();
    let mut chars = quoted.char_indices().peekable();
    while let Some((at, c)) = chars.next() {
        match c {
            '"' => return (value, &quoted[at + 1..]),
            '\\' => value.push(chars.next_if(|(_, next)| matches!(next, '"' | '\\')).map_or(c, |(_, next)| next)),
            _ => value.push(c),
        }
    }
    (value, "")
}

fn decode_words(value: &str) -> String {
    if !value.contains("=?") {
        return value.to_owned();
    }
    let line = format!("X: {value}");
    mailparse::parse_header(line.as_bytes()).map_or_else(|_| value.to_owned(), |(header, _)| header.get_value())
}

/// Text for a header such as Subject: itself if printable ASCII, else RFC 2047 words.
pub fn encode_words(mut value: &str) -> String {
    if text::ascii(value) == value {
        return value.to_owned();
    }
    let mut words = Vec::new();
    while !value.is_empty() {
        let piece = text::clip(value, 45);
        words.push(format!("=?utf-8?B?{}?=", super::base64(piece.as_bytes())));
        value = &value[piece.len()..];
    }
    words.join(" ")
}

/// A Content-Disposition value. The name is quoted only when it must be.
pub fn attachment(name: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
    if name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_+~!#$&^".contains(&byte)) {
        format!("attachment; filename={name}")
    } else if text::ascii(name) == name {
        format!("attachment; filename={}", quoted(name))
    } else {
        format!("attachment; filename*=utf-8''{}", utf8_percent_encode(name, ESCAPED))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::fault::Cause;
    use proptest::prelude::*;

    fn name(disposition: &str) -> Option<String> {
        Headers::default().with("content-disposition", disposition).file_name()
    }

    fn head(mut bytes: &[u8]) -> Result<Option<usize>> {
        Ok(Head::peek(&mut Window::new(&mut bytes), 300)?.map(|head| head.len))
    }

    #[test]
    fn file_names_in_every_spelling() {
        for (header, expected) in [
            ("Attachment; FileName=a.edi", "a.edi"),
            (r#"attachment; filename="C:\out\a;b.edi""#, "a;b.edi"),
            ("attachment; filename=\"cafe.edi\"; filename*=utf-8''caf%C3%A9.edi", "café.edi"),
            ("attachment; filename*0*=iso-8859-1'fr'caf%E9; filename*1=\".edi\"", "café.edi"),
            ("attachment; filename==?utf-8?Q?caf=C3=A9.edi?=", "café.edi"),
            ("attachment; filename=café.edi", "café.edi"),
        ] {
            assert_eq!(name(header).as_deref(), Some(expected), "{header}");
        }
        assert_eq!(attachment("a.csv"), "attachment; filename=a.csv");
    }

    #[test]
    fn media_types_in_every_spelling() {
        for spelling in [
            r#""multipart/signed; protocol=\"a/b\"; boundary=\"x y\"""#,
            r#""multipart/signed; protocol="a/b"; boundary="x y"""#,
            r#""multipart/signed"; protocol="a/b"; boundary="x y""#,
            r#"Multipart / Signed (S/MIME); boundary="x y""#,
            r#"multipart/signed, protocol="a/b", boundary="x y""#,
            r#"multipart/signed boundary="x y""#,
        ] {
            let media = Headers::default().with("Content-Type", spelling).media_type().unwrap();
            assert_eq!((&*media.essence, media.parameter("boundary")), ("multipart/signed", Some("x y")), "{spelling}");
        }
    }

    #[test]
    fn bare_documents_have_no_head() {
        assert_eq!(head(b"Content-Type: a/b;\n\tx=1\n\nbody"), Ok(Some(25)));
        assert_eq!(head(b"\r\nbody"), Ok(Some(2)));
        for bare in [&b"UNA:+.? '\r\nUNB+UNOA:1\r\n\r\n"[..], b"Note: text\n\nmore", b"ISA*00", b""] {
            assert_eq!(head(bare), Ok(None));
        }
        let long = format!("Content-Type: {}\r\n\r\n", "x".repeat(400));
        assert_eq!(head(long.as_bytes()).unwrap_err().cause, Cause::HeadersTooLong);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_value_survives_quoting(value in "\\PC{0,40}") {
            prop_assert_eq!(without_quotes(&quoted(&value)), value);
        }

        #[test]
        fn any_file_name_survives_our_header(given in "[^/\\\\=]{1,40}") {
            let header = attachment(&given);
            prop_assert_eq!(text::ascii(&header), header.clone());
            prop_assert_eq!(name(&header), Some(given));
        }
    }
}
