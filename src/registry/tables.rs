//! Pairs, keys, routes and servers as rows of the shared tables, and back.
//!
//! Other programs write these rows too, so their options are words. A row is read as the command that it stands for.

use super::{Change, Config, Prepared};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text,
    },
    keys::{Key, KeyFile},
    model::{Partnership, PartnershipId, Server, Service, Table},
    protocol::x509::{Certificate, Usage},
    store::ledger::{Db, KeyRow, PairRow, RouteRow, ServerRow},
};
use std::sync::Arc;

/// Where a key from the table says that it came from.
pub const KEY_SOURCE: &str = "(database)";

/// A write, which says how many rows it changed.
pub type Write = Box<dyn FnOnce(&Db) -> Result<u64> + Send>;

/// How a change reaches the tables.
#[derive(Clone, Copy)]
pub struct Manner {
    /// An operator gives it.
    pub is_privileged: bool,
    /// `insertkey` replaces the keys of its usage; `importkey` adds to them.
    pub replaces: bool,
    pub is_pending: bool,
}

pub fn is_from_table(key: &Key) -> bool {
    key.files.first().is_some_and(|file| file.as_os_str() == KEY_SOURCE)
}

/// Drops the pairs that have these names, and the partner's certificates. Our keys stay.
pub(super) fn drop_partners_rows(names: PartnershipId) -> Write {
    Box::new(move |db| {
        let mut count = db.pair_rows().remove(&names, None)?;
        for usage in [Usage::PARTNERS, Usage::ENCRYPT, Usage::VERIFY] {
            for is_pending in [false, true] {
                count += db.key_rows().remove(&names, &usage.to_string(), is_pending, "")?;
            }
        }
        Ok(count)
    })
}

/// `None` for a change that no table holds.
pub fn write(config: &Config, change: &Prepared, manner: Manner) -> Result<Option<Write>> {
    let change = match change {
        Prepared::Plain(change) => change.clone(),
        Prepared::Key(names, key) => {
            let row = key_row(config, names, key, manner)?;
            return Ok(Some(Box::new(move |db| db.key_rows().put(&row, manner.replaces).map(|()| 1))));
        }
    };

    Ok(Some(match change {
        Change::AddPair(pair) => {
            pair.overrides.check_no_pin_is_written().map_err(|text| Cause::BadParameter.because(text))?;
            let row = pair_row(config, &pair, manner);
            Box::new(move |db| db.pair_rows().put(&row).map(|()| 1))
        }
        Change::AddServer(server) => {
            server.overrides.check_no_pin_is_written().map_err(|text| Cause::BadParameter.because(text))?;
            let row = server_row(config, &server);
            Box::new(move |db| db.server_rows().put(&row).map(|()| 1))
        }
        Change::AddRoute(route) => {
            let row = RouteRow {
                condition: route.condition.name().to_owned(),
                destination: config.show_location(&route.inbox),
                names: route.names,
                filter: route.filter,
            };
            Box::new(move |db| db.route_rows().put(&row).map(|()| 1))
        }
        Change::RemoveRoute(names, rule) => Box::new(move |db| {
            db.route_rows().remove(&names, rule.as_ref().map(|(condition, filter)| (condition.name(), &**filter)))
        }),
        Change::RemovePair(names) => Box::new(move |db| db.pair_rows().remove(&names, None)),
        Change::RemoveServer(name) => Box::new(move |db| db.server_rows().remove(&name)),
        Change::RemoveKey { names, usage, fingerprint } => {
            let start = fingerprint.unwrap_or_default().replace(':', "").to_ascii_lowercase();
            Box::new(move |db| db.key_rows().remove(&names, &usage.to_string(), false, &start))
        }
        Change::Set(_) | Change::RemotePair(..) | Change::ImportKey { .. } | Change::AddKey { .. } => return Ok(None),
    }))
}

fn pair_row(config: &Config, pair: &Partnership, manner: Manner) -> PairRow {
    let inbox = pair.inbox.as_ref().map(|inbox| config.show_location(inbox));
    PairRow {
        names: pair.names.clone(),
        protocol: pair.scheme().name().to_owned(),
        url: pair.url.as_ref().map(ToString::to_string),
        mdn_url: pair.mdn_url.as_ref().map(ToString::to_string),
        notify_name: pair.notify_name.clone(),
        inbox: inbox.map(|inbox| if inbox.is_empty() { ".".to_owned() } else { inbox }),
        direction: pair.direction.name().to_owned(),
        options: config.wording.line(&pair.overrides, &config.home),
        is_privileged: manner.is_privileged,
    }
}

fn server_row(config: &Config, server: &Server) -> ServerRow {
    ServerRow {
        name: server.name.clone(),
        group: server.group,
        role: if server.role == Service::Router { "R" } else { "T" }.to_owned(),
        url: server.role.show(&server.url),
        control_url: Service::Control.show(&server.control_url),
        options: config.wording.line(&server.overrides, &config.home),
    }
}

fn key_row(config: &Config, names: &PartnershipId, key: &Key, manner: Manner) -> Result<KeyRow> {
    if let Some(token) = key.token() {
        refuse!(
            NotAKey,
            "{token} cannot leave its token, so the database cannot hold it; \
             load it with importkey in each node's configuration, before any set -df"
        );
    }
    Ok(KeyRow {
        names: names.clone(),
        usage: key.usage.to_string(),
        is_pending: manner.is_pending,
        fingerprint: key.certificate.fingerprint.clone(),
        certificate: key.certificate.chain_pem(),
        active_from: key.active_from,
        private_key: key.private.as_ref().map(|private| encrypt(config, private)).transpose()?,
    })
}

/// Each row of a table, or what is wrong with it.
pub fn read(config: &Config, db: &Db, table: Table) -> Result<Vec<Result<Prepared>>> {
    Ok(match table {
        Table::Pairs => {
            let pairs = db.pair_rows().all()?.into_iter().map(|row| read_pair(config, row));
            let routes = db.route_rows().all()?.into_iter().map(|row| read_route(config, row));
            pairs.chain(routes).collect()
        }
        Table::Servers => db.server_rows().all()?.into_iter().map(|row| read_server(config, row)).collect(),
        Table::Keys => db.key_rows().all()?.into_iter().map(|row| read_key(config, row)).collect(),
    })
}

/// The files that rows take secrets from.
pub(super) fn secret_files(config: &Config, db: &Db) -> Result<Vec<std::path::PathBuf>> {
    let may_name_one = |options: &str| options.contains("file:");
    let pairs =
        db.pair_rows().all()?.into_iter().filter(|row| may_name_one(&row.options)).map(|row| read_pair(config, row));
    let servers = db
        .server_rows()
        .all()?
        .into_iter()
        .filter(|row| may_name_one(&row.options))
        .map(|row| read_server(config, row));

    Ok(pairs.chain(servers).flatten().flat_map(|change| change.secret_files()).collect())
}

fn read_pair(config: &Config, row: PairRow) -> Result<Prepared> {
    let mut words = vec!["addpair".to_owned(), row.names.from.clone(), row.names.to.clone()];
    words.extend([row.url, row.mdn_url, row.notify_name, row.inbox].map(|word| word.unwrap_or_else(|| "*".to_owned())));
    if row.direction != "both" {
        words.push(row.direction);
    }

    let read = config.wording.read_change(words, &row.options, &config.home);
    let mut change = read.map_err(|fault| fault.during(format_args!("pair {}", row.names)))?;
    if let Change::AddPair(pair) = &mut change {
        pair.is_trusted = row.is_privileged;
        if !row.is_privileged && pair.overrides.iter().any(|given| given.token().is_some()) {
            refuse!(
                Forbidden,
                "pair {}: only a privileged row may name a token, since that loads a library",
                row.names
            );
        }
    }
    Ok(Prepared::Plain(change))
}

fn read_route(config: &Config, row: RouteRow) -> Result<Prepared> {
    let RouteRow { names, condition, filter, destination } = row;
    let words = vec!["addroute".to_owned(), names.from.clone(), names.to.clone(), condition, filter, destination];

    let read = config.wording.read_change(words, "", &config.home);
    read.map(Prepared::Plain).map_err(|fault| fault.during(format_args!("route of {names}")))
}

fn read_server(config: &Config, row: ServerRow) -> Result<Prepared> {
    let ServerRow { name, group, role, url, control_url, options } = row;
    let words = vec!["addserver".to_owned(), name.clone(), group.to_string(), role, url, control_url];

    let read = config.wording.read_change(words, &options, &config.home);
    read.map(Prepared::Plain).map_err(|fault| fault.during(format_args!("server {name}")))
}

fn read_key(config: &Config, row: KeyRow) -> Result<Prepared> {
    let key = key_of(config, &row).map_err(|fault| fault.during(format_args!("key {} of {}", row.usage, row.names)))?;
    Ok(Prepared::Key(row.names, key))
}

fn key_of(config: &Config, row: &KeyRow) -> Result<Key> {
    let Some(usage) = Usage::parse(&row.usage) else { refuse!(BadParameter, "its usage is no letter from A to O") };
    let certificate = KeyFile::read(row.certificate.as_bytes(), None)?.certificate(None)?;
    let private = match usage.needs_private_key() {
        true => Some(decrypt(config, row.private_key.as_deref().unwrap_or_default(), &certificate)?),
        false => None,
    };

    let active_from = if row.is_pending { Key::PENDING } else { row.active_from };
    Ok(Key { active_from, ..Key::new(usage, certificate, private, vec![KEY_SOURCE.into()]) })
}

/// The ledger encrypts a private key itself under a storage key, so that will do too.
fn key_secret(config: &Config) -> Result<Option<&str>> {
    match &config.settings().keys.secret {
        Some(secret) => Ok(Some(secret.reveal())),
        None if config.settings().storage.key.is_some() => Ok(None),
        None => refuse!(NotAKey, "private keys in the database are encrypted; give the secret with set --key-secret="),
    }
}

/// A private key as the ledger keeps it.
pub fn encrypt(config: &Config, private: &Arc<dyn crate::protocol::x509::PrivateKey>) -> Result<String> {
    let pem = private.to_pem(key_secret(config)?)?;
    Ok(text::decode(&pem).into_owned())
}

pub fn decrypt(
    config: &Config,
    pem: &str,
    certificate: &Arc<Certificate>,
) -> Result<Arc<dyn crate::protocol::x509::PrivateKey>> {
    if crate::store::encryption::is_encrypted_text(pem) {
        refuse!(NotAKey, "its private key is encrypted under a storage key that this agent lacks, or is damaged");
    }
    let opened = KeyFile::read(pem.as_bytes(), key_secret(config)?);
    let opened = opened.map_err(|_| Cause::NotAKey.because("--key-secret is not the one that it was stored under"))?;
    Ok(opened.identity(certificate.clone())?.key)
}
