//! Putting messages into a queue.

use super::{Broker, Failure, Line, within};
use crate::{
    base::{fault::Result, text},
    net::Trouble,
};
use fe2o3_amqp::{
    Sender,
    types::{
        definitions::SenderSettleMode,
        messaging::{ApplicationProperties, Header, Message, Outcome, Properties, Target, TerminusDurability},
        primitives::{Binary, Symbol},
    },
};
use std::collections::BTreeMap;

pub struct Producer {
    sender: Sender,
    line: Line,
}

impl Producer {
    pub fn open(broker: &Broker, manager: &str, queue: &str) -> Result<Producer> {
        let mut line = Line::open(broker, manager, queue)?;
        let target = Target::builder()
            .address(&*line.address)
            .durable(TerminusDurability::Configuration)
            .capabilities(vec![Symbol::from("queue")])
            .build();
        let builder =
            Sender::builder().name("p2pagent-out").target(target).sender_settle_mode(SenderSettleMode::Unsettled);

        let attached = broker.runtime.block_on(within(line.patience, builder.attach(&mut line.session)));
        Ok(Producer { sender: attached.map_err(|failure| line.fault("does not open", failure))?, line })
    }

    /// Returns once the broker has taken it over. `facts` become its application properties.
    pub fn send(&mut self, id: &str, facts: &BTreeMap<String, String>, body: Vec<u8>) -> Result<(), Trouble> {
        if let Some(limit) = self.sender.max_message_size().filter(|limit| body.len() as u64 > *limit) {
            let reason = format!("it takes {} at most; lower --max-queued-size", text::byte_size(limit));
            return Err(self.refusal(Failure::TooLarge(reason)));
        }

        let mut application = ApplicationProperties::builder();
        for (name, value) in facts {
            application = application.insert(name, value.as_str());
        }
        let content_type = facts.get("content_type").map(|media| Symbol::from(text::ascii(media)));
        let message = Message::builder()
            .header(Header::builder().durable(true).build())
            .properties(Properties { content_type, ..Properties::builder().message_id(id.to_owned()).build() })
            .application_properties(application.insert("delivery_id", id).build())
            .data(Binary::from(body))
            .build();

        // A time-out over the whole message would never let a large one through a slow line.
        let stalled = self.line.stalled(self.line.patience);
        let sent = self.line.runtime.block_on(async {
            tokio::select! {
                outcome = self.sender.send(message) => outcome.map_err(Failure::from),
                () = stalled => Err(Failure::Other("no answer came in time (--next-send-timeout)".to_owned())),
            }
        });
        match sent {
            Ok(Outcome::Accepted(_)) => Ok(()),
            Ok(outcome) => Err(self.refusal(outcome.into())),
            Err(failure @ Failure::TooLarge(_)) => {
                Err(Trouble::Refused(self.line.fault("took no message for", failure)))
            }
            Err(failure) => Err(Trouble::Down(self.line.fault("took no message for", failure))),
        }
    }

    fn refusal(&self, failure: Failure) -> Trouble {
        Trouble::Refused(failure.fault(&self.line.broker, "refuses the message"))
    }
}
