//! `listinvites`: each invitation, with what an operator should weigh before approving it.

use super::{Invitations, approval::Candidate};
use crate::{
    base::fault::Result,
    model::{
        Scope,
        invitation::{Invitation, InvitationState},
    },
    net::portal_address::portal_url,
    operations::{Call, CertificateFacts, Time},
    protocol::x509::Usage,
    registry::Config,
    store::ledger::InvitationFilter,
};
use jiff::Timestamp;
use openssl::pkey::Id;
use serde::Serialize;
use url::{Host, Url};
use utoipa::ToSchema;

const MOST_LISTED: u64 = 5000;
const SHORTEST_RSA_KEY: u32 = 2048;

#[derive(Default)]
pub struct ListInvitations {
    pub state: Option<InvitationState>,
    pub search: Option<String>,
    pub skip: u64,
    pub limit: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct InvitationList {
    /// Those that wait come first, and then the newest.
    pub invitations: Vec<InvitationRow>,
    /// How many match.
    pub total: u64,
    /// The cursor of the next page.
    pub next: Option<u64>,
    /// Where links lead. It is null while there is no portal.
    pub portal: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct InvitationRow {
    pub name: String,
    #[serde(rename = "as")]
    pub us: String,
    pub state: InvitationState,
    pub created: Time,
    pub created_by: String,
    pub expires: Time,
    /// None of its links works any more.
    pub expired: bool,
    /// What the partner has entered, or has as a partner.
    pub as2_name: Option<String>,
    pub url: Option<String>,
    pub contact: Option<String>,
    /// SHA-256 of the certificate that it has entered.
    pub fingerprint: Option<String>,
    pub certificate: Option<CertificateFacts>,
    pub entered: Option<Time>,
    /// The address that the entry came from.
    pub entered_from: Option<String>,
    /// What a declined partner is told.
    pub reason: Option<String>,
    /// Why an entry that waits cannot be approved.
    pub obstacle: Option<String>,
    /// What else is odd about it.
    pub warnings: Vec<String>,
    /// When the partner's test last got through to us.
    pub passed_inbound: Option<Time>,
    /// When ours last got through to the partner.
    pub passed_outbound: Option<Time>,
}

impl Invitations {
    pub(in crate::operations) fn list(&self, call: &Call, request: ListInvitations) -> Result<InvitationList> {
        let ListInvitations { state, search, skip, limit } = request;
        let scope = call.permit.scope();
        let limit = limit.unwrap_or(MOST_LISTED).min(MOST_LISTED);
        let filter = InvitationFilter { scope: scope.clone(), state, search, skip, limit };
        let (found, total) = self.store.ledger.read(|db| db.invitations().find(&filter))?;

        let config = self.registry.get();
        let now = self.clock.now();
        let end = skip + found.len() as u64;
        let rows = found.iter().map(|invitation| self.row(&config, invitation, scope, now));
        Ok(InvitationList {
            invitations: rows.collect::<Result<_>>()?,
            total,
            next: (end < total).then_some(end),
            portal: portal_url(&config, &self.ports).map(String::from),
        })
    }

    fn row(&self, config: &Config, invitation: &Invitation, scope: &Scope, now: Timestamp) -> Result<InvitationRow> {
        let entry = invitation.progress.entry.as_ref();
        let candidate = entry.map(|entry| Candidate::of(invitation, entry)).transpose()?;
        let waiting = candidate.as_ref().filter(|_| invitation.state == InvitationState::Waiting);
        let is_declined = invitation.state == InvitationState::Declined;

        let obstacle = waiting.map(|candidate| self.obstacle(config, invitation, candidate, scope)).transpose()?;

        Ok(InvitationRow {
            name: invitation.name.clone(),
            us: invitation.us.clone(),
            state: invitation.state,
            created: Time(invitation.created),
            created_by: invitation.created_by.clone(),
            expires: Time(invitation.expires),
            expired: invitation.expires <= now,
            as2_name: invitation.partner.clone().or_else(|| entry.map(|entry| entry.as2_name.clone())),
            url: entry.map(|entry| entry.url.clone()),
            contact: entry.map(|entry| entry.contact.clone()),
            fingerprint: candidate.as_ref().map(|candidate| candidate.certificate.fingerprint.clone()),
            certificate: candidate.as_ref().map(|candidate| CertificateFacts::of(&candidate.certificate)),
            entered: entry.and_then(|entry| Timestamp::from_millisecond(entry.entered).ok()).map(Time),
            entered_from: entry.map(|entry| entry.address.clone()),
            reason: invitation.progress.reason.clone().filter(|_| is_declined),
            obstacle: obstacle.flatten(),
            warnings: waiting.map(|candidate| warnings(config, candidate, scope, now)).unwrap_or_default(),
            passed_inbound: invitation.passed_inbound.map(Time),
            passed_outbound: invitation.passed_outbound.map(Time),
        })
    }
}

fn warnings(config: &Config, candidate: &Candidate, scope: &Scope, now: Timestamp) -> Vec<String> {
    let certificate = &candidate.certificate;
    let mut warnings = Vec::from_iter(certificate.date_problem(now));
    warnings.extend(certificate.objection(Usage::ENCRYPT).or_else(|| certificate.objection(Usage::VERIFY)));

    let bits = certificate.key.bits();
    if certificate.key.id() == Id::RSA && bits < SHORTEST_RSA_KEY {
        warnings.push(format!("its key has only {bits} bits"));
    }
    if is_internal(&candidate.url) {
        warnings.push("its URL leads into a private network, perhaps ours; we would post to it".to_owned());
    }

    let mut others = config.keys.iter().filter(|(from, to, _)| scope.has_partner(from) || scope.has_partner(to));
    if others.any(|(.., key)| key.certificate.der == certificate.der) {
        warnings.push("we have this certificate already, for another partner".to_owned());
    }
    warnings
}

/// Judged by the URL's text alone, since even looking its host up would be a call before approval.
fn is_internal(url: &Url) -> bool {
    let is_private = |address: std::net::Ipv4Addr| {
        address.is_loopback() || address.is_private() || address.is_link_local() || address.is_unspecified()
    };
    match url.host() {
        Some(Host::Ipv4(address)) => is_private(address),
        Some(Host::Ipv6(address)) => {
            let is_local = address.is_unique_local() || address.is_unicast_link_local();
            is_local
                || address.is_loopback()
                || address.is_unspecified()
                || address.to_ipv4_mapped().is_some_and(is_private)
        }
        Some(Host::Domain(name)) => {
            let name = name.trim_end_matches('.');
            !name.contains('.') || [".localhost", ".local", ".internal"].iter().any(|end| name.ends_with(end))
        }
        None => false,
    }
}
