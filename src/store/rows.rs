//! Pairs, keys and servers as rows of the database, and back. A row is read as the command that it stands for.

use super::ledger::{Db, KeyRow, PairRow, RouteRow, ServerRow};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text,
    },
    keys::Key,
    language::{self, Change, Command, script::Statement},
    model::{Partnership, PartnershipId, Server, Service, Table, settings::Overrides},
    protocol::x509::{Certificate, Usage, formats::Contents},
    registry::{Config, Prepared, stored::KEY_SOURCE},
};
use openssl::{
    pkey::{PKey, Private},
    symm::Cipher,
};
use std::sync::Arc;

/// A write, which says how many rows it changed.
pub type Write = Box<dyn FnOnce(&Db) -> Result<u64> + Send>;

/// A change to memory, and whether it has an operator's rights.
pub type Loaded = (Prepared, bool);

fn line(overrides: &Overrides, home: &std::path::Path) -> String {
    language::options::words(overrides, home)
        .iter()
        .map(|word| crate::base::text::quote(word))
        .collect::<Vec<_>>()
        .join(" ")
}

pub fn protocol(https: bool) -> &'static str {
    if https { "https" } else { "http" }
}

fn pair_row(config: &Config, pair: &Partnership, is_privileged: bool) -> PairRow {
    PairRow {
        names: pair.names.clone(),
        protocol: protocol(pair.is_https()).to_owned(),
        url: pair.url.as_ref().map(ToString::to_string),
        mdn_url: pair.mdn_url.as_ref().map(ToString::to_string),
        notify_name: pair.notify_name.clone(),
        inbox: pair
            .inbox
            .as_ref()
            .map(|inbox| config.show_path(inbox))
            .map(|inbox| if inbox.is_empty() { ".".to_owned() } else { inbox }),
        direction: pair.direction.name().to_owned(),
        options: line(&pair.overrides, &config.home),
        is_privileged,
    }
}

fn server_row(config: &Config, server: &Server) -> ServerRow {
    ServerRow {
        name: server.name.clone(),
        group: server.group,
        role: if server.role == Service::Router { "R" } else { "T" }.to_owned(),
        url: server.role.show(&server.url),
        control_url: Service::Control.show(&server.control_url),
        options: line(&server.overrides, &config.home),
    }
}

fn key_secret(config: &Config) -> Result<&str> {
    match config.settings().keys.secret.as_ref() {
        Some(secret) => Ok(secret.reveal()),
        None => refuse!(NotAKey, "private keys in the database are encrypted; give the secret with set --key-secret="),
    }
}

pub fn encrypt(config: &Config, private: &PKey<Private>) -> Result<String> {
    let pem = private.private_key_to_pem_pkcs8_passphrase(Cipher::aes_256_cbc(), key_secret(config)?.as_bytes())?;
    Ok(text::decode(&pem).into_owned())
}

pub fn decrypt(config: &Config, pem: &str, certificate: &Arc<Certificate>) -> Result<PKey<Private>> {
    let opened = Contents::read(pem.as_bytes(), Some(key_secret(config)?));
    let opened = opened.map_err(|_| Cause::NotAKey.because("--key-secret is not the one that it was stored under"))?;
    Ok(opened.identity(certificate.clone())?.key)
}

fn key_row(config: &Config, names: &PartnershipId, key: &Key, is_pending: bool) -> Result<KeyRow> {
    Ok(KeyRow {
        names: names.clone(),
        usage: key.usage.to_string(),
        is_pending,
        fingerprint: key.certificate.fingerprint.clone(),
        certificate: key.certificate.chain_pem(),
        active_from: key.active_from,
        private_key: key.private.as_ref().map(|private| encrypt(config, private)).transpose()?,
    })
}

/// How a change reaches the database.
#[derive(Clone, Copy)]
pub struct Manner {
    pub is_privileged: bool,
    /// `insertkey` replaces the keys of its usage; `importkey` adds to them.
    pub replaces: bool,
    pub is_pending: bool,
}

/// `None` for a change that no table holds.
pub fn write(config: &Config, change: &Prepared, manner: Manner) -> Result<Option<Write>> {
    Ok(Some(match change.clone() {
        Prepared::Key(names, key) => {
            let row = key_row(config, &names, &key, manner.is_pending)?;
            Box::new(move |tx| tx.put_key(&row, manner.replaces).map(|()| 1))
        }
        Prepared::Plain(Change::AddPair(pair)) => {
            let row = pair_row(config, &pair, manner.is_privileged);
            Box::new(move |tx| tx.put_pair(&row).map(|()| 1))
        }
        Prepared::Plain(Change::AddServer(server)) => {
            Box::new(move |tx| tx.put_server(&server_row(config, &server)).map(|()| 1))
        }
        Prepared::Plain(Change::AddRoute(route)) => {
            let (condition, destination) = (route.condition.name().to_owned(), config.show_path(&route.inbox));
            let row = RouteRow { names: route.names, condition, filter: route.filter, destination };
            Box::new(move |tx| tx.put_route(&row).map(|()| 1))
        }
        Prepared::Plain(Change::RemoveRoute(names, which)) => Box::new(move |tx| {
            tx.drop_routes(&names, which.as_ref().map(|(condition, filter)| (condition.name(), &**filter)))
        }),
        Prepared::Plain(Change::RemovePair(names)) => Box::new(move |tx| tx.drop_pair(&names, None)),
        Prepared::Plain(Change::RemoveServer(name)) => Box::new(move |tx| tx.drop_server(&name)),
        Prepared::Plain(Change::RemoveKey { names, usage, fingerprint }) => {
            let start = fingerprint.unwrap_or_default().replace(':', "").to_ascii_lowercase();
            Box::new(move |tx| tx.drop_keys(&names, &usage.to_string(), false, &start))
        }
        Prepared::Plain(_) => return Ok(None),
    }))
}

fn parse(config: &Config, words: Vec<String>, options: &str) -> Result<Prepared> {
    let options = Statement::from_line(options);
    let words = words.into_iter().chain(options.words.into_iter().map(|word| word.text));
    match language::parse(&Statement { flaw: options.flaw, ..Statement::from_words(words) }, &config.home) {
        Ok(Command::Change(change)) => Ok(Prepared::Plain(change)),
        Ok(_) => Err(Cause::BadParameter.because("it is no change")),
        Err(mistake) => Err(mistake.fault),
    }
}

fn read_pair(config: &Config, row: PairRow) -> Result<Loaded> {
    let places = [row.url, row.mdn_url, row.notify_name, row.inbox].map(|word| word.unwrap_or_else(|| "*".to_owned()));
    let words = ["addpair".to_owned(), row.names.from.clone(), row.names.to.clone()].into_iter().chain(places);
    let words = words.chain(Some(row.direction).filter(|direction| direction != "both"));
    let pair = parse(config, words.collect(), &row.options)
        .map_err(|fault| fault.during(format_args!("pair {}", row.names)))?;
    Ok((pair, row.is_privileged))
}

fn read_route(config: &Config, RouteRow { names, condition, filter, destination }: RouteRow) -> Result<Loaded> {
    let words = vec!["addroute".to_owned(), names.from.clone(), names.to.clone(), condition, filter, destination];
    Ok((parse(config, words, "").map_err(|fault| fault.during(format_args!("route of {names}")))?, true))
}

fn read_server(
    config: &Config,
    ServerRow { name, group, role, url, control_url, options }: ServerRow,
) -> Result<Loaded> {
    let words = vec!["addserver".to_owned(), name.clone(), group.to_string(), role, url, control_url];
    Ok((parse(config, words, &options).map_err(|fault| fault.during(format_args!("server {name}")))?, true))
}

fn read_key(config: &Config, row: KeyRow) -> Result<Loaded> {
    let read = || {
        let usage = Usage::parse(&row.usage)
            .ok_or_else(|| Cause::BadParameter.because("its usage is no letter from A to O"))?;
        let certificate = Contents::read(row.certificate.as_bytes(), None)?.certificate(None, false)?;
        let private = usage
            .needs_private_key()
            .then(|| decrypt(config, row.private_key.as_deref().unwrap_or_default(), &certificate));
        let key = Key::new(usage, certificate, private.transpose()?, vec![KEY_SOURCE.into()]);
        Ok::<_, crate::base::fault::Fault>(Key {
            active_from: if row.is_pending { Key::PENDING } else { row.active_from },
            ..key
        })
    };
    let key = read().map_err(|fault| fault.during(format_args!("key {} of {}", row.usage, row.names)))?;
    Ok((Prepared::Key(row.names, key), true))
}

/// Each row of a table, or what is wrong with it.
pub fn read(config: &Config, db: &Db, table: Table) -> Result<Vec<Result<Loaded>>> {
    Ok(match table {
        Table::Pairs => {
            let routes = db.routes()?.into_iter().map(|row| read_route(config, row));
            db.pairs()?.into_iter().map(|row| read_pair(config, row)).chain(routes).collect()
        }
        Table::Servers => db.servers()?.into_iter().map(|row| read_server(config, row)).collect(),
        Table::Keys => db.keys()?.into_iter().map(|row| read_key(config, row)).collect(),
    })
}
