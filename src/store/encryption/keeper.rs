//! Getting the keys: from `state/secrets.key`, and from the ledger by way of the secrets that unwrap them.
//!
//! The storage key wraps every data key that the ledger has ever had. `rekey` adds a data key and wraps them all
//! anew in one commit, so at any moment exactly one secret opens the ledger.

use super::{
    DataKey, Encryption, KeyId, Mode, slips,
    wrapping::{self, Opener, WrappedKey, WrappingKey},
};
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result, refuse},
        log::lock,
    },
    model::{Secret, SecretSource},
    store::{
        files,
        ledger::{Backend, KeyChange, KeyTable},
    },
};
use jiff::Timestamp;
use std::{
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

pub const HOME_KEY_FILE: &str = "secrets.key";

/// Its methods wait for the ledger and for Argon2.
pub struct Keeper {
    encryption: Encryption,
    state: PathBuf,
    /// Held for the whole of each method, so that the keys change one step at a time.
    secrets: Mutex<Secrets>,
}

#[derive(Default)]
struct Secrets {
    storage_key: Option<Secret>,
    /// What has been derived, each with its secret.
    derived: Vec<(Secret, Arc<WrappingKey>)>,
}

/// What `rekey` has found to do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rekeyed {
    Changed,
    /// Another node had made that change, and this one has caught up.
    Followed,
}

impl Secrets {
    fn wrapping_key(&mut self, opener: Opener, secret: &Secret, salt: &[u8]) -> Result<Arc<WrappingKey>> {
        const MOST_KEPT: usize = 16;

        let is_it = |(known, key): &&(Secret, Arc<WrappingKey>)| {
            key.opener == opener && key.salt == salt && known.reveal() == secret.reveal()
        };
        if let Some((_, key)) = self.derived.iter().find(is_it) {
            return Ok(key.clone());
        }

        // A key that comes back from a safe or a password manager may have gained or lost a space at an end.
        let text = if opener == Opener::StorageKey { secret.reveal().trim() } else { secret.reveal() };
        let key = Arc::new(WrappingKey::derive(opener, text, salt)?);
        self.derived.truncate(MOST_KEPT - 1);
        self.derived.insert(0, (secret.clone(), key.clone()));
        Ok(key)
    }

    fn unwrap(&mut self, row: &WrappedKey, secret: &Secret) -> Result<Option<Arc<DataKey>>> {
        Ok(self.wrapping_key(row.opener, secret, &row.salt)?.unwrap(row)?.map(Arc::new))
    }

    /// All the ledger's data keys.
    fn open(&mut self, table: &KeyTable, secret: Option<&Secret>) -> Result<Vec<Arc<DataKey>>> {
        let mut keys = Vec::new();
        for row in table.data_keys() {
            let secret = secret.ok_or_else(|| missing_key(table))?;
            if secret.reveal().trim().is_empty() {
                refuse!(StorageKey, "the ledger is encrypted, and the storage key is empty. {}", history(table));
            }
            keys.push(self.unwrap(row, secret)?.ok_or_else(|| wrong_key(table))?);
        }
        if table.current.is_some_and(|current| keys.iter().all(|key| key.id != current)) {
            refuse!(StorageKey, "the ledger has lost its data key; restore a backup");
        }
        Ok(keys)
    }
}

/// When the key was last set, and where it came from.
fn history(table: &KeyTable) -> String {
    let verb = if table.data_keys().count() > 1 { "last changed" } else { "set" };
    let source = match &table.source {
        Some(SecretSource::File(path)) => format!(", from file:{}", path.display()),
        Some(SecretSource::Env(name)) => format!(", from env:{name}"),
        Some(SecretSource::Literal(_)) | None => String::new(),
    };
    format!("Its key was {verb} at {:.0}{source}", table.changed)
}

fn missing_key(table: &KeyTable) -> Fault {
    Cause::StorageKey.because(format!(
        "the ledger is encrypted, and no storage key is given. {}. Put that key into the configuration with set \
         --storage-key=",
        history(table)
    ))
}

fn wrong_key(table: &KeyTable) -> Fault {
    Cause::StorageKey.because(format!(
        "the storage key is wrong: it does not open the ledger. {}. Put that key into the configuration with set \
         --storage-key=. Only rekey changes it",
        history(table)
    ))
}

/// This home's own key.
impl Keeper {
    pub fn new(encryption: Encryption, state: &Path, storage_key: Option<Secret>) -> Keeper {
        let secrets = Mutex::new(Secrets { storage_key, derived: Vec::new() });
        Keeper { encryption, state: state.to_owned(), secrets }
    }

    /// False if the home has none yet.
    pub fn read_home_key(&self) -> Result<bool> {
        let path = self.state.join(HOME_KEY_FILE);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            read => zeroize::Zeroizing::new(read.on(Cause::FileRead, &path)?),
        };
        let Ok(key) = DataKey::from_slice(&bytes) else {
            refuse!(
                StorageKey,
                "{} is damaged. Restore it from a backup, or delete it and give the stored passwords again",
                path.display()
            );
        };

        let key = Arc::new(key);
        self.encryption.learn(key.clone());
        self.encryption.keys_mut().home = Some(key);
        Ok(true)
    }

    pub fn read_or_make_home_key(&self) -> Result<()> {
        if self.read_home_key()? {
            return Ok(());
        }
        let path = self.state.join(HOME_KEY_FILE);
        let unfinished = path.with_extension("new");
        files::remove_if_present(&unfinished)?;
        files::create(&unfinished, 0o600, DataKey::random()?.bytes())?;
        fs::rename(&unfinished, &path).on(Cause::FileRename, &path)?;
        files::sync_folder(&self.state)?;
        self.read_home_key().map(drop)
    }

    /// Lets the nodes that have one of these secrets open what this one has encrypted under its own key.
    pub fn share_home_key(&self, ledger: &Backend, common: &[(Opener, Secret)]) -> Result<()> {
        let Some(home) = self.encryption.keys().home.clone() else { return Ok(()) };
        let mut secrets = lock(&self.secrets);
        let table = ledger.key_table()?;

        let mut rows = Vec::new();
        for (opener, secret) in common {
            // With one salt for all nodes, each derives one key.
            let known_salt = table.rows.iter().find(|row| row.opener == *opener).map(|row| row.salt.clone());
            let salt = known_salt.map_or_else(wrapping::new_salt, Ok)?;
            rows.push(secrets.wrapping_key(*opener, secret, &salt)?.wrap(&home)?);
        }
        ledger.write(move |db| db.storage().share_home_key(home.id, &rows)).wait()
    }

    /// Takes the other nodes' own keys, as far as these secrets unwrap them.
    pub fn learn_home_keys(&self, table: &KeyTable, common: &[(Opener, Secret)]) {
        let mut secrets = lock(&self.secrets);
        for row in table.rows.iter().filter(|row| !self.encryption.knows(row.id)) {
            for (_, secret) in common.iter().filter(|(opener, _)| *opener == row.opener) {
                // What needs a key that does not open says so when it is used.
                if let Ok(Some(key)) = secrets.unwrap(row, secret) {
                    self.encryption.learn(key);
                }
            }
        }
    }
}

/// The storage key.
impl Keeper {
    /// Fails unless a ledger with these keys would start under `secret`. What it opens can be read afterwards.
    pub fn check(&self, table: &KeyTable, secret: Option<&Secret>) -> Result<()> {
        if let (None, Some(first)) = (table.current, secret) {
            slips::check_new_key(first, self.home())?;
        }
        lock(&self.secrets).open(table, secret)?.into_iter().for_each(|key| self.encryption.learn(key));
        Ok(())
    }

    /// Takes the data keys that another node has brought with `dbmigrate`.
    pub fn learn_data_keys(&self, table: &KeyTable) -> Result<()> {
        if table.data_keys().all(|row| self.encryption.knows(row.id)) {
            return Ok(());
        }
        self.check(table, self.storage_key().as_ref())
    }

    /// Another ledger is about to come into use. Nothing is stored until that has given its key.
    pub fn await_ledger(&self) {
        let waiting = Cause::Database.because("the database has not given its data key yet");
        let has_key = lock(&self.secrets).storage_key.is_some();
        self.encryption.set_mode(if has_key { Mode::Locked(waiting) } else { Mode::Plain });
    }

    /// Stores nothing more, since the ledger has a key that this node lacks.
    pub fn lock_out(&self, reason: Fault) {
        self.encryption.set_mode(Mode::Locked(reason));
    }

    /// Uses the ledger's keys under the storage key in force. A ledger that has none gets its first.
    pub fn take_up(&self, ledger: &Backend) -> Result<()> {
        let mut secrets = lock(&self.secrets);
        let secret = secrets.storage_key.clone();
        let taken = self.take_up_with(&mut secrets, ledger, secret);
        if let Err(fault) = &taken
            && fault.cause == Cause::StorageKey
        {
            self.lock_out(fault.clone());
        }
        taken
    }

    /// The same under `secret`, which is in force afterwards. After an error nothing has changed.
    pub fn adopt(&self, ledger: &Backend, secret: &Secret) -> Result<()> {
        self.take_up_with(&mut lock(&self.secrets), ledger, Some(secret.clone()))
    }

    fn take_up_with(&self, secrets: &mut Secrets, ledger: &Backend, secret: Option<Secret>) -> Result<()> {
        let mut table = ledger.key_table()?;
        if let (None, Some(secret)) = (table.current, &secret) {
            match self.change(secrets, ledger, &table, &[], secret) {
                // Another node was first.
                Err(fault) if fault.cause == Cause::Stale => table = ledger.key_table()?,
                changed => return changed,
            }
        }

        let keys = secrets.open(&table, secret.as_ref())?;
        let current = keys.iter().find(|key| Some(key.id) == table.current).cloned();
        keys.into_iter().for_each(|key| self.encryption.learn(key));
        self.encryption.set_mode(current.map_or(Mode::Plain, Mode::Encrypted));
        secrets.storage_key = secret;
        self.encryption.wake_conversion();
        Ok(())
    }

    /// Makes `new` the storage key, with a new data key. It is durable when this returns.
    pub fn rekey(&self, ledger: &Backend, new: &Secret) -> Result<Rekeyed> {
        let mut secrets = lock(&self.secrets);
        let table = ledger.key_table()?;

        let in_use = self.encryption.current().ok().flatten().map(|key| key.id);
        if in_use != table.current {
            return self.take_up_with(&mut secrets, ledger, Some(new.clone())).map(|()| Rekeyed::Followed);
        }

        let old = secrets.storage_key.clone();
        if old.as_ref().is_some_and(|old| old.reveal().trim() == new.reveal().trim()) {
            refuse!(BadParameter, "that is the storage key already; give rekey a new one");
        }
        let keys = secrets.open(&table, old.as_ref())?;
        self.change(&mut secrets, ledger, &table, &keys, new).map(|()| Rekeyed::Changed)
    }

    fn change(
        &self,
        secrets: &mut Secrets,
        ledger: &Backend,
        seen: &KeyTable,
        earlier: &[Arc<DataKey>],
        secret: &Secret,
    ) -> Result<()> {
        slips::check_new_key(secret, self.home())?;
        let current = Arc::new(DataKey::random()?);
        let wrapping = secrets.wrapping_key(Opener::StorageKey, secret, &wrapping::new_salt()?)?;
        let change = KeyChange {
            seen: seen.clone(),
            rows: earlier.iter().chain([&current]).map(|key| wrapping.wrap(key)).collect::<Result<_>>()?,
            current: current.id,
            source: self.stored_source(secret),
            at: Timestamp::now(),
        };
        ledger.write(move |db| db.storage().change_keys(&change)).wait()?;

        self.encryption.learn(current.clone());
        self.encryption.set_mode(Mode::Encrypted(current));
        secrets.storage_key = Some(secret.clone());
        self.encryption.wake_conversion();
        Ok(())
    }

    fn home(&self) -> &Path {
        self.state.parent().unwrap_or(&self.state)
    }

    /// Where a key came from, for messages and for the other nodes. A path inside the home is relative to it.
    fn stored_source(&self, secret: &Secret) -> Option<SecretSource> {
        let home = self.home();
        match &secret.source {
            SecretSource::Literal(_) => None,
            SecretSource::Env(name) => Some(SecretSource::Env(name.clone())),
            SecretSource::File(path) => Some(SecretSource::File(path.strip_prefix(home).unwrap_or(path).to_owned())),
        }
    }

    /// Gives `to` the data keys of `from`, whose rows are about to be copied there as they are.
    pub fn carry_keys(&self, from: &Backend, to: &Backend) -> Result<()> {
        let mut secrets = lock(&self.secrets);
        let Some(secret) = secrets.storage_key.clone() else { return secrets.open(&to.key_table()?, None).map(drop) };

        let seen = to.key_table()?;
        let mut keys = secrets.open(&seen, Some(&secret))?;
        let mut brought = secrets.open(&from.key_table()?, Some(&secret))?;
        brought.retain(|key| seen.data_keys().all(|row| row.id != key.id));
        if brought.is_empty() {
            return Ok(());
        }

        // What was brought may be in old backups of its home, so none of it is used for what is stored from now on.
        let fresh = Arc::new(DataKey::random()?);
        let current = seen.current.unwrap_or(fresh.id);
        keys.extend(brought.into_iter().chain(seen.current.is_none().then_some(fresh)));
        keys.iter().for_each(|key| self.encryption.learn(key.clone()));

        let wrapping = secrets.wrapping_key(Opener::StorageKey, &secret, &wrapping::new_salt()?)?;
        let rows = keys.iter().map(|key| wrapping.wrap(key)).collect::<Result<_>>()?;
        let change = KeyChange { seen, rows, current, source: self.stored_source(&secret), at: Timestamp::now() };
        to.write(move |db| db.storage().change_keys(&change)).wait()
    }

    /// The data key that this node encrypts under.
    pub fn key_in_use(&self) -> Option<KeyId> {
        self.encryption.current().ok().flatten().map(|key| key.id)
    }

    pub fn storage_key(&self) -> Option<Secret> {
        lock(&self.secrets).storage_key.clone()
    }
}
