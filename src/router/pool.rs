//! The Transports that a Router knows, and whose turn it is.

use crate::log::{self, lock};
use std::{
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use url::Url;

const MAX_MEMBERS: usize = 1024;
/// A member that has requests and answers none for this long goes to the back of the line.
const STALLED: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
pub struct Health {
    pub heard: Instant,
    expires: Instant,
    /// It has failed since it was last heard.
    pub is_suspect: bool,
    pub active: u64,
    pub answered: u64,
    /// The small requests among the active ones, and when one of those last moved.
    waiting: (u64, Instant),
}

pub struct Member {
    pub url: Url,
    address: SocketAddr,
    health: Mutex<Health>,
    /// Fires when it has been silent for too long, so that its requests go elsewhere.
    pub silent: CancellationToken,
}

/// A request on its way to a member.
pub struct Turn<'a>(&'a Member, bool);

impl Member {
    pub fn health(&self) -> Health {
        *lock(&self.health)
    }

    pub fn begin(&self, is_small: bool) -> Turn<'_> {
        let mut health = lock(&self.health);
        health.active += 1;
        if is_small {
            health.waiting =
                (health.waiting.0 + 1, if health.waiting.0 == 0 { Instant::now() } else { health.waiting.1 });
        }
        Turn(self, is_small)
    }

    fn is_well(&self) -> bool {
        let Health { is_suspect, waiting: (count, since), .. } = self.health();
        !is_suspect && (count == 0 || since.elapsed() < STALLED)
    }
}

impl Turn<'_> {
    pub fn end(self, is_answered: bool) {
        let mut health = lock(&self.0.health);
        (health.is_suspect, health.waiting.1) = (!is_answered, Instant::now());
        health.answered += u64::from(is_answered);
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut health = lock(&self.0.health);
        health.active -= 1;
        health.waiting.0 -= u64::from(self.1);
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
        well
    }

    /// Adds a member, or keeps it for `wait` more. Needs the runtime.
    pub fn hear(self: &Arc<Self>, address: SocketAddr, is_https: bool, wait: Duration) {
        let Ok(url) = Url::parse(&format!("{}://{address}/", if is_https { "https" } else { "http" })) else { return };
        let (mut members, now) = (lock(&self.members), Instant::now());
        if let Some(member) = members.iter().find(|member| member.url == url) {
            let mut health = lock(&member.health);
            (health.heard, health.expires, health.is_suspect) = (now, now + wait, false);
            return;
        }
        members.retain(|member| member.address != address);
        if members.len() >= MAX_MEMBERS {
            return;
        }
        log::ok!("PBCN", log::AGENT, "Transport {url} is added to the pool");
        let health =
            Health { heard: now, expires: now + wait, is_suspect: false, active: 0, answered: 0, waiting: (0, now) };
        let member = Arc::new(Member { url, address, health: Mutex::new(health), silent: CancellationToken::new() });
        members.push(member.clone());
        tokio::spawn(self.clone().expire(Arc::downgrade(&member)));
    }

    async fn expire(self: Arc<Self>, member: std::sync::Weak<Member>) {
        while let Some(expires) =
            member.upgrade().map(|member| member.health().expires).filter(|at| *at > Instant::now())
        {
            tokio::time::sleep_until(expires).await;
        }
        let Some(member) = member.upgrade() else { return };
        if lock(&self.members).extract_if(.., |other| Arc::ptr_eq(other, &member)).count() > 0 {
            log::warning!(
                "PBCN",
                log::AGENT,
                "Transport {} is removed from the pool: it is silent (--beacon-wait)",
                member.url
            );
            member.silent.cancel();
        }
    }

    /// Requests that it has begun go on.
    pub fn leave(&self, address: SocketAddr) {
        for member in lock(&self.members).extract_if(.., |member| member.address == address) {
            log::ok!("PBCN", log::AGENT, "Transport {} is removed from the pool: it is leaving", member.url);
        }
    }
}
