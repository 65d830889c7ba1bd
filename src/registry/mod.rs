//! Settings, pairs and keys as one value. Transfers hold a snapshot; a change makes a new one.

pub mod edits;
mod fleet;
pub mod futile;
mod guard;
mod keys;

pub mod office;
pub mod places;
pub mod risks;
mod routes;
pub mod stored;

pub use keys::read_key_file;

use crate::model::settings::Key;
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        text,
    },
    keys::KeyRing,
    language::{Change, options::scope},
    model::{
        Direction, Partnership, PartnershipId, Server,
        settings::{Overrides, Settings},
    },
    protocol::as2::open::Limits,
};
use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
    sync::{Arc, PoisonError, RwLock},
};

#[derive(Debug, Clone)]
pub struct Config {
    pub home: PathBuf,
    /// What `set` has given.
    pub overrides: Overrides,
    settings: Settings,
    /// At most one http and one https pair for each two names.
    pairs: BTreeMap<PartnershipId, Vec<Arc<Partnership>>>,
    /// Pairs from dropped work orders and the web console. They inherit no credentials from `set`.
    unprivileged: BTreeSet<PartnershipId>,
    /// `settings` without credentials, for those pairs.
    public_settings: Settings,
    pub keys: KeyRing,
    pub servers: BTreeMap<String, Arc<Server>>,
    /// What `remotepair` has given each server.
    remote_pairs: BTreeMap<String, Vec<Arc<Partnership>>>,
    /// Pairs that are here only because some server has them.
    remote_only: BTreeSet<PartnershipId>,
    stored: BTreeSet<stored::Item>,
    /// In the order that they are tried.
    pub routes: Vec<Arc<crate::model::Route>>,
    /// An Admin has configured this agent.
    pub is_managed: bool,
    /// The configuration file, those that it has run with `batch`, and files that secrets were read from.
    pub private_files: BTreeSet<PathBuf>,
}

/// The configuration in force.
pub struct Live(RwLock<Arc<Config>>);

impl Live {
    pub fn new(config: Config) -> Live {
        Live(RwLock::new(Arc::new(config)))
    }

    pub fn get(&self) -> Arc<Config> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Whether a snapshot, which need not be held, is still the one in force.
    pub fn is_still(&self, snapshot: &std::sync::Weak<Config>) -> bool {
        snapshot.upgrade().is_some_and(|snapshot| Arc::ptr_eq(&snapshot, &self.get()))
    }

    /// Copies the configuration only if a snapshot of it is in use.
    pub fn change<T>(&self, change: impl FnOnce(&mut Config) -> T) -> T {
        change(Arc::make_mut(&mut self.0.write().unwrap_or_else(PoisonError::into_inner)))
    }
}

/// A change with its slow part (reading or making a key) done.
#[derive(Clone)]
pub enum Prepared {
    Plain(Change),
    Key(PartnershipId, crate::keys::Key),
}

impl Config {
    pub fn new(home: PathBuf) -> Config {
        Config {
            home,
            overrides: Overrides::default(),
            settings: Settings::default(),
            pairs: BTreeMap::new(),
            unprivileged: BTreeSet::new(),
            public_settings: Settings::default(),
            keys: KeyRing::default(),
            servers: BTreeMap::new(),
            remote_pairs: BTreeMap::new(),
            remote_only: BTreeSet::new(),
            stored: BTreeSet::new(),
            routes: Vec::new(),
            is_managed: false,
            private_files: BTreeSet::new(),
        }
    }

    pub fn prepare(&self, change: Change) -> Result<Prepared> {
        Ok(match change {
            Change::ImportKey { names, usage, files } => Prepared::Key(names, self.import_key(usage, &files)?),
            Change::AddKey { names, usage, bits, issuer, subject, files } => {
                Prepared::Key(names, self.generate_key(usage, bits, issuer.as_deref(), &subject, &files)?)
            }
            other => Prepared::Plain(other),
        })
    }

    pub fn apply(&mut self, change: Prepared, privileged: bool) -> Result<()> {
        stored::Item::of(&change).inspect(|item| {
            self.stored.remove(item);
        });
        match change {
            Prepared::Plain(Change::AddRoute(route)) => self.add_route(*route),
            Prepared::Plain(Change::RemoveRoute(names, which)) => self.remove_routes(&names, which)?,
            Prepared::Key(names, key) => self.keys.add(&names.from, &names.to, key),
            Prepared::Plain(Change::Set(overrides)) => {
                self.overrides.update(&overrides);
                self.resolve_settings();
            }
            Prepared::Plain(Change::AddPair(pair)) => {
                if privileged {
                    self.unprivileged.remove(&pair.names)
                } else {
                    self.unprivileged.insert(pair.names.clone())
                };
                self.remote_only.remove(&pair.names);
                let pairs = self.pairs.entry(pair.names.clone()).or_default();
                pairs.retain(|other| other.is_https() != pair.is_https());
                pairs.push(Arc::from(pair));
            }
            Prepared::Plain(Change::AddServer(server)) => self.add_server(*server)?,
            Prepared::Plain(Change::RemoveServer(name)) => {
                self.server(&name)?;
                self.servers.remove(&name);
                self.remote_pairs.remove(&name);
            }
            Prepared::Plain(Change::RemotePair(server, pair)) => self.add_remote_pair(server, *pair)?,
            Prepared::Plain(Change::RemovePair(names)) => {
                self.pairs.remove(&names).ok_or_else(|| self.unknown_pair(&names))?;
                self.remote_pairs.values_mut().for_each(|pairs| pairs.retain(|pair| pair.names != names));
            }
            Prepared::Plain(Change::RemoveKey { names, usage, fingerprint }) => {
                if self.keys.remove(&names.from, &names.to, |key| key.is_named(usage, fingerprint.as_deref())) == 0 {
                    refuse!(
                        BadParameter,
                        "{names} has no such key with usage {usage}; give FROM and TO as listkeys shows them"
                    );
                }
            }
            Prepared::Plain(other) => return self.apply(self.prepare(other)?, privileged),
        }
        Ok(())
    }

    fn resolve_settings(&mut self) {
        self.settings = self.overrides.over_defaults();
        self.public_settings = self.public_overrides().over_defaults();
    }

    fn public_overrides(&self) -> Overrides {
        use Key::*;
        let mut public = self.overrides.clone();
        public.retain(|key| {
            !matches!(key, User | Password | Headers | OauthUrl | OauthClientId | OauthClientSecret | OauthScope)
        });
        public
    }

    /// Applies what changed between two readings of the file. Console changes to other things stay.
    pub fn merge(&mut self, before: &Config, after: &Config) {
        self.overrides.merge(&before.overrides, &after.overrides);
        self.resolve_settings();
        for names in before
            .pairs
            .keys()
            .chain(after.pairs.keys())
            .filter(|names| before.pairs.get(names) != after.pairs.get(names))
        {
            if after.unprivileged.contains(names) {
                self.unprivileged.insert(names.clone())
            } else {
                self.unprivileged.remove(names)
            };
            match after.pairs.get(names) {
                Some(pairs) => self.pairs.insert(names.clone(), pairs.clone()),
                None => self.pairs.remove(names),
            };
        }
        self.merge_fleet(before, after);
        self.merge_routes(before, after);
        self.stored.extend(after.stored.iter().cloned());
        self.keys.merge(&before.keys, &after.keys);
        self.private_files.extend(after.private_files.iter().cloned());
    }

    pub fn pairs(&self) -> impl Iterator<Item = &Arc<Partnership>> {
        self.pairs.values().flatten()
    }

    pub fn pairs_of(&self, names: &PartnershipId) -> &[Arc<Partnership>] {
        self.pairs.get(names).map_or(&[], Vec::as_slice)
    }

    pub fn unknown_pair(&self, names: &PartnershipId) -> Fault {
        let known = || self.pairs.keys().take(20_000);
        let wanted = names.to_string();
        let candidates: Vec<_> = known()
            .filter(|other| other.from == names.from || other.to == names.to)
            .take(200)
            .map(PartnershipId::to_string)
            .collect();
        let hint = match text::nearest(&wanted, candidates.iter().map(String::as_str)) {
            _ if self.pairs.contains_key(&names.reversed()) => {
                format!("a pair is one direction, and only {} exists", names.reversed())
            }
            Some(near) => format!("the nearest is {near}"),
            None => "add it with addpair".to_owned(),
        };
        Cause::UnknownPair.because(format!("unknown pair {names}; {hint}"))
    }

    /// The pair that a `send` uses. An http send may go by https, but never the reverse.
    pub fn sending_pair(&self, names: &PartnershipId, https: bool) -> Result<&Arc<Partnership>> {
        let pairs = self.pairs_of(names);
        let usable = || pairs.iter().filter(|pair| pair.direction != Direction::In && pair.url.is_some());
        match usable().find(|pair| pair.is_https() == https).or_else(|| usable().find(|pair| pair.is_https())) {
            Some(pair) => Ok(pair),
            None if pairs.is_empty() => Err(self.unknown_pair(names)),
            None if usable().next().is_some() => {
                refuse!(BadUrl, "{names} has no https URL, and send https never uses a plain one")
            }
            None if pairs.iter().all(|pair| pair.direction == Direction::In) => {
                refuse!(UnknownPair, "{names} is an `in` pair, which refuses sends")
            }
            None => refuse!(BadUrl, "{names} has no TO-URL to send to"),
        }
    }

    pub fn receiving_pair(&self, names: &PartnershipId, https: bool) -> Result<&Arc<Partnership>> {
        let pairs = self.pairs_of(names);
        match pairs.iter().filter(|pair| pair.direction != Direction::Out).max_by_key(|pair| pair.is_https() == https) {
            Some(pair) => Ok(pair),
            None if pairs.is_empty() => Err(self.unknown_pair(names)),
            None => refuse!(UnknownPair, "{names} is an `out` pair, which refuses inbound messages"),
        }
    }

    /// Whether a dropped work order or the web console chose where the pair goes.
    pub fn is_unprivileged(&self, names: &PartnershipId) -> bool {
        self.unprivileged.contains(names)
    }

    /// What `set` has put in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// `send` over pair over `set`.
    pub fn settings_for(&self, pair: Option<&Partnership>, send: Option<&Overrides>) -> Settings {
        let is_unprivileged = pair.is_some_and(|pair| self.unprivileged.contains(&pair.names));
        let base = if is_unprivileged { &self.public_settings } else { &self.settings };

        let layers = pair.map(|pair| &pair.overrides).into_iter().chain(send);
        layers.fold(base.clone(), |settings, overrides| settings.with(overrides))
    }

    /// The same, as one list of what has been given.
    pub fn overrides_for(&self, pair: Option<&Partnership>, send: &Overrides) -> Overrides {
        let is_unprivileged = pair.is_some_and(|pair| self.unprivileged.contains(&pair.names));
        let mut given = if is_unprivileged { self.public_overrides() } else { self.overrides.clone() };

        if let Some(pair) = pair {
            given.update(&pair.overrides);
        }
        given.update(send);
        given
    }
}
