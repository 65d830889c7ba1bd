//! What OpenSSL's errors mean. They are told apart by their numbers, never by their words.

use crate::base::fault::{Fault, Peer, Problem, TlsFailure, openssl_reason};
use openssl::{error::ErrorStack, ssl::SslRef};
use std::error::Error;

const SSL_LIBRARY: i32 = 20;

/// The reason codes of `sslerr.h`. From 1000 on, a code is the number of an alert from the peer.
pub mod reason {
    pub const NO_SUITABLE_KEY_SHARE: i32 = 101;
    pub const BAD_EXTENSION: i32 = 110;
    pub const MISSING_SIGALGS_EXTENSION: i32 = 112;
    pub const NO_SUITABLE_SIGNATURE_ALGORITHM: i32 = 118;
    pub const CERTIFICATE_VERIFY_FAILED: i32 = 134;
    pub const HTTP_REQUEST: i32 = 156;
    pub const NO_SHARED_CIPHER: i32 = 193;
    pub const PACKET_LENGTH_TOO_LONG: i32 = 198;
    pub const NO_APPLICATION_PROTOCOL: i32 = 235;
    pub const BINDER_DOES_NOT_VERIFY: i32 = 253;
    pub const UNSUPPORTED_PROTOCOL: i32 = 258;
    pub const WRONG_VERSION_NUMBER: i32 = 267;
    pub const UNSAFE_LEGACY_RENEGOTIATION_DISABLED: i32 = 338;
    pub const WRONG_SIGNATURE_TYPE: i32 = 370;
    pub const NO_SHARED_SIGNATURE_ALGORITHMS: i32 = 376;
    pub const DH_KEY_TOO_SMALL: i32 = 394;
    pub const VERSION_TOO_LOW: i32 = 396;
    pub const ALERT_HANDSHAKE_FAILURE: i32 = 1040;
    /// The first of six alerts in a row that turn a certificate down.
    pub const ALERT_NO_CERTIFICATE: i32 = 1041;
    pub const ALERT_CERTIFICATE_UNKNOWN: i32 = 1046;
    pub const ALERT_ILLEGAL_PARAMETER: i32 = 1047;
    pub const ALERT_UNKNOWN_CA: i32 = 1048;
    pub const ALERT_DECRYPT_ERROR: i32 = 1051;
    pub const ALERT_PROTOCOL_VERSION: i32 = 1070;
    pub const ALERT_INSUFFICIENT_SECURITY: i32 = 1071;
    pub const ALERT_CERTIFICATE_REQUIRED: i32 = 1116;
    pub const ALERT_NO_APPLICATION_PROTOCOL: i32 = 1120;
}

/// The results of verifying a certificate, from `x509_vfy.h`.
pub(super) mod verify {
    pub const NOT_YET_VALID: i32 = 9;
    pub const HAS_EXPIRED: i32 = 10;
    pub const HOSTNAME_MISMATCH: i32 = 62;
    pub const IP_ADDRESS_MISMATCH: i32 = 64;
}

/// The [`reason`] of each of the TLS library's errors.
pub fn reasons(stack: &ErrorStack) -> impl Iterator<Item = i32> {
    stack.errors().iter().filter(|error| error.library_code() == SSL_LIBRARY).map(|error| error.reason_code())
}

fn classify(stack: &ErrorStack) -> TlsFailure {
    use reason::*;
    let meaning = |code| match code {
        CERTIFICATE_VERIFY_FAILED => Some(TlsFailure::CertificateUntrusted),
        ALERT_NO_CERTIFICATE..=ALERT_CERTIFICATE_UNKNOWN | ALERT_UNKNOWN_CA | ALERT_CERTIFICATE_REQUIRED => {
            Some(TlsFailure::OurCertificateRefused)
        }
        HTTP_REQUEST | PACKET_LENGTH_TOO_LONG | WRONG_VERSION_NUMBER => Some(TlsFailure::PlainHttp),
        UNSUPPORTED_PROTOCOL | VERSION_TOO_LOW | ALERT_PROTOCOL_VERSION => Some(TlsFailure::NoSharedVersion),
        NO_SHARED_CIPHER | ALERT_INSUFFICIENT_SECURITY => Some(TlsFailure::NoSharedSuite),
        ALERT_HANDSHAKE_FAILURE => Some(TlsFailure::HandshakeFailure),
        NO_SUITABLE_SIGNATURE_ALGORITHM | WRONG_SIGNATURE_TYPE | NO_SHARED_SIGNATURE_ALGORITHMS | DH_KEY_TOO_SMALL => {
            Some(TlsFailure::TooWeak)
        }
        UNSAFE_LEGACY_RENEGOTIATION_DISABLED => Some(TlsFailure::NoSecureRenegotiation),
        _ => None,
    };
    reasons(stack).find_map(meaning).unwrap_or(TlsFailure::Other)
}

/// OpenSSL's errors, if they are what lies behind another library's.
pub fn errors_behind<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a ErrorStack> {
    std::iter::successors(Some(error), |&error| error.source()).find_map(|error| error.downcast_ref())
}

/// The TLS failure behind another library's error.
pub fn failure_behind(error: &(dyn Error + 'static)) -> Option<TlsFailure> {
    errors_behind(error).map(classify)
}

pub fn handshake_fault(peer: Peer, error: &openssl::ssl::Error, ssl: &SslRef) -> Fault {
    if let Some(fault) = error.ssl_error().and_then(super::key_fault) {
        return fault;
    }

    let mut why = error.ssl_error().map_or(TlsFailure::Other, classify);
    let mut detail = error.ssl_error().map_or_else(|| error.to_string(), openssl_reason);

    if why == TlsFailure::CertificateUntrusted {
        let result = ssl.verify_result();
        detail = format!("{detail}: {}", result.error_string());
        why = match result.as_raw() {
            verify::NOT_YET_VALID => TlsFailure::CertificateNotYetValid,
            verify::HAS_EXPIRED => TlsFailure::CertificateExpired,
            verify::HOSTNAME_MISMATCH | verify::IP_ADDRESS_MISMATCH => TlsFailure::CertificateForOtherName,
            _ => why,
        };
    }
    Problem::Tls { peer, why, detail }.into()
}
