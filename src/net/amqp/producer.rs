//! Putting messages into a queue.

use super::{Line, fault, within};
use crate::{
    base::{fault::Result, text},
    context::Context,
    net::Trouble,
    registry::Config,
    store::ledger::Delivery,
};
use fe2o3_amqp::{
    Sender,
    types::{
        definitions::SenderSettleMode,
        messaging::{ApplicationProperties, Header, Message, Outcome, Properties, Target, TerminusDurability},
        primitives::{Binary, Symbol},
    },
};

pub struct Producer {
    sender: Sender,
    line: Line,
}

impl Producer {
    pub fn open(context: &Context, config: &Config, queue: (&str, &str)) -> Result<Producer> {
        let mut line = Line::open(context, config, queue)?;
        let target = Target::builder().address(&*line.address).durable(TerminusDurability::Configuration);
        let target = target.capabilities(vec![Symbol::from("queue")]).build();
        let builder =
            Sender::builder().name("p2pagent-out").target(target).sender_settle_mode(SenderSettleMode::Unsettled);
        let attached = context.runtime.block_on(within(line.patience, builder.attach(&mut line.session)));
        Ok(Producer { sender: attached.map_err(|error| line.fault("does not open", error))?, line })
    }

    /// Returns once the broker has taken it over.
    pub fn send(&mut self, parcel: &Delivery, body: Vec<u8>) -> Result<(), Trouble> {
        if let Some(limit) = self.sender.max_message_size().filter(|limit| body.len() as u64 > *limit) {
            let reason = format!("it takes {} at most; lower --max-queued-size", text::byte_size(limit));
            return Err(Trouble::Refused(fault(&self.line.broker, "refuses the message", reason)));
        }
        let facts = parcel
            .facts
            .iter()
            .fold(ApplicationProperties::builder(), |facts, (name, value)| facts.insert(name, value.as_str()));
        let properties = Properties::builder().message_id(parcel.uid.clone());
        let content_type = parcel.facts.get("content_type").map(|media| Symbol::from(text::ascii(media)));
        let message = Message::builder()
            .header(Header::builder().durable(true).build())
            .properties(Properties { content_type, ..properties.build() })
            .application_properties(facts.insert("delivery_id", parcel.uid.as_str()).build())
            .data(Binary::from(body))
            .build();

        // A time-out over the whole message would never let a large one through a slow line.
        let stalled = self.line.stalled(self.line.patience);
        let sent = self.line.runtime.block_on(async {
            tokio::select! {
                outcome = self.sender.send(message) => outcome.map_err(|error| error.to_string()),
                () = stalled => Err("no answer came in time (--next-send-timeout)".to_owned()),
            }
        });
        match sent {
            Ok(Outcome::Accepted(_)) => Ok(()),
            Ok(other) => Err(Trouble::Refused(fault(&self.line.broker, "refuses the message", format!("{other:?}")))),
            Err(error) => {
                let (is_too_large, fault) =
                    (error.contains("MessageSizeExceeded"), self.line.fault("took no message for", error));
                Err(if is_too_large { Trouble::Refused(fault) } else { Trouble::Down(fault) })
            }
        }
    }
}
