//! Commerce Suite's own seven tables, in a database that is not ours: through ODBC, or beside the ledger in PostgreSQL.
//!
//! They take the place of the ledger's shared tables, and of nothing else. No commit spans both databases, so whatever
//! must happen once has a mark by which a repeat is known (`orders.rs`, `notices.rs`).

mod address;
mod keys;
mod link;
mod notices;
mod orders;
mod pairs;
mod pool;
mod postgres;
mod routes;
mod servers;
mod session;

pub use address::Address;
pub use notices::NoticeRow;
pub use orders::{OpenOrder, OrderLabel, TakenOrder};

use super::{
    ledger::{KeyRow, PairRow, RouteRow, ServerRow},
    rows::{RowChange, SharedRows},
};
use crate::base::{
    fault::{Result, refuse},
    log::{self, lock},
};
use jiff::Timestamp;
use pool::Pool;
use session::{Outcome, Session};
use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering::SeqCst},
};

/// Which tables the agent uses. It is cheap to clone.
#[derive(Clone, Default)]
pub struct SuiteSlot {
    suite: Arc<Mutex<Option<Arc<Suite>>>>,
    is_awaited: Arc<AtomicBool>,
}

impl SuiteSlot {
    /// `None` while the agent uses the ledger's own tables.
    pub fn get(&self) -> Option<Arc<Suite>> {
        lock(&self.suite).clone()
    }

    pub fn set(&self, suite: Option<Arc<Suite>>) {
        *lock(&self.suite) = suite;
    }

    /// The tables were away at start-up, so the pairs and keys in them are not loaded yet.
    pub fn is_awaited(&self) -> bool {
        self.is_awaited.load(SeqCst)
    }

    pub fn set_awaited(&self, is_awaited: bool) {
        self.is_awaited.store(is_awaited, SeqCst);
    }
}

/// Each method blocks, for a bounded time. Its fault has the cause `Database` if a later try may fare better.
pub struct Suite {
    pool: Arc<Pool>,
    untried: notices::Untried,
}

impl Suite {
    /// It connects at its first use.
    pub fn new(address: Address) -> Suite {
        Suite { pool: Pool::new(address), untried: notices::Untried::default() }
    }

    /// Where the tables are, without any secret.
    pub fn shown(&self) -> String {
        self.pool.address().shown
    }

    /// For new connections, since a password may change while the agent runs.
    pub fn renew_login(&self, address: Address) {
        self.pool.set_address(address);
    }

    /// Fails unless the database answers and has one of the tables at least. Says what is wrong with the others.
    pub fn examine(&self) -> Result<Vec<String>> {
        let flaws = self.pool.transact(|session| session.examine())?;
        if flaws.len() == session::TABLES.len() {
            refuse!(BadParameter, "{} has none of Commerce Suite's tables that we can use: {}", self.shown(), flaws[0]);
        }
        Ok(flaws)
    }

    /// Makes all of the changes or none, and says how many rows that was.
    pub fn change(&self, changes: Vec<RowChange>) -> Result<u64> {
        self.pool.transact(move |session| changes.iter().map(|change| apply(session, change)).sum())
    }
}

fn apply(session: &mut Session, change: &RowChange) -> Outcome<u64> {
    match change {
        RowChange::PutPair { row, switches } => pairs::put(session, row, *switches).map(|()| 1),
        RowChange::RemovePair { names, protocol } => pairs::remove(session, names, *protocol),
        RowChange::PutKey { row, replaces } => keys::put(session, row, *replaces).map(|()| 1),
        RowChange::RemoveKeys(selection) => keys::remove(session, selection),
        RowChange::PutServer(row) => servers::put(session, row).map(|()| 1),
        RowChange::RemoveServer(name) => servers::remove(session, name),
        RowChange::PutRoute(row) => routes::put(session, row).map(|()| 1),
        RowChange::RemoveRoutes { names, rule } => routes::remove(session, names, rule.as_ref()),
    }
}

impl SharedRows for Suite {
    fn pairs(&self) -> Result<Vec<PairRow>> {
        self.pool.transact(pairs::all)
    }

    fn routes(&self) -> Result<Vec<RouteRow>> {
        self.pool.transact(routes::all)
    }

    fn servers(&self) -> Result<Vec<ServerRow>> {
        self.pool.transact(servers::all)
    }

    fn keys(&self) -> Result<Vec<KeyRow>> {
        self.pool.transact(keys::all)
    }
}

const TIME_FORMAT: &str = "%Y%m%d%H%M%S";

/// The 14 digits of a time in a work order or a notice. They are local, as those of `-tE` are.
pub fn local_time(time: Timestamp) -> String {
    log::local(time).strftime(TIME_FORMAT).to_string()
}

fn utc_time(time: Timestamp) -> String {
    time.strftime(TIME_FORMAT).to_string()
}

fn random<const BYTES: usize>() -> Result<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    openssl::rand::rand_bytes(&mut bytes)?;
    Ok(bytes)
}
