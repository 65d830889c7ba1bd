//! Where a partner's request goes: into this agent, or on to another.

use super::router::Router;
use crate::{
    base::fault::Result,
    inbound::Inbound,
    model::{Listen, Service},
    net::{
        refusal_log::RefusalLog,
        server::{Handler, Request, Response},
        tls::PeerChain,
    },
    registry::Registry,
    revocation::Revocations,
};
use std::sync::Arc;

pub(super) struct Front {
    pub config: Arc<Registry>,
    pub inbound: Arc<Inbound>,
    pub revocations: Revocations,
    pub refusals: RefusalLog,
    pub router: Arc<Router>,
    pub to_admins: Arc<Router>,
}

impl Front {
    /// Under Data Asset Protection, only an Admin opens messages.
    fn relays_to_admins(&self) -> bool {
        let config = self.config.get();
        config.is_managed && config.protects_data()
    }

    /// A client's certificate belongs to no pair, so the rule of `set` holds for it.
    async fn check_client(&self, chain: &PeerChain) -> Result<()> {
        let rule = self.config.get().settings().keys.revocation;
        match self.revocations.for_tls(rule) {
            Some(check) => check.check(chain).await,
            None => Ok(()),
        }
    }
}

impl Handler for Front {
    async fn handle(self: Arc<Self>, listen: Option<Arc<Listen>>, request: Request) -> Response {
        if let Some(chain) = &request.client_chain
            && let Err(fault) = self.check_client(chain).await
        {
            self.refusals.add("HPIM", format!("refused {}: {fault}", request.peer.ip()));
            return Response::refusal(&fault);
        }

        match listen {
            Some(listen) if listen.service == Service::Router => self.router.answer(&listen, request).await,
            Some(listen) if self.relays_to_admins() => self.to_admins.answer(&listen, request).await,
            listen => self.inbound.clone().answer(listen, request).await,
        }
    }
}
