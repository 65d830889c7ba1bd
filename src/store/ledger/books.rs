//! The one row by which nodes take turns at the totals and the expectations.
//!
//! Their changes are worked out away from the writer, from what was read under one revision. They are written only
//! if the revision is still that one, so no two nodes count one movement or report one miss.

use super::{
    Db,
    sql::{PerStore, params},
};
use crate::base::fault::Result;
use jiff::Timestamp;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BookRevision(i64);

pub struct Books<'a> {
    db: &'a Db,
}

impl Db {
    pub fn books(&self) -> Books<'_> {
        Books { db: self }
    }
}

impl Books<'_> {
    /// It is read before all that depends on it.
    pub fn revision(&self) -> Result<BookRevision> {
        Ok(BookRevision(self.db.scalar("SELECT revision FROM books", &[])?.unwrap_or_default()))
    }

    /// Starts the next revision, unless another has been started since `read`, or is being started.
    ///
    /// It never waits for that other node. The two transactions hold messages' locks too, and could wait for each other.
    pub fn advance_from(&self, read: BookRevision) -> Result<bool> {
        let sql = self.db.pick(PerStore {
            sqlite: "UPDATE books SET revision = revision + 1 WHERE revision = ?1",
            postgres: "UPDATE books SET revision = revision + 1 \
                WHERE revision = (SELECT revision FROM books WHERE revision = ?1 FOR UPDATE SKIP LOCKED)",
        });
        Ok(self.db.change(sql, params![read.0])? > 0)
    }

    /// Keeps other nodes out until the commit, and makes them read again.
    pub fn advance(&self) -> Result<()> {
        self.db.run("UPDATE books SET revision = revision + 1", &[])
    }

    /// Only keeps other nodes out until the commit.
    pub fn hold(&self) -> Result<()> {
        self.db.run("UPDATE books SET revision = revision", &[])
    }

    /// When the last report was sent, or `--report` was first found set.
    pub fn reported(&self) -> Result<Option<Timestamp>> {
        self.db.scalar("SELECT reported FROM books", &[])
    }

    /// False if another node has done so since `read`.
    pub fn note_report(&self, read: Option<Timestamp>, now: Timestamp) -> Result<bool> {
        let sql = "UPDATE books SET reported = ?2 WHERE coalesce(reported, 0) = ?1";
        Ok(self.db.change(sql, params![read.unwrap_or_default(), now])? > 0)
    }
}
