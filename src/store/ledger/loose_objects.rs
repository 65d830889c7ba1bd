//! What we have put into a bucket that no message may own: blobs on their way in or out, and uploads in parts.
//!
//! A node writes only rows of its own. It touches those of another node only once they are old, and never waits for
//! them.

use super::{Db, sql::params};
use crate::base::fault::{Cause, OnFile, Result, refuse};
use jiff::Timestamp;
use std::path::Path;

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct LooseObject {
    /// `s3://BUCKET/KEY`.
    pub url: String,
    /// The id of an upload in parts. It is empty for a blob.
    pub upload: String,
}

#[derive(Clone)]
pub struct LooseRow {
    pub object: LooseObject,
    node: String,
}

pub struct LooseObjects<'a> {
    db: &'a Db,
}

impl Db {
    pub fn loose_objects(&self) -> LooseObjects<'_> {
        LooseObjects { db: self }
    }
}

impl LooseObjects<'_> {
    /// Adds this node's row, or shows that it is still at work on it.
    pub fn add(&self, object: &LooseObject, now: Timestamp) -> Result<()> {
        let sql = "INSERT INTO loose_object (url, upload, node, noted, is_doomed) VALUES (?1, ?2, ?3, ?4, 0) \
            ON CONFLICT (url, upload, node) DO UPDATE SET noted = ?4";
        self.db.run(sql, params![object.url, object.upload, self.db.node, now])
    }

    /// Shows that this node is still at work on a row, if it has that.
    pub fn renew(&self, object: &LooseObject, now: Timestamp) -> Result<()> {
        let sql = "UPDATE loose_object SET noted = ?4 WHERE url = ?1 AND upload = ?2 AND node = ?3";
        self.db.run(sql, params![object.url, object.upload, self.db.node, now])
    }

    pub fn remove_own(&self, object: &LooseObject) -> Result<()> {
        let sql = "DELETE FROM loose_object WHERE url = ?1 AND upload = ?2 AND node = ?3";
        self.db.run(sql, params![object.url, object.upload, self.db.node])
    }

    /// A message is about to own the blob. That fails if clean-up has given it up, so no row names a deleted blob.
    pub(super) fn adopt(&self, url: &str) -> Result<()> {
        let sql = "DELETE FROM loose_object WHERE url = ?1 AND upload = '' AND node = ?2 AND is_doomed = 0";
        if self.db.change(sql, params![url, self.db.node])? == 0 && !self.db.archive().has_file(url)? {
            refuse!(ObjectStorage, "{url} has waited so long for its message that it was taken for abandoned");
        }
        Ok(())
    }

    /// A page of this node's rows, and of those that other nodes have not renewed since `silent_since`.
    pub fn page_after(&self, after: &LooseObject, silent_since: Timestamp) -> Result<Vec<LooseRow>> {
        let sql = "SELECT url, upload, node FROM loose_object \
            WHERE (url > ?1 OR (url = ?1 AND upload > ?2)) AND (node = ?3 OR noted < ?4) ORDER BY url, upload LIMIT 64";
        self.db.all(sql, params![after.url, after.upload, self.db.node, silent_since], |row| {
            Ok(LooseRow { object: LooseObject { url: row.get(0)?, upload: row.get(1)? }, node: row.get(2)? })
        })
    }

    /// True if the object is to be removed from its bucket. The row of a blob that a message owns just goes.
    pub fn doom(&self, row: &LooseRow) -> Result<bool> {
        let LooseObject { url, upload } = &row.object;
        if !self.lock(row)? {
            return Ok(false);
        }
        if upload.is_empty() && self.db.archive().has_file(url)? {
            return self.remove(row).map(|()| false);
        }
        let sql = "UPDATE loose_object SET is_doomed = 1 WHERE url = ?1 AND upload = ?2 AND node = ?3";
        self.db.run(sql, params![url, upload, row.node]).map(|()| true)
    }

    pub fn remove(&self, row: &LooseRow) -> Result<()> {
        if !self.lock(row)? {
            return Ok(());
        }
        let sql = "DELETE FROM loose_object WHERE url = ?1 AND upload = ?2 AND node = ?3";
        self.db.run(sql, params![row.object.url, row.object.upload, row.node])
    }

    /// False if the row has gone, or another node is at work on it.
    fn lock(&self, row: &LooseRow) -> Result<bool> {
        let locking = if self.db.is_shared() { " FOR UPDATE SKIP LOCKED" } else { "" };
        let sql = format!("SELECT node FROM loose_object WHERE url = ?1 AND upload = ?2 AND node = ?3{locking}");
        Ok(self.db.scalar::<String>(&sql, params![row.object.url, row.object.upload, row.node])?.is_some())
    }
}

/// Makes a backup's ledger name the copies in its own archive folder, and forget all that is in buckets.
pub fn detach_from_buckets(snapshot: &Path) -> Result<()> {
    // The inner expression is the URL up to its last slash.
    let sql = "UPDATE archive SET file = substr(file, length(rtrim(file, replace(file, '/', ''))) + 1) \
        WHERE file LIKE 's3://%'; DELETE FROM loose_object;";
    let detached = rusqlite::Connection::open(snapshot).and_then(|ledger| ledger.execute_batch(sql));
    detached.map_err(std::io::Error::other).on(Cause::FileWrite, snapshot)
}
