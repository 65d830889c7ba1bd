//! Opening a request with the pair's keys and options, and the checks that follow the last layer.

use super::{body::Body, habits, request::InboundRequest};
use crate::model::settings::ExpiredRule;
use crate::model::settings::{CemRule, Choice};
use crate::{
    base::{
        fault::{Result, refuse},
        log, stream,
    },
    model::{Message, State},
    places::{
        dispatch::Intake,
        inbox::{Also, Stage},
    },
    protocol::{
        as2::{
            cem,
            open::{self, Layer, Opened, Policy, Seen, Trust, Verified},
        },
        cms::enveloped::Unlock,
        edi::{Envelope, charset},
        mime,
    },
    registry,
    store::spool::Spool,
};

/// A message that has passed every check, and is not stored yet.
pub(super) struct Accepted {
    pub message: Message,
    pub verified: Verified<Intake>,
    /// What its commit changes, if it is a certificate exchange.
    pub cem: Option<Also>,
}

impl InboundRequest {
    /// Writes the documents into `stage`.
    pub(super) fn open(&self, body: &mut Body, stage: &Stage) -> Opened<Intake> {
        let settings = self.settings();
        let own_keys = self.config.keys.decrypters(&self.names.to, &self.names.from);
        let trusted = self.config.keys.verifiers(&self.names.to, &self.names.from);
        let handed_key = self.handover.as_ref().and_then(|handover| handover.content_key.as_ref());
        let content_key = handed_key.and_then(|key| mime::unbase64(key.as_bytes()));
        let requested_digests = self.envelope.mdn.iter().flat_map(|request| &request.digests);

        let mut require = settings.receiving.require;
        require.encrypted |= self.config.protects_data() && self.handover.is_none();
        let policy = Policy {
            unlock: content_key.as_deref().map_or(Unlock::PrivateKeys(&own_keys), Unlock::ContentKey),
            trust: Trust::Only(&trusted),
            require,
            mic_digests: requested_digests.map(|(digest, _)| *digest).collect(),
            limits: settings.message_limits(),
        };

        let mut count = 0;
        open::open_as(&self.headers, body, &policy, self.unpacking(), &mut || {
            count += 1;
            let spool = Spool::new(stage.folder.join(format!("{}.{count}", self.uid))).uncached();
            Intake::new(spool, settings.document.charset.map(Choice::choice_name).and_then(charset::Table::to))
        })
    }

    pub(super) fn accept(&self, mut verified: Verified<Intake>, seen: &Seen, body: &mut Body) -> Result<Accepted> {
        let date_problem = seen.signature().and_then(|good| good.certificate.date_problem(self.first_arrived()));
        if let Some(problem) = &date_problem
            && self.settings().keys.expired == ExpiredRule::Reject
        {
            refuse!(Authentication, "{problem} (--expired=reject)");
        }
        stream::drain(body)?;
        let cem = self.read_exchange(seen)?;

        self.log_layers(seen);
        self.note_traffic(seen);
        self.suggest_compressed_mic(seen);
        habits::arrange(&mut verified, seen);

        let first = verified.documents.first();
        let content_type = match cem {
            Some(_) => Some("application/ediint-cert-exchange+xml".to_owned()),
            None => first.and_then(|first| first.content_type.clone()),
        };
        let message = Message {
            filename: first.and_then(|first| first.file_name.clone()),
            content_type,
            size: verified.documents.iter().map(|document| document.size).sum(),
            checksum: Some(verified.checksum.clone()),
            mic: Some(verified.mic.to_string()),
            warning: date_problem.or_else(|| habits::line_end_warning(&verified)).or_else(|| {
                let packing = seen.still_packed?;
                Some(format!("the document is delivered as it was sent, but it is still {packing}; ask the partner whether it meant that"))
            }),
            edi: verified
                .documents
                .iter_mut()
                .filter_map(|document| document.sink.envelope())
                .reduce(Envelope::with_acknowledgements_of),
            ..self.message(State::Received, seen)
        };
        Ok(Accepted { message, verified, cem })
    }

    /// What a certificate exchange changes in the ledger.
    fn read_exchange(&self, seen: &Seen) -> Result<Option<Also>> {
        let Some(parts) = &seen.exchange else { return Ok(None) };
        let (names, rule) = (self.names.clone(), self.config.cem_rule(&self.names.to, &self.names.from));
        let (exchange, accepts) = (cem::Exchange::read(parts)?, rule == CemRule::Accept);
        if rule == CemRule::Off && matches!(exchange.items, cem::Items::Request(_)) {
            refuse!(BadParameter, "we take no certificates by message (--cem=off)");
        }
        let present = self.config.keys.between(&names.from, &names.to);
        Ok(Some(Box::new(move |tx, _| crate::rollover::take(tx, &names, &exchange, accepts, &present))))
    }

    fn note_traffic(&self, seen: &Seen) {
        let own_keys = self.config.keys.decrypters(&self.names.to, &self.names.from);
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
