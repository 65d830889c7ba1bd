//! Shows in the agent's health that deliveries wait for a bucket or an SFTP folder.

use crate::{
    base::fault::Result,
    model::Event,
    places::delivery::{Deliveries, Place},
    scheduler::health::{Indicator, Part},
    store::ledger::Delivery,
};

/// It lasts for as long as the ledger has a delivery for the place that has failed. The alert is that delivery's.
pub(super) struct Delay {
    /// As it is stored.
    place: String,
    indicator: Option<Indicator>,
}

impl Delay {
    pub fn new(place: &str) -> Delay {
        Delay { place: place.to_owned(), indicator: None }
    }

    pub fn is_shown(&self) -> bool {
        self.indicator.is_some()
    }

    pub fn review(&mut self, deliveries: &Deliveries) -> Result<()> {
        match deliveries.store.ledger.read(|db| db.deliveries().first_failed(&self.place))? {
            Some(delivery) => self.show(deliveries, &delivery),
            None => self.indicator = None,
        }
        Ok(())
    }

    fn show(&mut self, deliveries: &Deliveries, failed: &Delivery) {
        let place = Place::show(&self.place);
        let is_inbox = failed.is(Event::Document);
        let what = if is_inbox { "received documents" } else { "files" };
        let why = failed.error.as_deref().unwrap_or_default();
        let text = format!("{what} wait for {place}; they are kept, and tried again: {why}");

        let part = Part::new(if is_inbox { Part::INBOX } else { "location" }, place);
        self.indicator.get_or_insert_with(|| deliveries.health.indicator(part)).show(text);
    }
}
