//! Key types, their signature algorithms, and the parameters of RSA's PSS and OAEP paddings.

use super::Digest;
use crate::{
    base::fault::Result,
    protocol::cms::{
        ber::{Node, tag},
        encode,
        oid::{self, Oid, oid},
    },
};
use openssl::{error::ErrorStack, pkey_ctx::PkeyCtx, rsa::Padding, sign::RsaPssSaltlen};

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
pub(in crate::protocol::cms) fn signature_algorithm(id: Oid) -> Option<(KeyType, Option<Digest>)> {
    SIGNATURES.iter().find(|(other, ..)| *other == id).map(|&(_, key, digest)| (key, digest))
}

pub(in crate::protocol::cms) fn signature_oid(key: KeyType, digest: Digest) -> Option<Oid> {
    SIGNATURES
        .iter()
        .find(|&&(_, its_key, its_digest)| its_key == key && its_digest == Some(digest))
        .map(|&(id, ..)| id)
}

impl Digest {
    /// The `[0]` hash and `[1]` mask fields that PSS and OAEP parameters start with. DER leaves out
    /// one that has the default value, which is SHA-1.
    pub(in crate::protocol::cms) fn rsa_parameters(self, mask: Digest) -> Vec<u8> {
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
pub(in crate::protocol::cms) struct RsaParameters {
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
    pub(in crate::protocol::cms) fn to_der(self) -> Vec<u8> {
        let mut fields = self.hash.rsa_parameters(self.mask);
        if self.salt_len != Pss::DEFAULT_SALT_LEN {
            fields.extend(encode::value(tag::explicit(2), &encode::integer(self.salt_len)));
        }
        encode::algorithm(oid::RSA_PSS, &encode::sequence(&[&fields]))
    }
}

/// Has a context that is ready to sign or verify use RSASSA-PSS.
pub fn set_pss<T>(context: &mut PkeyCtx<T>, mask: Digest, salt_len: i32) -> Result<(), ErrorStack> {
    context.set_rsa_padding(Padding::PKCS1_PSS)?;
    context.set_rsa_mgf1_md(mask.md())?;
    context.set_rsa_pss_saltlen(RsaPssSaltlen::custom(salt_len))
}

/// Has a context that is ready to encrypt or decrypt use RSA-OAEP.
pub fn set_oaep<T>(context: &mut PkeyCtx<T>, hash: Digest, mask: Digest) -> Result<(), ErrorStack> {
    context.set_rsa_padding(Padding::PKCS1_OAEP)?;
    context.set_rsa_oaep_md(hash.md())?;
    context.set_rsa_mgf1_md(mask.md())
}
