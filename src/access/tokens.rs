//! Bearer tokens: the two that `set` gives, and the named ones in the ledger.
//!
//! A named token is looked up for each request, so its removal holds at once on every node.

use super::{Proof, WebUser};
use crate::{
    base::{
        clock::Clock,
        fault::{Result, refuse},
        log::lock,
        text,
    },
    model::{Role, Scope, Secret, TOKEN_PREFIX, settings::WebSettings},
    store::{Store, ledger::Token, timed::TimedReader},
};
use jiff::{SignedDuration, Timestamp};
use openssl::sha::sha256;
use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

/// A token's last use is written no more often than this.
const USE_NOTED_EVERY: SignedDuration = SignedDuration::from_mins(5);
const LONGEST_WARNING: SignedDuration = SignedDuration::from_hours(14 * 24);
const MOST_REMEMBERED: usize = 10_000;

/// What a new token is to be.
#[derive(Clone)]
pub struct NewToken {
    pub name: String,
    pub role: Role,
    pub scope: Scope,
    pub expires: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum TokenState {
    Active,
    /// It still works, and its end is being warned of.
    Expiring,
    Expired,
}

impl TokenState {
    pub fn of(token: &Token, now: Timestamp) -> TokenState {
        let has_come = |time: Option<Timestamp>| time.is_some_and(|time| time <= now);
        if has_come(token.expires) {
            TokenState::Expired
        } else if has_come(warning_start(token)) {
            TokenState::Expiring
        } else {
            TokenState::Active
        }
    }

    /// When a token's state changes next.
    pub fn next_change(token: &Token, now: Timestamp) -> Option<Timestamp> {
        [warning_start(token), token.expires].into_iter().flatten().find(|time| *time > now)
    }
}

/// The last quarter of a short life, so that a token is not warned of as soon as it is made.
fn warning_start(token: &Token) -> Option<Timestamp> {
    let expires = token.expires?;
    let quarter = expires.duration_since(token.created) / 4;
    expires.checked_sub(quarter.min(LONGEST_WARNING)).ok()
}

/// A token has 256 random bits, so a fast hash is enough.
fn hash_of(secret: &str) -> String {
    text::hex(&sha256(secret.as_bytes()))
}

pub struct Tokens {
    store: Arc<Store>,
    reader: TimedReader,
    /// `dbconnect` has not succeeded, so the ledger at hand is not the one that says which tokens are good.
    lacks_database: Arc<AtomicBool>,
    clock: Clock,
    /// Those that this node has let in, by their hash.
    seen: Mutex<HashMap<String, Token>>,
}

impl Tokens {
    pub fn new(store: Arc<Store>, reader: TimedReader, lacks_database: Arc<AtomicBool>, clock: Clock) -> Tokens {
        Tokens { store, reader, lacks_database, clock, seen: Mutex::default() }
    }

    /// Gives the secret, which is kept nowhere, and what is kept.
    pub fn add(&self, new: NewToken, created_by: String) -> Result<(String, Token)> {
        let NewToken { name, role, scope, expires } = new;
        let created = self.clock.now();
        if expires.is_some_and(|expires| expires <= created) {
            refuse!(BadParameter, "the token would have expired already; give a time from now, such as 90d");
        }

        let mut random = [0; 32];
        openssl::rand::rand_bytes(&mut random)?;
        let secret = format!("{TOKEN_PREFIX}{}", text::hex(&random));
        let token = Token { name, role, scope, hash: hash_of(&secret), created, created_by, expires, last_used: None };

        // To replace it would stop a program that still has the old one.
        let stored = token.clone();
        if !self.store.ledger.write(move |db| db.tokens().add(&stored)).wait()? {
            refuse!(Stale, "there is a token {} already; choose another name, or remove that one first", token.name);
        }
        Ok((secret, token))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        let stored = name.to_owned();
        if !self.store.ledger.write(move |db| db.tokens().remove(&stored)).wait()? {
            refuse!(NotFound, "there is no token {name}; listtokens shows them");
        }
        lock(&self.seen).retain(|_, token| token.name != name);
        Ok(())
    }

    pub fn all(&self) -> Result<Vec<Token>> {
        self.store.ledger.read(|db| db.tokens().all())
    }

    /// The holder of `--viewer-token` or `--api-token`. This needs no ledger.
    pub fn in_settings(secret: &str, address: IpAddr, settings: &WebSettings) -> Option<WebUser> {
        let is_it = |known: &Option<Secret>| {
            let known = known.as_ref().map(Secret::reveal).unwrap_or_default();
            !known.is_empty() && openssl::memcmp::eq(&sha256(secret.as_bytes()), &sha256(known.as_bytes()))
        };
        let holder =
            |name: &str, role| WebUser { name: name.to_owned(), address, role, scope: Scope::All, proof: Proof::Token };

        if is_it(&settings.viewer_token) {
            Some(holder("(viewer-token)", Role::Viewer))
        } else if is_it(&settings.api_token) {
            Some(holder("(api-token)", Role::Admin))
        } else {
            None
        }
    }

    /// Whether this node has let that named token in before. This needs no ledger.
    pub fn has_seen(&self, secret: &str) -> bool {
        lock(&self.seen).contains_key(&hash_of(secret))
    }

    /// The holder of a named token. This reads the ledger.
    pub fn named(&self, secret: &str, address: IpAddr) -> Result<Option<WebUser>> {
        let Some(token) = self.find(hash_of(secret))? else { return Ok(None) };

        let now = self.clock.now();
        if let Some(expires) = token.expires.filter(|expires| *expires <= now) {
            refuse!(Unauthorized, "the token {} expired at {expires:.0}; ask for a new one", token.name);
        }
        self.note_use(&token, now);

        let Token { name, role, scope, .. } = token;
        Ok(Some(WebUser { name: format!("(token {name})"), address, role, scope, proof: Proof::Token }))
    }

    fn find(&self, hash: String) -> Result<Option<Token>> {
        let wanted = hash.clone();
        let is_wrong_ledger = self.lacks_database.load(Relaxed) && !self.store.ledger.is_shared();
        let answer = if is_wrong_ledger { None } else { self.reader.read(move |db| db.tokens().with_hash(&wanted)) };

        let mut seen = lock(&self.seen);
        match answer {
            Some(Some(token)) => Ok(Some(token)),
            Some(None) => {
                seen.remove(&hash);
                Ok(None)
            }
            // Prometheus must be able to learn that the ledger is away. Any other token may have been removed since.
            None => match seen.get(&hash).filter(|token| token.role == Role::Metrics) {
                Some(token) => Ok(Some(token.clone())),
                None => refuse!(Database, "the token cannot be checked, since the ledger does not answer"),
            },
        }
    }

    fn note_use(&self, token: &Token, now: Timestamp) {
        let mut seen = lock(&self.seen);
        let noted = seen.get(&token.hash).and_then(|known| known.last_used);
        if noted.is_some_and(|noted| now.duration_since(noted).abs() < USE_NOTED_EVERY) {
            return;
        }
        if seen.len() >= MOST_REMEMBERED {
            seen.clear();
        }
        seen.insert(token.hash.clone(), Token { last_used: Some(now), ..token.clone() });
        drop(seen);

        // The request neither waits for the note nor fails with it.
        let hash = token.hash.clone();
        drop(self.store.ledger.write(move |db| db.tokens().note_use(&hash, now)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_warning_lasts_a_quarter_of_the_life_and_two_weeks_at_most() {
        let day = |number: i64| Timestamp::from_second(number * 86_400).unwrap();
        let states = |life: i64, days: [i64; 4]| {
            let token = Token {
                name: String::new(),
                role: Role::Viewer,
                scope: Scope::All,
                hash: String::new(),
                created: day(0),
                created_by: String::new(),
                expires: Some(day(life)),
                last_used: None,
            };
            assert_eq!(TokenState::next_change(&token, day(0)), Some(day(days[1])));
            days.map(|number| TokenState::of(&token, day(number)))
        };

        let expected = [TokenState::Active, TokenState::Expiring, TokenState::Expiring, TokenState::Expired];
        assert_eq!(states(365, [350, 351, 364, 365]), expected);
        assert_eq!(states(8, [5, 6, 7, 8]), expected);
    }
}
