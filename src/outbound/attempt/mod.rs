//! One attempt at one job. It changes nothing in the ledger: the lane records its outcome.

mod answer;
mod document;
mod our_mdn;
mod retry;
mod revoked;

pub(super) use document::DocumentSender;
pub(super) use our_mdn::MdnSender;

use super::{
    outcome::{Conclusion, Judgement, Occasion, Outcome, Retry, Trace},
    profile,
};
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Circumstance, Fault},
        log::lock,
    },
    model::{Message, State},
    places::events::Events,
    protocol::as2::mdn::Wire,
    registry::{Config, Registry},
    store::{
        archive::Archived,
        ledger::{Early, Job, JobKind},
    },
};
use futures_util::FutureExt;
use std::{
    collections::HashMap,
    panic::AssertUnwindSafe,
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio_util::sync::CancellationToken;

const AFTER_INTERNAL_ERROR: Duration = Duration::from_secs(60);

/// A job that is on record as running, with all that its attempt needs from the ledger.
pub(super) struct Claimed {
    pub job: Job,
    pub message: Message,
    pub errand: Errand,
}

pub(super) enum Errand {
    Send(Option<Archived>),
    PostMdn { url: String, mdn: Wire },
    GiveUpWaiting,
}

/// The sends on the wire, by the ids of their messages, for `cancel` to cut.
#[derive(Clone, Default)]
pub(super) struct OnWire(Arc<Mutex<HashMap<i64, CancellationToken>>>);

impl OnWire {
    pub fn cut(&self, message: i64) {
        if let Some(transfer) = lock(&self.0).get(&message) {
            transfer.cancel();
        }
    }

    /// `None` if the transfer was cut.
    async fn run<T>(&self, message: i64, transfer: impl Future<Output = T>) -> Option<T> {
        let cut = CancellationToken::new();
        lock(&self.0).insert(message, cut.clone());
        let result = cut.run_until_cancelled(transfer).await;
        lock(&self.0).remove(&message);
        result
    }
}

pub(super) struct Attempts {
    pub config: Arc<Registry>,
    pub clock: Clock,
    pub events: Events,
    pub documents: DocumentSender,
    pub mdns: MdnSender,
    pub on_wire: OnWire,
}

impl Attempts {
    pub async fn make(&self, job: &Job, message: &Message, errand: Errand) -> Outcome {
        let subscriptions = self.events.of_sends(&job.lane.names, message.terms.scheme);
        let mut trace = Trace::begin(Occasion::Job(job.lane.kind), job.attempts + 1, self.clock.now());

        // One message or answer that trips us must not end the agent, which would meet it again at each start.
        let judgement = match AssertUnwindSafe(self.run(job, message, errand, &mut trace)).catch_unwind().await {
            Ok(judgement) => judgement,
            Err(_) => {
                trace.may_have_arrived = job.lane.kind == JobKind::Send;
                let retry = Retry { wait: AFTER_INTERNAL_ERROR, tried_for: job.tried_for, early: Early::No };
                Conclusion::Retry(retry).because(Fault::internal("the attempt has panicked"))
            }
        };
        Outcome { judgement, trace, subscriptions }
    }

    async fn run(&self, job: &Job, message: &Message, errand: Errand, trace: &mut Trace) -> Judgement {
        let config = self.config.get();
        match errand {
            Errand::Send(archived) => {
                let transfer = self.documents.attempt(&config, job, message, archived, trace);
                let judgement = self.on_wire.run(message.id, transfer).await;
                judgement.unwrap_or_else(|| Conclusion::GiveUp.because(cut_off()))
            }
            Errand::PostMdn { url, mdn } => self.mdns.attempt(&config, job, &url, mdn, trace).await,
            Errand::GiveUpWaiting => give_up_waiting(&config, message).await,
        }
    }
}

fn cut_off() -> Fault {
    Cause::SocketWrite.because("cut off by cancel").with_circumstance(Circumstance::CutOffByCancel)
}

async fn give_up_waiting(config: &Config, message: &Message) -> Judgement {
    let mut fault = Cause::NoReceipt.because("no good receipt came in time (--receipt-wait)");
    if let Some(warning) = &message.warning {
        fault = fault.and(warning);
    }

    let overrides = profile::load_overrides(config, message).await.ok();
    let resends = profile::settings_of(config, message, overrides.as_ref()).mdn.resends;
    let conclusion =
        if message.terms.resends < resends { Conclusion::Resend } else { Conclusion::End(State::Unconfirmed) };
    conclusion.because(fault.and("ask the partner, or resend"))
}
