//! Which version of AS2 a pair speaks, and the algorithms that follow from that.

use super::Config;
use crate::{
    base::fault::{Result, refuse},
    model::{
        Partnership, PartnershipId,
        settings::{Key, Overrides, Setting, Settings},
    },
    protocol::{
        as2::Version,
        cms::{
            algorithms::{Cipher, Digest},
            spellings::Micalg,
        },
    },
};

/// What `set`, the pair and the send give, in that order.
struct Layers<'a>([Option<&'a Overrides>; 3]);

impl Layers<'_> {
    fn last_with(&self, key: Key) -> Option<usize> {
        self.0.iter().rposition(|layer| layer.is_some_and(|overrides| overrides.has(key)))
    }

    /// Whether the setting was given along with the version or after it, and so is meant for it.
    fn is_meant_for_version(&self, key: Key) -> bool {
        self.last_with(key) >= self.last_with(Key::As2Version)
    }
}

impl Config {
    /// The version under which we judge and answer what comes under these names. Where the pair that receives names
    /// none, it is that of the pair that sends to the same partner.
    pub fn version_for_receiving(&self, names: &PartnershipId, pair: Option<&Partnership>) -> Version {
        let named_by = |pair: &Partnership| {
            pair.overrides.has(Key::As2Version).then(|| pair.overrides.over_defaults().sealing.version)
        };
        let of_sending = || self.pairs_of(&names.reversed()).iter().find_map(|pair| named_by(pair));
        pair.and_then(|pair| named_by(pair).or_else(of_sending)).unwrap_or(self.settings().sealing.version)
    }

    /// The settings that a send is sealed with. An algorithm that its version lacks gives way to one that it has,
    /// unless it was asked for along with that version, which is a mistake.
    pub fn settings_for_sealing(&self, pair: &Partnership, send: Option<&Overrides>) -> Result<Settings> {
        let settings = self.settings_for(Some(pair), send);
        let sealing = &settings.sealing;
        let version = sealing.version;
        if version == Version::V1_2 {
            return Ok(settings);
        }

        let names = &pair.names;
        let layers = Layers([Some(&self.overrides), Some(&pair.overrides), send]);
        let mut replacements = Overrides::default();

        let mut digest = sealing.digest;
        if !version.has_digest(digest) {
            if layers.is_meant_for_version(Key::Digest) {
                refuse!(BadParameter, "{names} uses AS2 1.3, which lacks {}; use --digest=sha256", digest.name());
            }
            digest = Digest::Sha256;
            replacements.put(Setting::Digest(digest));
        }

        let spelling = Micalg::parse(&sealing.micalg).unwrap_or(Micalg::Rfc5751).spell(digest);
        if spelling != Some(digest.hyphenated()) {
            if layers.is_meant_for_version(Key::Micalg) {
                let right = digest.hyphenated();
                refuse!(BadParameter, "{names} uses AS2 1.3, which spells the digest {right}; leave --micalg out");
            }
            replacements.put(Setting::Micalg(Settings::defaults().sealing.micalg.clone()));
        }

        if sealing.encrypt && !version.may_send(sealing.cipher, sealing.sign) {
            let usual = if sealing.sign { Cipher::Aes256Cbc } else { Cipher::Aes256Gcm };
            if layers.is_meant_for_version(Key::Cipher) {
                let condition = if version.may_send(sealing.cipher, true) { " without a signature (-sC)" } else { "" };
                refuse!(
                    BadParameter,
                    "{names} uses AS2 1.3, which does not allow {}{condition}; use --cipher={}",
                    sealing.cipher.name(),
                    usual.name()
                );
            }
            replacements.put(Setting::Cipher(usual));
        }
        Ok(settings.with(&replacements))
    }
}
