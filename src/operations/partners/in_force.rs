//! `showconfig`: all that is in force, for the language to write as a configuration.

use crate::{
    base::{fault::Result, files::read_small, text},
    model::{Duty, Listen, Origin, SendOrder, settings::Overrides},
    operations::{Call, Listeners},
    registry::{Config, Registry},
    store::{Store, files},
};
use openssl::{hash::MessageDigest, pkey::PKey, sign::Signer};
use std::{path::PathBuf, sync::Arc};

pub struct ShowConfig;

pub struct InForce {
    pub config: Arc<Config>,
    pub has_shared_ledger: bool,
    pub listeners: Vec<Listen>,
    pub duties: Vec<(Duty, Overrides)>,
    /// Those of the file and the console. A work order's would gain an operator's rights in a file.
    pub repeating: Vec<SendOrder>,
    pub vault: Vault,
}

pub struct ConfigurationInForce {
    pub registry: Arc<Registry>,
    pub store: Arc<Store>,
    pub listeners: Arc<Listeners>,
}

impl ConfigurationInForce {
    pub(in crate::operations) fn show(&self, _: &Call, _: ShowConfig) -> Result<InForce> {
        let config = self.registry.get();

        let mut repeating = Vec::new();
        for send in self.store.ledger.read(|db| db.repeating().all())? {
            if matches!(send.origin, Origin::Configuration | Origin::Operator) {
                let overrides = send.settings.restore(&config.home)?.into_iter().collect();
                repeating.push(SendOrder { scheme: send.scheme, names: send.names, overrides });
            }
        }

        Ok(InForce {
            has_shared_ledger: self.store.ledger.is_shared(),
            listeners: self.listeners.all(),
            duties: self.listeners.cluster.duties.running(),
            repeating,
            vault: Vault { folder: config.pki_folder().join("shown") },
            config,
        })
    }
}

/// Files, readable by the agent's user alone, for the secrets and keys that have no file to refer to.
pub struct Vault {
    folder: PathBuf,
}

impl Vault {
    const SALT_SIZE: usize = 32;

    /// The same content always gets the same name, from which it cannot be guessed.
    pub fn keep(&self, content: &[u8], extension: &str) -> Result<PathBuf> {
        let salt = PKey::hmac(&self.salt()?)?;
        let digest = Signer::new(MessageDigest::sha256(), &salt)?.sign_oneshot_to_vec(content)?;
        let path = self.folder.join(format!("{}.{extension}", text::hex(&digest[..8])));

        if read_small(&path, content.len()).ok().as_deref() != Some(content) {
            // A crash may have left a part of it.
            let _ = std::fs::remove_file(&path);
            files::create(&path, 0o600, content)?;
        }
        Ok(path)
    }

    fn salt(&self) -> Result<Vec<u8>> {
        let path = self.folder.join("salt");
        if let Ok(salt) = read_small(&path, Self::SALT_SIZE)
            && salt.len() == Self::SALT_SIZE
        {
            return Ok(salt);
        }

        let mut salt = vec![0; Self::SALT_SIZE];
        openssl::rand::rand_bytes(&mut salt)?;
        let _ = std::fs::remove_file(&path);
        files::create(&path, 0o600, &salt)?;
        Ok(salt)
    }
}
