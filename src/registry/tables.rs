//! Pairs, keys, routes and servers as rows of the shared tables, and back.
//!
//! Other programs write these rows too, so their options are words. A row is read as the command that it stands for.

use super::{Change, Config, Prepared};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        text,
    },
    keys::{Key, KeyFile},
    model::{Partnership, PartnershipId, Server, Service, Table, settings::MdnRequest},
    protocol::x509::{Certificate, Usage},
    store::{
        ledger::{Db, KeyFileNames, KeyRow, PairRow, RouteRow, ServerRow},
        rows::{KeySelection, RowChange, Rule, SharedRows, Switches},
    },
};
use std::sync::Arc;

/// Where a key from the table says that it came from.
pub const KEY_SOURCE: &str = "(database)";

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
pub(super) fn drop_partners_rows(names: &PartnershipId) -> Vec<RowChange> {
    let mut changes = vec![RowChange::RemovePair { names: names.clone(), protocol: None }];
    for usage in [Usage::PARTNERS, Usage::ENCRYPT, Usage::VERIFY] {
        changes.extend([false, true].map(|is_pending| drop_keys(names, usage, is_pending, "")));
    }
    changes
}

/// Drops the keys of that usage and pending state whose fingerprint starts so.
pub fn drop_keys(names: &PartnershipId, usage: Usage, is_pending: bool, start: &str) -> RowChange {
    RowChange::RemoveKeys(KeySelection {
        names: names.clone(),
        usage: usage.to_string(),
        is_pending,
        fingerprint_start: start.replace(':', "").to_ascii_lowercase(),
    })
}

/// `None` for a change that no table holds.
pub fn write(config: &Config, change: &Prepared, manner: Manner) -> Result<Option<RowChange>> {
    let change = match change {
        Prepared::Plain(change) => change.clone(),
        Prepared::Key(names, key) => {
            let row = key_row(config, names, key, manner)?;
            return Ok(Some(RowChange::PutKey { row, replaces: manner.replaces }));
        }
    };

    Ok(Some(match change {
        Change::AddPair(pair) => {
            pair.overrides.check_no_pin_is_written().map_err(|text| Cause::BadParameter.because(text))?;
            RowChange::PutPair { row: pair_row(config, &pair, manner), switches: switches_of(&pair) }
        }
        Change::AddServer(server) => {
            server.overrides.check_no_pin_is_written().map_err(|text| Cause::BadParameter.because(text))?;
            RowChange::PutServer(server_row(config, &server))
        }
        Change::AddRoute(route) => {
            let row = RouteRow {
                condition: route.condition.name().to_owned(),
                destination: config.show_location(&route.inbox),
                names: route.names,
                filter: route.filter,
            };
            RowChange::PutRoute(row)
        }
        Change::RemoveRoute(names, rule) => {
            let rule = rule.map(|(condition, filter)| Rule { condition: condition.name().to_owned(), filter });
            RowChange::RemoveRoutes { names, rule }
        }
        Change::RemovePair(names) => RowChange::RemovePair { names, protocol: None },
        Change::RemoveServer(name) => RowChange::RemoveServer(name),
        Change::RemoveKey { names, usage, fingerprint } => {
            drop_keys(&names, usage, false, &fingerprint.unwrap_or_default())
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

fn switches_of(pair: &Partnership) -> Switches {
    let own = pair.overrides.over_defaults();
    Switches {
        signs: own.sealing.sign,
        encrypts: own.sealing.encrypt,
        compresses: own.sealing.compress,
        wants_mdn: own.mdn.request != MdnRequest::None,
        wants_signed_mdn: own.mdn.request == MdnRequest::Signed,
        wants_async_mdn: own.mdn.is_async,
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
        files: None,
    })
}

/// Each row of a table, or what is wrong with it.
pub fn read(config: &Config, rows: &dyn SharedRows, table: Table) -> Result<Vec<Result<Prepared>>> {
    Ok(match table {
        Table::Pairs => {
            let pairs = rows.pairs()?.into_iter().map(|row| read_pair(config, row));
            let routes = rows.routes()?.into_iter().map(|row| read_route(config, row));
            pairs.chain(routes).collect()
        }
        Table::Servers => rows.servers()?.into_iter().map(|row| read_server(config, row)).collect(),
        Table::Keys => rows.keys()?.into_iter().map(|row| read_key(config, row)).collect(),
    })
}

/// A warning, if Commerce Suite has left private keys in its table that open without a secret.
pub fn keys_in_the_clear(rows: &dyn SharedRows) -> Result<Option<String>> {
    let is_plain = |stored: &String| KeyFile::read(stored.as_bytes(), None).is_ok_and(|file| !file.keys.is_empty());
    let count = rows.keys()?.iter().filter(|row| row.private_key.as_ref().is_some_and(is_plain)).count();

    Ok((count > 0).then(|| {
        format!(
            "{count} private key(s) are in the table certkey in the clear, for all who can read it; \
             set --key-secret=, and store them again with insertkey"
        )
    }))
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
    let key = match (key_in_row(config, row, usage), &row.files) {
        (Err(fault), Some(files)) => key_in_files(config, row, files, fault)?,
        (key, _) => key?,
    };

    let active_from = if row.is_pending { Key::PENDING } else { row.active_from };
    Ok(Key { active_from, ..Key::new(usage, key.certificate, key.private, vec![KEY_SOURCE.into()]) })
}

fn key_in_row(config: &Config, row: &KeyRow, usage: Usage) -> Result<Key> {
    let certificate = KeyFile::read(row.certificate.as_bytes(), None)?.certificate(None)?;
    if !usage.needs_private_key() {
        return Ok(Key::new(usage, certificate, None, Vec::new()));
    }

    // Commerce Suite may have stored it in the clear.
    let stored = row.private_key.as_deref().unwrap_or_default();
    let private = match row.files.as_ref().and_then(|_| KeyFile::read(stored.as_bytes(), None).ok()) {
        Some(plain) if plain.keys.is_empty() => {
            refuse!(NotAKey, "certkey.keydata holds no private key that we can read")
        }
        Some(plain) => plain.identity(certificate.clone())?.key,
        None => decrypt(config, stored, &certificate)?,
    };
    Ok(Key::new(usage, certificate, Some(private), Vec::new()))
}

/// Commerce Suite notes the files that a key came from. They serve if its own copy cannot be read, for `reason`.
fn key_in_files(config: &Config, row: &KeyRow, files: &KeyFileNames, reason: Fault) -> Result<Key> {
    let Some(certificate) = &files.certificate else { return Err(reason) };
    let mut words = vec!["importkey".to_owned(), row.names.from.clone(), row.names.to.clone(), row.usage.clone()];
    words.push(format!("-fC{certificate}"));
    words.extend(files.key.iter().map(|key| format!("-fK{key}")));

    match config.wording.read_change(words, "", &config.home).and_then(|change| config.prepare(change)) {
        Ok(Prepared::Key(_, key)) if row.fingerprint.is_empty() || row.fingerprint == key.certificate.fingerprint => {
            Ok(key)
        }
        Ok(_) => Err(reason.and(format_args!("and {certificate} holds another certificate than the row"))),
        Err(fault) => Err(reason.and(format_args!("and its files do not serve: {}", fault.text))),
    }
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
