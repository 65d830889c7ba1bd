//! The agents that an Admin manages.

use super::{Provenance, Service, settings::Overrides};
use url::Url;

/// An agent of an Admin's fleet.
#[derive(Debug, Clone)]
pub struct Server {
    pub name: String,
    pub group: u64,
    /// Transport or Router.
    pub role: Service,
    pub url: Url,
    pub control_url: Url,
    pub overrides: Overrides,
    pub provenance: Provenance,
}

/// Where a server came from makes no difference.
impl PartialEq for Server {
    fn eq(&self, other: &Server) -> bool {
        self.name == other.name
            && self.group == other.group
            && self.role == other.role
            && self.url == other.url
            && self.control_url == other.control_url
            && self.overrides == other.overrides
    }
}
