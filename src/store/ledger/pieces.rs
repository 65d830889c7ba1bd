//! The rows that hold a shared ledger's blobs.

use super::{Db, sql::params};
use crate::base::fault::Result;
use jiff::Timestamp;

/// So many pieces are deleted in one step, which keeps the step short.
const PIECES_IN_A_STEP: u64 = 64;

pub struct Piece {
    /// Its offset in the blob.
    pub start: u64,
    pub bytes: Vec<u8>,
}

pub struct Removal {
    pub is_finished: bool,
}

pub struct PieceRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn pieces(&self) -> PieceRows<'_> {
        PieceRows { db: self }
    }
}

impl PieceRows<'_> {
    pub fn put(&self, blob: &str, start: u64, bytes: &[u8]) -> Result<()> {
        let sql = "INSERT INTO body_piece (file, start, created, bytes) VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
        self.db.run(sql, params![blob, start, Timestamp::now(), bytes])
    }

    pub fn at_or_before(&self, blob: &str, position: u64) -> Result<Option<Piece>> {
        let sql = "SELECT start, bytes FROM body_piece WHERE file = ?1 AND start <= ?2 ORDER BY start DESC LIMIT 1";
        self.db.one(sql, params![blob, position], |row| Ok(Piece { start: row.get(0)?, bytes: row.get(1)? }))
    }

    pub fn total_size(&self, blob: &str) -> Result<Option<u64>> {
        self.db.scalar("SELECT CAST(sum(length(bytes)) AS BIGINT) FROM body_piece WHERE file = ?1", params![blob])
    }

    pub fn remove_some(&self, blob: &str) -> Result<Removal> {
        let sql = "DELETE FROM body_piece WHERE file = ?1 AND start IN (SELECT start FROM body_piece WHERE file = ?1 LIMIT ?2)";
        let removed = self.db.change(sql, params![blob, PIECES_IN_A_STEP])?;
        Ok(Removal { is_finished: removed < PIECES_IN_A_STEP })
    }

    /// Removes some of the pieces from before that moment whose blob no message has, and says how many.
    pub fn remove_some_strays(&self, before: Timestamp) -> Result<u64> {
        let sql = "DELETE FROM body_piece WHERE (file, start) IN (SELECT file, start FROM body_piece AS piece \
            WHERE created < ?1 AND NOT EXISTS (SELECT 1 FROM archive WHERE archive.file = piece.file) LIMIT ?2)";
        self.db.change(sql, params![before, PIECES_IN_A_STEP])
    }
}
