//! Giving the space of deleted rows back to the file system.
//!
//! A new ledger is made so that it can shrink a little at a time (`auto_vacuum = INCREMENTAL`). One of format 1
//! cannot until it has been rewritten once. A rewrite is a transaction like any other, so a crash undoes it, and it
//! keeps the file's inode. It stops all writes while it runs, so a running agent rewrites only a small ledger.

use crate::base::{fault::Result, platform};
use rusqlite::Connection;
use std::{path::Path, time::Duration};

/// Less than this is left for new rows to use.
const SMALLEST_GAIN: u64 = 1 << 20;
const LARGEST_REWRITE_WHILE_RUNNING: u64 = 64 << 20;
const PAGES_IN_A_STEP: u32 = 256;
const INCREMENTAL: u64 = 2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shrinking {
    Done,
    /// Another step should follow.
    Unfinished,
    /// So many bytes are unused, but the file can shrink only at the next start.
    AwaitsRestart {
        unused: u64,
    },
}

/// Why the file is to be made smaller.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    FreeSpace,
    /// Nothing of the rows that have been changed or deleted may stay in the file or its log.
    ClearResidue,
}

/// How the file's bytes are used.
struct Usage {
    used: u64,
    unused: u64,
    shrinks_in_steps: bool,
}

impl Usage {
    fn of(sqlite: &Connection) -> Result<Usage> {
        let pragma = |name| sqlite.pragma_query_value(None, name, |row| row.get::<_, i64>(0)).map(|value| value as u64);
        let page_size = pragma("page_size")?;
        let unused = pragma("freelist_count")? * page_size;
        let used = (pragma("page_count")? * page_size).saturating_sub(unused);
        Ok(Usage { used, unused, shrinks_in_steps: pragma("auto_vacuum")? == INCREMENTAL })
    }

    /// A ledger in steady use frees about as much as it takes, and should not shrink and grow by turns.
    fn is_worth_shrinking(&self) -> bool {
        self.unused >= SMALLEST_GAIN.max(self.used / 10)
    }

    /// A rewrite makes one copy in a temporary file and another in the log. It must not take the last of the disk.
    fn has_room_to_rewrite(&self, ledger: &Path) -> bool {
        platform::free_space(ledger).is_ok_and(|free| free > self.used * 3)
    }
}

/// Rewrites a ledger that cannot shrink in steps, if that is worth it. For the start, when nothing waits.
pub fn convert(sqlite: &Connection, ledger: &Path) -> Result<()> {
    let usage = Usage::of(sqlite)?;
    let is_residue_due =
        sqlite.query_row("SELECT has_residue AND finished >= asked FROM storage", [], |row| row.get(0))?;
    if is_residue_due && usage.has_room_to_rewrite(ledger) {
        clear_residue(sqlite, ledger)?;
    } else if !usage.shrinks_in_steps && usage.is_worth_shrinking() && usage.has_room_to_rewrite(ledger) {
        rewrite(sqlite, ledger)?;
        truncate(sqlite)?;
    }
    Ok(())
}

pub fn clear_residue_if_small(sqlite: &Connection, ledger: &Path) -> Result<Shrinking> {
    let usage = Usage::of(sqlite)?;
    if usage.used > LARGEST_REWRITE_WHILE_RUNNING || !usage.has_room_to_rewrite(ledger) {
        return Ok(Shrinking::AwaitsRestart { unused: usage.unused });
    }
    clear_residue(sqlite, ledger)
}

/// Only a rewrite reaches the unused bytes inside pages. It is unfinished while a long read keeps the log.
fn clear_residue(sqlite: &Connection, ledger: &Path) -> Result<Shrinking> {
    rewrite(sqlite, ledger)?;
    truncate(sqlite)?;
    if !ledger.with_extension("db-wal").metadata().is_ok_and(|log| log.len() == 0) {
        return Ok(Shrinking::Unfinished);
    }
    sqlite.execute_batch("UPDATE storage SET has_residue = 0")?;
    Ok(Shrinking::Done)
}

/// Shrinks the file by one step. `previous` is what the last step gave.
pub fn step(sqlite: &Connection, ledger: &Path, previous: Shrinking) -> Result<Shrinking> {
    let usage = Usage::of(sqlite)?;
    let goes_on = previous == Shrinking::Unfinished && usage.unused > 0;

    if !goes_on && !usage.is_worth_shrinking() {
        // A long read may also have kept the file from being cut short last time.
        let is_too_long = ledger.metadata().is_ok_and(|file| file.len() > usage.used + usage.unused);
        if is_too_long || previous == Shrinking::Unfinished {
            truncate(sqlite)?;
        }
        return Ok(Shrinking::Done);
    }

    // Where little is left, a rewrite is much the quicker way.
    let prefers_rewrite = !usage.shrinks_in_steps || usage.unused > usage.used * 4;
    if prefers_rewrite && usage.used <= LARGEST_REWRITE_WHILE_RUNNING && usage.has_room_to_rewrite(ledger) {
        rewrite(sqlite, ledger)?;
    } else if usage.shrinks_in_steps {
        free_some_pages(sqlite)?;
    } else {
        return Ok(Shrinking::AwaitsRestart { unused: usage.unused });
    }
    Ok(Shrinking::Unfinished)
}

fn free_some_pages(sqlite: &Connection) -> Result<()> {
    let mut freeing = sqlite.prepare(&format!("PRAGMA incremental_vacuum({PAGES_IN_A_STEP})"))?;
    // It frees one page for each row that is read.
    let mut rows = freeing.raw_query();
    while rows.next()?.is_some() {}
    Ok(())
}

fn rewrite(sqlite: &Connection, ledger: &Path) -> Result<()> {
    // The temporary copy holds content keys and may be large, so it belongs beside the ledger, and not in memory.
    let folder = ledger.parent().unwrap_or(ledger);
    sqlite.pragma_update(None, "temp_store_directory", &*folder.to_string_lossy())?;
    let rewritten = sqlite.execute_batch("PRAGMA temp_store = FILE; PRAGMA auto_vacuum = INCREMENTAL; VACUUM");
    sqlite.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA temp_store_directory = ''")?;
    Ok(rewritten?)
}

/// The file gets shorter only when the log is folded into it.
fn truncate(sqlite: &Connection) -> Result<()> {
    super::checkpoint(sqlite, "TRUNCATE", Duration::from_millis(250))
}
