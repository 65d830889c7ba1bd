//! `importkey` and `addkey`: from files or from nothing to a key of the ring.

use super::Config;
use crate::model::KeyFiles;
use crate::model::settings::CemRule;
use crate::{
    base::fault::{Result, refuse},
    keys::Key,
    language::script,
    model::{PartnershipId, Secret, settings::Settings},
    protocol::x509::{
        self, Certificate, Fitness, Identity, Subject, Usage,
        formats::{Contents, MAX_FILE},
    },
};
use openssl::pkey::{PKey, Private};
use std::path::Path;

pub fn read_key_file(path: &Path, password: Option<&Secret>) -> Result<Contents> {
    Contents::read(&crate::base::files::read_small(path, MAX_FILE)?, password.map(Secret::reveal))
        .map_err(|fault| fault.during(path.display()))
}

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
            Some(key) if key.private.is_some() || !with_private => Ok(key),
            Some(_) => refuse!(NotAKey, "that key of {names} is a certificate alone; give * as KEYFILE"),
            None => refuse!(NotAKey, "{names} has no such key; listkeys shows them"),
        }
    }

    pub(super) fn import_key(&self, usage: Usage, given: &KeyFiles) -> Result<Key> {
        let files: Vec<_> =
            [&given.certificate_file, &given.key_file].into_iter().flatten().map(|path| self.key_path(path)).collect();
        let (Some(first), Some(last)) = (files.first(), files.last()) else {
            refuse!(BadParameter, "importkey needs -fCFILE, the certificate or key store");
        };
        let mut contents = read_key_file(first, given.password.as_ref())?;
        if first != last {
            contents.keys = read_key_file(last, given.password.as_ref())?.keys;
            if contents.keys.is_empty() {
                refuse!(NotAKey, "{} holds no private key in PKCS#1, PKCS#8 or PKCS#12 form", last.display());
            }
        }
        let certificate = contents
            .certificate(given.alias.as_deref(), usage.needs_private_key())
            .map_err(|fault| fault.during(first.display()))?;
        if usage.needs_private_key() && contents.keys.is_empty() {
            // A CA's answer to a certrequest.
            contents.keys.extend(self.own_key_for(&certificate));
        }
        let identity = (usage.needs_private_key() || first != last).then(|| contents.identity(certificate.clone()));
        let identity = identity.transpose().map_err(|fault| fault.during(last.display()))?;
        if usage.jobs().all(|job| certificate.fitness(job) == Fitness::Unable) {
            refuse!(
                NotAKey,
                "{} has a key of type {}, which cannot encrypt; use an RSA or elliptic-curve certificate",
                first.display(),
                certificate.key_type.title()
            );
        }
        let key = Key::new(usage, certificate, identity.map(|identity| identity.key), files);
        Ok(Key { active_from: given.active_from.unwrap_or_default(), ..key })
    }

    /// Where a key that the agent has made for itself is saved.
    pub fn own_key_path(&self, certificate: &Certificate) -> Result<std::path::PathBuf> {
        let digest = openssl::sha::sha256(&certificate.key.public_key_to_der()?);
        Ok(self.pki_folder().join(format!("key-{}.key", crate::base::text::hex(&digest[..8]))))
    }

    pub fn own_key_for(&self, certificate: &Certificate) -> Option<PKey<Private>> {
        let loaded =
            self.keys.iter().filter_map(|(.., key)| key.private.as_ref()).find(|key| certificate.goes_with(key));
        loaded
            .cloned()
            .or_else(|| read_key_file(&self.own_key_path(certificate).ok()?, None).ok()?.key_for(certificate))
    }

    fn issuer(&self, name: &str, password: Option<&Secret>) -> Result<Identity> {
        let path = self.key_path(&crate::model::address::path(name, &self.home));
        if path.is_file() {
            let mut contents = read_key_file(&path, password)?;
            if contents.keys.is_empty() {
                contents.keys = read_key_file(&path.with_extension("key"), password)?.keys;
            }
            return contents.identity(contents.certificate(None, true)?).map_err(|fault| fault.during(path.display()));
        }
        let is_named = |from: &str, certificate: &Certificate| {
            from == name
                || certificate.subject().split(',').any(|part| part.strip_prefix("CN=") == Some(name))
                || (name.len() >= 8 && certificate.fingerprint.starts_with(&name.to_ascii_lowercase()))
        };
        let named = self.keys.iter().filter(|(from, _, key)| is_named(from, &key.certificate));
        match named.filter_map(|(.., key)| key.identity()).last() {
            Some(identity) => Ok(identity),
            None => refuse!(
                NotAKey,
                "the issuer {name} is not self, a key file, or the CN, FROM or fingerprint of a key of ours"
            ),
        }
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
        let Identity { certificate, key } = x509::issue(bits, subject, issuer.as_ref(), jiff::Timestamp::now())?;
        Ok(Key {
            active_from: given.active_from.unwrap_or_default(),
            ..Key::new(usage, certificate, Some(key), Vec::new())
        })
    }

    /// Whether we could take a certificate that the partner offers, and answer it.
    pub fn takes_offers(&self, us: &str, partner: &str) -> bool {
        let (inbound, now) = (PartnershipId::new(partner, us), jiff::Timestamp::now());
        self.cem_rule(us, partner) != CemRule::Off
            && self.receiving_pair(&inbound, false).is_ok()
            && self.sending_pair(&inbound.reversed(), false).is_ok()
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
