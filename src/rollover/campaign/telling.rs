//! Telling partners: an offer by CEM to those that have it, and a mail to the others.

use super::{
    Roll, Seat, change_members,
    letter::{Occasion, Writer},
};
use crate::{
    base::{
        clock::later,
        fault::{Cause, Result},
        log,
    },
    model::{
        Event, Location, Partner, PartnershipId,
        campaign::{Campaign, CampaignId, CemOffer, Letter, Mailing, Member, Milestone, OfferProgress},
    },
    net::portal_address::portal_url,
    places::{delivery::Place, events::Subscriptions},
    protocol::{
        as2::cem::{Exchange, Items, Offered, Reference},
        x509::{Certificate, Usage},
    },
    registry::Config,
    rollover::Rollover,
    store::ledger::{Db, Delivery, LETTER_UID, LinkTerms, Operation},
};
use jiff::{SignedDuration, Timestamp};
use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
    time::Duration,
};
use url::Url;

/// A round tells no more than these, so that it stays short. The next one follows at once.
const MOST_OFFERS: usize = 50;
const MOST_LETTERS: usize = 200;
const MOST_ADDRESSES: usize = 5;
/// After this, the node that has claimed an offer is taken to have ended.
const CLAIM_LIFE: SignedDuration = SignedDuration::from_mins(2);
/// Every node has loaded a new key by then, since each looks for one at least every ten seconds.
const SPREADING: SignedDuration = SignedDuration::from_secs(15);
const SHORTEST_WAIT: Duration = Duration::from_hours(24);
/// A link stays good for so long after the date, for those who are late.
const LINK_LIFE: Duration = Duration::from_hours(30 * 24);

/// Why no mail can go to a partner.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = MailObstacle)]
pub enum Obstacle {
    NoAddress,
    NoMailServer,
}

/// The addresses in the partner's contact, which is free text such as `Ann <ann@example.org>, +1 555 0100`.
pub fn mail_addresses(config: &Config, partner: &Partner) -> Result<Vec<String>, Obstacle> {
    let contact = partner.contact().unwrap_or_default();
    let words = contact.split(|letter: char| letter.is_whitespace() || "<>()[],;:\"".contains(letter));

    let mut addresses: Vec<String> = Vec::new();
    for word in words.map(|word| word.trim_end_matches('.')) {
        let is_known = addresses.iter().any(|known| known.eq_ignore_ascii_case(word));
        if !is_known && word.is_ascii() && word.parse::<lettre::Address>().is_ok() {
            addresses.push(word.to_owned());
        }
    }
    addresses.truncate(MOST_ADDRESSES);

    if addresses.is_empty() {
        Err(Obstacle::NoAddress)
    } else if config.smtp().is_err() {
        Err(Obstacle::NoMailServer)
    } else {
        Ok(addresses)
    }
}

fn awaits_offer(campaign: &Campaign, member: &Member, now: Timestamp) -> bool {
    let is_abandoned =
        |offer: &CemOffer| offer.progress == OfferProgress::Claimed && now.duration_since(offer.since) > CLAIM_LIFE;

    member.answer.is_none()
        && member.seen.is_none()
        && member.date_in(campaign).is_some()
        && member.offer.as_ref().is_none_or(is_abandoned)
}

/// What the partner is still to hear of. One that has the certificate hears only of a new date.
fn news_for(campaign: &Campaign, member: &Member, now: Timestamp) -> Option<Milestone> {
    let milestone = member.milestone(campaign, now)?;
    let is_news = if member.rejection().is_some() {
        false
    } else if member.has_certificate() {
        let has_new_date = member.announced.is_some_and(|announced| announced.date != milestone.date);
        has_new_date && member.signs_from(campaign).is_some_and(|date| date > now) && !member.has_live_offer()
    } else {
        member.announced != Some(milestone)
    };
    is_news.then_some(milestone)
}

/// Queues a letter for each address, and gives how the uids of those deliveries start.
pub(super) fn post(db: &Db, subscriptions: &Subscriptions, addresses: &[String], letter: &Letter) -> Result<String> {
    let uid = format!("{LETTER_UID}{}", crate::store::new_uid(Timestamp::now())?);
    let body = serde_json::to_vec(letter).map_err(crate::base::fault::Fault::internal)?;

    for (number, address) in addresses.iter().enumerate() {
        let place = Place::Location(Location::Mail(address.clone())).stored();
        let mut delivery = Delivery { place, uid: format!("{uid}.{number}"), ..Delivery::default() };
        delivery.set_fact("event", Event::Letter.name());
        delivery.set_fact("filename", &letter.file_name);
        delivery.set_fact("subject", &letter.subject);
        subscriptions.post(db, delivery, &body)?;
    }
    Ok(uid)
}

/// Queues the mails that are still due, each in the commit that notes it.
struct MailNews {
    id: CampaignId,
    certificate: Arc<Certificate>,
    /// By the partner's name.
    addresses: BTreeMap<String, Vec<String>>,
    portal: Option<Url>,
    subscriptions: Subscriptions,
    now: Timestamp,
}

impl MailNews {
    fn link(&self, db: &Db, partner: &str, date: Timestamp) -> Result<Option<String>> {
        let Some(portal) = &self.portal else { return Ok(None) };
        let expires = later(date.max(self.now), LINK_LIFE);
        let terms = LinkTerms { made_by: "rollover".to_owned(), now: self.now, expires };
        Ok(Some(db.invitations().link_for_partner(&self.id.names_with(partner), &terms)?.link(portal)))
    }
}

impl Operation for MailNews {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        change_members(db, &self.id, self.addresses.keys(), |campaign, member| {
            let Some(milestone) = news_for(campaign, member, self.now) else { return Ok(()) };
            let link = self.link(db, &member.partner, milestone.date)?;
            let writer = Writer { us: &self.id.us, partner: Some(&member.partner), certificate: &self.certificate };
            let letter = writer.announce(Occasion::of(member.announced, milestone), milestone, link.as_deref());

            let addresses = self.addresses[&member.partner].clone();
            let uid = post(db, &self.subscriptions, &addresses, &letter)?;
            member.mailing = Some(Mailing { addresses, at: self.now, uid, has_link: link.is_some() });
            member.announced = Some(milestone);
            Ok(())
        })
    }
}

/// Notes what has become of an offer. A partner that it has not reached gets a mail instead.
pub(super) fn note_offer(member: &mut Member, request_id: &str, progress: OfferProgress) {
    let is_open = |offer: &&mut CemOffer| offer.request_id == request_id && offer.progress != OfferProgress::Arrived;
    let Some(offer) = member.offer.as_mut().filter(is_open) else { return };

    if matches!(progress, OfferProgress::Failed { .. }) && member.mailing.is_none() && member.told_by_hand.is_none() {
        member.announced = None;
    }
    offer.progress = progress;
}

/// An offer that this node is to make.
struct ClaimedOffer {
    partner: String,
    request_id: String,
    date: Timestamp,
}

impl Rollover {
    /// `None` if partners have no portal.
    pub fn portal(&self, config: &Config) -> Option<Url> {
        portal_url(config, self.campaigns.listeners.get()?)
    }

    /// The partners that have announced CEM, or have made an offer, and that we can send to.
    pub fn partners_with_cem(&self, config: &Config, roll: &Roll) -> Result<HashSet<String>> {
        let us = &roll.campaign.id.us;
        self.store.traffic.save(&self.store.ledger)?;
        let mut with_cem = self.store.ledger.read(|db| db.partner_software().with_cem(us))?;
        let offers = log::lock(&self.loaded);
        with_cem.extend(offers.iter().filter(|row| !row.is_own && row.us == *us).map(|row| row.partner.clone()));

        let reachable = roll.seats(config).filter(|seat| seat.partner.url().is_some());
        Ok(reachable.map(|seat| seat.member.partner.clone()).filter(|name| with_cem.contains(name)).collect())
    }

    /// Tells those that are still to be told, and says whether more are waiting.
    pub(super) fn tell(
        &self,
        config: &Config,
        roll: &Roll,
        certificate: &Arc<Certificate>,
        now: Timestamp,
    ) -> Result<bool> {
        let campaign = &roll.campaign;
        let mut for_offer: Vec<Seat> =
            roll.seats(config).filter(|seat| awaits_offer(campaign, seat.member, now)).collect();
        if !for_offer.is_empty() {
            let with_cem = self.partners_with_cem(config, roll)?;
            for_offer.retain(|seat| with_cem.contains(&seat.member.partner));
        }

        let offered: HashSet<&str> = for_offer.iter().map(|seat| &*seat.member.partner).collect();
        let for_mail = roll
            .seats(config)
            .filter(|seat| !offered.contains(&*seat.member.partner) && news_for(campaign, seat.member, now).is_some());
        let addressed = |seat: Seat| Some((seat.member.partner.clone(), mail_addresses(config, seat.partner).ok()?));
        let addresses: BTreeMap<_, _> = for_mail.filter_map(addressed).take(MOST_LETTERS).collect();

        // A partner's software may encrypt for the key as soon as it has the offer, and any node may get that message.
        if self.store.ledger.is_shared() && now.duration_since(campaign.started) < SPREADING {
            for_offer.clear();
        }
        let has_more = for_offer.len() > MOST_OFFERS || addresses.len() == MOST_LETTERS;

        if !addresses.is_empty() {
            let mail = MailNews {
                id: campaign.id.clone(),
                certificate: certificate.clone(),
                addresses,
                portal: self.portal(config),
                subscriptions: self.events.of_agent(),
                now,
            };
            self.store.ledger.commit(mail).wait()?;
        }

        for_offer.truncate(MOST_OFFERS);
        let has_failed = self.make_offers(config, &campaign.id, certificate, &for_offer, now)?;
        Ok(has_more || has_failed)
    }

    /// Says whether one could not be made, so that a mail is due.
    fn make_offers(
        &self,
        config: &Config,
        id: &CampaignId,
        certificate: &Arc<Certificate>,
        seats: &[Seat],
        now: Timestamp,
    ) -> Result<bool> {
        let mut has_failed = false;
        for claimed in self.claim_offers(id, seats, now)? {
            let names = id.names_with(&claimed.partner);
            let offered = Offered {
                reference: Reference::of(certificate),
                certificate: certificate.clone(),
                usage: Ok(Usage::OURS),
                respond_by: Some(claimed.date.max(later(now, SHORTEST_WAIT))),
                response_url: self.response_url(config, &names),
            };
            let request_id = Some(claimed.request_id.clone());
            let exchange = Exchange { request_id, items: Items::Request(vec![offered]) };

            let progress = match self.outbound.cem.send(&names, &exchange, None) {
                Ok(message) => OfferProgress::Queued { message_id: message.message_id },
                Err(fault) if matches!(fault.cause, Cause::Database | Cause::Busy) => return Err(fault),
                Err(fault) => {
                    log::warning!("POKC", log::AGENT, "our key cannot be offered to {}: {fault}", names.to);
                    has_failed = true;
                    OfferProgress::Failed { reason: fault.text }
                }
            };

            let id = id.clone();
            let note = move |db: &Db| {
                change_members(db, &id, [&claimed.partner], |_, member| {
                    note_offer(member, &claimed.request_id, progress.clone());
                    Ok(())
                })
            };
            self.store.ledger.write(note).wait()?;
        }
        Ok(has_failed)
    }

    /// Gives those of the offers that no other node has claimed.
    fn claim_offers(&self, id: &CampaignId, seats: &[Seat], now: Timestamp) -> Result<Vec<ClaimedOffer>> {
        if seats.is_empty() {
            return Ok(Vec::new());
        }
        let id = id.clone();
        let partners: Vec<String> = seats.iter().map(|seat| seat.member.partner.clone()).collect();

        let claim = move |db: &Db| {
            let mut claimed = Vec::new();
            change_members(db, &id, &partners, |campaign, member| {
                if awaits_offer(campaign, member, now) {
                    let request_id = crate::store::new_uid(now)?;
                    let date = member.date_in(campaign).unwrap_or(campaign.date);
                    claimed.push(ClaimedOffer {
                        partner: member.partner.clone(),
                        request_id: request_id.clone(),
                        date,
                    });
                    member.offer = Some(CemOffer { request_id, since: now, progress: OfferProgress::Claimed });
                    member.announced = member.milestone(campaign, now);
                }
                Ok(())
            })?;
            Ok(claimed)
        };
        self.store.ledger.write(claim).wait()
    }

    /// Where the partner may answer. Without one, it answers at the URL that it has for us.
    fn response_url(&self, config: &Config, names: &PartnershipId) -> Option<String> {
        let pairs = config.pairs_of(names).iter();
        let for_receipts = pairs.filter_map(|pair| pair.mdn_url.clone()).find(|url| url.scheme().starts_with("http"));
        let url = for_receipts.or_else(|| config.settings().agent.public_url.clone()).or_else(|| {
            let listeners = self.campaigns.listeners.get()?.for_partners();
            let listener = listeners.iter().find(|listener| !listener.address.ip().is_unspecified())?;
            Some(listener.listen().url_at(listener.address.port()))
        });
        url.map(String::from)
    }
}
