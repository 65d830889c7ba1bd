//! The requests that carry a secret: a code for tokens, and the access token for userinfo.

use super::{Callback, ask, documents::Discovery, quote, unusable};
use crate::{
    base::{
        fault::{Cause, PeerRole, Result, refuse},
        text,
    },
    model::Secret,
    net::{
        auth::{client_authorization, without_client_secret},
        fetch::Fetch,
    },
    registry::Config,
};
use serde_json::Value;
use std::sync::Arc;
use url::{Url, form_urlencoded};

pub struct Tokens {
    pub id_token: String,
    pub access_token: Option<String>,
}

/// The standard's default is the Authorization header.
fn wants_secret_in_form(discovery: &Discovery) -> bool {
    let methods = discovery.token_endpoint_auth_methods_supported.as_deref().unwrap_or_default();
    let has = |wanted: &str| methods.iter().any(|method| method == wanted);
    has("client_secret_post") && !has("client_secret_basic")
}

fn request(callback: &Callback, client_id: &str, secret: Option<&str>, discovery: &Discovery) -> Fetch {
    let mut form = form_urlencoded::Serializer::new(String::new());
    form.append_pair("grant_type", "authorization_code")
        .append_pair("code", &callback.code)
        .append_pair("redirect_uri", callback.flow.redirect_url.as_str())
        .append_pair("code_verifier", &callback.flow.verifier());

    let in_header = secret.filter(|_| !wants_secret_in_form(discovery));
    if in_header.is_none() {
        form.append_pair("client_id", client_id).extend_pairs(secret.map(|secret| ("client_secret", secret)));
    }

    let url = discovery.token_endpoint.clone();
    let body = form.finish().into_bytes();
    let mut request = Fetch::post(PeerRole::IdentityProvider, url, "application/x-www-form-urlencoded", body);
    if let Some(secret) = in_header {
        request.headers = request.headers.with("Authorization", client_authorization(client_id, secret));
    }
    request
}

pub async fn redeem(
    callback: &Callback,
    client_id: &str,
    discovery: &Discovery,
    config: &Arc<Config>,
) -> Result<Tokens> {
    let secret = config.settings().oidc.client_secret.as_ref().map(Secret::reveal);
    let answer = ask(request(callback, client_id, secret, discovery), config).await.map_err(unusable)?;

    let json: Value = serde_json::from_slice(&answer.body).unwrap_or_default();
    let field = |name: &str| json[name].as_str().map(str::to_owned);
    if let Some(id_token) = field("id_token").filter(|_| answer.status == 200) {
        let access_token = field("access_token").filter(|token| text::ascii(token) == *token);
        return Ok(Tokens { id_token, access_token });
    }

    let said = [field("error"), field("error_description")].into_iter().flatten().collect::<Vec<_>>().join(": ");
    let said = quote(&without_client_secret(&said, client_id, secret.unwrap_or_default()));
    if json["error"] == "invalid_grant" {
        refuse!(Unauthorized, "the identity provider has refused the code: {said}; try again");
    }
    let trouble = format!(
        "it gives no ID token (HTTP {}, {said}); check --oidc-client-id and --oidc-client-secret",
        answer.status
    );
    Err(unusable(Cause::HttpStatus.because(trouble)))
}

/// More claims about the subject of the ID token.
pub async fn userinfo(url: &Url, access_token: &str, subject: &str, config: &Arc<Config>) -> Result<Value> {
    let mut request = Fetch::get(PeerRole::IdentityProvider, url.clone());
    request.headers = request.headers.with("Authorization", format!("Bearer {access_token}"));
    let answer = ask(request, config).await.map_err(unusable)?;

    let Some(claims) = serde_json::from_slice::<Value>(&answer.body).ok().filter(|_| answer.status == 200) else {
        let trouble =
            format!("the ID token has no groups, and userinfo gives no claims in JSON (HTTP {})", answer.status);
        return Err(unusable(Cause::HttpStatus.because(trouble)));
    };
    if claims["sub"].as_str() != Some(subject) {
        refuse!(Unauthorized, "the identity provider's userinfo is about somebody else than its ID token");
    }
    Ok(claims)
}
