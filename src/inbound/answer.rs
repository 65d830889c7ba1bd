//! Answering a request: its receipt, now or later, and its records.

use super::request::InboundRequest;
use crate::model::settings::SignaturePadding;
use crate::{
    base::{
        fault::{Fault, Result},
        log, text,
    },
    model::{Message, settings::Settings},
    net::server::Response,
    outbound::Outbound,
    places::{
        inbox::Stored,
        records::{self, Notice},
    },
    protocol::as2::{
        Mic,
        mdn::{Answer, Wire},
    },
    store::ledger::{JobKind, Lane, NewJob},
};
use jiff::Timestamp;
use std::{sync::Arc, time::Duration};
use tokio::{sync::oneshot, task::spawn_blocking};

/// Gives our HTTP answer a start on the asynchronous receipt, since some partners need that order.
const MDN_DELAY: Duration = Duration::from_millis(50);

impl InboundRequest {
    /// The receipt for this outcome, if one was asked for. For an unknown pair it is unsigned.
    pub fn mdn(&self, outcome: Result<&Mic, &Fault>) -> Result<Option<Wire>> {
        if let Some(handover) = &self.handover {
            return Ok(handover.mdn());
        }
        let Some(request) = &self.envelope.mdn else { return Ok(None) };
        let (us, partner, now) = (&self.names.to, &self.names.from, Timestamp::now());
        let signer = self.config.keys.mdn_signer(us, partner, now).filter(|_| self.pair.is_ok());
        if request.signed && signer.is_none() && self.pair.is_ok() {
            log::warning!(
                "PMDN",
                self.session,
                "{partner} asks for a signed receipt, but {} has no key of ours, so it goes unsigned; load one with importkey ... E",
                self.names
            );
        }
        let pads_with_pss = |settings: &Settings| settings.sealing.signature == SignaturePadding::Pss;
        let pss = pads_with_pss(self.settings())
            || self
                .config
                .pairs_of(&self.names.reversed())
                .iter()
                .any(|pair| pads_with_pss(&pair.overrides.over_defaults()));
        let message_id = Outbound::message_id_in(&format!("{}-mdn", self.uid), self.domain().as_deref());
        signer
            .iter()
            .filter(|_| request.signed)
            .for_each(|key| self.inbound.context.store.traffic.note_key(&key.certificate.fingerprint));
        Answer {
            takes_offers: self.config.takes_offers(us, partner),
            to: &self.envelope,
            outcome,
            signer: signer.as_ref(),
            pss,
            message_id: &message_id,
            now,
        }
        .build()
        .map(Some)
    }

    /// Our domain for this partner, from whichever of its pairs has one.
    fn domain(&self) -> Option<String> {
        let outgoing = self.config.pairs_of(&self.names.reversed());
        let mut pairs = self.pair.iter().chain(outgoing);
        pairs
            .find_map(|pair| pair.overrides.over_defaults().http.domain.clone())
            .or_else(|| self.settings().http.domain.clone())
    }

    /// The job for an asynchronous receipt, and its URL.
    pub fn mdn_job(&self) -> Option<(NewJob, String)> {
        let url = self.envelope.mdn.as_ref().filter(|_| self.handover.is_none())?.url.clone()?;
        let due = Timestamp::now().checked_add(MDN_DELAY).ok()?;
        Some((
            NewJob { lane: Lane { kind: JobKind::Mdn, names: self.names.reversed() }, due, parallel: None, mdn: None },
            url,
        ))
    }

    /// Writes the notice and the receipt's file, where those are on. Blocks.
    pub fn keep_records(&self, message: &Message, mdn: Option<&Wire>, bytes_in: u64) {
        let bytes_out = mdn.map_or(0, |mdn| mdn.body.len() as u64);
        let notice = Notice {
            operation: "receive",
            began: self.began,
            bytes_in,
            bytes_out,
            local_address: Some(self.local.to_string()),
            attempt: message.attempts,
            ..Notice::default()
        };
        notice.write(&self.config, &self.inbound.context.store.ledger, message);
        mdn.iter().for_each(|mdn| records::keep_mdn(&self.config, message, "sent", mdn));
    }

    /// The receipt in the answer, or an empty answer with the receipt on its way.
    pub fn respond(&self, mdn: Option<Wire>) -> Response {
        if self.config.is_managed {
            self.inbound.context.held.notify_one();
        }
        let later = self.mdn_job();
        later.iter().for_each(|(job, _)| self.inbound.outbound.wake(&job.lane));
        Response { status: 200, wire: mdn.filter(|_| later.is_none() && self.handover.is_none()).unwrap_or_default() }
    }

    pub async fn succeed(self: Arc<Self>, stored: Stored, bytes_in: u64) -> Response {
        let Stored { message, mdn, is_repeat, .. } = stored;
        let (id, names, session) = (message.id, &self.names, self.session);
        if is_repeat {
            log::warning!(
                "HPIS",
                session,
                "{} from {}, {names}, is a duplicate of message {id}; it is answered, and not delivered again",
                message.message_id,
                self.peer
            );
        } else {
            self.inbound.context.counters.ended(&message, true);
            let paths = message
                .files
                .iter()
                .map(|file| self.config.show_path(file.path.as_ref()))
                .collect::<Vec<_>>()
                .join(", ");
            let paths = if paths.is_empty() { "a certificate exchange" } else { &paths };
            log::ok!(
                "HPIS",
                session,
                "message {id} received from {}, {names}, {}: {paths}, {}",
                self.peer,
                message.message_id,
                text::byte_size(message.size)
            );
            message.warning.iter().for_each(|warning| log::warning!("VRFY", session, "message {id}: {warning}"));
        }
        if message.files.is_empty() {
            // Before the partner hears from us, so that what it then signs with is known.
            let (done, loaded) = oneshot::channel();
            let _ = self.inbound.context.key_news.try_send(done);
            let _ = tokio::time::timeout(Duration::from_secs(5), loaded).await;
        }
        if mdn.is_some() {
            log::debug!(
                "PMDN",
                session,
                "receipt for message {id}: processed, MIC {}",
                message.mic.as_deref().unwrap_or_default()
            );
        }
        if self.config.writes_notices() || self.config.mdn_folder().is_some() {
            let (exchange, mdn) = (self.clone(), mdn.clone());
            let _ = spawn_blocking(move || exchange.keep_records(&message, mdn.as_ref(), bytes_in)).await;
        }
        self.respond(mdn)
    }
}
