//! The Admin: keeps each agent of its fleet in step with its own configuration, and stays in reach
//! for what they receive.

mod contact;
mod returns;

use crate::{
    base::{
        fault::{Result, refuse},
        log::lock,
    },
    context::Context,
    inbound::Inbound,
    model::Service,
    net::{
        control::{Port, Proof},
        via::Exit,
    },
};
use contact::{Contact, Health};
use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

const LONGEST_SYNC: Duration = Duration::from_secs(60);

pub struct Admin {
    context: Arc<Context>,
    inbound: Arc<Inbound>,
    contacts: Mutex<BTreeMap<String, Arc<Contact>>>,
}

impl Admin {
    pub fn new(context: Arc<Context>, inbound: Arc<Inbound>) -> Arc<Admin> {
        Arc::new(Admin { context, inbound, contacts: Mutex::default() })
    }

    fn contacts(&self) -> Vec<Arc<Contact>> {
        lock(&self.contacts).values().cloned().collect()
    }

    /// Follows the configuration: starts and ends contacts, and has each pass changes on. Blocks.
    pub fn follow(self: &Arc<Self>) -> Result<()> {
        let (config, earlier) = (self.context.config.get(), self.contacts());
        let mut contacts = BTreeMap::new();
        for server in config.servers.values().filter(|_| config.is_admin()) {
            let own = server.overrides.over_defaults();
            let secret = own.cluster.server_secret.as_ref().map(|own| own.reveal()).or(config.cluster_secret());
            let is_same = |contact: &&Arc<Contact>| {
                (&contact.exit.name, &contact.exit.port.url, contact.secret.as_deref())
                    == (&server.name, &server.control_url, secret)
            };
            let fresh = || {
                let exit = Exit::new(
                    server.name.clone(),
                    Port { url: server.control_url.clone(), proof: Proof::new(secret)? },
                );
                Ok::<_, crate::base::fault::Fault>(Contact::start(
                    self,
                    exit,
                    secret.map(str::to_owned),
                    self.context.store.node()?,
                ))
            };
            contacts.insert(server.name.clone(), earlier.iter().find(is_same).cloned().map_or_else(fresh, Ok)?);
        }
        let is_transport =
            |name: &String| config.servers.get(name).is_some_and(|server| server.role == Service::Transport);
        self.context.exits.set(
            contacts.iter().filter(|(name, _)| is_transport(name)).map(|(_, contact)| contact.exit.clone()).collect(),
        );
        *lock(&self.contacts) = contacts;
        earlier.iter().for_each(|contact| contact.ring());
        Ok(())
    }

    pub fn health(&self, name: &str) -> Option<Health> {
        lock(&self.contacts).get(name).map(|contact| contact.health())
    }

    /// Blocks until each of these agents has the configuration as it now is. Before the start, they get it then.
    pub fn sync(&self, names: &[&str]) -> Result<()> {
        if !self.context.config.get().is_admin() {
            refuse!(BadParameter, "this agent is no Admin; addserver makes it one, unless -ga- is set");
        }
        let contacts = self
            .contacts()
            .into_iter()
            .filter(|contact| self.context.lifecycle.started.is_cancelled() && names.contains(&&*contact.exit.name));
        let sync = async |contact: Arc<Contact>| {
            let fault = tokio::time::timeout(LONGEST_SYNC, contact.sync())
                .await
                .unwrap_or_else(|_| Some("it does not answer".to_owned()));
            fault.map(|fault| format!("{}: {fault}", contact.exit.name))
        };
        let faults = self.context.runtime.block_on(futures_util::future::join_all(contacts.map(sync)));
        match &faults.into_iter().flatten().collect::<Vec<_>>()[..] {
            [] => Ok(()),
            faults => refuse!(SocketConnect, "{}; the Admin keeps trying", faults.join("; ")),
        }
    }
}
