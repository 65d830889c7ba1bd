//! The ledger's wrapped keys, and how far its conversion has come.
//!
//! Conversion goes in rounds. Whoever may have stored something under an earlier key, or under none, asks for one
//! more, and it is finished once a whole pass has begun after the last such request.

use super::{
    Backend, Db,
    postgres::NOW,
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::{Result, refuse},
    model::SecretSource,
    store::encryption::{KeyId, Opener, WrappedKey},
};
use jiff::Timestamp;

#[derive(Clone, Default)]
pub struct KeyTable {
    /// The data key for all that is stored now. `None` without a storage key.
    pub current: Option<KeyId>,
    pub changed: Timestamp,
    /// Where the storage key was last taken from, unless it was written out.
    pub source: Option<SecretSource>,
    pub rows: Vec<WrappedKey>,
}

impl KeyTable {
    pub fn data_keys(&self) -> impl Iterator<Item = &WrappedKey> {
        self.rows.iter().filter(|row| row.opener == Opener::StorageKey)
    }
}

pub struct KeyChange {
    /// The change is made only if the ledger still has these data keys.
    pub seen: KeyTable,
    pub rows: Vec<WrappedKey>,
    pub current: KeyId,
    pub source: Option<SecretSource>,
    pub at: Timestamp,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Rounds {
    pub asked: u64,
    pub finished: u64,
    /// So many values could not be converted in the last one.
    pub left: u64,
    /// The embedded ledger's free pages and log may still have what was converted.
    pub has_residue: bool,
}

/// A running node, and what it has made of the current key.
pub struct Follower {
    pub name: String,
    pub has_noticed: bool,
    pub is_locked_out: bool,
}

fn key_id(row: &Row, column: usize) -> Result<Option<KeyId>> {
    let text: Option<String> = row.get(column)?;
    text.map(|text| KeyId::parse(&text).ok_or_else(|| row.unreadable(column))).transpose()
}

fn wrapped_key(row: &Row) -> Result<WrappedKey> {
    Ok(WrappedKey {
        id: key_id(row, 0)?.ok_or_else(|| row.unreadable(0))?,
        opener: Opener::named(&row.get::<String>(1)?).ok_or_else(|| row.unreadable(1))?,
        salt: row.get(2)?,
        wrapped: row.get(3)?,
    })
}

impl Backend {
    /// It is read in a write, since that is what makes or migrates the tables in PostgreSQL.
    pub fn key_table(&self) -> Result<KeyTable> {
        self.write(|db| db.storage().key_table()).wait()
    }
}

pub struct Storage<'a> {
    db: &'a Db,
}

impl Db {
    pub fn storage(&self) -> Storage<'_> {
        Storage { db: self }
    }
}

impl Storage<'_> {
    /// One statement reads it all, so that it is of one moment.
    pub fn key_table(&self) -> Result<KeyTable> {
        let sql = "SELECT id, opener, salt, wrapped, current_key, changed, source \
            FROM storage LEFT JOIN wrapped_key ON true ORDER BY id, opener";
        let mut table = KeyTable::default();
        self.db.all(sql, &[], |row| {
            table.current = key_id(row, 4)?;
            table.changed = row.get(5)?;
            table.source = row.json(6)?;
            if key_id(row, 0)?.is_some() {
                table.rows.push(wrapped_key(row)?);
            }
            Ok(())
        })?;
        Ok(table)
    }

    /// For a ledger that is only read, and so may still have an earlier format.
    pub fn key_table_if_any(&self) -> Result<KeyTable> {
        let sql = self.db.pick(super::sql::PerStore {
            sqlite: "SELECT 1 FROM sqlite_master WHERE name = 'wrapped_key'",
            postgres: "SELECT 1 WHERE to_regclass('wrapped_key') IS NOT NULL",
        });
        if self.db.exists(sql, &[])? { self.key_table() } else { Ok(KeyTable::default()) }
    }

    fn insert(&self, rows: &[WrappedKey]) -> Result<()> {
        let sql = "INSERT INTO wrapped_key VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
        let insert =
            |row: &WrappedKey| self.db.run(sql, params![row.id.to_string(), row.opener.name(), row.salt, row.wrapped]);
        rows.iter().try_for_each(insert)
    }

    pub fn change_keys(&self, change: &KeyChange) -> Result<()> {
        let is_unchanged =
            self.db.try_lock("storage keys")? && self.key_table()?.data_keys().eq(change.seen.data_keys());
        if !is_unchanged {
            refuse!(Stale, "another node is changing the storage key just now; nothing was changed here");
        }

        self.db.run("DELETE FROM wrapped_key WHERE opener = ?1", params![Opener::StorageKey.name()])?;
        self.insert(&change.rows)?;
        let sql = "UPDATE storage SET current_key = ?1, changed = ?2, source = ?3, has_residue = 1";
        self.db.run(sql, params![change.current.to_string(), change.at, to_json(&change.source)?])?;
        self.ask_for_conversion()
    }

    /// These take the place of the key's earlier rows, so a secret that is no longer given opens nothing.
    pub fn share_home_key(&self, id: KeyId, rows: &[WrappedKey]) -> Result<()> {
        self.db.run("DELETE FROM wrapped_key WHERE id = ?1", params![id.to_string()])?;
        self.insert(rows)
    }

    /// For a ledger whose rows have all been moved away.
    pub(super) fn forget_keys(&self) -> Result<()> {
        self.db.run("DELETE FROM wrapped_key", &[])?;
        self.db.run("UPDATE storage SET current_key = NULL, source = NULL, finished = asked, has_residue = 1", &[])
    }

    pub fn ask_for_conversion(&self) -> Result<()> {
        self.db.run("UPDATE storage SET asked = asked + 1", &[])?;
        self.db.encryption.wake_conversion();
        Ok(())
    }

    pub fn rounds(&self) -> Result<Rounds> {
        let read = |row: &Row| {
            Ok(Rounds { asked: row.get(0)?, finished: row.get(1)?, left: row.get(2)?, has_residue: row.get(3)? })
        };
        let sql = "SELECT asked, finished, left_over, has_residue FROM storage";
        let rounds = self.db.one(sql, &[], read)?.unwrap_or_default();
        Ok(Rounds { has_residue: rounds.has_residue && !self.db.is_shared(), ..rounds })
    }

    pub fn finish_round(&self, round: u64, left: u64) -> Result<()> {
        self.db.run("UPDATE storage SET finished = ?1, left_over = ?2 WHERE finished < ?1", params![round, left])
    }

    /// A value that was readable has been replaced.
    pub fn note_residue(&self) -> Result<()> {
        if self.db.is_shared() { Ok(()) } else { self.db.run("UPDATE storage SET has_residue = 1", &[]) }
    }

    /// Says that this node has noticed the key, and whether it lacks it.
    pub fn note_noticed(&self, key: KeyId, is_locked_out: bool) -> Result<()> {
        let sql = "UPDATE node SET noticed_key = ?2, is_locked_out = ?3 WHERE id = ?1";
        self.db.run(sql, params![self.db.node, key.to_string(), is_locked_out])
    }

    /// The other nodes that are running.
    pub fn followers(&self, key: KeyId) -> Result<Vec<Follower>> {
        if !self.db.is_shared() {
            return Ok(Vec::new());
        }
        let sql = format!(
            "SELECT name, id, noticed_key, is_locked_out FROM node WHERE id <> ?1 AND expires > {NOW} ORDER BY name, id"
        );
        self.db.all(&sql, params![self.db.node], |row| {
            let name = format!("{} ({})", row.get::<String>(0)?, row.get::<String>(1)?);
            Ok(Follower { name, has_noticed: key_id(row, 2)? == Some(key), is_locked_out: row.get(3)? })
        })
    }
}
