//! What a Transport has taken in goes to an Admin as it came, and is released once the Admin has stored it.
//!
//! A document is pinned to a ledger before it is offered there, since only that ledger could tell a
//! second offer from a first. The ledger says when each message is due, and one task wakes another for each.

use crate::{
    base::{
        fault::{Cause, Result},
        lifecycle::Lifecycle,
        log, text,
        workers::joined,
    },
    cluster::{
        Parts,
        router::{Load, Member, RelayOutcome, Router, relay},
    },
    inbound::handover::{DISPATCH, HEADER, Handover, NOT_MINE, Refusal},
    model::Message,
    net::client::{Answer, Failure, Outgoing},
    protocol::mime::{self, Headers},
    registry::Registry,
    scheduler::{AtStop, Backoff, Class, Key, Next, Scheduler, Task, Turn, Work},
    store::{
        Store,
        archive::{Archived, Body},
        ledger::{Held, HeldKind},
    },
};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use std::{
    path::Path,
    sync::{Arc, PoisonError},
    time::Duration,
};
use tokio::{sync::Semaphore, task::spawn_blocking};

/// The kind of the task for one message.
const KIND: &str = "handover of message";
const AT_ONCE: usize = 16;
const WAIT_AFTER_BREAK: Duration = Duration::from_millis(500);
const WAIT_FOR_ADMIN: Duration = Duration::from_secs(2);
const WAIT_AFTER_REFUSAL: Duration = Duration::from_secs(30);
/// How long an MDN is kept for an Admin that may have sent its message.
const MDN_LIFE: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Handovers {
    config: Arc<Registry>,
    store: Arc<Store>,
    scheduler: Scheduler,
    lifecycle: Lifecycle,
    admins: Arc<Router>,
    room: Semaphore,
}

/// Wakes the tasks of the oldest messages that are due.
struct Dispatch(Arc<Handovers>);

impl Task for Dispatch {
    fn run<'a>(&'a self, _: &'a Turn) -> BoxFuture<'a, Next> {
        Box::pin(async {
            let handovers = &self.0;
            if handovers.admins.pool.members().is_empty() {
                return Next::Done;
            }
            // If the ledger cannot be read, the Admin's next hello brings another try.
            for held in handovers.due().await.unwrap_or_default() {
                handovers.scheduler.wake(&Key::new(KIND, held.message.to_string()));
            }
            Next::Done
        })
    }
}

struct OneMessage(Arc<Handovers>);

impl Task for OneMessage {
    fn run<'a>(&'a self, turn: &'a Turn) -> BoxFuture<'a, Next> {
        Box::pin(async {
            let handovers = &self.0;
            let Ok(id) = turn.key().name().parse() else { return Next::Done };
            match handovers.lifecycle.stopping.run_until_cancelled(handovers.hand_over_if_due(id)).await {
                Some(Err(fault)) => {
                    log::error!("CTLS", log::AGENT, "message {id} waits for an Admin: {fault}");
                    Next::Retry(fault)
                }
                Some(Ok(())) | None => Next::Done,
            }
        })
    }
}

impl Handovers {
    pub fn new(parts: &Parts, admins: Arc<Router>) -> Handovers {
        Handovers {
            config: parts.config.clone(),
            store: parts.store.clone(),
            scheduler: parts.scheduler.clone(),
            lifecycle: parts.lifecycle.clone(),
            admins,
            room: Semaphore::new(AT_ONCE),
        }
    }

    pub fn start(self: &Arc<Self>) {
        let handovers = self.clone();
        self.scheduler.on_demand(KIND, move |_| {
            Work::new(Class::Upkeep, OneMessage(handovers.clone()))
                .with_backoff(Backoff::every(WAIT_AFTER_REFUSAL))
                .at_stop(AtStop::Abandon)
        });
        self.scheduler.add(DISPATCH, Work::new(Class::Upkeep, Dispatch(self.clone())).at_stop(AtStop::Abandon));
    }

    pub fn wake(&self) {
        self.scheduler.wake(&DISPATCH);
    }

    async fn due(&self) -> Result<Vec<Held>> {
        let store = self.store.clone();
        joined(spawn_blocking(move || store.ledger.read(|db| db.handovers().due(AT_ONCE as u64)))).await
    }

    /// The row is read afresh for each try, since the last may have pinned it. An error is trouble on this machine.
    async fn hand_over_if_due(&self, id: i64) -> Result<()> {
        let _room = self.room.acquire().await;
        let Some(held) = self.due().await?.into_iter().find(|held| held.message == id) else { return Ok(()) };

        self.hand_over(&held).await?;
        self.wake();
        Ok(())
    }

    async fn hand_over(&self, held: &Held) -> Result<()> {
        let id = held.message;
        let admins = self.candidates(held);
        let Some(first) = admins.first() else { return self.postpone(id, held.ledger.clone(), WAIT_FOR_ADMIN).await };

        let mut pin = held.ledger.clone();
        if pin.is_none() && held.kind == HeldKind::Document {
            pin = first.ledgers().first().cloned();
            self.postpone(id, pin.clone(), Duration::ZERO).await?;
        }

        let store = self.store.clone();
        let kind = held.kind;
        let package = joined(spawn_blocking(move || Package::load(&store, id, kind))).await?;

        let mut wait = WAIT_AFTER_REFUSAL;
        for admin in &admins {
            let answer = match self.post(admin, &package).await {
                Ok(answer) => answer,
                Err(Failure { fault, may_have_arrived }) => {
                    log::debug!("CTLS", log::AGENT, "message {id} stays here for now: {fault}");
                    let pin = if may_have_arrived { pin } else { held.ledger.clone() };
                    return self.postpone(id, pin, WAIT_AFTER_BREAK).await;
                }
            };

            match answer.status {
                NOT_MINE if !package.is_stale() => {}
                200 | NOT_MINE => {
                    log::ok!("CTLS", log::AGENT, "message {id} is handed over to {}", admin.name());
                    let store = self.store.clone();
                    return joined(spawn_blocking(move || package.release(&store))).await;
                }
                503 => wait = WAIT_FOR_ADMIN,
                _ => {
                    let said = text::excerpt(&answer.wire.body);
                    log::error!(
                        "CTLS",
                        log::AGENT,
                        "message {id} stays here, since {} refuses it: {said}",
                        admin.name()
                    );
                }
            }
        }
        self.postpone(id, pin, wait).await
    }

    /// An MDN is offered to every Admin, since any may have sent its message. All else goes to one.
    fn candidates(&self, held: &Held) -> Vec<Arc<Member>> {
        let mut admins = self.admins.pool.in_turn();
        if let Some(pin) = &held.ledger {
            admins.retain(|admin| admin.ledgers().contains(pin));
        }
        if held.kind != HeldKind::Mdn {
            admins.truncate(1);
        }
        admins
    }

    async fn post(&self, admin: &Member, package: &Package) -> Result<Answer, Failure> {
        let config = self.config.get();
        let route = Router::route_to(&config, admin, &admin.url)?;

        let request = admin.begin(Load::Large);
        let posting = self.admins.client.post(&config, &route, &package.headers, package.body.clone());
        let result = admin.silent.run_until_cancelled(posting).await.unwrap_or_else(|| {
            Err(Failure { fault: Cause::SocketRead.because("it has fallen silent"), may_have_arrived: true })
        });
        request.end(match &result {
            Ok(answer) if answer.status != 503 => RelayOutcome::Answered,
            _ => RelayOutcome::Failed,
        });
        result
    }

    /// Records the ledger that a message is pinned to, and when it is due again.
    async fn postpone(&self, id: i64, pin: Option<String>, wait: Duration) -> Result<()> {
        let due = Timestamp::now().checked_add(wait).unwrap_or_default();
        self.store.ledger.write(move |db| db.handovers().update(id, pin.as_deref(), due)).done().await?;
        Ok(())
    }
}

/// A held message as it goes to an Admin.
struct Package {
    message: Message,
    headers: Headers,
    body: Outgoing,
    has_blob: bool,
}

impl Package {
    fn load(store: &Store, id: i64, kind: HeldKind) -> Result<Package> {
        let (message, archived, mdn) =
            store.ledger.read(|db| Ok((db.messages().get(id)?, db.archive().get(id)?, db.mdns().get(id)?)))?;
        let message = message.ok_or_else(|| Cause::Database.because("its row is gone"))?;
        let archived = archived.unwrap_or_else(|| Archived::inline(Headers::default(), Vec::new()));

        let handover = Handover {
            kind,
            uid: message.uid.clone(),
            address: message.address.clone(),
            millis: message.created.as_millisecond(),
            content_key: archived.content_key.as_deref().map(mime::base64),
            mdn: mdn.map(|wire| mime::base64(&wire.to_bytes())),
            refusal: (kind == HeldKind::Refusal).then(|| refusal_of(&message)),
        };
        let handover = mime::base64(&serde_json::to_vec(&handover).unwrap_or_default());
        let headers = relay::passed_on(&archived.headers).with(HEADER, handover);

        Ok(match &archived.body {
            Body::Inline(bytes) => {
                archived.check_inline(bytes)?;
                Package { message, headers, body: Outgoing::bytes(bytes.clone()), has_blob: false }
            }
            Body::File(name) => {
                let body = Outgoing::file(store.open_body_file(name, &archived)?, archived.size);
                Package { message, headers, body, has_blob: true }
            }
        })
    }

    fn is_stale(&self) -> bool {
        self.message.created.checked_add(MDN_LIFE).is_ok_and(|end| end < Timestamp::now())
    }

    /// Removes our copies, now that an Admin has the message.
    fn release(self, store: &Store) -> Result<()> {
        let staged = self.message.files.iter().filter(|file| file.staged.is_some());
        let documents: Vec<&Path> = staged.map(|file| Path::new(&file.path)).collect();
        if self.has_blob || !documents.iter().all(|path| path.exists()) {
            // Its commit may be so fresh that its files are not in place yet.
            drop(store.moving.write().unwrap_or_else(PoisonError::into_inner));
        }
        for path in documents {
            let _ = std::fs::remove_file(path);
        }

        let id = self.message.id;
        let _blobs = self.has_blob.then(|| store.hold_blobs());
        let _moving = store.moving.read().unwrap_or_else(PoisonError::into_inner);
        let blob = if self.has_blob { store.ledger.read(|db| db.archive().file_of(id))? } else { None };
        let set_aside = blob.map(|name| store.begin_blob_removal(&name));
        let released = store.ledger.write(move |db| db.handovers().release(id)).wait();
        if let Some(removal) = set_aside {
            store.finish_blob_removal(&removal)?;
        }
        released
    }
}

fn refusal_of(message: &Message) -> Refusal {
    Refusal {
        from: message.names.from.clone(),
        to: message.names.to.clone(),
        message_id: message.message_id.clone(),
        size: message.size,
        error: message.error.clone(),
        code: message.error_code,
        fault: message.fault.clone(),
    }
}
