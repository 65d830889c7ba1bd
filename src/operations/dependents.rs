//! Those who must hear when pairs or keys change: the key service, an Admin's fleet, and whoever gets alerts.

use crate::{
    base::{fault::Result, log},
    cluster::admin::Admin,
    context::Context,
    rollover::Rollover,
};
use std::sync::Arc;

pub struct Dependents {
    pub context: Arc<Context>,
    pub rollover: Arc<Rollover>,
    pub admin: Arc<Admin>,
}

impl Dependents {
    /// Loads the keys that have been exchanged by CEM: those that are new, or `afresh` all.
    pub fn load_keys(&self, afresh: bool) -> Result<()> {
        if self.rollover.load(afresh)? { self.admin.follow() } else { Ok(()) }
    }

    pub(super) fn wake_key_service(&self) {
        let _ = self.context.key_news.try_send(tokio::sync::oneshot::channel().0);
    }

    /// Logs and alerts what has stopped working with the removal of a key.
    pub(super) fn warn_of_removal(&self, warning: &str) {
        log::warning!("PAKC", log::AGENT, "{warning}");
        // The key is gone by now, so the command must not be reported as failed.
        if let Err(fault) = self.alert("certificate removed", vec![warning.to_owned()]) {
            log::error!("PAKC", log::AGENT, "no alert of that could be raised: {fault}");
        }
    }

    pub fn alert(&self, cause: &'static str, lines: Vec<String>) -> Result<()> {
        let subscriptions = self.context.events.of_agent();
        if lines.is_empty() || !subscriptions.has_alerts() {
            return Ok(());
        }
        let ledger = &self.context.store.ledger;
        ledger.write(move |db| lines.iter().try_for_each(|line| subscriptions.alert(db, cause, line))).wait()
    }
}
