//! CMS (RFC 5652) as a stream. The framing is ours; every primitive is OpenSSL's.

mod agreement;
pub mod algorithms;
pub mod ber;
pub mod compressed;
pub mod encode;
pub mod enveloped;
pub mod names;
pub mod oid;
mod recipients;
pub mod signed;
mod signer;
mod signing;
pub mod spellings;

use crate::{
    base::{
        fault::{Result, refuse},
        text,
    },
    protocol::x509::Certificate,
};
use ber::{Node, Reader, tag};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ContentType {
    Signed,
    Enveloped,
    AuthEnveloped,
    Compressed,
}

/// Reads a ContentInfo up to and including the version of the structure inside it.
pub fn enter(reader: &mut Reader) -> Result<ContentType> {
    reader.enter(tag::SEQUENCE, "ContentInfo")?;
    let kind = match reader.element()?.oid()? {
        oid::SIGNED_DATA => ContentType::Signed,
        oid::ENVELOPED_DATA => ContentType::Enveloped,
        oid::AUTH_ENVELOPED_DATA => ContentType::AuthEnveloped,
        oid::COMPRESSED_DATA => ContentType::Compressed,
        oid::DIGESTED_DATA => refuse!(MalformedCms, "unsupported CMS type: digested-data is not part of AS2"),
        oid::ENCRYPTED_DATA => refuse!(MalformedCms, "unsupported CMS type: encrypted-data is not part of AS2"),
        other => refuse!(MalformedCms, "unsupported CMS type: {}", names::of(other)),
    };
    reader.enter(tag::explicit(0), "content")?;
    reader.enter(tag::SEQUENCE, "content")?;
    reader.element()?.expect(tag::INTEGER, "version")?;
    Ok(kind)
}

/// How a message names a signer or a recipient.
#[derive(Debug, Clone)]
pub enum CertificateId {
    IssuerAndSerial { issuer: Vec<u8>, serial: Vec<u8> },
    KeyIdentifier(Vec<u8>),
}

impl CertificateId {
    fn read(node: &Node) -> Result<CertificateId> {
        if node.tag != tag::SEQUENCE {
            return Ok(CertificateId::KeyIdentifier(node.octets()));
        }
        Ok(CertificateId::IssuerAndSerial { issuer: node.child(0)?.to_der(), serial: node.child(1)?.octets() })
    }

    fn encode(certificate: &Certificate) -> Vec<u8> {
        encode::sequence(&[&certificate.issuer_der, &encode::value(tag::INTEGER, &certificate.serial)])
    }

    pub fn names(&self, certificate: &Certificate) -> bool {
        match self {
            CertificateId::KeyIdentifier(id) => certificate.has_key_identifier(id),
            CertificateId::IssuerAndSerial { issuer, serial } => certificate.has_issuer_and_serial(issuer, serial),
        }
    }
}

impl std::fmt::Display for CertificateId {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            CertificateId::KeyIdentifier(id) => write!(f, "key identifier {}", text::clip(&text::hex(id), 128)),
            CertificateId::IssuerAndSerial { issuer, serial } => {
                f.write_str(&crate::protocol::x509::describe(issuer, serial))
            }
        }
    }
}

/// The start of a ContentInfo of `kind` whose structure is `before`, then `rest` bytes still to come.
fn content_info(kind: oid::Oid, before: &[u8], rest: u64) -> Vec<u8> {
    let structure = encode::open(tag::SEQUENCE, &[before], rest);
    let content = encode::open(tag::explicit(0), &[&structure], rest);
    encode::open(tag::SEQUENCE, &[&encode::oid(kind), &content], rest)
}

/// The first few of a list, in words, for an error.
fn first_few<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().take(8).map(|item| item.to_string()).collect()
}
