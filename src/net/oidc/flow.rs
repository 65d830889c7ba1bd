//! One browser's way to the identity provider and back.
//!
//! The browser holds a secret in a cookie, and the state, the nonce and the PKCE verifier all follow from it. So a
//! stranger who begins a login makes us store nothing, and any node can finish it.

use super::quote;
use crate::base::fault::{Result, refuse};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use std::collections::HashMap;
use url::{Url, form_urlencoded};

pub struct Flow {
    pub secret: String,
    pub redirect_url: Url,
}

fn digest(text: &str) -> String {
    URL_SAFE_NO_PAD.encode(openssl::sha::sha256(text.as_bytes()))
}

impl Flow {
    pub(super) fn state(&self) -> String {
        digest(&format!("state {}", self.secret))
    }

    pub(super) fn nonce(&self) -> String {
        digest(&format!("nonce {}", self.secret))
    }

    pub(super) fn verifier(&self) -> String {
        digest(&format!("verifier {}", self.secret))
    }

    pub(super) fn challenge(&self) -> String {
        digest(&self.verifier())
    }

    /// Reads the query with which the provider has sent the browser back.
    pub fn read_callback(self, query: &str) -> Result<Callback> {
        let mut fields = HashMap::new();
        for (name, value) in form_urlencoded::parse(query.as_bytes()).into_owned() {
            if fields.insert(name, value).is_some() {
                refuse!(Unauthorized, "the identity provider's answer has a field twice");
            }
        }

        // Nothing else in it is believed or shown before this, since anybody can make a link.
        if fields.get("state").map(|state| digest(state)) != Some(digest(&self.state())) {
            refuse!(Unauthorized, "this is not the login that was last begun in this browser; try again");
        }
        if let Some(error) = fields.get("error") {
            let description = fields.get("error_description").unwrap_or(error);
            refuse!(Unauthorized, "the identity provider has refused the login: {}", quote(description));
        }

        let Some(code) = fields.remove("code") else {
            refuse!(Unauthorized, "the identity provider's answer has no code");
        };
        Ok(Callback { flow: self, code, issuer: fields.remove("iss") })
    }
}

/// The provider's answer to the login that this very browser has begun.
pub struct Callback {
    pub(super) flow: Flow,
    pub(super) code: String,
    /// See RFC 9207.
    pub(super) issuer: Option<String>,
}
