//! Which expectations there are. Those of the console and the API are saved, and the file's are copied to the ledger.
//!
//! Of two under one name the later counts. The file speaks only when it says something else than it did before, so
//! what an operator has changed or removed outlasts a restart.

use crate::{
    base::{
        fault::{Result, refuse},
        log::lock,
    },
    model::{Expectation, Provenance, Rule, Scope, short_name},
    registry::Config,
    store::{
        Store,
        ledger::{Db, Serial, StoredExpectation},
    },
};
use jiff::Timestamp;
use std::sync::{Arc, Mutex};

/// An expectation that a configuration file gives.
#[derive(Debug, Clone)]
pub struct FileLine {
    pub expectation: Expectation,
    pub line: Provenance,
}

#[derive(Default)]
struct File {
    lines: Vec<FileLine>,
    /// When its last line was read.
    ended: Option<Timestamp>,
    is_stored: bool,
}

pub struct Definitions {
    store: Arc<Store>,
    file: Mutex<File>,
}

impl Definitions {
    pub fn new(store: Arc<Store>) -> Definitions {
        Definitions { store, file: Mutex::default() }
    }

    /// Changes what the file gives. Nothing is stored before [`Self::end_of_file`].
    pub fn change_file<T>(&self, change: impl FnOnce(&mut Vec<FileLine>) -> T) -> T {
        let mut file = lock(&self.file);
        file.is_stored = false;
        change(&mut file.lines)
    }

    pub fn end_of_file(&self, now: Timestamp) {
        lock(&self.file).ended = Some(now);
    }

    pub fn risks(&self, config: &Config) -> Vec<String> {
        super::risks(config, &lock(&self.file).lines)
    }

    /// Another ledger is now in use.
    pub fn note_new_ledger(&self) {
        lock(&self.file).is_stored = false;
    }

    /// As this node's file gives them.
    pub fn of_file(&self) -> Vec<Expectation> {
        lock(&self.file).lines.iter().map(|line| line.expectation.clone()).collect()
    }

    /// All that the ledger has, once that includes what the file gives.
    pub fn all(&self) -> Result<Vec<StoredExpectation>> {
        let ledger = &self.store.ledger;
        let mut file = lock(&self.file);
        let stored = ledger.read(|db| db.expectations().all())?;

        // Another node, whose file has lost a line that this one's still has, may have removed it.
        let is_known =
            |line: &FileLine| stored.iter().any(|row| row.name == line.expectation.name && row.in_file.is_some());
        let is_unused = file.lines.is_empty() && stored.iter().all(|row| row.in_file.is_none());
        let is_current = is_unused || (file.is_stored && file.lines.iter().all(is_known));
        let Some(ended) = file.ended.filter(|_| !is_current) else { return Ok(stored) };

        let copy =
            FileCopy { lines: file.lines.clone(), node: ledger.node().unwrap_or_default(), is_news: !file.is_stored };
        let stored = ledger.write(move |db| copy.store(db, ended)).wait()?;
        file.is_stored = true;
        Ok(stored)
    }

    /// Says whether it has taken the place of another.
    pub fn save(&self, expectation: Expectation, source: Provenance, scope: Scope, now: Timestamp) -> Result<bool> {
        self.all()?;
        let saving = self.store.ledger.write(move |db| {
            let old = find_for_change(db, &expectation.name)?;
            let replaced = old.as_ref().and_then(|old| old.in_force.as_ref());
            if scope.is_confined() && !replaced.is_some_and(|replaced| is_within(replaced, &scope)) {
                check_own_name(&expectation)?;
                if replaced.is_some() {
                    refuse!(Forbidden, "the name {} is taken", expectation.name);
                }
            }

            let new = put_in_force(db, old.as_ref(), expectation, source, now)?;
            db.expectations().replace(old.as_ref(), Some(&new))?;
            Ok(replaced.is_some())
        });
        saving.wait()
    }

    /// Its misses go with it. Says whether a configuration file still has its line.
    pub fn remove(&self, name: String, source: Provenance, scope: Scope) -> Result<bool> {
        self.all()?;
        let removing = self.store.ledger.write(move |db| {
            let is_visible = |old: &StoredExpectation| {
                old.in_force.as_ref().is_some_and(|own| own.partner.is_none() || is_within(own, &scope))
            };
            let Some(old) = find_for_change(db, &name)?.filter(is_visible) else {
                refuse!(NotFound, "there is no expectation {name}; listexpectations shows them");
            };
            if !old.in_force.as_ref().is_some_and(|own| is_within(own, &scope)) {
                refuse!(Forbidden, "{name} is about all partners, and you are confined to some");
            }

            let removed = StoredExpectation { serial: new_serial()?, in_force: None, source, ..old.clone() };
            db.expectations().replace(Some(&old), Some(&removed).filter(|_| old.in_file.is_some()))?;
            Ok(old.in_file.is_some())
        });
        removing.wait()
    }
}

/// Whether it is about no other partners than those of the scope.
fn is_within(expectation: &Expectation, scope: &Scope) -> bool {
    expectation.partner.as_ref().map_or(*scope == Scope::All, |partner| scope.has_partner(partner))
}

/// All partners share the names. If a confined caller could choose any, it would learn which the others have.
fn check_own_name(expectation: &Expectation) -> Result<()> {
    let start = short_name(expectation.partner.as_deref().unwrap_or_default()) + ".";
    if !expectation.name.starts_with(&start) {
        refuse!(
            BadParameter,
            "since you are confined to some partners, the name of a new expectation starts with {start}"
        );
    }
    Ok(())
}

fn find_for_change(db: &Db, name: &str) -> Result<Option<StoredExpectation>> {
    db.books().advance()?;
    Ok(db.expectations().all()?.into_iter().find(|row| row.name == name))
}

/// It is random, so that those of two ledgers that are merged do not meet.
fn new_serial() -> Result<Serial> {
    let mut random = [0; 8];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(Serial::from_be_bytes(random))
}

/// The row that takes the place of `old`. If only its times change, its orders and misses stay.
fn put_in_force(
    db: &Db,
    old: Option<&StoredExpectation>,
    expectation: Expectation,
    source: Provenance,
    now: Timestamp,
) -> Result<StoredExpectation> {
    let mut new = StoredExpectation {
        name: expectation.name.clone(),
        serial: new_serial()?,
        in_force: None,
        source,
        in_file: old.and_then(|old| old.in_file.clone()),
        node: old.map(|old| old.node.clone()).unwrap_or_default(),
        added: now,
    };

    if let Some(old) = old
        && let Some(before) = old.in_force.as_ref().filter(|before| before.awaits_the_same_as(&expectation))
    {
        new.serial = old.serial;
        new.added = old.added;
        if *before != expectation && matches!(expectation.rule, Rule::By { .. }) {
            db.expectations().restart_watches(old.serial, now)?;
        }
    }
    Ok(StoredExpectation { in_force: Some(expectation), ..new })
}

/// What one node's file gives, on its way into the ledger.
struct FileCopy {
    lines: Vec<FileLine>,
    node: String,
    /// The file has just been read. Otherwise it only fills gaps, so that two files that differ do not take turns.
    is_news: bool,
}

impl FileCopy {
    fn store(self, db: &Db, now: Timestamp) -> Result<Vec<StoredExpectation>> {
        db.books().advance()?;
        let mut rows = db.expectations().all()?;

        for line in &self.lines {
            let old = rows.extract_if(.., |row| row.name == line.expectation.name).last();
            if self.is_news || old.as_ref().is_none_or(|old| old.in_file.is_none()) {
                let new = self.row_for(db, line, old.as_ref(), now)?;
                db.expectations().replace(old.as_ref(), Some(&new))?;
            }
        }

        for dropped in rows.iter().filter(|row| row.in_file.is_some() && row.node == self.node) {
            let saved = StoredExpectation { in_file: None, ..dropped.clone() };
            let stays = !saved.is_from_file() && saved.in_force.is_some();
            db.expectations().replace(Some(dropped), stays.then_some(&saved))?;
        }
        db.expectations().all()
    }

    fn row_for(
        &self,
        db: &Db,
        line: &FileLine,
        old: Option<&StoredExpectation>,
        now: Timestamp,
    ) -> Result<StoredExpectation> {
        let in_file = Some(line.expectation.clone());
        let row = match old {
            Some(overruling) if overruling.in_file == in_file && !overruling.is_from_file() => overruling.clone(),
            _ => put_in_force(db, old, line.expectation.clone(), line.line.clone(), now)?,
        };
        Ok(StoredExpectation { in_file, node: self.node.clone(), ..row })
    }
}
