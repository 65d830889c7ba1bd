//! Calls that the parts of [`Outbound`] replace. They go when their last users have moved.

use super::{Outbound, Parts, sources::RELEASE_FILES};
use crate::{
    base::fault::Result,
    context::Context,
    model::{Message, PartnershipId},
    protocol::as2::cem::Exchange,
};
use std::sync::Arc;

impl Outbound {
    pub fn open(context: Arc<Context>) -> Result<Arc<Outbound>> {
        Outbound::new(Parts {
            config: context.config.clone(),
            store: context.store.clone(),
            clock: context.clock.clone(),
            scheduler: context.scheduler.clone(),
            workers: context.workers.clone(),
            transfers: context.transfers.clone(),
            counters: context.counters.clone(),
            events: context.events.clone(),
            records: context.records.clone(),
            bulkheads: context.bulkheads.clone(),
            exits: context.exits.clone(),
            has_control: context.has_control.clone(),
            spell_settings: context.spell_send,
        })
    }

    pub fn follow_settings(&self) {}

    pub fn recover(&self) -> Result<()> {
        self.lanes.recover()
    }

    pub fn look_for_work(&self) -> Result<()> {
        self.lanes.scheduler.wake(&RELEASE_FILES);
        self.lanes.look_for_work()
    }

    pub fn end_waits(&self) {
        self.endings.stop();
    }

    pub fn check_exchange(&self, names: &PartnershipId) -> Result<()> {
        self.cem.check(names)
    }

    pub fn send_exchange(&self, names: &PartnershipId, exchange: &Exchange, url: Option<String>) -> Result<Message> {
        self.cem.send(names, exchange, url)
    }
}
