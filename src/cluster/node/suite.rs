//! The part of `dbconnect` that finds Commerce Suite's tables.
//!
//! They hold pairs and keys. So if they are away at start-up, requests get 503 until they have answered and the
//! configuration's commands have read them. A later outage stops no traffic.

use super::{Connect, Databases, Node};
use crate::{
    base::{
        fault::{Cause, Result},
        log::{self, lock},
    },
    cluster::storage_keys::StorageKeys,
    scheduler::{AtStop, Backoff, Class, Key, Next, Work},
    store::suite::{Address, Suite},
};
use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

const AWAITING: Key = Key::only("the connection to Commerce Suite's tables");
const WHILE_AWAY: Backoff = Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(10) };
const WHILE_STARTING: Duration = Duration::from_millis(200);

/// Where the last `dbconnect` has said that the tables may be.
#[derive(Clone, Default)]
pub(super) struct Candidates {
    odbc: Option<Arc<Suite>>,
    /// In the shared ledger's database.
    beside: Option<Arc<Suite>>,
}

impl Node {
    pub(super) fn take_with_tables(self: &Arc<Self>, named: Databases, how: Connect) -> Result<String> {
        let slot = &self.parts.store.suite;
        let candidates = Candidates {
            odbc: named.odbc.map(Suite::new).map(Arc::new),
            beside: named.ledger.as_ref().map(Address::beside).map(Suite::new).map(Arc::new),
        };

        let is_start_up = !self.parts.lifecycle.started.is_cancelled();
        let absence = match candidates.odbc.as_deref().map(examine) {
            Some(Err(fault)) if is_start_up && fault.cause == Cause::Database => Some(fault),
            Some(Err(fault)) => return Err(fault),
            Some(Ok(())) | None => None,
        };
        if absence.is_some() {
            slot.set(candidates.odbc.clone());
            self.await_tables();
        }

        let earlier = std::mem::replace(&mut *lock(&self.suite), candidates);
        let note = self.take(named.ledger, how).inspect_err(|_| {
            if !self.awaits_ledger() {
                *lock(&self.suite) = earlier;
                // The tables' return must not let traffic into a ledger that was not meant.
                if absence.is_some() {
                    slot.set_awaited(false);
                    slot.set(None);
                }
            }
        })?;
        self.choose_tables()?;
        if let Some(fault) = absence {
            return Err(fault.and("requests get 503 until it connects"));
        }

        self.parts.scheduler.hurry(&AWAITING);
        log::suite!("PTWC", log::AGENT, "Work Orders reset");
        log::suite!("DBCO", log::AGENT, "Connected to database");

        let place = slot.get().map(|suite| format!("Commerce Suite's tables are in {}", suite.shown()));
        let notes: Vec<_> = place.into_iter().chain(Some(note).filter(|note| !note.is_empty())).collect();
        Ok(notes.join("; "))
    }

    /// Only the ledger's connection can tell whether its database has the tables.
    pub(super) fn choose_tables(&self) -> Result<()> {
        let store = &self.parts.store;
        let Candidates { odbc, beside } = lock(&self.suite).clone();
        let is_beside = odbc.is_none() && store.ledger.read(|db| db.nodes().are_beside_suite())?;
        let chosen = if is_beside { beside } else { odbc };

        let is_new = chosen.as_ref().map(Arc::as_ptr) != store.suite.get().as_ref().map(Arc::as_ptr);
        if let Some(suite) = chosen.as_ref().filter(|_| is_new && is_beside)
            && let Err(fault) = examine(suite)
        {
            log::warning!("DBCO", log::AGENT, "{fault}");
        }
        if chosen.is_some() {
            // Work orders are marked with it, so it must be settled before two tasks can both make one.
            store.node()?;
        }
        store.suite.set(chosen);
        Ok(())
    }

    fn await_tables(self: &Arc<Self>) {
        self.parts.store.suite.set_awaited(true);
        self.parts.lacks_database.store(true, SeqCst);

        let node = self.clone();
        let work = Work::blocking(Class::Upkeep, move |_| node.reach_tables().unwrap_or_else(Next::Retry));
        self.parts.scheduler.add(AWAITING, work.with_backoff(WHILE_AWAY).logged_as("DBCO").at_stop(AtStop::Abandon));
    }

    fn reach_tables(&self) -> Result<Next> {
        let store = &self.parts.store;
        if !store.suite.is_awaited() {
            return Ok(Next::Done);
        }
        if !self.parts.lifecycle.started.is_cancelled() || self.awaits_ledger() {
            return Ok(Next::After(WHILE_STARTING));
        }
        if let Some(suite) = store.suite.get() {
            examine(&suite)?;
        }

        let _alone = lock(&self.connecting);
        StorageKeys { store: store.clone(), config: self.parts.config.clone() }.share()?;
        self.parts.users.catch_up()?;

        store.suite.set_awaited(false);
        self.has_failed.store(false, SeqCst);
        self.open_up();
        Ok(Next::Done)
    }
}

fn examine(suite: &Suite) -> Result<()> {
    for flaw in suite.examine()? {
        log::warning!("DBCO", log::AGENT, "Commerce Suite's tables: {flaw}");
    }
    log::ok!("DBCO", log::AGENT, "connected to Commerce Suite's tables in {}", suite.shown());
    Ok(())
}
