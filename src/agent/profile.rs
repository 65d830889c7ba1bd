//! A work order that holds a partner profile: both pairs and the certificate of one partner, all or nothing.
//! The schema is ours; `docs/office.md` has it.

use super::{Agent, rights};
use crate::model::settings::Settings;
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log, text,
        xml::Element,
    },
    keys::Key,
    language::{self, Command, script::Statement},
    model::{PartnerId, Partnership, PartnershipId, Provenance},
    net::client::{Outgoing, Route},
    protocol::{
        mime::{self, Headers},
        x509::{Usage, formats::Contents},
    },
    registry::{
        Change, Config, Draft, Prepared,
        tables::{self, KEY_SOURCE},
    },
    store::{self, files},
};
use std::{io::Write, sync::Arc};
use url::Url;

const ROOT: &str = "partner-profile";
const FIELDS: [&str; 10] = [
    "name",
    "our-name",
    "url",
    "receipt-url",
    "notify-name",
    "inbox",
    "send-options",
    "receive-options",
    "certificate",
    "certificate-url",
];

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Add,
    Edit,
    Delete,
}

pub struct Profile {
    action: Action,
    /// Ours, then the partner's.
    names: PartnershipId,
    pairs: Vec<Partnership>,
    certificate: Option<Vec<u8>>,
    certificate_url: Option<Url>,
}

fn bad(text: String) -> Fault {
    Cause::BadParameter.because(text)
}

pub fn is_profile(bytes: &[u8]) -> bool {
    let text = text::decode_file(bytes).to_ascii_lowercase();
    let mut rest = text.trim_start();
    while let Some(end) = [("<?", "?>"), ("<!--", "-->")]
        .iter()
        .find_map(|(open, close)| Some(rest.starts_with(open).then(|| rest.find(close))?? + close.len()))
    {
        rest = rest[end..].trim_start();
    }
    rest.strip_prefix('<').is_some_and(|tag| tag.starts_with(ROOT))
}

impl Profile {
    /// It has the rights of the commands that it stands for.
    pub fn read(config: &Config, bytes: &[u8]) -> Result<Profile> {
        let root = Element::parse(bytes).map_err(|fault| bad(fault.text))?;
        for child in &root.children {
            if !FIELDS.contains(&&*child.name.to_ascii_lowercase()) {
                refuse!(
                    BadParameter,
                    "<{}> is no part of a profile; those are {}",
                    text::clip(&child.name, 50),
                    FIELDS.join(", ")
                );
            } else if root.all(&child.name).count() > 1 {
                refuse!(BadParameter, "<{}> is given twice; a profile is for one partner", child.name);
            }
        }
        if text::decode_file(bytes).to_ascii_lowercase().matches(&format!("</{ROOT}")).count() > 1 {
            refuse!(BadParameter, "the file holds several profiles; give each its own");
        }
        let action = match root.attribute("action").map(str::to_ascii_lowercase).as_deref() {
            Some("add") => Action::Add,
            Some("edit") => Action::Edit,
            Some("delete") => Action::Delete,
            _ => refuse!(BadParameter, "<{ROOT}> needs action=\"add\", \"edit\" or \"delete\""),
        };
        let needed = |field: &str| root.find(field).ok_or_else(|| bad(format!("the profile lacks <{field}>")));
        let (us, partner) = (needed("our-name")?, needed("name")?);
        let given = |field: &str| root.find(field).unwrap_or("*");
        let pair = |words: [&str; 7], options: &str| {
            let line = Statement::from_line(root.find(options).unwrap_or_default());
            let words = ["addpair"]
                .into_iter()
                .chain(words)
                .map(str::to_owned)
                .chain(line.words.into_iter().map(|word| word.text));
            let command = language::parse(&Statement { flaw: line.flaw, ..Statement::from_words(words) }, &config.home)
                .map_err(|mistake| {
                    if mistake.word > Some(7) {
                        mistake.fault.during(format_args!("<{options}>"))
                    } else {
                        mistake.fault
                    }
                })?;
            rights::check_work_order(config, &command)?;
            if let Command::Change(Change::AddPair(pair)) = command {
                Ok(*pair)
            } else {
                Err(bad("it is no pair".to_owned()))
            }
        };
        let pairs = match action {
            Action::Delete => Vec::new(),
            _ => vec![
                pair(
                    [us, partner, needed("url")?, given("receipt-url"), given("notify-name"), "*", "out"],
                    "send-options",
                )?,
                pair([partner, us, "*", "*", given("notify-name"), given("inbox"), "in"], "receive-options")?,
            ],
        };

        let certificate_url = root
            .find("certificate-url")
            .map(|url| crate::model::address::url(url).map_err(|text| bad(format!("<certificate-url>: {text}"))))
            .transpose()?;
        if let Some(url) = &certificate_url {
            let (host, mut entries) =
                (url.host_str().unwrap_or_default(), config.settings().work_orders.profile_hosts.iter());
            if !entries.any(|entry| crate::model::address::is_listed(entry.trim(), host, url.port_or_known_default())) {
                refuse!(
                    Forbidden,
                    "certificates are not fetched from {host}; if that is right, add set --profile-hosts={host}"
                );
            }
        }
        let certificate = root.find("certificate").map(|text| match text.contains("-----") {
            true => text.lines().map(str::trim).collect::<Vec<_>>().join("\n").into_bytes(),
            false => mime::unbase64(text.split_whitespace().collect::<String>().as_bytes()).unwrap_or_default(),
        });
        if certificate.is_some() && certificate_url.is_some() {
            refuse!(BadParameter, "a profile has <certificate> or <certificate-url>, not both");
        }
        certificate.iter().try_for_each(|bytes| key(bytes).map(drop))?;
        Ok(Profile { action, names: PartnershipId::new(us, partner), pairs, certificate, certificate_url })
    }
}

impl Profile {
    fn check_action(&self, config: &Config) -> Result<()> {
        let names = &self.names;
        let exists = !config.pairs_of(names).is_empty() || !config.pairs_of(&names.reversed()).is_empty();
        // A crash may make an order run twice.
        let is_there = |pair: &Partnership| config.pairs_of(&pair.names).iter().any(|other| other.says_the_same(pair));

        if self.action == Action::Add && exists && !self.pairs.iter().all(is_there) {
            refuse!(BadParameter, "{names} exists; use action=\"edit\"");
        } else if self.action != Action::Add && !exists {
            refuse!(UnknownPair, "there is no partner {} of {}; use action=\"add\"", names.to, names.from);
        }
        Ok(())
    }

    /// The partner is saved, and written to the shared tables too.
    fn fill(&self, draft: &mut Draft, key: Option<Key>) -> Result<()> {
        let partner = PartnerId::receiver_of(&self.names);
        if self.action == Action::Delete {
            draft.remove_partner(&partner);
            return Ok(());
        }

        let mut rows = Vec::new();
        for pair in &self.pairs {
            draft.replace_pair(pair);
            rows.push(Prepared::Plain(Change::RemovePair(pair.names.clone())));
            rows.push(Prepared::Plain(Change::AddPair(Box::new(pair.clone()))));
        }
        if let Some(key) = key {
            draft.remove_certificates(&partner);
            draft.add_certificate(&self.names, key.certificate.clone(), key.active_from)?;
            for names in partner.directions() {
                rows.push(Prepared::Plain(Change::RemoveKey { names, usage: Usage::PARTNERS, fingerprint: None }));
            }
            rows.push(Prepared::Key(self.names.clone(), key));
        }

        let manner = tables::Manner { is_privileged: false, replaces: false, is_pending: false };
        for row in &rows {
            if let Some(write) = tables::write(draft.config(), row, manner)? {
                draft.also_write(write);
            }
        }
        Ok(())
    }
}

fn key(bytes: &[u8]) -> Result<Key> {
    let certificate = Contents::read(bytes, None).and_then(|contents| contents.certificate(None, false));
    Ok(Key::new(
        Usage::PARTNERS,
        certificate.map_err(|fault| fault.during("the profile's certificate"))?,
        None,
        vec![KEY_SOURCE.into()],
    ))
}

impl Agent {
    /// Redirects are not followed, since they could lead to a host that is not listed.
    fn fetch(&self, config: &Arc<Config>, url: &Url) -> Result<Vec<u8>> {
        let (settings, plain) = (Route::new(url, config.settings())?, Route::new(url, Settings::defaults())?);
        let tls = crate::net::tls::TlsFiles::trusting(config.settings().tls.ca.as_deref());
        let (route, headers) = (
            Route { method: hyper::Method::GET, login: plain.login, chunked: false, tls, ..settings },
            Headers::default(),
        );
        match self.context.runtime.block_on(self.outbound.client.post(
            config,
            &route,
            &headers,
            Outgoing::bytes(Vec::new()),
        )) {
            Ok(answer) if answer.status == 200 => Ok(answer.wire.body),
            Ok(answer) => refuse!(HttpStatus, "<certificate-url> answered HTTP {}", answer.status),
            Err(failure) => Err(failure.fault.during("<certificate-url>")),
        }
    }

    fn apply_profile(&self, profile: Profile) -> Result<()> {
        self.check_tables()?;
        profile.check_action(&self.context.config.get())?;

        let certificate = match &profile.certificate_url {
            Some(url) => Some(self.fetch(&self.context.config.get(), url)?),
            None => profile.certificate.clone(),
        };
        let key = certificate.map(|bytes| key(&bytes)).transpose()?;
        self.edit(Provenance::Profile, |draft| profile.fill(draft, key))
    }

    /// Gives the reason if the profile is refused. An error is trouble on this machine, after which it may be tried again.
    pub(super) fn take_profile(&self, name: &str, bytes: &[u8]) -> Result<Option<Fault>> {
        let config = self.context.config.get();
        let profile = Profile::read(&config, bytes);
        let about = profile
            .as_ref()
            .ok()
            .map(|profile| (["add", "edit", "delete"][profile.action as usize], profile.names.clone()));
        let fault = match profile.and_then(|profile| self.apply_profile(profile)) {
            Err(fault) if fault.cause == Cause::Database => return Err(fault),
            result => result.err(),
        };
        match (&fault, &about) {
            (Some(fault), _) => log::error!("POPT", log::AGENT, "{name}: {fault}"),
            (None, about) => about
                .iter()
                .for_each(|(action, names)| log::ok!("POPT", log::AGENT, "partner profile: {action} {names}")),
        }

        let (now, (action, names)) = (jiff::Timestamp::now(), about.unzip());
        let (uid, names) = (store::new_uid(now)?, names.unwrap_or_else(|| PartnershipId::new("", "")));
        let (state, code) = fault.as_ref().map_or(("done", 0), |fault| ("failed", fault.cause.code()));
        let record = serde_json::json!({
            "operation": "partner-profile", "action": action, "state": state, "from": names.from, "to": names.to, "filename": name,
            "end": format!("{now:.3}"), "agent": config.settings().agent.name.as_str(),
            "error_code": code, "error": fault.as_ref().map(|fault| &fault.text),
        });
        if config.settings().records.has_notice_rows {
            let record = record.to_string();
            self.context.store.ledger.write(move |tx| tx.add_profile_notice(&names, state, code, &record)).wait()?;
        }
        if let Some(folder) = config.notice_folder() {
            let path = folder.join(format!("{uid}.partner-profile.json"));
            files::write_unique(&path, "again", true, |file| Ok(writeln!(file, "{record}")?))?;
        }
        Ok(fault)
    }
}
