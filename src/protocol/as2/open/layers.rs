//! The wrapping layers. Each reads its content to the end before it gives a verdict, and its own
//! verdict outranks trouble inside it: altered bytes are reported as altered.

use super::{
    BareContent, CompressedMic, Hints, Layer, Pass, Trust, deferred,
    guard::Decryption,
    recognise::{self, is_readable},
};
use crate::{
    base::{
        fault::{Cause, Circumstance, Fault, Result, refuse},
        stream::{self, Converted, Tap, Window},
    },
    protocol::{
        cms::{
            self, ContentType,
            algorithms::{Digest, Hashes},
            ber::Reader,
            compressed::{self, Inflate},
            enveloped::{Decrypted, Decryptor},
            signed::{Preamble, Signers},
        },
        mime::{self, BareEnds, Canonical, Head, Headers, LineEndWatch, MediaType, Multipart},
    },
};
use std::io::{self, BufRead, Read, Write};

const MAX_SIGNATURE: usize = 1 << 20;
/// Enough of decrypted content to tell whether it is readable.
const BARE_SAMPLE: usize = 1024;
const NOISE: &str =
    "the decrypted content is neither MIME nor a readable document: it was encrypted for another key, or altered";
const BARE_CONTENT: &str = "the message decrypts, but holds neither MIME headers nor EDI, XML or UTF-8 text. If the \
    partner encrypts files without signing them, as mendelson can, ask it to sign; or add --bare-content to the pair, \
    and replay this message";
const BAD_PADDING: &str = "the CBC padding is wrong: the message was altered";
const SPENT_KEY: &str = "too many unsigned messages with this content key have failed to decrypt, as when someone \
    probes a captured message. Ask the partner to encrypt the document afresh, and to sign it";

/// HTTP's own compression is no layer of AS2, and its bytes are not the document.
fn check_http_encoding(headers: &Headers, body: &mut Window) -> Result<()> {
    let encoding = headers.get("Content-Encoding").unwrap_or_default().to_ascii_lowercase();
    let is_compressed = match (&*encoding, body.peek(2)?) {
        ("gzip" | "x-gzip", start) => start.starts_with(b"\x1f\x8b"),
        ("deflate", start) => matches!(start, [0x78, 0x01 | 0x5e | 0x9c | 0xda, ..]),
        _ => false,
    };
    let is_archive = headers.file_name().is_some_and(|name| recognise::has_extension(&name, &["gz", "tgz"]));
    if is_compressed && !is_archive {
        refuse!(
            Decompress,
            "the request is compressed by HTTP (Content-Encoding: {encoding}); use AS2's own compression, or none"
        );
    }
    Ok(())
}

/// A malformed envelope counts as one that does not decrypt.
fn in_envelope(fault: Fault) -> Fault {
    if fault.cause == Cause::MalformedCms { fault.with_cause(Cause::Decrypt) } else { fault }
}

impl<S: Write> Pass<'_, S> {
    pub(super) fn outermost(&mut self, headers: &Headers, body: &mut dyn BufRead) -> Result<()> {
        let mut body = Window::new(body);
        check_http_encoding(headers, &mut body)?;
        self.seen.request_name = recognise::own_name(headers);

        if let Some(media) = self.labelled_layer(headers) {
            // Some senders copy an inner part's `base64` to HTTP, over a body that is binary.
            let is_binary = matches!(body.peek(2)?, [0x30, 0x80..=0x88, ..]) || media.essence == "multipart/signed";
            let encoding = if is_binary { String::new() } else { headers.encoding() };
            return self.wrapper(&media, &mut mime::decoded(&mut body, &encoding)?);
        }
        let mut body = mime::decoded(&mut body, &headers.encoding())?;
        self.covering(&[], &mut body, |pass, body| pass.payload(headers, body))?
    }

    pub(super) fn read_entity(&mut self, content: &mut dyn BufRead) -> Result<()> {
        let mut entity = Window::new(content);
        let Head { headers, len } = self.head(&mut entity)?;
        let layer = self.labelled_layer(&headers);
        let mic_omits_headers = layer.is_none()
            && self.unpacking.compressed_mic == CompressedMic::OpenAs2
            && matches!(self.seen.layers[..], [Layer::Compressed]);

        let read = |pass: &mut Self, whole: &mut dyn BufRead| {
            io::copy(&mut whole.take(len as u64), &mut io::sink())?;
            let mut body = mime::decoded(whole, &headers.encoding())?;
            match &layer {
                Some(media) => pass.wrapper(media, &mut body),
                None if mic_omits_headers => {
                    pass.covering_as_openas2(&headers, &mut body, |pass, body| pass.payload(&headers, body))
                }
                None => pass.payload(&headers, &mut body),
            }
        };
        if self.seen.is_signed() || layer.is_some() || mic_omits_headers {
            return read(self, &mut entity);
        }
        self.covering(&[], &mut entity, read)?
    }

    /// The headers of what a layer holds. Bare content has none, and a length of 0.
    fn head(&mut self, entity: &mut Window) -> Result<Head> {
        let mut head = Head::peek(entity, self.policy.limits.header_size)?.unwrap_or_default();

        // Two bytes of noise in 250 read as an empty header block, so that proves nothing.
        if let Some(Layer::Encrypted { cipher, .. }) = self.seen.layers.last()
            && head.len <= 2
            && !is_readable(&entity.peek(BARE_SAMPLE)?[head.len..])
        {
            // GCM's tag tells a document from noise.
            if cipher.is_gcm() || self.unpacking.bare_content == BareContent::Any {
                return Ok(Head::default());
            }
            self.is_unreadable = true;
            refuse!(Decrypt, "{NOISE}");
        }

        if head.len > 0 && head.headers.media_type().is_none() {
            head.headers.push("Content-Type", "text/plain");
        }
        Ok(head)
    }

    fn push(&mut self, layer: Layer) -> Result<usize> {
        let limit = self.policy.limits.mime_depth;
        if self.seen.layers.len() >= limit {
            refuse!(MalformedMime, "the message has more than {limit} layers (--max-mime-depth)");
        }
        self.seen.layers.push(layer);
        Ok(self.seen.layers.len() - 1)
    }

    pub(super) fn wrapper(&mut self, media: &MediaType, body: &mut dyn BufRead) -> Result<()> {
        if media.essence == "multipart/signed" {
            return self.multipart_signed(media, body);
        }
        let mut window = Window::new(body);
        let is_armoured = recognise::is_armoured(window.peek(2)?);
        let mut body = mime::decoded(&mut window, if is_armoured { "base64" } else { "" })?;
        let mut reader = Reader::new(&mut body, self.policy.limits.asn1_depth);
        let is_labelled_envelope =
            media.parameter("smime-type").is_some_and(|kind| kind.to_ascii_lowercase().contains("enveloped"));

        match cms::enter(&mut reader) {
            Ok(ContentType::Signed) => self.opaque_signed(&mut reader),
            Ok(ContentType::Compressed) => self.compressed(&mut reader),
            Ok(envelope) => self.enveloped(&mut reader, envelope).map_err(in_envelope),
            Err(fault) if is_labelled_envelope => Err(in_envelope(fault)),
            Err(fault) => Err(fault),
        }
    }

    fn enveloped(&mut self, reader: &mut Reader, envelope: ContentType) -> Result<()> {
        let decryptor = Decryptor::begin(reader, envelope, self.policy.unlock, &self.hints.associated_data)?;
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
        let has_good_padding = match decryptor.finish(reader, &self.hints.associated_data)? {
            Decrypted::NeedsAssociatedData(associated_data) => {
                self.retry = Some(Hints { associated_data, ..self.hints.clone() });
                refuse!(Decrypt, "the GCM tag could not be checked");
            }
            Decrypted::Failed(fault) => {
                self.retry = None;
                return Err(fault);
            }
            Decrypted::Good => true,
            Decrypted::BadPadding => false,
        };

        // A signature decides alone, and so does a later pass.
        let result = match inner {
            _ if signed_inside || self.retry.is_some() => inner,
            // Padding is judged last, and only where nothing else has decided.
            Ok(()) if !has_good_padding => Err(Cause::Decrypt.because(BAD_PADDING)),
            // Only our log tells these two apart.
            Err(_) if self.is_unreadable && has_good_padding => {
                Err(Cause::Decrypt.because(BARE_CONTENT).with_circumstance(Circumstance::BareContent))
            }
            // Without a signature, broken structure cannot be told from altered ciphertext.
            Err(fault) if matches!(fault.cause, Cause::MalformedMime | Cause::MalformedCms) => {
                Err(fault.with_cause(Cause::Decrypt).during("after decrypting"))
            }
            _ => inner,
        };
        if !signed_inside && !decryptor.cipher.is_gcm() {
            self.check_guard(&decryptor.key, &result)?;
        }
        self.content_key = Some(decryptor.key);
        result
    }

    fn check_guard(&mut self, content_key: &[u8], result: &Result<()>) -> Result<()> {
        let Some(guard) = self.unpacking.guard else { return Ok(()) };
        let decryption = match result {
            Err(fault) if fault.cause == Cause::Decrypt => Decryption::Failed,
            _ => Decryption::Passed,
        };
        if !guard.is_spent(content_key, self.unpacking.bare_content, decryption) {
            return Ok(());
        }

        self.retry = None;
        self.seen.report = None;
        match result {
            Err(fault) if decryption == Decryption::Failed => Err(fault.clone()),
            _ => refuse!(Decrypt, "{SPENT_KEY}"),
        }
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

        let mut line_ends = LineEndWatch::default();
        let mut window = Window::new(&mut parts);
        let head = Head::peek(&mut window, limits.header_size).ok().flatten();
        let is_binary = head.is_some_and(|head| head.headers.encoding() == "binary");
        let mut watched = Tap::new(&mut window, |bytes: &[u8]| {
            if is_binary {
                line_ends.skip(bytes);
            } else {
                line_ends.watch(bytes);
            }
            Ok(())
        });
        let inner = match self.hints.canonical.filter(|_| !is_binary) {
            Some(ends) => {
                self.covering(&digests, &mut Converted::new(&mut watched, Canonical::new(ends)), Self::entity)?
            }
            None => self.covering(&digests, &mut watched, Self::entity)?,
        };

        let signature = signature_part(&mut parts, limits.header_size)?;
        let signers = Signers::detached(&signature, limits.asn1_depth)
            .map_err(|fault| fault.with_cause(Cause::Authentication).during("the signature is malformed"))?;
        self.note_signature(index, &signers, &signature);
        if let Err(mut fault) = self.verify(index, &signers) {
            if fault.cause == Cause::Integrity && self.retry.is_none() {
                self.retry = self.hints.with_other_line_ends(&line_ends, framed_by_lf);
                if framed_by_lf || line_ends.has_bare_lf() {
                    fault = fault.and("the message has bare LF line ends, so something may have converted them");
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

impl Hints {
    /// The next form to try of a signed part that has not verified. Signers differ on a bare CR: OpenSSL
    /// leaves it, and Bouncy Castle makes it CRLF.
    fn with_other_line_ends(&self, found: &LineEndWatch, framed_by_lf: bool) -> Option<Hints> {
        if framed_by_lf && found.ends_in_cr() && !self.strip_cr {
            return Some(Hints { strip_cr: true, ..self.clone() });
        }
        let ends = match self.canonical {
            None if found.has_bare_lf() => BareEnds::Lf,
            None | Some(BareEnds::Lf) if found.has_bare_cr() => BareEnds::CrAndLf,
            _ => return None,
        };
        Some(Hints { canonical: Some(ends), ..self.clone() })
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
