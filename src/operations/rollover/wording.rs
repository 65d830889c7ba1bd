//! Where a partner stands in a rollover, in words that suit the console and the pages alike.

use super::list::{RolloverRow, RolloverSummary};
use crate::{
    model::campaign::{Answer, Campaign, Generation, Member, MemberState, OfferProgress, PartnerDate, Stage},
    rollover::campaign::{Obstacle, name_some, show_date},
    store::ledger::WaitingLetter,
};
use jiff::Timestamp;

pub(super) struct Standing<'a> {
    pub campaign: &'a Campaign,
    pub member: &'a Member,
    /// Our latest mail to it, if that has not left.
    pub waiting: Option<&'a WaitingLetter>,
    pub obstacle: Option<Obstacle>,
    pub now: Timestamp,
}

impl Standing<'_> {
    fn offer(&self) -> Option<&OfferProgress> {
        self.member.offer.as_ref().map(|offer| &offer.progress)
    }

    fn signs_with_new(&self) -> bool {
        self.member.signs_with(self.campaign, self.now) == Generation::New
    }

    fn is_late(&self) -> bool {
        self.member.date_in(self.campaign).is_some_and(|date| date <= self.now)
    }

    pub fn told_by(&self) -> Option<&'static str> {
        if self.offer() == Some(&OfferProgress::Arrived) {
            Some("cem")
        } else if self.member.mailing.is_some() && self.waiting.is_none() {
            Some("mail")
        } else {
            self.member.told_by_hand.map(|_| "hand")
        }
    }

    pub fn state(&self) -> MemberState {
        let member = self.member;
        let stays_on_old = self.campaign.stage == Stage::CalledOff || member.date == PartnerDate::HeldBack;

        if (stays_on_old && !self.signs_with_new()) || member.rejection().is_some() {
            MemberState::Old
        } else if member.seen.is_some() {
            MemberState::Seen
        } else if member.has_certificate() {
            MemberState::Accepted
        } else if self.told_by().is_some() && !self.is_late() {
            MemberState::Told
        } else {
            MemberState::Old
        }
    }

    pub fn detail(&self) -> String {
        let member = self.member;
        match self.campaign.stage {
            Stage::CalledOff if self.signs_with_new() => {
                "It was on the new key when the change was called off, and stays on it.".to_owned()
            }
            Stage::CalledOff => "The change was called off, and the old key signs.".to_owned(),
            Stage::Finished if !member.has_certificate() => {
                "The change was finished without its word, and the new key signs.".to_owned()
            }
            Stage::Open | Stage::Finished => {
                let sentences = self.news().into_iter().chain(self.outlook());
                sentences.collect::<Vec<_>>().join(" ")
            }
        }
    }

    /// The latest that has happened.
    fn news(&self) -> Option<String> {
        let member = self.member;
        let news = match (&member.answer, member.encrypts_for) {
            (Some(Answer::Rejected { reason }), _) => {
                return Some(format!("It has rejected the certificate, with the words “{reason}”."));
            }
            (_, Some(Generation::New)) => "It encrypts for the new certificate.",
            _ if member.seen.is_some() => "It has used the new certificate.",
            (Some(Answer::AcceptedByCem), _) => "It has accepted our offer.",
            (Some(Answer::InstalledSaysPortal), _) => "It has confirmed on the portal that it has the certificate.",
            (Some(Answer::AcceptedSaysOperator), _) => "An operator has noted that it has the certificate.",
            (Some(Answer::AlreadyInUse), _) => "It has no older certificate of ours in use.",
            (None, _) => return self.telling(),
        };
        Some(news.to_owned())
    }

    fn telling(&self) -> Option<String> {
        let member = self.member;
        let mut sentences = Vec::new();

        sentences.extend(self.offer().map(|progress| match progress {
            OfferProgress::Claimed | OfferProgress::Queued { .. } => "Our offer by CEM is on its way.".to_owned(),
            OfferProgress::Arrived => "It has our offer by CEM, and has not answered.".to_owned(),
            OfferProgress::Failed { reason } => format!("Our offer by CEM has failed: {reason}."),
        }));
        sentences.extend(member.mailing.as_ref().map(|mailing| {
            let addresses = mailing.addresses.join(", ");
            let what = if mailing.has_link { "A mail with a link" } else { "A mail without a link" };
            match self.waiting {
                None => format!("{what} went to {addresses} on {}.", mailing.at.strftime("%Y-%m-%d")),
                Some(WaitingLetter { error: None, .. }) => format!("{what} to {addresses} is on its way."),
                Some(WaitingLetter { error: Some(error), .. }) => {
                    format!("{what} to {addresses} has not left, and is tried again: {error}.")
                }
            }
        }));
        sentences.extend(member.told_by_hand.map(|at| format!("An operator told it on {}.", at.strftime("%Y-%m-%d"))));

        let lacks_cem = if member.offer.is_none() { "it has not announced CEM, and " } else { "" };
        match self.obstacle {
            Some(Obstacle::NoAddress) => {
                sentences.push(format!("It is not told: {lacks_cem}its contact has no mail address."));
            }
            Some(Obstacle::NoMailServer) => {
                sentences.push(format!("It is not told: {lacks_cem}the agent has no mail server."));
            }
            None if sentences.is_empty() && member.date != PartnerDate::HeldBack => {
                sentences.push("It is about to be told.".to_owned());
            }
            None => {}
        }
        (!sentences.is_empty()).then(|| sentences.join(" "))
    }

    /// What that means for the key that signs.
    fn outlook(&self) -> Option<String> {
        let member = self.member;
        let outlook = match member.signs_from(self.campaign) {
            Some(date) if date > self.now => return Some(format!("The new key signs from {}.", show_date(date))),
            Some(_) if member.encrypts_for == Some(Generation::Old) => {
                "The new key signs, but its latest message was encrypted for the old one."
            }
            Some(_) => "The new key signs.",
            None if member.date == PartnerDate::HeldBack => "It is held back, so the old key signs.",
            None if self.is_late() => "Its date has passed, and the old key goes on signing.",
            None => return None,
        };
        Some(outlook.to_owned())
    }
}

/// What the agent cannot do in a rollover that has just begun.
pub(super) fn gaps(rollover: &RolloverSummary, rows: &[RolloverRow]) -> Vec<String> {
    let hindered_by = |obstacle| {
        let hindered = rows.iter().filter(|row| row.obstacle == Some(obstacle));
        let names: Vec<_> = hindered.map(|row| row.partner.clone()).collect();
        (!names.is_empty()).then(|| name_some(&names))
    };

    let mut gaps = Vec::new();
    if let Some(names) = hindered_by(Obstacle::NoAddress) {
        gaps.push(format!("These have no CEM and no mail address in their contact, so they are not told: {names}."));
    }
    if let Some(names) = hindered_by(Obstacle::NoMailServer) {
        gaps.push(format!("The agent has no mail server, so these are not told: {names}."));
    }
    if !rollover.has_portal && rows.iter().any(|row| row.is_mailed) {
        gaps.push("There is no partners' portal, so the mails have the certificate but no link.".to_owned());
    }
    gaps
}
