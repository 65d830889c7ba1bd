//! What to do about a step that has failed, by the fields of its fault.

use crate::base::fault::{Cause, ConnectFailure, Fault, Problem, SftpFailure, TlsFailure, Wait};

pub const UNKNOWN_NAME: &str =
    "The partner does not know this pair of AS2 names. Compare both with its settings, letter case included.";
pub(super) const RENEW: &str = "Renew that certificate, or get the partner's next one.";
pub(super) const ASK_THE_PARTNER: &str = "Send this report to the partner, and ask what its log says.";

const WRONG_SCHEME: &str = "The URL's scheme does not fit its port. Swap http and https.";
const SILENT: &str =
    "The other side is silent. A firewall may drop our packets; give the partner this machine's public address.";

pub(super) fn of_fault(fault: &Fault) -> Option<&'static str> {
    match fault.problem() {
        Some(problem) => of_problem(problem),
        None if matches!(fault.cause, Cause::NotAKey | Cause::NotACertificate) => Some("Load the missing key."),
        None if fault.cause == Cause::KeyUnavailable => Some("Bring the token back, or correct the key's URI or PIN."),
        None if fault.cause == Cause::Revoked => {
            Some("Ask the partner for a new certificate, by a way that you trust.")
        }
        None if fault.cause == Cause::RevocationUnknown => {
            Some("Let this machine reach the CA's address over HTTP, or give set --proxy=.")
        }
        None if fault.cause == Cause::BadParameter => Some("Correct the settings, as that step says."),
        None => fault.http_status().and_then(of_status),
    }
}

pub(super) fn of_problem(problem: &Problem) -> Option<&'static str> {
    Some(match problem {
        Problem::UnknownHost { .. } => "No such host. Check the URL's spelling, and this machine's DNS.",
        Problem::NoConnection { why: ConnectFailure::NothingListens, .. } => {
            "Nothing listens at that port. Check the URL's port, and that the partner's server is up."
        }
        Problem::NoConnection { why: ConnectFailure::TimedOut, .. } => SILENT,
        Problem::TimedOut { wait: Wait::Tunnel | Wait::Handshake, .. } => SILENT,
        Problem::TimedOut { wait: Wait::Answer, .. } => {
            "The server takes the connection and stays silent. The partner must look at it, and at any proxy before it."
        }
        Problem::Tls { why, .. } => of_tls(*why),
        Problem::NotHttp { .. } => WRONG_SCHEME,
        Problem::Sftp { why, .. } => return of_sftp(why),
        Problem::HttpRefusal { status, .. } => return of_status(*status),
        Problem::NoMdn { media_type, .. } if media_type.as_deref() == Some("text/html") => {
            "A web page came in place of a receipt, so the URL leads to a web site or a login page. Ask the partner \
             for its AS2 URL."
        }
        Problem::NoMdn { .. } => "The partner takes messages but sends no receipt. It must turn receipts on for us.",
        Problem::MdnRefusal { error, .. } => return of_mdn_error(error.as_deref()?),
        // A partner that has another key than we think both fails to decrypt, and signs with that key.
        Problem::MdnUntrusted { error: Some(error), .. } if error == "decryption-failed" => return of_mdn_error(error),
        Problem::MdnUntrusted { .. } => {
            "The partner signs with another certificate than we hold. Get its current one, and importkey it with J."
        }
        Problem::MicMismatch { .. } => {
            "The receipt does not confirm what we sent; the explanation says who must change what."
        }
        _ => return None,
    })
}

fn of_sftp(why: &SftpFailure) -> Option<&'static str> {
    use SftpFailure::*;
    Some(match why {
        Unreachable => "Check the host and the port. The server's firewall must allow this machine's public address.",
        NotSsh => "No SSH server is at that port. FTP and FTPS are other protocols than SFTP.",
        NoSharedAlgorithm => "Ask for current SSH algorithms. Until then, --ssh-legacy allows SHA-1 and CBC.",
        HostKeyNotPinned { .. } => {
            "Have the server's owner confirm that fingerprint, and give it with --ssh-host-key=."
        }
        HostKeyChanged { .. } => {
            "Another server may be posing as this one. Change --ssh-host-key= only once its owner confirms the new key."
        }
        LoginRefused => {
            "Check the user in the URL, and --password=, or that the server has the public key of --ssh-key=."
        }
        NoSubsystem => "The server's owner must allow SFTP for this user.",
        NotFound => "Correct the path. It starts at the server's root, unless it begins with /~/.",
        Denied | Unsupported => {
            "This user must be allowed to create files there, and to rename them or use --sftp-direct."
        }
        DiskFull => "The server's owner must free some space.",
        Cut | TimedOut | Malformed | Refused | Vanished => return None,
    })
}

fn of_tls(why: TlsFailure) -> &'static str {
    match why {
        TlsFailure::CertificateExpired => "The partner's TLS certificate has expired, and the partner must renew it.",
        TlsFailure::CertificateNotYetValid => {
            "The partner's TLS certificate is not valid yet. Check this machine's clock."
        }
        TlsFailure::CertificateForOtherName => {
            "The partner's TLS certificate is for another name. Use that name in the URL, or give that very \
             certificate with --tls-ca=."
        }
        TlsFailure::CertificateUntrusted => {
            "We do not trust the partner's TLS certificate. Once the partner confirms it, give it or its CA with \
             --tls-ca=."
        }
        TlsFailure::PlainHttp => WRONG_SCHEME,
        _ => "Agree on TLS with the partner; it may want a client certificate (--tls-cert=).",
    }
}

fn of_status(status: u16) -> Option<&'static str> {
    Some(match status {
        300..=399 => "Redirects are not followed. Use the URL that the partner redirects to.",
        401 => {
            "The partner wants a login. Set --user= and --password=, or the --oauth- options, to what it has given us."
        }
        403 => {
            "The partner bars us. It must allow this machine's public address, and know both AS2 names. It may also \
             want a client certificate (--tls-cert=)."
        }
        404 => "The server has nothing at that path. Ask the partner for its whole AS2 URL.",
        500..=599 => "The partner's server, or one behind it, is in trouble. The partner must look at its log.",
        _ => return None,
    })
}

/// `error` is a modifier of RFC 4130 section 7.4.3.
fn of_mdn_error(error: &str) -> Option<&'static str> {
    Some(match error {
        "decryption-failed" => {
            "The certificate that we hold for the partner is not the one that it decrypts with. Get its current one, \
             and importkey it with J."
        }
        "authentication-failed" => "The partner holds another certificate for us. Send it our current one (exportkey).",
        "decompression-failed" => "The partner cannot decompress. Leave -oZ off for it.",
        _ => return None,
    })
}
