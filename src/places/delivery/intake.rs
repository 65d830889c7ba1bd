//! Draining a queue, for sends and for work orders.
//!
//! A broker may destroy a message that has come back to it too often. So no message is asked for
//! while it is known that it could not be stored, and one that has been taken is held until it can be.
//! A message is acknowledged once it is durable, and rejected only once a copy is. All of it blocks.

use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log,
    },
    context::Context,
    net::amqp::{Consumer, Content, Delivery, Queued},
    places::{events::Subscriptions, records},
    registry::Config,
    store::files,
};
use std::{io::Write, sync::Arc, time::Duration};
use tokio_util::sync::CancellationToken;

/// What becomes of a queue's messages.
pub trait Taker {
    /// Fails while no message could be stored.
    fn check_ready(&self) -> Result<()>;

    /// After an error it is called again with the same message, and must not then do its work twice.
    fn store(&mut self, queued: &Queued) -> Result<Stored>;

    /// Why messages wait, or `None` when they no longer do.
    fn note_trouble(&mut self, fault: Option<&Fault>);

    /// Who is told of a rejected message.
    fn followers(&self) -> Subscriptions;
}

pub enum Stored {
    Durably,
    /// The fault is this message's own, so waiting would only hold up those behind it.
    Never(Fault),
}

pub struct Queue {
    /// Empty for the home manager.
    pub manager: String,
    pub name: String,
}

pub struct Intake<T> {
    pub context: Arc<Context>,
    pub queue: Queue,
    pub taker: T,
    pub stop: CancellationToken,
    pub between_tries: Duration,
}

/// A message that has been taken and could not be stored. Dropping it gives it back to the broker.
pub struct Held {
    consumer: Consumer,
    delivery: Delivery,
    pub fault: Fault,
}

pub enum Pass {
    Drained,
    Holding(Box<Held>),
}

impl<T: Taker> Intake<T> {
    /// Takes messages as they come, until `stop` fires.
    pub fn watch(&mut self) {
        while let Err(fault) = self.watch_one_connection() {
            if !self.wait_after(&fault) {
                return;
            }
        }
    }

    fn watch_one_connection(&mut self) -> Result<()> {
        let mut consumer = self.open()?;
        loop {
            self.taker.note_trouble(None);
            let Some(delivery) = consumer.wait(&self.stop)? else { return Ok(()) };

            match self.store(&delivery) {
                Ok(stored) => settle(&mut consumer, delivery, stored)?,
                Err(fault) => self.keep_trying(&mut consumer, delivery, fault)?,
            }
            self.taker.check_ready()?;
        }
    }

    /// Takes messages until the broker says that there are no more, or one cannot be stored.
    pub fn pass(&mut self) -> Result<Pass> {
        let mut consumer = self.open()?;
        while let Some(delivery) = consumer.poll(&self.stop)? {
            match self.store(&delivery) {
                Ok(stored) => settle(&mut consumer, delivery, stored)?,
                Err(fault) => return Ok(Pass::Holding(Box::new(Held { consumer, delivery, fault }))),
            }
            self.taker.check_ready()?;
        }

        if self.stop.is_cancelled() {
            return Err(stopping());
        }
        Ok(Pass::Drained)
    }

    /// Stores the message that a pass has left, however long that takes.
    pub fn finish(&mut self, held: Held) -> Result<()> {
        let Held { mut consumer, delivery, fault } = held;
        self.keep_trying(&mut consumer, delivery, fault)
    }

    fn open(&self) -> Result<Consumer> {
        self.taker.check_ready()?;
        self.context.store.ledger.write(|_| Ok(())).wait()?;
        Consumer::open(&self.context, &self.queue.manager, &self.queue.name)
    }

    /// False if `stop` has fired.
    fn wait_after(&mut self, fault: &Fault) -> bool {
        if self.stop.is_cancelled() {
            return false;
        }
        self.taker.note_trouble(Some(fault));
        self.context.pause(self.between_tries, &self.stop)
    }

    fn keep_trying(&mut self, consumer: &mut Consumer, delivery: Delivery, mut fault: Fault) -> Result<()> {
        // After a lost connection the broker delivers it again, unless that was its last delivery.
        // Our copy is stored all the same, but only if the repeat will be known for one.
        let is_recognisable = match &delivery.content {
            Content::Readable(queued) => queued.is_recognisable(),
            Content::Unreadable { .. } => true,
        };

        while self.wait_after(&fault) {
            if consumer.is_closed() && !is_recognisable {
                refuse!(SocketConnect, "the broker has closed the connection, and has taken its message back");
            }
            match self.store(&delivery) {
                Ok(stored) => return settle(consumer, delivery, stored),
                Err(again) => fault = again,
            }
        }
        Err(stopping())
    }

    /// A message that can never be stored has its copy in the error location when this returns.
    fn store(&mut self, delivery: &Delivery) -> Result<Stored> {
        match &delivery.content {
            Content::Readable(queued) => {
                let stored = self.taker.store(queued)?;
                if let Stored::Never(fault) = &stored {
                    let name = queued.file_name.as_ref().unwrap_or(&queued.uid);
                    self.set_aside(name, &queued.uid, &queued.body, fault)?;
                }
                Ok(stored)
            }
            Content::Unreadable { uid, encoded } => {
                let fault = Cause::BadParameter.because("its body is neither bytes nor text");
                self.set_aside(&format!("{uid}.amqp"), uid, encoded, &fault)?;
                Ok(Stored::Never(fault))
            }
        }
    }

    fn set_aside(&self, name: &str, uid: &str, content: &[u8], fault: &Fault) -> Result<()> {
        let cause = format!("a message in queue {} is rejected", self.queue.name);
        let reason = format!("{cause}: {fault}");
        let kept = keep_copy(&self.context.config.get(), name, uid, content, &reason)?;

        let line = format!("{reason}; it is kept as {kept}");
        log::error!("OUTM", log::AGENT, "{line}");
        alert(&self.context, self.taker.followers(), cause, line);
        Ok(())
    }
}

fn settle(consumer: &mut Consumer, delivery: Delivery, stored: Stored) -> Result<()> {
    match stored {
        Stored::Durably => consumer.accept(delivery),
        Stored::Never(fault) => consumer.reject(delivery, &fault.text),
    }
}

fn stopping() -> Fault {
    Cause::Busy.because("the agent is stopping")
}

/// Writes a message durably to the error location, even under `-ef-`. Gives the place as operators know it.
pub fn keep_copy(config: &Config, name: &str, uid: &str, content: &[u8], reason: &str) -> Result<String> {
    let path = config.failed_order_folder().join(name);
    let kept = files::write_unique(&path, uid, true, |file| Ok(file.write_all(content)?))?;
    records::write_reason(&kept, reason);
    Ok(config.show_path(&kept))
}

/// The ledger may be the very thing that is in trouble, and then the log alone has the news.
pub fn alert(context: &Context, followers: Subscriptions, cause: String, line: String) {
    if followers.has_alerts() {
        let _ = context.store.ledger.write(move |tx| followers.alert(tx, &cause, &line)).wait();
    }
}
