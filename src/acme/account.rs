//! Our key at a CA, and the signatures that it makes.

use crate::base::fault::{Fault, Result};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use josekit::jws::{self, ES256, HS256, JwsHeaderSet, JwsSigner, alg::ecdsa::EcdsaJwsSigner};
use serde_json::{Value, json};
use url::Url;

pub(super) fn base64url(bytes: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(super) struct Account {
    signer: EcdsaJwsSigner,
    /// With the members that RFC 7638 wants for a thumbprint, in its order.
    public_key: Value,
    /// `None` until the CA has told it.
    pub url: Option<Url>,
}

impl Account {
    /// In DER.
    pub fn generate_key() -> Result<Vec<u8>> {
        Ok(ES256.generate_key_pair().map_err(Fault::internal)?.to_der_private_key())
    }

    pub fn new(key: &[u8]) -> Result<Account> {
        let jwk = ES256.key_pair_from_der(key).map_err(Fault::internal)?.to_jwk_public_key();
        let public_key = json!({ "crv": "P-256", "kty": "EC", "x": jwk.parameter("x"), "y": jwk.parameter("y") });
        Ok(Account { signer: ES256.signer_from_der(key).map_err(Fault::internal)?, public_key, url: None })
    }

    /// What proves to the CA that a challenge is answered for this account.
    pub fn key_authorization(&self, token: &str) -> String {
        let thumbprint = openssl::sha::sha256(self.public_key.to_string().as_bytes());
        format!("{token}.{}", base64url(&thumbprint))
    }

    /// The body of a request. Without a payload, it only asks for what is at the URL.
    pub fn sign(&self, url: &Url, nonce: &str, payload: Option<&Value>) -> Result<String> {
        let signer = match &self.url {
            Some(account) => ("kid", json!(account)),
            None => ("jwk", self.public_key.clone()),
        };
        let payload = payload.map(Value::to_string).unwrap_or_default();
        flattened(&self.signer, [signer, ("url", json!(url)), ("nonce", json!(nonce))], &payload)
    }

    /// Ties this key to the account that the operator has with the CA (RFC 8555 section 7.3.4).
    pub fn binding(&self, url: &Url, id: &str, mut key: Vec<u8>) -> Result<Value> {
        // The library refuses a short key. HMAC fills one up with zeros anyway, so this changes no signature.
        const SHORTEST: usize = 32;
        key.resize(key.len().max(SHORTEST), 0);

        let signer = HS256.signer_from_bytes(key).map_err(Fault::internal)?;
        let signed = flattened(&signer, [("kid", json!(id)), ("url", json!(url))], &self.public_key.to_string())?;
        serde_json::from_str(&signed).map_err(Fault::internal)
    }
}

fn flattened<const N: usize>(signer: &dyn JwsSigner, protected: [(&str, Value); N], payload: &str) -> Result<String> {
    let mut header = JwsHeaderSet::new();
    for (name, value) in protected {
        header.set_claim(name, Some(value), true).map_err(Fault::internal)?;
    }
    jws::serialize_flattened_json(payload.as_bytes(), &header, signer).map_err(Fault::internal)
}
