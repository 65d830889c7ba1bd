//! A message in a file: a request or an answer as captured, a MIME entity, or a body alone.

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        stream::{BLOCK, Source, Window},
        text,
    },
    protocol::mime::{Head, Headers},
};
use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
    path::Path,
};

pub struct Capture {
    /// The request or status line.
    pub line: Option<String>,
    pub headers: Headers,
    /// The file has no Content-Type, and the one in `headers` is a guess.
    pub is_guessed: bool,
    pub size: u64,
    file: File,
    offset: u64,
}

/// Whether these bytes begin a CMS structure, as DER, base64 or PEM.
fn is_cms(start: &[u8]) -> bool {
    const PKCS7_OID: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07";
    const SMIME_OID: &[u8] = b"\x06\x0b\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01";

    // A SEQUENCE, whose length takes one to five bytes, starts with the content's type.
    let is_der = |der: &[u8]| {
        let mut contents = (2..=6).filter_map(|at| der.get(at..));
        der.first() == Some(&0x30) && contents.any(|rest| rest.starts_with(PKCS7_OID) || rest.starts_with(SMIME_OID))
    };
    let is_pem = start.starts_with(b"-----BEGIN PKCS7") || start.starts_with(b"-----BEGIN CMS");
    is_pem || is_der(start) || start.get(..32).and_then(crate::protocol::mime::unbase64).is_some_and(|der| is_der(&der))
}

/// The Content-Type that a body had, as far as its start shows.
fn guess_content_type(start: &[u8]) -> Option<String> {
    if is_cms(start) {
        return Some("application/pkcs7-mime".to_owned());
    }
    let text = text::decode(start);
    if text.contains("-----BEGIN") {
        return None;
    }

    let boundary = text.lines().take(8).find_map(|line| line.strip_prefix("--"))?.trim_end();
    let first_part = text.split(&format!("--{boundary}")).nth(1)?.to_ascii_lowercase();
    if !first_part.contains("content-") {
        return None;
    }
    let is_report = text.contains("disposition-notification") && !first_part.contains("multipart/report");
    let kind = if is_report { "report" } else { "signed" };
    Some(format!("multipart/{kind}; boundary=\"{boundary}\""))
}

/// A request line, a status line, or the first line of a message in a mailbox.
fn is_start_line(line: &str) -> bool {
    let is_request = line.starts_with("POST ") && line.contains(" HTTP/");
    is_request || ["HTTP/", "HTTP 1", "From "].iter().any(|start| line.starts_with(start))
}

impl Capture {
    pub fn open(path: &Path) -> Result<Capture> {
        let mut file = crate::base::files::open_regular(path)?;
        let file_size = file.metadata().on(Cause::FileRead, path)?.len();
        let mut start = Vec::new();
        file.by_ref().take(2 * BLOCK as u64).read_to_end(&mut start).on(Cause::FileRead, path)?;

        let first = start.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
        let line = Some(text::decode(first.trim_ascii()).into_owned()).filter(|line| is_start_line(line));
        let line_size = if line.is_some() { first.len() } else { 0 };

        let is_ours = |head: &Head| ["Content-Type", "AS2-From"].iter().any(|name| head.headers.raw(name).is_some());
        let head = Head::peek(&mut Window::new(&mut &start[line_size..]), BLOCK).ok().flatten();
        let (mut headers, offset) = match head.filter(|head| line.is_some() || is_ours(head)) {
            Some(head) => (head.headers, line_size + head.len),
            None => (Headers::default(), line_size),
        };

        let lacks_type = line.is_none() && headers.raw("Content-Type").is_none();
        let guessed = guess_content_type(&start[offset..]).filter(|_| lacks_type);
        if let Some(content_type) = &guessed {
            headers.push("Content-Type", content_type);
        }

        let offset = offset as u64;
        Ok(Capture { line, headers, is_guessed: guessed.is_some(), size: file_size - offset, file, offset })
    }
}

/// A capture reads as its body.
impl Source for Capture {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        self.file.seek(SeekFrom::Start(self.offset))?;
        Ok(Box::new(BufReader::with_capacity(BLOCK, &self.file)))
    }
}
