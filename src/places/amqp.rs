//! A broker's queue as a destination.

use super::destination::{Destination, Item};
use crate::{
    base::fault::Result,
    net::{Trouble, amqp::Producer},
    store::ledger::Delivery,
};

pub type Broker = std::sync::Arc<crate::context::Context>;

pub struct Queue(Producer);

impl Queue {
    pub fn open(broker: &Broker, manager: &str, queue: &str) -> Result<Queue> {
        Producer::open(broker, &broker.config.get(), (manager, queue)).map(Queue)
    }
}

impl Destination for Queue {
    /// The item's id is the message-id, by which a consumer can drop a repeat.
    fn put(&mut self, item: Item) -> Result<(), Trouble> {
        let delivery = Delivery { uid: item.id.to_owned(), facts: item.facts.clone(), ..Delivery::default() };
        self.0.send(&delivery, item.into_bytes()?)
    }
}
