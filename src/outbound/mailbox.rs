//! The `MAILBOX` send: each message of a broker's queue becomes one of ours, and is acknowledged only then.

use super::{
    Outbound, Step,
    sealing::{Recipe, Sealed},
};
use crate::{
    command::{SendOrder, table, values},
    fault::{Result, refuse},
    log,
    net::amqp::{self, Queued},
    store::ledger::{Message, Placed},
    text,
};
use std::{sync::Arc, time::Duration};
use tokio_util::sync::CancellationToken;

/// A single pass ends when the queue has been silent for this long.
const EMPTY: Duration = Duration::from_secs(1);
const AFTER_TROUBLE: Duration = Duration::from_secs(5);

pub fn queue_of(order: &SendOrder) -> Option<&str> {
    values::mailbox(order.options.layers().get(table::QUEUE)?).ok()
}

impl Outbound {
    /// `None` for a repeat of one that is queued already.
    fn send_queued(self: &Arc<Self>, order: &SendOrder, queue: &str, queued: &Queued) -> Result<Option<Message>> {
        let (config, source) = (self.context.config.get(), format!("mq:{queue}"));
        if config.pair_of_queue(queue)?.names != order.names {
            refuse!(UnknownPair, "the notify name {queue} is no longer that of {}; give the send again", order.names);
        }
        let step = queued.identity().map(|position| Step { work_order: source.clone(), position });
        if let Some(earlier) = self.earlier_run(step.as_ref())? {
            log::warning!(
                "OUTM",
                log::AGENT,
                "queue {queue} has repeated message {}; it is not sent again",
                earlier.id
            );
            return Ok(None);
        }
        let mut message = Outbound::new_message(order, None, queued.body.len() as u64)?;
        message.filename =
            Some(queued.file_name.as_deref().and_then(text::file_name).unwrap_or_else(|| message.uid.clone()));
        message.files.push(Placed { path: source, staged: None });
        let recipe = Recipe::new(&config, order)?;
        let sealed = self.seal(&recipe, message, &mut recipe.for_wire(&queued.body[..]))?;
        Ok(self.queue(vec![Sealed { step, ..sealed }])?.pop())
    }

    /// Until `stop` fires, or nothing has come for `patience`. Blocks.
    fn drain(
        self: &Arc<Self>,
        order: &SendOrder,
        patience: Duration,
        stop: &CancellationToken,
        mut each: impl FnMut(Message),
    ) -> Result<()> {
        let queue = queue_of(order).unwrap_or_default();
        amqp::drain(&self.context, ("", queue), patience, stop, |queued| {
            self.send_queued(order, queue, queued).map(|message| message.into_iter().for_each(&mut each))
        })
    }

    /// One pass. Gives the ids.
    pub fn send_mailbox(self: &Arc<Self>, order: &SendOrder) -> Result<Vec<i64>> {
        let mut ids = Vec::new();
        self.drain(order, EMPTY, &self.context.stopping, |message| {
            ids.push(message.id);
            self.promise(&[message]);
        })?;
        Ok(ids)
    }

    pub(super) fn watch_mailbox(self: &Arc<Self>, order: &SendOrder, stop: &CancellationToken) {
        let (mut last_trouble, wait) = (None, AFTER_TROUBLE.min(order.options.layers().value(table::REPEAT)));
        while let Err(fault) = self.drain(order, Duration::MAX, stop, |_| last_trouble = None) {
            if last_trouble.replace(fault.text.clone()).as_ref() != Some(&fault.text) {
                log::error!(
                    "OUTM",
                    log::AGENT,
                    "queue {} of {}: {fault}; trying again",
                    queue_of(order).unwrap_or_default(),
                    order.names
                );
            }
            if !self.context.pause(wait, stop) {
                return;
            }
        }
    }
}
