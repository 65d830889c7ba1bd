//! The ledger: every message, attempt and piece of due work, in SQLite or in PostgreSQL.
//!
//! One thread writes. It runs all the operations that are waiting in one transaction, so many
//! messages share one sync. All SQL is in this folder.

mod acknowledgements;
mod bodies;
mod care;
mod copy;
mod deliveries;
mod held;
mod jobs;
mod learned;
mod messages;
mod nodes;
mod postgres;
mod search;
mod sieve;
mod sources;
mod sql;
mod sqlite;
mod tables;
mod web;

pub use deliveries::{Alert, Facts, Parcel};
pub use held::{Held, HeldKind};
pub use jobs::{Job, JobKind, Lane, NewJob};
pub use learned::{Learned, Standing};
pub use messages::{Attempt, Message, Placed, State, Terms};
pub use nodes::Node;
pub use postgres::Server;
pub use search::Filter;
pub use sources::{Claim, RepeatingSend};
pub use sql::Db;
pub use tables::{KeyRow, PairRow, RouteRow, ServerRow};
pub use web::{Action, User};

use crate::{
    fault::{Cause, Fault, OnFile, Result},
    log::lock,
};
use sql::{Connection, params};
use std::{
    path::{Path, PathBuf},
    sync::{Arc, Condvar, Mutex, PoisonError, atomic::Ordering::Relaxed, mpsc},
    time::Duration,
};
use tokio::sync::oneshot;

/// Script N takes the format from version N - 1 to N. A released script never changes.
const MIGRATIONS: &[&str] = &[include_str!("../migrations/1.sql"), include_str!("../migrations/2.sql")];
const MAX_BATCH: usize = 512;
const IDLE_READERS: usize = 4;
const MAX_READERS: usize = 12;
const READER_PATIENCE: Duration = Duration::from_secs(30);

fn newer_format(place: impl std::fmt::Display, version: usize) -> Fault {
    Cause::Database.because(format!(
        "{place} has format version {version}, and this release reads up to {}; run a newer p2pagent",
        MIGRATIONS.len()
    ))
}

/// Runs an operation (or is told why not), and gives what is to be done once the commit's result is known.
type Operation = Box<dyn FnOnce(Result<&Db>) -> (Result<()>, Reply) + Send>;
type Reply = Box<dyn FnOnce(&Result<()>) + Send>;

#[derive(Clone)]
enum Place {
    File(PathBuf),
    Server(Arc<postgres::Shared>),
}

impl Place {
    fn connect(&self, writes: bool) -> Result<Db> {
        match self {
            Place::File(path) if writes => sqlite::writer(path),
            Place::File(path) => sqlite::reader(path),
            Place::Server(shared) => {
                let connection = Connection::Postgres(Box::new(postgres::Connection::new(shared, writes)?));
                Ok(Db { connection, writes, node: shared.server.node.clone() })
            }
        }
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
        Readers::new(Place::File(path.to_owned()))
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
        let db = idle.map_or_else(|| self.place.connect(false), Ok);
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
    operations: mpsc::Sender<Option<Operation>>,
    has_closed: Mutex<mpsc::Receiver<()>>,
    pub readers: Readers,
}

/// The store in use: the embedded one, until `dbconnect`.
pub struct Ledger(Mutex<Arc<Backend>>);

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
        let (db, (operations, queue), (closing, has_closed)) = (place.connect(true)?, mpsc::channel(), mpsc::channel());
        std::thread::Builder::new().name("ledger".to_owned()).spawn(move || {
            write_batches(db, &queue);
            drop(closing);
        })?;
        Ok(Arc::new(Backend { operations, has_closed: Mutex::new(has_closed), readers: Readers::new(place) }))
    }

    pub fn sqlite(path: &Path) -> Result<Arc<Backend>> {
        Backend::open(Place::File(path.to_owned()))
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
        let in_doubt = self.shared().filter(|shared| shared.is_in_doubt.load(Relaxed));
        in_doubt.map_or(Ok(()), |shared| Err(shared.fault("the connection broke, and is being made again")))
    }

    /// Commits what is queued and closes the connections, which folds SQLite's write-ahead log into
    /// its file. A commit in doubt is left as a crash would leave it.
    pub fn close(&self) {
        let idle = std::mem::take(&mut lock(&self.readers.pool).0);
        drop(idle);
        let _ = self.operations.send(None);
        let patience = Duration::from_secs(if self.shared().is_some() { 2 } else { 600 });
        let _ = lock(&self.has_closed).recv_timeout(patience);
    }
}

impl Ledger {
    pub fn open(path: &Path) -> Result<Ledger> {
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

    /// Whether the connection to a shared one is known to be broken.
    pub fn is_down(&self) -> bool {
        lock(&self.0).shared().is_some_and(|shared| shared.is_down.load(Relaxed) || shared.is_in_doubt.load(Relaxed))
    }

    pub fn describe(&self) -> String {
        let is_down = self.is_down();
        match lock(&self.0).shared() {
            Some(shared) if is_down => format!("{}: not connected, so requests get 503", shared.server.shown),
            Some(shared) => shared.server.shown.clone(),
            None => "sqlite state/ledger.db".to_owned(),
        }
    }

    pub fn round_trips(&self) -> Option<u64> {
        lock(&self.0).shared().map(|shared| shared.round_trips.load(Relaxed))
    }

    /// See [`Backend::write`].
    pub fn write<T: Send + 'static>(&self, operation: impl FnOnce(&Db) -> Result<T> + Send + 'static) -> Commit<T> {
        self.backend().write(operation)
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

fn write_batches(db: Db, queue: &mpsc::Receiver<Option<Operation>>) {
    let mut open = true;
    while open && let Ok(Some(first)) = queue.recv() {
        let mut result = db.begin();
        let mut replies = Vec::new();
        for operation in std::iter::once(Some(first)).chain(queue.try_iter().take(MAX_BATCH)) {
            let Some(operation) = operation else {
                open = false;
                break;
            };
            let reply;
            (result, reply) = operation(result.map(|()| &db));
            replies.push(reply);
        }
        let result = result.and_then(|()| db.commit()).inspect_err(|_| db.roll_back());
        replies.into_iter().for_each(|reply| reply(&result));
    }
}

impl Db {
    fn begin(&self) -> Result<()> {
        match &self.connection {
            Connection::Sqlite(_) => self.run("BEGIN IMMEDIATE", &[]),
            Connection::Postgres(postgres) => postgres.begin(),
        }
    }

    fn commit(&self) -> Result<()> {
        match &self.connection {
            Connection::Sqlite(_) => self.run("COMMIT", &[]),
            Connection::Postgres(postgres) => postgres.commit(),
        }
    }

    fn roll_back(&self) {
        match &self.connection {
            Connection::Sqlite(_) => drop(self.run("ROLLBACK", &[])),
            Connection::Postgres(postgres) => postgres.roll_back(),
        }
    }
}
