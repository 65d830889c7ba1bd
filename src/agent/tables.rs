//! `insert*`, `delete*` and `get*`.

use super::{Agent, Caller, Reply};
use crate::{
    command::{Change, Origin, Table, table},
    fault::{Result, refuse},
    log,
    store::rows::{self, Manner},
};
use serde_json::json;
use std::sync::Arc;

impl Agent {
    pub(super) fn store_change(&self, change: Change, caller: &Caller) -> Result<Reply> {
        let config = self.context.config.get();
        let is_pending = matches!(&change, Change::ImportKey { options, .. } if options.layers().value(table::PENDING));
        let manner = Manner { is_privileged: caller.origin != Origin::WorkOrder, replaces: true, is_pending };
        rows::write(&config, &config.prepare(change)?, manner)?
            .map_or(Ok(Reply::done()), |write| self.write_rows(write))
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
        let found = {
            let config = self.context.config.get();
            self.context.store.ledger.read(|db| rows::read(&config, db, table))?
        };
        let count = found.len();
        let faults = self.context.config.change(|config| config.load(table, found));
        faults.iter().for_each(|fault| log::error!(tag, log::AGENT, "{fault}"));
        let (count, note) = (count - faults.len(), |count| format!("{count} {noun}(s) loaded from the database"));
        log::ok!(tag, log::AGENT, "{}", note(count));
        if self.context.started.is_cancelled() {
            self.follow_edits(true)?;
        }
        self.load_keys(table == Table::Keys)?;
        self.follow_settings()?;
        let failure = faults.first().map(|fault| format!("{} could not be loaded; the first: {fault}", faults.len()));
        Ok(Reply::note(note(count), json!({ "ok": failure.is_none(), "loaded": count })).unless(failure))
    }
}
