//! Tells a document from a part of the protocol.
//!
//! A Content-Type that names a layer or an MDN is believed. Any other may be wrong, so the first bytes
//! are looked at too. If they are a layer's, the question is whether the sender meant them as a file.
//! Where that stays in doubt they are opened as a layer: a refusal loses nothing, and ciphertext in the
//! inbox does.

use super::{Labels, Layer, Multiparts, Pass, Trust};
use crate::{
    base::{
        fault::{Cause, Circumstance, Result},
        stream::{BLOCK, Window},
        text,
    },
    protocol::{
        as2::{cem, detect_content_type},
        cms::{
            self, ContentType,
            ber::{self, Reader},
            enveloped::{Decryptor, Unlock},
        },
        mime::{self, Head, Headers, MediaType},
    },
};

/// How much of the content is looked at.
pub(super) const LOOK_AHEAD: usize = 2048;
/// How much of bare content must be text.
const TEXT_SAMPLE: usize = 512;
const PREAMBLE_LINES: usize = 6;
const CMS_TYPE: &str = "application/pkcs7-mime";
/// Extensions of files that hold a signature or an envelope.
const CMS_EXTENSIONS: &[&str] = &["p7m", "p7s", "p7b", "p7c", "p7e", "p7", "pkcs7", "cms", "der", "pem", "enc", "sig"];
/// Extensions of files that hold a whole message, with layers of any kind.
const MESSAGE_EXTENSIONS: &[&str] = &["p7z", "eml", "mime", "smime", "msg", "mdn", "as2"];

/// What an entity is to us.
pub(super) enum Role {
    Document,
    /// A document, unless its parts show it to be a signed message or an MDN that has lost its Content-Type.
    Suspect {
        boundary: String,
    },
    Parts(MediaType),
    Layer(MediaType),
    /// The content is a layer or an MDN with its own headers, which end at `body_start`.
    Entity {
        headers: Headers,
        body_start: usize,
    },
    Mdn(Headers),
    Cem(MediaType),
}

impl Role {
    pub fn is_protocol(&self) -> bool {
        !matches!(self, Role::Document | Role::Suspect { .. } | Role::Parts(_))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Encrypted,
    Signed,
    Compressed,
    /// An MDN or a certificate exchange.
    Notice,
}

impl Kind {
    fn of_cms(content_type: ContentType) -> Kind {
        match content_type {
            ContentType::Signed => Kind::Signed,
            ContentType::Compressed => Kind::Compressed,
            ContentType::Enveloped | ContentType::AuthEnveloped => Kind::Encrypted,
        }
    }

    /// `None` for a document's Content-Type.
    fn of_label(media: &MediaType) -> Option<Kind> {
        if is_mdn(media) || cem::is_exchange(media) {
            return Some(Kind::Notice);
        }
        if !is_layer(media) {
            return None;
        }
        let smime_type = media.parameter("smime-type").unwrap_or_default().to_ascii_lowercase();
        Some(match &*smime_type {
            "compressed-data" => Kind::Compressed,
            "enveloped-data" | "authenveloped-data" => Kind::Encrypted,
            _ => Kind::Signed,
        })
    }
}

fn is_cms(media: &MediaType) -> bool {
    matches!(&*media.essence, "application/pkcs7-mime" | "application/x-pkcs7-mime")
}

fn holds_certificates(media: &MediaType) -> bool {
    media.parameter("smime-type").is_some_and(|kind| kind.eq_ignore_ascii_case("certs-only"))
}

fn is_layer(media: &MediaType) -> bool {
    media.essence == "multipart/signed" || (is_cms(media) && !holds_certificates(media))
}

fn is_mdn(media: &MediaType) -> bool {
    media.essence == "multipart/report" || is_mdn_fields(media)
}

pub(super) fn is_mdn_fields(media: &MediaType) -> bool {
    media.essence == "message/disposition-notification"
}

pub(super) fn is_signature(media: &MediaType) -> bool {
    matches!(&*media.essence, "application/pkcs7-signature" | "application/x-pkcs7-signature")
}

/// The name of a file that the sender had. S/MIME's own `smime.p7m` and its like are none.
pub(super) fn own_name(headers: &Headers) -> Option<String> {
    headers.file_name().filter(|name| !name.to_ascii_lowercase().starts_with("smime.p7"))
}

pub(super) fn has_extension(name: &str, extensions: &[&str]) -> bool {
    let extension = text::split_extension(name).1.trim_start_matches('.');
    extensions.iter().any(|known| known.eq_ignore_ascii_case(extension))
}

/// Whether the content is CMS as PEM or base64 text, if it is CMS at all.
pub(super) fn is_armoured(start: &[u8]) -> bool {
    start.starts_with(b"--") || start.starts_with(b"MI")
}

/// Runs `look` on the CMS structure that the bytes begin, if they begin one.
fn inside_cms<T>(mut start: &[u8], look: impl FnOnce(&mut Reader, ContentType) -> T) -> Option<T> {
    let encoding = match start {
        [ber::tag::SEQUENCE, ..] => "binary",
        _ if is_armoured(start) => "base64",
        _ => return None,
    };
    let mut bytes = mime::decoded(&mut start, encoding).ok()?;
    let mut reader = Reader::new(&mut bytes, ber::DEFAULT_DEPTH);
    let content_type = cms::enter(&mut reader).ok()?;

    Some(look(&mut reader, content_type))
}

fn cms_kind(start: &[u8]) -> Option<Kind> {
    inside_cms(start, |_, content_type| Kind::of_cms(content_type))
}

/// Whether decrypted bytes with no MIME headers make sense, as the noise of a wrong key does not.
pub(super) fn is_readable(start: &[u8]) -> bool {
    let sample = &start[..start.len().min(TEXT_SAMPLE)];
    let is_edi = detect_content_type(sample).is_some_and(|kind| kind != "application/xml");

    // The end of a full sample may cut a character in two.
    let cut_bytes = if sample.len() == TEXT_SAMPLE { 3 } else { 0 };
    let text = sample.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    let is_text = !text.is_empty()
        && text.len() + cut_bytes >= sample.len()
        && text.chars().all(|c| !c.is_control() || c.is_ascii_whitespace());

    is_edi || is_text || sample.starts_with(b"<?xml") || cms_kind(sample).is_some()
}

/// The headers that the content starts with, and where they end. Those of a saved mail or a saved
/// request do not count, since such a file is a document.
fn inner_head(start: &[u8]) -> Option<(Headers, usize)> {
    let mut entity = start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start).trim_ascii_start();
    let offset = start.len() - entity.len();
    let head = Head::peek(&mut Window::new(&mut entity), LOOK_AHEAD).ok()??;

    let is_addressed = ["From", "To", "AS2-From"].iter().any(|name| head.headers.raw(name).is_some());
    (!is_addressed).then_some((head.headers, offset + head.len))
}

/// The boundary, if the content starts as a multipart body does. A short preamble may come first, but
/// not the headers of a saved mail.
fn leading_boundary(start: &[u8]) -> Option<String> {
    let may_be_preamble = |line: &&[u8]| !line.starts_with(b"--") && !line.contains(&b':');
    let mut lines = start.split(|&byte| byte == b'\n').take(PREAMBLE_LINES + 2).skip_while(may_be_preamble);
    let boundary = lines.next()?.strip_prefix(b"--")?.trim_ascii_end();
    let first_header = lines.next()?;

    mime::names_content(first_header).then(|| String::from_utf8_lossy(boundary).into_owned())
}

/// What a document still is, if that is unlikely to be what the back office expects of it.
pub(super) fn still_packed(headers: &Headers, start: &[u8]) -> Option<&'static str> {
    let start = &start[..start.len().min(LOOK_AHEAD)];
    let essence = headers.media_type().map(|media| media.essence).unwrap_or_default();
    let is_typed_as_edi = matches!(&*essence, "application/edi-x12" | "application/edifact");
    let is_named_so = own_name(headers)
        .is_some_and(|name| has_extension(&name, CMS_EXTENSIONS) || has_extension(&name, MESSAGE_EXTENSIONS));
    if is_named_so && !is_typed_as_edi {
        return None;
    }

    let is_gzip = headers.get("Content-Encoding").is_some_and(|coding| coding.to_ascii_lowercase().contains("gzip"));
    let starts_as_mime = || inner_head(start).is_some_and(|(inner, _)| inner.media_type().is_some());
    match cms_kind(start) {
        Some(Kind::Encrypted) => Some("encrypted"),
        Some(Kind::Compressed) => Some("compressed"),
        Some(_) => Some("inside a signature"),
        None if is_gzip => Some("compressed with gzip"),
        None if essence.starts_with("multipart/") && leading_boundary(start).is_some() => Some("a MIME multipart"),
        None => (is_typed_as_edi && starts_as_mime()).then_some("wrapped in MIME headers"),
    }
}

impl<S> Pass<'_, S> {
    fn believes_labels(&self) -> bool {
        self.unpacking.labels == Labels::Believed || matches!(self.policy.trust, Trust::OurOwn)
    }

    fn has_opened(&self, kind: Kind) -> bool {
        self.seen.layers.iter().any(|layer| match layer {
            Layer::Encrypted { .. } => kind == Kind::Encrypted,
            Layer::Signed { .. } => kind == Kind::Signed,
            Layer::Compressed => kind == Kind::Compressed,
        })
    }

    /// The entity's media type, if that makes it a layer.
    pub(super) fn labelled_layer(&self, headers: &Headers) -> Option<MediaType> {
        let media = headers.media_type().filter(is_layer)?;
        let Some(name) = own_name(headers) else { return Some(media) };

        // Some senders put the document's name on its layers too, but none uses one kind of layer twice.
        let is_second = Kind::of_label(&media).is_some_and(|kind| self.has_opened(kind));
        let is_file = self.believes_labels() || (is_second && is_cms(&media) && has_extension(&name, CMS_EXTENSIONS));
        (!is_file).then_some(media)
    }

    /// What a payload, or a part of one, is. It consumes nothing.
    pub(super) fn role(&self, headers: &Headers, content: &mut Window) -> Result<Role> {
        let media = headers.media_type();
        let name = own_name(headers);
        let is_compressed = media.as_ref().and_then(Kind::of_label) == Some(Kind::Compressed);
        let is_attachment = self.nesting > 0
            && name.as_ref().is_some_and(|name| !is_compressed || has_extension(name, MESSAGE_EXTENSIONS));
        // What we sealed ourselves is one document, whatever type the operator gave it.
        if is_attachment || matches!(self.policy.trust, Trust::OurOwn) {
            return Ok(Role::Document);
        }
        if let Some(relabel) = self.hints.relabel.as_ref().filter(|relabel| relabel.layers == self.seen.layers.len()) {
            let media = MediaType::parse(&relabel.content_type);
            let headers = Headers::default().with("Content-Type", &relabel.content_type);
            return Ok(if is_layer(&media) { Role::Layer(media) } else { Role::Mdn(headers) });
        }
        if let Some(media) = self.labelled_layer(headers) {
            return Ok(Role::Layer(media));
        }

        match media {
            Some(media) if is_layer(&media) || (is_mdn_fields(&media) && name.is_some()) => Ok(Role::Document),
            Some(media) if media.essence == "multipart/encrypted" && name.is_none() => {
                let text = "the message is encrypted with PGP/MIME, which is not part of AS2; ask for S/MIME";
                Err(Cause::Decrypt.because(text).with_circumstance(Circumstance::Pgp))
            }
            Some(media) if is_mdn(&media) => Ok(Role::Mdn(headers.clone())),
            Some(media) if cem::is_exchange(&media) => Ok(Role::Cem(media)),
            Some(media) if self.splits(&media) => Ok(Role::Parts(media)),
            Some(media) if self.believes_labels() || media.essence == "message/rfc822" => Ok(Role::Document),
            None if self.believes_labels() => Ok(Role::Document),
            _ => self.role_by_content(headers, content),
        }
    }

    fn splits(&self, media: &MediaType) -> bool {
        let holds_documents = match &*media.essence {
            "multipart/related" => true,
            // Without a boundary, this is only the label that a sender gives all its files.
            "multipart/mixed" | "multipart/parallel" => media.parameter("boundary").is_some(),
            _ => false,
        };
        holds_documents && self.unpacking.multiparts == Multiparts::Split
    }

    fn role_by_content(&self, headers: &Headers, content: &mut Window) -> Result<Role> {
        let start = content.peek(LOOK_AHEAD)?;
        let start = &start[..start.len().min(LOOK_AHEAD)];

        let (kind, role) = if let Some(kind) = cms_kind(start) {
            (kind, Role::Layer(MediaType::parse(CMS_TYPE)))
        } else if let Some((inner, body_start)) = inner_head(start) {
            let Some(kind) = inner.media_type().as_ref().and_then(Kind::of_label) else { return Ok(Role::Document) };
            (kind, Role::Entity { headers: inner, body_start })
        } else if let Some(boundary) = leading_boundary(start) {
            (Kind::Signed, Role::Suspect { boundary })
        } else {
            return Ok(Role::Document);
        };

        Ok(if self.is_sent_as_file(kind, headers, content)? { Role::Document } else { role })
    }

    /// Whether content that looks like `kind`, but is not labelled so, is meant as a document.
    fn is_sent_as_file(&self, kind: Kind, headers: &Headers, content: &mut Window) -> Result<bool> {
        let media = headers.media_type();
        // Content with no headers of its own has only the request's to name it.
        let name = own_name(headers).or_else(|| self.seen.request_name.clone().filter(|_| media.is_none()));
        let is_named = |extensions| name.as_ref().is_some_and(|name| has_extension(name, extensions));

        // No gateway can have changed a label that the sender has signed.
        let has_signed_label = self.seen.is_signed() && media.is_some();
        let is_second = self.has_opened(kind) && (name.is_some() || has_signed_label);
        if is_second || is_named(MESSAGE_EXTENSIONS) {
            return Ok(true);
        }

        let is_signed_file = has_signed_label && name.is_some();
        let is_opaque_file =
            name.is_some() && media.as_ref().is_some_and(|media| media.essence == "application/octet-stream");
        let is_cms_file = is_named(CMS_EXTENSIONS);
        Ok(match kind {
            Kind::Notice => name.is_some(),
            // mendelson compresses a file of any name and type under that name and type, but only unsigned.
            Kind::Compressed => is_signed_file && (is_opaque_file || is_cms_file),
            Kind::Signed => is_cms_file || is_opaque_file || media.as_ref().is_some_and(holds_certificates),
            Kind::Encrypted if is_cms_file || is_signed_file => true,
            Kind::Encrypted => (is_opaque_file || has_signed_label) && !self.is_for_us(content.peek(BLOCK)?)?,
        })
    }

    /// Whether an envelope names a key of ours. Whether that key then fits makes no difference.
    fn is_for_us(&self, start: &[u8]) -> Result<bool> {
        let mut start = &start[..start.len().min(BLOCK)];
        if let Unlock::ContentKey(key) = self.policy.unlock {
            return Ok(!key.is_empty());
        }
        if let Some((_, body_start)) = inner_head(start) {
            start = &start[body_start..];
        }

        let begin = |reader: &mut Reader, envelope| Decryptor::begin(reader, envelope, self.policy.unlock, &[]);
        match inside_cms(start, begin) {
            Some(Ok(_)) => Ok(true),
            // An envelope must not pass for a document only because our key is out of reach just now.
            Some(Err(fault)) if fault.is_local() => Err(fault),
            Some(Err(_)) | None => Ok(false),
        }
    }
}
