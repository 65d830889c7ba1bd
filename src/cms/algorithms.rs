//! Digests and ciphers: their names, identifiers and OpenSSL implementations.

use super::{
    ber::{Node, tag},
    encode,
    oid::{self, Oid, oid},
};
use crate::{
    beside::Beside,
    fault::{Cause, Fault, Result, refuse},
};
use openssl::{
    cipher::CipherRef,
    md::{Md, MdRef},
    md_ctx::MdCtx,
    provider::Provider,
};
use std::sync::{LazyLock, OnceLock};

/// Loads the legacy provider, which RC2 and old PKCS#12 files need. It stays loaded.
pub fn load_legacy() {
    static LEGACY: OnceLock<Option<Provider>> = OnceLock::new();
    LEGACY.get_or_init(|| Provider::try_load(None, "legacy", true).ok());
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Digest {
    Md5,
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
}

impl Digest {
    pub const ALL: [Digest; 6] = [Self::Md5, Self::Sha1, Self::Sha224, Self::Sha256, Self::Sha384, Self::Sha512];

    /// The name without a hyphen (RFC 3851).
    pub fn name(self) -> &'static str {
        ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"][self as usize]
    }

    /// The name that we write by default (RFC 5751, but `sha1` as RFC 4130 has it).
    pub fn hyphenated(self) -> &'static str {
        ["md5", "sha1", "sha-224", "sha-256", "sha-384", "sha-512"][self as usize]
    }

    /// Any case, with or without the hyphen, quotes or an `rsa-` prefix.
    pub fn from_name(name: &str) -> Option<Digest> {
        let name = name.trim().to_ascii_lowercase().replace(['-', '_', '"'], "");
        Self::ALL.into_iter().find(|digest| digest.name() == name.strip_prefix("rsa").unwrap_or(&name))
    }

    pub fn oid(self) -> Oid {
        const OIDS: [Oid; 6] = [
            oid("1.2.840.113549.2.5"),
            oid("1.3.14.3.2.26"),
            oid("2.16.840.1.101.3.4.2.4"),
            oid("2.16.840.1.101.3.4.2.1"),
            oid("2.16.840.1.101.3.4.2.2"),
            oid("2.16.840.1.101.3.4.2.3"),
        ];
        OIDS[self as usize]
    }

    /// Reads an AlgorithmIdentifier. Some signers name the whole signature algorithm here.
    pub fn read(node: &Node) -> Result<Digest> {
        let (id, _) = node.algorithm()?;
        let found = Self::ALL.into_iter().find(|digest| digest.oid() == id);
        found
            .or_else(|| signature_algorithm(id)?.1)
            .ok_or_else(|| Cause::Authentication.because(format!("unsupported digest algorithm {id}")))
    }

    pub fn md(self) -> &'static MdRef {
        // Fetching once spares a provider look-up for each use.
        static FETCHED: [OnceLock<Option<Md>>; 6] = [const { OnceLock::new() }; 6];
        let fetched = FETCHED[self as usize].get_or_init(|| Md::fetch(None, self.name(), None).ok());
        let built_in = [Md::md5, Md::sha1, Md::sha224, Md::sha256, Md::sha384, Md::sha512][self as usize];
        fetched.as_deref().unwrap_or_else(built_in)
    }

    pub fn of(self, bytes: &[u8]) -> Result<Vec<u8>> {
        let mut hashers = Hashers::new([self])?;
        hashers.update(bytes)?;
        Ok(hashers.finish()?.0.remove(0).1)
    }

    /// The `[0]` hash and `[1]` mask fields that PSS and OAEP parameters start with.
    pub(super) fn rsa_parameters(self) -> Vec<u8> {
        if self == Digest::Sha1 {
            return Vec::new();
        }
        let hash = encode::algorithm(self.oid(), encode::NULL);
        let mask = encode::algorithm(oid::MGF1, &hash);
        [encode::value(tag::explicit(0), &hash), encode::value(tag::explicit(1), &mask)].concat()
    }
}

/// PSS or OAEP parameters as received.
#[derive(PartialEq)]
pub(super) struct RsaParameters {
    pub hash: Digest,
    pub mask: Digest,
    /// Field `[2]`: the salt length, or the label's source.
    pub third: Option<Node>,
}

impl RsaParameters {
    pub fn read(parameters: Option<&Node>) -> Result<RsaParameters> {
        let mut read = RsaParameters { hash: Digest::Sha1, mask: Digest::Sha1, third: None };
        for field in parameters.map(Node::children).transpose()?.unwrap_or_default() {
            let value = field.child(0)?;
            match field.tag & 0x1f {
                0 => read.hash = Digest::read(&value)?,
                1 => read.mask = Digest::read(&value.child(1)?)?,
                2 => read.third = Some(value),
                _ => {}
            }
        }
        Ok(read)
    }
}

/// Several digests of one stream. A long stream is digested on a thread of its own.
pub struct Hashers(Beside<Vec<(Digest, MdCtx)>>);

#[derive(Debug, Clone, Default)]
pub struct Hashes(Vec<(Digest, Vec<u8>)>);

impl Hashers {
    pub fn new(digests: impl IntoIterator<Item = Digest>) -> Result<Hashers> {
        let mut hashers: Vec<(Digest, MdCtx)> = Vec::new();
        for digest in digests {
            if hashers.iter().all(|(other, _)| *other != digest) {
                let mut context = MdCtx::new()?;
                context.digest_init(digest.md())?;
                hashers.push((digest, context));
            }
        }
        Ok(Hashers(Beside::new(hashers, |hashers, bytes| {
            Ok(hashers.iter_mut().try_for_each(|(_, context)| context.digest_update(bytes)).map_err(Fault::from)?)
        })))
    }

    pub fn update(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.0.feed(bytes)?)
    }

    pub fn finish(self) -> Result<Hashes> {
        let finish = |(digest, mut context): (Digest, MdCtx)| {
            let mut value = vec![0; context.size()];
            context.digest_final(&mut value)?;
            Ok((digest, value))
        };
        self.0.finish()?.into_iter().map(finish).collect::<Result<_>>().map(Hashes)
    }
}

impl Hashes {
    pub fn get(&self, digest: Digest) -> Option<&[u8]> {
        self.0.iter().find(|(other, _)| *other == digest).map(|(_, value)| value.as_slice())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyType {
    Rsa,
    Dsa,
    Ec,
}

impl KeyType {
    pub fn name(self) -> &'static str {
        ["rsa", "dsa", "ec"][self as usize]
    }
}

const SIGNATURES: &[(Oid, KeyType, Option<Digest>)] = &[
    (oid::RSA, KeyType::Rsa, None),
    (oid::RSA_PSS, KeyType::Rsa, None),
    (oid("1.2.840.113549.1.1.4"), KeyType::Rsa, Some(Digest::Md5)),
    (oid("1.2.840.113549.1.1.5"), KeyType::Rsa, Some(Digest::Sha1)),
    (oid("1.2.840.113549.1.1.14"), KeyType::Rsa, Some(Digest::Sha224)),
    (oid("1.2.840.113549.1.1.11"), KeyType::Rsa, Some(Digest::Sha256)),
    (oid("1.2.840.113549.1.1.12"), KeyType::Rsa, Some(Digest::Sha384)),
    (oid("1.2.840.113549.1.1.13"), KeyType::Rsa, Some(Digest::Sha512)),
    (oid::DSA, KeyType::Dsa, None),
    (oid("1.2.840.10040.4.3"), KeyType::Dsa, Some(Digest::Sha1)),
    (oid("2.16.840.1.101.3.4.3.1"), KeyType::Dsa, Some(Digest::Sha224)),
    (oid("2.16.840.1.101.3.4.3.2"), KeyType::Dsa, Some(Digest::Sha256)),
    (oid::EC, KeyType::Ec, None),
    (oid("1.2.840.10045.4.1"), KeyType::Ec, Some(Digest::Sha1)),
    (oid("1.2.840.10045.4.3.1"), KeyType::Ec, Some(Digest::Sha224)),
    (oid("1.2.840.10045.4.3.2"), KeyType::Ec, Some(Digest::Sha256)),
    (oid("1.2.840.10045.4.3.3"), KeyType::Ec, Some(Digest::Sha384)),
    (oid("1.2.840.10045.4.3.4"), KeyType::Ec, Some(Digest::Sha512)),
];

/// The key type of a signature algorithm, and its digest if it names one.
pub(super) fn signature_algorithm(id: Oid) -> Option<(KeyType, Option<Digest>)> {
    SIGNATURES.iter().find(|(other, ..)| *other == id).map(|&(_, key, digest)| (key, digest))
}

pub(super) fn signature_oid(key: KeyType, digest: Digest) -> Result<Oid> {
    match SIGNATURES.iter().find(|entry| (entry.1, entry.2) == (key, Some(digest))) {
        Some((id, ..)) => Ok(*id),
        None => {
            refuse!(BadParameter, "a {} key cannot sign with {}; choose another --digest", key.name(), digest.name())
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cipher {
    Aes128Cbc,
    Aes192Cbc,
    Aes256Cbc,
    Aes128Gcm,
    Aes192Gcm,
    Aes256Gcm,
    TripleDes,
    Rc2,
}

/// Each cipher with our name for it, OpenSSL's, its identifier and its key length.
const CIPHERS: [(Cipher, &str, &str, Oid, usize); 8] = [
    (Cipher::Aes128Cbc, "aes128-cbc", "AES-128-CBC", oid("2.16.840.1.101.3.4.1.2"), 16),
    (Cipher::Aes192Cbc, "aes192-cbc", "AES-192-CBC", oid("2.16.840.1.101.3.4.1.22"), 24),
    (Cipher::Aes256Cbc, "aes256-cbc", "AES-256-CBC", oid("2.16.840.1.101.3.4.1.42"), 32),
    (Cipher::Aes128Gcm, "aes128-gcm", "AES-128-GCM", oid("2.16.840.1.101.3.4.1.6"), 16),
    (Cipher::Aes192Gcm, "aes192-gcm", "AES-192-GCM", oid("2.16.840.1.101.3.4.1.26"), 24),
    (Cipher::Aes256Gcm, "aes256-gcm", "AES-256-GCM", oid("2.16.840.1.101.3.4.1.46"), 32),
    (Cipher::TripleDes, "3des", "DES-EDE3-CBC", oid("1.2.840.113549.3.7"), 24),
    (Cipher::Rc2, "rc2", "RC2-CBC", oid("1.2.840.113549.3.2"), 16),
];

impl Cipher {
    pub fn from_name(name: &str) -> Option<Cipher> {
        CIPHERS.iter().find(|entry| entry.1 == name).map(|entry| entry.0)
    }

    pub fn from_oid(id: Oid) -> Option<Cipher> {
        CIPHERS.iter().find(|entry| entry.3 == id).map(|entry| entry.0)
    }

    pub fn name(self) -> &'static str {
        CIPHERS[self as usize].1
    }

    pub fn oid(self) -> Oid {
        CIPHERS[self as usize].3
    }

    pub fn key_len(self) -> usize {
        CIPHERS[self as usize].4
    }

    pub fn is_gcm(self) -> bool {
        matches!(self, Cipher::Aes128Gcm | Cipher::Aes192Gcm | Cipher::Aes256Gcm)
    }

    pub fn block_len(self) -> usize {
        if matches!(self, Cipher::TripleDes | Cipher::Rc2) { 8 } else { 16 }
    }

    /// `rc2_bits` is RC2's effective key size; other ciphers ignore it.
    pub fn implementation(self, rc2_bits: usize) -> Result<&'static CipherRef> {
        static FETCHED: LazyLock<Vec<Option<openssl::cipher::Cipher>>> = LazyLock::new(|| {
            load_legacy();
            let names = CIPHERS.iter().map(|entry| entry.2).chain(["RC2-64-CBC", "RC2-40-CBC"]);
            names.map(|name| openssl::cipher::Cipher::fetch(None, name, None).ok()).collect()
        });
        let index = match (self, rc2_bits) {
            (Cipher::Rc2, 64) => CIPHERS.len(),
            (Cipher::Rc2, 40) => CIPHERS.len() + 1,
            _ => self as usize,
        };
        FETCHED[index].as_deref().ok_or_else(|| Cause::Decrypt.because(format!("OpenSSL lacks {}", self.name())))
    }
}
