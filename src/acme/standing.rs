//! What a listener presents, and what the operator is told of it.

use super::{
    slot::identity_of,
    timing::{self, Occasions},
};
use crate::{
    model::settings::AcmeSettings,
    net::issued::ServerIdentity,
    scheduler::health::{Impact, Part, ProbeResult},
    store::ledger::{AcmeCertificate, AcmeSetback},
};
use jiff::Timestamp;

pub(super) fn part(settings: &AcmeSettings) -> Part {
    Part::new("acme", settings.sorted_hosts().join(","))
}

/// Of the certificates that were ordered for other settings, the valid one that has most of the names. With it, adding
/// a name or changing the CA does not close the listener until the new certificate has come.
pub(super) fn stand_in(settings: &AcmeSettings, all: &[AcmeCertificate], now: Timestamp) -> Option<ServerIdentity> {
    let names_had = |identity: &ServerIdentity| settings.hosts.iter().filter(|host| identity.names(host)).count();
    let candidates = all.iter().filter_map(identity_of);
    let usable = candidates.filter(|identity| identity.certificate.not_after > now && names_had(identity) > 0);
    usable.max_by_key(|identity| (names_had(identity), identity.certificate.not_before))
}

/// The cause of a failure, and what happens next.
pub(super) fn explain(setback: &AcmeSetback, occasions: Occasions) -> String {
    let next = timing::next_try(setback, occasions).max(setback.at);
    let sooner = if next > setback.not_before { ", or at a reload" } else { "" };
    format!("{}. The next try is at {next:.0}{sooner}", setback.text)
}

/// `expiry` is that of the certificate that was ordered for these very settings, and `failure` says why no new one came.
pub(super) fn trouble(
    settings: &AcmeSettings,
    expiry: Option<Timestamp>,
    failure: Option<String>,
    now: Timestamp,
) -> Option<ProbeResult> {
    let hosts = settings.sorted_hosts().join(", ");
    let (impact, text) = match (expiry, failure) {
        (None, None) => {
            let ca = settings.directory.host_str().unwrap_or_default();
            (Impact::Warning, format!("there is no TLS certificate for {hosts} yet; it is being ordered from {ca}"))
        }
        (None, Some(why)) => (Impact::Partial, format!("there is no TLS certificate for {hosts} yet: {why}")),
        (Some(expiry), why) if expiry <= now => {
            let why = why.unwrap_or_else(|| "a new one is being ordered".to_owned());
            (Impact::Partial, format!("the TLS certificate for {hosts} expired at {expiry:.0}: {why}"))
        }
        (Some(expiry), Some(why)) => {
            let text = format!("the TLS certificate for {hosts} expires at {expiry:.0}, and is not renewed yet: {why}");
            (Impact::Warning, text)
        }
        (Some(_), None) => return None,
    };
    Some(ProbeResult { impact, text })
}
