//! Which keys this node stores under, as the ledger and the storage key change.
//!
//! A running node cannot work out a new storage key from the old one, or whoever has the old one could too. So after
//! another node's `rekey` it reads the key from the file or the variable that was named, and if that fails it stores
//! nothing until it is given the key.

use crate::{
    base::{
        fault::{Cause, Result},
        log,
    },
    keys::secrets,
    model::{
        Provenance, Secret, SecretSource,
        settings::{Setting, Settings},
    },
    registry::{Change, Prepared, Registry},
    store::{Store, encryption::Opener, ledger::KeyTable},
};
use std::sync::Arc;

#[derive(Clone)]
pub struct StorageKeys {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
}

/// What the nodes of a shared ledger all have, and a copy of that ledger has not.
pub fn common_secrets(settings: &Settings) -> Vec<(Opener, Secret)> {
    let given = |opener, secret: &Option<Secret>| secret.clone().map(|secret| (opener, secret));
    let all = [
        given(Opener::KeySecret, &settings.keys.secret),
        given(Opener::ClusterSecret, &settings.cluster.secret),
        given(Opener::DatabasePassword, &settings.database.password),
    ];
    all.into_iter().flatten().collect()
}

impl StorageKeys {
    /// For a shared ledger that this node has just reached.
    pub fn take_up(&self) -> Result<()> {
        self.store.keeper.take_up(&self.store.ledger.backend())?;
        self.share()
    }

    /// Exchanges with the other nodes the keys under which each encrypts secrets when there is no storage key. It is
    /// done again when the settings have changed.
    pub fn share(&self) -> Result<()> {
        if !self.store.ledger.is_shared() {
            return Ok(());
        }
        let ledger = self.store.ledger.backend();
        let common = common_secrets(self.config.get().settings());
        self.store.keeper.learn_home_keys(&ledger.key_table()?, &common);

        // The database's password may be short, so it wraps a key only where there is nothing better.
        let is_preferred = |(opener, _): &(Opener, Secret)| *opener != Opener::DatabasePassword || common.len() == 1;
        let preferred: Vec<_> = common.iter().filter(|secret| is_preferred(secret)).cloned().collect();
        self.store.keeper.share_home_key(&ledger, &preferred)
    }

    /// Notices what other nodes have done to the keys.
    pub fn follow(&self) -> Result<()> {
        let Store { ledger, keeper, .. } = &*self.store;
        let table = ledger.read(|db| db.storage().key_table())?;
        keeper.learn_home_keys(&table, &common_secrets(self.config.get().settings()));
        let Some(current) = table.current.filter(|current| keeper.key_in_use() != Some(*current)) else {
            return keeper.learn_data_keys(&table);
        };

        for key in self.candidates(&table) {
            match keeper.adopt(&ledger.backend(), &key) {
                Ok(()) => {
                    log::warning!(
                        "DBCO",
                        log::AGENT,
                        "another node has changed the storage key, and this one has followed; see that its configuration names the new key"
                    );
                    return self.note_followed(&key, &Provenance::Console);
                }
                Err(fault) if fault.cause == Cause::StorageKey => {}
                Err(fault) => return Err(fault),
            }
        }

        let reason = Cause::StorageKey.because(
            "another node has changed the storage key, and this one stores nothing until it has the new key; give it \
             here too, with rekey",
        );
        if self.store.encryption.current().is_ok() {
            log::error!("DBCO", log::AGENT, "{reason}");
        }
        keeper.lock_out(reason);
        ledger.write(move |db| db.storage().note_noticed(current, true)).wait()
    }

    /// The key that `rekey` was given, and this node's own read afresh, as far as they can be read here.
    fn candidates(&self, table: &KeyTable) -> Vec<Secret> {
        let named = table.source.clone().map(|source| match source {
            SecretSource::File(path) => Secret::new(SecretSource::File(self.config.home().join(path))),
            other => Secret::new(other),
        });
        let read = |mut key: Secret| secrets::resolve(&mut key).ok().map(|()| key);
        self.store.keeper.storage_key().into_iter().chain(named).filter_map(read).collect()
    }

    /// Until now this node may have stored under the earlier key.
    pub fn note_followed(&self, key: &Secret, provenance: &Provenance) -> Result<()> {
        self.note_in_force(key, provenance)?;
        let Some(current) = self.store.keeper.key_in_use() else { return Ok(()) };
        let noted = self.store.ledger.write(move |db| {
            db.storage().note_noticed(current, false)?;
            db.storage().ask_for_conversion()
        });
        noted.wait()
    }

    /// So `showconfig` names it, and no work order can send its file.
    pub fn note_in_force(&self, key: &Secret, provenance: &Provenance) -> Result<()> {
        self.config.note_private_files(key.file().map(ToOwned::to_owned));
        let setting = [Setting::StorageKey(key.clone())].into_iter().collect();
        self.config.apply(Prepared::Plain(Change::Set(setting)), provenance)
    }
}
