//! The steps up to the partner's web server: DNS, TCP, TLS and HTTP.

use super::{Finding, legacy_tls};
use crate::{
    base::fault::{Cause, Fault, Problem, Result},
    model::address::show_url,
    net::{
        client::{Client, Outgoing, Route},
        connect::{self, Connected, Deadline},
        tls::Protocol,
        via::{Exits, Via},
    },
    protocol::mime::Headers,
    registry::Config,
};
use openssl::ssl::SslConnector;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::runtime::Handle;

/// Nobody waits at a console for as long as a send would.
const PATIENCE: Duration = Duration::from_secs(15);
/// How long each of the handshakes may take that look for what an old server needs.
const PROBE_PATIENCE: Duration = Duration::from_secs(5);

/// This agent's way out. An Admin goes through one of its Transports.
pub struct Network {
    pub runtime: Handle,
    pub exits: Arc<Exits>,
}

impl Network {
    /// It waits for the partner, so it is not for the async runtime.
    pub fn examine(&self, config: &Arc<Config>, route: Route) -> Vec<Finding> {
        let receive_patience = route.first_receive.min(PATIENCE);
        let route = Route {
            method: hyper::Method::GET,
            chunked: false,
            takes_cut_answer: true,
            via: self.exits.in_turn().into_iter().next().map(Via::Transport),
            connect_timeout: route.connect_timeout.min(PATIENCE),
            first_receive: receive_patience,
            next_receive: receive_patience,
            ..route
        };
        let probe = Probe { runtime: &self.runtime, config, route };

        let mut findings = Vec::new();
        for step in [NetworkStep::Dns, NetworkStep::Tcp, NetworkStep::Tls, NetworkStep::Http] {
            findings.extend(probe.run(step));
            if findings.last().is_some_and(Finding::has_failed) {
                break;
            }
        }
        findings
    }
}

enum NetworkStep {
    Dns,
    Tcp,
    Tls,
    Http,
}

struct Probe<'a> {
    runtime: &'a Handle,
    config: &'a Arc<Config>,
    route: Route,
}

impl Probe<'_> {
    /// `None` for a step that the route does not have.
    fn run(&self, step: NetworkStep) -> Option<Finding> {
        let began = Instant::now();
        Some(match step {
            NetworkStep::Dns if self.route.via.is_some() => return None,
            NetworkStep::Tls if !self.route.uses_tls() => return None,
            NetworkStep::Dns => Finding::new("DNS", began, self.dns()),
            NetworkStep::Tcp => Finding::new("TCP", began, self.tcp()),
            NetworkStep::Tls => self.with_cure_for_old_tls(Finding::new("TLS", began, self.tls())),
            NetworkStep::Http => Finding::new("HTTP", began, self.http()),
        })
    }

    fn dns(&self) -> Result<String> {
        let deadline = Deadline::after(self.route.connect_timeout);
        let addresses = self.runtime.block_on(self.route.first_hop().resolve(deadline))?;
        Ok(addresses.iter().map(|address| address.ip().to_string()).collect::<Vec<_>>().join(", "))
    }

    fn connect(&self, route: &Route, tls: Option<SslConnector>) -> Result<Connected> {
        Ok(self.runtime.block_on(connect::connect(route, tls))?.0)
    }

    fn tcp(&self) -> Result<String> {
        let Connected { local, peer, .. } = self.connect(&self.route, None)?;
        Ok(format!("from {} to {peer}", local.ip()))
    }

    fn tls(&self) -> Result<String> {
        let connector = self.route.tls.connector(self.config)?;
        let (_, chain) = self.runtime.block_on(connect::connect(&self.route, Some(connector)))?;
        if let Some(server_check) = &self.route.server_check {
            self.runtime.block_on(server_check.check(&chain))?;
        }
        Ok("the server's certificate is trusted".to_owned())
    }

    fn http(&self) -> Result<String> {
        let client = Client::default();
        let headers = Headers::default();
        // The TLS step has asked the CA already.
        let route = Route { server_check: None, ..self.route.clone() };
        let request = client.post(self.config, &route, &headers, Outgoing::bytes(Vec::new()));
        let status = self.runtime.block_on(request).map_err(|failure| failure.fault)?.status;

        let said = format!("GET {} is answered HTTP {status}", show_url(&self.route.url));
        // An AS2 server need not like a GET, so other errors say nothing.
        if matches!(status, 300..=399 | 401 | 403 | 404 | 407 | 502..) {
            return Err(Fault::from(Problem::HttpRefusal { status, excerpt: None, location: None }).with_text(said));
        }
        Ok(said)
    }

    fn with_cure_for_old_tls(&self, finding: Finding) -> Finding {
        // These come after a handshake that has worked.
        if !finding.has_failed() || matches!(finding.cause(), Some(Cause::Revoked | Cause::RevocationUnknown)) {
            return finding;
        }

        let route = Route { connect_timeout: self.route.connect_timeout.min(PROBE_PATIENCE), ..self.route.clone() };
        let shakes_hands = |protocol: &Protocol| {
            route.tls.unverified_probe(self.config, protocol).is_ok_and(|tls| self.connect(&route, Some(tls)).is_ok())
        };
        match legacy_tls::cure(&route.tls.protocol, shakes_hands) {
            Some(cure) => Finding { cure: Some(cure.with_options), tls_advice: Some(cure.in_words), ..finding },
            None => finding,
        }
    }
}
