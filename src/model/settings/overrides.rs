//! The few settings that one command, pair or send gives.

use super::{Key, MdnRequest, Setting, Settings, Traits, value::Part};
use crate::model::RemoteAddress;
use crate::model::{Provenance, Secret, Site, TokenUri};
use serde::{Deserialize, Serialize};
use std::{
    fmt,
    path::{Path, PathBuf},
};
use url::Url;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Assignment {
    /// The setting is taken back: it has its default, whatever a lower layer says.
    Reset(Key),
    #[serde(untagged)]
    Set(Setting),
}

/// An assignment as someone gave it.
#[derive(Clone)]
pub struct Given {
    pub assignment: Assignment,
    /// How the operator wrote it, so that listings show their own spelling. It may hold a secret, and is never stored.
    pub written: Option<Box<str>>,
    pub provenance: Provenance,
    /// For a part of a send's credential: the only site that it may go to.
    pub site: Option<Site>,
}

impl Given {
    pub fn key(&self) -> Key {
        match &self.assignment {
            Assignment::Reset(key) => *key,
            Assignment::Set(setting) => setting.key(),
        }
    }

    /// `None` if the setting is taken back.
    pub fn setting(&self) -> Option<&Setting> {
        match &self.assignment {
            Assignment::Reset(_) => None,
            Assignment::Set(setting) => Some(setting),
        }
    }

    /// Of the MDNs that a send can ask for, only the signed one counts as protection.
    pub fn is_about_security(&self) -> bool {
        match self.setting() {
            Some(Setting::Mdn(request)) => *request == MdnRequest::Signed,
            _ => self.key().is(Traits::SECURITY),
        }
    }

    /// The files, folders and programs that its value names.
    pub fn paths(&self) -> Vec<PathBuf> {
        let Some(mut setting) = self.setting().cloned() else { return Vec::new() };
        let path = |part| if let Part::Path(path) = part { Some(path.clone()) } else { None };
        setting.parts().into_iter().filter_map(path).collect()
    }

    pub fn secrets(&self) -> Vec<Secret> {
        let Some(mut setting) = self.setting().cloned() else { return Vec::new() };
        let secret = |part| if let Part::Secret(secret) = part { Some(secret.clone()) } else { None };
        setting.parts().into_iter().filter_map(secret).collect()
    }

    /// The token that it names, whose library would be loaded.
    pub fn token(&self) -> Option<&TokenUri> {
        match self.setting()? {
            Setting::TlsKey(key) => key.token(),
            _ => None,
        }
    }

    pub fn tls_key_file(&self) -> Option<&Path> {
        match self.setting()? {
            Setting::TlsKey(key) => key.file(),
            _ => None,
        }
    }

    /// Changes each secret in its value, as when a reference is read.
    pub fn try_each_secret<E>(&mut self, mut change: impl FnMut(&mut Secret) -> Result<(), E>) -> Result<(), E> {
        let Assignment::Set(setting) = &mut self.assignment else { return Ok(()) };
        for part in setting.parts() {
            if let Part::Secret(secret) = part {
                change(secret)?;
            }
        }
        Ok(())
    }

    /// Whether both add values to one list, so that neither replaces the other.
    fn adds_to(&self, other: &Given, list: Traits) -> bool {
        self.key().is(list) && self != other && self.setting().is_some() && other.setting().is_some()
    }
}

impl From<Assignment> for Given {
    fn from(assignment: Assignment) -> Given {
        Given { assignment, written: None, provenance: Provenance::Default, site: None }
    }
}

impl From<Setting> for Given {
    fn from(setting: Setting) -> Given {
        Assignment::Set(setting).into()
    }
}

impl PartialEq for Given {
    fn eq(&self, other: &Given) -> bool {
        self.assignment == other.assignment
    }
}

impl fmt::Debug for Given {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.assignment.fmt(f)
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Overrides(Vec<Given>);

impl Overrides {
    /// Adds one more word of the same command.
    pub fn put(&mut self, given: impl Into<Given>) {
        let given = given.into();
        self.0.retain(|earlier| earlier.key() != given.key() || given.adds_to(earlier, Traits::REPEATS));
        self.0.push(given);
    }

    /// Takes the values of a later command in place of these.
    pub fn update(&mut self, later: &Overrides) {
        self.0.retain(|earlier| later.of(earlier.key()).all(|given| given.adds_to(earlier, Traits::ADDS)));
        self.0.extend(later.iter().cloned());
    }

    /// Applies what changed between two readings of a file, and leaves other values alone.
    pub fn merge(&mut self, before: &Overrides, after: &Overrides) {
        for &key in Key::ALL {
            // A value that has only moved to another line is taken too, unless something else has replaced it here.
            let is_untouched =
                self.of(key).map(|own| &own.provenance).eq(before.of(key).map(|given| &given.provenance));
            if is_untouched || !before.of(key).eq(after.of(key)) {
                self.0.retain(|given| given.key() != key);
                self.0.extend(after.of(key).cloned());
            }
        }
    }

    pub fn retain(&mut self, keep: impl Fn(Key) -> bool) {
        self.0.retain(|given| keep(given.key()));
    }

    pub fn retain_given(&mut self, keep: impl Fn(&Given) -> bool) {
        self.0.retain(keep);
    }

    /// Says where all of them came from.
    pub fn mark(&mut self, provenance: &Provenance) {
        for given in &mut self.0 {
            given.provenance = provenance.clone();
        }
    }

    /// Ties the credential among them to a site, unless it is tied already.
    pub fn bind_credential(&mut self, site: Option<Site>) {
        for given in self.0.iter_mut().filter(|given| given.key().is_credential() && given.site.is_none()) {
            given.site.clone_from(&site);
        }
    }

    /// Judges the windows of `--pause` together, since each word may give only some of them.
    pub fn check_pause(&self) -> Result<(), String> {
        if !self.has(Key::Pause) {
            return Ok(());
        }
        crate::model::Window::check_leave_time(&self.over_defaults().schedule.windows)
    }

    /// For options that are to be stored or listed, which a token's PIN never is.
    pub fn check_no_pin_is_written(&self) -> Result<(), String> {
        let Some(token) = self.iter().find_map(Given::token) else { return Ok(()) };
        match token.pin.clone().or_else(|| self.over_defaults().tls.password.clone()) {
            Some(pin) if !pin.is_reference() => Err(token.pin_is_not_stored()),
            _ => Ok(()),
        }
    }

    /// A `--password` without a user, beside an SFTP folder, is for that folder unless the partner's URL may need it.
    pub fn give_password_to_sftp_folder(&mut self, folder: Option<&RemoteAddress>, partners_url: Option<&Url>) {
        let is_for_folder = matches!(folder, Some(RemoteAddress::Sftp(_)))
            && partners_url.is_none_or(|url| url.scheme() != "sftp")
            && !self.has(Key::User)
            && !self.has(Key::SshPassword);
        if let Some(password) = self.over_defaults().login.password.clone().filter(|_| is_for_folder) {
            self.retain(|key| key != Key::Password);
            self.put(Setting::SshPassword(password));
        }
    }

    pub fn secret_files(&self) -> Vec<PathBuf> {
        self.secrets().filter_map(|secret| secret.file().map(PathBuf::from)).collect()
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Given> {
        self.0.iter()
    }

    pub fn of(&self, key: Key) -> impl Iterator<Item = &Given> {
        self.iter().filter(move |given| given.key() == key)
    }

    /// Whether the setting is given here, or taken back.
    pub fn has(&self, key: Key) -> bool {
        self.of(key).next().is_some()
    }

    pub fn secrets(&self) -> impl Iterator<Item = Secret> {
        self.iter().flat_map(Given::secrets)
    }

    /// What is in force where nothing else is given.
    pub fn over_defaults(&self) -> Settings {
        Settings::defaults().with(self)
    }
}

impl<G: Into<Given>> FromIterator<G> for Overrides {
    fn from_iter<I: IntoIterator<Item = G>>(all: I) -> Overrides {
        let mut overrides = Overrides::default();
        for given in all {
            overrides.put(given);
        }
        overrides
    }
}

impl<'a> IntoIterator for &'a Overrides {
    type Item = &'a Given;
    type IntoIter = std::slice::Iter<'a, Given>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
