//! What this process has counted for `/metrics`. A stranger's text never becomes a label.

use crate::{
    base::{fault::Cause, log::lock},
    model::{Message, Scope, State},
};
use prometheus_client::{
    encoding::{EncodeMetric, MetricEncoder, NoLabelSet},
    metrics::{MetricType, counter::Counter, family::Family},
    registry::Registry,
};
use std::{
    collections::{BTreeMap, HashMap},
    sync::Mutex,
};

/// In the answer for all partners, further ones are counted together.
const MAX_PARTNERS: usize = 200;
const OTHERS: &str = "(other)";
const LATENCY_BUCKETS: [f64; 12] = [0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0, f64::INFINITY];

pub type Labels = Vec<(&'static str, String)>;

pub fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (name, value.to_owned())
}

/// The library's histograms cannot be added up.
#[derive(Debug, Clone, Default)]
struct Latencies {
    sum: f64,
    in_buckets: [u64; LATENCY_BUCKETS.len()],
}

impl EncodeMetric for Latencies {
    fn encode(&self, mut encoder: MetricEncoder) -> std::fmt::Result {
        let buckets: Vec<_> = LATENCY_BUCKETS.into_iter().zip(self.in_buckets).collect();
        encoder.encode_histogram::<NoLabelSet>(self.sum, self.in_buckets.iter().sum(), &buckets, None)
    }

    fn metric_type(&self) -> MetricType {
        MetricType::Histogram
    }
}

/// What has been counted of one partner.
#[derive(Default)]
struct Counts {
    /// Its `partner` in the answer for all partners.
    label: String,
    /// By direction and state.
    messages: BTreeMap<(&'static str, &'static str), u64>,
    /// By direction.
    bytes: BTreeMap<&'static str, u64>,
    /// By direction and cause.
    failures: BTreeMap<(&'static str, &'static str), u64>,
    latencies: Latencies,
}

#[derive(Default)]
pub struct Counters {
    /// The names that are in no pair share the entry `None`.
    by_partner: Mutex<HashMap<Option<String>, Counts>>,
}

impl Counters {
    /// `is_known` says that its names are those of a pair.
    pub fn ended(&self, message: &Message, is_known: bool) {
        self.count(message, is_known, |counts| {
            *counts.messages.entry((message.direction(), message.state.name())).or_default() += 1;
            if message.error.is_none() {
                *counts.bytes.entry(message.direction()).or_default() += message.size;
            }
        });
    }

    pub fn failed(&self, message: &Message, is_known: bool, cause: Cause) {
        let is_refusal = cause == Cause::BadReceipt && message.state == State::Failed;
        let name = if is_refusal { "refused_by_partner" } else { cause.label() };
        self.count(message, is_known, |counts| *counts.failures.entry((message.direction(), name)).or_default() += 1);
    }

    /// A receipt has confirmed it.
    pub fn delivered(&self, message: &Message) {
        let seconds = message.updated.duration_since(message.created).as_secs_f64().max(0.0);
        self.count(message, true, |counts| {
            counts.latencies.sum += seconds;
            counts.latencies.in_buckets[LATENCY_BUCKETS.partition_point(|bound| *bound < seconds)] += 1;
        });
    }

    fn count(&self, message: &Message, is_known: bool, add: impl FnOnce(&mut Counts)) {
        let partner = is_known.then(|| message.partner().to_owned());
        let mut by_partner = lock(&self.by_partner);
        let named = by_partner.len() - usize::from(by_partner.contains_key(&None));

        add(by_partner.entry(partner).or_insert_with_key(|partner| {
            let label = partner.as_deref().filter(|_| named < MAX_PARTNERS).unwrap_or(OTHERS);
            Counts { label: label.to_owned(), ..Counts::default() }
        }));
    }

    pub fn within(&self, scope: &Scope) -> Tally {
        let mut tally = Tally::default();
        for (partner, counts) in lock(&self.by_partner).iter() {
            match partner {
                _ if !scope.is_confined() => tally.add(&counts.label, counts),
                Some(name) if scope.has_partner(name) => tally.add(name, counts),
                _ => {}
            }
        }
        tally
    }
}

/// The counts of some partners, added up.
#[derive(Default)]
pub struct Tally {
    messages: Family<Labels, Counter>,
    bytes: Family<Labels, Counter>,
    failures: Family<Labels, Counter>,
    latencies: Latencies,
}

impl Tally {
    fn add(&mut self, partner: &str, counts: &Counts) {
        for ((direction, state), count) in &counts.messages {
            let labels = vec![label("direction", direction), label("state", state), label("partner", partner)];
            self.messages.get_or_create(&labels).inc_by(*count);
        }
        for (direction, bytes) in &counts.bytes {
            self.bytes.get_or_create(&vec![label("direction", direction)]).inc_by(*bytes);
        }
        for ((direction, cause), count) in &counts.failures {
            self.failures.get_or_create(&vec![label("direction", direction), label("cause", cause)]).inc_by(*count);
        }

        self.latencies.sum += counts.latencies.sum;
        for (total, count) in self.latencies.in_buckets.iter_mut().zip(counts.latencies.in_buckets) {
            *total += count;
        }
    }

    pub fn register(self, registry: &mut Registry) {
        registry.register("messages", "Messages that have reached a final state", self.messages);
        registry.register("document_bytes", "Size of the documents that got through", self.bytes);
        registry.register("failures", "Failed attempts and refused messages", self.failures);
        registry.register("receipt_latency_seconds", "From queueing a send to its verified receipt", self.latencies);
    }
}
