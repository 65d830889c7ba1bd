//! What the nodes share of ACME: account keys, certificates, and the orders that are under way.

use super::{
    Db,
    sql::{Row, params, to_json},
};
use crate::{base::fault::Result, model::settings::AcmeChallengeKind};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::Url;
use zeroize::Zeroizing;

const ACCOUNT_KEY: &str = "acme_account.private_key";
const PRIVATE_KEY: &str = "acme_certificate.private_key";
const NEXT_KEY: &str = "acme_certificate.next_key";

/// A private key in DER.
pub type KeyBytes = Zeroizing<Vec<u8>>;

/// One certificate that listeners ask for, whether or not it has been issued yet.
#[derive(Clone, Default)]
pub struct AcmeCertificate {
    pub name: String,
    /// Each change must name the revision that it read. It is 0 before the first.
    pub revision: i64,
    pub private_key: Option<KeyBytes>,
    /// The key of the order that is under way.
    pub next_key: Option<KeyBytes>,
    pub record: AcmeRecord,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AcmeRecord {
    /// In PEM, with the certificate first.
    pub chain: Option<String>,
    pub renew_at: Option<Timestamp>,
    /// When to ask the CA whether it wants an earlier or later renewal.
    pub ask_at: Option<Timestamp>,
    pub claim: Option<AcmeClaim>,
    /// It is taken up again after a break.
    pub order: Option<Url>,
    pub challenges: Vec<AcmeChallenge>,
    /// The kind to try first, since the other has failed.
    pub preferred: Option<AcmeChallengeKind>,
    pub setback: Option<AcmeSetback>,
    /// When the latest orders have failed, oldest first.
    pub failed_orders: Vec<Timestamp>,
}

/// Which node is ordering.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AcmeClaim {
    /// `None` in the embedded ledger.
    pub node: Option<String>,
    pub until: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AcmeChallenge {
    pub kind: AcmeChallengeKind,
    pub host: String,
    pub token: String,
    pub key_authorization: String,
}

/// Why the last try has brought no certificate, and when the next may be.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AcmeSetback {
    pub text: String,
    pub at: Timestamp,
    /// How many tries in a row have ended like this one.
    pub tries: u32,
    /// The CA has given an order up, which counts against its limits.
    pub has_lost_order: bool,
    /// The end of our own back-off.
    pub retry_at: Timestamp,
    /// What the CA's limits demand. Nothing shortens this.
    pub not_before: Timestamp,
}

pub struct Acme<'a> {
    db: &'a Db,
}

impl Db {
    pub fn acme(&self) -> Acme<'_> {
        Acme { db: self }
    }
}

impl Acme<'_> {
    /// Our key at this CA. `fresh` becomes it if there is none yet.
    pub fn account_key(&self, directory: &str, fresh: &[u8]) -> Result<KeyBytes> {
        let sealed = self.db.encryption().encrypt_secret(ACCOUNT_KEY, fresh)?;
        let add = "INSERT INTO acme_account (directory, private_key) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
        self.db.run(add, params![directory, sealed])?;

        let stored = self.db.scalar("SELECT private_key FROM acme_account WHERE directory = ?1", params![directory])?;
        self.open(ACCOUNT_KEY, &stored.unwrap_or(sealed))
    }

    pub fn certificates(&self) -> Result<Vec<AcmeCertificate>> {
        let sql = "SELECT name, revision, private_key, next_key, record FROM acme_certificate ORDER BY name";
        self.db.all(sql, &[], |row| self.read(row))
    }

    /// Those of all orders that are under way.
    pub fn challenges(&self) -> Result<Vec<AcmeChallenge>> {
        let records: Vec<AcmeRecord> = self.db.all("SELECT record FROM acme_certificate", &[], |row| row.json(0))?;
        Ok(records.into_iter().flat_map(|record| record.challenges).collect())
    }

    /// Stores the next revision, unless another node has been quicker. Says whether it did.
    pub fn save(&self, certificate: &AcmeCertificate, keep_until: Timestamp) -> Result<bool> {
        let AcmeCertificate { name, revision, private_key, next_key, record } = certificate;
        let seal = |column, key: &Option<KeyBytes>| {
            key.as_ref().map(|key| self.db.encryption().encrypt_secret(column, key)).transpose()
        };
        let sql = match revision {
            0 => {
                "INSERT INTO acme_certificate (name, revision, private_key, next_key, record, keep_until) \
                 VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO NOTHING"
            }
            _ => {
                "UPDATE acme_certificate SET revision = ?2, private_key = ?3, next_key = ?4, record = ?5, keep_until = ?6 \
                 WHERE name = ?1 AND revision + 1 = ?2"
            }
        };

        let private_key = seal(PRIVATE_KEY, private_key)?;
        let next_key = seal(NEXT_KEY, next_key)?;
        let values = params![name, revision + 1, private_key, next_key, to_json(record)?, keep_until];
        Ok(self.db.change(sql, values)? == 1)
    }

    /// Removes the certificates that have long expired and that no node has tried to renew, with their keys.
    pub fn remove_abandoned(&self, now: Timestamp) -> Result<()> {
        self.db.run("DELETE FROM acme_certificate WHERE keep_until < ?1", params![now])
    }

    fn read(&self, row: &Row) -> Result<AcmeCertificate> {
        let key = |column, at| row.get::<Option<String>>(at)?.map(|sealed| self.open(column, &sealed)).transpose();
        Ok(AcmeCertificate {
            name: row.get(0)?,
            revision: row.get(1)?,
            private_key: key(PRIVATE_KEY, 2)?,
            next_key: key(NEXT_KEY, 3)?,
            record: row.json(4)?,
        })
    }

    fn open(&self, column: &str, sealed: &str) -> Result<KeyBytes> {
        Ok(self.db.encryption().decrypt_secret(column, sealed)?.into())
    }
}
