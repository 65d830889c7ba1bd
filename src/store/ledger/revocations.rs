//! The certificates that are known to be revoked. A row outlasts its CA's responder, and is never cleaned up.

use super::{
    Db,
    sql::{params, to_json},
};
use crate::{base::fault::Result, protocol::x509::revocation::Revocation};

pub struct Revocations<'a> {
    db: &'a Db,
}

impl Db {
    pub fn revocations(&self) -> Revocations<'_> {
        Revocations { db: self }
    }
}

impl Revocations<'_> {
    pub fn of(&self, fingerprint: &str) -> Result<Option<Revocation>> {
        let sql = "SELECT record FROM revocation WHERE fingerprint = ?1";
        self.db.one(sql, params![fingerprint], |row| row.json(0))
    }

    /// True if it is news to all nodes. A hold may become final, and what is final never changes.
    pub fn add(&self, fingerprint: &str, revocation: &Revocation) -> Result<bool> {
        let sql = "INSERT INTO revocation (fingerprint, is_final, record) VALUES (?1, ?2, ?3) \
            ON CONFLICT (fingerprint) DO UPDATE SET is_final = excluded.is_final, record = excluded.record \
            WHERE revocation.is_final < excluded.is_final";
        Ok(self.db.change(sql, params![fingerprint, revocation.is_final(), to_json(revocation)?])? > 0)
    }

    pub fn release_hold(&self, fingerprint: &str) -> Result<()> {
        self.db.run("DELETE FROM revocation WHERE fingerprint = ?1 AND is_final = 0", params![fingerprint])
    }
}
