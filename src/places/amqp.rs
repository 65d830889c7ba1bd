//! A broker's queue as a destination.

use super::destination::{Destination, Item};
use crate::{
    base::fault::{Code, Fault, Result},
    net::{
        Trouble,
        amqp::{Broker, Producer},
    },
};

pub struct Queue(Producer);

impl Queue {
    pub fn open(broker: &Broker, manager: &str, queue: &str) -> Result<Queue> {
        Producer::open(broker, manager, queue).map(Queue).map_err(not_put)
    }
}

impl Destination for Queue {
    /// The item's id is the message-id, by which a consumer can drop a repeat.
    fn put(&mut self, item: Item) -> Result<(), Trouble> {
        self.0.send(item.id, item.facts, item.into_bytes()?).map_err(|trouble| match trouble {
            Trouble::Down(fault) => Trouble::Down(not_put(fault)),
            Trouble::Refused(fault) => Trouble::Refused(not_put(fault)),
        })
    }
}

fn not_put(fault: Fault) -> Fault {
    fault.with_code(Code::QueuePut)
}
