//! What this process has counted for `/metrics`. A stranger's text never becomes a label.

use crate::{
    base::{fault::Cause, log::lock},
    model::Message,
};
use prometheus_client::{
    metrics::{counter::Counter, family::Family, histogram::Histogram},
    registry::Registry,
};
use std::{collections::HashSet, sync::Mutex};

/// Further partners are counted together.
const MAX_PARTNERS: usize = 200;
const LATENCY_BUCKETS: [f64; 11] = [0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0];

pub type Labels = Vec<(&'static str, String)>;

pub struct Counters {
    messages: Family<Labels, Counter>,
    bytes: Family<Labels, Counter>,
    failures: Family<Labels, Counter>,
    latency: Histogram,
    partners: Mutex<HashSet<String>>,
}

pub fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (name, value.to_owned())
}

impl Default for Counters {
    fn default() -> Counters {
        Counters {
            messages: Family::default(),
            bytes: Family::default(),
            failures: Family::default(),
            latency: Histogram::new(LATENCY_BUCKETS),
            partners: Mutex::default(),
        }
    }
}

impl Counters {
    /// `is_known` says that its names are those of a pair.
    pub fn ended(&self, message: &Message, is_known: bool) {
        let name = if message.state.is_inbound() { &message.names.from } else { &message.names.to };
        let mut partners = lock(&self.partners);
        let has_label =
            is_known && (partners.contains(name) || (partners.len() < MAX_PARTNERS && partners.insert(name.clone())));
        drop(partners);
        let direction = label("direction", message.direction());
        let partner = label("partner", if has_label { name } else { "(other)" });
        self.messages.get_or_create(&vec![direction.clone(), label("state", message.state.name()), partner]).inc();
        if message.error.is_none() {
            self.bytes.get_or_create(&vec![direction]).inc_by(message.size);
        }
    }

    pub fn failed(&self, message: &Message, cause: Cause) {
        let is_refusal = cause == Cause::BadReceipt && message.state == crate::model::State::Failed;
        let name = if is_refusal { "refused_by_partner" } else { cause.label() };
        self.failures.get_or_create(&vec![label("direction", message.direction()), label("cause", name)]).inc();
    }

    /// A receipt has confirmed it.
    pub fn delivered(&self, message: &Message) {
        self.latency.observe(message.updated.duration_since(message.created).as_secs_f64().max(0.0));
    }

    pub fn register(&self, registry: &mut Registry) {
        registry.register("messages", "Messages that have reached a final state", self.messages.clone());
        registry.register("document_bytes", "Size of the documents that got through", self.bytes.clone());
        registry.register("failures", "Failed attempts and refused messages", self.failures.clone());
        registry.register(
            "receipt_latency_seconds",
            "From queueing a send to its verified receipt",
            self.latency.clone(),
        );
    }
}
