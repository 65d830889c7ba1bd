//! The rounds of the PKI service, as work of the scheduler.

use super::{Rollover, Rows};
use crate::{
    base::{fault::Result, log},
    scheduler::{AtStop, Class, Key, Next, Scheduler, Work},
};
use jiff::Timestamp;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// Whoever has changed a key, or its settings, wakes this.
pub const UPKEEP: Key = Key::only("the upkeep of keys");

const INTERVAL: Duration = Duration::from_secs(10);
/// While the offers of a rollover are arriving.
const BUSY_INTERVAL: Duration = Duration::from_secs(1);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(600);

pub struct Upkeep {
    rollover: Arc<Rollover>,
    /// Whether the ledger in use is the one that the agent will stay with.
    is_ledger_ready: Box<dyn Fn() -> bool + Send>,
    last_expiry_check: Option<ExpiryCheck>,
}

struct ExpiryCheck {
    at: Instant,
    config_version: u64,
}

impl Upkeep {
    pub fn start(rollover: Arc<Rollover>, scheduler: &Scheduler, is_ledger_ready: impl Fn() -> bool + Send + 'static) {
        let mut upkeep = Upkeep { rollover, is_ledger_ready: Box::new(is_ledger_ready), last_expiry_check: None };

        let work = Work::blocking(Class::Upkeep, move |turn| match upkeep.round(turn.now()) {
            Ok(interval) => Next::After(interval),
            Err(fault) => Next::Retry(fault),
        });
        scheduler.add(UPKEEP, work.logged_as("POKC").at_stop(AtStop::Abandon));
    }

    /// Each step may change rows that the next one reads from the key ring, so they are loaded in between.
    /// Gives the time until the next round.
    fn round(&mut self, now: Timestamp) -> Result<Duration> {
        if !(self.is_ledger_ready)() {
            return Ok(INTERVAL);
        }
        self.rollover.load_and_pass_on(Rows::Changed)?;

        self.rollover.follow_offers(now)?;
        self.rollover.load_and_pass_on(Rows::Changed)?;

        self.rollover.alert_of_offers(now)?;
        self.rollover.load_and_pass_on(Rows::Changed)?;

        self.check_expiry(now)?;

        let store = &self.rollover.store;
        let saved = store.traffic.save(&store.ledger);
        let responded = self.rollover.respond();
        let is_busy = self.rollover.tend_campaigns(now)?;
        saved.and(responded).map(|()| if is_busy { BUSY_INTERVAL } else { INTERVAL })
    }

    /// It looks at every key, so it runs only now and then, and after a change of the configuration.
    fn check_expiry(&mut self, now: Timestamp) -> Result<()> {
        let version = || self.rollover.config.get().version;
        let is_fresh = |last: &ExpiryCheck| last.at.elapsed() < EXPIRY_INTERVAL && last.config_version == version();
        if self.last_expiry_check.as_ref().is_some_and(is_fresh) {
            return Ok(());
        }

        self.rollover.renew(now)?;
        self.rollover.load_and_pass_on(Rows::Changed)?;

        let warnings = self.rollover.expiry_warnings(now);
        for warning in &warnings {
            log::warning!("PAKC", log::AGENT, "{warning}");
        }
        self.rollover.events.alert_now(&self.rollover.store.ledger, "certificate expiry", warnings)?;

        self.last_expiry_check = Some(ExpiryCheck { at: Instant::now(), config_version: version() });
        Ok(())
    }
}
