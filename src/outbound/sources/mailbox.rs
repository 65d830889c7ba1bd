//! The `MAILBOX` send: each message of a broker's queue becomes one of ours, and is acknowledged only then.

use super::seal_item;
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        lifecycle::Lifecycle,
        log::{self, lock},
    },
    model::{Message, SendOrder, State, settings::Setting},
    outbound::{IfReplaced, OrderStep, Outbound, profile::SendProfile, sealing::Sealed},
    places::{
        events::Events,
        source::{
            Intake, Item, Pause, Settlement, Source, Taker, Trouble, Wake,
            queue::{Draining, Queue, QueueAddress, QueueItem, Queues},
        },
    },
    registry::{Config, Registry},
    scheduler::{AtStop, Backoff, Class, Key, Next, Scheduler, Work},
    store::Store,
};
use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

const WHILE_HOLDING: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(5) };

/// The queue that an order takes its documents from.
pub fn queue_of(order: &SendOrder) -> Option<&str> {
    order.overrides.iter().find_map(|given| match given.setting()? {
        Setting::Queue(queue) => Some(queue.as_str()),
        _ => None,
    })
}

/// What all sends from queues are made with. It is cheap to clone.
#[derive(Clone)]
pub struct Mailboxes {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub outbound: Arc<Outbound>,
    pub queues: Queues,
    pub scheduler: Scheduler,
    pub lifecycle: Lifecycle,
    pub events: Events,
    /// The queues of which a single pass holds a message that could not be stored yet, with the reason.
    pub held: Arc<Mutex<HashMap<String, Fault>>>,
}

impl Mailboxes {
    /// Takes messages until the broker says that there are no more, and gives their ids.
    pub fn send_once(&self, order: &SendOrder) -> Result<Vec<i64>> {
        let queue = queue_of(order).unwrap_or_default();
        if let Some(fault) = lock(&self.held).get(queue) {
            return Err(fault.clone());
        }

        let trouble = Arc::new(self.trouble(order, format!("{}: queue {queue}", order.names)));
        let mut intake = self.intake(order, Draining::OnePass(self.lifecycle.stopping.clone()), trouble);
        let mut ids = Vec::new();
        let fault = loop {
            let pause = intake.step();
            if let Some(message) = intake.taker.just_queued.take() {
                ids.push(message.id);
                self.outbound.queue.promise(&[message]);
            }
            match pause {
                Ok(Pause::For(_)) => {}
                Ok(Pause::UntilWoken | Pause::PassIsOver) => return Ok(ids),
                Err(fault) if intake.source.is_holding() => break self.hold_until_stored(intake, fault),
                Err(fault) => break fault,
            }
        };
        Err(fault.during(format_args!("the pass over queue {queue} has stopped after {} message(s)", ids.len())))
    }

    /// The work of a repeating send, which takes messages as they come.
    pub(super) fn watch(&self, order: &SendOrder, wake: Wake, trouble: Arc<Trouble>) -> Work {
        let mut intake = self.intake(order, Draining::Watch(wake), trouble.clone());
        let work = Work::blocking(Class::Place, move |turn| intake.run(turn, &trouble));
        // It runs once more at a stop, so that its last acknowledgement gets out.
        work.in_group("home broker").at_stop(AtStop::Continue)
    }

    pub(super) fn trouble(&self, order: &SendOrder, subject: String) -> Trouble {
        let events = self.events.clone();
        let SendOrder { names, scheme, .. } = order.clone();
        Trouble::new(self.store.clone(), "OUTM", subject, move || events.of_sends(&names, scheme))
    }

    fn intake(&self, order: &SendOrder, draining: Draining, trouble: Arc<Trouble>) -> Intake<Queue, Mailbox> {
        let queue = queue_of(order).unwrap_or_default().to_owned();
        let address = QueueAddress { manager: String::new(), name: queue.clone() };
        let source = self.queues.source(address, draining);

        let config = self.config.clone();
        let outbound = self.outbound.clone();
        Intake { source, taker: Mailbox { config, outbound, order: order.clone(), queue, trouble, just_queued: None } }
    }

    /// Were the message given back, a pass that is run again and again would use up its deliveries.
    /// So a task keeps it, and further passes are refused meanwhile. This gives the fault for them.
    fn hold_until_stored(&self, mut intake: Intake<Queue, Mailbox>, fault: Fault) -> Fault {
        let queue = intake.taker.queue.clone();
        let fault = fault.and(format_args!("one message of queue {queue} is held, and is sent once it can be stored"));
        lock(&self.held).insert(queue.clone(), fault.clone());

        // Two passes over one queue may each hold a message.
        let key =
            Key::new("held message", format!("{} of queue {queue}", intake.source.held_uid().unwrap_or_default()));
        let mailboxes = self.clone();
        let work = Work::blocking(Class::Place, move |turn| {
            match intake.step() {
                Err(fault) if intake.source.is_holding() => return Next::Retry(fault),
                Err(fault) => log::warning!("OUTM", log::AGENT, "a message goes back to queue {queue}: {fault}"),
                Ok(_) => {}
            }
            intake.source.close();
            lock(&mailboxes.held).remove(&queue);
            mailboxes.scheduler.remove(turn.key());
            Next::Done
        });
        self.scheduler.add(key, work.with_backoff(WHILE_HOLDING));
        fault
    }
}

/// Makes the messages of one queue into sends.
struct Mailbox {
    config: Arc<Registry>,
    outbound: Arc<Outbound>,
    order: SendOrder,
    queue: String,
    trouble: Arc<Trouble>,
    /// The send that the last message has become.
    just_queued: Option<Message>,
}

enum Stored {
    Durably,
    /// The fault is this message's own, so waiting would only hold up those behind it.
    Never(Fault),
}

impl Mailbox {
    fn profile<'a>(&'a self, config: &'a Config) -> Result<SendProfile<'a>> {
        let queue = &self.queue;
        let names = &self.order.names;
        if config.pair_of_queue(queue)?.names != *names {
            refuse!(UnknownPair, "the notify name {queue} is no longer that of {names}; give the send again");
        }
        SendProfile::new(config, &self.order)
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

        let resent = self.outbound.resender.resend(std::slice::from_ref(&earlier), IfReplaced::Refuse, None);
        match resent.and_then(Result::from_iter) {
            Ok(()) => {
                self.just_queued = Some(earlier);
                Ok(Stored::Durably)
            }
            Err(fault) if will_pass(&fault) => Err(fault),
            Err(fault) => {
                let what = format!("it repeats message {}, which cannot be resent", earlier.id);
                Ok(Stored::Never(fault.during(what)))
            }
        }
    }
}

/// A stored copy that cannot be read is one message's own trouble, unlike the other faults of this machine.
fn will_pass(fault: &Fault) -> bool {
    let is_about_the_copy = matches!(fault.cause, Cause::FileOpen | Cause::FileRead | Cause::Damaged);
    fault.is_exhaustion() || (fault.is_local() && !is_about_the_copy)
}

impl Taker<Queue> for Mailbox {
    type Outcome = Stored;

    fn check_ready(&self) -> Result<()> {
        self.profile(&self.config.get()).map(drop)
    }

    fn store(&mut self, item: &QueueItem) -> Result<Stored> {
        let content = match item.open() {
            Ok(content) => content,
            Err(fault) => return Ok(Stored::Never(fault)),
        };

        let step = OrderStep { work_order: format!("mq:{}", self.queue), position: item.identity() };
        if let Some(earlier) = self.outbound.queue.earlier_run(Some(&step))? {
            return self.take_repeat(earlier);
        }

        let config = self.config.get();
        let sealed = seal_item(&self.outbound, &self.profile(&config)?, item, content, step.work_order.clone())?;
        // Nothing is queued if another node has just queued the same message.
        self.just_queued = self.outbound.queue.add(vec![Sealed { step: Some(step), ..sealed }])?.pop();
        Ok(Stored::Durably)
    }

    fn settle(&mut self, queue: &mut Queue, item: QueueItem, stored: Stored) -> Result<()> {
        match stored {
            Stored::Durably => queue.settle(item, &Settlement::Taken).map(drop),
            Stored::Never(fault) => queue.reject(item, &fault, &self.config.get(), &self.trouble),
        }
    }
}
