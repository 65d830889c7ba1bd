//! OpenSSL, in the form in which `object_store` asks for digests.

use object_store::{
    Error, Result,
    client::{CryptoProvider, DigestAlgorithm, DigestContext, HmacContext, Signer, SigningAlgorithm},
};
use openssl::{error::ErrorStack, hash::MessageDigest, pkey::PKey, sha::sha256};
use zeroize::Zeroizing;

#[derive(Debug)]
pub(super) struct OpenSsl;

/// Only the short texts of a signature pass through it, so it gathers them.
#[derive(Default)]
struct Gathered {
    key: Zeroizing<Vec<u8>>,
    input: Vec<u8>,
    output: Vec<u8>,
}

fn unsupported(what: &str) -> Error {
    Error::NotSupported { source: format!("{what} is not used with S3").into() }
}

fn hmac_sha256(key: &[u8], input: &[u8]) -> Result<Vec<u8>, ErrorStack> {
    let key = PKey::hmac(key)?;
    openssl::sign::Signer::new(MessageDigest::sha256(), &key)?.sign_oneshot_to_vec(input)
}

impl CryptoProvider for OpenSsl {
    fn digest(&self, algorithm: DigestAlgorithm) -> Result<Box<dyn DigestContext>> {
        match algorithm {
            DigestAlgorithm::Sha256 => Ok(Box::new(Gathered::default())),
            _ => Err(unsupported("this digest")),
        }
    }

    fn hmac(&self, algorithm: DigestAlgorithm, secret: &[u8]) -> Result<Box<dyn HmacContext>> {
        match algorithm {
            DigestAlgorithm::Sha256 => Ok(Box::new(Gathered { key: secret.to_vec().into(), ..Gathered::default() })),
            _ => Err(unsupported("this digest")),
        }
    }

    fn sign(&self, _: SigningAlgorithm, _: &[u8]) -> Result<Box<dyn Signer>> {
        Err(unsupported("RSA"))
    }
}

impl DigestContext for Gathered {
    fn update(&mut self, data: &[u8]) {
        self.input.extend_from_slice(data);
    }

    fn finish(&mut self) -> Result<&[u8]> {
        self.output = sha256(&self.input).to_vec();
        Ok(&self.output)
    }
}

impl HmacContext for Gathered {
    fn update(&mut self, data: &[u8]) {
        self.input.extend_from_slice(data);
    }

    fn finish(&mut self) -> Result<&[u8]> {
        let output = hmac_sha256(&self.key, &self.input);
        self.output = output.map_err(|stack| Error::Generic { store: "S3", source: stack.into() })?;
        Ok(&self.output)
    }
}
