//! The option words, for the layers below the language that still meet some.

use super::{
    options::{self, Spec, scope},
    parse,
    script::Statement,
    syntax::spell_path,
};
use crate::{
    base::{
        fault::{Result, refuse},
        text,
    },
    model::{
        Direction, Expectation, Location, Partnership,
        settings::{Assignment, Given, Key, Overrides, Setting, StoredOverrides, TrustedCertificate},
    },
    registry::{Change, Wording},
};
use std::path::Path;

/// The words of the `addpair` that gives this pair, secrets included.
pub fn pair_words(pair: &Partnership, home: &Path) -> Vec<String> {
    let places = [
        pair.url.as_ref().map(ToString::to_string),
        pair.mdn_url.as_ref().map(ToString::to_string),
        pair.notify_name.clone(),
        pair.inbox.as_ref().map(|inbox| spell_inbox(inbox, home)),
    ];

    let mut words = vec!["addpair".to_owned(), pair.names.from.clone(), pair.names.to.clone()];
    words.extend(places.map(|place| place.unwrap_or_else(|| "*".to_owned())));
    if pair.direction != Direction::Both {
        words.push(pair.direction.name().to_owned());
    }
    words.extend(options::words(&pair.overrides, home));
    words
}

pub fn spell_inbox(inbox: &Location, home: &Path) -> String {
    inbox.as_folder().map_or_else(|| inbox.to_string(), |folder| spell_path(folder, home))
}

pub struct OptionWords;

impl Wording for OptionWords {
    fn option(&self, given: &Given) -> &'static str {
        options::name_of(given)
    }

    fn value(&self, given: &Given, home: &Path) -> String {
        if let Some(Setting::TlsTrust(certificates)) = given.setting() {
            return certificates.iter().map(TrustedCertificate::summary).collect::<Vec<_>>().join("; ");
        }
        match Spec::spelling(&given.assignment, home) {
            Some((spec, texts)) if spec.kind() == options::Kind::Flag => {
                if texts.iter().all(String::is_empty) { "on" } else { "off" }.to_owned()
            }
            Some((_, texts)) => texts.join(", "),
            None => String::new(),
        }
    }

    fn is_for_pairs(&self, key: Key) -> bool {
        super::table::ALL.iter().any(|spec| spec.key() == Some(key) && spec.is(scope::PAIR))
    }

    fn words(&self, given: &Given, home: &Path) -> Vec<String> {
        options::words_of(given, home)
    }

    fn show(&self, overrides: &Overrides, home: &Path) -> String {
        options::show(overrides, home)
    }

    fn show_stored(&self, stored: &StoredOverrides, home: &Path) -> Option<String> {
        options::show_stored(stored, home)
    }

    fn show_expectation(&self, expectation: &Expectation) -> String {
        let words = super::expectations::command_words(expectation);
        words.iter().skip(2).map(|word| text::quote(word)).collect::<Vec<_>>().join(" ")
    }

    fn mask(&self, word: &str) -> String {
        options::mask(word)
    }

    fn read_word(&self, word: &str, home: &Path) -> Option<Assignment> {
        let (spec, text) = Spec::find(word, scope::SET | scope::PAIR | scope::START)?;
        spec.assignment(text, home).ok()
    }

    fn read_change(&self, command: Vec<String>, options: &str, home: &Path) -> Result<Change> {
        let options = Statement::from_line(options);
        let words = command.into_iter().chain(options.words.into_iter().map(|word| word.text));
        let statement = Statement { flaw: options.flaw, ..Statement::from_words(words) };

        match parse(&statement, home).map_err(|mistake| mistake.fault)?.into_change() {
            Some(change) => Ok(change),
            None => refuse!(BadParameter, "it is no change"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        base::fault::Cause,
        cluster::control::orders::{Format, Orders},
        model::Provenance,
        registry::{Config, Prepared, Registry},
    };
    use serde_json::{Value, json};
    use std::sync::Arc;

    /// Each command is given as its arguments and its options.
    fn configured(commands: &[(&str, &str)]) -> Arc<Config> {
        let registry = Registry::new("/home".into(), &OptionWords);
        for (command, options) in commands {
            let words = command.split(' ').map(str::to_owned).collect();
            let change = OptionWords.read_change(words, options, registry.home()).unwrap();
            registry.apply(Prepared::Plain(change), &Provenance::Console).unwrap();
        }
        registry.get()
    }

    fn obey(setting: &Value) -> Result<(), Cause> {
        let orders = json!({ "settings": [setting], "pool": [], "pairs": [], "keys": [], "certificates": {} });
        let orders: Orders = serde_json::from_value(orders).unwrap();
        orders.read(&configured(&[])).map(drop).map_err(|fault| fault.cause)
    }

    #[test]
    fn orders_cannot_name_the_agents_own_files_or_secrets() {
        for setting in [
            json!("--tls-key=/etc/key"),
            json!("--password=env:HOME"),
            json!("--basic-auth=a:file:x"),
            json!("-lp/tmp"),
            json!("-opdrop"),
            json!("--cluster-secret=x"),
            json!({ "option": "--tls-key=/etc/key/../", "content": "" }),
            json!({ "setting": { "tls_key": "/etc/key" } }),
            json!({ "setting": { "password": { "env": "HOME" } } }),
            json!({ "setting": { "cluster_secret": { "literal": "x" } } }),
            json!({ "setting": { "max_mime_depth": 1000 } }),
            json!({ "file": "log_folder", "content": "" }),
        ] {
            assert_eq!(obey(&setting), Err(Cause::Forbidden), "{setting}");
        }

        for setting in [
            json!("--basic-auth=a:b"),
            json!({ "option": "--tls-key", "content": "" }),
            json!({ "setting": { "max_mime_depth": 4 } }),
            json!({ "file": "tls_key", "content": "" }),
        ] {
            assert_eq!(obey(&setting), Ok(()), "{setting}");
        }
    }

    #[test]
    fn an_agent_that_reports_no_format_gets_option_words() {
        let admin = configured(&[("set", "-n3"), ("addserver T1 1 T 127.0.0.1:1 127.0.0.1:2", "--secret=its-own")]);
        let orders = |format| json!(Orders::new(&admin, admin.servers.named("T1").unwrap(), format).unwrap());

        assert_eq!(orders(Format::default())["settings"], json!(["-n3", "-cnT1", "-gp1", "-gt"]));
        assert_eq!(orders(Format::TYPED)["settings"][0], json!({ "setting": { "attempts": 3 } }));
        assert_eq!(orders(Format::TYPED)["listener"][1], json!([]));
    }
}
