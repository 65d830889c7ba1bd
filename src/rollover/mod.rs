//! The PKI service: keys that are renewed, exchanged or changed for all partners, and warnings of expiry.
//!
//! Such keys are rows of the ledger, which this service keeps the key ring in step with. So they
//! outlast a restart, and reach every node.

mod alerts;
mod answers;
pub mod campaign;
mod changes;
mod expiry;
mod next_key;
mod offer;
mod received;
mod upkeep;

pub use answers::Decision;
pub use expiry::warning_days;
pub use offer::{Offer, OfferRequest};
pub use upkeep::{UPKEEP, Upkeep};

use crate::{
    base::{
        fault::{Cause, Result},
        log::{self, lock},
    },
    keys::{Key, KeyFile},
    model::PartnershipId,
    outbound::Outbound,
    places::events::Events,
    protocol::x509::{Certificate, Identity, Usage},
    registry::{Config, ExchangedKey, Registry, tables},
    scheduler::Scheduler,
    store::{
        Store, files,
        ledger::{CemKey, CemStatus},
    },
};
use jiff::Timestamp;
use std::{
    collections::HashSet,
    sync::{Arc, Mutex, OnceLock},
};

type Follower = Box<dyn Fn() -> Result<()> + Send + Sync>;

/// Which of the ledger's exchanged keys are loaded.
#[derive(Clone, Copy, PartialEq)]
pub enum Rows {
    Changed,
    /// The others too, since what opens their private keys may have changed.
    All,
}

pub struct Rollover {
    store: Arc<Store>,
    config: Arc<Registry>,
    events: Events,
    scheduler: Scheduler,
    outbound: Arc<Outbound>,
    /// Is told when loading has changed the key ring.
    follower: OnceLock<Follower>,
    /// The rows that the key ring has been given.
    loaded: Mutex<Vec<CemKey>>,
    /// Each fingerprint, with the days left that it has been warned of at.
    warned: Mutex<HashSet<(String, i64)>>,
    campaigns: campaign::Campaigns,
}

pub fn certificate_of(row: &CemKey) -> Result<Arc<Certificate>> {
    KeyFile::read(row.certificate.as_bytes(), None)?.certificate(None)
}

/// `None` for one that must not be used at all.
fn key_of(config: &Config, row: &CemKey) -> Result<Option<Key>> {
    let active_from = match (row.standing, row.is_own) {
        (CemStatus::Accepted, _) => Timestamp::UNIX_EPOCH,
        (CemStatus::Renewed | CemStatus::Offered, _) => row.signs_from().unwrap_or(Key::PENDING),
        // A partner may already have encrypted for it.
        (CemStatus::Rejected, true) => Key::PENDING,
        _ => return Ok(None),
    };

    let certificate = certificate_of(row)?;
    let usage = Usage::parse(&row.usage).unwrap_or(Usage::VERIFY);
    let private = match &row.private_key {
        _ if !row.is_own => None,
        Some(pem) => Some(tables::decrypt(config, pem, &certificate)?),
        None => Some(config.own_key_for(&certificate).ok_or_else(|| {
            Cause::NotAKey.because("its private key is gone from the PKI folder, or its token's importkey is")
        })?),
    };
    let is_rejected = row.standing == CemStatus::Rejected;
    Ok(Some(Key { active_from, is_rejected, ..Key::new(usage, certificate, private, vec![Key::LEARNED.into()]) }))
}

/// Writes a key that the agent has made to the PKI folder, unless it is there.
pub fn save_key(config: &Config, identity: &Identity) -> Result<std::path::PathBuf> {
    let path = config.own_key_path(&identity.certificate)?;
    if !path.exists() {
        files::create(&path, 0o600, &identity.key.to_pem(None)?)?;
    }
    Ok(path)
}

impl Rollover {
    pub fn new(
        store: Arc<Store>,
        config: Arc<Registry>,
        events: Events,
        scheduler: Scheduler,
        outbound: Arc<Outbound>,
    ) -> Rollover {
        Rollover {
            store,
            config,
            events,
            scheduler,
            outbound,
            follower: OnceLock::new(),
            loaded: Mutex::default(),
            warned: Mutex::default(),
            campaigns: campaign::Campaigns::default(),
        }
    }

    /// An Admin must pass changed keys on to its fleet.
    pub fn on_change(&self, follow: impl Fn() -> Result<()> + Send + Sync + 'static) {
        let _ = self.follower.set(Box::new(follow));
    }

    /// Has the upkeep look at the keys now.
    pub fn wake(&self) {
        self.scheduler.hurry(&UPKEEP);
    }

    /// Loads the keys, and has an Admin pass them on to its fleet if there were any.
    pub fn load_and_pass_on(&self, which: Rows) -> Result<()> {
        match (self.load(which)?, self.follower.get()) {
            (true, Some(follow)) => follow(),
            _ => Ok(()),
        }
    }

    /// Brings the key ring into line with the ledger. False if there was no row to load.
    pub fn load(&self, which: Rows) -> Result<bool> {
        let mut loaded = lock(&self.loaded);
        let rows = self.store.ledger.read(|db| db.cem_keys().all())?;
        let changed: Vec<_> = rows.iter().filter(|row| which == Rows::All || !loaded.contains(row)).collect();
        for row in &changed {
            let key = key_of(&self.config.get(), row).unwrap_or_else(|fault| {
                log::error!(
                    "PAKC",
                    log::AGENT,
                    "key {} of {} and {} cannot be loaded: {fault}",
                    row.fingerprint,
                    row.us,
                    row.partner
                );
                None
            });
            self.config.put_exchanged_key(ExchangedKey {
                names: PartnershipId::new(&row.us, &row.partner),
                fingerprint: row.fingerprint.clone(),
                is_own: row.is_own,
                succeeds: row.succeeds.clone(),
                key,
            });
        }
        let any = self.load_campaigns(which, &changed)? || !changed.is_empty();
        *loaded = rows;
        Ok(any)
    }

    /// A row for a key of ours, whose private part is made durable first.
    fn own_row(&self, config: &Config, names: &PartnershipId, usage: Usage, identity: &Identity) -> Result<CemKey> {
        let PartnershipId { from: us, to: partner } = names;
        let in_ledger =
            config.settings().keys.secret.is_some() || self.store.ledger.is_shared() || self.store.encryption.is_on();
        // A key on a token stays there, and the configuration's importkey finds it again.
        let can_be_saved = identity.key.token().is_none();
        let private_key = (can_be_saved && in_ledger).then(|| tables::encrypt(config, &identity.key)).transpose()?;
        if can_be_saved && !in_ledger {
            save_key(config, identity)?;
        }
        Ok(CemKey {
            us: us.to_owned(),
            partner: partner.to_owned(),
            fingerprint: identity.certificate.fingerprint.clone(),
            is_own: true,
            succeeds: config.keys.between(us, partner),
            usage: usage.to_string(),
            certificate: identity.certificate.chain_pem(),
            private_key,
            ..CemKey::default()
        })
    }

    /// After `removekey`: what has left the ring must not come back from the ledger.
    pub fn forget_removed(&self, names: &PartnershipId, usage: Usage, start: String) -> Result<usize> {
        self.store.ledger.commit(changes::RemoveKeys { names: names.clone(), usage, fingerprint_start: start }).wait()
    }
}
