//! What `start` begins: listeners, and the duties of a cluster.

use crate::model::settings::{AcmeSettings, Overrides};
use std::sync::Arc;
use url::Url;

#[derive(Debug, Clone, PartialEq)]
pub struct Listen {
    /// Its scheme is http or https, whatever the service.
    pub url: Url,
    pub service: Service,
    pub overrides: Overrides,
}

impl Listen {
    /// Its URL with the port that it got, which differs if it asked for any.
    pub fn url_at(&self, port: u16) -> Url {
        let mut url = self.url.clone();
        let _ = url.set_port(Some(port));
        url
    }

    pub fn takes_proxy_protocol(&self) -> bool {
        self.overrides.over_defaults().proxies.has_protocol
    }

    /// `None` unless it gets its certificate by ACME.
    pub fn acme(&self) -> Option<Arc<AcmeSettings>> {
        Some(self.overrides.over_defaults().acme).filter(|acme| !acme.hosts.is_empty())
    }

    /// Whether `url` names it, by the port that it asked for or the `port` that it got.
    pub fn is_at(&self, port: u16, url: &Url) -> bool {
        self.url.host() == url.host()
            && [self.url.port_or_known_default(), Some(port)].contains(&url.port_or_known_default())
    }
}

/// What answers at a listener.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Service {
    Transport,
    Router,
    Control,
    Web,
    /// The partners' portal.
    Portal,
    /// The SFTP server for partners.
    Sftp,
}

impl Service {
    /// The URL as operators write it.
    pub fn show(self, url: &Url) -> String {
        match self {
            Service::Transport => url.to_string(),
            Service::Router => format!("r{url}"),
            Service::Web => url.as_str().replacen("http", "web", 1),
            Service::Portal => url.as_str().replacen("http", "portal", 1),
            Service::Sftp => format!("sftp://{}:{}", url.host_str().unwrap_or_default(), url.port().unwrap_or(80)),
            Service::Control => format!("p2p://{}:{}", url.host_str().unwrap_or_default(), url.port().unwrap_or(80)),
        }
    }
}

/// What `start` begins besides listeners.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Duty {
    Beacon,
    Router,
}
