//! An operator's answers to offers of a certificate, and sending those answers to the partner.

use super::{
    Rollover, Rows,
    changes::{DecideOffers, NoteAnswerSent},
};
use crate::{
    base::{
        fault::{Result, refuse},
        log::lock,
    },
    model::{PartnershipId, address::Scheme},
    protocol::as2::cem::{Answered, Exchange, Items, Reference},
    store::ledger::CemKey,
};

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

impl Rollover {
    /// `acceptkey` and `rejectkey`, whose names may come in either order. With `--ours`, the operator
    /// answers our own offer in the partner's place. Gives the fingerprints.
    pub fn decide(&self, names: &PartnershipId, decision: &Decision) -> Result<Vec<String>> {
        let decide = DecideOffers { names: names.clone(), decision: decision.clone() };
        let decided = self.store.ledger.commit(decide).wait()?;
        if decided.is_empty() {
            refuse!(
                BadParameter,
                "no such offer waits between {} and {}; listkeys shows the offers",
                names.from,
                names.to
            );
        }
        self.load(Rows::Changed).map(|_| decided)
    }

    /// Queues the answers that are owed, one message for each request. A crash may repeat one, which does no harm.
    pub(super) fn respond(&self) -> Result<()> {
        let config = self.config.get();
        let can_be_sent =
            |row: &CemKey| config.find_sending_pair(&PartnershipId::new(&row.us, &row.partner), Scheme::Http).is_some();
        let mut owed = lock(&self.loaded).clone();
        owed.retain(|row| row.owes_response && can_be_sent(row));
        if owed.is_empty() {
            return Ok(());
        }

        let request =
            |row: &CemKey| (row.us.clone(), row.partner.clone(), row.request_id.clone(), row.response_url.clone());
        owed.sort_by_key(request);

        // One partner's answer that cannot be queued holds up no other's.
        let mut result = Ok(());
        for rows in owed.chunk_by(|one, other| request(one) == request(other)) {
            result = result.and(self.answer_request(rows.to_vec()));
        }
        result.and(self.load(Rows::Changed).map(drop))
    }

    /// `rows` are the keys of one request, of which there is at least one.
    fn answer_request(&self, rows: Vec<CemKey>) -> Result<()> {
        let first = &rows[0];
        let answer = |row: &CemKey| {
            let (issuer, serial) = row.reference.clone();
            Answered { reference: Reference { issuer, serial }, rejection: row.reason.clone() }
        };
        let items = Items::Response(rows.iter().map(answer).collect());
        let exchange = Exchange { request_id: first.request_id.clone(), items };
        self.outbound.cem.send(
            &PartnershipId::new(&first.us, &first.partner),
            &exchange,
            first.response_url.clone(),
        )?;

        self.store.ledger.commit(NoteAnswerSent { keys: rows }).wait()
    }
}
