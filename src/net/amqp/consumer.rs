//! Taking messages from a queue, one at a time.
//!
//! A broker counts each delivery that comes back unsettled, and may destroy the message at a limit.
//! So the broker gets credit for one message only when the caller asks for one, and nothing is fetched ahead.

use super::{Broker, CLOSING, Failure, Line, frames::Traffic, within};
use crate::{
    base::{
        fault::{Fault, Result},
        text,
    },
    store,
};
use fe2o3_amqp::{
    Receiver,
    link::{RecvError, delivery::DeliveryInfo, receiver::CreditMode},
    types::{
        definitions::{self, AmqpError, SenderSettleMode},
        messaging::{Body, Message, Source, TerminusDurability},
        primitives::{SimpleValue, Symbol, Value},
    },
};
use std::{sync::Arc, time::Duration};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

/// After this much silence the broker is asked whether the queue is empty. Only its answer decides that.
const BEFORE_DRAIN: Duration = Duration::from_millis(250);

type Received = Result<fe2o3_amqp::link::delivery::Delivery<Body<Value>>, RecvError>;

/// A message whose body is bytes or text.
pub struct Queued {
    /// An id of our own, which is new with each delivery.
    pub uid: String,
    message_id: Option<String>,
    /// Safe to use as a file's name.
    pub file_name: Option<String>,
    pub body: Vec<u8>,
}

impl Queued {
    /// `None` if the body is neither bytes nor text.
    fn read(message: Message<Body<Value>>, uid: &str) -> Option<Queued> {
        let body = match message.body {
            Body::Data(sections) => {
                sections.into_iter().map(|data| data.0.into_vec()).reduce(|mut all, mut more| {
                    all.append(&mut more);
                    all
                })?
            }
            Body::Value(value) => match value.0 {
                Value::Binary(bytes) => bytes.into_vec(),
                Value::String(text) => text.into_bytes(),
                _ => return None,
            },
            _ => return None,
        };

        let mut properties = message.application_properties.iter().flat_map(|all| all.0.iter());
        let file_name = match properties.find(|(name, _)| name.eq_ignore_ascii_case("filename")) {
            Some((_, SimpleValue::String(name))) => text::file_name(name),
            _ => None,
        };
        let message_id = message.properties.and_then(|properties| properties.message_id).map(|id| format!("{id:?}"));
        Some(Queued { uid: uid.to_owned(), message_id, file_name, body })
    }

    /// Whether a redelivery of it would have the same identity.
    pub fn is_recognisable(&self) -> bool {
        self.message_id.is_some()
    }

    /// What no other message shares with it.
    pub fn identity(&self) -> String {
        let digest = twox_hash::XxHash3_128::oneshot;
        match &self.message_id {
            Some(id) => format!("{:032x}{:032x}", digest(id.as_bytes()), digest(&self.body)),
            None => self.uid.clone(),
        }
    }
}

pub enum Content {
    Readable(Queued),
    /// The whole message in AMQP's encoding, since its body is neither bytes nor text.
    Unreadable {
        uid: String,
        encoded: Vec<u8>,
    },
}

/// A message that stays the broker's until it is accepted or rejected.
pub struct Delivery {
    info: DeliveryInfo,
    pub content: Content,
}

/// A task that has the link while it waits for a message, so that no thread has to.
struct Listener {
    stop: CancellationToken,
    heard: oneshot::Receiver<Heard>,
}

struct Heard {
    link: Receiver,
    /// `None` if the listener was stopped first.
    received: Option<Received>,
}

pub struct Consumer {
    link: Option<Receiver>,
    listener: Option<Listener>,
    /// A drain has crossed with a message. The crate then counts that message twice, and would go on
    /// to give more credit than it accepts, so the next message needs a new link.
    is_link_spent: bool,
    links_attached: u64,
    receive_patience: Duration,
    line: Line,
}

impl Consumer {
    /// Opens the queue, and takes nothing from it yet.
    pub fn open(broker: &Broker, manager: &str, queue: &str) -> Result<Consumer> {
        let config = broker.config.get();
        let mut consumer = Consumer {
            link: None,
            listener: None,
            is_link_spent: false,
            links_attached: 0,
            receive_patience: config.settings().timeouts.next_receive,
            line: Line::open(broker, manager, queue)?,
        };
        consumer.attach()?;
        Ok(consumer)
    }

    fn attach(&mut self) -> Result<()> {
        self.detach();
        self.links_attached += 1;
        self.is_link_spent = false;

        let line = &mut self.line;
        let source = Source::builder()
            .address(&*line.address)
            .durable(TerminusDurability::Configuration)
            .capabilities(vec![Symbol::from("queue")])
            .build();
        let name = match self.links_attached {
            1 => "p2pagent-in".to_owned(),
            number => format!("p2pagent-in-{number}"),
        };
        let builder = Receiver::builder()
            .name(name)
            .source(source)
            .credit_mode(CreditMode::Manual)
            .sender_settle_mode(SenderSettleMode::Unsettled)
            .auto_accept(false);

        let attached = line.runtime.block_on(within(line.patience, builder.attach(&mut line.session)));
        self.link = Some(attached.map_err(|error| line.fault("does not open", error))?);
        Ok(())
    }

    /// Closing the link also makes sure that the last acknowledgement has got out.
    fn detach(&mut self) {
        if let Some(listener) = self.listener.take() {
            listener.stop.cancel();
            self.link = self.line.runtime.block_on(listener.heard).ok().map(|heard| heard.link);
        }
        if let Some(link) = self.link.take() {
            let _ = self.line.runtime.block_on(within(CLOSING, link.close()));
        }
    }

    /// Gives the message that has come. If none has, it asks for one, and `wake` is called when there is news.
    pub fn try_next(&mut self, wake: Arc<dyn Fn() + Send + Sync>) -> Result<Option<Delivery>> {
        let Some(listener) = &mut self.listener else {
            self.listen(wake)?;
            return Ok(None);
        };
        let heard = match listener.heard.try_recv() {
            Err(oneshot::error::TryRecvError::Empty) => return Ok(None),
            heard => heard,
        };

        self.listener = None;
        let Heard { link, received } = heard.map_err(Fault::internal)?;
        self.link = Some(link);
        received.map(|received| self.unpack(received)).transpose()
    }

    fn listen(&mut self, wake: Arc<dyn Fn() + Send + Sync>) -> Result<()> {
        self.give_credit()?;
        let mut link = self.link.take().ok_or_else(no_link)?;

        let stop = CancellationToken::new();
        let (tell, heard) = oneshot::channel();
        self.listener = Some(Listener { stop: stop.clone(), heard });
        self.line.runtime.spawn(async move {
            let received = stop.run_until_cancelled(link.recv()).await;
            let _ = tell.send(Heard { link, received });
            wake();
        });
        Ok(())
    }

    /// `None` means that the broker has said that the queue is empty, or that `stop` has fired.
    pub fn poll(&mut self, stop: &CancellationToken) -> Result<Option<Delivery>> {
        self.give_credit()?;
        let link = self.link.as_mut().ok_or_else(no_link)?;
        let line = &self.line;
        let patience = self.receive_patience;
        let has_drained = &mut self.is_link_spent;

        let heard = line.runtime.block_on(stop.run_until_cancelled(async {
            tokio::select! {
                received = link.recv() => return Ok(Some(received)),
                () = line.stalled(BEFORE_DRAIN) => {}
            }

            *has_drained = true;
            link.drain().await?;
            let mut traffic = line.traffic.subscribe();
            tokio::select! {
                received = link.recv() => Ok(Some(received)),
                _ = traffic.wait_for(|traffic| traffic.is_drained && traffic.message.is_empty()) => Ok(None),
                () = line.stalled(patience) => {
                    let why = "it neither sends nor says that the queue is empty (--next-receive-timeout)";
                    Err(Failure::Other(why.to_owned()))
                }
            }
        }));

        match heard {
            None | Some(Ok(None)) => Ok(None),
            Some(Ok(Some(received))) => self.unpack(received).map(Some),
            Some(Err(error)) => Err(self.line.fault("gives nothing from", error)),
        }
    }

    /// Lets the broker send one message.
    fn give_credit(&mut self) -> Result<()> {
        if self.is_link_spent {
            self.attach()?;
        }
        let link = self.link.as_mut().ok_or_else(no_link)?;

        self.line.traffic.send_replace(Traffic::default());
        let given = self.line.runtime.block_on(within(self.line.patience, link.set_credit(1)));
        given.map_err(|error| self.line.fault("gives nothing from", error))
    }

    fn unpack(&mut self, received: Received) -> Result<Delivery> {
        let uid = store::new_uid(jiff::Timestamp::now())?;
        let encoded = self.line.traffic.send_replace(Traffic::default()).message;

        let (info, queued) = match received {
            Ok(delivery) => {
                let (info, message) = delivery.into_parts();
                (info, Queued::read(message, &uid))
            }
            Err(RecvError::MessageDecode(error)) => (error.info, None),
            Err(error) => return Err(self.line.fault("has closed", error.into())),
        };
        let content = match queued {
            Some(queued) => Content::Readable(queued),
            None => Content::Unreadable { uid, encoded: encoded.concat() },
        };
        Ok(Delivery { info, content })
    }

    /// Once this is so, the broker has taken back what was not settled.
    pub fn is_closed(&self) -> bool {
        self.line.connection.is_closed() || self.line.session.is_ended()
    }

    pub fn accept(&mut self, delivery: Delivery) -> Result<()> {
        self.settle(async |link| link.accept(delivery.info).await)
    }

    /// The broker drops it, or moves it to its dead-letter queue.
    pub fn reject(&mut self, delivery: Delivery, reason: &str) -> Result<()> {
        let error = definitions::Error::new(AmqpError::NotAllowed, Some(reason.to_owned()), None);
        self.settle(async |link| link.reject(delivery.info, error).await)
    }

    fn settle<E: Into<Failure>>(&mut self, dispose: impl AsyncFnOnce(&Receiver) -> Result<(), E>) -> Result<()> {
        let link = self.link.as_ref().ok_or_else(no_link)?;
        let settled = self.line.runtime.block_on(within(self.line.patience, dispose(link)));
        settled.map_err(|error| self.line.fault("has closed", error))
    }
}

fn no_link() -> Fault {
    Fault::internal("a queue is used after it failed to open")
}

impl Drop for Consumer {
    fn drop(&mut self) {
        self.detach();
    }
}
