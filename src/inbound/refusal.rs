//! A message that is rejected: its copy in the error folder, its row in the ledger, and the answer.

use super::{
    Parts,
    answer::Responder,
    body::Body,
    handover,
    outgoing_mdn::{self, AsyncMdn},
    request::InboundRequest,
};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log,
        stream::{self, Source},
        workers::joined,
    },
    model::{Message, Placed, State, address::Scheme, counters::Counters},
    net::server::Response,
    places::{
        events::{Events, Subscriptions},
        records::{self, Records},
    },
    protocol::as2::{
        explain::Finding,
        mdn::{Wire, public_reason},
        open::Seen,
    },
    registry::explaining,
    store::{
        Room, Store,
        ledger::{Db, HeldKind, Operation},
        spool::Spool,
    },
};
use std::{
    path::PathBuf,
    sync::{Arc, atomic::Ordering::Relaxed},
};
use tokio::{sync::Semaphore, task::spawn_blocking};

/// Anyone can cause a rejection, and each takes a thread while it waits for the error folder.
const MOST_AT_ONCE: usize = 32;

/// Why a request is rejected, and what is left of it.
pub(super) struct Rejection {
    fault: Fault,
    /// What the sender may be told of it.
    public: Fault,
    message: Message,
    /// `None` if it has not all arrived.
    body: Option<Box<dyn Source + Send>>,
}

impl Rejection {
    pub fn new(request: &InboundRequest, fault: Fault, seen: &Seen, size: u64) -> Rejection {
        let mut message = Message { size, ..request.message(State::Rejected, seen) };
        message.set_error(Some(&fault));

        // These errors quote what they found, and the sender of a message may not be who encrypted it.
        let quotes_content = matches!(fault.cause, Cause::MalformedMime | Cause::MalformedCms | Cause::Decompress);
        let public = if quotes_content && seen.is_encrypted() {
            fault.cause.because("The decrypted content is malformed.")
        } else {
            fault.clone()
        };
        Rejection { fault, public, message, body: None }
    }

    pub fn keeping(self, body: impl Source + Send + 'static) -> Rejection {
        Rejection { body: Some(Box::new(body)), ..self }
    }

    /// Reads the rest of the body, and looks in it for the cause.
    pub fn of_body(request: &InboundRequest, fault: Fault, seen: &Seen, body: Body) -> Rejection {
        if request.handover().is_some() {
            return Rejection::new(request, fault, seen, 0);
        }

        let received = body.received.clone();
        match body.into_spool() {
            Ok(mut spool) => {
                let fault = explaining::with(&fault, explanation(request, &fault, seen, &mut spool));
                Rejection::new(request, fault, seen, spool.size()).keeping(spool)
            }
            // What is wrong with half a message is that it is half.
            Err(cut) if cut.cause.is_transport() => Rejection::new(request, cut, seen, received.load(Relaxed)),
            Err(_) => Rejection::new(request, fault, seen, received.load(Relaxed)),
        }
    }
}

/// A failed decryption with one of our keys is not looked into, lest the time taken tell its cause.
fn explanation(request: &InboundRequest, fault: &Fault, seen: &Seen, body: &mut Spool) -> Option<Finding> {
    match fault.cause {
        Cause::Integrity | Cause::Authentication => {}
        Cause::Decrypt if !seen.is_encrypted() => {}
        _ => return None,
    }

    let InboundRequest { config, names, headers, .. } = request;
    let own_keys = config.keys.decrypters(&names.to, &names.from);
    let trusted = config.keys.verifiers(&names.to, &names.from);
    let size = body.size();
    explaining::failure(config, headers, (body, size), &own_keys, &trusted)
}

pub(super) struct Refuser {
    store: Arc<Store>,
    events: Events,
    records: Records,
    counters: Arc<Counters>,
    responder: Arc<Responder>,
    turns: Semaphore,
}

impl Refuser {
    pub fn new(parts: &Parts, responder: Arc<Responder>) -> Refuser {
        Refuser {
            store: parts.store.clone(),
            events: parts.events.clone(),
            records: parts.records.clone(),
            counters: parts.counters.clone(),
            responder,
            turns: Semaphore::new(MOST_AT_ONCE),
        }
    }

    /// An error is a fault of ours, or for a replay the reason why it is still rejected.
    pub async fn reject(self: &Arc<Self>, request: &Arc<InboundRequest>, rejection: Rejection) -> Result<Response> {
        let _turn = self.turns.acquire().await;
        let refuser = self.clone();
        let request = request.clone();
        joined(spawn_blocking(move || {
            if request.is_replay() {
                Err(rejection.fault)
            } else if request.handover().is_some() {
                Ok(handover::leave_with_transport(&request, &rejection.fault))
            } else {
                refuser.record_and_answer(&request, rejection)
            }
        }))
        .await
    }

    /// Puts a Transport's rejection into this Admin's ledger, once.
    pub async fn note_refusal_by_transport(&self, request: &InboundRequest) -> Result<Response> {
        let Some(message) = handover::rejected_message(request)? else { return Ok(handover::taken()) };
        let error = message.error.as_deref().unwrap_or_default();
        let Message { message_id, names, .. } = &message;
        log::error!("HPIS", request.session, "{message_id}, {names}, was rejected by a Transport: {error}");

        let pair = request.config.find_receiving_pair(names, Scheme::Http).map(|pair| &**pair);
        let record = RecordRejection {
            subscriptions: self.events.of_pair(&request.config, pair),
            has_pair: pair.is_some(),
            message,
            mdn: request.handover().and_then(|handover| handover.mdn()),
            async_mdn: None,
            is_for_admin: false,
        };
        self.store.ledger.commit(RecordOnce(record)).done().await?;
        Ok(handover::taken())
    }

    fn record_and_answer(&self, request: &InboundRequest, rejection: Rejection) -> Result<Response> {
        let Rejection { fault, public, mut message, body } = rejection;
        let room = self.make_room(request, if body.is_some() { message.size } else { 0 })?;
        let kept =
            body.filter(|_| room.takes_body).and_then(|mut body| self.keep_request(request, &message, &mut *body));
        if let Some(path) = &kept {
            message.files.push(Placed::at(path.to_string_lossy().into_owned()));
        }

        let has_pair = request.pair.is_ok();
        let mdn =
            if gets_mdn(request, &fault) { outgoing_mdn::build(request, Err(&public), &self.store)? } else { None };
        let record = RecordRejection {
            message,
            mdn: mdn.clone(),
            async_mdn: AsyncMdn::of(request, mdn.as_ref()),
            subscriptions: request.subscriptions(&self.events),
            has_pair,
            is_for_admin: request.config.is_managed,
        };
        let message = self.store.ledger.commit(record).wait()?;

        self.counters.ended(&message, has_pair);
        self.counters.failed(&message, has_pair, fault.cause);
        if let Some(path) = &kept {
            self.records.write_reason(path, &records::reason(&message));
        }
        log_rejection(request, &message, &fault, mdn.as_ref());
        self.responder.keep_records(request, &message, mdn.as_ref(), message.size);

        let files = kept.into_iter().flat_map(with_reason).chain(self.records.paths_for_received(&message));
        room.record(Some(message.id), files.collect());

        Ok(match mdn {
            Some(mdn) => self.responder.respond(request, Some(mdn)),
            None => Response::text(fault.cause.status(), &public_reason(&public)),
        })
    }

    /// Keeps a request that gets no row in the ledger, such as an MDN that is of no use.
    pub fn keep_without_row(&self, request: &InboundRequest, mut body: &[u8], reason: &str) -> Result<()> {
        let room = self.make_room(request, body.len() as u64)?;
        let message = request.message(State::Rejected, &Seen::default());
        if room.takes_body
            && let Some(kept) = self.keep_request(request, &message, &mut body)
        {
            self.records.write_reason(&kept, reason);
            room.record(None, with_reason(kept).into());
        }
        Ok(())
    }

    fn make_room(&self, request: &InboundRequest, body_size: u64) -> Result<Room<'_>> {
        let head_size = (request.target.len() + request.headers.to_bytes().len()) as u64;
        let refusals = self.store.refusals(request.settings.retention.max_refused);
        refusals.make_room(head_size, body_size, &|path| self.records.remove(path))
    }

    /// Keeps the request in the error folder, as it came but for its login.
    fn keep_request(&self, request: &InboundRequest, message: &Message, body: &mut dyn Source) -> Option<PathBuf> {
        let folder = request.config.error_folder()?;
        self.records.keep(&folder, &format!("{}.as2", request.uid), message, |file| {
            write!(file, "POST {} HTTP/1.1\r\n", request.target)?;
            file.write_all(&request.headers.to_bytes())?;
            stream::pump(&mut body.start()?, |block| file.write_all(block))?;
            Ok(())
        })
    }
}

fn with_reason(kept: PathBuf) -> [PathBuf; 2] {
    [records::reason_path(&kept), kept]
}

/// An MDN needs someone to go to, and we post to no URL that a stranger names.
fn gets_mdn(request: &InboundRequest, fault: &Fault) -> bool {
    let has_sender = !matches!(fault.cause, Cause::NoFrom | Cause::NoTo) && !fault.cause.is_transport();
    has_sender && (request.pair.is_ok() || outgoing_mdn::async_url(request).is_none())
}

fn log_rejection(request: &InboundRequest, message: &Message, fault: &Fault, mdn: Option<&Wire>) {
    let tag = match fault.cause {
        Cause::Decrypt => "DECR",
        Cause::Authentication | Cause::Revoked | Cause::Integrity => "VRFY",
        _ => "HPIS",
    };
    let answer = match mdn {
        Some(_) => request.version.disposition(fault, &request.envelope).to_owned(),
        None => format!("HTTP {}", fault.cause.status()),
    };
    let InboundRequest { session, peer, names, .. } = request;
    let Message { id, message_id, .. } = message;
    log::error!(
        tag,
        *session,
        "message {id} from {peer}, {names}, {message_id} is rejected: {fault}; answered {answer}"
    );
}

struct RecordRejection {
    message: Message,
    mdn: Option<Wire>,
    async_mdn: Option<AsyncMdn>,
    subscriptions: Subscriptions,
    has_pair: bool,
    is_for_admin: bool,
}

impl Operation for RecordRejection {
    type Output = Message;

    fn apply(self, db: &Db) -> Result<Message> {
        let mut message = self.message;
        db.messages().insert(&mut message)?;
        if self.has_pair {
            self.subscriptions.message_ended(db, &message)?;
        } else {
            self.subscriptions.stranger_rejected(db, &message)?;
        }
        if self.is_for_admin {
            db.handovers().add(message.id, HeldKind::Refusal)?;
        }

        if let Some(mdn) = &self.mdn {
            db.mdns().put(message.id, mdn)?;
        }
        if let Some(async_mdn) = self.async_mdn {
            async_mdn.queue(db, message.id)?;
        }
        Ok(message)
    }
}

/// A Transport hands a rejection over again if our answer was lost. It is known by its uid.
struct RecordOnce(RecordRejection);

impl Operation for RecordOnce {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        let uid = &self.0.message.uid;
        db.lock([uid.clone()])?;
        if db.messages().has_uid(uid)? { Ok(()) } else { self.0.apply(db).map(drop) }
    }
}
