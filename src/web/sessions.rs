//! Who is logged in, and who has guessed too often. Both are this process's alone.

use crate::{base::log::lock, store::ledger::User};
use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};
use tokio::sync::Semaphore;

const MAX_SESSIONS_EACH: usize = 50;
const MAX_SUSPECTS: usize = 10_000;
const FIRST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_secs(900);
const MEMORY: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub struct Session {
    /// As at the login. A change to the user ends the session.
    pub user: User,
    pub csrf: String,
    pub began: Instant,
}

/// What failed logins are counted by. The wider ones allow more, so that a stranger does not easily lock others out.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Suspect {
    NameAt(String, IpAddr),
    Address(IpAddr),
    Name(String),
}

impl Suspect {
    fn all(name: &str, address: IpAddr) -> [(Suspect, u32); 3] {
        // One IPv6 client has a whole /64.
        let address = match address {
            IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
            other => other,
        };
        [
            (Suspect::NameAt(name.to_owned(), address), 5),
            (Suspect::Address(address), 30),
            (Suspect::Name(name.to_owned()), 100),
        ]
    }
}

pub struct Sessions {
    /// By the digest of their cookie, so that looking one up tells nothing of the others.
    open: Mutex<HashMap<[u8; 32], Session>>,
    /// How many failures, and when the last was.
    failures: Mutex<HashMap<Suspect, (u32, Instant)>>,
    /// A password's hash takes 19 MiB.
    pub hashing: Arc<Semaphore>,
}

impl Default for Sessions {
    fn default() -> Sessions {
        Sessions { open: Mutex::default(), failures: Mutex::default(), hashing: Arc::new(Semaphore::new(2)) }
    }
}

pub fn digest(secret: &str) -> [u8; 32] {
    openssl::sha::sha256(secret.as_bytes())
}

impl Sessions {
    /// The user's oldest makes room.
    pub fn open(&self, cookie: &str, session: Session) {
        let mut open = lock(&self.open);
        let own: Vec<_> = open
            .iter()
            .filter(|(_, other)| other.user.name == session.user.name)
            .map(|(key, other)| (other.began, *key))
            .collect();
        own.iter().min().filter(|_| own.len() >= MAX_SESSIONS_EACH).map(|(_, oldest)| open.remove(oldest));
        open.insert(digest(cookie), session);
    }

    pub fn find(&self, cookie: &str, life: Duration) -> Option<Session> {
        lock(&self.open).get(&digest(cookie)).filter(|session| session.began.elapsed() < life).cloned()
    }

    pub fn close(&self, cookie: &str) {
        lock(&self.open).remove(&digest(cookie));
    }

    /// Counts a try as failed before it is made, so that many at once gain nothing. The error is how long to wait.
    pub fn attempt(&self, name: &str, address: IpAddr, now: Instant) -> Result<(), Duration> {
        let (mut failures, suspects) = (lock(&self.failures), Suspect::all(name, address));
        failures.retain(|_, (_, last)| now.duration_since(*last) < MEMORY);
        let wait = |(suspect, free): &(Suspect, u32)| {
            let (count, last) = failures.get(suspect)?;
            (FIRST_WAIT * (1 << count.checked_sub(*free)?.min(8)))
                .min(LONGEST_WAIT)
                .checked_sub(now.duration_since(*last))
        };
        if let Some(wait) = suspects.iter().filter_map(wait).max() {
            return Err(wait);
        }
        for (suspect, _) in suspects {
            if failures.len() >= MAX_SUSPECTS {
                let mildest = failures.iter().min_by_key(|(_, failure)| **failure).map(|(other, _)| other.clone());
                mildest.map(|mildest| failures.remove(&mildest));
            }
            let failure = failures.entry(suspect).or_insert((0, now));
            *failure = (failure.0 + 1, now);
        }
        Ok(())
    }

    /// The try was good. One's own login does not wipe out guesses at other names.
    pub fn forgive(&self, name: &str, address: IpAddr) {
        let (mut failures, [(own, _), wider @ ..]) = (lock(&self.failures), Suspect::all(name, address));
        failures.remove(&own);
        for (suspect, _) in wider {
            failures.entry(suspect).and_modify(|(count, _)| *count = count.saturating_sub(1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_and_spares_others() {
        let (sessions, start, [here, there]) =
            (Sessions::default(), Instant::now(), [1, 2].map(|n| IpAddr::from([192, 0, 2, n])));
        let at = |seconds| start + Duration::from_secs(seconds);
        (0..5).for_each(|_| sessions.attempt("ann", here, start).unwrap());
        assert_eq!(sessions.attempt("ann", here, at(10)), Err(Duration::from_secs(20)));
        assert_eq!([sessions.attempt("ann", there, at(10)), sessions.attempt("bob", here, at(10))], [Ok(()); 2]);
        assert_eq!(sessions.attempt("ann", here, at(31)), Ok(()));
        assert_eq!(sessions.attempt("ann", here, at(32)), Err(Duration::from_secs(59)));
        assert_eq!((0..100).filter(|n| sessions.attempt(&n.to_string(), there, at(40)).is_ok()).count(), 29);
    }
}
