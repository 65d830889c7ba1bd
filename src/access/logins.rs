//! How a web request comes to be a [`WebUser`]: by the cookie of a login.

use super::{
    ChangeRecord, Proof, Users, WebUser, new_secret,
    sessions::{Session, Sessions, Throttle, digest},
};
use crate::{
    base::{fault::Result, log, text},
    store::{ledger::User, timed::TimedReader},
};
use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

/// One more than a user's name may have, so that a longer one matches nobody.
const LONGEST_NAME: usize = 65;

/// A user whose request has been recognised.
#[derive(Clone)]
pub struct Visitor {
    pub user: WebUser,
    /// What a login must send with each change. A token has none, since no browser sends it unasked.
    pub csrf: Option<String>,
}

impl Visitor {
    fn logged_in(user: &User, address: IpAddr, csrf: String) -> Visitor {
        let user = WebUser {
            name: user.name.clone(),
            address,
            role: user.role,
            scope: user.scope.clone(),
            proof: Proof::Login,
        };
        Visitor { user, csrf: Some(csrf) }
    }

    pub fn accepts_csrf(&self, given: &str) -> bool {
        self.csrf.as_ref().is_none_or(|csrf| is_same(given, csrf))
    }
}

/// A try at a password that the throttle has let through.
pub struct LoginAttempt {
    name: String,
    address: IpAddr,
}

pub struct NewLogin {
    pub visitor: Visitor,
    pub cookie: String,
}

pub struct Logins {
    users: Users,
    record: ChangeRecord,
    reader: TimedReader,
    sessions: Sessions,
    throttle: Throttle,
}

/// Compares in constant time.
fn is_same(given: &str, known: &str) -> bool {
    openssl::memcmp::eq(&digest(given), &digest(known))
}

impl Logins {
    pub fn new(users: Users, record: ChangeRecord, reader: TimedReader) -> Logins {
        Logins { users, record, reader, sessions: Sessions::default(), throttle: Throttle::default() }
    }

    /// Reads the ledger, since a change to the user ends the session.
    pub fn by_cookie(&self, cookie: &str, address: IpAddr, life: Duration) -> Option<Visitor> {
        let Session { user, csrf, .. } = self.sessions.find(cookie, life)?;
        let name = user.name.clone();

        // While the database is away, a login stays good: that is when its owner needs the dashboard.
        let stored = self.reader.read(move |db| db.users().get(&name));
        if stored.is_some_and(|stored| stored.as_ref() != Some(&user)) {
            self.sessions.close(cookie);
            return None;
        }
        Some(Visitor::logged_in(&user, address, csrf))
    }

    /// The error is how long to wait.
    pub fn attempt(&self, name: &str, address: IpAddr) -> Result<LoginAttempt, Duration> {
        let name = text::clip(name.trim(), LONGEST_NAME).to_ascii_lowercase();
        self.throttle.attempt(&name, address, Instant::now())?;
        Ok(LoginAttempt { name, address })
    }

    /// `None` if the name or the password is wrong. Hashing the password takes a core and 19 MiB for a moment.
    pub fn log_in(&self, LoginAttempt { name, address }: LoginAttempt, password: &str) -> Result<Option<NewLogin>> {
        let Some(user) = self.users.verify(&name, password)? else {
            // The name is not logged, since it may be a password in the wrong field.
            log::warning!("WEBS", log::AGENT, "a login from {address} has failed");
            return Ok(None);
        };
        self.throttle.forgive(&name, address);

        let cookie = new_secret()?;
        let csrf = new_secret()?;
        let visitor = Visitor::logged_in(&user, address, csrf.clone());
        self.record.add(&visitor.user, "log in", None);
        self.sessions.open(&cookie, Session { user, csrf, began: Instant::now() });
        Ok(Some(NewLogin { visitor, cookie }))
    }

    pub fn log_out(&self, cookie: &str) {
        self.sessions.close(cookie);
    }
}
