//! Removing what has been kept long enough, as recurring tasks of the scheduler.
//!
//! The ledger has one task, and each folder of records has its own, so that one that hangs holds up no other.
//! Ages are reckoned by the store's trusted time, which does not follow a jump of the clock.

mod buckets;
mod conversion;
mod folders;
mod ledger;

pub use buckets::ArchiveBuckets;
pub use ledger::describe_jump;

use crate::{
    base::fault::Result,
    registry::Registry,
    scheduler::{AtStop, Class, Key, Next, Scheduler, Turn, Work},
    store::Store,
};
use folders::{FolderCleaner, Records};
use jiff::Timestamp;
use ledger::LedgerCleaner;
use std::{sync::Arc, time::Duration};

const KIND: &str = "clean-up";
const WAIT_FOR_THE_DATABASE: Duration = Duration::from_secs(1);

/// False while the database that `dbconnect` has named has not answered. Pairs may still come from it, and one of
/// them may have a longer `--keep`.
pub type HasJoined = Arc<dyn Fn() -> bool + Send + Sync>;

/// A message stays until it is in the totals, so `count_messages` is called before each pass over the ledger.
pub fn start(
    scheduler: &Scheduler,
    store: &Arc<Store>,
    config: &Arc<Registry>,
    has_joined: HasJoined,
    count_messages: impl Fn(Timestamp) + Send + 'static,
) {
    let mut cleaner = LedgerCleaner::new(store.clone(), config.clone());
    let work = recurring(Class::Upkeep, has_joined.clone(), move |turn| {
        count_messages(turn.now());
        cleaner.clean_up(turn)
    });
    scheduler.add(Key::new(KIND, "of the ledger"), work.logged_as("DBCO"));

    conversion::start(scheduler, store, has_joined.clone());

    for records in Records::ALL {
        let cleaner = FolderCleaner { store: store.clone(), config: config.clone(), records };
        let work = recurring(Class::Place, has_joined.clone(), move |turn| cleaner.clean_up(turn));
        scheduler.add(Key::new(KIND, format!("of the {} folder", records.name())), work.logged_as("POPT"));
    }
}

fn recurring(
    class: Class,
    has_joined: HasJoined,
    mut pass: impl FnMut(&Turn) -> Result<Next> + Send + 'static,
) -> Work {
    let run = move |turn: &Turn| {
        if !has_joined() {
            return Next::After(WAIT_FOR_THE_DATABASE);
        }
        match pass(turn) {
            Ok(next) => next,
            Err(_) if turn.should_end() => Next::Done,
            Err(fault) => Next::Retry(fault),
        }
    };
    Work::blocking(class, run).at_stop(AtStop::Abandon)
}

/// Has the tasks look at the settings again.
pub fn follow_settings(scheduler: &Scheduler) {
    scheduler.hurry_all(KIND);
}
