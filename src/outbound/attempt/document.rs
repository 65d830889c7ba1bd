//! One attempt at a document: take the sealed bytes from the archive, hand them to the transport, judge the answer.

use super::{answer::AnswerReader, retry::Retrier, revoked};
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Code, Fault, Problem, Result, Wait, refuse},
        log, text,
        transfers::Transfers,
        workers::joined,
    },
    model::{
        Message, State, address,
        settings::{Overrides, Settings},
    },
    net::client::Outgoing,
    outbound::{
        SpellSettings, checking,
        mdn::Judge,
        outcome::{Conclusion, Judgement, Trace},
        profile,
        transport::{Attempted, Content, Detour, Journal, Package, PlainFile, Resumable, Target, Transport},
    },
    registry::Config,
    scheduler::RetryPolicy,
    store::{
        Store,
        archive::{Archived, Body, stem_of},
        ledger::Job,
    },
};
use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Instant,
};
use tokio::task::spawn_blocking;

pub(in crate::outbound) struct DocumentSender {
    pub store: Arc<Store>,
    pub clock: Clock,
    pub transport: Arc<dyn Transport>,
    /// For the documents that go as plain files.
    pub file_transport: Arc<dyn Transport>,
    pub judge: Judge,
    pub revocations: crate::revocation::Revocations,
    pub transfers: Transfers,
    pub spell_settings: SpellSettings,
}

/// A message, with the settings that are in force for this attempt.
struct Sending<'a> {
    config: &'a Arc<Config>,
    job: &'a Job,
    message: &'a Message,
    overrides: Overrides,
    settings: Settings,
}

impl DocumentSender {
    pub(super) async fn attempt(
        &self,
        config: &Arc<Config>,
        job: &Job,
        message: &Message,
        archived: Option<Archived>,
        trace: &mut Trace,
    ) -> Judgement {
        let began = Instant::now();
        let overrides = match profile::load_overrides(config, message).await {
            Ok(overrides) => overrides,
            Err(fault) => {
                return Retrier { job, policy: RetryPolicy::of(&config.settings().retry), began }.after_not_sent(fault);
            }
        };
        let settings = profile::settings_of(config, message, Some(&overrides));
        let retrier = Retrier { job, policy: RetryPolicy::of(&settings.retry), began };
        let sending = Sending { config, job, message, overrides, settings };

        trace.log_start(retrier.policy.attempt_limit());

        if let Err(fault) = checking::refuse_flawed(&sending.settings, message.terms.edi_flaws.as_deref()) {
            return Conclusion::GiveUp.because(fault);
        }

        if let Some(fault) = change_of_protocol(config, message) {
            return Conclusion::GiveUp.because(fault);
        }

        match revoked::check(&self.revocations, config, sending.settings.keys.revocation, message).await {
            Ok(None) => {}
            Ok(Some(warning)) => log::warning!("HPOS", trace.session, "message {}: {warning}", message.id),
            Err(fault) if fault.is_local() => return Conclusion::Defer.because(fault),
            Err(fault) => {
                return Conclusion::GiveUp.because(fault.and("import the partner's new certificate, and resend"));
            }
        }

        trace.notice.limit = retrier.policy.attempt_limit();
        if config.writes_notices() {
            trace.notice.options = self.spell(&sending);
        }

        match self.transmit(&sending, archived, trace).await.unwrap_or_else(Attempted::NotSent) {
            Attempted::NotSent(fault) if fault.cause == Cause::Damaged => damaged(fault, message),
            Attempted::NotSent(fault) => retrier.after_not_sent(fault),
            Attempted::InDoubt { fault, earlier } => {
                trace.note_earlier_copy(earlier);
                trace.may_have_arrived = true;
                retrier.after(as_overdue_mdn(fault, message))
            }
            Attempted::Placed { peer, warning } => {
                trace.is_taken = true;
                trace.may_have_arrived = true;
                trace.address = Some(peer.to_string());
                Judgement { warning, ..Conclusion::End(State::Sent).without_fault() }
            }
            Attempted::Unknowable(fault) => {
                trace.may_have_arrived = true;
                Conclusion::End(State::Unconfirmed).because(fault)
            }
            Attempted::Answered { mut answer, earlier } => {
                answer.cut = answer.cut.map(|fault| as_overdue_mdn(fault, message));
                trace.note_earlier_copy(earlier);
                trace.note_answer(&answer);
                if trace.is_taken {
                    self.store.traffic.note_partner(message.names.clone(), &answer.wire.headers);
                }

                let judged = self.judge.judge_answer(config, &sending.settings, message, &answer.wire).await;
                let mdn_wait = sending.settings.mdn.wait;
                let reader = AnswerReader { terms: &message.terms, mdn_wait, retrier: &retrier, now: self.clock.now() };
                reader.read(answer, judged, trace)
            }
        }
    }

    fn spell(&self, sending: &Sending) -> String {
        let Sending { config, message, overrides, .. } = sending;
        let pair = config.find_sending_pair(&message.names, message.terms.scheme);
        (self.spell_settings)(&config.overrides_for(pair.map(|pair| &**pair), overrides), &config.home)
    }

    /// After an error, nothing has left.
    async fn transmit(
        &self,
        sending: &Sending<'_>,
        archived: Option<Archived>,
        trace: &mut Trace,
    ) -> Result<Attempted> {
        let Sending { config, message, overrides, settings, .. } = sending;
        let pair = config.sending_pair(&message.names, message.terms.scheme)?;
        let unfilled = config.endpoint(pair, Some(overrides))?;
        let mut endpoint = profile::endpoint_for(&unfilled, settings, message)?;
        let mut detours = Detour::all(config, &message.names, &unfilled);
        for detour in &mut detours {
            detour.endpoint = profile::endpoint_for(&detour.endpoint, settings, message)?;
        }
        if let Some(elsewhere) = message.terms.url.as_ref().and_then(|url| address::url(url).ok()) {
            endpoint = endpoint.at(elsewhere);
            detours.clear();
        }
        if config.protects_data() && message.terms.recipient.is_none() {
            refuse!(
                InsufficientSecurity,
                "it was queued unencrypted, which --dap forbids; add -e to the pair, and resend"
            );
        }
        let Some(archived) = archived else { refuse!(Damaged, "the sealed message is missing from the archive") };

        let size = archived.size;
        let is_large = matches!(archived.body, Body::File(_));
        let mut package = self.package(sending, archived).await?;
        if message.terms.is_plain_file {
            package.content = Content::PlainFile(Box::new(self.plain_file(sending)));
        }

        log::debug!(
            "HPOS",
            trace.session,
            "message {}: posting {size} bytes to {}",
            message.id,
            address::show_url(endpoint.url())
        );
        for fingerprint in message.terms.signer.iter().chain(&message.terms.recipient) {
            self.store.traffic.note_key(fingerprint);
        }
        let sent = package.body.sent.clone();
        let _progress = is_large.then(|| {
            self.transfers.track(&message.names.to, format!("sending message {}", message.id), Some(size), sent.clone())
        });

        let target = Target { config, endpoint: &endpoint, detours: &detours, settings };
        let transport = if message.terms.is_plain_file { &self.file_transport } else { &self.transport };
        let attempted = transport.attempt(target, package).await;
        trace.notice.bytes_out = sent.load(Relaxed);
        Ok(attempted)
    }

    fn plain_file(&self, sending: &Sending) -> PlainFile {
        let message = sending.message;
        PlainFile {
            name: message.filename.as_deref().and_then(text::file_name).unwrap_or_else(|| message.uid.clone()),
            uid: message.uid.clone(),
            placement: message.terms.placement.as_deref().cloned(),
            journal: Journal { store: self.store.clone(), job: sending.job.clone() },
        }
    }

    /// The sealed message, once it is known to be as it was stored.
    async fn package(&self, sending: &Sending<'_>, archived: Archived) -> Result<Package> {
        let headers = archived.headers.clone();
        let name = match &archived.body {
            Body::Inline(bytes) => {
                archived.check_inline(bytes)?;
                return Ok(Package { content: Content::Document(None), headers, body: Outgoing::bytes(bytes.clone()) });
            }
            Body::File(name) => name.clone(),
        };

        let resumable = sending.settings.retry.restart.then(|| Resumable {
            message: sending.message.id,
            tag: stem_of(&name).to_owned(),
            is_first_attempt: sending.message.attempts <= 1,
        });
        let size = archived.size;
        let store = self.store.clone();
        let file = joined(spawn_blocking(move || store.open_body_file(&name, &archived))).await?;
        Ok(Package { content: Content::Document(resumable), headers, body: Outgoing::file(file, size) })
    }
}

/// An answer that does not come in time is an overdue receipt, if the receipt was to be in it.
fn as_overdue_mdn(fault: Fault, message: &Message) -> Fault {
    let is_late = matches!(fault.problem(), Some(Problem::TimedOut { wait: Wait::Answer | Wait::RestOfAnswer, .. }));
    if is_late && message.terms.mdn && !message.terms.asynchronous {
        fault.with_code(Code::ReceiptTimedOut)
    } else {
        fault
    }
}

/// What was sealed for AS2 must not arrive as a file, and a plain file must not leave by AS2 without its layers.
fn change_of_protocol(config: &Config, message: &Message) -> Option<Fault> {
    let pair = config.find_sending_pair(&message.names, message.terms.scheme)?;
    let change = match (message.terms.is_plain_file, pair.sends_plain()) {
        (false, true) => "it was sealed for AS2, but the pair now sends by SFTP",
        (true, false) => "it was queued for SFTP, but the pair now sends by AS2",
        _ => return None,
    };
    Some(Cause::BadUrl.because(change).and(format_args!("resend {} prepares it again", message.id)))
}

/// A damaged copy is never posted, and waiting cannot mend it.
fn damaged(fault: Fault, message: &Message) -> Judgement {
    let advice = if message.in_doubt {
        "an earlier attempt may have arrived, so ask the partner before you send its file again"
    } else {
        "it was not posted, so send its file again"
    };
    Conclusion::GiveUp.because(fault.and(advice))
}
