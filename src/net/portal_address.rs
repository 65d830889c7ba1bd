//! Where partners find the portal.

use super::listeners::Listeners;
use crate::{base::platform, model::Service, registry::Config};
use url::Url;

/// `--portal-url`, or else the address of a portal's listener. `None` if there is neither.
pub fn portal_url(config: &Config, listeners: &Listeners) -> Option<Url> {
    let settings = &config.settings().agent;
    if let Some(url) = &settings.portal_url {
        return Some(url.clone());
    }

    let portals = listeners.of(Service::Portal);
    let portal = portals.iter().find(|portal| portal.tls().is_some()).or(portals.first())?;
    let listen = portal.listen();
    let mut url = listen.url_at(portal.address.port());
    url.set_path("/");

    if let Some(acme) = listen.acme() {
        url.set_host(acme.hosts.first().map(String::as_str)).ok()?;
    } else if portal.address.ip().is_unspecified() {
        let public_host = settings.public_url.as_ref().and_then(Url::host_str).map(str::to_owned);
        url.set_host(Some(&public_host.unwrap_or_else(platform::host_name))).ok()?;
    }
    Some(url)
}
