//! The second factors of local users. They are columns of the user's row, so they go wherever that goes.

use crate::{
    base::fault::Result,
    store::ledger::{
        Db,
        sql::{params, to_json},
    },
};

const SEED: &str = "web_user.totp_seed";

/// What changes of a second factor as it is used.
#[derive(Clone)]
pub struct SecondFactor {
    /// The time step of the last code that was accepted. No code up to that step is good any more.
    pub last_step: u64,
    /// The digests of the recovery codes that are left.
    pub recovery_codes: Vec<String>,
}

pub struct SecondFactors<'a> {
    db: &'a Db,
}

impl Db {
    pub fn second_factors(&self) -> SecondFactors<'_> {
        SecondFactors { db: self }
    }
}

impl SecondFactors<'_> {
    pub fn get(&self, name: &str) -> Result<Option<SecondFactor>> {
        let sql = "SELECT totp_step, recovery_codes FROM web_user WHERE name = ?1 AND totp_seed IS NOT NULL";
        self.db.one(sql, params![name], |row| Ok(SecondFactor { last_step: row.get(0)?, recovery_codes: row.json(1)? }))
    }

    pub fn seed(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let stored: Option<String> = self.db.scalar("SELECT totp_seed FROM web_user WHERE name = ?1", params![name])?;
        stored.map(|stored| self.db.encryption().decrypt_secret(SEED, &stored)).transpose()
    }

    pub fn set_up(&self, name: &str, seed: &[u8], factor: &SecondFactor) -> Result<()> {
        let stored = self.db.encryption().encrypt_secret(SEED, seed)?;
        self.db.run("UPDATE web_user SET totp_seed = ?2 WHERE name = ?1", params![name, stored])?;
        self.update(name, factor)
    }

    pub fn update(&self, name: &str, SecondFactor { last_step, recovery_codes }: &SecondFactor) -> Result<()> {
        let sql = "UPDATE web_user SET totp_step = ?2, recovery_codes = ?3 WHERE name = ?1";
        self.db.run(sql, params![name, last_step, to_json(recovery_codes)?])
    }

    /// Says whether the user had one.
    pub fn remove(&self, name: &str) -> Result<bool> {
        let sql = "UPDATE web_user SET totp_seed = NULL, totp_step = NULL, recovery_codes = NULL \
            WHERE name = ?1 AND totp_seed IS NOT NULL";
        Ok(self.db.change(sql, params![name])? == 1)
    }
}
