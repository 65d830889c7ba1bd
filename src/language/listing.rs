//! All that is in force, written as a configuration file.
//!
//! Run as a configuration, the listing gives the same listing again. So each setting is spelled in one way, whatever
//! was typed, and all comes in a fixed order. No secret is printed: one that was typed out goes into the vault, and
//! the listing refers to it there.

use super::{options, pair_words, script::Statement, syntax::spell_path, wording::spell_inbox};
use crate::model::address::Scheme;
use crate::{
    base::{fault::Result, text},
    keys::Key,
    model::{
        Credential, Duty, Listen, Partnership, PartnershipId, Provenance, Route, Secret, SecretSource, SendOrder,
        Server, Service,
        settings::{Assignment, Given, Key as SettingKey, Overrides},
    },
    operations::{InForce, Vault},
    registry::{Config, tables},
};
use jiff::Timestamp;
use std::path::{Path, PathBuf};

pub fn write(in_force: &InForce) -> Result<String> {
    let mut listing = Listing { config: &in_force.config, vault: in_force.vault.clone(), text: String::new() };

    listing.section("Settings", |listing| {
        listing.settings(|key| key != SettingKey::WriteThrough)?;
        let database = &listing.config.settings().database;
        if in_force.has_shared_ledger || database.driver.is_some() || database.odbc.is_some() {
            listing.put(Line::of(["dbconnect"]))?;
        }
        Ok(())
    })?;
    listing.section("Servers", Listing::servers)?;
    listing.section("Pairs", Listing::pairs)?;
    listing.section("Routes", |listing| in_force.config.routes.iter().try_for_each(|route| listing.route(route)))?;
    listing.section("Expectations", |listing| {
        in_force.expectations.iter().try_for_each(|one| listing.put(Line::of(super::expectations::command_words(one))))
    })?;
    listing.section("Keys", Listing::keys)?;
    listing.section("Listeners", |listing| listing.listeners(&in_force.listeners, &in_force.duties))?;
    listing.section("Repeating sends", |listing| listing.sends(&in_force.repeating))?;
    listing.section("Last, so that the lines above are not written to the tables", |listing| {
        listing.settings(|key| key == SettingKey::WriteThrough)
    })?;
    Ok(listing.text)
}

/// One command.
struct Line {
    words: Vec<String>,
    /// It has a secret for which there is no reference, such as the password in a URL.
    is_secret: bool,
}

impl Line {
    fn of<W: Into<String>>(words: impl IntoIterator<Item = W>) -> Line {
        Line { words: words.into_iter().map(Into::into).collect(), is_secret: false }
    }

    /// As the scanner reads it back.
    fn text(&self) -> String {
        // The scanner takes a curly quote for a straight one.
        let quote = |word: &String| text::quote(&word.replace(['\u{201c}', '\u{201d}'], "\""));
        let words: Vec<_> = self.words.iter().map(quote).collect();
        format!("<command>{}</command>\n", escape(&words.join(" ")))
    }
}

fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            _ if character.is_control() => escaped += &format!("&#{};", u32::from(character)),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// Any other secret that is written out is put in a file, to which the listing refers.
fn check_no_pin_is_written(overrides: &Overrides) -> Result<()> {
    overrides.check_no_pin_is_written().map_err(|text| crate::base::fault::Cause::BadParameter.because(text))
}

struct Listing<'a> {
    config: &'a Config,
    /// Where the secrets of the line in hand go.
    vault: Vault,
    text: String,
}

impl Listing<'_> {
    fn home(&self) -> &Path {
        &self.config.home
    }

    fn section(&mut self, title: &str, fill: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let earlier = std::mem::take(&mut self.text);
        fill(self)?;

        let lines = std::mem::replace(&mut self.text, earlier);
        if !lines.is_empty() {
            let gap = if self.text.is_empty() { "" } else { "\n" };
            self.text += &format!("{gap}# {title}\n{lines}");
        }
        Ok(())
    }

    /// Keeps the secrets of what `fill` writes with the partner's others, so that they are removed with it.
    fn for_partner<T>(&mut self, names: &PartnershipId, fill: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let partners = self.vault.of_partner(names);
        let common = std::mem::replace(&mut self.vault, partners);
        let filled = fill(self);
        self.vault = common;
        filled
    }

    fn put(&mut self, line: Line) -> Result<()> {
        if !line.is_secret {
            self.text += &line.text();
            return Ok(());
        }
        let file = self.vault.keep(line.text().as_bytes(), "cfg")?;
        self.text += &format!("# {}\n", escape(&Statement::from_words(line.words).show()));
        self.put(Line::of(["batch".to_owned(), spell_path(&file, self.home())]))
    }

    fn reference(&self, secret: &mut Secret) -> Result<()> {
        if !secret.is_reference() {
            *secret = Secret::new(SecretSource::File(self.vault.keep(secret.reveal().as_bytes(), "secret")?));
        }
        Ok(())
    }

    fn add_options<'g>(&self, line: &mut Line, all: impl IntoIterator<Item = &'g Given>) -> Result<()> {
        let mut all: Vec<_> = all.into_iter().map(|given| Given::from(given.assignment.clone())).collect();
        all.sort_by_key(Given::key);
        check_no_pin_is_written(&all.iter().cloned().collect())?;

        for mut given in all {
            line.is_secret |= given.secrets().is_empty() && given.masked() != given;
            given.try_each_secret(|secret| self.reference(secret))?;
            line.words.extend(options::words_of(&given, self.home()));
        }
        Ok(())
    }

    /// What an Admin has given stays in memory, so it is left out here and below.
    fn settings(&mut self, is_wanted: fn(SettingKey) -> bool) -> Result<()> {
        check_no_pin_is_written(&self.config.overrides)?;
        for &key in SettingKey::ALL.iter().filter(|key| is_wanted(**key)) {
            let mut line = Line::of(["set"]);
            self.add_options(
                &mut line,
                self.config.overrides.of(key).filter(|given| given.provenance != Provenance::Admin),
            )?;
            if line.words.len() > 1 {
                self.put(line)?;
            }
        }
        Ok(())
    }

    fn servers(&mut self) -> Result<()> {
        for server in self.config.servers.values() {
            let Server { name, group, role, url, control_url, overrides, .. } = &**server;
            let letter = if *role == Service::Router { "R" } else { "T" };
            let words =
                ["addserver", name, &group.to_string(), letter, &role.show(url), &Service::Control.show(control_url)];

            let mut line = Line::of(words);
            self.add_options(&mut line, overrides)?;
            self.put(line)?;
        }
        Ok(())
    }

    fn pairs(&mut self) -> Result<()> {
        let config = self.config;
        let mut pairs: Vec<_> = config.pairs().filter(|pair| pair.provenance != Provenance::Admin).collect();
        pairs.sort_by_key(|pair| (&pair.names, pair.scheme() == Scheme::Https));

        for pair in pairs.into_iter().filter(|pair| !pair.is_for_one_server) {
            self.for_partner(&pair.names, |listing| listing.put(listing.pair(pair)?))?;
        }
        for server in config.servers.values() {
            for pair in config.servers.pairs_of(&server.name) {
                self.for_partner(&pair.names, |listing| {
                    let mut line = listing.pair(pair)?;
                    line.words.splice(..1, ["remotepair".to_owned(), server.name.clone()]);
                    listing.put(line)
                })?;
            }
        }
        Ok(())
    }

    fn pair(&self, pair: &Partnership) -> Result<Line> {
        let bare = Partnership { overrides: Overrides::default(), ..pair.clone() };
        let mut line = Line::of(pair_words(&bare, self.home()));
        line.is_secret = pair.url.iter().chain(&pair.mdn_url).any(|url| url.password().is_some());

        // In a file the pair counts as an operator's, so the credential of `set` must be kept from it in so many words.
        let is_withheld =
            |key: &SettingKey| !pair.is_trusted && self.config.overrides.has(*key) && !pair.overrides.has(*key);
        let withheld: Vec<Given> =
            Credential::KEYS.into_iter().filter(is_withheld).map(|key| Assignment::Reset(key).into()).collect();

        self.add_options(&mut line, pair.overrides.iter().chain(&withheld))?;
        Ok(line)
    }

    fn route(&mut self, route: &Route) -> Result<()> {
        let inbox = spell_inbox(&route.inbox, self.home());
        self.put(Line::of([
            "addroute",
            &route.names.from,
            &route.names.to,
            route.condition.name(),
            &route.filter,
            &inbox,
        ]))
    }

    /// Exchanged keys come back from the ledger by themselves. A private key in the table stays encrypted there.
    fn keys(&mut self) -> Result<()> {
        let config = self.config;
        let needs_table = config.keys.iter().any(|(.., key)| key.private.is_some() && tables::is_from_table(key));
        if needs_table {
            self.put(Line::of(["getkeys"]))?;
        }

        for (from, to, key) in config.keys.iter() {
            let comes_by_itself = key.is_learned() || (needs_table && tables::is_from_table(key));
            if !comes_by_itself && !crate::cluster::control::orders::is_from_admin(key) {
                let mut line = Line::of(["importkey", from, to, &key.usage.to_string()]);
                // A key of ours outlasts the partner that it was loaded for.
                line.words.extend(match key.private {
                    Some(_) => self.key_options(key)?,
                    None => self.for_partner(&PartnershipId::new(from, to), |listing| listing.key_options(key))?,
                });
                self.put(line)?;
            }
        }
        Ok(())
    }

    fn key_options(&self, key: &Key) -> Result<Vec<String>> {
        let files = if key.read_from.is_some() { key.files.clone() } else { self.keep_key(key)? };
        let mut words: Vec<_> = ["-fC", "-fK"]
            .iter()
            .zip(&files)
            .map(|(option, file)| format!("{option}{}", spell_path(file, self.home())))
            .collect();

        if let Some(read_from) = &key.read_from {
            if let Some(token) = read_from.token() {
                if read_from.password.as_ref().is_some_and(|pin| !pin.is_reference()) {
                    crate::base::fault::refuse!(BadParameter, "{}", token.pin_is_not_stored());
                }
                words.push(format!("-fK{token}"));
            }
            words.extend(read_from.alias.as_ref().map(|alias| format!("--alias={alias}")));
            if let Some(mut password) = read_from.password.clone() {
                self.reference(&mut password)?;
                words.push(format!("--password={}", super::syntax::spell_secret(&password, self.home())));
            }
        }

        if key.active_from.as_second() >= Key::PENDING.as_second() {
            words.push("--activate=never".to_owned());
        } else if key.active_from != Timestamp::UNIX_EPOCH {
            words.push(format!("--activate={}", key.active_from));
        }
        Ok(words)
    }

    /// The certificate's file, and then that of the private key if it has one.
    fn keep_key(&self, key: &Key) -> Result<Vec<PathBuf>> {
        let mut files = vec![self.vault.keep(key.certificate.chain_pem().as_bytes(), "crt")?];
        if let Some(private) = &key.private {
            files.push(self.vault.keep(&private.to_pem(None)?, "key")?);
        }
        Ok(files)
    }

    fn listeners(&mut self, listeners: &[Listen], duties: &[(Duty, Overrides)]) -> Result<()> {
        let is_own = |listen: &&Listen| {
            !self.config.is_managed
                || matches!(listen.service, Service::Control | Service::Web | Service::Portal | Service::Sftp)
        };
        let mut started: Vec<_> = listeners
            .iter()
            .filter(is_own)
            .map(|listen| (listen.service.show(&listen.url), &listen.overrides))
            .collect();
        for (duty, overrides) in duties {
            let name = match duty {
                Duty::Beacon => "beacon",
                Duty::Router => "router",
            };
            started.push((name.to_owned(), overrides));
        }
        started.sort_by_key(|(what, _)| (!what.contains("://"), what.clone()));

        for (what, overrides) in started {
            let mut line = Line::of(["start", &what]);
            self.add_options(&mut line, overrides)?;
            self.put(line)?;
        }
        Ok(())
    }

    fn sends(&mut self, orders: &[SendOrder]) -> Result<()> {
        let mut lines = Vec::new();
        for order in orders {
            let Ok(pair) = self.config.sending_pair(&order.names, order.scheme) else { continue };
            // A credential for the site that the pair had earlier would be given for its present one.
            let is_for_this_site = |given: &&Given| given.site.is_none() || given.site == pair.credential_site();
            let reaches = |given: &&Given| pair.is_trusted || given.site.is_some() || !given.key().is_credential();

            let mut line = Line::of(["send", order.scheme.name(), &order.names.from, &order.names.to]);
            let given = order.overrides.iter().filter(is_for_this_site).filter(reaches);
            self.for_partner(&order.names, |listing| listing.add_options(&mut line, given))?;
            lines.push((line, &order.names));
        }
        lines.sort_by(|(one, _), (other, _)| one.words.cmp(&other.words));
        lines.into_iter().try_for_each(|(line, names)| self.for_partner(names, |listing| listing.put(line)))
    }
}
