//! The client's side of OpenID Connect: the authorization code flow with PKCE.
//!
//! The provider is asked only while somebody logs in, so nothing else waits for it or fails with it.

mod claims;
mod documents;
mod flow;
mod id_token;
mod redeem;

pub use flow::{Callback, Flow};

use super::fetch::{Fetch, Fetched};
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result, refuse},
        log, text,
    },
    model::{settings::OidcSettings, sso::Identity},
    registry::Config,
};
use documents::{Cached, Discovery, Freshness};
use id_token::{Expected, Flaw, KeySet};
use serde_json::Value;
use std::{sync::Arc, time::Duration};
use url::Url;

const PATIENCE: Duration = Duration::from_secs(6);
const LONGEST_QUOTE: usize = 300;

/// The provider's own words, fit for a log.
fn quote(said: &str) -> String {
    format!("\"{}\"", text::printable(text::clip(said.trim(), LONGEST_QUOTE)))
}

/// The cause may name our files and our proxy, so it goes to the log and not to a stranger.
fn unusable(fault: Fault) -> Fault {
    log::warning!("WEBS", log::AGENT, "single sign-on cannot use the identity provider: {}", fault.text);
    Cause::Busy.because("the identity provider cannot be used just now; the agent's log says why")
}

async fn ask(request: Fetch, config: &Arc<Config>) -> Result<Fetched> {
    let OidcSettings { ca, proxy, .. } = &*config.settings().oidc;
    let headers = request.headers.clone().with("Accept", "application/json");
    Fetch { headers, ca: ca.clone(), proxy: proxy.clone(), timeout: PATIENCE, ..request }.send(config).await
}

/// Who we are to whom.
struct Registration<'a> {
    issuer: &'a str,
    client_id: &'a str,
}

impl Registration<'_> {
    fn of(settings: &OidcSettings) -> Result<Registration<'_>> {
        match (&settings.issuer, &settings.client_id) {
            (Some(issuer), Some(client_id)) if settings.is_complete() => Ok(Registration { issuer, client_id }),
            _ => refuse!(NotFound, "single sign-on is not set up here"),
        }
    }
}

/// Providers refuse a scope that they do not know, so without `--oidc-scopes` we ask only for those that they list.
fn scopes(settings: &OidcSettings, discovery: &Discovery) -> String {
    let wanted: Vec<&str> = match (&settings.scopes, &discovery.scopes_supported) {
        (Some(given), _) => given.split([',', ' ']).filter(|scope| !matches!(*scope, "" | "openid")).collect(),
        (None, Some(known)) => {
            known.iter().map(String::as_str).filter(|scope| matches!(*scope, "profile" | "email" | "groups")).collect()
        }
        (None, None) => vec!["profile", "email"],
    };
    [vec!["openid"], wanted].concat().join(" ")
}

pub struct Provider {
    clock: Clock,
    discovery: Cached<Discovery>,
    keys: Cached<KeySet>,
}

impl Provider {
    pub fn new(clock: Clock) -> Provider {
        Provider { clock, discovery: Cached::default(), keys: Cached::default() }
    }

    /// Where the browser goes to log in.
    pub async fn authorization_url(&self, flow: &Flow, config: &Arc<Config>) -> Result<Url> {
        let settings = &config.settings().oidc;
        let Registration { issuer, client_id } = Registration::of(settings)?;
        let discovery = self.discover(issuer, config).await?;

        let mut url = discovery.authorization_endpoint.clone();
        url.query_pairs_mut()
            .append_pair("response_type", "code")
            .append_pair("client_id", client_id)
            .append_pair("redirect_uri", flow.redirect_url.as_str())
            .append_pair("scope", &scopes(settings, &discovery))
            .append_pair("state", &flow.state())
            .append_pair("nonce", &flow.nonce())
            .append_pair("code_challenge", &flow.challenge())
            .append_pair("code_challenge_method", "S256");
        Ok(url)
    }

    /// Asks the provider who has logged in. A fault whose cause is local means that it could not be asked.
    pub async fn identify(&self, callback: &Callback, config: &Arc<Config>) -> Result<Identity> {
        let settings = &config.settings().oidc;
        let Registration { issuer, client_id } = Registration::of(settings)?;
        let discovery = self.discover(issuer, config).await?;
        check_sender(callback, &discovery)?;

        let tokens = redeem::redeem(callback, client_id, &discovery, config).await?;
        let claims = self.verify(&tokens.id_token, &discovery, config).await?;
        let nonce = callback.flow.nonce();
        let subject = Expected { issuer, client_id, nonce: &nonce, now: self.clock.now() }.check(&claims)?;

        // Okta, and providers that keep to the letter of the standard, leave these out of the ID token.
        let userinfo = match (&discovery.userinfo_endpoint, &tokens.access_token) {
            (Some(url), Some(token)) if claims::lacks_groups(&claims, &settings.groups_claim) => {
                redeem::userinfo(url, token, subject, config).await?
            }
            _ => Value::Null,
        };
        Ok(claims::identity(subject, [&claims, &userinfo], &settings.groups_claim))
    }

    async fn discover(&self, issuer: &str, config: &Arc<Config>) -> Result<Arc<Discovery>> {
        let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        self.discovery.get(&Url::parse(&url).map_err(Fault::internal)?, Freshness::Usual, config).await
    }

    async fn verify(&self, token: &str, discovery: &Discovery, config: &Arc<Config>) -> Result<Value> {
        let known = self.keys.get(&discovery.jwks_uri, Freshness::Usual, config).await?;
        match known.verify(token) {
            // The provider may have changed its key.
            Err(Flaw::UnknownKey | Flaw::Signature) => {
                let newest = self.keys.get(&discovery.jwks_uri, Freshness::Doubted, config).await?;
                Ok(newest.verify(token)?)
            }
            verdict => Ok(verdict?),
        }
    }
}

/// A code from another provider must never be shown to ours (RFC 9207).
fn check_sender(callback: &Callback, discovery: &Discovery) -> Result<()> {
    match &callback.issuer {
        Some(named) if *named != discovery.issuer => {
            refuse!(Unauthorized, "the answer is from another identity provider, {}", quote(named))
        }
        None if discovery.authorization_response_iss_parameter_supported == Some(true) => {
            refuse!(Unauthorized, "the answer does not name its identity provider (iss), though ours always does")
        }
        _ => Ok(()),
    }
}
