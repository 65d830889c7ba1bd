//! The embedded ledger.

use super::{
    MIGRATIONS, newer_format,
    sql::{Connection, Db},
};
use crate::fault::{Cause, OnFile, Result};
use rusqlite::OpenFlags;
use std::{fs::File, os::unix::fs::OpenOptionsExt, path::Path, time::Duration};

fn connect(path: &Path, flags: OpenFlags) -> Result<rusqlite::Connection> {
    let connection = rusqlite::Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(Duration::from_secs(10))?;
    connection.set_prepared_statement_cache_capacity(96);
    Ok(connection)
}

pub fn reader(path: &Path) -> Result<Db> {
    let connection = Connection::Sqlite(connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?);
    Ok(Db { connection, writes: false, node: String::new() })
}

/// Creates or migrates the file.
pub fn writer(path: &Path) -> Result<Db> {
    // It holds content keys, so it must not be readable even if state/ is.
    File::options().mode(0o600).create(true).append(true).open(path).on(Cause::FileCreate, path)?;
    let sqlite = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    let version = sqlite.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? as usize;
    if version > MIGRATIONS.len() {
        return Err(newer_format(path.display(), version));
    }
    sqlite.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 33554432;
        PRAGMA wal_autocheckpoint = 2000; PRAGMA temp_store = MEMORY",
    )?;
    for (index, script) in MIGRATIONS.iter().enumerate().skip(version) {
        sqlite.execute_batch(&format!("BEGIN IMMEDIATE; {script}; PRAGMA user_version = {}; COMMIT", index + 1))?;
    }
    Ok(Db { connection: Connection::Sqlite(sqlite), writes: true, node: String::new() })
}
