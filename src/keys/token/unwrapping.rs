//! Getting at a content key with a token: RSA decryption and ECDH.
//!
//! A sender must not learn whether its padding was good (Bleichenbacher's and Manger's attacks). Tokens tell, by
//! their errors and their speed, and some report a bad padding just as they report a broken device. So where the
//! token allows it, it decrypts without looking at the padding, and OpenSSL removes that in constant time.

use super::{
    failure::{Failure, Outcome},
    object::{OpenKey, left_padded},
    signing::names_of,
};
use crate::{
    base::platform::padding,
    protocol::{
        cms::algorithms::{Digest, set_oaep},
        x509::RsaPadding,
    },
};
use cryptoki::{
    context::Function,
    error::Error,
    mechanism::{
        Mechanism,
        elliptic_curve::{EcKdf, Ecdh1DeriveParams},
        rsa::{PkcsOaepParams, PkcsOaepSource},
    },
    object::{Attribute, AttributeType, KeyType, ObjectClass},
};
use openssl::{
    bn::{BigNum, BigNumContext},
    ec::PointConversionForm,
    error::ErrorStack,
    hash::{MessageDigest, hash_xof},
    pkey::{PKey, Public},
    pkey_ctx::PkeyCtx,
    rsa::Padding,
};
use std::sync::OnceLock;

/// What a token is given to decrypt, to show that it works.
const SAMPLE: &[u8] = b"p2pagent";
/// The least that PKCS#1 v1.5 adds to a message.
const PKCS1_OVERHEAD: usize = 11;

impl OpenKey<'_> {
    pub fn unwrap(self, padding: &RsaPadding, wrapped: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let len = self.public.size();
        // The sender knows this much by itself.
        if wrapped.len() > len || *BigNum::from_slice(wrapped)? >= *self.public.rsa()?.n() {
            return Ok(None);
        }

        let wrapped = left_padded(wrapped, len);
        if self.object.has_raw_rsa { self.unwrap_raw(padding, &wrapped) } else { self.unwrap_padded(padding, &wrapped) }
    }

    fn unwrap_raw(self, padding: &RsaPadding, wrapped: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let block = match self.decrypt(&Mechanism::RsaX509, wrapped)? {
            Some(block) => Some(block),
            // Some tokens refuse numbers such as 0 and 1, with which no sender may make the key seem away.
            None if self.decrypts_raw() => self.decrypt(&Mechanism::RsaX509, wrapped)?,
            None => return Err(does_not_decrypt()),
        };
        let Some(block) = block.map(|block| left_padded(&block, wrapped.len())) else { return Ok(None) };

        Ok(match padding {
            RsaPadding::Pkcs1 => Some(padding::remove_pkcs1(&block).unwrap_or(decoy(&block, block.len())?)),
            RsaPadding::Oaep { hash, mask, label } => padding::remove_oaep(&block, md(*hash)?, md(*mask)?, label),
        })
    }

    /// The padding is bad only if the token fails before and after a sample that it decrypts. All three calls are
    /// made in any case, since their number would tell the sender.
    fn unwrap_padded(self, padding: &RsaPadding, wrapped: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let mechanism = mechanism_for(padding)?;
        let sample = self.wrap_sample(padding)?;

        let first = self.decrypt(&mechanism, wrapped)?;
        if self.decrypt(&mechanism, &sample)?.as_deref() != Some(SAMPLE) {
            return Err(does_not_decrypt());
        }
        let content_key = first.or(self.decrypt(&mechanism, wrapped)?);

        Ok(match padding {
            RsaPadding::Pkcs1 => {
                let seed = [process_secret()?.as_slice(), wrapped].concat();
                Some(content_key.unwrap_or(decoy(&seed, wrapped.len())?))
            }
            RsaPadding::Oaep { .. } => content_key,
        })
    }

    /// `None` if the token has failed on seeing the data, for whatever reason.
    fn decrypt(self, mechanism: &Mechanism, data: &[u8]) -> Outcome<Option<Vec<u8>>> {
        match self.session.decrypt(mechanism, self.object.handle, data) {
            Ok(plain) => Ok(Some(plain)),
            Err(Error::Pkcs11(_, Function::Decrypt)) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub fn decrypts_raw(self) -> bool {
        let block = left_padded(SAMPLE, self.public.size());
        let attempt = || -> Outcome<bool> {
            let mut sample = vec![0; block.len()];
            self.public.rsa()?.public_encrypt(&block, &mut sample, Padding::NONE)?;
            Ok(self.decrypt(&Mechanism::RsaX509, &sample)?.is_some_and(|plain| plain.ends_with(SAMPLE)))
        };
        attempt().unwrap_or(false)
    }

    fn wrap_sample(self, padding: &RsaPadding) -> Result<Vec<u8>, ErrorStack> {
        let mut context = PkeyCtx::new(self.public)?;
        context.encrypt_init()?;
        if let RsaPadding::Oaep { hash, mask, .. } = padding {
            set_oaep(&mut context, *hash, *mask)?;
        }

        let mut wrapped = Vec::new();
        context.encrypt_to_vec(SAMPLE, &mut wrapped)?;
        Ok(wrapped)
    }

    /// `theirs` is a point of our curve.
    pub fn agree(self, theirs: &PKey<Public>) -> Outcome<Vec<u8>> {
        let theirs = theirs.ec_key()?;
        let mut scratch = BigNumContext::new()?;
        let point = theirs.public_key().to_bytes(theirs.group(), PointConversionForm::UNCOMPRESSED, &mut scratch)?;
        let len = theirs.group().degree().div_ceil(8) as usize;

        let template = [
            Attribute::Class(ObjectClass::SECRET_KEY),
            Attribute::KeyType(KeyType::GENERIC_SECRET),
            Attribute::Token(false),
            Attribute::Sensitive(false),
            Attribute::Extractable(true),
            Attribute::ValueLen(len.try_into()?),
        ];
        let mechanism = Mechanism::Ecdh1Derive(Ecdh1DeriveParams::new(EcKdf::null(), &point));
        let secret = self.session.derive_key(&mechanism, self.object.handle, &template)?;
        let attributes = self.session.get_attributes(secret, &[AttributeType::Value]);
        self.session.destroy_object(secret)?;

        match attributes?.first() {
            Some(Attribute::Value(value)) => Ok(left_padded(value, len)),
            _ => Err(Failure::Unable("the token does not give out the secret of an ECDH".to_owned())),
        }
    }
}

fn does_not_decrypt() -> Failure {
    Failure::Away("the token fails to decrypt".to_owned())
}

fn md(digest: Digest) -> Outcome<MessageDigest> {
    MessageDigest::from_nid(digest.md().type_()).ok_or_else(|| Failure::Unable(format!("{} is missing", digest.name())))
}

fn mechanism_for(padding: &RsaPadding) -> Outcome<Mechanism<'static>> {
    match padding {
        RsaPadding::Pkcs1 => Ok(Mechanism::RsaPkcs),
        // A token that ignores the label would fail on the sample, and so seem to be away.
        RsaPadding::Oaep { label, .. } if !label.is_empty() => {
            Err(Failure::Unable("OAEP with a label needs a token that allows raw RSA".to_owned()))
        }
        RsaPadding::Oaep { hash, mask, .. } => {
            let parameters = PkcsOaepParams::new(names_of(*hash)?.hash, names_of(*mask)?.mask, PkcsOaepSource::empty());
            Ok(Mechanism::RsaPkcsOaep(parameters))
        }
    }
}

/// What a bad PKCS#1 v1.5 padding decrypts to, as it does in OpenSSL ("implicit rejection"): a message of any
/// possible length, which is always the same for one input and which the sender cannot foresee.
fn decoy(seed: &[u8], modulus_len: usize) -> Result<Vec<u8>, ErrorStack> {
    let mut stream = vec![0; modulus_len + 2];
    hash_xof(MessageDigest::shake_256(), seed, &mut stream)?;

    let lengths = modulus_len.saturating_sub(PKCS1_OVERHEAD) + 1;
    let len = usize::from(u16::from_be_bytes([stream[0], stream[1]])) % lengths;
    Ok(stream[2..2 + len].to_vec())
}

fn process_secret() -> Result<&'static [u8; 32], ErrorStack> {
    static SECRET: OnceLock<[u8; 32]> = OnceLock::new();

    let mut fresh = [0; 32];
    openssl::rand::rand_priv_bytes(&mut fresh)?;
    Ok(SECRET.get_or_init(|| fresh))
}
