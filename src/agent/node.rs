//! This agent as a node of a shared ledger: connecting, keeping its lease, and taking over from the dead.

use super::Agent;
use crate::{
    access::Principal,
    base::{
        fault::{Result, refuse},
        log::{self, lock},
    },
    language::script::Statement,
    operations::{Caller, Connected, database},
    store::{
        ledger::{Backend, Db, Server},
        shared,
    },
};
use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

const TICK: Duration = Duration::from_secs(1);
const TICKS_BETWEEN_ADOPTIONS: u64 = 10;

#[derive(Default)]
pub struct Node {
    /// `dbconnect` has named a database that has not answered yet.
    is_joining: AtomicBool,
    /// The last `dbconnect` has failed, so the embedded ledger is not the database that was meant.
    has_failed: AtomicBool,
    has_thread: AtomicBool,
    /// Start-up commands that wait for it.
    deferred: Mutex<Vec<(Statement, Principal)>>,
    connecting: Mutex<()>,
}

impl Node {
    pub fn is_joining(&self) -> bool {
        self.is_joining.load(SeqCst)
    }

    pub fn note_failed_connect(&self) {
        self.has_failed.store(true, SeqCst);
    }

    pub fn defer(&self, statement: &Statement, principal: Principal) {
        lock(&self.deferred).push((statement.clone(), principal));
    }
}

impl Agent {
    /// `dbconnect`; with `moves`, `dbmigrate`.
    pub(super) fn connect(self: &Arc<Self>, moves: bool) -> Result<Connected> {
        let reply = self.try_connect(moves);
        self.node.has_failed.store(reply.is_err(), SeqCst);
        reply
    }

    /// Fails if the shared tables would be those of the embedded ledger by accident.
    pub(super) fn check_tables(&self) -> Result<()> {
        if self.node.has_failed.load(SeqCst) && !self.context.store.ledger.is_shared() {
            refuse!(
                BadParameter,
                "dbconnect has failed, so there is no database for this. Mend its settings and give it again; for the embedded one, after set -ddsqlite"
            );
        }
        Ok(())
    }

    fn try_connect(self: &Arc<Self>, moves: bool) -> Result<Connected> {
        let (_alone, store) = (lock(&self.node.connecting), &self.context.store);
        let has_joined = store.ledger.is_shared() && !self.node.is_joining();
        let server = match database(&self.context.config.get(), || store.node())? {
            None if !store.ledger.is_shared() && !moves => {
                store.note_ledger(None)?;
                self.inbound.lacks_database.store(false, SeqCst);
                return Ok(Connected { note: "the ledger is state/ledger.db".to_owned(), data_source: None });
            }
            Some(server) if !has_joined || store.ledger.backend().shown() == Some(&server.shown) => server,
            None if moves => {
                refuse!(BadParameter, "dbmigrate moves the embedded ledger into PostgreSQL; set -ddpostgres")
            }
            _ => refuse!(BadParameter, "the ledger is {}; only a restart takes another", store.ledger.describe()),
        };
        let (shown, was_shut) = (server.shown.clone(), self.inbound.lacks_database.swap(true, SeqCst));
        let switched = self.switch(server, has_joined, moves);
        if switched.is_err() && !self.node.is_joining() {
            self.inbound.lacks_database.store(was_shut, SeqCst);
        }
        let note = switched?;
        if has_joined {
            store
                .ledger
                .write(|_| Ok(()))
                .wait()
                .and_then(|()| self.outbound.look_for_work())
                .inspect_err(|_| self.open_up())?;
            self.open_up();
        } else {
            self.join()
                .map_err(|fault| fault.cause.because(format!("{}; requests get 503 until it connects", fault.text)))?;
        }
        Ok(Connected { note, data_source: Some(shown) })
    }

    /// Fails if the configuration has forgotten a `dbconnect` that was given before.
    pub(super) fn miss_shared_ledger(&self) -> Result<()> {
        let store = &self.context.store;
        match shared::last_shared(&store.folder).filter(|_| !store.ledger.is_shared()) {
            Some(shown) => refuse!(BadParameter, "{}", shared::left_behind(&shown)),
            None => Ok(()),
        }
    }

    fn open_up(&self) {
        self.inbound.lacks_database.store(false, SeqCst);
    }

    /// Makes the server the ledger, once nothing would be left behind. Says what became of the embedded one.
    fn switch(self: &Arc<Self>, server: Server, has_joined: bool, moves: bool) -> Result<String> {
        let (context, store, began) = (&self.context, &self.context.store, Instant::now());
        if !has_joined && !self.sources.repeating.is_empty() {
            refuse!(
                BadParameter,
                "a repeating send is running on the embedded ledger; put dbconnect before any send, and restart"
            );
        }
        while !has_joined && !self.inbound.is_idle() {
            if began.elapsed() > context.config.get().settings().agent.stop_timeout {
                refuse!(Busy, "a message is still arriving; try again when it has");
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        let embedded = if store.ledger.is_shared() {
            Backend::sqlite(&store.folder.join("ledger.db"))?
        } else {
            store.ledger.backend()
        };
        let extent = embedded.readers.read(|db| db.raw_rows().extent())?;
        if self.inbound.inboxes.has_unfinished_work()
            || (extent.has_unfinished_work && (!moves || context.lifecycle.started.is_cancelled()))
        {
            refuse!(
                BadParameter,
                "the embedded ledger has sends, holds, deliveries, exchanged keys or the web console's changes that must not be left behind; start the agent with dbmigrate in place of dbconnect"
            );
        }
        let backend = if has_joined {
            store.ledger.backend().renew_login(server);
            store.ledger.backend()
        } else {
            Backend::postgres(server)?
        };
        let note = match moves.then(|| store.move_ledger(&embedded, &backend)).transpose()? {
            Some(shared::Moved { messages: moved, renumbered: 0 }) => format!("{moved} message(s) moved"),
            Some(shared::Moved { messages: moved, renumbered }) => {
                format!("{moved} message(s) moved; {renumbered} of them have new ids, as theirs were taken")
            }
            None if extent.last_message > 0 => {
                "the embedded ledger's messages stay behind, so repeats of them are not known; dbmigrate moves them"
                    .to_owned()
            }
            None => String::new(),
        };
        match (note.is_empty(), moves) {
            (true, _) => {}
            (_, true) => log::ok!("DBCO", log::AGENT, "{note}"),
            (_, false) => log::warning!("DBCO", log::AGENT, "{note}"),
        }
        if !has_joined {
            self.node.is_joining.store(true, SeqCst);
            store.ledger.switch(backend);
        }
        if !self.node.has_thread.swap(true, SeqCst) {
            let agent = self.clone();
            std::thread::Builder::new().name("node".to_owned()).spawn(move || agent.keep_lease())?;
        }
        Ok(note)
    }

    /// Takes up this node's earlier work, runs what start-up had to leave, and lets requests in.
    fn join(self: &Arc<Self>) -> Result<()> {
        let ledger = &self.context.store.ledger;
        self.context.store.follow_home()?;
        self.outbound.recover()?;
        self.context.store.note_ledger(ledger.backend().shown())?;
        self.inbound.inboxes.recover()?;
        if self.context.lifecycle.started.is_cancelled() {
            // A send that has waited may be for a pair of the web console's.
            self.operations.edits.refresh()?;
        }
        while let Some((statement, principal)) = { lock(&self.node.deferred).first().cloned() } {
            if let Err(failure) = self.interpreter.try_run(&statement, &Caller::new(principal)) {
                let fault = &failure.mistake().fault;
                if fault.cause == crate::base::fault::Cause::Database {
                    return Err(fault.clone());
                }
                log::error!("POPT", log::AGENT, "{}: {fault}", statement.show());
            }
            lock(&self.node.deferred).remove(0);
        }
        if self.context.lifecycle.started.is_cancelled() {
            self.operations.edits.refresh()?;
            self.operations.edits.dependents.load_keys(true)?;
            self.sources.repeating.resume()?;
        }
        self.node.is_joining.store(false, SeqCst);
        self.context.events.wake();
        self.open_up();
        log::ok!(
            "DBCO",
            log::AGENT,
            "connected to {} as node {}",
            ledger.describe(),
            ledger.node().unwrap_or_default()
        );
        Ok(())
    }

    fn keep_lease(self: &Arc<Self>) {
        let (context, mut steady_since, mut ticks) = (&self.context, None, 0);
        let mut last_trouble = None;
        while context.wait_for_start() && !context.lifecycle.stopping.is_cancelled() {
            let lease = context.config.get().settings().database.lease;
            let result = if self.node.is_joining() {
                let _alone = lock(&self.node.connecting);
                if self.node.is_joining() { self.join() } else { Ok(()) }
            } else {
                // After an outage of the database all leases have run out; the living get time to renew.
                let may_take_over = steady_since.get_or_insert_with(Instant::now).elapsed() >= lease;
                ticks += 1;
                self.tick(may_take_over, ticks % TICKS_BETWEEN_ADOPTIONS == 1)
            };
            match (&result, std::mem::replace(&mut last_trouble, result.clone().err())) {
                (Err(fault), earlier) if earlier.as_ref() != Some(fault) => {
                    log::error!("DBCO", log::AGENT, "{fault}; trying again")
                }
                (Ok(()), Some(_)) => log::ok!("DBCO", log::AGENT, "the database answers again"),
                _ => {}
            }
            steady_since = steady_since.filter(|_| result.is_ok());
            context.pause(TICK.min(lease / 4).max(TICK / 4), &context.lifecycle.stopping);
        }
    }

    fn tick(self: &Arc<Self>, may_take_over: bool, looks_at_files: bool) -> Result<()> {
        let ledger = &self.context.store.ledger;
        ledger.write(|_| Ok(())).wait()?;
        for node in if may_take_over { ledger.read(Db::silent_nodes)? } else { Vec::new() } {
            ledger.read(|db| db.disconnect(&node.id))?;
            let id = node.id.clone();
            if let count @ 1.. = ledger.write(move |tx| tx.take_over(&id)).wait()? {
                log::warning!(
                    "DBCO",
                    log::AGENT,
                    "node {} ({}) is silent; {count} job(s) of its are free again",
                    node.name,
                    node.id
                );
            }
        }
        if looks_at_files {
            self.sources.claimed_files.adopt_from_the_dead();
            self.show_stages();
        }
        self.outbound.look_for_work()
    }

    /// Makes this node's stage in each inbox, by which `check` on another sees that they share it.
    fn show_stages(&self) {
        let config = self.context.config.get();
        for inbox in config.inboxes().into_iter().take(crate::language::check::INBOXES_TESTED) {
            self.inbound.inboxes.prepare(&inbox);
        }
    }
}
