//! A send that has not got through to the partner's AS2 server: DNS, TCP, TLS and HTTP.

use super::{
    Cure, Side,
    wording::{Case, Wording, shown},
};
use crate::base::{
    fault::{ConnectFailure, Peer, PeerRole, TlsFailure, Wait},
    text::show_time,
};
use std::time::Duration;

const CONFIRM_URL: &str = "Please confirm the full URL of your AS2 server.";
const CHECK_LOG: &str = "Please look into your server's log for that time, and tell us what it says.";
const CHECK_ARRIVAL: &str = "Please tell us whether the message has arrived, and what your server's log says of it.";

pub(super) fn unknown_host(Case { partner, .. }: &Case, host: &str) -> Wording {
    let host = shown(host);
    Wording::new(
        "unknown_host",
        Side::Either,
        format!("We cannot reach {partner}: the name {host} is not found in DNS."),
    )
    .advise("Check the spelling of their URL. If it is right, check our DNS, and ask them whether it has changed.")
    .setting("the URL")
    // The host may be our proxy's, so the partner is not told its name.
    .tell("The host name in your AS2 URL is not found in DNS.", CONFIRM_URL)
}

pub(super) fn no_connection(case: &Case, peer: &Peer, why: ConnectFailure) -> Wording {
    let partner = &case.partner;
    let address = shown(&peer.address);
    match why {
        ConnectFailure::OutOfResources => super::causes::exhaustion(),
        _ if peer.role != PeerRole::Partner => before_partner(case, peer),
        ConnectFailure::NothingListens => Wording::new(
            "connection_refused",
            Side::Partner,
            format!("{partner}'s server at {address} refuses connections."),
        )
        .advise("Ask them whether it is up, and whether the port in their URL is still right.")
        .cure(Cure::TestPartner)
        .tell(
            format!("Your AS2 server at {address} refuses our connections."),
            "Please check that it is running, and tell us if its address or port has changed.",
        ),
        ConnectFailure::TimedOut | ConnectFailure::Other => unreachable(case, &address),
    }
}

fn unreachable(Case { partner, .. }: &Case, address: &str) -> Wording {
    Wording::new("unreachable", Side::Network, format!("{partner}'s server at {address} cannot be reached."))
        .advise("A firewall may be in the way. Ask them whether the server is up and allows our public address.")
        .cure(Cure::TestPartner)
        .tell(
            format!("We cannot connect to your AS2 server at {address}."),
            "Please check that it is running, and that your firewall allows our address.",
        )
}

/// The trouble is with our proxy or another of our agents, of which the partner need not hear.
fn before_partner(Case { partner, .. }: &Case, peer: &Peer) -> Wording {
    let sentence = format!("We cannot get through {} at {}, on the way to {partner}.", peer.role, shown(&peer.address));
    Wording::new("proxy_unreachable", Side::Ours, sentence)
        .advise("Check that it is up, and that its address is right.")
        .setting("--proxy=")
}

pub(super) fn tunnel_refused(Case { partner, .. }: &Case) -> Wording {
    Wording::new("proxy_refuses", Side::Ours, format!("Our proxy refuses to connect us to {partner}."))
        .advise("Check the proxy's login, and ask whoever runs it whether it may and can reach their server.")
        .setting("--proxy=")
}

pub(super) fn no_token(Case { partner, .. }: &Case) -> Wording {
    Wording::new("no_token", Side::Either, format!("We could not get the OAuth token that {partner} demands."))
        .advise("Compare the token URL, client id, secret and scope with those that they have given us.")
        .setting("the --oauth- options")
        .tell(
            "We could not get an OAuth token for your AS2 server.",
            "Please confirm the token URL and the scope, and that our client is still valid.",
        )
}

pub(super) fn tls(case: &Case, peer: &Peer, why: TlsFailure) -> Wording {
    if peer.role != PeerRole::Partner {
        return before_partner(case, peer);
    }

    let partner = &case.partner;
    match why {
        TlsFailure::CertificateExpired => Wording::new(
            "tls_expired",
            Side::Partner,
            format!("The TLS certificate of {partner}'s server has expired."),
        )
        .advise("Ask them to renew it.")
        .cure(Cure::TestPartner)
        .tell("The TLS (HTTPS) certificate of your AS2 server has expired.", "Please renew it, and let us know."),
        TlsFailure::CertificateNotYetValid => {
            let sentence = format!("The TLS certificate of {partner}'s server is not valid yet.");
            Wording::new("tls_not_yet_valid", Side::Either, sentence)
                .advise("Check our clock. If it is right, they have installed the certificate too early.")
                .cure(Cure::TestPartner)
                .tell(
                    "The TLS (HTTPS) certificate of your AS2 server is not valid yet.",
                    "Please use the earlier one until this one's date has come.",
                )
        }
        TlsFailure::CertificateForOtherName => {
            let sentence = format!("The TLS certificate of {partner}'s server is for another name than their URL has.");
            Wording::new("tls_other_name", Side::Either, sentence)
                .advise("Ask them which host name to use. If they confirm this certificate, trust it for them.")
                .setting("the URL and --tls-ca=")
                .tell(
                    "The TLS (HTTPS) certificate of your AS2 server does not have the host name that we call.",
                    CONFIRM_URL,
                )
        }
        TlsFailure::CertificateUntrusted => Wording::new(
            "tls_untrusted",
            Side::Either,
            format!("We do not trust the TLS certificate of {partner}'s server."),
        )
        .advise("Ask them for that certificate or its CA's, and trust it for them.")
        .setting("--tls-ca=")
        .tell(
            "The TLS (HTTPS) certificate of your AS2 server does not lead to a CA that we know.",
            "Please have the server send its whole chain, or send us the certificate or that of its CA.",
        ),
        TlsFailure::OurCertificateRefused => {
            let sentence =
                format!("{partner}'s server demands a TLS client certificate, and has none from us that it accepts.");
            Wording::new("tls_client_certificate", Side::Either, sentence)
                .advise("Agree on a client certificate with them, and set it for this partner.")
                .setting("--tls-cert=")
                .tell(
                    "Your AS2 server refuses our TLS connection over the client certificate.",
                    "Please tell us which client certificate you expect from us.",
                )
        }
        TlsFailure::PlainHttp => wrong_scheme(case),
        TlsFailure::NoSharedVersion
        | TlsFailure::NoSharedSuite
        | TlsFailure::TooWeak
        | TlsFailure::NoSecureRenegotiation => Wording::new(
            "tls_mismatch",
            Side::Either,
            format!("{partner}'s server offers no kind of TLS that we allow."),
        )
        .advise("Ask them for TLS 1.2 or later. Until then, a test of the connection finds what to allow for them.")
        .cure(Cure::TestPartner)
        .tell(
            "Your AS2 server and ours have no TLS version or cipher suite in common.",
            "Please enable TLS 1.2 or 1.3 with current cipher suites, or tell us what your server supports.",
        ),
        TlsFailure::HandshakeFailure | TlsFailure::Other => {
            Wording::new("tls_failed", Side::Either, format!("The TLS handshake with {partner}'s server fails."))
                .advise("Test the connection, and ask them whether they demand a client certificate.")
                .cure(Cure::TestPartner)
                .tell(
                    "The TLS handshake with your AS2 server fails.",
                    "Please tell us which TLS versions and cipher suites it supports, and whether it demands a client \
                     certificate.",
                )
        }
    }
}

pub(super) fn wrong_scheme(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "wrong_scheme",
        Side::Ours,
        format!("{partner}'s server does not speak the protocol that their URL names."),
    )
    .advise("Check the URL's port, and whether it should begin with http or with https.")
    .setting("the URL")
    .tell("The port in your AS2 URL does not answer in the protocol that the URL names.", CONFIRM_URL)
}

pub(super) fn timed_out(case: &Case, peer: &Peer, wait: Wait, limit: Duration) -> Wording {
    let partner = &case.partner;
    let limit = show_time(limit);
    match wait {
        Wait::Tunnel => tunnel_refused(case),
        Wait::Handshake if peer.role != PeerRole::Partner => before_partner(case, peer),
        Wait::Handshake => unreachable(case, &shown(&peer.address)),
        Wait::FirstSend | Wait::NextSend => request_cut(case),
        Wait::RestOfAnswer => answer_cut(case),
        Wait::Answer => Wording::new(
            "no_answer",
            Side::Partner,
            format!("{partner}'s server took our request, but gave no answer in {limit}."),
        )
        .advise("Ask them to look at their server. If it is only slow, wait longer for its answers.")
        .setting("--first-receive-timeout=")
        .tell(format!("Your AS2 server took our request, but gave no answer in {limit}."), CHECK_ARRIVAL),
    }
}

pub(super) fn request_cut(Case { partner, .. }: &Case) -> Wording {
    Wording::new("request_cut", Side::Network, format!("The connection to {partner} broke down while we were sending."))
        .advise("If that goes on, ask them whether their server or firewall limits the size or the time of a request.")
        .cure(Cure::TestPartner)
        .tell(
            "The connection to your AS2 server broke down while we were sending.",
            "Please check whether your server or firewall limits the size or the time of a request.",
        )
}

pub(super) fn answer_cut(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "answer_cut",
        Side::Network,
        format!("The connection to {partner} broke down before their answer had come."),
    )
    .advise("If that goes on, ask them what their server's log says.")
    .cure(Cure::TestPartner)
    .tell("The connection to your AS2 server broke down before its answer had come.", CHECK_ARRIVAL)
}

pub(super) fn http_refusal(Case { partner, .. }: &Case, status: u16) -> Wording {
    // Both versions say the same of the server.
    let refusal = |kind, side, what: &str, request: &str| {
        Wording::new(kind, side, format!("{partner}'s server {what} (HTTP {status})."))
            .tell(format!("Your AS2 server {what} (HTTP {status})."), request)
    };
    match status {
        300..=399 => refusal("http_redirect", Side::Either, "redirects us to another address", CONFIRM_URL)
            .advise("We follow no redirect. Ask them for their current AS2 URL, and set it.")
            .setting("the URL"),
        401 => {
            let request = "Please confirm which login we are to use, and that it is still valid.";
            refusal("http_login", Side::Either, "demands a login, and has none from us that it accepts", request)
                .advise("Ask them which login we are to use, and set it for this partner.")
                .setting("--user= and --password=, or the --oauth- options")
        }
        403 => {
            let request = "Please check that our address is allowed, and that both AS2 names are set up as below.";
            refusal("http_forbidden", Side::Partner, "denies us access", request)
                .advise("Ask them to allow our public address, and to check both AS2 names.")
                .cure(Cure::OurProfile)
        }
        404 | 405 | 410 => {
            refusal("http_not_found", Side::Either, "takes no messages at the URL that we have", CONFIRM_URL)
                .advise("Ask them for their full AS2 URL, and set it.")
                .setting("the URL")
        }
        407 => Wording::new(
            "proxy_login",
            Side::Ours,
            format!("Our proxy demands a login on the way to {partner} (HTTP 407)."),
        )
        .advise("Correct the proxy's user and password.")
        .setting("--proxy="),
        413 => {
            let request = "Please raise your limit, or tell us what it is.";
            refusal("http_too_large", Side::Partner, "refuses a message of this size", request)
                .advise("Ask them to raise their limit, or compress what we send them.")
                .setting("-oZ")
        }
        429 => refusal("http_too_many", Side::Partner, "asks us to slow down", "Please tell us how fast we may send.")
            .advise("If that goes on, ask them for their limit, and set it as this partner's rate.")
            .setting("--rate="),
        408 | 502..=504 => refusal("http_unavailable", Side::Partner, "is down or overloaded", CHECK_LOG)
            .advise("If that lasts, ask them when it will be back.")
            .cure(Cure::TestPartner),
        500..=599 => refusal("http_server_error", Side::Partner, "has failed with an error of its own", CHECK_ARRIVAL)
            .advise("Ask them what their log says about this Message-ID."),
        _ => refusal("http_refused", Side::Either, "refuses our request", CHECK_LOG)
            .advise("Ask them what their log says about this Message-ID, and compare both AS2 names with theirs.")
            .cure(Cure::TestPartner),
    }
}
