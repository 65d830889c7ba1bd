//! Tells of the files that cannot be taken out of one remote outbox: once for all of them, and not at each try.

use crate::{
    base::{
        fault::{Cause, Fault},
        log,
    },
    model::RemoteAddress,
    scheduler::health::{Health, Indicator, Part},
};

/// The file of a send that has ended.
pub(super) struct StuckFile {
    pub message: i64,
    pub fault: Fault,
}

/// What one pass over a folder's claims has found.
#[derive(Default)]
pub(super) struct StuckFiles {
    first: Option<StuckFile>,
    count: usize,
}

impl StuckFiles {
    pub fn add(&mut self, file: StuckFile) {
        self.first.get_or_insert(file);
        self.count += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }
}

pub(super) struct StuckReport {
    outbox: RemoteAddress,
    indicator: Indicator,
    logged: Option<Cause>,
}

impl StuckReport {
    pub fn new(health: &Health, outbox: &RemoteAddress) -> StuckReport {
        let indicator = health.indicator(Part::new("sent files", format!("in {outbox}")));
        StuckReport { outbox: outbox.clone(), indicator, logged: None }
    }

    pub fn note(&mut self, files: &StuckFiles) {
        let outbox = &self.outbox;
        let Some(StuckFile { message, fault }) = &files.first else {
            self.indicator.clear();
            if self.logged.take().is_some() {
                log::ok!("OUTM", log::AGENT, "no file is stuck in the outbox {outbox} any longer");
            }
            return;
        };

        let text = format!(
            "{} file(s) whose sends have ended stay in the outbox {outbox} for now, and are not sent again, such as \
             that of message {message}: {fault}",
            files.count
        );
        if self.logged.replace(fault.cause) != Some(fault.cause) {
            log::error!("OUTM", log::AGENT, "{text}");
        }
        self.indicator.raise(text);
    }

    /// The outbox's own server is away. The send that watches it alerts of that.
    pub fn note_outage(&self, fault: &Fault) {
        self.indicator.show(format!("outbox {}: {fault}", self.outbox));
    }
}
