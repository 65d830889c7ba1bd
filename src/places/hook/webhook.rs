//! A URL that gets a POST for each event, signed as Standard Webhooks are.

use super::timed_out;
use crate::{
    base::fault::{Cause, PeerRole, Result},
    model::settings::Settings,
    net::{
        Trouble,
        client::{Client, Outgoing, Route},
        tls::TlsFiles,
    },
    places::destination::{Destination, Item},
    protocol::mime::{self, Headers},
    registry::Config,
};
use jiff::Timestamp;
use openssl::{hash::MessageDigest, pkey::PKey, sign::Signer};
use std::sync::Arc;
use tokio::runtime::Handle;
use url::Url;

pub struct Webhook {
    config: Arc<Config>,
    url: Url,
    runtime: Handle,
    client: Client,
}

impl Webhook {
    pub fn new(config: Arc<Config>, url: Url, runtime: Handle) -> Webhook {
        Webhook { config, url, runtime, client: Client::default() }
    }

    fn headers(&self, id: &str, body: &str) -> Result<Headers> {
        let now = Timestamp::now().as_second();
        let mut headers = Headers::default()
            .with("Content-Type", "application/json")
            .with("Webhook-Id", id)
            .with("Webhook-Timestamp", now.to_string());
        if let Some(secret) = &self.config.settings().events.hook_secret {
            headers.push("Webhook-Signature", signatures(secret.reveal(), &format!("{id}.{now}.{body}"))?);
        }
        Ok(headers)
    }

    /// The login, proxy and certificates of the settings are for partners, so it has none of them.
    fn route(&self) -> Result<Route> {
        Ok(Route {
            tls: TlsFiles::trusting(self.config.settings().events.hook_ca.as_deref()),
            role: PeerRole::Webhook,
            takes_cut_answer: true,
            ..Route::to(&crate::model::Endpoint::bare(self.url.clone()), Settings::defaults())?
        })
    }
}

impl Destination for Webhook {
    fn put(&mut self, item: Item) -> Result<(), Trouble> {
        let body = serde_json::json!(item.facts_with_id()).to_string();
        let headers = self.headers(item.id, &body)?;
        let route = self.route()?;
        let timeout = self.config.settings().events.hook_timeout;

        let post = self.client.post(&self.config, &route, &headers, Outgoing::bytes(body.into_bytes()));
        let answer = self.runtime.block_on(async { tokio::time::timeout(timeout, post).await });
        let status = answer.map_err(|_| timed_out(timeout))?.map_err(|failure| failure.fault)?.status;

        let fault = Cause::HttpStatus.because(format!("it answered HTTP {status}")).with_http_status(status);
        match status {
            200..300 => Ok(()),
            429 | 502..=504 => Err(Trouble::Down(fault)),
            _ => Err(Trouble::Refused(fault)),
        }
    }
}

/// The keys that a receiver may make of the secret. The Standard Webhooks libraries take it as base64,
/// with `whsec_` before it or without, and other receivers take its text as it is.
fn keys(secret: &str) -> Vec<Vec<u8>> {
    let decode = |text: &str| mime::unbase64(text.as_bytes()).filter(|key| !key.is_empty());
    match secret.strip_prefix("whsec_").and_then(decode) {
        Some(key) => vec![key],
        None => std::iter::once(secret.into()).chain(decode(secret)).collect(),
    }
}

/// One signature for each key. A receiver accepts the call if any of them is right.
fn signatures(secret: &str, signed: &str) -> Result<String> {
    let mut signatures = Vec::new();
    for key in keys(secret) {
        let key = PKey::hmac(&key)?;
        let mac = Signer::new(MessageDigest::sha256(), &key)?.sign_oneshot_to_vec(signed.as_bytes())?;
        signatures.push(format!("v1,{}", mime::base64(&mac)));
    }
    Ok(signatures.join(" "))
}
