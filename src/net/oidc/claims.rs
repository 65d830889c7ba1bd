//! A user's name and groups, from the claims of the ID token and of userinfo.

use super::id_token::texts;
use crate::model::sso::{Groups, Identity};
use serde_json::Value;

/// The first of these that is there names the user.
const NAME_CLAIMS: [&str; 3] = ["preferred_username", "email", "upn"];

/// A claim's own name may have dots, as a URL does. Otherwise they lead into objects, as in `realm_access.roles`.
fn claim<'a>(claims: &'a Value, name: &str) -> Option<&'a Value> {
    let found = claims.get(name).or_else(|| name.split('.').try_fold(claims, |object, part| object.get(part)));
    found.filter(|value| !value.is_null())
}

fn groups(claims: &Value, name: &str) -> Option<Groups> {
    match claim(claims, name) {
        Some(listed) => Some(Groups::Listed(texts(listed).into_iter().map(str::to_owned).collect())),
        None => claims["_claim_names"].get(name).map(|_| Groups::TooMany),
    }
}

pub fn lacks_groups(claims: &Value, name: &str) -> bool {
    groups(claims, name).is_none()
}

/// The first of `sources` that has a claim counts.
pub fn identity(subject: &str, sources: [&Value; 2], groups_claim: &str) -> Identity {
    let named =
        |claim: &&str| sources.iter().find_map(|claims| claims[*claim].as_str().filter(|name| !name.is_empty()));
    Identity {
        subject: subject.to_owned(),
        name: NAME_CLAIMS.iter().find_map(named).unwrap_or(subject).to_owned(),
        groups: sources.iter().find_map(|claims| groups(claims, groups_claim)).unwrap_or(Groups::Untold),
    }
}
