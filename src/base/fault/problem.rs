//! The failures on a message's way, each with what was expected and what was found.
//!
//! A problem's `Display` says what has happened, and names no command or option, so that every face can use it.
//! [`Problem::advice`] is what the console and the log add to that.

use super::{Cause, Fault, Peer, PeerRole, SftpFailure, Side, Stage};
use crate::base::text;
use serde::{Deserialize, Serialize};
use std::{fmt, time::Duration};

/// A `detail` holds the words of the operating system, a library or the peer. It is only ever shown.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Problem {
    UnknownHost {
        host: String,
        detail: String,
    },
    NoConnection {
        peer: Peer,
        why: ConnectFailure,
        detail: String,
    },
    TunnelRefused {
        target: String,
        status_line: String,
    },
    Tls {
        peer: Peer,
        why: TlsFailure,
        detail: String,
    },
    TimedOut {
        peer: Peer,
        wait: Wait,
        limit: Duration,
    },
    RequestCut {
        sent: u64,
        total: u64,
        detail: String,
    },
    AnswerCut {
        detail: String,
    },
    NotHttp {
        detail: String,
    },
    /// An answer that is not a 2xx.
    HttpRefusal {
        status: u16,
        /// The start of its body, in quotes.
        excerpt: Option<String>,
        /// Where it redirects to, in quotes.
        location: Option<String>,
    },
    Sftp {
        peer: Peer,
        why: SftpFailure,
        detail: String,
    },

    Unsupported {
        purpose: AlgorithmUse,
        name: String,
    },
    /// It is encrypted for the certificates `found`, and our keys are those `expected`.
    WrongRecipient {
        expected: Vec<String>,
        found: Vec<String>,
    },
    /// It is signed with the certificates `found`, and we trust those `expected`.
    UnknownSigner {
        expected: Vec<String>,
        found: Vec<String>,
    },
    /// The signature names a certificate that we trust, but another key has made it.
    WrongSigningKey {
        certificate: String,
    },
    /// The digest that was signed is `expected`, and that of the content is `found`. Both are in base64.
    Altered {
        digest: String,
        expected: String,
        found: String,
    },
    /// It lacks a layer that the pair demands.
    Unprotected {
        lacks_signature: bool,
        lacks_encryption: bool,
    },

    /// A success that should have had an MDN as its body.
    NoMdn {
        status: u16,
        /// The answer's media type, without its parameters.
        media_type: Option<String>,
        found: String,
    },
    /// The partner's MDN reports an error. `error` is its modifier in lower case, such as `decryption-failed`.
    MdnRefusal {
        error: Option<String>,
        detail: String,
    },
    /// The MDN's signature does not verify.
    MdnUntrusted {
        disposition: String,
        error: Option<String>,
        detail: String,
    },
    MdnUnsigned,
    MdnForOtherMessage {
        expected: String,
        found: Option<String>,
        /// The error that it reports, if it does.
        refusal: Option<String>,
    },
    MicMissing {
        expected: String,
    },
    MicMismatch {
        expected: String,
        found: String,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ConnectFailure {
    NothingListens,
    TimedOut,
    /// We have no descriptor or memory left for it.
    OutOfResources,
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TlsFailure {
    CertificateExpired,
    CertificateNotYetValid,
    CertificateForOtherName,
    CertificateUntrusted,
    OurCertificateRefused,
    PlainHttp,
    NoSharedVersion,
    NoSharedSuite,
    /// The alert that a peer sends when it has no better one.
    HandshakeFailure,
    TooWeak,
    NoSecureRenegotiation,
    Other,
}

/// What we were waiting for when time ran out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Wait {
    Tunnel,
    Handshake,
    FirstSend,
    NextSend,
    Answer,
    RestOfAnswer,
}

/// What an algorithm in a message is there for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlgorithmUse {
    Cipher,
    KeyTransport,
    KeyAgreement,
    KeyWrap,
    Signature,
    Digest,
    Compression,
}

impl Problem {
    pub fn cause(&self) -> Cause {
        use Problem::*;
        match self {
            UnknownHost { .. } | NoConnection { .. } | TunnelRefused { .. } | Tls { .. } => Cause::SocketConnect,
            TimedOut { wait: Wait::Tunnel | Wait::Handshake, .. } => Cause::SocketConnect,
            TimedOut { wait: Wait::FirstSend | Wait::NextSend, .. } | RequestCut { .. } => Cause::SocketWrite,
            TimedOut { .. } | AnswerCut { .. } | NotHttp { .. } => Cause::SocketRead,
            HttpRefusal { .. } => Cause::HttpStatus,
            Sftp { why, .. } => why.cause(),
            Unsupported { purpose: AlgorithmUse::Compression, .. } => Cause::Decompress,
            Unsupported { purpose: AlgorithmUse::Signature | AlgorithmUse::Digest, .. } => Cause::Authentication,
            Unsupported { .. } | WrongRecipient { .. } => Cause::Decrypt,
            UnknownSigner { .. } | WrongSigningKey { .. } => Cause::Authentication,
            Altered { .. } => Cause::Integrity,
            Unprotected { .. } => Cause::InsufficientSecurity,
            NoMdn { .. } => Cause::NoReceipt,
            MdnRefusal { .. } | MdnUntrusted { .. } | MdnUnsigned | MdnForOtherMessage { .. } => Cause::BadReceipt,
            MicMissing { .. } | MicMismatch { .. } => Cause::BadReceipt,
        }
    }

    pub fn side(&self) -> Side {
        use Problem::*;
        match self {
            UnknownSigner { expected, .. } | WrongRecipient { expected, .. } if expected.is_empty() => {
                Side::OurSettings
            }
            NoConnection { why: ConnectFailure::OutOfResources, .. } => Side::ThisMachine,
            NoConnection { why: ConnectFailure::NothingListens, .. } => Side::Peer,
            Tls { why: TlsFailure::CertificateExpired, .. } | Unsupported { .. } => Side::Peer,
            TimedOut { wait: Wait::Answer, .. } => Side::Peer,
            Tls { .. } | NotHttp { .. } | MdnRefusal { .. } | MdnUntrusted { .. } => Side::Either,
            Sftp { why, .. } => why.side(),
            _ => self.cause().usual_side(),
        }
    }

    pub fn stage(&self) -> Stage {
        use Problem::*;
        match self {
            UnknownHost { .. } => Stage::Resolve,
            NoConnection { .. } => Stage::Connect,
            Sftp { why, .. } => why.stage(),
            TunnelRefused { .. } | TimedOut { wait: Wait::Tunnel, .. } => Stage::ProxyTunnel,
            Tls { .. } | TimedOut { wait: Wait::Handshake, .. } => Stage::TlsHandshake,
            RequestCut { .. } | TimedOut { wait: Wait::FirstSend | Wait::NextSend, .. } => Stage::SendRequest,
            TimedOut { wait: Wait::Answer, .. } => Stage::AwaitAnswer,
            TimedOut { .. } | AnswerCut { .. } | NotHttp { .. } | HttpRefusal { .. } => Stage::ReadAnswer,
            Unsupported { purpose: AlgorithmUse::Compression, .. } => Stage::Decompress,
            Unsupported { purpose: AlgorithmUse::Signature | AlgorithmUse::Digest, .. } => Stage::VerifySignature,
            Unsupported { .. } | WrongRecipient { .. } => Stage::Decrypt,
            UnknownSigner { .. } | WrongSigningKey { .. } | Altered { .. } => Stage::VerifySignature,
            Unprotected { .. } => Stage::ReadRequest,
            NoMdn { .. } | MdnRefusal { .. } | MdnUntrusted { .. } | MdnUnsigned => Stage::VerifyMdn,
            MdnForOtherMessage { .. } | MicMissing { .. } | MicMismatch { .. } => Stage::VerifyMdn,
        }
    }

    pub fn peer(&self) -> Option<&Peer> {
        match self {
            Problem::NoConnection { peer, .. } | Problem::Tls { peer, .. } | Problem::TimedOut { peer, .. } => {
                Some(peer)
            }
            Problem::Sftp { peer, .. } => Some(peer),
            _ => None,
        }
    }

    /// The error that the partner's MDN names, whether or not that MDN can be trusted.
    pub fn mdn_error(&self) -> Option<&str> {
        match self {
            Problem::MdnRefusal { error, .. } | Problem::MdnUntrusted { error, .. } => error.as_deref(),
            _ => None,
        }
    }

    pub fn http_status(&self) -> Option<u16> {
        match self {
            Problem::HttpRefusal { status, .. } | Problem::NoMdn { status, .. } => Some(*status),
            _ => None,
        }
    }
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Fault {
        let mut text = problem.to_string();
        if let Some(option) = problem.deciding_option() {
            text += &format!(" ({option})");
        }
        if let Some(advice) = problem.advice() {
            text += &format!("; {advice}");
        }

        let mut fault = problem.cause().because(text);
        fault.facts_mut().problem = Some(problem);
        fault
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        use Problem::*;
        match self {
            UnknownHost { host, detail } => write!(f, "cannot resolve {host}: {detail}"),
            NoConnection { peer, detail, .. } => write!(f, "cannot connect to {}: {detail}", peer.address),
            TunnelRefused { target, status_line } => write!(f, "the proxy refused a tunnel to {target}: {status_line}"),
            Tls { peer, detail, .. } => write!(f, "{}: TLS handshake failed: {detail}", peer.address),
            TimedOut { peer, wait, limit } => f.write_str(&wait.describe(peer.role, *limit)),
            RequestCut { sent, total, detail } => {
                write!(f, "the connection broke after {sent} of {total} bytes: {detail}")
            }
            AnswerCut { detail } => write!(f, "the connection broke before the whole answer came: {detail}"),
            Sftp { peer, detail, .. } => write!(f, "{}: {detail}", peer.address),
            NotHttp { detail } => write!(f, "the answer is not HTTP ({detail})"),
            HttpRefusal { status, excerpt, .. } => {
                let status = hyper::StatusCode::from_u16(*status).unwrap_or_default();
                write!(f, "the partner answered HTTP {status}{}", after(": ", excerpt))
            }

            Unsupported { purpose, name } => write!(f, "{} {name}, which we do not support", purpose.describe()),
            WrongRecipient { expected, found } => write!(
                f,
                "the message is encrypted for a certificate that is not ours: it is encrypted for [{}], and our \
                 decryption keys are [{}]",
                list(found),
                list(expected)
            ),
            UnknownSigner { expected, found } if expected.is_empty() => {
                write!(
                    f,
                    "we have no certificate to verify the partner's signature with: it is signed by [{}]",
                    list(found)
                )
            }
            UnknownSigner { expected, found } => write!(
                f,
                "the partner signs with a certificate that we do not have for it: it is signed by [{}], and we have [{}]",
                list(found),
                list(expected)
            ),
            WrongSigningKey { certificate } => {
                write!(f, "the signature names [{certificate}] but was not made with that certificate's key")
            }
            Altered { digest, expected, found } => write!(
                f,
                "the content was altered after signing: its {digest} digest is {found}, but {expected} was signed"
            ),
            Unprotected { lacks_signature, lacks_encryption } => {
                let lack = match (lacks_signature, lacks_encryption) {
                    (true, true) => "neither signed nor encrypted",
                    (true, false) => "not signed",
                    (false, _) => "not encrypted",
                };
                write!(f, "the message is {lack}, which the pair demands")
            }

            NoMdn { status, found, .. } => {
                write!(f, "the partner answered HTTP {status} with no receipt, but {found}")
            }
            MdnRefusal { detail, .. } => write!(f, "the partner refused it: {detail}"),
            MdnUntrusted { disposition, detail, .. } => {
                write!(f, "the receipt, which says {disposition}, cannot be trusted: {detail}")
            }
            MdnUnsigned => f.write_str("the receipt is unsigned, but a signed one was asked for"),
            MdnForOtherMessage { expected, found, refusal } => {
                let found = found.as_deref().unwrap_or("(none)");
                let refusal = after("; it reports an error: ", refusal);
                write!(f, "the receipt is for Message-ID {found}, not {expected}{refusal}")
            }
            MicMissing { expected } => write!(f, "the receipt has no MIC; we expected {expected}"),
            MicMismatch { expected, found } => write!(f, "MIC mismatch: the receipt has {found}, we sent {expected}"),
        }
    }
}

impl Wait {
    fn describe(self, peer: PeerRole, limit: Duration) -> String {
        let limit = text::show_time(limit);
        match self {
            Wait::Tunnel => "the proxy's tunnel timed out".to_owned(),
            Wait::Handshake => "the TLS handshake timed out".to_owned(),
            Wait::FirstSend => format!("{peer} took nothing for {limit}"),
            Wait::NextSend => format!("{peer} took nothing more for {limit}"),
            Wait::Answer => format!("no answer came in {limit}"),
            Wait::RestOfAnswer => format!("{peer}'s answer stopped coming"),
        }
    }
}

impl AlgorithmUse {
    /// The start of a sentence that goes on with the algorithm's name.
    fn describe(self) -> &'static str {
        match self {
            AlgorithmUse::Cipher => "the message is encrypted with",
            AlgorithmUse::KeyTransport => "the content key is encrypted with",
            AlgorithmUse::KeyAgreement => "the message is encrypted by",
            AlgorithmUse::KeyWrap => "the content key is wrapped with",
            AlgorithmUse::Signature => "the message is signed with",
            AlgorithmUse::Digest => "the partner uses the digest",
            AlgorithmUse::Compression => "the message is compressed with",
        }
    }
}

fn list(items: &[String]) -> String {
    if items.is_empty() { "none".to_owned() } else { items.join("; ") }
}

fn after(lead: &str, part: &Option<String>) -> String {
    part.as_ref().map(|part| format!("{lead}{part}")).unwrap_or_default()
}
