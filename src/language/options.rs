//! Option values, and how `send`, pair and `set` values are layered.

pub use super::spec::{Kind, Spec, scope};
use super::{
    table::{self, ALL},
    values::{Parsed, Secret},
};
use crate::protocol::as2::open::Requirement;
use ipnet::IpNet;
use jiff::Timestamp;
use std::{
    marker::PhantomData,
    path::{Path, PathBuf},
    sync::LazyLock,
    time::Duration,
};
use url::Url;

/// `USER:PASSWORD`. The password, or the whole, may be a reference.
#[derive(Debug, Clone, PartialEq)]
pub struct Login {
    user: Option<String>,
    pub secret: Secret,
}

impl Login {
    pub fn reveal(&self) -> String {
        self.user.as_ref().map_or(String::new(), |user| format!("{user}:")) + self.secret.reveal()
    }
}

pub(super) fn login(text: &str, home: &Path) -> Parsed<Login> {
    let (user, secret) = match text.split_once(':') {
        Some((user, secret)) if !matches!(user, "env" | "file") => (Some(user.to_owned()), secret),
        _ => (None, text),
    };
    let login = Login { user, secret: Secret::parse(secret, home)? };
    let is_whole = login.reveal().split_once(':').is_some_and(|(_, password)| !password.is_empty());
    if is_whole { Ok(login) } else { Err("expected USER:PASSWORD".to_owned()) }
}

macro_rules! values {
    ($($variant:ident($stored:ty) as $seen:ty),* $(,)?) => {
        #[derive(Debug, Clone, PartialEq)]
        pub enum Value {
            /// A trailing `-`: the option is taken back.
            Off,
            $($variant($stored)),*
        }

        $(impl FromValue for $seen {
            fn from_value(value: &Value) -> Option<&Self> {
                if let Value::$variant(inner) = value { Some(inner) } else { None }
            }
        })*
    };
}

pub trait FromValue {
    fn from_value(value: &Value) -> Option<&Self>;
}

values! {
    Flag(bool) as bool,
    Number(u64) as u64,
    Time(Duration) as Duration,
    Moment(Timestamp) as Timestamp,
    Text(String) as str,
    Path(PathBuf) as Path,
    Url(Box<Url>) as Url,
    Secret(Secret) as Secret,
    Login(Login) as Login,
    Networks(Vec<IpNet>) as [IpNet],
    Requirement(Requirement) as Requirement,
    Header((String, String)) as (String, String),
}

/// An option whose value has type `T`.
pub struct Opt<T: ?Sized>(pub &'static Spec, pub PhantomData<fn(&T)>);

#[derive(Debug, Clone)]
pub struct Entry {
    pub spec: &'static Spec,
    pub value: Value,
    /// As typed; empty where another option implied this one.
    word: String,
}

impl Entry {
    /// As typed, secrets included. Empty where another option implied this one.
    pub fn word(&self) -> &str {
        &self.word
    }

    /// The word that gives this value on another machine, with a secret in place of its reference.
    pub fn portable_word(&self) -> Option<String> {
        let joined = |value: &str| {
            format!("{}{}{value}", self.spec.name(), if self.spec.name().starts_with("--") { "=" } else { "" })
        };
        match &self.value {
            Value::Secret(secret) => Some(joined(secret.reveal())),
            Value::Login(login) => Some(joined(&login.reveal())),
            _ => Some(self.word.clone()).filter(|word| !word.is_empty()),
        }
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Entry) -> bool {
        self.spec.name() == other.spec.name() && self.value == other.value
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Options(Vec<Entry>);

impl Options {
    /// Adds the option that `word` spells.
    pub fn add(&mut self, word: &str, scope: u32, home: &Path) -> Parsed<()> {
        let Some((spec, text)) = Spec::find(word, scope) else { return Err(unknown(word, scope)) };
        let value = spec.value(text, home)?;
        // `-r` and `-r1` are one choice of three.
        let is_signed = spec.name() == table::SIGNED_RECEIPT.0.name();
        if is_signed || spec.name() == table::RECEIPT.0.name() {
            let (other, value) = if is_signed {
                (table::RECEIPT.0, value.clone())
            } else {
                (table::SIGNED_RECEIPT.0, Value::Flag(false))
            };
            self.put(Entry { spec: other, value, word: String::new() });
        }
        self.put(Entry { spec, value, word: word.to_owned() });
        Ok(())
    }

    pub fn from_words(words: &[String], scope: u32, home: &Path) -> Parsed<Options> {
        let mut options = Options::default();
        words.iter().try_for_each(|word| options.add(word, scope, home))?;
        Ok(options)
    }

    fn put(&mut self, entry: Entry) {
        let adds = entry.spec.is(scope::REPEATS) && entry.value != Value::Off;
        self.0.retain(|other| {
            other.spec.name() != entry.spec.name() || (adds && other.value != Value::Off && *other != entry)
        });
        self.0.push(entry);
    }

    /// Takes `newer`'s values in place of these.
    pub fn update(&mut self, newer: &Options) {
        let stays = |old: &Entry, new: &Entry| {
            old.spec.is(scope::ADDS) && old != new && old.value != Value::Off && new.value != Value::Off
        };
        self.0.retain(|old| newer.of(old.spec).all(|new| stays(old, new)));
        self.0.extend(newer.0.iter().cloned());
    }

    /// Applies what changed between two readings of a file, and leaves other values alone.
    pub fn merge(&mut self, before: &Options, after: &Options) {
        for &spec in ALL.iter().filter(|spec| !before.of(spec).eq(after.of(spec))) {
            self.0.retain(|entry| entry.spec.name() != spec.name());
            self.0.extend(after.of(spec).cloned());
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&Spec) -> bool) {
        self.0.retain(|entry| keep(entry.spec));
    }

    pub fn entries(&self) -> &[Entry] {
        &self.0
    }

    fn of(&self, spec: &Spec) -> impl Iterator<Item = &Entry> + use<'_> {
        let name = spec.name();
        self.0.iter().filter(move |entry| entry.spec.name() == name)
    }

    /// The secrets among the values.
    pub fn secrets(&self) -> impl Iterator<Item = &Secret> {
        self.0.iter().filter_map(|entry| match &entry.value {
            Value::Secret(secret) | Value::Login(Login { secret, .. }) => Some(secret),
            _ => None,
        })
    }

    /// The words that give these options again, secrets included.
    pub fn words(&self) -> Vec<String> {
        self.0.iter().filter(|entry| !entry.word.is_empty()).map(|entry| entry.word.clone()).collect()
    }

    /// The words with their secrets masked.
    pub fn show(&self) -> String {
        self.words().iter().map(|word| crate::base::text::quote(&mask(word))).collect::<Vec<_>>().join(" ")
    }

    pub fn layers(&self) -> Layers<'_> {
        Layers::new([Some(self), None, None])
    }
}

fn unknown(word: &str, scope: u32) -> String {
    let (word, name) = (word, mask(word));
    match (Spec::find(word, u32::MAX), Spec::nearest(word, scope)) {
        (Some((spec, _)), _) => format!(
            "{} is not an option of this command; it belongs to: {}",
            spec.name(),
            super::catalog::takers(spec).join(", ")
        ),
        (None, Some(spec)) => format!("unknown option {name}; did you mean {}?", spec.name()),
        (None, None) => format!("unknown option {name}"),
    }
}

/// A word with any secret in it replaced. Mistyped names of secret options count too.
pub fn mask(word: &str) -> String {
    if word.starts_with("-dw") {
        return "-dw***".to_owned();
    }
    if let Some((name, value)) = word
        .split_once(if word.starts_with("--") && !word.contains('=') { ':' } else { '=' })
        .filter(|(name, _)| name.starts_with('-'))
    {
        let spec = Spec::find(word, u32::MAX).map(|(spec, _)| spec).or_else(|| Spec::nearest(name, u32::MAX));
        let is_secret =
            spec.is_some_and(|spec| matches!(spec.kind, Kind::Secret | Kind::Login) || spec.placeholder == "SECRET");
        let names_secret = |text: &str| {
            ["pass", "secret", "token", "auth", "key", "cookie"]
                .iter()
                .any(|part| text.to_ascii_lowercase().contains(part))
        };
        if is_secret || (spec.is_none() && names_secret(name)) {
            return format!("{name}=***");
        }
        if let Some((header, _)) =
            value.split_once(':').filter(|(header, _)| name == "--header" && names_secret(header))
        {
            return format!("{name}={header}: ***");
        }
    }
    // In a list of cipher suites, `:@` comes before a setting.
    if word.starts_with("--tls-ciphers=") {
        return word.to_owned();
    }
    // The password of a URL, with its scheme or without.
    let start = word.find("://").map_or(0, |at| at + 3);
    match word[start..].rfind('@').and_then(|at| Some((word[start..start + at].find(':')?, at))) {
        Some((colon, at))
            if !word.to_ascii_lowercase().contains("mailto:") && (start > 0 || !word[colon + 1..].starts_with(' ')) =>
        {
            format!("{}***{}", &word[..=start + colon], &word[start + at..])
        }
        _ => word.to_owned(),
    }
}

/// Options in order of precedence, over the table's defaults.
#[derive(Clone, Copy)]
pub struct Layers<'a>([Option<&'a Options>; 3]);

static DEFAULTS: LazyLock<Options> = LazyLock::new(|| {
    let entry = |&spec: &&'static Spec| {
        Some(Entry { spec, value: spec.value(spec.default, Path::new("")).ok()?, word: String::new() })
    };
    Options(ALL.iter().filter(|spec| !spec.default.is_empty()).filter_map(entry).collect())
});

impl<'a> Layers<'a> {
    pub fn new(layers: [Option<&'a Options>; 3]) -> Self {
        Layers(layers)
    }

    fn giver(&self, spec: &Spec) -> Option<&'a Options> {
        self.0.into_iter().flatten().find(|options| options.of(spec).next().is_some())
    }

    /// Every value from the first layer that gives the option.
    pub fn all<T: FromValue + ?Sized + 'a>(&self, option: Opt<T>) -> impl Iterator<Item = &'a T> + use<'a, T> {
        let spec = option.0;
        let given = self.giver(spec).filter(|options| options.of(spec).all(|entry| entry.value != Value::Off));
        given.unwrap_or(&DEFAULTS).of(spec).filter_map(|entry| T::from_value(&entry.value))
    }

    pub fn get<T: FromValue + ?Sized + 'a>(&self, option: Opt<T>) -> Option<&'a T> {
        self.all(option).next()
    }

    /// For flags, and options that the table gives a default.
    pub fn value<T: FromValue + Copy + Default + 'a>(&self, option: Opt<T>) -> T {
        self.get(option).copied().unwrap_or_default()
    }

    pub fn text(&self, option: Opt<str>) -> &'a str {
        self.get(option).unwrap_or_default()
    }

    pub fn is_given<T: ?Sized>(&self, option: Opt<T>) -> bool {
        self.giver(option.0).is_some()
    }

    /// The options in force, as one list.
    pub fn flatten(&self) -> Options {
        let mut flat = Options::default();
        self.0.into_iter().flatten().rev().for_each(|options| flat.update(options));
        flat
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_default_parses() {
        assert_eq!(DEFAULTS.0.len(), ALL.iter().filter(|spec| !spec.default.is_empty()).count());
    }

    #[test]
    fn send_overrides_pair_overrides_set() {
        let options = |line: &str| {
            Options::from_words(&line.split(' ').map(str::to_owned).collect::<Vec<_>>(), scope::SET, Path::new("/"))
                .unwrap()
        };
        let (send, pair, set) = (options("-e- -r"), options("-e -r1 -n2"), options("-n9 -sC -nf"));
        let layers = Layers::new([Some(&send), Some(&pair), Some(&set)]);
        assert_eq!(
            [table::ENCRYPT, table::RECEIPT, table::SIGNED_RECEIPT, table::SIGN].map(|flag| layers.value(flag)),
            [false, true, false, true]
        );
        assert_eq!((layers.value(table::ATTEMPTS), layers.value(table::PARALLEL)), (2, 4));
    }

    #[test]
    fn secrets_are_masked() {
        assert_eq!(mask("--header=Message-ID: <a@b>"), "--header=Message-ID: <a@b>");
        for word in [
            "--password=hunter2",
            "--pasword=hunter2",
            "-dwhunter2",
            "--basic-auth=u:hunter2",
            "--proxy=http://u:hunter2@h",
            "u:hunter2@h/",
            "--header=X-Api-Key: hunter2",
            "--cluster-secret=hunter2",
        ] {
            assert!(!mask(word).contains("hunter2"), "{}", mask(word));
        }
        assert_eq!(mask("--tls-key=a.key"), "--tls-key=a.key");
    }
}
