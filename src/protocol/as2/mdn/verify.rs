//! What a partner's receipt proves about a message that we sent.

use super::{Disposition, Report, Wire};
use crate::{
    base::{
        fault::{Cause, Circumstance, Fault, Problem, Result},
        stream::{Sink, Source},
    },
    protocol::{
        as2::{
            Mic,
            headers::id_key,
            open::{self, Limits, Policy, Requirement, Trust},
            payload_mic::{Form, FormFinder},
        },
        cms::{algorithms::Digest, enveloped::Unlock},
        mime::Headers,
        x509::Certificate,
    },
};
use std::{cell::RefCell, fmt, io, sync::Arc};

/// An MDN as it came.
pub struct ParsedMdn {
    pub report: Report,
    /// `Ok(None)` for an unsigned one.
    pub signature: Result<Option<Arc<Certificate>>>,
}

impl ParsedMdn {
    /// `None` if the bytes are no receipt at all.
    pub fn read(wire: &Wire, trusted: &[Arc<Certificate>], limits: Limits) -> Option<Result<ParsedMdn>> {
        let policy = Policy {
            unlock: Unlock::PrivateKeys(&[]),
            trust: Trust::Only(trusted),
            require: Requirement::default(),
            mic_digests: Vec::new(),
            limits,
        };
        ParsedMdn::from_opened(&open::open(&wire.headers, &mut wire.body.as_slice(), &policy, &mut io::sink))
    }

    pub fn from_opened<S>(opened: &open::Opened<S>) -> Option<Result<ParsedMdn>> {
        let (headers, body) = opened.seen.report.as_ref()?;
        let signer = opened.seen.signature().map(|good| good.certificate.clone());
        let signature = opened.result.as_ref().map(|_| signer).map_err(Fault::clone);
        Some(Report::parse(headers, body).map(|report| ParsedMdn { report, signature }))
    }
}

/// What we know of the message.
pub struct Expectation<'a> {
    pub message_id: &'a str,
    pub mic: &'a Mic,
    pub signed: bool,
    pub signed_mdn: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    Delivered {
        warning: Option<String>,
    },
    /// The partner says that it did not take the message.
    Refused {
        fault: Fault,
        authentic: bool,
    },
    /// The receipt proves nothing. An `authentic` one is the partner's last word.
    Unconfirmed {
        fault: Fault,
        authentic: bool,
    },
}

/// How a MIC that is not the expected one still fits the message.
#[derive(Clone, Copy)]
pub enum OtherForm {
    Digest(Digest),
    /// It is the digest of an unsigned message's payload alone.
    Payload(Form),
}

impl fmt::Display for OtherForm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            OtherForm::Digest(digest) => {
                write!(f, "the receipt's MIC uses {}, not the digest that was asked for", digest.hyphenated())
            }
            OtherForm::Payload(form) => write!(f, "the receipt's MIC covers the payload {}", form.describe()),
        }
    }
}

impl Expectation<'_> {
    /// `other_form` is asked, for a MIC that is not the expected one, whether it fits in another way.
    pub fn judge(&self, mdn: &ParsedMdn, other_form: impl FnOnce(&Mic) -> Option<OtherForm>) -> Verdict {
        let report = &mdn.report;
        let proves_nothing = |problem: Problem| Verdict::Unconfirmed { fault: problem.into(), authentic: false };

        let authentic = match &mdn.signature {
            Ok(signer) => signer.is_some() || !self.signed_mdn,
            Err(fault) => return Verdict::Unconfirmed { fault: untrusted(report, fault), authentic: false },
        };

        let named = report.original_message_id.as_deref();
        let is_ours = named.is_some_and(|named| id_key(named) == id_key(self.message_id));
        let warning = match report.outcome() {
            Disposition::Refused(detail) if is_ours || report.message_id().is_none() => {
                let problem = Problem::MdnRefusal { error: report.error(), detail };
                return Verdict::Refused { fault: problem.into(), authentic };
            }
            Disposition::Processed { warning } if is_ours => warning,
            Disposition::Refused(refusal) => return proves_nothing(self.for_other_message(named, Some(refusal))),
            Disposition::Processed { .. } => return proves_nothing(self.for_other_message(named, None)),
        };
        if !authentic {
            return proves_nothing(Problem::MdnUnsigned);
        }

        match self.check_mic(report, other_form) {
            Ok(None) => Verdict::Delivered { warning },
            Ok(Some(form)) => {
                let warning = warning.map_or(form.to_string(), |warning| format!("{warning}; {form}"));
                Verdict::Delivered { warning: Some(warning) }
            }
            Err(fault) => Verdict::Unconfirmed { fault, authentic: true },
        }
    }

    fn for_other_message(&self, named: Option<&str>, refusal: Option<String>) -> Problem {
        Problem::MdnForOtherMessage { expected: self.message_id.to_owned(), found: named.map(str::to_owned), refusal }
    }

    /// Gives the form of a MIC that is good, but deserves a warning.
    fn check_mic(
        &self,
        report: &Report,
        other_form: impl FnOnce(&Mic) -> Option<OtherForm>,
    ) -> Result<Option<OtherForm>> {
        let Some(written) = &report.mic else {
            if self.signed && self.signed_mdn {
                return Err(Problem::MicMissing { expected: self.mic.to_string() }.into());
            }
            return Ok(None);
        };

        let theirs = Mic::parse(written);
        if theirs.as_ref() == Some(self.mic) {
            return Ok(None);
        }
        match theirs.as_ref().and_then(other_form) {
            // The request for an unsigned MDN names no digest.
            Some(OtherForm::Digest(_)) if !self.signed_mdn => Ok(None),
            Some(form) => Ok(Some(form)),
            None => Err(Problem::MicMismatch { expected: self.mic.to_string(), found: written.clone() }.into()),
        }
    }
}

fn untrusted(report: &Report, why: &Fault) -> Fault {
    let disposition = match report.outcome() {
        Disposition::Refused(reason) => reason,
        Disposition::Processed { .. } => format!("\"{}\"", report.disposition),
    };
    let fault = Fault::from(Problem::MdnUntrusted { disposition, error: report.error(), detail: why.text.clone() });

    let circumstance = match why.cause {
        Cause::Revoked => Some(Circumstance::MdnSignerRevoked),
        Cause::Integrity => Some(Circumstance::MdnAltered),
        _ => why.circumstance(),
    };
    match circumstance {
        Some(circumstance) => fault.with_circumstance(circumstance),
        None => fault,
    }
}

/// Reads our sealed message again, to see whether `theirs` is its MIC in another digest or, for an
/// unsigned message, the digest of the payload alone. Says which.
pub fn other_form(
    headers: &Headers,
    sealed: &mut dyn Source,
    content_key: &[u8],
    theirs: &Mic,
) -> Result<Option<OtherForm>> {
    let digest = theirs.digest;
    let finder = RefCell::new(FormFinder::new(theirs)?);
    let hash = |bytes: &[u8]| finder.borrow_mut().update(bytes);
    let policy = Policy {
        unlock: Unlock::ContentKey(content_key),
        trust: Trust::OurOwn,
        require: Requirement::default(),
        mic_digests: vec![digest],
        limits: Limits::NONE,
    };

    let opened = open::open(headers, sealed, &policy, &mut || Sink(&hash));
    if opened.result?.mic == *theirs {
        return Ok(Some(OtherForm::Digest(digest)));
    }
    if opened.seen.is_signed() {
        return Ok(None);
    }
    Ok(finder.into_inner().finish()?.map(OtherForm::Payload))
}
