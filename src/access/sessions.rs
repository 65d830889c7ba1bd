//! Who is logged in, and who has guessed too often. Both are this process's alone.

use crate::{base::log::lock, store::ledger::User};
use std::{
    collections::HashMap,
    net::IpAddr,
    sync::Mutex,
    time::{Duration, Instant},
};

const MAX_SESSIONS_EACH: usize = 50;
const MAX_SUSPECTS: usize = 10_000;
const FIRST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_secs(900);
/// Failures are forgotten after this long without another.
const MEMORY: Duration = Duration::from_secs(3600);

pub fn digest(secret: &str) -> [u8; 32] {
    openssl::sha::sha256(secret.as_bytes())
}

#[derive(Clone)]
pub struct Session {
    /// As at the login. A change to the user ends the session.
    pub user: User,
    pub csrf: String,
    pub began: Instant,
}

#[derive(Default)]
pub struct Sessions {
    /// By the digest of their cookie, so that looking one up tells nothing of the others.
    open: Mutex<HashMap<[u8; 32], Session>>,
}

impl Sessions {
    /// If the user has too many, the oldest makes room.
    pub fn open(&self, cookie: &str, session: Session) {
        let mut open = lock(&self.open);
        let own: Vec<_> = open.iter().filter(|(_, other)| other.user.name == session.user.name).collect();
        let oldest = own.iter().min_by_key(|(_, other)| other.began).map(|(key, _)| **key);

        if let Some(oldest) = oldest.filter(|_| own.len() >= MAX_SESSIONS_EACH) {
            open.remove(&oldest);
        }
        open.insert(digest(cookie), session);
    }

    pub fn find(&self, cookie: &str, life: Duration) -> Option<Session> {
        lock(&self.open).get(&digest(cookie)).filter(|session| session.began.elapsed() < life).cloned()
    }

    pub fn close(&self, cookie: &str) {
        lock(&self.open).remove(&digest(cookie));
    }
}

/// What failed logins are counted by.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Suspect {
    NameAt(String, IpAddr),
    Address(IpAddr),
    Name(String),
}

impl Suspect {
    /// The narrowest comes first.
    fn all(name: &str, address: IpAddr) -> [Suspect; 3] {
        // One IPv6 client has a whole /64.
        let address = match address {
            IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
            other => other,
        };
        [Suspect::NameAt(name.to_owned(), address), Suspect::Address(address), Suspect::Name(name.to_owned())]
    }

    /// The wider ones are allowed more, so that a stranger does not easily lock others out.
    fn free_tries(&self) -> u32 {
        match self {
            Suspect::NameAt(..) => 5,
            Suspect::Address(_) => 30,
            Suspect::Name(_) => 100,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Failures {
    count: u32,
    last: Instant,
}

impl Failures {
    /// The wait doubles with each failure past the free ones.
    fn wait_left(self, free_tries: u32, now: Instant) -> Option<Duration> {
        let doublings = self.count.checked_sub(free_tries)?.min(8);
        let wait = (FIRST_WAIT * (1 << doublings)).min(LONGEST_WAIT);
        wait.checked_sub(now.duration_since(self.last))
    }
}

/// Slows down those who guess passwords.
#[derive(Default)]
pub struct Throttle {
    failures: Mutex<HashMap<Suspect, Failures>>,
}

impl Throttle {
    /// Counts a try as failed before it is made, so that many at once gain nothing. The error is how long to wait.
    pub fn attempt(&self, name: &str, address: IpAddr, now: Instant) -> Result<(), Duration> {
        let suspects = Suspect::all(name, address);
        let mut failures = lock(&self.failures);
        failures.retain(|_, failures| now.duration_since(failures.last) < MEMORY);

        let waits = suspects.iter().filter_map(|suspect| failures.get(suspect)?.wait_left(suspect.free_tries(), now));
        if let Some(wait) = waits.max() {
            return Err(wait);
        }

        for suspect in suspects {
            if failures.len() >= MAX_SUSPECTS
                && let Some(mildest) =
                    failures.iter().min_by_key(|(_, failures)| **failures).map(|(key, _)| key.clone())
            {
                failures.remove(&mildest);
            }
            let count = failures.get(&suspect).map_or(0, |earlier| earlier.count) + 1;
            failures.insert(suspect, Failures { count, last: now });
        }
        Ok(())
    }

    /// The try was good. One's own login does not wipe out guesses at other names.
    pub fn forgive(&self, name: &str, address: IpAddr) {
        let [own, wider @ ..] = Suspect::all(name, address);
        let mut failures = lock(&self.failures);

        failures.remove(&own);
        for suspect in wider {
            failures.entry(suspect).and_modify(|failures| failures.count = failures.count.saturating_sub(1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_and_spares_others() {
        let throttle = Throttle::default();
        let start = Instant::now();
        let [here, there] = [1, 2].map(|n| IpAddr::from([192, 0, 2, n]));
        let at = |seconds| start + Duration::from_secs(seconds);

        for _ in 0..5 {
            throttle.attempt("ann", here, start).unwrap();
        }
        assert_eq!(throttle.attempt("ann", here, at(10)), Err(Duration::from_secs(20)));
        assert_eq!([throttle.attempt("ann", there, at(10)), throttle.attempt("bob", here, at(10))], [Ok(()); 2]);
        assert_eq!(throttle.attempt("ann", here, at(31)), Ok(()));
        assert_eq!(throttle.attempt("ann", here, at(32)), Err(Duration::from_secs(59)));
        assert_eq!((0..100).filter(|n| throttle.attempt(&n.to_string(), there, at(40)).is_ok()).count(), 29);
    }
}
