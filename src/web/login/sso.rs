//! Single sign-on. The provider sends the browser back to the login page, which hands the answer on to us.

use super::{Login, cookies::SSO_COOKIE};
use crate::{
    access::{NewLogin, new_secret},
    model::{settings::OidcSettings, sso::console_url},
    net::oidc::Flow,
    web::{
        App,
        listeners::Link,
        problem::{Answer, Problem},
    },
};
use axum::{
    Extension, Json,
    http::{HeaderMap, StatusCode},
    response::IntoResponse,
};
use serde::{Deserialize, Serialize};
use std::time::Duration;
use url::Url;
use utoipa::ToSchema;

/// How long somebody may take at the provider.
const FLOW_LIFE: Duration = Duration::from_mins(15);

#[derive(Deserialize, ToSchema)]
pub struct SsoRequest {
    /// The address at which the browser has the console.
    console: String,
}

#[derive(Serialize, ToSchema)]
pub struct SsoRedirect {
    /// Where the browser goes next.
    url: String,
}

#[derive(Deserialize, ToSchema)]
pub struct SsoAnswer {
    /// The address at which the browser has the console.
    console: String,
    /// The query with which the provider has sent the browser back, without the `?`.
    query: String,
}

/// Only the browser knows its address for sure, whatever proxies are between. The provider accepts none but those
/// that are registered with it.
fn redirect_url(console: &str, settings: &OidcSettings) -> Answer<Url> {
    if !settings.is_complete() {
        return Err(Problem::missing("single sign-on is not set up here"));
    }
    let console = console_url(console).map_err(|complaint| Problem::bad(format!("console: {complaint}")))?;

    match &settings.redirect_url {
        // The browser would come back without its cookie.
        Some(fixed) if fixed.host() != console.host() => {
            Err(Problem::bad(format!("single sign-on works only at {fixed}; open the console there")))
        }
        Some(fixed) => Ok(fixed.clone()),
        None => Ok(console),
    }
}

/// Begin a single sign-on
#[utoipa::path(post, path = "/api/login/sso",
    responses((status = 200, description = "A cookie ties the login to this browser", body = SsoRedirect)))]
pub async fn begin_sso(
    web: App,
    Extension(link): Extension<Link>,
    headers: HeaderMap,
    Json(given): Json<SsoRequest>,
) -> Answer<impl IntoResponse> {
    let config = web.agent.config.get();
    let flow = Flow { secret: new_secret()?, redirect_url: redirect_url(&given.console, &config.settings().oidc)? };

    let url = web.gates.provider.authorization_url(&flow, &config).await?;
    Ok((link.set_cookie(&headers, SSO_COOKIE, &flow.secret, FLOW_LIFE), Json(SsoRedirect { url: url.into() })))
}

/// Finish a single sign-on
#[utoipa::path(put, path = "/api/login/sso", responses((status = 200, description = "The cookie is set", body = Login)))]
pub async fn finish_sso(
    web: App,
    Extension(link): Extension<Link>,
    headers: HeaderMap,
    Json(given): Json<SsoAnswer>,
) -> Answer<impl IntoResponse> {
    let config = web.agent.config.get();
    let redirect_url = redirect_url(&given.console, &config.settings().oidc)?;
    let Some(secret) = super::cookies::sso_secret(&headers) else {
        let advice = "this login was not begun in this browser, or has taken too long; try again";
        return Err(Problem::new(StatusCode::UNAUTHORIZED, advice));
    };
    let callback = Flow { secret, redirect_url }.read_callback(&given.query)?;

    let _turn = web.gates.callbacks.acquire().await;
    let address = link.peer.ip();
    let attempt = web.with_logins(move |logins, _| logins.attempt_sso(address)).await?;
    let vouched = web.gates.provider.identify(&callback, &config).await;
    let finished = web.with_logins(move |logins, _| logins.finish_sso(attempt, vouched, config.settings()));

    let NewLogin { visitor, cookie } = finished.await?;
    let spent = link.set_cookie(&headers, SSO_COOKIE, "", Duration::ZERO);
    Ok((web.login_cookie(&link, &headers, &cookie), spent, Json(Login::from(visitor))))
}
