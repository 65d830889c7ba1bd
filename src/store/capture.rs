//! A message in a file: a request or an answer as captured, a MIME entity, or a body alone.

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        stream::{BLOCK, Source, Window},
        text,
    },
    language::script,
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

/// The Content-Type that a body had, as far as it shows.
fn guess(start: &[u8]) -> Option<String> {
    const PKCS7: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07";
    const SMIME: &[u8] = b"\x06\x0b\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01";
    let is_cms = |der: &[u8]| {
        der.first() == Some(&0x30)
            && (2..=6).filter_map(|at| der.get(at..)).any(|rest| rest.starts_with(PKCS7) || rest.starts_with(SMIME))
    };
    let is_armoured = ["-----BEGIN PKCS7", "-----BEGIN CMS"].iter().any(|begin| start.starts_with(begin.as_bytes()));
    if is_armoured
        || is_cms(start)
        || start.get(..32).and_then(crate::protocol::mime::unbase64).is_some_and(|der| is_cms(&der))
    {
        return Some("application/pkcs7-mime".to_owned());
    }
    let text = text::decode(start);
    let boundary = text
        .lines()
        .take(8)
        .find_map(|line| line.strip_prefix("--"))
        .filter(|_| !text.contains("-----BEGIN"))?
        .trim_end();
    let first = text.split(&format!("--{boundary}")).nth(1)?.to_ascii_lowercase();
    let kind = match () {
        () if !first.contains("content-") => return None,
        () if text.contains("disposition-notification") && !first.contains("multipart/report") => "report",
        () => "signed",
    };
    Some(format!("multipart/{kind}; boundary=\"{boundary}\""))
}

impl Capture {
    pub fn open(path: &Path) -> Result<Capture> {
        let (mut file, mut start) = (crate::base::files::open_regular(path)?, Vec::new());
        let len = file.metadata().on(Cause::FileRead, path)?.len();
        file.by_ref().take(2 * BLOCK as u64).read_to_end(&mut start).on(Cause::FileRead, path)?;

        let first = start.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
        let line = Some(text::decode(first.trim_ascii()).into_owned());
        let line = line.filter(|line| {
            ["HTTP/", "HTTP 1"].iter().any(|start| line.starts_with(start))
                || line.starts_with("From ")
                || (line.starts_with("POST ") && line.contains(" HTTP/"))
        });
        let skipped = line.as_ref().map_or(0, |_| first.len());
        let head = Head::peek(&mut Window::new(&mut &start[skipped..]), BLOCK).ok().flatten();
        let head = head.filter(|head| {
            line.is_some() || ["Content-Type", "AS2-From"].iter().any(|name| head.headers.raw(name).is_some())
        });
        let Head { mut headers, len: head_len } = head.unwrap_or(Head { headers: Headers::default(), len: 0 });
        let offset = skipped + head_len;
        let guessed = guess(&start[offset..]).filter(|_| headers.raw("Content-Type").is_none() && line.is_none());
        guessed.iter().for_each(|media| headers.push("Content-Type", media));
        Ok(Capture {
            line,
            headers,
            is_guessed: guessed.is_some(),
            size: len - offset as u64,
            file,
            offset: offset as u64,
        })
    }
}

/// Its body.
impl Source for Capture {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        self.file.seek(SeekFrom::Start(self.offset))?;
        Ok(Box::new(BufReader::with_capacity(BLOCK, &self.file)))
    }
}
