//! `hold` and `release`.

use crate::{
    base::{
        clock::Clock,
        fault::{Result, refuse},
        log, text,
    },
    model::{Hold, PartnershipId},
    scheduler::{Key, Scheduler},
    store::{
        Store,
        ledger::{JobKind, Lane},
    },
};
use std::sync::Arc;

const LONGEST_REASON: usize = 500;

#[derive(Clone)]
pub struct Holder {
    pub(in crate::outbound) store: Arc<Store>,
    pub(in crate::outbound) clock: Clock,
    pub(in crate::outbound) scheduler: Scheduler,
}

impl Holder {
    /// Gives the hold that it replaces.
    pub fn hold(&self, hold: Hold) -> Result<Option<Hold>> {
        let now = self.clock.now();
        if !hold.is_in_force(now) {
            refuse!(BadParameter, "the end of the hold (--until) is in the past, so {} is not held", hold.names);
        }
        if hold.reason.as_ref().is_some_and(|reason| reason.chars().count() > LONGEST_REASON) {
            refuse!(BadParameter, "the reason (--reason) may have {LONGEST_REASON} characters at most");
        }

        let stored = hold.clone();
        let written = self.store.ledger.write(move |db| {
            let earlier = db.pair_holds().of(&stored.names, now)?;
            db.pair_holds().put(&stored)?;
            Ok(earlier)
        });
        let earlier = written.wait()?;

        let until = hold.until.map(|until| format!(" until {until:.0}")).unwrap_or_default();
        let reason = hold.reason.map(|reason| format!(": {}", text::printable(&reason))).unwrap_or_default();
        log::ok!("OUTM", log::AGENT, "sends of {} are held{until}{reason}", hold.names);
        self.wake(&hold.names);
        Ok(earlier)
    }

    /// Gives the hold that it ends.
    pub fn release(&self, names: &PartnershipId) -> Result<Option<Hold>> {
        let now = self.clock.now();
        let stored = names.clone();
        let written = self.store.ledger.write(move |db| {
            let earlier = db.pair_holds().of(&stored, now)?;
            db.pair_holds().remove(&stored)?;
            Ok(earlier)
        });
        let earlier = written.wait()?;

        if earlier.is_some() {
            log::ok!("OUTM", log::AGENT, "sends of {names} are released");
        }
        self.wake(names);
        Ok(earlier)
    }

    fn wake(&self, names: &PartnershipId) {
        self.scheduler.wake(&Key::Lane(Lane::new(JobKind::Send, names)));
    }
}
