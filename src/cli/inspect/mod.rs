//! `p2pagent inspect`: the facts of a captured file as JSON, which `tree` shows as text.

mod facts;
mod keys;
mod tree;

use crate::{
    base::fault::{Cause, Result, refuse},
    console::write_out,
    diagnosis::Workshop,
    language::values,
    model::Secret,
    protocol::{
        as2::{
            Mic,
            examine::{Examined, Examiner},
            explain::Explainer,
            headers::{Envelope, id_key},
            mdn::{Disposition, Report},
            open::{Limits, Unpacking},
        },
        cms::enveloped::Unlock,
    },
    registry::explaining,
    store::capture::Capture,
};
use keys::Keys;
use serde_json::{Value, json};
use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

const EXPLAINED_UP_TO: usize = 16 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// A request or answer with its headers, a MIME entity, a bare body, or a file from the error folder
    #[arg(value_name = "FILE")]
    capture: PathBuf,
    /// A private key that may decrypt it [default: the keys of the configuration, if there is one]
    #[arg(long, value_name = "FILE")]
    key: Vec<PathBuf>,
    /// The signer's certificate, or the one that goes with --key
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// The password of those files; also env:NAME or file:PATH
    #[arg(long, value_name = "SECRET")]
    password: Option<String>,
    /// The receipt for this message, whose MIC is then checked and explained
    #[arg(long, value_name = "FILE")]
    receipt: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

enum Verdict {
    Good,
    /// Nothing is known to be wrong, but a key or certificate is lacking to go on.
    Unchecked {
        needs: String,
    },
    Failed {
        error: String,
        explanation: Option<String>,
    },
}

impl Verdict {
    fn failed(error: String) -> Verdict {
        Verdict::Failed { error, explanation: None }
    }

    fn add_to(self, facts: &mut Value) {
        let (result, needs, error, explanation) = match self {
            Verdict::Good => ("ok", None, None, None),
            Verdict::Unchecked { needs } => ("unchecked", Some(needs), None, None),
            Verdict::Failed { error, explanation } => ("failed", None, Some(error), explanation),
        };
        facts["result"] = result.into();
        facts["needs"] = needs.into();
        facts["error"] = error.into();
        facts["explanation"] = explanation.into();
    }
}

/// One captured message, opened as far as it can be.
struct Inspection<'a> {
    capture: Capture,
    envelope: Envelope,
    keys: &'a Keys,
    examiner: Examiner<'a>,
    explainer: Explainer<'a>,
    examined: Examined,
}

impl Inspection<'_> {
    /// It has no headers of its own and nothing inside, so it may well be no message at all.
    fn is_bare(&self) -> bool {
        let lacks_headers = self.capture.is_guessed || self.capture.headers.iter().next().is_none();
        lacks_headers && self.examined.trace.entities.is_empty() && !self.examined.opened.seen.is_encrypted()
    }

    fn judge_message(&mut self) -> Verdict {
        let Some(fault) = self.examined.fault().cloned() else { return Verdict::Good };
        let mut tried = self.keys.trusted.clone();
        if !self.keys.expect_a_signer() {
            tried.extend(self.examined.trace.certificates());
        }

        let needs = match fault.cause {
            Cause::Decrypt if self.keys.own.is_empty() => {
                option_for_any("--key=", self.examined.opened.seen.recipients.iter())
            }
            Cause::Authentication if tried.is_empty() => {
                let claims = self.examined.trace.signatures.iter().flat_map(|signature| signature.signers.claims());
                option_for_any("--cert=", claims.map(|claim| claim.signer))
            }
            _ => None,
        };
        if let Some(needs) = needs {
            return Verdict::Unchecked { needs };
        }

        let own = self.keys.own_certificates();
        let finding = self.explainer.failure(&mut self.examined, &mut self.capture, &tried, &own);
        Verdict::Failed { error: fault.text, explanation: finding.map(|finding| finding.words) }
    }

    /// Whether the MDN in this file confirms the message.
    fn judge_mdn(&mut self, path: &Path) -> Result<Verdict> {
        let mut capture = Capture::open(path)?;
        let mdn = self.examiner.examine_anyones(&capture.headers.clone(), &mut capture);
        let report = report(&mdn)?;
        if let Some(objection) = report.as_ref().and_then(|report| objection(report, &self.envelope)) {
            return Ok(Verdict::failed(objection));
        }
        if let Some(fault) = mdn.fault() {
            return Ok(Verdict::failed(format!("the receipt: {}", fault.text)));
        }
        let Some(theirs) = report.and_then(|report| Mic::parse(&report.mic?)) else {
            refuse!(BadReceipt, "{} is no receipt with a MIC", path.display());
        };

        let examiner = Examiner { mic_digests: vec![theirs.digest], ..self.examiner.clone() };
        self.examined = examiner.examine_anyones(self.explainer.headers, &mut self.capture);
        if !self.examined.opened.result.as_ref().is_ok_and(|verified| verified.mic != theirs) {
            return Ok(Verdict::Good);
        }
        let explanation = Some(self.explainer.mic(&mut self.examined, &mut self.capture, &theirs).words);
        Ok(Verdict::Failed { error: format!("MIC mismatch: the receipt has {theirs}"), explanation })
    }

    fn facts(mut self, mut verdict: Verdict) -> Result<Value> {
        let mdn = report(&self.examined).unwrap_or_else(|fault| {
            if !matches!(verdict, Verdict::Failed { .. }) {
                verdict = Verdict::failed(fault.text);
            }
            None
        });

        let mut documents = Vec::new();
        let mut mic = None;
        if let Ok(verified) = &mut self.examined.opened.result {
            documents = verified.documents.iter_mut().map(facts::document).collect::<Result<_>>()?;
            mic = mdn.is_none().then(|| verified.mic.to_string());
        }

        let mut facts = json!({
            "line": self.capture.line,
            "headers": facts::headers(&self.capture.headers),
            "content_type_is_guessed": self.capture.is_guessed,
            "body_size": self.capture.size,
            "layers": facts::layers(&self.examined, &self.keys.trusted),
            "documents": documents,
            "receipt": mdn.as_ref().map(facts::mdn),
            "mic": mic,
        });
        verdict.add_to(&mut facts);
        Ok(facts)
    }
}

/// Such as `--key= for A; or B`. `None` if there are no certificates to name.
fn option_for_any(option: &str, certificates: impl Iterator<Item = impl ToString>) -> Option<String> {
    let names: Vec<_> = certificates.map(|certificate| certificate.to_string()).collect();
    (!names.is_empty()).then(|| format!("{option} for {}", names.join("; or ")))
}

/// The fields of what has been examined, if it is an MDN.
fn report(examined: &Examined) -> Result<Option<Report>> {
    examined.opened.seen.report.as_ref().map(|(headers, body)| Report::parse(headers, body)).transpose()
}

/// Why an MDN does not confirm this message, its MIC aside.
fn objection(mdn: &Report, message: &Envelope) -> Option<String> {
    let named = mdn.original_message_id.as_deref().unwrap_or("(none)");
    match mdn.outcome() {
        _ if !message.message_id.is_empty() && id_key(named) != id_key(&message.message_id) => {
            Some(format!("the receipt is for Message-ID {named}"))
        }
        Disposition::Refused(words) => Some(format!("the receipt is a refusal: {words}")),
        Disposition::Processed { .. } => None,
    }
}

fn password(arguments: &Arguments) -> Result<Option<Secret>> {
    let Some(text) = &arguments.password else { return Ok(None) };
    let mut secret = values::secret(text, Path::new("."));
    crate::keys::secrets::resolve(&mut secret).map_err(|fault| fault.with_cause(Cause::BadParameter))?;
    Ok(Some(secret))
}

fn inspect(configuration: &Path, arguments: &Arguments) -> Result<Value> {
    let password = password(arguments)?;
    let password = password.as_ref().map(Secret::reveal);
    let mut capture = Capture::open(&arguments.capture)?;
    let headers = capture.headers.clone();
    let envelope = Envelope::read(&headers);
    let keys = Keys::read(configuration, arguments, password, &envelope)?;

    let workshop = Workshop::new(&std::env::temp_dir())?;
    let scratch = || workshop.scratch();
    let examiner = Examiner {
        unlock: Unlock::PrivateKeys(&keys.own),
        trusted: keys.trusted.clone(),
        mic_digests: envelope.mdn.iter().flat_map(|request| &request.digests).map(|(digest, _)| *digest).collect(),
        limits: Limits { size: keys.config.settings().message_limits().size, ..Limits::NONE },
        unpacking: Unpacking::for_inspection(),
        scratch: &scratch,
    };
    let examined = if keys.expect_a_signer() {
        examiner.examine(&headers, &mut capture)
    } else {
        examiner.examine_anyones(&headers, &mut capture)
    };

    let known = explaining::known(&keys.config);
    let explainer = Explainer { headers: &headers, known: &known, limit: EXPLAINED_UP_TO };
    let mut inspection = Inspection { capture, envelope, keys: &keys, examiner, explainer, examined };
    if inspection.is_bare()
        && let Some(facts) = facts::other_file(&arguments.capture, password)
    {
        return Ok(facts);
    }

    let verdict = match (inspection.judge_message(), &arguments.receipt) {
        (Verdict::Good, Some(mdn)) => inspection.judge_mdn(mdn)?,
        (verdict, _) => verdict,
    };
    inspection.facts(verdict)
}

pub fn run(configuration: &Path, arguments: &Arguments) -> Result<ExitCode> {
    let facts = inspect(configuration, arguments)?;
    write_out(&if arguments.json { format!("{facts:#}") } else { tree::show(&facts) });
    Ok(if facts["result"] == "failed" { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
