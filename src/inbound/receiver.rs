//! The way of an admitted request, and which thread takes each step.
//!
//! Small messages are opened by the workers, which all partners share. So the workers never wait for the network,
//! for the ledger's commit, for a token, or for a folder outside `state/`.

use super::{
    Parts,
    answer::Responder,
    body::Body,
    incoming_mdn::{IncomingMdn, MdnTaker},
    opening::{Accepted, Opener},
    refusal::{Refuser, Rejection},
    request::InboundRequest,
    storing::Storer,
};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        transfers::Transfers,
        workers::{Workers, joined},
    },
    model::Partnership,
    net::server::Response,
    places::inbox::{StoreOutcome, Submitted},
    protocol::as2::open::{Opened, Seen},
};
use std::sync::{Arc, atomic::Ordering::Relaxed};
use tokio::{sync::Semaphore, task::spawn_blocking};

/// So many small messages may each hold a thread while they wait for a token.
const MOST_AT_TOKENS: usize = 32;

pub(super) struct Receiver {
    workers: Workers,
    turns_at_tokens: Semaphore,
    transfers: Transfers,
    opener: Opener,
    storer: Storer,
    responder: Arc<Responder>,
    refuser: Arc<Refuser>,
    mdn_taker: Arc<MdnTaker>,
}

/// What a request has turned out to be.
enum Examined {
    /// A good message, which its inbox now has.
    Message(Submitted),
    /// A good message with so many transaction sets that submitting it waits for the ledger.
    LongMessage(Box<(Accepted, Body)>),
    Mdn(Box<IncomingMdn>),
    Rejected(Box<Rejection>),
}

impl Receiver {
    pub fn new(parts: &Parts) -> Receiver {
        let responder = Arc::new(Responder::new(parts));
        let refuser = Arc::new(Refuser::new(parts, responder.clone()));
        Receiver {
            workers: parts.workers.clone(),
            turns_at_tokens: Semaphore::new(MOST_AT_TOKENS),
            transfers: parts.transfers.clone(),
            opener: Opener::new(parts),
            storer: Storer::new(parts),
            mdn_taker: Arc::new(MdnTaker::new(parts, refuser.clone())),
            responder,
            refuser,
        }
    }

    /// An error is a fault of ours, after which the partner should try again.
    pub async fn receive(self: &Arc<Self>, request: &Arc<InboundRequest>, body: Body) -> Result<Response> {
        if request.handover().is_some_and(|handover| handover.refusal.is_some()) {
            return self.refuser.note_refusal_by_transport(request).await;
        }

        self.opener.prepare(request).await;

        let received = body.received.clone();
        let _shown = body.is_large().then(|| {
            let partner = &request.names.from;
            self.transfers.track(partner, format!("receiving from {partner}"), body.expected, received.clone())
        });

        let submitted = match self.examine_off_the_runtime(request, body).await? {
            Examined::Message(submitted) => submitted,
            Examined::LongMessage(message) => self.submit_on_own_thread(request, *message).await?,
            Examined::Mdn(mdn) => return self.mdn_taker.take(request, *mdn).await,
            Examined::Rejected(rejection) => return self.refuser.reject(request, *rejection).await,
        };

        let size = received.load(Relaxed);
        match self.storer.outcome(request, submitted).await? {
            StoreOutcome::Stored(stored) => self.responder.succeed(request, *stored, size).await,
            StoreOutcome::ReusedId { fault, body } => {
                let rejection = Rejection::new(request, fault, &Seen::default(), size).keeping(body);
                self.refuser.reject(request, rejection).await
            }
        }
    }

    /// A large body is read as it arrives, and a token may hang, so each gets a thread of its own.
    async fn examine_off_the_runtime(self: &Arc<Self>, request: &Arc<InboundRequest>, body: Body) -> Result<Examined> {
        let is_large = body.is_large();
        let calls_token = request.config.keys.receives_with_token(&request.names.to, &request.names.from);
        let _turn = if calls_token && !is_large { self.turns_at_tokens.acquire().await.ok() } else { None };

        let receiver = self.clone();
        let request = request.clone();
        let examine = move || receiver.examine(&request, body);
        joined(if is_large || calls_token { spawn_blocking(examine) } else { self.workers.compute(examine) }).await
    }

    async fn submit_on_own_thread(
        self: &Arc<Self>,
        request: &Arc<InboundRequest>,
        (accepted, body): (Accepted, Body),
    ) -> Result<Submitted> {
        let receiver = self.clone();
        let request = request.clone();
        joined(spawn_blocking(move || {
            let pair = request.pair.as_deref().map_err(Fault::clone)?;
            receiver.storer.submit(&request, pair, accepted, body)
        }))
        .await
    }

    fn examine(&self, request: &InboundRequest, mut body: Body) -> Result<Examined> {
        let whole = body.whole();
        if let Some(mdn) = whole.as_ref().and_then(|bytes| IncomingMdn::read(request, bytes)) {
            return Ok(Examined::Mdn(Box::new(mdn)));
        }

        let pair = match check_envelope(request, &body) {
            Ok(pair) => pair,
            Err(fault) => {
                // A stranger's large body is not worth the disk.
                body.abandon(&fault);
                return Ok(rejected(request, fault, &Seen::default(), body));
            }
        };

        let stage = self.storer.stage_for(request, pair, &body)?;
        let opened = self.opener.open(request, &mut body, &stage);
        if let Some(mdn) = IncomingMdn::from_opened(request, &opened, whole.as_deref()) {
            return Ok(Examined::Mdn(Box::new(mdn)));
        }

        let Opened { seen, result } = opened;
        match result.and_then(|verified| self.opener.check(request, verified, &seen, &mut body)) {
            Ok(accepted) if accepted.listing.is_long() => Ok(Examined::LongMessage(Box::new((accepted, body)))),
            Ok(accepted) => self.storer.submit(request, pair, accepted, body).map(Examined::Message),
            Err(fault) if fault.is_local() => Err(fault),
            Err(fault) => Ok(rejected(request, fault, &seen, body)),
        }
    }
}

/// What can be held against a message before it is opened. Gives its pair.
fn check_envelope<'a>(request: &'a InboundRequest, body: &Body) -> Result<&'a Partnership> {
    let pair = request.pair.as_deref().map_err(Fault::clone)?;
    request.version.check_id(&request.envelope)?;

    if let Some(mdn_request) = &request.envelope.mdn
        && request.handover().is_none()
    {
        let signer = request.config.keys.mdn_signer(&request.names.to, &request.names.from, request.began);
        mdn_request.check(signer.is_some())?;
    }
    body.failure().map_or(Ok(pair), |fault| Err(fault.clone()))
}

fn rejected(request: &InboundRequest, fault: Fault, seen: &Seen, mut body: Body) -> Examined {
    if fault.cause == Cause::TooLarge {
        body.abandon(&fault);
    }
    Examined::Rejected(Box::new(Rejection::of_body(request, fault, seen, body)))
}
