//! Hooks and alerts. Each is added in the commit that makes its event true, and goes out later.

use super::{
    delivery::{self, Place},
    notice_table::NoticeTable,
};
use crate::{
    base::{fault::Result, log, text},
    model::address::Scheme,
    model::{
        Document, DocumentId, Event, Message, Partnership, PartnershipId, Redelivery, RemoteAddress, Scope,
        connection_test,
        explanation::{Account, Explanation},
        settings::{AckState, Choice, DocumentAck, Hook, Settings},
    },
    protocol::edi::{Acknowledgement, Verdict},
    registry::{Config, Registry},
    scheduler::{Key, Scheduler},
    store::{
        ledger::{Attempt, Db, Delivery, DocumentFilter, Facts, Ledger},
        suite::SuiteSlot,
    },
};
use jiff::Timestamp;
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

/// The task that counts movements and judges expectations.
pub const BOOKKEEPING: Key = Key::only("totals and expectations");

/// Failures come in bursts, which one alert should cover.
pub(super) const GATHER: Duration = Duration::from_secs(2);
/// An alert names the rejected ones among so many of a send's first sets, unless its answer is one of many.
const SETS_NAMED: u64 = 200;
const FEW_ANSWERS: usize = 20;
const LONGEST_FACT: usize = 2000;
const LONGEST_ALERT_LINE: usize = 2000;

/// The task that reads documents from the archive.
pub const INDEX_DOCUMENTS: Key = Key::only("index of documents");

/// The kind of the tasks that make our 997s and the like.
pub const ACKNOWLEDGING: &str = "acknowledging";

/// The task for the messages that come under these names. No name holds a tab.
pub fn acknowledging(names: &PartnershipId) -> Key {
    Key::new(ACKNOWLEDGING, format!("{}\t{}", names.from, names.to))
}

/// Finds out who is to be told of something. It is cheap to clone.
#[derive(Clone)]
pub struct Events {
    config: Arc<Registry>,
    scheduler: Scheduler,
    has_announced_movements: Arc<AtomicBool>,
    pub(super) suite: SuiteSlot,
}

impl Events {
    pub fn new(config: Arc<Registry>, scheduler: Scheduler) -> Events {
        Events { config, scheduler, has_announced_movements: Arc::default(), suite: SuiteSlot::default() }
    }

    pub fn with_suite(self, suite: SuiteSlot) -> Events {
        Events { suite, ..self }
    }

    pub fn notice_table(&self) -> NoticeTable {
        NoticeTable(self.clone())
    }

    pub(super) fn config(&self) -> Arc<Config> {
        self.config.get()
    }

    /// Without a pair there are only the alerts of `set`: a stranger must not make programs run.
    pub fn of_pair(&self, config: &Config, pair: Option<&Partnership>) -> Subscriptions {
        match pair {
            Some(pair) => self.under(&config.settings_for(Some(pair), None), Some(pair)),
            None => self.under(config.settings(), None),
        }
    }

    /// The same, for a caller that has the pair's settings already.
    pub fn under(&self, settings: &Settings, pair: Option<&Partnership>) -> Subscriptions {
        let events = &settings.events;
        let hook = |hook: &Option<Hook>| pair.and_then(|_| hook.clone()).map(Place::Hook);
        Subscriptions {
            on_receive: hook(&events.on_receive),
            on_delivered: hook(&events.on_delivered),
            on_failure: hook(&events.on_failure),
            alert: events.alert.clone().map(Place::Location),
            notify_name: pair.and_then(|pair| pair.notify_name.clone()),
            redelivery: None,
            events: self.clone(),
        }
    }

    /// Those of the pair that we send by.
    pub fn of_sends(&self, names: &PartnershipId, scheme: Scheme) -> Subscriptions {
        let config = self.config.get();
        let pair = config.find_sending_pair(names, scheme);
        self.of_pair(&config, pair.map(|pair| &**pair))
    }

    /// For what concerns no one partner.
    pub fn of_agent(&self) -> Subscriptions {
        self.of_pair(&self.config.get(), None)
    }

    /// Raises alerts that concern no one partner, in a commit of their own, and waits for that.
    pub fn alert_now(&self, ledger: &Ledger, cause: &str, lines: Vec<String>) -> Result<()> {
        let subscriptions = self.of_agent();
        if lines.is_empty() || !subscriptions.has_alerts() {
            return Ok(());
        }

        let cause = cause.to_owned();
        ledger.write(move |db| lines.iter().try_for_each(|line| subscriptions.alert(db, &cause, line))).wait()
    }

    /// Says that a send now awaits its acknowledgement, or that the settings or the ledger have changed.
    pub fn wake(&self) {
        self.scheduler.wake(&delivery::TIMERS);
        self.scheduler.wake(&delivery::OUTGOING);
        self.wake_bookkeeping();
    }

    /// Says that a file may have been put into `state/outgoing/`.
    pub fn wake_outgoing_records(&self) {
        self.scheduler.wake(&delivery::OUTGOING);
    }

    pub fn wake_indexer(&self) {
        self.scheduler.wake(&INDEX_DOCUMENTS);
    }

    /// Says that a message has come under these names, which may be owed a reply.
    pub fn wake_acknowledger(&self, names: &PartnershipId) {
        self.scheduler.wake(&acknowledging(names));
    }

    /// Says that the ledger has a new movement, or is about to commit one. Only the first of many wakes the task.
    pub fn announce_movement(&self) {
        if !self.has_announced_movements.swap(true, SeqCst) {
            self.wake_bookkeeping();
        }
    }

    pub fn has_announced_movements(&self) -> bool {
        self.has_announced_movements.load(SeqCst)
    }

    /// The next movement wakes the task again.
    pub fn listen_for_movements(&self) {
        self.has_announced_movements.store(false, SeqCst);
    }

    pub fn wake_bookkeeping(&self) {
        self.scheduler.wake(&BOOKKEEPING);
    }

    pub(super) fn wake_large_records(&self, stored: &str) {
        self.scheduler.wake(&Key::new(delivery::LARGE_RECORDS, stored));
    }

    pub(super) fn wake_place(&self, stored: &str) {
        self.scheduler.wake(&Key::new(delivery::PLACE, stored));
    }
}

/// What other systems learn about a message. The names suit AMQP, JMS and the environment.
pub fn facts(event: Event, message: &Message) -> Facts {
    let edi = message.edi.as_ref();
    let facts = [
        ("event", Some(event.name().to_owned())),
        ("id", Some(message.id.to_string())),
        ("state", Some(message.state.name().to_owned())),
        ("as2_from", Some(message.names.from.clone())),
        ("as2_to", Some(message.names.to.clone())),
        ("as2_message_id", Some(message.message_id.clone())),
        ("filename", message.filename.clone()),
        ("size", Some(message.size.to_string())),
        ("content_type", message.content_type.clone()),
        ("subject", message.subject.clone()),
        ("explanation", Explanation::of(message).map(|explanation| explanation.paragraph())),
        ("error", message.error.clone()),
        ("error_code", message.error_code.map(|code| code.to_string())),
        ("edi_type", edi.map(|edi| edi.types.join(","))),
        ("edi_control", edi.and_then(|edi| edi.interchanges.first().cloned())),
    ];
    let safe = |value: String| text::printable(text::clip(&value, LONGEST_FACT)).into_owned();
    facts.into_iter().filter_map(|(name, value)| Some((name.to_owned(), safe(value?)))).collect()
}

/// A connection test is told to the portal alone. It calls no hook, and counts in no total or expectation.
fn note_test(db: &Db, test: &Message) -> Result<()> {
    let has_passed = test.state.is_success() || (test.state.is_inbound() && test.error.is_none());
    if has_passed { db.invitations().note_passed_test(test, Timestamp::now()) } else { Ok(()) }
}

/// Who is to be told about one pair's messages. Its methods are steps of a ledger write.
#[derive(Clone)]
pub struct Subscriptions {
    on_receive: Option<Place>,
    on_delivered: Option<Place>,
    on_failure: Option<Place>,
    alert: Option<Place>,
    notify_name: Option<String>,
    redelivery: Option<Redelivery>,
    events: Events,
}

impl Subscriptions {
    pub fn or_alerts_of(self, other: &Subscriptions) -> Subscriptions {
        Subscriptions { alert: self.alert.or_else(|| other.alert.clone()), ..self }
    }

    pub(super) fn wake_indexer(&self) {
        self.events.wake_indexer();
    }

    pub fn notice_table(&self) -> NoticeTable {
        self.events.notice_table()
    }

    pub fn has_alerts(&self) -> bool {
        self.alert.is_some()
    }

    /// The deliveries from now on are of a message that has been announced before.
    pub(super) fn mark_as(&mut self, redelivery: Redelivery) {
        self.redelivery = Some(redelivery);
    }

    pub(super) fn is_for_repeat(&self) -> bool {
        self.redelivery.and_then(Redelivery::repeat).is_some()
    }

    /// A receiver that drops the ids that it has seen must not drop a redelivery.
    pub(super) fn mark(&self, delivery: &mut Delivery) {
        let Some(redelivery) = self.redelivery else { return };
        delivery.uid = format!("{}.{}", delivery.uid, redelivery.mark());
        if let Some(repeat) = redelivery.repeat() {
            delivery.set_fact("repeat", repeat.to_string());
        }
    }

    pub fn post(&self, db: &Db, mut delivery: Delivery, body: &[u8]) -> Result<()> {
        if let Some(name) = &self.notify_name {
            delivery.set_fact("notify_name", name);
        }
        self.events.wake_place(&delivery.place);
        db.deliveries().add(&delivery, body)
    }

    /// Lines with the same `cause` are gathered.
    pub fn alert(&self, db: &Db, cause: &str, line: &str) -> Result<()> {
        let Some(place) = &self.alert else { return Ok(()) };
        self.events.scheduler.wake(&delivery::TIMERS);

        let now = Timestamp::now();
        db.alerts().add(&place.stored(), cause, &alert_line(line, now), now.checked_add(GATHER).unwrap_or(now))
    }

    /// For the totals and the expectations. A send's row must not have its new state yet.
    fn note_movement(&self, db: &Db, message: &Message) -> Result<()> {
        self.events.announce_movement();
        if message.state.is_inbound() {
            db.movements().note_arrival(message)
        } else {
            db.movements().note_end_of_send(message, Timestamp::now())
        }
    }

    pub fn received(&self, db: &Db, message: &Message) -> Result<()> {
        if connection_test::is_test(message) {
            return note_test(db, message);
        }
        self.note_movement(db, message)?;
        self.call_on_receive(db, message)
    }

    /// Alone, this is for a repeat, which nothing but the hook must count.
    pub(super) fn call_on_receive(&self, db: &Db, message: &Message) -> Result<()> {
        let Some(hook) = &self.on_receive else { return Ok(()) };
        for (index, file) in message.files.iter().enumerate() {
            // For a remote folder, the hook is called once the file is there.
            if RemoteAddress::parse(&file.path).is_none() {
                self.call(db, hook, Event::Received, message, index)?;
            }
        }
        Ok(())
    }

    /// A received document has reached its remote folder by the delivery `upload`.
    pub(super) fn uploaded(&self, db: &Db, message: &Message, upload: &Delivery, path: &str) -> Result<()> {
        let Some(hook) = &self.on_receive else { return Ok(()) };
        let mut delivery = Delivery {
            place: hook.stored(),
            uid: format!("{}.{}", upload.uid, Event::Received.name()),
            message: message.id,
            facts: facts(Event::Received, message),
            ..Delivery::default()
        };
        delivery.set_fact("path", path);
        if let Some(repeat) = upload.facts.get("repeat") {
            delivery.set_fact("repeat", repeat);
        }
        self.post(db, delivery, b"")
    }

    /// A send has ended, or a partner's message has been rejected.
    pub fn message_ended(&self, db: &Db, message: &Message) -> Result<()> {
        if connection_test::is_test(message) {
            return note_test(db, message);
        }
        self.note_movement(db, message)?;
        let (hook, event) = if message.state.is_success() {
            (&self.on_delivered, Event::Delivered)
        } else {
            self.alert_of_failure(db, &message.names.to_string(), message)?;
            (&self.on_failure, Event::Failure)
        };
        hook.as_ref().map_or(Ok(()), |hook| self.call(db, hook, event, message, 0))
    }

    /// A message under names that no pair has. All such are gathered into one alert.
    pub fn stranger_rejected(&self, db: &Db, message: &Message) -> Result<()> {
        self.alert_of_failure(db, "unknown names", message)
    }

    fn alert_of_failure(&self, db: &Db, whose: &str, message: &Message) -> Result<()> {
        let state = if message.is_set_aside() { "set aside" } else { message.state.name() };
        let code = message.error_code.unwrap_or_default();
        let error = message.error.as_deref().unwrap_or_default();
        let line = format!("{}, is {state}: {error}", describe(message));
        let line = opening_with(Explanation::of(message), line);
        self.alert(db, &format!("{whose}: {state} (error {code})"), &line)
    }

    /// `file` is an index among the message's files.
    fn call(&self, db: &Db, hook: &Place, event: Event, message: &Message, file: usize) -> Result<()> {
        let mut delivery = Delivery {
            place: hook.stored(),
            uid: format!("{}.{}.{}", message.uid, event.name(), message.attempts + file as u64),
            message: message.id,
            facts: facts(event, message),
            ..Delivery::default()
        };
        if let Some(file) = message.files.get(file) {
            delivery.set_fact("path", &file.path);
        }
        self.mark(&mut delivery);
        self.post(db, delivery, b"")
    }

    /// Matches each TA1, 997, 999 and CONTRL in `answer` to what we sent.
    pub fn acknowledged(&self, db: &Db, answer: &Message) -> Result<()> {
        let Some(envelope) = &answer.edi else { return Ok(()) };
        let mut matcher = db.acknowledgements().matcher(answer);

        for acknowledgement in &envelope.acknowledges {
            let Acknowledgement { parties, verdict, .. } = acknowledgement;
            let line = format!("{} in message {}", acknowledgement.sentence(&answer.names.from), answer.id);
            let unmatched = || format!("{line}, but no send awaits that from {}", parties.receiver_name());

            match (matcher.book(acknowledgement)?, verdict) {
                (Some(id), Verdict::Accepted) => self.note_acknowledgement(db, id, AckState::Accepted, &line)?,
                (Some(id), Verdict::Rejected) => {
                    let sets = if envelope.acknowledges.len() <= FEW_ANSWERS { rejected_sets(db, id)? } else { None };
                    self.note_acknowledgement(db, id, AckState::Rejected, &(line + &sets.unwrap_or_default()))?
                }
                (None, Verdict::Accepted) => log::debug!("HPIS", log::AGENT, "{}", unmatched()),
                (None, Verdict::Rejected) => {
                    self.report_unmatched(db, answer, "acknowledgement rejected", &unmatched())?
                }
            }
        }

        if let unread @ 1.. = envelope.unread_acknowledgements {
            let line = format!(
                "message {} has too many acknowledgements, and {unread} of them were not read. Look in it for rejections",
                answer.id
            );
            self.report_unmatched(db, answer, "acknowledgements not read", &line)?;
        }
        Ok(())
    }

    fn report_unmatched(&self, db: &Db, answer: &Message, cause: &str, line: &str) -> Result<()> {
        let line = format!("{}: {line}", answer.names);
        log::warning!("HPIS", log::AGENT, "{line}");
        self.alert(db, &format!("{}: {cause}", answer.names.reversed()), &line)
    }

    pub(super) fn note_acknowledgement(&self, db: &Db, id: i64, state: AckState, line: &str) -> Result<()> {
        let Some(message) = db.messages().get(id)? else { return Ok(()) };
        let outcome = format!("ack-{}", state.choice_name());
        db.attempts().add(id, &Attempt::ending_now(Timestamp::now(), &outcome, Some(line.to_owned())))?;

        let line = format!("{}: {line}", describe(&message));
        if state == AckState::Accepted {
            log::ok!("OUTM", log::AGENT, "{line}");
            return Ok(());
        }
        log::warning!("OUTM", log::AGENT, "{line}");
        if !self.has_alerts() {
            return Ok(());
        }

        let account = match state {
            AckState::Rejected => db.account_of_rejection(&message)?,
            _ => Account::of_overdue_acknowledgement(&message),
        };
        let line = opening_with(Some(account.explanation()), line);
        self.alert(db, &format!("{}: acknowledgement {}", message.names, state.choice_name()), &line)
    }
}

/// The sentence that names what has been rejected of a send, by the numbers that people go by.
fn rejected_sets(db: &Db, send: i64) -> Result<Option<String>> {
    let filter = DocumentFilter {
        message: Some(send),
        ack: Some(DocumentAck::Rejected),
        before: Some(DocumentId { message: send, position: SETS_NAMED + 1 }),
        ..DocumentFilter::default()
    };
    let rejected = db.documents().find(&Scope::All, &filter, SETS_NAMED)?;
    let name = |set: &Document| Some(format!("{} {}", set.kind, set.number.as_ref()?));
    let names: Vec<_> = rejected.iter().rev().filter_map(name).collect();
    Ok((!names.is_empty()).then(|| format!(". It has rejected {}", names.join(", "))))
}

/// An alert is read away from the agent, so its opening names no command and no page.
fn opening_with(explanation: Option<Explanation>, details: String) -> String {
    match explanation {
        Some(explanation) => format!("{} Details: {details}", explanation.paragraph()),
        None => details,
    }
}

pub(super) fn alert_line(line: &str, now: Timestamp) -> String {
    format!("{now:.0} {}\n", text::printable(text::clip(line, LONGEST_ALERT_LINE)))
}

fn describe(message: &Message) -> String {
    format!("message {}, {}, {}", message.id, message.names, message.filename.as_deref().unwrap_or("no name"))
}
