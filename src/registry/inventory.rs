//! A configuration as a list of values with no secret in them, and how two such lists differ.

use super::Config;
use crate::{
    base::text::quote,
    keys::Key,
    model::{
        Concerning, Difference, Expectation, Listen, Partnership, PartnershipId, Provenance, Server,
        address::Scheme,
        masking::masked_url,
        settings::{Given, Overrides, Setting},
    },
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, sync::Arc};

#[derive(Default, Serialize, Deserialize)]
pub struct Inventory(BTreeMap<String, Subject>);

/// A pair, a server, the agent's settings or the like.
#[derive(Default, Serialize, Deserialize)]
struct Subject {
    concerning: Concerning,
    values: BTreeMap<String, Value>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
struct Value {
    shown: String,
    /// The secrets that `shown` hides. They are never stored, not even as a hash, which would let them be guessed.
    #[serde(skip)]
    hidden: Option<String>,
    #[serde(skip)]
    source: Option<String>,
}

impl Subject {
    fn put(&mut self, setting: &str, shown: impl ToString, provenance: &Provenance) -> &mut Value {
        let value = self.values.entry(setting.to_owned()).or_default();
        if !value.shown.is_empty() {
            value.shown += ", ";
        }
        value.shown += &shown.to_string();
        if matches!(provenance, Provenance::File { .. } | Provenance::Table) {
            value.source = Some(provenance.to_string());
        }
        value
    }

    fn put_url(&mut self, setting: &str, url: Option<&url::Url>, provenance: &Provenance) {
        if let Some(url) = url {
            self.put(setting, masked_url(url), provenance).hidden = url.password().map(str::to_owned);
        }
    }

    fn put_options(&mut self, config: &Config, overrides: &Overrides) {
        for written in overrides {
            // How it was spelled makes no difference.
            let given = Given::from(written.assignment.clone());
            let option = config.wording.option(&given);

            if let Some(Setting::TlsTrust(certificates)) = given.setting() {
                for certificate in certificates {
                    self.put(option, certificate.summary(), &written.provenance);
                }
                continue;
            }
            for word in config.wording.words(&given, &config.home) {
                let masked = config.wording.mask(&word);
                let shown = match masked.strip_prefix(option).unwrap_or(&masked) {
                    "" => "on",
                    "-" => "off",
                    value => value.strip_prefix('=').unwrap_or(value),
                };
                let value = self.put(option, shown, &written.provenance);
                if masked != word {
                    let hidden = value.hidden.get_or_insert_default();
                    hidden.push_str(&word);
                    hidden.extend(given.secrets().iter().map(|secret| secret.reveal()));
                }
            }
        }
    }
}

fn are_the_same(one: &[Arc<Partnership>], other: &[Arc<Partnership>]) -> bool {
    one.len() == other.len() && one.iter().zip(other).all(|(one, other)| Arc::ptr_eq(one, other))
}

impl Inventory {
    pub fn of(config: &Config) -> Inventory {
        Inventory::of_all_but(config, &Config::new(config.home.clone()))
    }

    /// How `after` differs. Only the parts that the two do not share are looked at.
    pub fn compare(before: &Config, after: &Config) -> Vec<(Concerning, Difference)> {
        Inventory::of_all_but(before, after).differences_in(&Inventory::of_all_but(after, before))
    }

    fn of_all_but(config: &Config, other: &Config) -> Inventory {
        let mut inventory = Inventory::default();
        if !Arc::ptr_eq(&config.overrides, &other.overrides) {
            inventory.subject("set".to_owned(), Concerning::default()).put_options(config, &config.overrides);
        }
        if !config.shares_pairs_with(other) {
            inventory.add_pairs(config, other);
        }
        if !Arc::ptr_eq(&config.keys, &other.keys) {
            inventory.add_keys(config, other);
        }
        if !Arc::ptr_eq(&config.routes, &other.routes) {
            inventory.add_routes(config);
        }
        if !Arc::ptr_eq(&config.servers, &other.servers) {
            config.servers.values().for_each(|server| inventory.add_server(config, server));
        }
        inventory
    }

    fn subject(&mut self, name: String, concerning: Concerning) -> &mut Subject {
        self.0.entry(name).or_insert_with(|| Subject { concerning, values: BTreeMap::new() })
    }

    fn add_pairs(&mut self, config: &Config, other: &Config) {
        for pair in config.pairs() {
            let of_these_names = config.pairs_of(&pair.names);
            if !are_the_same(of_these_names, other.pairs_of(&pair.names)) {
                let is_second = of_these_names.len() > 1 && pair.scheme() == Scheme::Https;
                self.add_pair(config, pair, if is_second { " by https" } else { "" });
            }
        }
    }

    fn add_pair(&mut self, config: &Config, pair: &Partnership, which: &str) {
        let subject = self.subject(format!("pair {}{which}", pair.names.as_words()), Concerning::pair(&pair.names));
        let provenance = &pair.provenance;

        subject.put("direction", pair.direction.name(), provenance);
        subject.put_url("url", pair.url.as_ref(), provenance);
        subject.put_url("receipt url", pair.mdn_url.as_ref(), provenance);
        if let Some(name) = &pair.notify_name {
            subject.put("notify name", name, provenance);
        }
        if let Some(inbox) = &pair.inbox {
            subject.put("inbox", config.wording.mask(&inbox.to_string()), provenance);
        }
        subject.put_options(config, &pair.overrides);
    }

    fn add_keys(&mut self, config: &Config, other: &Config) {
        for (from, to, key) in config.keys.iter() {
            let is_the_same = |known: &Key| {
                known.usage == key.usage
                    && known.certificate.fingerprint == key.certificate.fingerprint
                    && known.active_from == key.active_from
            };
            // An exchanged key has an entry from when it came, and is loaded at moments of its own.
            if key.is_learned() || other.keys.of(from, to).iter().any(is_the_same) {
                continue;
            }

            let start = match key.active_from {
                moment if moment == Timestamp::UNIX_EPOCH => String::new(),
                moment if moment == Key::PENDING => ", pending".to_owned(),
                moment => format!(", active from {moment:.0}"),
            };
            let certificate = &key.certificate;
            let shown = format!("{}, until {}{start}", certificate.subject(), certificate.not_after.strftime("%F"));

            let names = PartnershipId::new(from, to);
            let subject = self.subject(format!("keys {}", names.as_words()), Concerning::pair(&names));
            subject.put(&format!("{} {}", key.usage, certificate.fingerprint), shown, &Provenance::Default);
        }
    }

    fn add_routes(&mut self, config: &Config) {
        for route in config.routes.iter() {
            let subject = self.subject(format!("routes {}", route.names.as_words()), Concerning::pair(&route.names));
            let rule = format!("{} {}", route.condition.name(), route.filter);
            subject.put(&rule, config.wording.mask(&route.inbox.to_string()), &route.provenance);
        }
    }

    fn add_server(&mut self, config: &Config, server: &Server) {
        let subject = self.subject(format!("server {}", quote(&server.name)), Concerning::default());
        subject.put("group", server.group, &server.provenance);
        subject.put("url", server.role.show(&masked_url(&server.url)), &server.provenance);
        subject.put_url("control url", Some(&server.control_url), &server.provenance);
        subject.put_options(config, &server.overrides);

        for pair in config.servers.pairs_of(&server.name) {
            self.add_pair(config, pair, &format!(" by {} on {}", pair.scheme().name(), quote(&server.name)));
        }
    }

    pub fn with_listeners(mut self, config: &Config, listeners: &[Listen]) -> Inventory {
        for listen in listeners {
            let name = format!("listener {}", listen.service.show(&masked_url(&listen.url)));
            let subject = self.subject(name, Concerning::default());
            subject.put("state", "open", &Provenance::Default);
            subject.put_options(config, &listen.overrides);
        }
        self
    }

    pub fn with_expectations(mut self, config: &Config, all: impl IntoIterator<Item = Expectation>) -> Inventory {
        for expectation in all {
            let concerning = expectation.partner.as_deref().map(Concerning::partner).unwrap_or_default();
            // The partner is part of the name, so that one that moves to another partner tells neither of the other.
            let name =
                format!("expectation {} of {}", expectation.name, quote(expectation.partner.as_deref().unwrap_or("*")));
            self.subject(name, concerning).put(
                "rule",
                config.wording.show_expectation(&expectation),
                &Provenance::Default,
            );
        }
        self
    }

    pub fn differences_in(&self, later: &Inventory) -> Vec<(Concerning, Difference)> {
        let nothing = Subject::default();
        let mut differences = Vec::new();

        for (name, subject) in self.0.iter().chain(later.0.iter().filter(|(name, _)| !self.0.contains_key(*name))) {
            let [before, after] = [self, later].map(|inventory| &inventory.0.get(name).unwrap_or(&nothing).values);

            for setting in before.keys().chain(after.keys().filter(|setting| !before.contains_key(*setting))) {
                let found = difference(name, setting, before.get(setting), after.get(setting));
                differences.extend(found.map(|found| (subject.concerning.clone(), found)));
            }
        }
        differences
    }
}

fn difference(subject: &str, setting: &str, before: Option<&Value>, after: Option<&Value>) -> Option<Difference> {
    let shown = |value: Option<&Value>| value.map(|value| value.shown.clone());
    let mut difference = Difference::new(subject, setting, shown(before), shown(after));
    difference.source = after.and_then(|value| value.source.clone());
    if difference.before != difference.after {
        return Some(difference);
    }

    let has_another_secret = before?.hidden.as_ref()? != after?.hidden.as_ref()?;
    difference.after.as_mut()?.push_str(" (another secret)");
    has_another_secret.then_some(difference)
}
