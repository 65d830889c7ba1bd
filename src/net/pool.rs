//! Connections that are kept open for the next request, and the hosts whose connections are not.

use super::{client::Route, outgoing::Sending, tls::TlsFiles};
use crate::base::log::lock;
use hyper::client::conn::http1;
use std::{
    collections::{HashMap, VecDeque},
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;
use url::{Position, Url};

/// Shorter than servers commonly keep a connection, so that we seldom write into one that is closing.
const IDLE_LIFE: Duration = Duration::from_millis(1500);
/// The limit on idle connections to all hosts together, until another is set. Each holds a descriptor.
const USUAL_MAX_IDLE: usize = 64;
/// A host that has closed a connection under a request gets a new one for each request for this long.
const WITHOUT_REUSE: Duration = Duration::from_secs(3600);

pub(super) struct Link {
    pub sender: http1::SendRequest<Sending>,
    pub local: SocketAddr,
    pub peer: SocketAddr,
    pub chain: super::tls::PeerChain,
    pub _driver: AbortOnDropHandle<()>,
}

struct IdleLink {
    host: String,
    link: Link,
    tls: TlsFiles,
    since: Instant,
}

#[derive(Default)]
struct Hosts {
    /// Oldest first.
    idle: VecDeque<IdleLink>,
    /// With the time until which each gets no reuse.
    closing_early: HashMap<String, Instant>,
    max_idle: Option<usize>,
    is_sweeping: bool,
}

#[derive(Default)]
pub(super) struct Pool(Arc<Mutex<Hosts>>);

/// Routes with the same key and TLS settings can share connections.
fn key(route: &Route) -> String {
    let proxy = route.proxy.as_ref().map_or("", Url::as_str);
    let via = route.via.as_ref().map_or("", |via| via.name());
    format!("{} {proxy} {via}", &route.url[..Position::BeforePath])
}

impl Pool {
    pub fn set_max_idle(&self, connections: usize) {
        lock(&self.0).max_idle = Some(connections.max(1));
    }

    #[cfg(test)]
    pub fn idle_connections(&self) -> usize {
        lock(&self.0).idle.len()
    }

    pub fn clear(&self) {
        lock(&self.0).idle.clear();
    }

    pub async fn take(&self, route: &Route) -> Option<Link> {
        let key = key(route);
        loop {
            let IdleLink { mut link, since, .. } = {
                let mut hosts = lock(&self.0);
                let newest = hosts.idle.iter().rposition(|idle| idle.host == key && idle.tls == route.tls)?;
                hosts.idle.remove(newest)?
            };
            if since.elapsed() < IDLE_LIFE && matches!(timeout(IDLE_LIFE, link.sender.ready()).await, Ok(Ok(()))) {
                return Some(link);
            }
        }
    }

    pub fn keep(&self, route: &Route, link: Link) {
        let key = key(route);
        let now = Instant::now();
        let mut hosts = lock(&self.0);
        if hosts.closing_early.get(&key).is_some_and(|until| now < *until) {
            return;
        }

        while hosts.idle.len() >= hosts.max_idle.unwrap_or(USUAL_MAX_IDLE) {
            hosts.idle.pop_front();
        }
        hosts.idle.push_back(IdleLink { host: key, link, tls: route.tls.clone(), since: now });
        if !std::mem::replace(&mut hosts.is_sweeping, true) {
            tokio::spawn(sweep(self.0.clone()));
        }
    }

    pub fn stop_reusing(&self, route: &Route) {
        let key = key(route);
        let now = Instant::now();
        let mut hosts = lock(&self.0);
        hosts.idle.retain(|idle| idle.host != key);
        hosts.closing_early.retain(|_, until| now < *until);
        hosts.closing_early.insert(key, now + WITHOUT_REUSE);
    }
}

/// Closes connections as they grow old, until none is left.
async fn sweep(hosts: Arc<Mutex<Hosts>>) {
    loop {
        sleep(IDLE_LIFE).await;
        let mut hosts = lock(&hosts);
        hosts.idle.retain(|idle| idle.since.elapsed() < IDLE_LIFE);
        if hosts.idle.is_empty() {
            hosts.is_sweeping = false;
            return;
        }
    }
}
