//! What is known of a request from its headers.

use super::handover::Handover;
use crate::{
    base::{
        fault::{Cause, Circumstance, Fault, Result},
        log, text,
    },
    model::{Message, Partnership, PartnershipId, State, address::Scheme, settings::Settings},
    net::server::Response,
    places::events::{Events, Subscriptions},
    protocol::{
        as2::{Version, headers::Envelope, open::Seen},
        mime::Headers,
        x509::Identity,
    },
    registry::Config,
    store,
};
use jiff::Timestamp;
use std::{
    net::SocketAddr,
    sync::{Arc, OnceLock},
};

const LONGEST_SUBJECT: usize = 500;
/// The headers that `-m6` shows. None of them holds a secret.
const TRACED_HEADERS: [&str; 6] = ["AS2-From", "AS2-To", "AS2-Version", "Message-ID", "Content-Type", "Content-Length"];

/// How a request has reached us.
pub(super) enum Channel {
    /// At one of our listeners, straight from the partner or through a Router.
    Listener,
    /// A Transport passes it on to this Admin, and waits for the answer.
    Relay,
    /// A Transport has answered it already, and now hands it over.
    Handover(Box<Handover>),
    /// It comes from the error folder, and nobody waits for an answer.
    Replay,
}

/// Where a request has come from.
pub(super) struct RequestOrigin {
    pub channel: Channel,
    /// The partner's address, also where a Router or a Transport stands between.
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub scheme: Scheme,
}

impl RequestOrigin {
    /// A handover has passed this check at its Transport, and a replay has the operator's word.
    fn check_protocol(&self, config: &Config, pair: &Partnership) -> Result<()> {
        let is_live = matches!(self.channel, Channel::Listener | Channel::Relay);
        let Some(url) = pair.url.as_ref().filter(|url| matches!(url.scheme(), "http" | "https")) else { return Ok(()) };
        if !is_live || !config.settings().agent.matches_protocol || pair.scheme() == self.scheme {
            return Ok(());
        }

        let used = if self.scheme.uses_tls() { "https" } else { "http" };
        let text = format!("{} is a pair for {} only, and this message came by {used}", pair.names, url.scheme());
        Err(Cause::UnknownPair.because(text).by_rule("--match-protocol").with_circumstance(Circumstance::OtherProtocol))
    }
}

pub(super) struct InboundRequest {
    /// One version of the configuration serves the whole request.
    pub config: Arc<Config>,
    /// Those of its pair, if it has one.
    pub settings: Settings,
    pub session: u64,
    pub uid: String,
    pub began: Timestamp,
    pub target: String,
    pub headers: Headers,
    pub envelope: Envelope,
    /// What we have agreed with its sender. The request's own header does not change that.
    pub version: Version,
    pub names: PartnershipId,
    /// An MDN needs none, so the lack of a pair is no reason yet to refuse it.
    pub pair: Result<Arc<Partnership>>,
    /// The new key of a rollover, once this message is known to put it into use.
    pub new_signer: OnceLock<Identity>,
    pub channel: Channel,
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub scheme: Scheme,
}

impl InboundRequest {
    pub fn new(config: Arc<Config>, target: String, headers: Headers, from: RequestOrigin) -> Result<InboundRequest> {
        let began = Timestamp::now();
        let mut envelope = Envelope::read(&headers);
        let names = PartnershipId::new(&envelope.from, &envelope.to);
        let pair = envelope.check_names().and_then(|()| config.receiving_pair(&names, from.scheme).cloned());
        // A receipt is taken by either protocol, so the pair's rules of access must hold whichever it was.
        let settings = config.settings_for(pair.as_deref().ok(), None);
        let pair = pair.and_then(|pair| from.check_protocol(&config, &pair).map(|()| pair));

        // A Transport has judged and answered what it hands over, so it is too late to refuse that.
        let version = match from.channel {
            Channel::Handover(_) => Version::V1_2,
            _ => config.version_for_receiving(&names, pair.as_deref().ok()),
        };
        if let Some(mdn_request) = &mut envelope.mdn {
            mdn_request.confine_to(version);
        }

        Ok(InboundRequest {
            version,
            new_signer: OnceLock::new(),
            settings,
            config,
            session: log::new_session(),
            uid: store::new_uid(began)?,
            began,
            target,
            headers,
            envelope,
            names,
            pair,
            channel: from.channel,
            peer: from.peer,
            local: from.local,
            scheme: from.scheme,
        })
    }

    pub fn log_start(&self) -> log::LastLine {
        let session = self.session;
        log::suite!("HPIS", session, "HTTP inbound session started");
        log::suite!("HPIS", session, "HTTP client: {}", self.peer);

        if log::is_enabled(tracing::Level::DEBUG) {
            for name in TRACED_HEADERS {
                if let Some(value) = self.headers.get(name) {
                    log::debug!("PHDR", session, "{name}=[{value}]");
                }
            }
            log::debug!("PHDR", session, "End of headers found");
        }
        log::LastLine { tag: "HPIS", session, text: "HTTP inbound session stopping" }
    }

    pub fn handover(&self) -> Option<&Handover> {
        match &self.channel {
            Channel::Handover(handover) => Some(handover),
            _ => None,
        }
    }

    pub fn is_replay(&self) -> bool {
        matches!(self.channel, Channel::Replay)
    }

    /// When it came from the partner, which for a handover was at the Transport.
    pub fn first_arrived(&self) -> Timestamp {
        let earlier = self.handover().and_then(|handover| Timestamp::from_millisecond(handover.millis).ok());
        earlier.unwrap_or(self.began).min(self.began)
    }

    pub fn subscriptions(&self, events: &Events) -> Subscriptions {
        events.under(&self.settings, self.pair.as_deref().ok())
    }

    /// The start of its row in the ledger.
    pub fn message(&self, state: State, seen: &Seen) -> Message {
        Message {
            subject: self.headers.words("Subject").map(|subject| text::clip(&subject, LONGEST_SUBJECT).to_owned()),
            filename: seen.file_name.clone(),
            layers: seen.describe_layers(),
            attempts: 1,
            address: Some(self.peer.to_string()),
            ..Message::new(self.uid.clone(), self.names.clone(), self.envelope.message_id.clone(), state, self.began)
        }
    }

    /// Logs and answers a request whose sender has no access, or should try again.
    pub fn turn_away(&self, fault: &Fault) -> Response {
        let response = Response::refusal(fault);
        log::error!("HPIS", self.session, "answered {} to {}, {}: {fault}", response.status, self.peer, self.names);
        response
    }
}
