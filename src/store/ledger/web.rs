//! The web console's users, what they have changed in the configuration, and the record of what they did.

use super::{
    Db,
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{PartnershipId, Role},
    registry::edits::Edit,
};
use jiff::Timestamp;

#[derive(Clone, PartialEq)]
pub struct User {
    pub name: String,
    pub role: Role,
    pub hash: String,
}

#[derive(Debug, Clone)]
pub struct Action {
    pub at: Timestamp,
    pub who: String,
    pub address: String,
    pub action: String,
    pub error: Option<String>,
}

impl User {
    fn read(row: &Row) -> Result<User> {
        let role = Role::from_name(&row.get::<String>(1)?).ok_or_else(|| row.unreadable(1))?;
        Ok(User { name: row.get(0)?, role, hash: row.get(2)? })
    }
}

impl Db {
    pub fn put_user(&self, User { name, role, hash }: &User) -> Result<()> {
        let sql = "INSERT INTO web_user VALUES (?1, ?2, ?3) ON CONFLICT (name) DO UPDATE SET role = ?2, hash = ?3";
        self.run(sql, params![name, role.name(), hash])
    }

    pub fn drop_user(&self, name: &str) -> Result<bool> {
        Ok(self.change("DELETE FROM web_user WHERE name = ?1", params![name])? == 1)
    }

    pub fn user(&self, name: &str) -> Result<Option<User>> {
        self.one("SELECT name, role, hash FROM web_user WHERE name = ?1", params![name], User::read)
    }

    pub fn users(&self) -> Result<Vec<User>> {
        self.all("SELECT name, role, hash FROM web_user ORDER BY name", &[], User::read)
    }

    /// In place of the pair's edits whose subject starts with `replaces`.
    pub fn put_edit(&self, names: &PartnershipId, replaces: &str, edit: &Edit) -> Result<()> {
        // So that ids are committed in their order.
        self.lock(["web edits".to_owned()])?;
        self.drop_edits(names, replaces)?;
        let sql = "INSERT INTO web_edit (sender, receiver, subject, edit) VALUES (?1, ?2, ?3, ?4)";
        self.run(sql, params![names.from, names.to, edit.subject(), to_json(edit)?])
    }

    /// Those whose subject starts so. Says how many went.
    pub fn drop_edits(&self, names: &PartnershipId, start: &str) -> Result<u64> {
        let sql = "DELETE FROM web_edit WHERE sender = ?1 AND receiver = ?2 AND substr(subject, 1, length(CAST(?3 AS TEXT))) = ?3";
        self.change(sql, params![names.from, names.to, start])
    }

    /// Those after an id, oldest first, each with its own.
    pub fn edits(&self, after: i64) -> Result<Vec<(i64, PartnershipId, Edit)>> {
        self.all("SELECT id, sender, receiver, edit FROM web_edit WHERE id > ?1 ORDER BY id", params![after], |row| {
            Ok((row.get(0)?, PartnershipId { from: row.get(1)?, to: row.get(2)? }, row.json(3)?))
        })
    }

    pub fn add_action(&self, Action { at, who, address, action, error }: &Action) -> Result<()> {
        let sql = "INSERT INTO web_action (at, who, address, action, error) VALUES (?1, ?2, ?3, ?4, ?5)";
        self.run(sql, params![at, who, address, action, error])
    }

    /// Those before an id, newest first, each with its own.
    pub fn actions(&self, before: i64, limit: u64) -> Result<Vec<(i64, Action)>> {
        let sql = "SELECT id, at, who, address, action, error FROM web_action WHERE id < ?1 ORDER BY id DESC LIMIT ?2";
        self.all(sql, params![before, limit], |row| {
            Ok((
                row.get(0)?,
                Action {
                    at: row.get(1)?,
                    who: row.get(2)?,
                    address: row.get(3)?,
                    action: row.get(4)?,
                    error: row.get(5)?,
                },
            ))
        })
    }

    pub fn drop_actions(&self, before: Timestamp) -> Result<()> {
        if self.try_lock("clean-up")? {
            self.run("DELETE FROM web_action WHERE at < ?1", params![before])
        } else {
            Ok(())
        }
    }
}
