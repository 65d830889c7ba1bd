//! Who asks, and what they may do. Every request passes [`guard`].

use super::{
    App, Web, assets,
    listeners::Link,
    problem::{Answer, Problem},
    sessions::{Session, digest},
};
use crate::{
    agent::new_secret,
    base::{log, text},
    model::Role,
    net,
};
use axum::{
    Extension, Json,
    extract::Request,
    http::{HeaderMap, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use std::{
    net::IpAddr,
    time::{Duration, Instant},
};
use utoipa::ToSchema;

const SESSION: &str = "/api/session";
const LOGIN_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Who {
    pub name: String,
    pub address: IpAddr,
    role: Role,
    /// Of a login. A token has none, since no browser sends it unasked.
    csrf: Option<String>,
}

/// The health check, the login, and what the login page is made of.
pub fn is_public(method: &str, path: &str) -> bool {
    match method {
        "POST" => path == SESSION,
        "GET" | "HEAD" => path == "/healthz" || assets::is_public(path),
        _ => false,
    }
}

fn is_same(given: &str, known: &str) -> bool {
    openssl::memcmp::eq(&digest(given), &digest(known))
}

fn text_of<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

impl Link {
    /// A browser gives a cookie to every port of a host.
    fn cookie_name(&self) -> String {
        format!("p2pagent-{}", self.listener.port)
    }

    fn cookie<'a>(&self, headers: &'a HeaderMap) -> Option<&'a str> {
        let cookies =
            headers.get_all(header::COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        let name = self.cookie_name() + "=";
        cookies.filter_map(|cookie| str::from_utf8(cookie).ok()).find_map(|cookie| cookie.trim().strip_prefix(&name))
    }

    fn set_cookie(&self, headers: &HeaderMap, value: &str, life: Duration) -> [(header::HeaderName, String); 1] {
        // Lax, so that a link in a mail finds its reader logged in. A proxy may have ended the TLS.
        let is_secure = self.listener.listen().url.scheme() == "https"
            || text_of(headers, "origin").is_some_and(|origin| origin.starts_with("https:"));
        let secure = if is_secure { "; Secure" } else { "" };
        [(
            header::SET_COOKIE,
            format!(
                "{}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}",
                self.cookie_name(),
                life.as_secs()
            ),
        )]
    }
}

impl Web {
    fn session_life(&self) -> Duration {
        self.agent.context.config.get().settings().web.session_life
    }

    fn bearer(&self, authorization: &str, address: IpAddr) -> Option<Who> {
        let (scheme, given) = authorization.split_once(' ')?;
        let config = self.agent.context.config.get();
        let mut tokens = [
            ("(viewer-token)", &config.settings().web.viewer_token, Role::Viewer),
            ("(api-token)", &config.settings().web.api_token, Role::Admin),
        ]
        .into_iter();
        tokens.find_map(|(name, token, role)| {
            let name = name.to_owned();
            let known = token.as_ref()?.reveal();
            (scheme.eq_ignore_ascii_case("bearer") && !known.is_empty() && is_same(given.trim(), known))
                .then_some(Who { name, address, role, csrf: None })
        })
    }

    async fn identify(&self, link: &Link, headers: &HeaderMap) -> Option<Who> {
        let address = link.peer.ip();
        if let Some(who) = text_of(headers, "authorization").and_then(|given| self.bearer(given, address)) {
            return Some(who);
        }
        let cookie = link.cookie(headers)?;
        let Session { user, csrf, .. } = self.sessions.find(cookie, self.session_life())?;
        let name = user.name.clone();
        // While the database is away, a login stays good: that is when its owner needs the dashboard.
        let now = self
            .look(|agent| Ok(agent.context.read_with_timeout(move |store| store.ledger.read(|db| db.user(&name)))))
            .await
            .ok()?;
        if now.is_some_and(|now| now.as_ref() != Some(&user)) {
            self.sessions.close(cookie);
            return None;
        }
        Some(Who { name: user.name, address, role: user.role, csrf: Some(csrf) })
    }
}

pub async fn guard(web: App, Extension(link): Extension<Link>, mut request: Request, next: Next) -> Answer<Response> {
    net::access::check(&link.listener.listen().overrides.over_defaults(), link.peer.ip(), &Default::default())?;
    let (method, path) = (request.method().clone(), request.uri().path().to_owned());
    if is_public(method.as_str(), &path) {
        let answered = tokio::time::timeout(LOGIN_PATIENCE, next.run(request)).await;
        return answered.map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the login took too long; try again"));
    }
    let Some(who) = web.identify(&link, request.headers()).await else {
        let refusal = Problem::new(
            StatusCode::UNAUTHORIZED,
            "log in, or send the bearer token of set --viewer-token= or --api-token=",
        );
        return if path == "/" { Ok(assets::login_page(refusal)) } else { Err(refusal) };
    };
    if !method.is_safe() {
        let given = text_of(request.headers(), "x-csrf-token").unwrap_or_default();
        if who.csrf.as_ref().is_some_and(|csrf| !is_same(given, csrf)) {
            return Err(Problem::new(StatusCode::FORBIDDEN, "X-CSRF-Token is not the session's; load the page again"));
        } else if who.role != Role::Admin && path != SESSION {
            log::warning!(
                "WEBS",
                log::AGENT,
                "{} at {}: {method} {path} is refused to a viewer",
                who.name,
                who.address
            );
            return Err(Problem::new(StatusCode::FORBIDDEN, "a viewer may look, but change nothing"));
        }
    }
    request.extensions_mut().insert(who);
    link.connection.set_working();
    let response = next.run(request).await;
    link.connection.set_idle();
    Ok(response)
}

#[derive(Deserialize, ToSchema)]
pub struct Credentials {
    name: String,
    password: String,
}

#[derive(Serialize, ToSchema)]
pub struct Login {
    name: String,
    /// `admin` or `viewer`.
    role: String,
    /// For the X-CSRF-Token header. A token needs none.
    csrf: Option<String>,
}

impl From<Who> for Login {
    fn from(Who { name, role, csrf, .. }: Who) -> Login {
        Login { name, role: role.name().to_owned(), csrf }
    }
}

/// Who is logged in
#[utoipa::path(get, path = "/api/session", responses((status = 200, description = "The caller", body = Login)))]
pub async fn session(Extension(who): Extension<Who>) -> Json<Login> {
    Json(who.into())
}

/// Log in
#[utoipa::path(post, path = "/api/session", responses((status = 200, description = "The cookie is set", body = Login)))]
pub async fn log_in(
    web: App,
    Extension(link): Extension<Link>,
    headers: HeaderMap,
    Json(given): Json<Credentials>,
) -> Answer<impl IntoResponse> {
    let (name, address) = (text::clip(given.name.trim(), 65).to_ascii_lowercase(), link.peer.ip());
    if let Err(wait) = web.sessions.attempt(&name, address, Instant::now()) {
        return Err(Problem::new(
            StatusCode::TOO_MANY_REQUESTS,
            format!("too many wrong passwords; try again in {} s", wait.as_secs() + 1),
        ));
    }
    let hashing = web.sessions.hashing.clone().acquire_owned().await;
    let Some(user) = web.look(move |agent| Ok((agent.check_password(&name, &given.password), hashing).0?)).await?
    else {
        // Not the name, which may be a password in the wrong field.
        log::warning!("WEBS", log::AGENT, "a login from {address} has failed");
        return Err(Problem::new(StatusCode::UNAUTHORIZED, "the name or the password is wrong"));
    };
    web.sessions.forgive(&user.name, address);
    let (cookie, csrf) = (new_secret()?, new_secret()?);
    let who = Who { name: user.name.clone(), address, role: user.role, csrf: Some(csrf.clone()) };
    web.act(who.clone(), "log in".to_owned(), |_| Ok(())).await?;
    web.sessions.open(&cookie, Session { user, csrf, began: Instant::now() });
    Ok((link.set_cookie(&headers, &cookie, web.session_life()), Json(Login::from(who))))
}

/// Log out
#[utoipa::path(delete, path = "/api/session", responses((status = 204, description = "The session has ended")))]
pub async fn log_out(web: App, Extension(link): Extension<Link>, headers: HeaderMap) -> impl IntoResponse {
    link.cookie(&headers).inspect(|cookie| web.sessions.close(cookie));
    (StatusCode::NO_CONTENT, link.set_cookie(&headers, "", Duration::ZERO))
}
