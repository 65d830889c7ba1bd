//! What has come from the database, so that a later `get` can drop what is no longer there.

use super::{Config, Prepared};
use crate::{
    base::fault::{Fault, Result},
    keys::Key,
    language::Change,
    model::Table,
};
use std::collections::BTreeSet;

/// Where a key from the database says that it came from.
pub const KEY_SOURCE: &str = "(database)";

/// A pair, route or server by what identifies it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Item {
    Pair(crate::model::PartnershipId, bool),
    Route(crate::model::PartnershipId, &'static str, String),
    Server(String),
}

impl Item {
    pub(super) fn of(change: &Prepared) -> Option<Item> {
        match change {
            Prepared::Plain(Change::AddPair(pair)) => Some(Item::Pair(pair.names.clone(), pair.is_https())),
            Prepared::Plain(Change::AddRoute(route)) => {
                Some(Item::Route(route.names.clone(), route.condition.name(), route.filter.clone()))
            }
            Prepared::Plain(Change::AddServer(server)) => Some(Item::Server(server.name.clone())),
            _ => None,
        }
    }
}

impl Config {
    fn drop_stored(&mut self, table: Table) {
        let is_of_table = |item: &Item| match item {
            Item::Pair(..) | Item::Route(..) => table == Table::Pairs,
            Item::Server(_) => table == Table::Servers,
        };
        let gone: BTreeSet<_> = self.stored.extract_if(.., is_of_table).collect();
        self.pairs.retain(|names, pairs| {
            pairs.retain(|pair| !gone.contains(&Item::Pair(names.clone(), pair.is_https())));
            !pairs.is_empty()
        });
        self.routes.retain(|route| {
            !gone.contains(&Item::Route(route.names.clone(), route.condition.name(), route.filter.clone()))
        });
        self.servers.retain(|name, _| !gone.contains(&Item::Server(name.clone())));
        if table == Table::Keys {
            self.keys.remove_all(|key: &Key| key.files.first().is_some_and(|file| file.as_os_str() == KEY_SOURCE));
        }
    }

    /// Applies a change that the database has too.
    pub fn apply_stored(&mut self, change: Prepared, is_privileged: bool) -> Result<()> {
        let item = Item::of(&change);
        self.apply(change, is_privileged).map(|()| self.stored.extend(item))
    }

    /// Takes a table's rows, each with whether it has an operator's rights, in place of its earlier ones.
    /// While a row is bad, nothing is dropped, since it may be the edited form of what is in use.
    pub fn load(&mut self, table: Table, rows: Vec<Result<(Prepared, bool)>>) -> Vec<Fault> {
        if rows.iter().all(Result::is_ok) {
            self.drop_stored(table);
        }
        let load = |row: Result<(Prepared, bool)>| {
            row.and_then(|(change, is_privileged)| self.apply_stored(change, is_privileged))
        };
        rows.into_iter().map(load).filter_map(Result::err).collect()
    }
}
