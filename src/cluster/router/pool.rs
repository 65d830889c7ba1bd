//! The Transports that a Router knows, and whose turn it is.

use crate::{
    base::log::{self, lock},
    net::via::Via,
};
use std::{
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use url::Url;

const MAX_MEMBERS: usize = 1024;
/// A member that has failed goes to the back of the line for this long.
const SUSPECT: Duration = Duration::from_secs(10);
/// A member that has requests and answers none for this long goes to the back of the line.
const STALLED: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
pub struct Health {
    pub heard: Instant,
    /// `None` for one that an Admin has listed, which stays until it is taken off that list.
    expires: Option<Instant>,
    /// When it failed, if it has not been heard since.
    failed: Option<Instant>,
    pub active: u64,
    pub answered: u64,
    /// The small requests among the active ones, which should be answered at once.
    small_waiting: u64,
    /// When the first of those began, or any request last ended.
    last_progress: Instant,
}

impl Health {
    pub fn has_failed(&self) -> bool {
        self.failed.is_some()
    }

    fn is_suspect(&self) -> bool {
        self.failed.is_some_and(|failed| failed.elapsed() < SUSPECT)
    }

    pub fn is_listed(&self) -> bool {
        self.expires.is_none()
    }
}

/// An Admin as a member of a Transport's pool.
#[derive(Clone)]
pub struct Admin {
    pub via: Via,
    /// Its ledger's names, in order. Admins that share a ledger take turns; others stand by.
    pub ledgers: Vec<String>,
}

pub struct Member {
    pub url: Url,
    pub admin: Option<Admin>,
    pub joined: Instant,
    health: Mutex<Health>,
    /// Fires when it has been silent for too long, so that its requests go elsewhere.
    pub silent: CancellationToken,
}

/// A large request takes as long as its partner does, so it says nothing about whether a member has stalled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Load {
    Small,
    Large,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RelayOutcome {
    Answered,
    Failed,
}

/// A request on its way to a member. It counts as active until this is dropped.
pub struct ActiveRequest<'a> {
    member: &'a Member,
    load: Load,
}

impl Member {
    pub fn health(&self) -> Health {
        *lock(&self.health)
    }

    pub fn begin(&self, load: Load) -> ActiveRequest<'_> {
        let mut health = lock(&self.health);
        health.active += 1;
        if load == Load::Small {
            if health.small_waiting == 0 {
                health.last_progress = Instant::now();
            }
            health.small_waiting += 1;
        }
        ActiveRequest { member: self, load }
    }

    pub fn ledgers(&self) -> &[String] {
        self.admin.as_ref().map_or(&[], |admin| &admin.ledgers)
    }

    pub fn name(&self) -> String {
        self.admin
            .as_ref()
            .map_or_else(|| format!("Transport {}", self.url), |admin| format!("Admin {}", admin.via.name()))
    }

    fn is_well(&self) -> bool {
        let health = self.health();
        let has_stalled = health.small_waiting > 0 && health.last_progress.elapsed() >= STALLED;
        !health.is_suspect() && !has_stalled
    }
}

impl ActiveRequest<'_> {
    pub fn end(self, outcome: RelayOutcome) {
        let now = Instant::now();
        let mut health = lock(&self.member.health);
        health.last_progress = now;
        if outcome == RelayOutcome::Failed {
            health.failed = Some(now);
            return;
        }

        health.failed = None;
        health.answered += 1;
        if health.is_listed() {
            health.heard = now;
        }
    }
}

impl Drop for ActiveRequest<'_> {
    fn drop(&mut self) {
        let mut health = lock(&self.member.health);
        health.active -= 1;
        if self.load == Load::Small {
            health.small_waiting -= 1;
        }
    }
}

pub struct Pool {
    members: Mutex<Vec<Arc<Member>>>,
    next: AtomicUsize,
    pass: String,
}

impl Pool {
    pub fn new(pass: String) -> Pool {
        Pool { members: Mutex::default(), next: AtomicUsize::new(0), pass }
    }

    /// What stands in for the cluster secret where there is none.
    pub fn pass(&self) -> &str {
        &self.pass
    }

    pub fn members(&self) -> Vec<Arc<Member>> {
        lock(&self.members).clone()
    }

    /// All members in the order to try them: round-robin over those that are well, then the others.
    pub fn in_turn(&self) -> Vec<Arc<Member>> {
        let (mut well, others): (Vec<_>, Vec<_>) = self.members().into_iter().partition(|member| member.is_well());
        let first = self.next.fetch_add(1, Relaxed) % well.len().max(1);
        well.rotate_left(first);
        well.extend(others);
        well.sort_by(|a, b| a.ledgers().cmp(b.ledgers()));
        well
    }

    /// Adds a member, or keeps it for `wait` more; without that, until it is removed. Needs the runtime.
    pub fn hear(self: &Arc<Self>, url: Url, admin: Option<Admin>, wait: Option<Duration>) -> Option<Arc<Member>> {
        let now = Instant::now();
        let mut members = lock(&self.members);
        let ledgers = admin.as_ref().map_or(&[][..], |admin| &admin.ledgers);
        if let Some(member) = members.iter().find(|member| member.url == url && member.ledgers() == ledgers) {
            let mut health = lock(&member.health);
            health.heard = now;
            health.failed = None;
            if !health.is_listed() {
                health.expires = wait.map(|wait| now + wait);
            }
            return Some(member.clone());
        }

        members.retain(|member| member.url.authority() != url.authority());
        if members.len() >= MAX_MEMBERS {
            return None;
        }
        let health = Health {
            heard: now,
            expires: wait.map(|wait| now + wait),
            failed: None,
            active: 0,
            answered: 0,
            small_waiting: 0,
            last_progress: now,
        };
        let member =
            Arc::new(Member { url, admin, joined: now, health: Mutex::new(health), silent: CancellationToken::new() });
        log::ok!("PBCN", log::AGENT, "{} is added to the pool", member.name());
        if member.admin.is_none() {
            log::suite!("PBCN", log::AGENT, "peer {} {} added", member.url.authority(), member.url.scheme());
        }
        members.push(member.clone());
        tokio::spawn(self.clone().expire(Arc::downgrade(&member)));
        Some(member)
    }

    async fn expire(self: Arc<Self>, member: Weak<Member>) {
        while let Some(member) = member.upgrade()
            && let Some(expires) = member.health().expires
        {
            if expires <= Instant::now() {
                self.remove(|other| Arc::ptr_eq(other, &member), "it is silent");
                return member.silent.cancel();
            }
            tokio::time::sleep_until(expires).await;
        }
    }

    /// Takes members out of the pool. Requests that they have begun go on.
    pub fn remove(&self, doomed: impl Fn(&Arc<Member>) -> bool, why: &str) {
        for member in lock(&self.members).extract_if(.., |member| doomed(member)) {
            log::ok!("PBCN", log::AGENT, "{} is removed from the pool: {why}", member.name());
            // Nothing more will be heard of it, and that alone must not end its requests.
            lock(&member.health).expires = None;
        }
    }
}
