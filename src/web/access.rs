//! Who asks. Every request passes [`guard`], and what its user may do is then for the policy to say.

use super::{
    App, Web, assets,
    listeners::Link,
    problem::{Answer, Problem},
};
use crate::{
    access::{NewLogin, Principal, Right, Tokens, Visitor, WebUser},
    model::{Role, Scope, TOKEN_PREFIX},
    net,
};
use axum::{
    Extension, Json,
    extract::{FromRequestParts, Request},
    http::{Extensions, HeaderMap, StatusCode, header, request::Parts},
    middleware::Next,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use std::{net::IpAddr, time::Duration};
use utoipa::ToSchema;

const SESSION: &str = "/api/session";
const LOGIN_PATIENCE: Duration = Duration::from_secs(10);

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
        "POST" => path == SESSION,
        "GET" | "HEAD" => path == "/healthz" || assets::is_public(path),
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

impl Link {
    /// A browser gives a cookie to every port of a host, so the name has the port.
    fn cookie_name(&self) -> String {
        format!("p2pagent-{}", self.listener.address.port())
    }

    fn cookie<'a>(&self, headers: &'a HeaderMap) -> Option<&'a str> {
        let lines = headers.get_all(header::COOKIE).iter();
        let cookies = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        let name = self.cookie_name() + "=";
        cookies.filter_map(|cookie| str::from_utf8(cookie).ok()).find_map(|cookie| cookie.trim().strip_prefix(&name))
    }

    fn set_cookie(&self, headers: &HeaderMap, value: &str, life: Duration) -> [(header::HeaderName, String); 1] {
        // A proxy may have ended the TLS.
        let is_secure = self.listener.listen().url.scheme() == "https"
            || text_of(headers, "origin").is_some_and(|origin| origin.starts_with("https:"));
        let secure = if is_secure { "; Secure" } else { "" };

        // It is Lax, so that a link in a mail finds its reader logged in.
        let name = self.cookie_name();
        let cookie = format!("{name}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}", life.as_secs());
        [(header::SET_COOKIE, cookie)]
    }
}

impl Web {
    /// The holder of a bearer token, if it is one of ours.
    async fn token_holder(&self, secret: &str, address: IpAddr) -> Answer<Option<WebUser>> {
        let holder = Tokens::in_settings(secret, address, &self.agent.config.get().settings().web);
        if holder.is_some() || !secret.starts_with(TOKEN_PREFIX) {
            return Ok(holder);
        }
        let secret = secret.to_owned();
        Ok(self.blocking(move |agent| agent.operations.credentials.tokens.named(&secret, address)).await?)
    }

    async fn identify(&self, link: &Link, headers: &HeaderMap) -> Answer<Option<Visitor>> {
        if let Some(secret) = bearer_token(headers)
            && let Some(user) = self.token_holder(secret, link.peer.ip()).await?
        {
            return Ok(Some(Visitor { user, csrf: None }));
        }
        Ok(self.by_cookie(link, headers).await)
    }

    async fn by_cookie(&self, link: &Link, headers: &HeaderMap) -> Option<Visitor> {
        let address = link.peer.ip();
        let settings = self.agent.config.get().settings().web.clone();
        let cookie = link.cookie(headers)?.to_owned();
        self.blocking(move |agent| Ok(agent.logins.by_cookie(&cookie, address, settings.session_life))).await.ok()?
    }
}

pub async fn guard(web: App, Extension(link): Extension<Link>, mut request: Request, next: Next) -> Answer<Response> {
    net::access::check(&link.listener.listen().overrides.over_defaults(), link.peer.ip(), &Default::default())?;
    if is_public(request.method().as_str(), request.uri().path()) {
        let answered = tokio::time::timeout(LOGIN_PATIENCE, next.run(request)).await;
        return answered.map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the login took too long; try again"));
    }

    let Some(visitor) = web.identify(&link, request.headers()).await? else {
        return if request.uri().path() == "/" {
            Ok(assets::login_page(not_logged_in()))
        } else {
            Err(not_logged_in())
        };
    };
    if !request.method().is_safe() {
        check_change(&visitor, &request)?;
    }

    request.extensions_mut().insert(Who(visitor));
    link.connection.set_working();
    let response = next.run(request).await;
    link.connection.set_idle();
    Ok(response)
}

/// Turns a change away before its body is read.
fn check_change(visitor: &Visitor, request: &Request) -> Answer<()> {
    if !visitor.accepts_csrf(text_of(request.headers(), "x-csrf-token").unwrap_or_default()) {
        return Err(Problem::new(StatusCode::FORBIDDEN, "X-CSRF-Token is not the session's; load the page again"));
    }
    Ok(())
}

#[derive(Deserialize, ToSchema)]
pub struct Credentials {
    name: String,
    password: String,
}

#[derive(Serialize, ToSchema)]
pub struct Login {
    name: String,
    role: Role,
    /// Those that the caller is confined to. Null for all.
    #[schema(value_type = Option<Vec<String>>)]
    partners: Scope,
    /// What the caller may do.
    rights: Vec<Right>,
    /// For the X-CSRF-Token header. A token needs none.
    csrf: Option<String>,
}

impl From<Visitor> for Login {
    fn from(Visitor { user, csrf }: Visitor) -> Login {
        Login { rights: user.rights(), name: user.name, role: user.role, partners: user.scope, csrf }
    }
}

/// Who is logged in
#[utoipa::path(get, path = "/api/session", responses((status = 200, description = "The caller", body = Login)))]
pub async fn session(who: Who) -> Json<Login> {
    Json(who.0.into())
}

/// Log in
#[utoipa::path(post, path = "/api/session", responses((status = 200, description = "The cookie is set", body = Login)))]
pub async fn log_in(
    web: App,
    Extension(link): Extension<Link>,
    headers: HeaderMap,
    Json(given): Json<Credentials>,
) -> Answer<impl IntoResponse> {
    let attempt = web.agent.logins.attempt(&given.name, link.peer.ip()).map_err(|wait| {
        let advice = format!("too many wrong passwords; try again in {} s", wait.as_secs() + 1);
        Problem::new(StatusCode::TOO_MANY_REQUESTS, advice)
    })?;

    let turn = web.hashing.clone().acquire_owned().await;
    let login = web.blocking(move |agent| {
        let _turn = turn;
        agent.logins.log_in(attempt, &given.password)
    });
    let Some(NewLogin { visitor, cookie }) = login.await? else {
        return Err(Problem::new(StatusCode::UNAUTHORIZED, "the name or the password is wrong"));
    };

    let life = web.agent.config.get().settings().web.session_life;
    Ok((link.set_cookie(&headers, &cookie, life), Json(Login::from(visitor))))
}

/// Log out
#[utoipa::path(delete, path = "/api/session", responses((status = 204, description = "The session has ended")))]
pub async fn log_out(web: App, Extension(link): Extension<Link>, headers: HeaderMap) -> impl IntoResponse {
    if let Some(cookie) = link.cookie(&headers) {
        web.agent.logins.log_out(cookie);
    }
    (StatusCode::NO_CONTENT, link.set_cookie(&headers, "", Duration::ZERO))
}
