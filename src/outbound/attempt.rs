//! One attempt at one job, and what its result means.

use super::{
    Outbound,
    retry::{self, Policy},
};
use crate::keys::secrets;
use crate::model::settings::ExpiredRule;
use crate::model::settings::Header;
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::{self, lock},
        text,
        workers::joined,
    },
    language::{options::scope, values},
    model::{
        Message, SendOrder, State,
        settings::{Overrides, Settings},
    },
    net::client::{Answer, Failure, Outgoing, Route},
    places::{events::Subscriptions, records::Notice},
    protocol::as2::mdn::{
        Wire,
        verify::{ParsedMdn, Verdict},
    },
    registry::{self, Config},
    store::{
        archive::{Archived, Body},
        ledger::{Job, JobKind},
    },
};
use jiff::Timestamp;
use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

const AFTER_INTERNAL_ERROR: Duration = Duration::from_secs(60);
const LONGEST_WAIT_TO_JUDGE: Duration = Duration::from_secs(3600);
const BETWEEN_TRIES_TO_JUDGE: Duration = Duration::from_secs(1);

pub(super) struct Claimed {
    pub job: Job,
    pub message: Message,
    pub archived: Option<Archived>,
    pub mdn: Option<(String, Wire)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Next {
    Retry(Duration),
    /// For an asynchronous receipt, this long.
    Await(Duration),
    /// That receipt is overdue, and `--resend` allows another try.
    Resend,
    End(State),
    /// The partner's receipt refuses it: `failed`, or `unconfirmed` if an earlier attempt may have arrived.
    Refused,
    /// `failed`, or `unconfirmed` if any attempt may have arrived.
    GiveUp,
}

#[derive(Clone)]
pub(super) struct Outcome {
    pub job: Job,
    pub session: u64,
    pub next: Next,
    pub fault: Option<Fault>,
    pub warning: Option<String>,
    /// The partner's receipt, or what came in its place.
    pub mdn: Option<Wire>,
    pub mdn_is_verified: bool,
    pub may_have_arrived: bool,
    /// The message went more than once within this attempt, and a copy before the last may have arrived.
    pub earlier_copy_in_doubt: bool,
    pub address: Option<String>,
    pub notice: Notice,
    pub followers: Subscriptions,
}

impl Outcome {
    pub fn new(job: Job, operation: &'static str) -> Outcome {
        let notice = Notice { operation, began: Timestamp::now(), attempt: job.attempts + 1, ..Notice::default() };
        Outcome {
            job,
            session: log::new_session(),
            next: Next::GiveUp,
            fault: None,
            warning: None,
            mdn: None,
            mdn_is_verified: false,
            may_have_arrived: false,
            earlier_copy_in_doubt: false,
            address: None,
            notice,
            followers: Subscriptions::default(),
        }
    }

    pub fn broken(job: Job, fault: Fault) -> Outcome {
        Outcome {
            next: Next::Retry(AFTER_INTERNAL_ERROR),
            fault: Some(fault),
            may_have_arrived: true,
            ..Outcome::new(job, "send")
        }
    }

    /// A failure that may pass.
    pub fn retry(&mut self, fault: Fault, policy: Policy, asked: Option<Duration>) {
        self.next = policy.next_wait(self.job.attempts + 1, self.job.waited, asked).map_or(Next::GiveUp, Next::Retry);
        self.fault = Some(fault);
    }

    /// An answer that is not a 2xx.
    pub fn refused(&mut self, answer: &Answer, policy: Policy) {
        let fault = http_refusal(answer);
        self.may_have_arrived |= retry::leaves_doubt(answer.status);
        if retry::can_pass(answer.status) {
            self.retry(fault, policy, retry::asked_wait(&answer.wire.headers, Timestamp::now()));
        } else {
            (self.next, self.fault) = (Next::GiveUp, Some(fault));
        }
    }

    pub fn take_verdict(&mut self, verdict: Verdict) {
        (self.next, self.fault, self.warning) = match verdict {
            Verdict::Delivered { warning } => (Next::End(State::Delivered), None, warning),
            Verdict::Refused { fault, .. } => (Next::Refused, Some(fault), None),
            Verdict::Unconfirmed { fault, .. } => (Next::End(State::Unconfirmed), Some(fault), None),
        };
    }

    pub fn note_answer(&mut self, answer: &Answer) {
        self.address = Some(answer.peer.to_string());
        (self.notice.local_address, self.notice.bytes_in) =
            (Some(answer.local.to_string()), answer.wire.body.len() as u64);
    }
}

/// Puts an answer that is not a 2xx into words.
pub(super) fn http_refusal(answer: &Answer) -> Fault {
    let status = hyper::StatusCode::from_u16(answer.status).unwrap_or_default();
    let cure = match answer.status {
        300..=308 if answer.wire.headers.raw("Location").is_none() => "; check the URL".to_owned(),
        300..=308 => format!(
            "; redirects are not followed, so correct the URL to {}",
            text::excerpt(answer.wire.headers.raw("Location").unwrap_or_default())
        ),
        401 | 407 => "; check the login".to_owned(),
        404 | 405 => "; check the URL's path".to_owned(),
        413 => "; the message is larger than the partner takes".to_owned(),
        _ => String::new(),
    };
    let said =
        if answer.wire.body.is_empty() { String::new() } else { format!(": {}", text::excerpt(&answer.wire.body)) };
    Cause::HttpStatus.because(format!("the partner answered HTTP {status}{said}{cure}"))
}

pub(super) fn policy(settings: &Settings) -> Policy {
    Policy { attempts: settings.retry.attempts, first_wait: settings.retry.first_wait }
}

/// The send that a message came from, without its source. Blocks if a secret is in a file.
pub(super) fn order_of(config: &Config, message: &Message) -> Result<SendOrder> {
    let overrides = secrets::load(&message.terms.settings, &config.home)?;
    Ok(SendOrder { https: message.terms.https, names: message.names.clone(), overrides })
}

impl Outbound {
    pub(super) async fn attempt(self: Arc<Self>, claimed: Claimed) -> Outcome {
        let followers = Subscriptions::of_sends(&self.context, &claimed.job.lane.names, claimed.message.terms.https);
        Outcome { followers, ..self.run_job(claimed).await }
    }

    async fn run_job(self: Arc<Self>, claimed: Claimed) -> Outcome {
        let Claimed { job, message, archived, mdn } = claimed;
        let config = self.context.config.get();
        match job.lane.kind {
            JobKind::Mdn => self.post_mdn(&config, job, mdn.unwrap_or_default()).await,
            JobKind::Wait => {
                let earlier = message.warning.as_ref().map_or(String::new(), |warning| format!("; {warning}"));
                let fault = Cause::NoReceipt.because(format!(
                    "no good receipt came in time (--receipt-wait){earlier}; ask the partner, or resend"
                ));
                let (own, snapshot) = (message.clone(), config.clone());
                let order = joined(spawn_blocking(move || order_of(&snapshot, &own))).await.ok();
                let pair = config.sending_pair(&message.names, message.terms.https).ok().map(|pair| &**pair);
                let resends = config.settings_for(pair, order.as_ref().map(|order| &order.overrides)).mdn.resends;
                Outcome {
                    next: if message.terms.resends < resends { Next::Resend } else { Next::End(State::Unconfirmed) },
                    fault: Some(fault),
                    ..Outcome::new(job, "receipt-overdue")
                }
            }
            JobKind::Send => {
                let (id, cancel, mut outcome) = (message.id, CancellationToken::new(), Outcome::new(job, "send"));
                lock(&self.on_wire).insert(id, cancel.clone());
                match cancel.run_until_cancelled(self.send(&config, message, archived, &mut outcome)).await {
                    Some(Ok(())) => {}
                    Some(Err(fault)) => outcome.retry(fault, policy(config.settings()), None),
                    None => outcome.fault = Some(Cause::SocketWrite.because("cut off by cancel")),
                }
                lock(&self.on_wire).remove(&id);
                outcome
            }
        }
    }

    /// An error is one that came before the options were known.
    async fn send(
        self: &Arc<Self>,
        config: &Arc<Config>,
        message: Message,
        archived: Option<Archived>,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let order = if message.terms.settings.has_secret_file() {
            let (config, message) = (config.clone(), message.clone());
            joined(spawn_blocking(move || order_of(&config, &message))).await?
        } else {
            order_of(config, &message)?
        };
        let pair = config.sending_pair(&order.names, order.https);
        let settings = &config.settings_for(pair.as_ref().ok().map(|pair| &***pair), Some(&order.overrides));
        let policy = policy(settings);
        outcome.notice.limit = Some(policy.attempts);
        if config.writes_notices() {
            let shown = config.overrides_for(pair.as_ref().ok().map(|pair| &***pair), &order.overrides);
            outcome.notice.options = (self.context.spell_send)(&shown, &config.home);
        }
        let post = async {
            let url = pair?.url.as_ref().ok_or_else(|| Cause::BadUrl.because("the pair has no TO-URL"))?;
            if config.protects_data() && message.terms.recipient.is_none() {
                return Err(Cause::InsufficientSecurity
                    .because("it was queued unencrypted, which --dap forbids; add -e to the pair, and resend")
                    .into());
            }
            let archived =
                archived.ok_or_else(|| Cause::Damaged.because("the sealed message is missing from the archive"))?;
            let mut headers = archived.headers.clone();
            let size = archived.size;
            let elsewhere = message.terms.url.as_ref().and_then(|url| crate::model::address::url(url).ok());
            let shares_login = elsewhere.as_ref().is_none_or(|other| super::mdn::shares_login(url, other));
            let url = elsewhere.as_ref().unwrap_or(url);
            let mut route = Route::new(url, settings)?;
            route.login = route.login.filter(|_| shares_login);
            // A body that is sealed again has another file.
            let tag = if let (Body::File(name), true) = (&archived.body, settings.retry.restart) {
                name.split('.').next()
            } else {
                None
            };
            let resumes = tag.inspect(|tag| headers.push("ETag", format!("\"{tag}\""))).is_some();
            for Header { name, value } in settings.http.headers.iter().filter(|_| shares_login) {
                headers.remove(name);
                headers.push(name, value);
            }
            let (body, _shown) = match archived.body.clone() {
                Body::Inline(bytes) => {
                    archived.check_inline(&bytes)?;
                    (Outgoing::bytes(bytes), None)
                }
                Body::File(name) => {
                    let context = self.context.clone();
                    let file = joined(spawn_blocking(move || context.store.open_body_file(&name, &archived))).await?;
                    let body = Outgoing::file(file, size);
                    let shown = self.context.transfers.track(
                        format!("sending message {}", message.id),
                        Some(size),
                        body.sent.clone(),
                    );
                    (body, Some(shown))
                }
            };
            log::debug!(
                "HPOS",
                outcome.session,
                "message {}: posting {size} bytes to {}",
                message.id,
                crate::model::address::show_url(url)
            );
            let sent = body.sent.clone();
            message
                .terms
                .signer
                .iter()
                .chain(&message.terms.recipient)
                .for_each(|key| self.context.store.traffic.note_key(key));
            let (answer, in_doubt) = if resumes {
                self.post_resuming(config, route, &headers, body, (message.id, message.attempts <= 1)).await
            } else {
                self.post(config, route, &headers, body).await
            };
            outcome.may_have_arrived = in_doubt;
            outcome.earlier_copy_in_doubt = in_doubt;
            outcome.notice.bytes_out = sent.load(Relaxed);
            answer
        };
        match post.await {
            Ok(answer) => self.read_answer(config, settings, message, answer, outcome).await,
            Err(Failure { fault, .. }) if fault.cause == Cause::Damaged => {
                let advice = if message.in_doubt {
                    "an earlier attempt may have arrived, so ask the partner before you send its file again"
                } else {
                    "it was not posted, so send its file again"
                };
                outcome.fault = Some(fault.cause.because(format!("{}; {advice}", fault.text)));
            }
            Err(Failure { fault, may_have_arrived }) => {
                outcome.may_have_arrived |= may_have_arrived;
                outcome.retry(fault, policy, None);
            }
        }
        Ok(())
    }

    /// Whether the answer's signature verified, and the verdict. `None` if it is no receipt.
    async fn judge_answer(
        self: &Arc<Self>,
        config: &Arc<Config>,
        settings: &Settings,
        message: Message,
        answer: &Wire,
    ) -> Result<Option<(bool, Verdict)>> {
        let may_be_mdn = answer
            .headers
            .media_type()
            .is_some_and(|media| media.essence.starts_with("multipart/") || media.essence.contains("pkcs7"));
        if !may_be_mdn {
            return Ok(None);
        }

        // Another form of MIC takes a pass over the whole message.
        let is_small = message.size < 1 << 20;
        let id = message.id;
        let rejects_expired = settings.keys.expired == ExpiredRule::Reject;
        let outbound = self.clone();
        let config = config.clone();
        let wire = answer.clone();
        let judge = Arc::new(move || {
            let trusted = config.keys.mdn_verifiers(&message.names.from, &message.names.to);
            let Some(received) = ParsedMdn::read(&wire, &trusted, config.settings().message_limits()).transpose()?
            else {
                return Ok(None);
            };
            let is_verified = matches!(received.signature, Ok(Some(_)));
            Ok(Some((is_verified, outbound.judge(&message, received, &wire, rejects_expired)?)))
        });

        // The receipt is kept while the ledger is away, which spares the partner a second copy.
        let give_up_at = Instant::now() + LONGEST_WAIT_TO_JUDGE;
        let mut is_reported = false;
        loop {
            let judge = judge.clone();
            let work = move || judge();
            match joined(if is_small { self.context.workers.compute(work) } else { spawn_blocking(work) }).await {
                Err(fault) if fault.cause == Cause::Database && Instant::now() < give_up_at => {
                    if !std::mem::replace(&mut is_reported, true) {
                        log::warning!("PMDN", log::AGENT, "the receipt for message {id} waits to be checked: {fault}");
                    }
                    tokio::time::sleep(BETWEEN_TRIES_TO_JUDGE).await
                }
                judged => return judged,
            }
        }
    }

    async fn read_answer(
        self: &Arc<Self>,
        config: &Arc<Config>,
        settings: &Settings,
        message: Message,
        answer: Answer,
        outcome: &mut Outcome,
    ) {
        outcome.note_answer(&answer);
        let (is_taken, terms) = ((200..300).contains(&answer.status), message.terms.clone());
        outcome.may_have_arrived |= is_taken;
        if is_taken {
            self.context.store.traffic.note_partner(message.names.clone(), &answer.wire.headers);
        }
        let judged = self.judge_answer(config, settings, message, &answer.wire).await;
        if let Err(fault) = &judged
            && fault.cause.is_local()
        {
            // Nothing is known against the receipt. A repeat under the same Message-ID brings it again.
            outcome.may_have_arrived = true;
            outcome.mdn = Some(answer.wire);
            let fault = fault.clone().during("the partner's receipt could not be checked, for a fault on our side");
            return outcome.retry(fault, policy(settings), None);
        }
        let (is_verified, verdict) = judged.clone().ok().flatten().unzip();
        outcome.mdn_is_verified = is_verified == Some(true);
        if let Some(fault) = &answer.cut
            && is_taken
            && terms.mdn
            && !terms.asynchronous
            && !outcome.mdn_is_verified
        {
            // Nothing shows that the receipt is whole. A repeat under the same Message-ID brings it again.
            return outcome.retry(fault.clone(), policy(settings), None);
        }
        let is_mdn = verdict.is_some();
        match verdict {
            Some(verdict @ Verdict::Refused { .. }) if !matches!(answer.status, 429 | 503) => {
                outcome.take_verdict(verdict)
            }
            Some(verdict @ Verdict::Delivered { .. }) if terms.mdn => outcome.take_verdict(verdict),
            _ if !is_taken => outcome.refused(&answer, policy(settings)),
            _ if !terms.mdn => outcome.next = Next::End(State::Sent),
            _ if terms.asynchronous => outcome.next = Next::Await(settings.mdn.wait),
            Some(verdict) => outcome.take_verdict(verdict),
            None => {
                let what = match (judged, &answer.wire.body[..]) {
                    (Err(fault), _) => format!("an unreadable one: {}", fault.text),
                    (_, []) => "an empty body".to_owned(),
                    (_, body) => format!(
                        "{}: {}",
                        answer.wire.headers.get("Content-Type").unwrap_or_else(|| "no Content-Type".to_owned()),
                        text::excerpt(body)
                    ),
                };
                let fault = Cause::NoReceipt.because(format!(
                    "the partner answered HTTP {} with no receipt, but {}",
                    answer.status,
                    text::clip(&what, 400)
                ));
                (outcome.next, outcome.fault) = (Next::End(State::Unconfirmed), Some(fault));
            }
        }
        outcome.mdn = (is_mdn || outcome.next == Next::End(State::Unconfirmed)).then_some(answer.wire);
    }
}
