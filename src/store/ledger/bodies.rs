//! Large bodies in a shared ledger, in pieces, where every node can reach them.

use super::{Db, sql::params};
use crate::base::fault::Result;
use jiff::Timestamp;

impl Db {
    pub fn put_piece(&self, file: &str, start: u64, bytes: &[u8]) -> Result<()> {
        let sql = "INSERT INTO body_piece VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
        self.run(sql, params![file, start, Timestamp::now(), bytes])
    }

    pub fn piece(&self, file: &str, start: u64) -> Result<Option<Vec<u8>>> {
        self.scalar("SELECT bytes FROM body_piece WHERE file = ?1 AND start = ?2", params![file, start])
    }

    pub fn size_of_pieces(&self, file: &str) -> Result<Option<u64>> {
        self.scalar("SELECT CAST(sum(length(bytes)) AS BIGINT) FROM body_piece WHERE file = ?1", params![file])
    }

    /// Drops some of the pieces from before that moment whose body no message has.
    pub fn drop_stray_pieces(&self, before: Timestamp) -> Result<u64> {
        let sql = "DELETE FROM body_piece WHERE (file, start) IN (SELECT file, start FROM body_piece AS piece \
            WHERE created < ?1 AND NOT EXISTS (SELECT 1 FROM archive WHERE archive.file = piece.file) LIMIT 64)";
        self.change(sql, params![before])
    }
}
