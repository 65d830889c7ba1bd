//! The upkeep of open campaigns: what partners have done is noted, and whoever must act is told.

use super::{Roll, change_members, name_some, new_key, show_date, telling::note_offer};
use crate::{
    base::{
        fault::Result,
        log::{self, lock},
        text::quote,
    },
    model::campaign::{Answer, Campaign, CampaignId, CemOffer, Member, Milestone, OfferProgress, Phase},
    places::events::Subscriptions,
    registry::Config,
    rollover::{Rollover, Rows},
    store::ledger::{CemStatus, Db, Operation},
};
use jiff::{SignedDuration, Timestamp};
use std::collections::BTreeMap;

/// For so long after a telling, its outcome is looked for more often.
const BUSY_SPELL: SignedDuration = SignedDuration::from_secs(30);

/// What the operator is still to be alerted of.
fn alert_due(campaign: &Campaign, member: &Member, now: Timestamp) -> Option<Milestone> {
    let milestone = member.milestone(campaign, now).filter(|_| !member.has_certificate())?;
    let is_late = match milestone.phase {
        Phase::Early => false,
        // In a campaign of a few days, nobody has had the time to answer.
        Phase::Near => Milestone::at(milestone.date, campaign.started).phase == Phase::Early,
        Phase::Due => true,
    };
    (member.alerted != Some(milestone) && (is_late || member.rejection().is_some())).then_some(milestone)
}

/// Raises one alert for each kind of trouble, and gives their lines.
struct AlertOfStragglers {
    id: CampaignId,
    partners: Vec<String>,
    subscriptions: Subscriptions,
    now: Timestamp,
}

impl Operation for AlertOfStragglers {
    type Output = Vec<String>;

    fn apply(self, db: &Db) -> Result<Vec<String>> {
        let us = quote(&self.id.us);
        let mut alerts = Vec::new();
        let mut by_date = BTreeMap::<Timestamp, Vec<String>>::new();

        change_members(db, &self.id, &self.partners, |campaign, member| {
            let Some(milestone) = alert_due(campaign, member, self.now) else { return Ok(()) };
            member.alerted = Some(milestone);
            match member.rejection() {
                Some(reason) => {
                    let partner = quote(&member.partner);
                    let line = format!("{partner} has rejected the new certificate of {us}. Their reason: {reason}");
                    alerts.push(("a partner has rejected our new certificate", line));
                }
                None => by_date.entry(milestone.date).or_default().push(member.partner.clone()),
            }
            Ok(())
        })?;

        for (date, partners) in by_date {
            let lack = format!("{} partner(s) have not confirmed the new certificate of {us}", partners.len());
            let names = name_some(&partners);
            alerts.push(if date > self.now {
                let line = format!("{lack}, which is due on {}: {names}. listrollover shows why", show_date(date));
                ("our certificate changes soon", line)
            } else {
                let line = format!(
                    "{lack} by {}, so the old key goes on signing for them: {names}. listrollover shows why",
                    show_date(date)
                );
                ("partners are still on our old certificate", line)
            });
        }

        for (cause, line) in &alerts {
            self.subscriptions.alert(db, cause, line)?;
        }
        Ok(alerts.into_iter().map(|(_, line)| line).collect())
    }
}

impl Rollover {
    /// One round for each open campaign. Says whether there is news to expect soon.
    pub fn tend_campaigns(&self, now: Timestamp) -> Result<bool> {
        let _alone = lock(&self.campaigns.tending);
        self.drop_campaigns_without_key()?;

        let mut is_busy = false;
        for roll in self.latest_rolls().iter().filter(|roll| roll.campaign.is_open()) {
            is_busy |= self.tend(&roll.campaign.id, now)?;
        }
        Ok(is_busy)
    }

    /// Each step may change members that the next one reads, so they are loaded in between.
    fn tend(&self, id: &CampaignId, now: Timestamp) -> Result<bool> {
        let fresh_roll = || -> Result<_> {
            self.load_and_pass_on(Rows::Changed)?;
            Ok(self.open_roll(&id.us).filter(|roll| roll.campaign.id == *id))
        };
        self.book_sightings(now)?;

        let Some(roll) = fresh_roll()? else { return Ok(false) };
        let config = self.config.get();
        self.enrol_newcomers(&config, &roll, now)?;
        self.follow_campaign_offers(&roll)?;
        self.take_confirmations(&roll, now)?;

        // A node that cannot decrypt with the key must not have partners encrypt for it.
        let Some(certificate) = new_key(&config, id).map(|key| key.certificate.clone()) else { return Ok(false) };
        let Some(roll) = fresh_roll()? else { return Ok(false) };
        if self.tell(&config, &roll, &certificate, now)? {
            self.wake();
        }

        let Some(roll) = fresh_roll()? else { return Ok(false) };
        self.alert_of_stragglers(&config, &roll, now)?;
        self.finish_if_all_are_seen(&config, &roll, now)?;

        let offers = roll.members.values().filter_map(|member| member.offer.as_ref());
        let mut under_way = offers.filter(|offer| matches!(offer.progress, OfferProgress::Queued { .. }));
        Ok(under_way.any(|offer| now.duration_since(offer.since) < BUSY_SPELL))
    }

    pub(super) fn book_sightings(&self, now: Timestamp) -> Result<()> {
        let _alone = lock(&self.campaigns.booking);

        for (id, mut sightings) in self.store.traffic.sightings.take() {
            let Some(roll) = self.open_roll(&id.us).filter(|roll| roll.campaign.id == id) else { continue };
            sightings.retain(|partner, sighting| {
                roll.members.get(partner).is_some_and(|known| {
                    let mut member = known.clone();
                    member.note_sighting(&roll.campaign, sighting, now);
                    member != *known
                })
            });
            if sightings.is_empty() {
                continue;
            }

            let book = move |db: &Db| {
                change_members(db, &id, sightings.keys(), |campaign, member| {
                    member.note_sighting(campaign, &sightings[&member.partner], now);
                    Ok(())
                })
            };
            self.store.ledger.write(book).wait()?;
        }
        Ok(())
    }

    /// Notes which of the queued offers have arrived, or failed.
    fn follow_campaign_offers(&self, roll: &Roll) -> Result<()> {
        let mut ended = BTreeMap::new();
        for member in roll.members.values() {
            let Some(offer) = &member.offer else { continue };
            let OfferProgress::Queued { message_id } = &offer.progress else { continue };

            let progress = match self.store.ledger.read(|db| db.messages().named(message_id, true))? {
                Some(message) if message.state.is_under_way() => continue,
                Some(message) if message.state.is_success() => OfferProgress::Arrived,
                Some(message) => {
                    OfferProgress::Failed { reason: format!("message {} is {}", message.id, message.state.name()) }
                }
                None => OfferProgress::Failed { reason: "its message is no longer kept".to_owned() },
            };
            ended.insert(member.partner.clone(), CemOffer { progress, ..offer.clone() });
        }
        if ended.is_empty() {
            return Ok(());
        }

        let id = roll.campaign.id.clone();
        let note = move |db: &Db| {
            change_members(db, &id, ended.keys(), |_, member| {
                let CemOffer { request_id, progress, .. } = &ended[&member.partner];
                note_offer(member, request_id, progress.clone());
                Ok(())
            })
        };
        self.store.ledger.write(note).wait()
    }

    /// The partner may refuse the old key from now on, so this does not wait for the upkeep, unless it fails.
    pub fn follow_confirmation(&self, us: &str) {
        if let Some(roll) = self.open_roll(us) {
            let _ = self.take_confirmations(&roll, Timestamp::now()).and_then(|()| self.catch_up());
        }
        self.wake();
    }

    /// Takes over what partners have confirmed on the portal.
    fn take_confirmations(&self, roll: &Roll, now: Timestamp) -> Result<()> {
        let id = roll.campaign.id.clone();
        let is_unheard = |member: &Member| member.answer != Some(Answer::InstalledSaysPortal);

        let confirmations = self.store.ledger.read(|db| db.invitations().confirmations(&id.us, &id.fingerprint))?;
        let partners: Vec<_> =
            confirmations.into_iter().filter(|name| roll.members.get(name).is_some_and(is_unheard)).collect();
        if partners.is_empty() {
            return Ok(());
        }

        let note = move |db: &Db| {
            change_members(db, &id, &partners, |_, member| {
                if is_unheard(member) {
                    member.note_installed(now);
                }
                Ok(())
            })
        };
        self.store.ledger.write(note).wait()
    }

    fn alert_of_stragglers(&self, config: &Config, roll: &Roll, now: Timestamp) -> Result<()> {
        let stragglers = roll.seats(config).filter(|seat| alert_due(&roll.campaign, seat.member, now).is_some());
        let partners: Vec<_> = stragglers.map(|seat| seat.member.partner.clone()).collect();
        if partners.is_empty() {
            return Ok(());
        }

        let subscriptions = self.events.of_agent();
        let alert = AlertOfStragglers { id: roll.campaign.id.clone(), partners, subscriptions, now };
        for line in self.store.ledger.commit(alert).wait()? {
            log::warning!("PAKC", log::AGENT, "{line}");
        }
        Ok(())
    }

    /// `removekey` has ended the key, and with it all that its campaign could do.
    fn drop_campaigns_without_key(&self) -> Result<()> {
        let is_removed = |id: &CampaignId| {
            lock(&self.loaded).iter().any(|row| {
                let is_its_key = row.us == id.us && row.partner == "*" && row.fingerprint == id.fingerprint;
                is_its_key && row.standing == CemStatus::Removed
            })
        };
        let rolls = lock(&self.campaigns.rolls).clone();

        for roll in rolls.iter().filter(|roll| is_removed(&roll.campaign.id)) {
            let campaign = roll.campaign.clone();
            let subscriptions = self.events.of_agent();
            let remove = move |db: &Db| {
                if db.campaigns().get(&campaign.id)?.as_ref() != Some(&campaign) {
                    return Ok(());
                }
                if campaign.is_open() {
                    let line = format!(
                        "the rollover of {} has ended, since its key was removed. The partners have not been told, \
                         and what they encrypt for that key is refused",
                        quote(&campaign.id.us)
                    );
                    log::warning!("PAKC", log::AGENT, "{line}");
                    subscriptions.alert(db, "a rollover has lost its key", &line)?;
                }
                db.campaigns().remove(&campaign.id)
            };
            self.store.ledger.write(remove).wait()?;
            self.load_and_pass_on(Rows::Changed)?;
        }
        Ok(())
    }
}
