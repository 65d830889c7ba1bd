//! The secrets inside columns that are otherwise readable: in stored settings, in URLs, and private keys.
//!
//! One that cannot be decrypted stays as it is, so its row can still be listed and cancelled. Whatever needs it
//! fails with the reason.

use crate::{
    base::fault::Result,
    model::{Edit, masking, settings::StoredOverrides},
    store::encryption::{Encryption, is_encrypted_text},
};
use std::borrow::Cow;

pub(super) const SETTING: &str = "setting";
pub(super) const URL: &str = "url";
pub(super) const PRIVATE_KEY: &str = "private key";

/// Whether a URL has a part that is not shown to operators.
pub(super) fn is_secret_url(text: &str) -> bool {
    let is_secret = |url: url::Url| !url.username().is_empty() || url.password().is_some() || url.query().is_some();
    text.starts_with("http") && text.parse().is_ok_and(is_secret)
}

fn has_password(url: &str) -> bool {
    url.parse().is_ok_and(|url| masking::masked_url(&url) != url)
}

impl Encryption {
    pub(super) fn encrypt_settings(&self, settings: &mut StoredOverrides) -> Result<()> {
        settings.encrypt_secrets(|entry| self.encrypt_secret(SETTING, entry.as_bytes()))
    }

    pub(super) fn decrypt_settings(&self, settings: &mut StoredOverrides) {
        settings.decrypt_secrets(|stored| self.decrypt_text(SETTING, stored));
    }

    pub(super) fn encrypt_edit(&self, edit: &mut Edit) -> Result<()> {
        if let Some(pem) = edit.private_key_mut() {
            *pem = self.encrypt_private_key(pem)?;
        }
        let Some(pair) = edit.pair_mut() else { return Ok(()) };
        for url in [&mut pair.url, &mut pair.mdn_url].into_iter().flatten() {
            *url = self.encrypt_url(url)?.into_owned();
        }
        self.encrypt_settings(&mut pair.overrides)
    }

    pub(super) fn decrypt_edit(&self, edit: &mut Edit) {
        if let Some(pem) = edit.private_key_mut() {
            *pem = self.decrypt_private_key(std::mem::take(pem));
        }
        let Some(pair) = edit.pair_mut() else { return };
        self.decrypt_settings(&mut pair.overrides);
        for url in [&mut pair.url, &mut pair.mdn_url].into_iter().flatten() {
            match self.decrypt_text(URL, url) {
                Ok(plain) => *url = plain,
                Err(fault) => pair.overrides.note_unreadable(url.clone(), &fault),
            }
        }
    }

    /// Encrypts a partner's URL if it has a password.
    pub(super) fn encrypt_url<'a>(&self, url: &'a str) -> Result<Cow<'a, str>> {
        // A partner's text that starts like ours must not be taken for it.
        let must_encrypt = has_password(url) || is_encrypted_text(url);
        Ok(if must_encrypt { self.encrypt_secret(URL, url.as_bytes())?.into() } else { url.into() })
    }

    /// Without a storage key, one that `--key-secret` protects stays PEM, which other programs can read.
    pub(super) fn encrypt_private_key(&self, pem: &str) -> Result<String> {
        let is_protected = pem.contains("ENCRYPTED") && !self.is_on();
        if is_protected || is_encrypted_text(pem) {
            return Ok(pem.to_owned());
        }
        self.encrypt_secret(PRIVATE_KEY, pem.as_bytes())
    }

    pub(super) fn decrypt_private_key(&self, stored: String) -> String {
        self.decrypt_text(PRIVATE_KEY, &stored).unwrap_or(stored)
    }
}
