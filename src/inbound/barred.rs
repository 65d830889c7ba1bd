//! Requests in a partner's name that `--allow-from` or `--basic-auth` has turned away.
//!
//! A partner that has changed its address or its password must not go unnoticed, so each leaves a
//! rejected message and an alert. But anyone can write a partner's name: their number is bounded,
//! no body is kept, and no hook runs.

use super::Inbound;
use crate::{
    base::{
        fault::{Cause, Fault},
        log::{self, lock},
        text,
    },
    model::{Message, PartnershipId, State},
    places::events::Subscriptions,
    registry::Config,
    store::{
        self,
        ledger::{Db, HeldKind},
    },
};
use jiff::Timestamp;
use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

const WINDOW: Duration = Duration::from_secs(15 * 60);
/// For one pair in one window.
const MOST_RECORDS: usize = 20;
const LONGEST_MESSAGE_ID: usize = 1000;
/// Many clients send their login only after a 401. They get this long to do so.
const TIME_TO_LOG_IN: Duration = Duration::from_secs(5);

pub(super) struct BarredRequest {
    pub names: PartnershipId,
    pub message_id: String,
    pub peer: SocketAddr,
    pub is_https: bool,
    pub has_login: bool,
    pub size: u64,
    pub began: Timestamp,
    pub fault: Fault,
}

/// What a request has in common with its repeats.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    sender: IpAddr,
    message_id: String,
    has_login: bool,
}

impl Key {
    fn new(peer: SocketAddr, message_id: &str, has_login: bool) -> Key {
        Key { sender: peer.ip(), message_id: text::clip(message_id, LONGEST_MESSAGE_ID).to_owned(), has_login }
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
pub(super) struct Barred(Mutex<HashMap<PartnershipId, Window>>);

impl Barred {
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

    /// A request that came without a login has now come with one, right or wrong.
    pub fn note_login(&self, names: &PartnershipId, peer: SocketAddr, message_id: &str) {
        let key = Key::new(peer, message_id, false);
        if let Some(window) = lock(&self.0).get_mut(names)
            && window.noted.get(&key) == Some(&Stage::Challenged)
        {
            window.noted.remove(&key);
        }
    }
}

impl Inbound {
    /// The answer to the request does not wait for this.
    pub(super) fn record_barred(self: &Arc<Self>, config: &Config, request: BarredRequest) {
        let Some(followers) = self.followers_if_known(config, &request) else { return };
        let key = Key::new(request.peer, &request.message_id, request.has_login);
        let may_log_in = request.fault.cause == Cause::Unauthorized && !request.has_login;
        let stage = if may_log_in { Stage::Challenged } else { Stage::Recorded };
        if !self.barred.note(&request.names, key.clone(), stage, Instant::now()) {
            return;
        }

        let inbound = self.clone();
        let is_for_admin = config.is_managed;
        self.context.runtime.spawn(async move {
            if stage == Stage::Challenged {
                tokio::time::sleep(TIME_TO_LOG_IN).await;
                if !inbound.barred.end_challenge(&request.names, &key) {
                    return;
                }
            }
            if let Err(fault) = inbound.write_barred(request, followers, is_for_admin).await {
                log::error!("HPIS", log::AGENT, "a request that was turned away is not on record: {fault}");
            }
        });
    }

    /// A partner that we only send to still posts receipts to us.
    fn followers_if_known(&self, config: &Config, request: &BarredRequest) -> Option<Subscriptions> {
        let names = &request.names;
        let pair = config.pairs_of(names).first().or_else(|| config.pairs_of(&names.reversed()).first())?;
        let pair = config.receiving_pair(names, request.is_https).unwrap_or(pair);
        Some(Subscriptions::of(&self.context, config, Some(pair)))
    }

    async fn write_barred(
        &self,
        request: BarredRequest,
        followers: Subscriptions,
        is_for_admin: bool,
    ) -> Result<(), Fault> {
        let BarredRequest { names, message_id, peer, size, began, fault, .. } = request;
        let message_id = text::clip(&message_id, LONGEST_MESSAGE_ID).to_owned();
        let mut message = Message {
            size,
            attempts: 1,
            address: Some(peer.to_string()),
            ..Message::new(store::new_uid(began)?, names, message_id, State::Rejected, began)
        };
        message.set_error(Some(&fault));

        let reason = fault.text.clone();
        let record = move |tx: &Db| {
            tx.insert_message(&mut message)?;
            if is_for_admin {
                tx.hold_for_admin(message.id, HeldKind::Refusal)?;
            }
            let line = format!("message {}, {}, from {peer}, is rejected: {reason}", message.id, message.names);
            followers.alert(tx, &format!("{}: turned away", message.names), &line)?;
            Ok(message)
        };
        let message = self.context.store.ledger.write(record).done().await?;

        self.context.counters.ended(&message, true);
        self.context.counters.failed(&message, fault.cause);
        if is_for_admin {
            self.context.held.notify_one();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pair_has_its_own_share_in_each_window() {
        let barred = Barred::default();
        let start = Instant::now();
        let note = |from: &str, number: usize, now| {
            barred.note(
                &PartnershipId::new(from, "ACME"),
                Key::new(([127, 0, 0, 1], 1).into(), &number.to_string(), false),
                Stage::Recorded,
                now,
            )
        };

        assert_eq!((0..100).filter(|number| note("RETAIL", number / 2, start)).count(), MOST_RECORDS);
        assert!(note("HARBOR", 0, start));
        assert!(note("RETAIL", 0, start + WINDOW));
    }
}
