//! The agents that an Admin manages.

use super::Service;
use crate::model::settings::Overrides;
use url::Url;

/// An agent of an Admin's fleet.
#[derive(Debug, Clone, PartialEq)]
pub struct Server {
    pub name: String,
    pub group: u64,
    /// Transport or Router.
    pub role: Service,
    pub url: Url,
    pub control_url: Url,
    pub overrides: Overrides,
}
