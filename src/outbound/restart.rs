//! AS2 Restart as the sender: ask how much the partner holds, and post the rest.

use super::Outbound;
use crate::{
    base::log,
    net::client::{Answer, Failure, Outgoing, Route},
    protocol::mime::Headers,
    registry::Config,
};
use std::{sync::Arc, time::Duration};

/// A break after this much headway is resumed at once, and spends no attempt.
const HEADWAY: u64 = 64 * 1024;
/// For the partner to take in what was still on its way.
const SETTLE: Duration = Duration::from_millis(250);

impl Outbound {
    /// Any doubt means: start again.
    async fn held_by_partner(&self, config: &Arc<Config>, route: &Route, headers: &Headers, len: u64) -> u64 {
        let is_asked =
            |name: &str| !["Content-", "Disposition-", "Receipt-"].iter().any(|start| name.starts_with(start));
        let asking = headers
            .iter()
            .filter(|(name, _)| is_asked(name))
            .fold(Headers::default(), |all, (name, value)| all.with(name, value));
        let route = Route { method: hyper::Method::HEAD, chunked: false, ..route.clone() };
        let answer = self
            .post(config, route, &asking, Outgoing::bytes(Vec::new()))
            .await
            .0
            .ok()
            .filter(|answer| answer.status == 200);
        answer
            .and_then(|answer| answer.wire.headers.get("Content-Length")?.parse().ok())
            .filter(|held| *held <= len)
            .unwrap_or(0)
    }

    /// As [`Outbound::post`]. `headers` have the ETag.
    pub(super) async fn post_resuming(
        &self,
        config: &Arc<Config>,
        route: Route,
        headers: &Headers,
        body: Outgoing,
        (id, is_first): (i64, bool),
    ) -> (Result<Answer, Failure>, bool) {
        let (len, mut in_doubt, mut may_resume) = (body.size(), false, true);
        let mut held = if is_first { 0 } else { self.held_by_partner(config, &route, headers, len).await };
        loop {
            // If it holds them all, the last byte goes again, to get the receipt.
            let start = held.min(len.saturating_sub(1));
            let mut headers = headers.clone();
            if start > 0 {
                log::ok!("HPOS", log::AGENT, "message {id} resumes at byte {start} of {len}");
                headers.push("Content-Range", format!("bytes {start}-{}/{len}", len - 1));
            }
            // After a break, only the partner can say where to go on, so the client must not repeat by itself.
            let unrepeated = Route { reuses_connections: false, ..route.clone() };
            let (result, doubt) = self.post(config, unrepeated, &headers, body.from(start)).await;
            in_doubt |= doubt || result.as_ref().is_err_and(|failure| failure.may_have_arrived);
            match &result {
                Ok(answer) if answer.status == 416 && start > 0 => (held, may_resume) = (0, false),
                Err(_) if may_resume && body.sent.load(std::sync::atomic::Ordering::Relaxed) >= HEADWAY => {
                    tokio::time::sleep(SETTLE).await;
                    let earlier =
                        std::mem::replace(&mut held, self.held_by_partner(config, &route, &headers, len).await);
                    if held < earlier + HEADWAY {
                        return (result, in_doubt);
                    }
                }
                _ => return (result, in_doubt),
            }
        }
    }
}
