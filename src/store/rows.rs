//! The pairs, keys, servers and routes that other programs share, in whichever tables are in use: the ledger's own, or
//! Commerce Suite's.

use super::{
    Store,
    ledger::{Db, KeyRow, PairRow, RouteRow, ServerRow},
};
use crate::{base::fault::Result, model::PartnershipId};

pub trait SharedRows {
    fn pairs(&self) -> Result<Vec<PairRow>>;

    /// In the order in which they are tried.
    fn routes(&self) -> Result<Vec<RouteRow>>;

    fn servers(&self) -> Result<Vec<ServerRow>>;

    /// Oldest first.
    fn keys(&self) -> Result<Vec<KeyRow>>;
}

impl SharedRows for Db {
    fn pairs(&self) -> Result<Vec<PairRow>> {
        self.pair_rows().all()
    }

    fn routes(&self) -> Result<Vec<RouteRow>> {
        self.route_rows().all()
    }

    fn servers(&self) -> Result<Vec<ServerRow>> {
        self.server_rows().all()
    }

    fn keys(&self) -> Result<Vec<KeyRow>> {
        self.key_rows().all()
    }
}

/// What a pair's own options ask for. Commerce Suite has a column for each.
#[derive(Debug, Clone, Copy)]
pub struct Switches {
    pub signs: bool,
    pub encrypts: bool,
    pub compresses: bool,
    pub wants_mdn: bool,
    pub wants_signed_mdn: bool,
    pub wants_async_mdn: bool,
}

/// What tells a route from the others of its pair.
pub struct Rule {
    pub condition: String,
    pub filter: String,
}

/// A pair's keys of one usage and pending state, whose fingerprint starts so.
pub struct KeySelection {
    pub names: PartnershipId,
    pub usage: String,
    pub is_pending: bool,
    pub fingerprint_start: String,
}

pub enum RowChange {
    PutPair {
        row: PairRow,
        switches: Switches,
    },
    /// Without a protocol, both go.
    RemovePair {
        names: PartnershipId,
        protocol: Option<&'static str>,
    },
    /// With `replaces`, the pair's other keys of that usage and pending state go.
    PutKey {
        row: KeyRow,
        replaces: bool,
    },
    RemoveKeys(KeySelection),
    PutServer(ServerRow),
    RemoveServer(String),
    PutRoute(RouteRow),
    /// Without a rule, all of the pair's go.
    RemoveRoutes {
        names: PartnershipId,
        rule: Option<Rule>,
    },
}

impl RowChange {
    /// Makes it in the ledger's own tables, and says how many rows it changed.
    pub fn apply(&self, db: &Db) -> Result<u64> {
        match self {
            RowChange::PutPair { row, .. } => db.pair_rows().put(row).map(|()| 1),
            RowChange::RemovePair { names, protocol } => db.pair_rows().remove(names, *protocol),
            RowChange::PutKey { row, replaces } => db.key_rows().put(row, *replaces).map(|()| 1),
            RowChange::RemoveKeys(KeySelection { names, usage, is_pending, fingerprint_start }) => {
                db.key_rows().remove(names, usage, *is_pending, fingerprint_start)
            }
            RowChange::PutServer(row) => db.server_rows().put(row).map(|()| 1),
            RowChange::RemoveServer(name) => db.server_rows().remove(name),
            RowChange::PutRoute(row) => db.route_rows().put(row).map(|()| 1),
            RowChange::RemoveRoutes { names, rule } => {
                db.route_rows().remove(names, rule.as_ref().map(|rule| (&*rule.condition, &*rule.filter)))
            }
        }
    }
}

impl Store {
    pub fn read_rows<T>(&self, query: impl Fn(&dyn SharedRows) -> Result<T>) -> Result<T> {
        match self.suite.get() {
            Some(suite) => query(&*suite),
            None => self.ledger.read(|db| query(db)),
        }
    }

    /// Says how many rows it changed.
    pub fn change_rows(&self, change: RowChange) -> Result<u64> {
        match self.suite.get() {
            Some(suite) => suite.change(vec![change]),
            None => self.ledger.write(move |db| change.apply(db)).wait(),
        }
    }
}
