//! Logging in and out. Strangers reach most of this, so each kind of work that they can cause has a bound of its own.

mod cookies;
pub mod sso;
pub mod totp;

use super::{
    App, Web,
    access::Who,
    listeners::Link,
    problem::{Answer, LoginStep, Problem},
};
use crate::{
    access::{self, Denial, Logins, NewLogin, Proof, Right, Visitor},
    base::clock::Clock,
    model::{Role, Scope, settings::Settings},
    net::oidc::Provider,
};
use axum::{
    Extension, Json,
    http::{HeaderMap, StatusCode},
    response::IntoResponse,
};
use cookies::SetCookie;
use serde::{Deserialize, Serialize};
use std::{sync::Arc, time::Duration};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use utoipa::ToSchema;

/// Each has one write at a time in the ledger's queue, as has each password that is being checked.
const CALLBACKS_AT_ONCE: usize = 4;
/// Of cookies and tokens that this node has not let in before. Each takes one of the ledger's readers, which
/// partners' messages need too.
const LOOK_UPS_AT_ONCE: usize = 2;

pub struct Gates {
    /// Apart from the passwords, so that a provider that hangs holds up no local login.
    callbacks: Semaphore,
    look_ups: Arc<Semaphore>,
    provider: Provider,
}

impl Gates {
    pub fn new(clock: Clock) -> Gates {
        Gates {
            callbacks: Semaphore::new(CALLBACKS_AT_ONCE),
            look_ups: Arc::new(Semaphore::new(LOOK_UPS_AT_ONCE)),
            provider: Provider::new(clock),
        }
    }

    /// A cookie or a token that is known needs no turn, so strangers cannot hold its owner up.
    pub async fn turn_to_look_up(&self, is_known: bool) -> Option<OwnedSemaphorePermit> {
        if is_known { None } else { self.look_ups.clone().acquire_owned().await.ok() }
    }
}

impl From<Denial> for Problem {
    fn from(denial: Denial) -> Problem {
        let unauthorized = |text: &str| Problem::new(StatusCode::UNAUTHORIZED, text);
        let too_many = |what: &str, wait: Duration| {
            let advice = format!("too many {what}; try again in {} s", wait.as_secs() + 1);
            Problem::new(StatusCode::TOO_MANY_REQUESTS, advice)
        };

        match denial {
            Denial::WrongPassword => unauthorized("the name or the password is wrong"),
            Denial::NeedsCode => {
                unauthorized("a code of the user's second factor is needed too").needing(LoginStep::Code)
            }
            Denial::WrongCode => unauthorized("the code is wrong, or has been used already").needing(LoginStep::Code),
            Denial::NeedsEnrolment => {
                unauthorized("a second factor must be set up first, on the login page").needing(LoginStep::Enrolment)
            }
            Denial::NotConfirmed => Problem::bad(
                "the code does not fit the new key; check the key, and the time on the phone and the agent",
            ),
            Denial::TooManyTries(wait) => too_many("failed logins", wait),
            Denial::TooManyCodes(wait) => too_many("wrong codes", wait),
            Denial::Fault(fault) => fault.into(),
        }
    }
}

impl Web {
    pub(super) async fn by_cookie(&self, link: &Link, headers: &HeaderMap) -> Option<Visitor> {
        let cookies = link.login_cookies(headers);
        if cookies.is_empty() {
            return None;
        }

        let turn = self.gates.turn_to_look_up(self.agent.logins.has_seen(&cookies)).await;
        let address = link.peer.ip();
        let found = self.with_logins(move |logins, settings| {
            let _turn = turn;
            Ok(logins.by_cookie(&cookies, address, settings))
        });
        found.await.ok()?
    }

    async fn with_logins<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Logins, &Settings) -> Result<T, Denial> + Send + 'static,
    ) -> Answer<T> {
        Ok(self.blocking(move |agent| Ok(work(&agent.logins, agent.config.get().settings()))).await??)
    }

    /// The turn lasts as long as the work, even if the client goes away.
    async fn with_password<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Logins, &Settings) -> Result<T, Denial> + Send + 'static,
    ) -> Answer<T> {
        let turn = self.hashing.clone().acquire_owned().await;
        let in_turn = self.with_logins(move |logins, settings| {
            let _turn = turn;
            work(logins, settings)
        });
        in_turn.await
    }

    fn login_cookie(&self, link: &Link, headers: &HeaderMap, cookie: &str) -> SetCookie {
        link.set_cookie(headers, &link.cookie_name(), cookie, self.agent.config.get().settings().web.session_life)
    }
}

#[derive(Deserialize, ToSchema)]
pub struct Credentials {
    name: String,
    password: String,
    /// For a user with a second factor: a code from the app, or a recovery code.
    code: Option<String>,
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
    /// Whether the user has a second factor. Null for a token, and for single sign-on.
    totp: Option<bool>,
    recovery_codes_left: Option<usize>,
}

impl From<Visitor> for Login {
    fn from(Visitor { user, csrf, local }: Visitor) -> Login {
        Login {
            rights: user.rights(),
            name: user.name,
            role: user.role,
            partners: user.scope,
            csrf,
            totp: local.map(|local| local.recovery_codes_left.is_some()),
            recovery_codes_left: local.and_then(|local| local.recovery_codes_left),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct LoginWays {
    /// Whether single sign-on is set up.
    sso: bool,
}

/// How one can log in
#[utoipa::path(get, path = "/api/login", responses((status = 200, description = "For the login page", body = LoginWays)))]
pub async fn login_ways(web: App) -> Json<LoginWays> {
    Json(LoginWays { sso: web.agent.config.get().settings().oidc.is_complete() })
}

/// Who is logged in
#[utoipa::path(get, path = "/api/session", responses((status = 200, description = "The caller", body = Login)))]
pub async fn session(who: Who) -> Json<Login> {
    Json(who.into_visitor().into())
}

/// Log in
#[utoipa::path(post, path = "/api/session", responses((status = 200, description = "The cookie is set", body = Login)))]
pub async fn log_in(
    web: App,
    Extension(link): Extension<Link>,
    headers: HeaderMap,
    Json(Credentials { name, password, code }): Json<Credentials>,
) -> Answer<impl IntoResponse> {
    let given = access::Credentials { name, password, code, address: link.peer.ip() };
    let NewLogin { visitor, cookie } =
        web.with_password(move |logins, settings| logins.log_in(&given, settings)).await?;
    Ok((web.login_cookie(&link, &headers, &cookie), Json(Login::from(visitor))))
}

/// Log out
#[utoipa::path(delete, path = "/api/session", responses((status = 204, description = "The session has ended")))]
pub async fn log_out(web: App, who: Who, Extension(link): Extension<Link>, headers: HeaderMap) -> impl IntoResponse {
    let cookies = link.login_cookies(&headers);
    let user = who.into_visitor().user;
    let ended = match user.proof {
        Proof::Login => web.blocking(move |agent| agent.logins.log_out(&user, &cookies)).await,
        Proof::Token => Ok(()),
    };

    // The browser forgets the cookie even if the ledger is away.
    let forgotten = link.set_cookie(&headers, &link.cookie_name(), "", Duration::ZERO);
    (forgotten, ended.map(|()| StatusCode::NO_CONTENT).map_err(Problem::from))
}
