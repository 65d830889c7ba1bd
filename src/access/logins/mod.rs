//! How a person comes to be a [`WebUser`]: by a password and perhaps a code, or by single sign-on, and from then on by
//! a cookie.
//!
//! Sessions and the counts of failures are in the ledger, so any node serves a login. All of this blocks.

mod local;
mod report;
mod sessions;
mod sftp;
mod sso;
mod throttle;
mod totp;

pub use local::{Confirmation, Credentials};
pub use sessions::{Account, NewLogin};
pub use sftp::{SftpThrottle, SftpTry};
pub(super) use throttle::forget_codes_of;

use super::{ChangeRecord, WebUser};
use crate::{
    base::{
        clock::Clock,
        fault::{Fault, Result},
        log, text,
    },
    model::settings::Settings,
    store::{Store, timed::TimedReader},
};
use report::Report;
use sessions::Sessions;
use std::{
    net::IpAddr,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};
use throttle::{Suspect, Try};

/// A user whose request has been recognised.
#[derive(Clone)]
pub struct Visitor {
    pub user: WebUser,
    /// What a login must send with each change. A token has none, since no browser sends it unasked.
    pub csrf: Option<String>,
    /// `None` for a token, and for single sign-on.
    pub local: Option<LocalUser>,
}

#[derive(Clone, Copy)]
pub struct LocalUser {
    /// `None` without a second factor.
    pub recovery_codes_left: Option<usize>,
}

impl Visitor {
    pub fn with_token(user: WebUser) -> Visitor {
        Visitor { user, csrf: None, local: None }
    }

    /// Compares in constant time.
    pub fn accepts_csrf(&self, given: &str) -> bool {
        self.csrf.as_ref().is_none_or(|csrf| openssl::memcmp::eq(digest(given).as_bytes(), digest(csrf).as_bytes()))
    }
}

/// Why there is no login.
pub enum Denial {
    /// The name may be what is wrong, but that is not told.
    WrongPassword,
    NeedsCode,
    WrongCode,
    /// The user has no second factor, and `--require-totp` is set.
    NeedsEnrolment,
    /// The code is not one of the second factor that is being set up.
    NotConfirmed,
    /// With how long to wait.
    TooManyTries(Duration),
    TooManyCodes(Duration),
    Fault(Fault),
}

impl From<Fault> for Denial {
    fn from(fault: Fault) -> Denial {
        Denial::Fault(fault)
    }
}

fn digest(secret: &str) -> String {
    text::hex(&openssl::sha::sha256(secret.as_bytes()))
}

pub struct Logins {
    store: Arc<Store>,
    clock: Clock,
    sessions: Sessions,
    report: Report,
}

impl Logins {
    pub fn new(
        store: Arc<Store>,
        record: ChangeRecord,
        reader: TimedReader,
        lacks_database: Arc<AtomicBool>,
        clock: Clock,
    ) -> Logins {
        let sessions = Sessions::new(store.clone(), reader, lacks_database, clock.clone());
        Logins { store, clock, sessions, report: Report(record) }
    }

    /// The user of the first of these cookies that is good.
    pub fn by_cookie(&self, cookies: &[String], address: IpAddr, settings: &Settings) -> Option<Visitor> {
        self.sessions.find(cookies, address, settings)
    }

    /// Whether one of these was good when this node last saw it. This alone does not block.
    pub fn has_seen(&self, cookies: &[String]) -> bool {
        cookies.iter().any(|cookie| self.sessions.has_seen(cookie))
    }

    pub fn log_out(&self, user: &WebUser, cookies: &[String]) -> Result<()> {
        let closed = self.sessions.close(cookies);
        self.report.done(user, "log out");
        closed.map_err(|fault| fault.during("the login has ended on this node, but not yet on others"))
    }

    /// Forgets the logins that have ended on any node, and stores the logouts that could not be stored.
    pub fn follow_ledger(&self) {
        if let Err(fault) = self.sessions.follow_ledger() {
            log::debug!("WEBS", log::AGENT, "the logins are compared with the ledger later: {fault}");
        }
    }

    /// Those who must wait are turned away by a read, so that they cannot make us write.
    fn count_try(&self, suspects: Vec<Suspect>) -> Result<Try, Denial> {
        let ledger = &self.store.ledger;
        let now = self.clock.now();

        self.sessions.check_ledger()?;
        if let Some(wait) = ledger.read(|db| throttle::wait(db, &suspects, now))? {
            return Err(Denial::TooManyTries(wait));
        }
        ledger.write_login(move |db| Try::count(db, suspects, now))?.map_err(Denial::TooManyTries)
    }
}
