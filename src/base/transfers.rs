//! The large transfers in progress, for the console's progress lines.

use super::{log::lock, text};
use std::{
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

/// A transfer that ends sooner is never shown.
const SHOWN_AFTER: Duration = Duration::from_millis(500);

#[derive(Clone, Default)]
pub struct Transfers(Arc<Mutex<Vec<Weak<Transfer>>>>);

pub struct Transfer {
    /// The AS2 name of the far side. Empty where that is not read, as on a Router.
    partner: String,
    label: String,
    total: Option<u64>,
    pub done: Arc<AtomicU64>,
    began: Instant,
}

impl Transfers {
    /// Shows a transfer's progress for as long as the result is held.
    pub fn track(&self, partner: &str, label: String, total: Option<u64>, done: Arc<AtomicU64>) -> Arc<Transfer> {
        let transfer = Arc::new(Transfer { partner: partner.to_owned(), label, total, done, began: Instant::now() });

        let mut transfers = lock(&self.0);
        transfers.retain(|other| other.strong_count() > 0);
        transfers.push(Arc::downgrade(&transfer));
        transfer
    }

    /// A line for each transfer that has been going for a while.
    pub fn progress(&self) -> Vec<String> {
        self.progress_with(|_| true)
    }

    /// The same, for the partners that are wanted.
    pub fn progress_with(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
        let transfers = lock(&self.0);
        let running = transfers.iter().filter_map(Weak::upgrade).filter(|transfer| is_wanted(&transfer.partner));
        running.filter(|transfer| transfer.began.elapsed() >= SHOWN_AFTER).map(|transfer| transfer.line()).collect()
    }
}

impl Transfer {
    fn line(&self) -> String {
        let done = self.done.load(Relaxed);
        let share = match self.total {
            Some(total) => format!("{}% of {}", done.min(total) * 100 / total.max(1), text::byte_size(total)),
            None => text::byte_size(done),
        };
        let rate = done as f64 / self.began.elapsed().as_secs_f64();
        format!("{}: {share}, {}/s", text::printable(&self.label), text::byte_size(rate as u64))
    }
}
