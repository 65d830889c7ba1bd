//! Overrides as the ledger keeps them.
//!
//! A path inside the home is kept relative to it, so that the home can move. A secret that was given by
//! reference is kept as that reference, and is read again when it is needed.

use super::{Assignment, Given, Overrides, value::Part};
use crate::{
    base::fault::{Result, refuse},
    model::{SecretSource, Site},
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

impl Entry {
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
