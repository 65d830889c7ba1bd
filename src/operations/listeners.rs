//! `start` and `stop`: listeners, whichever service answers at them, and the duties of a cluster.

use super::{Call, recording::noting};
use crate::{
    access::{Action, Resource},
    base::fault::{Cause, Result},
    cluster::Cluster,
    model::{Duty, Listen, Service, address, settings::Overrides},
    net::listeners,
    registry::{Config, Inventory, Registry},
};
use serde::Serialize;
use std::sync::{Arc, atomic::Ordering::Relaxed};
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
        Service::Transport | Service::Router | Service::Sftp => Action::ManageListeners,
        Service::Web | Service::Portal => Action::ManageWeb,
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

pub struct Listeners {
    pub config: Arc<Registry>,
    pub ports: Arc<listeners::Listeners>,
    pub cluster: Arc<Cluster>,
}

impl Listeners {
    pub(super) fn start(&self, _: &Call, StartListener(listen): StartListener) -> Result<Started> {
        Ok(Started { url: self.noting(|| self.ports.start(listen))? })
    }

    /// Tells the record of changes what `change` has done to the listeners.
    pub(super) fn noting<T>(&self, change: impl FnOnce() -> T) -> T {
        noting(|| Some(Inventory::default().with_listeners(&self.config.get(), &self.all())), change)
    }

    pub(super) fn start_control(&self, call: &Call, _: StartControl) -> Result<Started> {
        self.start(call, StartListener(default_control(&self.config.get())?))
    }

    pub(super) fn stop(&self, call: &Call, StopListener { url, .. }: StopListener) -> Result<()> {
        // Any scheme names a listener, so the policy is asked again about the one that is really there.
        if let Some(service) = self.ports.at(&url).map(|listener| listener.service()) {
            managing(service).on(Resource::Agent).judge(call.permit.principal(), &self.config.get())?;
        }
        self.noting(|| self.ports.stop(&url))
    }

    pub(super) fn list(&self, _: &Call, _: ListListeners) -> Result<Vec<ListenerRow>> {
        let config = self.config.get();
        let listeners = self.ports.for_partners().into_iter().chain(self.ports.of(Service::Sftp));
        let rows = listeners.map(|listener| ListenerRow {
            url: listener.url(),
            address: listener.address.to_string(),
            requests: listener.requests.load(Relaxed),
            options: config.show_options(&listener.listen().overrides),
        });
        Ok(rows.collect())
    }

    /// As they were asked for.
    pub fn all(&self) -> Vec<Listen> {
        self.ports.all().iter().map(|listener| Listen::clone(&listener.listen())).collect()
    }

    /// With the ports that they got.
    pub(super) fn urls(&self, service: Service) -> Vec<Url> {
        self.ports.of(service).iter().map(|listener| listener.listen().url_at(listener.address.port())).collect()
    }

    pub(super) fn count(&self, service: Service) -> usize {
        self.urls(service).len()
    }

    /// The URL of a listener that a partner could post to.
    pub(super) fn own_url(&self) -> Option<String> {
        let listener =
            self.ports.for_partners().into_iter().find(|listener| !listener.address.ip().is_unspecified())?;
        Some(listener.listen().url_at(listener.address.port()).to_string())
    }

    pub(super) fn start_duty(&self, _: &Call, StartDuty { duty, overrides }: StartDuty) -> Result<()> {
        self.cluster.duties.start(duty, overrides)
    }

    pub(super) fn stop_duty(&self, _: &Call, StopDuty(duty): StopDuty) -> Result<()> {
        self.cluster.duties.stop(duty)
    }

    pub(super) fn has_duty(&self, duty: Duty) -> bool {
        self.cluster.duties.has(duty)
    }
}
