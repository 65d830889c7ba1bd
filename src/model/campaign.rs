//! A change of our certificate for all partners of one of our names, and how far each partner has come.
//!
//! The rule that keeps traffic flowing is [`Member::signs_from`]: the new key signs for a partner only once that
//! partner is known to have its certificate. A date alone never changes a key.

use super::{PartnershipId, settings::Choice};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// How long before its date a partner is reminded, and the operator told who is missing.
const REMINDER: SignedDuration = SignedDuration::from_hours(7 * 24);

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CampaignId {
    /// Our AS2 name.
    pub us: String,
    /// Of the new certificate.
    pub fingerprint: String,
}

impl CampaignId {
    pub fn names_with(&self, partner: &str) -> PartnershipId {
        PartnershipId::new(&self.us, partner)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Campaign {
    pub id: CampaignId,
    pub started: Timestamp,
    /// For each partner that has no date of its own.
    pub date: Timestamp,
    pub stage: Stage,
    pub ended: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = RolloverStage)]
pub enum Stage {
    Open,
    Finished,
    CalledOff,
}

impl Campaign {
    pub fn is_open(&self) -> bool {
        self.stage == Stage::Open
    }
}

/// One of the two certificates of a change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Generation {
    Old,
    New,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PartnerDate {
    #[default]
    Common,
    Own(Timestamp),
    /// The old key signs, whatever the partner does.
    HeldBack,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    Early,
    Near,
    Due,
}

/// A date, and how near it was at some moment. Each is announced once.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Milestone {
    pub date: Timestamp,
    pub phase: Phase,
}

impl Milestone {
    pub fn at(date: Timestamp, now: Timestamp) -> Milestone {
        let phase = match date.duration_since(now) {
            left if left > REMINDER => Phase::Early,
            left if left.is_positive() => Phase::Near,
            _ => Phase::Due,
        };
        Milestone { date, phase }
    }
}

/// Our offer by Certificate Exchange Messaging.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CemOffer {
    pub request_id: String,
    pub since: Timestamp,
    pub progress: OfferProgress,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OfferProgress {
    /// A node is about to queue it. If that node ends first, the offer is made again.
    Claimed,
    Queued {
        message_id: String,
    },
    Arrived,
    Failed {
        reason: String,
    },
}

/// Our latest mail to a partner.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Mailing {
    pub addresses: Vec<String>,
    pub at: Timestamp,
    /// How the uids of its deliveries start.
    pub uid: String,
    pub has_link: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    AcceptedByCem,
    InstalledSaysPortal,
    AcceptedSaysOperator,
    /// The new key signed for it before the campaign reached it.
    AlreadyInUse,
    Rejected {
        reason: String,
    },
}

/// Where a partner stands, in one word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = RolloverState)]
pub enum MemberState {
    /// It has not been told, has rejected the certificate, or has let its date pass.
    Old,
    Told,
    Accepted,
    /// Its traffic has shown that it has the certificate.
    Seen,
}

impl Choice for MemberState {
    const CHOICES: &[(Self, &str)] =
        &[(Self::Old, "old"), (Self::Told, "told"), (Self::Accepted, "accepted"), (Self::Seen, "seen")];
}

/// One partner's part in a campaign.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Member {
    pub partner: String,
    /// The fingerprints of the keys that we had for this partner alone.
    pub succeeds: Vec<String>,
    pub date: PartnerDate,

    pub offer: Option<CemOffer>,
    pub mailing: Option<Mailing>,
    pub told_by_hand: Option<Timestamp>,
    /// What the partner has last been told.
    pub announced: Option<Milestone>,
    /// What the operator has last been alerted of.
    pub alerted: Option<Milestone>,

    pub answer: Option<Answer>,
    /// When traffic first showed that it has the certificate.
    pub seen: Option<Timestamp>,
    /// What its latest signed and encrypted message was encrypted for.
    pub encrypts_for: Option<Generation>,
    /// The new key signs since then, whatever the date.
    pub in_use_since: Option<Timestamp>,
}

impl Member {
    /// `None` while it is held back.
    pub fn date_in(&self, campaign: &Campaign) -> Option<Timestamp> {
        match self.date {
            PartnerDate::Common => Some(campaign.date),
            PartnerDate::Own(date) => Some(date),
            PartnerDate::HeldBack => None,
        }
    }

    pub fn milestone(&self, campaign: &Campaign, now: Timestamp) -> Option<Milestone> {
        self.date_in(campaign).map(|date| Milestone::at(date, now))
    }

    pub fn rejection(&self) -> Option<&str> {
        match &self.answer {
            Some(Answer::Rejected { reason }) => Some(reason),
            _ => None,
        }
    }

    pub fn has_certificate(&self) -> bool {
        self.rejection().is_none() && (self.answer.is_some() || self.seen.is_some())
    }

    /// When the new key signs for this partner. `None` if nothing that is known today will make it.
    pub fn signs_from(&self, campaign: &Campaign) -> Option<Timestamp> {
        match campaign.stage {
            Stage::Finished => Some(Timestamp::UNIX_EPOCH),
            // The clock of another node may be behind that of the one that has noted the use.
            _ if self.in_use_since.is_some() => Some(Timestamp::UNIX_EPOCH),
            Stage::Open if self.has_certificate() => self.date_in(campaign),
            Stage::Open | Stage::CalledOff => None,
        }
    }

    pub fn signs_with(&self, campaign: &Campaign, now: Timestamp) -> Generation {
        if self.signs_from(campaign).is_some_and(|date| date <= now) { Generation::New } else { Generation::Old }
    }

    /// Whether the new key is used in both directions, as far as traffic shows.
    pub fn has_moved(&self, campaign: &Campaign, now: Timestamp) -> bool {
        self.signs_with(campaign, now) == Generation::New && self.encrypts_for != Some(Generation::Old)
    }

    pub fn has_live_offer(&self) -> bool {
        self.offer.as_ref().is_some_and(|offer| !matches!(offer.progress, OfferProgress::Failed { .. }))
    }

    /// Whether we change keys as soon as the partner does. Many products hold one certificate for a partner, and
    /// refuse the old signature from the moment that they have the new certificate. One with CEM holds both.
    pub fn is_followed(&self, campaign: &Campaign) -> bool {
        campaign.is_open() && self.seen.is_none() && !self.has_live_offer() && self.date != PartnerDate::HeldBack
    }

    pub fn note_sighting(&mut self, campaign: &Campaign, sighting: &Sighting, now: Timestamp) {
        if sighting.has_encrypted_for_new && self.is_followed(campaign) {
            self.in_use_since.get_or_insert(now);
        }
        if sighting.has_encrypted_for_new || sighting.has_confirmed_new_signature {
            self.seen.get_or_insert(now);
            self.answer.take_if(|answer| matches!(answer, Answer::Rejected { .. }));
        }
        self.encrypts_for = sighting.encrypts_for.or(self.encrypts_for);
    }

    /// The partner says on the portal that it has installed the certificate, which may have replaced the old one.
    pub fn note_installed(&mut self, now: Timestamp) {
        self.answer = Some(Answer::InstalledSaysPortal);
        if self.date != PartnerDate::HeldBack {
            self.in_use_since.get_or_insert(now);
        }
    }

    /// The old key signs again, unless traffic has shown that the partner has the new certificate.
    pub fn withdraw_installed(&mut self) {
        if self.answer == Some(Answer::InstalledSaysPortal) && self.seen.is_none() {
            self.answer = None;
            self.in_use_since = None;
        }
    }

    /// Keeps the new key signing if it does so now, since the partner may have dropped the old certificate.
    pub fn keep_present_key(&mut self, campaign: &Campaign, now: Timestamp) {
        if self.signs_with(campaign, now) == Generation::New {
            self.in_use_since.get_or_insert(now);
        }
    }
}

/// What a partner's traffic has shown since it was last written down.
#[derive(Debug, Clone, Default)]
pub struct Sighting {
    /// Of its latest message.
    pub encrypts_for: Option<Generation>,
    pub has_encrypted_for_new: bool,
    pub has_confirmed_new_signature: bool,
}

/// A mail to a partner, with our certificate.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Letter {
    pub subject: String,
    pub text: String,
    /// The name for the attachment.
    pub file_name: String,
    /// In PEM, with its chain. A letter that calls the change off has none.
    pub certificate: Option<String>,
}
