//! The saved changes to partners, from the API, `addpartner` and profiles.

use super::{
    Db,
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{Edit, PartnershipId, Provenance, SavedEdit, Supersedes},
};
use serde::{Deserialize, Serialize};

pub struct NewEdit {
    pub names: PartnershipId,
    pub author: Provenance,
    pub edit: Edit,
    pub supersedes: Supersedes,
}

/// The JSON in the column `edit`.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Stored {
    Signed {
        by: Provenance,
        edit: Edit,
    },
    /// Format 1 had only the web console's.
    Unsigned(Edit),
}

impl Stored {
    pub fn edit_mut(&mut self) -> &mut Edit {
        match self {
            Stored::Signed { edit, .. } | Stored::Unsigned(edit) => edit,
        }
    }
}

pub struct Edits<'a> {
    db: &'a Db,
}

impl Db {
    pub fn edits(&self) -> Edits<'_> {
        Edits { db: self }
    }
}

impl Edits<'_> {
    /// Keeps other nodes from saving until this commit, so that ids are committed in their order.
    pub fn lock(&self) -> Result<()> {
        self.db.lock(["web edits".to_owned()])
    }

    pub fn add(&self, new: &NewEdit) -> Result<()> {
        let NewEdit { names, author, edit, supersedes } = new;
        for subject in edit.superseded_subjects(supersedes) {
            self.remove(names, &subject)?;
        }

        let mut stored = Stored::Signed { by: author.clone(), edit: edit.clone() };
        self.db.encryption.encrypt_edit(stored.edit_mut())?;
        let sql = "INSERT INTO web_edit (sender, receiver, subject, edit) VALUES (?1, ?2, ?3, ?4)";
        self.db.run(sql, params![names.from, names.to, edit.subject(), to_json(&stored)?])
    }

    /// Removes those whose subject starts so.
    pub fn remove(&self, names: &PartnershipId, subject: &str) -> Result<()> {
        let sql = "DELETE FROM web_edit WHERE sender = ?1 AND receiver = ?2 \
            AND substr(subject, 1, length(CAST(?3 AS TEXT))) = ?3";
        self.db.run(sql, params![names.from, names.to, subject])
    }

    /// Oldest first.
    pub fn all(&self) -> Result<Vec<SavedEdit>> {
        self.db.all("SELECT id, sender, receiver, edit FROM web_edit ORDER BY id", &[], |row| read(self.db, row))
    }

    /// All edits of each pair that has one after this id, oldest first.
    pub fn of_pairs_changed_after(&self, id: i64) -> Result<Vec<SavedEdit>> {
        if !self.db.exists("SELECT 1 FROM web_edit WHERE id > ?1", params![id])? {
            return Ok(Vec::new());
        }
        let sql = "SELECT id, sender, receiver, edit FROM web_edit \
            WHERE (sender, receiver) IN (SELECT sender, receiver FROM web_edit WHERE id > ?1) ORDER BY id";
        self.db.all(sql, params![id], |row| read(self.db, row))
    }

    /// The id of a pair's newest edit, or 0.
    pub fn newest_of(&self, names: &PartnershipId) -> Result<i64> {
        let sql = "SELECT id FROM web_edit WHERE sender = ?1 AND receiver = ?2 ORDER BY id DESC LIMIT 1";
        Ok(self.db.scalar(sql, params![names.from, names.to])?.unwrap_or(0))
    }
}

fn read(db: &Db, row: &Row) -> Result<SavedEdit> {
    let (author, mut edit) = match row.json(3)? {
        Stored::Signed { by, edit } => (by, edit),
        Stored::Unsigned(edit) => (Provenance::Web, edit),
    };
    db.encryption.decrypt_edit(&mut edit);
    Ok(SavedEdit { id: row.get(0)?, names: PartnershipId { from: row.get(1)?, to: row.get(2)? }, author, edit })
}
