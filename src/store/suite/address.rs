//! From the database settings to the way to Commerce Suite's tables.

use super::{
    link::{Link, OdbcLink},
    postgres::PostgresLink,
};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        platform::odbc,
    },
    model::{
        masking::MASK,
        settings::{DatabaseSettings, DatabaseTls, Driver},
    },
    store::ledger::Server,
};
use openssl::ssl::SslConnector;

/// The attributes of a connection string that say where it leads. No other is ever shown.
const SHOWN_ATTRIBUTES: [&str; 8] = ["DSN", "DRIVER", "SERVER", "SERVERNAME", "HOST", "PORT", "DBQ", "DATABASE"];
/// A shorter password would be found in every other word of a driver's message.
const SHORTEST_HIDDEN: usize = 6;

#[derive(Clone)]
pub struct Address {
    way: Way,
    /// Without any secret.
    pub shown: String,
}

#[derive(Clone)]
enum Way {
    Odbc(Vec<Attribute>),
    Postgres { config: Box<tokio_postgres::Config>, tls: SslConnector },
}

/// One `NAME=VALUE` of a connection string.
#[derive(Debug, Clone, PartialEq)]
struct Attribute {
    name: String,
    /// As it is written, with its braces if it has any.
    value: String,
}

impl Attribute {
    fn new(name: &str, value: &str) -> Attribute {
        let needs_braces = value.contains([';', '{', '}', '=']) || value.trim() != value;
        if needs_braces { Attribute::braced(name, value) } else { Attribute { name: name.into(), value: value.into() } }
    }

    fn braced(name: &str, value: &str) -> Attribute {
        Attribute { name: name.to_owned(), value: format!("{{{}}}", value.replace('}', "}}")) }
    }

    fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    fn bare_value(&self) -> String {
        let inside = self.value.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        inside.map_or_else(|| self.value.clone(), |inside| inside.replace("}}", "}"))
    }
}

impl Address {
    /// `None` unless the settings name an ODBC driver or have a connection string.
    pub fn through_odbc(database: &DatabaseSettings) -> Result<Option<Address>> {
        let driver = match &database.driver {
            Some(Driver::Odbc(name)) => Some(name),
            Some(Driver::Postgres | Driver::Sqlite) | None => None,
        };
        if driver.is_none() && database.odbc.is_none() {
            return Ok(None);
        }
        let asks_for_tls = database.ca.is_some() || matches!(database.tls, DatabaseTls::Require | DatabaseTls::Verify);
        if asks_for_tls && database.driver != Some(Driver::Postgres) {
            refuse!(
                BadParameter,
                "--db-tls and --db-ca do not reach an ODBC driver; give that driver's own TLS attributes with --odbc="
            );
        }

        let given = database.odbc.as_ref().map(|string| read_attributes(string.reveal())).transpose()?;
        let given = given.unwrap_or_default();
        let is_whole = given.iter().any(|attribute| ["DSN", "FILEDSN", "DRIVER"].iter().any(|name| attribute.is(name)));

        let mut attributes = match driver {
            _ if is_whole => Vec::new(),
            Some(name) => attributes_for(&find_driver(name, &odbc::drivers().map_err(no_manager)?)?, database),
            None => refuse!(BadParameter, "--odbc needs a DSN= or a DRIVER=, or else -dd must name an ODBC driver"),
        };
        attributes.retain(|own| !given.iter().any(|attribute| attribute.is(&own.name)));
        attributes.extend(given);

        let shown = attributes.iter().filter(|attribute| SHOWN_ATTRIBUTES.iter().any(|name| attribute.is(name)));
        Ok(Some(Address { shown: format!("odbc:{}", join(shown)), way: Way::Odbc(attributes) }))
    }

    /// In the database that has the ledger.
    pub fn beside(server: &Server) -> Address {
        let way = Way::Postgres { config: Box::new(server.config.clone()), tls: server.tls.clone() };
        Address { way, shown: server.shown.clone() }
    }

    pub(super) fn connect(&self) -> Result<Box<dyn Link>> {
        let link = match &self.way {
            Way::Odbc(attributes) => OdbcLink::open(&join(attributes.iter())),
            Way::Postgres { config, tls } => PostgresLink::open(config, tls),
        };
        link.map_err(|error| match &*error.state {
            odbc::NO_LIBRARY => no_manager(error),
            // The driver manager has found no such data source, or cannot load its driver.
            state if state.starts_with("IM") || state == "01000" => {
                self.unusable(&error).with_cause(Cause::BadParameter)
            }
            _ => self.unusable(&error),
        })
    }

    pub(super) fn unusable(&self, error: &odbc::Error) -> Fault {
        Cause::Database.because(format!("the database {} cannot be used: {}", self.shown, self.words_of(error)))
    }

    /// On one line, and without the password, in case the driver repeats it.
    pub(super) fn words_of(&self, error: &odbc::Error) -> String {
        let mut words = error.text.split_whitespace().collect::<Vec<_>>().join(" ");
        if let Way::Odbc(attributes) = &self.way {
            let passwords = attributes.iter().filter(|attribute| attribute.is("PWD") || attribute.is("PASSWORD"));
            for password in passwords.map(Attribute::bare_value).filter(|password| password.len() >= SHORTEST_HIDDEN) {
                words = words.replace(&password, MASK);
            }
        }
        words
    }
}

fn no_manager(error: odbc::Error) -> Fault {
    Cause::BadParameter.because(format!(
        "ODBC is not installed here ({}). Install unixODBC and your database's driver; \
         only the drivers postgres and sqlite work without it",
        error.text
    ))
}

fn join<'a>(attributes: impl Iterator<Item = &'a Attribute>) -> String {
    attributes.map(|Attribute { name, value }| format!("{name}={value}")).collect::<Vec<_>>().join(";")
}

/// Its errors quote nothing of the string, which is a secret.
fn read_attributes(string: &str) -> Result<Vec<Attribute>> {
    let mut attributes = Vec::new();
    let mut rest = string.trim_start_matches([';', ' ']);
    while !rest.is_empty() {
        let Some((name, after)) = rest.split_once('=').filter(|(name, _)| !name.contains(';')) else {
            refuse!(BadParameter, "--odbc: expected NAME=VALUE;NAME=VALUE, as in DSN=isoft;UID=edi;PWD=...");
        };
        let after = after.trim_start();
        let Some(length) = length_of_value(after) else { refuse!(BadParameter, "--odbc: a brace is not closed") };

        attributes.push(Attribute { name: name.trim().to_owned(), value: after[..length].to_owned() });
        rest = after[length..].trim_start_matches([';', ' ']);
    }
    Ok(attributes)
}

/// Within braces, a semicolon ends nothing, and two closing braces stand for one.
fn length_of_value(text: &str) -> Option<usize> {
    if !text.starts_with('{') {
        return Some(text.find(';').unwrap_or(text.len()));
    }
    let mut end = 0;
    loop {
        end += text[end..].find('}')? + 1;
        if !text[end..].starts_with('}') {
            return Some(end);
        }
        end += 1;
    }
}

/// A name without its letter case and punctuation, since `-dd` is one word.
fn squeezed(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}

/// The driver of that name, or else the only one whose name has it as a part.
fn find_driver(wanted: &str, installed: &[String]) -> Result<String> {
    if let Some(name) = installed.iter().find(|name| squeezed(name) == squeezed(wanted)) {
        return Ok(name.clone());
    }
    let similar: Vec<_> = installed.iter().filter(|name| squeezed(name).contains(&squeezed(wanted))).collect();
    let listed = if installed.is_empty() { "none".to_owned() } else { installed.join(", ") };

    match similar[..] {
        [only] => Ok(only.clone()),
        [] => refuse!(
            BadParameter,
            "there is no driver {wanted}. We have postgres and sqlite, and the ODBC drivers that are installed are: {listed}"
        ),
        _ => {
            refuse!(BadParameter, "-dd{wanted} could be several ODBC drivers; give the whole name of one of: {listed}")
        }
    }
}

/// `-dh`, `-dn`, `-du` and `-dw` in the words of that driver.
fn attributes_for(driver: &str, database: &DatabaseSettings) -> Vec<Attribute> {
    let place = database.hosts.as_str();
    let (host, port) = match place.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => (host.trim_matches(['[', ']']), Some(port)),
        _ => (place, None),
    };
    let kind = squeezed(driver);

    let mut attributes = vec![Attribute::braced("DRIVER", driver)];
    if kind.contains("oracle") {
        attributes.push(Attribute::new("DBQ", &format!("{place}/{}", database.name)));
    } else {
        if kind.contains("sqlserver") {
            attributes.push(Attribute::new("SERVER", &port.map_or(host.to_owned(), |port| format!("{host},{port}"))));
        } else if kind.contains("informix") {
            attributes.push(Attribute::new("HOST", host));
            attributes.extend(port.map(|port| Attribute::new("SERVICE", port)));
        } else {
            attributes.push(Attribute::new("SERVER", host));
            attributes.extend(port.map(|port| Attribute::new("PORT", port)));
        }
        attributes.push(Attribute::new("DATABASE", &database.name));
    }

    attributes.push(Attribute::new("UID", &database.user));
    if let Some(password) = database.password.as_ref().map(|password| password.reveal()) {
        // Outside braces, PostgreSQL's driver would decode a + or a %.
        let is_plain = password.chars().all(|letter| letter.is_ascii_alphanumeric());
        attributes.push(if is_plain { Attribute::new("PWD", password) } else { Attribute::braced("PWD", password) });
    }
    attributes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::settings::{Overrides, Setting};
    use proptest::prelude::*;

    #[test]
    fn each_family_of_drivers_gets_the_host_in_its_own_words() {
        let settings = Overrides::from_iter([Setting::DatabaseHosts("db:99".to_owned())]).over_defaults();
        let expected = [
            ("ODBC Driver 18 for SQL Server", "SERVER=db,99;DATABASE=p2pagent"),
            ("Oracle 21 ODBC driver", "DBQ=db:99/p2pagent"),
            ("IBM INFORMIX ODBC DRIVER", "HOST=db;SERVICE=99;DATABASE=p2pagent"),
            ("FreeTDS", "SERVER=db;PORT=99;DATABASE=p2pagent"),
        ];
        for (driver, place) in expected {
            let string = join(attributes_for(driver, &settings.database).iter());
            assert_eq!(string, format!("DRIVER={{{driver}}};{place};UID=p2pagent"));
        }
    }

    #[test]
    fn a_driver_is_found_by_a_part_of_its_name_that_no_other_has() {
        let installed = ["ODBC Driver 18 for SQL Server", "PostgreSQL ANSI", "PostgreSQL Unicode"].map(String::from);
        assert_eq!(find_driver("SQL-Server", &installed).unwrap(), installed[0]);
        assert!(find_driver("gres", &installed).unwrap_err().text.contains("several"));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_value_stays_one_attribute(value in "[a-z;{}= é]{0,12}") {
            let written = [Attribute::new("PWD", &value), Attribute::new("UID", "edi")];
            let read = read_attributes(&join(written.iter())).unwrap();
            prop_assert_eq!(&read[..], &written[..]);
            prop_assert_eq!(read[0].bare_value(), value);
        }
    }
}
