//! The ciphers that encrypt an envelope's content.

use super::load_legacy;
use crate::{
    base::fault::{Cause, Result},
    protocol::cms::{
        oid::{Oid, oid},
        spellings,
    },
};
use openssl::cipher::CipherRef;
use std::sync::LazyLock;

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

const AES128_GCM: Oid = oid("2.16.840.1.101.3.4.1.6");
const AES192_GCM: Oid = oid("2.16.840.1.101.3.4.1.26");
const AES256_GCM: Oid = oid("2.16.840.1.101.3.4.1.46");

/// In the order of the variants.
#[rustfmt::skip]
static CIPHERS: [CipherRow; 11] = [
    CipherRow { cipher: Cipher::Aes128Cbc, name: "aes128-cbc", openssl_name: "AES-128-CBC", oid: oid("2.16.840.1.101.3.4.1.2"), key_len: 16, mode: Mode::Cbc },
    CipherRow { cipher: Cipher::Aes192Cbc, name: "aes192-cbc", openssl_name: "AES-192-CBC", oid: oid("2.16.840.1.101.3.4.1.22"), key_len: 24, mode: Mode::Cbc },
    CipherRow { cipher: Cipher::Aes256Cbc, name: "aes256-cbc", openssl_name: "AES-256-CBC", oid: oid("2.16.840.1.101.3.4.1.42"), key_len: 32, mode: Mode::Cbc },
    CipherRow { cipher: Cipher::Aes128Gcm, name: "aes128-gcm", openssl_name: "AES-128-GCM", oid: AES128_GCM, key_len: 16, mode: Mode::Gcm },
    CipherRow { cipher: Cipher::Aes192Gcm, name: "aes192-gcm", openssl_name: "AES-192-GCM", oid: AES192_GCM, key_len: 24, mode: Mode::Gcm },
    CipherRow { cipher: Cipher::Aes256Gcm, name: "aes256-gcm", openssl_name: "AES-256-GCM", oid: AES256_GCM, key_len: 32, mode: Mode::Gcm },
    CipherRow { cipher: Cipher::Aes128GcmEnveloped, name: "aes128-gcm-enveloped", openssl_name: "AES-128-GCM", oid: AES128_GCM, key_len: 16, mode: Mode::GcmEnveloped },
    CipherRow { cipher: Cipher::Aes192GcmEnveloped, name: "aes192-gcm-enveloped", openssl_name: "AES-192-GCM", oid: AES192_GCM, key_len: 24, mode: Mode::GcmEnveloped },
    CipherRow { cipher: Cipher::Aes256GcmEnveloped, name: "aes256-gcm-enveloped", openssl_name: "AES-256-GCM", oid: AES256_GCM, key_len: 32, mode: Mode::GcmEnveloped },
    CipherRow { cipher: Cipher::TripleDes, name: "3des", openssl_name: "DES-EDE3-CBC", oid: oid("1.2.840.113549.3.7"), key_len: 24, mode: Mode::Cbc },
    CipherRow { cipher: Cipher::Rc2, name: "rc2", openssl_name: "RC2-CBC", oid: oid("1.2.840.113549.3.2"), key_len: 16, mode: Mode::Cbc },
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
