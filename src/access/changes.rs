//! The record of who changed what on the web console.

use super::WebUser;
use crate::{
    base::{
        clock::Clock,
        fault::{Fault, Result},
        log, text,
    },
    store::{Store, ledger::Action},
};
use std::sync::Arc;

const LONGEST_TEXT: usize = 2000;

#[derive(Clone)]
pub struct ChangeRecord {
    store: Arc<Store>,
    clock: Clock,
}

impl ChangeRecord {
    pub fn new(store: Arc<Store>, clock: Clock) -> ChangeRecord {
        ChangeRecord { store, clock }
    }

    /// Notes a change, or a try at one. It has happened by now, so trouble with the ledger is only logged.
    pub fn add(&self, user: &WebUser, change: &str, failure: Option<&Fault>) {
        let WebUser { name, address, .. } = user;
        let action = text::clip(change, LONGEST_TEXT).to_owned();
        let error = failure.map(|fault| text::clip(&fault.text, LONGEST_TEXT).to_owned());
        match &error {
            Some(error) => log::warning!("WEBS", log::AGENT, "{name} at {address}: {action}: {error}"),
            None => log::ok!("WEBS", log::AGENT, "{name} at {address}: {action}"),
        }

        let entry = Action { at: self.clock.now(), who: name.clone(), address: address.to_string(), action, error };
        if let Err(fault) = self.store.ledger.write(move |db| db.changes().add(&entry)).wait() {
            log::error!("WEBS", log::AGENT, "that is in the log alone: {fault}");
        }
    }

    /// The entries before an id, newest first, each with its own.
    pub fn before(&self, id: i64, limit: u64) -> Result<Vec<(i64, Action)>> {
        self.store.ledger.read(|db| db.changes().page_before(id, limit))
    }
}
