//! What people give as a storage key by mistake. A first key cannot be taken back, so these are refused beforehand.

use crate::{
    base::fault::{Result, refuse},
    model::Secret,
};
use std::path::Path;

const RECIPE: &str = "make one with: openssl rand -hex 32";

/// Fails unless `key` is fit to become the storage key.
pub fn check_new_key(key: &Secret, home: &Path) -> Result<()> {
    if key.reveal().trim().is_empty() {
        refuse!(StorageKey, "the storage key is empty; {RECIPE}");
    }
    if key.reveal().chars().any(|c| c.is_control() && !c.is_whitespace()) {
        refuse!(StorageKey, "the storage key is not text; {RECIPE}");
    }
    if is_meant_as_reference(key, home) {
        refuse!(
            StorageKey,
            "the storage key looks like the name of a file or a variable, but would itself be the key; write \
             file:PATH or env:NAME"
        );
    }
    Ok(())
}

/// Whether a key that is written out has the look of a path or a variable.
fn is_meant_as_reference(key: &Secret, home: &Path) -> bool {
    if key.is_reference() {
        return false;
    }
    let text = key.reveal().to_ascii_lowercase();
    let has_prefix = ["file:", "file=", "env:", "env=", "./", "../", "~/"].iter().any(|start| text.starts_with(start));
    let is_variable = text
        .strip_prefix('$')
        .is_some_and(|name| name.trim_matches(['{', '}']).chars().all(|c| c.is_ascii_alphanumeric() || c == '_'));

    has_prefix || is_variable || text.ends_with(".key") || home.join(key.reveal()).is_file()
}
