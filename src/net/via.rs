//! Connections that are not our own to make: an Admin's through a Transport, and a Transport's to its Admin.

use super::{
    connect::{Connected, Stream},
    control::{PATIENCE, Port},
};
use crate::base::{
    fault::{Cause, Result},
    log::lock,
};
use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{
    io::AsyncReadExt,
    sync::{mpsc, oneshot},
    time::timeout,
};
use tokio_util::sync::CancellationToken;

/// A connection that has waited this long is closed, and the Admin opens another.
pub const SPARE_LIFE: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub enum Via {
    Transport(Arc<Exit>),
    Admin(Arc<Spares>),
}

impl Via {
    pub fn name(&self) -> &str {
        match self {
            Via::Transport(exit) => &exit.name,
            Via::Admin(spares) => &spares.admin,
        }
    }

    pub(super) async fn open(&self, authority: &str, patience: Duration) -> Result<Connected> {
        match self {
            Via::Transport(exit) => exit.port.tunnel(authority, patience).await,
            Via::Admin(spares) => spares.take().await,
        }
    }
}

/// A Transport through which an Admin sends.
pub struct Exit {
    pub name: String,
    pub port: Port,
    /// Fires when contact is lost, or the agent is found to have restarted. `None` while there is none.
    contact: Mutex<Option<CancellationToken>>,
}

impl Exit {
    pub fn new(name: String, port: Port) -> Exit {
        Exit { name, port, contact: Mutex::default() }
    }

    pub fn contact(&self) -> Option<CancellationToken> {
        lock(&self.contact).clone()
    }

    pub fn set_contact(&self, contact: Option<CancellationToken>) {
        if let Some(earlier) = std::mem::replace(&mut *lock(&self.contact), contact) {
            earlier.cancel();
        }
    }
}

#[derive(Default)]
pub struct Exits {
    all: Mutex<Vec<Arc<Exit>>>,
    next: AtomicUsize,
}

impl Exits {
    pub fn set(&self, exits: Vec<Arc<Exit>>) {
        *lock(&self.all) = exits;
    }

    /// Round-robin over those in contact; all of them if none is.
    pub fn in_turn(&self) -> Vec<Arc<Exit>> {
        let (well, others): (Vec<_>, Vec<_>) =
            lock(&self.all).iter().cloned().partition(|exit| exit.contact().is_some());
        let mut exits = if well.is_empty() { others } else { well };
        let first = self.next.fetch_add(1, Relaxed) % exits.len().max(1);
        exits.rotate_left(first);
        exits
    }
}

/// A request for a connection, and where to put it.
type Want = oneshot::Sender<Box<dyn Stream>>;

/// The idle connections that one Admin has opened for this agent to use.
pub struct Spares {
    admin: String,
    wants: mpsc::Sender<Want>,
    waiting: tokio::sync::Mutex<mpsc::Receiver<Want>>,
}

impl Spares {
    pub fn new(admin: String) -> Arc<Spares> {
        let (wants, waiting) = mpsc::channel(1024);
        Arc::new(Spares { admin, wants, waiting: waiting.into() })
    }

    /// Keeps the connection until it is wanted, closed or old.
    pub async fn offer(&self, mut stream: Box<dyn Stream>) {
        let wait = async move {
            loop {
                let want = tokio::select! {
                    biased;
                    _ = stream.read_u8() => return,
                    want = async { self.waiting.lock().await.recv().await } => want,
                };
                match want.map(|want| want.send(stream)) {
                    Some(Err(unwanted)) => stream = unwanted,
                    _ => return,
                }
            }
        };
        let _ = timeout(SPARE_LIFE, wait).await;
    }

    async fn take(&self) -> Result<Connected> {
        let (want, given) = oneshot::channel();
        let wait = async {
            self.wants.send(want).await.ok()?;
            given.await.ok()
        };
        let Ok(Some(stream)) = timeout(PATIENCE / 2, wait).await else {
            return Err(Cause::SocketConnect.because("the Admin has opened no connection"));
        };

        let nowhere = ([0; 4], 0).into();
        Ok(Connected { stream, local: nowhere, peer: nowhere })
    }
}
