//! A partner's CEM message on its way in: it is read before its commit, and takes effect in that commit.

use super::{Rollover, UPKEEP, exchange};
use crate::{
    base::fault::{Result, refuse},
    inbound::CemReceiver,
    model::{PartnershipId, settings::CemRule},
    places::inbox::KeyChange,
    protocol::{as2::cem, mime::Headers},
    registry::Config,
    store::ledger::Db,
};
use futures_util::future::BoxFuture;
use std::sync::Arc;

pub(super) struct ReceivedCem {
    /// Those of the message, so the partner is `from`.
    pub names: PartnershipId,
    pub exchange: cem::Exchange,
    pub rule: CemRule,
    /// The fingerprints of the certificates that the pair has now.
    pub present: Vec<String>,
}

impl KeyChange for ReceivedCem {
    fn apply(&self, db: &Db) -> Result<()> {
        exchange::take(db, &self.names, &self.exchange, self.rule == CemRule::Accept, &self.present)
    }
}

impl CemReceiver for Arc<Rollover> {
    fn read(&self, config: &Config, names: &PartnershipId, parts: &[(Headers, Vec<u8>)]) -> Result<Box<dyn KeyChange>> {
        let exchange = cem::Exchange::read(parts)?;
        let rule = config.cem_rule(&names.to, &names.from);
        if rule == CemRule::Off && matches!(exchange.items, cem::Items::Request(_)) {
            refuse!(BadParameter, "we take no certificates by message (--cem=off)");
        }

        let present = config.keys.between(&names.from, &names.to);
        Ok(Box::new(ReceivedCem { names: names.clone(), exchange, rule, present }))
    }

    fn load_keys(&self) -> BoxFuture<'_, ()> {
        let rollover = self.clone();
        Box::pin(async move {
            // If this fails, the upkeep loads the keys, and logs why it cannot.
            let _ = tokio::task::spawn_blocking(move || rollover.load_changed()).await;
            self.scheduler.hurry(&UPKEEP);
        })
    }
}
