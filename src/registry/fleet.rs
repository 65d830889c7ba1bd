//! The servers that an Admin manages, and the pairs that only one of them has.

use crate::{
    base::fault::{Cause, Result, refuse},
    model::{Partnership, PartnershipId, Server, Service},
};
use std::{collections::BTreeMap, sync::Arc};

#[derive(Debug, Clone, Default)]
pub struct Fleet {
    servers: BTreeMap<String, Arc<Server>>,
    /// What `remotepair` has given each server.
    pairs: BTreeMap<String, Vec<Arc<Partnership>>>,
}

impl Fleet {
    /// In the order of their names.
    pub fn values(&self) -> impl Iterator<Item = &Arc<Server>> {
        self.servers.values()
    }

    pub fn len(&self) -> usize {
        self.servers.len()
    }

    pub fn is_empty(&self) -> bool {
        self.servers.is_empty()
    }

    pub fn get(&self, name: &str) -> Option<&Arc<Server>> {
        self.servers.get(name)
    }

    pub fn named(&self, name: &str) -> Result<&Arc<Server>> {
        let unknown = || Cause::BadParameter.because(format!("there is no server {name}; listservers shows them"));
        self.get(name).ok_or_else(unknown)
    }

    /// The pairs that this server alone has.
    pub fn pairs_of(&self, server: &str) -> &[Arc<Partnership>] {
        self.pairs.get(server).map_or(&[], Vec::as_slice)
    }

    pub(super) fn put_server(&mut self, server: Server) -> Result<()> {
        let has_its_port = |other: &&Arc<Server>| other.control_url == server.control_url && other.name != server.name;
        if let Some(other) = self.servers.values().find(has_its_port) {
            refuse!(
                BadParameter,
                "{} is already the CONTROL-URL of {}, and an agent can be only one server",
                Service::Control.show(&server.control_url),
                other.name
            );
        }
        self.servers.insert(server.name.clone(), Arc::new(server));
        Ok(())
    }

    pub(super) fn remove_server(&mut self, name: &str) -> Result<()> {
        self.named(name)?;
        self.servers.remove(name);
        self.pairs.remove(name);
        Ok(())
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&Server) -> bool) {
        self.servers.retain(|_, server| keep(server));
    }

    pub(super) fn put_pair(&mut self, server: String, pair: Partnership) -> Result<()> {
        if self.named(&server)?.role == Service::Router {
            refuse!(BadParameter, "{server} is a Router, which holds no pairs");
        }
        let pairs = self.pairs.entry(server).or_default();
        pairs.retain(|other| other.names != pair.names || other.scheme() != pair.scheme());
        pairs.push(Arc::new(pair));
        Ok(())
    }

    pub(super) fn remove_pairs(&mut self, names: &PartnershipId) {
        for pairs in self.pairs.values_mut() {
            pairs.retain(|pair| pair.names != *names);
        }
    }

    pub(super) fn follow(&mut self, before: &Fleet, after: &Fleet) {
        follow_map(&mut self.servers, &before.servers, &after.servers);
        follow_map(&mut self.pairs, &before.pairs, &after.pairs);
    }
}

fn follow_map<T: Clone + PartialEq>(
    own: &mut BTreeMap<String, T>,
    before: &BTreeMap<String, T>,
    after: &BTreeMap<String, T>,
) {
    own.retain(|name, _| after.contains_key(name) || !before.contains_key(name));
    for (name, value) in after {
        if before.get(name) != Some(value) {
            own.insert(name.clone(), value.clone());
        }
    }
}
