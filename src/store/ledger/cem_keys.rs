//! The keys that came by renewal or by certificate exchange (CEM).

use super::{
    Db,
    sql::{params, to_json},
};
use crate::base::fault::Result;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CemStatus {
    /// Ours, and not offered yet.
    #[default]
    Renewed,
    /// Ours, and not answered yet.
    Offered,
    /// The partner's, and not answered yet.
    Waiting,
    Accepted,
    Rejected,
    /// Kept so that a replay of its offer does not bring it back.
    Removed,
}

/// What an operator is told about an offer of a certificate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OfferAlert {
    TheirsWaits,
    /// It still waits, and its date is near or past.
    TheirsIsDue,
    /// It has no answer, and its date is near.
    OursWillSign,
    /// It has no answer, and signs since its date.
    OursSigns,
    /// It has no answer by its date, and does not sign without one.
    OursHasLapsed,
    OursIsRejected,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CemKey {
    pub us: String,
    pub partner: String,
    pub fingerprint: String,
    pub is_own: bool,
    pub usage: String,
    pub standing: CemStatus,
    /// In PEM, with its chain.
    pub certificate: String,
    /// PKCS#8. Without `--key-secret` or `--storage-key` it is a file in the PKI folder instead.
    pub private_key: Option<String>,
    /// In milliseconds: when an own key signs without an answer, or when the partner wants one.
    pub date: Option<i64>,
    /// The fingerprint of the key that it succeeds.
    pub replaces: Option<String>,
    /// Those of the pair's keys when it came.
    pub succeeds: Vec<String>,
    pub request_id: Option<String>,
    /// The issuer and serial as the offer spelled them.
    pub reference: (String, String),
    pub response_url: Option<String>,
    pub owes_response: bool,
    /// The partner has offered it at the portal, and reads our answer there.
    pub came_by_portal: bool,
    /// The Message-ID of our offer, until the partner has it. Before that, `date` does not count.
    pub unconfirmed_offer: Option<String>,
    /// The partner does not announce CEM, so `date` never counts.
    pub needs_answer: bool,
    pub reason: Option<String>,
    /// The last alert that was raised about it.
    pub alerted: Option<OfferAlert>,
}

impl CemKey {
    pub fn due(&self) -> Option<Timestamp> {
        self.date.and_then(|date| Timestamp::from_millisecond(date).ok())
    }

    /// When a key of ours that has no answer signs, if it will.
    pub fn signs_from(&self) -> Option<Timestamp> {
        self.due().filter(|_| self.unconfirmed_offer.is_none() && !self.needs_answer)
    }
}

/// The keys of all partnerships, ours and theirs.
pub struct CemKeys<'a> {
    db: &'a Db,
}

impl Db {
    pub fn cem_keys(&self) -> CemKeys<'_> {
        CemKeys { db: self }
    }
}

impl CemKeys<'_> {
    /// In a write, keeps other nodes off these keys and their campaigns until the commit.
    pub(super) fn lock(&self) -> Result<()> {
        self.db.lock(self.db.writes.then(|| "learned keys".to_owned()))
    }

    /// Oldest first. In a write, no other node changes them until the commit.
    pub fn all(&self) -> Result<Vec<CemKey>> {
        self.lock()?;
        self.db.all("SELECT record FROM learned_key ORDER BY added, fingerprint", &[], |row| {
            let key: CemKey = row.json(0)?;
            Ok(CemKey { private_key: key.private_key.map(|pem| self.db.encryption.decrypt_private_key(pem)), ..key })
        })
    }

    pub fn put(&self, key: &CemKey) -> Result<()> {
        let private_key =
            key.private_key.as_ref().map(|pem| self.db.encryption.encrypt_private_key(pem)).transpose()?;
        let key = &CemKey { private_key, ..key.clone() };
        self.db.run(
            "INSERT INTO learned_key VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (ours, partner, fingerprint, is_own) DO UPDATE SET record = ?6",
            params![key.us, key.partner, key.fingerprint, key.is_own, Timestamp::now(), to_json(key)?],
        )
    }

    /// Replaces a row unless it has changed since it was read, and says whether it did.
    pub fn change(&self, read: &CemKey, changed: &CemKey) -> Result<bool> {
        let is_unchanged = self.all()?.contains(read);
        if is_unchanged {
            self.put(changed)?;
        }
        Ok(is_unchanged)
    }
}
