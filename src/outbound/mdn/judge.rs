//! Judging a partner's MDN against the message that it answers.

use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Owner, Result},
        log,
        workers::{Workers, joined},
    },
    model::{
        Message,
        settings::{ExpiredRule, RevocationRule, Settings},
    },
    protocol::as2::{
        Mic,
        mdn::{
            Wire,
            verify::{self, Expectation, ParsedMdn, Verdict},
        },
    },
    registry::{Config, explaining},
    scheduler::Backoff,
    store::Store,
};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::task::spawn_blocking;

const LONGEST_WAIT_TO_JUDGE: Duration = Duration::from_hours(1);
const BETWEEN_TRIES: Backoff = Backoff { first: Duration::from_millis(250), longest: Duration::from_secs(1) };
/// Another form of MIC takes a pass over the whole message. From this size on its body may be a blob, for which a
/// server must be asked, so that is kept off the small pool.
const LARGE: u64 = 64 * 1024;

pub(in crate::outbound) struct Judged {
    pub verdict: Verdict,
    /// A configured certificate has signed the MDN.
    pub is_verified: bool,
}

#[derive(Clone)]
pub(in crate::outbound) struct Judge {
    pub store: Arc<Store>,
    pub workers: Workers,
    pub clock: Clock,
    pub revocations: crate::revocation::Revocations,
}

/// An MDN as it came, and what it is judged against.
pub(super) struct Case {
    pub config: Arc<Config>,
    pub message: Message,
    pub wire: Wire,
    pub expired: ExpiredRule,
    pub revocation: RevocationRule,
}

impl Judge {
    /// Judges the answer to a post. `None` if it is no MDN.
    pub async fn judge_answer(
        &self,
        config: &Arc<Config>,
        settings: &Settings,
        message: &Message,
        answer: &Wire,
    ) -> Result<Option<Judged>> {
        let media = answer.headers.media_type();
        if !media.is_some_and(|media| media.essence.starts_with("multipart/") || media.essence.contains("pkcs7")) {
            return Ok(None);
        }
        let expired = settings.keys.expired;
        let revocation = settings.keys.revocation;
        let case = Arc::new(Case {
            config: config.clone(),
            message: message.clone(),
            wire: answer.clone(),
            expired,
            revocation,
        });

        // The MDN is kept while the ledger is away or descriptors are short, which spares the partner a second copy.
        let began = Instant::now();
        let mut failures = 0;
        loop {
            let fault = match self.judge_off_the_runtime(case.clone()).await {
                Err(fault) if fault.cause == Cause::Database || fault.is_exhaustion() => fault,
                judged => return judged,
            };
            if began.elapsed() >= LONGEST_WAIT_TO_JUDGE {
                return Err(fault);
            }

            failures += 1;
            if failures == 1 {
                log::warning!(
                    "PMDN",
                    log::AGENT,
                    "the receipt for message {} waits to be checked: {fault}",
                    message.id
                );
            }
            tokio::time::sleep(BETWEEN_TRIES.wait(failures)).await;
        }
    }

    async fn judge_off_the_runtime(&self, case: Arc<Case>) -> Result<Option<Judged>> {
        let is_large = case.message.size >= LARGE;
        let judge = self.clone();
        let work = move || {
            let Case { config, message, wire, .. } = &*case;
            let trusted = config.keys.mdn_verifiers(&message.names.from, &message.names.to);
            match ParsedMdn::read(wire, &trusted, config.settings().message_limits()) {
                Some(parsed) => judge.judge(&case, parsed?).map(Some),
                None => Ok(None),
            }
        };
        joined(if is_large { spawn_blocking(work) } else { self.workers.compute(work) }).await
    }

    /// An error is a fault on this machine, which says nothing about the MDN. It may read the whole archived message.
    pub(super) fn judge(&self, case: &Case, mdn: ParsedMdn) -> Result<Judged> {
        let is_verified = matches!(mdn.signature, Ok(Some(_)));
        let is_untrusted = mdn.signature.is_err();
        let their_mic = mdn.report.mic.as_deref().and_then(Mic::parse);

        let verdict = match self.weigh(case, mdn)? {
            Verdict::Unconfirmed { fault, authentic } => {
                let explanation = if is_untrusted {
                    let Case { config, message, wire, .. } = case;
                    let trusted = config.keys.mdn_verifiers(&message.names.from, &message.names.to);
                    let body = (&mut wire.body.as_slice() as _, wire.body.len() as u64);
                    explaining::failure(config, &wire.headers, body, &[], &trusted)
                } else {
                    // An authentic MDN that has a MIC can fail by nothing else.
                    let archived = || self.store.ledger.read(|db| db.archive().get(case.message.id)).ok()?;
                    let their_mic = their_mic.filter(|_| authentic);
                    their_mic.and_then(|theirs| explaining::mic(&case.config, &self.store, &archived()?, &theirs))
                };
                Verdict::Unconfirmed { fault: explaining::with(&fault, explanation), authentic }
            }
            other => other,
        };
        Ok(Judged { verdict, is_verified })
    }

    fn weigh(&self, case: &Case, mut mdn: ParsedMdn) -> Result<Verdict> {
        let message = &case.message;
        let Some(mic) = message.mic.as_deref().and_then(Mic::parse) else {
            let fault = Cause::BadReceipt.because("the ledger has no MIC for this message");
            return Ok(Verdict::Unconfirmed { fault, authentic: false });
        };

        let mut date_problem = None;
        if let Ok(Some(signer)) = &mdn.signature {
            date_problem = signer.date_problem(self.clock.now());
            match signer.date_fault(Owner::Partner, self.clock.now()) {
                Some(fault) if case.expired == ExpiredRule::Reject => {
                    mdn.signature = Err(fault.by_rule("--expired=reject"));
                }
                _ => self.store.traffic.note_key(&signer.fingerprint),
            }
        }

        let mut revoked = None;
        if let Ok(Some(signer)) = &mdn.signature {
            match self.revocations.judge(case.revocation, signer) {
                Ok(warning) => revoked = warning,
                Err(fault) if fault.is_local() => return Err(fault),
                Err(fault) => mdn.signature = Err(fault),
            }
        }

        let expectation = Expectation {
            message_id: &message.message_id,
            mic: &mic,
            signed: message.terms.signer.is_some(),
            signed_mdn: message.terms.signed_mdn,
        };
        let mut local_fault = None;
        let verdict = expectation.judge(&mdn, |theirs: &Mic| {
            self.other_form_of_mic(message, theirs).unwrap_or_else(|fault| {
                local_fault = Some(fault);
                None
            })
        });

        match (local_fault, verdict) {
            (Some(fault), _) => Err(fault),
            (None, Verdict::Delivered { warning }) => {
                self.note_use_of_new_key(case);
                Ok(Verdict::Delivered { warning: revoked.or(warning).or(date_problem) })
            }
            (None, other) => Ok(other),
        }
    }

    /// A partner that confirms what the new key of a rollover has signed has its certificate.
    fn note_use_of_new_key(&self, Case { config, message, .. }: &Case) {
        if let Some(key) = config.keys.watched(&message.names.from, &message.names.to)
            && message.terms.signer.as_ref() == Some(&key.certificate.fingerprint)
        {
            self.store.traffic.sightings.note_confirmation(&message.names, &key.certificate.fingerprint);
        }
    }

    /// How `theirs` fits the message, if it does, though it is not the MIC that we expected.
    fn other_form_of_mic(&self, message: &Message, theirs: &Mic) -> Result<Option<verify::OtherForm>> {
        let Some(archived) = self.store.ledger.read(|db| db.archive().get(message.id))? else { return Ok(None) };
        let content_key = archived.content_key.as_deref().unwrap_or_default();

        match verify::other_form(&archived.headers, &mut *self.store.open_body(&archived)?, content_key, theirs) {
            Err(fault) if !fault.is_local() => Ok(None),
            found => found,
        }
    }
}
