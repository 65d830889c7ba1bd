//! One request: open it, and hand it to the inbox.

use super::{Inbound, body::Body, habits, naming};
use crate::{
    as2::{
        headers::Envelope,
        open::{self, Layer, Policy, Seen, Trust},
        receipt::Wire,
        verdict::Received,
    },
    cms::enveloped::Unlock,
    command::{Layers, Names, Pair, table},
    config::{self, Config},
    context::joined,
    control::handover::Handover,
    delivery::{
        dispatch::{Dispatch, Intake},
        events::Followers,
        inbox::{Also, Arrival, Record, Reply, Taken},
    },
    edi::charset,
    fault::{Cause, Fault, Result, refuse},
    log,
    mime::Headers,
    net::server::Response,
    store::{
        ledger::{Message, State},
        spool::Spool,
    },
    text,
};
use jiff::Timestamp;
use std::{
    net::SocketAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};
use tokio::{sync::oneshot, task::spawn_blocking};

const LONGEST_COMMIT: Duration = Duration::from_secs(60);

/// What is known of a request from its headers.
pub(super) struct Exchange {
    pub inbound: Arc<Inbound>,
    pub config: Arc<Config>,
    pub session: u64,
    pub uid: String,
    pub began: Timestamp,
    pub target: String,
    pub headers: Headers,
    pub envelope: Envelope,
    pub names: Names,
    pub pair: Result<Arc<Pair>>,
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
    Receipt(Result<Received>, Wire),
}

impl Exchange {
    pub fn options(&self) -> Layers<'_> {
        self.config.options(self.pair.as_deref().ok(), None)
    }

    pub fn followers(&self) -> Followers {
        Followers::of(&self.inbound.context, &self.config, self.pair.as_deref().ok())
    }

    pub(super) async fn run(self: Arc<Self>, body: Body) -> Result<Response> {
        let (context, exchange, (reply, stored)) = (&self.inbound.context, self.clone(), oneshot::channel());
        if self.handover.as_ref().is_some_and(|handover| handover.refusal.is_some()) {
            return joined(spawn_blocking(move || exchange.record_refusal())).await;
        }
        let received = body.received.clone();
        let shown = body
            .is_large()
            .then(|| context.track(format!("receiving from {}", self.names.from), body.expected, received.clone()));
        let process = move || exchange.process(body, reply);
        let exchange = self.clone();
        let stored =
            match joined(if shown.is_some() { spawn_blocking(process) } else { context.compute(process) }).await? {
                Progress::Answered(response) => return Ok(response),
                Progress::Receipt(received, wire) => {
                    return joined(spawn_blocking(move || exchange.take_receipt(received, wire))).await;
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
        let (us, partner) = (&self.names.to, &self.names.from);
        let wire = body.whole().map(|bytes| move || Wire { headers: self.headers.clone(), body: bytes.to_vec() });
        if let Some(wire) = wire.as_ref().filter(|_| self.looks_like_receipt(&body)).map(|wire| wire())
            && let Some(received) =
                Received::read(&wire, &self.config.keys.receipt_verifiers(us, partner), config::limits(self.options()))
        {
            return Ok(Progress::Receipt(received, wire));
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
        let (keys, trusted, options) =
            (self.config.keys.decrypters(us, partner), self.config.keys.verifiers(us, partner), self.options());
        let mic_digests =
            self.envelope.receipt.iter().flat_map(|request| &request.digests).map(|(digest, _)| *digest).collect();
        let content_key = self
            .handover
            .as_ref()
            .and_then(|handover| crate::mime::unbase64(handover.content_key.as_ref()?.as_bytes()));
        let mut require = options.value(table::REQUIRE);
        require.encrypted |= self.config.protects_data() && self.handover.is_none();
        let policy = Policy {
            unlock: content_key.as_deref().map_or(Unlock::PrivateKeys(&keys), Unlock::ContentKey),
            trust: Trust::Only(&trusted),
            require,
            mic_digests,
            limits: config::limits(options),
        };
        let mut count = 0;
        let opened = open::open_as(&self.headers, &mut body, &policy, self.unpacking(), &mut || {
            count += 1;
            let spool = Spool::new(stage.folder.join(format!("{}.{count}", self.uid))).uncached();
            Intake::new(spool, options.get(table::CHARSET).and_then(charset::Table::to))
        });
        if let Some(received) = Received::from_opened(&opened) {
            return Ok(Progress::Receipt(received, wire.map(|wire| wire()).unwrap_or_default()));
        }
        let date_problem = opened.seen.signature().and_then(|good| good.certificate.date_problem(self.first_arrived()));
        let checked = match (opened.result, &date_problem) {
            (Ok(_), Some(problem)) if options.text(table::EXPIRED) == "reject" => {
                Err(Cause::Authentication.because(format!("{problem} (--expired=reject)")))
            }
            (result, _) => {
                result.and_then(|verified| crate::stream::drain(&mut body).map(|_| verified).map_err(Fault::from))
            }
        };
        let checked = checked.and_then(|verified| Ok((verified, self.read_exchange(&opened.seen)?)));
        let (mut verified, exchange) = match checked {
            Ok(verified) => verified,
            Err(fault) if fault.cause.is_local() => return Err(fault),
            Err(fault) => return self.refuse(&fault, &opened.seen, body).map(Progress::Answered),
        };
        self.log_layers(&opened.seen);
        self.note_traffic(&opened.seen, &keys);
        self.suggest_compressed_mic(&opened.seen);
        habits::arrange(&mut verified, &opened.seen);

        let mut message = self.message(State::Received, &opened.seen);
        let first = verified.documents.first();
        (message.filename, message.content_type) =
            (first.and_then(|first| first.file_name.clone()), first.and_then(|first| first.content_type.clone()));
        (message.size, message.checksum) =
            (verified.documents.iter().map(|document| document.size).sum(), Some(verified.checksum.clone()));
        message.mic = Some(verified.mic.to_string());
        if exchange.is_some() {
            message.content_type = Some("application/ediint-cert-exchange+xml".to_owned());
        }
        message.warning = date_problem.or_else(|| habits::line_end_warning(&verified));
        message.edi = verified.documents.iter_mut().find_map(|document| document.sink.envelope());

        let (receipt, content_key) = (self.receipt(Ok(&verified.mic))?, verified.content_key.clone());
        let (is_held, template) = (inbox == self.config.held_folder(), options.text(table::FILE_NAME));
        let inbox = self.config.routed_inbox(&message).filter(|_| !is_held).unwrap_or(&inbox);
        let name = |given: Option<&str>, message: &Message| naming::inbox_name(template, given, message);
        let Dispatch { stage, staged: documents, postings } =
            Dispatch::new((&self.config, &self.inbound.inboxes), verified, (&stage, inbox), &mut message, name)?;
        let (followers, answers) =
            (self.followers(), message.edi.as_ref().is_some_and(|edi| !edi.acknowledges.is_empty()));
        let of_sends = answers.then(|| Followers::of_sends(&self.inbound.context, &self.names.reversed(), false));
        let also: Also = Box::new(move |tx, message| {
            exchange.map_or(Ok(()), |exchange| exchange(tx, message))?;
            postings.add(tx, &followers, message)?;
            followers.received(tx, message)?;
            of_sends.map_or(Ok(()), |of_sends| of_sends.or_alerts_of(&followers).acknowledged(tx, message))
        });
        let (archived, body_file) =
            self.inbound.context.store.prepare(self.headers.clone(), body.into_spool()?, content_key)?;
        let repeats_since = self
            .first_arrived()
            .checked_sub(options.value(table::DUPLICATE_WINDOW))
            .ok()
            .filter(|_| !self.is_replay)
            .unwrap_or_default();
        let record = Record {
            message,
            archived,
            receipt,
            later: self.receipt_job(),
            repeats_since,
            is_held,
            is_acknowledged: self.handover.is_some(),
            also: (!is_held).then_some(also),
        };
        self.inbound.inboxes.submit(&stage, Arrival { documents, body_file, record }, reply);
        Ok(Progress::Submitted)
    }

    /// A cheap first look. A receipt needs no inbound pair, inbox or key of ours.
    fn looks_like_receipt(&self, body: &Body) -> bool {
        let Some(bytes) = body.whole() else { return false };
        let label = self.headers.raw("Content-Type").unwrap_or_default();
        let start = [label, &bytes[..bytes.len().min(1024)]].concat().to_ascii_lowercase();

        ["multipart/report", "message/disposition-notification"]
            .iter()
            .any(|essence| memchr::memmem::find(&start, essence.as_bytes()).is_some())
    }

    fn admit(&self, body: &Body) -> Result<&Pair> {
        let pair = self.pair.as_ref().map_err(Fault::clone)?;
        self.envelope.check_id()?;
        if let Some(request) = self.envelope.receipt.as_ref().filter(|_| self.handover.is_none()) {
            request.check(self.config.keys.receipt_signer(&self.names.to, &self.names.from, self.began).is_some())?;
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

    /// What a certificate exchange changes in the ledger.
    fn read_exchange(&self, seen: &Seen) -> Result<Option<Also>> {
        let Some(parts) = &seen.exchange else { return Ok(None) };
        let (names, rule) = (self.names.clone(), self.config.cem_rule(&self.names.to, &self.names.from));
        let (exchange, accepts) = (crate::as2::cem::Exchange::read(parts)?, rule == "accept");
        if rule == "off" && matches!(exchange.items, crate::as2::cem::Items::Request(_)) {
            refuse!(BadParameter, "we take no certificates by message (--cem=off)");
        }
        let present = self.config.keys.between(&names.from, &names.to);
        Ok(Some(Box::new(move |tx, _| crate::rollover::take(tx, &names, &exchange, accepts, &present))))
    }

    fn note_traffic(&self, seen: &Seen, own_keys: &[crate::pki::Identity]) {
        let traffic = &self.inbound.context.store.traffic;
        let decrypters =
            own_keys.iter().map(|key| &key.certificate).filter(|own| seen.recipients.iter().any(|id| id.names(own)));
        decrypters
            .chain(seen.signature().map(|good| &good.certificate))
            .for_each(|certificate| traffic.note_key(&certificate.fingerprint));
        traffic.note_partner(self.names.reversed(), &self.headers);
    }

    fn log_layers(&self, seen: &Seen) {
        for layer in &seen.layers {
            match layer {
                Layer::Encrypted { cipher, .. } => {
                    log::ok!("DECR", self.session, "** Content decrypted ** {}", cipher.name())
                }
                Layer::Signed { .. } => log::ok!("VRFY", self.session, "** Signature verified **"),
                Layer::Compressed => log::debug!("HPIS", self.session, "content decompressed"),
            }
        }
    }
}
