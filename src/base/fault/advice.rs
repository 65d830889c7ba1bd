//! What the console and the log tell an operator to do about a [`Problem`], in the words of the command language.

use super::{AlgorithmUse, ConnectFailure, PeerRole, Problem, TlsFailure, Wait};

impl Problem {
    /// The option whose value has decided that this is a failure.
    pub(super) fn deciding_option(&self) -> Option<&'static str> {
        Some(match self {
            Problem::NoConnection { why: ConnectFailure::TimedOut, .. } => "--connect-timeout",
            Problem::TimedOut { wait, .. } => match wait {
                Wait::Tunnel | Wait::Handshake => "--connect-timeout",
                Wait::FirstSend => "--first-send-timeout",
                Wait::NextSend => "--next-send-timeout",
                Wait::Answer => "--first-receive-timeout",
                Wait::RestOfAnswer => "--next-receive-timeout",
            },
            Problem::Unprotected { .. } => "--require",
            _ => return None,
        })
    }

    pub fn advice(&self) -> Option<String> {
        let advice = match self {
            Problem::UnknownHost { .. } => "check the URL's host",
            Problem::NoConnection { why: ConnectFailure::OutOfResources, .. } => {
                "this machine is short of open files or memory; raise its limits, or lower --max-sends"
            }
            Problem::NoConnection { peer, .. } => {
                return Some(format!("check the URL, the firewall and that {} is up", peer.role));
            }
            Problem::Tls { peer, why, .. } => return tls_advice(peer.role, *why),
            Problem::Sftp { why, .. } => why.advice()?,
            Problem::NotHttp { .. } => "check the URL's scheme and port",
            Problem::HttpRefusal { status, location, .. } => return http_advice(*status, location.as_deref()),
            Problem::Unsupported { purpose, .. } => algorithm_advice(*purpose),
            Problem::WrongRecipient { .. } => "send the partner our current certificate",
            Problem::UnknownSigner { .. } => "ask the partner for its current certificate, and import it with usage J",
            Problem::MdnUnsigned => "ask the partner to sign receipts",
            _ => return None,
        };
        Some(advice.to_owned())
    }
}

fn tls_advice(peer: PeerRole, why: TlsFailure) -> Option<String> {
    use TlsFailure::*;
    let advice = match why {
        CertificateExpired | CertificateNotYetValid | CertificateForOtherName | CertificateUntrusted => {
            return Some(format!("if the certificate is right, give it or its CA with {}=", trust_option(peer)));
        }
        PlainHttp => "one side speaks plain http",
        NoSharedVersion => {
            "the two sides share no TLS version, and ours go from --tls-min (1.2 by default) to --tls-max"
        }
        NoSharedSuite if peer == PeerRole::Client => {
            "the two sides share no cipher suite, and --tls-ciphers=DEFAULT on this listener adds the CBC suites"
        }
        NoSharedSuite | HandshakeFailure => {
            "the two sides may share no cipher suite, or a client certificate may be required"
        }
        TooWeak => "the peer's key exchange or signature is weaker than --tls-ciphers allows",
        NoSecureRenegotiation => {
            "the peer lacks secure renegotiation (RFC 5746), which --tls-legacy-renegotiation allows"
        }
        OurCertificateRefused | Other => return None,
    };
    Some(advice.to_owned())
}

/// The option that names whom to trust in this role.
fn trust_option(peer: PeerRole) -> &'static str {
    match peer {
        PeerRole::Partner | PeerRole::Proxy | PeerRole::TokenServer | PeerRole::Node => "--tls-ca",
        PeerRole::RevocationServer => "--tls-ca",
        PeerRole::IdentityProvider => "--oidc-ca",
        PeerRole::AcmeServer => "--acme-ca",
        PeerRole::ObjectStore => "--s3-ca",
        PeerRole::Webhook => "--hook-ca",
        PeerRole::Broker => "--broker-ca",
        PeerRole::MailServer => "--smtp-ca",
        PeerRole::Client => "--tls-client-ca",
    }
}

fn http_advice(status: u16, location: Option<&str>) -> Option<String> {
    let advice = match (status, location) {
        (300..=308, Some(location)) => {
            return Some(format!("redirects are not followed, so correct the URL to {location}"));
        }
        (300..=308, None) => "check the URL",
        (401 | 407, _) => "check the login",
        (404 | 405, _) => "check the URL's path",
        (413, _) => "the message is larger than the partner takes",
        _ => return None,
    };
    Some(advice.to_owned())
}

fn algorithm_advice(purpose: AlgorithmUse) -> &'static str {
    match purpose {
        AlgorithmUse::Cipher => "ask the partner for AES in CBC or GCM mode",
        AlgorithmUse::KeyTransport => "ask the partner for RSA or RSA-OAEP",
        AlgorithmUse::KeyAgreement => {
            "ask the partner for ephemeral-static ECDH, or give it an RSA certificate of ours"
        }
        AlgorithmUse::KeyWrap => "ask the partner for AES key wrap",
        AlgorithmUse::Signature => "ask the partner for RSA or ECDSA with SHA-256",
        AlgorithmUse::Digest => "ask for SHA-256",
        AlgorithmUse::Compression => "ask for zlib",
    }
}
