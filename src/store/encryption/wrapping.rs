//! Data keys as the ledger keeps them: each wrapped under a key that Argon2id derives from a secret.

use super::format::{DataKey, KeyBytes, KeyId};
use crate::base::fault::{Cause, Fault, Result};
use argon2::{Algorithm, Argon2, Params, Version};

const MEMORY_KIB: u32 = 19 * 1024;
const PASSES: u32 = 2;
const SALT: usize = 16;
const PURPOSE: &str = "wrapped_key.wrapped";

/// The secret that unwraps a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Opener {
    StorageKey,
    /// These three hand a home's own key to the other nodes of a shared ledger.
    KeySecret,
    ClusterSecret,
    DatabasePassword,
}

impl Opener {
    pub fn name(self) -> &'static str {
        match self {
            Opener::StorageKey => "storage-key",
            Opener::KeySecret => "key-secret",
            Opener::ClusterSecret => "cluster-secret",
            Opener::DatabasePassword => "database-password",
        }
    }

    pub fn named(name: &str) -> Option<Opener> {
        let all = [Opener::StorageKey, Opener::KeySecret, Opener::ClusterSecret, Opener::DatabasePassword];
        all.into_iter().find(|opener| opener.name() == name)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct WrappedKey {
    pub id: KeyId,
    pub opener: Opener,
    pub salt: Vec<u8>,
    pub wrapped: Vec<u8>,
}

/// What one secret and one salt give. Deriving it takes tens of milliseconds, so never on the ledger's thread.
pub struct WrappingKey {
    pub opener: Opener,
    pub salt: Vec<u8>,
    key: DataKey,
}

pub fn new_salt() -> Result<Vec<u8>> {
    let mut salt = vec![0; SALT];
    openssl::rand::rand_bytes(&mut salt)?;
    Ok(salt)
}

impl WrappingKey {
    pub fn derive(opener: Opener, secret: &str, salt: &[u8]) -> Result<WrappingKey> {
        let failed = |error: argon2::Error| Fault::internal(format_args!("Argon2: {error}"));
        let params = Params::new(MEMORY_KIB, PASSES, 1, None).map_err(failed)?;

        let mut bytes = KeyBytes::default();
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(secret.as_bytes(), salt, &mut *bytes)
            .map_err(failed)?;
        Ok(WrappingKey { opener, salt: salt.to_vec(), key: DataKey::new(bytes)? })
    }

    pub fn wrap(&self, key: &DataKey) -> Result<WrappedKey> {
        let wrapped = self.key.encrypt(PURPOSE, key.bytes())?;
        Ok(WrappedKey { id: key.id, opener: self.opener, salt: self.salt.clone(), wrapped })
    }

    /// `None` if it was wrapped under another secret.
    pub fn unwrap(&self, row: &WrappedKey) -> Result<Option<DataKey>> {
        if KeyId::in_header(&row.wrapped).is_some_and(|id| id != self.key.id) {
            return Ok(None);
        }
        let bytes = self.key.decrypt(PURPOSE, &row.wrapped).map(zeroize::Zeroizing::new).map_err(|_| {
            Cause::StorageKey.because(format!("the data key {} in the ledger is damaged; restore a backup", row.id))
        })?;
        DataKey::from_slice(&bytes).map(Some)
    }
}
