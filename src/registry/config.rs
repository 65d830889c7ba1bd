//! The configuration in force, as a snapshot that never changes.

use super::{
    Partners,
    fleet::Fleet,
    layer::Layer,
    pairs::Pairs,
    routes::Routes,
    wording::{NoWords, Wording},
};
use crate::{
    base::fault::{Fault, Result},
    keys::KeyRing,
    model::{
        Location, Message, Partnership, PartnershipId, Server,
        address::Scheme,
        settings::{Overrides, Settings},
    },
};
use std::{
    collections::BTreeSet,
    path::PathBuf,
    sync::{Arc, OnceLock},
};

pub struct Config {
    pub home: PathBuf,
    /// It grows with each change, so that whatever is made from a snapshot can tell when it is out of date.
    pub version: u64,
    /// What `set` has given.
    pub overrides: Arc<Overrides>,
    pub keys: Arc<KeyRing>,
    pub routes: Arc<Routes>,
    pub servers: Arc<Fleet>,
    /// An Admin has configured this agent.
    pub is_managed: bool,
    /// It was a Transport before it had servers, so they do not make it an Admin.
    pub stays_transport: bool,
    /// The configuration file, those that it has run with `batch`, and files that secrets were read from.
    pub private_files: Arc<BTreeSet<PathBuf>>,
    pub wording: &'static dyn Wording,
    pairs: Arc<Pairs>,
    settings: OnceLock<Settings>,
    partners: OnceLock<Partners>,
}

impl Config {
    /// One with the defaults, and no pair or key.
    pub fn new(home: PathBuf) -> Config {
        Config::of(home, &Layer::default())
    }

    pub(super) fn of(home: PathBuf, layer: &Layer) -> Config {
        Config {
            home,
            version: 0,
            overrides: layer.overrides.clone(),
            keys: layer.keys.clone(),
            routes: layer.routes.clone(),
            servers: layer.fleet.clone(),
            is_managed: false,
            stays_transport: false,
            private_files: Arc::default(),
            wording: &NoWords,
            pairs: layer.pairs.clone(),
            settings: OnceLock::new(),
            partners: OnceLock::new(),
        }
    }

    /// What `set` has put in force.
    pub fn settings(&self) -> &Settings {
        self.settings.get_or_init(|| self.overrides.over_defaults())
    }

    pub fn partners(&self) -> &Partners {
        self.partners.get_or_init(|| Partners::of(&self.pairs, &self.keys))
    }

    pub fn pairs(&self) -> impl Iterator<Item = &Arc<Partnership>> {
        self.pairs.iter()
    }

    pub(super) fn shares_pairs_with(&self, other: &Config) -> bool {
        Arc::ptr_eq(&self.pairs, &other.pairs)
    }

    pub fn pairs_of(&self, names: &PartnershipId) -> &[Arc<Partnership>] {
        self.pairs.of(names)
    }

    pub fn unknown_pair(&self, names: &PartnershipId) -> Fault {
        self.pairs.unknown(names)
    }

    /// The pair that a `send` uses. An http send may go by https, but never the reverse.
    pub fn sending_pair(&self, names: &PartnershipId, scheme: Scheme) -> Result<&Arc<Partnership>> {
        self.pairs.for_sending(names, scheme)
    }

    pub fn receiving_pair(&self, names: &PartnershipId, scheme: Scheme) -> Result<&Arc<Partnership>> {
        self.pairs.for_receiving(names, scheme)
    }

    /// As [`Config::sending_pair`], where a missing pair is no error. Wording that error searches many pairs.
    pub fn find_sending_pair(&self, names: &PartnershipId, scheme: Scheme) -> Option<&Arc<Partnership>> {
        self.pairs.find_sending(names, scheme)
    }

    pub fn find_receiving_pair(&self, names: &PartnershipId, scheme: Scheme) -> Option<&Arc<Partnership>> {
        self.pairs.find_receiving(names, scheme)
    }

    pub fn routed_inbox(&self, message: &Message, headers: &crate::protocol::mime::Headers) -> Option<&Location> {
        self.routes.inbox_for(message, headers)
    }

    pub fn server(&self, name: &str) -> Result<&Arc<Server>> {
        self.servers.named(name)
    }

    pub fn cluster_secret(&self) -> Option<&str> {
        self.settings().cluster.secret.as_ref().map(|secret| secret.reveal())
    }

    pub fn is_admin(&self) -> bool {
        self.settings().agent.is_admin.unwrap_or(!self.servers.is_empty() && !self.stays_transport)
    }

    /// A warning for a Transport that lists servers, and so may be meant to manage them.
    pub fn unmanaged_servers(&self) -> Option<String> {
        let is_undecided = self.settings().agent.is_admin.is_none() && !self.servers.is_empty() && !self.is_admin();
        let warning = "this agent is a Transport, so it only lists its servers; to have it manage them, \
                       add the line set -ga, and to say that it should not, set -ga-";
        is_undecided.then(|| warning.to_owned())
    }

    pub fn protects_data(&self) -> bool {
        self.settings().agent.protects_data
    }
}
