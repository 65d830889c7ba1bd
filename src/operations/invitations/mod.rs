//! The operator's side of onboarding: giving out links to the portal, and deciding on what partners enter there.

mod approval;
mod listing;

pub use approval::*;
pub use listing::*;

use super::{Call, Edits, Services, Time, our_profile::typical_partner};
use crate::{
    access::Principal,
    base::{
        clock::{Clock, later},
        fault::{Cause, Fault, Result, refuse},
        log,
        text::quote,
    },
    model::{
        PartnerId, PartnershipId, Party,
        invitation::{Invitation, InvitationState},
    },
    net::{listeners::Listeners, portal_address::portal_url},
    registry::{Registry, risks::is_loopback},
    store::{Store, ledger::LinkTerms},
};
use jiff::Timestamp;
use serde::Serialize;
use std::{sync::Arc, time::Duration};
use utoipa::ToSchema;

const USUAL_LIFE: Duration = Duration::from_secs(14 * 24 * 3600);
const LONGEST_REASON: usize = 500;

/// How a request names an invitation: by its own name, or by that of the partner that it is for.
#[derive(Debug, Clone)]
pub struct InvitationName {
    name: Party,
    /// It may be left out where that leaves no doubt.
    us: Option<Party>,
    /// The same for the policy, with `*` for a name of ours that is left out.
    pub(super) names: PartnershipId,
}

impl InvitationName {
    pub fn new(name: Party, us: Option<Party>) -> InvitationName {
        let names = PartnershipId::new(us.as_deref().unwrap_or("*"), &name);
        InvitationName { name, us, names }
    }

    /// For the record of changes.
    pub(super) fn words(&self) -> String {
        match &self.us {
            Some(us) => format!("{} --as={us}", self.name),
            None => self.name.to_string(),
        }
    }
}

/// Gives a new link, in place of all that this name has had.
pub struct Invite {
    pub name: InvitationName,
    pub expires: Option<Timestamp>,
}

impl Invite {
    pub fn refusal_at_start() -> Fault {
        Cause::BadParameter.because("at start-up there is nobody to show a link to; give invite once with ctl")
    }
}

#[derive(Serialize, ToSchema)]
pub struct Invited {
    pub name: String,
    #[serde(rename = "as")]
    pub us: String,
    /// The link, which is shown only now.
    pub url: String,
    pub expires: Time,
    /// The AS2 name of the partner, if the link is for one that exists.
    pub partner: Option<String>,
    pub warnings: Vec<String>,
}

/// Turns an entry down. The partner reads why, and may correct it.
pub struct Decline {
    pub name: InvitationName,
    pub reason: Option<String>,
}

/// Ends an invitation with all of its links. A partner that it has led to stays.
pub struct RemoveInvitation(pub InvitationName);

/// Until `dbconnect` has succeeded, the ledger in use is not the one that has the invitations.
pub(super) fn check_ledger(services: &dyn Services, store: &Store) -> Result<()> {
    if services.lacks_database() && !store.ledger.is_shared() {
        refuse!(Database, "the database that has the invitations is not connected yet");
    }
    Ok(())
}

pub struct Invitations {
    pub services: Arc<dyn Services>,
    pub store: Arc<Store>,
    pub registry: Arc<Registry>,
    pub edits: Arc<Edits>,
    pub ports: Arc<Listeners>,
    pub clock: Clock,
}

impl Invitations {
    pub(super) fn invite(&self, call: &Call, request: Invite) -> Result<Invited> {
        if *call.permit.principal() == Principal::Configuration {
            return Err(Invite::refusal_at_start());
        }
        let config = self.registry.get();
        let Some(portal) = portal_url(&config, &self.ports) else {
            refuse!(BadParameter, "the partners' portal is not running; start portal://ADDR:PORT opens it");
        };
        check_ledger(&*self.services, &self.store)?;
        let id = self.whom_to_invite(call, &request.name)?;

        let is_partner = config.partners().get(&id).is_some();
        if !is_partner && config.keys.own(&id.us, typical_partner(&config, &id.us, call.permit.scope())).is_empty() {
            refuse!(BadParameter, "{} has no key yet, so there is no certificate to show to a partner", id.us);
        }

        let now = self.clock.now();
        let made_by = match call.permit.principal() {
            Principal::Web(user) => user.name.clone(),
            _ => "the console".to_owned(),
        };
        let terms = LinkTerms { made_by, now, expires: request.expires.unwrap_or_else(|| later(now, USUAL_LIFE)) };
        let expires = terms.expires;

        let earlier = self.all_named(call, &InvitationName::new(id.name.clone(), Some(id.us.clone())))?.pop();
        let issue = self.store.ledger.write(move |db| {
            let invitations = db.invitations();
            let invitation = match earlier {
                _ if is_partner => invitations.of_partner(&id.outbound(), &terms)?,
                Some(earlier) if earlier.partner.is_none() => earlier,
                // Its partner has been taken out of the configuration.
                Some(earlier) => {
                    invitations.remove(&earlier.id)?;
                    invitations.add(&id.us, &id.name, None, &terms)?
                }
                None => invitations.add(&id.us, &id.name, None, &terms)?,
            };
            invitations.remove_links(&invitation.id)?;
            let secret = invitations.add_link(&invitation.id, terms.expires)?;
            Ok((invitation, secret))
        });
        let (invitation, secret) = issue.wait()?;
        log::ok!("PRTL", log::AGENT, "{} is invited to the portal until {expires:.0}", quote(&invitation.name));

        let mut warnings = Vec::new();
        if is_loopback(&portal) {
            warnings.push("the link leads to this machine's own address, which a partner cannot reach".to_owned());
        }
        if invitation.partner.is_none() && config.settings().agent.public_url.is_none() {
            warnings.push("no public URL is set, so the partner may be shown a URL that it cannot reach".to_owned());
        }
        let Invitation { name, us, partner, .. } = invitation;
        Ok(Invited { name, us, url: secret.link(&portal), expires: Time(expires), partner, warnings })
    }

    /// The name of an invitation that has been approved stands for its partner.
    fn whom_to_invite(&self, call: &Call, wanted: &InvitationName) -> Result<PartnerId> {
        let config = self.registry.get();
        let partners = config.partners();
        if partners.is_our_name(&wanted.name) {
            refuse!(BadParameter, "{} is our own name; give the partner's", wanted.name);
        }
        if let Ok(partner) = partners.find(&wanted.name, wanted.us.as_ref()) {
            return Ok(partner.id.clone());
        }

        let earlier = self.all_named(call, wanted)?;
        let us = match (&wanted.us, &earlier[..]) {
            (Some(us), _) => us.clone(),
            (None, [only]) => Party::parse(&only.us).map_err(Fault::internal)?,
            (None, _) => partners.our_only_name()?,
        };
        if !partners.is_our_name(&us) {
            refuse!(BadParameter, "{us} is no AS2 name of ours");
        }

        let approved = earlier.iter().filter(|earlier| earlier.us == *us).find_map(Invitation::names);
        let partner = approved.map(|names| PartnerId::receiver_of(&names)).filter(|id| partners.get(id).is_some());
        Ok(partner.unwrap_or(PartnerId { name: wanted.name.clone(), us }))
    }

    pub(super) fn decline(&self, call: &Call, request: Decline) -> Result<()> {
        let reason = request.reason.filter(|reason| !reason.trim().is_empty());
        if reason.as_ref().is_some_and(|reason| reason.chars().count() > LONGEST_REASON) {
            refuse!(BadParameter, "a reason has {LONGEST_REASON} characters at most");
        }

        let mut invitation = self.waiting(call, &request.name)?;
        invitation.state = InvitationState::Declined;
        invitation.progress.reason = reason;
        self.store.ledger.write(move |db| db.invitations().update(&invitation)).wait()
    }

    pub(super) fn remove(&self, call: &Call, RemoveInvitation(name): RemoveInvitation) -> Result<()> {
        let id = self.find(call, &name)?.id;
        self.store.ledger.write(move |db| db.invitations().remove(&id)).wait()
    }

    fn all_named(&self, call: &Call, wanted: &InvitationName) -> Result<Vec<Invitation>> {
        let mut found = self.store.ledger.read(|db| db.invitations().named(&wanted.name))?;
        found.retain(|invitation| wanted.us.as_ref().is_none_or(|us| invitation.us == **us));
        found.retain(|invitation| call.permit.scope().has_partner(invitation.concerns()));

        // One invitation may bear as its own name the AS2 name of another's partner.
        if found.iter().any(|invitation| invitation.name == *wanted.name) {
            found.retain(|invitation| invitation.name == *wanted.name);
        }
        Ok(found)
    }

    fn find(&self, call: &Call, wanted: &InvitationName) -> Result<Invitation> {
        let mut found = self.all_named(call, wanted)?;
        match found.pop() {
            None => refuse!(NotFound, "there is no invitation for {}", wanted.name),
            Some(invitation) if found.is_empty() => Ok(invitation),
            Some(_) => {
                refuse!(BadParameter, "{} is invited by several of our names; choose one with --as=", wanted.name)
            }
        }
    }

    /// The invitation, if its entry waits for a decision.
    fn waiting(&self, call: &Call, wanted: &InvitationName) -> Result<Invitation> {
        let invitation = self.find(call, wanted)?;
        match invitation.state {
            InvitationState::Waiting => Ok(invitation),
            InvitationState::Open => refuse!(Stale, "{} has entered nothing yet", wanted.name),
            InvitationState::Declined => refuse!(Stale, "{} is declined, and has entered nothing since", wanted.name),
            InvitationState::Approved => refuse!(Stale, "{} is a partner already", wanted.name),
        }
    }
}
