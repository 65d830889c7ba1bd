//! From movements to what they add to the totals.

use crate::{
    base::{fault::Result, log, text},
    model::{Totals, settings::Choice},
    store::ledger::{Db, Happening, Movement, SetCount, TotalKey},
};
use std::{cmp::Reverse, collections::BTreeMap};

/// A partner chooses the types, and totals are kept for ever. Beyond its commonest, a message's go by one name.
const MOST_TYPES: usize = 32;
const OTHER_TYPES: &str = "other";
const LONGEST_TYPE: usize = 12;

#[derive(Default)]
pub struct Tally(BTreeMap<TotalKey, Totals>);

impl<'a> FromIterator<&'a Movement> for Tally {
    fn from_iter<I: IntoIterator<Item = &'a Movement>>(movements: I) -> Tally {
        let mut tally = Tally::default();
        movements.into_iter().filter(|movement| movement.counts).for_each(|movement| tally.count(movement));
        tally
    }
}

impl Tally {
    fn count(&mut self, movement: &Movement) {
        let mut counts = movement.sets.clone();
        if counts.is_empty() && movement.id.happening != Happening::Acknowledged {
            let is_bundle = movement.id.happening == Happening::Passed && movement.files.len() > 1;
            let files = if is_bundle { movement.files.len() as u64 } else { 1 };
            let kind = if movement.is_bare_interchange { "TA1" } else { "" };
            counts.push(SetCount { kind: kind.to_owned(), sets: files, rejected: 0 });
        }
        counts.sort_by_key(|count| Reverse(count.sets));

        // The bytes are shared out by the number of sets, so that their sum is the message's size.
        let mut sets_left: u64 = counts.iter().map(|count| count.sets).sum();
        let mut bytes_left = movement.size;
        for (rank, count) in counts.iter().enumerate() {
            let bytes = (u128::from(bytes_left) * u128::from(count.sets) / u128::from(sets_left.max(1))) as u64;
            bytes_left -= bytes;
            sets_left -= count.sets;

            let kind = if rank < MOST_TYPES { text::clip(&count.kind, LONGEST_TYPE) } else { OTHER_TYPES };
            let key = TotalKey {
                day: log::local(movement.id.at).date(),
                partner: movement.partner.clone(),
                direction: movement.direction.choice_name(),
                kind: kind.to_owned(),
            };
            *self.0.entry(key).or_default() += totals(movement, count, bytes);
        }
    }

    pub fn add_to(&self, db: &Db) -> Result<()> {
        self.0.iter().try_for_each(|(key, more)| db.totals().add(key, more))
    }
}

fn totals(movement: &Movement, count: &SetCount, bytes: u64) -> Totals {
    match movement.id.happening {
        Happening::Passed => Totals { documents: count.sets, bytes, ..Totals::default() },
        Happening::Failed => Totals { failures: count.sets, ..Totals::default() },
        Happening::Acknowledged => {
            // An acknowledgement may overtake the MDN.
            let at = movement.id.at;
            let wait = at.duration_since(movement.passed.unwrap_or(at)).as_millis().max(0) as u64;
            Totals {
                acknowledged: count.sets,
                rejected: count.rejected,
                ack_time: wait.saturating_mul(count.sets),
                longest_ack_time: wait,
                ..Totals::default()
            }
        }
    }
}
