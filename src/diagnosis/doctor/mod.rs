//! The way to a partner, step by step, up to the first step that fails.

mod legacy_tls;

use crate::{
    base::fault::Fault,
    context::Context,
    language::values,
    model::PartnershipId,
    net::{
        client::{Client, Outgoing, Route},
        connect,
        tls::Protocol,
    },
    protocol::mime::Headers,
    registry::Config,
};
use jiff::Timestamp;
use serde::Serialize;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// Nobody waits at a console for as long as a send would.
const PATIENCE: Duration = Duration::from_secs(15);
/// For each of the handshakes that look for what an old server needs.
const PROBE_PATIENCE: Duration = Duration::from_secs(5);

/// The test sends, each with its options.
pub const TESTS: [(&str, &str); 5] = [
    ("1-plain", "-sC- -e- -r- -n1"),
    ("2-receipt", "-sC- -e- -r"),
    ("3-signed", "-sC -e- -r1"),
    ("4-encrypted", "-sC -e -r1"),
    ("5-compressed", "-oZ -sC -e -r1"),
];

#[derive(Serialize)]
pub struct Step {
    pub step: String,
    /// `ok`, `note`, `skipped` or `failed`.
    pub result: &'static str,
    pub ms: u64,
    pub detail: String,
    pub cure: Option<String>,
}

/// Phrases of our own errors and of OpenSSL's, each with its cure. The first that fits counts.
const CURES: &[(&str, &str)] = &[
    ("cannot resolve", "No such host. Check the URL's spelling, and this machine's DNS."),
    ("onnection refused", "Nothing listens at that port. Check the URL's port, and that the partner's server is up."),
    (
        "nothing is listening",
        "Nothing listens at that port. Check the URL's port, and that the partner's server is up.",
    ),
    ("certificate has expired", "The partner's TLS certificate has expired, and the partner must renew it."),
    ("not yet valid", "The partner's TLS certificate is not valid yet. Check this machine's clock."),
    (
        "mismatch;",
        "The partner's TLS certificate is for another name. Use that name in the URL, or give that very certificate with --tls-ca=.",
    ),
    (
        "certificate verify failed",
        "We do not trust the partner's TLS certificate. Once the partner confirms it, give it or its CA with --tls-ca=.",
    ),
    ("plain http", "The URL's scheme does not fit its port. Swap http and https."),
    ("is not HTTP", "The URL's scheme does not fit its port. Swap http and https."),
    ("TLS handshake failed", "Agree on TLS with the partner; it may want a client certificate (--tls-cert=)."),
    (
        "no answer came",
        "The server takes the connection and stays silent. The partner must look at it, and at any proxy before it.",
    ),
    (
        "timed out",
        "The other side is silent. A firewall may drop our packets; give the partner this machine's public address.",
    ),
    (
        "HTTP 401",
        "The partner wants a login. Set --user= and --password=, or the --oauth- options, to what it has given us.",
    ),
    (
        "HTTP 403",
        "The partner bars us. It must allow this machine's public address, and know both AS2 names. It may also want a client certificate (--tls-cert=).",
    ),
    ("HTTP 404", "The server has nothing at that path. Ask the partner for its whole AS2 URL."),
    ("HTTP 30", "Redirects are not followed. Use the URL that the partner redirects to."),
    ("HTTP 5", "The partner's server, or one behind it, is in trouble. The partner must look at its log."),
    (
        "text/html",
        "A web page came in place of a receipt, so the URL leads to a web site or a login page. Ask the partner for its AS2 URL.",
    ),
    ("with no receipt", "The partner takes messages but sends no receipt. It must turn receipts on for us."),
    (
        "decryption-failed",
        "The certificate that we hold for the partner is not the one that it decrypts with. Get its current one, and importkey it with J.",
    ),
    (
        "cannot be trusted",
        "The partner signs with another certificate than we hold. Get its current one, and importkey it with J.",
    ),
    ("authentication-failed", "The partner holds another certificate for us. Send it our current one (exportkey)."),
    ("decompression-failed", "The partner cannot decompress. Leave -oZ off for it."),
    ("MIC mismatch", "The receipt does not confirm what we sent; the explanation says who must change what."),
    ("expired on", "Renew that certificate, or get the partner's next one."),
    ("importkey", "Load the missing key."),
];
pub const UNKNOWN_NAME: &str =
    "The partner does not know this pair of AS2 names. Compare both with its settings, letter case included.";

impl Step {
    pub fn new(step: &str, began: Instant, result: Result<String, String>) -> Step {
        let cure = |text: &str| {
            CURES
                .iter()
                .find(|(phrase, _)| text.contains(phrase))
                .map_or("Send this report to the partner, and ask what its log says.", |(_, cure)| *cure)
        };
        let (result, cure, detail) =
            result.map_or_else(|text| ("failed", Some(cure(&text).to_owned()), text), |text| ("ok", None, text));
        Step { step: step.to_owned(), result, ms: began.elapsed().as_millis() as u64, detail, cure }
    }

    pub fn has_failed(&self) -> bool {
        self.result == "failed"
    }

    /// It has not gone well, but that is no fault.
    pub fn excuse(&mut self, result: &'static str, why: &str) {
        (self.result, self.cure, self.detail) = (result, None, format!("{why}: {}", self.detail));
    }
}

pub fn keys(config: &Config, names: &PartnershipId, ready: Result<(), Fault>) -> Step {
    let (began, now) = (Instant::now(), Timestamp::now());
    let ours = config.keys.signer(&names.from, &names.to, now).map(|identity| identity.certificate);
    let (mut found, mut problem) = (Vec::new(), ready.err().map(|fault| fault.text));
    for (whose, certificate) in [("ours", ours), ("the partner's", config.keys.recipient(&names.from, &names.to, now))]
    {
        problem = problem.or_else(|| certificate.as_ref()?.date_problem(now));
        found.push(certificate.map_or(format!("{whose}: none"), |certificate| {
            format!(
                "{whose}: {}, until {}, SHA-256 {}",
                certificate.subject(),
                certificate.not_after.strftime("%Y-%m-%d"),
                certificate.fingerprint
            )
        }));
    }
    Step::new("keys", began, problem.map_or_else(|| Ok(found.join("; ")), Err))
}

/// DNS, TCP, TLS and HTTP. An Admin goes through one of its Transports. Blocks.
pub fn network(context: &Context, config: &Arc<Config>, route: Route) -> Vec<Step> {
    let via = context.exits.in_turn().into_iter().next().map(crate::net::via::Via::Transport);
    let (connect_timeout, first_receive) = (route.connect_timeout.min(PATIENCE), route.first_receive.min(PATIENCE));
    let route = Route {
        method: hyper::Method::GET,
        chunked: false,
        takes_cut_answer: true,
        via,
        connect_timeout,
        first_receive,
        next_receive: first_receive,
        ..route
    };
    let (hop, mut steps) = (route.proxy.as_ref().unwrap_or(&route.url), Vec::<Step>::new());
    let mut step = |name: &str, applies: bool, work: &dyn Fn() -> Result<String, String>| {
        if applies && !steps.iter().any(Step::has_failed) {
            steps.push(Step::new(name, Instant::now(), work()));
        }
    };

    step("DNS", route.via.is_none(), &|| {
        let found = context
            .runtime
            .block_on(async { connect::resolve(hop, tokio::time::Instant::now() + connect_timeout).await });
        Ok(found
            .map_err(|fault| fault.text)?
            .iter()
            .map(|address| address.ip().to_string())
            .collect::<Vec<_>>()
            .join(", "))
    });
    let reach = |tls| {
        context
            .runtime
            .block_on(async { connect::connect(&route, tls).await.map(|connected| (connected.local, connected.peer)) })
            .map_err(|fault| fault.text)
    };
    step("TCP", true, &|| reach(None).map(|(local, peer)| format!("from {} to {peer}", local.ip())));
    step("TLS", route.url.scheme() == "https", &|| {
        reach(Some(route.tls.connector(config).map_err(|fault| fault.text)?))
            .map(|_| "the server's certificate is trusted".to_owned())
    });
    step("HTTP", true, &|| {
        let (client, headers) = (Client::default(), Headers::default());
        let answer = context.runtime.block_on(client.post(config, &route, &headers, Outgoing::bytes(Vec::new())));
        let status = answer.map_err(|failure| failure.fault.text)?.status;
        let said = format!("GET {} is answered HTTP {status}", crate::model::address::show_url(&route.url));
        // An AS2 server need not like a GET.
        if matches!(status, 300..=399 | 401 | 403 | 404 | 407 | 502..) { Err(said) } else { Ok(said) }
    });

    if let Some(failed) = steps.last_mut().filter(|step| step.step == "TLS" && step.has_failed())
        && let Some(cure) = cure_for_old_tls(context, config, &route)
    {
        failed.cure = Some(cure);
    }
    steps
}

fn cure_for_old_tls(context: &Context, config: &Config, route: &Route) -> Option<String> {
    let route = Route { connect_timeout: route.connect_timeout.min(PROBE_PATIENCE), ..route.clone() };
    let shakes_hands = |protocol: &Protocol| {
        let Ok(probe) = route.tls.unverified_probe(config, protocol) else { return false };
        context.runtime.block_on(async { connect::connect(&route, Some(probe)).await.is_ok() })
    };
    legacy_tls::cure(&route.tls.protocol, shakes_hands)
}
