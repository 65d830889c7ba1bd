//! Key and certificate files, told apart by content: PEM, DER, bare base64, PKCS#7 and PKCS#12.

use super::{Certificate, Identity};
use crate::{
    base::{
        fault::{Result, openssl_reason, refuse},
        text,
    },
    protocol::{
        cms::{
            algorithms::load_legacy,
            ber::{Node, tag},
            oid,
        },
        mime,
    },
};
use openssl::{
    pkcs12::Pkcs12,
    pkey::{PKey, Private},
};
use std::sync::Arc;

/// No key file is larger.
pub const MAX_FILE: usize = 1 << 20;

const LONGEST_CHAIN: usize = 8;

/// What one file holds.
#[derive(Default)]
pub struct Contents {
    /// Each with its alias, if the file gives one.
    pub certificates: Vec<(Arc<Certificate>, Option<String>)>,
    pub keys: Vec<PKey<Private>>,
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
        || is_der_key(start)
        || start.get(..16).and_then(mime::unbase64).is_some_and(|der| is_der_key(&der))
}

impl Contents {
    pub fn read(bytes: &[u8], password: Option<&str>) -> Result<Contents> {
        load_legacy();
        let mut contents = Contents::default();
        let is_der = matches!(bytes, [tag::SEQUENCE, 0x80..=0x84, ..] | [tag::SEQUENCE, _, tag::INTEGER, ..]);
        let text = if is_der { String::new() } else { text::decode_file(bytes) };
        if text.contains("-----BEGIN") {
            text.split("-----BEGIN").skip(1).try_for_each(|block| contents.add_pem(block, password))?;
        } else if is_der {
            contents.add_der(bytes, password)?;
        } else if let Some(der) = mime::unbase64(text.as_bytes()).filter(|der| der.first() == Some(&tag::SEQUENCE)) {
            contents.add_der(&der, password)?;
        }
        Ok(contents)
    }

    fn add_pem(&mut self, block: &str, password: Option<&str>) -> Result<()> {
        let Some((label, (body, _))) =
            block.split_once("-----").and_then(|(label, rest)| Some((label.trim(), rest.split_once("-----END")?)))
        else {
            refuse!(NotACertificate, "a PEM block has no END line: the file is cut off");
        };
        if label.contains("REQUEST") {
            refuse!(NotACertificate, "it is a certificate request (CSR), not a certificate");
        }
        if body.contains("Proc-Type:") {
            let lines: Vec<_> = body.trim().lines().map(str::trim).collect();
            let pem = format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"));
            let Ok(key) = PKey::private_key_from_pem_callback(pem.as_bytes(), supply(password)) else {
                return locked(password);
            };
            self.keys.push(key);
        } else if ["CERTIFICATE", "PRIVATE KEY", "PKCS7", "PKCS #7 SIGNED DATA", "CMS", "PKCS12"]
            .iter()
            .any(|end| label.ends_with(end))
        {
            let Some(der) = mime::unbase64(body.as_bytes()) else {
                refuse!(NotACertificate, "its {label} block is not base64")
            };
            self.add_der(&der, password)?;
        }
        Ok(())
    }

    fn add_der(&mut self, der: &[u8], password: Option<&str>) -> Result<()> {
        let Ok(fields) = Node::parse(der).and_then(|node| node.children()) else {
            refuse!(NotACertificate, "its ASN.1 is damaged or cut off");
        };
        match &fields[..] {
            [kind, content] if kind.oid() == Ok(oid::SIGNED_DATA) => {
                let sets = content.child(0)?.children()?.into_iter().filter(|field| field.tag == tag::explicit(0));
                for certificate in sets.map(|set| set.children()).collect::<Result<Vec<_>>>()?.concat() {
                    self.add_certificate(&certificate.to_der(), None)?;
                }
            }
            [version, safe, ..] if version.number() == Ok(3) => self.add_pkcs12(der, safe, password)?,
            [version, ..] if version.tag == tag::INTEGER => match PKey::private_key_from_der(der) {
                Ok(key) => self.keys.push(key),
                Err(error) => refuse!(NotAKey, "its private key is unreadable: {}", openssl_reason(&error)),
            },
            [_, encrypted] if encrypted.tag == tag::OCTET_STRING => {
                let Ok(key) = PKey::private_key_from_pkcs8_callback(der, supply(password)) else {
                    return locked(password);
                };
                self.keys.push(key);
            }
            _ => self.add_certificate(der, None)?,
        }
        Ok(())
    }

    fn add_certificate(&mut self, der: &[u8], alias: Option<String>) -> Result<()> {
        let certificate = Certificate::from_der(der)?;
        // A key store lists a certificate once for each of its aliases.
        if self.certificates.iter().all(|(other, name)| other.der != certificate.der || *name != alias) {
            self.certificates.push((Arc::new(certificate), alias));
        }
        Ok(())
    }

    fn add_pkcs12(&mut self, der: &[u8], safe: &Node, password: Option<&str>) -> Result<()> {
        let secret = password.unwrap_or_default();
        if secret.contains('\0') {
            return locked(password);
        }
        let Ok(store) = Pkcs12::from_der(der).and_then(|store| store.parse2(secret)) else { return locked(password) };
        for certificate in store.cert.into_iter().chain(store.ca.into_iter().flatten()) {
            self.add_certificate(
                &certificate.to_der()?,
                certificate.alias().map(|alias| text::decode(alias).into_owned()),
            )?;
        }
        self.keys.extend(store.pkey);
        // OpenSSL hands over only the first key. The others are in the store's unencrypted safes.
        let inside = |info: &Node| Node::parse(&info.child(1)?.child(0)?.octets())?.children();
        for safe in inside(safe)?.iter().filter(|info| info.child(0).and_then(|id| id.oid()) == Ok(oid::DATA)) {
            for bag in inside(safe)? {
                let value = bag.child(1)?.content;
                let key = match bag.child(0)?.oid()? {
                    oid::SHROUDED_KEY_BAG => PKey::private_key_from_pkcs8_callback(&value, supply(password)).ok(),
                    oid::KEY_BAG => PKey::private_key_from_pkcs8(&value).ok(),
                    _ => None,
                };
                self.keys.extend(key.filter(|key| self.keys.iter().all(|other| !other.public_eq(key))));
            }
        }
        Ok(())
    }

    pub fn key_for(&self, certificate: &Certificate) -> Option<PKey<Private>> {
        self.keys.iter().find(|key| certificate.goes_with(key)).cloned()
    }

    /// The one end certificate: the one with this alias, else the one with a key if `prefer_keyed`,
    /// else the one that issued none of the others.
    pub fn certificate(&self, alias: Option<&str>, prefer_keyed: bool) -> Result<Arc<Certificate>> {
        let all = &self.certificates;
        let is_issuer = |ca: &Certificate| {
            all.iter().any(|(other, _)| other.issuer_der == ca.subject_der && other.subject_der != ca.subject_der)
        };
        let keyed = prefer_keyed && all.iter().any(|(certificate, _)| self.key_for(certificate).is_some());
        let label = |(certificate, alias): &(Arc<Certificate>, Option<String>)| {
            alias.clone().unwrap_or_else(|| certificate.fingerprint[..16].to_owned())
        };
        let mut fitting: Vec<_> = all
            .iter()
            .filter(|entry| match alias {
                Some(alias) => label(entry).eq_ignore_ascii_case(alias),
                None if keyed => self.key_for(&entry.0).is_some(),
                None => !is_issuer(&entry.0),
            })
            .collect();
        fitting.dedup_by(|a, b| a.0.der == b.0.der);
        let choices = || {
            all.iter().map(|entry| format!("{} ({})", label(entry), entry.0.subject())).collect::<Vec<_>>().join("; ")
        };
        match (&fitting[..], alias) {
            ([(certificate, _)], _) => Ok(self.chained(certificate)),
            _ if all.is_empty() && !self.keys.is_empty() => {
                refuse!(NotACertificate, "it holds a private key but no certificate")
            }
            _ if all.is_empty() => {
                refuse!(NotACertificate, "it holds no certificate in PEM, DER, base64, PKCS#7 or PKCS#12 form")
            }
            ([], Some(alias)) => refuse!(NotACertificate, "it has no alias \"{alias}\", only: {}", choices()),
            _ => refuse!(NotACertificate, "it holds several certificates; pick one with --alias=: {}", choices()),
        }
    }

    /// The certificate with those of its issuers that are here.
    pub fn chained(&self, certificate: &Arc<Certificate>) -> Arc<Certificate> {
        let issuer = |of: &Arc<Certificate>| {
            let mut others =
                self.certificates.iter().map(|(other, _)| other).filter(|_| of.issuer_der != of.subject_der);
            others.find(|other| other.subject_der == of.issuer_der).cloned()
        };
        let chain: Vec<_> = std::iter::successors(issuer(certificate), issuer).take(LONGEST_CHAIN).collect();
        if chain.is_empty() {
            certificate.clone()
        } else {
            Arc::new(Certificate { chain, ..Certificate::clone(certificate) })
        }
    }

    pub fn identity(&self, certificate: Arc<Certificate>) -> Result<Identity> {
        match self.key_for(&certificate) {
            Some(key) => Ok(Identity { certificate, key }),
            None if self.keys.is_empty() => refuse!(NotAKey, "it holds no private key; name the key's file with -fK"),
            None => refuse!(KeyMismatch, "the private key does not match the certificate of {}", certificate.subject()),
        }
    }
}

/// A password callback. Without one, OpenSSL would prompt on the terminal.
fn supply(password: Option<&str>) -> impl FnOnce(&mut [u8]) -> Result<usize, openssl::error::ErrorStack> {
    let password = password.unwrap_or_default().as_bytes();
    move |buffer| {
        let n = password.len().min(buffer.len());
        buffer[..n].copy_from_slice(&password[..n]);
        Ok(n)
    }
}

fn locked(password: Option<&str>) -> Result<()> {
    match password {
        Some(_) => refuse!(NotAKey, "the password does not open it"),
        None => refuse!(NotAKey, "it is protected by a password; give that with --password="),
    }
}
