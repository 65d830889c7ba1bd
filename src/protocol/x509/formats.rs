//! Key and certificate files, told apart by content: PEM, DER, bare base64, PKCS#7, PKCS#12 and Java's stores.
//!
//! Certificates are read here. Private keys and key stores are only found, and `keys` opens them.

use super::{Certificate, java_store::JavaStore};
use crate::{
    base::{
        fault::{Result, refuse},
        text,
    },
    protocol::{
        cms::{
            ber::{Node, tag},
            oid,
        },
        mime,
    },
};
use std::sync::Arc;

/// No key file is larger.
pub const MAX_FILE: usize = 1 << 20;

const LONGEST_CHAIN: usize = 8;
/// How the labels of the PEM blocks that we read end.
const PEM_LABELS: [&str; 6] = ["CERTIFICATE", "PRIVATE KEY", "PKCS7", "PKCS #7 SIGNED DATA", "CMS", "PKCS12"];

/// One thing in a file. The bytes are DER.
pub enum Item {
    Certificate(Vec<u8>),
    PlainKey(Vec<u8>),
    /// PKCS#8.
    EncryptedKey(Vec<u8>),
    /// A whole PEM block, whose headers say how it is encrypted.
    EncryptedPem(String),
    Pkcs12(Vec<u8>),
    JavaStore(JavaStore),
}

/// Whether the start of a file looks like a private key or a key store.
pub fn looks_private(start: &[u8]) -> bool {
    let is_der_key = |der: &[u8]| {
        matches!(
            der,
            [0x30, 0x82, _, _, 2, 1, 0 | 3, ..] | [0x30, 0x81, _, 2, 1, 0 | 1, ..] | [0x30, _, 2, 1, 0 | 1 | 3, ..]
        )
    };
    text::decode_file(start).contains("PRIVATE KEY-----")
        || start.starts_with(b"PuTTY-User-Key-File-")
        || is_der_key(start)
        || JavaStore::is_start_of_one(start)
        || start.get(..16).and_then(mime::unbase64).is_some_and(|der| is_der_key(&der))
}

/// What a file holds, in order. One in no form that we know holds nothing.
pub fn items(bytes: &[u8]) -> Result<Vec<Item>> {
    if JavaStore::is_start_of_one(bytes) {
        return Ok(vec![Item::JavaStore(JavaStore::parse(bytes)?)]);
    }
    if matches!(bytes, [tag::SEQUENCE, 0x80..=0x84, ..] | [tag::SEQUENCE, _, tag::INTEGER, ..]) {
        return der_items(bytes);
    }

    let text = text::decode_file(bytes);
    if text.contains("-----BEGIN") {
        let mut items = Vec::new();
        for block in text.split("-----BEGIN").skip(1) {
            items.extend(pem_items(block)?);
        }
        return Ok(items);
    }

    match mime::unbase64(text.as_bytes()) {
        Some(der) if der.first() == Some(&tag::SEQUENCE) => der_items(&der),
        _ => Ok(Vec::new()),
    }
}

/// `block` is what follows `-----BEGIN`.
fn pem_items(block: &str) -> Result<Vec<Item>> {
    let (label, rest) = block.split_once("-----").unwrap_or_default();
    let label = label.trim();
    let Some((body, _)) = rest.split_once("-----END") else {
        refuse!(NotACertificate, "a PEM block has no END line: the file is cut off");
    };

    if label.contains("REQUEST") {
        refuse!(NotACertificate, "it is a certificate request (CSR), not a certificate");
    }
    if body.contains("Proc-Type:") {
        let lines: Vec<_> = body.trim().lines().map(str::trim).collect();
        let pem = format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"));
        return Ok(vec![Item::EncryptedPem(pem)]);
    }
    if !PEM_LABELS.iter().any(|end| label.ends_with(end)) {
        return Ok(Vec::new());
    }

    match mime::unbase64(body.as_bytes()) {
        Some(der) => der_items(&der),
        None => refuse!(NotACertificate, "its {label} block is not base64"),
    }
}

fn der_items(der: &[u8]) -> Result<Vec<Item>> {
    let Ok(fields) = Node::parse(der).and_then(|node| node.children()) else {
        refuse!(NotACertificate, "its ASN.1 is damaged or cut off");
    };
    let item = match &fields[..] {
        [kind, content] if kind.oid() == Ok(oid::SIGNED_DATA) => return pkcs7_items(&content.child(0)?),
        [version, _, ..] if version.number() == Ok(3) => Item::Pkcs12,
        [version, ..] if version.tag == tag::INTEGER => Item::PlainKey,
        [_, encrypted] if encrypted.tag == tag::OCTET_STRING => Item::EncryptedKey,
        _ => Item::Certificate,
    };
    Ok(vec![item(der.to_vec())])
}

fn pkcs7_items(signed_data: &Node) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for set in signed_data.children()?.iter().filter(|field| field.tag == tag::explicit(0)) {
        items.extend(set.children()?.iter().map(|certificate| Item::Certificate(certificate.to_der())));
    }
    Ok(items)
}

/// The certificates of one file.
#[derive(Default)]
pub struct Certificates(Vec<Entry>);

/// A key store lists a certificate once for each of its aliases.
pub struct Entry {
    pub certificate: Arc<Certificate>,
    pub alias: Option<String>,
}

impl Entry {
    /// What `--alias` picks it by.
    fn label(&self) -> &str {
        self.alias.as_deref().unwrap_or(&self.certificate.fingerprint[..16])
    }
}

impl Certificates {
    /// Private keys and key stores are passed over.
    pub fn read(bytes: &[u8]) -> Result<Certificates> {
        let mut certificates = Certificates::default();
        for item in items(bytes)? {
            if let Item::Certificate(der) = item {
                certificates.add(&der, None)?;
            }
        }
        Ok(certificates)
    }

    pub fn add(&mut self, der: &[u8], alias: Option<String>) -> Result<()> {
        let certificate = Certificate::from_der(der)?;
        if self.0.iter().all(|entry| entry.certificate.der != certificate.der || entry.alias != alias) {
            self.0.push(Entry { certificate: Arc::new(certificate), alias });
        }
        Ok(())
    }

    #[cfg(test)]
    pub fn entries(&self) -> &[Entry] {
        &self.0
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Certificate>> {
        self.0.iter().map(|entry| &entry.certificate)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The one certificate that has issued none of the others.
    pub fn leaf(&self) -> Result<Arc<Certificate>> {
        let is_issuer = |ca: &Certificate| {
            self.iter().any(|other| other.issuer_der == ca.subject_der && other.subject_der != ca.subject_der)
        };
        self.the_one(|entry| !is_issuer(&entry.certificate))
    }

    pub fn with_alias(&self, alias: &str) -> Result<Arc<Certificate>> {
        let has_alias = |entry: &Entry| entry.label().eq_ignore_ascii_case(alias);
        if !self.is_empty() && !self.0.iter().any(has_alias) {
            refuse!(NotACertificate, "it has no alias \"{alias}\", only: {}", self.choices());
        }
        self.the_one(has_alias)
    }

    /// The certificate that fits, with its chain. It is an error if there are none or several.
    pub fn the_one(&self, fits: impl Fn(&Entry) -> bool) -> Result<Arc<Certificate>> {
        if self.is_empty() {
            refuse!(NotACertificate, "it holds no certificate in PEM, DER, base64, PKCS#7, PKCS#12 or JKS form");
        }

        let mut fitting: Vec<_> = self.0.iter().filter(|entry| fits(entry)).map(|entry| &entry.certificate).collect();
        fitting.dedup_by(|one, other| one.der == other.der);
        match fitting[..] {
            [certificate] => Ok(self.chained(certificate)),
            _ => refuse!(NotACertificate, "it holds several certificates; pick one with --alias=: {}", self.choices()),
        }
    }

    fn choices(&self) -> String {
        let choice = |entry: &Entry| format!("{} ({})", entry.label(), entry.certificate.subject());
        self.0.iter().map(choice).collect::<Vec<_>>().join("; ")
    }

    /// The certificate with those of its issuers that are here.
    pub fn chained(&self, certificate: &Arc<Certificate>) -> Arc<Certificate> {
        let chain: Vec<_> = std::iter::successors(self.issuer_of(certificate), |issued| self.issuer_of(issued))
            .take(LONGEST_CHAIN)
            .collect();
        if chain.is_empty() {
            return certificate.clone();
        }
        Arc::new(Certificate { chain, ..Certificate::clone(certificate) })
    }

    fn issuer_of(&self, certificate: &Certificate) -> Option<Arc<Certificate>> {
        if certificate.issuer_der == certificate.subject_der {
            return None;
        }
        self.iter().find(|other| other.subject_der == certificate.issuer_der).cloned()
    }
}
