//! Those who must hear when pairs or keys change: the key service, an Admin's fleet, and whoever gets alerts.

use crate::{base::log, cluster::admin::Admin, places::events::Events, rollover::Rollover, store::Store};
use std::sync::Arc;

pub struct Dependents {
    pub store: Arc<Store>,
    pub events: Events,
    pub rollover: Arc<Rollover>,
    pub admin: Arc<Admin>,
}

impl Dependents {
    pub(super) fn wake_key_service(&self) {
        self.rollover.wake();
    }

    /// Logs and alerts what has stopped working with the removal of a key.
    pub(super) fn warn_of_removal(&self, warning: &str) {
        log::warning!("PAKC", log::AGENT, "{warning}");
        // The key is gone by now, so the command must not be reported as failed.
        if let Err(fault) = self.events.alert_now(&self.store.ledger, "certificate removed", vec![warning.to_owned()]) {
            log::error!("PAKC", log::AGENT, "no alert of that could be raised: {fault}");
        }
    }
}
