//! What an option is: its spellings, the commands that take it, and how a word becomes its value.

use super::{
    Arguments,
    syntax::{Form, Kind},
    table::ALL,
    values::Parsed,
};
use crate::{
    base::text,
    model::settings::{Assignment, Given, Key, Setting, Traits},
};
use std::path::Path;

/// The commands that take an option.
pub mod scope {
    pub const SET: u64 = 1;
    pub const PAIR: u64 = 1 << 1;
    pub const SEND: u64 = 1 << 2;
    pub const START: u64 = 1 << 3;
    pub const KEY: u64 = 1 << 4;
    pub const REMOVE_KEY: u64 = 1 << 5;
    pub const FILTER: u64 = 1 << 6;
    pub const SERVER: u64 = 1 << 7;
    /// On `start`, it is for `start beacon`.
    pub const ANNOUNCING: u64 = 1 << 8;
    /// On `start`, it is for `start router`.
    pub const HEARING: u64 = 1 << 9;
    pub const STORED_KEY: u64 = 1 << 10;
    pub const NEW_KEY: u64 = 1 << 11;
    pub const OFFER: u64 = 1 << 12;
    pub const REQUEST: u64 = 1 << 13;
    pub const REJECT: u64 = 1 << 14;
    pub const DOCTOR: u64 = 1 << 15;
    pub const WEB_USER: u64 = 1 << 16;
    pub const WEB_TOKEN: u64 = 1 << 32;
    /// The command has a guard that `--force` overrides.
    pub const FORCING: u64 = 1 << 17;
    /// For `acceptkey` and `rejectkey`.
    pub const ANSWER: u64 = 1 << 18;
    /// For `listdocuments`.
    pub const DOCUMENTS: u64 = 1 << 19;
    /// For `showorder`.
    pub const ORDER: u64 = 1 << 20;
    /// For `listchanges`.
    pub const RECORD: u64 = 1 << 52;
    pub const AUDIT: u64 = 1 << 53;
    pub const INVITE: u64 = 1 << 56;
    pub const APPROVE: u64 = 1 << 57;
    pub const DECLINE: u64 = 1 << 58;
    /// The command names a partner.
    pub const PARTNER: u64 = 1 << 28;
    pub const NEW_PARTNER: u64 = 1 << 29;
    /// For `importpartners`.
    pub const SHEET: u64 = 1 << 62;
    pub const HOLD: u64 = 1 << 24;
    pub const EXPECTATION: u64 = 1 << 25;
    /// The command picks misses.
    pub const MISSES: u64 = 1 << 26;
    pub const REPORT: u64 = 1 << 27;
    pub const LISTING_MISSES: u64 = 1 << 30;
    pub const ROLLOVER: u64 = 1 << 60;
    pub const LISTING_ROLLOVER: u64 = 1 << 61;
}

pub struct Spec {
    /// Its spellings; the first is shown.
    pub names: &'static [&'static str],
    pub placeholder: &'static str,
    pub form: &'static dyn Form,
    /// The values that it takes, if they are few.
    pub choices: fn() -> Vec<&'static str>,
    pub scope: u64,
    pub default: &'static str,
    pub help: &'static str,
    pub target: Target,
}

/// What an option gives a value to.
pub enum Target {
    Setting {
        key: Key,
        parse: fn(&str, &Path) -> Parsed<Setting>,
        spell: fn(&Setting, &Path) -> Option<String>,
    },
    /// Without text, the argument is taken back.
    Argument(fn(&mut Arguments, Option<&str>, &Path) -> Parsed<()>),
}

impl Spec {
    pub fn kind(&self) -> Kind {
        self.form.kind()
    }

    /// The setting that it gives. `None` for an argument.
    pub fn key(&self) -> Option<Key> {
        match self.target {
            Target::Setting { key, .. } => Some(key),
            Target::Argument(_) => None,
        }
    }

    pub fn is_about_security(&self) -> bool {
        match self.assignment("", Path::new("")) {
            Ok(flag) => Given::from(flag).is_about_security(),
            Err(_) => self.kind() == Kind::Secret || self.key().is_some_and(|key| key.is(Traits::SECURITY)),
        }
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    pub fn is(&self, scope: u64) -> bool {
        self.scope & scope != 0
    }

    pub fn usage(&self) -> String {
        let spelled = |name: &&str| match self.placeholder {
            value if name.starts_with("--") && !value.is_empty() => format!("{name}={value}"),
            value => format!("{name}{value}"),
        };
        self.names.iter().map(spelled).collect::<Vec<_>>().join(", ")
    }

    /// The option that a word spells, and the text of its value. The longest spelling wins.
    pub fn find(word: &str, scope: u64) -> Option<(&'static Spec, &str)> {
        let spellings =
            ALL.iter().filter(|spec| spec.is(scope)).flat_map(|spec| spec.names.iter().map(move |name| (spec, *name)));
        let fitting = spellings.filter_map(|(spec, name)| {
            let rest = word.strip_prefix(name)?;
            let value = match rest {
                "" | "-" => rest,
                _ if name.starts_with("--") => rest.strip_prefix('=')?,
                _ if spec.placeholder.is_empty() => return None,
                // `-nx` is an unknown flag, not a bad number of attempts.
                _ if name.len() == 2 && rest.starts_with(char::is_alphabetic) => return None,
                _ => rest,
            };
            Some((name.len(), spec, value))
        });
        fitting.max_by_key(|(len, ..)| *len).map(|(_, spec, value)| (spec, value))
    }

    /// The option that an unknown word most likely meant.
    pub fn nearest(word: &str, scope: u64) -> Option<&'static Spec> {
        let specs = || ALL.iter().filter(|spec| spec.is(scope));
        let name = word.split('=').next().unwrap_or(word);
        let other_case = |short: &&str| {
            short.len() > 2 && word.get(..short.len()).is_some_and(|start| start.eq_ignore_ascii_case(short))
        };
        let long = format!("--{}", name.trim_start_matches(['-', '\u{2013}', '\u{2014}']));
        let close =
            text::nearest(&long, specs().flat_map(|spec| spec.names).copied().filter(|name| name.starts_with("--")))
                .filter(|_| long.len() > 5);
        specs()
            .find(|spec| close.is_some_and(|close| spec.names.contains(&close)))
            .or_else(|| specs().find(|spec| spec.names.iter().any(other_case)))
    }

    /// The text of the value. `None` if it takes the option back.
    fn value_text<'t>(&self, text: &'t str) -> Parsed<Option<&'t str>> {
        let name = self.name();
        match (self.kind(), text) {
            (Kind::Flag, "" | "-") => Ok(Some(text)),
            (Kind::Flag, _) => Err(format!("{name} takes no value; {name}- turns it off")),
            (_, "") => Err(format!("{name} needs a value joined to it, as in {}", self.usage())),
            // Partners or an expiry that were taken back would give more than was meant.
            (_, "-") if self.is(scope::WEB_TOKEN) => Err(format!("{name} cannot be taken back; leave it out")),
            // A filter that was taken back would let a command act on every message.
            (_, "-") if !self.is(scope::FILTER | scope::DOCUMENTS | scope::ORDER | scope::MISSES) => Ok(None),
            (Kind::Path, "*") => Ok(None),
            (Kind::Text, _) if text.starts_with('=') && !name.starts_with("--") => {
                Err(format!("the value is joined to {name} without =, as in {}", self.usage()))
            }
            _ => Ok(Some(text)),
        }
    }

    /// What the option with this text does to its setting. No secret is read.
    pub fn assignment(&self, text: &str, home: &Path) -> Parsed<Assignment> {
        let Target::Setting { key, parse, .. } = self.target else {
            return Err(format!("{} is no setting", self.name()));
        };
        match self.value_text(text)? {
            Some(text) => parse(text, home).map(Assignment::Set),
            None => Ok(Assignment::Reset(key)),
        }
    }

    /// Gives the argument its value. No secret is read.
    pub(super) fn assign(&self, arguments: &mut Arguments, text: &str, home: &Path) -> Parsed<()> {
        let Target::Argument(assign) = self.target else {
            return Err(format!("{} is a setting", self.name()));
        };
        assign(arguments, self.value_text(text)?, home)
    }

    /// The option that spells an assignment, and the text of each of its values.
    pub fn spelling(assignment: &Assignment, home: &Path) -> Option<(&'static Spec, Vec<String>)> {
        ALL.iter().find_map(|spec| {
            let Target::Setting { key, spell, .. } = spec.target else { return None };
            let texts = match assignment {
                Assignment::Reset(reset) if *reset == key => vec!["-".to_owned()],
                Assignment::Reset(_) => return None,
                Assignment::Set(setting) if key.is(Traits::REPEATS) => {
                    spell(setting, home)?.split('\n').map(str::to_owned).collect()
                }
                Assignment::Set(setting) => vec![spell(setting, home)?],
            };
            Some((spec, texts))
        })
    }

    /// The word that gives the option this text.
    pub fn word(&self, text: &str) -> String {
        let needs_sign = self.name().starts_with("--") && self.kind() != Kind::Flag && text != "-";
        format!("{}{}{text}", self.name(), if needs_sign { "=" } else { "" })
    }
}
