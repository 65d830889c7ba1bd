//! What the record of changes is told of operations, and of the configuration file.

use super::{Caller, Demand};
use crate::{
    access::{
        Action, ChangeRecord, Principal, Resource,
        trail::{self, Trail},
    },
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result},
        log,
    },
    documents::Bookkeeper,
    model::{
        Actor, Concerning, Listen, RecordEntry,
        settings::{EntryKind, Face, Key},
    },
    registry::{Config, Inventory, Registry},
    store::Store,
};
use std::sync::Arc;

/// When an operation that the policy has allowed gets an entry.
#[derive(Clone, Copy, PartialEq)]
enum Occasion {
    Never,
    Always(EntryKind),
    /// It runs again and again, mostly to no effect.
    IfItChangesAnything,
}

fn occasion(principal: &Principal, demand: Demand) -> Occasion {
    match (demand.action, demand.resource) {
        // Users outlast their lines, so they are compared with the ledger. The rest of the file gets one entry, at its end.
        (Action::ChangeCredentials, _) if *principal == Principal::Configuration => Occasion::IfItChangesAnything,
        _ if *principal == Principal::Configuration => Occasion::Never,
        (Action::ReadDocuments | Action::WriteFiles, _) => Occasion::Always(EntryKind::Download),
        (Action::GiveOrders, _) => Occasion::IfItChangesAnything,
        // A single send is on record as a message, and a second commit for each would halve the rate of work orders.
        (Action::SendFiles, Resource::NewSend { options, .. })
            if !options.has(Key::Repeat) && !options.has(Key::RepeatUntil) && !options.has(Key::Queue) =>
        {
            Occasion::Never
        }

        (action, _) if action.is_change() => Occasion::Always(EntryKind::Change),
        _ => Occasion::Never,
    }
}

impl Caller<'_> {
    pub fn actor(&self) -> Actor {
        let name = self.name.as_deref().unwrap_or_default();
        match &self.principal {
            Principal::Web(user) => user.into(),
            Principal::Configuration => Actor::local(Face::File, name),
            Principal::Operator => Actor::local(Face::Console, name),
            Principal::WorkOrder(_) => Actor::local(Face::WorkOrder, name),
            Principal::Admin => Actor::local(Face::Admin, name),
        }
    }
}

/// An operation's entry, from before it runs.
pub(super) struct Draft {
    entry: RecordEntry,
    occasion: Occasion,
    touched: Vec<Concerning>,
}

impl Draft {
    /// `description` serves where the caller has no words of its own.
    pub fn new(caller: &Caller, demand: Demand, description: String) -> Draft {
        let action = caller.words.clone().unwrap_or(description);

        Draft {
            entry: RecordEntry::new(EntryKind::Change, caller.actor(), action),
            occasion: occasion(&caller.principal, demand),
            touched: demand.resource.pairs().iter().map(Concerning::pair).collect(),
        }
    }

    pub fn is_wanted(caller: &Caller, demand: Demand) -> bool {
        occasion(&caller.principal, demand) != Occasion::Never
    }

    /// The policy has said no. The entry is about no partner, since the caller may have named one that is not theirs.
    pub fn refuse(self, record: &ChangeRecord, fault: &Fault) {
        record.note(RecordEntry { kind: EntryKind::Refusal, ..self.entry }.with_outcome(Some(fault)));
    }

    pub fn run<T>(self, record: &ChangeRecord, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        let (outcome, trail) = trail::follow(|| {
            self.touched.into_iter().for_each(trail::note_touched);
            operation()
        });

        let noted_failure = trail.failure.clone();
        let failure = outcome.as_ref().err().or(noted_failure.as_ref());
        let kind = match (self.occasion, failure.map(|fault| fault.cause)) {
            (_, Some(Cause::Forbidden)) | (Occasion::Always(EntryKind::Download), Some(_)) => EntryKind::Refusal,
            (Occasion::Always(kind), _) => kind,
            (Occasion::IfItChangesAnything, _) if trail.has_differences() => EntryKind::Change,
            (Occasion::IfItChangesAnything | Occasion::Never, _) => return outcome,
        };
        record.note_with(RecordEntry { kind, ..self.entry }.with_outcome(failure), trail);
        outcome
    }
}

/// Runs `change`, and tells the record how `inventory` differs afterwards. `None` is one that cannot be taken.
pub(super) fn noting<T>(inventory: impl Fn() -> Option<Inventory>, change: impl FnOnce() -> T) -> T {
    let before = trail::is_followed().then(&inventory).flatten();
    let result = change();

    if let Some(before) = before
        && let Some(after) = inventory()
    {
        trail::note_differences(before.differences_in(&after));
    }
    result
}

/// The same for the expectations in force.
pub(super) fn noting_expectations<T>(bookkeeper: &Bookkeeper, config: &Config, change: impl FnOnce() -> T) -> T {
    let inventory = || {
        let in_force = bookkeeper.definitions.all().ok()?.into_iter().filter_map(|row| row.in_force);
        Some(Inventory::default().with_expectations(config, in_force))
    };
    noting(inventory, change)
}

/// Remembers what the configuration file has given, to tell at the next start what was edited meanwhile.
pub struct FileHistory {
    pub record: ChangeRecord,
    pub registry: Arc<Registry>,
    pub bookkeeper: Arc<Bookkeeper>,
    pub store: Arc<Store>,
    pub clock: Clock,
}

impl FileHistory {
    /// Records the start, with what the file and its tables say differently than when they were last read.
    pub fn note_start(&self, file: &str, listeners: &[Listen]) {
        let inventory = self.inventory(listeners);
        let earlier = self.store.ledger.read(|db| db.record().file_as_last_read()).ok().flatten();
        let earlier = earlier.and_then(|content| serde_json::from_str::<Inventory>(&content).ok());

        let ((), trail) = trail::follow(|| {
            if let Some(earlier) = &earlier {
                trail::note_differences(earlier.differences_in(&inventory));
            }
        });
        let first_time = if earlier.is_none() { ", with no earlier reading of the file to compare" } else { "" };
        self.note(file, first_time, trail);
        self.remember(&inventory);
    }

    /// For a start whose database has not answered. The next start makes up for the comparison.
    pub fn note_start_without_ledger(&self, file: &str) {
        self.note(file, ", before the database has answered", Trail::default());
    }

    /// The reload's own entry has the differences.
    pub(super) fn note_reload(&self, listeners: &[Listen]) {
        self.remember(&self.inventory(listeners));
    }

    fn note(&self, file: &str, remark: &str, trail: Trail) {
        let action = format!("start p2pagent {}{remark}", env!("CARGO_PKG_VERSION"));
        self.record.note_with(RecordEntry::new(EntryKind::Change, Actor::local(Face::File, file), action), trail);
    }

    fn inventory(&self, listeners: &[Listen]) -> Inventory {
        let file = self.registry.file();
        Inventory::of(&file)
            .with_listeners(&file, listeners)
            .with_expectations(&file, self.bookkeeper.definitions.of_file())
    }

    fn remember(&self, inventory: &Inventory) {
        let content = serde_json::json!(inventory).to_string();
        let now = self.clock.now();
        if let Err(fault) = self.store.ledger.write(move |db| db.record().note_file(&content, now)).wait() {
            log::warning!("DBCO", log::AGENT, "the next start may record this reading of the file again: {fault}");
        }
    }
}
