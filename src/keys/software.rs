//! A private key that is in this process's memory.

use crate::{
    base::fault::{Result, openssl_reason},
    protocol::{
        cms::algorithms::{Digest, KeyType, Pss, set_oaep, set_pss},
        x509::{Certificate, Identity, KeyError, PrivateKey, RsaPadding},
    },
};
use openssl::{
    derive::Deriver,
    error::ErrorStack,
    pkey::{PKey, Private, Public},
    pkey_ctx::PkeyCtx,
    symm::Cipher,
};
use std::sync::Arc;

#[derive(Debug, Clone)]
pub struct SoftwareKey(pub(super) PKey<Private>);

impl SoftwareKey {
    pub fn identity(certificate: Certificate, key: PKey<Private>) -> Identity {
        Identity { certificate: Arc::new(certificate), key: Arc::new(SoftwareKey(key)) }
    }
}

/// The key itself, for what OpenSSL can do only with that: TLS, and signing certificates.
pub fn openssl_key(key: &dyn PrivateKey) -> Result<PKey<Private>> {
    Ok(PKey::private_key_from_pem(&key.to_pem(None)?)?)
}

/// The key as unencrypted PKCS#8 in DER.
pub fn to_pkcs8(key: &dyn PrivateKey) -> Result<Vec<u8>> {
    Ok(openssl_key(key)?.private_key_to_pkcs8()?)
}

pub fn from_pkcs8(der: &[u8]) -> Result<Arc<dyn PrivateKey>> {
    Ok(Arc::new(SoftwareKey(PKey::private_key_from_pkcs8(der)?)))
}

impl From<ErrorStack> for KeyError {
    fn from(stack: ErrorStack) -> KeyError {
        KeyError::Unable(openssl_reason(&stack))
    }
}

impl PrivateKey for SoftwareKey {
    fn sign(&self, digest: Digest, pss: Option<Pss>, value: &[u8]) -> Result<Vec<u8>, KeyError> {
        let mut context = PkeyCtx::new(&self.0)?;
        context.sign_init()?;
        if let Some(pss) = pss {
            set_pss(&mut context, pss.mask, pss.salt_len.into())?;
        }
        context.set_signature_md(digest.md())?;

        let mut signature = Vec::new();
        context.sign_to_vec(value, &mut signature)?;
        Ok(signature)
    }

    fn unwrap(&self, padding: &RsaPadding, wrapped: &[u8]) -> Result<Option<Vec<u8>>, KeyError> {
        let mut context = PkeyCtx::new(&self.0)?;
        context.decrypt_init()?;
        if let RsaPadding::Oaep { hash, mask, label } = padding {
            set_oaep(&mut context, *hash, *mask)?;
            if !label.is_empty() {
                context.set_rsa_oaep_label(label)?;
            }
        }

        let mut content_key = Vec::new();
        let is_unwrapped = context.decrypt_to_vec(wrapped, &mut content_key).is_ok();
        Ok(is_unwrapped.then_some(content_key))
    }

    fn agree(&self, theirs: &PKey<Public>) -> Result<Option<Vec<u8>>, KeyError> {
        let mut deriver = Deriver::new(&self.0)?;
        // OpenSSL checks here that `theirs` is a proper point of our curve.
        Ok(deriver.set_peer(theirs).and_then(|()| deriver.derive_to_vec()).ok())
    }

    fn belongs_to(&self, certificate: &Certificate) -> bool {
        if certificate.key_type != KeyType::RsaPss {
            return self.0.public_eq(&certificate.key);
        }
        // The key of an RSASSA-PSS certificate is often stored as a plain RSA key.
        match (certificate.key.rsa(), self.0.rsa()) {
            (Ok(public), Ok(private)) => public.n() == private.n() && public.e() == private.e(),
            _ => false,
        }
    }

    fn to_pem(&self, password: Option<&str>) -> Result<Vec<u8>, KeyError> {
        Ok(match password {
            Some(password) => self.0.private_key_to_pem_pkcs8_passphrase(Cipher::aes_256_cbc(), password.as_bytes())?,
            None => self.0.private_key_to_pem_pkcs8()?,
        })
    }
}
