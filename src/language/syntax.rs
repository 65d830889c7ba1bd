//! How each kind of value is written: from an option's text to a typed value, and back.

use super::{
    checks, paths,
    values::{self, Parsed},
};
use crate::{
    base::text,
    model::{
        Location, Login, Secret, SecretSource, address,
        settings::{Broker, Choice, Driver, Header, Hook, MdnRequest},
    },
    protocol::{as2::open::Requirement, cms::spellings, x509::Subject},
};
use ipnet::IpNet;
use jiff::{Timestamp, tz::TimeZone};
use std::{
    fmt::Display,
    path::{Path, PathBuf},
    time::Duration,
};
use url::Url;

/// What the parser must know of an option before it reads the value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// It has no value. A `-` behind it turns it off.
    Flag,
    /// Any text, of which a leading `=` is a slip.
    Text,
    /// A `*` takes it back.
    Path,
    Secret,
    Login,
    Other,
}

pub trait Form: Sync {
    fn kind(&self) -> Kind;
}

pub trait Syntax<V>: Form {
    /// Relative paths start at `home`. A secret's reference is not followed yet.
    fn parse(&self, text: &str, home: &Path) -> Parsed<V>;

    /// The text that gives this value again. `None` if another option spells it.
    fn spell(&self, value: &V, home: &Path) -> Option<String>;

    fn choices(&self) -> Vec<&'static str> {
        Vec::new()
    }
}

/// `_user` only tells the compiler which type of value is meant.
pub fn choices_of<V, T>(syntax: &impl Syntax<V>, _user: impl Fn(V) -> T) -> Vec<&'static str> {
    syntax.choices()
}

/// Defines a syntax that has no parameters.
macro_rules! syntax {
    ($(#[$doc:meta])* $Name:ident: $Value:ty, $kind:ident, parse: $parse:expr, spell: $spell:expr $(,)?) => {
        $(#[$doc])*
        pub struct $Name;

        impl Form for $Name {
            fn kind(&self) -> Kind {
                Kind::$kind
            }
        }

        impl Syntax<$Value> for $Name {
            fn parse(&self, text: &str, home: &Path) -> Parsed<$Value> {
                let parse: fn(&str, &Path) -> Parsed<$Value> = $parse;
                parse(text, home)
            }

            fn spell(&self, value: &$Value, home: &Path) -> Option<String> {
                let spell: fn(&$Value, &Path) -> String = $spell;
                Some(spell(value, home))
            }
        }
    };
}

syntax! { Flag: bool, Flag,
    parse: |text, _| Ok(text.is_empty()),
    spell: |is_on, _| if *is_on { "" } else { "-" }.to_owned(),
}
syntax! { Text: String, Text,
    parse: |text, _| Ok(text.to_owned()),
    spell: |text, _| text.clone(),
}
syntax! { Suffix: String, Other,
    parse: |text, _| checks::suffix(text).map(|()| text.to_owned()),
    spell: |text, _| text.clone(),
}
syntax! { Hosts: Vec<String>, Other,
    parse: |text, _| checks::host_list(text).map(|()| text.split(',').map(|host| host.trim().to_owned()).collect()),
    spell: |hosts, _| hosts.join(","),
}
syntax! { Time: Duration, Other,
    parse: |text, _| values::time(text),
    spell: |time, _| crate::base::text::show_time(*time),
}
syntax! { EndTime: Timestamp, Other,
    parse: |text, _| values::end_time(text),
    spell: |time, _| TimeZone::system().to_datetime(*time).strftime("%Y%m%d%H%M%S").to_string(),
}
syntax! { StartTime: Timestamp, Other,
    parse: |text, _| values::start_time(text),
    spell: |time, _| time.to_string(),
}
syntax! { TimeWithUnit: Duration, Other,
    parse: |text, _| values::refuse_bare_number(text).and_then(|()| values::time(text)),
    spell: |time, _| text::show_time(*time),
}
syntax! { FutureTime: Timestamp, Other,
    parse: |text, _| values::refuse_bare_number(text).and_then(|()| values::future_time(text)),
    spell: |time, _| time.to_string(),
}
syntax! { Since: Timestamp, Other,
    parse: |text, _| values::since(text),
    spell: |time, _| time.to_string(),
}
syntax! { Until: Timestamp, Other,
    parse: |text, _| values::until(text),
    spell: |time, _| time.to_string(),
}
syntax! { AnyDocument: crate::model::DocumentId, Other,
    parse: |text, _| text.parse(),
    spell: |id, _| id.to_string(),
}
syntax! { AnyPath: PathBuf, Path,
    parse: paths::as_meant,
    spell: |path, home| spell_path(path, home),
}
syntax! { Folder: PathBuf, Path,
    parse: values::folder,
    spell: |path, home| spell_path(path, home),
}
syntax! { AnyFolder: Location, Path,
    parse: values::any_folder,
    spell: spell_location,
}
syntax! { RemoteFolder: crate::model::RemoteAddress, Other,
    parse: |text, _| text.to_owned().try_into(),
    spell: |address, _| address.to_string(),
}
syntax! { Place: Location, Path,
    parse: values::location,
    spell: spell_location,
}
syntax! { PlaceForFiles: Location, Path,
    parse: |text, home| match values::location(text, home)? {
        Location::Queue { .. } | Location::Mail(_) => Err("expected a place that keeps files, and not a queue or a mail address".to_owned()),
        place => checks::label(text).map(|()| place),
    },
    spell: spell_location,
}
syntax! { ReadablePlace: Location, Path,
    parse: |text, home| match address::mailto(text) {
        Some(_) => Err("mail cannot be read; use a folder or a queue".to_owned()),
        None => values::location(text, home),
    },
    spell: spell_location,
}
syntax! { ProgramOrUrl: Hook, Other,
    parse: |text, home| {
        if text.contains("://") { address::url(text).map(Hook::Webhook) } else { Ok(Hook::Program(address::path(text, home))) }
    },
    spell: |hook, home| match hook {
        Hook::Program(program) => spell_path(program, home),
        Hook::Webhook(url) => url.to_string(),
    },
}
syntax! { HttpUrl: Url, Other,
    parse: |text, _| address::url(text),
    spell: |url, _| url.to_string(),
}
syntax! { PartnerUrl: Url, Other,
    parse: |text, _| address::partner_url(text),
    spell: |url, _| url.to_string(),
}
syntax! { ConsoleUrl: Url, Other,
    parse: |text, _| crate::model::sso::console_url(text),
    spell: |url, _| url.to_string(),
}
syntax! { PortalAddress: Url, Other,
    parse: |text, _| crate::model::invitation::portal_url(text),
    spell: |url, _| url.to_string(),
}
syntax! { S3Server: Url, Other,
    parse: |text, _| crate::model::settings::s3::endpoint(text),
    spell: |url, _| url.to_string(),
}
syntax! { SmtpUrl: Url, Other,
    parse: |text, _| address::server_url(text, "smtp"),
    spell: |url, _| url.to_string(),
}
syntax! { BrokerAddress: Broker, Other,
    parse: |text, _| values::broker(text),
    spell: |broker, _| format!("{}={}", broker.manager, broker.url),
}
syntax! { ReceiptUrl: Url, Other,
    parse: |text, _| address::mdn_url(text),
    spell: |url, _| url.to_string(),
}
syntax! { As2Name: crate::model::Party, Text,
    parse: |text, _| crate::model::Party::parse(text),
    spell: |name, _| str::to_owned(name),
}
syntax! { Mailbox: String, Text,
    parse: |text, _| values::mailbox(text).map(str::to_owned),
    spell: |queue, _| format!("MAILBOXID={queue}"),
}
syntax! { DriverName: Driver, Text,
    parse: |text, _| values::driver(text),
    spell: |driver, _| driver.choice_name().to_owned(),
}
syntax! { Networks: Vec<IpNet>, Other,
    parse: |text, _| values::networks(text),
    spell: |networks, _| networks.iter().map(IpNet::to_string).collect::<Vec<_>>().join(","),
}
syntax! { Required: Requirement, Other,
    parse: |text, _| values::requirement(text),
    spell: |require, _| match (require.signed, require.encrypted) {
        (true, true) => "sign,encrypt".to_owned(),
        (true, false) => "sign".to_owned(),
        (false, true) => "encrypt".to_owned(),
        (false, false) => "none".to_owned(),
    },
}
syntax! { HeaderLine: Header, Other,
    parse: |text, _| values::header(text).and_then(|header| checks::label(&header.value).map(|()| header)),
    spell: |header, _| format!("{}: {}", header.name, header.value),
}
syntax! { MessageHeaderLine: Header, Other,
    parse: |text, _| values::message_header(text),
    spell: |header, _| format!("{}: {}", header.name, header.value),
}
syntax! { AnySecret: Secret, Secret,
    parse: |text, home| Ok(values::secret(text, home)),
    spell: spell_secret,
}
syntax! { UserAndPassword: Login, Login,
    parse: |text, home| Ok(values::login(text, home)),
    spell: |login, home| match &login.user {
        Some(user) => format!("{user}:{}", spell_secret(&login.secret, home)),
        None => spell_secret(&login.secret, home),
    },
}

pub fn spell_path(path: &Path, home: &Path) -> String {
    let shown = path.strip_prefix(home).unwrap_or(path).display().to_string();

    // Alone, such a name would be read as something else than a path.
    let is_misleading = shown.starts_with(['-', '=', '~']) || shown.contains('@');
    match &*shown {
        "" => ".".to_owned(),
        _ if is_misleading && !shown.starts_with('/') => format!("./{shown}"),
        _ => shown,
    }
}

pub fn spell_location(location: &Location, home: &Path) -> String {
    match location {
        Location::Folder(folder) => spell_path(folder, home),
        remote => remote.to_string(),
    }
}

pub fn spell_secret(secret: &Secret, home: &Path) -> String {
    match &secret.source {
        SecretSource::Literal(text) => text.clone(),
        SecretSource::Env(name) => format!("env:{name}"),
        SecretSource::File(path) => format!("file:{}", spell_path(path, home)),
    }
}

/// A whole number from the first to the second.
pub struct Number(pub u64, pub u64);

impl<V: TryFrom<u64> + Display> Syntax<V> for Number {
    fn parse(&self, text: &str, _: &Path) -> Parsed<V> {
        let Number(low, high) = *self;
        let number = text.parse().ok().filter(|number| (low..=high).contains(number));
        number
            .and_then(|number| V::try_from(number).ok())
            .ok_or_else(|| format!("expected a number from {low} to {high}"))
    }

    fn spell(&self, number: &V, _: &Path) -> Option<String> {
        Some(number.to_string())
    }
}

/// A number of bytes, of at least this many.
pub struct Size(pub u64);

impl Syntax<u64> for Size {
    fn parse(&self, text: &str, _: &Path) -> Parsed<u64> {
        let Size(least) = *self;
        match values::size(text)? {
            size if size < least => Err(format!("the least is {}", text::byte_size(least))),
            size => Ok(size),
        }
    }

    fn spell(&self, size: &u64, _: &Path) -> Option<String> {
        let units = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
        let exact = units.into_iter().find(|(_, unit)| size >= unit && size.is_multiple_of(*unit));
        let (name, unit) = exact.unwrap_or(("", 1));
        Some(format!("{}{name}", size / unit))
    }
}

/// Text that the function accepts.
pub struct Checked(pub fn(&str) -> Parsed<()>);

impl Syntax<String> for Checked {
    fn parse(&self, text: &str, _: &Path) -> Parsed<String> {
        self.0(text).map(|()| text.to_owned())
    }

    fn spell(&self, text: &String, _: &Path) -> Option<String> {
        Some(text.clone())
    }
}

/// One of a [`Choice`]'s names. Letter case, `-` and `_` do not matter.
pub struct OneOf;

impl<V: Choice> Syntax<V> for OneOf {
    fn parse(&self, text: &str, _: &Path) -> Parsed<V> {
        let bare = |name: &str| name.replace(['-', '_'], "").to_ascii_lowercase();
        let wanted = bare(spellings::our_name(text).unwrap_or(text));

        match V::CHOICES.iter().find(|(_, name)| bare(name) == wanted) {
            Some((choice, _)) => Ok(*choice),
            None => Err(format!("expected one of: {}", Syntax::<V>::choices(self).join(", "))),
        }
    }

    fn spell(&self, choice: &V, _: &Path) -> Option<String> {
        Some(choice.choice_name().to_owned())
    }

    fn choices(&self) -> Vec<&'static str> {
        V::CHOICES.iter().map(|(_, name)| *name).collect()
    }
}

/// `-r` and `-r1` each ask for one kind of MDN, and either turns it off.
pub struct MdnFlag(pub MdnRequest);

impl Syntax<MdnRequest> for MdnFlag {
    fn parse(&self, text: &str, _: &Path) -> Parsed<MdnRequest> {
        Ok(if text.is_empty() { self.0 } else { MdnRequest::None })
    }

    fn spell(&self, request: &MdnRequest, _: &Path) -> Option<String> {
        match request {
            MdnRequest::None => Some("-".to_owned()),
            _ => (*request == self.0).then(String::new),
        }
    }
}

/// A certificate's subject, which no listing spells again.
pub struct SubjectName;

impl Syntax<Subject> for SubjectName {
    fn parse(&self, text: &str, _: &Path) -> Parsed<Subject> {
        Subject::parse(text)
    }

    fn spell(&self, _: &Subject, _: &Path) -> Option<String> {
        None
    }
}

/// A value of a type that reads and writes its own text.
pub struct OwnSpelling;

impl<V: std::str::FromStr<Err = String> + Display> Syntax<V> for OwnSpelling {
    fn parse(&self, text: &str, _: &Path) -> Parsed<V> {
        text.parse()
    }

    fn spell(&self, value: &V, _: &Path) -> Option<String> {
        Some(value.to_string())
    }
}

/// Values with commas between them.
pub struct Commas<S>(pub S);

impl<S: Form> Form for Commas<S> {
    fn kind(&self) -> Kind {
        self.0.kind()
    }
}

impl<V, S: Syntax<V>> Syntax<Vec<V>> for Commas<S> {
    fn parse(&self, text: &str, home: &Path) -> Parsed<Vec<V>> {
        text.split(',').map(|part| self.0.parse(part.trim(), home)).collect()
    }

    fn spell(&self, values: &Vec<V>, home: &Path) -> Option<String> {
        let parts: Option<Vec<_>> = values.iter().map(|value| self.0.spell(value, home)).collect();
        Some(parts?.join(","))
    }
}

/// One value of a list. The option is repeated for the others.
pub struct Each<S>(pub S);

impl<S: Form> Form for Each<S> {
    fn kind(&self) -> Kind {
        self.0.kind()
    }
}

impl<V, S: Syntax<V>> Syntax<Vec<V>> for Each<S> {
    fn parse(&self, text: &str, home: &Path) -> Parsed<Vec<V>> {
        self.0.parse(text, home).map(|value| vec![value])
    }

    /// The values are given one to a line.
    fn spell(&self, values: &Vec<V>, home: &Path) -> Option<String> {
        let lines: Option<Vec<_>> = values.iter().map(|value| self.0.spell(value, home)).collect();
        Some(lines?.join("\n"))
    }
}

macro_rules! kinds {
    ($($Syntax:ty: $kind:ident),*) => {
        $(impl Form for $Syntax {
            fn kind(&self) -> Kind {
                Kind::$kind
            }
        })*
    };
}

kinds!(Number: Other, Size: Other, Checked: Text, OneOf: Other, MdnFlag: Flag, SubjectName: Other, OwnSpelling: Other);
