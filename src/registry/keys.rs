//! `importkey` and `addkey`: from files or from nothing to a key of the ring.

use super::Config;
use crate::{
    base::fault::{Result, refuse},
    keys::{self, Key, KeyImport, OwnKeys},
    model::{KeyFiles, KeySource, PartnershipId, Secret, address, address::Scheme, settings::CemRule},
    protocol::x509::{Certificate, Identity, PrivateKey, Subject, Usage},
};
use std::{path::PathBuf, sync::Arc};

impl Config {
    /// The newest key of the pair, or of its reverse, that has this usage and was not withdrawn or rejected.
    pub fn key_to_export(&self, names: &PartnershipId, usage: Option<Usage>, with_private: bool) -> Result<&Key> {
        let places = [(&*names.from, &*names.to), (&names.to, &names.from), (&names.from, "*")];
        let keys = places.into_iter().flat_map(|(from, to)| self.keys.of(from, to).iter().rev());

        // A key for all partners is marked as rejected only in its copy for this pair.
        let pairs_keys = self.keys.of(&names.from, &names.to).iter().chain(self.keys.of(&names.to, &names.from));
        let rejected: Vec<_> =
            pairs_keys.filter(|key| key.is_rejected).map(|key| &key.certificate.fingerprint).collect();
        let keys = keys.filter(|key| !rejected.contains(&&key.certificate.fingerprint));

        // An offered successor has only those jobs of its predecessor that it suits.
        let has_usage =
            |key: &Key, usage: Usage| key.usage == usage || (key.is_learned() && usage.and(key.usage) == usage);
        let fitting = keys.filter(|key| usage.is_none_or(|usage| has_usage(key, usage)));
        match fitting.min_by_key(|key| key.private.is_none()) {
            Some(key) if with_private && key.token().is_some() => {
                refuse!(NotAKey, "that key of {names} cannot leave its token; give * as KEYFILE")
            }
            Some(key) if key.private.is_some() || !with_private => Ok(key),
            Some(_) => refuse!(NotAKey, "that key of {names} is a certificate alone; give * as KEYFILE"),
            None => refuse!(NotAKey, "{names} has no such key; listkeys shows them"),
        }
    }

    pub fn import_key(&self, usage: Usage, given: &KeyFiles) -> Result<Key> {
        let key_file = given.key_file.as_ref().and_then(KeySource::file);
        let named = given.certificate_file.as_deref().into_iter().chain(key_file);
        let mut files = named.map(|path| self.as_on_disk(&self.key_path(path)));
        let Some(file) = files.next() else {
            refuse!(BadParameter, "importkey needs -fCFILE, the certificate or key store");
        };

        let import = KeyImport {
            usage,
            file,
            key_file: files.next(),
            token: given.token(),
            password: given.password.as_ref(),
            alias: given.alias.as_deref(),
        };
        Ok(Key {
            active_from: given.active_from.unwrap_or_default(),
            read_from: Some(Arc::new(given.clone())),
            ..import.read(&self.own_keys())?
        })
    }

    fn own_keys(&self) -> OwnKeys<'_> {
        OwnKeys { ring: &self.keys, pki_folder: self.pki_folder() }
    }

    /// Where a key that the agent has made for itself is saved.
    pub fn own_key_path(&self, certificate: &Certificate) -> Result<PathBuf> {
        self.own_keys().path_for(certificate)
    }

    pub fn own_key_for(&self, certificate: &Certificate) -> Option<Arc<dyn PrivateKey>> {
        self.own_keys().key_for(certificate)
    }

    fn issuer(&self, name: &str, password: Option<&Secret>) -> Result<Identity> {
        let path = self.key_path(&address::path(name, &self.home));
        self.own_keys().issuer(name, &path, password.map(Secret::reveal))
    }

    pub(super) fn generate_key(
        &self,
        usage: Usage,
        bits: u32,
        issuer: Option<&str>,
        subject: &Subject,
        given: &KeyFiles,
    ) -> Result<Key> {
        if !usage.needs_private_key() {
            refuse!(BadParameter, "addkey makes a key of ours, so its usage must sign or decrypt: E or O");
        }
        let issuer = issuer.map(|name| self.issuer(name, given.password.as_ref())).transpose()?;
        let Identity { certificate, key } = keys::issue(bits, subject, issuer.as_ref(), jiff::Timestamp::now())?;
        Ok(Key {
            active_from: given.active_from.unwrap_or_default(),
            ..Key::new(usage, certificate, Some(key), Vec::new())
        })
    }

    /// Whether we could take a certificate that the partner offers, and answer it.
    pub fn takes_offers(&self, us: &str, partner: &str) -> bool {
        let (inbound, now) = (PartnershipId::new(partner, us), jiff::Timestamp::now());
        self.cem_rule(us, partner) != CemRule::Off
            && self.find_receiving_pair(&inbound, Scheme::Http).is_some()
            && self.find_sending_pair(&inbound.reversed(), Scheme::Http).is_some()
            && self.keys.signer(us, partner, now).is_some()
            && !self.keys.verifiers(us, partner).is_empty()
    }

    /// `--cem` of either direction's pair, or of `set`.
    pub fn cem_rule(&self, us: &str, partner: &str) -> CemRule {
        let mut pairs = [PartnershipId::new(partner, us), PartnershipId::new(us, partner)]
            .into_iter()
            .flat_map(|names| self.pairs_of(&names));
        self.settings_for(
            pairs.find(|pair| pair.overrides.has(crate::model::settings::Key::Cem)).map(|pair| &**pair),
            None,
        )
        .keys
        .cem
    }
}
