//! The sessions that are kept for the next piece of work, by login.
//!
//! One login makes its connections one at a time, since servers turn away a burst of them, and lock an account that
//! fails often. Work that has waited for a try shares its failure.

use super::{Server, Session};
use crate::base::{
    fault::{Fault, Result, SftpFailure},
    log::lock,
};
use openssl::sha::Sha256;
use std::{
    collections::BTreeMap,
    ops::{Deref, DerefMut},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};
use tokio::{runtime::Handle, time::timeout};

const MOST_KEPT: usize = 8;
const KEPT_FOR: Duration = Duration::from_secs(30);
/// A session that has rested for longer is tried before it is lent, since a firewall may have forgotten it.
const SURELY_ALIVE: Duration = Duration::from_secs(2);
const TIME_TO_SHOW_LIFE: Duration = Duration::from_secs(5);
/// A login that the server has refused is not tried again so soon, however many documents wait for it.
const AFTER_REFUSAL: Duration = Duration::from_secs(10);

/// Like its sockets, these are the whole process's. The key is a digest of all that a session was made with.
static POOLS: Mutex<BTreeMap<[u8; 32], Arc<Pool>>> = Mutex::new(BTreeMap::new());

#[derive(Default)]
struct Pool {
    /// The latest is last.
    kept: Mutex<Vec<Kept>>,
    /// It is locked while a connection is being made.
    last_failure: tokio::sync::Mutex<Option<Failure>>,
}

struct Kept {
    session: Box<Session>,
    since: Instant,
}

struct Failure {
    fault: Fault,
    /// It also answers the work that has come by this time.
    holds_until: Instant,
}

/// A session that goes back to its pool when this is dropped.
pub struct Lease {
    session: Option<Box<Session>>,
    pool: Arc<Pool>,
    runtime: Handle,
}

pub(super) async fn lend(server: &Server) -> Result<Lease> {
    let came = Instant::now();
    let pool = pool_of(server);
    let lease = |session| Lease { session: Some(session), pool: pool.clone(), runtime: Handle::current() };
    if let Some(session) = pool.take(server).await {
        return Ok(lease(session));
    }

    let mut last_failure = pool.last_failure.lock().await;
    if let Some(session) = pool.take(server).await {
        return Ok(lease(session));
    }
    if let Some(failure) = last_failure.as_ref().filter(|failure| came < failure.holds_until) {
        return Err(failure.fault.clone());
    }

    match Box::pin(server.connect()).await {
        Ok(session) => {
            *last_failure = None;
            Ok(lease(Box::new(session)))
        }
        Err(fault) => {
            let is_refused = fault.sftp_failure() == Some(&SftpFailure::LoginRefused);
            let holds_until = Instant::now() + if is_refused { AFTER_REFUSAL } else { Duration::ZERO };
            *last_failure = Some(Failure { fault: fault.clone(), holds_until });
            Err(fault)
        }
    }
}

fn pool_of(server: &Server) -> Arc<Pool> {
    let key = server.identity();
    let mut pools = lock(&POOLS);
    let pool = pools.entry(key).or_insert_with(|| {
        Handle::current().spawn(tend(key));
        Arc::default()
    });
    pool.clone()
}

/// Ends the sessions that nobody wants, and at last the pool and itself.
async fn tend(key: [u8; 32]) {
    loop {
        tokio::time::sleep(KEPT_FOR).await;
        let Some(pool) = lock(&POOLS).get(&key).cloned() else { return };

        let unwanted: Vec<_> = lock(&pool.kept).extract_if(.., |kept| kept.since.elapsed() >= KEPT_FOR).collect();
        for kept in unwanted {
            kept.session.end().await;
        }

        let mut pools = lock(&POOLS);
        let is_in_use = Arc::strong_count(&pool) > 2 || !lock(&pool.kept).is_empty();
        if !is_in_use {
            pools.remove(&key);
            return;
        }
    }
}

impl Pool {
    async fn take(&self, server: &Server) -> Option<Box<Session>> {
        loop {
            let Kept { mut session, since } = lock(&self.kept).pop()?;
            if !session.is_reusable() {
                continue;
            }

            session.server = server.clone();
            if since.elapsed() < SURELY_ALIVE {
                return Some(session);
            }
            if timeout(TIME_TO_SHOW_LIFE, session.real_path(".")).await.is_ok_and(|answer| answer.is_ok()) {
                return Some(session);
            }
            // The others have rested even longer.
            lock(&self.kept).retain(|kept| kept.since > since);
        }
    }
}

impl Server {
    fn identity(&self) -> [u8; 32] {
        let password = self.password.as_ref().map(|password| password.reveal());
        let key_password = self.ssh.key_password.as_ref().map(|password| password.reveal());
        let host_keys: Vec<_> = self.ssh.host_keys.iter().map(|key| key.fingerprint()).collect();
        let parts = [
            format!("{:?} {:?}", self.address.user, self.address.server()),
            format!("{password:?} {:?} {key_password:?}", self.ssh.key),
            format!("{host_keys:?} {}", self.ssh.is_legacy),
            format!("{:?} {}", self.proxy.as_ref().map(url::Url::as_str), self.exits.is_empty()),
        ];

        let mut digest = Sha256::new();
        digest.update(parts.join("\n").as_bytes());
        digest.finish()
    }
}

impl Deref for Lease {
    type Target = Session;

    fn deref(&self) -> &Session {
        self.session.as_ref().expect("a lease has its session until it is dropped")
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut Session {
        self.session.as_mut().expect("a lease has its session until it is dropped")
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        // russh spawns a task when a channel is dropped, and a lease may end on any thread.
        let _context = self.runtime.enter();
        let mut kept = lock(&self.pool.kept);
        if let Some(session) = self.session.take().filter(|session| session.is_reusable() && kept.len() < MOST_KEPT) {
            kept.push(Kept { session, since: Instant::now() });
        }
    }
}
