//! What an operator can do to a campaign that has begun.

use super::{
    Roll, Seat,
    letter::Writer,
    name_some, new_key, partners_of,
    start::{checked_date, expiry_warning},
    telling::{Obstacle, mail_addresses, post},
};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log,
        text::quote,
    },
    model::{
        Actor, RecordEntry,
        campaign::{Answer, Campaign, CampaignId, Generation, Member, PartnerDate, Stage},
        settings::EntryKind,
    },
    places::events::Subscriptions,
    protocol::x509::Certificate,
    registry::Config,
    rollover::{Rollover, Rows},
    store::ledger::{CemKey, CemStatus, Db, OfferAlert, Operation},
};
use jiff::Timestamp;
use std::{collections::HashSet, sync::Arc};

/// What an operator has done for a partner, or has heard from it.
#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = RolloverMark)]
pub enum Mark {
    Told,
    Accepted,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct PartnerChange {
    pub date: Option<PartnerDate>,
    pub mark: Option<Mark>,
    pub reminds: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    /// The new key becomes ours for all partners. Force changes it for those that are not known to have it.
    Finish { is_forced: bool },
    /// The old key stays. Force takes it back to those that the new one signs for already.
    CallOff { is_forced: bool },
}

fn none_open(us: &str) -> Fault {
    Cause::NotFound.because(format!("no rollover of {} is under way", quote(us)))
}

fn still_open(db: &Db, id: &CampaignId) -> Result<Campaign> {
    db.campaigns().get(id)?.filter(Campaign::is_open).ok_or_else(|| none_open(&id.us))
}

/// The next round tells the partner as if for the first time.
fn forget_telling(member: &mut Member) {
    member.answer = None;
    member.offer = None;
    member.announced = None;
    member.alerted = None;
}

impl PartnerChange {
    fn apply_to(self, member: &mut Member, campaign: &Campaign, now: Timestamp) {
        if let Some(date) = self.date {
            member.date = if date == PartnerDate::Own(campaign.date) { PartnerDate::Common } else { date };
            // A date that is given for one partner is meant, even if it takes that partner back to the old key.
            member.in_use_since = None;
        }
        match self.mark {
            Some(Mark::Told) => {
                member.told_by_hand = Some(now);
                member.announced = member.milestone(campaign, now);
            }
            Some(Mark::Accepted) if !member.has_certificate() => member.answer = Some(Answer::AcceptedSaysOperator),
            Some(Mark::Accepted) | None => {}
        }
        if self.reminds && !member.has_certificate() {
            forget_telling(member);
        }
    }
}

fn change_key(db: &Db, id: &CampaignId, standing: CemStatus) -> Result<()> {
    let is_its_key =
        |row: &CemKey| row.is_own && row.us == id.us && row.partner == "*" && row.fingerprint == id.fingerprint;
    match db.cem_keys().all()?.into_iter().find(is_its_key).filter(|row| row.standing != CemStatus::Removed) {
        // The operator needs no alert about a withdrawal that is the operator's own.
        Some(row) => db.cem_keys().put(&CemKey { standing, alerted: Some(OfferAlert::OursIsRejected), ..row }),
        None => refuse!(NotAKey, "the new key has been removed"),
    }
}

/// Gives the partners whose key it has changed without their word.
struct Finish {
    id: CampaignId,
    partners: Vec<String>,
    is_forced: bool,
    now: Timestamp,
}

impl Operation for Finish {
    type Output = Vec<String>;

    fn apply(self, db: &Db) -> Result<Vec<String>> {
        let campaign = still_open(db, &self.id)?;
        let members = db.campaigns().members(&self.id)?;
        let on_new_key = members.iter().filter(|member| member.signs_with(&campaign, self.now) == Generation::New);
        let on_new_key: HashSet<_> = on_new_key.map(|member| &member.partner).collect();

        let behind: Vec<_> = self.partners.iter().filter(|name| !on_new_key.contains(name)).cloned().collect();
        if !behind.is_empty() && !self.is_forced {
            refuse!(
                Stale,
                "the old key still signs for {} partner(s), whose traffic could stop: {}",
                behind.len(),
                name_some(&behind)
            );
        }

        change_key(db, &self.id, CemStatus::Accepted)?;
        db.campaigns().put(&Campaign { stage: Stage::Finished, ended: Some(self.now), ..campaign })?;
        Ok(behind)
    }
}

/// What calling off has left for the operator to do.
#[derive(Default)]
struct LooseEnds {
    staying: Vec<String>,
    uninformed: Vec<String>,
}

struct CallOff {
    id: CampaignId,
    certificate: Arc<Certificate>,
    /// Each partner, with the addresses that mail can go to.
    addresses: std::collections::HashMap<String, Vec<String>>,
    subscriptions: Subscriptions,
    is_forced: bool,
    now: Timestamp,
}

impl Operation for CallOff {
    type Output = LooseEnds;

    fn apply(self, db: &Db) -> Result<LooseEnds> {
        let campaign = still_open(db, &self.id)?;
        let mut members = db.campaigns().members(&self.id)?;
        let mut loose_ends = LooseEnds::default();

        for member in &mut members {
            member.keep_present_key(&campaign, self.now);
            if self.is_forced && member.answer != Some(Answer::AlreadyInUse) {
                member.in_use_since = None;
            }

            let Some(addresses) = self.addresses.get(&member.partner) else { continue };
            let has_heard = member.announced.is_some() || member.mailing.is_some() || member.has_certificate();
            if member.in_use_since.is_some() {
                loose_ends.staying.push(member.partner.clone());
            } else if has_heard && addresses.is_empty() {
                loose_ends.uninformed.push(member.partner.clone());
            } else if has_heard {
                let writer = Writer { us: &self.id.us, partner: Some(&member.partner), certificate: &self.certificate };
                post(db, &self.subscriptions, addresses, &writer.call_off())?;
            }
        }

        change_key(db, &self.id, CemStatus::Rejected)?;
        db.campaigns().forget_confirmations(&self.id)?;
        db.campaigns().put_members(&self.id, &members)?;
        db.campaigns().put(&Campaign { stage: Stage::CalledOff, ended: Some(self.now), ..campaign })?;
        Ok(loose_ends)
    }
}

impl LooseEnds {
    fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if !self.staying.is_empty() {
            warnings.push(format!(
                "The new key goes on signing for {}, who may no longer have the old certificate.",
                name_some(&self.staying)
            ));
        }
        if !self.uninformed.is_empty() {
            warnings.push(format!("No mail can go to {}, so tell them yourself.", name_some(&self.uninformed)));
        }
        warnings
    }
}

fn certificate_in(config: &Config, id: &CampaignId) -> Result<Arc<Certificate>> {
    let key =
        new_key(config, id).ok_or_else(|| Cause::NotAKey.because("the new key is not loaded; the log says why"))?;
    Ok(key.certificate.clone())
}

fn partner_names(config: &Config, us: &str) -> Vec<String> {
    partners_of(config, us).map(|partner| String::from(&*partner.id.name)).collect()
}

impl Rollover {
    fn roll_under_way(&self, us: &str) -> Result<Arc<Roll>> {
        self.open_roll(us).ok_or_else(|| none_open(us))
    }

    /// Moves the date of all partners that have none of their own, and gives warnings.
    pub fn move_date(&self, us: &str, date: Timestamp, now: Timestamp) -> Result<Vec<String>> {
        let config = self.config.get();
        let id = self.roll_under_way(us)?.campaign.id.clone();
        let date = checked_date(date, &*certificate_in(&config, &id)?, now)?;
        let warnings = Vec::from_iter(expiry_warning(&config, &id, date, now));

        let change = move |db: &Db| {
            let campaign = still_open(db, &id)?;
            let mut members = db.campaigns().members(&id)?;
            members.retain(|member| member.in_use_since.is_none() && member.has_certificate());
            for member in &mut members {
                member.keep_present_key(&campaign, now);
            }
            db.campaigns().put_members(&id, &members)?;
            db.campaigns().put(&Campaign { date, ..campaign })
        };
        self.store.ledger.write(change).wait()?;
        Ok(warnings)
    }

    /// After a campaign was called off, a partner that has stayed on the new key can still be held back.
    pub fn change_partner(&self, us: &str, partner: &str, mut change: PartnerChange, now: Timestamp) -> Result<()> {
        let config = self.config.get();
        let only_holds_back = change.date == Some(PartnerDate::HeldBack) && change.mark.is_none() && !change.reminds;
        let allows =
            move |campaign: &Campaign| campaign.is_open() || (campaign.stage == Stage::CalledOff && only_holds_back);
        let roll = self.latest_roll(us).filter(|roll| allows(&roll.campaign)).ok_or_else(|| none_open(us))?;
        let id = roll.campaign.id.clone();

        let Some(seat) = roll.seats(&config).find(|seat| seat.member.partner == partner) else {
            refuse!(UnknownPair, "{} is no partner of {}", quote(partner), quote(us));
        };
        if let Some(PartnerDate::Own(date)) = &mut change.date {
            *date = checked_date(*date, &*certificate_in(&config, &id)?, now)?;
        }
        let mut changed = seat.member.clone();
        change.apply_to(&mut changed, &roll.campaign, now);
        if changed.signs_with(&roll.campaign, now) == Generation::Old {
            check_has_old_key(&config, &id, partner, now)?;
        }
        if change.reminds {
            let with_cem = self.partners_with_cem(&config, &roll)?;
            check_can_be_reminded(&config, Seat { member: &changed, ..seat }, &with_cem)?;
        }

        let partner = partner.to_owned();
        let write = move |db: &Db| {
            let campaign = db.campaigns().get(&id)?.filter(allows).ok_or_else(|| none_open(&id.us))?;
            let mut member = db.campaigns().member(&id, &partner)?.ok_or_else(|| none_open(&id.us))?;
            change.apply_to(&mut member, &campaign, now);
            db.campaigns().put_members(&id, [&member])
        };
        self.store.ledger.write(write).wait()
    }

    /// Has all those told again that have not answered and can be reached, and gives their number.
    pub fn remind_all(&self, us: &str) -> Result<usize> {
        let config = self.config.get();
        let roll = self.roll_under_way(us)?;
        let with_cem = self.partners_with_cem(&config, &roll)?;

        let is_silent = |member: &Member| member.answer.is_none() && member.seen.is_none();
        let due = |seat: &Seat| is_silent(seat.member) && check_can_be_reminded(&config, *seat, &with_cem).is_ok();
        let partners: Vec<_> = roll.seats(&config).filter(due).map(|seat| seat.member.partner.clone()).collect();
        let count = partners.len();
        if count == 0 {
            refuse!(Stale, "no partner is left that has not answered and can be told by the agent");
        }

        let id = roll.campaign.id.clone();
        let remind = move |db: &Db| {
            super::change_members(db, &id, &partners, |_, member| {
                if is_silent(member) {
                    forget_telling(member);
                }
                Ok(())
            })
        };
        self.store.ledger.write(remind).wait()?;
        Ok(count)
    }

    /// Ends the campaign, and gives what the operator should be warned of.
    pub fn end_campaign(&self, us: &str, ending: Ending, now: Timestamp) -> Result<Vec<String>> {
        let config = self.config.get();
        let roll = self.roll_under_way(us)?;
        let id = roll.campaign.id.clone();

        match ending {
            Ending::Finish { is_forced } => {
                let finish = Finish { id, partners: partner_names(&config, us), is_forced, now };
                let forced = self.store.ledger.commit(finish).wait()?;
                Ok(finishing_warnings(&config, &roll, &forced))
            }
            Ending::CallOff { is_forced } => {
                let addresses_of = |seat: Seat| {
                    (seat.member.partner.clone(), mail_addresses(&config, seat.partner).unwrap_or_default())
                };
                let call_off = CallOff {
                    certificate: certificate_in(&config, &id)?,
                    addresses: roll.seats(&config).map(addresses_of).collect(),
                    subscriptions: self.events.of_agent(),
                    id,
                    is_forced,
                    now,
                };
                Ok(self.store.ledger.commit(call_off).wait()?.warnings())
            }
        }
    }

    /// A partner that has only said so may yet turn out not to have the certificate, so that needs an operator.
    pub(super) fn finish_if_all_are_seen(&self, config: &Config, roll: &Roll, now: Timestamp) -> Result<()> {
        let campaign = &roll.campaign;
        let is_done = |name: &String| {
            roll.members.get(name).is_some_and(|member| {
                member.has_moved(campaign, now)
                    && (member.seen.is_some() || member.answer == Some(Answer::AlreadyInUse))
            })
        };
        let partners = partner_names(config, &campaign.id.us);
        if campaign.date > now || partners.is_empty() || !partners.iter().all(is_done) {
            return Ok(());
        }

        let us = quote(&campaign.id.us);
        let line =
            format!("every partner of {us} is on the new key, so the rollover is finished, and the old key can go");
        let finish = Finish { id: campaign.id.clone(), partners, is_forced: false, now };
        let subscriptions = self.events.of_agent();
        let write = move |db: &Db| {
            finish.apply(db)?;
            let entry = RecordEntry::new(EntryKind::Change, Actor::agent(), format!("finish the rollover of {us}"));
            db.record().append([(now, &entry)])?;
            subscriptions.alert(db, "a rollover is finished", &line)?;
            Ok(line)
        };

        match self.store.ledger.write(write).wait() {
            Ok(line) => log::ok!("PAKC", log::AGENT, "{line}"),
            // Another node, or an operator, has been quicker.
            Err(fault) if matches!(fault.cause, Cause::NotFound | Cause::Stale) => {}
            Err(fault) => return Err(fault),
        }
        self.load_and_pass_on(Rows::Changed)
    }

    /// After a partner is removed.
    pub fn forget_member(&self, names: crate::model::PartnershipId) -> Result<()> {
        if self.latest_roll(&names.from).is_none() {
            return Ok(());
        }
        self.store.ledger.write(move |db| db.campaigns().forget_partner(&names)).wait()?;
        self.load_and_pass_on(Rows::Changed)
    }
}

fn check_has_old_key(config: &Config, id: &CampaignId, partner: &str, now: Timestamp) -> Result<()> {
    let mut own = config.keys.own(&id.us, partner).into_iter();
    if !own.any(|key| key.certificate.fingerprint != id.fingerprint && key.active_from <= now) {
        refuse!(Stale, "we have no other key for {}, so the new one must go on signing", quote(partner));
    }
    Ok(())
}

fn check_can_be_reminded(config: &Config, seat: Seat, with_cem: &HashSet<String>) -> Result<()> {
    let name = quote(&seat.member.partner);
    if seat.member.has_certificate() {
        refuse!(Stale, "{name} has the new certificate already");
    }
    if seat.member.date == PartnerDate::HeldBack {
        refuse!(Stale, "{name} is held back; give it a date first");
    }
    match mail_addresses(config, seat.partner) {
        _ if with_cem.contains(&seat.member.partner) => Ok(()),
        Ok(_) => Ok(()),
        Err(Obstacle::NoAddress) => refuse!(Stale, "{name} has no CEM, and its contact has no mail address"),
        Err(Obstacle::NoMailServer) => refuse!(Stale, "{name} has no CEM, and the agent has no mail server"),
    }
}

fn finishing_warnings(config: &Config, roll: &Roll, forced: &[String]) -> Vec<String> {
    let on_old = roll.seats(config).filter(|seat| seat.member.encrypts_for == Some(Generation::Old));
    let on_old: Vec<_> = on_old.map(|seat| seat.member.partner.clone()).collect();

    let mut warnings = Vec::new();
    if !forced.is_empty() {
        warnings.push(format!("The new key now signs for {}, who may refuse it.", name_some(forced)));
    }
    if !on_old.is_empty() {
        warnings.push(format!("Keep the old key for now, since {} last encrypted for it.", name_some(&on_old)));
    }
    warnings
}
