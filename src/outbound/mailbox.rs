//! The `MAILBOX` send: each message of a broker's queue becomes one of ours, and is acknowledged only then.

use super::{Outbound, Step, profile::SendProfile, sealing::Sealed};
use crate::model::settings::Setting;
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log::{self, lock},
    },
    language::values,
    model::{Message, Placed, SendOrder, State},
    net::amqp::Queued,
    places::{
        delivery::intake::{Held, Intake, Pass, Queue, Stored, Taker},
        events::Subscriptions,
    },
    registry::Config,
};
use std::{sync::Arc, time::Duration};
use tokio_util::sync::CancellationToken;

const AFTER_TROUBLE: Duration = Duration::from_secs(5);

pub fn queue_of(order: &SendOrder) -> Option<&str> {
    order.overrides.iter().find_map(|given| match given.setting()? {
        Setting::Queue(queue) => Some(queue.as_str()),
        _ => None,
    })
}

enum Run {
    /// One pass, with the ids of the messages that it has queued.
    Once(Vec<i64>),
    /// The repeating send with this id.
    Repeating(i64),
}

struct Mailbox {
    outbound: Arc<Outbound>,
    order: SendOrder,
    queue: String,
    run: Run,
}

impl Mailbox {
    fn recipe<'a>(&'a self, config: &'a Config) -> Result<SendProfile<'a>> {
        let (queue, names) = (&self.queue, &self.order.names);
        if config.pair_of_queue(queue)?.names != *names {
            refuse!(UnknownPair, "the notify name {queue} is no longer that of {names}; give the send again");
        }
        SendProfile::new(config, &self.order)
    }

    /// `None` if another node has just queued the same message.
    fn send(&self, recipe: &SendProfile, queued: &Queued, step: Step) -> Result<Option<Message>> {
        let mut message = Outbound::new_message(&self.order, None, queued.body.len() as u64)?;
        message.filename = Some(queued.file_name.clone().unwrap_or_else(|| message.uid.clone()));
        message.files.push(Placed { path: step.work_order.clone(), staged: None });

        let sealed = self.outbound.seal(recipe, message, &mut recipe.for_wire(&queued.body[..]))?;
        Ok(self.outbound.queue(vec![Sealed { step: Some(step), ..sealed }])?.pop())
    }

    /// Putting a message back is how an operator retries. Any other repeat is dropped.
    fn take_repeat(&mut self, earlier: Message) -> Result<Stored> {
        if !matches!(earlier.state, State::Failed | State::Unconfirmed) || earlier.replaced_by.is_some() {
            log::warning!(
                "OUTM",
                log::AGENT,
                "queue {} has repeated message {}, which is {}; it is not sent again",
                self.queue,
                earlier.id,
                earlier.state.name()
            );
            return Ok(Stored::Durably);
        }

        match self.outbound.resend(&earlier, crate::language::IfReplaced::Refuse) {
            Ok(()) => {
                self.note_queued(earlier);
                Ok(Stored::Durably)
            }
            // A stored copy that cannot be read is this message's own trouble.
            Err(fault)
                if fault.cause.is_local()
                    && !matches!(fault.cause, Cause::FileOpen | Cause::FileRead | Cause::Damaged) =>
            {
                Err(fault)
            }
            Err(fault) => Ok(Stored::Never(
                fault.during(format_args!("it repeats message {}, which cannot be resent", earlier.id)),
            )),
        }
    }

    fn note_queued(&mut self, message: Message) {
        if let Run::Once(ids) = &mut self.run {
            ids.push(message.id);
            self.outbound.promise(&[message]);
        }
    }
}

impl Taker for Mailbox {
    fn check_ready(&self) -> Result<()> {
        self.recipe(&self.outbound.context.config.get()).map(drop)
    }

    fn store(&mut self, queued: &Queued) -> Result<Stored> {
        let config = self.outbound.context.config.get();
        let recipe = self.recipe(&config)?;

        let step = Step { work_order: format!("mq:{}", self.queue), position: queued.identity() };
        if let Some(earlier) = self.outbound.earlier_run(Some(&step))? {
            return self.take_repeat(earlier);
        }
        if let Some(message) = self.send(&recipe, queued, step)? {
            self.note_queued(message);
        }
        Ok(Stored::Durably)
    }

    fn note_trouble(&mut self, fault: Option<&Fault>) {
        // A single pass has told its caller.
        if let Run::Repeating(id) = self.run {
            let fault = fault.map(|fault| fault.clone().during(format_args!("queue {}", self.queue)));
            self.outbound.note_trouble(id, &self.order, fault.as_ref());
        }
    }

    fn followers(&self) -> Subscriptions {
        Subscriptions::of_sends(&self.outbound.context, &self.order.names, self.order.https)
    }
}

impl Outbound {
    fn intake(self: &Arc<Self>, order: &SendOrder, run: Run, stop: &CancellationToken) -> Intake<Mailbox> {
        let name = queue_of(order).unwrap_or_default().to_owned();
        let interval = order.overrides.over_defaults().source.repeat;
        Intake {
            context: self.context.clone(),
            taker: Mailbox { outbound: self.clone(), order: order.clone(), queue: name.clone(), run },
            queue: Queue { manager: String::new(), name },
            stop: stop.clone(),
            between_tries: interval.map_or(AFTER_TROUBLE, |interval| interval.min(AFTER_TROUBLE)),
        }
    }

    /// One pass. Gives the ids.
    pub fn send_mailbox(self: &Arc<Self>, order: &SendOrder) -> Result<Vec<i64>> {
        let mut intake = self.intake(order, Run::Once(Vec::new()), &self.context.lifecycle.stopping);
        let queue = intake.queue.name.clone();
        if let Some(fault) = lock(&self.held_queues).get(&queue) {
            return Err(fault.clone());
        }

        let pass = intake.pass();
        let ids = match &mut intake.taker.run {
            Run::Once(ids) => std::mem::take(ids),
            Run::Repeating(_) => Vec::new(),
        };
        let fault = match pass {
            Ok(Pass::Drained) => return Ok(ids),
            Ok(Pass::Holding(held)) => self.hold_until_stored(intake, *held)?,
            Err(fault) => fault,
        };
        Err(fault.during(format_args!("the pass over queue {queue} has stopped after {} message(s)", ids.len())))
    }

    /// Were the message given back, a pass that is run again and again would use up its deliveries.
    /// So a thread keeps it, and further passes are refused meanwhile. Gives the fault for them.
    fn hold_until_stored(self: &Arc<Self>, mut intake: Intake<Mailbox>, held: Held) -> Result<Fault> {
        let queue = intake.queue.name.clone();
        let text =
            format!("{}; one message of queue {queue} is held, and is sent once it can be stored", held.fault.text);
        let fault = held.fault.cause.because(text);

        // The thread cannot take the entry out before it is in.
        let mut held_queues = lock(&self.held_queues);
        let outbound = self.clone();
        let tracked = self.tasks.token();
        std::thread::Builder::new().name("outbox".to_owned()).spawn(move || {
            let _tracked = tracked;
            if let Err(fault) = intake.finish(held) {
                log::warning!("OUTM", log::AGENT, "a message goes back to queue {}: {fault}", intake.queue.name);
            }
            lock(&outbound.held_queues).remove(&intake.queue.name);
        })?;
        held_queues.insert(queue, fault.clone());
        Ok(fault)
    }

    pub(super) fn watch_mailbox(self: &Arc<Self>, id: i64, order: &SendOrder, stop: &CancellationToken) {
        self.intake(order, Run::Repeating(id), stop).watch();
    }
}
