//! What is stored of a fault besides its text, so that it can be explained later without reading that text.

use super::{Cause, Fault, Problem, Stage};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct FaultFields {
    pub cause: Cause,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<Problem>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub circumstance: Option<Circumstance>,
}

/// What tells apart two faults that have the same cause and need different cures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Circumstance {
    CertificateExpired {
        owner: Owner,
        at: Timestamp,
    },
    CertificateNotYetValid {
        owner: Owner,
        until: Timestamp,
    },
    KeyMissing(Owner),
    /// An algorithm or a key is one that AS2 1.3 no longer has.
    TooWeakForVersion,
    /// The partner is known, but only as a receiver.
    OnlySentTo,
    /// The pair is for https and the message came by http, or the reverse.
    OtherProtocol,
    /// It decrypts to something that has no MIME headers, and that no signature vouches for.
    BareContent,
    /// It is encrypted with PGP, which is no part of AS2.
    Pgp,
    /// The partner wants its MDN at a host that the operator has not named.
    MdnHostNotAllowed,
    MdnUrlInvalid,
    /// No OAuth token could be had.
    NoToken,
    CutOffByCancel,
    DiskFull,
    /// Descriptors, memory or socket buffers have run out.
    Exhaustion,
    /// An MDN is signed with a certificate that has been revoked.
    MdnSignerRevoked,
    /// An MDN is signed with the right certificate, but does not match its signature.
    MdnAltered,
    /// The explainer has found the one mistake that leads to the other side's digest.
    Slip(Slip),
}

/// Whose key or certificate it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Owner {
    Us,
    Partner,
}

/// The known causes of a wrong digest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Slip {
    Algorithm,
    LineEnds,
    TrailingLineEnd,
    HeadersLeftOut,
    HeadersPutIn,
    Base64,
    Compression,
    WholeMessage,
    NotDecrypted,
    AuthEnvelopeNotDecrypted,
}

impl Fault {
    pub fn fields(&self) -> FaultFields {
        let circumstance = if self.is_exhaustion() {
            Some(Circumstance::Exhaustion)
        } else if self.is_disk_full() {
            Some(Circumstance::DiskFull)
        } else if self.stage() == Some(Stage::Login) {
            Some(Circumstance::NoToken)
        } else {
            self.circumstance()
        };
        FaultFields { cause: self.cause, problem: self.problem().cloned(), circumstance }
    }
}
