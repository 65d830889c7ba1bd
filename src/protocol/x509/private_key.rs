//! What the protocol needs of a private key, wherever that key is kept.

use super::Certificate;
use crate::{
    base::fault::{Cause, Fault},
    protocol::cms::algorithms::{Digest, Pss},
};
use openssl::pkey::{PKey, Public};
use std::{fmt, sync::Arc};

/// A certificate with its private key.
#[derive(Debug, Clone)]
pub struct Identity {
    pub certificate: Arc<Certificate>,
    pub key: Arc<dyn PrivateKey>,
}

/// A key in memory, or one that a token or a service holds. Its methods may block.
///
/// Input that does not fit the key is no error, but `None`, and must take no less time than input that does. A key
/// that cannot be reached says nothing about the message, so it gives [`KeyError::Unavailable`] and never `None`.
pub trait PrivateKey: fmt::Debug + Send + Sync {
    /// Signs a digest value. Without `pss`, an RSA key pads as PKCS#1 v1.5.
    fn sign(&self, digest: Digest, pss: Option<Pss>, value: &[u8]) -> Result<Vec<u8>, KeyError>;

    /// Decrypts a content key with RSA.
    fn unwrap(&self, padding: &RsaPadding, wrapped: &[u8]) -> Result<Option<Vec<u8>>, KeyError>;

    /// The secret that this key and `theirs` agree on by ECDH.
    fn agree(&self, theirs: &PKey<Public>) -> Result<Option<Vec<u8>>, KeyError>;

    fn belongs_to(&self, certificate: &Certificate) -> bool;

    /// The key as PKCS#8 in PEM, encrypted if there is a password. A key that may not leave its store is
    /// [`KeyError::Unable`].
    fn to_pem(&self, password: Option<&str>) -> Result<Vec<u8>, KeyError>;

    /// Its name, if it is on a token. Calls to such a key may take long, so the shared workers make none.
    fn token(&self) -> Option<String> {
        None
    }

    /// Asks its store now, whatever is known of it already.
    fn check_available(&self) -> Result<(), KeyError> {
        Ok(())
    }
}

/// How a content key was padded for RSA.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RsaPadding {
    Pkcs1,
    Oaep { hash: Digest, mask: Digest, label: Vec<u8> },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum KeyError {
    /// The key may work later. A send waits, and a partner gets 503 and no MDN.
    Unavailable(String),
    /// This key can never do that, as when it is too small for the digest.
    Unable(String),
}

impl From<KeyError> for Fault {
    fn from(error: KeyError) -> Fault {
        match error {
            KeyError::Unavailable(why) => {
                Cause::KeyUnavailable.because(format!("our private key is unavailable: {why}"))
            }
            KeyError::Unable(why) => Cause::BadParameter.because(format!("our private key cannot do that: {why}")),
        }
    }
}
