//! The part of the configuration that concerns an Admin and its fleet.

use super::{Config, Prepared};
use crate::{
    base::fault::{Cause, Result, refuse},
    language::Change,
    model::{Partnership, Server, Service},
};
use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

fn merge_map<T: Clone + PartialEq>(
    own: &mut BTreeMap<String, T>,
    before: &BTreeMap<String, T>,
    after: &BTreeMap<String, T>,
) {
    own.retain(|name, _| after.contains_key(name) || !before.contains_key(name));
    let changed = after.iter().filter(|(name, value)| before.get(*name) != Some(value));
    own.extend(changed.map(|(name, value)| (name.clone(), value.clone())));
}

impl Config {
    pub fn server(&self, name: &str) -> Result<&Arc<Server>> {
        self.servers
            .get(name)
            .ok_or_else(|| Cause::BadParameter.because(format!("there is no server {name}; listservers shows them")))
    }

    pub(super) fn add_server(&mut self, server: Server) -> Result<()> {
        if let Some(other) =
            self.servers.values().find(|other| other.control_url == server.control_url && other.name != server.name)
        {
            refuse!(
                BadParameter,
                "{} is already the CONTROL-URL of {}, and an agent can be only one server",
                Service::Control.show(&server.control_url),
                other.name
            );
        }
        self.servers.insert(server.name.clone(), server.into());
        Ok(())
    }

    pub fn cluster_secret(&self) -> Option<&str> {
        self.settings().cluster.secret.as_ref().map(|secret| secret.reveal())
    }

    pub fn is_admin(&self) -> bool {
        self.settings().agent.is_admin.unwrap_or(!self.servers.is_empty())
    }

    pub fn protects_data(&self) -> bool {
        self.settings().agent.protects_data
    }

    /// The inbox of the pairs that an Admin has given this agent.
    pub fn held_folder(&self) -> PathBuf {
        self.state_folder().join("held")
    }

    /// The Admin needs the pair too, since it stores what that agent receives.
    pub(super) fn add_remote_pair(&mut self, server: String, pair: Partnership) -> Result<()> {
        if self.server(&server)?.role == Service::Router {
            refuse!(BadParameter, "{server} is a Router, which holds no pairs");
        }
        if self.pairs_of(&pair.names).is_empty() || self.remote_only.contains(&pair.names) {
            self.apply(Prepared::Plain(Change::AddPair(Box::new(pair.clone()))), true)?;
            self.remote_only.insert(pair.names.clone());
        }
        let pairs = self.remote_pairs.entry(server).or_default();
        pairs.retain(|other| (&other.names, other.is_https()) != (&pair.names, pair.is_https()));
        pairs.push(Arc::new(pair));
        Ok(())
    }

    /// In the order to add them, each with whether it has an operator's rights.
    pub fn pairs_for(&self, server: &str) -> impl Iterator<Item = (&Partnership, bool)> {
        let common = self.pairs().filter(|pair| !self.remote_only.contains(&pair.names));
        let own = self.remote_pairs.get(server).into_iter().flatten().map(|pair| (&**pair, true));
        common.map(|pair| (&**pair, !self.unprivileged.contains(&pair.names))).chain(own)
    }

    pub(super) fn merge_fleet(&mut self, before: &Config, after: &Config) {
        merge_map(&mut self.servers, &before.servers, &after.servers);
        merge_map(&mut self.remote_pairs, &before.remote_pairs, &after.remote_pairs);
        self.remote_only.retain(|names| after.remote_only.contains(names) || !before.remote_only.contains(names));
        self.remote_only.extend(after.remote_only.difference(&before.remote_only).cloned());
    }
}
