//! The versions of AS2 that we speak, and what 1.3 asks for beyond 1.2.
//!
//! Version 1.3 is that of draft-ietf-ediint-rfc4130bis-05, whose sections the comments name.

use super::{
    headers::{Envelope, id_key},
    open::Layer,
};
use crate::{
    base::{
        fault::{Cause, Circumstance, Fault, Result, refuse},
        text,
    },
    protocol::{
        cms::algorithms::{Cipher, Digest, KeyType, Mode},
        x509::Certificate,
    },
};

const FEWEST_RSA_BITS: u32 = 2048;
const FEWEST_CURVE_BITS: u32 = 256;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Version {
    #[default]
    V1_2,
    V1_3,
}

impl Version {
    pub fn number(self) -> &'static str {
        match self {
            Version::V1_2 => "1.2",
            Version::V1_3 => "1.3",
        }
    }

    /// Sections 7.2 and 8.4.3.
    pub fn has_digest(self, digest: Digest) -> bool {
        self == Version::V1_2 || matches!(digest, Digest::Sha256 | Digest::Sha384 | Digest::Sha512)
    }

    /// Section 7.3.
    pub fn has_cipher(self, cipher: Cipher) -> bool {
        self == Version::V1_2 || !matches!(cipher, Cipher::TripleDes | Cipher::Rc2)
    }

    /// Section 7.3.1: GCM goes in AuthEnvelopedData, and any other mode needs a signature for its integrity.
    pub fn may_send(self, cipher: Cipher, is_signed: bool) -> bool {
        let is_protected = match cipher.mode() {
            Mode::Gcm => true,
            Mode::Cbc => is_signed,
            Mode::GcmEnveloped => false,
        };
        self == Version::V1_2 || (self.has_cipher(cipher) && is_protected)
    }

    /// Section 9.1.
    pub fn has_key(self, certificate: &Certificate) -> bool {
        let bits = certificate.key.bits();
        let is_strong = match certificate.key_type {
            KeyType::Rsa | KeyType::RsaPss => bits >= FEWEST_RSA_BITS,
            KeyType::Ec => bits >= FEWEST_CURVE_BITS,
            KeyType::Dsa => false,
        };
        self == Version::V1_2 || is_strong
    }

    pub fn check_key(self, certificate: &Certificate) -> Result<()> {
        if !self.has_key(certificate) {
            return Err(too_weak(format!(
                "the certificate of {} has a {}-bit {} key, and AS2 1.3 needs RSA of {FEWEST_RSA_BITS} bits or an \
                 elliptic curve of {FEWEST_CURVE_BITS}",
                certificate.subject(),
                certificate.key.bits(),
                certificate.key_type.title()
            )));
        }
        Ok(())
    }

    /// Refuses a received message with an algorithm or a key that this version no longer has.
    pub fn check_layers(self, layers: &[Layer]) -> Result<()> {
        for layer in layers {
            match layer {
                Layer::Encrypted { cipher, .. } if !self.has_cipher(*cipher) => {
                    let cipher = cipher.name();
                    return Err(too_weak(format!("the message is encrypted with {cipher}, and AS2 1.3 needs AES")));
                }
                Layer::Signed { signature: Some(good), .. } if !self.has_digest(good.digest) => {
                    return Err(too_weak(format!(
                        "the message is signed with {}, and AS2 1.3 needs sha-256, sha-384 or sha-512",
                        good.digest.name()
                    )));
                }
                Layer::Signed { signature: Some(good), .. } => self.check_key(&good.certificate)?,
                Layer::Encrypted { .. } | Layer::Signed { .. } | Layer::Compressed => {}
            }
        }
        Ok(())
    }

    /// Section 5.3.3.
    pub fn check_id(self, envelope: &Envelope) -> Result<()> {
        envelope.check_id()?;
        let id = id_key(&envelope.message_id);
        if self == Version::V1_3 && id.contains(|c: char| c == ' ' || c.is_control()) {
            let shown = text::excerpt(id.as_bytes());
            refuse!(MalformedMime, "the Message-ID {shown} has a space or a control character, which AS2 1.3 forbids");
        }
        Ok(())
    }

    /// What follows the `;` in the Disposition field of a refusal (section 8.5.4).
    pub fn disposition(self, fault: &Fault, envelope: &Envelope) -> &'static str {
        match fault.cause {
            cause if self == Version::V1_2 => cause.disposition(),
            // The other word for this would tell a stranger which of its two names we know.
            Cause::UnknownPair => "processed/error: unknown-trading-relationship",
            Cause::MalformedMime if self.check_id(envelope).is_err() => "processed/error: invalid-message-id",
            cause => cause.disposition(),
        }
    }
}

fn too_weak(text: String) -> Fault {
    Cause::InsufficientSecurity.because(text).with_circumstance(Circumstance::TooWeakForVersion)
}
