//! `start beacon` and `start router`.

use super::{Agent, Reply};
use crate::{
    base::{
        fault::{Result, refuse},
        log::{self, lock},
    },
    cluster::beacon::{self, Announcer},
    model::{Duty, settings::Overrides},
};
use serde_json::json;
use std::sync::{Arc, Mutex};
use tokio_util::task::AbortOnDropHandle;

#[derive(Default)]
pub struct Duties {
    announcer: Mutex<Option<(Overrides, Arc<Announcer>)>>,
    hearing: Mutex<Option<(Overrides, AbortOnDropHandle<()>)>>,
}

impl Duties {
    pub fn running(&self) -> Vec<(Duty, Overrides)> {
        let announcing = lock(&self.announcer).as_ref().map(|(overrides, _)| (Duty::Beacon, overrides.clone()));
        announcing
            .into_iter()
            .chain(lock(&self.hearing).as_ref().map(|(overrides, _)| (Duty::Router, overrides.clone())))
            .collect()
    }

    pub fn has(&self, wanted: Duty) -> bool {
        self.running().iter().any(|(duty, _)| *duty == wanted)
    }

    /// Listeners or settings have changed.
    pub fn refresh(&self) {
        lock(&self.announcer).iter().for_each(|(_, announcer)| announcer.refresh(None));
    }
}

impl Agent {
    /// One that is already running takes the new options.
    pub(super) fn start_duty(&self, duty: Duty, overrides: Overrides) -> Result<()> {
        let context = &self.context;
        if duty == Duty::Router {
            let task =
                context.runtime.spawn(beacon::hear(context, self.inbound.router.pool.clone(), overrides.clone())?);
            *lock(&self.duties.hearing) = Some((overrides, AbortOnDropHandle::new(task)));
            return Ok(());
        }
        let mut running = lock(&self.duties.announcer);
        if let Some((own, announcer)) = &mut *running {
            own.clone_from(&overrides);
            announcer.refresh(Some(overrides));
            return Ok(());
        }
        let inbound = self.inbound.clone();
        let listeners = Arc::new(move || {
            let listeners = inbound.listeners().into_iter().map(|listener| (listener.address, listener.listen()));
            listeners.map(|(address, listen)| (address, listen.service, listen.url.scheme() == "https")).collect()
        });
        let (announcer, task) = Announcer::start(context, listeners, overrides.clone())?;
        self.inbound.connections.tasks.spawn_on(task, &context.runtime);
        *running = Some((overrides, announcer));
        Ok(())
    }

    pub(super) fn stop_duty(&self, duty: Duty) -> Result<()> {
        let (tag, name, was_running) = match duty {
            Duty::Router => ("IBCM", "router", lock(&self.duties.hearing).take().is_some()),
            Duty::Beacon => (
                "OBCM",
                "beacon",
                lock(&self.duties.announcer).take().inspect(|(_, announcer)| announcer.stop.cancel()).is_some(),
            ),
        };
        if !was_running {
            refuse!(BadParameter, "the {name} is not running");
        }
        log::ok!(tag, log::AGENT, "the {name} is stopped");
        Ok(())
    }

    pub(super) fn transports(&self) -> Vec<serde_json::Value> {
        let members = self.inbound.router.pool.members().into_iter();
        let row = |(url, health): (String, crate::cluster::router::Health)| {
            let heard = jiff::Timestamp::now().checked_sub(health.heard.elapsed()).unwrap_or_default();
            let state = if health.has_failed() { "failing" } else { "up" };
            json!({ "url": url, "state": state, "heard": super::messages::time(heard), "active": health.active, "requests": health.answered })
        };
        members.map(|member| (member.url.to_string(), member.health())).map(row).collect()
    }

    pub(super) fn list_transports(&self) -> Reply {
        Reply::list("transport", "url state heard active requests", self.transports())
    }
}
