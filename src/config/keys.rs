//! `importkey` and `addkey`: from files or from nothing to a key of the ring.

use super::Config;
use crate::{
    cms::algorithms::KeyType,
    command::{Layers, Names, script, table, values::Secret},
    fault::{Result, refuse},
    pki::{
        self, Key, Subject, Usage,
        formats::{Contents, MAX_FILE},
    },
};
use std::path::Path;

pub fn read_key_file(path: &Path, password: Option<&Secret>) -> Result<Contents> {
    Contents::read(&script::read_small(path, MAX_FILE)?, password.map(Secret::reveal))
        .map_err(|fault| fault.during(path.display()))
}

impl Config {
    /// The newest key of the pair, or of its reverse, that has this usage.
    pub fn key_to_export(&self, names: &Names, usage: Option<Usage>, with_private: bool) -> Result<&Key> {
        let places = [(&*names.from, &*names.to), (&names.to, &names.from), (&names.from, "*")];
        let keys = places.into_iter().flat_map(|(from, to)| self.keys.of(from, to).iter().rev());
        let fitting = keys.filter(|key| usage.is_none_or(|usage| key.usage == usage));
        match fitting.min_by_key(|key| key.private.is_none()) {
            Some(key) if key.private.is_some() || !with_private => Ok(key),
            Some(_) => refuse!(NotAKey, "that key of {names} is a certificate alone; give * as KEYFILE"),
            None => refuse!(NotAKey, "{names} has no such key; listkeys shows them"),
        }
    }

    pub(super) fn import_key(&self, usage: Usage, options: Layers) -> Result<Key> {
        let files: Vec<_> = [table::CERTIFICATE_FILE, table::KEY_FILE]
            .into_iter()
            .filter_map(|file| options.get(file))
            .map(|path| self.key_path(path))
            .collect();
        let (Some(first), Some(last)) = (files.first(), files.last()) else {
            refuse!(BadParameter, "importkey needs -fCFILE, the certificate or key store");
        };
        let mut contents = read_key_file(first, options.get(table::PASSWORD))?;
        if first != last {
            contents.keys = read_key_file(last, options.get(table::PASSWORD))?.keys;
            if contents.keys.is_empty() {
                refuse!(NotAKey, "{} holds no private key in PKCS#1, PKCS#8 or PKCS#12 form", last.display());
            }
        }
        let certificate = contents
            .certificate(options.get(table::ALIAS), usage.needs_private_key())
            .map_err(|fault| fault.during(first.display()))?;
        let identity = (usage.needs_private_key() || first != last).then(|| contents.identity(certificate.clone()));
        let identity = identity.transpose().map_err(|fault| fault.during(last.display()))?;
        if certificate.key_type != KeyType::Rsa && !usage.has(Usage::SIGN) && !usage.has(Usage::VERIFY) {
            refuse!(
                NotAKey,
                "{} has a {} key, and only RSA keys encrypt; key agreement is not supported",
                first.display(),
                certificate.key_type.name()
            );
        }
        Ok(Key {
            usage,
            certificate,
            private: identity.filter(|_| usage.needs_private_key()).map(|identity| identity.key),
            files,
        })
    }
}

pub(super) fn generate(usage: Usage, bits: u32, subject: &Subject) -> Result<Key> {
    if !usage.needs_private_key() {
        refuse!(BadParameter, "addkey makes a key of ours, so its usage must sign or decrypt: E or O");
    }
    let identity = pki::generate(bits, subject, jiff::Timestamp::now())?;
    Ok(Key { usage, certificate: identity.certificate, private: Some(identity.key), files: Vec::new() })
}
