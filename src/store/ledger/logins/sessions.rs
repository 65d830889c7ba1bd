//! Who is logged in. A session goes by the digest of its cookie, so a copy of the ledger logs nobody in.

use crate::{
    base::fault::Result,
    store::ledger::{
        Db,
        sql::{Row, params, to_json},
    },
};
use jiff::Timestamp;

const MOST_FOR_ONE_ACCOUNT: u64 = 50;

#[derive(Clone)]
pub struct Session {
    pub digest: String,
    /// A local user's name, or `sso:` and the provider's subject.
    pub account: String,
    /// As it is shown and recorded.
    pub name: String,
    /// For single sign-on, those of the user's groups that gave a role.
    pub groups: Option<Vec<String>>,
    /// A digest of all that the login rested on. The session is over when that changes.
    pub basis: String,
    pub began: Timestamp,
    pub expires: Timestamp,
}

impl Session {
    fn read(row: &Row) -> Result<Session> {
        Ok(Session {
            digest: row.get(0)?,
            account: row.get(1)?,
            name: row.get(2)?,
            groups: row.json(3)?,
            basis: row.get(4)?,
            began: row.get(5)?,
            expires: row.get(6)?,
        })
    }
}

pub struct Sessions<'a> {
    db: &'a Db,
}

impl Db {
    pub fn sessions(&self) -> Sessions<'_> {
        Sessions { db: self }
    }
}

impl Sessions<'_> {
    /// If the account has too many, the oldest make room.
    pub fn add(&self, session: &Session) -> Result<()> {
        let Session { digest, account, name, groups, basis, began, expires } = session;
        let make_room = "DELETE FROM web_session WHERE account = ?1 AND digest NOT IN \
            (SELECT digest FROM web_session WHERE account = ?1 ORDER BY began DESC LIMIT ?2)";
        self.db.run(make_room, params![account, MOST_FOR_ONE_ACCOUNT - 1])?;

        let sql = "INSERT INTO web_session (digest, account, name, sso_groups, basis, began, expires) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)";
        self.db.run(sql, params![digest, account, name, to_json(groups)?, basis, began, expires])
    }

    pub fn get(&self, digest: &str) -> Result<Option<Session>> {
        let sql = "SELECT digest, account, name, sso_groups, basis, began, expires FROM web_session WHERE digest = ?1";
        self.db.one(sql, params![digest], Session::read)
    }

    /// The digests of those that have not run out.
    pub fn open_at(&self, now: Timestamp) -> Result<Vec<String>> {
        self.db.all("SELECT digest FROM web_session WHERE expires > ?1", params![now], |row| row.get(0))
    }

    pub fn remove(&self, digest: &str) -> Result<()> {
        self.db.run("DELETE FROM web_session WHERE digest = ?1", params![digest])
    }

    pub fn remove_all_of(&self, account: &str) -> Result<()> {
        self.db.run("DELETE FROM web_session WHERE account = ?1", params![account])
    }

    pub(super) fn remove_expired(&self, now: Timestamp) -> Result<()> {
        self.db.run("DELETE FROM web_session WHERE expires <= ?1", params![now])
    }
}
