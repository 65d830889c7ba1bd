//! What traffic has shown: when each key was last used, and what software each partner runs.

use super::{Db, sql::params};
use crate::{base::fault::Result, model::PartnershipId};
use jiff::Timestamp;
use std::collections::{HashMap, HashSet};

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

/// When each key, by its fingerprint, last saw a message.
pub struct KeyTraffic<'a> {
    db: &'a Db,
}

impl Db {
    pub fn key_traffic(&self) -> KeyTraffic<'_> {
        KeyTraffic { db: self }
    }
}

impl KeyTraffic<'_> {
    pub fn note(&self, fingerprint: &str, at: Timestamp) -> Result<()> {
        let sql = "INSERT INTO key_use VALUES (?1, ?2) ON CONFLICT (fingerprint) DO UPDATE SET last = ?2 WHERE key_use.last < ?2";
        self.db.run(sql, params![fingerprint, at])
    }

    pub fn last_uses(&self) -> Result<HashMap<String, Timestamp>> {
        let uses = self.db.all("SELECT fingerprint, last FROM key_use", &[], |row| Ok((row.get(0)?, row.get(1)?)))?;
        Ok(uses.into_iter().collect())
    }
}

/// What a partner's headers say about its software. A header that is missing is empty here.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Software {
    pub version: String,
    pub product: String,
    pub features: String,
}

/// The software of each partner, by our name and then the partner's.
pub struct PartnerSoftware<'a> {
    db: &'a Db,
}

impl Db {
    pub fn partner_software(&self) -> PartnerSoftware<'_> {
        PartnerSoftware { db: self }
    }
}

impl PartnerSoftware<'_> {
    /// A product may announce its features in messages but not in MDNs. So missing features replace those that are
    /// known only if the software has changed.
    pub fn note(&self, names: &PartnershipId, software: &Software) -> Result<()> {
        self.db.run(
            "INSERT INTO partner (ours, partner, version, product, features) VALUES (?1, ?2, ?3, ?4, ?5) \
             ON CONFLICT (ours, partner) DO UPDATE SET version = ?3, product = ?4, features = ?5 \
             WHERE ?5 <> '' OR partner.version <> ?3 OR partner.product <> ?4",
            params![names.from, names.to, software.version, software.product, software.features],
        )
    }

    /// `None` until a message or an MDN of the partner's has come.
    pub fn features(&self, names: &PartnershipId) -> Result<Option<PartnerFeatures>> {
        let sql = "SELECT features, had_attachments FROM partner WHERE ours = ?1 AND partner = ?2";
        self.db.one(sql, params![names.from, names.to], |row| {
            Ok(PartnerFeatures { header: row.get(0)?, has_had_attachments: row.get(1)? })
        })
    }

    /// The partners of a name of ours that have announced certificate exchange.
    pub fn with_cem(&self, us: &str) -> Result<HashSet<String>> {
        let sql = "SELECT partner, features FROM partner WHERE ours = ?1";
        let partners = self.db.all(sql, params![us], |row| {
            let features = PartnerFeatures { header: row.get(1)?, has_had_attachments: false };
            features.announces(Feature::Cem).then(|| row.get(0)).transpose()
        })?;
        Ok(partners.into_iter().flatten().collect())
    }

    pub fn all(&self) -> Result<HashMap<PartnershipId, Software>> {
        let all = self.db.all("SELECT ours, partner, version, product, features FROM partner", &[], |row| {
            let names = PartnershipId { from: row.get(0)?, to: row.get(1)? };
            Ok((names, Software { version: row.get(2)?, product: row.get(3)?, features: row.get(4)? }))
        })?;
        Ok(all.into_iter().collect())
    }
}
