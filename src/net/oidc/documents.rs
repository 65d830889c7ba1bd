//! What the identity provider publishes: its discovery document and its keys. Both are fetched when a login needs
//! them, and so seldom that no stranger can make us flood the provider.

use super::{ask, quote, unusable};
use crate::{
    base::fault::{PeerRole, Result, refuse},
    model::{address::show_url, settings::OidcSettings, sso::is_private_channel},
    net::fetch::Fetch,
    registry::Config,
};
use serde::{Deserialize, de::DeserializeOwned};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::Mutex;
use url::Url;

/// A key that the provider has withdrawn is trusted no longer than this.
const LIFE: Duration = Duration::from_mins(15);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(2);
const PAUSE_BETWEEN_DOUBTS: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
pub struct Discovery {
    pub issuer: String,
    pub authorization_endpoint: Url,
    pub token_endpoint: Url,
    pub jwks_uri: Url,
    pub userinfo_endpoint: Option<Url>,
    pub scopes_supported: Option<Vec<String>>,
    pub token_endpoint_auth_methods_supported: Option<Vec<String>>,
    pub authorization_response_iss_parameter_supported: Option<bool>,
}

pub trait Document: DeserializeOwned {
    fn check(&self, _: &OidcSettings) -> Result<()> {
        Ok(())
    }
}

impl Document for super::id_token::KeySet {}

impl Document for Discovery {
    fn check(&self, settings: &OidcSettings) -> Result<()> {
        if settings.issuer.as_ref() != Some(&self.issuer) {
            refuse!(BadParameter, "it calls itself {}; --oidc-issuer must be exactly that", quote(&self.issuer));
        }

        let required = [&self.authorization_endpoint, &self.token_endpoint, &self.jwks_uri];
        match required.into_iter().chain(&self.userinfo_endpoint).find(|url| !is_private_channel(url)) {
            Some(url) => refuse!(BadParameter, "it names {}, which is not https", show_url(url)),
            None => Ok(()),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    Usual,
    /// The copy may be out of date, since a token does not fit it.
    Doubted,
}

struct Fetched<D> {
    url: Url,
    settings: Arc<OidcSettings>,
    outcome: Result<Arc<D>>,
    at: Instant,
    reason: Freshness,
}

impl<D> Fetched<D> {
    fn serves(&self, wanted: Freshness) -> bool {
        let life = match (&self.outcome, wanted, self.reason) {
            (Err(_), ..) => PAUSE_AFTER_FAILURE,
            (Ok(_), Freshness::Usual, _) => LIFE,
            (Ok(_), Freshness::Doubted, Freshness::Doubted) => PAUSE_BETWEEN_DOUBTS,
            (Ok(_), Freshness::Doubted, Freshness::Usual) => Duration::ZERO,
        };
        self.at.elapsed() < life
    }
}

/// The last copy of a document. Those who need a new one wait here for a single request.
pub struct Cached<D>(Mutex<Option<Fetched<D>>>);

impl<D> Default for Cached<D> {
    fn default() -> Cached<D> {
        Cached(Mutex::new(None))
    }
}

impl<D: Document> Cached<D> {
    pub async fn get(&self, url: &Url, wanted: Freshness, config: &Arc<Config>) -> Result<Arc<D>> {
        let settings = config.settings().oidc.clone();
        let mut last = self.0.lock().await;
        if let Some(last) = last.as_ref().filter(|last| last.url == *url && last.settings == settings)
            && last.serves(wanted)
        {
            return last.outcome.clone();
        }

        let outcome = fetch(url, config).await.map(Arc::new).map_err(unusable);
        *last =
            Some(Fetched { url: url.clone(), settings, outcome: outcome.clone(), at: Instant::now(), reason: wanted });
        outcome
    }
}

async fn fetch<D: Document>(url: &Url, config: &Arc<Config>) -> Result<D> {
    let answer = ask(Fetch::get(PeerRole::IdentityProvider, url.clone()), config).await?;
    if answer.status != 200 {
        refuse!(HttpStatus, "{} answers HTTP {}; is --oidc-issuer right?", show_url(url), answer.status);
    }

    match serde_json::from_slice::<D>(&answer.body) {
        Ok(document) => document.check(&config.settings().oidc).map(|()| document),
        Err(error) => refuse!(BadParameter, "{} is not what OpenID Connect has there: {error}", show_url(url)),
    }
}
