//! Receipts on the outbound side: judging a partner's, taking one that comes later, posting ours.

use super::{
    Outbound,
    after_attempt::Ended,
    attempt::{self, Next, Outcome},
    lane,
};
use crate::model::settings::ExpiredRule;
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        workers::joined,
    },
    diagnosis::explaining,
    language::values,
    model::{Message, PartnershipId, State},
    net::{
        client::{Failure, Outgoing, Route},
        mail::Mailer,
    },
    places::events::Subscriptions,
    protocol::as2::{
        Mic,
        headers::id_key,
        mdn::{
            Wire,
            verify::{self, Expectation, ParsedMdn, Verdict},
        },
    },
    registry::Config,
    store::ledger::{Attempt, Job, JobKind, Lane, NewJob},
};
use jiff::Timestamp;
use std::{sync::Arc, time::Duration};
use url::Url;

/// A partner that misses our receipt must resend or ask, so it is worth more tries than `-n` often gives.
const LEAST_ATTEMPTS: u64 = 20;

impl Outbound {
    /// An error is a fault on this machine, which says nothing about the receipt. Blocks where the MIC has to
    /// be taken again.
    pub(super) fn judge(
        &self,
        message: &Message,
        received: ParsedMdn,
        wire: &Wire,
        rejects_expired: bool,
    ) -> Result<Verdict> {
        let (config, store, is_untrusted) =
            (self.context.config.get(), &self.context.store, received.signature.is_err());
        let theirs = received.report.mic.as_deref().and_then(Mic::parse);
        let verdict = self.weigh(message, received, rejects_expired)?;
        let Verdict::Unconfirmed { fault, authentic } = verdict else { return Ok(verdict) };
        let explanation = if is_untrusted {
            let trusted = config.keys.mdn_verifiers(&message.names.from, &message.names.to);
            explaining::failure(
                &config,
                &wire.headers,
                (&mut wire.body.as_slice(), wire.body.len() as u64),
                &[],
                &trusted,
            )
        } else {
            // An authentic receipt that has a MIC can fail by nothing else.
            let archived = || store.ledger.read(|db| db.archived(message.id)).ok()?;
            theirs.filter(|_| authentic).and_then(|theirs| explaining::mic(&config, store, &archived()?, &theirs))
        };
        Ok(Verdict::Unconfirmed { fault: explaining::with(&fault, explanation), authentic })
    }

    /// How `theirs` fits the message, if it does, though it is not the MIC that we expected.
    fn other_form_of_mic(&self, message: &Message, theirs: &Mic) -> Result<Option<String>> {
        let store = &self.context.store;
        let Some(archived) = store.ledger.read(|db| db.archived(message.id))? else { return Ok(None) };
        let content_key = archived.content_key.as_deref().unwrap_or_default();
        match verify::other_form(&archived.headers, &mut *store.open_body(&archived)?, content_key, theirs) {
            Err(fault) if !fault.cause.is_local() => Ok(None),
            found => found,
        }
    }

    fn weigh(&self, message: &Message, mut received: ParsedMdn, rejects_expired: bool) -> Result<Verdict> {
        let Some(mic) = message.mic.as_deref().and_then(Mic::parse) else {
            let fault = Cause::BadReceipt.because("the ledger has no MIC for this message");
            return Ok(Verdict::Unconfirmed { fault, authentic: false });
        };
        let date_problem =
            received.signature.as_ref().ok().and_then(|signer| signer.as_ref()?.date_problem(Timestamp::now()));
        if let Some(problem) = date_problem.as_ref().filter(|_| rejects_expired) {
            received.signature = Err(Cause::Authentication.because(format!("{problem} (--expired=reject)")));
        }
        let store = &self.context.store;
        received.signature.iter().flatten().for_each(|signer| store.traffic.note_key(&signer.fingerprint));
        let mut local_fault = None;
        let other_form = |theirs: &Mic| {
            self.other_form_of_mic(message, theirs).unwrap_or_else(|fault| {
                local_fault = Some(fault);
                None
            })
        };
        let terms = &message.terms;
        let expectation = Expectation {
            message_id: &message.message_id,
            mic: &mic,
            signed: terms.signer.is_some(),
            signed_mdn: terms.signed_mdn,
        };
        let verdict = expectation.judge(&received, other_form);
        match (local_fault, verdict) {
            (Some(fault), _) => Err(fault),
            (None, Verdict::Delivered { warning }) => Ok(Verdict::Delivered { warning: warning.or(date_problem) }),
            (None, other) => Ok(other),
        }
    }

    /// Takes a receipt that the partner has posted; `names` are the original message's. It is durable
    /// when this returns. Blocks.
    pub fn take_mdn(
        self: &Arc<Self>,
        names: &PartnershipId,
        received: ParsedMdn,
        wire: Wire,
        session: u64,
        address: String,
    ) -> Result<()> {
        let (config, ledger) = (self.context.config.get(), &self.context.store.ledger);
        let named = received.report.original_message_id.clone().unwrap_or_default();
        let Some(message) = ledger.read(|db| db.outbound_message(names, &named))? else {
            refuse!(
                BadReceipt,
                "a receipt came for Message-ID \"{named}\", but we have sent no such message as {names}{}",
                received.report.refusal_clause()
            );
        };
        let order = attempt::order_of(&config, &message).ok();
        let settings = &config.settings_for(
            config.sending_pair(names, message.terms.https).ok().map(|pair| &**pair),
            order.as_ref().map(|order| &order.overrides),
        );
        let is_verified = matches!(received.signature, Ok(Some(_)));
        let verdict = self.judge(&message, received, &wire, settings.keys.expired == ExpiredRule::Reject)?;
        let is_authentic = !matches!(
            verdict,
            Verdict::Refused { authentic: false, .. } | Verdict::Unconfirmed { authentic: false, .. }
        );

        let lane = Lane { kind: JobKind::Wait, names: names.clone() };
        let job = Job {
            lane,
            id: 0,
            message: message.id,
            due: Timestamp::now(),
            running: false,
            attempts: message.attempts.saturating_sub(1),
            waited: Duration::ZERO,
            tried_for: Duration::ZERO,
            early: Default::default(),
            parallel: None,
            generation: 0,
        };
        let mut outcome = Outcome {
            session,
            mdn_is_verified: is_verified,
            address: Some(address),
            followers: Subscriptions::of_sends(&self.context, names, message.terms.https),
            ..Outcome::new(job, "receive-receipt")
        };
        outcome.notice.bytes_in = wire.body.len() as u64;
        outcome.mdn = Some(wire);
        outcome.take_verdict(verdict);
        let ended = ledger.write(move |tx| {
            let Some(mut message) = tx.message(outcome.job.message)? else { return Ok(None) };
            // Proof of delivery outranks every other state, and nothing outranks it.
            let counts = match (message.state, outcome.next) {
                (State::Delivered, _) => false,
                (_, Next::End(State::Delivered)) => true,
                (State::Cancelled, _) => false,
                // One that repeats what is known changes nothing.
                (state, Next::Refused) if state == lane::state_after_refusal(&message) => {
                    let reason = outcome.fault.as_ref().map_or("", |fault| &fault.text);
                    is_authentic
                        && state == State::Unconfirmed
                        && !message.error.as_ref().is_some_and(|error| error.starts_with(reason))
                }
                (state, next) => is_authentic && next != Next::End(state),
            };
            if counts {
                tx.end_jobs_of(message.id)?;
                lane::settle(tx, &mut message, &outcome)?;
            } else if let Some(fault) = outcome.fault.as_ref().filter(|_| message.state.is_under_way()) {
                message.warning = Some(format!("a receipt was ignored: {}", fault.text));
            }
            tx.update_message(&mut message)?;
            let label = if counts { message.state.name() } else { "receipt-ignored" };
            let detail = outcome.fault.as_ref().map_or_else(|| "asynchronous receipt".to_owned(), ToString::to_string);
            tx.add_attempt(message.id, &Attempt::ending_now(outcome.notice.began, label, Some(detail)))?;
            Ok(Some(Ended { message, outcome, counts }))
        });
        if let Some(ended) = ended.wait()? {
            self.follow_up_blocking(&ended);
            // Under --parallel=1, later sends may have been waiting behind this one's retry.
            if ended.counts {
                self.wake_if_running(&Lane { kind: JobKind::Send, names: names.clone() });
            }
        }
        Ok(())
    }

    /// `importreceipt`. Gives the id of the message that it is for. Blocks.
    pub fn import_mdn(self: &Arc<Self>, mail: &[u8]) -> Result<i64> {
        // A mailbox file has a line before the headers, and LF where the signed mail had CRLF.
        let mut lines = mail.split_inclusive(|byte| *byte == b'\n').skip_while(|line| line.starts_with(b"From "));
        let mail =
            lines.by_ref().flat_map(|line| match line.strip_suffix(b"\n").filter(|text| !text.ends_with(b"\r")) {
                Some(text) => [text, b"\r\n"],
                None => [line, b""],
            });
        let (wire, config) =
            (Wire::from_bytes(&mail.flatten().copied().collect::<Vec<_>>()), self.context.config.get());
        let read = |trusted: &[_]| {
            ParsedMdn::read(&wire, trusted, config.settings().message_limits()).unwrap_or_else(|| {
                Err(Cause::BadReceipt.because("the file holds no receipt; save the whole mail, with its headers"))
            })
        };
        let report = read(&[])?.report;
        let named = report.original_message_id.as_deref().unwrap_or_default();
        let found = self.context.store.ledger.read(|db| db.message_named(&format!("<{}>", id_key(named)), true))?;
        let Some(Message { id, names, .. }) = found else {
            let reason = report.refusal_clause();
            refuse!(BadReceipt, "the receipt is for Message-ID \"{named}\", but we have sent no such message{reason}");
        };
        let received = read(&config.keys.mdn_verifiers(&names.from, &names.to))?;
        self.take_mdn(&names, received, wire, crate::base::log::new_session(), "mail".to_owned()).map(|()| id)
    }

    /// `resend` for a message that we received: queues our asynchronous receipt again. Blocks.
    pub fn post_mdn_again(self: &Arc<Self>, message: &Message) -> Result<()> {
        let id = message.id;
        let ledger = &self.context.store.ledger;
        let (Some(url), Some(mdn)) = ledger.read(|db| Ok((db.mdn_url(id)?, db.mdn(id)?)))? else {
            refuse!(
                BadParameter,
                "message {id} is one that we received, not a send, and it has no asynchronous receipt to post again"
            );
        };

        let lane = Lane { kind: JobKind::Mdn, names: message.names.reversed() };
        let now = Timestamp::now();
        let job = NewJob { lane: lane.clone(), due: now, parallel: None, mdn: Some((url, mdn)) };
        let queued = ledger.write(move |tx| {
            // The message is locked before its jobs.
            tx.message(id)?;
            tx.end_jobs_of(id)?;
            tx.add_job(id, &job)?;
            tx.add_attempt(id, &Attempt::ending_now(now, "resend", Some("our asynchronous receipt".to_owned())))
        });
        queued.wait()?;
        self.wake(&lane);
        Ok(())
    }

    /// The job's names are ours, then the partner's.
    pub(super) async fn post_mdn(&self, config: &Arc<Config>, job: Job, (url, mut wire): (String, Wire)) -> Outcome {
        let names = job.lane.names.clone();
        let mut outcome = Outcome::new(job, "send-receipt");
        let url = crate::model::address::mdn_url(&url)
            .map_err(|text| Cause::BadUrl.because(format!("the receipt's URL: {text}")));
        let is_https = url.as_ref().is_ok_and(|url| url.scheme() == "https");
        let pair = config
            .sending_pair(&names, is_https)
            .or_else(|_| config.sending_pair(&names, false))
            .or_else(|_| config.receiving_pair(&names.reversed(), is_https))
            .ok();
        let settings = &config.settings_for(pair.map(|pair| &**pair), None);
        let mut policy = attempt::policy(settings);
        policy.attempts = if url.is_ok() { policy.attempts.max(LEAST_ATTEMPTS) } else { 1 };
        (outcome.notice.limit, outcome.notice.bytes_out) = (Some(policy.attempts), wire.body.len() as u64);
        if let Some(url) = url.as_ref().ok().filter(|url| url.scheme() == "mailto").cloned() {
            let (config, names) = (config.clone(), names.clone());
            let send = move || {
                check_host(&config, &names, &url)?;
                wire.headers.remove("Subject");
                let wire = Wire { headers: wire.headers.with("Subject", "AS2 receipt"), ..wire };
                Mailer::new(&config)?.send(url.path(), &wire, true).map_err(Fault::from)
            };
            match joined(tokio::task::spawn_blocking(send)).await {
                Ok(()) => outcome.next = Next::End(State::Sent),
                Err(fault) => outcome.retry(fault, policy, None),
            }
            return outcome;
        }
        let post = async {
            let url = url?;
            check_host(config, &names, &url)?;
            let mut route = Route { chunked: false, ..Route::new(&url, settings)? };

            let configured = pair.filter(|pair| pair.names == names).and_then(|pair| pair.url.as_ref());
            if configured.is_some_and(|configured| shares_login(configured, &url)) {
                settings
                    .http
                    .headers
                    .iter()
                    .filter(|header| wire.headers.raw(&header.name).is_none())
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|header| wire.headers.push(&header.name, &header.value));
            } else {
                route.login = Route::new(&url, crate::model::settings::Settings::defaults())?.login;
            }
            self.post(config, route, &wire.headers, Outgoing::bytes(wire.body)).await.0
        };
        match post.await {
            Ok(answer) if (200..300).contains(&answer.status) => {
                outcome.note_answer(&answer);
                outcome.next = Next::End(State::Sent);
            }
            Ok(answer) => {
                // No status is final. A partner's server answers 404 while it is being deployed, and some
                // refuse a receipt that comes before they have recorded their own send.
                let asked = super::retry::asked_wait(&answer.wire.headers, Timestamp::now());
                outcome.retry(attempt::http_refusal(&answer), policy, asked);
            }
            Err(Failure { fault, .. }) => outcome.retry(fault, policy, None),
        }
        outcome.may_have_arrived = false;
        outcome
    }
}

/// The partner's login goes only where its documents go, and never from https to http.
pub(super) fn shares_login(configured: &Url, other: &Url) -> bool {
    configured.host() == other.host() && (other.scheme() == "https" || configured.scheme() == "http")
}

/// No signature covers the URL in a request, so it must lead to a host that the operator has named.
pub(super) fn check_host(config: &Config, names: &PartnershipId, url: &Url) -> Result<()> {
    let (outgoing, incoming) = (config.pairs_of(names), config.pairs_of(&names.reversed()));
    let mut configured = outgoing
        .iter()
        .filter_map(|pair| pair.url.as_ref())
        .chain(incoming.iter().filter_map(|pair| pair.mdn_url.as_ref()));
    let host = url.host_str().or_else(|| Some(url.path().rsplit_once('@')?.1)).unwrap_or_default();
    // A mail address counts as a whole, since anyone may have one at the partner's provider.
    let is_known = |known: &Url| {
        if url.has_host() { known.host() == url.host() } else { known.as_str().eq_ignore_ascii_case(url.as_str()) }
    };
    let lists = incoming.iter().map(|pair| Some(&**pair)).chain(incoming.is_empty().then_some(None));
    let mut listed = lists.flat_map(|pair| config.settings_for(pair, None).mdn.hosts.clone());
    if !configured.any(is_known)
        && !listed.any(|entry| crate::model::address::is_listed(entry.trim(), host, url.port_or_known_default()))
    {
        refuse!(
            Forbidden,
            "the partner wants its receipt at {host}, which is not one of its configured hosts; if that is right, add --receipt-hosts={host} to the pair {}",
            names.reversed()
        );
    }
    Ok(())
}
