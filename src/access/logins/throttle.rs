//! Slows down those who guess passwords or codes. The counts are in the ledger, so they hold for all nodes.

use crate::{
    base::{clock::later, fault::Result, text},
    store::ledger::{Db, Failures},
};
use jiff::Timestamp;
use std::{net::IpAddr, time::Duration};

const FIRST_WAIT: Duration = Duration::from_secs(30);
const MOST_DOUBLINGS: u64 = 8;

struct Rule {
    free_tries: u64,
    longest_wait: Duration,
    /// Failures are forgotten after this long without another.
    memory: Duration,
}

/// What failed logins are counted by.
#[derive(Clone)]
pub enum Suspect {
    NameAt(String, IpAddr),
    Address(IpAddr),
    Name(String),
    /// Whoever has this user's password, and tries codes.
    Codes(String),
    /// Whoever brings answers of the identity provider, each of which we have to ask it about.
    Callbacks(IpAddr),
    /// The same at the SFTP server, whose users are not those of the web console.
    AtSftp(Box<Suspect>),
}

/// One IPv6 client has a whole /64.
fn client(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
        other => other,
    }
}

/// What was typed as a name may be a password, so only 16 bits of its digest are stored.
fn tag(name: &str) -> String {
    text::hex(&openssl::sha::sha256(name.as_bytes())[..2])
}

impl Suspect {
    pub fn of_password(name: &str, address: IpAddr) -> Vec<Suspect> {
        vec![Suspect::NameAt(name.to_owned(), address), Suspect::Address(address), Suspect::Name(name.to_owned())]
    }

    fn key(&self) -> String {
        match self {
            Suspect::NameAt(name, address) => format!("name {} at {}", tag(name), client(*address)),
            Suspect::Address(address) => format!("address {}", client(*address)),
            Suspect::Name(name) => format!("name {}", tag(name)),
            Suspect::AtSftp(suspect) => format!("sftp {}", suspect.key()),
            Suspect::Codes(name) => format!("codes of {name}"),
            Suspect::Callbacks(address) => format!("callbacks from {}", client(*address)),
        }
    }

    /// The wider ones are allowed more, so that a stranger does not easily lock others out. A code has only six
    /// digits, so its waits are longer.
    fn rule(&self) -> Rule {
        let usual =
            |free_tries| Rule { free_tries, longest_wait: Duration::from_mins(15), memory: Duration::from_hours(1) };
        match self {
            Suspect::NameAt(..) => usual(5),
            Suspect::Address(_) | Suspect::Callbacks(_) => usual(30),
            Suspect::Name(_) => usual(100),
            Suspect::AtSftp(suspect) => suspect.rule(),
            Suspect::Codes(_) => {
                Rule { longest_wait: Duration::from_hours(1), memory: Duration::from_hours(24), ..usual(5) }
            }
        }
    }

    fn failures(&self, db: &Db, now: Timestamp) -> Result<Option<Failures>> {
        // A clock that was far ahead must not lock anybody out until that time comes.
        let latest = later(now, self.rule().longest_wait);
        Ok(db.login_failures().get(&self.key())?.filter(|failures| failures.expires > now && failures.last < latest))
    }

    pub fn has_failed(&self, db: &Db) -> Result<bool> {
        Ok(db.login_failures().get(&self.key())?.is_some())
    }

    pub fn forget(&self, db: &Db) -> Result<()> {
        db.login_failures().remove(&self.key())
    }

    /// The wait doubles with each failure past the free ones.
    fn wait_left(&self, failures: Failures, now: Timestamp) -> Option<Duration> {
        let Rule { free_tries, longest_wait, .. } = self.rule();
        let doublings = failures.count.checked_sub(free_tries)?.min(MOST_DOUBLINGS);
        let wait = (FIRST_WAIT * (1u32 << doublings)).min(longest_wait);
        Duration::try_from(later(failures.last, wait).duration_since(now)).ok()
    }

    /// Who is locked out, for the record.
    pub fn describe(&self) -> String {
        let tries = self.rule().free_tries;
        match self {
            Suspect::NameAt(..) => format!("{tries} wrong passwords for this name from this address"),
            Suspect::Address(_) => format!("{tries} wrong passwords from this address"),
            Suspect::Name(_) => format!("{tries} wrong passwords for this name"),
            Suspect::AtSftp(suspect) => suspect.describe(),
            Suspect::Codes(_) => format!("{tries} wrong codes after the right password"),
            Suspect::Callbacks(_) => format!("{tries} failed single sign-ons from this address"),
        }
    }
}

/// A try that has been counted as failed before it is made, so that many at once gain nothing.
#[derive(Clone)]
pub struct Try {
    suspects: Vec<Suspect>,
    /// Those for whom this was the last free try.
    pub locks_out: Vec<Suspect>,
}

/// How long the suspects must still wait. It only reads.
pub fn wait(db: &Db, suspects: &[Suspect], now: Timestamp) -> Result<Option<Duration>> {
    let mut longest = None;
    for suspect in suspects {
        let own = suspect.failures(db, now)?.and_then(|failures| suspect.wait_left(failures, now));
        longest = longest.max(own);
    }
    Ok(longest)
}

impl Try {
    /// The inner error is how long to wait.
    pub fn count(db: &Db, suspects: Vec<Suspect>, now: Timestamp) -> Result<Result<Try, Duration>> {
        if let Some(wait) = wait(db, &suspects, now)? {
            return Ok(Err(wait));
        }
        db.login_failures().make_room(suspects.len() as u64, now)?;

        let mut locks_out = Vec::new();
        for suspect in &suspects {
            let rule = suspect.rule();
            let count = suspect.failures(db, now)?.map_or(0, |earlier| earlier.count) + 1;
            let is_kept = matches!(suspect, Suspect::Codes(_));
            let failures = Failures { count, last: now, expires: later(now, rule.memory), is_kept };
            db.login_failures().put(&suspect.key(), failures)?;

            if count == rule.free_tries {
                locks_out.push(suspect.clone());
            }
        }
        Ok(Ok(Try { suspects, locks_out }))
    }

    /// The try was good. One's own login does not wipe out guesses at other names.
    pub fn forgive(&self, db: &Db) -> Result<()> {
        self.suspects.iter().try_for_each(|suspect| match suspect {
            Suspect::NameAt(..) | Suspect::Codes(_) => db.login_failures().remove(&suspect.key()),
            Suspect::Address(_) | Suspect::Name(_) | Suspect::Callbacks(_) | Suspect::AtSftp(_) => {
                db.login_failures().take_one_back(&suspect.key())
            }
        })
    }
}

pub fn forget_codes_of(db: &Db, name: &str) -> Result<()> {
    db.login_failures().remove(&Suspect::Codes(name.to_owned()).key())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Store;

    fn in_a_ledger(test: fn(&Db)) {
        let home = tempfile::tempdir().unwrap();
        let store = Store::open(&home.path().join("state")).unwrap();
        let run = move |db: &Db| {
            test(db);
            Ok(())
        };
        store.ledger.write_login(run).unwrap();
    }

    fn guess(db: &Db, suspects: Vec<Suspect>, second: i64) -> Result<(), u64> {
        let now = Timestamp::from_second(1_800_000_000 + second).unwrap();
        Try::count(db, suspects, now).unwrap().map(drop).map_err(|wait| wait.as_secs())
    }

    fn password(name: &str, host: u8) -> Vec<Suspect> {
        Suspect::of_password(name, IpAddr::from([192, 0, 2, host]))
    }

    #[test]
    fn the_wait_doubles_and_spares_others() {
        in_a_ledger(|db| {
            for _ in 0..5 {
                guess(db, password("ann", 1), 0).unwrap();
            }
            assert_eq!(guess(db, password("ann", 1), 10), Err(20));
            assert_eq!([guess(db, password("ann", 2), 10), guess(db, password("bob", 1), 10)], [Ok(()); 2]);
            assert_eq!(guess(db, password("ann", 1), 31), Ok(()));
            assert_eq!(guess(db, password("ann", 1), 32), Err(59));
            assert_eq!((0..100).filter(|n| guess(db, password(&n.to_string(), 2), 40).is_ok()).count(), 29);
        });
    }

    #[test]
    fn a_clock_that_is_put_right_ends_the_wait() {
        in_a_ledger(|db| {
            for _ in 0..5 {
                guess(db, password("ann", 1), 86_400).unwrap();
            }
            assert_eq!(guess(db, password("ann", 1), 0), Ok(()));
        });
    }

    #[test]
    fn a_crowd_neither_fills_the_ledger_nor_wipes_out_wrong_codes() {
        in_a_ledger(|db| {
            let codes = Suspect::Codes("ann".to_owned());
            let stranger = |number: u32| Suspect::Address(IpAddr::from(number.to_be_bytes()));
            guess(db, vec![codes.clone()], 0).unwrap();
            for hundred in 0..110 {
                let crowd = (0..100).map(|number| stranger(hundred * 100 + number)).collect();
                guess(db, crowd, hundred.into()).unwrap();
            }

            let is_stored = |suspect: &Suspect| db.login_failures().get(&suspect.key()).unwrap().is_some();
            assert!(is_stored(&codes));
            assert_eq!((0..11_000).map(stranger).filter(is_stored).count(), 9_999);
        });
    }
}
