//! Calls that the parts of [`Outbound`] replace. They go when their last users have moved.

use super::{IfReplaced, Outbound, Parts, Step, sources::RELEASE_FILES};
use crate::{
    base::fault::Result,
    context::Context,
    model::{Hold, Message, Origin, PartnershipId, SendOrder},
    protocol::as2::{
        cem::Exchange,
        mdn::{Wire, verify::ParsedMdn},
    },
    scheduler::Key,
    store::ledger::Lane,
};
use std::sync::Arc;

impl Outbound {
    pub fn open(context: Arc<Context>) -> Result<Arc<Outbound>> {
        let outbound = Outbound::new(Parts {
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
        })?;
        outbound.follow_settings();
        Ok(outbound)
    }

    pub fn recover(&self) -> Result<()> {
        self.lanes.recover()
    }

    pub fn wake_all(&self) -> Result<()> {
        self.lanes.wake_all()
    }

    pub fn look_for_work(&self) -> Result<()> {
        self.lanes.scheduler.wake(&RELEASE_FILES);
        self.lanes.look_for_work()
    }

    pub fn wake(&self, lane: &Lane) {
        self.lanes.scheduler.wake(&Key::Lane(lane.clone()));
    }

    pub fn end_waits(&self) {
        self.endings.stop();
    }

    pub fn wait_for(&self, id: i64, go_on: &dyn Fn() -> bool) -> Result<Option<Message>> {
        self.endings.wait_for(id, go_on)
    }

    pub fn send_file(&self, order: &SendOrder, origin: Origin, step: Option<Step>) -> Result<Vec<Message>> {
        self.files.send(order, origin, step)
    }

    pub fn take_mdn(
        &self,
        names: &PartnershipId,
        mdn: ParsedMdn,
        wire: Wire,
        session: u64,
        peer: String,
    ) -> Result<()> {
        self.late_mdns.take(names, mdn, wire, session, peer)
    }

    pub fn import_mdn(&self, mail: &[u8]) -> Result<i64> {
        self.late_mdns.import(mail)
    }

    pub fn post_mdn_again(&self, message: &Message) -> Result<()> {
        self.resender.post_mdn_again(message)
    }

    pub fn resend(&self, message: &Message, if_replaced: IfReplaced) -> Result<()> {
        self.resender.resend(std::slice::from_ref(message), if_replaced)?.into_iter().collect()
    }

    pub fn resubmit(&self, message: &Message, step: Option<&Step>, if_replaced: IfReplaced) -> Result<Vec<i64>> {
        Ok(vec![self.resender.resubmit(message, step, if_replaced)?])
    }

    pub fn cancel(&self, id: i64) -> Result<()> {
        self.canceller.cancel(&[id])?.into_iter().collect()
    }

    pub fn hold(&self, hold: Hold) -> Result<Option<Hold>> {
        self.holder.hold(hold)
    }

    pub fn release_hold(&self, names: &PartnershipId) -> Result<bool> {
        self.holder.release(names)
    }

    pub fn check_exchange(&self, names: &PartnershipId) -> Result<()> {
        self.cem.check(names)
    }

    pub fn send_exchange(&self, names: &PartnershipId, exchange: &Exchange, url: Option<String>) -> Result<Message> {
        self.cem.send(names, exchange, url)
    }
}
