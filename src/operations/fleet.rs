//! Both ends of a fleet: an Admin's lists and remote commands, and obeying an Admin.

use super::{Apply, Call, Changes, Listeners, Time};
use crate::{
    access::Resource,
    base::{
        clock::Clock,
        fault::{Result, refuse},
        log::{self, lock},
    },
    cluster::{
        admin::Admin,
        control::orders::{Obeyed, Orders},
    },
    model::{KeyFiles, Listen, PartnershipId, Server, Service},
    outbound::Outbound,
    protocol::x509::Usage,
    registry::{Change, Registry},
};
use serde::Serialize;
use std::sync::{Arc, Mutex};
use utoipa::ToSchema;

pub struct ListServers;

/// An agent of an Admin's fleet.
#[derive(Serialize, ToSchema)]
#[schema(as = Server)]
pub struct ServerRow {
    pub name: String,
    pub group: u64,
    pub role: &'static str,
    pub url: String,
    pub control_url: String,
    /// `up`, `failing`, `unreachable` or `unknown`.
    pub state: &'static str,
    pub last_contact: Option<Time>,
    pub held: Option<u64>,
    pub error: Option<String>,
}

pub struct ListTransports;

/// A member of a Router's pool.
#[derive(Serialize, ToSchema)]
#[schema(as = Transport)]
pub struct TransportRow {
    pub url: String,
    /// `up` or `failing`.
    pub state: &'static str,
    pub heard: Time,
    pub active: u64,
    pub requests: u64,
}

/// Gives the server of this name its orders now.
pub struct SyncServer(pub String);

/// Gives every Transport its orders now, with this key among them.
pub struct SyncKey {
    pub names: PartnershipId,
    pub usage: Usage,
    /// Where to load it from first, unless it is loaded.
    pub files: Option<KeyFiles>,
}

impl SyncKey {
    pub(super) fn resource(&self) -> Resource<'_> {
        Resource::NewKey { names: &self.names, files: self.files.as_ref() }
    }
}

pub struct Synced {
    protects_data: bool,
}

impl Synced {
    pub fn note(&self) -> Option<&'static str> {
        self.protects_data.then_some("under --dap, pairs and keys stay with the Admin")
    }
}

/// Puts these orders in the place of the earlier ones.
pub struct ObeyAdmin(pub Orders);

/// The Admin's side, for the subjects whose changes it passes on.
pub(super) fn sync(admin: &Admin, config: &Registry, servers: &[&str]) -> Result<Synced> {
    admin.sync(servers)?;
    Ok(Synced { protects_data: config.get().protects_data() })
}

pub struct Fleet {
    pub config: Arc<Registry>,
    pub admin: Arc<Admin>,
    pub changes: Arc<Changes>,
    pub listeners: Arc<Listeners>,
    pub cluster: Arc<crate::cluster::Cluster>,
    pub outbound: Arc<Outbound>,
    /// What an Admin has given this agent.
    pub obeyed: Mutex<Obeyed>,
    pub clock: Clock,
}

impl Fleet {
    /// The fleet serves all partners, so none of it is a confined caller's.
    pub(super) fn servers(&self, call: &Call, _: ListServers) -> Result<Vec<ServerRow>> {
        if call.permit.scope().is_confined() {
            return Ok(Vec::new());
        }
        Ok(self.config.get().servers.values().map(|server| self.server_row(server)).collect())
    }

    fn server_row(&self, server: &Server) -> ServerRow {
        let health = self.admin.health(&server.name).unwrap_or_default();
        ServerRow {
            name: server.name.clone(),
            group: server.group,
            role: if server.role == Service::Router { "R" } else { "T" },
            url: server.role.show(&server.url),
            control_url: Service::Control.show(&server.control_url),
            state: match (health.is_reached, &health.error) {
                (true, None) => "up",
                (true, Some(_)) => "failing",
                (false, Some(_)) => "unreachable",
                (false, None) => "unknown",
            },
            last_contact: health.last_contact.map(Time),
            held: health.last_contact.map(|_| health.report.held),
            error: health.error,
        }
    }

    pub(super) fn transports(&self, _: &Call, _: ListTransports) -> Result<Vec<TransportRow>> {
        Ok(self.pool())
    }

    pub(super) fn pool(&self) -> Vec<TransportRow> {
        let now = self.clock.now();
        let rows = self.cluster.router.pool.members().into_iter().map(|member| {
            let health = member.health();
            TransportRow {
                url: member.url.to_string(),
                state: if health.has_failed() { "failing" } else { "up" },
                heard: Time(now.checked_sub(health.heard.elapsed()).unwrap_or_default()),
                active: health.active,
                requests: health.answered,
            }
        });
        rows.collect()
    }

    pub(super) fn count_admins(&self) -> usize {
        self.cluster.to_admins.pool.members().len()
    }

    pub(super) fn sync_server(&self, _: &Call, SyncServer(name): SyncServer) -> Result<Synced> {
        self.config.get().server(&name)?;
        sync(&self.admin, &self.config, &[&name])
    }

    pub(super) fn sync_key(&self, call: &Call, SyncKey { names, usage, files }: SyncKey) -> Result<Synced> {
        if !self.config.get().is_admin() {
            refuse!(
                BadParameter,
                "this agent is no Admin; addserver comes first, and on a running Transport also set -ga"
            );
        }
        if files.as_ref().is_some_and(|files| files.token().is_some()) {
            refuse!(BadParameter, "a key cannot leave its token, so it cannot be given to the fleet");
        }
        match files {
            Some(files) => drop(self.changes.apply(call, Apply(Change::ImportKey { names, usage, files }))?),
            None => drop(self.config.get().key_to_export(&names, Some(usage), false)?),
        }

        let config = self.config.get();
        let transports = config.servers.values().filter(|server| server.role == Service::Transport);
        sync(&self.admin, &self.config, &transports.map(|server| &*server.name).collect::<Vec<_>>())
    }

    /// The listener comes last and goes first, so that no partner meets half a configuration.
    pub(super) fn obey(&self, _: &Call, ObeyAdmin(orders): ObeyAdmin) -> Result<()> {
        let mut earlier = lock(&self.obeyed);
        let mut obeyed = orders.read(&self.config.get())?;

        let place = |listen: &Option<Listen>| listen.as_ref().map(|listen| listen.url.authority().to_owned());
        if let Some(gone) = earlier.listen.as_ref().filter(|_| place(&earlier.listen) != place(&obeyed.listen)) {
            // The console may have stopped it already.
            let _ = self.listeners.ports.stop(&gone.url);
        }

        self.config.obey(obeyed.layer.clone());
        let pool = &self.cluster.router.pool;
        pool.remove(
            |member| member.health().is_listed() && !obeyed.pool.contains(&member.url),
            "the Admin lists it no more",
        );
        for url in &obeyed.pool {
            pool.hear(url.clone(), None, None);
        }
        self.outbound.client.forget();
        self.cluster.router.client.forget();

        let started = obeyed.listen.clone().map(|listen| self.listeners.ports.start_or_update(listen)).transpose();
        obeyed.listen = obeyed.listen.filter(|_| started.is_ok());
        *earlier = obeyed;
        started?;

        log::ok!(
            "CTLS",
            log::AGENT,
            "an Admin's orders are in force: {} pair(s), {} key(s), {} in the pool",
            earlier.layer.count_pairs(),
            earlier.layer.count_keys(),
            earlier.pool.len()
        );
        self.outbound.lanes.wake_all()
    }
}
