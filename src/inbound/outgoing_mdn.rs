//! The MDN that we answer a request with.

use super::request::InboundRequest;
use crate::{
    base::{
        fault::{Fault, Result},
        log,
    },
    model::{
        Partnership, PartnershipId, new_message_id,
        settings::{Settings, SignaturePadding},
    },
    protocol::as2::{
        Mic,
        mdn::{Answer, Wire},
    },
    store::{
        Store,
        ledger::{Db, JobKind, Lane, NewJob},
    },
};
use jiff::Timestamp;
use std::time::Duration;

/// Gives our HTTP answer a start on the asynchronous MDN, since some partners need that order.
const ASYNC_DELAY: Duration = Duration::from_millis(50);

/// The MDN for this outcome, if one was asked for. For an unknown pair it is unsigned.
pub(super) fn build(request: &InboundRequest, outcome: Result<&Mic, &Fault>, store: &Store) -> Result<Option<Wire>> {
    if let Some(handover) = request.handover() {
        return Ok(handover.mdn());
    }
    let Some(mdn_request) = &request.envelope.mdn else { return Ok(None) };
    let InboundRequest { config, names, .. } = request;
    let now = Timestamp::now();

    let usual_signer = || config.keys.mdn_signer(&names.to, &names.from, now);
    let signer = request.new_signer.get().cloned().or_else(usual_signer).filter(|_| request.pair.is_ok());
    if mdn_request.signed && request.pair.is_ok() {
        match &signer {
            Some(signer) => store.traffic.note_key(&signer.certificate.fingerprint),
            None => log::warning!(
                "PMDN",
                request.session,
                "{} asks for a signed receipt, but {names} has no key of ours, so it goes unsigned; load one with \
                 importkey ... E",
                names.from
            ),
        }
    }

    // The padding and the domain may have been given for either direction of this partner.
    let sending: Vec<_> = config.pairs_of(&names.reversed()).iter().map(|pair| own_settings(pair)).collect();
    let pads_with_pss = |settings: &Settings| settings.sealing.signature == SignaturePadding::Pss;
    let receiving = request.pair.as_deref().ok().map(own_settings);
    let domain = receiving.iter().chain(&sending).chain([&request.settings]).find_map(|own| own.http.domain.as_deref());

    let answer = Answer {
        version: request.version,
        takes_offers: config.takes_offers(&names.to, &names.from),
        to: &request.envelope,
        outcome,
        signer: signer.as_ref(),
        pss: pads_with_pss(&request.settings) || sending.iter().any(pads_with_pss),
        message_id: &new_message_id(&format!("{}-mdn", request.uid), domain),
        now,
    };
    answer.build().map(Some)
}

fn own_settings(pair: &Partnership) -> Settings {
    pair.overrides.over_defaults()
}

/// Where the MDN is to be posted, if it is asked for asynchronously. That of a handover has gone already.
pub(super) fn async_url(request: &InboundRequest) -> Option<&str> {
    request.envelope.mdn.as_ref().filter(|_| request.handover().is_none())?.url.as_deref()
}

/// An MDN that is to be posted, and not to be part of the answer.
pub(super) struct AsyncMdn {
    /// The names that it is sent under.
    names: PartnershipId,
    url: String,
    mdn: Wire,
}

impl AsyncMdn {
    /// `None` unless the request has asked for its MDN in that way.
    pub fn of(request: &InboundRequest, mdn: Option<&Wire>) -> Option<AsyncMdn> {
        let url = async_url(request)?.to_owned();
        Some(AsyncMdn { names: request.names.reversed(), url, mdn: mdn?.clone() })
    }

    pub fn queue(self, db: &Db, message: i64) -> Result<()> {
        let now = Timestamp::now();
        let job = NewJob {
            lane: Lane { kind: JobKind::Mdn, names: self.names },
            due: now.checked_add(ASYNC_DELAY).unwrap_or(now),
            parallel: None,
            mdn: Some((self.url, self.mdn)),
        };
        db.jobs().add(message, &job, now)
    }
}
