//! The header in which a Router names the partner: `P2P-Forwarded: ADDRESS SCHEME TIME MAC`.
//!
//! The MAC's key is the cluster secret, or else a pass that the Router has sent in answer to a
//! beacon. A partner, who reaches us only by HTTP, has neither.

use super::server::Request;
use crate::{
    base::{
        fault::Result,
        log::{self, lock},
        text,
    },
    model::{Listen, address::Scheme},
    protocol::mime::Headers,
    registry::Config,
};
use jiff::Timestamp;
use openssl::{
    hash::MessageDigest,
    memcmp,
    pkey::{PKey, Private},
    sign::Signer,
};
use std::{collections::VecDeque, net::SocketAddr, sync::Mutex};

pub const HEADER: &str = "P2P-Forwarded";
/// A large request may be replayed long after it began, but it is stamped anew each time.
const MAX_AGE_SECONDS: u64 = 300;
const MAX_PASSES: usize = 64;

/// HMAC-SHA-256. The label keeps one use of a key from standing in for another.
pub fn mac(key: &str, label: &str, parts: &[&[u8]]) -> Result<Vec<u8>> {
    let key = hmac_key(key)?;
    let mut signer = Signer::new(MessageDigest::sha256(), &key)?;
    signer.update(label.as_bytes())?;
    for part in parts {
        signer.update(part)?;
    }
    Ok(signer.sign_to_vec()?)
}

/// Making an OpenSSL key object costs several times what the MAC does, so the latest are kept.
fn hmac_key(secret: &str) -> Result<PKey<Private>> {
    static LATEST: Mutex<VecDeque<(String, PKey<Private>)>> = Mutex::new(VecDeque::new());

    let mut latest = lock(&LATEST);
    if let Some((_, key)) = latest.iter().find(|(other, _)| is_same(other.as_bytes(), secret.as_bytes())) {
        return Ok(key.clone());
    }
    let key = PKey::hmac(secret.as_bytes())?;
    latest.push_front((secret.to_owned(), key.clone()));
    latest.truncate(MAX_PASSES);
    Ok(key)
}

pub fn is_same(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len() && memcmp::eq(one, other)
}

/// Where a request really came from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sender {
    pub address: SocketAddr,
    pub scheme: Scheme,
}

fn proof(key: &str, claim: &str, headers: &Headers) -> Result<String> {
    let parts = [claim.as_bytes(), b"\n", headers.raw("Message-ID").unwrap_or_default()];
    mac(key, "p2pagent forwarded 1\n", &parts).map(|mac| text::hex(&mac))
}

impl Sender {
    /// The header's value for a request with these other headers.
    pub fn stamp(self, key: &str, headers: &Headers, now: Timestamp) -> Result<String> {
        let claim = format!("{} {} {}", self.address, self.scheme.name(), now.as_second());
        Ok(format!("{claim} {}", proof(key, &claim, headers)?))
    }

    /// Takes the header at its word, for a request that has come over a control connection.
    pub fn take_unproven(headers: &mut Headers) -> Option<Sender> {
        let value = headers.get(HEADER)?;
        headers.remove(HEADER);
        let mut words = value.split(' ');
        Some(Sender { address: words.next()?.parse().ok()?, scheme: Scheme::parse(words.next()?)? })
    }

    fn read(value: &str, key: &str, headers: &Headers, now: Timestamp) -> Option<Sender> {
        let (claim, given) = value.rsplit_once(' ')?;
        let [address, scheme, time] = claim.split(' ').collect::<Vec<_>>()[..] else { return None };
        let is_fresh = now.as_second().abs_diff(time.parse().ok()?) <= MAX_AGE_SECONDS;
        let sender = Sender { address: address.parse().ok()?, scheme: Scheme::parse(scheme)? };
        (is_fresh && is_same(proof(key, claim, headers).ok()?.as_bytes(), given.as_bytes())).then_some(sender)
    }
}

/// Whom a request at one of our listeners is from.
#[derive(Debug, Clone, Copy)]
pub struct Source {
    /// What the listener's own `--allow-from` judges: the sender, or else the Router that has passed the request on.
    pub host: SocketAddr,
    pub sender: Sender,
    pub is_routed: bool,
}

/// The passes that Routers have given this agent, newest first.
#[derive(Default)]
pub struct Passes(Mutex<VecDeque<String>>);

impl Passes {
    pub fn add(&self, pass: &str) {
        let mut passes = lock(&self.0);
        passes.retain(|other| other != pass);
        passes.push_front(pass.to_owned());
        passes.truncate(MAX_PASSES);
    }

    /// A Router's word comes first, since the proxies' headers in its request were for it to judge.
    pub fn source(&self, config: &Config, listen: &Listen, request: &mut Request) -> Result<Source> {
        if let Some(sender) = self.take_sender(config, &mut request.headers, request.peer) {
            return Ok(Source { host: request.peer, sender, is_routed: true });
        }

        let address = request.client.clone()?;
        Ok(Source { host: address, sender: Sender { address, scheme: Scheme::of(&listen.url) }, is_routed: false })
    }

    /// Takes the header away, and gives whom it names if a Router wrote it.
    fn take_sender(&self, config: &Config, headers: &mut Headers, peer: SocketAddr) -> Option<Sender> {
        let value = headers.get(HEADER)?;
        headers.remove(HEADER);

        let now = Timestamp::now();
        let passes = lock(&self.0).clone();
        let mut keys = passes.iter().map(String::as_str).chain(config.cluster_secret());
        let sender = keys.find_map(|key| Sender::read(&value, key, headers, now));
        if sender.is_none() {
            log::warning!(
                "HPIS",
                log::AGENT,
                "{peer} names another sender, but is not known as a Router; if it is one, give both the same --cluster-secret and clock"
            );
        }
        sender
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_holds_for_one_key_message_and_time() {
        let sender = Sender { address: "192.0.2.7:4711".parse().unwrap(), scheme: Scheme::Https };
        let message = Headers::default().with("Message-ID", "<1@a>");
        let now = Timestamp::from_second(1_800_000_000).unwrap();
        let stamp = sender.stamp("key", &message, now).unwrap();
        assert_eq!(Sender::read(&stamp, "key", &message, now), Some(sender));
        assert_eq!(Sender::read(&stamp, "other", &message, now), None);
        assert_eq!(Sender::read(&stamp, "key", &Headers::default().with("Message-ID", "<2@a>"), now), None);
        assert_eq!(Sender::read(&stamp, "key", &message, Timestamp::from_second(1_800_000_301).unwrap()), None);
        assert_eq!(Sender::read(&stamp.replace("2.7", "2.8"), "key", &message, now), None);
    }
}
