//! Encryption at rest. This is the one place that encrypts and decrypts what the agent stores.
//!
//! Documents are encrypted under the ledger's current data key, which only the storage key unwraps. Secrets are
//! encrypted in any case: without a storage key, under this home's own key in `state/secrets.key`.

pub mod file;
pub mod format;
mod keeper;
mod slips;
#[cfg(test)]
mod tests;
mod wrapping;

pub use file::{Encryptor, StoredFile};
pub use format::{DataKey, KeyId, Subkey};
pub use keeper::{HOME_KEY_FILE, Keeper, Rekeyed};
pub use wrapping::{Opener, WrappedKey};

use crate::{
    base::fault::{Cause, Fault, Result},
    protocol::mime,
};
use std::{
    collections::HashMap,
    sync::{Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
};

/// How an encrypted value starts in a column of text. Base64 follows.
const TEXT_PREFIX: &str = "encrypted:";

/// What becomes of the documents that are stored now.
#[derive(Clone, Default)]
enum Mode {
    #[default]
    Plain,
    Encrypted(Arc<DataKey>),
    /// They should be encrypted, and for this reason cannot be. So none is stored.
    Locked(Fault),
}

#[derive(Default)]
struct Keys {
    mode: Mode,
    home: Option<Arc<DataKey>>,
    known: HashMap<KeyId, Arc<DataKey>>,
}

#[derive(Default)]
struct Shared {
    keys: RwLock<Keys>,
    wake_conversion: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

/// The keys in use. Its methods do no I/O, so they may run on the thread that writes the ledger.
#[derive(Clone, Default)]
pub struct Encryption(Arc<Shared>);

/// The key that a value in a column of text is encrypted under, if it is encrypted.
pub fn key_of_text(stored: &str) -> Option<KeyId> {
    KeyId::in_header(&bytes_of_text(stored)?)
}

pub fn is_encrypted_text(stored: &str) -> bool {
    stored.starts_with(TEXT_PREFIX)
}

fn bytes_of_text(stored: &str) -> Option<Vec<u8>> {
    mime::unbase64(stored.strip_prefix(TEXT_PREFIX)?.as_bytes())
}

fn as_text(stored: &[u8]) -> String {
    format!("{TEXT_PREFIX}{}", mime::base64(stored))
}

/// Which keys there are.
impl Encryption {
    fn keys(&self) -> RwLockReadGuard<'_, Keys> {
        self.0.keys.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn keys_mut(&self) -> RwLockWriteGuard<'_, Keys> {
        self.0.keys.write().unwrap_or_else(PoisonError::into_inner)
    }

    fn learn(&self, key: Arc<DataKey>) {
        self.keys_mut().known.insert(key.id, key);
    }

    fn set_mode(&self, mode: Mode) {
        self.keys_mut().mode = mode;
    }

    fn knows(&self, id: KeyId) -> bool {
        self.keys().known.contains_key(&id)
    }

    /// Whether a storage key is in force, or is needed.
    pub fn is_on(&self) -> bool {
        !matches!(self.keys().mode, Mode::Plain)
    }

    /// The key for the documents that are stored now. It fails while this node lacks the storage key.
    pub fn current(&self) -> Result<Option<Arc<DataKey>>> {
        match &self.keys().mode {
            Mode::Plain => Ok(None),
            Mode::Encrypted(key) => Ok(Some(key.clone())),
            Mode::Locked(fault) => Err(fault.clone()),
        }
    }

    /// Why nothing can be stored, if the ledger has a storage key that this node lacks.
    pub fn lockout(&self) -> Option<Fault> {
        self.current().err().filter(|fault| fault.cause == Cause::StorageKey)
    }

    /// The key for a file that no later run reads. Nothing but memory has it.
    pub fn transient(&self) -> Result<Option<Arc<DataKey>>> {
        self.is_on().then(|| DataKey::random().map(Arc::new)).transpose()
    }

    pub fn key(&self, id: KeyId) -> Result<Arc<DataKey>> {
        self.keys().known.get(&id).cloned().ok_or_else(|| {
            Cause::StorageKey.because(format!(
                "it is encrypted under a key that this agent lacks ({id}). Give all nodes the same --storage-key or \
                 --cluster-secret, or put back the state/{HOME_KEY_FILE} that it was stored with"
            ))
        })
    }

    /// The key that these bytes name.
    pub fn key_of(&self, stored: &[u8]) -> Result<Arc<DataKey>> {
        self.key(KeyId::in_header(stored).ok_or_else(format::damaged)?)
    }

    fn key_for_secrets(&self) -> Result<Arc<DataKey>> {
        let key = self.current()?.or_else(|| self.keys().home.clone());
        key.ok_or_else(|| Cause::StorageKey.because(format!("there is no state/{HOME_KEY_FILE} to encrypt a secret")))
    }

    /// Whether conversion should leave a value that is encrypted under this key, or under none.
    pub fn is_settled(&self, key: Option<KeyId>) -> Result<bool> {
        Ok(match self.current()? {
            Some(current) => key == Some(current.id),
            None => key.is_some(),
        })
    }

    /// `wake` must not wait, since the thread that writes the ledger calls it.
    pub fn on_work_for_conversion(&self, wake: impl Fn() + Send + Sync + 'static) {
        let _ = self.0.wake_conversion.set(Box::new(wake));
    }

    pub(super) fn wake_conversion(&self) {
        if let Some(wake) = self.0.wake_conversion.get() {
            wake();
        }
    }
}

/// Values in columns. `purpose` is `table.column`, and a value opens only for the purpose that it was stored for.
impl Encryption {
    /// For a column of text. It is encrypted with or without a storage key.
    pub fn encrypt_secret(&self, purpose: &str, secret: &[u8]) -> Result<String> {
        Ok(as_text(&self.key_for_secrets()?.encrypt(purpose, secret)?))
    }

    pub fn decrypt_secret(&self, purpose: &str, stored: &str) -> Result<Vec<u8>> {
        let stored = bytes_of_text(stored).ok_or_else(format::damaged)?;
        self.key_of(&stored)?.decrypt(purpose, &stored)
    }

    /// For a column that may also hold plain text.
    pub fn decrypt_text(&self, purpose: &str, stored: &str) -> Result<String> {
        if !is_encrypted_text(stored) {
            return Ok(stored.to_owned());
        }
        String::from_utf8(self.decrypt_secret(purpose, stored)?).map_err(|_| format::damaged())
    }

    /// For a secret that rows are looked up by. The same text gives the same value, until the key changes.
    pub fn encrypt_findable(&self, purpose: &str, secret: &str) -> Result<String> {
        Ok(as_text(&self.key_for_secrets()?.encrypt_repeatably(purpose, secret.as_bytes())?))
    }

    /// Every value that [`Encryption::encrypt_findable`] may have given for it.
    pub fn findable_forms(&self, purpose: &str, secret: &str) -> Result<Vec<String>> {
        let keys: Vec<_> = self.keys().known.values().cloned().collect();
        keys.iter().map(|key| Ok(as_text(&key.encrypt_repeatably(purpose, secret.as_bytes())?))).collect()
    }

    /// For a column of bytes. `None` if they are to be stored as they are, since there is no storage key.
    pub fn encrypt_content(&self, purpose: &str, content: &[u8]) -> Result<Option<Vec<u8>>> {
        // A partner may send bytes that start like ours. They are encrypted in any case, so a header is never in doubt.
        if self.is_on() || KeyId::in_header(content).is_some() {
            return self.key_for_secrets()?.encrypt(purpose, content).map(Some);
        }
        Ok(None)
    }

    pub fn decrypt_content(&self, purpose: &str, stored: Vec<u8>) -> Result<Vec<u8>> {
        match KeyId::in_header(&stored) {
            Some(id) => self.key(id)?.decrypt(purpose, &stored),
            None => Ok(stored),
        }
    }
}
