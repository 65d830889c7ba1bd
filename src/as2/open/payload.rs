//! The innermost entity: one document, several attachments, a receipt or a certificate exchange.

use super::{Document, Pass, Trust};
use crate::{
    fault::{Result, refuse},
    mime::{self, Head, Headers, Multipart},
    stream::{self, Window},
    text,
};
use std::io::{BufRead, Read, Write};

const MAX_REPORT: u64 = 256 * 1024;

impl<S: Write> Pass<'_, S> {
    pub(super) fn payload(&mut self, headers: &Headers, body: &mut dyn BufRead) -> Result<()> {
        // What we sealed ourselves is one document, whatever type the operator gave it.
        let media = headers.media_type().filter(|_| matches!(self.policy.trust, Trust::Only(_)));
        let essence = media.as_ref().map_or("", |media| &media.essence);
        if essence == "multipart/report" {
            let report = &mut self.seen.report.insert((headers.clone(), Vec::new())).1;
            if body.take(MAX_REPORT + 1).read_to_end(report)? as u64 > MAX_REPORT {
                refuse!(TooLarge, "the receipt is larger than {}", text::byte_size(MAX_REPORT));
            }
            return Ok(());
        }
        if let Some(media) = media.as_ref().filter(|media| crate::as2::cem::is_exchange(media)) {
            return self.exchange(media, body);
        }
        self.seen.file_name = headers.file_name();
        self.check_requirement()?;
        let Some(media) = media.as_ref().filter(|_| essence == "multipart/related") else {
            return self.document(headers, body);
        };
        let limits = self.policy.limits;
        let mut parts = Multipart::new(body, media.parameter("boundary"))?;
        while parts.next_part()? {
            if self.documents.len() == limits.attachments {
                refuse!(TooLarge, "the message has more than {} attachments (--max-attachments)", limits.attachments);
            }
            let mut part = Window::new(&mut parts);
            let head =
                Head::peek(&mut part, limits.header_size)?.unwrap_or(Head { headers: Headers::default(), len: 0 });
            part.consume(head.len);
            self.document(&head.headers, &mut mime::decoded(&mut part, &head.headers.encoding())?)?;
        }
        if self.documents.is_empty() {
            refuse!(MalformedMime, "the multipart/related has no parts");
        }
        Ok(())
    }

    /// It must be signed, whatever the pair demands of documents, and need not be encrypted.
    fn exchange(&mut self, media: &mime::MediaType, body: &mut dyn BufRead) -> Result<()> {
        if !self.seen.is_signed() {
            refuse!(
                InsufficientSecurity,
                "a certificate exchange counts only when signed by a certificate that we already trust"
            );
        }
        let Some(whole) = stream::read_bounded(body, MAX_REPORT as usize)? else {
            refuse!(TooLarge, "the certificate exchange is larger than {}", text::byte_size(MAX_REPORT));
        };
        self.checksum.write(&whole);
        self.seen.exchange = Some(crate::as2::cem::parts(media, &whole)?);
        Ok(())
    }

    fn check_requirement(&self) -> Result<()> {
        let require = self.policy.require;
        let lacks = match (require.signed && !self.seen.is_signed(), require.encrypted && !self.seen.is_encrypted()) {
            (true, true) => "neither signed nor encrypted",
            (true, false) => "not signed",
            (false, true) => "not encrypted",
            (false, false) => return Ok(()),
        };
        refuse!(InsufficientSecurity, "the message is {lacks}, which the pair demands (--require)")
    }

    fn document(&mut self, headers: &Headers, body: &mut dyn BufRead) -> Result<()> {
        let mut sink = (self.new_sink)();
        let size = stream::pump(body, |block| {
            self.checksum.write(block);
            sink.write_all(block)
        })?;
        self.checksum.write(&size.to_be_bytes());
        let content_type = headers.media_type().map(|media| text::clip(&media.essence, 200).to_owned());
        self.documents.push(Document { file_name: headers.file_name(), content_type, size, sink });
        Ok(())
    }
}
