//! `showconfig`: all that is in force, for the language to write as a configuration.

use super::Vault;
use crate::{
    base::fault::Result,
    documents::Bookkeeper,
    model::{Duty, Expectation, Listen, Origin, SendOrder, settings::Overrides},
    operations::{Call, Listeners},
    registry::{Config, Registry},
    store::Store,
};
use std::sync::Arc;

pub struct ShowConfig;

pub struct InForce {
    pub config: Arc<Config>,
    pub has_shared_ledger: bool,
    pub listeners: Vec<Listen>,
    pub duties: Vec<(Duty, Overrides)>,
    /// Those of the file and the console. A work order's would gain an operator's rights in a file.
    pub repeating: Vec<SendOrder>,
    pub expectations: Vec<Expectation>,
    pub vault: Vault,
}

pub struct ConfigurationInForce {
    pub registry: Arc<Registry>,
    pub store: Arc<Store>,
    pub listeners: Arc<Listeners>,
    pub bookkeeper: Arc<Bookkeeper>,
}

impl ConfigurationInForce {
    pub(in crate::operations) fn show(&self, _: &Call, _: ShowConfig) -> Result<InForce> {
        let config = self.registry.get();

        let mut repeating = Vec::new();
        for send in self.store.ledger.read(|db| db.repeating().all())? {
            if matches!(send.origin, Origin::Configuration | Origin::Operator) {
                let overrides = send.settings.restore(&config.home)?.into_iter().collect();
                repeating.push(SendOrder { scheme: send.scheme, names: send.names, overrides });
            }
        }

        Ok(InForce {
            has_shared_ledger: self.store.ledger.is_shared(),
            listeners: self.listeners.all(),
            duties: self.listeners.cluster.duties.running(),
            repeating,
            expectations: self.bookkeeper.definitions.all()?.into_iter().filter_map(|row| row.in_force).collect(),
            vault: Vault::of(&config),
            config,
        })
    }
}
