//! The ledger: every message, attempt and piece of due work, in SQLite.
//!
//! One thread writes. It runs all the operations that are waiting in one transaction, so many
//! messages share one sync. All SQL is in this folder.

mod care;
mod jobs;
mod messages;
mod sources;

pub use jobs::{Job, JobKind, Lane, NewJob};
pub use messages::{Attempt, Filter, Message, Placed, State, Terms};
pub use sources::{Claim, RepeatingSend};

use crate::{
    fault::{Cause, Fault, OnFile, Result, refuse},
    log::lock,
};
use jiff::Timestamp;
use rusqlite::{Connection, OpenFlags, OptionalExtension, Params, Row};
use std::{
    path::{Path, PathBuf},
    sync::{Mutex, mpsc},
    time::Duration,
};
use tokio::sync::oneshot;

/// Script N takes the format from version N - 1 to N. A released script never changes.
const MIGRATIONS: &[&str] = &[include_str!("../migrations/1.sql")];
const MAX_BATCH: usize = 512;
const IDLE_READERS: usize = 4;

pub type Sql<T> = rusqlite::Result<T>;

/// A connection. Inside [`Ledger::write`] it is in a transaction.
pub struct Db(Connection);

/// Runs an operation (or is told why not), and gives what is to be done once the commit's result is known.
type Operation = Box<dyn FnOnce(Result<&Db>) -> (Result<()>, Reply) + Send>;
type Reply = Box<dyn FnOnce(&Result<()>) + Send>;

pub struct Readers {
    path: PathBuf,
    idle: Mutex<Vec<Db>>,
}

pub struct Ledger {
    /// Bounded by its callers, each of which waits for its result.
    operations: mpsc::Sender<Option<Operation>>,
    writer: Mutex<Option<std::thread::JoinHandle<()>>>,
    readers: Readers,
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

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        Cause::Database.because(format!("the ledger in state/ cannot be used: {error}"))
    }
}

fn connect(path: &Path, flags: OpenFlags) -> Sql<Db> {
    let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(Duration::from_secs(10))?;
    connection.set_prepared_statement_cache_capacity(64);
    Ok(Db(connection))
}

impl Ledger {
    pub fn open(path: &Path) -> Result<Ledger> {
        // It holds content keys, so it must not be readable even if state/ is.
        let mut private = std::fs::File::options();
        std::os::unix::fs::OpenOptionsExt::mode(&mut private, 0o600)
            .create(true)
            .append(true)
            .open(path)
            .on(Cause::FileCreate, path)?;
        let db = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        let version: usize = db.0.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? as usize;
        if version > MIGRATIONS.len() {
            refuse!(
                Database,
                "{} has format version {version}, and this release reads up to {}; run a newer p2pagent",
                path.display(),
                MIGRATIONS.len()
            );
        }
        db.0.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 33554432; PRAGMA wal_autocheckpoint = 2000; PRAGMA temp_store = MEMORY")?;
        for (index, script) in MIGRATIONS.iter().enumerate().skip(version) {
            db.0.execute_batch(&format!("BEGIN IMMEDIATE; {script}; PRAGMA user_version = {}; COMMIT", index + 1))?;
        }
        let (operations, queue) = mpsc::channel();
        let writer = std::thread::Builder::new().name("ledger".to_owned()).spawn(move || write_batches(&db, &queue))?;
        Ok(Ledger {
            operations,
            writer: Mutex::new(Some(writer)),
            readers: Readers { path: path.to_owned(), idle: Mutex::default() },
        })
    }

    /// Queues `operation` for the next transaction. If any operation in that fails, all do.
    pub fn write<T: Send + 'static>(&self, operation: impl FnOnce(&Db) -> Sql<T> + Send + 'static) -> Commit<T> {
        let (reply, result) = oneshot::channel();
        let _ = self.operations.send(Some(Box::new(move |db| {
            let value = db.and_then(|db| Ok(operation(db)?));
            (
                value.as_ref().map(drop).map_err(Fault::clone),
                Box::new(move |commit| drop(reply.send(commit.clone().and(value)))),
            )
        })));
        Commit(result)
    }

    /// Blocks; not for the async runtime.
    pub fn read<T>(&self, query: impl FnOnce(&Db) -> Sql<T>) -> Result<T> {
        self.readers.read(query)
    }

    /// Writes a consistent copy, while the ledger stays in use.
    pub fn snapshot(&self, target: &Path) -> Result<Readers> {
        self.read(|db| db.0.execute("VACUUM INTO ?1", [target.to_string_lossy()]))?;
        std::fs::File::open(target).and_then(|file| file.sync_all()).on(Cause::FileWrite, target)?;
        Ok(Readers { path: target.to_owned(), idle: Mutex::default() })
    }

    /// Commits what is queued and closes the file, which folds the write-ahead log into it.
    pub fn close(&self) {
        lock(&self.readers.idle).clear();
        let _ = self.operations.send(None);
        let _ = lock(&self.writer).take().map(std::thread::JoinHandle::join);
    }
}

impl Readers {
    pub fn read<T>(&self, query: impl FnOnce(&Db) -> Sql<T>) -> Result<T> {
        let idle = lock(&self.idle).pop();
        let db = idle.map_or_else(|| connect(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY), Ok)?;
        let result = query(&db);
        let mut idle = lock(&self.idle);
        if idle.len() < IDLE_READERS {
            idle.push(db);
        }
        Ok(result?)
    }
}

fn write_batches(db: &Db, queue: &mpsc::Receiver<Option<Operation>>) {
    let mut open = true;
    while open && let Ok(Some(first)) = queue.recv() {
        let mut result = db.run("BEGIN IMMEDIATE", []).map(drop).map_err(Fault::from);
        let mut replies = Vec::new();
        for operation in std::iter::once(Some(first)).chain(queue.try_iter().take(MAX_BATCH)) {
            let Some(operation) = operation else {
                open = false;
                break;
            };
            let reply;
            (result, reply) = operation(result.map(|()| db));
            replies.push(reply);
        }
        let result = result.and_then(|()| Ok(db.run("COMMIT", []).map(drop)?));
        if !db.0.is_autocommit() {
            let _ = db.run("ROLLBACK", []);
        }
        replies.into_iter().for_each(|reply| reply(&result));
    }
}

impl Db {
    fn run(&self, sql: &str, parameters: impl Params) -> Sql<usize> {
        self.0.prepare_cached(sql)?.execute(parameters)
    }

    fn one<T>(&self, sql: &str, parameters: impl Params, read: impl FnOnce(&Row) -> Sql<T>) -> Sql<Option<T>> {
        self.0.prepare_cached(sql)?.query_row(parameters, read).optional()
    }

    fn all<T>(&self, sql: &str, parameters: impl Params, read: impl FnMut(&Row) -> Sql<T>) -> Sql<Vec<T>> {
        self.0.prepare_cached(sql)?.query_map(parameters, read)?.collect()
    }

    fn exists(&self, sql: &str, parameters: impl Params) -> Sql<bool> {
        self.0.prepare_cached(sql)?.exists(parameters)
    }
}

fn time(row: &Row, column: usize) -> Sql<Timestamp> {
    Ok(Timestamp::from_millisecond(row.get(column)?).unwrap_or_default())
}

fn count(row: &Row, column: usize) -> Sql<u64> {
    Ok(row.get::<_, i64>(column)?.max(0) as u64)
}

fn json<T: serde::de::DeserializeOwned>(row: &Row, column: usize) -> Sql<T> {
    let text = row.get_ref(column)?.as_str_or_null()?.unwrap_or("null");
    serde_json::from_str(text)
        .map_err(|error| rusqlite::Error::FromSqlConversionFailure(column, rusqlite::types::Type::Text, error.into()))
}

fn to_json(value: &impl serde::Serialize) -> Sql<String> {
    serde_json::to_string(value).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}
