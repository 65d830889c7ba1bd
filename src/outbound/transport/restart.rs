//! AS2 Restart as the sender: ask how much the partner holds, and post the rest.

use super::{Attempted, Resumable, exits::Poster};
use crate::{
    base::log,
    net::client::{Outgoing, Route},
    protocol::mime::Headers,
};
use std::{sync::atomic::Ordering::Relaxed, time::Duration};

/// A transfer that breaks after this much progress is resumed at once, and does not count as an attempt.
const PROGRESS: u64 = 64 * 1024;
/// The time that the partner gets to take in what was still on its way.
const SETTLE: Duration = Duration::from_millis(250);
const RANGE_NOT_SATISFIABLE: u16 = 416;

pub(super) struct Resumption<'a> {
    pub poster: Poster<'a>,
    pub route: Route,
    /// They include the ETag.
    pub headers: Headers,
    pub body: Outgoing,
}

impl Resumption<'_> {
    pub async fn post(&self, resumable: &Resumable) -> Attempted {
        let mut held = if resumable.is_first_attempt { 0 } else { self.held_by_partner().await };
        let mut may_resume = true;
        let mut last_try = None;
        loop {
            // If the partner holds all the bytes, the last one goes again, to get the MDN.
            let start = held.min(self.body.size().saturating_sub(1));
            let this_try = self.post_from(start, resumable.message).await.after(last_try.as_ref());

            match &this_try {
                Attempted::Answered { answer, .. } if answer.status == RANGE_NOT_SATISFIABLE && start > 0 => {
                    held = 0;
                    may_resume = false;
                }
                Attempted::Answered { .. } => return this_try,
                _ if !may_resume || self.body.sent.load(Relaxed) < PROGRESS => return this_try,
                _ => {
                    tokio::time::sleep(SETTLE).await;
                    let held_before = std::mem::replace(&mut held, self.held_by_partner().await);
                    if held < held_before + PROGRESS {
                        return this_try;
                    }
                }
            }
            last_try = Some(this_try);
        }
    }

    async fn post_from(&self, start: u64, message: i64) -> Attempted {
        let size = self.body.size();
        let mut headers = self.headers.clone();
        if start > 0 {
            log::ok!("HPOS", log::AGENT, "message {message} resumes at byte {start} of {size}");
            headers.push("Content-Range", format!("bytes {start}-{}/{size}", size - 1));
        }

        // After a break, only the partner can say where to go on, so the client must not repeat by itself.
        let route = Route { reuses_connections: false, ..self.route.clone() };
        self.poster.post(&route, &headers, self.body.from(start)).await
    }

    /// How many bytes the partner has. If that is in any doubt, the transfer starts again.
    async fn held_by_partner(&self) -> u64 {
        let mut question = Headers::default();
        for (name, value) in self.headers.iter() {
            if !["Content-", "Disposition-", "Receipt-"].iter().any(|start| name.starts_with(start)) {
                question.push(name, value);
            }
        }

        let route = Route { method: hyper::Method::HEAD, chunked: false, ..self.route.clone() };
        let held = match self.poster.post(&route, &question, Outgoing::bytes(Vec::new())).await {
            Attempted::Answered { answer, .. } if answer.status == 200 => answer.wire.headers.get("Content-Length"),
            _ => None,
        };
        held.and_then(|held| held.parse().ok()).filter(|held| *held <= self.body.size()).unwrap_or(0)
    }
}
