//! From a cookie to its user. Each request asks the ledger, so a login ends on all nodes at once.

use super::{Visitor, digest};
use crate::{
    access::{Proof, WebUser, new_secret},
    base::{
        clock::{Clock, later},
        fault::{Result, refuse},
        log::lock,
    },
    model::{
        settings::{OidcSettings, Settings},
        sso::Grant,
    },
    store::{
        Store,
        ledger::{Db, Session, User},
        timed::TimedReader,
    },
};
use jiff::Timestamp;
use std::{
    collections::{HashMap, HashSet},
    net::IpAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

const MOST_SEEN: usize = 10_000;

/// A local user, with what a login must know of their second factor.
#[derive(Clone)]
pub struct Account {
    pub user: User,
    /// `None` without a second factor.
    pub recovery_codes_left: Option<usize>,
}

impl Account {
    pub fn read(db: &Db, name: &str) -> Result<Option<Account>> {
        db.users().get(name)?.map(|user| Account::of(db, user)).transpose()
    }

    pub fn of(db: &Db, user: User) -> Result<Account> {
        let recovery_codes_left = db.second_factors().get(&user.name)?.map(|factor| factor.recovery_codes.len());
        Ok(Account { user, recovery_codes_left })
    }

    pub fn has_second_factor(&self) -> bool {
        self.recovery_codes_left.is_some()
    }

    pub fn grant(&self) -> Grant {
        Grant { role: self.user.role, scope: self.user.scope.clone() }
    }

    /// See [`Session::basis`].
    pub fn basis(&self) -> String {
        basis(&[&self.user.hash, &self.has_second_factor().to_string()], &self.grant())
    }
}

/// See [`Session::basis`].
pub fn sso_basis(oidc: &OidcSettings, grant: &Grant) -> String {
    basis(&[oidc.issuer.as_deref().unwrap_or_default(), oidc.client_id.as_deref().unwrap_or_default()], grant)
}

fn basis(facts: &[&str], grant: &Grant) -> String {
    digest(&serde_json::json!([facts, grant]).to_string())
}

/// Whose session is to be opened. The fields are those of a [`Session`].
#[derive(Clone)]
pub struct Holder {
    pub account: String,
    pub name: String,
    pub groups: Option<Vec<String>>,
    pub basis: String,
}

impl From<&Account> for Holder {
    fn from(account: &Account) -> Holder {
        let name = account.user.name.clone();
        Holder { account: name.clone(), name, groups: None, basis: account.basis() }
    }
}

/// A session and its local user, as the ledger had them when it was last asked.
#[derive(Clone)]
pub struct Stored {
    session: Session,
    account: Option<Account>,
}

impl Stored {
    fn read(db: &Db, digest: &str) -> Result<Option<Stored>> {
        db.sessions().get(digest)?.map(|session| Stored::with_account(db, session)).transpose()
    }

    fn with_account(db: &Db, session: Session) -> Result<Stored> {
        let account = if session.groups.is_none() { Account::read(db, &session.account)? } else { None };
        Ok(Stored { session, account })
    }

    /// What the session gives. `None` if it is over, or would not be opened in the same way now.
    fn grant(&self, settings: &Settings, now: Timestamp) -> Option<Grant> {
        let Stored { session, account } = self;
        let (grant, basis) = match &session.groups {
            Some(groups) => {
                let grant = settings.oidc.grant_for(groups)?;
                let basis = sso_basis(&settings.oidc, &grant);
                (grant, basis)
            }
            None => {
                let account = account.as_ref().filter(|own| own.has_second_factor() || !settings.web.requires_totp)?;
                (account.grant(), account.basis())
            }
        };

        let end = session.expires.min(later(session.began, settings.web.session_life));
        (basis == session.basis && now < end).then_some(grant)
    }

    fn visitor(&self, cookie: &str, Grant { role, scope }: Grant, address: IpAddr) -> Visitor {
        Visitor {
            user: WebUser { name: self.session.name.clone(), address, role, scope, proof: Proof::Login },
            // It follows from the cookie, so it need not be stored, and does not give the cookie away.
            csrf: Some(digest(&format!("csrf {cookie}"))),
            local: self.account.as_ref().map(|own| super::LocalUser { recovery_codes_left: own.recovery_codes_left }),
        }
    }
}

/// A session that is about to be stored.
#[derive(Clone)]
pub struct Opening {
    cookie: String,
    began: Timestamp,
    expires: Timestamp,
}

impl Opening {
    pub fn store(&self, db: &Db, Holder { account, name, groups, basis }: Holder) -> Result<Stored> {
        let Opening { cookie, began, expires } = self;
        let session =
            Session { digest: digest(cookie), account, name, groups, basis, began: *began, expires: *expires };

        db.remove_expired_logins(*began)?;
        db.sessions().add(&session)?;
        Stored::with_account(db, session)
    }
}

pub struct NewLogin {
    pub visitor: Visitor,
    pub cookie: String,
}

/// What this node knows for when the database is away. Sessions go by their digests.
#[derive(Default)]
struct Memory {
    seen: HashMap<String, Stored>,
    /// Sessions that have ended here, of which the ledger has not been told yet.
    ended: HashSet<String>,
}

pub struct Sessions {
    store: Arc<Store>,
    reader: TimedReader,
    /// `dbconnect` has not succeeded.
    lacks_database: Arc<AtomicBool>,
    clock: Clock,
    memory: Mutex<Memory>,
}

impl Sessions {
    pub fn new(store: Arc<Store>, reader: TimedReader, lacks_database: Arc<AtomicBool>, clock: Clock) -> Sessions {
        Sessions { store, reader, lacks_database, clock, memory: Mutex::default() }
    }

    /// The embedded ledger must not stand in for a shared one, since it knows nothing of the second factors there.
    fn has_wrong_ledger(&self) -> bool {
        self.lacks_database.load(SeqCst) && !self.store.ledger.is_shared()
    }

    /// Fails at once while it is known that logins cannot be stored.
    pub fn check_ledger(&self) -> Result<()> {
        if self.has_wrong_ledger() {
            refuse!(Database, "the database that has the users is not connected");
        }
        self.store.ledger.check()
    }

    pub fn prepare(&self, settings: &Settings) -> Result<Opening> {
        let began = self.clock.now();
        Ok(Opening { cookie: new_secret()?, began, expires: later(began, settings.web.session_life) })
    }

    /// The login, once its session has been committed.
    pub fn opened(&self, opening: Opening, stored: Stored, grant: Grant, address: IpAddr) -> NewLogin {
        let visitor = stored.visitor(&opening.cookie, grant, address);
        self.remember(stored);
        NewLogin { visitor, cookie: opening.cookie }
    }

    pub fn has_seen(&self, cookie: &str) -> bool {
        lock(&self.memory).seen.contains_key(&digest(cookie))
    }

    /// The user of the first cookie that is good.
    pub fn find(&self, cookies: &[String], address: IpAddr, settings: &Settings) -> Option<Visitor> {
        let digests: Vec<_> = cookies.iter().map(|cookie| digest(cookie)).collect();
        let asked = digests.clone();
        let read_all = move |db: &Db| asked.iter().map(|digest| Stored::read(db, digest)).collect::<Result<Vec<_>>>();
        let answer = if self.has_wrong_ledger() { None } else { self.reader.read(read_all) };
        let has_ledger = answer.is_some();

        // While the database is away, a login stays good: that is when its owner needs the dashboard.
        let stored = answer.unwrap_or_else(|| self.recall(&digests));
        let visitor =
            cookies.iter().zip(stored).find_map(|(cookie, stored)| self.judge(cookie, stored, address, settings));

        if has_ledger {
            // If this fails, the next request tries again.
            let _ = self.tell_ledger_of_ends();
        }
        visitor
    }

    fn judge(&self, cookie: &str, stored: Option<Stored>, address: IpAddr, settings: &Settings) -> Option<Visitor> {
        let digest = digest(cookie);
        let Some(stored) = stored.filter(|_| !lock(&self.memory).ended.contains(&digest)) else {
            lock(&self.memory).seen.remove(&digest);
            return None;
        };
        let Some(grant) = stored.grant(settings, self.clock.now()) else {
            self.end_here(digest);
            return None;
        };

        let visitor = stored.visitor(cookie, grant, address);
        self.remember(stored);
        Some(visitor)
    }

    /// Ends the sessions of these cookies. After an error they have ended here, but not yet elsewhere.
    pub fn close(&self, cookies: &[String]) -> Result<()> {
        for cookie in cookies {
            self.end_here(digest(cookie));
        }
        self.tell_ledger_of_ends()
    }

    /// Makes this node's memory and the ledger agree on which sessions have ended. A user who has been removed would
    /// otherwise get in again as soon as the database is away.
    pub fn follow_ledger(&self) -> Result<()> {
        self.tell_ledger_of_ends()?;

        // A session that opens during the read is not among these, and stays.
        let mut ended: HashSet<_> = lock(&self.memory).seen.keys().cloned().collect();
        if ended.is_empty() {
            return Ok(());
        }
        let now = self.clock.now();
        for open in self.store.ledger.read(|db| db.sessions().open_at(now))? {
            ended.remove(&open);
        }
        lock(&self.memory).seen.retain(|digest, _| !ended.contains(digest));
        Ok(())
    }

    fn recall(&self, digests: &[String]) -> Vec<Option<Stored>> {
        let memory = lock(&self.memory);
        digests.iter().map(|digest| memory.seen.get(digest).cloned()).collect()
    }

    fn remember(&self, stored: Stored) {
        let seen = &mut lock(&self.memory).seen;
        seen.insert(stored.session.digest.clone(), stored);

        if seen.len() > MOST_SEEN
            && let Some(oldest) = seen.values().map(|other| &other.session).min_by_key(|other| other.expires)
        {
            seen.remove(&oldest.digest.clone());
        }
    }

    fn end_here(&self, digest: String) {
        let mut memory = lock(&self.memory);
        memory.seen.remove(&digest);
        if memory.ended.len() < MOST_SEEN {
            memory.ended.insert(digest);
        }
    }

    fn tell_ledger_of_ends(&self) -> Result<()> {
        let ended = lock(&self.memory).ended.clone();
        if ended.is_empty() {
            return Ok(());
        }

        self.check_ledger()?;
        let to_remove = ended.clone();
        self.store
            .ledger
            .write_login(move |db| to_remove.iter().try_for_each(|digest| db.sessions().remove(digest)))?;
        lock(&self.memory).ended.retain(|digest| !ended.contains(digest));
        Ok(())
    }
}
