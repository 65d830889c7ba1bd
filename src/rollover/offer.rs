//! Our offers of a next certificate, by Certificate Exchange Messaging (CEM).
//!
//! The offered key is in the ledger, and decrypts, before the offer leaves. It signs once the partner
//! accepts it. Without an answer it signs from the offer's date, but only if the offer has arrived at a
//! partner that announces CEM: any other partner has filed it as a document.

use super::{
    Rollover, Rows,
    changes::NoteOfferSent,
    next_key::{KeyChange, Situation},
};
use crate::{
    base::{
        clock::later,
        fault::{Result, refuse},
        log::lock,
    },
    keys::Key,
    model::{Message, PartnershipId, State, address::Scheme},
    protocol::as2::cem::{Exchange, Items, Offered, Reference},
    registry::Config,
    store::ledger::{CemKey, CemStatus, Feature, Filter},
};
use jiff::Timestamp;
use std::time::Duration;

/// What an operator asks of `offerkey`.
#[derive(Debug, Clone)]
pub struct OfferRequest {
    /// After this the key signs even without an answer, if the partner announces CEM.
    pub respond_by: std::time::Duration,
    pub wants_new_key: bool,
    /// It goes even to a partner that has not announced CEM.
    pub is_forced: bool,
}

impl OfferRequest {
    pub const USUAL_WAIT: std::time::Duration = std::time::Duration::from_hours(30 * 24);
}

/// The least time that a partner gets to answer when the present key is about to expire.
const SHORTEST_WAIT: Duration = Duration::from_secs(60);

/// An offer that has been queued.
pub struct Offer {
    pub fingerprints: Vec<String>,
    pub message: Message,
    /// The key will never sign without an answer.
    pub needs_answer: bool,
}

/// When the partner must have answered: after `wait`, or when a key that it has of ours expires.
fn respond_by(config: &Config, names: &PartnershipId, present: &Key, wait: Duration, now: Timestamp) -> Timestamp {
    let signer = config.keys.signer(&names.from, &names.to, now);
    let signer_expiry = signer.map_or(Timestamp::MAX, |signer| signer.certificate.not_after);
    let expiry = present.certificate.not_after.min(signer_expiry);

    later(now, wait).min(expiry.max(later(now, SHORTEST_WAIT)))
}

impl Rollover {
    /// A partner that has made an offer of its own knows CEM, whatever its headers say.
    fn announces_cem(&self, names: &PartnershipId) -> Result<bool> {
        let is_its_offer = |row: &CemKey| !row.is_own && row.us == names.from && row.partner == names.to;
        if lock(&self.loaded).iter().any(is_its_offer) {
            return Ok(true);
        }

        let store = &self.store;
        Ok(store.traffic.partner(&store.ledger, names)?.is_some_and(|partner| partner.announces(Feature::Cem)))
    }

    /// The fingerprint of our key in the last message that the partner confirmed.
    pub(super) fn last_confirmed_signer(&self, names: &PartnershipId) -> Result<Option<String>> {
        let filter = Filter {
            from: Some(names.from.clone()),
            to: Some(names.to.clone()),
            state: Some(State::Delivered.name().to_owned()),
            limit: 1,
            ..Filter::default()
        };
        let mut last = self.store.ledger.read(|db| db.search().find(&filter))?;
        Ok(last.pop().and_then(|message| message.terms.signer))
    }

    fn key_changes<'a>(
        &self,
        config: &'a Config,
        names: &PartnershipId,
        request: &OfferRequest,
        now: Timestamp,
    ) -> Result<Vec<KeyChange<'a>>> {
        let mut rows = self.store.ledger.read(|db| db.cem_keys().all())?;
        rows.retain(|row| row.is_own && row.us == names.from && row.partner == names.to);

        let situation = Situation {
            ring: &config.keys,
            names,
            rows: &rows,
            last_confirmed: self.last_confirmed_signer(names)?,
            wants_new_key: request.wants_new_key,
            now,
        };
        let changes = situation.changes();
        if changes.is_empty() {
            refuse!(NotAKey, "{names} has no key of ours that could have a successor; import one with usage E");
        }
        Ok(changes)
    }

    /// `offerkey`. `listener` is where the partner may answer if the pair has no RECEIPT-URL.
    pub fn offer(&self, names: &PartnershipId, request: &OfferRequest, listener: Option<String>) -> Result<Offer> {
        let config = self.config.get();
        let now = Timestamp::now();
        if self.open_roll(&names.from).is_some() {
            refuse!(
                BadParameter,
                "a rollover of {} is under way, which makes the offers; listrollover shows it",
                names.from
            );
        }
        let pair = config.sending_pair(names, Scheme::Http)?;
        let Some(response_url) = pair.mdn_url.as_ref().map(ToString::to_string).or(listener) else {
            refuse!(BadUrl, "{names} has no RECEIPT-URL, which is where the partner sends its answer");
        };
        if config.keys.signer(&names.from, &names.to, now).is_none() {
            refuse!(NotAKey, "an offer must be signed by a key that the partner trusts, and {names} has none");
        }
        self.outbound.cem.check(names)?;

        let needs_answer = !self.announces_cem(names)?;
        if needs_answer && !request.is_forced {
            refuse!(
                BadParameter,
                "{} has not announced certificate exchange (CEM) in a message or receipt, and may file the offer as \
                 a document. Use exportkey and send it the certificate yourself, or add --force to offer it anyway",
                names.to
            );
        }

        let request_id = Some(crate::store::new_uid(now)?);
        let mut rows = Vec::new();
        let mut offers = Vec::new();
        for KeyChange { usage, present, next } in self.key_changes(&config, names, request, now)? {
            let identity = match next.and_then(Key::identity) {
                Some(identity) => identity,
                None => {
                    present.check_successor_can_be_made()?;
                    crate::keys::successor(&present.certificate, now)?
                }
            };
            let date = respond_by(&config, names, present, request.respond_by, now);

            rows.push(CemKey {
                standing: CemStatus::Offered,
                unconfirmed_offer: Some(String::new()),
                needs_answer,
                date: Some(date.as_millisecond()),
                replaces: Some(present.certificate.fingerprint.clone()),
                request_id: request_id.clone(),
                ..self.own_row(&config, names, usage, &identity)?
            });
            offers.push(Offered {
                reference: Reference::of(&identity.certificate),
                certificate: identity.certificate,
                usage: Ok(usage),
                respond_by: Some(date),
                response_url: Some(response_url.clone()),
            });
        }

        let fingerprints = rows.iter().map(|row| row.fingerprint.clone()).collect();
        let message = self.send_offer(names, rows, Exchange { request_id, items: Items::Request(offers) })?;
        Ok(Offer { fingerprints, message, needs_answer })
    }

    /// Stores the offered keys, queues the offer, and notes with each key which message carries it.
    fn send_offer(&self, names: &PartnershipId, rows: Vec<CemKey>, exchange: Exchange) -> Result<Message> {
        let ledger = &self.store.ledger;
        ledger.write(move |db| rows.iter().try_for_each(|row| db.cem_keys().put(row))).wait()?;
        self.load(Rows::Changed)?;

        let message = self.outbound.cem.send(names, &exchange, None)?;

        ledger
            .commit(NoteOfferSent { request_id: exchange.request_id, message_id: message.message_id.clone() })
            .wait()?;
        Ok(message)
    }

    /// Decides for each open offer whether its date counts.
    pub fn follow_offers(&self, now: Timestamp) -> Result<()> {
        let ledger = &self.store.ledger;
        let rows = lock(&self.loaded).clone();

        for row in rows.into_iter().filter(|row| row.standing == CemStatus::Offered) {
            let mut changed = row.clone();
            if let Some(id) = &row.unconfirmed_offer
                && ledger.read(|db| db.messages().named(id, true))?.is_some_and(|message| message.state.is_success())
            {
                changed.unconfirmed_offer = None;
            }

            // A key that already signs goes on doing so, since the partner may have come to expect it.
            let signs = row.signs_from().is_some_and(|date| date <= now);
            if !signs && !row.needs_answer && !self.announces_cem(&PartnershipId::new(&row.us, &row.partner))? {
                changed.needs_answer = true;
            }

            if changed != row {
                ledger.write(move |db| db.cem_keys().change(&row, &changed)).wait()?;
            }
        }
        Ok(())
    }
}
