//! The database: choosing it, and the tables of pairs, keys and servers that other programs share.

use super::{Applied, Call, Demand, Dependents, Edits, Services, changes};
use crate::{
    access::{Action, Resource, trail},
    base::{
        clock::Clock,
        fault::{Fault, Result, refuse},
        lifecycle::Lifecycle,
        log,
    },
    keys::Key,
    model::{PartnershipId, Table, address::Scheme, settings::Face},
    net::tls::TlsFiles,
    protocol::x509::Usage,
    registry::{
        Change, Config, Prepared, Registry,
        tables::{self as rows, Manner},
    },
    rollover::Rows,
    store::{Store, address, rows::RowChange, suite::Address},
};
use serde::Serialize;
use std::sync::Arc;

/// Takes the database that the settings name as the ledger.
pub use crate::cluster::node::{Connect, Databases};

/// The databases that the settings name. `node` gives the name that we go by in a shared ledger.
pub fn databases(config: &Config, node: impl FnOnce() -> Result<String>) -> Result<Databases> {
    let database = &config.settings().database;
    let ledger = address::server(config.settings(), &config.state_folder(), node, || {
        TlsFiles::trusting(database.ca.as_deref()).connector(config)
    })?;
    Ok(Databases { ledger, odbc: Address::through_odbc(database)? })
}

#[derive(Serialize)]
pub struct Connected {
    /// What became of the embedded ledger.
    #[serde(skip)]
    pub note: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_source: Option<String>,
    /// Where Commerce Suite's tables are, if those are in use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tables: Option<String>,
}

/// Makes a change in the tables, and not in memory.
pub struct Insert(pub Change);

impl Insert {
    pub(super) fn judged(&self) -> Demand<'_> {
        match changes::demand_of(&self.0) {
            Demand { action: Action::ChangeOwnKeys | Action::UnloadOwnKeys, resource } => {
                Action::OverwriteOwnKeys.on(resource)
            }
            demand => demand,
        }
    }
}

pub struct DeletePair {
    pub names: PartnershipId,
    pub scheme: Scheme,
}

/// The key stays loaded until the table is loaded again.
pub struct DeleteKey {
    pub names: PartnershipId,
    pub usage: Usage,
    pub is_pending: bool,
}

impl DeleteKey {
    pub(super) fn judged(&self) -> Demand<'_> {
        let is_ours = self.usage.needs_private_key();
        let action = if is_ours { Action::OverwriteOwnKeys } else { Action::ChangePartnerCertificates };
        action.on(Resource::Pair(&self.names))
    }
}

/// Loads every good row. A bad one does not stop the others.
pub struct LoadTable(pub Table);

impl LoadTable {
    pub(super) fn judged(&self) -> Demand<'_> {
        let action = match self.0 {
            Table::Pairs => Action::ChangePairs,
            Table::Keys => Action::ChangePartnerCertificates,
            Table::Servers => Action::SyncFleet,
        };
        action.on(Resource::Agent)
    }
}

#[derive(Serialize)]
pub struct LoadedTable {
    pub ok: bool,
    pub loaded: usize,
    #[serde(skip)]
    pub table: Table,
    /// One for each row that could not be loaded.
    #[serde(skip)]
    pub faults: Vec<Fault>,
}

impl std::fmt::Display for LoadedTable {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let rows = match self.table {
            Table::Pairs => "pair(s) and route(s)",
            Table::Keys => "key(s)",
            Table::Servers => "server(s)",
        };
        write!(f, "{} {rows} loaded from the database", self.loaded)
    }
}

pub struct Tables {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub edits: Arc<Edits>,
    pub dependents: Arc<Dependents>,
    pub services: Arc<dyn Services>,
    pub lifecycle: Lifecycle,
    pub clock: Clock,
}

impl Tables {
    pub(super) fn connect(&self, _: &Call, how: Connect) -> Result<Connected> {
        self.services.connect(how)
    }

    pub(super) fn insert(&self, call: &Call, Insert(change): Insert) -> Result<()> {
        let config = self.config.get();
        let manner = Manner {
            is_privileged: !call.permit.principal().is_work_order(),
            replaces: true,
            is_pending: matches!(&change, Change::ImportKey { files, .. } if files.is_pending == Some(true)),
        };
        let prepared = config.prepare(change)?;
        if let Some(names) = prepared.replaced_pairs() {
            config.check_may_replace(names, &call.provenance)?;
        }
        match rows::write(&config, &prepared, manner)? {
            Some(write) => self.write_rows(write),
            None => Ok(()),
        }
    }

    pub(super) fn delete_pair(&self, call: &Call, DeletePair { names, scheme }: DeletePair) -> Result<()> {
        self.config.get().check_may_replace(&names, &call.provenance)?;
        self.write_rows(RowChange::RemovePair { names, protocol: Some(scheme.name()) })
    }

    pub(super) fn delete_key(&self, _: &Call, DeleteKey { names, usage, is_pending }: DeleteKey) -> Result<Applied> {
        self.services.check_tables()?;
        let letter = usage.to_string();
        let mut doomed = self.store.read_rows(|rows| rows.keys())?;
        doomed.retain(|row| row.names == names && row.usage == letter && row.is_pending == is_pending);

        let is_doomed = |key: &Key| doomed.iter().any(|row| key.is_named(usage, Some(&row.fingerprint)));
        let loss = self.config.get().keys.warning_for_removal(&names.from, &names.to, is_doomed, self.clock.now());
        self.write_rows(rows::drop_keys(&names, usage, is_pending, ""))?;

        let warning = loss.map(|loss| format!("from the next getkeys, reload or start on: {loss}"));
        if let Some(warning) = &warning {
            self.dependents.warn_of_removal(warning);
        }
        Ok(Applied { warnings: Vec::from_iter(warning), ..Applied::default() })
    }

    /// A write that must find its row.
    fn write_rows(&self, write: RowChange) -> Result<()> {
        self.services.check_tables()?;
        if self.store.change_rows(write)? == 0 {
            refuse!(BadParameter, "the database has no such row");
        }
        Ok(())
    }

    pub(super) fn load(&self, call: &Call, LoadTable(table): LoadTable) -> Result<LoadedTable> {
        trail::note_face(Face::Table);
        self.services.check_tables()?;
        if self.lifecycle.started.is_cancelled() {
            self.edits.follow()?;
        }
        let found = self.store.read_rows(|source| rows::read(&self.config.get(), source, table))?;
        if table == Table::Servers {
            self.services.expect_servers(call.permit.principal())?;
        }
        let routes = found.iter().filter(|row| matches!(row, Ok(Prepared::Plain(Change::AddRoute(_))))).count();
        let count = found.len();
        let faults = self.config.load_table(table, found);
        let loaded = LoadedTable { ok: faults.is_empty(), loaded: count - faults.len(), table, faults };

        let tag = match table {
            Table::Pairs => "PGRC",
            Table::Keys => "PGKC",
            Table::Servers => "PGSC",
        };
        for fault in &loaded.faults {
            log::error!(tag, log::AGENT, "{fault}");
        }
        log::ok!(tag, log::AGENT, "{loaded}");
        log_as_suite(table, loaded.loaded.saturating_sub(routes));

        self.dependents.rollover.load_and_pass_on(if table == Table::Keys { Rows::All } else { Rows::Changed })?;
        self.services.follow_settings()?;
        Ok(loaded)
    }
}

fn log_as_suite(table: Table, count: usize) {
    match table {
        Table::Pairs => log::suite!("PGRC", log::AGENT, "{count} relationship(s) read from database"),
        Table::Servers => log::suite!("PGSC", log::AGENT, "{count} servers(s) read from database"),
        Table::Keys => {
            log::suite!("PGKC", log::AGENT, "{count} keypairs(s) read from database");
            log::suite!("PGKC", log::AGENT, "Certs and keys assigned to relationships");
        }
    }
}
