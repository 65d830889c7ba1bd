//! Who asks. Every request passes [`guard`], and what its user may do is then for the policy to say.

use super::{
    App, Web, assets,
    listeners::Link,
    problem::{Answer, Problem},
};
use crate::{
    access::{Principal, Tokens, Visitor, WebUser},
    base::{
        fault::{Cause, Result},
        text,
    },
    model::{Actor, RecordEntry, TOKEN_PREFIX, settings::EntryKind},
    net,
};
use axum::{
    Extension,
    extract::{FromRequestParts, Request},
    http::{Extensions, HeaderMap, StatusCode, request::Parts},
    middleware::Next,
    response::Response,
};
use std::{net::IpAddr, time::Duration};

const LOGIN_PATIENCE: Duration = Duration::from_secs(10);
/// The log cuts a long line short, and the reason for a refusal comes after its path.
const LONGEST_PATH_SHOWN: usize = 300;
const WRONG_CSRF_TOKEN: &str = "X-CSRF-Token is not the session's; load the page again";

/// The visitor that [`guard`] has recognised, as a handler's argument.
#[derive(Clone)]
pub struct Who(Visitor);

impl Who {
    pub fn of(extensions: &Extensions) -> Answer<&Who> {
        extensions.get().ok_or_else(not_logged_in)
    }

    pub fn user(&self) -> &WebUser {
        &self.0.user
    }

    pub fn into_visitor(self) -> Visitor {
        self.0
    }

    pub fn principal(&self) -> Principal {
        Principal::Web(self.0.user.clone())
    }
}

impl<S: Sync> FromRequestParts<S> for Who {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Who> {
        Who::of(&parts.extensions).cloned()
    }
}

fn not_logged_in() -> Problem {
    Problem::new(
        StatusCode::UNAUTHORIZED,
        "log in, or send a bearer token: of addtoken, or of set --viewer-token= or --api-token=",
    )
}

/// The health check, the login, and what the login page is made of.
pub fn is_public(method: &str, path: &str) -> bool {
    match method {
        "POST" => matches!(path, "/api/session" | "/api/login/totp" | "/api/login/sso"),
        "PUT" => matches!(path, "/api/login/totp" | "/api/login/sso"),
        "GET" | "HEAD" => matches!(path, "/healthz" | "/api/login") || assets::is_public(path),
        _ => false,
    }
}

fn text_of<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text_of(headers, "authorization")?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

impl Web {
    /// The holder of a bearer token, if it is one of ours.
    async fn token_holder(&self, secret: &str, address: IpAddr) -> Result<Option<WebUser>> {
        let holder = Tokens::in_settings(secret, address, &self.agent.config.get().settings().web);
        if holder.is_some() || !secret.starts_with(TOKEN_PREFIX) {
            return Ok(holder);
        }

        let is_known = self.agent.operations.credentials.tokens.has_seen(secret);
        let turn = self.gates.turn_to_look_up(is_known).await;
        let secret = secret.to_owned();
        let found = self.blocking(move |agent| {
            let _turn = turn;
            agent.operations.credentials.tokens.named(&secret, address)
        });
        found.await
    }

    /// A proxy may add a bearer token of its own to a browser's request, so an unknown one leaves it to the cookie.
    async fn identify(&self, link: &Link, headers: &HeaderMap, attempt: &str) -> Answer<Option<Visitor>> {
        let address = link.peer.ip();
        let Some(secret) = bearer_token(headers) else { return Ok(self.by_cookie(link, headers).await) };
        let refusal = RecordEntry::new(EntryKind::Refusal, Actor::stranger(Actor::UNKNOWN, address), attempt);

        match self.token_holder(secret, address).await {
            Ok(Some(user)) => Ok(Some(Visitor::with_token(user))),
            Ok(None) => {
                let visitor = self.by_cookie(link, headers).await;
                if visitor.is_none() {
                    self.note(refusal.failed("the bearer token is none of ours")).await?;
                }
                Ok(visitor)
            }
            Err(fault) => {
                if fault.cause == Cause::Unauthorized {
                    self.note(refusal.with_outcome(Some(&fault))).await?;
                }
                Err(fault.into())
            }
        }
    }
}

pub async fn guard(web: App, Extension(link): Extension<Link>, mut request: Request, next: Next) -> Answer<Response> {
    net::access::check(&link.listener.listen().overrides.over_defaults(), link.peer.ip(), &Default::default())?;
    if is_public(request.method().as_str(), request.uri().path()) {
        let answered = tokio::time::timeout(LOGIN_PATIENCE, next.run(request)).await;
        return answered.map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the login took too long; try again"));
    }

    let attempt = format!("{} {}", request.method(), text::clip(request.uri().path(), LONGEST_PATH_SHOWN));
    let Some(visitor) = web.identify(&link, request.headers(), &attempt).await? else {
        return if request.uri().path() == "/" {
            Ok(assets::login_page(not_logged_in()))
        } else {
            Err(not_logged_in())
        };
    };
    let csrf_token = text_of(request.headers(), "x-csrf-token").unwrap_or_default();
    if !request.method().is_safe() && !visitor.accepts_csrf(csrf_token) {
        web.note(RecordEntry::new(EntryKind::Refusal, &visitor.user, attempt).failed(WRONG_CSRF_TOKEN)).await?;
        return Err(Problem::new(StatusCode::FORBIDDEN, WRONG_CSRF_TOKEN));
    }

    request.extensions_mut().insert(Who(visitor));
    link.connection.set_working();
    let response = next.run(request).await;
    link.connection.set_idle();
    Ok(response)
}
