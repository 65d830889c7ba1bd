//! From the files that an operator names to a key of the ring.

use super::{Key, KeyFile, KeyRing, token::TokenKey};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text,
    },
    model::{Secret, TokenUri},
    protocol::x509::{Certificate, Fitness, Identity, PrivateKey, Usage},
};
use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

pub struct KeyImport<'a> {
    pub usage: Usage,
    /// The certificate, or a key store.
    pub file: PathBuf,
    /// The private key, where it has a file of its own.
    pub key_file: Option<PathBuf>,
    /// The private key, where it is on a token. The password is then its PIN.
    pub token: Option<&'a TokenUri>,
    pub password: Option<&'a Secret>,
    pub alias: Option<&'a str>,
}

/// Where the private keys that we already have are found.
pub struct OwnKeys<'a> {
    pub ring: &'a KeyRing,
    /// The agent saves the keys that it makes here.
    pub pki_folder: PathBuf,
}

impl KeyImport<'_> {
    pub fn read(self, own: &OwnKeys) -> Result<Key> {
        let usage = self.usage;
        let separate_key = self.key_file.as_ref().filter(|key_file| **key_file != self.file);

        let password = self.password.filter(|_| self.token.is_none()).map(Secret::reveal);
        let mut contents = KeyFile::open(&self.file, password)?;
        if let Some(path) = separate_key {
            contents.keys = KeyFile::open_keys(path, password)?;
            if contents.keys.is_empty() {
                let text = format!("{} holds no private key in PKCS#1, PKCS#8, PKCS#12 or JKS form", path.display());
                return Err(Cause::NotAKey.because(text).with_file(path));
            }
        }

        let certificate = if usage.needs_private_key() {
            contents.own_certificate(self.alias)
        } else {
            contents.certificate(self.alias)
        };
        let certificate = certificate.map_err(|fault| fault.in_file(&self.file))?;
        if let Some(uri) = self.token {
            if !usage.needs_private_key() {
                refuse!(BadParameter, "a key on a token is a key of ours, so its usage must sign or decrypt: E or O");
            }
            contents.keys = vec![TokenKey::new(uri, self.password, &certificate)?];
        } else if usage.needs_private_key() && contents.keys.is_empty() {
            // This is a CA's answer to a `certrequest`.
            contents.keys.extend(own.key_for(&certificate));
        }

        let mut private = None;
        if usage.needs_private_key() || separate_key.is_some() {
            let key_path = separate_key.unwrap_or(&self.file);
            let identity = contents.identity(certificate.clone()).map_err(|fault| fault.in_file(key_path))?;
            private = Some(identity.key);
        }

        if usage.jobs().all(|job| certificate.fitness(job) == Fitness::Unable) {
            let text = format!(
                "{} has a key of type {}, which cannot encrypt; use an RSA or elliptic-curve certificate",
                self.file.display(),
                certificate.key_type.title()
            );
            return Err(Cause::NotAKey.because(text).with_file(&self.file));
        }
        let files = std::iter::once(self.file).chain(self.key_file).collect();
        Ok(Key::new(usage, certificate, private, files))
    }
}

impl OwnKeys<'_> {
    /// Where the key of this certificate is saved, if the agent has made it.
    pub fn path_for(&self, certificate: &Certificate) -> Result<PathBuf> {
        let digest = openssl::sha::sha256(&certificate.key.public_key_to_der()?);
        Ok(self.pki_folder.join(format!("key-{}.key", text::hex(&digest[..8]))))
    }

    pub fn key_for(&self, certificate: &Certificate) -> Option<Arc<dyn PrivateKey>> {
        let mut loaded = self.ring.iter().filter_map(|(.., key)| key.private.as_ref());
        if let Some(key) = loaded.find(|key| key.belongs_to(certificate)) {
            return Some(key.clone());
        }
        KeyFile::open(&self.path_for(certificate).ok()?, None).ok()?.key_for(certificate)
    }

    /// The CA that `addkey` names: the file at `path`, or else a key of the ring by its FROM, CN or fingerprint.
    pub fn issuer(&self, name: &str, path: &Path, password: Option<&str>) -> Result<Identity> {
        if path.is_file() {
            let mut contents = KeyFile::open(path, password)?;
            if contents.keys.is_empty() {
                contents.keys = KeyFile::open(&path.with_extension("key"), password)?.keys;
            }
            return contents.identity(contents.own_certificate(None)?).map_err(|fault| fault.in_file(path));
        }

        let is_named = |from: &str, certificate: &Certificate| {
            from == name
                || certificate.subject().split(',').any(|part| part.strip_prefix("CN=") == Some(name))
                || (name.len() >= 8 && certificate.fingerprint.starts_with(&name.to_ascii_lowercase()))
        };
        let named = self.ring.iter().filter(|(from, _, key)| is_named(from, &key.certificate));
        match named.filter_map(|(.., key)| key.identity()).last() {
            Some(identity) => Ok(identity),
            None => refuse!(
                NotAKey,
                "the issuer {name} is not self, a key file, or the CN, FROM or fingerprint of a key of ours"
            ),
        }
    }
}
