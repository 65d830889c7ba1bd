//! `--allow-from` and `--basic-auth`. A request must satisfy its listener's and its pair's.

use crate::{
    base::fault::{Result, refuse},
    model::settings::Settings,
    protocol::{
        cms::algorithms::Digest,
        mime::{self, Headers},
    },
};
use std::net::IpAddr;

pub fn check(settings: &Settings, peer: IpAddr, headers: &Headers) -> Result<()> {
    let networks = &settings.receiving.allow_from;
    if !networks.is_empty() && !networks.iter().any(|network| network.contains(&peer)) {
        refuse!(Forbidden, "the address {peer} is not in --allow-from");
    }

    let logins = &settings.receiving.logins;
    if logins.is_empty() {
        return Ok(());
    }
    let Some(given) = basic_login(headers) else {
        refuse!(Unauthorized, "the request has no login, which --basic-auth demands");
    };

    // Digests have one length, so the comparison tells nothing about the password's.
    let given = Digest::Sha256.of(&given)?;
    for login in logins {
        if openssl::memcmp::eq(&Digest::Sha256.of(login.reveal().as_bytes())?, &given) {
            return Ok(());
        }
    }
    refuse!(Unauthorized, "the request's user or password is wrong (--basic-auth)")
}

/// The `USER:PASSWORD` of a request.
fn basic_login(headers: &Headers) -> Option<Vec<u8>> {
    let value = headers.get("Authorization")?;
    let (scheme, encoded) = value.split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    mime::unbase64(encoded.as_bytes())
}
