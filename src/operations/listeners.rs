//! `start` and `stop`: listeners, whichever service answers at them, and the duties of a cluster.

use super::{Call, Services};
use crate::{
    access::{Action, Resource},
    base::{
        fault::{Cause, Result, refuse},
        log::{self, lock},
    },
    cluster::{
        beacon::{self, Announcer},
        control::Control,
    },
    context::Context,
    inbound::Inbound,
    model::{Duty, Listen, Service, address, settings::Overrides},
    registry::{Config, Live},
};
use serde::Serialize;
use std::{
    collections::HashMap,
    sync::{Arc, Mutex, OnceLock, atomic::Ordering::Relaxed},
    time::SystemTime,
};
use tokio_util::task::AbortOnDropHandle;
use url::Url;

pub struct StartListener(pub Listen);

/// Opens the control port at its default address.
pub struct StartControl;

#[derive(Serialize)]
pub struct Started {
    pub url: String,
}

/// Stops whatever listens at the URL's host and port.
pub struct StopListener {
    /// What the caller takes it for.
    pub service: Service,
    pub url: Url,
}

/// A duty that is already running takes the new options.
#[derive(Clone)]
pub struct StartDuty {
    pub duty: Duty,
    pub overrides: Overrides,
}

pub struct StopDuty(pub Duty);

/// The listeners that take partners' messages.
pub struct ListListeners;

#[derive(Serialize)]
pub struct ListenerRow {
    pub url: String,
    pub address: String,
    pub requests: u64,
    pub options: String,
}

/// What it takes to start or stop a listener of this service.
pub(super) fn managing(service: Service) -> Action {
    match service {
        Service::Transport | Service::Router => Action::ManageListeners,
        Service::Web => Action::ManageWeb,
        Service::Control => Action::ManageCluster,
    }
}

/// What a bare `start p2p://` means.
pub fn default_control(config: &Config) -> Result<Listen> {
    let agent = &config.settings().agent;
    let host = &agent.control_address;
    let (service, url) = address::service_url(&format!("p2p://{host}:{}", agent.control_port))
        .map_err(|text| Cause::BadUrl.because(format!("-ca{host}: {text}")))?;
    Ok(Listen { url, service, overrides: Overrides::default() })
}

/// A face that has listeners, for `start` and `stop` to reach.
pub trait Face: Send + Sync {
    /// With `replace`, one that is already there takes the new options. Gives its URL.
    fn start(&self, listen: Listen, replace: bool) -> Result<String>;
    /// False if it has none there.
    fn stop(&self, url: &Url) -> bool;
    /// Each with the URL that it really has.
    fn listeners(&self) -> Vec<(String, Listen)>;
}

#[derive(Default)]
pub struct Duties {
    announcer: Mutex<Option<(Overrides, Arc<Announcer>)>>,
    hearing: Mutex<Option<(Overrides, AbortOnDropHandle<()>)>>,
}

pub struct Listeners {
    pub context: Arc<Context>,
    pub config: Arc<Live>,
    pub inbound: Arc<Inbound>,
    pub control: Arc<Control>,
    pub web: OnceLock<Box<dyn Face>>,
    pub duties: Duties,
    pub services: Arc<dyn Services>,
}

impl Listeners {
    pub(super) fn start(&self, _: &Call, StartListener(listen): StartListener) -> Result<Started> {
        Ok(Started { url: self.open(listen, false)? })
    }

    pub(super) fn start_control(&self, call: &Call, _: StartControl) -> Result<Started> {
        self.start(call, StartListener(default_control(&self.config.get())?))
    }

    pub(super) fn stop(&self, call: &Call, StopListener { url, .. }: StopListener) -> Result<()> {
        // Any scheme names a listener, so the policy is asked again about the one that is really there.
        if let Some(service) = self.service_at(&url) {
            managing(service).on(Resource::Agent).judge(call.permit.principal(), &self.config.get())?;
        }
        self.close(&url)
    }

    pub(super) fn list(&self, _: &Call, _: ListListeners) -> Result<Vec<ListenerRow>> {
        let config = self.config.get();
        let rows = self.inbound.listeners().into_iter().map(|listener| ListenerRow {
            url: listener.url(),
            address: listener.address.to_string(),
            requests: listener.requests.load(Relaxed),
            options: config.show_options(&listener.listen().overrides),
        });
        Ok(rows.collect())
    }

    fn service_at(&self, url: &Url) -> Option<Service> {
        let is_there =
            |other: &Url| other.host() == url.host() && other.port_or_known_default() == url.port_or_known_default();
        let services = [Service::Control, Service::Web, Service::Transport, Service::Router];
        services.into_iter().find(|service| {
            // A listener also goes by the port that it asked for.
            let mut asked_for = self.all().into_iter().filter(|listen| listen.service == *service);
            self.urls(*service).iter().any(is_there) || asked_for.any(|listen| is_there(&listen.url))
        })
    }

    /// With `replace`, one that is already there stays, and takes the new options.
    pub(super) fn open(&self, listen: Listen, replace: bool) -> Result<String> {
        let services = self.services.clone();
        let url = match (listen.service, self.web.get()) {
            (Service::Control, _) if replace && self.control.urls().contains(&listen.url) => {
                Service::Control.show(&listen.url)
            }
            (Service::Control, _) => self.control.start(&listen.url, Arc::new(move |orders| services.obey(orders)))?,
            (Service::Web, Some(web)) => web.start(listen, replace)?,
            (Service::Web, None) => refuse!(Busy, "the web console is not ready"),
            (Service::Transport | Service::Router, _) => self.inbound.start(listen, replace)?,
        };
        self.announce();
        Ok(url)
    }

    pub(super) fn close(&self, url: &Url) -> Result<()> {
        if !self.control.stop(url) && !self.web.get().is_some_and(|web| web.stop(url)) {
            self.inbound.stop(url)?;
        }
        self.announce();
        Ok(())
    }

    /// Those that speak HTTP, each with the URL that it really has.
    fn http(&self) -> Vec<(String, Listen)> {
        let inbound =
            self.inbound.listeners().into_iter().map(|listener| (listener.url(), (*listener.listen()).clone()));
        inbound.chain(self.web.get().into_iter().flat_map(|web| web.listeners())).collect()
    }

    /// As they were asked for.
    pub fn all(&self) -> Vec<Listen> {
        let control = |url| Listen { url, service: Service::Control, overrides: Overrides::default() };
        self.http().into_iter().map(|(_, listen)| listen).chain(self.control.urls().into_iter().map(control)).collect()
    }

    /// With the ports that they got.
    pub(super) fn urls(&self, service: Service) -> Vec<Url> {
        if service == Service::Control {
            return self.control.urls();
        }
        let of_service = self.http().into_iter().filter(|(_, listen)| listen.service == service);
        of_service.filter_map(|(url, _)| Some(address::service_url(&url).ok()?.1)).collect()
    }

    pub(super) fn count(&self, service: Service) -> usize {
        self.urls(service).len()
    }

    /// The URL of a listener that a partner could post to.
    pub(super) fn own_url(&self) -> Option<String> {
        let listener = self.inbound.listeners().into_iter().find(|listener| !listener.address.ip().is_unspecified())?;
        Some(listener.listen().url_at(listener.address.port()).to_string())
    }

    /// A listener whose TLS files have changed takes the new ones, once they fit together.
    pub fn follow_tls_files(&self, known: &mut HashMap<String, Vec<Option<SystemTime>>>) {
        let config = self.config.get();
        for (url, listen) in self.http() {
            let tls = listen.overrides.over_defaults().tls;
            let paths = [&tls.certificate, &tls.key, &tls.client_ca].into_iter().flatten();
            let times: Vec<_> =
                paths.map(|path| config.key_path(path).metadata().and_then(|file| file.modified()).ok()).collect();

            if known.insert(url.clone(), times.clone()).is_some_and(|earlier| earlier != times) {
                match self.open(listen, true) {
                    Ok(url) => log::ok!("HPIM", log::AGENT, "{url} has taken its changed TLS files"),
                    Err(fault) => log::error!(
                        "HPIM",
                        log::AGENT,
                        "{url} keeps its TLS certificate, since the changed files will not do: {fault}"
                    ),
                }
            }
        }
    }

    pub(super) fn start_duty(&self, _: &Call, StartDuty { duty, overrides }: StartDuty) -> Result<()> {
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

    pub(super) fn stop_duty(&self, _: &Call, StopDuty(duty): StopDuty) -> Result<()> {
        match duty {
            Duty::Router => {
                let Some(_hearing) = lock(&self.duties.hearing).take() else {
                    refuse!(BadParameter, "the router is not running")
                };
                log::ok!("IBCM", log::AGENT, "the router is stopped");
            }
            Duty::Beacon => {
                let Some((_, announcer)) = lock(&self.duties.announcer).take() else {
                    refuse!(BadParameter, "the beacon is not running")
                };
                announcer.stop.cancel();
                log::ok!("OBCM", log::AGENT, "the beacon is stopped");
            }
        }
        Ok(())
    }

    pub(super) fn has_duty(&self, duty: Duty) -> bool {
        match duty {
            Duty::Beacon => lock(&self.duties.announcer).is_some(),
            Duty::Router => lock(&self.duties.hearing).is_some(),
        }
    }

    /// Has the beacon tell Routers that listeners or settings have changed.
    pub fn announce(&self) {
        if let Some((_, announcer)) = &*lock(&self.duties.announcer) {
            announcer.refresh(None);
        }
    }
}
