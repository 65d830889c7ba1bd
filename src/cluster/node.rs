//! This agent as a node of a shared ledger: how it changes over from the embedded one, joins, and stays in.
//!
//! From the moment that `dbconnect` is given until the node has joined, requests get 503. Otherwise a message could
//! be stored in a ledger that is about to be left behind.

mod suite;

use super::storage_keys::StorageKeys;
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        lifecycle::Lifecycle,
        log::{self, lock},
        platform::systemd::LongStep,
    },
    registry::Registry,
    scheduler::{AtStop, Backoff, Class, Key, Next, Scheduler, Work, lease::Lease},
    store::{
        Store,
        ledger::{Backend, Server},
        shared::{self, Moved, carry_control_numbers},
        suite::Address,
    },
};
use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

const LEASE: Key = Key::only("the connection to the database");

/// What becomes of the embedded ledger's content.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Connect {
    /// `dbconnect`: it stays behind.
    AsItIs,
    /// `dbmigrate`: it is moved into the database.
    Migrating,
}

/// What `dbconnect` is to connect to.
pub struct Databases {
    /// `None` for the embedded one.
    pub ledger: Option<Server>,
    /// Commerce Suite's tables, if they are reached through ODBC.
    pub odbc: Option<Address>,
}

/// The services that keep their work in the ledger.
pub trait LedgerUsers: Send + Sync {
    fn has_repeating_sends(&self) -> bool;

    fn is_receiving(&self) -> bool;

    /// Whether a document that is stored has yet to reach its inbox.
    fn has_unpublished_documents(&self) -> bool;

    /// Takes up this node's work in a ledger that it has just reached.
    fn take_up_work(&self) -> Result<()>;

    /// Does whatever start-up had to leave for want of a database.
    fn catch_up(&self) -> Result<()>;
}

pub struct NodeParts {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub lifecycle: Lifecycle,
    pub scheduler: Scheduler,
    pub lease: Lease,
    /// While it is set, requests get 503.
    pub lacks_database: Arc<AtomicBool>,
    pub users: Arc<dyn LedgerUsers>,
}

pub struct Node {
    parts: NodeParts,
    /// `dbconnect` has named a database that has not answered yet.
    is_joining: AtomicBool,
    /// The last `dbconnect` has failed, so the embedded ledger is not the database that was meant.
    has_failed: AtomicBool,
    connecting: Mutex<()>,
    suite: Mutex<suite::Candidates>,
}

impl Node {
    pub fn new(parts: NodeParts) -> Arc<Node> {
        Arc::new(Node {
            parts,
            is_joining: false.into(),
            has_failed: false.into(),
            connecting: Mutex::default(),
            suite: Mutex::default(),
        })
    }

    /// Whether the ledger or Commerce Suite's tables have yet to answer for the first time.
    pub fn is_joining(&self) -> bool {
        self.awaits_ledger() || self.parts.store.suite.is_awaited()
    }

    fn awaits_ledger(&self) -> bool {
        self.is_joining.load(SeqCst)
    }

    pub fn lacks_database(&self) -> bool {
        self.parts.lacks_database.load(SeqCst)
    }

    /// A `dbconnect` of the configuration has failed, so nothing may be taken in until one succeeds.
    pub fn note_failed_connect(&self) {
        self.parts.lacks_database.store(true, SeqCst);
        self.has_failed.store(true, SeqCst);
    }

    /// Fails if the shared tables would be those of the embedded ledger by accident.
    pub fn check_tables(&self) -> Result<()> {
        let store = &self.parts.store;
        if self.has_failed.load(SeqCst) && !store.ledger.is_shared() && store.suite.get().is_none() {
            refuse!(
                BadParameter,
                "dbconnect has failed, so there is no database for this. Mend its settings and give it again; \
                 for the embedded one, after set -ddsqlite"
            );
        }
        Ok(())
    }

    /// Fails if the configuration has forgotten a `dbconnect` that was given before.
    pub fn check_no_ledger_is_forgotten(&self) -> Result<()> {
        let store = &self.parts.store;
        match shared::last_shared(&store.folder) {
            Some(shown) if !store.ledger.is_shared() => refuse!(BadParameter, "{}", shared::left_behind(&shown)),
            _ => Ok(()),
        }
    }

    /// Takes the databases that the settings name. Gives a note for the operator.
    pub fn connect(self: &Arc<Self>, named: Result<Databases>, how: Connect) -> Result<String> {
        let _alone = lock(&self.connecting);
        let _step = LongStep::begin(match how {
            Connect::Migrating => "Moving the ledger into the database",
            _ => "Connecting to the database",
        });

        let note = named.and_then(|named| self.take_with_tables(named, how));
        self.has_failed.store(note.is_err(), SeqCst);
        note
    }

    fn take(self: &Arc<Self>, server: Option<Server>, how: Connect) -> Result<String> {
        let ledger = &self.parts.store.ledger;
        let has_joined = ledger.is_shared() && !self.awaits_ledger();

        match server {
            None if how == Connect::Migrating => {
                refuse!(BadParameter, "dbmigrate moves the embedded ledger into PostgreSQL; set -ddpostgres")
            }
            None if !ledger.is_shared() => {
                self.parts.store.keeper.take_up(&ledger.backend())?;
                self.parts.store.note_ledger(None)?;
                self.open_up();
                Ok("the ledger is state/ledger.db".to_owned())
            }
            Some(server) if !has_joined => self.change_over(server, how),
            Some(server) if ledger.backend().shown() == Some(&server.shown) => self.connect_again(server, how),
            _ => refuse!(BadParameter, "the ledger is {}; only a restart takes another", ledger.describe()),
        }
    }

    fn change_over(self: &Arc<Self>, server: Server, how: Connect) -> Result<String> {
        let was_shut = self.parts.lacks_database.swap(true, SeqCst);
        let note = self.switch(server, how).inspect_err(|_| {
            if !self.awaits_ledger() {
                self.parts.lacks_database.store(was_shut, SeqCst);
            }
        })?;

        self.keep_lease();
        self.join().map_err(|fault| match fault.cause {
            Cause::StorageKey => fault,
            _ => fault.and("requests get 503 until it connects"),
        })?;
        Ok(note)
    }

    /// Makes the server the ledger, once nothing would be left behind.
    fn switch(&self, server: Server, how: Connect) -> Result<String> {
        if self.parts.users.has_repeating_sends() {
            refuse!(
                BadParameter,
                "a repeating send is running on the embedded ledger; put dbconnect before any send, and restart"
            );
        }
        self.wait_for_requests()?;
        if self.parts.users.has_unpublished_documents() {
            refuse!(
                Busy,
                "an inbox has not finished with the documents of the embedded ledger; status names it if it hangs. \
                 Give dbconnect again when it works"
            );
        }

        let embedded = self.embedded_to_leave(how)?;
        let shared = Backend::postgres(server, &self.parts.store.encryption)?;
        let note = self.leave(&embedded, &shared, how)?;
        // Nothing is staged for that ledger any more. So later starts need not wait for an inbox before they connect.
        let _ = embedded.write(|db| db.stage_folders().forget_own()).wait();

        self.is_joining.store(true, SeqCst);
        self.parts.store.keeper.await_ledger();
        self.parts.store.ledger.switch(shared);
        Ok(note)
    }

    /// The same server as before, perhaps with another login.
    fn connect_again(&self, server: Server, how: Connect) -> Result<String> {
        let embedded = self.embedded_to_leave(how)?;
        let shared = self.parts.store.ledger.backend();
        shared.renew_login(server);

        self.parts.lacks_database.store(true, SeqCst);
        let note = self.leave(&embedded, &shared, how);
        self.open_up();

        shared.write(|_| Ok(())).wait()?;
        self.parts.scheduler.hurry(&LEASE);
        note
    }

    fn wait_for_requests(&self) -> Result<()> {
        let give_up_at = Instant::now() + self.parts.config.get().settings().agent.stop_timeout;
        while self.parts.users.is_receiving() {
            if Instant::now() > give_up_at {
                refuse!(Busy, "a message is still arriving; try again when it has");
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    /// The embedded ledger. Fails if it has work that would be lost.
    fn embedded_to_leave(&self, how: Connect) -> Result<Arc<Backend>> {
        let store = &self.parts.store;
        let embedded = match store.ledger.is_shared() {
            true => Backend::sqlite(&store.folder.join("ledger.db"), &store.encryption)?,
            false => store.ledger.backend(),
        };

        // Work can be moved only before any of it has started.
        let moves_work = how == Connect::Migrating && !self.parts.lifecycle.started.is_cancelled();
        let has_work = embedded.readers.read(|db| db.raw_rows().extent())?.has_unfinished_work;
        if has_work && !moves_work {
            refuse!(
                BadParameter,
                "the embedded ledger has sends, holds, deliveries, exchanged keys or the web console's changes that \
                 must not be left behind; start the agent with dbmigrate in place of dbconnect"
            );
        }
        Ok(embedded)
    }

    /// Moves the embedded ledger's content or leaves it, and says what became of it.
    fn leave(&self, embedded: &Backend, shared: &Arc<Backend>, how: Connect) -> Result<String> {
        if how == Connect::Migrating {
            self.parts.store.keeper.carry_keys(embedded, shared)?;
        }
        // This comes before the rows, since another node makes an acknowledgement as soon as its debt has been copied.
        carry_control_numbers(embedded, shared)?;

        if how == Connect::Migrating {
            let note = match self.parts.store.move_ledger(embedded, shared)? {
                Moved { messages: moved, renumbered: 0 } => format!("{moved} message(s) moved"),
                Moved { messages: moved, renumbered } => {
                    format!("{moved} message(s) moved; {renumbered} of them have new ids, as theirs were taken")
                }
            };
            log::ok!("DBCO", log::AGENT, "{note}");
            return Ok(note);
        }

        if embedded.readers.read(|db| db.raw_rows().extent())?.last_message == 0 {
            return Ok(String::new());
        }
        let note = "the embedded ledger's messages stay behind, so repeats of them are not known; dbmigrate moves them";
        log::warning!("DBCO", log::AGENT, "{note}");
        Ok(note.to_owned())
    }

    fn join(&self) -> Result<()> {
        let store = &self.parts.store;
        StorageKeys { store: store.clone(), config: self.parts.config.clone() }.take_up()?;
        store.follow_home()?;
        store.note_ledger(store.ledger.backend().shown())?;
        self.choose_tables()?;
        self.parts.users.take_up_work()?;
        if !store.suite.is_awaited() {
            self.parts.users.catch_up()?;
        }

        self.is_joining.store(false, SeqCst);
        self.open_up();
        let node = store.ledger.node().unwrap_or_default();
        log::ok!("DBCO", log::AGENT, "connected to {} as node {node}", store.ledger.describe());
        Ok(())
    }

    fn open_up(&self) {
        self.parts.lacks_database.store(self.parts.store.suite.is_awaited(), SeqCst);
    }

    /// From now on the node keeps trying to join, and then keeps its lease.
    fn keep_lease(self: &Arc<Self>) {
        let node = self.clone();
        let work = Work::blocking(Class::Upkeep, move |_| match node.join_or_renew() {
            Ok(()) => Next::After(Lease::interval(node.lease_length())),
            Err(fault) => Next::Retry(fault),
        });

        // The others wait only one lease for a node to come back after an outage, so the wait must not grow.
        let interval = Lease::interval(self.lease_length());
        let work = work.with_backoff(Backoff { first: interval, longest: interval });
        self.parts.scheduler.add(LEASE, work.logged_as("DBCO").at_stop(AtStop::Abandon));
    }

    fn join_or_renew(&self) -> Result<()> {
        if !self.awaits_ledger() {
            return self.parts.lease.renew(self.lease_length());
        }
        let _alone = lock(&self.connecting);
        if self.awaits_ledger() { self.join() } else { Ok(()) }
    }

    fn lease_length(&self) -> Duration {
        self.parts.config.get().settings().database.lease
    }
}
