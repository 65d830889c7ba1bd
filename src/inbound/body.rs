//! A request's body. A small one is gathered before any thread is spent on it; a large one is read
//! by its own thread as it arrives. Either way a copy goes to the spool, for the archive, for a
//! second pass, or for the error folder.

use crate::{
    command::{Layers, table, values::show_time},
    fault::{Cause, Fault, Result, refuse},
    store::spool::{SMALL, Spool},
    stream::{self, Source, read_from_buffer},
    text,
};
use bytes::{Buf, Bytes};
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use std::{
    io::{self, BufRead, Read, Write},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};
use tokio::runtime::Handle;

/// The part that is still on the network.
struct Arriving {
    incoming: Incoming,
    max_size: u64,
    patience: Duration,
    min_rate: u64,
    /// Time spent waiting for the client, as opposed to working on its bytes.
    waited: Duration,
    received: Arc<AtomicU64>,
}

impl Arriving {
    async fn next(&mut self) -> Result<Option<Bytes>> {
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

pub struct Body {
    /// Read from the network and not yet handed out.
    block: Bytes,
    is_block_spooled: bool,
    rest: Option<Arriving>,
    /// Why the rest will not come.
    failure: Option<Fault>,
    is_started: bool,
    runtime: Handle,
    spool: Spool,
    pub expected: Option<u64>,
    pub received: Arc<AtomicU64>,
}

impl Body {
    /// Reads until the body ends, fails, or proves large.
    pub async fn gather(incoming: Incoming, options: Layers<'_>, spool: Spool) -> Body {
        let (expected, max_size, received) =
            (incoming.size_hint().exact(), options.value(table::MAX_SIZE), Arc::<AtomicU64>::default());
        let (patience, min_rate) = (options.value(table::NEXT_RECEIVE), options.value(table::MIN_RATE));
        let mut rest = Some(Arriving {
            incoming,
            max_size,
            patience,
            min_rate,
            waited: Duration::ZERO,
            received: received.clone(),
        });
        let mut failure = expected.is_some_and(|len| len > max_size).then(|| too_large(max_size));
        let mut start = Vec::new();
        while let Some(arriving) = rest.as_mut().filter(|_| failure.is_none() && start.len() <= SMALL) {
            match arriving.next().await {
                Ok(Some(data)) => start.extend_from_slice(&data),
                Ok(None) => rest = None,
                Err(fault) => failure = Some(fault),
            }
        }
        let rest = rest.filter(|_| failure.is_none());
        Body {
            block: start.into(),
            is_block_spooled: false,
            rest,
            failure,
            is_started: false,
            runtime: Handle::current(),
            spool,
            expected,
            received,
        }
    }

    pub fn is_large(&self) -> bool {
        self.rest.is_some()
    }

    pub fn failure(&self) -> Option<&Fault> {
        self.failure.as_ref()
    }

    /// The whole body, if it is small and has not been read yet.
    pub fn whole(&self) -> Option<Bytes> {
        (self.rest.is_none() && self.failure.is_none() && !self.is_started).then(|| self.block.clone())
    }

    /// Gives up on the part that has not arrived.
    pub fn abandon(&mut self, fault: &Fault) {
        if self.rest.take().is_some() {
            self.failure = Some(fault.clone());
        }
    }

    /// Reads to the end, and hands over the copy.
    pub fn into_spool(mut self) -> Result<Spool> {
        stream::drain(&mut self)?;
        Ok(self.spool)
    }
}

impl BufRead for Body {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.block.is_empty() {
            match self.rest.as_mut().map(|rest| self.runtime.block_on(rest.next())) {
                Some(Ok(Some(block))) => (self.block, self.is_block_spooled) = (block, false),
                Some(ended) => (self.rest, self.failure) = (None, ended.err()),
                None => {}
            }
            if let Some(fault) = &self.failure {
                return Err(fault.clone().into());
            }
        }
        if !self.is_block_spooled {
            self.spool.write_all(&self.block)?;
            self.is_block_spooled = true;
        }
        Ok(&self.block)
    }

    fn consume(&mut self, n: usize) {
        self.block.advance(n);
    }
}

impl Read for Body {
    read_from_buffer!();
}

impl Source for Body {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        if !std::mem::replace(&mut self.is_started, true) {
            return Ok(Box::new(self));
        }
        stream::drain(self)?;
        self.spool.start()
    }
}
