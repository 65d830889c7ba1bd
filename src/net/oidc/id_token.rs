//! Whether an ID token is from our provider, for us, and for this login (OpenID Connect Core, section 3.1.3.7).

use super::quote;
use crate::base::fault::{Cause, Fault};
use jiff::Timestamp;
use josekit::{
    JoseError,
    jwk::Jwk,
    jws::{self, JwsVerifier},
    jwt,
};
use serde::Deserialize;
use serde_json::{Map, Value};

/// How far the provider's clock and ours may differ.
const SKEW_SECONDS: f64 = 120.0;
const LONGEST_SUBJECT: usize = 255;
/// What makes a public key. The other fields of a published key are left out, so that an odd one does no harm.
const KEY_FIELDS: [&str; 9] = ["kty", "use", "key_ops", "alg", "n", "e", "crv", "x", "y"];

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Flaw {
    #[error("is not a signed JWT")]
    Malformed,
    #[error("is signed with the algorithm {}; only RSA, ECDSA and EdDSA are accepted", quote(.0))]
    Algorithm(String),
    #[error("is signed with a key that the provider does not publish, or one that is too weak")]
    UnknownKey,
    #[error("has a wrong signature")]
    Signature,
    #[error("lacks the claim {0}")]
    Lacks(&'static str),
    #[error("is from another issuer, {}", quote(.0))]
    Issuer(String),
    #[error("is for another audience than --oidc-client-id")]
    Audience,
    #[error("was issued to another client (azp)")]
    AuthorizedParty,
    #[error("has the nonce of another login")]
    Nonce,
    #[error("has expired, {seconds} s ago by this machine's clock")]
    Expired { seconds: i64 },
    #[error("is not valid yet, for another {seconds} s by this machine's clock")]
    Early { seconds: i64 },
}

impl From<Flaw> for Fault {
    fn from(flaw: Flaw) -> Fault {
        Cause::Unauthorized.because(format!("the ID token {flaw}"))
    }
}

type MakeVerifier = fn(&Jwk) -> Result<Box<dyn JwsVerifier>, JoseError>;

/// Only algorithms with a public key are here. With the others, whoever can check a token can also make one.
fn verifier_for(algorithm: &str) -> Option<MakeVerifier> {
    macro_rules! among {
        ($($name:ident),*) => {
            match algorithm {
                $(stringify!($name) => Some(|key| Ok(Box::new(jws::$name.verifier_from_jwk(key)?))),)*
                _ => None,
            }
        };
    }
    among!(RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, ES512, EdDSA)
}

/// The keys that the provider publishes.
#[derive(Deserialize)]
pub struct KeySet {
    keys: Vec<Map<String, Value>>,
}

impl KeySet {
    /// The claims of a token that one of these keys has signed. A key that the token itself brings is never used.
    pub fn verify(&self, token: &str) -> Result<Value, Flaw> {
        let header = jwt::decode_header(token).map_err(|_| Flaw::Malformed)?;
        let algorithm = header.claim("alg").and_then(Value::as_str).ok_or(Flaw::Malformed)?;
        let make_verifier = verifier_for(algorithm).ok_or_else(|| Flaw::Algorithm(algorithm.to_owned()))?;

        let named = self.keys.iter().filter(|key| header.claim("kid").is_none_or(|id| key.get("kid") == Some(id)));
        let verifiers: Vec<_> = named.filter_map(|key| make_verifier(&public_part(key)?).ok()).collect();
        if verifiers.is_empty() {
            return Err(Flaw::UnknownKey);
        }

        let verified = verifiers.iter().find_map(|verifier| jws::deserialize_compact(token, verifier.as_ref()).ok());
        let (payload, _) = verified.ok_or(Flaw::Signature)?;
        serde_json::from_slice(&payload).map_err(|_| Flaw::Malformed)
    }
}

fn public_part(key: &Map<String, Value>) -> Option<Jwk> {
    let mut fields = key.clone();
    fields.retain(|name, _| KEY_FIELDS.contains(&name.as_str()));
    Jwk::from_map(fields).ok()
}

/// A claim that is one text or a list of them.
pub fn texts(claim: &Value) -> Vec<&str> {
    match claim {
        Value::Array(items) => items.iter().filter_map(Value::as_str).collect(),
        other => Vec::from_iter(other.as_str()),
    }
}

pub struct Expected<'a> {
    pub issuer: &'a str,
    pub client_id: &'a str,
    pub nonce: &'a str,
    pub now: Timestamp,
}

impl Expected<'_> {
    /// Gives the subject.
    pub fn check<'c>(&self, claims: &'c Value) -> Result<&'c str, Flaw> {
        let text = |name: &'static str| claims[name].as_str().ok_or(Flaw::Lacks(name));

        let issuer = text("iss")?;
        if issuer != self.issuer {
            return Err(Flaw::Issuer(issuer.to_owned()));
        }
        self.check_audience(claims)?;
        if text("nonce")? != self.nonce {
            return Err(Flaw::Nonce);
        }
        self.check_times(claims)?;

        let subject = text("sub")?;
        if (1..=LONGEST_SUBJECT).contains(&subject.len()) { Ok(subject) } else { Err(Flaw::Lacks("sub")) }
    }

    fn check_audience(&self, claims: &Value) -> Result<(), Flaw> {
        let audiences = texts(&claims["aud"]);
        if !audiences.contains(&self.client_id) {
            return Err(Flaw::Audience);
        }
        match claims.get("azp") {
            Some(party) if party.as_str() != Some(self.client_id) => Err(Flaw::AuthorizedParty),
            None if audiences.len() > 1 => Err(Flaw::Lacks("azp")),
            _ => Ok(()),
        }
    }

    fn check_times(&self, claims: &Value) -> Result<(), Flaw> {
        let time = |name: &'static str| claims[name].as_f64().ok_or(Flaw::Lacks(name));
        let now = self.now.as_second() as f64;

        let late = now - time("exp")?;
        if late > SKEW_SECONDS {
            return Err(Flaw::Expired { seconds: late as i64 });
        }
        let early = time("iat")?.max(time("nbf").unwrap_or_default()) - now;
        if early > SKEW_SECONDS {
            return Err(Flaw::Early { seconds: early as i64 });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
    use proptest::prelude::*;
    use std::sync::LazyLock;

    static KEYS: LazyLock<KeySet> = LazyLock::new(|| {
        let key = Jwk::generate_ec_key(josekit::jwk::alg::ec::EcCurve::P256).unwrap();
        KeySet { keys: vec![key.into()] }
    });

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_made_up_token_passes(
            header in r#"\{"alg":("ES256"|"RS256"|"none"|"HS256"|7)(,"(kid|crit|jwk)":(\[\]|"a"|\{\}))?\}"#,
            signature in prop_oneof![Just(vec![0u8; 64]), prop::collection::vec(any::<u8>(), 62..66), Just(vec![])],
        ) {
            let parts = [header.as_bytes(), b"{}", &signature].map(|part| URL_SAFE_NO_PAD.encode(part));
            prop_assert!(KEYS.verify(&parts.join(".")).is_err());
        }
    }
}
