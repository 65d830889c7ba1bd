//! The ledger: every message, attempt and piece of due work, in SQLite or in PostgreSQL.
//!
//! One thread writes. It runs all the operations that are waiting in one transaction, so many messages share one
//! sync, and each fails alone. Reads take a connection from a pool. Either is handed a [`Db`], which leads to a small
//! type for each subject, such as `db.messages()`. All SQL is in this folder.

mod acknowledgements;
mod acme;
mod activity;
mod archive;
mod attempts;
mod backend;
mod books;
mod campaigns;
mod cem_keys;

mod checks;
mod claims;
mod clock;
mod condition;
mod copy;
mod deliveries;
mod documents;
mod edits;
mod expectations;
mod explaining;
mod held;
mod home;
mod interchanges;
mod invitations;
mod jobs;
mod logins;
mod loose_objects;
mod mdns;
mod messages;
mod movements;
mod nodes;
mod notices;
mod order_rows;
mod pieces;
mod postgres;
mod protected;
mod queue;
mod readers;
mod record;
mod redating;
mod refusals;
mod remote_turns;
mod replacement;
mod replies;
mod retention;
mod revocations;
mod schema;
mod search;
mod search_index;
mod secrets;
mod sequel;
mod sources;
mod sql;
mod sqlite;
mod stage_folders;
mod storage;
mod tables;
#[cfg(test)]
pub mod tests;
mod tokens;
mod totals;
mod traffic;
mod unremoved_files;
mod upgrade;
mod users;
mod writer;

pub use acme::{AcmeCertificate, AcmeChallenge, AcmeClaim, AcmeRecord, AcmeSetback, KeyBytes};
pub use activity::Activity;
pub use attempts::Attempt;
pub use backend::Backend;
pub use books::BookRevision;
pub use campaigns::{LETTER_UID, StoredCampaign, WaitingLetter};
pub use cem_keys::{CemKey, CemStatus, OfferAlert};

pub use claims::{Admission, Claim, ClaimRequest, HeldClaim, Kinship, Lookalike, Phase, Release};
pub use condition::Ailment;
pub use copy::{CopiedMessage, DocumentCursor, Renumbered};
pub use deliveries::{Alert, Delivery, Facts};
pub use documents::{Booking, Contents, DocumentFilter, Owner, Unindexed};
pub use edits::NewEdit;
pub use expectations::{AwaitedOrder, Miss, MissFilter, OpenMisses, OrderId, Serial, Stage, StoredExpectation, Watch};
pub use held::{Held, HeldKind};
pub use interchanges::{Checked, EnvelopeCheck};
pub use invitations::{InvitationFilter, LinkTerms};
pub use jobs::RecoverOwnWork;
pub use jobs::{DueOffer, Early, Job, JobKind, Lane, LaneHead, LaneLoad, NewJob, Offer};
pub use logins::{Failures, SecondFactor, Session};
pub use loose_objects::{LooseObject, LooseRow, detach_from_buckets};
pub use movements::{Answered, Happening, Movement, MovementId, OrderReference, SetCount};
pub use nodes::Node;
pub use order_rows::TakenOrder;
pub use postgres::Server;
pub use protected::{Position, ProtectedColumn};
pub use queue::Commit;
pub use readers::Readers;
pub use record::{Link, RecordFilter, StoredEntry};
pub use redating::{Redating, Scene};
pub use refusals::Refusal;
pub use replacement::PutBack;
pub use replies::{OwedReply, Settlement};
pub use retention::Pairs;
pub use search::{Filter, MessageCount, Tally};
pub use sequel::Sequel;
pub use sources::RepeatingSend;
pub use sql::Db;
pub use sqlite::{Goal, Shrinking};
pub use storage::{KeyChange, KeyTable};
pub use tables::{KeyFileNames, KeyRow, PairRow, RouteRow, ServerRow};
pub use tokens::Token;
pub use totals::{TotalKey, TotalsQuery, TotalsRow};
pub use traffic::{Feature, PartnerFeatures, Software};
pub use users::User;

use super::encryption::Encryption;
use crate::base::{
    fault::{Cause, OnFile, Result},
    log::lock,
};
use sql::params;
use std::{
    path::Path,
    sync::{Arc, Mutex, atomic::Ordering::Relaxed},
};

/// The store in use: the embedded one, until `dbconnect`.
pub struct Ledger {
    in_use: Mutex<Arc<Backend>>,
    pub(super) encryption: Encryption,
}

/// What the state folder says of the embedded ledger, before that is opened.
#[derive(Clone, Copy, PartialEq)]
pub enum Past {
    Unknown,
    InUse,
    /// A shared ledger has taken its place.
    Superseded,
}

/// A change to the ledger that has several steps. It owns plain data, and touches no file and no socket, since it
/// runs on the one thread that writes. It takes effect whole or not at all.
pub trait Operation: Send + 'static {
    type Output: Send + 'static;

    fn apply(self, db: &Db) -> Result<Self::Output>;
}

/// Fails if [`Ledger::open`] would find the embedded ledger gone. It changes nothing.
pub fn check_present(path: &Path, past: Past) -> Result<()> {
    if past == Past::Superseded { Ok(()) } else { sqlite::check_present(path, past == Past::InUse) }
}

impl Ledger {
    pub fn open(path: &Path, past: Past) -> Result<Ledger> {
        if past == Past::Superseded {
            sqlite::allow_loss(path);
        }
        check_present(path, past)?;
        let encryption = Encryption::default();
        Ok(Ledger { in_use: Mutex::new(Backend::sqlite(path, &encryption)?), encryption })
    }

    pub fn backend(&self) -> Arc<Backend> {
        lock(&self.in_use).clone()
    }

    /// Only while nothing is under way, since ids mean nothing in the other store.
    pub fn switch(&self, backend: Arc<Backend>) {
        let earlier = std::mem::replace(&mut *lock(&self.in_use), backend);
        earlier.close();
    }

    /// This agent's id among those that share the ledger. `None` for the embedded one.
    pub fn node(&self) -> Option<String> {
        lock(&self.in_use).server().map(|shared| shared.server.node.clone())
    }

    pub fn is_shared(&self) -> bool {
        lock(&self.in_use).server().is_some()
    }

    /// Fails at once while it is known that a write would not get through.
    pub fn check(&self) -> Result<()> {
        self.encryption.current()?;
        self.backend().check()
    }

    /// What keeps the ledger from storing messages, if anything does. This never waits. All but
    /// [`Ailment::Removed`] go away by themselves once the cause has.
    pub fn ailment(&self) -> Option<Ailment> {
        let locked = self.encryption.current().err().filter(|fault| fault.cause == Cause::StorageKey);
        lock(&self.in_use).condition().ailment().or(locked.map(Ailment::Locked))
    }

    pub fn is_down(&self) -> bool {
        self.ailment().is_some()
    }

    /// Reads the whole embedded ledger if it has been found damaged, to see whether it has been repaired since.
    pub fn recheck_damage(&self) -> Result<()> {
        let backend = self.backend();
        if backend.server().is_none() && backend.condition().is_damaged() {
            let verdict = backend.readers.read(|db| db.scalar::<String>("PRAGMA integrity_check(1)", &[]))?;
            if verdict.as_deref() == Some("ok") {
                backend.condition().update(|symptoms| symptoms.damage = None);
            }
        }
        Ok(())
    }

    /// One short step of giving unused space back to the file system.
    pub fn shrink(&self) -> Result<Shrinking> {
        self.backend().shrink(Goal::FreeSpace)
    }

    /// Where the ledger is, and what ails it.
    pub fn describe(&self) -> String {
        let backend = self.backend();
        let place = backend.shown().unwrap_or("sqlite state/ledger.db");
        match backend.condition().ailment() {
            None => place.to_owned(),
            Some(Ailment::ServerAway(_) | Ailment::CommitInDoubt(_)) if backend.server().is_some() => {
                format!("{place}: not connected, so requests get 503")
            }
            Some(ailment) => format!("{place}: {ailment}"),
        }
    }

    pub fn round_trips(&self) -> Option<u64> {
        lock(&self.in_use).server().map(|shared| shared.round_trips.load(Relaxed))
    }

    /// Queues a change of one step for the next transaction. One of several steps is an [`Operation`].
    pub fn write<T: Send + 'static>(&self, operation: impl FnOnce(&Db) -> Result<T> + Send + 'static) -> Commit<T> {
        self.backend().write(operation)
    }

    /// Queues `operation` for the next transaction.
    pub fn commit<O: Operation>(&self, operation: O) -> Commit<O::Output> {
        self.write(move |db| operation.apply(db))
    }

    /// Runs `query` on this thread, which must not be one of the async runtime's.
    pub fn read<T>(&self, query: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        self.backend().readers.read(query)
    }

    /// Writes a consistent copy of the embedded ledger, while it stays in use.
    pub fn snapshot(&self, target: &Path) -> Result<Readers> {
        self.read(|db| db.run("VACUUM INTO ?1", params![&*target.to_string_lossy()]))?;
        std::fs::File::open(target).and_then(|file| file.sync_all()).on(Cause::FileWrite, target)?;
        Ok(Readers::of_file(target, &self.encryption))
    }

    pub fn close(&self) {
        self.backend().close();
    }
}
