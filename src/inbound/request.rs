//! One request, step by step: it is admitted, opened, accepted and handed to the inbox.

use super::{Inbound, body::Body};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        text,
        workers::joined,
    },
    cluster::control::handover::Handover,
    model::{Message, Partnership, PartnershipId, State, settings::Settings},
    net::server::Response,
    places::{
        events::Subscriptions,
        inbox::{Reply, Taken},
    },
    protocol::{
        as2::{
            headers::Envelope,
            mdn::{Wire, verify::ParsedMdn},
            open::{Opened, Seen},
        },
        mime::Headers,
    },
    registry::{self, Config},
};
use bytes::Bytes;
use jiff::Timestamp;
use std::{
    net::SocketAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};
use tokio::{sync::oneshot, task::spawn_blocking};

const LONGEST_COMMIT: Duration = Duration::from_secs(60);

/// What is known of a request from its headers.
pub(super) struct InboundRequest {
    pub inbound: Arc<Inbound>,
    pub config: Arc<Config>,
    /// Those of the pair, or of `set` where there is none.
    pub settings: Settings,
    pub session: u64,
    pub uid: String,
    pub began: Timestamp,
    pub target: String,
    pub headers: Headers,
    pub envelope: Envelope,
    pub names: PartnershipId,
    pub pair: Result<Arc<Partnership>>,
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub is_from_fleet: bool,
    /// It comes from the error folder, and nobody waits for an answer.
    pub is_replay: bool,
    /// A Transport has already answered this request.
    pub handover: Option<Handover>,
}

/// How far the blocking part got.
enum Progress {
    /// The inbox's thread has it, and will reply.
    Submitted,
    Answered(Response),
    /// It is a receipt for one of our messages.
    Mdn(Result<ParsedMdn>, Wire),
}

impl InboundRequest {
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn followers(&self) -> Subscriptions {
        Subscriptions::of(&self.inbound.context, &self.config, self.pair.as_deref().ok())
    }

    pub(super) async fn run(self: Arc<Self>, body: Body) -> Result<Response> {
        let (context, exchange, (reply, stored)) = (&self.inbound.context, self.clone(), oneshot::channel());
        if self.handover.as_ref().is_some_and(|handover| handover.refusal.is_some()) {
            return joined(spawn_blocking(move || exchange.record_refusal())).await;
        }
        let received = body.received.clone();
        let shown = body.is_large().then(|| {
            context.transfers.track(format!("receiving from {}", self.names.from), body.expected, received.clone())
        });
        let process = move || exchange.process(body, reply);
        let exchange = self.clone();
        let stored =
            match joined(if shown.is_some() { spawn_blocking(process) } else { context.workers.compute(process) })
                .await?
            {
                Progress::Answered(response) => return Ok(response),
                Progress::Mdn(received, wire) => {
                    return joined(spawn_blocking(move || exchange.take_mdn(received, wire))).await;
                }
                Progress::Submitted => {
                    // The partner's retry finds out whether it was stored after all.
                    let stored = tokio::time::timeout(LONGEST_COMMIT, stored).await.ok().and_then(Result::ok);
                    stored.unwrap_or_else(|| Err(Cause::Busy.because("the ledger or the inbox does not answer")))
                }
            };
        let size = received.load(Relaxed);
        match stored? {
            Taken::Stored(stored) => Ok(self.succeed(*stored, size).await),
            Taken::Reused(fault, mut body) => {
                joined(spawn_blocking(move || exchange.reject(&fault, &Seen::default(), size, Some(&mut body)))).await
            }
        }
    }

    /// Blocks. An error is a local fault.
    fn process(&self, mut body: Body, reply: Reply) -> Result<Progress> {
        let whole = body.whole();
        let as_wire = |bytes: &Bytes| Wire { headers: self.headers.clone(), body: bytes.to_vec() };
        if let Some(wire) = whole.as_ref().filter(|bytes| self.looks_like_mdn(bytes)).map(as_wire)
            && let Some(received) = self.read_mdn(&wire)
        {
            return Ok(Progress::Mdn(received, wire));
        }

        let pair = match self.admit(&body) {
            Ok(pair) => pair,
            Err(fault) => {
                // A stranger's large body is not worth the disk.
                body.abandon(&fault);
                return self.refuse(&fault, &Seen::default(), body).map(Progress::Answered);
            }
        };

        let inbox = self.config.inbox(pair);
        let stage = self.inbound.inboxes.stage(&self.config.folder_behind(inbox.clone()))?;
        let opened = self.open(&mut body, &stage);
        if let Some(received) = ParsedMdn::from_opened(&opened) {
            return Ok(Progress::Mdn(received, whole.as_ref().map(as_wire).unwrap_or_default()));
        }

        let Opened { seen, result } = opened;
        let accepted = match result.and_then(|verified| self.accept(verified, &seen, &mut body)) {
            Ok(accepted) => accepted,
            Err(fault) if fault.cause.is_local() => return Err(fault),
            Err(fault) => return self.refuse(&fault, &seen, body).map(Progress::Answered),
        };

        self.submit(accepted, body, &inbox, &stage, reply)?;
        Ok(Progress::Submitted)
    }

    /// `None` if the request is no receipt.
    fn read_mdn(&self, wire: &Wire) -> Option<Result<ParsedMdn>> {
        let trusted = self.config.keys.mdn_verifiers(&self.names.to, &self.names.from);
        ParsedMdn::read(wire, &trusted, self.settings().message_limits())
    }

    /// A cheap first look. A receipt needs no inbound pair, inbox or key of ours.
    fn looks_like_mdn(&self, bytes: &[u8]) -> bool {
        let label = self.headers.raw("Content-Type").unwrap_or_default();
        let start = [label, &bytes[..bytes.len().min(1024)]].concat().to_ascii_lowercase();

        ["multipart/report", "message/disposition-notification"]
            .iter()
            .any(|essence| memchr::memmem::find(&start, essence.as_bytes()).is_some())
    }

    fn admit(&self, body: &Body) -> Result<&Partnership> {
        let pair = self.pair.as_ref().map_err(Fault::clone)?;
        self.envelope.check_id()?;
        if let Some(request) = self.envelope.mdn.as_ref().filter(|_| self.handover.is_none()) {
            request.check(self.config.keys.mdn_signer(&self.names.to, &self.names.from, self.began).is_some())?;
        }
        body.failure().map_or(Ok(pair), |fault| Err(fault.clone()))
    }

    pub fn message(&self, state: State, seen: &Seen) -> Message {
        Message {
            subject: self.headers.words("Subject").map(|subject| text::clip(&subject, 500).to_owned()),
            filename: seen.file_name.clone(),
            layers: seen.describe_layers(),
            attempts: 1,
            address: Some(self.peer.to_string()),
            ..Message::new(self.uid.clone(), self.names.clone(), self.envelope.message_id.clone(), state, self.began)
        }
    }
}
