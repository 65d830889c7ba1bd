//! Whether servers make this agent an Admin, where `-ga` does not say.
//!
//! They do, with two exceptions. An agent with `-gt` stays a Transport if it gets its first server while it runs. So does
//! any Transport whose servers are in Commerce Suite's tables, which all agents of a site may read. This is decided once.

use super::Agent;
use crate::{access::Principal, model::Service};
use std::sync::atomic::Ordering::SeqCst;

impl Agent {
    /// Comes before each `addserver` and `getservers`. One of the configuration may have waited for the database until
    /// after the start, and must still give the role that it gives on any other day.
    pub(super) fn expect_servers(&self, giver: &Principal) {
        let is_first = !self.has_named_servers.swap(true, SeqCst) && self.config.get().servers.is_empty();
        let has_started = self.foundation.lifecycle.started.is_cancelled();
        let is_declared_transport = self.config.get().settings().agent.is_transport == Some(true);
        let is_exception = self.has_suite_tables() || (is_declared_transport && *giver != Principal::Configuration);
        if is_first && has_started && is_exception {
            self.stay_if_transport();
        }
    }

    /// Only at the end of the configuration is it known whether the agent listens for partners.
    pub(super) fn settle_role_at_start(&self) {
        if self.has_named_servers.load(SeqCst) && self.has_suite_tables() {
            self.stay_if_transport();
        }
    }

    fn has_suite_tables(&self) -> bool {
        self.foundation.store.suite.get().is_some()
    }

    fn stay_if_transport(&self) {
        let listens = self.operations.listeners.all().iter().any(|listen| listen.service == Service::Transport);
        let is_transport = self.config.get().settings().agent.is_transport.unwrap_or(listens);
        if is_transport {
            self.config.keep_transport_role();
        }
    }
}
