//! What a partner's receipt proves about a message that we sent.

use super::{Disposition, Report, Wire};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        stream::{Sink, Source},
    },
    protocol::{
        as2::{
            Mic,
            headers::id_key,
            open::{self, Limits, Policy, Requirement, Trust},
            payload_mic::FormFinder,
        },
        cms::enveloped::Unlock,
        mime::Headers,
        x509::Certificate,
    },
};
use std::{cell::RefCell, io, sync::Arc};

const OTHER_DIGEST: &str = "uses";

/// A receipt as it came.
pub struct ParsedMdn {
    pub report: Report,
    /// `Ok(None)` for an unsigned one.
    pub signature: Result<Option<Arc<Certificate>>>,
}

impl ParsedMdn {
    /// `None` if the bytes are no receipt at all.
    pub fn read(wire: &Wire, trusted: &[Arc<Certificate>], limits: Limits) -> Option<Result<ParsedMdn>> {
        let (unlock, trust) = (Unlock::PrivateKeys(&[]), Trust::Only(trusted));
        let policy = Policy { unlock, trust, require: Requirement::default(), mic_digests: Vec::new(), limits };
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

impl Expectation<'_> {
    /// `other_form` is asked, for a MIC that is not the expected one, whether it fits in another way.
    pub fn judge(&self, mdn: &ParsedMdn, other_form: impl FnOnce(&Mic) -> Option<String>) -> Verdict {
        let unconfirmed =
            |text: String, authentic| Verdict::Unconfirmed { fault: Cause::BadReceipt.because(text), authentic };
        let signed = match &mdn.signature {
            Ok(signer) => signer.is_some(),
            Err(fault) => {
                let says = match mdn.report.outcome() {
                    Disposition::Refused(reason) => reason,
                    Disposition::Processed { .. } => format!("\"{}\"", mdn.report.disposition),
                };
                return unconfirmed(
                    format!("the receipt, which says {says}, cannot be trusted: {}", fault.text),
                    false,
                );
            }
        };
        let authentic = signed || !self.signed_mdn;
        let named = mdn.report.original_message_id.as_deref();
        let is_ours = named.is_some_and(|named| id_key(named) == id_key(self.message_id));
        let mut warning = match mdn.report.outcome() {
            Disposition::Refused(words) if is_ours || mdn.report.message_id().is_none() => {
                return Verdict::Refused {
                    fault: Cause::BadReceipt.because(format!("the partner refused it: {words}")),
                    authentic,
                };
            }
            Disposition::Processed { warning } if is_ours => warning,
            _ => {
                let named = named.unwrap_or("(none)");
                let reason = mdn.report.refusal_clause();
                return unconfirmed(
                    format!("the receipt is for Message-ID {named}, not {}{reason}", self.message_id),
                    false,
                );
            }
        };
        if !authentic {
            return unconfirmed(
                "the receipt is unsigned, but a signed one was asked for; ask the partner to sign receipts".to_owned(),
                false,
            );
        }
        match mdn.report.mic.as_deref().map(|written| (written, Mic::parse(written))) {
            None if self.signed && self.signed_mdn => {
                return unconfirmed(format!("the receipt has no MIC; we expected {}", self.mic), true);
            }
            None => {}
            Some((_, Some(mic))) if mic == *self.mic => {}
            Some((written, mic)) => match mic.as_ref().and_then(other_form) {
                // The request for an unsigned receipt names no digest.
                Some(form) if !self.signed_mdn && form.starts_with(OTHER_DIGEST) => {}
                Some(form) => {
                    warning = Some(
                        warning.map_or(String::new(), |warning| warning + "; ") + &format!("the receipt's MIC {form}"),
                    )
                }
                None => {
                    return unconfirmed(format!("MIC mismatch: the receipt has {written}, we sent {}", self.mic), true);
                }
            },
        }
        Verdict::Delivered { warning }
    }
}

/// Reads our sealed message again, to see whether `theirs` is its MIC in another digest or, for an
/// unsigned message, the digest of the payload alone. Says which.
pub fn other_form(
    headers: &Headers,
    sealed: &mut dyn Source,
    content_key: &[u8],
    theirs: &Mic,
) -> Result<Option<String>> {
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
        return Ok(Some(format!("{OTHER_DIGEST} {}, not the digest that was asked for", digest.hyphenated())));
    }
    if opened.seen.is_signed() {
        return Ok(None);
    }
    Ok(finder.into_inner().finish()?.map(|form| format!("covers the payload {}", form.describe())))
}
