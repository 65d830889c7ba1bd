//! The certificates for TLS, as the dashboard and the metrics show them.

use super::Keys;
use crate::{
    diagnosis::tls_expiry::{TlsCertificate, User},
    model::Scope,
    registry::risks::EXPIRY_WARNING,
};
use jiff::Timestamp;
use serde::Serialize;
use std::collections::HashSet;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[schema(as = TlsCertificate)]
pub struct TlsCertificateRow {
    /// A listener's URL, a pair, a server of the fleet, or the agent.
    pub used_by: String,
    /// The option that names it, such as `--tls-cert`.
    pub option: &'static str,
    pub subject: String,
    /// SHA-256.
    pub fingerprint: String,
    #[schema(value_type = String)]
    pub not_after: Timestamp,
    #[serde(skip)]
    pub needs_attention: bool,
}

impl Keys {
    /// The `limit` that expire first, each once. A user who is confined to partners sees only those of their pairs.
    pub(super) fn tls_rows(&self, scope: &Scope, limit: usize) -> Vec<TlsCertificateRow> {
        let is_in_scope = |found: &TlsCertificate| match &found.user {
            User::Pair(names) => scope.has_pair(names),
            User::Agent | User::Listener(_) | User::Server(_) => !scope.is_confined(),
        };
        let now = self.clock.now();
        let row = |found: TlsCertificate| {
            let certificate = &found.certificate;
            TlsCertificateRow {
                used_by: found.user.to_string(),
                option: found.option,
                subject: certificate.subject(),
                fingerprint: certificate.fingerprint.clone(),
                not_after: certificate.not_after,
                needs_attention: certificate.not_after.duration_since(now) < EXPIRY_WARNING
                    && found.may_need_warning(now),
            }
        };

        let mut seen = HashSet::new();
        let all = self.tls.all().into_iter().filter(is_in_scope);
        all.filter(|found| seen.insert(found.certificate.fingerprint.clone())).take(limit).map(row).collect()
    }
}
