//! What a Transport tells an Admin beside a request that it has already answered, and the Admin's replies.

use super::request::InboundRequest;
use crate::{
    base::{
        fault::{Cause, Fault, FaultFields, Result, refuse},
        log, text,
    },
    model::{Message, PartnershipId, State},
    net::server::Response,
    protocol::{
        as2::mdn::Wire,
        mime::{self, Headers},
    },
    scheduler::Key,
    store::ledger::HeldKind,
};
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;

/// The task to wake when there is more for an Admin to collect.
pub const DISPATCH: Key = Key::only("handover");
/// It holds a [`Handover`], as JSON in base64.
pub const HEADER: &str = "P2P-Handover";
/// An Admin's answer to an MDN for a message that it did not send.
pub const NOT_MINE: u16 = 421;

/// What the Transport knows beyond the request itself. Bytes are in base64.
#[derive(Serialize, Deserialize)]
pub struct Handover {
    pub kind: HeldKind,
    pub uid: String,
    /// The partner's.
    pub address: Option<String>,
    /// When the request came to the Transport.
    pub millis: i64,
    pub content_key: Option<String>,
    /// The one that the partner was given.
    #[serde(rename = "receipt")]
    pub mdn: Option<String>,
    pub refusal: Option<Refusal>,
}

#[derive(Serialize, Deserialize)]
pub struct Refusal {
    pub from: String,
    pub to: String,
    pub message_id: String,
    pub size: u64,
    pub error: Option<String>,
    pub code: Option<u16>,
    /// A Transport of release 1 sends none.
    #[serde(default)]
    pub fault: Option<Box<FaultFields>>,
}

impl Handover {
    /// Only from a request that has come over a control connection.
    pub(super) fn take(headers: &mut Headers) -> Option<Result<Handover>> {
        let json = mime::unbase64(headers.raw(HEADER)?).unwrap_or_default();
        headers.remove(HEADER);
        let unreadable = |error| Cause::BadParameter.because(format!("the handover cannot be read: {error}"));
        Some(serde_json::from_slice(&json).map_err(unreadable))
    }

    pub(super) fn mdn(&self) -> Option<Wire> {
        mime::unbase64(self.mdn.as_ref()?.as_bytes()).map(|bytes| Wire::from_bytes(&bytes))
    }

    pub(super) fn content_key(&self) -> Option<Vec<u8>> {
        mime::unbase64(self.content_key.as_ref()?.as_bytes())
    }

    pub(super) fn partner_address(&self) -> Option<SocketAddr> {
        self.address.as_ref()?.parse().ok()
    }
}

pub(super) fn taken() -> Response {
    Response { status: 200, wire: Wire::default() }
}

/// The partner has been told that its message is stored, so the Transport must go on holding it.
pub(super) fn leave_with_transport(request: &InboundRequest, fault: &Fault) -> Response {
    let InboundRequest { session, envelope, names, .. } = request;
    log::error!(
        "CTLS",
        *session,
        "{}, {names}, was acknowledged by a Transport and stays there until this is mended: {fault}",
        envelope.message_id
    );
    Response::text(409, &text::ascii(text::clip(&fault.text, 300)))
}

/// The row for a message that the Transport has rejected, if that is what the request hands over.
pub(super) fn rejected_message(request: &InboundRequest) -> Result<Option<Message>> {
    let Some(Handover { uid, refusal: Some(refusal), .. }) = request.handover() else { return Ok(None) };
    if uid.len() != request.uid.len() || !uid.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-') {
        refuse!(BadParameter, "the handover's uid is malformed");
    }

    let clipped = |text: &str, limit| text::clip(text, limit).to_owned();
    let names = PartnershipId { from: clipped(&refusal.from, 256), to: clipped(&refusal.to, 256) };
    let message_id = clipped(&refusal.message_id, 1000);
    Ok(Some(Message {
        size: refusal.size,
        attempts: 1,
        address: Some(request.peer.to_string()),
        error: refusal.error.as_deref().map(|error| clipped(error, 4000)),
        error_code: refusal.code,
        fault: refusal.fault.clone(),
        ..Message::new(uid.clone(), names, message_id, State::Rejected, request.first_arrived())
    }))
}
