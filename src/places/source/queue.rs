//! A broker's queue as a source.
//!
//! A broker may destroy a message that has come back to it too often. So none is asked for while the ledger takes no
//! writes, and one that is put back is held here rather than given back. A message is acknowledged once it is durable,
//! and rejected only once a copy is.

use super::{Content, Item, Keep, Offer, Pause, Settlement, Source, Trouble, Wake};
use crate::{
    base::fault::{Cause, Code, Fault, Result, refuse},
    net::amqp::{self, Broker, Consumer, Delivery},
    places::records::Records,
    registry::Config,
    store::{Store, files},
};
use std::{io::Write, path::PathBuf, sync::Arc};
use tokio_util::sync::CancellationToken;

#[derive(Clone)]
pub struct QueueAddress {
    /// Empty for the home manager.
    pub manager: String,
    pub name: String,
}

pub enum Draining {
    /// Messages are taken as they come.
    Watch(Wake),
    /// Messages are taken until the broker says that there are no more, or the token fires.
    OnePass(CancellationToken),
}

/// What all queues are drained with. It is cheap to clone.
#[derive(Clone)]
pub struct Queues {
    pub broker: Broker,
    pub store: Arc<Store>,
    pub records: Records,
}

impl Queues {
    /// The queue is connected to when it is first refreshed.
    pub fn source(&self, address: QueueAddress, draining: Draining) -> Queue {
        Queue { shared: self.clone(), address, draining, consumer: None, held: None }
    }
}

pub struct Queue {
    shared: Queues,
    address: QueueAddress,
    draining: Draining,
    consumer: Option<Consumer>,
    held: Option<QueueItem>,
}

impl Queue {
    /// Whether it has a message that was taken from the broker and put back.
    pub fn is_holding(&self) -> bool {
        self.held.is_some()
    }

    pub fn held_uid(&self) -> Option<&str> {
        self.held.as_ref().map(QueueItem::uid)
    }

    /// Rejects a message that can never be stored, once it has a copy in the error location, and reports that.
    pub fn reject(&mut self, item: QueueItem, fault: &Fault, config: &Config, trouble: &Trouble) -> Result<()> {
        let subject = format!("a message in queue {} is rejected", self.address.name);
        let reason = format!("{subject}: {fault}");
        let name = item.file_name().unwrap_or_else(|| item.uid().to_owned());
        let keep = Keep { path: config.failed_order_folder().join(name), reason: reason.clone() };

        if let Some(kept) = self.settle(item, &Settlement::Rejected(keep))? {
            trouble.report(subject, format!("{reason}; it is kept as {}", config.show_path(&kept)));
        }
        Ok(())
    }

    /// After an error the connection is dropped, and the next refresh makes another.
    fn with_consumer<T>(&mut self, work: impl FnOnce(&mut Consumer, &Draining) -> Result<T>) -> Result<T> {
        let consumer = self.consumer.as_mut().ok_or_else(|| Fault::internal("a queue is used before it is open"))?;
        let result = work(consumer, &self.draining);
        if result.is_err() {
            self.close();
        }
        result.map_err(not_taken)
    }

    fn receive(&mut self) -> Result<Offer<QueueItem>> {
        let offer = |delivery: Option<Delivery>, pause| match delivery {
            Some(delivery) => Offer::Item(QueueItem(delivery)),
            None => Offer::Nothing(pause),
        };
        self.with_consumer(|consumer, draining| match draining {
            Draining::Watch(wake) => Ok(offer(consumer.try_next(wake.clone())?, Pause::UntilWoken)),
            Draining::OnePass(stop) => match consumer.poll(stop)? {
                None if stop.is_cancelled() => refuse!(Busy, "the agent is stopping"),
                delivery => Ok(offer(delivery, Pause::PassIsOver)),
            },
        })
    }
}

fn not_taken(fault: Fault) -> Fault {
    fault.with_code(Code::QueueGet)
}

impl Source for Queue {
    type Item = QueueItem;

    fn refresh(&mut self) -> Result<()> {
        if self.consumer.is_none() {
            self.shared.store.ledger.write(|_| Ok(())).wait()?;
            let opened = Consumer::open(&self.shared.broker, &self.address.manager, &self.address.name);
            self.consumer = Some(opened.map_err(not_taken)?);
        }
        Ok(())
    }

    fn next(&mut self) -> Result<Offer<QueueItem>> {
        let offer = match self.held.take() {
            Some(item) => Offer::Item(item),
            None => self.receive()?,
        };

        // After a lost connection the broker delivers the message again, unless that was its last delivery.
        // Our copy is stored all the same, but only if the repeat will be known for one.
        if let Offer::Item(item) = &offer
            && !item.is_recognisable()
            && self.consumer.as_ref().is_none_or(Consumer::is_closed)
        {
            self.close();
            refuse!(SocketConnect, "the broker has closed the connection, and has taken its message back");
        }
        Ok(offer)
    }

    fn put_back(&mut self, item: QueueItem) {
        self.held = Some(item);
    }

    fn settle(&mut self, item: QueueItem, settlement: &Settlement) -> Result<Option<PathBuf>> {
        let copied = match settlement {
            Settlement::Taken => Ok(None),
            Settlement::Failed(keep) | Settlement::Rejected(keep) => {
                item.keep_copy(keep, &self.shared.records).map(Some)
            }
        };
        let kept = match copied {
            Ok(kept) => kept,
            Err(fault) => {
                self.put_back(item);
                return Err(fault);
            }
        };

        let QueueItem(delivery) = item;
        self.with_consumer(|consumer, _| match settlement {
            Settlement::Taken | Settlement::Failed(_) => consumer.accept(delivery),
            Settlement::Rejected(keep) => consumer.reject(delivery, &keep.reason),
        })?;
        Ok(kept)
    }

    /// A message that is held goes back to the broker.
    fn close(&mut self) {
        self.held = None;
        self.consumer = None;
    }
}

pub struct QueueItem(Delivery);

impl QueueItem {
    /// A name of ours, which is new with each delivery.
    pub fn uid(&self) -> &str {
        match &self.0.content {
            amqp::Content::Readable(queued) => &queued.uid,
            amqp::Content::Unreadable { uid, .. } => uid,
        }
    }

    /// Whether storing both it and a redelivery of it would do no harm.
    fn is_recognisable(&self) -> bool {
        match &self.0.content {
            amqp::Content::Readable(queued) => queued.is_recognisable(),
            amqp::Content::Unreadable { .. } => true,
        }
    }

    fn keep_copy(&self, keep: &Keep, records: &Records) -> Result<PathBuf> {
        let bytes = match &self.0.content {
            amqp::Content::Readable(queued) => &queued.body,
            amqp::Content::Unreadable { encoded, .. } => encoded,
        };
        let kept = files::write_unique(&keep.path, self.uid(), true, |file| Ok(file.write_all(bytes)?))?;
        records.write_reason(&kept, &keep.reason);
        Ok(kept)
    }
}

impl Item for QueueItem {
    fn file_name(&self) -> Option<String> {
        match &self.0.content {
            amqp::Content::Readable(queued) => queued.file_name.clone(),
            amqp::Content::Unreadable { uid, .. } => Some(format!("{uid}.amqp")),
        }
    }

    fn identity(&self) -> String {
        match &self.0.content {
            amqp::Content::Readable(queued) => queued.identity(),
            amqp::Content::Unreadable { uid, .. } => uid.clone(),
        }
    }

    fn open(&self) -> Result<Content<'_>> {
        match &self.0.content {
            amqp::Content::Readable(queued) => {
                Ok(Content { size: queued.body.len() as u64, reader: Box::new(queued.body.as_slice()) })
            }
            amqp::Content::Unreadable { .. } => Err(Cause::BadParameter.because("its body is neither bytes nor text")),
        }
    }
}
