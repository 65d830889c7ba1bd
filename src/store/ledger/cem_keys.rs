//! What the agent learns as it runs: renewed and exchanged keys, when keys were used, and partners' software.

use super::{
    Db,
    sql::{params, to_json},
};
use crate::{base::fault::Result, model::PartnershipId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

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
    /// Encrypted PKCS#8. Without `--key-secret` it is a file in the PKI folder instead.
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

/// An optional part of AS2, which a partner announces in `EDIINT-Features` (RFC 6017).
#[derive(Debug, Clone, Copy)]
pub enum Feature {
    Cem,
    MultipleAttachments,
}

/// What a partner's messages and receipts have shown that it can take.
#[derive(Debug, Clone)]
pub struct PartnerFeatures {
    header: String,
    /// It was sent attachments under stored format 1, which did not ask that they be announced.
    pub has_had_attachments: bool,
}

impl PartnerFeatures {
    pub fn announces(&self, feature: Feature) -> bool {
        let name = match feature {
            Feature::Cem => "CEM",
            Feature::MultipleAttachments => "multiple-attachments",
        };
        self.header.split([',', ';', ' ', '\t', '"']).any(|word| word.eq_ignore_ascii_case(name))
    }
}

impl Db {
    /// Oldest first. In a write, no other node changes them until the commit.
    pub fn learned_keys(&self) -> Result<Vec<CemKey>> {
        self.lock(self.writes.then(|| "learned keys".to_owned()))?;
        self.all("SELECT record FROM learned_key ORDER BY added, fingerprint", &[], |row| row.json(0))
    }

    pub fn put_learned(&self, key: &CemKey) -> Result<()> {
        self.run(
            "INSERT INTO learned_key VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (ours, partner, fingerprint, is_own) DO UPDATE SET record = ?6",
            params![key.us, key.partner, key.fingerprint, key.is_own, Timestamp::now(), to_json(key)?],
        )
    }

    /// Replaces a row unless it has changed since it was read, and says whether it did.
    pub fn change_learned(&self, read: &CemKey, changed: &CemKey) -> Result<bool> {
        let is_unchanged = self.learned_keys()?.contains(read);
        if is_unchanged {
            self.put_learned(changed)?;
        }
        Ok(is_unchanged)
    }

    pub fn note_key_use(&self, fingerprint: &str, at: Timestamp) -> Result<()> {
        let sql = "INSERT INTO key_use VALUES (?1, ?2) ON CONFLICT (fingerprint) DO UPDATE SET last = ?2 WHERE key_use.last < ?2";
        self.run(sql, params![fingerprint, at])
    }

    pub fn key_uses(&self) -> Result<HashMap<String, Timestamp>> {
        Ok(self.all("SELECT * FROM key_use", &[], |row| Ok((row.get(0)?, row.get(1)?)))?.into_iter().collect())
    }

    /// `names` are ours, then the partner's; `software` is its version, product and features.
    /// A product may announce its features in messages but not in receipts, so none do not replace some
    /// unless the software has changed.
    pub fn note_partner(&self, names: &PartnershipId, [version, product, features]: &[String; 3]) -> Result<()> {
        self.run(
            "INSERT INTO partner (ours, partner, version, product, features) VALUES (?1, ?2, ?3, ?4, ?5) \
             ON CONFLICT (ours, partner) DO UPDATE SET version = ?3, product = ?4, features = ?5 \
             WHERE ?5 <> '' OR partner.version <> ?3 OR partner.product <> ?4",
            params![names.from, names.to, version, product, features],
        )
    }

    /// `names` are ours, then the partner's. `None` until a message or receipt of its has come.
    pub fn partner_features(&self, names: &PartnershipId) -> Result<Option<PartnerFeatures>> {
        let sql = "SELECT features, had_attachments FROM partner WHERE ours = ?1 AND partner = ?2";
        let read =
            |row: &super::sql::Row| Ok(PartnerFeatures { header: row.get(0)?, has_had_attachments: row.get(1)? });
        Ok(self.all(sql, params![names.from, names.to], read)?.pop())
    }

    pub fn partners(&self) -> Result<HashMap<PartnershipId, [String; 3]>> {
        let read = |row: &super::sql::Row| {
            Ok((PartnershipId { from: row.get(0)?, to: row.get(1)? }, [row.get(2)?, row.get(3)?, row.get(4)?]))
        };
        Ok(self.all("SELECT * FROM partner", &[], read)?.into_iter().collect())
    }
}
