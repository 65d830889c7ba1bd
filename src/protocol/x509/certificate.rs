//! A certificate as AS2 needs it: a name for a public key. Its bytes are kept as they came, and
//! are read loosely, since partners still use certificates that strict parsers refuse.

use super::fitness::KeyUsage;
use crate::{
    base::{
        fault::{Cause, Circumstance, Fault, Owner, Result, refuse},
        text,
    },
    protocol::cms::{
        algorithms::{Digest, KeyType, Pss},
        ber::{Node, tag},
        names,
        oid::{self, Oid},
    },
};
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use openssl::{
    bn::BigNum,
    pkey::{PKey, Public},
    rsa::Rsa,
    x509::{X509Name, X509NameEntryRef},
};
use std::{fmt, sync::Arc};

const SUBJECT_KEY_IDENTIFIER: Oid = oid::oid("2.5.29.14");
const KEY_USAGE: Oid = oid::oid("2.5.29.15");

#[derive(Debug, Clone)]
pub struct Certificate {
    /// Its issuers, nearest first, where they came with it.
    pub chain: Vec<Arc<Certificate>>,
    pub der: Vec<u8>,
    pub issuer_der: Vec<u8>,
    pub subject_der: Vec<u8>,
    /// The INTEGER's content bytes.
    pub serial: Vec<u8>,
    pub not_before: Timestamp,
    pub not_after: Timestamp,
    pub version: u32,
    pub key_type: KeyType,
    pub key: PKey<Public>,
    /// What an RSASSA-PSS key is bound to, if it is.
    pub pss_limits: Option<Pss>,
    /// `None` without the extension, and then any use is allowed.
    pub(super) key_usage: Option<KeyUsage>,
    /// SHA-256 of `der`, in hexadecimal.
    pub fingerprint: String,
    /// The extension's value if there is one, and the SHA-1 of the key that senders use if there is none.
    pub(super) key_identifiers: Vec<Vec<u8>>,
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Certificate> {
        Self::read(der).map_err(|fault| fault.with_cause(Cause::NotACertificate))
    }

    fn read(der: &[u8]) -> Result<Certificate> {
        let whole = Node::parse(der)?;
        let mut fields = whole.child(0)?.children()?;
        let has_version = fields.first().is_some_and(|field| field.tag == tag::explicit(0));
        let version = if has_version { fields.remove(0).child(0)?.number()?.saturating_add(1) } else { 1 };
        let [serial, _signature, issuer, validity, subject, key_info, rest @ ..] = &fields[..] else {
            refuse!(NotACertificate, "not an X.509 certificate");
        };
        let PublicKey { key_type, key, pss_limits, sha1 } = PublicKey::read(key_info)?;

        let extensions = rest.iter().find(|field| field.tag == tag::explicit(3));
        let mut key_identifiers = vec![sha1];
        key_identifiers.extend(extension(extensions, SUBJECT_KEY_IDENTIFIER));
        // A BIT STRING starts with its count of unused bits.
        let key_usage = extension(extensions, KEY_USAGE).and_then(|bits| bits.get(1).copied()).map(KeyUsage);

        // Bytes after the certificate are not part of it; a loose outer length is.
        let header_len = 2 + usize::from(der[1].saturating_sub(0x80));
        let der = der[..der.len().min(header_len + whole.content.len())].to_vec();

        Ok(Certificate {
            chain: Vec::new(),
            fingerprint: text::hex(&Digest::Sha256.of(&der)?),
            der,
            issuer_der: issuer.to_der(),
            subject_der: subject.to_der(),
            serial: serial.expect(tag::INTEGER, "serial number")?.content.clone(),
            not_before: time(&validity.child(0)?)?,
            not_after: time(&validity.child(1)?)?,
            version,
            key_type,
            key,
            pss_limits,
            key_usage,
            key_identifiers,
        })
    }

    pub fn subject(&self) -> String {
        name(&self.subject_der)
    }

    pub fn issuer(&self) -> String {
        name(&self.issuer_der)
    }

    pub fn has_key_identifier(&self, id: &[u8]) -> bool {
        self.key_identifiers.iter().any(|own| own == id)
    }

    /// Senders re-encode both: the serial may lose or gain leading zeros, the name its string types.
    pub fn has_issuer_and_serial(&self, issuer: &[u8], serial: &[u8]) -> bool {
        let same_name = || match (X509Name::from_der(issuer), X509Name::from_der(&self.issuer_der)) {
            (Ok(theirs), Ok(ours)) => theirs.try_cmp(&ours).is_ok_and(|order| order.is_eq()),
            _ => false,
        };
        significant(serial) == significant(&self.serial) && (issuer == self.issuer_der || same_name())
    }

    pub fn is_valid_at(&self, now: Timestamp) -> bool {
        (self.not_before..=self.not_after).contains(&now)
    }

    /// Why the certificate is not valid at `now`, if it is not.
    pub fn date_problem(&self, now: Timestamp) -> Option<String> {
        let day = |time: Timestamp| time.strftime("%Y-%m-%d %H:%M UTC").to_string();
        if now > self.not_after {
            Some(format!("the certificate of {} expired on {}", self.subject(), day(self.not_after)))
        } else if now < self.not_before {
            Some(format!("the certificate of {} is not valid before {}", self.subject(), day(self.not_before)))
        } else {
            None
        }
    }

    /// The same as a fault, for where such a certificate is refused.
    pub fn date_fault(&self, owner: Owner, now: Timestamp) -> Option<Fault> {
        let fault = Cause::Authentication.because(self.date_problem(now)?);
        Some(fault.with_circumstance(if now > self.not_after {
            Circumstance::CertificateExpired { owner, at: self.not_after }
        } else {
            Circumstance::CertificateNotYetValid { owner, until: self.not_before }
        }))
    }

    /// It, and then its chain.
    pub fn with_chain(&self) -> impl Iterator<Item = &Certificate> {
        std::iter::once(self).chain(self.chain.iter().map(|issuer| &**issuer))
    }

    pub fn chain_pem(&self) -> String {
        self.with_chain().map(Certificate::to_pem).collect()
    }

    pub fn decimal_serial(&self) -> String {
        BigNum::from_slice(&self.serial)
            .and_then(|serial| serial.to_dec_str())
            .map(|digits| digits.to_string())
            .unwrap_or_default()
    }

    pub fn to_pem(&self) -> String {
        let lines: Vec<_> = self.der.chunks(48).map(crate::protocol::mime::base64).collect();
        format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", lines.join("\n"))
    }
}

/// A SubjectPublicKeyInfo.
struct PublicKey {
    key_type: KeyType,
    key: PKey<Public>,
    pss_limits: Option<Pss>,
    /// The usual key identifier (RFC 5280 section 4.2.1.2).
    sha1: Vec<u8>,
}

impl PublicKey {
    fn read(info: &Node) -> Result<PublicKey> {
        let bits = info.child(1)?.content;
        let bits = bits.get(1..).unwrap_or_default();
        let (algorithm, parameters) = info.child(0)?.algorithm()?;
        let key_type = match algorithm {
            oid::RSA => KeyType::Rsa,
            oid::RSA_PSS => KeyType::RsaPss,
            oid::DSA => KeyType::Dsa,
            oid::EC => KeyType::Ec,
            other => refuse!(
                NotACertificate,
                "its key is of type {}; we take RSA, RSASSA-PSS, DSA and elliptic-curve (ECDSA) keys",
                names::of(other)
            ),
        };

        let key = match key_type {
            KeyType::Rsa => loose_rsa_key(bits)?,
            _ => PKey::public_key_from_der(&info.to_der())?,
        };
        let pss_limits = match parameters {
            Some(parameters) if key_type == KeyType::RsaPss => Some(Pss::read(&parameters)?),
            _ => None,
        };
        Ok(PublicKey { key_type, key, pss_limits, sha1: Digest::Sha1.of(bits)? })
    }
}

/// Takes the two numbers as unsigned, however they are encoded.
fn loose_rsa_key(bits: &[u8]) -> Result<PKey<Public>> {
    let numbers = Node::parse(bits)?;
    let modulus = BigNum::from_slice(&numbers.child(0)?.content)?;
    let exponent = BigNum::from_slice(&numbers.child(1)?.content)?;
    Ok(PKey::from_rsa(Rsa::from_public_components(modulus, exponent)?)?)
}

impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&describe(&self.issuer_der, &self.serial))
    }
}

/// An issuer and serial, as errors show them.
pub fn describe(issuer: &[u8], serial: &[u8]) -> String {
    format!("issuer {}, serial {}", text::clip(&name(issuer), 300), text::clip(&text::hex(significant(serial)), 64))
}

/// The subject of a certificate with any type of key.
pub fn subject_of(der: &[u8]) -> String {
    let subject = || openssl::x509::X509::from_der(der)?.subject_name().to_der();
    subject().map_or_else(|_| "an unreadable name".to_owned(), |subject| name(&subject))
}

fn significant(serial: &[u8]) -> &[u8] {
    &serial[serial.iter().position(|&byte| byte != 0).unwrap_or(serial.len().saturating_sub(1))..]
}

/// A distinguished name as in RFC 4514: most specific part first.
pub(super) fn name(der: &[u8]) -> String {
    let Ok(name) = X509Name::from_der(der) else { return format!("#{}", text::hex(der)) };
    let mut parts: Vec<_> = name.entries().map(name_part).collect();
    parts.reverse();
    parts.join(",")
}

fn name_part(entry: &X509NameEntryRef) -> String {
    let key = entry.object().nid().short_name().map_or_else(|_| entry.object().to_string(), str::to_owned);
    let value = entry.data().to_string().unwrap_or_default();

    let mut part = format!("{key}=");
    for (at, c) in value.char_indices() {
        if ",+\"\\<>;".contains(c) || (at == 0 && "# ".contains(c)) || (c == ' ' && at + 1 == value.len()) {
            part.push('\\');
        }
        part.push(c);
    }
    part
}

/// The content of an extension's value. One that cannot be read counts as absent.
fn extension(extensions: Option<&Node>, wanted: Oid) -> Option<Vec<u8>> {
    let is_wanted = |extension: &Node| extension.child(0).and_then(|id| id.oid()) == Ok(wanted);
    let extension = extensions?.child(0).ok()?.children().ok()?.into_iter().find(is_wanted)?;
    Some(Node::parse(&extension.children().ok()?.last()?.content).ok()?.content)
}

fn time(node: &Node) -> Result<Timestamp> {
    let digits: String =
        node.content.iter().take_while(|byte| byte.is_ascii_digit()).map(|&byte| char::from(byte)).collect();
    let century = match node.tag {
        tag::UTC_TIME if digits.as_str() < "50" => "20",
        tag::UTC_TIME => "19",
        _ => "",
    };
    match DateTime::strptime("%Y%m%d%H%M%S", format!("{:0<14}", century.to_owned() + &digits)) {
        // "No expiry" is written 9999-12-31, a day past the end of `Timestamp`.
        Ok(civil) => Ok(TimeZone::UTC.to_timestamp(civil).unwrap_or(Timestamp::MAX)),
        Err(_) => refuse!(NotACertificate, "its validity dates are unreadable"),
    }
}
