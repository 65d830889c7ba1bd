//! Opening a request with the pair's keys and settings, and the checks that follow the last layer.

use super::{CemReceiver, Parts, body::Body, habits, request::InboundRequest};
use crate::{
    base::{
        fault::{Owner, Result},
        log, stream,
    },
    model::{
        Message, State, cem,
        settings::{Choice, ExpiredRule, RevocationRule},
    },
    places::inbox::{DocumentSink, KeyChange, Stage},
    protocol::{
        as2::open::{self, Layer, Opened, OracleGuard, Policy, Seen, Trust, Verified},
        cms::enveloped::Unlock,
        edi::{Envelope, charset},
    },
    revocation::Revocations,
    store::{
        Store,
        listing::{Lister, Listing},
    },
};
use std::sync::Arc;

pub(super) struct Opener {
    store: Arc<Store>,
    cem: Arc<dyn CemReceiver>,
    revocations: Revocations,
    oracle_guard: OracleGuard,
}

/// A message that has passed every check, and is not stored yet.
pub(super) struct Accepted {
    pub message: Message,
    pub verified: Verified<DocumentSink>,
    pub listing: Listing,
    /// What its commit changes, if it is a CEM message.
    pub key_change: Option<Box<dyn KeyChange>>,
}

impl Opener {
    pub fn new(parts: &Parts) -> Opener {
        Opener {
            store: parts.store.clone(),
            cem: parts.cem.clone(),
            revocations: parts.revocations.clone(),
            oracle_guard: OracleGuard::default(),
        }
    }

    /// Waits for what [`Opener::check`] must know of the partner's certificates, since the workers wait for nothing.
    pub async fn prepare(&self, request: &InboundRequest) {
        let rule = revocation_rule(request);
        if rule == RevocationRule::Reject {
            self.revocations
                .prepare(rule, &request.config.keys.verifiers(&request.names.to, &request.names.from))
                .await;
        }
    }

    /// Takes the layers off. Documents that prove large are written into `stage`.
    pub fn open(&self, request: &InboundRequest, body: &mut Body, stage: &Stage) -> Opened<DocumentSink> {
        let InboundRequest { config, settings, names, .. } = request;
        let own_keys = config.keys.decrypters(&names.to, &names.from);
        let trusted = config.keys.verifiers(&names.to, &names.from);
        let content_key = request.handover().and_then(|handover| handover.content_key());
        let requested_digests = request.envelope.mdn.iter().flat_map(|mdn_request| &mdn_request.digests);

        let mut require = settings.receiving.require;
        require.encrypted |= config.protects_data() && request.handover().is_none();
        let policy = Policy {
            unlock: content_key.as_deref().map_or(Unlock::PrivateKeys(&own_keys), Unlock::ContentKey),
            trust: Trust::Only(&trusted),
            require,
            mic_digests: requested_digests.map(|(digest, _)| *digest).collect(),
            limits: settings.message_limits(),
        };

        let unpacking = habits::unpacking(request, &self.oracle_guard);
        let pairs = config.pairs_of(names).iter().filter(|pair| pair.receives());
        let digests: Vec<_> = pairs.flat_map(|pair| config.digests_for_names(pair, settings)).collect();
        let mut count = 0;
        open::open_as(&request.headers, body, &policy, unpacking, &mut || {
            count += 1;
            DocumentSink::new(
                stage,
                &request.uid,
                count,
                Lister::new(&self.store.scratch),
                settings.document.charset.map(Choice::choice_name).and_then(charset::Table::to),
            )
            .with_digests(digests.clone())
        })
    }

    pub fn check(
        &self,
        request: &InboundRequest,
        mut verified: Verified<DocumentSink>,
        seen: &Seen,
        body: &mut Body,
    ) -> Result<Accepted> {
        request.version.check_layers(&seen.layers)?;
        let signer = seen.signature().map(|good| &good.certificate);
        let date_problem = match signer.and_then(|signer| signer.date_fault(Owner::Partner, request.first_arrived())) {
            Some(fault) if request.settings.keys.expired == ExpiredRule::Reject => {
                return Err(fault.by_rule("--expired=reject"));
            }
            other => other.map(|fault| fault.text),
        };
        let revoked = match seen.signature() {
            Some(good) => self.revocations.judge(revocation_rule(request), &good.certificate)?,
            None => None,
        };
        stream::drain(body)?;
        let key_change = match &seen.exchange {
            Some(parts) => Some(self.cem.read(&request.config, &request.names, parts)?),
            None => None,
        };

        log_layers(request, seen);
        self.note_traffic(request, seen);
        super::next_key::note_use(request, seen, &self.store);
        habits::suggest_compressed_mic(request, seen);
        habits::arrange(&mut verified, seen);

        let (listing, envelope) = list_documents(&mut verified)?;
        let mut message = describe(request, &verified, seen);
        message.edi = envelope;
        message.warning = revoked.or(date_problem).or_else(|| habits::warning(&verified, seen));
        if key_change.is_some() {
            message.content_type = Some(cem::RECEIVED_TYPE.to_owned());
        }
        Ok(Accepted { message, verified, listing, key_change })
    }

    /// Notes which certificates are in use, and what the partner's software announces.
    fn note_traffic(&self, request: &InboundRequest, seen: &Seen) {
        let traffic = &self.store.traffic;
        for key in request.config.keys.decrypters(&request.names.to, &request.names.from) {
            if seen.recipients.iter().any(|recipient| recipient.names(&key.certificate)) {
                traffic.note_key(&key.certificate.fingerprint);
            }
        }
        if let Some(good) = seen.signature() {
            traffic.note_key(&good.certificate.fingerprint);
        }
        traffic.note_partner(request.names.reversed(), &request.headers);
    }
}

/// A Transport has checked and acknowledged what it hands over, so it is too late to refuse that.
fn revocation_rule(request: &InboundRequest) -> RevocationRule {
    let rule = request.settings.keys.revocation;
    if request.handover().is_some() { rule.min(RevocationRule::Warn) } else { rule }
}

/// Ends the reading of the documents. Gives their transaction sets, and the envelope that stands for the message.
pub(super) fn list_documents(verified: &mut Verified<DocumentSink>) -> Result<(Listing, Option<Envelope>)> {
    let mut listing = Listing::default();
    let mut envelopes = Vec::new();
    for document in &mut verified.documents {
        envelopes.extend(document.sink.finish_into(&mut listing)?);
    }
    Ok((listing, envelopes.into_iter().reduce(Envelope::with_acknowledgements_of)))
}

/// The main document, which is the first, gives the message its name and type.
fn describe(request: &InboundRequest, verified: &Verified<DocumentSink>, seen: &Seen) -> Message {
    let main = verified.documents.first();

    Message {
        filename: main.and_then(|main| main.file_name.clone()),
        content_type: main.and_then(|main| main.content_type.clone()),
        size: verified.documents.iter().map(|document| document.size).sum(),
        checksum: Some(verified.checksum.clone()),
        mic: Some(verified.mic.to_string()),
        ..request.message(State::Received, seen)
    }
}

fn log_layers(request: &InboundRequest, seen: &Seen) {
    let session = request.session;
    for layer in &seen.layers {
        match layer {
            Layer::Encrypted { cipher, .. } => log::ok!("DECR", session, "** Content decrypted ** {}", cipher.name()),
            Layer::Signed { .. } => log::ok!("VRFY", session, "** Signature verified **"),
            Layer::Compressed => log::debug!("HPIS", session, "content decompressed"),
        }
    }
}
