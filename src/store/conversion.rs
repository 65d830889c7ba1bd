//! Bringing what is stored under the current key, in short steps, while traffic goes on.
//!
//! Each value changes in one commit, and only if nobody has changed it since it was read. A blob is written anew
//! under another name, and changes places with the old one as any blob does that is sealed again. So a kill loses
//! nothing, and several nodes may convert at once. A pass that is cut short begins again, and skips what is done.

use super::{
    Store,
    archive::{Archived, Body},
    encryption::KeyId,
    files,
    ledger::{Db, Goal, Position, ProtectedColumn, Shrinking},
};
use crate::base::{
    fault::{Cause, Fault, Result},
    log::{self, lock},
    stream,
};
use std::{io::Write, sync::PoisonError};

/// How far this node's pass has come.
#[derive(Debug, Clone, Copy, Default)]
pub struct Progress {
    pub converted: u64,
    /// At most so many of the archive's copies are still to be looked at.
    pub copies_to_go: u64,
}

/// What should follow a step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Step {
    Next,
    /// Something was in use.
    Later,
    Finished,
}

#[derive(Default)]
pub struct Conversion {
    pass: Option<Pass>,
}

struct Pass {
    round: u64,
    key: Option<KeyId>,
    /// Those that are still to do, the present one last.
    columns: Vec<ProtectedColumn>,
    position: Position,
    /// The last message whose copy has been looked at. `None` once there is no more to do in the archive.
    archive: Option<i64>,
    converted: u64,
    /// So many are damaged, or are under a key that this node lacks.
    left: u64,
    /// A row was in use, so another pass must follow.
    has_skipped: bool,
}

/// Waiting would not help with it, and it must not hold up the rest.
fn is_lasting(fault: &Fault) -> bool {
    matches!(fault.cause, Cause::Damaged | Cause::StorageKey) || fault.is_not_found()
}

impl Conversion {
    pub fn step(&mut self, store: &Store, should_end: &dyn Fn() -> bool) -> Result<Step> {
        let Ok(key) = store.encryption.current().map(|key| key.map(|key| key.id)) else { return Ok(Step::Finished) };
        let Some(pass) = self.pass.as_mut().filter(|pass| pass.key == key) else { return self.begin(store, key) };

        if let Some(column) = pass.columns.last().copied() {
            pass.convert_values(store, column)?;
        } else if let Some(after) = pass.archive {
            pass.convert_copies(store, after, should_end)?;
        } else {
            let step = pass.finish(store)?;
            self.pass = None;
            return Ok(step);
        }

        let last = store.ledger.read(|db| db.archive().last_message())?;
        let copies_to_go = pass.archive.map_or(0, |after| (last - after).max(0) as u64);
        *lock(&store.conversion_progress) = Progress { converted: pass.converted, copies_to_go };
        Ok(Step::Next)
    }

    fn begin(&mut self, store: &Store, key: Option<KeyId>) -> Result<Step> {
        self.pass = None;
        if key.is_some() {
            store.remove_needless_files()?;
        }

        // As a write, it comes after every commit that has asked for a round, or has used an earlier key.
        let (table, rounds) =
            store.ledger.write(|db| Ok((db.storage().key_table()?, db.storage().rounds()?))).wait()?;
        if table.current != key {
            // Taking up the new key wakes the conversion again.
            return Ok(Step::Finished);
        }
        if rounds.finished >= rounds.asked {
            let is_unfinished =
                rounds.has_residue && store.ledger.backend().shrink(Goal::ClearResidue)? == Shrinking::Unfinished;
            return Ok(if is_unfinished { Step::Later } else { Step::Finished });
        }

        let columns = ProtectedColumn::all().into_iter().filter(|column| key.is_some() || !column.is_content());
        self.pass = Some(Pass {
            round: rounds.asked,
            key,
            columns: columns.rev().collect(),
            position: Position::default(),
            archive: key.map(|_| 0),
            converted: 0,
            left: 0,
            has_skipped: false,
        });
        Ok(Step::Next)
    }
}

impl Pass {
    fn leave(&mut self, what: impl std::fmt::Display, fault: &Fault) {
        const MOST_LOGGED: u64 = 20;
        self.left += 1;
        if self.left <= MOST_LOGGED {
            log::warning!("DBCO", log::AGENT, "{what} stays as it is stored: {fault}");
        }
    }

    fn convert_values(&mut self, store: &Store, column: ProtectedColumn) -> Result<()> {
        let page = store.ledger.read(|db| db.protected(&column).page_after(&self.position))?;
        let Some(end) = page.last().map(|last| last.position()) else {
            self.columns.pop();
            self.position = Position::default();
            return Ok(());
        };

        let mut replacements = Vec::new();
        for value in page {
            let name = column.describe(&value);
            match column.convert(&store.encryption, value) {
                Err(fault) if is_lasting(&fault) => self.leave(name, &fault),
                replacement => replacements.extend(replacement?),
            }
        }
        if !replacements.is_empty() {
            let count = replacements.len() as u64;
            self.has_skipped |= !store.ledger.write(move |db| db.protected(&column).replace(&replacements)).wait()?;
            self.converted += count;
        }
        self.position = end;
        Ok(())
    }

    /// Converts a page of small copies, or as far as the first large one.
    fn convert_copies(&mut self, store: &Store, after: i64, should_end: &dyn Fn() -> bool) -> Result<()> {
        let page = store.ledger.read(|db| db.archive().keys_after(after))?;
        let mut end = page.last().map(|(id, _)| *id);
        let key = self.key;

        let mut small = Vec::new();
        for (id, _) in page.into_iter().filter(|(_, its_key)| *its_key != key) {
            let converted = store.ledger.read(|db| db.archive().get(id)).and_then(|archived| match archived {
                Some(archived @ Archived { body: Body::File(_), .. }) => {
                    end = Some(id);
                    store.convert_blob(id, &archived, should_end).map(|is_done| self.count(is_done))
                }
                Some(archived) => store.open_body(&archived).map(|_| small.push(id)),
                None => Ok(()),
            });
            match converted {
                Err(fault) if is_lasting(&fault) => self.leave(format_args!("the copy of message {id}"), &fault),
                other => other?,
            }
            if end == Some(id) {
                break;
            }
        }

        if !small.is_empty() {
            let store_again = move |db: &Db| small.iter().map(|id| store_again(db, *id)).collect::<Result<Vec<_>>>();
            store.ledger.write(store_again).wait()?.into_iter().for_each(|is_done| self.count(is_done));
        }
        self.archive = end;
        Ok(())
    }

    fn count(&mut self, is_done: bool) {
        self.converted += u64::from(is_done);
        self.has_skipped |= !is_done;
    }

    fn finish(&self, store: &Store) -> Result<Step> {
        if self.has_skipped {
            return Ok(Step::Later);
        }
        let Pass { round, converted, left, .. } = *self;
        store.ledger.write(move |db| db.storage().finish_round(round, left)).wait()?;
        if converted > 0 {
            log::ok!("DBCO", log::AGENT, "{converted} stored item(s) are now encrypted under the current key");
        }
        Ok(Step::Next)
    }
}

/// Storing a small copy is what encrypts it. False if its row is in use, or has changed.
fn store_again(db: &Db, id: i64) -> Result<bool> {
    let Some(archived) = db.archive().get_unless_busy(id)? else { return Ok(false) };
    let Body::Inline(bytes) = &archived.body else { return Ok(false) };
    archived.check_inline(bytes)?;
    db.archive().put(id, &archived).map(|()| true)
}

impl Store {
    pub fn conversion_progress(&self) -> Progress {
        *lock(&self.conversion_progress)
    }

    /// False if the row is in use, or has changed.
    fn convert_blob(&self, id: i64, old: &Archived, should_end: &dyn Fn() -> bool) -> Result<bool> {
        let Body::File(old_name) = &old.body else { return Ok(false) };
        self.check_archive_writable()?;
        let mut spool = self.spool_to_replace(old_name)?.uncached();
        stream::pump(&mut self.open_body(old)?.start()?, |block| match should_end() {
            true => Err(Cause::Busy.because("the agent is stopping").into()),
            false => spool.write_all(block),
        })?;
        let (new, file) = self.prepare(old.headers.clone(), spool, old.content_key.clone())?;
        let new_blob = new.body.clone();

        let _removing = self.hold_blobs();
        let _moving = self.moving.read().unwrap_or_else(PoisonError::into_inner);
        let removal = self.begin_blob_removal(old_name);
        let old_blob = old.body.clone();
        let swap = move |db: &Db| match db.archive().get_unless_busy(id)? {
            Some(present) if present.body == old_blob => db.archive().put(id, &new).map(|()| true),
            _ => Ok(false),
        };
        let swapped = self.ledger.write(swap).wait();

        match (&swapped, file, new_blob) {
            (Ok(true), Some(file), _) => self.move_to_archive(file),
            (Ok(false), None, Body::File(name)) => self.blobs().delete(&name)?,
            _ => {}
        }
        self.finish_blob_removal(&removal)?;
        swapped
    }

    /// A sender can begin a broken transfer again, and a Transport hands its documents over from the archive.
    fn remove_needless_files(&self) -> Result<()> {
        self.partials.remove_those_of_other_keys();
        match files::entries(&self.folder.join("held")) {
            Err(fault) if fault.is_not_found() => Ok(()),
            held => held?
                .iter()
                .filter(|entry| entry.path.is_file())
                .try_for_each(|entry| files::remove_if_present(&entry.path)),
        }
    }
}
