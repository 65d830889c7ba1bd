//! An OAuth client that a web user gives.
//!
//! The token URL decides where the client's secret goes. So a web user gives a client whole, with its secret, or
//! turns OAuth off, or leaves all of it alone. No part of it is ever combined with a stored secret.

use crate::model::{
    Partnership, Provenance, Site,
    settings::{Assignment, Given, Key, Overrides, Setting, Settings},
};

pub const OAUTH_KEYS: [Key; 4] = [Key::OauthUrl, Key::OauthClientId, Key::OauthClientSecret, Key::OauthScope];

pub(super) fn is_part(given: &Given) -> bool {
    OAUTH_KEYS.contains(&given.key())
}

/// Whether these settings have a secret of their own, or turn OAuth off.
pub(super) fn is_decided_by(wanted: &Overrides) -> bool {
    wanted.iter().any(|given| match &given.assignment {
        Assignment::Set(Setting::OauthClientSecret(secret)) => !secret.is_reference() && !given.is_masked(),
        Assignment::Reset(key) => *key == Key::OauthUrl,
        Assignment::Set(_) => false,
    })
}

/// Takes every part back, so that none comes from the pair beneath or from `set`.
pub(super) fn take_back(overrides: &mut Overrides) {
    for key in OAUTH_KEYS {
        overrides.put(Given { provenance: Provenance::Web, ..Assignment::Reset(key).into() });
    }
}

/// The token request presents our TLS client certificate too, which must not reach a site that a web user has chosen.
pub(super) fn would_show_our_certificate(wanted: &Partnership, in_force: &Settings) -> bool {
    let login = wanted.overrides.over_defaults().login;
    let Some(token_url) = &login.oauth_url else { return false };

    let mut known_urls = wanted.url.iter().chain(&in_force.login.oauth_url);
    in_force.tls.certificate.is_some() && !known_urls.any(|known| Site::is_shared_by(known, token_url))
}
