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
            let began = Instant::now();
            let received = self.received.load(Relaxed);
            // Each `min_rate` bytes that have come earn the client one more second.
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
    /// What is still to come of a large body.
    pub rest: Option<Arriving>,
    pub failure: Option<Fault>,
    pub expected: Option<u64>,
    pub received: Arc<AtomicU64>,
}

/// Reads until the body ends, fails, or proves large.
pub async fn gather(incoming: Incoming, settings: &Settings) -> Gathered {
    let mut body = Gathered {
        start: Vec::new(),
        rest: None,
        failure: None,
        expected: incoming.size_hint().exact(),
        received: Arc::default(),
    };
    let max_size = settings.limits.size;
    if body.expected.is_some_and(|len| len > max_size) {
        return Gathered { failure: Some(too_large(max_size)), ..body };
    }

    let mut arriving = Arriving {
        incoming,
        max_size,
        patience: settings.timeouts.next_receive,
        min_rate: settings.limits.min_rate,
        waited: Duration::ZERO,
        received: body.received.clone(),
    };
    while body.start.len() <= SMALL {
        match arriving.next().await {
            Ok(Some(data)) => body.start.extend_from_slice(&data),
            Ok(None) => return body,
            Err(fault) => return Gathered { failure: Some(fault), ..body },
        }
    }
    Gathered { rest: Some(arriving), ..body }
}
