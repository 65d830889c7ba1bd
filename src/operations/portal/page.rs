//! All that a visitor is shown. Each field is chosen for the partner's eyes; no type of the console's is passed on.

use super::{Portal, Visit};
use crate::{
    base::{fault::Result, text},
    model::{
        Message, PartnerId, PartnershipId, Scope, State, connection_test,
        explanation::ForPartner,
        invitation::{Invitation, InvitationState, PartnerEntry},
    },
    operations::{CertificateFacts, OurProfile, Time, our_profile::typical_partner},
    protocol::x509::formats::Certificates,
    registry::Config,
    rollover::certificate_of,
    store::ledger::{CemKey, CemStatus, Filter},
};
use jiff::SignedDuration;
use serde::Serialize;

/// Of the partner's messages, so many good ones and so many refused ones are shown.
const MOST_MESSAGES: u64 = 5;
const MESSAGES_SINCE: SignedDuration = SignedDuration::from_hours(7 * 24);
const LONGEST_MESSAGE_ID: usize = 200;
const MOST_OFFERS: usize = 5;

#[derive(Serialize)]
pub struct PortalPage {
    /// What the invitation calls the partner.
    name: String,
    state: InvitationState,
    expires: Time,
    ours: OurProfile,
    /// What the partner has entered, until it is approved.
    entry: Option<ShownEntry>,
    /// Why that was declined.
    reason: Option<String>,
    partner: Option<Partnered>,
}

#[derive(Serialize)]
struct ShownEntry {
    as2_name: String,
    url: String,
    contact: String,
    certificate: CertificateFacts,
}

/// What only an approved partner sees.
#[derive(Serialize)]
struct Partnered {
    as2_name: String,
    /// Without its login and its query, which an operator may have put a secret into.
    url: Option<String>,
    certificates: Vec<CertificateFacts>,
    offers: Vec<ShownOffer>,
    /// The fingerprints of our next certificates that it has said are installed.
    installed: Vec<String>,
    test_file: TestFile,
    passed_inbound: Option<Time>,
    passed_outbound: Option<Time>,
    /// Newest first.
    received: Vec<ShownMessage>,
    our_test: Option<ShownMessage>,
    is_new: bool,
    can_finish: bool,
}

#[derive(Serialize)]
struct TestFile {
    name: &'static str,
    text: &'static str,
}

#[derive(Serialize)]
struct ShownOffer {
    certificate: CertificateFacts,
    is_rejected: bool,
    reason: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Outcome {
    PassedTest,
    /// It has gone to our inbox.
    Document,
    UnderWay,
    Failed,
}

/// Nothing here comes from inside a message, since whoever sent it may not be who encrypted it.
#[derive(Serialize)]
struct ShownMessage {
    at: Time,
    message_id: String,
    outcome: Outcome,
    sentence: Option<String>,
    advice: Option<String>,
}

impl ShownMessage {
    fn of(message: &Message) -> ShownMessage {
        let outcome = match message.state {
            state if state.is_under_way() => Outcome::UnderWay,
            State::Received if message.is_set_aside() => Outcome::Failed,
            State::Received if !connection_test::is_test(message) => Outcome::Document,
            State::Received | State::Sent | State::Delivered => Outcome::PassedTest,
            _ => Outcome::Failed,
        };
        let explanation = ForPartner::of(message).filter(|_| matches!(outcome, Outcome::Failed));

        ShownMessage {
            at: Time(message.created),
            message_id: text::clip(&message.message_id, LONGEST_MESSAGE_ID).to_owned(),
            outcome,
            sentence: explanation.as_ref().map(|explanation| explanation.sentence.clone()),
            advice: explanation.map(|explanation| explanation.advice),
        }
    }
}

impl ShownEntry {
    fn of(entry: &PartnerEntry) -> Result<ShownEntry> {
        let certificate = Certificates::read(entry.certificate.as_bytes())?.leaf()?;
        Ok(ShownEntry {
            as2_name: entry.as2_name.clone(),
            url: entry.url.clone(),
            contact: entry.contact.clone(),
            certificate: CertificateFacts::of(&certificate),
        })
    }
}

impl ShownOffer {
    /// An offer that is accepted shows among the partner's certificates.
    fn of(offer: &CemKey) -> Option<ShownOffer> {
        let is_rejected = offer.standing == CemStatus::Rejected;
        let certificate = certificate_of(offer).ok().filter(|_| is_rejected || offer.standing == CemStatus::Waiting)?;
        Some(ShownOffer { certificate: CertificateFacts::of(&certificate), is_rejected, reason: offer.reason.clone() })
    }
}

impl Portal {
    pub fn page(&self, visit: &Visit) -> Result<PortalPage> {
        let invitation = &visit.invitation;
        let config = self.registry.get();
        let ours = self.profile_for(&config, invitation);
        let entry = invitation.progress.entry.as_ref().filter(|_| invitation.partner.is_none());

        Ok(PortalPage {
            name: invitation.name.clone(),
            state: invitation.state,
            expires: Time(invitation.expires),
            entry: entry.map(ShownEntry::of).transpose()?,
            reason: invitation.progress.reason.clone(),
            partner: invitation.names().map(|names| self.partnered(&config, invitation, &names, &ours)).transpose()?,
            ours,
        })
    }

    pub(super) fn profile_for(&self, config: &Config, invitation: &Invitation) -> OurProfile {
        let us = &invitation.us;
        match &invitation.partner {
            Some(partner) => self.profiles.towards(config, us, partner),
            None => {
                let profile = self.profiles.towards(config, us, typical_partner(config, us, &Scope::All));
                OurProfile { requires_signing: true, requires_encryption: true, ..profile }
            }
        }
    }

    fn partnered(
        &self,
        config: &Config,
        invitation: &Invitation,
        names: &PartnershipId,
        ours: &OurProfile,
    ) -> Result<Partnered> {
        let url = config.partners().get(&PartnerId::receiver_of(names)).and_then(|partner| partner.url());
        let certificates = config.keys.verifiers(&names.from, &names.to);
        let offers = self.store.ledger.read(|db| db.invitations().offers_of(names))?;

        let mut installed = Vec::new();
        for next in ours.certificates.iter().filter(|certificate| certificate.is_next) {
            let fingerprint = &next.facts.fingerprint;
            if self.store.ledger.read(|db| db.invitations().confirmed(names, fingerprint))?.is_some() {
                installed.push(fingerprint.clone());
            }
        }

        Ok(Partnered {
            as2_name: names.to.clone(),
            url: url.map(|url| format!("{}{}", url.origin().ascii_serialization(), url.path())),
            certificates: certificates.iter().map(|certificate| CertificateFacts::of(certificate)).collect(),
            offers: offers.iter().rev().filter_map(ShownOffer::of).take(MOST_OFFERS).collect(),
            installed,
            test_file: TestFile { name: connection_test::FILE_NAME, text: connection_test::TEXT },
            passed_inbound: invitation.passed_inbound.map(Time),
            passed_outbound: invitation.passed_outbound.map(Time),
            received: self.received(invitation, names)?.iter().map(ShownMessage::of).collect(),
            our_test: self.last_test(invitation)?.as_ref().map(ShownMessage::of),
            is_new: invitation.progress.entry.is_some() && !invitation.progress.is_finished,
            can_finish: invitation.can_finish(),
        })
    }

    /// Nothing from before the invitation is shown, when the name may have been another partner's.
    fn received(&self, invitation: &Invitation, names: &PartnershipId) -> Result<Vec<Message>> {
        let since = self.clock.now().checked_sub(MESSAGES_SINCE).unwrap_or_default().max(invitation.created);

        let mut messages = Vec::new();
        for state in [State::Received, State::Rejected] {
            let filter = Filter {
                from: Some(names.to.clone()),
                to: Some(names.from.clone()),
                state: Some(state.name().to_owned()),
                since: Some(since),
                limit: MOST_MESSAGES,
                ..Filter::default()
            };
            messages.extend(self.store.ledger.read(|db| db.search().find(&filter))?);
        }
        messages.sort_by_key(|message| std::cmp::Reverse(message.id));
        Ok(messages)
    }
}
