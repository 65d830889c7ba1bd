//! Both ends of a fleet as commands: an Admin's lists and remote commands, and obeying one.

use super::{Agent, Caller, Reply, messages::time};
use crate::model::KeyFiles;
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log::{self, lock},
    },
    cluster::control::orders::Orders,
    model::{Listen, PartnershipId, Service, settings::Overrides},
    protocol::x509::Usage,
    registry::{Change, Config},
};
use serde_json::json;
use std::sync::Arc;

/// What a bare `start p2p://` means.
pub fn default_control(config: &Config) -> Result<Listen> {
    let (host, port) = (config.settings().agent.control_address.as_str(), config.settings().agent.control_port);
    let (service, url) = crate::model::address::service_url(&format!("p2p://{host}:{port}"))
        .map_err(|text| Cause::BadUrl.because(format!("-ca{host}: {text}")))?;
    Ok(Listen { url, service, overrides: Overrides::default() })
}

impl Agent {
    /// The listener comes last and goes first, so that no partner meets half a configuration.
    pub(super) fn obey(self: &Arc<Self>, orders: Orders) -> Result<()> {
        let (context, mut earlier) = (&self.context, lock(&self.obeyed));
        let mut obeyed = orders.read(&context.config.get())?;
        let place = |listen: &Option<Listen>| listen.as_ref().map(|listen| listen.url.authority().to_owned());
        if let Some(gone) = earlier.listen.as_ref().filter(|_| place(&earlier.listen) != place(&obeyed.listen)) {
            let _ = self.stop_listener(&gone.url);
        }
        context.config.obey(obeyed.layer.clone());
        let pool = &self.inbound.router.pool;
        pool.remove(
            |member| member.health().is_listed() && !obeyed.pool.contains(&member.url),
            "the Admin lists it no more",
        );
        obeyed.pool.iter().for_each(|url| drop(pool.hear(url.clone(), None, None)));
        [&self.outbound.client, &self.inbound.router.client].iter().for_each(|client| client.forget());
        let started = obeyed.listen.clone().map(|listen| self.start_listener(listen, true)).transpose();
        obeyed.listen = obeyed.listen.filter(|_| started.is_ok());
        let (pairs, keys) = (obeyed.layer.count_pairs(), obeyed.layer.count_keys());
        *earlier = obeyed;
        started?;
        log::ok!(
            "CTLS",
            log::AGENT,
            "an Admin's orders are in force: {pairs} pair(s), {keys} key(s), {} in the pool",
            earlier.pool.len()
        );
        self.outbound.wake_all()
    }

    pub(super) fn remote_server(&self, name: &str) -> Result<Reply> {
        self.context.config.get().server(name)?;
        self.admin.sync(&[name]).map(|()| self.remote_note())
    }

    pub(super) fn remote_key(
        self: &Arc<Self>,
        names: PartnershipId,
        usage: Usage,
        files: KeyFiles,
        caller: &Caller,
    ) -> Result<Reply> {
        if !self.context.config.get().is_admin() {
            refuse!(BadParameter, "this agent is no Admin; addserver comes first");
        } else if files == KeyFiles::default() {
            self.context.config.get().key_to_export(&names, Some(usage), false)?;
        } else {
            self.change(Change::ImportKey { names, usage, files }, caller)?;
        }
        let config = self.context.config.get();
        let transports = config.servers.values().filter(|server| server.role == Service::Transport);
        self.admin.sync(&transports.map(|server| &*server.name).collect::<Vec<_>>()).map(|()| self.remote_note())
    }

    pub(super) fn remote_note(&self) -> Reply {
        let note = if self.context.config.get().protects_data() {
            "under --dap, pairs and keys stay with the Admin"
        } else {
            ""
        };
        Reply::note(note, json!({ "ok": true }))
    }

    pub(super) fn list_servers(&self) -> Reply {
        let config = self.context.config.get();
        let rows = config.servers.values().map(|server| {
            let health = self.admin.health(&server.name).unwrap_or_default();
            let state = match (health.is_reached, &health.error) {
                (true, None) => "up",
                (true, Some(_)) => "failing",
                (false, Some(_)) => "unreachable",
                (false, None) => "unknown",
            };
            json!({
                "name": server.name,
                "group": server.group,
                "role": if server.role == Service::Router { "R" } else { "T" },
                "url": server.role.show(&server.url),
                "control_url": Service::Control.show(&server.control_url),
                "state": state,
                "last_contact": health.last_contact.map(time),
                "held": health.last_contact.map(|_| health.report.held),
                "error": health.error,
            })
        });
        Reply::list("server", "name group role url control_url state last_contact held error", rows)
    }

    /// Lets a document that is pinned to a lost Admin's ledger go to another. False if it is not held.
    pub(super) fn unpin(&self, id: i64) -> Result<bool> {
        self.context.store.ledger.write(move |tx| tx.update_held(id, None, jiff::Timestamp::UNIX_EPOCH)).wait()
    }
}
