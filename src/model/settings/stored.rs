//! Overrides as the ledger keeps them.
//!
//! A path inside the home is kept relative to it, so that the home can move. A secret that was given by
//! reference is kept as that reference, and is read again when it is needed. An entry with any other secret is
//! encrypted by the ledger as it is written, and decrypted as it is read.

use super::{Assignment, Given, Key, Overrides, value::Part};
use crate::{
    base::fault::{Cause, Fault, Result, refuse},
    model::{SecretSource, Site, masking::names_a_secret},
};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredOverrides(Vec<Entry>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Entry {
    /// An option word of format 1. One that the upgrade could not read stays as it is.
    Word(String),
    /// A part of a send's credential, with the only site that it may go to.
    Bound {
        site: Site,
        credential: Assignment,
    },
    /// The JSON of another entry. Outside the ledger, it is one that could not be decrypted.
    Encrypted {
        encrypted: String,
        #[serde(skip)]
        why: Option<Fault>,
    },
    Typed(Assignment),
}

impl StoredOverrides {
    pub fn new(overrides: &Overrides, home: &Path) -> StoredOverrides {
        StoredOverrides(overrides.iter().map(|given| Entry::new(given, home)).collect())
    }

    /// The secrets that were given by reference are still to be read; `keys::secrets::load` does both.
    pub fn restore(&self, home: &Path) -> Result<Vec<Given>> {
        let restore = |entry: &Entry| match entry.clone() {
            Entry::Typed(assignment) => Ok(with_paths(assignment, |path| home.join(path)).into()),
            Entry::Bound { site, credential } => {
                Ok(Given { site: Some(site), ..with_paths(credential, |path| home.join(path)).into() })
            }
            Entry::Encrypted { why, .. } => {
                let why = why.unwrap_or_else(|| Cause::StorageKey.because("it has not been decrypted"));
                Err(why.during("a stored password cannot be read"))
            }
            Entry::Word(word) => {
                let name = word.split('=').next().unwrap_or_default();
                refuse!(BadParameter, "it was stored with the option {name}, whose value is no longer valid")
            }
        };
        self.0.iter().map(restore).collect()
    }

    /// Whether loading it reads a file.
    pub fn has_secret_file(&self) -> bool {
        let given = self.restore(Path::new("")).unwrap_or_default();
        given.iter().flat_map(Given::secrets).any(|secret| secret.file().is_some())
    }

    /// Whether it has a part of a credential that is tied to no site.
    pub fn has_loose_credential(&self) -> bool {
        self.0.iter().any(|entry| entry.loose_credential().is_some())
    }

    pub fn bind_credential(&mut self, site: &Site) {
        for entry in &mut self.0 {
            if let Some(credential) = entry.loose_credential().cloned() {
                *entry = Entry::Bound { site: site.clone(), credential };
            }
        }
    }

    /// Replaces each word of format 1 by what `parse` makes of it. False if there was nothing to replace.
    pub fn upgrade(&mut self, home: &Path, parse: impl Fn(&str) -> Option<Assignment>) -> bool {
        let mut has_changed = false;
        for entry in &mut self.0 {
            if let Entry::Word(word) = entry
                && let Some(assignment) = parse(word)
            {
                *entry = Entry::new(&assignment.into(), home);
                has_changed = true;
            }
        }
        has_changed
    }
}

/// The entries that hold a secret.
impl StoredOverrides {
    pub fn has_readable_secret(&self) -> bool {
        self.0.iter().any(Entry::is_readable_secret)
    }

    pub fn encrypted(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|entry| match entry {
            Entry::Encrypted { encrypted, .. } => Some(encrypted.as_str()),
            _ => None,
        })
    }

    pub fn encrypt_secrets(&mut self, encrypt: impl Fn(&str) -> Result<String>) -> Result<()> {
        for entry in self.0.iter_mut().filter(|entry| entry.is_readable_secret()) {
            let json = serde_json::to_string(entry).map_err(Fault::internal)?;
            *entry = Entry::Encrypted { encrypted: encrypt(&json)?, why: None };
        }
        Ok(())
    }

    /// An entry that fails stays encrypted, and [`StoredOverrides::restore`] then fails with the reason.
    pub fn decrypt_secrets(&mut self, decrypt: impl Fn(&str) -> Result<String>) {
        for entry in &mut self.0 {
            let Entry::Encrypted { encrypted, why } = entry else { continue };
            match decrypt(encrypted).and_then(|json| serde_json::from_str(&json).map_err(Fault::internal)) {
                Ok(decrypted) => *entry = decrypted,
                Err(fault) => *why = Some(fault),
            }
        }
    }

    /// Makes them unusable, since a secret that goes with them cannot be decrypted.
    pub fn note_unreadable(&mut self, encrypted: String, why: &Fault) {
        self.0.push(Entry::Encrypted { encrypted, why: Some(why.clone()) });
    }
}

impl Entry {
    fn is_readable_secret(&self) -> bool {
        let given = match self {
            Entry::Typed(assignment) | Entry::Bound { credential: assignment, .. } => Given::from(assignment.clone()),
            Entry::Word(word) => return names_a_secret(word) || word.contains('@'),
            Entry::Encrypted { .. } => return false,
        };
        match &given.secrets()[..] {
            // A header of any name may carry a token.
            [] => (given.key() == Key::Headers && given.setting().is_some()) || given.masked() != given,
            secrets => secrets.iter().any(|secret| !secret.is_reference()),
        }
    }

    fn loose_credential(&self) -> Option<&Assignment> {
        match self {
            Entry::Typed(assignment @ Assignment::Set(setting)) if setting.key().is_credential() => Some(assignment),
            _ => None,
        }
    }

    fn new(given: &Given, home: &Path) -> Entry {
        let assignment =
            with_paths(given.assignment.clone(), |path| path.strip_prefix(home).unwrap_or(path).to_owned());
        match given.site.clone() {
            Some(site) => Entry::Bound { site, credential: assignment },
            None => Entry::Typed(assignment),
        }
    }
}

fn with_paths(mut assignment: Assignment, change: impl Fn(&Path) -> PathBuf) -> Assignment {
    if let Assignment::Set(setting) = &mut assignment {
        for part in setting.parts() {
            match part {
                Part::Path(path) => *path = change(path),
                Part::Secret(secret) => {
                    if let SecretSource::File(path) = &mut secret.source {
                        *path = change(path);
                    }
                }
            }
        }
    }
    assignment
}
