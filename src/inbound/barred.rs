//! Requests in a partner's name that `--allow-from` or `--basic-auth` has turned away.
//!
//! A partner that has changed its address or its password must not go unnoticed, so each leaves a
//! rejected message and an alert. But anyone can write a partner's name: their number is bounded,
//! no body is kept, and no hook runs.

use super::{Parts, request::InboundRequest};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::{self, lock},
        text,
    },
    model::{Message, Partnership, PartnershipId, State, counters::Counters},
    places::events::{Events, Subscriptions},
    scheduler::Scheduler,
    store::{
        Store,
        ledger::{Db, HeldKind, Operation},
    },
};
use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

const WINDOW: Duration = Duration::from_secs(15 * 60);
/// For one pair in one window.
const MOST_RECORDS: usize = 20;
const LONGEST_MESSAGE_ID: usize = 1000;
/// Many clients send their login only after a 401. They get this long to do so.
const TIME_TO_LOG_IN: Duration = Duration::from_secs(5);

pub(super) struct BarredRequests {
    store: Arc<Store>,
    events: Events,
    counters: Arc<Counters>,
    scheduler: Scheduler,
    recent: Recent,
}

impl BarredRequests {
    pub fn new(parts: &Parts) -> BarredRequests {
        BarredRequests {
            store: parts.store.clone(),
            events: parts.events.clone(),
            counters: parts.counters.clone(),
            scheduler: parts.scheduler.clone(),
            recent: Recent::default(),
        }
    }

    /// A request that came without a login may now have come with one, right or wrong.
    pub fn note_login(&self, request: &InboundRequest) {
        if has_login(request) {
            self.recent.forget_challenge(&request.names, &Key { has_login: false, ..Key::of(request) });
        }
    }

    /// The answer to the request does not wait for this.
    pub fn record(self: &Arc<Self>, request: &InboundRequest, fault: &Fault) {
        let Some(pair) = pair_of_partner(request) else { return };
        let key = Key::of(request);
        let may_log_in = fault.cause == Cause::Unauthorized && !key.has_login;
        let stage = if may_log_in { Stage::Challenged } else { Stage::Recorded };
        if !self.recent.note(&request.names, key.clone(), stage, Instant::now()) {
            return;
        }

        let record = RecordBarred {
            message: rejected_message(request, fault),
            subscriptions: self.events.of_pair(&request.config, Some(pair)),
            is_for_admin: request.config.is_managed,
        };
        let cause = fault.cause;
        let barred = self.clone();
        tokio::spawn(async move {
            if stage == Stage::Challenged {
                tokio::time::sleep(TIME_TO_LOG_IN).await;
                if !barred.recent.end_challenge(&record.message.names, &key) {
                    return;
                }
            }
            barred.write(record, cause).await;
        });
    }

    async fn write(&self, record: RecordBarred, cause: Cause) {
        let is_for_admin = record.is_for_admin;
        match self.store.ledger.commit(record).done().await {
            Ok(message) => {
                self.counters.ended(&message, true);
                self.counters.failed(&message, true, cause);
            }
            Err(fault) => log::error!("HPIS", log::AGENT, "a request that was turned away is not on record: {fault}"),
        }
        if is_for_admin {
            self.scheduler.wake(&super::handover::DISPATCH);
        }
    }
}

fn has_login(request: &InboundRequest) -> bool {
    request.headers.raw("Authorization").is_some()
}

/// A partner that we only send to still posts MDNs to us.
fn pair_of_partner(request: &InboundRequest) -> Option<&Partnership> {
    let InboundRequest { config, names, .. } = request;
    let any = config.pairs_of(names).first().or_else(|| config.pairs_of(&names.reversed()).first())?;
    Some(config.find_receiving_pair(names, request.scheme).unwrap_or(any))
}

fn rejected_message(request: &InboundRequest, fault: &Fault) -> Message {
    let announced = request.headers.get("Content-Length").and_then(|size| size.parse::<u64>().ok());
    let message_id = text::clip(&request.envelope.message_id, LONGEST_MESSAGE_ID).to_owned();
    let mut message = Message {
        size: announced.unwrap_or(0).min(request.settings.limits.size),
        attempts: 1,
        address: Some(request.peer.to_string()),
        ..Message::new(request.uid.clone(), request.names.clone(), message_id, State::Rejected, request.began)
    };
    message.set_error(Some(fault));
    message
}

struct RecordBarred {
    message: Message,
    subscriptions: Subscriptions,
    is_for_admin: bool,
}

impl Operation for RecordBarred {
    type Output = Message;

    fn apply(self, db: &Db) -> Result<Message> {
        let mut message = self.message;
        db.messages().insert(&mut message)?;
        if self.is_for_admin {
            db.handovers().add(message.id, HeldKind::Refusal)?;
        }

        let Message { id, names, .. } = &message;
        let peer = message.address.as_deref().unwrap_or_default();
        let reason = message.error.as_deref().unwrap_or_default();
        let line = format!("message {id}, {names}, from {peer}, is rejected: {reason}");
        self.subscriptions.alert(db, &format!("{names}: turned away"), &line)?;
        Ok(message)
    }
}

/// What a request has in common with its repeats.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    sender: IpAddr,
    message_id: String,
    has_login: bool,
}

impl Key {
    fn of(request: &InboundRequest) -> Key {
        let message_id = text::clip(&request.envelope.message_id, LONGEST_MESSAGE_ID).to_owned();
        Key { sender: request.peer.ip(), message_id, has_login: has_login(request) }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// It was asked for a login, and leaves no record if that comes in time.
    Challenged,
    /// It counts towards its pair's share until the window ends.
    Recorded,
}

struct Window {
    began: Instant,
    noted: HashMap<Key, Stage>,
}

/// What has been turned away lately, by pair.
#[derive(Default)]
struct Recent(Mutex<HashMap<PartnershipId, Window>>);

impl Recent {
    /// False for a repeat, and once the pair has had its share.
    fn note(&self, names: &PartnershipId, key: Key, stage: Stage, now: Instant) -> bool {
        let mut windows = lock(&self.0);
        windows.retain(|_, window| now.duration_since(window.began) < WINDOW);

        let window = windows.entry(names.clone()).or_insert_with(|| Window { began: now, noted: HashMap::new() });
        let is_new = window.noted.len() < MOST_RECORDS && !window.noted.contains_key(&key);
        if is_new {
            window.noted.insert(key, stage);
        }
        is_new
    }

    /// True if the request is now to be recorded, since its login has not come.
    fn end_challenge(&self, names: &PartnershipId, key: &Key) -> bool {
        let mut windows = lock(&self.0);
        let stage = windows.get_mut(names).and_then(|window| window.noted.get_mut(key));
        stage.is_some_and(|stage| std::mem::replace(stage, Stage::Recorded) == Stage::Challenged)
    }

    fn forget_challenge(&self, names: &PartnershipId, key: &Key) {
        if let Some(window) = lock(&self.0).get_mut(names)
            && window.noted.get(key) == Some(&Stage::Challenged)
        {
            window.noted.remove(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pair_has_its_own_share_in_each_window() {
        let recent = Recent::default();
        let start = Instant::now();
        let note = |from: &str, number: usize, now| {
            let key = Key { sender: [127, 0, 0, 1].into(), message_id: number.to_string(), has_login: false };
            recent.note(&PartnershipId::new(from, "ACME"), key, Stage::Recorded, now)
        };

        assert_eq!((0..100).filter(|number| note("RETAIL", number / 2, start)).count(), MOST_RECORDS);
        assert!(note("HARBOR", 0, start));
        assert!(note("RETAIL", 0, start + WINDOW));
    }
}
