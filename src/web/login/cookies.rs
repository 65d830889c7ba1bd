//! The cookies of a login, and of a single sign-on that is under way.

use crate::web::listeners::Link;
use axum::{
    http::{HeaderMap, HeaderName, header},
    response::AppendHeaders,
};
use std::time::Duration;

const PREFIX: &str = "p2pagent-";
pub const SSO_COOKIE: &str = "p2pagent-sso";
/// Each costs a look in the ledger.
const MOST_TRIED: usize = 8;

pub type SetCookie = AppendHeaders<[(HeaderName, String); 1]>;

/// Names and values.
fn all(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    let lines = headers.get_all(header::COOKIE).iter();
    let cookies = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    cookies.filter_map(|cookie| str::from_utf8(cookie).ok()?.trim().split_once('='))
}

pub fn sso_secret(headers: &HeaderMap) -> Option<String> {
    all(headers).find(|(name, value)| *name == SSO_COOKIE && !value.is_empty()).map(|(_, value)| value.to_owned())
}

impl Link {
    /// A browser gives a cookie to every port of a host, so the name has the port. Otherwise a login at one agent
    /// would overwrite that at another.
    pub(super) fn cookie_name(&self) -> String {
        format!("{PREFIX}{}", self.listener.address.port())
    }

    /// The cookies that may be of a login, with this listener's first. Those of other ports count too, since the
    /// nodes behind a balancer need not listen on the same one.
    pub(super) fn login_cookies(&self, headers: &HeaderMap) -> Vec<String> {
        let has_port = |name: &str| name.strip_prefix(PREFIX).is_some_and(|port| port.parse::<u16>().is_ok());
        let own_name = self.cookie_name();

        let mut cookies: Vec<_> = all(headers).filter(|(name, _)| has_port(name)).collect();
        cookies.sort_by_key(|(name, _)| *name != own_name);
        cookies.into_iter().take(MOST_TRIED).map(|(_, value)| value.to_owned()).collect()
    }

    pub(super) fn set_cookie(&self, headers: &HeaderMap, name: &str, value: &str, life: Duration) -> SetCookie {
        // A proxy may have ended the TLS.
        let is_secure = self.listener.listen().url.scheme() == "https"
            || headers.get(header::ORIGIN).is_some_and(|origin| origin.as_bytes().starts_with(b"https:"));
        let secure = if is_secure { "; Secure" } else { "" };

        // It is Lax, so that a link in a mail finds its reader logged in.
        let cookie = format!("{name}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}", life.as_secs());
        AppendHeaders([(header::SET_COOKIE, cookie)])
    }
}
