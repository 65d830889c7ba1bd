//! A request that holds a partner's asynchronous MDN. It needs no inbound pair, inbox or key of ours, and is
//! never answered with an MDN.

use super::{
    MdnExchange, Parts,
    handover::{self, NOT_MINE},
    refusal::Refuser,
    request::{Channel, InboundRequest},
};
use crate::{
    base::{
        fault::{Fault, Result},
        log, text,
        workers::joined,
    },
    model::{Message, State},
    net::server::Response,
    places::inbox::DocumentSink,
    protocol::as2::{
        mdn::{Wire, public_reason, verify::ParsedMdn},
        open::{Opened, Seen},
    },
    scheduler::Scheduler,
    store::{
        Store,
        archive::Archived,
        ledger::{Db, HeldKind, Operation},
    },
};
use std::sync::Arc;
use tokio::task::spawn_blocking;

const MEDIA_TYPES: [&str; 2] = ["multipart/report", "message/disposition-notification"];

pub(super) struct IncomingMdn {
    parsed: Result<ParsedMdn>,
    /// Empty if the request was too large to hold.
    wire: Wire,
}

impl IncomingMdn {
    /// `None` if a cheap look at a small body shows no MDN.
    pub fn read(request: &InboundRequest, body: &[u8]) -> Option<IncomingMdn> {
        let label = request.headers.raw("Content-Type").unwrap_or_default();
        let start = [label, &body[..body.len().min(1024)]].concat().to_ascii_lowercase();
        if !MEDIA_TYPES.iter().any(|media_type| memchr::memmem::find(&start, media_type.as_bytes()).is_some()) {
            return None;
        }

        let wire = wire_of(request, body);
        let trusted = request.config.keys.mdn_verifiers(&request.names.to, &request.names.from);
        let parsed = ParsedMdn::read(&wire, &trusted, request.settings.message_limits())?;
        Some(IncomingMdn { parsed, wire })
    }

    /// For an MDN that showed itself only when it was opened as a message.
    pub fn from_opened(
        request: &InboundRequest,
        opened: &Opened<DocumentSink>,
        body: Option<&[u8]>,
    ) -> Option<IncomingMdn> {
        let parsed = ParsedMdn::from_opened(opened)?;
        Some(IncomingMdn { parsed, wire: body.map(|body| wire_of(request, body)).unwrap_or_default() })
    }
}

fn wire_of(request: &InboundRequest, body: &[u8]) -> Wire {
    Wire { headers: request.headers.clone(), body: body.to_vec() }
}

pub(super) struct MdnTaker {
    store: Arc<Store>,
    mdns: Arc<dyn MdnExchange>,
    refuser: Arc<Refuser>,
    scheduler: Scheduler,
}

impl MdnTaker {
    pub fn new(parts: &Parts, refuser: Arc<Refuser>) -> MdnTaker {
        MdnTaker { store: parts.store.clone(), mdns: parts.mdns.clone(), refuser, scheduler: parts.scheduler.clone() }
    }

    pub async fn take(self: &Arc<Self>, request: &Arc<InboundRequest>, mdn: IncomingMdn) -> Result<Response> {
        let taker = self.clone();
        let request = request.clone();
        joined(spawn_blocking(move || taker.judge(&request, mdn))).await
    }

    fn judge(&self, request: &InboundRequest, mdn: IncomingMdn) -> Result<Response> {
        let IncomingMdn { parsed, wire } = mdn;
        request.envelope.check_names()?;
        let parsed = match parsed {
            Ok(parsed) => parsed,
            Err(fault) => return self.set_aside(request, &wire, fault, 400),
        };
        if let Some(response) = self.pass_on(request, &parsed, &wire)? {
            return Ok(response);
        }

        match self.mdns.take(&request.names.reversed(), parsed, wire.clone(), request.session, request.peer) {
            Ok(()) => Ok(handover::taken()),
            Err(fault) => self.set_aside(request, &wire, fault, 200),
        }
    }

    /// Keeps a partner's MDN that is of no use in the error folder, and answers it with `status`.
    fn set_aside(&self, request: &InboundRequest, wire: &Wire, fault: Fault, status: u16) -> Result<Response> {
        let sent_under = request.names.reversed();
        if fault.is_local() {
            return Err(fault);
        }
        if request.handover().is_some() {
            return Ok(Response::text(200, &public_reason(&fault)));
        }
        if request.config.pairs_of(&sent_under).is_empty() {
            return Ok(request.turn_away(&request.config.unknown_pair(&sent_under)));
        }

        let InboundRequest { session, peer, names, .. } = request;
        log::error!("PMDN", *session, "a receipt from {peer}, {names}, is of no use: {fault}");
        self.refuser.keep_without_row(request, &wire.body, &text::printable(&fault.to_string()))?;
        Ok(Response::text(status, &public_reason(&fault)))
    }

    /// The answer, if the MDN is for a message that another agent of the fleet may have sent.
    fn pass_on(&self, request: &InboundRequest, parsed: &ParsedMdn, wire: &Wire) -> Result<Option<Response>> {
        let InboundRequest { config, session, peer, names, .. } = request;
        let sent_under = names.reversed();
        let is_from_transport = matches!(request.channel, Channel::Relay | Channel::Handover(_));
        let may_hold = config.is_managed && !config.pairs_of(&sent_under).is_empty() && !wire.body.is_empty();
        if !is_from_transport && !may_hold {
            return Ok(None);
        }

        let original = parsed.report.original_message_id.as_deref().unwrap_or_default();
        if self.store.ledger.read(|db| db.messages().outbound(&sent_under, original))?.is_some() {
            return Ok(None);
        }
        if is_from_transport {
            log::warning!(
                "PMDN",
                *session,
                "a receipt came for Message-ID \"{original}\", but we have sent no such message as {sent_under}"
            );
            return Ok(Some(Response::text(NOT_MINE, "This Admin has sent no such message.")));
        }

        let message = Message {
            size: wire.body.len() as u64,
            content_type: Some("multipart/report".to_owned()),
            ..request.message(State::Received, &Seen::default())
        };
        let archived = Archived::inline(wire.headers.clone(), wire.body.clone());
        self.store.ledger.commit(HoldMdn { message, archived }).wait()?;

        log::ok!("PMDN", *session, "a receipt from {peer}, {names}, is held for an Admin");
        self.scheduler.wake(&super::handover::DISPATCH);
        Ok(Some(handover::taken()))
    }
}

struct HoldMdn {
    message: Message,
    archived: Archived,
}

impl Operation for HoldMdn {
    type Output = ();

    fn apply(mut self, db: &Db) -> Result<()> {
        db.messages().insert(&mut self.message)?;
        db.archive().put(self.message.id, &self.archived)?;
        db.handovers().add(self.message.id, HeldKind::Mdn)
    }
}
