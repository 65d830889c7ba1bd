//! `insert*`, `delete*` and `get*`.

use super::{Agent, Caller, Reply};
use crate::{
    base::{
        fault::{Result, refuse},
        log,
    },
    keys::Key,
    model::{Origin, PartnershipId, Table},
    protocol::x509::Usage,
    registry::{
        Change,
        tables::{self as rows, Manner},
    },
};
use jiff::Timestamp;
use serde_json::json;
use std::sync::Arc;

impl Agent {
    pub(super) fn store_change(&self, change: Change, caller: &Caller) -> Result<Reply> {
        let config = self.context.config.get();
        let is_pending = matches!(&change, Change::ImportKey { files, .. } if files.is_pending == Some(true));
        let manner = Manner { is_privileged: caller.origin != Origin::WorkOrder, replaces: true, is_pending };
        rows::write(&config, &config.prepare(change)?, manner)?
            .map_or(Ok(Reply::done()), |write| self.write_rows(write))
    }

    /// `deletekey`. The key stays loaded until the next `getkeys`, so the warning is of what happens then.
    pub(super) fn delete_key(&self, names: PartnershipId, usage: Usage, is_pending: bool) -> Result<Reply> {
        self.check_tables()?;
        let letter = usage.to_string();
        let mut doomed = self.context.store.ledger.read(|db| db.keys())?;
        doomed.retain(|row| row.names == names && row.usage == letter && row.is_pending == is_pending);

        let is_doomed = |key: &Key| doomed.iter().any(|row| key.is_named(usage, Some(&row.fingerprint)));
        let config = self.context.config.get();
        let loss = config.keys.warning_for_removal(&names.from, &names.to, is_doomed, Timestamp::now());

        let done = self.write_rows(Box::new(move |tx| tx.drop_keys(&names, &letter, is_pending, "")))?;
        let Some(loss) = loss else { return Ok(done) };

        let warning = format!("from the next getkeys, reload or start on: {loss}");
        self.warn_of_removal(&warning);
        Ok(Reply::note(&warning, json!({ "ok": true, "warnings": [warning] })))
    }

    /// A write that must find its row.
    pub(super) fn write_rows(&self, write: rows::Write) -> Result<Reply> {
        self.check_tables()?;
        if self.context.store.ledger.write(write).wait()? == 0 {
            refuse!(BadParameter, "the database has no such row");
        }
        Ok(Reply::done())
    }

    /// Loads every good row. A bad one makes the command fail, but does not stop the others.
    pub(super) fn get(self: &Arc<Self>, table: Table) -> Result<Reply> {
        self.check_tables()?;
        let (tag, noun) = match table {
            Table::Pairs => ("PGRC", "pair(s) and route"),
            Table::Keys => ("PGKC", "key"),
            Table::Servers => ("PGSC", "server"),
        };
        if self.context.lifecycle.started.is_cancelled() {
            self.follow_edits(false)?;
        }
        let found = {
            let config = self.context.config.get();
            self.context.store.ledger.read(|db| rows::read(&config, db, table))?
        };
        let count = found.len();
        let faults = self.context.config.load_table(table, found);
        faults.iter().for_each(|fault| log::error!(tag, log::AGENT, "{fault}"));
        let (count, note) = (count - faults.len(), |count| format!("{count} {noun}(s) loaded from the database"));
        log::ok!(tag, log::AGENT, "{}", note(count));
        self.load_keys(table == Table::Keys)?;
        self.follow_settings()?;
        let failure = faults.first().map(|fault| format!("{} could not be loaded; the first: {fault}", faults.len()));
        Ok(Reply::note(note(count), json!({ "ok": failure.is_none(), "loaded": count })).unless(failure))
    }
}
