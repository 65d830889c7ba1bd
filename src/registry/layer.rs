//! One whole set of settings, pairs, keys, routes and servers, and how a change acts on it.

use super::{Change, Prepared, fleet::Fleet, pairs::Pairs, routes::Routes, tables};
use crate::{
    base::fault::{Fault, Result, refuse},
    keys::{Key, KeyRing},
    model::{Partnership, PartnershipId, Provenance, Table, settings::Overrides},
};
use std::sync::Arc;

/// A copy is cheap: it shares each part until that part changes.
#[derive(Debug, Clone, Default)]
pub struct Layer {
    pub(super) overrides: Arc<Overrides>,
    pub(super) pairs: Arc<Pairs>,
    pub(super) keys: Arc<KeyRing>,
    pub(super) routes: Arc<Routes>,
    pub(super) fleet: Arc<Fleet>,
    /// The tables that have been loaded into it.
    tables: Vec<Table>,
}

impl Layer {
    pub fn pairs_of(&self, names: &PartnershipId) -> &[Arc<Partnership>] {
        self.pairs.of(names)
    }

    /// The partner's certificates that have these names, in this order.
    pub fn certificates_of(&self, names: &PartnershipId) -> impl DoubleEndedIterator<Item = &Key> + use<'_> {
        self.keys.of(&names.from, &names.to).iter().filter(|key| key.private.is_none())
    }

    pub fn count_pairs(&self) -> usize {
        self.pairs.iter().count()
    }

    pub fn count_keys(&self) -> usize {
        self.keys.iter().count()
    }

    /// Adds one of an Admin's orders. Keys come in the order that they have at the Admin.
    pub fn order(&mut self, change: Prepared) -> Result<()> {
        match change.given_by(&Provenance::Admin) {
            Prepared::Key(names, key) => {
                self.keys_mut().append(&names.from, &names.to, key);
                Ok(())
            }
            change => self.apply(change),
        }
    }

    pub(super) fn pairs_mut(&mut self) -> &mut Pairs {
        Arc::make_mut(&mut self.pairs)
    }

    pub(super) fn keys_mut(&mut self) -> &mut KeyRing {
        Arc::make_mut(&mut self.keys)
    }

    pub(super) fn routes_mut(&mut self) -> &mut Routes {
        Arc::make_mut(&mut self.routes)
    }

    pub(super) fn has_loaded(&self, table: Table) -> bool {
        self.tables.contains(&table)
    }

    pub(super) fn apply(&mut self, change: Prepared) -> Result<()> {
        let change = match change {
            Prepared::Plain(change) => change,
            Prepared::Key(names, key) => {
                self.keys_mut().add(&names.from, &names.to, key);
                return Ok(());
            }
        };
        match change {
            Change::Set(overrides) => Arc::make_mut(&mut self.overrides).update(&overrides),
            Change::AddPair(pair) => self.pairs_mut().put(Arc::from(pair)),
            Change::RemovePair(names) if self.pairs.of(&names).is_empty() => return Err(self.pairs.unknown(&names)),
            Change::RemovePair(names) => self.remove_pairs(&names),
            Change::AddRoute(route) => Arc::make_mut(&mut self.routes).put(*route),
            Change::RemoveRoute(names, rule) => Arc::make_mut(&mut self.routes).remove(&names, rule)?,
            Change::AddServer(server) => Arc::make_mut(&mut self.fleet).put_server(*server)?,
            Change::RemoveServer(name) => Arc::make_mut(&mut self.fleet).remove_server(&name)?,
            Change::RemotePair(server, pair) => self.put_remote_pair(server, *pair)?,
            Change::RemoveKey { names, usage, fingerprint } => {
                let is_meant = |key: &Key| key.is_named(usage, fingerprint.as_deref());
                if self.keys_mut().remove(&names.from, &names.to, is_meant) == 0 {
                    refuse!(
                        BadParameter,
                        "{names} has no such key with usage {usage}; give FROM and TO as listkeys shows them"
                    );
                }
            }
            Change::ImportKey { .. } | Change::AddKey { .. } => {
                return Err(Fault::internal("a key was applied before it was read"));
            }
        }
        Ok(())
    }

    pub(super) fn remove_pairs(&mut self, names: &PartnershipId) {
        self.pairs_mut().replace(names, &[]);
        Arc::make_mut(&mut self.fleet).remove_pairs(names);
    }

    /// The Admin needs the pair too, since it stores what that server receives.
    fn put_remote_pair(&mut self, server: String, pair: Partnership) -> Result<()> {
        Arc::make_mut(&mut self.fleet).put_pair(server, pair.clone())?;

        if self.pairs.of(&pair.names).iter().all(|known| known.is_for_one_server) {
            self.pairs_mut().put(Arc::new(Partnership { is_for_one_server: true, ..pair }));
        }
        Ok(())
    }

    /// While a row is bad, nothing is dropped, since it may be the edited form of what is in use.
    pub(super) fn load_table(&mut self, table: Table, rows: &[Result<Prepared>]) -> Vec<Fault> {
        if !self.has_loaded(table) {
            self.tables.push(table);
        }
        if rows.iter().all(Result::is_ok) {
            self.drop_rows_of(table);
        }
        rows.iter().filter_map(|row| row.clone().and_then(|change| self.apply(change)).err()).collect()
    }

    fn drop_rows_of(&mut self, table: Table) {
        match table {
            Table::Pairs => {
                self.pairs_mut().retain(|pair| !pair.provenance.is_in_tables());
                Arc::make_mut(&mut self.routes).retain(|route| !route.provenance.is_in_tables());
            }
            Table::Keys => self.keys_mut().remove_all(tables::is_from_table),
            Table::Servers => Arc::make_mut(&mut self.fleet).retain(|server| !server.provenance.is_in_tables()),
        }
    }

    /// Applies what a source says differently `after` than `before`, and leaves all else alone.
    pub(super) fn follow(&mut self, before: &Layer, after: &Layer) {
        Arc::make_mut(&mut self.overrides).merge(&before.overrides, &after.overrides);
        self.pairs_mut().follow(&before.pairs, &after.pairs);
        self.keys_mut().merge(&before.keys, &after.keys);
        Arc::make_mut(&mut self.routes).follow(&before.routes, &after.routes);
        Arc::make_mut(&mut self.fleet).follow(&before.fleet, &after.fleet);
    }

    /// Whether both have the same pairs and certificates for these names.
    pub(super) fn says_the_same_of(&self, names: &PartnershipId, other: &Layer) -> bool {
        let fingerprint = |key: &Key| key.certificate.fingerprint.clone();

        self.pairs.of(names) == other.pairs.of(names)
            && self.certificates_of(names).map(fingerprint).eq(other.certificates_of(names).map(fingerprint))
    }

    /// Gives these names the pairs and keys that they have in `other`.
    pub(super) fn copy_names(&mut self, other: &Layer, names: &PartnershipId) {
        self.pairs_mut().replace(names, other.pairs.of(names));

        let keys = self.keys_mut();
        keys.remove(&names.from, &names.to, |_| true);
        for key in other.keys.of(&names.from, &names.to) {
            keys.append(&names.from, &names.to, key.clone());
        }
    }
}
