//! `/metrics`: the process's counters, and gauges that are read at each scrape.

use super::{
    App, attention, command,
    problem::Answer,
    shaped,
    shapes::{Server, Status, word},
};
use crate::{
    agent::Agent,
    base::fault::Fault,
    counters::{Labels, label},
};
use axum::{http::header, response::IntoResponse};
use prometheus_client::{
    encoding::prometheus_text,
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};
use std::sync::Arc;

/// Those that expire first.
const MAX_CERTIFICATES: usize = 100;

fn by_state(states: &[&str], found: &[&String]) -> Vec<(Labels, i64)> {
    let count =
        |state: &&str| (vec![label("state", state)], found.iter().filter(|other| *other == state).count() as i64);
    states.iter().map(count).collect()
}

/// Blocks.
fn scrape(agent: &Arc<Agent>) -> Answer<String> {
    let mut registry = Registry::with_prefix("p2pagent");
    agent.context.counters.register(&mut registry);
    let mut gauge = |name: &str, help: &str, values: Vec<(Labels, i64)>| {
        let family = Family::<Labels, Gauge>::default();
        for (labels, value) in values {
            family.get_or_create(&labels).set(value);
        }
        registry.register(name, help, family);
    };

    let queues = attention::queues(agent);
    let troubles = queues.as_ref().and_then(|_| attention::troubles(agent)).unwrap_or_default();
    let is_ready = agent.trouble().is_none() && queues.is_some();
    gauge("build_info", "The release", vec![(vec![label("version", env!("CARGO_PKG_VERSION"))], 1)]);
    gauge("ready", "Whether the ledger answers and messages are taken", vec![(Vec::new(), is_ready.into())]);
    let of_queues = |value: fn(&attention::Queue) -> u64| {
        queues.iter().flatten().map(|queue| (vec![label("kind", &queue.kind)], value(queue) as i64)).collect()
    };
    gauge("queue_depth", "Sends, receipts to post, and waits for a receipt", of_queues(|queue| queue.depth));
    gauge("queue_oldest_age_seconds", "Age of the oldest message among them", of_queues(|queue| queue.oldest_seconds));
    let open = troubles.iter().map(|trouble| (vec![label("kind", &word(&trouble.kind))], trouble.count as i64));
    gauge("attention_messages", "Messages on the dashboard, up to 1000 of a kind", open.collect());

    let expiries = attention::certificates(agent, MAX_CERTIFICATES)?.1.into_iter().map(|key| {
        let labels = [
            ("from", &*key.from),
            ("to", &key.to),
            ("usage", &key.usage),
            ("fingerprint", crate::base::text::clip(&key.fingerprint, 16)),
        ];
        (labels.map(|(name, value)| label(name, value)).to_vec(), attention::expiry(&key).as_second())
    });
    gauge("certificate_expiry_timestamp_seconds", "When a certificate in use expires", expiries.collect());

    let (status, servers): (Status, Vec<Server>) =
        (shaped(command(agent, &["status"])?)?, shaped(command(agent, &["listservers"])?)?);
    let waiting = status.deliveries.iter().map(|place| place.waiting as i64).sum();
    gauge("waiting_deliveries", "What waits for a queue, a mail address or a hook", vec![(Vec::new(), waiting)]);
    gauge(
        "pool_transports",
        "The Router's pool",
        by_state(&["up", "failing"], &status.pool.iter().map(|member| &member.state).collect::<Vec<_>>()),
    );
    gauge(
        "nodes",
        "Agents that share the ledger",
        by_state(&["up", "gone"], &status.nodes.iter().map(|node| &node.state).collect::<Vec<_>>()),
    );
    let fleet: Vec<_> = servers.iter().map(|server| &server.state).collect();
    gauge("fleet_servers", "The Admin's fleet", by_state(&["up", "failing", "unreachable", "unknown"], &fleet));

    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry).map_err(Fault::internal)?;
    Ok(text)
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "In the text format", body = String, content_type = "text/plain")))]
pub async fn metrics(web: App) -> Answer<impl IntoResponse> {
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], web.look(scrape).await?))
}
