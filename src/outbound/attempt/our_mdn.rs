//! One attempt at bringing our asynchronous MDN to the partner, by HTTP or by mail.

use super::retry::Retrier;
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Circumstance, Fault, Result},
        workers::joined,
    },
    model::{Partnership, PartnershipId, State, address, address::Scheme},
    net::{client::Outgoing, mail::Mailer},
    outbound::{
        mdn::check_host,
        outcome::{Conclusion, Judgement, Trace},
        transport::{Attempted, Content, Package, Target, Transport},
    },
    protocol::as2::mdn::Wire,
    registry::Config,
    scheduler::RetryPolicy,
    store::ledger::Job,
};
use std::{sync::Arc, time::Instant};
use url::Url;

/// A partner that misses our MDN must resend or ask, so it is worth more tries than `-n` often gives.
const LEAST_ATTEMPTS: u64 = 20;

pub(in crate::outbound) struct MdnSender {
    pub clock: Clock,
    pub transport: Arc<dyn Transport>,
}

impl MdnSender {
    /// The job's names are ours, then the partner's.
    pub(super) async fn attempt(
        &self,
        config: &Arc<Config>,
        job: &Job,
        url: &str,
        mdn: Wire,
        trace: &mut Trace,
    ) -> Judgement {
        trace.notice.bytes_out = mdn.body.len() as u64;
        let url = match address::mdn_url(url) {
            Ok(url) => url,
            Err(text) => {
                trace.notice.limit = Some(1);
                let fault = Cause::BadUrl.because(format!("the receipt's URL: {text}"));
                return Conclusion::GiveUp.because(fault.with_circumstance(Circumstance::MdnUrlInvalid));
            }
        };

        let names = &job.lane.names;
        let pair = pair_for(config, names, &url);
        let settings = config.settings_for(pair, None);
        let policy = RetryPolicy::of(&settings.retry).with_at_least(LEAST_ATTEMPTS);
        let retrier = Retrier { job, policy, began: Instant::now() };
        trace.notice.limit = policy.attempt_limit();

        if let Err(fault) = check_host(config, names, &url) {
            return retrier.after(fault);
        }
        if url.scheme() == "mailto" {
            return match mail(config.clone(), url, mdn).await {
                Ok(()) => Conclusion::End(State::Sent).without_fault(),
                Err(fault) => retrier.after_not_sent(fault),
            };
        }

        let endpoint = crate::outbound::profile::without_templates(&config.mdn_endpoint(names, url), &settings);
        let target = Target { config, endpoint: &endpoint, detours: &[], settings: &settings };
        let package = Package { content: Content::Mdn, headers: mdn.headers, body: Outgoing::bytes(mdn.body) };
        match self.transport.attempt(target, package).await {
            Attempted::NotSent(fault) => retrier.after_not_sent(fault),
            Attempted::InDoubt { fault, .. } | Attempted::Unknowable(fault) => retrier.after(fault),
            Attempted::Placed { .. } => Conclusion::End(State::Sent).without_fault(),
            Attempted::Answered { answer, .. } if (200..300).contains(&answer.status) => {
                trace.note_answer(&answer);
                Conclusion::End(State::Sent).without_fault()
            }
            // No status is final. A partner's server answers 404 while it is being deployed, and some refuse an
            // MDN that comes before they have recorded their own send.
            Attempted::Answered { answer, .. } => retrier.after_refusal(&answer, self.clock.now()),
        }
    }
}

/// The pair that we send to this partner by, or else the one that its message came by.
fn pair_for<'a>(config: &'a Config, names: &PartnershipId, url: &Url) -> Option<&'a Partnership> {
    let scheme = Scheme::of(url);
    let pair = config
        .find_sending_pair(names, scheme)
        .or_else(|| config.find_sending_pair(names, Scheme::Http))
        .or_else(|| config.find_receiving_pair(&names.reversed(), scheme));
    pair.map(|pair| &**pair)
}

async fn mail(config: Arc<Config>, url: Url, mut mdn: Wire) -> Result<()> {
    mdn.headers.remove("Subject");
    mdn.headers.push("Subject", "AS2 receipt");

    let send = move || Mailer::new(&config)?.send(url.path(), &mdn, true).map_err(Fault::from);
    joined(tokio::task::spawn_blocking(send)).await
}
