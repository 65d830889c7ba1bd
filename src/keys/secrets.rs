//! Reading the secrets that settings refer to.

use crate::{
    base::{
        fault::{Cause, Result},
        files,
        log::lock,
        text,
    },
    model::{
        Secret, SecretSource,
        settings::{Overrides, StoredOverrides},
    },
};
use std::{collections::BTreeSet, path::Path, sync::Mutex};

const LARGEST_FILE: usize = 64 * 1024;

/// Like the environment itself, these are the whole process's.
static VARIABLES: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// The environment variables that any secret has been read from, whether or not it is still in use.
pub fn secret_variables() -> BTreeSet<String> {
    lock(&VARIABLES).clone()
}

/// Gives a reference its content. A literal secret stays as it is.
pub fn resolve(secret: &mut Secret) -> Result<()> {
    let content = match &secret.source {
        SecretSource::Literal(_) => return Ok(()),
        SecretSource::Env(name) => {
            let content = std::env::var(name)
                .map_err(|_| Cause::BadParameter.because(format!("the environment variable {name} is not set")))?;
            lock(&VARIABLES).insert(name.clone());
            content
        }
        SecretSource::File(path) => {
            let bytes =
                files::read_small(path, LARGEST_FILE).map_err(|fault| Cause::BadParameter.because(fault.text))?;
            text::decode_file(&bytes).trim_end_matches('\n').to_owned()
        }
    };
    secret.set_content(content);
    Ok(())
}

/// Stored overrides, ready for use.
pub fn load(stored: &StoredOverrides, home: &Path) -> Result<Overrides> {
    let mut overrides = Overrides::default();
    for mut given in stored.restore(home)? {
        given.try_each_secret(resolve)?;
        overrides.put(given);
    }
    Ok(overrides)
}
