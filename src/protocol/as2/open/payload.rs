//! The innermost entity: one document, several attachments, a receipt or a certificate exchange.

use super::{Document, Pass, deferred, recognise::Role};
use crate::{
    base::{
        fault::{Problem, Result, refuse},
        stream::{self, Tap, Window},
        text,
    },
    protocol::mime::{self, Headers},
};
use std::io::{BufRead, Read, Write};

const MAX_REPORT: u64 = 256 * 1024;

impl<S: Write> Pass<'_, S> {
    /// `body` has had its transfer encoding undone.
    pub(super) fn payload(&mut self, headers: &Headers, body: &mut dyn BufRead) -> Result<()> {
        let mut content = Window::new(body);
        match self.role(headers, &mut content) {
            Ok(role) => self.read_as(role, headers, &mut content),
            Err(fault) => {
                // Looking ahead may reach the CBC padding, on which a refusal by `--require` must not depend.
                let failed = deferred(Err(fault))?;
                self.check_requirement()?;
                failed
            }
        }
    }

    pub(super) fn read_as(&mut self, role: Role, headers: &Headers, content: &mut Window) -> Result<()> {
        if self.nesting == 0 && !role.is_protocol() {
            self.seen.file_name = headers.file_name();
        }
        if matches!(role, Role::Document | Role::Parts(_)) {
            self.check_requirement()?;
        }

        match role {
            Role::Document => {
                if self.unpacking.multiparts == super::Multiparts::Split {
                    let packing = super::recognise::still_packed(headers, content.peek(super::recognise::LOOK_AHEAD)?);
                    self.seen.still_packed = self.seen.still_packed.or(packing);
                }
                self.document(headers, content)
            }
            Role::Suspect { boundary } => self.suspect(headers, &boundary, content),
            Role::Parts(media) => self.parts(&media, content),
            Role::Layer(media) => self.wrapper(&media, content),
            Role::Mdn(headers) => self.mdn(headers, content),
            Role::Cem(media) => self.cem(&media, content),
            Role::Entity { headers, body_start } => {
                content.consume(body_start);
                self.payload(&headers, &mut mime::decoded(content, &headers.encoding())?)
            }
        }
    }

    fn mdn(&mut self, headers: Headers, body: &mut dyn BufRead) -> Result<()> {
        let (_, report) = self.seen.report.insert((headers, Vec::new()));
        if body.take(MAX_REPORT + 1).read_to_end(report)? as u64 > MAX_REPORT {
            refuse!(TooLarge, "the receipt is larger than {}", text::byte_size(MAX_REPORT));
        }
        Ok(())
    }

    /// It must be signed, whatever the pair demands of documents, and need not be encrypted.
    fn cem(&mut self, media: &mime::MediaType, body: &mut dyn BufRead) -> Result<()> {
        if !self.seen.is_signed() {
            refuse!(
                InsufficientSecurity,
                "a certificate exchange counts only when signed by a certificate that we already trust"
            );
        }
        let Some(whole) = stream::read_bounded(body, MAX_REPORT as usize)? else {
            refuse!(TooLarge, "the certificate exchange is larger than {}", text::byte_size(MAX_REPORT));
        };
        self.checksum.add(&whole);
        self.seen.exchange = Some(crate::protocol::as2::cem::parts(media, &whole)?);
        Ok(())
    }

    pub(super) fn check_requirement(&self) -> Result<()> {
        let require = self.policy.require;
        let lacks_signature = require.signed && !self.seen.is_signed();
        let lacks_encryption = require.encrypted && !self.seen.is_encrypted();
        if lacks_signature || lacks_encryption {
            return Err(Problem::Unprotected { lacks_signature, lacks_encryption }.into());
        }
        Ok(())
    }

    fn document(&mut self, headers: &Headers, body: &mut dyn BufRead) -> Result<()> {
        self.document_seen_by(headers, body, |_| Ok(()))
    }

    /// Writes a document to a new sink. `look` may read as much of it as it likes on the way.
    pub(super) fn document_seen_by(
        &mut self,
        headers: &Headers,
        body: &mut dyn BufRead,
        look: impl FnOnce(&mut dyn BufRead) -> Result<()>,
    ) -> Result<()> {
        let limit = self.policy.limits.attachments;
        if self.documents.len() == limit {
            refuse!(TooLarge, "the message has more than {limit} attachments (--max-attachments)");
        }

        let mut sink = (self.new_sink)();
        let mut size = 0u64;
        let mut written = Tap::new(body, |block: &[u8]| {
            size += block.len() as u64;
            self.checksum.add(block);
            sink.write_all(block)
        });
        look(&mut written)?;
        stream::drain(&mut written)?;
        self.checksum.add(&size.to_be_bytes());

        let content_type = headers.media_type().map(|media| text::clip(&media.essence, 200).to_owned());
        self.documents.push(Document { file_name: headers.file_name(), content_type, size, sink });
        Ok(())
    }
}
