//! The staging folders outside `state/`, for recovery to look in.

use super::{Db, sql::params};
use crate::base::fault::Result;
use std::path::{Path, PathBuf};

pub struct StageFolders<'a> {
    db: &'a Db,
}

impl Db {
    pub fn stage_folders(&self) -> StageFolders<'_> {
        StageFolders { db: self }
    }
}

impl StageFolders<'_> {
    pub fn add(&self, folder: &Path) -> Result<()> {
        self.db.run("INSERT INTO stage_folder VALUES (?1, ?2) ON CONFLICT DO NOTHING", params![self.db.node, folder])
    }

    pub(super) fn remove(&self, folder: &Path) -> Result<()> {
        self.db.run("DELETE FROM stage_folder WHERE node = ?1 AND path = ?2", params![self.db.node, folder])
    }

    pub fn forget_own(&self) -> Result<()> {
        self.db.run("DELETE FROM stage_folder WHERE node = ?1", params![self.db.node])
    }

    pub fn own(&self) -> Result<Vec<PathBuf>> {
        self.of(&self.db.node)
    }

    pub fn of(&self, node: &str) -> Result<Vec<PathBuf>> {
        self.db.all("SELECT path FROM stage_folder WHERE node = ?1", params![node], |row| row.get(0))
    }
}
