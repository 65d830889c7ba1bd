//! The partner's offers of a certificate, and the answers to offers, ours and the partner's.

use super::Rollover;
use crate::{
    base::{
        fault::{Result, refuse},
        log,
    },
    model::PartnershipId,
    protocol::{
        as2::cem::{Answered, Exchange, Items, Offered, Reference},
        x509::Usage,
    },
    store::ledger::{CemKey, CemStatus, Db, OfferAlert},
};
use jiff::Timestamp;

/// An operator's answer to an offer.
#[derive(Debug, Clone)]
pub struct Decision {
    pub accepts: bool,
    /// How the fingerprints of the keys that it is about start. Empty for all that are offered.
    pub fingerprint: String,
    /// What the partner is told of a rejection.
    pub reason: Option<String>,
    /// It answers our own offer, in the partner's place.
    pub is_our_offer: bool,
}

/// A partner cannot fill the ledger with offers.
const MAX_WAITING: usize = 16;

/// Records a partner's offer or answer, in the commit of its message. `names` are the message's, and
/// `present` the fingerprints of the pair's keys.
pub fn take(tx: &Db, names: &PartnershipId, exchange: &Exchange, accepts: bool, present: &[String]) -> Result<()> {
    let mut rows = tx.cem_keys().all()?;
    rows.retain(|row| row.us == names.to && row.partner == names.from);
    match &exchange.items {
        Items::Request(offers) => {
            offers.iter().try_for_each(|offer| take_offer(tx, names, exchange, offer, accepts, present))
        }
        Items::Response(answers) => answers.iter().try_for_each(|Answered { reference, rejection }| {
            let is_answered = |row: &&CemKey| {
                row.is_own
                    && row.standing == CemStatus::Offered
                    && exchange.request_id.as_ref().is_none_or(|id| row.request_id.as_ref() == Some(id))
                    && super::certificate_of(row).is_ok_and(|certificate| reference.names(&certificate))
            };
            let Some(row) = rows.iter().find(is_answered) else {
                log::warning!(
                    "PAKC",
                    log::AGENT,
                    "{} answers an offer that is not open, of serial {}",
                    names.from,
                    reference.serial
                );
                return Ok(());
            };
            match rejection {
                None => log::ok!(
                    "PAKC",
                    log::AGENT,
                    "{} has accepted our key {}, which now signs",
                    names.from,
                    row.fingerprint
                ),
                Some(reason) => {
                    log::error!("PAKC", log::AGENT, "{} has rejected our key {}: {reason}", names.from, row.fingerprint)
                }
            }
            let standing = if rejection.is_some() { CemStatus::Rejected } else { CemStatus::Accepted };
            tx.cem_keys().put(&CemKey { standing, reason: rejection.clone(), ..row.clone() })
        }),
    }
}

fn take_offer(
    tx: &Db,
    names: &PartnershipId,
    exchange: &Exchange,
    offer: &Offered,
    accepts: bool,
    present: &[String],
) -> Result<()> {
    let (certificate, mut rows) = (&offer.certificate, tx.cem_keys().all()?);
    rows.retain(|row| row.us == names.to && row.partner == names.from && !row.is_own);
    let earlier = rows.iter().find(|row| row.fingerprint == certificate.fingerprint);
    let known = earlier
        .filter(|row| matches!(row.standing, CemStatus::Accepted | CemStatus::Waiting))
        .and_then(|row| Usage::parse(&row.usage));
    // One certificate may come in a TrustRequest for each usage.
    let usage = offer.usage.clone().map(|usage| known.map_or(usage, |known| known.and(usage)));
    let objection = match &usage {
        Err(reason) => Some(reason.clone()),
        Ok(_) if certificate.not_after < Timestamp::now() => Some("it has expired".to_owned()),
        Ok(_)
            if earlier.is_none()
                && rows.iter().filter(|row| row.standing == CemStatus::Waiting).count() >= MAX_WAITING =>
        {
            log::error!("PAKC", log::AGENT, "an offer from {} is dropped, since {MAX_WAITING} are waiting", names.from);
            return Ok(());
        }
        Ok(_) => None,
    };
    let standing = match earlier.map(|row| row.standing) {
        _ if objection.is_some() => CemStatus::Rejected,
        Some(CemStatus::Accepted) if accepts || usage.as_ref().ok() == known.as_ref() => CemStatus::Accepted,
        // What an operator has turned down or removed, only an operator brings back.
        None | Some(CemStatus::Waiting) if accepts => CemStatus::Accepted,
        _ => CemStatus::Waiting,
    };
    let what = format!(
        "{} offers the certificate of {}, SHA-256 {}",
        names.from,
        certificate.subject(),
        certificate.fingerprint
    );
    match (standing, &objection) {
        (_, Some(reason)) => log::error!("PAKC", log::AGENT, "{what}; it is rejected, since {reason}"),
        (CemStatus::Accepted, _) => log::ok!("PAKC", log::AGENT, "{what}; it is accepted"),
        _ => log::warning!(
            "PAKC",
            log::AGENT,
            "{what}; answer with acceptkey or rejectkey {}",
            names.reversed().to_string().replace(" -> ", " ")
        ),
    }
    // An offer that we cannot take must not cost a certificate the trust that it already has.
    let kept = earlier.filter(|row| row.standing == CemStatus::Accepted && standing == CemStatus::Rejected);
    tx.cem_keys().put(&CemKey {
        us: names.to.clone(),
        partner: names.from.clone(),
        fingerprint: certificate.fingerprint.clone(),
        usage: usage.ok().or(known).unwrap_or(Usage::VERIFY).to_string(),
        standing: kept.map_or(standing, |row| row.standing),
        certificate: certificate.chain_pem(),
        date: offer.respond_by.map(|date| date.as_millisecond()),
        succeeds: present.to_vec(),
        request_id: exchange.request_id.clone(),
        reference: (offer.reference.issuer.clone(), offer.reference.serial.clone()),
        response_url: offer.response_url.clone(),
        owes_response: standing != CemStatus::Waiting,
        reason: objection,
        ..CemKey::default()
    })
}

impl Rollover {
    /// `acceptkey` and `rejectkey`, whose names may come in either order. With `--ours`, the operator
    /// answers our own offer in the partner's place. Gives the fingerprints.
    pub fn decide(&self, names: &PartnershipId, decision: &Decision) -> Result<Vec<String>> {
        let accepts = decision.accepts;
        let start = decision.fingerprint.replace(':', "").to_ascii_lowercase();
        let reason =
            (!accepts).then(|| decision.reason.as_deref().unwrap_or("The operator has declined it.").to_owned());
        let standing = if accepts { CemStatus::Accepted } else { CemStatus::Rejected };
        let open = if decision.is_our_offer { CemStatus::Offered } else { CemStatus::Waiting };

        let pair = names.clone();
        let decide = move |tx: &Db| {
            let is_pairs =
                |row: &CemKey| [(&pair.from, &pair.to), (&pair.to, &pair.from)].contains(&(&row.us, &row.partner));
            let mut rows = tx.cem_keys().all()?;
            rows.retain(|row| is_pairs(row) && row.standing == open && row.fingerprint.starts_with(&start));

            let mut decided = Vec::new();
            for row in rows {
                decided.push(row.fingerprint.clone());
                // The operator needs no alert about a rejection that is the operator's own.
                let alerted = (row.is_own && !accepts).then_some(OfferAlert::OursIsRejected);
                tx.cem_keys().put(&CemKey {
                    standing,
                    reason: reason.clone(),
                    owes_response: !row.is_own,
                    alerted,
                    ..row
                })?;
            }
            Ok(decided)
        };

        let decided = self.store.ledger.write(decide).wait()?;
        if decided.is_empty() {
            refuse!(
                BadParameter,
                "no such offer waits between {} and {}; listkeys shows the offers",
                names.from,
                names.to
            );
        }
        self.load(false).map(|_| decided)
    }

    /// Queues the answers that are owed, one message for each request. A crash may repeat one, which does no harm. Blocks.
    pub fn respond(&self) -> Result<()> {
        let mut owed = crate::base::log::lock(&self.loaded).clone();
        owed.retain(|row| {
            row.owes_response
                && self.config.get().sending_pair(&PartnershipId::new(&row.us, &row.partner), false).is_ok()
        });
        let request =
            |row: &CemKey| (row.us.clone(), row.partner.clone(), row.request_id.clone(), row.response_url.clone());
        owed.sort_by_key(request);
        let mut result = Ok(());
        for rows in owed.chunk_by(|one, other| request(one) == request(other)) {
            let ((us, partner, request_id, url), rows) = (request(&rows[0]), rows.to_vec());
            let answer = |row: &CemKey| Answered {
                reference: Reference { issuer: row.reference.0.clone(), serial: row.reference.1.clone() },
                rejection: row.reason.clone(),
            };
            let exchange = Exchange { request_id, items: Items::Response(rows.iter().map(answer).collect()) };
            let settle = move |tx: &Db| {
                let unchanged = tx.cem_keys().all()?.into_iter().filter(|row| rows.contains(row));
                unchanged.into_iter().try_for_each(|row| tx.cem_keys().put(&CemKey { owes_response: false, ..row }))
            };
            let sent = self.outbound.cem.send(&PartnershipId::new(&us, &partner), &exchange, url);
            result = result.and(sent.and_then(|_| self.store.ledger.write(settle).wait()));
        }
        result.and(if owed.is_empty() { Ok(()) } else { self.load(false).map(drop) })
    }
}
