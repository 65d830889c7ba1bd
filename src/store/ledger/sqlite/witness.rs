//! A note beside the ledger of how many commits it has made.
//!
//! SQLite reads a damaged write-ahead log up to the damage, and drops the rest without a word, since a
//! power cut leaves a log like that. The note tells the two apart: it is written only after a commit is
//! durable, so a sound ledger is never behind it. It need not be synced, as a note that lags does no harm.

use crate::base::fault::{Cause, OnFile, Result};
use std::{
    fs::File,
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

pub struct Witness(File);

pub fn path_beside(ledger: &Path) -> PathBuf {
    ledger.with_extension("commits")
}

/// Fails if the ledger, which counts `commits`, has made more than that.
pub fn check(ledger: &Path, commits: u64) -> Result<()> {
    let path = path_beside(ledger);
    let noted = std::fs::read_to_string(&path).ok().and_then(|text| text.trim().parse().ok()).unwrap_or(0);
    if commits >= noted {
        return Ok(());
    }
    Err(Cause::Database.because(format!(
        "{} has lost its last {} commit(s), so the agent does not start. Its log, ledger.db-wal, is damaged or \
         was removed, or the file is an older copy. Put the right files back, or restore state/ from a backup. \
         To go on with what is left, delete {} and run audit; sends that were queued since may be gone, and \
         partners' repeats may be delivered again",
        ledger.display(),
        noted - commits,
        path.display()
    )))
}

impl Witness {
    pub fn open(ledger: &Path) -> Result<Witness> {
        let path = path_beside(ledger);
        let file = File::options().mode(0o600).create(true).write(true).truncate(false).open(&path);
        file.map(Witness).on(Cause::FileCreate, &path)
    }

    pub fn note(&self, commits: u64) {
        // Every note has the same length, so each covers the last.
        let _ = self.0.write_all_at(format!("{commits:020}\n").as_bytes(), 0);
    }
}
