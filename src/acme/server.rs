//! Requests to a CA: its directory, nonces, our account, and its errors.

use super::{
    account::Account,
    failure::{Failure, Problem, ProblemKind},
    timing,
};
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, PeerRole, Result, refuse},
        text,
    },
    model::{address::show_url, settings::AcmeSettings},
    net::fetch::{Fetch, Fetched},
    registry::Config,
};
use jiff::Timestamp;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};
use std::sync::Arc;
use tokio::runtime::Handle;
use url::Url;

/// A CA may refuse any nonce, and gives a new one with the refusal.
const NONCE_TRIES: usize = 10;
const TOO_MANY_REQUESTS: u16 = 429;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Directory {
    new_nonce: Url,
    new_account: Url,
    pub new_order: Url,
    pub renewal_info: Option<Url>,
    #[serde(default)]
    meta: Meta,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Meta {
    terms_of_service: Option<String>,
    external_account_required: bool,
}

/// A success.
pub(super) struct Answer {
    pub body: Vec<u8>,
    location: Option<Url>,
    pub retry_at: Option<Timestamp>,
}

impl Answer {
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body).map_err(|error| {
            let start = text::excerpt(&self.body);
            let why = text::printable(text::clip(&error.to_string(), 200)).into_owned();
            Cause::HttpStatus.because(format!("the CA's answer {start} is not ACME ({why}); check --acme-directory"))
        })
    }

    pub fn location(&self) -> Result<Url> {
        self.location.clone().ok_or_else(|| Cause::HttpStatus.because("the CA's answer has no Location"))
    }
}

/// How to reach one CA. Its methods block.
#[derive(Clone)]
pub(super) struct Server {
    pub settings: Arc<AcmeSettings>,
    pub config: Arc<Config>,
    pub runtime: Handle,
    pub clock: Clock,
}

impl Server {
    pub fn directory(&self) -> Result<Directory, Failure> {
        Ok(self.get(&self.settings.directory)?.json()?)
    }

    pub fn get(&self, url: &Url) -> Result<Answer, Failure> {
        self.judge(url, self.send(Fetch::get(PeerRole::AcmeServer, url.clone()))?)
    }

    fn send(&self, fetch: Fetch) -> Result<Fetched> {
        if fetch.url.scheme() != "https" && self.settings.directory.scheme() == "https" {
            refuse!(BadUrl, "the CA names {}, which is no https:// URL", show_url(&fetch.url));
        }
        let fetch = Fetch { ca: self.settings.ca.clone(), proxy: self.settings.proxy.clone(), ..fetch };
        self.runtime.block_on(fetch.send(&self.config))
    }

    fn judge(&self, url: &Url, Fetched { status, headers, body }: Fetched) -> Result<Answer, Failure> {
        let now = self.clock.now();
        let retry_at = headers.get("Retry-After").and_then(|value| timing::retry_after(&value, now));
        if (200..300).contains(&status) {
            let location = headers.get("Location").and_then(|location| url.join(&location).ok());
            return Ok(Answer { body, location, retry_at });
        }

        let problem: Problem = serde_json::from_slice(&body).unwrap_or_default();
        let is_limited = status == TOO_MANY_REQUESTS || problem.kind == ProblemKind::RateLimited;
        let is_passing = is_limited || status >= 500 || problem.kind == ProblemKind::BadNonce;
        Err(Failure {
            is_final: !is_passing,
            not_before: retry_at.or_else(|| is_limited.then(|| timing::end_of_unknown_limit(now))),
            ..problem.into_failure(&format!("the CA answered HTTP {status} at {}", show_url(url)), None)
        })
    }
}

/// Signed requests under our account.
pub(super) struct Session {
    pub server: Server,
    pub directory: Directory,
    pub account: Account,
    nonce: Option<String>,
}

impl Session {
    /// Finds our account at the CA, or opens one.
    pub fn open(server: Server, account: Account) -> Result<Session, Failure> {
        let mut session = Session { directory: server.directory()?, server, account, nonce: None };
        let url = session.directory.new_account.clone();

        let answer = match session.post(&url, Some(&json!({ "onlyReturnExisting": true }))) {
            Err(failure) if failure.kind == ProblemKind::NoAccount => {
                let application = session.application()?;
                session.post(&url, Some(&application))?
            }
            found => found?,
        };
        let account = answer.location()?;
        session.account.url = Some(account.clone());

        let contacts = session.contacts();
        let known = answer.json::<Value>().unwrap_or_default()["contact"].clone();
        if !session.server.settings.contacts.is_empty() && known != contacts {
            session.post(&account, Some(&json!({ "contact": contacts })))?;
        }
        Ok(session)
    }

    fn contacts(&self) -> Value {
        self.server.settings.contacts.iter().map(|address| format!("mailto:{address}")).collect()
    }

    fn application(&self) -> Result<Value> {
        let settings = &self.server.settings;
        let meta = &self.directory.meta;
        if let Some(terms) = meta.terms_of_service.as_ref().filter(|_| !settings.agrees_to_terms) {
            let terms = text::printable(text::clip(terms, 300));
            refuse!(BadParameter, "the CA has terms, at {terms}; read them, and add --acme-agree-terms");
        }

        let mut application = json!({ "termsOfServiceAgreed": settings.agrees_to_terms, "contact": self.contacts() });
        match settings.eab_id.as_ref().zip(settings.binding_key()) {
            Some((id, key)) => {
                application["externalAccountBinding"] = self.account.binding(&self.directory.new_account, id, key)?;
            }
            None if meta.external_account_required => refuse!(
                BadParameter,
                "the CA serves only its customers; {}",
                ProblemKind::NeedsBinding.advice().unwrap_or_default()
            ),
            None => {}
        }
        Ok(application)
    }

    /// Without a payload, it only asks for what is at the URL.
    pub fn post(&mut self, url: &Url, payload: Option<&Value>) -> Result<Answer, Failure> {
        let mut tries = 0;
        loop {
            let nonce = self.take_nonce()?;
            let body = self.account.sign(url, &nonce, payload)?.into_bytes();
            let fetched =
                self.server.send(Fetch::post(PeerRole::AcmeServer, url.clone(), "application/jose+json", body))?;
            self.nonce = fetched.headers.get("Replay-Nonce");

            tries += 1;
            match self.server.judge(url, fetched) {
                Err(failure) if failure.kind == ProblemKind::BadNonce && tries < NONCE_TRIES => {}
                judged => return judged,
            }
        }
    }

    fn take_nonce(&mut self) -> Result<String, Failure> {
        if let Some(nonce) = self.nonce.take() {
            return Ok(nonce);
        }

        let url = &self.directory.new_nonce;
        let fetched =
            self.server.send(Fetch { method: hyper::Method::HEAD, ..Fetch::get(PeerRole::AcmeServer, url.clone()) })?;
        let nonce = fetched.headers.get("Replay-Nonce");
        self.server.judge(url, fetched)?;
        Ok(nonce.ok_or_else(|| Cause::HttpStatus.because("the CA gives no nonce; check --acme-directory"))?)
    }
}
