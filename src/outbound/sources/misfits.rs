//! Reporting the files of an outbox that are not sent because of their names, while its other files go on.

use super::Outboxes;
use crate::{
    base::{
        fault::{Fault, Result},
        log::lock,
    },
    model::{PartnershipId, SendOrder},
    places::source::Trouble,
};
use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    sync::Mutex,
    time::{Duration, Instant},
};

/// Beyond so many files that stay in an outbox, further ones are not reported until the next reminder.
const MOST_REMEMBERED: usize = 1000;
/// Then the files that still stay are reported again, and those that somebody has taken away are forgotten.
const BETWEEN_REMINDERS: Duration = Duration::from_secs(24 * 60 * 60);

pub struct Misfits {
    trouble: Trouble,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The files that have stayed. Each scan finds them again, but each is reported once.
    reported: HashSet<PathBuf>,
    next_reminder: Option<Instant>,
    first: Option<Fault>,
    count: usize,
}

impl Misfits {
    pub fn new(outboxes: &Outboxes, order: &SendOrder) -> Misfits {
        let events = outboxes.outbound.queue.events.clone();
        let SendOrder { names, scheme, .. } = order.clone();
        let subject = format!("{names}: a file is not sent");
        let trouble = Trouble::new(outboxes.store.clone(), "OUTM", subject, move || events.of_sends(&names, scheme));
        Misfits { trouble, state: Mutex::default() }
    }

    /// Its name gives no pair, or does not match. `kept` is where it is now, if it has left the outbox.
    pub fn note_turned_away(&self, file: &Path, fault: &Fault, kept: Option<String>) {
        let subject = format!("outbox {}: a file has a name that cannot be sent", folder_of(file));
        match kept {
            Some(kept) => self.report(subject, file, fault, &format!("it is now {kept}")),
            None if self.is_new(file) => self.report(subject, file, fault, "it stays in the outbox"),
            None => {}
        }
    }

    /// Its pair cannot be sent to just now.
    pub fn note_waiting(&self, names: &PartnershipId, file: &Path, fault: &Fault) {
        if self.is_new(file) {
            let subject = format!("outbox {}: the files for {names} wait", folder_of(file));
            self.report(subject, file, fault, "it waits in the outbox");
        }
    }

    /// A later file of this name is another one, and gets its own report.
    pub fn note_sealed(&self, file: &Path) {
        lock(&self.state).reported.remove(file);
    }

    /// Fails if any file was not sent, for a single pass that has queued so many others.
    pub fn check_none(&self, queued: usize) -> Result<()> {
        let state = lock(&self.state);
        let summary = format!("{queued} file(s) are queued, but {} are not. The first", state.count);
        state.first.clone().map_or(Ok(()), |fault| Err(fault.during(summary)))
    }

    fn is_new(&self, file: &Path) -> bool {
        let mut state = lock(&self.state);
        let now = Instant::now();
        if state.next_reminder.is_none_or(|reminder| reminder <= now) {
            state.reported.clear();
            state.next_reminder = Some(now + BETWEEN_REMINDERS);
        }
        state.reported.len() < MOST_REMEMBERED && state.reported.insert(file.to_owned())
    }

    fn report(&self, subject: String, file: &Path, fault: &Fault, fate: &str) {
        let fault = fault.clone().during(format_args!("{} is not sent", file.display())).and(fate);
        self.trouble.report(subject, fault.to_string());

        let mut state = lock(&self.state);
        state.count += 1;
        state.first.get_or_insert(fault);
    }
}

fn folder_of(file: &Path) -> std::path::Display<'_> {
    file.parent().unwrap_or(file).display()
}
