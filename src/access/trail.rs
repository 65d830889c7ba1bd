//! What an operation has touched and changed, gathered while it runs, for its entry in the record.
//!
//! An operation runs on one thread from start to end. So whatever is noted on that thread is its doing, however deep
//! the call, and whatever other operations do meanwhile is not. Outside an operation, notes are dropped.

use crate::{
    base::fault::Fault,
    model::{Concerning, Difference, settings::Face},
};
use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

thread_local! {
    static TRAIL: RefCell<Option<Trail>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub struct Trail {
    /// Where that is not the caller's.
    pub face: Option<Face>,
    pub failure: Option<Fault>,
    touched: BTreeSet<Concerning>,
    /// By subject and setting.
    differences: BTreeMap<(String, String), (Concerning, Difference)>,
}

/// Runs `work`, and gives what it has noted.
pub fn follow<T>(work: impl FnOnce() -> T) -> (T, Trail) {
    let outer = TRAIL.replace(Some(Trail::default()));
    let result = work();
    (result, TRAIL.replace(outer).unwrap_or_default())
}

/// Runs `work`, which is not the operation's own doing.
pub fn aside<T>(work: impl FnOnce() -> T) -> T {
    let outer = TRAIL.take();
    let result = work();
    TRAIL.set(outer);
    result
}

/// Whether notes are kept. It spares the work of finding differences that nobody would get.
pub fn is_followed() -> bool {
    TRAIL.with_borrow(Option::is_some)
}

fn note(write: impl FnOnce(&mut Trail)) {
    TRAIL.with_borrow_mut(|trail| {
        if let Some(trail) = trail {
            write(trail);
        }
    });
}

/// The caller has only asked for the file or a table to be read, and the changes are theirs.
pub fn note_face(face: Face) {
    note(|trail| trail.face = Some(face));
}

/// For an operation that gives its failure as its output.
pub fn note_failure(fault: &Fault) {
    note(|trail| trail.failure = Some(fault.clone()));
}

pub fn note_differences(differences: Vec<(Concerning, Difference)>) {
    for (concerning, difference) in differences {
        note_difference(concerning, difference);
    }
}

pub fn note_touched(concerning: Concerning) {
    note(|trail| {
        trail.touched.insert(concerning);
    });
}

pub fn note_difference(concerning: Concerning, difference: Difference) {
    note(|trail| trail.add(concerning, difference));
}

impl Trail {
    /// Of several steps, only the value before the first and that after the last count.
    fn add(&mut self, concerning: Concerning, mut difference: Difference) {
        let key = (difference.subject.clone(), difference.setting.clone());
        if let Some((_, earlier)) = self.differences.remove(&key) {
            difference.before = earlier.before;
        }
        if difference.before != difference.after {
            self.differences.insert(key, (concerning, difference));
        }
    }

    pub fn has_differences(&self) -> bool {
        !self.differences.is_empty()
    }

    /// All that was touched or changed, each with its differences.
    pub fn by_concern(self) -> BTreeMap<Concerning, Vec<Difference>> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (concerning, difference) in self.differences.into_values() {
            groups.entry(concerning).or_default().push(difference);
        }
        // A pair sorts on either side of one of its names, so the wider ones go in first.
        let mut touched = Vec::from_iter(self.touched);
        touched.sort_by_key(|concerning| std::cmp::Reverse(concerning.names().len()));
        for concerning in touched {
            let is_covered = concerning.names().len() == 1 && groups.keys().any(|wider| wider.includes(&concerning));
            if !is_covered {
                groups.entry(concerning).or_default();
            }
        }
        groups
    }
}
