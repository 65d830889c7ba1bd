//! Where a partner's request goes: into this agent, or on to another.

use super::router::Router;
use crate::{
    inbound::Inbound,
    model::{Listen, Service},
    net::server::{Handler, Request, Response},
    registry::Registry,
};
use std::sync::Arc;

pub(super) struct Front {
    pub config: Arc<Registry>,
    pub inbound: Arc<Inbound>,
    pub router: Arc<Router>,
    pub to_admins: Arc<Router>,
}

impl Front {
    /// Under Data Asset Protection, only an Admin opens messages.
    fn relays_to_admins(&self) -> bool {
        let config = self.config.get();
        config.is_managed && config.protects_data()
    }
}

impl Handler for Front {
    async fn handle(self: Arc<Self>, listen: Option<Arc<Listen>>, request: Request) -> Response {
        match listen {
            Some(listen) if listen.service == Service::Router => self.router.answer(&listen, request).await,
            Some(listen) if self.relays_to_admins() => self.to_admins.answer(&listen, request).await,
            listen => self.inbound.clone().answer(listen, request).await,
        }
    }
}
