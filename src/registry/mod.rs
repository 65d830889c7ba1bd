//! Settings, partners, keys, routes and servers from every source, each with where it came from.
//!
//! Services read a [`Config`]: a snapshot that never changes, so a transfer sees one configuration from start to
//! end. All changes go through the [`Registry`], which then publishes the next snapshot. How the sources rank is
//! said and done in `layers.rs`, and nowhere else.

mod amendment;
mod as2_version;
mod change;
mod config;
mod confinement;
mod conflict;
mod credentials;
mod editor;
mod exchanged;
pub mod explaining;
mod fleet;
mod guard;
mod inboxes;
mod inventory;
mod keys;
mod layer;
mod layers;
pub mod letter_case;
mod named_files;
mod new_partner;
mod oauth;
pub mod office;
mod pairs;
mod partners;
pub mod places;
mod plain_files;
mod remote;
mod replacement;
pub mod risks;
mod routes;
mod saved;
mod sftp_accounts;
pub mod tables;
#[cfg(test)]
mod tests;
mod wording;

pub use amendment::is_for_web_users;
pub use change::{Change, Prepared};
pub use config::Config;
pub use conflict::Conflict;
pub use editor::{Draft, Editor};
pub use exchanged::ExchangedKey;
pub use inventory::Inventory;
pub use layer::Layer;
pub use named_files::NamedFile;
pub use new_partner::{NewPartner, PartnerSpec, concerns};
pub use oauth::OAUTH_KEYS;
pub use partners::Partners;
pub use plain_files::{AS2_KEYS, asks_for_as2};
pub use replacement::describe_loss;
pub use saved::is_from_addpartner;
pub use sftp_accounts::SftpAccount;
pub use wording::Wording;

use crate::{
    access::trail,
    base::fault::{Fault, Result},
    model::{PartnershipId, Provenance, Table},
};
use layers::Layers;
use saved::Saved;
use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard},
};

pub struct Registry {
    home: PathBuf,
    wording: &'static dyn Wording,
    /// It is a running agent's, and not a trial reading of the file.
    is_in_force: bool,
    state: RwLock<State>,
    followers: RwLock<Vec<Box<dyn Fn() + Send + Sync>>>,
}

struct State {
    layers: Layers,
    snapshot: Arc<Config>,
}

impl Registry {
    /// An empty one, to which the configuration file's commands are applied next.
    pub fn new(home: PathBuf, wording: &'static dyn Wording) -> Registry {
        let layers = Layers::default();
        let snapshot = Arc::new(layers.snapshot(home.clone(), wording, 0));
        Registry {
            home,
            wording,
            state: RwLock::new(State { layers, snapshot }),
            is_in_force: false,
            followers: RwLock::default(),
        }
    }

    /// One whose changes go into the record.
    pub fn in_force(home: PathBuf, wording: &'static dyn Wording) -> Registry {
        Registry { is_in_force: true, ..Registry::new(home, wording) }
    }

    /// What the file gave when it was last read, with the tables that it loads.
    pub fn file(&self) -> Config {
        let mut config = Config::of(self.home.clone(), self.read().layers.file());
        config.wording = self.wording;
        config
    }

    /// Calls `follow` after each change, whatever its source. It must not wait, nor change the registry.
    pub fn after_each_change(&self, follow: impl Fn() + Send + Sync + 'static) {
        self.followers.write().unwrap_or_else(PoisonError::into_inner).push(Box::new(follow));
    }

    /// The configuration in force.
    pub fn get(&self) -> Arc<Config> {
        self.read().snapshot.clone()
    }

    pub fn home(&self) -> &Path {
        &self.home
    }

    pub fn apply(&self, change: Prepared, provenance: &Provenance) -> Result<()> {
        self.change(|layers| layers.apply(change.given_by(provenance)))
    }

    /// Takes a table's rows in place of its earlier ones, and gives what is wrong with the others.
    pub fn load_table(&self, table: Table, rows: Vec<Result<Prepared>>) -> Vec<Fault> {
        let rows = rows.into_iter().map(|row| Ok(row?.given_by(&Provenance::Table))).collect();
        self.change(|layers| layers.load_table(table, rows))
    }

    /// The configuration file has run. What has been applied so far is what a reload compares with.
    pub fn end_of_file(&self) {
        self.change(Layers::end_of_file);
    }

    /// Applies what has changed in the file. `reading` is a registry that the file has been applied to.
    pub fn reload(&self, reading: &Registry) {
        let reading = reading.read().layers.clone();
        self.change(|layers| layers.reload(reading));
    }

    /// Takes an Admin's orders in place of its earlier ones.
    pub fn obey(&self, orders: Layer) {
        self.change(|layers| layers.obey(orders));
    }

    pub fn put_exchanged_key(&self, key: ExchangedKey) {
        self.change(|layers| layers.put_exchanged_key(key));
    }

    /// All in one change, since each change copies the key ring.
    pub fn put_exchanged_keys(&self, keys: Vec<ExchangedKey>) {
        self.change(|layers| keys.into_iter().for_each(|key| layers.put_exchanged_key(key)));
    }

    /// Keeps a file that holds commands or a secret from being sent by a work order.
    pub fn note_private_files(&self, files: impl IntoIterator<Item = PathBuf>) {
        let known = self.get().private_files.clone();
        let new: BTreeSet<_> = files.into_iter().filter(|file| !known.contains(file)).collect();
        drop(known);

        if !new.is_empty() {
            self.change(|layers| layers.note_private_files(new));
        }
    }

    /// From now on, only `set -ga` makes this agent an Admin.
    pub fn keep_transport_role(&self) {
        self.change(Layers::keep_transport_role);
    }

    /// The id of a pair's newest saved edit, or 0.
    pub fn newest_saved_of(&self, names: &PartnershipId) -> i64 {
        self.read().layers.saved_of(names).last().map_or(0, |saved| saved.id)
    }

    /// Where saved edits overrule the file.
    pub fn conflicts(&self) -> Vec<Conflict> {
        self.read().layers.conflicts()
    }

    fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn change<T>(&self, change: impl FnOnce(&mut Layers) -> T) -> T {
        let mut state = self.state.write().unwrap_or_else(PoisonError::into_inner);
        let version = state.snapshot.version + 1;
        let before = (self.is_in_force && trail::is_followed()).then(|| state.snapshot.clone());

        // The snapshot shares its parts with the layers. Unless a transfer still holds it, letting go of it first
        // saves copying them.
        state.snapshot = Arc::new(Config::new(PathBuf::new()));
        let result = change(&mut state.layers);
        state.snapshot = Arc::new(state.layers.snapshot(self.home.clone(), self.wording, version));
        let after = state.snapshot.clone();
        drop(state);

        if let Some(before) = before {
            trail::note_differences(Inventory::compare(&before, &after));
        }
        for follow in self.followers.read().unwrap_or_else(PoisonError::into_inner).iter() {
            follow();
        }
        result
    }
}
