//! The web console's users.

use super::{
    Db,
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{Role, Scope},
};

#[derive(Clone, PartialEq)]
pub struct User {
    pub name: String,
    pub role: Role,
    pub scope: Scope,
    pub hash: String,
}

impl User {
    fn read(row: &Row) -> Result<User> {
        let role = Role::from_name(&row.get::<String>(1)?).ok_or_else(|| row.unreadable(1))?;
        Ok(User { name: row.get(0)?, role, hash: row.get(2)?, scope: row.json(3)? })
    }
}

/// The users by their names.
pub struct Users<'a> {
    db: &'a Db,
}

impl Db {
    pub fn users(&self) -> Users<'_> {
        Users { db: self }
    }
}

impl Users<'_> {
    pub fn put(&self, User { name, role, scope, hash }: &User) -> Result<()> {
        let sql = "INSERT INTO web_user (name, role, hash, partners) VALUES (?1, ?2, ?3, ?4) \
            ON CONFLICT (name) DO UPDATE SET role = ?2, hash = ?3, partners = ?4";
        self.db.run(sql, params![name, role.name(), hash, to_json(scope)?])
    }

    pub fn remove(&self, name: &str) -> Result<bool> {
        Ok(self.db.change("DELETE FROM web_user WHERE name = ?1", params![name])? == 1)
    }

    pub fn get(&self, name: &str) -> Result<Option<User>> {
        self.db.one("SELECT name, role, hash, partners FROM web_user WHERE name = ?1", params![name], User::read)
    }

    pub fn all(&self) -> Result<Vec<User>> {
        self.db.all("SELECT name, role, hash, partners FROM web_user ORDER BY name", &[], User::read)
    }
}
