//! An Admin's posts go through its Transports in turn, and through another if one fails.

use super::Outbound;
use crate::{
    base::{fault::Cause, log},
    net::{
        client::{Answer, Failure, Outgoing, Route},
        via::Via,
    },
    protocol::mime::Headers,
    registry::Config,
};
use std::{sync::Arc, time::Duration};

/// Long enough for the Admin's next call to find out whether a Transport has died.
const VERDICT: Duration = Duration::from_millis(1500);

impl Outbound {
    /// Also says whether an earlier try within this post may have arrived. A caller that reads the answer's
    /// body must heed [`Answer::cut`].
    pub(super) async fn post(
        &self,
        config: &Arc<Config>,
        route: Route,
        headers: &Headers,
        body: Outgoing,
    ) -> (Result<Answer, Failure>, bool) {
        let route = Route { takes_cut_answer: true, ..route };
        let (result, in_doubt) = self.post_by_any_exit(config, route, headers, body).await;
        let follows_doubt = result.as_ref().is_ok_and(|answer| answer.follows_doubt);
        (result, in_doubt || follows_doubt)
    }

    async fn post_by_any_exit(
        &self,
        config: &Arc<Config>,
        route: Route,
        headers: &Headers,
        body: Outgoing,
    ) -> (Result<Answer, Failure>, bool) {
        let (mut last, mut in_doubt) = (None, false);
        for exit in self.context.exits.in_turn() {
            if let Some(Failure { fault, .. }) = &last {
                log::warning!("HPOS", log::AGENT, "{fault}; trying through {}", exit.name);
            }
            let (contact, route) = (
                exit.contact().unwrap_or_default(),
                Route { via: Some(Via::Transport(exit.clone())), ..route.clone() },
            );
            let lost = Failure { fault: Cause::SocketRead.because("contact with it is lost"), may_have_arrived: true };
            let failure = match contact
                .run_until_cancelled(self.client.post(config, &route, headers, body.clone()))
                .await
                .unwrap_or(Err(lost))
            {
                Ok(answer) => return (Ok(answer), in_doubt),
                Err(failure) => failure,
            };
            in_doubt |= failure.may_have_arrived;
            // If the bytes have left and the Transport lives, the trouble is the partner's.
            let goes_on = !failure.may_have_arrived || tokio::time::timeout(VERDICT, contact.cancelled()).await.is_ok();
            last = Some(Failure {
                fault: failure.fault.during(format_args!("through {}", exit.name)),
                may_have_arrived: in_doubt,
            });
            if !goes_on {
                break;
            }
        }
        match last {
            Some(failure) => (Err(failure), in_doubt),
            None => (self.client.post(config, &route, headers, body).await, false),
        }
    }
}
