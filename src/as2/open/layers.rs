//! The wrapping layers. Each reads its content to the end before it gives a verdict, and its own
//! verdict outranks trouble inside it: altered bytes are reported as altered.

use super::{Hints, Layer, Pass, Trust};
use crate::{
    cms::{
        self, ContentType,
        algorithms::{Digest, Hashers, Hashes},
        ber::Reader,
        compressed::{self, Inflate},
        enveloped::{Decrypted, Decryptor},
        signed::{Preamble, Signers},
    },
    fault::{Cause, Fault, Result, refuse},
    mime::{self, Canonical, Head, Headers, MediaType, Multipart},
    stream::{self, Converted, Tap, Window},
};
use std::io::{BufRead, Write};

const MAX_SIGNATURE: usize = 1 << 20;

/// Lets a fault that says nothing about the message, or a limit, end the pass at once.
fn deferred(result: Result<()>) -> Result<Result<()>> {
    match result {
        Err(fault) if fault.cause.is_local() || fault.cause.is_transport() || fault.cause == Cause::TooLarge => {
            Err(fault)
        }
        other => Ok(other),
    }
}

fn is_wrapper(media: &MediaType) -> bool {
    let is_cms = matches!(&*media.essence, "application/pkcs7-mime" | "application/x-pkcs7-mime");
    let holds_certificates = media.parameter("smime-type").is_some_and(|kind| kind.eq_ignore_ascii_case("certs-only"));
    media.essence == "multipart/signed" || (is_cms && !holds_certificates)
}

/// Whether decrypted bytes with no MIME headers are a document, rather than the noise of a wrong key.
fn is_readable(start: &[u8]) -> bool {
    let start = &start[..start.len().min(512)];
    let is_edi = super::super::detect_content_type(start).is_some_and(|kind| kind != "application/xml");
    let is_text = |text: &str| !text.is_empty() && text.chars().all(|c| !c.is_control() || c.is_ascii_whitespace());
    is_edi
        || start.starts_with(b"<?xml")
        || start.utf8_chunks().next().is_some_and(|chunk| {
            chunk.valid().len() + 3 * usize::from(start.len() == 512) >= start.len() && is_text(chunk.valid())
        })
}

impl<S: Write> Pass<'_, S> {
    pub(super) fn outermost(&mut self, headers: &Headers, body: &mut dyn BufRead) -> Result<()> {
        if let Some(media) = headers.media_type().filter(is_wrapper) {
            // Some senders copy an inner part's `base64` to HTTP, over a body that is binary.
            let mut body = Window::new(body);
            let is_binary = matches!(body.peek(2)?, [0x30, 0x80..=0x88, ..]) || media.essence == "multipart/signed";
            let encoding = if is_binary { String::new() } else { headers.encoding() };
            return self.wrapper(&media, &mut mime::decoded(&mut body, &encoding)?);
        }
        let mut body = mime::decoded(body, &headers.encoding())?;
        self.covering(&[], &mut body, |pass, body| pass.payload(headers, body))?
    }

    pub(super) fn read_entity(&mut self, content: &mut dyn BufRead) -> Result<()> {
        let mut window = Window::new(content);
        let head = Head::peek(&mut window, self.policy.limits.header_size)?;
        let just_decrypted = matches!(self.seen.layers.last(), Some(Layer::Encrypted { .. }));
        // Two bytes of noise in 250 read as an empty header block, so that proves nothing.
        let unnamed = head.as_ref().map_or(Some(0), |head| (head.len <= 2).then_some(head.len));
        if let Some(skip) = unnamed.filter(|_| just_decrypted)
            && !is_readable(&window.peek(514)?[skip..])
        {
            refuse!(
                Decrypt,
                "the decrypted content is neither MIME nor a readable document: it was encrypted for another key, or altered"
            );
        }
        let Head { headers, len } = head.unwrap_or(Head { headers: Headers::default(), len: 0 });
        let read = |pass: &mut Self, whole: &mut dyn BufRead| {
            std::io::copy(&mut std::io::Read::take(&mut *whole, len as u64), &mut std::io::sink())?;
            let mut body = mime::decoded(whole, &headers.encoding())?;
            match headers.media_type().filter(is_wrapper) {
                Some(media) => pass.wrapper(&media, &mut body),
                None if len > 0 && headers.media_type().is_none() => {
                    pass.payload(&headers.clone().with("Content-Type", "text/plain"), &mut body)
                }
                None => pass.payload(&headers, &mut body),
            }
        };
        if self.seen.is_signed() || headers.media_type().is_some_and(|media| is_wrapper(&media)) {
            return read(self, &mut window);
        }
        self.covering(&[], &mut window, read)?
    }

    /// Runs `inside` on `content`, and keeps the digests of all of `content` as what the MIC covers.
    /// `signed_with` is what the signature is expected to use. The inner result is `inside`'s.
    fn covering(
        &mut self,
        signed_with: &[Digest],
        content: &mut dyn BufRead,
        inside: impl FnOnce(&mut Self, &mut dyn BufRead) -> Result<()>,
    ) -> Result<Result<()>> {
        let is_checked = matches!(self.policy.trust, Trust::Only(_));
        let signed_with = if is_checked { signed_with } else { &[] };
        let for_mic: Vec<_> = match signed_with {
            [] => vec![self.mic_digest(None)],
            digests => digests.iter().map(|&digest| self.mic_digest(Some(digest))).collect(),
        };
        let mut hashers = Hashers::new(signed_with.iter().copied().chain(for_mic))?;
        let mut tap = Tap::new(content, |bytes: &[u8]| Ok(hashers.update(bytes)?));
        let inner = deferred(inside(self, &mut tap))?;
        stream::drain(&mut tap)?;
        // A signature inside another has already set this; the outer one's part is what counts.
        self.covered = hashers.finish()?;
        Ok(inner)
    }

    fn push(&mut self, layer: Layer) -> Result<usize> {
        let limit = self.policy.limits.mime_depth;
        if self.seen.layers.len() >= limit {
            refuse!(MalformedMime, "the message has more than {limit} layers (--max-mime-depth)");
        }
        self.seen.layers.push(layer);
        Ok(self.seen.layers.len() - 1)
    }

    fn wrapper(&mut self, media: &MediaType, body: &mut dyn BufRead) -> Result<()> {
        if media.essence == "multipart/signed" {
            return self.multipart_signed(media, body);
        }
        let mut window = Window::new(body);
        let is_armoured = matches!(window.peek(2)?, [b'-', b'-', ..] | [b'M', b'I', ..]);
        let mut body = mime::decoded(&mut window, if is_armoured { "base64" } else { "" })?;
        let mut reader = Reader::new(&mut body, self.policy.limits.asn1_depth);
        let claims_envelope =
            media.parameter("smime-type").is_some_and(|kind| kind.to_ascii_lowercase().contains("enveloped"));
        let as_cause = |cause: Cause| {
            move |fault: Fault| if fault.cause == Cause::MalformedCms { cause.because(fault.text) } else { fault }
        };
        let kind = cms::enter(&mut reader).map_err(as_cause(if claims_envelope {
            Cause::Decrypt
        } else {
            Cause::MalformedCms
        }))?;
        match kind {
            ContentType::Signed => self.opaque_signed(&mut reader),
            ContentType::Compressed => self.compressed(&mut reader),
            _ => self.enveloped(&mut reader, kind == ContentType::AuthEnveloped).map_err(as_cause(Cause::Decrypt)),
        }
    }

    fn enveloped(&mut self, reader: &mut Reader, authenticated: bool) -> Result<()> {
        let decryptor = Decryptor::begin(reader, authenticated, self.policy.unlock, &self.hints.associated_data)?;
        if self.seen.is_encrypted() {
            refuse!(MalformedMime, "the message is encrypted twice");
        }
        let index = self.push(Layer::Encrypted { cipher: decryptor.cipher, oaep: decryptor.oaep })?;
        self.seen.recipients.clone_from(&decryptor.recipients);
        let mut octets = reader.octets()?;
        let mut plain = Converted::new(&mut octets, decryptor);
        let inner = deferred(self.entity(&mut plain))?;
        stream::drain(&mut plain)?;
        let mut decryptor = plain.converter;
        let signed_inside = self.seen.layers[index..].iter().any(|layer| matches!(layer, Layer::Signed { .. }));
        match decryptor.finish(reader, &self.hints.associated_data)? {
            Decrypted::NeedsAssociatedData(associated_data) => {
                self.retry = Some(Hints { associated_data, ..self.hints.clone() });
                refuse!(Decrypt, "the GCM tag could not be checked");
            }
            Decrypted::Failed(fault) => {
                self.retry = None;
                return Err(fault);
            }
            // Padding is judged last, and only where nothing else has decided.
            Decrypted::BadPadding if inner.is_ok() && !signed_inside => {
                refuse!(Decrypt, "the CBC padding is wrong: the message was altered")
            }
            Decrypted::Good | Decrypted::BadPadding => {}
        }
        self.content_key = Some(decryptor.key);
        // Without a signature, broken structure cannot be told from altered ciphertext.
        let is_noise =
            |fault: &Fault| !signed_inside && matches!(fault.cause, Cause::MalformedMime | Cause::MalformedCms);
        inner.map_err(|fault| {
            if is_noise(&fault) { Cause::Decrypt.because(fault.text).during("after decrypting") } else { fault }
        })
    }

    fn compressed(&mut self, reader: &mut Reader) -> Result<()> {
        if self.seen.layers.iter().any(|layer| matches!(layer, Layer::Compressed)) {
            refuse!(Decompress, "the message is compressed twice");
        }
        self.push(Layer::Compressed)?;
        compressed::begin(reader)?;
        let mut octets = reader.octets()?;
        let mut inflate = Inflate::new(&mut octets, self.policy.limits.size);
        self.entity(&mut inflate)?;
        stream::drain(&mut inflate)?;
        stream::drain(&mut octets)?;
        reader.finish()
    }

    fn expected_digests(&self, announced: Vec<Digest>) -> Vec<Digest> {
        [self.hints.digests.clone(), announced, vec![Digest::Sha256]]
            .into_iter()
            .find(|digests| !digests.is_empty())
            .unwrap_or_default()
    }

    fn opaque_signed(&mut self, reader: &mut Reader) -> Result<()> {
        let index = self.push(Layer::Signed { opaque: true, signature: None })?;
        let preamble = Preamble::read(reader)?;
        if !preamble.has_content {
            refuse!(
                MalformedCms,
                "the SignedData holds no content: a detached signature belongs in a multipart/signed"
            );
        }
        let digests = self.expected_digests(preamble.digests.clone());
        let inner = self.covering(&digests, &mut reader.octets()?, Self::entity)?;
        let signers = preamble.signers(reader)?;
        self.note_signature(index, &signers, &[]);
        self.verify(index, &signers)?;
        inner
    }

    fn multipart_signed(&mut self, media: &MediaType, body: &mut dyn BufRead) -> Result<()> {
        let index = self.push(Layer::Signed { opaque: false, signature: None })?;
        let limits = self.policy.limits;
        let mut parts = Multipart::new(body, media.parameter("boundary"))?;
        if !parts.next_part()? {
            refuse!(MalformedMime, "the multipart/signed has no parts");
        }
        let framed_by_lf = parts.is_framed_by_lf();
        if self.hints.strip_cr {
            parts.strip_cr();
        }
        let announced =
            media.parameter("micalg").unwrap_or_default().split(',').filter_map(Digest::from_name).collect();
        let digests = self.expected_digests(announced);
        let (mut has_bare_lf, mut last) = (false, 0);
        let mut window = Window::new(&mut parts);
        let head = Head::peek(&mut window, limits.header_size).ok().flatten();
        let is_binary = head.is_some_and(|head| head.headers.encoding() == "binary");
        let mut watched = Tap::new(&mut window, |bytes: &[u8]| {
            has_bare_lf = has_bare_lf
                || (!is_binary
                    && memchr::memchr_iter(b'\n', bytes)
                        .any(|at| at.checked_sub(1).map_or(last, |at| bytes[at]) != b'\r'));
            last = bytes[bytes.len() - 1];
            Ok(())
        });
        let inner = if self.hints.canonical && !is_binary {
            self.covering(&digests, &mut Converted::new(&mut watched, Canonical::default()), Self::entity)?
        } else {
            self.covering(&digests, &mut watched, Self::entity)?
        };
        let signature = signature_part(&mut parts, limits.header_size)?;
        let signers = Signers::detached(&signature, limits.asn1_depth)
            .map_err(|fault| Cause::Authentication.because(format!("the signature is malformed: {}", fault.text)))?;
        self.note_signature(index, &signers, &signature);
        if let Err(mut fault) = self.verify(index, &signers) {
            if fault.cause == Cause::Integrity && self.retry.is_none() {
                let hints = self.hints.clone();
                if framed_by_lf && last == b'\r' && !hints.strip_cr {
                    self.retry = Some(Hints { strip_cr: true, ..hints });
                } else if has_bare_lf && !hints.canonical {
                    self.retry = Some(Hints { canonical: true, ..hints });
                }
                if framed_by_lf || has_bare_lf {
                    fault.text.push_str("; the message has bare LF line ends, so something may have converted them");
                }
            }
            return Err(fault);
        }
        inner
    }

    fn verify(&mut self, index: usize, signers: &Signers) -> Result<()> {
        let Trust::Only(trusted) = self.policy.trust else { return Ok(()) };
        let digests = signers.digests(trusted);
        let lacks = |hashes: &Hashes, digest| {
            hashes.get(digest).is_none() || hashes.get(self.mic_digest(Some(digest))).is_none()
        };
        if digests.iter().any(|&digest| lacks(&self.covered, digest)) {
            self.retry = Some(Hints { digests: [digests, self.hints.digests.clone()].concat(), ..self.hints.clone() });
            refuse!(Authentication, "the signature's digest is not the one that micalg announces");
        }
        let good = signers.verify(&self.covered, trusted)?;
        if let Layer::Signed { signature, .. } = &mut self.seen.layers[index] {
            *signature = Some(good);
        }
        Ok(())
    }
}

/// The second part of a `multipart/signed`, decoded. It must also be the last.
fn signature_part(parts: &mut Multipart, header_limit: usize) -> Result<Vec<u8>> {
    if !parts.next_part()? {
        refuse!(Authentication, "the multipart/signed has no signature part");
    }
    let Some(part) = stream::read_bounded(parts, MAX_SIGNATURE)? else {
        refuse!(TooLarge, "the signature part is larger than {MAX_SIGNATURE} bytes");
    };
    if parts.next_part()? {
        refuse!(MalformedMime, "the multipart/signed has a third part, which no signature covers");
    }
    let head = Head::peek(&mut Window::new(&mut part.as_slice()), header_limit)?;
    let body = &part[head.map_or(0, |head| head.len)..];
    // The bytes tell raw DER from base64 more reliably than the label does.
    Ok(mime::unbase64(body).unwrap_or_else(|| body.to_vec()))
}
