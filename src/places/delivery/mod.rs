//! Takes what waits in the ledger to queues, mail addresses, buckets, SFTP servers, hooks and alert folders.
//!
//! Each place is a task of the scheduler, so one that is down holds up no other. A delivery leaves the ledger
//! only after its place has taken it. A crash may therefore repeat one, under the same id.

mod cancel;
mod in_hand;
mod outgoing;
mod remote;
mod timers;
mod worker;

pub use super::destination::Place;
pub(super) use remote::{ARCHIVED_DOCUMENT, DOCUMENT_INDEX, LARGE_RECORDS, REMOTE_NAME};

use super::{
    destination::{Destinations, Item},
    events::Events,
    folder::Bulkheads,
    inbox::Inboxes,
};
use crate::{
    base::fault::Result,
    model::{Event, RemoteAddress},
    registry::Registry,
    scheduler::{
        AtStop, Class, Key, Scheduler, Work,
        health::{Health, Part},
    },
    store::{
        Store,
        ledger::{Alert, Delivery},
    },
};
use std::sync::Arc;

/// The kind of the tasks that deliver. Each is named for its place.
pub(super) const PLACE: &str = "delivery to";
pub(super) const TIMERS: Key = Key::only("alerts and acknowledgements");
pub(super) const OUTGOING: Key = Key::only("records for queues and mail");

pub struct Deliveries {
    pub health: Health,
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub events: Events,
    pub inboxes: Arc<Inboxes>,
    pub bulkheads: Arc<Bulkheads>,
    pub destinations: Destinations,
    pub in_hand: Arc<in_hand::InHand>,
}

impl Deliveries {
    pub fn start(self: &Arc<Self>, scheduler: &Scheduler) {
        let deliveries = self.clone();
        scheduler.on_demand(PLACE, move |key| {
            if let Some(Ok(address)) = RemoteAddress::parse(key.name()) {
                let mut uploader = remote::Uploader::new(deliveries.clone(), key.name(), address);
                return Work::blocking(Class::Place, move |turn| uploader.run(turn));
            }
            let mut worker = worker::Worker::new(deliveries.clone(), key.name());
            Work::blocking(Class::Place, move |turn| worker.run(turn))
        });

        let deliveries = self.clone();
        scheduler.on_demand(LARGE_RECORDS, move |key| {
            let indicator = deliveries.health.indicator(Part::new("large files", format!("for {}", key.name())));
            let records = remote::LargeRecords { deliveries: deliveries.clone(), indicator };
            Work::blocking(Class::Place, move |turn| records.run(turn)).at_stop(AtStop::Abandon).logged_as("OUTM")
        });

        let timers = timers::Timers::new(self.config.clone(), self.store.clone(), self.events.clone());
        let work = Work::blocking(Class::Upkeep, move |turn| timers.run(turn));
        scheduler.add(TIMERS, work.at_stop(AtStop::Abandon));

        let collector = outgoing::Collector {
            config: self.config.clone(),
            store: self.store.clone(),
            events: self.events.clone(),
            bulkheads: self.bulkheads.clone(),
        };
        let work = Work::blocking(Class::Place, move |_| collector.run());
        scheduler.add(OUTGOING, work.at_stop(AtStop::Abandon));
    }

    /// Takes one alert straight to `--alert`, for when the ledger cannot be written. It is tried once, and is
    /// not gathered with its repeats.
    pub fn alert_without_ledger(&self, cause: &str, line: &str) -> Result<()> {
        let config = self.config.get();
        let Some(location) = config.settings().events.alert.clone() else { return Ok(()) };
        let place = Place::Location(location);

        let now = jiff::Timestamp::now();
        let lines = super::events::alert_line(line, now);
        let alert = Alert { place: place.stored(), cause: cause.to_owned(), repeats: 1, lines };
        let (delivery, text) = timers::alert_delivery(alert, &config.settings().agent.name, now)?;

        let body = Box::new(text.as_bytes());
        let item = Item { id: &delivery.uid, facts: &delivery.facts, size: text.len() as u64, body };
        Ok(self.destinations.open(&config, &place)?.put(item)?)
    }
}

/// Turns a delivery whose file is too large into a notice of where that file is. Gives the notice's body.
pub(super) fn make_overflow_notice(delivery: &mut Delivery, path: &str) -> Vec<u8> {
    delivery.set_fact("event", Event::Overflow.name());
    delivery.set_fact("path", path);
    delivery.set_fact("content_type", "application/json");
    serde_json::json!(delivery.facts).to_string().into_bytes()
}

/// For a message's history.
fn summary(delivery: &Delivery) -> String {
    format!("{} to {}", delivery.fact("event"), Place::show(&delivery.place))
}
