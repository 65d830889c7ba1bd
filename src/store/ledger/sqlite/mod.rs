//! The embedded ledger: opening its file, and refusing one that has lost what it held.

mod space;
mod witness;
mod writer;

pub use space::{Goal, Shrinking};
pub use writer::Writer;

use super::{
    condition::{Condition, Sighting},
    sql::{Connection, Db},
};
use crate::{
    base::fault::{Cause, Fault, Result},
    store::encryption::Encryption,
};
use rusqlite::{ErrorCode, OpenFlags};
use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

/// How the name of a copy starts that was saved from a ledger without a name.
const RESCUED: &str = "rescued-";
const RESTORE: &str = "stop the agent and restore state/ from a backup";
/// Another program may be writing one of the shared tables.
const WAIT_FOR_A_LOCK: Duration = Duration::from_secs(10);
/// A disk that keeps one transaction waiting for longer counts as not answering.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);

/// What the connections to one file have in common.
pub struct Shared {
    pub path: PathBuf,
    pub(super) condition: Arc<Condition>,
    encryption: Encryption,
}

impl Shared {
    pub fn new(path: &Path, encryption: &Encryption) -> Arc<Shared> {
        let condition = Arc::new(Condition::new(LONGEST_SILENCE));
        Arc::new(Shared { path: path.to_owned(), condition, encryption: encryption.clone() })
    }

    pub fn reader(&self) -> Result<Db> {
        let sqlite = connect(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let condition = self.condition.clone();
        let encryption = self.encryption.clone();
        Ok(Db { connection: Connection::Sqlite(sqlite), writes: false, node: String::new(), condition, encryption })
    }
}

/// Turns an error into a fault, and notes it in the ledger's condition if it is more than the statement's own.
pub(super) fn noted(condition: &Condition, error: rusqlite::Error) -> Fault {
    let code = error.sqlite_error_code();
    let fault = Fault::from(error);
    match code {
        Some(ErrorCode::DiskFull) => condition.update(|symptoms| symptoms.disk_full = Some(Sighting::now(&fault))),
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
            condition.update(|symptoms| symptoms.damage = Some(Sighting::now(&fault)));
        }
        _ => {}
    }
    fault
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        Cause::Database.because(match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                format!("the ledger in state/ is damaged: {error}; {RESTORE}")
            }
            _ => format!("the ledger in state/ cannot be used: {error}"),
        })
    }
}

fn connect(path: &Path, flags: OpenFlags) -> Result<rusqlite::Connection> {
    let connection = rusqlite::Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(WAIT_FOR_A_LOCK)?;
    connection.set_prepared_statement_cache_capacity(128);
    Ok(connection)
}

/// Copies the log into the ledger's file, as far as readers allow within `patience`.
fn checkpoint(sqlite: &rusqlite::Connection, mode: &str, patience: Duration) -> Result<()> {
    sqlite.busy_timeout(patience)?;
    let copied = sqlite.query_row(&format!("PRAGMA wal_checkpoint({mode})"), [], |_| Ok(()));
    sqlite.busy_timeout(WAIT_FOR_A_LOCK)?;
    Ok(copied?)
}

/// Fails if the ledger of a state folder that has been in use is gone. SQLite would take that for a new
/// ledger, and would delete the log that may hold the last of the old one.
pub fn check_present(path: &Path, has_been_used: bool) -> Result<()> {
    const SMALLEST_DATABASE: u64 = 512;
    let problem = match path.metadata() {
        Ok(file) if file.len() >= SMALLEST_DATABASE => return Ok(()),
        Ok(_) => "is empty",
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => "is missing",
        // Opening it will name the cause.
        Err(_) => return Ok(()),
    };
    if !has_been_used && !witness::path_beside(path).exists() {
        return Ok(());
    }
    let way_back = match newest_rescued_copy(path) {
        Some(copy) => format!(
            "The agent saved it as {}: delete any ledger.db, ledger.db-wal and ledger.db-shm beside that, and rename it to ledger.db",
            copy.display()
        ),
        None => "Put the file back, or restore state/ from a backup. To start with an empty ledger, move state/ away"
            .to_owned(),
    };
    Err(Cause::Database.because(format!(
        "{} {problem}, so the agent does not start: it would forget its queued sends, and deliver partners' repeats \
         again. {way_back}",
        path.display()
    )))
}

fn newest_rescued_copy(ledger: &Path) -> Option<PathBuf> {
    let entries = std::fs::read_dir(ledger.parent()?).ok()?.flatten();
    entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(RESCUED)).map(|entry| entry.path()).max()
}

/// Lets the ledger start afresh if it is gone. Only for one that holds nothing of worth.
pub fn allow_loss(path: &Path) {
    let _ = std::fs::remove_file(witness::path_beside(path));
}
