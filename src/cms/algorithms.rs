//! Digests and ciphers: their names, identifiers and OpenSSL implementations.

use super::{
    ber::{Node, tag},
    encode, names,
    oid::{self, Oid, oid},
    spellings,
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
    Sha3_224,
    Sha3_256,
    Sha3_384,
    Sha3_512,
}

struct DigestRow {
    digest: Digest,
    name: &'static str,
    hyphenated: &'static str,
    oid: Oid,
    built_in: fn() -> &'static MdRef,
}

const fn digest_row(
    digest: Digest,
    name: &'static str,
    hyphenated: &'static str,
    dotted: &str,
    built_in: fn() -> &'static MdRef,
) -> DigestRow {
    DigestRow { digest, name, hyphenated, oid: oid(dotted), built_in }
}

/// In the order of the variants.
static DIGESTS: [DigestRow; 10] = [
    digest_row(Digest::Md5, "md5", "md5", "1.2.840.113549.2.5", Md::md5),
    digest_row(Digest::Sha1, "sha1", "sha1", "1.3.14.3.2.26", Md::sha1),
    digest_row(Digest::Sha224, "sha224", "sha-224", "2.16.840.1.101.3.4.2.4", Md::sha224),
    digest_row(Digest::Sha256, "sha256", "sha-256", "2.16.840.1.101.3.4.2.1", Md::sha256),
    digest_row(Digest::Sha384, "sha384", "sha-384", "2.16.840.1.101.3.4.2.2", Md::sha384),
    digest_row(Digest::Sha512, "sha512", "sha-512", "2.16.840.1.101.3.4.2.3", Md::sha512),
    digest_row(Digest::Sha3_224, "sha3-224", "sha3-224", "2.16.840.1.101.3.4.2.7", Md::sha3_224),
    digest_row(Digest::Sha3_256, "sha3-256", "sha3-256", "2.16.840.1.101.3.4.2.8", Md::sha3_256),
    digest_row(Digest::Sha3_384, "sha3-384", "sha3-384", "2.16.840.1.101.3.4.2.9", Md::sha3_384),
    digest_row(Digest::Sha3_512, "sha3-512", "sha3-512", "2.16.840.1.101.3.4.2.10", Md::sha3_512),
];

/// The variants that a table has rows for, as an array. It does not compile if they are out of order.
macro_rules! column {
    ($table:ident, $field:ident) => {{
        let mut all = [$table[0].$field; $table.len()];
        let mut index = 0;
        while index < all.len() {
            all[index] = $table[index].$field;
            assert!(all[index] as usize == index, "the rows are in the order of the variants");
            index += 1;
        }
        all
    }};
}

impl Digest {
    /// SHA-2 comes before SHA-3, so that it is the one taken where only a value's length is known.
    pub const ALL: [Digest; DIGESTS.len()] = column!(DIGESTS, digest);

    /// The name that options take, and that RFC 3851 has for SHA-2.
    pub fn name(self) -> &'static str {
        DIGESTS[self as usize].name
    }

    /// The name that we write by default (RFC 5751, but `sha1` as RFC 4130 has it).
    pub fn hyphenated(self) -> &'static str {
        DIGESTS[self as usize].hyphenated
    }

    /// Takes every spelling that [`spellings`] has.
    pub fn from_name(name: &str) -> Option<Digest> {
        spellings::digest(name)
    }

    pub fn oid(self) -> Oid {
        DIGESTS[self as usize].oid
    }

    /// `spelling` if an RFC has it for this digest, else the name that we write by default.
    pub fn standard_spelling(self, spelling: &str) -> &str {
        if spelling.replace('-', "").eq_ignore_ascii_case(&self.name().replace('-', "")) {
            spelling
        } else {
            self.hyphenated()
        }
    }

    pub fn is_sha3(self) -> bool {
        matches!(self, Digest::Sha3_224 | Digest::Sha3_256 | Digest::Sha3_384 | Digest::Sha3_512)
    }

    /// Reads an AlgorithmIdentifier. Some signers name the whole signature algorithm here.
    pub fn read(node: &Node) -> Result<Digest> {
        let (id, _) = node.algorithm()?;
        let found = Self::ALL.into_iter().find(|digest| digest.oid() == id);
        match found.or_else(|| signature_algorithm(id)?.1) {
            Some(digest) => Ok(digest),
            None => refuse!(
                Authentication,
                "the partner uses the digest {}, which we do not support; ask for SHA-256",
                names::of(id)
            ),
        }
    }

    pub fn md(self) -> &'static MdRef {
        // Fetching once spares a provider look-up for each use.
        static FETCHED: [OnceLock<Option<Md>>; DIGESTS.len()] = [const { OnceLock::new() }; DIGESTS.len()];
        let fetched = FETCHED[self as usize].get_or_init(|| Md::fetch(None, self.name(), None).ok());
        fetched.as_deref().unwrap_or_else(DIGESTS[self as usize].built_in)
    }

    pub fn of(self, bytes: &[u8]) -> Result<Vec<u8>> {
        let mut hashers = Hashers::new([self])?;
        hashers.update(bytes)?;
        Ok(hashers.finish()?.0.remove(0).1)
    }

    /// The `[0]` hash and `[1]` mask fields that PSS and OAEP parameters start with. DER leaves out
    /// one that has the default value, which is SHA-1.
    pub(super) fn rsa_parameters(self, mask: Digest) -> Vec<u8> {
        let identifier = |digest: Digest| encode::algorithm(digest.oid(), encode::NULL);
        let mut fields = Vec::new();
        if self != Digest::Sha1 {
            fields.extend(encode::value(tag::explicit(0), &identifier(self)));
        }
        if mask != Digest::Sha1 {
            fields.extend(encode::value(tag::explicit(1), &encode::algorithm(oid::MGF1, &identifier(mask))));
        }
        fields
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

/// What an RSASSA-PSS signature is made with. A certificate may bind its key to these.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pss {
    pub hash: Digest,
    pub mask: Digest,
    /// In a certificate, this is the least that a signature may have.
    pub salt_len: u16,
}

impl Pss {
    const DEFAULT_SALT_LEN: u16 = 20;

    pub fn usual(digest: Digest) -> Pss {
        Pss { hash: digest, mask: digest, salt_len: digest.md().size() as u16 }
    }

    pub fn read(parameters: &Node) -> Result<Pss> {
        let RsaParameters { hash, mask, third } = RsaParameters::read(Some(parameters))?;
        let salt_len = match third {
            Some(number) => u16::try_from(number.number()?).unwrap_or(u16::MAX),
            None => Pss::DEFAULT_SALT_LEN,
        };
        Ok(Pss { hash, mask, salt_len })
    }

    /// As an AlgorithmIdentifier.
    pub(super) fn to_der(self) -> Vec<u8> {
        let mut fields = self.hash.rsa_parameters(self.mask);
        if self.salt_len != Pss::DEFAULT_SALT_LEN {
            fields.extend(encode::value(tag::explicit(2), &encode::integer(self.salt_len)));
        }
        encode::algorithm(oid::RSA_PSS, &encode::sequence(&[&fields]))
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
    /// An RSA key whose certificate allows only RSASSA-PSS signatures (RFC 4055 section 1.2).
    RsaPss,
    Dsa,
    Ec,
}

impl KeyType {
    /// As `listkeys` gives it.
    pub fn name(self) -> &'static str {
        match self {
            KeyType::Rsa => "rsa",
            KeyType::RsaPss => "rsa-pss",
            KeyType::Dsa => "dsa",
            KeyType::Ec => "ec",
        }
    }

    /// As a sentence gives it.
    pub fn title(self) -> &'static str {
        match self {
            KeyType::Rsa => "RSA",
            KeyType::RsaPss => "RSASSA-PSS",
            KeyType::Dsa => "DSA",
            KeyType::Ec => "elliptic-curve",
        }
    }

    pub fn is_rsa(self) -> bool {
        matches!(self, KeyType::Rsa | KeyType::RsaPss)
    }

    pub fn can_encrypt(self) -> bool {
        matches!(self, KeyType::Rsa | KeyType::Ec)
    }

    pub fn can_sign_with(self, digest: Digest) -> bool {
        match self {
            KeyType::Rsa => true,
            // RFC 4055 has no PSS with MD5.
            KeyType::RsaPss => digest != Digest::Md5,
            // Few products know DSA with any other digest.
            KeyType::Dsa => matches!(digest, Digest::Sha1 | Digest::Sha224 | Digest::Sha256),
            KeyType::Ec => signature_oid(self, digest).is_some(),
        }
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
    (oid("2.16.840.1.101.3.4.3.13"), KeyType::Rsa, Some(Digest::Sha3_224)),
    (oid("2.16.840.1.101.3.4.3.14"), KeyType::Rsa, Some(Digest::Sha3_256)),
    (oid("2.16.840.1.101.3.4.3.15"), KeyType::Rsa, Some(Digest::Sha3_384)),
    (oid("2.16.840.1.101.3.4.3.16"), KeyType::Rsa, Some(Digest::Sha3_512)),
    (oid::DSA, KeyType::Dsa, None),
    (oid("1.2.840.10040.4.3"), KeyType::Dsa, Some(Digest::Sha1)),
    (oid("2.16.840.1.101.3.4.3.1"), KeyType::Dsa, Some(Digest::Sha224)),
    (oid("2.16.840.1.101.3.4.3.2"), KeyType::Dsa, Some(Digest::Sha256)),
    (oid("2.16.840.1.101.3.4.3.3"), KeyType::Dsa, Some(Digest::Sha384)),
    (oid("2.16.840.1.101.3.4.3.4"), KeyType::Dsa, Some(Digest::Sha512)),
    (oid("2.16.840.1.101.3.4.3.5"), KeyType::Dsa, Some(Digest::Sha3_224)),
    (oid("2.16.840.1.101.3.4.3.6"), KeyType::Dsa, Some(Digest::Sha3_256)),
    (oid("2.16.840.1.101.3.4.3.7"), KeyType::Dsa, Some(Digest::Sha3_384)),
    (oid("2.16.840.1.101.3.4.3.8"), KeyType::Dsa, Some(Digest::Sha3_512)),
    (oid::EC, KeyType::Ec, None),
    (oid("1.2.840.10045.4.1"), KeyType::Ec, Some(Digest::Sha1)),
    (oid("1.2.840.10045.4.3.1"), KeyType::Ec, Some(Digest::Sha224)),
    (oid("1.2.840.10045.4.3.2"), KeyType::Ec, Some(Digest::Sha256)),
    (oid("1.2.840.10045.4.3.3"), KeyType::Ec, Some(Digest::Sha384)),
    (oid("1.2.840.10045.4.3.4"), KeyType::Ec, Some(Digest::Sha512)),
    (oid("2.16.840.1.101.3.4.3.9"), KeyType::Ec, Some(Digest::Sha3_224)),
    (oid("2.16.840.1.101.3.4.3.10"), KeyType::Ec, Some(Digest::Sha3_256)),
    (oid("2.16.840.1.101.3.4.3.11"), KeyType::Ec, Some(Digest::Sha3_384)),
    (oid("2.16.840.1.101.3.4.3.12"), KeyType::Ec, Some(Digest::Sha3_512)),
];

/// The key type of a signature algorithm, and its digest if it names one.
pub(super) fn signature_algorithm(id: Oid) -> Option<(KeyType, Option<Digest>)> {
    SIGNATURES.iter().find(|(other, ..)| *other == id).map(|&(_, key, digest)| (key, digest))
}

pub(super) fn signature_oid(key: KeyType, digest: Digest) -> Option<Oid> {
    SIGNATURES.iter().find(|entry| (entry.1, entry.2) == (key, Some(digest))).map(|&(id, ..)| id)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cipher {
    Aes128Cbc,
    Aes192Cbc,
    Aes256Cbc,
    Aes128Gcm,
    Aes192Gcm,
    Aes256Gcm,
    Aes128GcmEnveloped,
    Aes192GcmEnveloped,
    Aes256GcmEnveloped,
    TripleDes,
    Rc2,
}

/// A cipher's mode, with the CMS structure that carries it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Cbc,
    /// In AuthEnvelopedData, whose `mac` field has the tag (RFC 5084).
    Gcm,
    /// In EnvelopedData, with the tag at the end of the content, as Bouncy Castle writes it.
    GcmEnveloped,
}

struct CipherRow {
    cipher: Cipher,
    name: &'static str,
    openssl_name: &'static str,
    oid: Oid,
    key_len: usize,
    mode: Mode,
}

const fn cipher_row(
    cipher: Cipher,
    name: &'static str,
    openssl_name: &'static str,
    oid: Oid,
    key_len: usize,
    mode: Mode,
) -> CipherRow {
    CipherRow { cipher, name, openssl_name, oid, key_len, mode }
}

const AES128_GCM: Oid = oid("2.16.840.1.101.3.4.1.6");
const AES192_GCM: Oid = oid("2.16.840.1.101.3.4.1.26");
const AES256_GCM: Oid = oid("2.16.840.1.101.3.4.1.46");

/// In the order of the variants.
static CIPHERS: [CipherRow; 11] = [
    cipher_row(Cipher::Aes128Cbc, "aes128-cbc", "AES-128-CBC", oid("2.16.840.1.101.3.4.1.2"), 16, Mode::Cbc),
    cipher_row(Cipher::Aes192Cbc, "aes192-cbc", "AES-192-CBC", oid("2.16.840.1.101.3.4.1.22"), 24, Mode::Cbc),
    cipher_row(Cipher::Aes256Cbc, "aes256-cbc", "AES-256-CBC", oid("2.16.840.1.101.3.4.1.42"), 32, Mode::Cbc),
    cipher_row(Cipher::Aes128Gcm, "aes128-gcm", "AES-128-GCM", AES128_GCM, 16, Mode::Gcm),
    cipher_row(Cipher::Aes192Gcm, "aes192-gcm", "AES-192-GCM", AES192_GCM, 24, Mode::Gcm),
    cipher_row(Cipher::Aes256Gcm, "aes256-gcm", "AES-256-GCM", AES256_GCM, 32, Mode::Gcm),
    cipher_row(Cipher::Aes128GcmEnveloped, "aes128-gcm-enveloped", "AES-128-GCM", AES128_GCM, 16, Mode::GcmEnveloped),
    cipher_row(Cipher::Aes192GcmEnveloped, "aes192-gcm-enveloped", "AES-192-GCM", AES192_GCM, 24, Mode::GcmEnveloped),
    cipher_row(Cipher::Aes256GcmEnveloped, "aes256-gcm-enveloped", "AES-256-GCM", AES256_GCM, 32, Mode::GcmEnveloped),
    cipher_row(Cipher::TripleDes, "3des", "DES-EDE3-CBC", oid("1.2.840.113549.3.7"), 24, Mode::Cbc),
    cipher_row(Cipher::Rc2, "rc2", "RC2-CBC", oid("1.2.840.113549.3.2"), 16, Mode::Cbc),
];

impl Cipher {
    pub const ALL: [Cipher; CIPHERS.len()] = column!(CIPHERS, cipher);

    /// Takes every spelling that [`spellings`] has.
    pub fn from_name(name: &str) -> Option<Cipher> {
        spellings::cipher(name)
    }

    pub fn name(self) -> &'static str {
        CIPHERS[self as usize].name
    }

    pub fn oid(self) -> Oid {
        CIPHERS[self as usize].oid
    }

    pub fn key_len(self) -> usize {
        CIPHERS[self as usize].key_len
    }

    pub fn mode(self) -> Mode {
        CIPHERS[self as usize].mode
    }

    pub fn is_gcm(self) -> bool {
        self.mode() != Mode::Cbc
    }

    /// Whether it travels in AuthEnvelopedData rather than in EnvelopedData.
    pub fn is_auth_enveloped(self) -> bool {
        self.mode() == Mode::Gcm
    }

    pub fn block_len(self) -> usize {
        if matches!(self, Cipher::TripleDes | Cipher::Rc2) { 8 } else { 16 }
    }

    /// `rc2_bits` is RC2's effective key size; other ciphers ignore it.
    pub fn implementation(self, rc2_bits: usize) -> Result<&'static CipherRef> {
        static FETCHED: LazyLock<Vec<Option<openssl::cipher::Cipher>>> = LazyLock::new(|| {
            load_legacy();
            let names = CIPHERS.iter().map(|row| row.openssl_name).chain(["RC2-64-CBC", "RC2-40-CBC"]);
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
