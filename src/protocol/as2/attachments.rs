//! Several parts as one `multipart/related` payload (RFC 6362).

use super::seal;
use crate::{
    base::{fault::Result, stream::Converted},
    protocol::mime::{Base64Encoder, Headers},
};
use std::io::{BufRead, Cursor, Read};

/// `body` is not encoded yet. If `headers` say base64, bundling does that.
pub struct Part<'a> {
    pub headers: Headers,
    pub len: u64,
    pub body: Box<dyn BufRead + 'a>,
}

pub struct Bundle<'a> {
    pub content_type: String,
    pub len: u64,
    pub body: Box<dyn BufRead + 'a>,
}

impl Part<'_> {
    fn encoded(self) -> Self {
        if self.headers.encoding() != "base64" {
            return self;
        }
        let body = Box::new(Converted::new(self.body, Base64Encoder::default()));
        Part { headers: self.headers, len: Base64Encoder::encoded_len(self.len), body }
    }

    pub fn bytes(headers: Headers, bytes: Vec<u8>) -> Part<'static> {
        Part { headers, len: bytes.len() as u64, body: Box::new(Cursor::new(bytes)) }
    }
}

pub fn bundle(parts: Vec<Part>) -> Result<Bundle> {
    let boundary = seal::boundary()?;
    let first_type = parts.first().and_then(|part| part.headers.media_type()).map(|media| media.essence);
    let content_type =
        format!("multipart/related; boundary=\"{boundary}\"; type=\"{}\"", first_type.unwrap_or_default());

    let mut len = 0;
    let mut body: Box<dyn BufRead> = Box::new(std::io::empty());
    for part in parts.into_iter().map(Part::encoded) {
        let line_end = if len == 0 { "" } else { "\r\n" };
        let mut head = format!("{line_end}--{boundary}\r\n").into_bytes();
        head.extend(part.headers.to_bytes());

        len += head.len() as u64 + part.len;
        body = Box::new(body.chain(Cursor::new(head)).chain(part.body));
    }

    let closing = format!("\r\n--{boundary}--\r\n");
    Ok(Bundle { content_type, len: len + closing.len() as u64, body: Box::new(body.chain(Cursor::new(closing))) })
}
