//! One request: admit it, open it, store it, answer.

use super::{Inbound, body::Body, naming};
use crate::{
    as2::{
        Mic,
        headers::Envelope,
        open::{self, Layer, Policy, Seen, Trust},
        receipt::{Answer, Wire},
        verdict::Received,
    },
    cms::enveloped::Unlock,
    command::{Layers, Listen, Names, Pair, table},
    config::{self, Config},
    context::joined,
    control::handover::Handover,
    delivery::{
        dispatch::{Dispatch, Intake},
        events::Followers,
        inbox::{Also, Arrival, Record, Reply, Stored, Taken},
        records::{self, Notice},
    },
    edi::charset,
    fault::{Cause, Fault, Result, refuse},
    log,
    mime::Headers,
    net::{
        access,
        forwarded::Sender,
        server::{Request, Response},
    },
    outbound::Outbound,
    store::{
        self,
        ledger::{JobKind, Lane, Message, NewJob, State},
        spool::Spool,
    },
    text,
};
use hyper::Method;
use jiff::Timestamp;
use std::{
    net::SocketAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};
use tokio::{sync::oneshot, task::spawn_blocking};

/// Gives our HTTP answer a start on the asynchronous receipt, since some partners need that order.
const RECEIPT_DELAY: Duration = Duration::from_millis(50);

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

impl Inbound {
    /// Without a listener, the request has come from a Transport over a control connection.
    pub async fn answer(self: Arc<Self>, listen: Option<Arc<Listen>>, request: Request) -> Response {
        let Request { method, target, mut headers, body, peer, local, connection } = request;
        let (config, session, began) = (self.context.config.get(), log::new_session(), Timestamp::now());
        let direct =
            Sender { address: peer, is_https: listen.as_ref().is_some_and(|listen| listen.url.scheme() == "https") };
        let (sender, handover) = match listen {
            Some(_) => (self.context.passes.take_sender(&config, &mut headers, peer), None),
            None => (Sender::take_unproven(&mut headers), Handover::take(&mut headers)),
        };
        let handover = match handover.transpose() {
            Ok(handover) => handover,
            Err(fault) => return Response::refusal(&fault),
        };
        let Sender { address, is_https } = sender.unwrap_or(direct);
        let peer = handover.as_ref().and_then(|handover| handover.address.as_ref()?.parse().ok()).unwrap_or(address);
        let (_arriving, envelope) = (self.arriving.clone(), Envelope::read(&headers));
        let names = Names::new(&envelope.from, &envelope.to);
        let pair = envelope.check_names().and_then(|()| config.receiving_pair(&names, is_https).cloned());
        let options = config.options(pair.as_deref().ok(), None);
        let at_door =
            listen.iter().try_for_each(|listen| access::check(listen.options.layers(), direct.address.ip(), &headers));
        // Behind a Router, the rest of a transfer may reach another Transport.
        let tag = headers
            .get("ETag")
            .filter(|_| pair.is_ok() && sender.is_none() && listen.is_some() && options.value(table::MAX_PARTIAL) > 0);
        let is_checked = (method == Method::POST || tag.is_some()) && handover.is_none();
        let admitted =
            at_door.and_then(|()| if is_checked { access::check(options, peer.ip(), &headers) } else { Ok(()) });
        let uid = match admitted.and_then(|()| self.check_ready()).and_then(|()| store::new_uid(began)) {
            Ok(uid) => uid,
            Err(fault) => return turn_away(session, peer, &names, &fault),
        };
        let has_range = headers.raw("Content-Range").is_some();
        match (&method, &tag) {
            (&Method::HEAD, Some(tag)) => return self.tell_held(&names, tag).await,
            (&Method::POST, None) if has_range => return super::restart::bad_range(0),
            (&Method::POST, _) => {}
            _ => return Response::to_other_method(&method),
        }
        ["Authorization", "Proxy-Authorization", "Cookie", "Transfer-Encoding", "Expect", "P2P-Via"]
            .into_iter()
            .for_each(|name| headers.remove(name));
        let (gathered, spool) =
            (crate::net::arriving::gather(body, options).await, self.context.store.body_spool(&uid).uncached());
        connection.set_working();
        let (limit, slot) =
            (options.value(table::MAX_LARGE), (gathered.rest.is_some() || has_range).then(|| self.large.clone()));
        if slot.as_ref().is_some_and(|slot| Arc::strong_count(slot) as u64 > limit + 1) {
            return turn_away(
                session,
                peer,
                &names,
                &Cause::Busy.because(format!("{limit} large messages are already arriving (--max-large-transfers)")),
            );
        }
        let body = if tag.is_some() && slot.is_some() {
            match self.assemble(&names, &headers, gathered, options, spool).await {
                Ok(Ok(body)) => body,
                Ok(Err(response)) => return response,
                Err(fault) => return turn_away(session, peer, &names, &fault),
            }
        } else {
            Body::new(gathered, spool)
        };
        if has_range {
            ["Content-Range", "Content-Length"].into_iter().for_each(|name| headers.remove(name));
        }
        let exchange = Arc::new(Exchange {
            inbound: self.clone(),
            config,
            session,
            uid,
            began,
            target,
            headers,
            envelope,
            names,
            pair,
            peer,
            local,
            is_from_fleet: listen.is_none(),
            is_replay: false,
            handover,
        });
        exchange.clone().run(body).await.unwrap_or_else(|fault| turn_away(session, peer, &exchange.names, &fault))
    }

    pub(super) fn check_ready(&self) -> Result<()> {
        if self.lacks_database.load(std::sync::atomic::Ordering::SeqCst) {
            refuse!(Database, "dbconnect has not succeeded yet, so nothing is taken in");
        }
        self.context.store.ledger.check()
    }
}

/// An answer that leaves no record but the log: the sender has no access, or should try again.
pub(super) fn turn_away(session: u64, peer: SocketAddr, names: &Names, fault: &Fault) -> Response {
    let status = fault.cause.status();
    log::error!("HPIS", session, "answered {status} to {peer}, {names}: {fault}");
    Response::refusal(fault)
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
        let opened = open::open(&self.headers, &mut body, &policy, &mut || {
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
        message.warning = date_problem.or_else(|| {
            verified
                .line_ends_converted
                .then(|| "the signature verified only with CRLF line ends, so that form was delivered".to_owned())
        });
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
        let is_report = |bytes: &[u8]| {
            memchr::memmem::find(&bytes[..bytes.len().min(1024)].to_ascii_lowercase(), b"multipart/report").is_some()
        };
        self.headers.media_type().is_some_and(|media| match &*media.essence {
            "multipart/signed" => body.whole().is_some_and(|bytes| is_report(&bytes)),
            essence => essence == "multipart/report",
        })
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

    /// The receipt for this outcome, if one was asked for. For an unknown pair it is unsigned.
    pub fn receipt(&self, outcome: Result<&Mic, &Fault>) -> Result<Option<Wire>> {
        if let Some(handover) = &self.handover {
            return Ok(handover.receipt());
        }
        let Some(request) = &self.envelope.receipt else { return Ok(None) };
        let (us, partner, now) = (&self.names.to, &self.names.from, Timestamp::now());
        let signer = self.config.keys.receipt_signer(us, partner, now).filter(|_| self.pair.is_ok());
        if request.signed && signer.is_none() && self.pair.is_ok() {
            log::warning!(
                "PMDN",
                self.session,
                "{partner} asks for a signed receipt, but {} has no key of ours, so it goes unsigned; load one with importkey ... E",
                self.names
            );
        }
        let pads_with_pss = |options: Layers| options.text(table::SIGNATURE) == "pss";
        let pss = pads_with_pss(self.options())
            || self.config.pairs_of(&self.names.reversed()).iter().any(|pair| pads_with_pss(pair.options.layers()));
        let message_id = Outbound::message_id(&format!("{}-mdn", self.uid));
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

    /// The job for an asynchronous receipt, and its URL.
    pub fn receipt_job(&self) -> Option<(NewJob, String)> {
        let url = self.envelope.receipt.as_ref().filter(|_| self.handover.is_none())?.url.clone()?;
        let due = Timestamp::now().checked_add(RECEIPT_DELAY).ok()?;
        Some((
            NewJob {
                lane: Lane { kind: JobKind::Receipt, names: self.names.reversed() },
                due,
                parallel: None,
                receipt: None,
            },
            url,
        ))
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

    /// Writes the notice and the receipt's file, where those are on. Blocks.
    pub fn keep_records(&self, message: &Message, receipt: Option<&Wire>, bytes_in: u64) {
        let bytes_out = receipt.map_or(0, |receipt| receipt.body.len() as u64);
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
        receipt.iter().for_each(|receipt| records::keep_receipt(&self.config, message, "sent", receipt));
    }

    /// The receipt in the answer, or an empty answer with the receipt on its way.
    pub fn respond(&self, receipt: Option<Wire>) -> Response {
        if self.config.is_managed {
            self.inbound.context.held.notify_one();
        }
        let later = self.receipt_job();
        later.iter().for_each(|(job, _)| self.inbound.outbound.wake(&job.lane));
        Response {
            status: 200,
            wire: receipt.filter(|_| later.is_none() && self.handover.is_none()).unwrap_or_default(),
        }
    }

    async fn succeed(self: Arc<Self>, stored: Stored, bytes_in: u64) -> Response {
        let Stored { message, receipt, is_repeat, .. } = stored;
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
        if receipt.is_some() {
            log::debug!(
                "PMDN",
                session,
                "receipt for message {id}: processed, MIC {}",
                message.mic.as_deref().unwrap_or_default()
            );
        }
        if self.config.writes_notices() || self.config.receipt_folder().is_some() {
            let (exchange, receipt) = (self.clone(), receipt.clone());
            let _ = spawn_blocking(move || exchange.keep_records(&message, receipt.as_ref(), bytes_in)).await;
        }
        self.respond(receipt)
    }
}
