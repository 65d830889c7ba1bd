//! What the web console has changed. An edit is stored, and applied over the file at start and `reload`.
//!
//! A web user must not come to run a program or read a file or a secret. So an edit carries only harmless
//! options, and the pair keeps the others that the file gave it; and no login follows a pair to another host.

use super::{Config, Prepared};
use crate::language::options;
use crate::model::settings::{self, Traits};
use crate::{
    base::fault::{Cause, Result, refuse},
    keys::Key,
    language::{
        self, Change, Command,
        options::{Kind, Spec, mask, scope},
        script::Statement,
        values,
    },
    model::{Partnership, PartnershipId, address::show_url, settings::Overrides},
    protocol::x509::{Usage, formats::Contents},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::Url;

/// Where a key from the web console says that it came from.
const KEY_SOURCE: &str = "(web)";

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Edit {
    Pair(PairEdit),
    RemovePair,
    /// The partner's. `active_from` is in milliseconds.
    Certificate {
        pem: String,
        fingerprint: String,
        active_from: i64,
    },
    RemoveCertificate {
        fingerprint: String,
    },
    /// Our keys for this partner are those that we have for that one.
    KeysLike {
        partner: String,
    },
}

/// The words of an `addpair`. A masked word stands for the one that the pair has.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PairEdit {
    pub url: Option<String>,
    #[serde(rename = "receipt_url")]
    pub mdn_url: Option<String>,
    pub notify_name: Option<String>,
    pub inbox: Option<String>,
    pub direction: String,
    pub options: Vec<String>,
}

/// Whether the web console may give or take away this option.
pub fn is_harmless(key: settings::Key) -> bool {
    !key.is(Traits::PRIVILEGED) && !key.names_a_path()
}

/// Whether it would tell a server who we are.
fn is_login(key: settings::Key) -> bool {
    use settings::Key::*;
    matches!(
        key,
        Password
            | Headers
            | OauthUrl
            | OauthClientId
            | OauthClientSecret
            | OauthScope
            | TlsCertificate
            | TlsKey
            | TlsPassword
    )
}

/// Looks at the word alone, since parsing it would already read what it refers to.
fn is_reference(spec: &Spec, value: &str) -> bool {
    let refers = |text: &str| text.starts_with("env:") || text.starts_with("file:");
    match spec.kind() {
        Kind::Secret => refers(value),
        Kind::Login => refers(value) || value.split_once(':').is_some_and(|(_, password)| refers(password)),
        _ => false,
    }
}

impl PairEdit {
    fn is_https(&self) -> bool {
        self.url.as_ref().is_some_and(|url| url.to_ascii_lowercase().starts_with("https:"))
    }

    fn origin(&self) -> Option<url::Origin> {
        crate::model::address::url(self.url.as_ref()?).ok().map(|url| url.origin())
    }

    /// Takes over the secrets that this one masks from the edit that it replaces.
    pub fn unmask(&mut self, earlier: &PairEdit) {
        let is_same_host = self.origin() == earlier.origin();
        for word in &mut self.options {
            let may_follow =
                is_same_host || Spec::find(word, scope::PAIR).is_none_or(|(spec, _)| !spec.key().is_some_and(is_login));
            if let Some(whole) = earlier.options.iter().find(|whole| may_follow && mask(whole) == *word) {
                word.clone_from(whole);
            }
        }
        for (own, whole) in [(&mut self.url, &earlier.url), (&mut self.mdn_url, &earlier.mdn_url)] {
            if own.is_some()
                && whole.as_ref().and_then(|url| crate::model::address::url(url).ok()).map(|url| show_url(&url)) == *own
            {
                own.clone_from(whole);
            }
        }
    }
}

impl Edit {
    /// What it is about, among the edits of one pair.
    pub fn subject(&self) -> String {
        match self {
            Edit::Pair(pair) => format!("pair {}", if pair.is_https() { "tls" } else { "plain" }),
            Edit::RemovePair => "pair".to_owned(),
            Edit::Certificate { fingerprint, .. } | Edit::RemoveCertificate { fingerprint } => {
                format!("key {fingerprint}")
            }
            Edit::KeysLike { .. } => "own keys".to_owned(),
        }
    }

    /// Keeps only the certificate of what was uploaded, and its chain.
    pub fn certificate(bytes: &[u8], active_from: Timestamp) -> Result<Edit> {
        let certificate = Contents::read(bytes, None)?.certificate(None, false)?;
        let (pem, fingerprint) = (certificate.chain_pem(), certificate.fingerprint.clone());
        Ok(Edit::Certificate { pem, fingerprint, active_from: active_from.as_millisecond() })
    }

    /// Much as the command that it stands for, with its secrets masked.
    pub fn show(&self, names: &PartnershipId) -> String {
        let words: Vec<_> = match self {
            Edit::Pair(pair) => {
                let places = [&pair.url, &pair.mdn_url, &pair.notify_name, &pair.inbox]
                    .map(|word| word.as_deref().unwrap_or("*"));
                let direction = Some(&*pair.direction).filter(|direction| *direction != "both");
                ["addpair"]
                    .into_iter()
                    .chain(places)
                    .chain(direction)
                    .chain(pair.options.iter().map(String::as_str))
                    .collect()
            }
            Edit::RemovePair => vec!["removepair"],
            Edit::Certificate { fingerprint, .. } => vec!["importkey", "J", fingerprint],
            Edit::RemoveCertificate { fingerprint } => vec!["removekey", "J", fingerprint],
            Edit::KeysLike { partner } => vec!["importkey", "E", "as", "for", partner],
        };
        let words = [words[0], &names.from, &names.to].into_iter().chain(words[1..].iter().copied());
        Statement::from_words(words.map(str::to_owned)).show()
    }
}

impl Config {
    /// The pair that an edit takes the place of.
    fn edited_pair(&self, names: &PartnershipId, edit: &PairEdit) -> Option<&Partnership> {
        let pairs = self.pairs_of(names);
        pairs.iter().find(|pair| pair.is_https() == edit.is_https()).or(pairs.first()).map(|pair| &**pair)
    }

    /// Gives the pair, and whether it may have the logins of `set`. While an edit `is_new`, what it asks
    /// in vain is an error; later the file may have changed under it, and that part is left out.
    fn read_pair_edit(&self, names: &PartnershipId, edit: &PairEdit, is_new: bool) -> Result<(Partnership, bool)> {
        let base = self.edited_pair(names, edit);
        let is_same_host = base.is_some_and(|base| base.url.as_ref().map(Url::origin) == edit.origin());
        let unmasked = |own: &Option<String>, known: Option<&Url>| match known {
            Some(known) if Some(show_url(known)) == *own => Ok(Some(known.to_string())),
            _ if is_new && own.as_ref().is_some_and(|url| url.contains(":***@")) => {
                Err(Cause::BadUrl.because("the URL has changed, so give its password again"))
            }
            _ => Ok(own.clone()),
        };
        let places = [
            unmasked(&edit.url, base.and_then(|base| base.url.as_ref()))?,
            unmasked(&edit.mdn_url, base.and_then(|base| base.mdn_url.as_ref()))?,
            edit.notify_name.clone(),
            edit.inbox.clone(),
        ];
        if let Some(word) =
            [&names.from, &names.to].into_iter().chain(places.iter().flatten()).find(|word| word.starts_with('-'))
        {
            refuse!(BadParameter, "{} starts with a dash, as only an option may", mask(word));
        }
        let words = ["addpair".to_owned(), names.from.clone(), names.to.clone()]
            .into_iter()
            .chain(places.map(|word| word.unwrap_or_else(|| "*".to_owned())));
        let statement =
            Statement::from_words(words.chain(Some(edit.direction.clone()).filter(|direction| direction != "both")));
        let Command::Change(Change::AddPair(mut pair)) =
            language::parse(&statement, &self.home).map_err(|mistake| mistake.fault)?
        else {
            refuse!(BadParameter, "it is no pair");
        };
        if is_new && pair.inbox.as_ref() != base.and_then(|base| base.inbox.as_ref()) {
            pair.inbox.iter().try_for_each(|inbox| self.guard_inbox(inbox, "the web console"))?;
        }

        let none = Overrides::default();
        let known = base.map_or(&none, |base| &base.overrides);
        pair.overrides = known.clone();
        pair.overrides.retain(|key| !is_harmless(key) && (is_same_host || !is_login(key)));
        for word in &edit.options {
            let word_of = |given| options::words_of(given, &self.home).concat();
            let kept = known.iter().find(|given| mask(&word_of(*given)) == *word);
            let is_masked = word.ends_with("***");
            let complaint = match (Spec::find(word, scope::PAIR), kept) {
                (_, Some(kept)) if !is_same_host && is_login(kept.key()) && (is_masked || !is_harmless(kept.key())) => {
                    "does not follow the pair to another host; give it again, or leave it out"
                }
                (_, Some(kept)) if !is_harmless(kept.key()) => continue,
                (Some((spec, _)), None) if !spec.key().is_some_and(is_harmless) => {
                    "may name a file or a program, so only the configuration file can give it"
                }
                (Some((spec, value)), None) if is_reference(spec, value) => "may not use env: or file: here",
                (_, None) if is_masked => "stands for a secret that the pair does not have; give the secret itself",
                _ => {
                    let added =
                        options::add(&mut pair.overrides, &kept.map_or(word.clone(), word_of), scope::PAIR, &self.home);
                    added.map_err(|text| {
                        Cause::BadParameter.because(if text.contains(&mask(word)) {
                            text
                        } else {
                            format!("{}: {text}", mask(word))
                        })
                    })?;
                    continue;
                }
            };
            if is_new {
                refuse!(BadParameter, "{} {complaint}", mask(word));
            }
        }
        Ok((*pair, is_same_host && !self.is_unprivileged(names)))
    }

    /// Applying an edit twice changes no more than once.
    pub fn apply_edit(&mut self, names: &PartnershipId, edit: &Edit, is_new: bool) -> Result<()> {
        let PartnershipId { from, to } = names;
        let is_about_pair = matches!(edit, Edit::Pair(_) | Edit::RemoveCertificate { .. });
        if is_new
            && !is_about_pair
            && self.pairs_of(names).is_empty()
            && (matches!(edit, Edit::RemovePair) || self.pairs_of(&names.reversed()).is_empty())
        {
            return Err(self.unknown_pair(names));
        }
        match edit {
            Edit::Pair(edit) => {
                let (pair, is_privileged) = self.read_pair_edit(names, edit, is_new)?;
                self.pairs.get_mut(names).filter(|pairs| pairs.len() == 1).into_iter().for_each(Vec::clear);
                self.apply(Prepared::Plain(Change::AddPair(pair.into())), is_privileged)?;
            }
            Edit::RemovePair => drop(self.apply(Prepared::Plain(Change::RemovePair(names.clone())), false)),
            Edit::Certificate { pem, active_from, .. } => {
                let certificate = Contents::read(pem.as_bytes(), None)?.certificate(None, false)?;
                if is_new
                    && from != to
                    && self.keys.own(from, to).iter().any(|own| own.certificate.der == certificate.der)
                {
                    refuse!(NotACertificate, "that certificate is our own; upload the partner's");
                }
                let active_from = Timestamp::from_millisecond(*active_from).unwrap_or(Key::PENDING);
                let key = Key { active_from, ..Key::new(Usage::PARTNERS, certificate, None, vec![KEY_SOURCE.into()]) };
                if is_new && let Some(problem) = key.start_problem(Timestamp::now()) {
                    refuse!(BadParameter, "{problem}");
                }
                self.keys.add(from, to, key);
            }
            Edit::RemoveCertificate { fingerprint } => {
                let removed = self
                    .keys
                    .remove(from, to, |key| key.private.is_none() && key.certificate.fingerprint == *fingerprint);
                if is_new && removed == 0 {
                    refuse!(
                        UnknownPair,
                        "{names} has no partner certificate with that fingerprint; our own keys are removed at the console"
                    );
                }
            }
            Edit::KeysLike { partner } => {
                let own = self.keys.own(from, partner).into_iter().rev().filter(|key| !key.is_learned());
                let own: Vec<_> = own.map(|key| Key { usage: key.usage.own(), ..key.clone() }).collect();
                if own.is_empty() {
                    refuse!(NotAKey, "{} has no key of ours", PartnershipId::new(from, partner));
                }
                own.into_iter().for_each(|key| self.keys.add(from, to, key));
            }
        }
        Ok(())
    }

    /// How an edit overrules what this configuration says, if it does.
    pub fn conflict(&self, names: &PartnershipId, edit: &Edit) -> Option<String> {
        let theirs = || {
            self.keys
                .of(&names.from, &names.to)
                .iter()
                .filter(|key| key.private.is_none() && key.files.iter().all(|file| file.as_os_str() != KEY_SOURCE))
        };
        let what = match edit {
            Edit::Pair(edit) => {
                let (base, (pair, _)) = (self.edited_pair(names, edit)?, self.read_pair_edit(names, edit, false).ok()?);
                let has_all = |one: &Partnership, other: &Partnership| {
                    one.overrides.iter().all(|given| other.overrides.iter().any(|same| same == given))
                };
                let is_same = has_all(base, &pair)
                    && has_all(&pair, base)
                    && Partnership { overrides: base.overrides.clone(), ..pair } == *base;
                (!is_same).then_some("has changed the pair")?
            }
            Edit::RemovePair => self.pairs_of(names).first().map(|_| "has removed the pair")?,
            Edit::Certificate { fingerprint, .. } => theirs()
                .next_back()
                .filter(|key| key.certificate.fingerprint != *fingerprint)
                .map(|_| "has put a certificate before the file's")?,
            Edit::RemoveCertificate { fingerprint } => {
                theirs().find(|key| key.certificate.fingerprint == *fingerprint).map(|_| "has removed a certificate")?
            }
            Edit::KeysLike { .. } => return None,
        };
        let revert = Statement::from_words(["revert".to_owned(), names.from.clone(), names.to.clone()]).show();
        Some(format!("{names}: the web console {what}, which overrules the file; {revert} undoes that"))
    }
}
