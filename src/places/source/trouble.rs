//! Telling the operator why a source gets nowhere.

use crate::{
    base::{
        fault::Fault,
        log::{self, lock},
    },
    places::events::Subscriptions,
    scheduler::health::Indicator,
    store::Store,
};
use std::sync::{Arc, Mutex};

pub struct Trouble {
    store: Arc<Store>,
    log_tag: &'static str,
    /// What waits, as the start of a sentence.
    subject: String,
    /// The source, for faults that do not name it.
    source: Option<String>,
    /// Who is alerted. It is asked each time, since the settings may change.
    subscriptions: Box<dyn Fn() -> Subscriptions + Send + Sync>,
    latest: Mutex<Option<Fault>>,
    indicator: Option<Indicator>,
}

impl Trouble {
    pub fn new(
        store: Arc<Store>,
        log_tag: &'static str,
        subject: String,
        subscriptions: impl Fn() -> Subscriptions + Send + Sync + 'static,
    ) -> Trouble {
        let subscriptions = Box::new(subscriptions);
        Trouble { store, log_tag, subject, source: None, subscriptions, latest: Mutex::default(), indicator: None }
    }

    /// Puts the name of the source in front of each fault.
    pub fn in_source(self, source: String) -> Trouble {
        Trouble { source: Some(source), ..self }
    }

    /// Has each fault show in the agent's health for as long as it lasts.
    pub fn shown_by(self, indicator: Indicator) -> Trouble {
        Trouble { indicator: Some(indicator), ..self }
    }

    /// Remembers the fault, and reports it if it is of a new kind.
    pub fn note(&self, fault: &Fault) {
        let fault = match &self.source {
            Some(source) => fault.clone().during(source),
            None => fault.clone(),
        };
        let line = format!("{}: {fault}", self.subject);
        if let Some(indicator) = &self.indicator {
            indicator.show(line.clone());
        }

        let earlier = lock(&self.latest).replace(fault.clone());
        if earlier.is_none_or(|earlier| earlier.cause != fault.cause) {
            self.report(self.subject.clone(), line);
        }
    }

    pub fn clear(&self) {
        *lock(&self.latest) = None;
        if let Some(indicator) = &self.indicator {
            indicator.clear();
        }
    }

    pub fn latest(&self) -> Option<Fault> {
        lock(&self.latest).clone()
    }

    /// Logs the line and raises an alert. Alerts with one subject are gathered.
    pub fn report(&self, subject: String, line: String) {
        log::error!(self.log_tag, log::AGENT, "{line}");

        let subscriptions = (self.subscriptions)();
        if subscriptions.has_alerts() {
            // The ledger may be the very thing that is in trouble, and then the log alone has the news.
            let _ = self.store.ledger.write(move |db| subscriptions.alert(db, &subject, &line)).wait();
        }
    }
}
