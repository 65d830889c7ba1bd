//! Looking after the agent: auditing and backing up its state, and ending it.

use super::Call;
use crate::{
    base::{clock::Clock, fault::Result, log},
    store::Store,
};
use serde::Serialize;
use std::{path::PathBuf, sync::Arc};
use tokio_util::sync::CancellationToken;

/// Compares the ledger with the spool and the archive, and checks the record of changes.
#[derive(Default)]
pub struct Audit {
    /// Hashes that the record must still have.
    pub expected_hashes: Vec<String>,
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct AuditReport {
    pub messages: u64,
    pub archive_files: u64,
    pub record_entries: u64,
    /// The newest hash of each chain of the record. Keep them elsewhere, and give them to a later audit.
    pub record_hashes: Vec<String>,
    pub differences: Vec<String>,
}

/// Copies the state into this folder.
pub struct Backup(pub PathBuf);

#[derive(Serialize)]
pub struct BackedUp {
    pub path: String,
    pub archive_files: u64,
}

pub struct Shutdown;

pub struct Maintenance {
    pub store: Arc<Store>,
    pub clock: Clock,
    pub quit: CancellationToken,
}

impl Maintenance {
    pub(super) fn audit(&self, _: &Call, request: Audit) -> Result<AuditReport> {
        let audit = self.store.audit()?;
        let record = self.store.check_record(&request.expected_hashes, self.clock.now())?;

        Ok(AuditReport {
            messages: audit.messages,
            archive_files: audit.archive_files,
            record_entries: record.entries,
            record_hashes: record.ends,
            differences: [audit.differences, record.findings].concat(),
        })
    }

    pub(super) fn back_up(&self, _: &Call, Backup(folder): Backup) -> Result<BackedUp> {
        let archive_files = self.store.backup(&folder)?;
        log::ok!("DBCO", log::AGENT, "state is backed up to {}", folder.display());
        Ok(BackedUp { path: folder.display().to_string(), archive_files })
    }

    pub(super) fn shut_down(&self, _: &Call, _: Shutdown) -> Result<()> {
        self.quit.cancel();
        Ok(())
    }
}
