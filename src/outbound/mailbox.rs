//! The `MAILBOX` send: each message of a broker's queue becomes one of ours, and is acknowledged only then.

use super::{Outbound, Step, recipe::Recipe, sealing::Sealed};
use crate::{
    command::{SendOrder, table, values},
    fault::{Result, refuse},
    log,
    net::amqp::{self, Queued},
    store::ledger::{Message, Placed, State},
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
    /// `None` for a repeat of one that is under way or has gone through.
    fn send_queued(self: &Arc<Self>, order: &SendOrder, queue: &str, queued: &Queued) -> Result<Option<Message>> {
        let (config, source) = (self.context.config.get(), format!("mq:{queue}"));
        if config.pair_of_queue(queue)?.names != order.names {
            refuse!(UnknownPair, "the notify name {queue} is no longer that of {}; give the send again", order.names);
        }
        let step = queued.identity().map(|position| Step { work_order: source.clone(), position });
        if let Some(earlier) = self.earlier_run(step.as_ref())? {
            // Putting it back is how an operator retries.
            if matches!(earlier.state, State::Failed | State::Unconfirmed) {
                return self.resend(&earlier).map(|()| Some(earlier));
            }
            log::warning!(
                "OUTM",
                log::AGENT,
                "queue {queue} has repeated message {}, which is {}; it is not sent again",
                earlier.id,
                earlier.state.name()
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

    pub(super) fn watch_mailbox(self: &Arc<Self>, id: i64, order: &SendOrder, stop: &CancellationToken) {
        let wait = AFTER_TROUBLE.min(order.options.layers().value(table::REPEAT));
        // The first pass shows that the queue is there again, even if it is empty.
        let watch = || {
            [EMPTY, Duration::MAX].into_iter().try_for_each(|patience| {
                self.drain(order, patience, stop, |_| self.note_trouble(id, order, None))
                    .map(|()| self.note_trouble(id, order, None))
            })
        };
        while let Err(fault) = watch() {
            self.note_trouble(
                id,
                order,
                Some(&fault.during(format_args!("queue {}", queue_of(order).unwrap_or_default()))),
            );
            if !self.context.pause(wait, stop) {
                return;
            }
        }
    }
}
