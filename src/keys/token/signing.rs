//! Signatures by a token: RSA with PKCS#1 v1.5 or PSS, and ECDSA. The token gets the digest value alone.

use super::{
    failure::{Failure, Outcome},
    object::{OpenKey, left_padded},
};
use crate::protocol::cms::{
    algorithms::{Digest, Pss},
    ber::tag,
    encode,
};
use cryptoki::mechanism::{
    Mechanism, MechanismType,
    rsa::{PkcsMgfType, PkcsPssParams},
};
use openssl::{bn::BigNum, ecdsa::EcdsaSig, pkey::Id};

impl OpenKey<'_> {
    pub fn sign(self, digest: Digest, pss: Option<Pss>, value: &[u8]) -> Outcome<Vec<u8>> {
        if self.public.id() == Id::EC {
            return self.sign_ecdsa(value);
        }

        let signature = match pss {
            Some(pss) => {
                let parameters = PkcsPssParams {
                    hash_alg: names_of(digest)?.hash,
                    mgf: names_of(pss.mask)?.mask,
                    s_len: usize::from(pss.salt_len).try_into()?,
                };
                self.session.sign(&Mechanism::RsaPkcsPss(parameters), self.object.handle, value)?
            }
            None => {
                let algorithm = encode::algorithm(digest.oid(), encode::NULL);
                let digest_info = encode::sequence(&[&algorithm, &encode::value(tag::OCTET_STRING, value)]);
                self.session.sign(&Mechanism::RsaPkcs, self.object.handle, &digest_info)?
            }
        };
        Ok(left_padded(&signature, self.public.size()))
    }

    /// A token gives the two numbers side by side, and some take no value that is longer than the curve's order.
    pub fn sign_ecdsa(self, value: &[u8]) -> Outcome<Vec<u8>> {
        let order_len = self.public.bits().div_ceil(8) as usize;
        let numbers = self.session.sign(&Mechanism::Ecdsa, self.object.handle, &value[..value.len().min(order_len)])?;

        let (r, s) = numbers.split_at(numbers.len() / 2);
        Ok(EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?.to_der()?)
    }
}

/// What PKCS#11 calls a digest, and the mask that is made with it.
pub(super) struct DigestNames {
    pub hash: MechanismType,
    pub mask: PkcsMgfType,
}

pub(super) fn names_of(digest: Digest) -> Outcome<DigestNames> {
    let (hash, mask) = match digest {
        Digest::Sha1 => (MechanismType::SHA1, PkcsMgfType::MGF1_SHA1),
        Digest::Sha224 => (MechanismType::SHA224, PkcsMgfType::MGF1_SHA224),
        Digest::Sha256 => (MechanismType::SHA256, PkcsMgfType::MGF1_SHA256),
        Digest::Sha384 => (MechanismType::SHA384, PkcsMgfType::MGF1_SHA384),
        Digest::Sha512 => (MechanismType::SHA512, PkcsMgfType::MGF1_SHA512),
        other => return Err(Failure::Unable(format!("a token has no PSS or OAEP with {}", other.name()))),
    };
    Ok(DigestNames { hash, mask })
}
