//! An Admin's posts go through its Transports in turn, and through another if one fails.

use super::{Attempted, EarlierCopy};
use crate::{
    base::{fault::Cause, log},
    net::{
        client::{Answer, Client, Failure, Outgoing, Route},
        via::{Exit, Exits, Via},
    },
    protocol::mime::Headers,
    registry::Config,
};
use std::{sync::Arc, time::Duration};
use tokio::time::timeout;

/// Long enough for the Admin's next call to find out whether a Transport has died.
const TIME_TO_NOTICE_A_DEATH: Duration = Duration::from_millis(1500);

/// Posts one request, by whichever way out this agent has.
pub(super) struct Poster<'a> {
    pub client: &'a Client,
    pub exits: &'a Exits,
    /// The only ones to try, where not all lead to the same URL.
    pub chosen: Option<Vec<Arc<Exit>>>,
    pub config: &'a Arc<Config>,
}

impl Poster<'_> {
    pub async fn post(&self, route: &Route, headers: &Headers, body: Outgoing) -> Attempted {
        let mut last_try = None;
        for exit in self.chosen.clone().unwrap_or_else(|| self.exits.in_turn()) {
            if let Some(Attempted::NotSent(fault) | Attempted::InDoubt { fault, .. }) = &last_try {
                log::warning!("HPOS", log::AGENT, "{fault}; trying through {}", exit.name);
            }

            let contact = exit.contact().unwrap_or_default();
            let route = Route { via: Some(Via::Transport(exit.clone())), ..route.clone() };
            let posted = contact.run_until_cancelled(self.client.post(self.config, &route, headers, body.clone()));
            let result = posted.await.unwrap_or_else(|| {
                Err(Failure { fault: Cause::SocketRead.because("contact with it is lost"), may_have_arrived: true })
            });
            let result = result.map_err(|failure| Failure {
                fault: failure.fault.during(format_args!("through {}", exit.name)),
                ..failure
            });

            let this_try = attempted(result);
            let tries_another = match this_try {
                Attempted::NotSent(_) => true,
                // If the bytes have left and the Transport lives, the trouble is the partner's.
                Attempted::InDoubt { .. } => timeout(TIME_TO_NOTICE_A_DEATH, contact.cancelled()).await.is_ok(),
                Attempted::Answered { .. } | Attempted::Placed { .. } | Attempted::Unknowable(_) => false,
            };
            last_try = Some(this_try.after(last_try.as_ref()));
            if !tries_another {
                break;
            }
        }

        match last_try {
            Some(attempted) => attempted,
            None => attempted(self.client.post(self.config, route, headers, body).await),
        }
    }
}

fn attempted(result: Result<Answer, Failure>) -> Attempted {
    match result {
        Ok(answer) if answer.follows_doubt => Attempted::Answered { answer, earlier: EarlierCopy::MayHaveArrived },
        Ok(answer) => Attempted::Answered { answer, earlier: EarlierCopy::None },
        Err(Failure { fault, may_have_arrived: true }) => Attempted::InDoubt { fault, earlier: EarlierCopy::None },
        Err(Failure { fault, may_have_arrived: false }) => Attempted::NotSent(fault),
    }
}
