//! Logging in at a partner: basic authentication and OAuth client credentials (RFC 6749 section 4.4).

use super::client::{Answer, Client, Outgoing, Route};
use crate::{
    base::{
        fault::{Cause, PeerRole, Result, Stage, refuse},
        log::lock,
        text,
    },
    model::settings::LoginSettings,
    protocol::mime::{self, Headers},
    registry::Config,
};
use percent_encoding::percent_decode_str;
use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};
use url::{Url, form_urlencoded};

const DEFAULT_LIFETIME: u64 = 300;
const LONGEST_QUOTE: usize = 300;

/// The Authorization value for `USER:PASSWORD`.
pub fn basic(login: &str) -> String {
    format!("Basic {}", mime::base64(login.as_bytes()))
}

pub fn from_url(url: &Url) -> Option<String> {
    let decode = |text| percent_decode_str(text).decode_utf8_lossy();
    (!url.username().is_empty())
        .then(|| basic(&format!("{}:{}", decode(url.username()), decode(url.password().unwrap_or_default()))))
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct OAuth {
    url: Url,
    id: String,
    secret: String,
    scope: Option<String>,
}

#[derive(Clone)]
pub enum Login {
    Basic(String),
    OAuth(Box<OAuth>),
}

impl Login {
    /// OAuth comes before a user and password, and those before the login in the URL.
    pub fn new(url: &Url, given: &LoginSettings) -> Result<Option<Login>> {
        if let Some(oauth) = OAuth::new(given)? {
            return Ok(Some(Login::OAuth(Box::new(oauth))));
        }

        let password = given.password.as_ref().map(|password| password.reveal());
        match &given.user {
            Some(user) => Ok(Some(Login::Basic(basic(&format!("{user}:{}", password.unwrap_or_default()))))),
            None if password.is_some() => refuse!(BadParameter, "--password needs --user"),
            None => Ok(from_url(url).map(Login::Basic)),
        }
    }
}

struct Token {
    authorization: String,
    used_until: Instant,
}

/// Transfers that need a token wait here for a single request.
type TokenSlot = Arc<tokio::sync::Mutex<Option<Token>>>;

#[derive(Default)]
pub struct Tokens(Mutex<HashMap<OAuth, TokenSlot>>);

impl Tokens {
    pub fn clear(&self) {
        lock(&self.0).clear();
    }

    /// The Authorization value. `refused` is one that the partner has just turned down.
    pub async fn get(
        &self,
        client: &Client,
        config: &Arc<Config>,
        route: &Route,
        oauth: &OAuth,
        refused: Option<&str>,
    ) -> Result<String> {
        let slot = lock(&self.0).entry(oauth.clone()).or_default().clone();
        let mut slot = slot.lock().await;
        if let Some(token) = &*slot
            && token.used_until > Instant::now()
            && Some(&*token.authorization) != refused
        {
            return Ok(token.authorization.clone());
        }

        let token = oauth.fetch(client, config, route).await.map_err(|fault| {
            let context = format!("no OAuth token from {}", crate::model::address::show_url(&oauth.url));
            fault.with_cause(Cause::SocketConnect).with_stage(Stage::Login).during(context)
        })?;
        Ok(slot.insert(token).authorization.clone())
    }
}

impl OAuth {
    fn new(given: &LoginSettings) -> Result<Option<OAuth>> {
        match (&given.oauth_url, &given.oauth_client_id, &given.oauth_client_secret) {
            (Some(url), Some(id), Some(secret)) => Ok(Some(OAuth {
                url: url.clone(),
                id: id.clone(),
                secret: secret.reveal().to_owned(),
                scope: given.oauth_scope.clone(),
            })),
            (None, None, None) => Ok(None),
            _ => refuse!(BadParameter, "OAuth needs all of --oauth-url, --oauth-client-id and --oauth-client-secret"),
        }
    }

    async fn fetch(&self, client: &Client, config: &Arc<Config>, partner: &Route) -> Result<Token> {
        let route = Route {
            url: self.url.clone(),
            role: PeerRole::TokenServer,
            login: None,
            chunked: false,
            reuses_connections: true,
            // JSON that lacks its end does not parse.
            takes_cut_answer: true,
            method: hyper::Method::POST,
            ..partner.clone()
        };
        let form = |credentials: &[(&str, &str)]| {
            let mut form = form_urlencoded::Serializer::new(String::new());
            form.append_pair("grant_type", "client_credentials");
            if let Some(scope) = &self.scope {
                form.append_pair("scope", scope);
            }
            Outgoing::bytes(form.extend_pairs(credentials).finish().into_bytes())
        };
        let headers = Headers::default()
            .with("Content-Type", "application/x-www-form-urlencoded")
            .with("Accept", "application/json");
        let in_header = headers.clone().with("Authorization", client_authorization(&self.id, &self.secret));
        let mut answer =
            client.exchange(config, &route, in_header, form(&[])).await.map_err(|failure| failure.fault)?;

        // Some servers take the credentials only in the form.
        if matches!(answer.status, 400 | 401) {
            let body = form(&[("client_id", &self.id), ("client_secret", &self.secret)]);
            if let Ok(second) = client.exchange(config, &route, headers, body).await
                && (second.status == 200 || progress(&second) > progress(&answer))
            {
                answer = second;
            }
        }

        let json = json_of(&answer);
        let token = json["access_token"].as_str().filter(|token| answer.status == 200 && text::ascii(token) == *token);
        let Some(token) = token else { refuse!(SocketConnect, "HTTP {}, {}", answer.status, self.objection(&answer)) };
        let lifetime = json["expires_in"]
            .as_u64()
            .or_else(|| json["expires_in"].as_str()?.parse().ok())
            .unwrap_or(DEFAULT_LIFETIME);
        let used_until = Instant::now() + Duration::from_secs(lifetime.min(86_400)).mul_f32(0.9);
        Ok(Token { authorization: format!("Bearer {token}"), used_until })
    }

    /// Why the server gives no token, in its own words (RFC 6749 section 5.2).
    fn objection(&self, answer: &Answer) -> String {
        let quote = |said: &str| {
            let said = without_client_secret(said, &self.id, &self.secret);
            format!("\"{}\"", text::printable(text::clip(said.trim(), LONGEST_QUOTE)))
        };
        let json = json_of(answer);
        match (json["error"].as_str(), json["error_description"].as_str()) {
            (Some(error), Some(description)) => format!("error {}: {}", quote(error), quote(description)),
            (Some(error), None) => format!("error {}", quote(error)),
            // The body of a success may hold a token in some other form.
            (None, _) if answer.status < 300 || answer.wire.body.is_empty() => "with no usable access_token".to_owned(),
            (None, _) => quote(&text::decode(&answer.wire.body)),
        }
    }
}

/// How an OAuth client logs in by a header (RFC 6749 section 2.3.1).
pub fn client_authorization(id: &str, secret: &str) -> String {
    basic(&format!("{}:{}", form_encode(id), form_encode(secret)))
}

/// Hides the secret in each form in which we have sent it, since an error page may echo the request.
pub fn without_client_secret(said: &str, id: &str, secret: &str) -> String {
    let mut said = said.to_owned();
    for spelling in [client_authorization(id, secret), form_encode(secret), secret.to_owned()] {
        if !spelling.is_empty() {
            said = said.replace(&spelling, "***");
        }
    }
    said
}

fn form_encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

fn json_of(answer: &Answer) -> serde_json::Value {
    serde_json::from_slice(&answer.wire.body).unwrap_or_default()
}

/// How far a request for a token got. Of two answers, the one that got further says what is really wrong.
#[derive(PartialEq, PartialOrd)]
enum Progress {
    NotUnderstood,
    ClientUnknown,
    ClientKnown,
}

fn progress(answer: &Answer) -> Progress {
    match json_of(answer)["error"].as_str() {
        None | Some("invalid_request") => Progress::NotUnderstood,
        Some("invalid_client") => Progress::ClientUnknown,
        Some(_) => Progress::ClientKnown,
    }
}
