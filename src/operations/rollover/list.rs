//! How far each partner has come, and the letter for those that must be told by hand.

use super::{Rollovers, wording::Standing};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text::quote,
    },
    model::{
        Scope,
        campaign::{Generation, Letter, MemberState, PartnerDate, Stage},
    },
    operations::{Call, Time},
    registry::Config,
    rollover::campaign::{self, Obstacle, Roll, Seat},
    store::ledger::WaitingLetter,
};
use jiff::Timestamp;
use serde::Serialize;
use std::collections::HashMap;
use utoipa::ToSchema;

#[derive(Default)]
pub struct RolloverFilter {
    pub us: Option<String>,
    pub partner: Option<String>,
    /// A part of the partner's name or contact.
    pub search: Option<String>,
    pub state: Option<MemberState>,
    pub has_moved: Option<bool>,
    pub skip: usize,
    pub limit: Option<usize>,
}

/// The latest rollover of each of our names.
pub struct ListRollover(pub RolloverFilter);

pub struct ShowRolloverLetter {
    pub us: String,
    /// Without one, the text suits every partner that has the common date.
    pub partner: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct RolloverList {
    pub rollovers: Vec<RolloverSummary>,
    /// Those that have come least far are first.
    pub partners: Vec<RolloverRow>,
    /// How many partners match, on all pages.
    pub total: usize,
}

#[derive(Serialize, ToSchema)]
pub struct RolloverSummary {
    /// Our AS2 name.
    #[serde(rename = "as")]
    pub us: String,
    pub stage: Stage,
    pub started: Time,
    /// The date of each partner that has none of its own.
    pub activate: Time,
    pub ended: Option<Time>,
    /// SHA-256, of the new certificate.
    pub fingerprint: String,
    /// It is missing, like `not_after`, if this node could not load the key.
    pub subject: Option<String>,
    pub not_after: Option<Time>,
    pub has_mail_server: bool,
    pub has_portal: bool,
    pub counts: RolloverCounts,
}

/// Of all the partners that the caller may see, whatever the filter.
#[derive(Default, Serialize, ToSchema)]
pub struct RolloverCounts {
    pub partners: usize,
    pub old: usize,
    pub told: usize,
    pub accepted: usize,
    pub seen: usize,
    /// The new key signs for them.
    pub signing: usize,
    pub moved: usize,
    /// The agent has no way to tell them, and nobody else has.
    pub unreachable: usize,
}

#[derive(Serialize, ToSchema)]
pub struct RolloverRow {
    #[serde(rename = "as")]
    pub us: String,
    pub partner: String,
    pub state: MemberState,
    /// Where it stands and what happens next, in a sentence or two.
    pub detail: String,
    /// `cem`, `mail` or `hand`, once the news has left.
    pub told_by: Option<&'static str>,
    /// Its date. It has none while it is held back.
    pub activate: Option<Time>,
    pub has_own_date: bool,
    /// The key that we sign with for it.
    pub signs_with: Generation,
    /// What its latest signed and encrypted message was encrypted for.
    pub encrypts_for: Option<Generation>,
    pub seen: Option<Time>,
    /// We sign with the new key, and it does not encrypt for the old one.
    pub has_moved: bool,
    pub contact: Option<String>,
    /// Why the agent cannot tell it, if it is still to be told.
    pub obstacle: Option<Obstacle>,
    #[serde(skip)]
    pub is_mailed: bool,
}

impl RolloverCounts {
    fn add(&mut self, row: &RolloverRow) {
        self.partners += 1;
        *match row.state {
            MemberState::Old => &mut self.old,
            MemberState::Told => &mut self.told,
            MemberState::Accepted => &mut self.accepted,
            MemberState::Seen => &mut self.seen,
        } += 1;
        self.signing += usize::from(row.signs_with == Generation::New);
        self.moved += usize::from(row.has_moved);
        self.unreachable += usize::from(row.obstacle.is_some());
    }
}

impl RolloverFilter {
    fn admits(&self, row: &RolloverRow) -> bool {
        let has_text = |search: &String| {
            let search = search.to_lowercase();
            std::iter::once(&row.partner).chain(&row.contact).any(|text| text.to_lowercase().contains(&search))
        };
        self.partner.as_ref().is_none_or(|partner| *partner == row.partner)
            && self.state.is_none_or(|state| state == row.state)
            && self.has_moved.is_none_or(|has_moved| has_moved == row.has_moved)
            && self.search.as_ref().is_none_or(has_text)
    }
}

/// What one listing knows.
struct Listing<'a> {
    config: &'a Config,
    scope: &'a Scope,
    /// By the uid of their mailing.
    waiting: HashMap<&'a str, &'a WaitingLetter>,
    now: Timestamp,
}

impl Listing<'_> {
    fn rows(&self, roll: &Roll, has_cem: impl Fn(&str) -> bool) -> Vec<RolloverRow> {
        let seats = roll.seats(self.config).filter(|seat| self.scope.has_partner(&seat.member.partner));
        seats.map(|seat| self.row(roll, seat, has_cem(&seat.member.partner))).collect()
    }

    fn row(&self, roll: &Roll, Seat { partner, member }: Seat, has_cem: bool) -> RolloverRow {
        let campaign = &roll.campaign;
        let is_untold = campaign.is_open()
            && member.announced.is_none()
            && member.answer.is_none()
            && member.seen.is_none()
            && member.date != PartnerDate::HeldBack
            && !(has_cem && member.offer.is_none());
        let standing = Standing {
            campaign,
            member,
            waiting: member.mailing.as_ref().and_then(|mailing| self.waiting.get(&*mailing.uid).copied()),
            obstacle: is_untold.then(|| campaign::mail_addresses(self.config, partner).err()).flatten(),
            now: self.now,
        };

        RolloverRow {
            us: campaign.id.us.clone(),
            partner: member.partner.clone(),
            state: standing.state(),
            detail: standing.detail(),
            told_by: standing.told_by(),
            activate: member.date_in(campaign).map(Time),
            has_own_date: member.date != PartnerDate::Common,
            signs_with: member.signs_with(campaign, self.now),
            encrypts_for: member.encrypts_for,
            seen: member.seen.map(Time),
            has_moved: member.has_moved(campaign, self.now),
            contact: partner.contact(),
            obstacle: standing.obstacle,
            is_mailed: member.mailing.is_some(),
        }
    }
}

impl Rollovers {
    pub(in crate::operations) fn list(&self, call: &Call, ListRollover(filter): ListRollover) -> Result<RolloverList> {
        let waiting = self.reader.read(|db| db.campaigns().waiting_letters());
        let waiting = waiting.ok_or_else(|| Cause::Database.because("the ledger does not answer"))?;
        self.rollover.catch_up()?;

        let config = self.registry.get();
        let scope = call.permit.scope();
        if let Some(us) = filter.us.as_ref().filter(|us| !config.partners().is_our_name(us)) {
            refuse!(UnknownPair, "{} is no AS2 name of ours", quote(us));
        }
        let waiting = waiting.iter().filter_map(|letter| Some((letter.uid.rsplit_once('.')?.0, letter))).collect();
        let listing = Listing { config: &config, scope, waiting, now: self.clock.now() };

        let mut rollovers = Vec::new();
        let mut partners = Vec::new();
        for roll in self.rollover.latest_rolls() {
            if filter.us.as_ref().is_some_and(|us| *us != roll.campaign.id.us) {
                continue;
            }
            let with_cem = self.rollover.partners_with_cem(&config, &roll)?;
            let rows = listing.rows(&roll, |partner| with_cem.contains(partner));
            if !rows.is_empty() || !scope.is_confined() {
                rollovers.push(self.summary(&config, &roll, &rows));
            }
            partners.extend(rows.into_iter().filter(|row| filter.admits(row)));
        }

        partners.sort_by_key(|row| (row.has_moved, row.state));
        let total = partners.len();
        let partners = partners.into_iter().skip(filter.skip).take(filter.limit.unwrap_or(usize::MAX)).collect();
        Ok(RolloverList { rollovers, partners, total })
    }

    fn summary(&self, config: &Config, roll: &Roll, rows: &[RolloverRow]) -> RolloverSummary {
        let campaign = &roll.campaign;
        let certificate = campaign::new_key(config, &campaign.id).map(|key| &key.certificate);
        let mut counts = RolloverCounts::default();
        for row in rows {
            counts.add(row);
        }

        RolloverSummary {
            us: campaign.id.us.clone(),
            stage: campaign.stage,
            started: Time(campaign.started),
            activate: Time(campaign.date),
            ended: campaign.ended.map(Time),
            fingerprint: campaign.id.fingerprint.clone(),
            subject: certificate.map(|certificate| certificate.subject()),
            not_after: certificate.map(|certificate| Time(certificate.not_after)),
            has_mail_server: config.smtp().is_ok(),
            has_portal: self.rollover.portal(config).is_some(),
            counts,
        }
    }

    pub(in crate::operations) fn letter(&self, call: &Call, request: ShowRolloverLetter) -> Result<Letter> {
        let ShowRolloverLetter { us, partner } = request;
        let config = self.registry.get();
        let scope = call.permit.scope();
        let is_visible = |seat: &Seat| scope.has_partner(&seat.member.partner);

        let roll = self.rollover.open_roll(&us).filter(|roll| roll.seats(&config).any(|seat| is_visible(&seat)));
        let Some(roll) = roll else { refuse!(NotFound, "no rollover of {} is under way", quote(&us)) };
        let Some(key) = campaign::new_key(&config, &roll.campaign.id) else {
            refuse!(NotFound, "the new key is not loaded; the log says why");
        };

        let mut date = roll.campaign.date;
        if let Some(name) = &partner {
            let Some(seat) = roll.seats(&config).filter(is_visible).find(|seat| seat.member.partner == *name) else {
                refuse!(UnknownPair, "{} is no partner of {}", quote(name), quote(&us));
            };
            date = seat.member.date_in(&roll.campaign).unwrap_or(date);
        }
        Ok(campaign::write_by_hand(&us, partner.as_deref(), &key.certificate, date, self.clock.now()))
    }
}
