//! The list of keys, and those of them that need watching.

use super::Keys;
use crate::{
    access::Principal,
    base::{
        fault::{Result, refuse},
        text,
    },
    keys::Key,
    model::{PartnershipId, Scope, settings::RevocationRule},
    operations::{Call, Time},
    protocol::x509::{Certificate, Usage},
    registry::Config,
    revocation::{self, Revocations},
    rollover,
    store::ledger::{CemKey, CemStatus},
};
use jiff::Timestamp;
use serde::Serialize;
use std::collections::{HashMap, HashSet};
use utoipa::ToSchema;

/// The loaded keys, and then the offers that wait for an answer.
pub struct ListKeys;

pub struct WatchKeys {
    pub limit: usize,
}

pub struct KeysToWatch {
    /// The `limit` certificates in use that expire first, each once and in that order.
    pub in_use: Vec<KeyRow>,
    /// Those that wait for our answer.
    pub offers: Vec<KeyRow>,
    /// As `in_use`, of the certificates for TLS.
    pub tls: Vec<super::TlsCertificateRow>,
}

/// The answer is the certificate and its chain, as PEM.
pub struct ShowCertificate {
    pub fingerprint: String,
}

#[derive(Clone, Serialize, ToSchema)]
#[schema(as = Key)]
pub struct KeyRow {
    pub from: String,
    pub to: String,
    /// `E` is ours, `J` the partner's.
    pub usage: String,
    pub uses: String,
    pub has_key: bool,
    pub key_type: String,
    pub key_bits: u32,
    pub x509_version: u32,
    #[schema(value_type = String)]
    pub not_before: Timestamp,
    #[schema(value_type = String)]
    pub not_after: Timestamp,
    pub subject: String,
    pub issuer: String,
    pub chain: Vec<String>,
    pub serial: String,
    /// SHA-256.
    pub fingerprint: String,
    /// `active`, `pending`, `waiting` for our answer to an offer, or the partner's answer to ours.
    #[schema(value_type = String)]
    pub state: KeyState,
    pub active_from: Option<Time>,
    /// When an offer that waits must have its answer.
    pub respond_by: Option<Time>,
    /// This offer was made with a link to the portal, so no signature shows that it is the partner's.
    pub came_by_portal: bool,
    pub last_used: Option<Time>,
    /// The web console is not told where keys are kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(ignore)]
    pub files: Option<Vec<String>>,
    /// The URI of a private key that is on a token, without its library and its PIN.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(ignore)]
    pub token: Option<String>,
    /// Of a partner's certificate under `--revocation`: `good`, `revoked`, `unknown` or `unchecked`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revocation: Option<String>,
    /// The same in a sentence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revocation_detail: Option<String>,
    /// A later one is in use.
    pub is_replaced: bool,
    /// What would stop working without it.
    pub removal_warning: Option<String>,
    /// Why the partner rejected it.
    pub reason: Option<String>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum KeyState {
    Active,
    Pending,
    #[serde(untagged)]
    Exchanged(CemStatus),
}

impl KeyRow {
    fn new(from: &str, to: &str, usage: Usage, certificate: &Certificate, state: KeyState) -> KeyRow {
        KeyRow {
            from: from.to_owned(),
            to: to.to_owned(),
            usage: usage.to_string(),
            uses: usage.words().to_string(),
            has_key: usage.needs_private_key(),
            key_type: certificate.key_type.name().to_string(),
            key_bits: certificate.key.bits(),
            x509_version: certificate.version,
            not_before: certificate.not_before,
            not_after: certificate.not_after,
            subject: certificate.subject(),
            issuer: certificate.issuer(),
            chain: certificate.chain.iter().map(|issuer| issuer.subject()).collect(),
            serial: text::hex(&certificate.serial),
            fingerprint: certificate.fingerprint.clone(),
            state,
            active_from: None,
            respond_by: None,
            came_by_portal: false,
            last_used: None,
            files: None,
            token: None,
            revocation: None,
            revocation_detail: None,
            is_replaced: false,
            removal_warning: None,
            reason: None,
        }
    }
}

/// A loaded key with the names that it is for.
pub(super) type Entry<'a> = (&'a str, &'a str, &'a Key);

/// The keys of the scope's partners, with those of ours for all partners that serve one of them.
fn keys_within<'a>(config: &'a Config, scope: &'a Scope) -> impl Iterator<Item = Entry<'a>> {
    let partners =
        config.partners().iter().filter(|partner| scope.is_confined() && scope.has_partner(&partner.id.name));
    let our_names: HashSet<&str> = partners.map(|partner| &*partner.id.us).collect();

    config.keys.iter().filter(move |(from, to, key)| {
        let is_for_all = |us: &str, others: &str| others == "*" && our_names.contains(us) && key.private.is_some();
        scope.has_partner(from) || scope.has_partner(to) || is_for_all(from, to) || is_for_all(to, from)
    })
}

/// What one listing knows.
pub(super) struct Listing<'a> {
    config: &'a Config,
    scope: &'a Scope,
    revocations: &'a Revocations,
    shows_files: bool,
    now: Timestamp,
    /// By fingerprint.
    last_uses: HashMap<String, Timestamp>,
    exchanged: Vec<CemKey>,
}

impl<'a> Listing<'a> {
    pub(super) fn loaded(&self) -> impl Iterator<Item = Entry<'a>> {
        keys_within(self.config, self.scope)
    }

    fn is_in_use(&self, (from, to, key): Entry) -> bool {
        let names = PartnershipId::new(from, to);
        let has_pair = |names: &PartnershipId| !self.config.pairs_of(names).is_empty();
        let has_use = from == "*" || to == "*" || has_pair(&names) || has_pair(&names.reversed());
        has_use && key.active_from <= self.now && !self.config.keys.is_replaced((from, to), key, self.now)
    }

    pub(super) fn row(&self, (from, to, key): Entry) -> KeyRow {
        let Listing { config, now, .. } = *self;
        let certificate = &key.certificate;
        let exchanged = self.exchanged.iter().find(|row| {
            row.fingerprint == certificate.fingerprint && [(from, to), (to, from)].contains(&(&row.us, &row.partner))
        });
        let state = match exchanged {
            _ if key.active_from <= now => KeyState::Active,
            Some(row) if row.standing != CemStatus::Renewed => KeyState::Exchanged(row.standing),
            _ => KeyState::Pending,
        };
        let has_date = now < key.active_from && key.active_from.as_second() < Key::PENDING.as_second();
        let is_it = |other: &Key| other.certificate.der == certificate.der;
        let is_checked = key.private.is_none() && revocation::rule_between(config, from, to) != RevocationRule::Off;
        let status = is_checked.then(|| self.revocations.status(certificate));

        KeyRow {
            active_from: has_date.then_some(Time(key.active_from)),
            // A key of ours may serve other partners too, and so may the certificate of a partner's provider.
            last_used: self
                .last_uses
                .get(&certificate.fingerprint)
                .copied()
                .map(Time)
                .filter(|_| !self.scope.is_confined()),
            files: self.shows_files.then(|| key.files.iter().map(|file| config.show_path(file)).collect()),
            token: key.token().filter(|_| self.shows_files),
            revocation: status.as_ref().map(|status| status.name().to_owned()),
            revocation_detail: status.as_ref().map(ToString::to_string),
            is_replaced: config.keys.is_replaced((from, to), key, now),
            removal_warning: config.keys.warning_for_removal(from, to, is_it, now),
            reason: exchanged.and_then(|row| row.reason.clone()),
            ..KeyRow::new(from, to, key.usage, certificate, state)
        }
    }

    pub(super) fn offers(&self) -> impl Iterator<Item = KeyRow> {
        let is_open = |row: &&CemKey| row.standing == CemStatus::Waiting && self.scope.has_partner(&row.partner);
        self.exchanged.iter().filter(is_open).filter_map(|row| {
            let certificate = rollover::certificate_of(row).ok()?;
            let state = KeyState::Exchanged(row.standing);
            Some(KeyRow {
                respond_by: row.due().map(Time),
                came_by_portal: row.came_by_portal,
                files: self.shows_files.then(Vec::new),
                ..KeyRow::new(&row.us, &row.partner, Usage::parse(&row.usage)?, &certificate, state)
            })
        })
    }
}

impl Keys {
    pub(super) fn listing<'a>(&'a self, call: &'a Call, config: &'a Config) -> Listing<'a> {
        let stored = self.reader.read_with_traffic(|db| Ok((db.key_traffic().last_uses()?, db.cem_keys().all()?)));
        let (last_uses, exchanged) = stored.unwrap_or_default();
        let shows_files = !matches!(call.permit.principal(), Principal::Web(_));
        Listing {
            revocations: &self.revocations,
            config,
            scope: call.permit.scope(),
            shows_files,
            now: self.clock.now(),
            last_uses,
            exchanged,
        }
    }

    pub(in crate::operations) fn list(&self, call: &Call, _: ListKeys) -> Result<Vec<KeyRow>> {
        let config = self.config.get();
        let listing = self.listing(call, &config);
        Ok(listing.loaded().map(|entry| listing.row(entry)).chain(listing.offers()).collect())
    }

    pub(in crate::operations) fn watch(&self, call: &Call, WatchKeys { limit }: WatchKeys) -> Result<KeysToWatch> {
        let config = self.config.get();
        let listing = self.listing(call, &config);

        let mut seen = HashSet::new();
        let mut in_use: Vec<_> = listing.loaded().filter(|entry| listing.is_in_use(*entry)).collect();
        in_use.retain(|(.., key)| seen.insert(&key.certificate.fingerprint));
        in_use.sort_by_key(|(.., key)| key.certificate.not_after);

        let in_use = in_use.into_iter().take(limit).map(|entry| listing.row(entry)).collect();
        let tls = self.tls_rows(listing.scope, limit);
        Ok(KeysToWatch { in_use, offers: listing.offers().collect(), tls })
    }

    pub(in crate::operations) fn certificate(&self, call: &Call, request: ShowCertificate) -> Result<String> {
        let config = self.config.get();
        let is_it = |(.., key): &Entry| key.certificate.fingerprint == request.fingerprint;
        match keys_within(&config, call.permit.scope()).find(is_it) {
            Some((.., key)) => Ok(key.certificate.chain_pem()),
            None => refuse!(NotFound, "no certificate has that fingerprint"),
        }
    }
}
