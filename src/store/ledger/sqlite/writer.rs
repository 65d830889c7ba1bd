//! The one connection that writes the embedded ledger.
//!
//! Files are kept or deleted on a commit's answer, so that answer must be the truth, also after a crash.

use super::{
    Goal, RESCUED, RESTORE, Shared, Shrinking, checkpoint, connect, noted, space,
    witness::{self, Witness},
};
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        locked_files::LockedFiles,
        log, platform,
    },
    store::{
        files,
        ledger::{
            Ailment,
            queue::Queue,
            schema::{self, newer_format},
            sql::{Connection, Db},
            writer::{self, LateFailure},
        },
    },
};
use rusqlite::{ErrorCode, OpenFlags, config::DbConfig};
use std::{
    fs::File,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

const RETRY: Duration = Duration::from_millis(200);
const COUNT_COMMIT: &str = "UPDATE commit_count SET commits = commits + 1 RETURNING commits";
/// The first format that counts its commits.
const COUNTING_FORMAT: usize = 2;
/// A disk that was full counts as mended once it has this much room.
const ROOM_TO_GO_ON: u64 = 1 << 20;

pub struct Writer {
    db: Db,
    shared: Arc<Shared>,
    witness: Witness,
    /// The ledger, its log and the log's index, as they were opened.
    files: LockedFiles,
    /// How many rows this connection had changed when the transaction began.
    changes_before: u64,
    shrinking: Shrinking,
}

fn count_of_commits(sqlite: &rusqlite::Connection) -> Result<u64> {
    let commits: i64 = sqlite.query_row("SELECT commits FROM commit_count", [], |row| row.get(0))?;
    Ok(commits as u64)
}

/// It holds content keys, so it must not be readable even if state/ is.
fn create_privately(path: &Path) -> Result<()> {
    // One that exists is not opened, since closing it would drop the locks that SQLite has on it.
    match File::options().mode(0o600).create_new(true).write(true).open(path) {
        Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => Ok(()),
        created => created.map(drop).on(Cause::FileCreate, path),
    }
}

impl Writer {
    /// Creates or migrates the file.
    pub fn open(shared: &Arc<Shared>) -> Result<Writer> {
        let path = &shared.path;
        create_privately(path)?;
        let sqlite = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;

        // A ledger that is refused is left as it was found.
        sqlite.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        let version = sqlite.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? as usize;
        if version > schema::FORMAT {
            return Err(newer_format(path.display(), version));
        }
        witness::check(path, if version >= COUNTING_FORMAT { count_of_commits(&sqlite)? } else { 0 })?;
        sqlite.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;

        if version == 0 {
            // This can be chosen only before anything is written.
            sqlite.execute_batch("PRAGMA auto_vacuum = INCREMENTAL")?;
        }
        sqlite.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 33554432;
            PRAGMA wal_autocheckpoint = 2000; PRAGMA temp_store = MEMORY",
        )?;
        for (index, script) in schema::SQLITE.iter().enumerate().skip(version) {
            sqlite
                .execute_batch(&format!("BEGIN IMMEDIATE; {script}\n; PRAGMA user_version = {}; COMMIT", index + 1))?;
        }
        if version > 0 {
            rewrite_log(&sqlite)?;
            if let Err(fault) = space::convert(&sqlite, path) {
                log::warning!("DBCO", log::AGENT, "the ledger's unused space could not be given back: {fault}");
            }
        }

        let witness = Witness::open(path)?;
        witness.note(count_of_commits(&sqlite)?);
        let files = ["db", "db-wal", "db-shm"].map(|extension| path.with_extension(extension));
        Ok(Writer {
            db: Db {
                connection: Connection::Sqlite(sqlite),
                writes: true,
                node: String::new(),
                condition: shared.condition.clone(),
                encryption: shared.encryption.clone(),
            },
            shared: shared.clone(),
            witness,
            files: LockedFiles::register(files)?,
            changes_before: 0,
            shrinking: Shrinking::Done,
        })
    }

    fn sqlite(&self) -> &rusqlite::Connection {
        match &self.db.connection {
            Connection::Sqlite(sqlite) => sqlite,
            Connection::Postgres(_) => unreachable!("this writer opened its connection itself"),
        }
    }

    fn end_transaction(&self) {
        // This fails if SQLite has already rolled back.
        let _ = self.db.run("ROLLBACK", &[]);
    }

    fn commit_changes(&self, queue: &Queue) -> Result<()> {
        let commits = self.db.scalar(COUNT_COMMIT, &[])?.unwrap_or(0);
        let Err(error) = self.sqlite().execute_batch("COMMIT") else {
            self.witness.note(commits);
            return Ok(());
        };

        // A commit that found no room is not whole in the log, so it cannot come back.
        let is_in_doubt = error.sqlite_error_code() != Some(ErrorCode::DiskFull);
        let fault = noted(&self.shared.condition, error);
        if is_in_doubt {
            self.overwrite_failed_commit(&fault, queue);
        }
        Err(fault)
    }

    /// A commit whose sync failed is still in the log. This connection ignores it, but the next start would
    /// take it up. Another commit goes to the same place in the log, so once that is durable, it is gone for good.
    fn overwrite_failed_commit(&self, fault: &Fault, queue: &Queue) {
        log::warning!("DBCO", log::AGENT, "{fault}; a commit is in doubt until the disk takes a write again");
        loop {
            self.end_transaction();
            if let Ok(Some(commits)) = self.db.scalar(COUNT_COMMIT, &[]) {
                self.witness.note(commits);
                break;
            }
            self.shared.condition.update(|symptoms| symptoms.commit_in_doubt = Some(fault.clone()));
            queue.refuse_all(fault);
            std::thread::sleep(RETRY);
        }
        self.shared.condition.update(|symptoms| symptoms.commit_in_doubt = None);
        log::ok!("DBCO", log::AGENT, "the commit in doubt was undone");
    }

    /// A commit to a file that has lost its name would be gone at exit. So this fails, and goes on failing.
    fn check_files(&self) -> Result<()> {
        if let Some(Ailment::Removed(fault)) = self.shared.condition.ailment() {
            return Err(fault);
        }
        let is_emptied = self.shared.path.metadata().is_ok_and(|ledger| ledger.len() == 0);
        let Some(lost) = self.files.first_gone().or(is_emptied.then_some(&self.shared.path)) else { return Ok(()) };

        let way_back = match self.rescue() {
            Ok(copy) => format!(
                "all that the ledger held is saved as {}: stop the agent, delete any ledger.db, ledger.db-wal and \
                 ledger.db-shm beside it, and rename it to ledger.db",
                copy.display()
            ),
            Err(_) => RESTORE.to_owned(),
        };
        let fault = Cause::Database.because(format!(
            "{} was removed, replaced or emptied under the running agent, which now stores and sends nothing; {way_back}",
            lost.display()
        ));
        log::error!("DBCO", log::AGENT, "{fault}");
        self.shared.condition.update(|symptoms| symptoms.removed = Some(fault.clone()));
        Err(fault)
    }

    /// Copies the ledger out of the files that this connection still has open.
    fn rescue(&self) -> Result<PathBuf> {
        let path = &self.shared.path;
        let folder = path.parent().unwrap_or(path);
        if folder.parent().is_some_and(Path::is_dir) {
            files::ensure_folder(folder)?;
        }
        // If the whole folder was removed, this note keeps the next start from beginning afresh.
        Witness::open(path)?.note(count_of_commits(self.sqlite())?);

        let copy = folder.join(format!("{RESCUED}{}.db", crate::store::new_uid(jiff::Timestamp::now())?));
        create_privately(&copy)?;
        if let Err(error) = self.sqlite().execute("VACUUM INTO ?1", [&*copy.to_string_lossy()]) {
            let _ = std::fs::remove_file(&copy);
            return Err(error.into());
        }
        File::open(&copy).and_then(|file| file.sync_all()).on(Cause::FileWrite, &copy)?;
        files::sync_folder(folder)?;
        Ok(copy)
    }
}

impl writer::Writer for Writer {
    const MAX_BATCH: usize = 512;

    fn db(&self) -> &Db {
        &self.db
    }

    fn begin(&mut self) -> Result<()> {
        self.shared.condition.note_waiting();
        self.check_files()?;
        self.changes_before = self.sqlite().total_changes();
        self.db.run("BEGIN IMMEDIATE", &[])
    }

    /// The first step needs no savepoint, which would cost a copy of each page that it changes.
    fn begin_step(&mut self, step: usize) -> Result<()> {
        if step == 0 { Ok(()) } else { self.db.run("SAVEPOINT step", &[]) }
    }

    fn keep_step(&mut self, step: usize) -> Result<()> {
        // After some errors SQLite rolls back by itself, and the operation may have ignored the error.
        if self.sqlite().is_autocommit() {
            return Err(Cause::Database.because("the ledger in state/ cannot be used: it has dropped a transaction"));
        }
        if step == 0 { Ok(()) } else { self.db.run("RELEASE step", &[]) }
    }

    fn undo_step(&mut self, step: usize) -> Result<()> {
        if step == 0 {
            self.end_transaction();
            self.changes_before = self.sqlite().total_changes();
            return self.db.run("BEGIN", &[]);
        }
        self.db.run("ROLLBACK TO step", &[])?;
        self.db.run("RELEASE step", &[])
    }

    fn commit(&mut self, queue: &Queue) -> Result<Vec<LateFailure>> {
        if self.sqlite().total_changes() == self.changes_before {
            self.db.run("COMMIT", &[])?;
        } else {
            self.commit_changes(queue)?;
        }
        self.shared.condition.note_answer();
        Ok(Vec::new())
    }

    fn roll_back(&mut self) {
        self.end_transaction();
        self.shared.condition.note_answer();
    }

    fn check_up(&mut self) {
        // What this finds is noted in the condition.
        let _ = self.check_files();

        let condition = &self.shared.condition;
        if matches!(condition.ailment(), Some(Ailment::DiskFull(_)))
            && platform::free_space(&self.shared.path).is_ok_and(|free| free >= ROOM_TO_GO_ON)
        {
            condition.update(|symptoms| symptoms.disk_full = None);
        }
    }

    fn shrink(&mut self, goal: Goal) -> Result<Shrinking> {
        self.check_files()?;
        self.shared.condition.note_waiting();
        let stepped = match goal {
            Goal::FreeSpace => space::step(self.sqlite(), &self.shared.path, self.shrinking),
            Goal::ClearResidue => space::clear_residue_if_small(self.sqlite(), &self.shared.path),
        };
        self.shared.condition.note_answer();
        self.shrinking = stepped?;
        Ok(self.shrinking)
    }

    fn close(self) {
        // It is the last chance to save a ledger that has just been removed.
        let _ = self.check_files();
    }
}

/// The agent may have died before its last commit was synced, or after that sync had failed. Such a commit is
/// read from the kernel's cache, and is about to be acted on. So the log is first copied into the ledger's
/// file, which writes and syncs all of it anew.
fn rewrite_log(sqlite: &rusqlite::Connection) -> Result<()> {
    // Another program's long read must not hold up the start. The log is synced even then.
    checkpoint(sqlite, "RESTART", Duration::from_secs(1))
}
