//! The way to a partner, step by step, up to the first step that fails.

pub mod bucket;
mod cures;
pub mod fetching;
mod legacy_tls;
mod network;
pub mod pulling;
pub mod revocation;
mod sftp;

pub use cures::UNKNOWN_NAME;
pub use network::Network;

use crate::{
    base::fault::{Cause, Fault, FaultFields, Owner, Problem, Result},
    model::{
        Message, PartnershipId,
        explanation::{Cure, Explanation},
    },
    protocol::x509::Certificate,
    registry::Config,
    store::suite::Suite,
};
use jiff::Timestamp;
use serde::Serialize;
use std::{fmt, time::Instant};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum StepResult {
    Ok,
    /// It has not gone well, but that is no fault.
    Note,
    Skipped,
    Failed,
}

impl fmt::Display for StepResult {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            StepResult::Ok => "ok",
            StepResult::Note => "note",
            StepResult::Skipped => "skipped",
            StepResult::Failed => "failed",
        })
    }
}

/// One line of the report.
#[derive(Serialize)]
pub struct Finding {
    pub step: String,
    pub result: StepResult,
    pub ms: u64,
    pub detail: String,
    pub cure: Option<String>,
    #[serde(skip)]
    fault: Option<FaultFields>,
    /// What further probes have found to help, in words that name no option.
    #[serde(skip)]
    tls_advice: Option<String>,
}

impl Finding {
    pub fn new(step: &str, began: Instant, result: Result<String>) -> Finding {
        match result {
            Ok(detail) => Finding::passed(step, began, detail),
            Err(fault) => Finding::from_fault(step, began, fault),
        }
    }

    /// How a test message has ended.
    pub fn of_send(step: &str, began: Instant, message: Message) -> Finding {
        let said = format!("{} is {}", message.message_id, message.state.name());
        let Some(error) = message.error else { return Finding::passed(step, began, said) };

        let fault = message.fault.map(|fields| *fields);
        let cure = fault.as_ref().and_then(|fields| fields.problem.as_ref()).and_then(cures::of_problem);
        Finding { fault, ..Finding::failed(step, began, format!("{said}: {error}"), cure) }
    }

    fn passed(step: &str, began: Instant, detail: String) -> Finding {
        let ms = began.elapsed().as_millis() as u64;
        Finding { step: step.to_owned(), result: StepResult::Ok, ms, detail, cure: None, fault: None, tls_advice: None }
    }

    fn failed(step: &str, began: Instant, detail: String, cure: Option<&str>) -> Finding {
        let cure = cure.unwrap_or(cures::ASK_THE_PARTNER).to_owned();
        Finding { result: StepResult::Failed, cure: Some(cure), ..Finding::passed(step, began, detail) }
    }

    fn from_fault(step: &str, began: Instant, fault: Fault) -> Finding {
        let cure = cures::of_fault(&fault);
        Finding { fault: Some(fault.fields()), ..Finding::failed(step, began, fault.text, cure) }
    }

    fn problem(&self) -> Option<&Problem> {
        self.fault.as_ref()?.problem.as_ref()
    }

    fn cause(&self) -> Option<Cause> {
        self.fault.as_ref().map(|fields| fields.cause)
    }

    /// Why the step has failed, in plain words.
    pub fn explanation(&self, names: &PartnershipId) -> Option<Explanation> {
        if self.cure.as_deref() == Some(UNKNOWN_NAME) {
            return Some(Explanation::of_unknown_names(names));
        }
        let explanation = Explanation::of_test(names, self.fault.as_ref()?);
        Some(match self.tls_advice.clone() {
            Some(advice) => {
                let cure = Some(Cure::PartnerSettings);
                Explanation { advice, cure, on_the_web: None, at_console: None, ..explanation }
            }
            None => explanation,
        })
    }

    pub fn has_failed(&self) -> bool {
        self.result == StepResult::Failed
    }

    /// The server has answered, with a status that is no success.
    pub fn is_http_refusal(&self) -> bool {
        matches!(self.problem(), Some(Problem::HttpRefusal { .. }))
    }

    /// The partner's MDN says that it does not know us, or does not believe that we have sent the message.
    pub fn doubts_who_we_are(&self) -> bool {
        let error = self.problem().and_then(Problem::mdn_error);
        error.is_some_and(|error| error == "authentication-failed" || error.starts_with("unknown-trading"))
    }

    /// Takes a failure for no fault, and says why.
    pub fn excuse(&mut self, result: StepResult, why: &str) {
        self.result = result;
        self.cure = None;
        self.detail = format!("{why}: {}", self.detail);
    }
}

/// `ready` says whether a message could be sealed with the pair's options.
pub fn keys(config: &Config, names: &PartnershipId, ready: Result<()>, now: Timestamp) -> Finding {
    let began = Instant::now();
    if let Err(fault) = ready {
        return Finding::from_fault("keys", began, fault);
    }

    let ours = config.keys.signer(&names.from, &names.to, now);
    if let Some(Err(error)) = ours.as_ref().map(|identity| identity.key.check_available()) {
        return Finding::from_fault("keys", began, error.into());
    }

    let ours = ours.map(|identity| identity.certificate);
    let theirs = config.keys.recipient(&names.from, &names.to, now);
    let date_fault = |certificate: Option<&Certificate>, owner| certificate?.date_fault(owner, now);
    if let Some(fault) = date_fault(ours.as_deref(), Owner::Us).or(date_fault(theirs.as_deref(), Owner::Partner)) {
        return Finding { cure: Some(cures::RENEW.to_owned()), ..Finding::from_fault("keys", began, fault) };
    }

    let detail = format!("ours: {}; the partner's: {}", describe(ours.as_deref()), describe(theirs.as_deref()));
    Finding::passed("keys", began, detail)
}

/// Messages travel without Commerce Suite's tables, so trouble with them is only a note.
pub fn tables(suite: &Suite) -> Finding {
    let began = Instant::now();
    let examined = suite.examine().and_then(|flaws| match &flaws[..] {
        [] => Ok(format!("all seven of Commerce Suite's tables are in {}", suite.shown())),
        flaws => Err(Cause::BadParameter.because(flaws.join("; "))),
    });

    let mut finding = Finding::new("tables", began, examined);
    if finding.has_failed() {
        finding.excuse(StepResult::Note, "work orders and notices may wait");
    }
    finding
}

fn describe(certificate: Option<&Certificate>) -> String {
    let Some(certificate) = certificate else { return "none".to_owned() };
    let until = certificate.not_after.strftime("%Y-%m-%d");
    format!("{}, until {until}, SHA-256 {}", certificate.subject(), certificate.fingerprint)
}
