//! Finding a key on its token, and proving that it is the certificate's.
//!
//! Another key under the same label would decrypt every message to rubbish, and the partners would be blamed.

use super::failure::{Failure, Outcome};
use crate::{
    model::TokenUri,
    protocol::{cms::algorithms::Digest, x509::Certificate},
};
use cryptoki::{
    object::{Attribute, AttributeType, ObjectClass, ObjectHandle},
    session::Session,
};
use openssl::{
    bn::BigNum,
    derive::Deriver,
    ec::EcKey,
    pkey::{PKey, Public},
    pkey_ctx::PkeyCtx,
};
use std::sync::Arc;

pub(super) struct WantedKey {
    /// No other key in this process has it.
    pub number: u64,
    pub uri: TokenUri,
    pub certificate: Arc<Certificate>,
}

#[derive(Clone, Copy)]
pub(super) struct KeyObject {
    pub handle: ObjectHandle,
    /// It decrypts without looking at the padding (`CKM_RSA_X_509`).
    pub has_raw_rsa: bool,
}

/// A key in a session that is logged in.
#[derive(Clone, Copy)]
pub(super) struct OpenKey<'a> {
    pub session: &'a Session,
    pub object: KeyObject,
    pub public: &'a PKey<Public>,
}

impl WantedKey {
    pub fn open<'a>(&'a self, session: &'a Session, object: KeyObject) -> OpenKey<'a> {
        OpenKey { session, object, public: &self.certificate.key }
    }

    /// Of several keys with one label, as after a renewal, the certificate's is taken.
    pub fn find(&self, session: &Session) -> Outcome<KeyObject> {
        let mut template = vec![Attribute::Class(ObjectClass::PRIVATE_KEY)];
        template.extend(self.uri.label.clone().map(|label| Attribute::Label(label.into_bytes())));
        template.extend(self.uri.id.clone().map(Attribute::Id));

        let handles = session.find_objects(&template)?;
        if handles.is_empty() {
            return Err(Failure::Away("the token has no such private key".to_owned()));
        }

        let is_rsa = self.certificate.key_type.is_rsa();
        for handle in handles {
            let key = self.open(session, KeyObject { handle, has_raw_rsa: false });
            let is_it = if is_rsa { key.has_our_modulus()? } else { key.has_our_point()? };
            if is_it {
                return Ok(KeyObject { handle, has_raw_rsa: is_rsa && key.decrypts_raw() });
            }
        }
        Err(Failure::Away(format!("it does not match the certificate of {}", self.certificate.subject())))
    }
}

impl OpenKey<'_> {
    fn has_our_modulus(self) -> Outcome<bool> {
        match self.session.get_attributes(self.object.handle, &[AttributeType::Modulus])?.first() {
            Some(Attribute::Modulus(modulus)) => Ok(*BigNum::from_slice(modulus)? == *self.public.rsa()?.n()),
            _ => Ok(false),
        }
    }

    /// A private elliptic-curve key does not tell its point, so it must sign or agree to show it.
    fn has_our_point(self) -> Outcome<bool> {
        let value = Digest::Sha256.of(b"p2pagent: is this the key of the certificate?")?;
        match self.sign_ecdsa(&value) {
            Ok(signature) => {
                let mut context = PkeyCtx::new(self.public)?;
                context.verify_init()?;
                Ok(context.verify(&value, &signature).unwrap_or(false))
            }
            Err(_) => self.agrees_as_ours(),
        }
    }

    fn agrees_as_ours(self) -> Outcome<bool> {
        let other = PKey::from_ec_key(EcKey::generate(self.public.ec_key()?.group())?)?;
        let mut deriver = Deriver::new(&other)?;
        deriver.set_peer(self.public)?;

        match self.agree(&PKey::public_key_from_der(&other.public_key_to_der()?)?) {
            Ok(secret) => Ok(secret == deriver.derive_to_vec()?),
            Err(Failure::Unable(_)) => Ok(false),
            Err(failure) => Err(failure),
        }
    }
}

/// Tokens may leave out the leading zeros of a number.
pub(super) fn left_padded(number: &[u8], len: usize) -> Vec<u8> {
    let mut padded = vec![0; len.saturating_sub(number.len())];
    padded.extend_from_slice(number);
    padded
}
