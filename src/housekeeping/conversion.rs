//! The task that brings what is stored under the current key. It runs at the start, and then only when woken.

use super::{HasJoined, recurring};
use crate::{
    scheduler::{Class, Key, Next, Scheduler},
    store::{
        Store,
        conversion::{Conversion, Step},
    },
};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

const CONVERSION: Key = Key::only("conversion to the storage key");
const WHILE_IN_USE: Duration = Duration::from_secs(1);

pub(super) fn start(scheduler: &Scheduler, store: &Arc<Store>, has_joined: HasJoined) {
    let waker = scheduler.clone();
    store.encryption.on_work_for_conversion(move || waker.wake(&CONVERSION));

    let store = store.clone();
    let mut conversion = Conversion::default();
    let work = recurring(Class::Upkeep, has_joined, move |turn| {
        let began = Instant::now();
        Ok(match conversion.step(&store, &|| turn.should_end())? {
            // Traffic keeps at least half of the disk and the ledger.
            Step::Next => Next::After(began.elapsed()),
            Step::Later => Next::After(WHILE_IN_USE),
            Step::Finished => Next::Done,
        })
    });
    scheduler.add(CONVERSION, work.logged_as("DBCO"));
}
