//! Where a request's path differs in a fleet: on a Transport that holds it, and on the Admin that takes it over.

use super::request::InboundRequest;
use crate::{
    base::{
        fault::{Fault, Result, refuse},
        log, text,
    },
    cluster::router::NOT_MINE,
    model::{Message, PartnershipId, State},
    net::server::Response,
    places::events::Subscriptions,
    protocol::as2::{
        mdn::{Wire, verify::ParsedMdn},
        open::Seen,
    },
    store::{archive::Archived, ledger::HeldKind},
};
use jiff::Timestamp;

fn taken() -> Response {
    Response { status: 200, wire: Wire::default() }
}

impl InboundRequest {
    pub fn first_arrived(&self) -> Timestamp {
        let earlier = self.handover.as_ref().and_then(|handover| Timestamp::from_millisecond(handover.millis).ok());
        earlier.unwrap_or(self.began).min(self.began)
    }

    /// The partner has been told that it is stored, so the Transport must go on holding it.
    pub fn leave_with_transport(&self, fault: &Fault) -> Response {
        let id = &self.envelope.message_id;
        log::error!(
            "CTLS",
            self.session,
            "{id}, {}, was acknowledged by a Transport and stays there until this is mended: {fault}",
            self.names
        );
        Response::text(409, &text::ascii(text::clip(&fault.text, 300)))
    }

    /// Puts a Transport's refusal into the Admin's ledger, once. Blocks.
    pub fn record_refusal(&self) -> Result<Response> {
        let Some((handover, refusal)) =
            self.handover.as_ref().and_then(|handover| Some((handover, handover.refusal.as_ref()?)))
        else {
            return Ok(taken());
        };
        if handover.uid.len() != self.uid.len()
            || !handover.uid.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
        {
            refuse!(BadParameter, "the handover's uid is malformed");
        }
        let short = |text: &str, limit| text::clip(text, limit).to_owned();
        let names = PartnershipId { from: short(&refusal.from, 256), to: short(&refusal.to, 256) };
        let mut message = Message {
            size: refusal.size,
            attempts: 1,
            address: Some(self.peer.to_string()),
            error: refusal.error.as_deref().map(|error| short(error, 4000)),
            error_code: refusal.code,
            ..Message::new(
                handover.uid.clone(),
                names,
                short(&refusal.message_id, 1000),
                State::Rejected,
                self.first_arrived(),
            )
        };
        log::error!(
            "HPIS",
            self.session,
            "{}, {}, was rejected by a Transport: {}",
            message.message_id,
            message.names,
            message.error.as_deref().unwrap_or_default()
        );
        let pair = self.config.receiving_pair(&message.names, false).ok().map(|pair| &**pair);
        let (mdn, followers, is_known) =
            (handover.mdn(), Subscriptions::of(&self.inbound.context, &self.config, pair), pair.is_some());
        let record = move |tx: &crate::store::ledger::Db| {
            tx.lock([message.uid.clone()])?;
            if tx.has_message(&message.uid)? {
                return Ok(());
            }
            tx.insert_message(&mut message)?;
            followers.ended(tx, &message, is_known)?;
            mdn.iter().try_for_each(|mdn| tx.put_mdn(message.id, mdn))
        };
        self.inbound.context.store.ledger.write(record).wait().map(|()| taken())
    }

    /// The answer, if the receipt is for a message that another agent of the fleet may have sent. Blocks.
    pub fn pass_mdn_on(&self, received: &ParsedMdn, wire: &Wire) -> Result<Option<Response>> {
        let (context, original) = (&self.inbound.context, self.names.reversed());
        let may_hold = self.config.is_managed && !self.config.pairs_of(&original).is_empty() && !wire.body.is_empty();
        let named = received.report.original_message_id.as_deref().unwrap_or_default();
        if !(may_hold || self.is_from_fleet)
            || context.store.ledger.read(|db| db.outbound_message(&original, named))?.is_some()
        {
            return Ok(None);
        }
        if self.is_from_fleet {
            log::warning!(
                "PMDN",
                self.session,
                "a receipt came for Message-ID \"{named}\", but we have sent no such message as {original}"
            );
            return Ok(Some(Response::text(NOT_MINE, "This Admin has sent no such message.")));
        }
        let size = wire.body.len() as u64;
        let mut message = Message {
            size,
            content_type: Some("multipart/report".to_owned()),
            ..self.message(State::Received, &Seen::default())
        };
        let archived = Archived::inline(wire.headers.clone(), wire.body.clone());
        let hold = move |tx: &crate::store::ledger::Db| {
            tx.insert_message(&mut message)?;
            tx.put_archive(message.id, &archived)?;
            tx.hold_for_admin(message.id, HeldKind::Mdn)
        };
        context.store.ledger.write(hold).wait()?;
        log::ok!("PMDN", self.session, "a receipt from {}, {}, is held for an Admin", self.peer, self.names);
        context.held.notify_one();
        Ok(Some(taken()))
    }
}
