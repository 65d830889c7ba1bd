//! What OpenSSL's errors mean, by the reason codes of its `sslerr.h`.

use openssl::{error::ErrorStack, ssl::SslRef};

const SSL_LIBRARY: i32 = 20;

#[derive(Clone, Copy, PartialEq)]
enum Reason {
    Untrusted,
    OurCertificateRefused,
    PlainHttp,
    NoSharedVersion,
    NoSharedSuite,
    /// The alert that a peer sends when it has no better one.
    HandshakeFailure,
    TooWeak,
    NoSecureRenegotiation,
}

fn reason(stack: &ErrorStack) -> Option<Reason> {
    let mut errors = stack.errors().iter().filter(|error| error.library_code() == SSL_LIBRARY);
    // From 1000 on, a code is the number of an alert from the peer.
    errors.find_map(|error| match error.reason_code() {
        134 => Some(Reason::Untrusted),
        1041..=1046 | 1048 | 1116 => Some(Reason::OurCertificateRefused),
        156 | 198 | 267 => Some(Reason::PlainHttp),
        258 | 396 | 1070 => Some(Reason::NoSharedVersion),
        193 | 1071 => Some(Reason::NoSharedSuite),
        1040 => Some(Reason::HandshakeFailure),
        118 | 370 | 376 | 394 => Some(Reason::TooWeak),
        338 => Some(Reason::NoSecureRenegotiation),
        _ => None,
    })
}

/// Whether the server has turned our client certificate down, or the lack of one.
pub fn refuses_our_certificate(stack: &ErrorStack) -> bool {
    reason(stack) == Some(Reason::OurCertificateRefused)
}

/// A failed handshake in words, with the cure where one is known.
pub fn explain(error: &openssl::ssl::Error, ssl: &SslRef) -> String {
    let said = error.ssl_error().map_or_else(|| error.to_string(), crate::base::fault::openssl_reason);
    let cure = match error.ssl_error().and_then(reason) {
        Some(Reason::Untrusted) => {
            let option = if ssl.is_server() { "--tls-client-ca" } else { "--tls-ca" };
            let why = ssl.verify_result().error_string();
            &format!(": {why}; if the certificate is right, give it or its CA with {option}=")
        }
        Some(Reason::PlainHttp) => "; one side speaks plain http",
        Some(Reason::NoSharedVersion) => {
            "; the two sides share no TLS version, and ours go from --tls-min (1.2 by default) to --tls-max"
        }
        Some(Reason::NoSharedSuite) if ssl.is_server() => {
            "; the two sides share no cipher suite, and --tls-ciphers=DEFAULT on this listener adds the CBC suites"
        }
        Some(Reason::NoSharedSuite | Reason::HandshakeFailure) => {
            "; the two sides may share no cipher suite, or a client certificate may be required"
        }
        Some(Reason::TooWeak) => "; the peer's key exchange or signature is weaker than --tls-ciphers allows",
        Some(Reason::NoSecureRenegotiation) => {
            "; the peer lacks secure renegotiation (RFC 5746), which --tls-legacy-renegotiation allows"
        }
        Some(Reason::OurCertificateRefused) | None => "",
    };
    format!("TLS handshake failed: {said}{cure}")
}
