//! `approve`: an entry becomes a partner.
//!
//! An entry cannot be changed while it waits, so what is approved is what was listed. The partner, its certificate
//! and the invitation's new state are one commit.

use super::{InvitationName, Invitations};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log,
    },
    model::{
        Direction, PartnerId, Partnership, Party, Scope, address,
        invitation::{Invitation, InvitationState, PartnerEntry},
        settings::{MdnRequest, Overrides, Setting},
    },
    operations::{Call, our_profile::typical_partner, partners::FreeInboxes},
    protocol::{
        as2::open::Requirement,
        x509::{Certificate, formats::Certificates},
    },
    registry::{Config, Draft},
};
use jiff::Timestamp;
use serde::Serialize;
use std::sync::Arc;
use url::Url;
use utoipa::ToSchema;

pub struct Approve {
    pub name: InvitationName,
    pub seen: SeenEntry,
}

/// What the operator has checked. The approval fails if the entry has something else.
#[derive(Default)]
pub struct SeenEntry {
    pub as2_name: Option<String>,
    pub url: Option<String>,
    /// All of it, with or without colons.
    pub fingerprint: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Approved {
    /// The new partner's AS2 name.
    pub partner: String,
    #[serde(rename = "as")]
    pub us: String,
    pub url: String,
    pub fingerprint: String,
    pub inbox: String,
    pub warnings: Vec<String>,
}

/// An entry in typed form.
pub(super) struct Candidate {
    pub id: PartnerId,
    pub url: Url,
    pub certificate: Arc<Certificate>,
    contact: String,
}

impl Candidate {
    pub fn of(invitation: &Invitation, entry: &PartnerEntry) -> Result<Candidate> {
        let party = |name: &str| Party::parse(name).map_err(Fault::internal);
        Ok(Candidate {
            id: PartnerId { name: party(&entry.as2_name)?, us: party(&invitation.us)? },
            url: address::url(&entry.url).map_err(Fault::internal)?,
            certificate: Certificates::read(entry.certificate.as_bytes())?.leaf()?,
            contact: entry.contact.clone(),
        })
    }

    /// A confined operator learns nothing of other partners by this.
    fn objection_to_name(&self, config: &Config, invitation: &Invitation, scope: &Scope) -> Option<String> {
        let name = &self.id.name;
        if !scope.has_partner(name) {
            return Some(format!("it has entered the AS2 name {name}, which is none of your partners"));
        }
        let partners = config.partners();
        if partners.our_names().any(|ours| ours.eq_ignore_ascii_case(name)) {
            return Some(format!("it has entered {name}, which is an AS2 name of ours"));
        }

        // An operator may invite a partner that another name of ours has, but the invited cannot choose to be one.
        let is_operators_choice = invitation.name == **name;
        let is_namesake =
            |other: &&PartnerId| other.name.eq_ignore_ascii_case(name) && (!is_operators_choice || **other == self.id);
        let namesake = partners.iter().map(|partner| &partner.id).find(is_namesake);
        namesake.map(|_| format!("it has entered the AS2 name {name}, which a partner has already"))
    }

    fn check_against(&self, seen: &SeenEntry) -> Result<()> {
        let fingerprint = seen.fingerprint.as_ref().map(|text| text.replace([':', ' '], "").to_ascii_lowercase());
        let differences = [
            ("AS2 name", seen.as2_name.as_ref().is_some_and(|name| *name != *self.id.name)),
            ("URL", seen.url.as_ref().is_some_and(|url| address::url(url).ok().as_ref() != Some(&self.url))),
            ("certificate", fingerprint.is_some_and(|seen| seen != self.certificate.fingerprint)),
        ];
        match differences.into_iter().find(|(_, differs)| *differs) {
            Some((what, _)) => refuse!(Stale, "the entry has another {what} than you have checked; look at it again"),
            None => Ok(()),
        }
    }

    /// Both pairs are made as the web console makes them, so no login of `set` goes to this URL.
    fn save_in(&self, draft: &mut Draft, scope: &Scope) -> Result<()> {
        let config = draft.config().clone();
        let contact = || Setting::Contact(self.contact.clone());
        let sending = [Setting::Sign(true), Setting::Encrypt(true), Setting::Mdn(MdnRequest::Signed), contact()];
        let receiving = [Setting::Require(Requirement { signed: true, encrypted: true }), contact()];

        draft.insist_on_unchanged(&self.id);
        draft.amend_pair(Partnership {
            url: Some(self.url.clone()),
            overrides: Overrides::from_iter(sending),
            ..Partnership::new(self.id.outbound(), Direction::Out)
        })?;
        draft.amend_pair(Partnership {
            inbox: Some(FreeInboxes::of(&config, scope).take_for(&self.id)),
            overrides: Overrides::from_iter(receiving),
            ..Partnership::new(self.id.inbound(), Direction::In)
        })?;
        draft.add_certificate(&self.id.outbound(), self.certificate.clone(), Timestamp::UNIX_EPOCH)?;

        if !config.keys.has_own_in_use(&self.id.us, &self.id.name, Timestamp::now()) {
            draft.share_keys(&self.id.outbound(), typical_partner(&config, &self.id.us, scope))?;
        }
        Ok(())
    }
}

impl Invitations {
    /// Why the entry cannot become a partner, if it cannot.
    pub(super) fn obstacle(
        &self,
        config: &Config,
        invitation: &Invitation,
        candidate: &Candidate,
        scope: &Scope,
    ) -> Result<Option<String>> {
        if let Some(objection) = candidate.objection_to_name(config, invitation, scope) {
            return Ok(Some(objection));
        }

        let name = &candidate.id.name;
        let namesakes = self.store.ledger.read(|db| db.invitations().named(name))?;
        let is_rival =
            |other: &Invitation| other.id != invitation.id && other.us == invitation.us && other.name == **name;
        let is_reserved = namesakes.iter().any(is_rival);
        Ok(is_reserved.then(|| format!("it has entered the AS2 name {name}, under which somebody else is invited")))
    }

    pub(in crate::operations) fn approve(&self, call: &Call, request: Approve) -> Result<Approved> {
        let invitation = self.waiting(call, &request.name)?;
        let entry = invitation.progress.entry.as_ref().ok_or_else(|| Fault::internal("the entry is missing"))?;
        let candidate = Candidate::of(&invitation, entry)?;
        candidate.check_against(&request.seen)?;

        let scope = call.permit.scope();
        let name = &candidate.id.name;
        let approved =
            Invitation { state: InvitationState::Approved, partner: Some(str::to_owned(name)), ..invitation.clone() };

        self.edits.save(call.provenance.clone(), |draft| {
            draft.confine_to(scope);
            if let Some(obstacle) = self.obstacle(draft.config(), &invitation, &candidate, scope)? {
                return Err(Cause::Stale.because(format!("{} cannot be approved: {obstacle}", request.name.name)));
            }
            candidate.save_in(draft, scope)?;

            let names = candidate.id.outbound();
            draft.also_write(Box::new(move |db| {
                db.invitations().forget_partner(&names)?;
                db.invitations().update(&approved).map(|()| 1)
            }));
            Ok(())
        })?;

        let fingerprint = candidate.certificate.fingerprint.clone();
        log::ok!("PRTL", log::AGENT, "{name} is approved, with {} and SHA-256 {fingerprint}", candidate.url);

        let has_expired = invitation.expires <= self.clock.now();
        let expiry =
            has_expired.then(|| "its link has expired; invite it again, so that it can run the tests".to_owned());
        let config = self.registry.get();
        let inbox = config.pairs_of(&candidate.id.inbound()).first().map(|pair| config.inbox(pair));
        Ok(Approved {
            partner: str::to_owned(name),
            us: invitation.us,
            url: candidate.url.to_string(),
            fingerprint,
            inbox: inbox.map(|inbox| config.show_location(&inbox)).unwrap_or_default(),
            warnings: Vec::from_iter(expiry),
        })
    }
}
