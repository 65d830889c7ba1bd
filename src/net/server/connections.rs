//! The open connections of a server. At the limit, the client that has kept us waiting longest makes room, so
//! silent clients cannot lock others out.

use crate::base::log::{self, lock};
use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};
use tokio::{sync::Notify, time::Instant};
use tokio_util::task::TaskTracker;

#[derive(Clone, Copy)]
enum Phase {
    AwaitingHead { since: Instant },
    AwaitingSmallBody { since: Instant },
    Working,
}

pub struct Connection {
    phase: Mutex<Phase>,
    evicted: Notify,
}

impl Connection {
    /// From now until the answer, the connection is not closed to make room.
    pub fn set_working(&self) {
        *lock(&self.phase) = Phase::Working;
    }

    pub fn set_idle(&self) {
        *lock(&self.phase) = Phase::AwaitingHead { since: Instant::now() };
    }

    pub(super) fn set_reading(&self) {
        *lock(&self.phase) = Phase::AwaitingSmallBody { since: Instant::now() };
    }

    pub(super) fn idle_since(&self) -> Option<Instant> {
        match *lock(&self.phase) {
            Phase::AwaitingHead { since } => Some(since),
            _ => None,
        }
    }

    fn waiting_since(&self) -> Option<Instant> {
        match *lock(&self.phase) {
            Phase::AwaitingHead { since } | Phase::AwaitingSmallBody { since } => Some(since),
            Phase::Working => None,
        }
    }
}

#[derive(Default)]
pub struct Connections {
    open: Mutex<HashMap<u64, Arc<Connection>>>,
    /// The agent waits for these when it stops.
    pub tasks: TaskTracker,
}

/// A place among the connections, which is given up when this is dropped.
pub struct Admitted {
    pub connection: Arc<Connection>,
    among: Arc<Connections>,
    id: u64,
}

impl Admitted {
    /// Ends when the connection is to make room for another.
    pub async fn evicted(&self) {
        self.connection.evicted.notified().await;
    }
}

impl Drop for Admitted {
    fn drop(&mut self) {
        lock(&self.among.open).remove(&self.id);
    }
}

impl Connections {
    /// `None` if `limit` connections are all at work.
    pub fn admit(self: &Arc<Self>, limit: usize) -> Option<Admitted> {
        let mut open = lock(&self.open);
        if open.len() >= limit {
            let waiting = open.iter().filter_map(|(id, connection)| Some((connection.waiting_since()?, *id)));
            let (_, longest) = waiting.min()?;
            open.remove(&longest)?.evicted.notify_one();
        }

        let id = log::new_session();
        let phase = Mutex::new(Phase::AwaitingHead { since: Instant::now() });
        let connection = Arc::new(Connection { phase, evicted: Notify::new() });
        open.insert(id, connection.clone());
        Some(Admitted { connection, among: self.clone(), id })
    }
}
