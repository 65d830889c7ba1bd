//! Beacons: how Transports make themselves known to Routers.
//!
//! Each side is a loop around its socket. Neither tries anything again: the next beacon mends what one has missed.

mod announce;
mod hear;
mod packet;
mod plan;

use super::{Parts, router::Pool};
use crate::{
    base::{
        fault::{Result, refuse},
        lifecycle::Lifecycle,
        log::{self, lock},
        supervise::supervised,
    },
    model::{Duty, settings::Overrides},
    net::{forwarded::Passes, listeners::Listeners},
    registry::Registry,
};
use announce::Announcer;
use hear::Hearer;
use std::sync::{Arc, Mutex};
use tokio::{runtime::Handle, sync::watch};
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

/// `start beacon` and `start router`.
pub struct Duties {
    config: Arc<Registry>,
    runtime: Handle,
    lifecycle: Lifecycle,
    listeners: Arc<Listeners>,
    passes: Arc<Passes>,
    pool: Arc<Pool>,
    /// The agent waits for these when it stops, so that the last beacons get out.
    tasks: TaskTracker,
    /// The announcer's options. It says that its listeners are leaving, and ends, when this is dropped.
    announcing: Mutex<Option<watch::Sender<Overrides>>>,
    hearing: Mutex<Option<Hearing>>,
}

struct Hearing {
    overrides: Overrides,
    _task: AbortOnDropHandle<()>,
}

impl Duties {
    pub(super) fn new(parts: &Parts, pool: Arc<Pool>, tasks: TaskTracker) -> Duties {
        Duties {
            config: parts.config.clone(),
            runtime: parts.runtime.clone(),
            lifecycle: parts.lifecycle.clone(),
            listeners: parts.listeners.clone(),
            passes: parts.passes.clone(),
            pool,
            tasks,
            announcing: Mutex::default(),
            hearing: Mutex::default(),
        }
    }

    pub fn running(&self) -> Vec<(Duty, Overrides)> {
        let mut running = Vec::new();
        if let Some(overrides) = &*lock(&self.announcing) {
            running.push((Duty::Beacon, overrides.borrow().clone()));
        }
        if let Some(hearing) = &*lock(&self.hearing) {
            running.push((Duty::Router, hearing.overrides.clone()));
        }
        running
    }

    pub fn has(&self, duty: Duty) -> bool {
        match duty {
            Duty::Beacon => lock(&self.announcing).is_some(),
            Duty::Router => lock(&self.hearing).is_some(),
        }
    }

    /// Announces now, since settings have changed.
    pub fn refresh(&self) {
        if let Some(overrides) = &*lock(&self.announcing) {
            overrides.send_modify(|_| ());
        }
    }

    /// One that is already running takes the new options.
    pub fn start(&self, duty: Duty, overrides: Overrides) -> Result<()> {
        let _in_runtime = self.runtime.enter();
        match duty {
            Duty::Beacon => self.start_announcing(overrides),
            Duty::Router => self.start_hearing(overrides),
        }
    }

    fn start_announcing(&self, overrides: Overrides) -> Result<()> {
        let mut announcing = lock(&self.announcing);
        if let Some(running) = &*announcing {
            running.send_replace(overrides);
            return Ok(());
        }

        let announcer = Announcer::bind(self.config.clone(), self.listeners.clone(), self.passes.clone())?;
        let options = announcing.insert(watch::Sender::new(overrides)).subscribe();
        self.tasks.spawn(supervised("the beacon", announcer.run(options, self.lifecycle.clone())));
        Ok(())
    }

    fn start_hearing(&self, overrides: Overrides) -> Result<()> {
        let hearer = Hearer::bind(self.config.clone(), overrides.clone(), self.pool.clone())?;
        let task = tokio::spawn(supervised("the router", hearer.run(self.lifecycle.clone())));
        *lock(&self.hearing) = Some(Hearing { overrides, _task: AbortOnDropHandle::new(task) });
        Ok(())
    }

    pub fn stop(&self, duty: Duty) -> Result<()> {
        match duty {
            Duty::Beacon if lock(&self.announcing).take().is_none() => {
                refuse!(BadParameter, "the beacon is not running")
            }
            Duty::Router if lock(&self.hearing).take().is_none() => refuse!(BadParameter, "the router is not running"),
            Duty::Beacon => log::ok!("OBCM", log::AGENT, "the beacon is stopped"),
            Duty::Router => log::ok!("IBCM", log::AGENT, "the router is stopped"),
        }
        Ok(())
    }
}
