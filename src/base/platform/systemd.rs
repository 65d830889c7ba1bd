//! What systemd is told, if it has started us. Without it, all of this does nothing.

use sd_notify::NotifyState;
use std::{
    sync::mpsc::{self, RecvTimeoutError},
    thread::{self, JoinHandle},
    time::Duration,
};

/// How much more time each request asks for. It is systemd's own default for a start or a stop.
const EXTENSION: Duration = Duration::from_secs(90);
const BETWEEN_REQUESTS: Duration = Duration::from_secs(20);

/// The agent serves.
pub fn report_ready() {
    let _ = sd_notify::notify(&[NotifyState::Ready]);
}

/// The agent has begun to stop, and gives transfers `stop_timeout` to finish.
pub fn report_stopping(stop_timeout: Duration) {
    let _ = sd_notify::notify(&[NotifyState::Stopping, more_time(stop_timeout.saturating_add(EXTENSION))]);
}

/// The protocol's crate counts microseconds in 32 bits, so one request is for 71 minutes at most.
fn more_time(time: Duration) -> NotifyState<'static> {
    NotifyState::ExtendTimeoutUsec(time.as_micros().try_into().unwrap_or(u32::MAX))
}

/// A step of the start whose length depends on the size of the ledger. While this value lives, systemd's start
/// time-out does not run out, and `systemctl status` names the step.
pub struct LongStep {
    end: mpsc::Sender<()>,
    asking: Option<JoinHandle<()>>,
}

impl LongStep {
    pub fn begin(name: &'static str) -> LongStep {
        let (end, ended) = mpsc::channel();
        let ask_until_ended = move || {
            loop {
                let _ = sd_notify::notify(&[NotifyState::Status(name), more_time(EXTENSION)]);
                if ended.recv_timeout(BETWEEN_REQUESTS) != Err(RecvTimeoutError::Timeout) {
                    break;
                }
            }
            let _ = sd_notify::notify(&[NotifyState::Status(""), more_time(EXTENSION)]);
        };

        let is_under_systemd = std::env::var_os("NOTIFY_SOCKET").is_some();
        let start = || thread::Builder::new().name("systemd".to_owned()).spawn(ask_until_ended).ok();
        LongStep { end, asking: is_under_systemd.then(start).flatten() }
    }
}

impl Drop for LongStep {
    fn drop(&mut self) {
        let _ = self.end.send(());
        if let Some(asking) = self.asking.take() {
            let _ = asking.join();
        }
    }
}
