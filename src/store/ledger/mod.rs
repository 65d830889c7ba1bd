//! The ledger: every message, attempt and piece of due work, in SQLite or in PostgreSQL.
//!
//! One thread writes. It runs all the operations that are waiting in one transaction, so many
//! messages share one sync. All SQL is in this folder.

mod acknowledgements;
mod archive;
mod bodies;
mod cem_keys;
mod claims;
mod copy;
mod deliveries;
mod held;
mod home;
mod jobs;
mod maintenance;
mod messages;
mod nodes;
mod postgres;
mod replacement;
mod schema;
mod search;
mod search_index;
mod sources;
mod sql;
mod sqlite;
mod tables;
mod web;
mod writer;

pub use cem_keys::{CemKey, CemStatus, Feature, OfferAlert, PartnerFeatures};
pub use claims::{Claim, Release};
pub use deliveries::{Alert, Delivery, Facts};
pub use held::{Held, HeldKind};
pub use jobs::{Job, JobKind, Lane, NewJob};
pub use messages::Attempt;
pub use nodes::Node;
pub use postgres::Server;
pub use replacement::PutBack;
pub use search::Filter;
pub use sources::RepeatingSend;
pub use sql::Db;
pub use tables::{KeyRow, PairRow, RouteRow, ServerRow};
pub use web::{Action, User};

use crate::base::{
    fault::{Cause, Fault, OnFile, Result},
    log::lock,
};
use sql::params;
use std::{
    path::Path,
    sync::{Arc, Condvar, Mutex, PoisonError, atomic::Ordering::Relaxed, mpsc},
    time::Duration,
};
use tokio::sync::oneshot;
use writer::Writer;

const IDLE_READERS: usize = 4;
const MAX_READERS: usize = 12;
const READER_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone)]
enum Place {
    File(Arc<sqlite::Shared>),
    Server(Arc<postgres::Shared>),
}

impl Place {
    fn reader(&self) -> Result<Db> {
        match self {
            Place::File(file) => sqlite::reader(&file.path),
            Place::Server(server) => server.connection(false),
        }
    }

    fn writer(&self) -> Result<Writer> {
        Ok(match self {
            Place::File(file) => Writer::Sqlite(Box::new(sqlite::Writer::open(file)?)),
            Place::Server(server) => Writer::Postgres(server.connection(true)?),
        })
    }
}

/// A pool of connections that only read.
pub struct Readers {
    place: Place,
    /// The idle ones, and how many are in use.
    pool: Mutex<(Vec<Db>, usize)>,
    returned: Condvar,
}

impl Readers {
    fn new(place: Place) -> Readers {
        Readers { place, pool: Mutex::default(), returned: Condvar::new() }
    }

    pub fn of_file(path: &Path) -> Readers {
        Readers::new(Place::File(sqlite::Shared::new(path)))
    }

    pub fn of_server(server: Server) -> Readers {
        Readers::new(Place::Server(postgres::Shared::new(server)))
    }

    /// Blocks; not for the async runtime.
    pub fn read<T>(&self, query: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        let waited = self.returned.wait_timeout_while(lock(&self.pool), READER_PATIENCE, |pool| pool.1 >= MAX_READERS);
        let (mut pool, wait) = waited.unwrap_or_else(PoisonError::into_inner);
        if wait.timed_out() {
            return Err(Cause::Database.because("all connections to the ledger are busy"));
        }
        pool.1 += 1;
        let idle = pool.0.pop();
        drop(pool);
        let db = idle.map_or_else(|| self.place.reader(), Ok);
        let result = db.as_ref().map_err(Fault::clone).and_then(query);
        let mut pool = lock(&self.pool);
        pool.1 -= 1;
        if pool.0.len() < IDLE_READERS {
            pool.0.extend(db);
        }
        self.returned.notify_one();
        result
    }
}

/// One store, with its writer.
pub struct Backend {
    /// Bounded by its callers, each of which waits for its result.
    operations: mpsc::Sender<Option<writer::Operation>>,
    has_closed: Mutex<mpsc::Receiver<()>>,
    pub readers: Readers,
}

/// The store in use: the embedded one, until `dbconnect`.
pub struct Ledger(Mutex<Arc<Backend>>);

/// What the state folder says of the embedded ledger, before that is opened.
#[derive(Clone, Copy, PartialEq)]
pub enum Past {
    Unknown,
    InUse,
    /// A shared ledger has taken its place.
    Superseded,
}

/// A change to the ledger that has several steps. It owns plain data, and touches no file and no socket, since it
/// runs on the one thread that writes. It takes effect whole or not at all.
pub trait Operation: Send + 'static {
    type Output: Send + 'static;

    fn apply(self, db: &Db) -> Result<Self::Output>;
}

/// The result of a write, which comes only once it is durable.
#[must_use]
pub struct Commit<T>(oneshot::Receiver<Result<T>>);

impl<T> Commit<T> {
    /// Blocks; not for the async runtime.
    pub fn wait(self) -> Result<T> {
        self.0.blocking_recv().unwrap_or_else(|_| Err(closed()))
    }

    pub async fn done(self) -> Result<T> {
        self.0.await.unwrap_or_else(|_| Err(closed()))
    }
}

fn closed() -> Fault {
    Cause::Database.because("the ledger is closed")
}

impl Backend {
    fn open(place: Place) -> Result<Arc<Backend>> {
        let writer = place.writer()?;
        let (operations, queue) = mpsc::channel();
        let (closing, has_closed) = mpsc::channel();
        std::thread::Builder::new().name("ledger".to_owned()).spawn(move || {
            writer.write_batches(&queue);
            drop(closing);
        })?;
        Ok(Arc::new(Backend { operations, has_closed: Mutex::new(has_closed), readers: Readers::new(place) }))
    }

    pub fn sqlite(path: &Path) -> Result<Arc<Backend>> {
        Backend::open(Place::File(sqlite::Shared::new(path)))
    }

    /// The first write connects, and creates or migrates the schema.
    pub fn postgres(server: Server) -> Result<Arc<Backend>> {
        Backend::open(Place::Server(postgres::Shared::new(server)))
    }

    fn shared(&self) -> Option<&postgres::Shared> {
        if let Place::Server(shared) = &self.readers.place { Some(shared) } else { None }
    }

    /// The server's address. `None` for the embedded one.
    pub fn shown(&self) -> Option<&str> {
        self.shared().map(|shared| &*shared.server.shown)
    }

    /// New connections use this server's password and TLS settings.
    pub fn renew_login(&self, server: Server) {
        self.shared().inspect(|shared| *lock(&shared.login) = (server.config, server.tls));
    }

    /// Queues `operation` for the next transaction. If any operation in that fails, all do.
    pub fn write<T: Send + 'static>(&self, operation: impl FnOnce(&Db) -> Result<T> + Send + 'static) -> Commit<T> {
        let (reply, result) = oneshot::channel();
        if let Err(fault) = self.check() {
            let _ = reply.send(Err(fault));
            return Commit(result);
        }
        let _ = self.operations.send(Some(Box::new(move |db| {
            let value = db.and_then(operation);
            (
                value.as_ref().map(drop).map_err(Fault::clone),
                Box::new(move |commit| drop(reply.send(commit.clone().and(value)))),
            )
        })));
        Commit(result)
    }

    fn check(&self) -> Result<()> {
        match &self.readers.place {
            Place::File(file) => file.trouble().map_or(Ok(()), Err),
            Place::Server(server) if server.is_in_doubt.load(Relaxed) => {
                Err(server.fault("the connection broke, and is being made again"))
            }
            Place::Server(_) => Ok(()),
        }
    }

    /// Commits what is queued and closes the connections, which folds SQLite's write-ahead log into
    /// its file. A commit in doubt is left as a crash would leave it.
    pub fn close(&self) {
        let idle = std::mem::take(&mut lock(&self.readers.pool).0);
        drop(idle);
        let _ = self.operations.send(None);
        let patience = Duration::from_secs(if self.shared().is_some() || self.check().is_err() { 2 } else { 600 });
        let _ = lock(&self.has_closed).recv_timeout(patience);
    }
}

/// Fails if [`Ledger::open`] would find the embedded ledger gone. It changes nothing.
pub fn check_present(path: &Path, past: Past) -> Result<()> {
    if past == Past::Superseded { Ok(()) } else { sqlite::check_present(path, past == Past::InUse) }
}

impl Ledger {
    pub fn open(path: &Path, past: Past) -> Result<Ledger> {
        if past == Past::Superseded {
            sqlite::allow_loss(path);
        }
        check_present(path, past)?;
        Ok(Ledger(Mutex::new(Backend::sqlite(path)?)))
    }

    pub fn backend(&self) -> Arc<Backend> {
        lock(&self.0).clone()
    }

    /// Only while nothing is under way, since ids mean nothing in the other store.
    pub fn switch(&self, backend: Arc<Backend>) {
        let earlier = std::mem::replace(&mut *lock(&self.0), backend);
        earlier.close();
    }

    /// This agent's id among those that share the ledger. `None` for the embedded one.
    pub fn node(&self) -> Option<String> {
        lock(&self.0).shared().map(|shared| shared.server.node.clone())
    }

    pub fn is_shared(&self) -> bool {
        lock(&self.0).shared().is_some()
    }

    /// Fails at once while it is known that a write would not get through.
    pub fn check(&self) -> Result<()> {
        lock(&self.0).check()
    }

    /// Whether it is known that nothing can be stored just now.
    pub fn is_down(&self) -> bool {
        let backend = self.backend();
        backend.check().is_err() || backend.shared().is_some_and(|shared| shared.is_down.load(Relaxed))
    }

    pub fn describe(&self) -> String {
        let is_down = self.is_down();
        let backend = self.backend();
        match backend.shared() {
            Some(shared) if is_down => format!("{}: not connected, so requests get 503", shared.server.shown),
            Some(shared) => shared.server.shown.clone(),
            None => match backend.check() {
                Ok(()) => "sqlite state/ledger.db".to_owned(),
                Err(fault) => format!("sqlite state/ledger.db: {}", fault.text),
            },
        }
    }

    pub fn round_trips(&self) -> Option<u64> {
        lock(&self.0).shared().map(|shared| shared.round_trips.load(Relaxed))
    }

    /// See [`Backend::write`].
    pub fn write<T: Send + 'static>(&self, operation: impl FnOnce(&Db) -> Result<T> + Send + 'static) -> Commit<T> {
        self.backend().write(operation)
    }

    /// Queues `operation` for the next transaction.
    pub fn commit<O: Operation>(&self, operation: O) -> Commit<O::Output> {
        self.write(move |db| operation.apply(db))
    }

    /// Blocks; not for the async runtime.
    pub fn read<T>(&self, query: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        self.backend().readers.read(query)
    }

    /// Writes a consistent copy of the embedded ledger, while it stays in use.
    pub fn snapshot(&self, target: &Path) -> Result<Readers> {
        self.read(|db| db.run("VACUUM INTO ?1", params![&*target.to_string_lossy()]))?;
        std::fs::File::open(target).and_then(|file| file.sync_all()).on(Cause::FileWrite, target)?;
        Ok(Readers::of_file(target))
    }

    pub fn close(&self) {
        self.backend().close();
    }
}
