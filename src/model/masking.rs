//! Settings as they are shown: with `***` in place of each secret.
//!
//! What was shown may be sent back. A masked value then stands for the one that it hides.

use super::{
    Login, Secret,
    settings::{Assignment, Broker, Given, Header, Hook, Setting},
};
use url::Url;

pub const MASK: &str = "***";

/// Whether a header or an option of this name is likely to hold a secret.
pub fn names_a_secret(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["pass", "secret", "token", "auth", "key", "cookie"].iter().any(|part| name.contains(part))
}

pub fn masked_url(url: &Url) -> Url {
    let mut url = url.clone();
    if url.password().is_some() {
        // A URL that has a password can take another.
        let _ = url.set_password(Some(MASK));
    }
    url.set_query(url.query().map(masked_query).as_deref());
    url
}

/// Some partners take their key in the URL.
pub fn masked_query(query: &str) -> String {
    let mask = |field: &str| match field.split_once('=') {
        Some((name, _)) if names_a_secret(name) => format!("{name}={MASK}"),
        _ => field.to_owned(),
    };
    query.split('&').map(mask).collect::<Vec<_>>().join("&")
}

pub fn is_masked_url(url: &Url) -> bool {
    url.password() == Some(MASK) || url.query_pairs().any(|(name, value)| value == MASK && names_a_secret(&name))
}

/// Many services take their token in a webhook's query, under any name.
fn masked_webhook(url: &Url) -> Url {
    let mut masked = masked_url(url);
    masked.set_query(url.query().map(|_| MASK));
    masked
}

/// Some write `USER:PASSWORD` where only the user is asked for.
pub fn masked_user(user: &str) -> String {
    user.split_once(':').map_or_else(|| user.to_owned(), |(name, _)| format!("{name}:{MASK}"))
}

fn masked_header(header: &Header) -> Header {
    let value = if names_a_secret(&header.name) { MASK } else { &header.value };
    Header { name: header.name.clone(), value: value.to_owned() }
}

/// The same for `NAME: VALUE`.
fn masked_header_line(line: &str) -> String {
    match line.split_once(':') {
        Some((name, _)) if names_a_secret(name) => format!("{name}: {MASK}"),
        _ => line.to_owned(),
    }
}

impl Given {
    pub fn masked(&self) -> Given {
        let mut masked = Given { written: None, ..self.clone() };
        let Ok(()) = masked.try_each_secret(|secret| {
            *secret = Secret::literal(MASK);
            Ok::<_, std::convert::Infallible>(())
        });

        let Assignment::Set(setting) = &mut masked.assignment else { return masked };
        match setting {
            Setting::Headers(headers) | Setting::MessageHeaders(headers) => {
                *headers = headers.iter().map(masked_header).collect();
            }
            Setting::MimeHeaders(lines) => *lines = lines.iter().map(|line| masked_header_line(line)).collect(),
            Setting::BasicAuth(logins) => logins.fill(Login { user: None, secret: Secret::literal(MASK) }),
            Setting::User(user) => *user = masked_user(user),
            Setting::Brokers(brokers) => {
                for Broker { url, .. } in brokers {
                    *url = masked_url(url);
                }
            }
            Setting::Proxy(url)
            | Setting::OidcProxy(url)
            | Setting::AcmeProxy(url)
            | Setting::S3Proxy(url)
            | Setting::OauthUrl(url)
            | Setting::Smtp(url) => *url = masked_url(url),
            Setting::OnReceive(Hook::Webhook(url))
            | Setting::OnDelivered(Hook::Webhook(url))
            | Setting::OnFailure(Hook::Webhook(url)) => *url = masked_webhook(url),
            _ => {}
        }
        masked
    }

    /// Whether it holds a secret itself, and not a reference to one.
    pub fn has_secret_written_out(&self) -> bool {
        match &self.secrets()[..] {
            [] => self.masked() != *self,
            secrets => !secrets.iter().all(Secret::is_reference),
        }
    }

    /// Whether it has `***` in place of a secret.
    pub fn is_masked(&self) -> bool {
        match self.setting() {
            Some(Setting::Headers(headers)) => headers.iter().any(|header| header.value == MASK),
            Some(Setting::MimeHeaders(lines)) => {
                lines.iter().filter_map(|line| line.split_once(':')).any(|(_, value)| value.trim() == MASK)
            }
            Some(Setting::User(user)) => user.split_once(':').is_some_and(|(_, password)| password == MASK),
            _ => self.secrets().iter().any(|secret| secret.reveal() == MASK),
        }
    }

    /// Whether this is `known`, either whole or as it is shown.
    pub fn stands_for(&self, known: &Given) -> bool {
        self == known || *self == known.masked()
    }
}
