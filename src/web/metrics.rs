//! `/metrics`: the process's counters, and gauges that are read at each scrape.

use super::{App, access::Who, problem::Answer};
use crate::{
    base::{fault::Fault, text},
    model::counters::{Labels, label},
    operations::{Backlog, KeyRow, MissCount, QueueDepth, ReadMetrics, Readings, ServerRow, Status},
    scheduler::health::Impact,
};
use axum::{http::header, response::IntoResponse};
use prometheus_client::{
    encoding::prometheus_text,
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};

struct Scrape {
    registry: Registry,
}

impl Scrape {
    fn gauge(&mut self, name: &str, help: &str, values: impl IntoIterator<Item = (Labels, i64)>) {
        let family = Family::<Labels, Gauge>::default();
        for (labels, value) in values {
            family.get_or_create(&labels).set(value);
        }
        self.registry.register(name, help, family);
    }

    /// Counts how many of `found` are in each of the states.
    fn by_state(&mut self, name: &str, help: &str, states: &[&str], found: Vec<&str>) {
        let count = |state: &str| found.iter().filter(|other| **other == state).count() as i64;
        self.gauge(name, help, states.iter().map(|state| (vec![label("state", state)], count(state))));
    }

    fn backlog(&mut self, Backlog { attention, queues }: &Backlog) {
        let of_queues = |value: fn(&QueueDepth) -> u64| {
            queues.iter().map(move |queue| (vec![label("kind", queue.kind)], value(queue) as i64))
        };
        self.gauge("queue_depth", "Sends, receipts to post, and waits for a receipt", of_queues(|queue| queue.depth));
        self.gauge(
            "queue_oldest_age_seconds",
            "Age of the oldest message among them",
            of_queues(|queue| queue.oldest_seconds),
        );

        let open = attention.iter().map(|trouble| (vec![label("kind", trouble.kind.name())], trouble.count as i64));
        self.gauge("attention_messages", "Messages on the dashboard, up to 1000 of a kind", open);
    }

    fn certificates(&mut self, in_use: &[KeyRow]) {
        let expiry = |key: &KeyRow| {
            let labels = vec![
                label("from", &key.from),
                label("to", &key.to),
                label("usage", &key.usage),
                label("fingerprint", text::clip(&key.fingerprint, 16)),
            ];
            (labels, key.not_after.as_second())
        };
        self.gauge(
            "certificate_expiry_timestamp_seconds",
            "When a certificate in use expires",
            in_use.iter().map(expiry),
        );
    }

    fn tokens(&mut self, expiries: &[(String, jiff::Timestamp)]) {
        let values = expiries.iter().map(|(name, expires)| (vec![label("name", name)], expires.as_second()));
        self.gauge("token_expiry_timestamp_seconds", "When a named token expires", values);
    }

    fn tls_certificates(&mut self, in_use: &[crate::operations::TlsCertificateRow]) {
        let expiries = in_use.iter().map(|row| {
            let labels = vec![
                label("used_by", &row.used_by),
                label("option", row.option),
                label("fingerprint", text::clip(&row.fingerprint, 16)),
            ];
            (labels, row.not_after.as_second())
        });
        self.gauge("tls_certificate_expiry_timestamp_seconds", "When a certificate for TLS expires", expiries);
    }

    fn misses(&mut self, counts: &[MissCount]) {
        let open = |open: &MissCount| {
            (vec![label("expectation", &open.expectation), label("partner", &open.partner)], open.count as i64)
        };
        self.gauge(
            "missed_expectations",
            "Missed deadlines whose documents have still not come",
            counts.iter().map(open),
        );
    }

    fn health(&mut self, status: &Status) {
        let free = status.free_space.map(|bytes| (Vec::new(), bytes as i64));
        self.gauge("state_free_bytes", "Free space on the disk of state/", free);

        let count = |impact: Impact| {
            let troubles = status.troubles.iter().filter(|trouble| trouble.impact == impact.name());
            (vec![label("impact", impact.name())], troubles.count() as i64)
        };
        self.gauge("troubles", "What ails the agent", [Impact::Outage, Impact::Partial, Impact::Warning].map(count));
    }

    fn services(&mut self, status: &Status, servers: &[ServerRow]) {
        let waiting = status.deliveries.iter().map(|place| place.waiting as i64).sum();
        self.gauge("waiting_deliveries", "What waits for a queue, a mail address or a hook", [(Vec::new(), waiting)]);

        let pool = status.pool.iter().map(|member| member.state).collect();
        self.by_state("pool_transports", "The Router's pool", &["up", "failing"], pool);
        let nodes = status.nodes.iter().map(|node| node.state).collect();
        self.by_state("nodes", "Agents that share the ledger", &["up", "gone"], nodes);
        let fleet = servers.iter().map(|server| server.state).collect();
        self.by_state("fleet_servers", "The Admin's fleet", &["up", "failing", "unreachable", "unknown"], fleet);
    }
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "In the text format", body = String, content_type = "text/plain")))]
pub async fn metrics(web: App, who: Who) -> Answer<impl IntoResponse> {
    let Readings { counted, status, servers, backlog, misses, certificates, token_expiries } =
        web.perform(&who, ReadMetrics).await?;
    let is_ready = web.agent.foundation.health.outage().is_none() && backlog.is_some();

    let mut scrape = Scrape { registry: Registry::with_prefix("p2pagent") };
    counted.register(&mut scrape.registry);
    scrape.gauge("build_info", "The release", [(vec![label("version", env!("CARGO_PKG_VERSION"))], 1)]);
    scrape.gauge("ready", "Whether the ledger answers and messages are taken", [(Vec::new(), is_ready.into())]);
    scrape.backlog(&backlog.unwrap_or_default());
    scrape.certificates(&certificates.in_use);
    scrape.tls_certificates(&certificates.tls);
    scrape.tokens(&token_expiries);
    scrape.misses(&misses);
    scrape.health(&status);
    if !who.user().scope.is_confined() {
        scrape.services(&status, &servers);
    }

    let mut text = String::new();
    prometheus_text::encode(&mut text, &scrape.registry).map_err(Fault::internal)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}
