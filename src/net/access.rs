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
    let mut networks = settings.receiving.allow_from.iter().peekable();
    if networks.peek().is_some() && !networks.any(|network| network.contains(&peer)) {
        refuse!(Forbidden, "the address {peer} is not in --allow-from");
    }
    let mut logins = settings.receiving.logins.iter().peekable();
    if logins.peek().is_none() {
        return Ok(());
    }
    let given = headers.get("Authorization").and_then(|value| {
        let (scheme, encoded) = value.split_once(' ')?;
        mime::unbase64(encoded.as_bytes()).filter(|_| scheme.eq_ignore_ascii_case("basic"))
    });
    let Some(given) = given else { refuse!(Unauthorized, "the request has no login, which --basic-auth demands") };
    // Digests have one length, so the comparison tells nothing about the password's.
    let given = Digest::Sha256.of(&given)?;
    if !logins.any(|login| {
        Digest::Sha256.of(login.reveal().as_bytes()).is_ok_and(|known| openssl::memcmp::eq(&known, &given))
    }) {
        refuse!(Unauthorized, "the request's user or password is wrong (--basic-auth)");
    }
    Ok(())
}
