//! The web console's users, what they have changed in the configuration, and the record of what they did.

use super::{
    Db,
    sql::{Row, params},
};
use crate::{base::fault::Result, model::Role};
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
