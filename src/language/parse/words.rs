//! A cursor over a statement's words, with the kinds of argument that all commands share.

use super::{Outcome, References};
use crate::{
    base::fault::Cause,
    language::{
        Arguments,
        catalog::Entry,
        options::{self, Spec},
        paths,
        script::{Mistake, Statement},
        values::{self, Parsed},
    },
    model::{
        PartnershipId,
        address::Scheme,
        settings::{Overrides, Traits},
    },
    protocol::as2::headers::is_valid_name,
};
use std::path::{Path, PathBuf};
use url::Url;

/// Scripts may rely on the later of two values winning in these commands, but for `--partners`. No command is ever added here.
#[rustfmt::skip]
const LATER_VALUE_WINS: &[&str] = &[
    "set", "start", "send", "addpair", "insertpair", "remotepair", "addserver", "insertserver", "adduser", "doctor",
    "importkey", "addkey", "insertkey", "remotekey", "removekey", "offerkey", "acceptkey", "rejectkey", "certrequest",
    "listmessages", "resend", "resubmit", "cancel", "dismiss",
];

pub(super) struct Words<'a> {
    pub statement: &'a Statement,
    pub entry: &'static Entry,
    /// Relative paths start here.
    pub home: &'a Path,
    pub references: References,
    /// The index of the next word.
    pub at: usize,
}

impl<'a> Words<'a> {
    pub(super) fn peek(&self) -> Option<&'a str> {
        self.statement.words.get(self.at).map(|word| word.text.as_str())
    }

    pub(super) fn unexpected(&self) -> Mistake {
        let word = &self.statement.shown_words()[self.at];
        Mistake::at(self.at, format!("unexpected word {word}; usage: {}", self.entry.usage()))
    }

    /// The next argument, which the usage line calls `what`.
    pub(super) fn take<T>(&mut self, what: &str, read: impl FnOnce(&'a str) -> Parsed<T>) -> Outcome<T> {
        let is_option = |word: &&str| word.starts_with('-') && Spec::find(word, self.entry.scope).is_some();
        let Some(word) = self.peek().filter(|word| !is_option(word)) else {
            return Err(Mistake::at(self.at, format!("{what} is missing; usage: {}", self.entry.usage())));
        };
        self.at += 1;
        read(word).map_err(|text| {
            Mistake::at(self.at - 1, format!("{what} {}: {text}", self.statement.shown_words()[self.at - 1]))
        })
    }

    /// An argument that may be `*`.
    pub(super) fn take_or_none<T>(
        &mut self,
        what: &str,
        read: impl FnOnce(&'a str) -> Parsed<T>,
    ) -> Outcome<Option<T>> {
        self.take(what, |word| if word == "*" || word.is_empty() { Ok(None) } else { read(word).map(Some) })
    }

    /// An argument that may be any text.
    pub(super) fn word(&mut self, what: &str) -> Outcome<String> {
        self.take(what, |word| Ok(word.to_owned()))
    }

    pub(super) fn url(&mut self, what: &str, read: fn(&str) -> Parsed<Url>) -> Outcome<Option<Url>> {
        self.take_or_none(what, read)
            .map_err(|mistake| Mistake { fault: Cause::BadUrl.because(mistake.fault.text), ..mistake })
    }

    pub(super) fn path(&mut self, what: &str) -> Outcome<PathBuf> {
        let home = self.home;
        self.take(what, |word| paths::as_meant(word, home))
    }

    pub(super) fn names(&mut self) -> Outcome<PartnershipId> {
        let name = |word: &str| {
            if is_valid_name(word) {
                Ok(word.to_owned())
            } else {
                Err("an AS2 name is 1 to 128 printable ASCII characters".to_owned())
            }
        };
        Ok(PartnershipId { from: self.take("FROM", name)?, to: self.take("TO", name)? })
    }

    pub(super) fn scheme(&mut self) -> Outcome<Scheme> {
        self.take("the protocol", |word| match Scheme::parse(word) {
            Some(scheme) => Ok(scheme),
            None if word.eq_ignore_ascii_case("sftp") => {
                Err("expected http or https; write https for a pair whose URL is sftp://".to_owned())
            }
            None => Err("expected http or https".to_owned()),
        })
    }

    /// All the remaining words, as settings.
    pub(super) fn options(&mut self) -> Outcome<Overrides> {
        let overrides = self.read_options(options::add)?;
        self.with_secrets(overrides)
    }

    /// All the remaining words, as arguments.
    pub(super) fn arguments(&mut self) -> Outcome<Arguments> {
        let arguments: Arguments = self.read_options(options::add_argument)?;
        values::check_period(arguments.filter.since, arguments.filter.until)
            .map_err(|complaint| Mistake::at(self.at - 1, complaint))?;
        self.with_passwords(arguments)
    }

    /// Fails if an option since the word `first` gives another value to what the next word sets.
    fn check_not_repeated(&self, first: usize) -> Outcome<()> {
        let option_at = |at: usize| Spec::find(&self.statement.words[at].text, self.entry.scope);
        let Some((spec, value)) = option_at(self.at) else { return Ok(()) };
        if LATER_VALUE_WINS.contains(&self.entry.names[0]) && spec.name() != "--partners" {
            return Ok(());
        }

        let is_list = spec.key().is_some_and(|key| key.is(Traits::REPEATS));
        let contradicts = |(earlier, its_value): (&Spec, &str)| std::ptr::eq(earlier, spec) && its_value != value;
        if !is_list && (first..self.at).filter_map(option_at).any(contradicts) {
            return Err(Mistake::at(self.at, format!("{} is given twice, and takes one value", spec.name())));
        }
        Ok(())
    }

    /// All the remaining words. No secret is read.
    pub(super) fn read_options<T: Default>(&mut self, add: fn(&mut T, &str, u64, &Path) -> Parsed<()>) -> Outcome<T> {
        let mut options = T::default();
        let first = self.at;
        while let Some(word) = self.peek() {
            if !word.starts_with('-') {
                return Err(self.unexpected());
            }
            self.check_not_repeated(first)?;

            // The one option whose value may be a word of its own.
            let apart = self.statement.words.get(self.at + 1).filter(|_| word == "-ds");
            self.at += usize::from(apart.is_some());
            let word = apart.map_or_else(|| word.to_owned(), |value| format!("{word}{}", value.text));
            add(&mut options, &word, self.entry.scope, self.home).map_err(|text| {
                let shown = &self.statement.shown_words()[self.at];
                Mistake::at(
                    self.at,
                    if text.starts_with(['-', 'u']) && text.contains(&shown[..shown.floor_char_boundary(3)]) {
                        text
                    } else {
                        format!("{shown}: {text}")
                    },
                )
            })?;
            self.at += 1;
        }
        Ok(options)
    }
}
