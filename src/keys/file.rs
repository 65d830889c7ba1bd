//! A file of certificates and private keys, opened with its password.

use super::{SoftwareKey, java_store};
use crate::{
    base::{
        fault::{Cause, Fault, Result, openssl_reason, refuse},
        files, text,
    },
    protocol::{
        cms::{algorithms::load_legacy, ber::Node, oid},
        x509::{
            Certificate, Identity, PrivateKey,
            formats::{self, Certificates, Item, MAX_FILE},
            java_store::JavaStore,
        },
    },
};
use openssl::{error::ErrorStack, pkcs12::Pkcs12, pkey::PKey};
use std::{path::Path, sync::Arc};

#[derive(Default)]
pub struct KeyFile {
    pub certificates: Certificates,
    pub keys: Vec<Arc<dyn PrivateKey>>,
    /// A Java store shows its certificates to all, and each of its keys may have a password of its own.
    locked_keys: Vec<LockedKey>,
    is_java_store: bool,
}

struct LockedKey {
    /// Its certificate, in DER.
    certificate: Vec<u8>,
    reason: String,
}

impl KeyFile {
    pub fn open(path: &Path, password: Option<&str>) -> Result<KeyFile> {
        let bytes = files::read_small(path, MAX_FILE)?;
        KeyFile::read(&bytes, password).map_err(|fault| fault.in_file(path))
    }

    /// The private keys of a file that is named for them alone.
    pub fn open_keys(path: &Path, password: Option<&str>) -> Result<Vec<Arc<dyn PrivateKey>>> {
        let file = KeyFile::open(path, password)?;
        file.check_unlocked().map_err(|fault| fault.in_file(path))?;
        Ok(file.keys)
    }

    pub fn read(bytes: &[u8], password: Option<&str>) -> Result<KeyFile> {
        load_legacy();

        let mut file = KeyFile::default();
        for item in formats::items(bytes)? {
            match item {
                Item::Certificate(der) => file.certificates.add(&der, None)?,
                Item::PlainKey(der) => match PKey::private_key_from_der(&der) {
                    Ok(key) => file.add_key(SoftwareKey(key)),
                    Err(error) => refuse!(NotAKey, "its private key is unreadable: {}", openssl_reason(&error)),
                },
                Item::EncryptedKey(der) => {
                    let key = PKey::private_key_from_pkcs8_callback(&der, supply(password));
                    file.add_key(SoftwareKey(key.map_err(|_| locked(password))?));
                }
                Item::EncryptedPem(pem) => {
                    let key = PKey::private_key_from_pem_callback(pem.as_bytes(), supply(password));
                    file.add_key(SoftwareKey(key.map_err(|_| locked(password))?));
                }
                Item::Pkcs12(der) => file.add_pkcs12(&der, password)?,
                Item::JavaStore(store) => file.add_java_store(&store, password)?,
            }
        }
        Ok(file)
    }

    fn add_key(&mut self, key: SoftwareKey) {
        self.keys.push(Arc::new(key));
    }

    fn add_pkcs12(&mut self, der: &[u8], password: Option<&str>) -> Result<()> {
        let secret = password.unwrap_or_default();
        if secret.contains('\0') {
            return Err(locked(password));
        }
        let store = Pkcs12::from_der(der).and_then(|store| store.parse2(secret)).map_err(|_| locked(password))?;

        for certificate in store.cert.into_iter().chain(store.ca.into_iter().flatten()) {
            let alias = certificate.alias().map(|alias| text::decode(alias).into_owned());
            self.certificates.add(&certificate.to_der()?, alias)?;
        }

        // OpenSSL hands over only the first key.
        let mut keys = Vec::from_iter(store.pkey.map(SoftwareKey));
        for key in keys_in_plain_safes(der, password)? {
            if keys.iter().all(|other| !other.0.public_eq(&key.0)) {
                keys.push(key);
            }
        }
        for key in keys {
            self.add_key(key);
        }
        Ok(())
    }

    /// The password may be the store's, or that of one of its keys.
    fn add_java_store(&mut self, store: &JavaStore, password: Option<&str>) -> Result<()> {
        self.is_java_store = true;

        for entry in &store.entries {
            let Some((own, issuers)) = entry.chain.split_first() else { continue };
            self.certificates.add(own, Some(entry.alias.clone()))?;
            for issuer in issuers {
                self.certificates.add(issuer, None)?;
            }

            let Some(encrypted_key) = &entry.encrypted_key else { continue };
            let Some(password) = password else {
                self.locked_keys.push(LockedKey { certificate: own.clone(), reason: locked(None).text });
                continue;
            };
            match java_store::decrypt_key(encrypted_key, password)? {
                Some(key) => self.add_key(SoftwareKey(key)),
                None => {
                    let alias = text::printable(&entry.alias);
                    let reason = format!("the key \"{alias}\" has a password of its own; give that one instead");
                    self.locked_keys.push(LockedKey { certificate: own.clone(), reason });
                }
            }
        }

        let is_wrong = |password| self.keys.is_empty() && !java_store::is_store_password(store, password);
        if password.is_some_and(is_wrong) {
            refuse!(NotAKey, "the password does not open it, or the store is damaged");
        }
        Ok(())
    }

    /// Fails if the file has private keys, and none of them could be opened.
    pub fn check_unlocked(&self) -> Result<()> {
        match self.locked_keys.first() {
            Some(key) if self.keys.is_empty() => Err(Cause::NotAKey.because(key.reason.clone())),
            _ => Ok(()),
        }
    }

    /// What a TLS handshake sends after this certificate. A Java store also holds those of other people.
    pub fn chain_for(&self, certificate: &Certificate) -> Vec<Arc<Certificate>> {
        if self.is_java_store {
            return certificate.chain.clone();
        }
        self.certificates.iter().filter(|other| other.der != certificate.der).cloned().collect()
    }

    fn locked_key_for(&self, certificate: &Certificate) -> Option<&LockedKey> {
        self.locked_keys.iter().find(|key| key.certificate == certificate.der)
    }

    pub fn key_for(&self, certificate: &Certificate) -> Option<Arc<dyn PrivateKey>> {
        self.keys.iter().find(|key| key.belongs_to(certificate)).cloned()
    }

    /// The certificate with this alias, or else the one that has issued none of the others.
    pub fn certificate(&self, alias: Option<&str>) -> Result<Arc<Certificate>> {
        if self.certificates.is_empty() && !self.keys.is_empty() {
            refuse!(NotACertificate, "it holds a private key but no certificate");
        }
        match alias {
            Some(alias) => self.certificates.with_alias(alias),
            None => self.certificates.leaf(),
        }
    }

    /// As [`Self::certificate`], but without an alias, one whose key is here comes first.
    pub fn own_certificate(&self, alias: Option<&str>) -> Result<Arc<Certificate>> {
        let has_key = |certificate: &Certificate| self.key_for(certificate).is_some();
        if alias.is_none() && self.certificates.iter().any(|certificate| has_key(certificate)) {
            return self.certificates.the_one(|entry| has_key(&entry.certificate));
        }
        if alias.is_none() {
            self.check_unlocked()?;
        }
        self.certificate(alias)
    }

    pub fn identity(&self, certificate: Arc<Certificate>) -> Result<Identity> {
        if let Some(key) = self.key_for(&certificate) {
            return Ok(Identity { certificate, key });
        }
        match self.locked_key_for(&certificate) {
            Some(key) => Err(Cause::NotAKey.because(key.reason.clone())),
            None if self.keys.is_empty() => refuse!(NotAKey, "it holds no private key; name the key's file with -fK"),
            None => refuse!(KeyMismatch, "the private key does not match the certificate of {}", certificate.subject()),
        }
    }
}

/// The keys of a PKCS#12 store that are in its unencrypted safes.
fn keys_in_plain_safes(der: &[u8], password: Option<&str>) -> Result<Vec<SoftwareKey>> {
    let members = |content_info: &Node| Node::parse(&content_info.child(1)?.child(0)?.octets())?.children();

    let mut keys = Vec::new();
    for safe in members(&Node::parse(der)?.child(1)?)? {
        if safe.child(0).and_then(|kind| kind.oid()) != Ok(oid::DATA) {
            continue;
        }
        for bag in members(&safe)? {
            let value = bag.child(1)?.content;
            let key = match bag.child(0)?.oid()? {
                oid::SHROUDED_KEY_BAG => PKey::private_key_from_pkcs8_callback(&value, supply(password)),
                oid::KEY_BAG => PKey::private_key_from_pkcs8(&value),
                _ => continue,
            };
            keys.extend(key.map(SoftwareKey));
        }
    }
    Ok(keys)
}

/// A password callback. Without one, OpenSSL would prompt on the terminal.
fn supply(password: Option<&str>) -> impl FnOnce(&mut [u8]) -> Result<usize, ErrorStack> {
    let password = password.unwrap_or_default().as_bytes();
    move |buffer| {
        let len = password.len().min(buffer.len());
        buffer[..len].copy_from_slice(&password[..len]);
        Ok(len)
    }
}

fn locked(password: Option<&str>) -> Fault {
    Cause::NotAKey.because(match password {
        Some(_) => "the password does not open it",
        None => "it is protected by a password; give that with --password=",
    })
}
