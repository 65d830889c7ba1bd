//! Sealing: compress, sign and encrypt as a stack of writers.
//!
//! We send definite lengths. A layer whose length cannot be known ahead (a compressed one, or one
//! with a DSA or ECDSA signature) passes through scratch space before the next wraps it.

pub use crate::protocol::cms::enveloped::Encryption;

use super::Mic;
use crate::{
    base::{
        fault::{Result, refuse},
        stream::{self, Convert, Scratch, Sink},
        text,
    },
    protocol::{
        cms::{
            algorithms::{Digest, Hashers},
            compressed,
            enveloped::Encryptor,
            signed::Signing,
        },
        mime::{self, Base64Encoder, Headers},
    },
};
use std::{
    cell::RefCell,
    io::{BufRead, Write},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    BeforeSigning,
    AfterSigning,
}

/// The layers to put around a payload.
#[derive(Clone, Copy)]
pub struct Plan<'a> {
    /// The signature, and the spelling of its digest for `micalg`.
    pub signing: Option<(Signing<'a>, &'a str)>,
    pub encryption: Option<Encryption<'a>>,
    pub compression: Option<Compression>,
    /// The MIC's digest where there is no signature.
    pub digest: Digest,
}

/// `body` is not encoded yet. If `headers` say base64, sealing does that.
pub struct Payload<'a> {
    pub headers: Headers,
    pub len: u64,
    pub body: &'a mut dyn BufRead,
}

pub struct Sealed {
    /// The outermost entity's headers, which travel as HTTP headers.
    pub headers: Headers,
    pub mic: Mic,
    pub content_key: Option<Vec<u8>>,
}

pub type MakeScratch<'a> = &'a dyn Fn() -> Box<dyn Scratch + 'a>;
type WriteBody<'a> = Box<dyn FnOnce(&mut dyn Write) -> Result<()> + 'a>;

struct Entity<'a> {
    headers: Headers,
    body_len: Option<u64>,
    body: WriteBody<'a>,
}

/// What of an entity a digest is taken of.
enum Covers {
    Body,
    HeadersAndBody,
}

pub fn document_headers(content_type: &str, file_name: &str) -> Headers {
    Headers::default()
        .with("Content-Type", content_type)
        .with("Content-Transfer-Encoding", "binary")
        .with("Content-Disposition", mime::attachment(file_name))
}

/// The same headers, for a body that is to travel as base64.
pub fn in_base64(mut headers: Headers) -> Headers {
    headers.remove("Content-Transfer-Encoding");
    headers.with("Content-Transfer-Encoding", "base64")
}

pub fn boundary() -> Result<String> {
    let mut random = [0; 16];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(format!("p2p-{}", text::hex(&random)))
}

/// Writes the HTTP body to `out`.
pub fn seal(payload: Payload, plan: &Plan, scratch: MakeScratch, out: &mut dyn Write) -> Result<Sealed> {
    seal_with_headers(payload, Headers::default(), plan, scratch, out)
}

/// The same, with `further` headers on the entity just inside the outermost layer. Without a layer that is the payload.
pub fn seal_with_headers(
    payload: Payload,
    further: Headers,
    plan: &Plan,
    scratch: MakeScratch,
    out: &mut dyn Write,
) -> Result<Sealed> {
    let mut layers_left = [plan.signing.is_some(), plan.compression.is_some(), plan.encryption.is_some()]
        .into_iter()
        .filter(|has_layer| *has_layer)
        .count();
    let mut further = Some(further);
    let mut before_a_layer = |headers: &mut Headers| {
        if layers_left <= 1 {
            headers.extend(further.take().unwrap_or_default());
        }
        layers_left = layers_left.saturating_sub(1);
    };

    let Payload { mut headers, len, body } = payload;
    before_a_layer(&mut headers);
    let digest = plan.signing.map_or(plan.digest, |(signing, _)| signing.digest);
    let mic = RefCell::new(Vec::new());
    let write_payload = move |out: &mut dyn Write| {
        if stream::pump(body, |block| out.write_all(block))? != len {
            refuse!(FileRead, "the file changed size while it was being read");
        }
        Ok(())
    };
    let is_base64 = headers.encoding() == "base64";
    let is_plain = plan.signing.is_none() && plan.compression.is_none() && plan.encryption.is_none();
    let mut entity = Entity { headers, body_len: Some(len), body: Box::new(write_payload) };

    // The MIC of a plain message covers the decoded body, and any other covers the entity as it travels.
    if is_plain {
        entity = entity.digested(digest, Covers::Body, &mic);
    }
    if is_base64 {
        entity = entity.base64();
    }
    if !is_plain && plan.signing.is_none() {
        entity = entity.digested(digest, Covers::HeadersAndBody, &mic);
    }
    if plan.compression == Some(Compression::BeforeSigning) {
        entity = entity.compressed(scratch)?;
        // A partner that wants base64 wants it of the signed part.
        if is_base64 && plan.signing.is_some() {
            entity = entity.base64();
        }
        if plan.signing.is_some() || plan.encryption.is_some() {
            before_a_layer(&mut entity.headers);
        }
    }
    if let Some((signing, micalg)) = plan.signing {
        entity = entity.digested(digest, Covers::HeadersAndBody, &mic).signed(signing, micalg, &mic)?;
        if plan.compression == Some(Compression::AfterSigning) || plan.encryption.is_some() {
            before_a_layer(&mut entity.headers);
        }
    }
    if plan.compression == Some(Compression::AfterSigning) {
        entity = entity.compressed(scratch)?;
        if plan.encryption.is_some() {
            before_a_layer(&mut entity.headers);
        }
    }
    let mut content_key = None;
    if let Some(encryption) = plan.encryption {
        entity = entity.encrypted(encryption, scratch, &mut content_key)?;
    }
    (entity.body)(out)?;
    if entity.headers.encoding() != "base64" {
        entity.headers.remove("Content-Transfer-Encoding");
    }
    Ok(Sealed { headers: entity.headers, mic: Mic { digest, value: mic.take() }, content_key })
}

fn cms_headers(smime_type: &str, name: &str) -> Headers {
    document_headers(&format!("application/pkcs7-mime; smime-type={smime_type}; name={name}"), name)
}

/// Runs `write` into scratch space. Gives the length, and a way to write the same bytes again.
fn spooled<'a>(
    scratch: MakeScratch<'a>,
    write: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<(u64, WriteBody<'a>)> {
    let mut space = scratch();
    let mut len = 0;
    write(&mut Sink(|bytes: &[u8]| {
        len += bytes.len() as u64;
        space.write_all(bytes)
    }))?;

    let write_again = move |out: &mut dyn Write| {
        stream::pump(&mut space.start()?, |block| out.write_all(block))?;
        Ok(())
    };
    Ok((len, Box::new(write_again)))
}

impl<'a> Entity<'a> {
    fn write(self, out: &mut dyn Write) -> Result<()> {
        out.write_all(&self.headers.to_bytes())?;
        (self.body)(out)
    }

    /// The same entity, whose digest is left in `result` once it has been written.
    fn digested(self, digest: Digest, covers: Covers, result: &'a RefCell<Vec<u8>>) -> Entity<'a> {
        let head = match covers {
            Covers::Body => Vec::new(),
            Covers::HeadersAndBody => self.headers.to_bytes(),
        };
        let body = move |out: &mut dyn Write| {
            let mut hashers = Hashers::new([digest])?;
            hashers.update(&head)?;
            (self.body)(&mut Sink(|bytes: &[u8]| {
                hashers.update(bytes)?;
                out.write_all(bytes)
            }))?;
            result.replace(hashers.finish()?.get(digest).unwrap_or_default().to_vec());
            Ok(())
        };
        Entity { headers: self.headers, body_len: self.body_len, body: Box::new(body) }
    }

    fn base64(self) -> Entity<'a> {
        let body = move |out: &mut dyn Write| {
            let mut encoder = Base64Encoder::default();
            let mut lines = Vec::new();
            let mut encode = |bytes: &[u8]| {
                lines.clear();
                encoder.convert(bytes, &mut lines)?;
                out.write_all(&lines)
            };
            (self.body)(&mut Sink(|bytes: &[u8]| bytes.chunks(stream::BLOCK).try_for_each(&mut encode)))?;
            Ok(encode(&[])?)
        };
        let body_len = self.body_len.map(Base64Encoder::encoded_len);
        Entity { headers: in_base64(self.headers), body_len, body: Box::new(body) }
    }

    fn compressed<'s: 'a>(self, scratch: MakeScratch<'s>) -> Result<Entity<'a>> {
        let (len, stream) = spooled(scratch, |out| compressed::deflate(out, |out| self.write(out)))?;
        let header = compressed::header(len);
        let body_len = Some(header.len() as u64 + len);
        let body = move |out: &mut dyn Write| {
            out.write_all(&header)?;
            stream(out)
        };
        Ok(Entity { headers: cms_headers("compressed-data", "smime.p7z"), body_len, body: Box::new(body) })
    }

    fn signed(self, signing: Signing<'a>, micalg: &str, digest: &'a RefCell<Vec<u8>>) -> Result<Entity<'a>> {
        let boundary = boundary()?;
        let content_type = format!(
            "multipart/signed; protocol=\"application/pkcs7-signature\"; micalg={micalg}; boundary=\"{boundary}\""
        );
        let opening = format!("--{boundary}\r\n");
        let closing = move |signature: &[u8]| {
            format!(
                "\r\n--{boundary}\r\nContent-Type: application/pkcs7-signature; name=smime.p7s\r\n\
                 Content-Transfer-Encoding: base64\r\nContent-Disposition: attachment; filename=smime.p7s\r\n\r\n\
                 {}\r\n--{boundary}--\r\n",
                mime::base64_lines(signature)
            )
        };
        let framing = signing
            .predict_len()?
            .map(|len| opening.len() + self.headers.to_bytes().len() + closing(&vec![0; len]).len());
        let body_len = self.body_len.zip(framing).map(|(len, framing)| len + framing as u64);
        let body = move |out: &mut dyn Write| {
            out.write_all(opening.as_bytes())?;
            self.write(out)?;
            Ok(out.write_all(closing(&signing.sign(&digest.borrow())?).as_bytes())?)
        };
        Ok(Entity { headers: Headers::default().with("Content-Type", content_type), body_len, body: Box::new(body) })
    }

    fn encrypted<'s: 'a>(
        self,
        how: Encryption,
        scratch: MakeScratch<'s>,
        key: &mut Option<Vec<u8>>,
    ) -> Result<Entity<'a>> {
        let (len, content): (u64, WriteBody<'a>) = match self.body_len {
            Some(len) => (self.headers.to_bytes().len() as u64 + len, Box::new(|out| self.write(out))),
            None => spooled(scratch, |out| self.write(out))?,
        };
        let encryptor = Encryptor::new(how, len)?;
        *key = Some(encryptor.key.clone());
        let smime_type = if how.cipher.is_auth_enveloped() { "authEnveloped-data" } else { "enveloped-data" };
        Ok(Entity {
            headers: cms_headers(smime_type, "smime.p7m"),
            body_len: Some(encryptor.len),
            body: Box::new(|out| encryptor.write(out, content)),
        })
    }
}
