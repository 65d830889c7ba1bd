//! What can be asked of the registry.

use super::Config;
use crate::{
    base::fault::Result,
    keys::Key,
    model::{Condition, KeyFiles, Partnership, PartnershipId, Provenance, Route, Server, settings::Overrides},
    protocol::x509::{Subject, Usage},
};
use std::path::PathBuf;

#[derive(Debug, Clone)]
pub enum Change {
    Set(Overrides),
    AddPair(Box<Partnership>),
    RemovePair(PartnershipId),
    AddRoute(Box<Route>),
    /// The pair's route with this condition and filter, or else all of its routes.
    RemoveRoute(PartnershipId, Option<(Condition, String)>),
    AddServer(Box<Server>),
    RemoveServer(String),
    /// A pair for the server of this name alone.
    RemotePair(String, Box<Partnership>),
    ImportKey {
        names: PartnershipId,
        usage: Usage,
        files: KeyFiles,
    },
    AddKey {
        names: PartnershipId,
        usage: Usage,
        bits: u32,
        issuer: Option<String>,
        subject: Subject,
        files: KeyFiles,
    },
    RemoveKey {
        names: PartnershipId,
        usage: Usage,
        fingerprint: Option<String>,
    },
}

impl Change {
    pub fn overrides(&self) -> Option<&Overrides> {
        match self {
            Change::Set(overrides) => Some(overrides),
            Change::AddPair(pair) | Change::RemotePair(_, pair) => Some(&pair.overrides),
            Change::AddServer(server) => Some(&server.overrides),
            _ => None,
        }
    }
}

/// A change whose slow part, reading or making a key, is done. Applying it touches no file.
#[derive(Clone)]
pub enum Prepared {
    Plain(Change),
    Key(PartnershipId, Key),
}

impl Config {
    pub fn prepare(&self, change: Change) -> Result<Prepared> {
        if let Some(overrides) = change.overrides() {
            self.check_tls_versions(overrides)?;
        }
        Ok(match change {
            Change::ImportKey { names, usage, files } => Prepared::Key(names, self.import_key(usage, &files)?),
            Change::AddKey { names, usage, bits, issuer, subject, files } => {
                Prepared::Key(names, self.generate_key(usage, bits, issuer.as_deref(), &subject, &files)?)
            }
            other => Prepared::Plain(other),
        })
    }

    /// A `--tls-max` below the default `--tls-min` is let through, since the next line of a file may lower that.
    fn check_tls_versions(&self, given: &Overrides) -> Result<()> {
        use crate::model::settings::Key::{TlsMax, TlsMin};

        let is_min_chosen = given.has(TlsMin) || self.overrides.has(TlsMin);
        if is_min_chosen && (given.has(TlsMin) || given.has(TlsMax)) {
            let tls = self.settings().with(given).tls;
            tls.min.check_not_above(tls.max)?;
        }
        Ok(())
    }
}

impl Prepared {
    pub(super) fn given_by(self, provenance: &Provenance) -> Prepared {
        let Prepared::Plain(change) = self else { return self };
        Prepared::Plain(match change {
            Change::Set(mut overrides) => {
                overrides.mark(provenance);
                Change::Set(overrides)
            }
            Change::AddPair(pair) => Change::AddPair(Box::new(pair.given_by(provenance))),
            Change::RemotePair(server, pair) => Change::RemotePair(server, Box::new(pair.given_by(provenance))),
            Change::AddRoute(route) => Change::AddRoute(Box::new(Route { provenance: provenance.clone(), ..*route })),
            Change::AddServer(server) => {
                Change::AddServer(Box::new(Server { provenance: provenance.clone(), ..*server }))
            }
            other => other,
        })
    }

    /// The names whose pairs or keys it changes.
    pub(super) fn names(&self) -> Option<&PartnershipId> {
        match self {
            Prepared::Key(names, _) | Prepared::Plain(Change::RemovePair(names) | Change::RemoveKey { names, .. }) => {
                Some(names)
            }
            Prepared::Plain(Change::AddPair(pair) | Change::RemotePair(_, pair)) => Some(&pair.names),
            Prepared::Plain(_) => None,
        }
    }

    /// The names whose pairs it replaces or removes.
    pub fn replaced_pairs(&self) -> Option<&PartnershipId> {
        match self {
            Prepared::Plain(Change::AddPair(pair)) => Some(&pair.names),
            Prepared::Plain(Change::RemovePair(names)) => Some(names),
            _ => None,
        }
    }

    /// The files that it takes secrets from.
    pub fn secret_files(&self) -> Vec<PathBuf> {
        match self {
            Prepared::Plain(change) => change.overrides().map(Overrides::secret_files).unwrap_or_default(),
            Prepared::Key(..) => Vec::new(),
        }
    }
}
