//! What an option is: its spellings, the commands that take it, and how a word becomes its value.

use super::{
    options::{Value, login},
    table::ALL,
    values::{self, Parsed, Secret},
};
use crate::{base::text, protocol::cms::spellings};
use std::path::Path;

/// The commands that take an option, and what kind of option it is.
pub mod scope {
    pub const SET: u32 = 1;
    pub const PAIR: u32 = 1 << 1;
    pub const SEND: u32 = 1 << 2;
    pub const START: u32 = 1 << 3;
    pub const KEY: u32 = 1 << 4;
    pub const REMOVE_KEY: u32 = 1 << 5;
    pub const FILTER: u32 = 1 << 6;
    pub const SERVER: u32 = 1 << 7;
    /// Start-up stops rather than go on without it.
    pub const SECURITY: u32 = 1 << 8;
    /// Not for a dropped work order.
    pub const PRIVILEGED: u32 = 1 << 9;
    /// Each use adds a value.
    pub const REPEATS: u32 = 1 << 10;
    /// It is about receiving.
    pub const INBOUND: u32 = 1 << 11;
    /// On `start`, it is for `start beacon`.
    pub const ANNOUNCING: u32 = 1 << 12;
    /// On `start`, it is for `start router`.
    pub const HEARING: u32 = 1 << 13;
    pub const STORED_KEY: u32 = 1 << 14;
    pub const NEW_KEY: u32 = 1 << 15;
    pub const OFFER: u32 = 1 << 16;
    pub const REQUEST: u32 = 1 << 17;
    pub const REJECT: u32 = 1 << 18;
    /// A later `set` adds to the values of an earlier one.
    pub const ADDS: u32 = 1 << 19;
    pub const DOCTOR: u32 = 1 << 20;
    pub const WEB_USER: u32 = 1 << 21;
    /// The command has a guard that `--force` overrides.
    pub const FORCING: u32 = 1 << 22;
    /// For `acceptkey` and `rejectkey`.
    pub const ANSWER: u32 = 1 << 23;
}

#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Flag,
    Number(u64, u64),
    Size(u64),
    Time,
    EndTime,
    Start,
    Since,
    Text,
    /// Text that the function accepts.
    Checked(fn(&str) -> Parsed<()>),
    Choice(&'static [&'static str]),
    Path,
    Folder,
    /// A folder or a queue.
    Source,
    Location,
    Url,
    Secret,
    Login,
    Networks,
    Requirement,
    Header,
}

#[derive(Debug)]
pub struct Spec {
    /// Its spellings; the first is shown.
    pub names: &'static [&'static str],
    pub placeholder: &'static str,
    pub kind: Kind,
    pub scope: u32,
    pub default: &'static str,
    pub help: &'static str,
}

impl Spec {
    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    pub fn is(&self, scope: u32) -> bool {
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
    pub fn find(word: &str, scope: u32) -> Option<(&'static Spec, &str)> {
        let spellings =
            ALL.iter().filter(|spec| spec.is(scope)).flat_map(|&spec| spec.names.iter().map(move |name| (spec, *name)));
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
    pub fn nearest(word: &str, scope: u32) -> Option<&'static Spec> {
        let specs = || ALL.iter().copied().filter(|spec| spec.is(scope));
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

    /// A short option whose value cannot start with `=`, as a suffix can.
    fn is_joined_to_name(&self) -> bool {
        !self.name().starts_with("--") && self.name() != super::table::SENT_SUFFIX.0.name()
    }

    pub(super) fn value(&self, text: &str, home: &Path) -> Parsed<Value> {
        Ok(match (self.kind, text) {
            (Kind::Flag, "") => Value::Flag(true),
            (Kind::Flag, "-") => Value::Flag(false),
            (Kind::Flag, _) => return Err(format!("{0} takes no value; {0}- turns it off", self.name())),
            (_, "") => return Err(format!("{} needs a value joined to it, as in {}", self.name(), self.usage())),
            // A filter that was taken back would let a command act on every message.
            (_, "-") if !self.is(scope::FILTER) => Value::Off,
            (Kind::Text | Kind::Checked(_), _) if text.starts_with('=') && self.is_joined_to_name() => {
                return Err(format!("the value is joined to {} without =, as in {}", self.name(), self.usage()));
            }
            (Kind::Location | Kind::Source | Kind::Folder | Kind::Path, "*") => Value::Off,
            (Kind::Number(low, high), _) => {
                let number = text.parse().ok().filter(|number| (low..=high).contains(number));
                Value::Number(number.ok_or_else(|| format!("expected a number from {low} to {high}"))?)
            }
            (Kind::Size(least), _) => match values::size(text)? {
                size if size < least => return Err(format!("the least is {}", text::byte_size(least))),
                size => Value::Number(size),
            },
            (Kind::Time, _) => Value::Time(values::time(text)?),
            (Kind::EndTime, _) => Value::Moment(values::end_time(text)?),
            (Kind::Start, _) => Value::Moment(values::start_time(text)?),
            (Kind::Since, _) => Value::Moment(values::since(text)?),
            (Kind::Text, _) => Value::Text(text.to_owned()),
            (Kind::Checked(check), _) => check(text).map(|()| Value::Text(text.to_owned()))?,
            (Kind::Choice(choices), _) => {
                let bare = |name: &str| name.replace(['-', '_'], "").to_ascii_lowercase();
                let text = spellings::our_name(text).unwrap_or(text);
                let choice = choices.iter().find(|choice| bare(choice) == bare(text));
                Value::Text(choice.ok_or_else(|| format!("expected one of: {}", choices.join(", ")))?.to_string())
            }
            (Kind::Path, _) => Value::Path(super::paths::as_meant(text, home)?),
            (Kind::Folder, _) => Value::Path(values::folder(text, home)?),
            (Kind::Source, _) if text.to_ascii_lowercase().starts_with("mailto:") => {
                return Err("mail cannot be read; use a folder or a queue".to_owned());
            }
            (Kind::Location | Kind::Source, _) => Value::Path(super::place::location(text, home)?),
            (Kind::Url, _) => Value::Url(Box::new(values::url(text)?)),
            (Kind::Secret, _) => Value::Secret(Secret::parse(text, home)?),
            (Kind::Login, _) => Value::Login(login(text, home)?),
            (Kind::Networks, _) => Value::Networks(values::networks(text)?),
            (Kind::Requirement, _) => Value::Requirement(values::requirement(text)?),
            (Kind::Header, _) => Value::Header(values::header(text)?),
        })
    }
}
