//! Why a step with the CA has failed, and what the operator can do.

use crate::base::{
    fault::{Cause, Fault},
    text,
};
use jiff::Timestamp;
use serde::Deserialize;

const LONGEST_DETAIL: usize = 500;

pub(super) struct Failure {
    pub fault: Fault,
    pub kind: ProblemKind,
    /// The CA has said no. Otherwise the same step may yet succeed.
    pub is_final: bool,
    /// The CA's Retry-After.
    pub not_before: Option<Timestamp>,
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Failure {
        Failure { fault, kind: ProblemKind::Other, is_final: false, not_before: None }
    }
}

impl Failure {
    pub fn for_good(fault: Fault) -> Failure {
        Failure { is_final: true, ..fault.into() }
    }
}

/// The errors of RFC 8555 section 6.7 that lead to different steps or advice.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
pub(super) enum ProblemKind {
    #[serde(rename = "urn:ietf:params:acme:error:badNonce")]
    BadNonce,
    #[serde(rename = "urn:ietf:params:acme:error:accountDoesNotExist")]
    NoAccount,
    #[serde(rename = "urn:ietf:params:acme:error:rateLimited")]
    RateLimited,
    #[serde(rename = "urn:ietf:params:acme:error:caa")]
    Caa,
    #[serde(rename = "urn:ietf:params:acme:error:dns")]
    Dns,
    #[serde(rename = "urn:ietf:params:acme:error:rejectedIdentifier")]
    RejectedName,
    #[serde(
        rename = "urn:ietf:params:acme:error:invalidContact",
        alias = "urn:ietf:params:acme:error:unsupportedContact"
    )]
    BadContact,
    #[serde(rename = "urn:ietf:params:acme:error:externalAccountRequired")]
    NeedsBinding,
    #[default]
    #[serde(other)]
    Other,
}

impl ProblemKind {
    pub fn advice(self) -> Option<&'static str> {
        Some(match self {
            ProblemKind::RateLimited => "that is a rate limit of the CA, which passes by itself",
            ProblemKind::Caa => "allow this CA in the domain's CAA record",
            ProblemKind::Dns => "check the name's A and AAAA records in the public DNS",
            ProblemKind::RejectedName => "check the names in --acme",
            ProblemKind::BadContact => "check --acme-contact",
            ProblemKind::NeedsBinding => "give the --acme-eab-id= and --acme-eab-key= that the CA has issued to you",
            ProblemKind::BadNonce | ProblemKind::NoAccount | ProblemKind::Other => return None,
        })
    }
}

/// An error as the CA words it.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub(super) struct Problem {
    #[serde(rename = "type")]
    pub kind: ProblemKind,
    pub detail: String,
}

impl Problem {
    /// `what` says what the CA has done, and `usual_advice` serves for a kind of problem that has none of its own.
    pub fn into_failure(self, what: &str, usual_advice: Option<&str>) -> Failure {
        let mut fault = Cause::HttpStatus.because(match text::clip(self.detail.trim(), LONGEST_DETAIL) {
            "" => what.to_owned(),
            detail => format!("{what}: \"{}\"", text::printable(detail)),
        });
        if let Some(advice) = self.kind.advice().or(usual_advice) {
            fault = fault.and(advice);
        }
        Failure { kind: self.kind, ..Failure::for_good(fault) }
    }
}
