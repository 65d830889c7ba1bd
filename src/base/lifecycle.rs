//! The two moments that every service waits for: the start of traffic, and the order to stop.

use tokio_util::sync::CancellationToken;

#[derive(Clone, Default)]
pub struct Lifecycle {
    /// Fires when the whole configuration has run. No traffic flows before.
    pub started: CancellationToken,
    pub stopping: CancellationToken,
}

impl Lifecycle {
    /// Waits until traffic may flow. False if the agent is stopping instead.
    pub async fn wait_for_start(&self) -> bool {
        self.stopping.run_until_cancelled(self.started.cancelled()).await.is_some()
    }
}
