//! The connections that the Admin opens for an agent to use: for handovers, and under Data Asset
//! Protection for partners' requests. As soon as one is used, another is opened.

use super::{Admin, contact::Contact};
use crate::{
    net::{
        server::{self, ConnectionLimits, Handler, Request, Response},
        via::SPARE_LIFE,
    },
    registry,
};
use std::{sync::Arc, time::Duration};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

const SPARES: usize = 4;
const RETRY: Duration = Duration::from_millis(250);
/// Room for a handover's own header.
const EXTRA_HEADER: usize = 64 * 1024;

struct Returned {
    admin: Arc<Admin>,
    used: Notify,
}

impl Handler for Returned {
    fn limits(&self) -> ConnectionLimits {
        let config = self.admin.context.config.get();
        ConnectionLimits {
            connections: config.settings().limits.connections as usize,
            header_size: config.settings().message_limits().header_size + EXTRA_HEADER,
            first_receive: SPARE_LIFE * 2,
            processing: config.settings().timeouts.processing,
        }
    }

    fn tls(&self) -> Option<openssl::ssl::SslAcceptor> {
        None
    }

    fn handle(self: Arc<Self>, request: Request) -> impl Future<Output = Response> + Send + 'static {
        self.used.notify_one();
        self.admin.inbound.clone().answer(None, request)
    }
}

/// Until `until` fires, or the agent stops.
pub(super) fn keep_open(admin: &Arc<Admin>, contact: &Arc<Contact>, until: &CancellationToken) {
    for _ in 0..SPARES {
        let (admin, contact, until) = (admin.clone(), contact.clone(), until.clone());
        tokio::spawn(async move {
            let one_spare = || async {
                let Ok(connected) = contact.exit.port.turn_round(&contact.admin).await else {
                    return tokio::time::sleep(RETRY).await;
                };
                let handler = Arc::new(Returned { admin: admin.clone(), used: Notify::new() });
                let stop = admin.context.lifecycle.stopping.child_token();
                let serving = tokio::spawn(server::serve_stream(
                    connected,
                    handler.clone(),
                    admin.inbound.connections.clone(),
                    stop,
                ));
                tokio::select! {
                    () = handler.used.notified() => {}
                    _ = serving => tokio::time::sleep(RETRY).await,
                }
            };
            while !admin.context.lifecycle.stopping.is_cancelled()
                && until.run_until_cancelled(one_spare()).await.is_some()
            {}
        });
    }
}
