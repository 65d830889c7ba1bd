//! Reading what a command's `env:` and `file:` refer to.

use super::{Outcome, Words};
use crate::{
    keys::secrets,
    language::{Arguments, authorized_keys, script::Mistake},
    model::settings::{Overrides, Setting},
};

/// What becomes of a secret that is given by reference.
#[derive(Clone, Copy, PartialEq)]
pub enum References {
    Read,
    /// For a work order, which the policy will refuse. It must not learn even whether a file exists.
    LeftUnread,
}

impl Words<'_> {
    pub(super) fn with_secrets(&self, overrides: Overrides) -> Outcome<Overrides> {
        if self.references == References::LeftUnread {
            for given in &overrides {
                let word = given.written.as_deref().unwrap_or_default();
                authorized_keys::refuse_files(given.setting())
                    .map_err(|complaint| self.mistake_in(word, &complaint))?;
            }
            return Ok(overrides);
        }

        let mut read = Overrides::default();
        for mut given in overrides.iter().cloned() {
            let word = given.written.clone().unwrap_or_default();
            given.try_each_secret(secrets::resolve).map_err(|fault| self.mistake_in(&word, &fault.text))?;
            authorized_keys::read_files(&mut given).map_err(|complaint| self.mistake_in(&word, &complaint))?;

            if let Some(Setting::BasicAuth(logins)) = given.setting()
                && !logins.iter().all(|login| login.has_password())
            {
                return Err(self.mistake_in(&word, "expected USER:PASSWORD"));
            }
            read.put(given);
        }
        Ok(read)
    }

    pub(super) fn with_passwords(&self, mut arguments: Arguments) -> Outcome<Arguments> {
        let has_password = arguments.key.password.is_some();
        arguments.key.gather_pin().map_err(|complaint| self.mistake_in("--password=", complaint))?;
        let word = if arguments.key.password.is_some() && !has_password { "-fK" } else { "--password=" };

        if self.references == References::Read {
            for secret in [&mut arguments.password, &mut arguments.key.password].into_iter().flatten() {
                secrets::resolve(secret).map_err(|fault| self.mistake_in(word, &fault.text))?;
            }
        }
        Ok(arguments)
    }

    /// Blames the last word that starts so.
    fn mistake_in(&self, start: &str, complaint: &str) -> Mistake {
        let at = self.statement.words.iter().rposition(|word| word.text.starts_with(start)).unwrap_or(0);
        Mistake::at(at, format!("{}: {complaint}", self.statement.shown_words()[at]))
    }
}
