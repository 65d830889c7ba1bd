//! The Admin: keeps each agent of its fleet in step with its own configuration, and stays in reach
//! for what they receive.

mod briefing;
mod contact;
mod returns;

use super::Parts;
use crate::{
    base::{
        fault::{Result, refuse},
        lifecycle::Lifecycle,
        log::lock,
    },
    model::{Secret, Server, Service},
    net::{
        control::{Port, Proof},
        server::Connections,
        via::{Exit, Exits},
    },
    registry::{Config, Registry},
    scheduler::Scheduler,
    store::Store,
};
use contact::{Contact, Health};
use returns::Returns;
use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio::runtime::Handle;

const LONGEST_SYNC: Duration = Duration::from_secs(60);

pub struct Admin {
    config: Arc<Registry>,
    store: Arc<Store>,
    runtime: Handle,
    scheduler: Scheduler,
    lifecycle: Lifecycle,
    exits: Arc<Exits>,
    returns: Arc<Returns>,
    /// By the server's name.
    contacts: Mutex<BTreeMap<String, Arc<Contact>>>,
}

impl Admin {
    pub(super) fn new(parts: &Parts, connections: Arc<Connections>) -> Admin {
        Admin {
            config: parts.config.clone(),
            store: parts.store.clone(),
            runtime: parts.runtime.clone(),
            scheduler: parts.scheduler.clone(),
            lifecycle: parts.lifecycle.clone(),
            exits: parts.exits.clone(),
            returns: Arc::new(Returns::new(parts, connections)),
            contacts: Mutex::default(),
        }
    }

    fn contacts(&self) -> Vec<Arc<Contact>> {
        lock(&self.contacts).values().cloned().collect()
    }

    /// Follows the configuration: starts and ends contacts, and has each pass changes on. It derives keys, so it is
    /// not for the async runtime.
    pub fn follow(self: &Arc<Self>) -> Result<()> {
        let config = self.config.get();
        let earlier = self.contacts();

        let mut contacts = BTreeMap::new();
        let mut transports = Vec::new();
        for server in config.servers.values().filter(|_| config.is_admin()) {
            let contact = self.contact_for(&config, server, &earlier)?;
            if server.role == Service::Transport {
                transports.push(contact.exit.clone());
            }
            contacts.insert(server.name.clone(), contact);
        }
        self.exits.set(transports);
        *lock(&self.contacts) = contacts.clone();

        for contact in contacts.into_values() {
            if !earlier.iter().any(|known| Arc::ptr_eq(known, &contact)) {
                contact.start(self);
            }
        }
        for contact in &earlier {
            self.scheduler.wake(&contact.key);
        }
        Ok(())
    }

    /// The contact that there is, unless the server's address or secret has changed.
    fn contact_for(&self, config: &Config, server: &Server, earlier: &[Arc<Contact>]) -> Result<Arc<Contact>> {
        let own = server.overrides.over_defaults();
        let secret = own.cluster.server_secret.as_ref().map(Secret::reveal).or(config.cluster_secret());
        let is_unchanged = |contact: &&Arc<Contact>| {
            contact.exit.name == server.name
                && contact.exit.port.url == server.control_url
                && contact.secret.as_deref() == secret
        };
        if let Some(contact) = earlier.iter().find(is_unchanged) {
            return Ok(contact.clone());
        }

        let port = Port { url: server.control_url.clone(), proof: Proof::new(secret)? };
        let exit = Exit::new(server.name.clone(), port);
        Ok(Arc::new(Contact::new(exit, secret.map(str::to_owned), self.store.node()?)))
    }

    pub fn health(&self, name: &str) -> Option<Health> {
        lock(&self.contacts).get(name).map(|contact| contact.health())
    }

    /// Waits until each of these agents has the configuration as it now is. Before the start, they get it then.
    pub fn sync(&self, names: &[&str]) -> Result<()> {
        if !self.config.get().is_admin() {
            refuse!(BadParameter, "this agent is no Admin; add the line set -ga");
        }
        if !self.lifecycle.started.is_cancelled() {
            return Ok(());
        }

        let sync = async |contact: Arc<Contact>| {
            let synced = tokio::time::timeout(LONGEST_SYNC, contact.sync(&self.scheduler)).await;
            let trouble = synced.unwrap_or_else(|_| Some("it does not answer".to_owned()))?;
            Some(format!("{}: {trouble}", contact.exit.name))
        };
        let contacts = self.contacts().into_iter().filter(|contact| names.contains(&contact.exit.name.as_str()));
        let results = self.runtime.block_on(futures_util::future::join_all(contacts.map(sync)));

        let troubles: Vec<String> = results.into_iter().flatten().collect();
        if !troubles.is_empty() {
            refuse!(SocketConnect, "{}; the Admin keeps trying", troubles.join("; "));
        }
        Ok(())
    }
}
