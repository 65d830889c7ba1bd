//! The API's named tokens. Only the hash of each is kept.

use super::{
    Db,
    sql::{PerStore, Row, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{Role, Scope},
};
use jiff::Timestamp;

const COLUMNS: &str = "name, role, partners, hash, created, created_by, expires, last_used";

#[derive(Clone)]
pub struct Token {
    pub name: String,
    pub role: Role,
    pub scope: Scope,
    /// SHA-256, in hex.
    pub hash: String,
    pub created: Timestamp,
    pub created_by: String,
    pub expires: Option<Timestamp>,
    pub last_used: Option<Timestamp>,
}

impl Token {
    fn read(row: &Row) -> Result<Token> {
        Ok(Token {
            name: row.get(0)?,
            role: Role::from_name(&row.get::<String>(1)?).ok_or_else(|| row.unreadable(1))?,
            scope: row.json(2)?,
            hash: row.get(3)?,
            created: row.get(4)?,
            created_by: row.get(5)?,
            expires: row.get(6)?,
            last_used: row.get(7)?,
        })
    }
}

pub struct Tokens<'a> {
    db: &'a Db,
}

impl Db {
    pub fn tokens(&self) -> Tokens<'_> {
        Tokens { db: self }
    }
}

impl Tokens<'_> {
    /// False if the name is taken.
    pub fn add(&self, token: &Token) -> Result<bool> {
        let Token { name, role, scope, hash, created, created_by, expires, last_used } = token;
        let sql =
            format!("INSERT INTO web_token ({COLUMNS}) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT DO NOTHING");
        let added = self
            .db
            .change(&sql, params![name, role.name(), to_json(scope)?, hash, created, created_by, expires, last_used])?;
        Ok(added == 1)
    }

    pub fn remove(&self, name: &str) -> Result<bool> {
        Ok(self.db.change("DELETE FROM web_token WHERE name = ?1", params![name])? == 1)
    }

    pub fn with_hash(&self, hash: &str) -> Result<Option<Token>> {
        self.db.one(&format!("SELECT {COLUMNS} FROM web_token WHERE hash = ?1"), params![hash], Token::read)
    }

    pub fn all(&self) -> Result<Vec<Token>> {
        self.db.all(&format!("SELECT {COLUMNS} FROM web_token ORDER BY name"), &[], Token::read)
    }

    /// It does not wait for another node, which is then noting the same or removing the token.
    pub fn note_use(&self, hash: &str, now: Timestamp) -> Result<()> {
        let sql = self.db.pick(PerStore {
            sqlite: "UPDATE web_token SET last_used = ?2 WHERE hash = ?1",
            postgres: "UPDATE web_token SET last_used = ?2 \
                WHERE name IN (SELECT name FROM web_token WHERE hash = ?1 FOR UPDATE SKIP LOCKED)",
        });
        self.db.run(sql, params![hash, now])
    }
}
