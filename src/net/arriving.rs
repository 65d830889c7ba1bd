//! A request's body while it is on the network, under the limits of size, silence and speed.

use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        text::{self, show_time},
    },
    model::settings::Settings,
    store::spool::SMALL,
};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

pub struct Arriving {
    incoming: Incoming,
    max_size: u64,
    patience: Duration,
    min_rate: u64,
    /// Time spent waiting for the client, as opposed to working on its bytes.
    waited: Duration,
    received: Arc<AtomicU64>,
}

impl Arriving {
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        loop {
            let (began, received) = (Instant::now(), self.received.load(Relaxed));
            let earned = received.checked_div(self.min_rate).map_or(Duration::MAX, |seconds| {
                (self.patience + Duration::from_secs(seconds)).saturating_sub(self.waited)
            });
            let frame = tokio::time::timeout(self.patience.min(earned), self.incoming.frame()).await;
            self.waited += began.elapsed();
            let data = match frame {
                Err(_) if began.elapsed() < self.patience.mul_f32(0.9) => refuse!(
                    TooSlow,
                    "the body comes slower than {} a second (--min-rate)",
                    text::byte_size(self.min_rate)
                ),
                Err(_) => refuse!(
                    TooSlow,
                    "the body stopped after {received} bytes, for {} (--next-receive-timeout)",
                    show_time(self.patience)
                ),
                Ok(None) => return Ok(None),
                Ok(Some(Err(error))) => {
                    let reason =
                        std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string);
                    refuse!(SocketRead, "the body is cut off after {received} bytes: {reason}");
                }
                Ok(Some(Ok(frame))) => frame.into_data().unwrap_or_default(),
            };
            if self.received.fetch_add(data.len() as u64, Relaxed) + data.len() as u64 > self.max_size {
                return Err(too_large(self.max_size));
            }
            if !data.is_empty() {
                return Ok(Some(data));
            }
        }
    }
}

fn too_large(limit: u64) -> Fault {
    Cause::TooLarge.because(format!("the message is larger than {} (--max-size)", text::byte_size(limit)))
}

/// A body as far as it has been read.
pub struct Gathered {
    pub start: Vec<u8>,
    /// There is more.
    pub rest: Option<Arriving>,
    pub failure: Option<Fault>,
    pub expected: Option<u64>,
    pub received: Arc<AtomicU64>,
}

/// Reads until the body ends, fails, or proves large.
pub async fn gather(incoming: Incoming, settings: &Settings) -> Gathered {
    let (expected, max_size, received) =
        (incoming.size_hint().exact(), settings.limits.size, Arc::<AtomicU64>::default());
    let (patience, min_rate) = (settings.timeouts.next_receive, settings.limits.min_rate);
    let mut rest =
        Some(Arriving { incoming, max_size, patience, min_rate, waited: Duration::ZERO, received: received.clone() });
    let mut failure = expected.is_some_and(|len| len > max_size).then(|| too_large(max_size));
    let mut start = Vec::new();
    while let Some(arriving) = rest.as_mut().filter(|_| failure.is_none() && start.len() <= SMALL) {
        match arriving.next().await {
            Ok(Some(data)) => start.extend_from_slice(&data),
            Ok(None) => rest = None,
            Err(fault) => failure = Some(fault),
        }
    }
    Gathered { start, rest: rest.filter(|_| failure.is_none()), failure, expected, received }
}
