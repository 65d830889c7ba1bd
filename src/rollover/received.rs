//! A partner's CEM message on its way in: it is read before its commit, and takes effect in that commit.

use super::{Rollover, UPKEEP, certificate_of};
use crate::{
    base::{
        fault::{Result, refuse},
        log,
        text::quote,
    },
    inbound::CemReceiver,
    model::{
        Actor, PartnershipId, RecordEntry,
        settings::{CemRule, EntryKind, Face},
    },
    places::inbox::KeyChange,
    protocol::{
        as2::cem::{self, Answered, Offered},
        mime::Headers,
        x509::Usage,
    },
    registry::Config,
    store::ledger::{CemKey, CemStatus, Db},
};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use std::sync::Arc;

/// A partner cannot fill the ledger with offers.
const MAX_WAITING: usize = 16;

struct ReceivedCem {
    /// Those of the message, so the partner is `from`.
    names: PartnershipId,
    exchange: cem::Exchange,
    rule: CemRule,
    /// The fingerprints of the certificates that the pair has now.
    present: Vec<String>,
}

impl KeyChange for ReceivedCem {
    fn apply(&self, db: &Db) -> Result<()> {
        match &self.exchange.items {
            cem::Items::Request(offers) => offers.iter().try_for_each(|offer| self.take_offer(db, offer)),
            cem::Items::Response(answers) => {
                let rows = self.rows(db)?;
                answers.iter().try_for_each(|answer| self.take_answer(db, &rows, answer))
            }
        }
    }
}

impl ReceivedCem {
    /// The ledger's keys between us and this partner.
    fn rows(&self, db: &Db) -> Result<Vec<CemKey>> {
        let mut rows = db.cem_keys().all()?;
        rows.retain(|row| row.us == self.names.to && row.partner == self.names.from);
        Ok(rows)
    }

    fn take_answer(&self, db: &Db, rows: &[CemKey], answer: &Answered) -> Result<()> {
        let partner = &self.names.from;
        let is_answered = |row: &&CemKey| {
            row.is_own
                && row.standing == CemStatus::Offered
                && self.exchange.request_id.as_ref().is_none_or(|id| row.request_id.as_ref() == Some(id))
                && certificate_of(row).is_ok_and(|certificate| answer.reference.names(&certificate))
        };
        if let Some(key) = super::campaign::take_answer(db, &self.names.reversed(), answer)? {
            let standing = if answer.rejection.is_none() { CemStatus::Accepted } else { CemStatus::Rejected };
            return self.record(db, "answer our offer", &key, Some(CemStatus::Offered), standing);
        }
        let Some(row) = rows.iter().find(is_answered) else {
            let serial = &answer.reference.serial;
            log::warning!("PAKC", log::AGENT, "{partner} answers an offer that is not open, of serial {serial}");
            return Ok(());
        };

        let key = &row.fingerprint;
        let standing = match &answer.rejection {
            None => {
                log::ok!("PAKC", log::AGENT, "{partner} has accepted our key {key}, which now signs");
                CemStatus::Accepted
            }
            Some(reason) => {
                log::error!("PAKC", log::AGENT, "{partner} has rejected our key {key}: {reason}");
                CemStatus::Rejected
            }
        };
        self.record(db, "answer our offer", key, Some(row.standing), standing)?;
        db.cem_keys().put(&CemKey { standing, reason: answer.rejection.clone(), ..row.clone() })
    }

    /// The partner has changed what a key is trusted for, which goes into the record in the same commit.
    fn record(&self, db: &Db, action: &str, key: &str, before: Option<CemStatus>, after: CemStatus) -> Result<()> {
        if before == Some(after) {
            return Ok(());
        }
        let entry = RecordEntry::new(EntryKind::Change, Actor::local(Face::Partner, &self.names.from), action);
        super::changes::record(db, entry, &self.names.reversed(), key, (before, after))
    }

    fn take_offer(&self, db: &Db, offer: &Offered) -> Result<()> {
        let certificate = &offer.certificate;
        let mut theirs = self.rows(db)?;
        theirs.retain(|row| !row.is_own);
        let earlier = theirs.iter().find(|row| row.fingerprint == certificate.fingerprint);

        // One certificate may come in a TrustRequest for each usage.
        let known_usage = earlier
            .filter(|row| matches!(row.standing, CemStatus::Accepted | CemStatus::Waiting))
            .and_then(|row| Usage::parse(&row.usage));
        let usage = offer.usage.clone().map(|usage| known_usage.map_or(usage, |known| known.and(usage)));

        let objection = match &usage {
            Err(reason) => Some(reason.clone()),
            Ok(_) => (certificate.not_after < Timestamp::now()).then(|| "it has expired".to_owned()),
        };
        let waiting = theirs.iter().filter(|row| row.standing == CemStatus::Waiting).count();
        if objection.is_none() && earlier.is_none() && waiting >= MAX_WAITING {
            let partner = &self.names.from;
            log::error!("PAKC", log::AGENT, "an offer from {partner} is dropped, since {MAX_WAITING} are waiting");
            return Ok(());
        }

        let accepts = self.rule == CemRule::Accept;
        let earlier_status = earlier.map(|row| row.standing);
        let answer = match earlier_status {
            _ if objection.is_some() => CemStatus::Rejected,
            Some(CemStatus::Accepted) if accepts || usage.as_ref().ok() == known_usage.as_ref() => CemStatus::Accepted,
            // What an operator has turned down or removed, only an operator brings back.
            None | Some(CemStatus::Waiting) if accepts => CemStatus::Accepted,
            _ => CemStatus::Waiting,
        };
        self.log_offer(offer, answer, objection.as_deref());

        // An offer that we cannot take must not cost a certificate the trust that it already has.
        let keeps_trust = earlier_status == Some(CemStatus::Accepted) && answer == CemStatus::Rejected;
        let standing = if keeps_trust { CemStatus::Accepted } else { answer };
        // An offer that is rejected at once changes nothing, and a partner could fill the record with those.
        if earlier_status.is_some() || standing != CemStatus::Rejected {
            self.record(db, "offer a certificate", &certificate.fingerprint, earlier_status, standing)?;
        }
        db.cem_keys().put(&CemKey {
            usage: usage.ok().or(known_usage).unwrap_or(Usage::VERIFY).to_string(),
            standing,
            owes_response: answer != CemStatus::Waiting,
            reason: objection,
            ..self.row_for(offer)
        })
    }

    fn row_for(&self, offer: &Offered) -> CemKey {
        CemKey {
            us: self.names.to.clone(),
            partner: self.names.from.clone(),
            fingerprint: offer.certificate.fingerprint.clone(),
            certificate: offer.certificate.chain_pem(),
            date: offer.respond_by.map(|date| date.as_millisecond()),
            succeeds: self.present.clone(),
            request_id: self.exchange.request_id.clone(),
            reference: (offer.reference.issuer.clone(), offer.reference.serial.clone()),
            response_url: offer.response_url.clone(),
            ..CemKey::default()
        }
    }

    fn log_offer(&self, offer: &Offered, answer: CemStatus, objection: Option<&str>) {
        let PartnershipId { from: partner, to: us } = &self.names;
        let subject = offer.certificate.subject();
        let what = format!("{partner} offers the certificate of {subject}, SHA-256 {}", offer.certificate.fingerprint);

        match (answer, objection) {
            (_, Some(reason)) => log::error!("PAKC", log::AGENT, "{what}; it is rejected, since {reason}"),
            (CemStatus::Accepted, None) => log::ok!("PAKC", log::AGENT, "{what}; it is accepted"),
            _ => {
                let names = format!("{} {}", quote(us), quote(partner));
                log::warning!("PAKC", log::AGENT, "{what}; answer with acceptkey or rejectkey {names}");
            }
        }
    }
}

impl CemReceiver for Arc<Rollover> {
    fn read(&self, config: &Config, names: &PartnershipId, parts: &[(Headers, Vec<u8>)]) -> Result<Box<dyn KeyChange>> {
        let exchange = cem::Exchange::read(parts)?;
        let rule = config.cem_rule(&names.to, &names.from);
        if rule == CemRule::Off && matches!(exchange.items, cem::Items::Request(_)) {
            refuse!(BadParameter, "we take no certificates by message (--cem=off)");
        }

        let present = config.keys.between(&names.from, &names.to);
        Ok(Box::new(ReceivedCem { names: names.clone(), exchange, rule, present }))
    }

    fn load_keys(&self) -> BoxFuture<'_, ()> {
        let rollover = self.clone();
        Box::pin(async move {
            // If this fails, the upkeep loads the keys, and logs why it cannot.
            let _ = tokio::task::spawn_blocking(move || rollover.catch_up()).await;
            self.scheduler.hurry(&UPKEEP);
        })
    }
}
