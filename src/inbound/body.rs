//! A request's body. A small one is gathered before any thread is spent on it; a large one is read
//! by its own thread as it arrives. Either way a copy goes to the spool, for the archive, for a
//! second pass, or for the error folder.

use crate::{
    base::{
        fault::{Fault, Result},
        stream::{self, Source, read_from_buffer},
    },
    net::arriving::{Arriving, Gathered},
    store::spool::Spool,
};
use bytes::{Buf, Bytes};

use std::{
    io::{self, BufRead, Read, Write},
    sync::{Arc, atomic::AtomicU64},
};
use tokio::runtime::Handle;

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
    pub fn new(Gathered { start, rest, failure, expected, received }: Gathered, spool: Spool) -> Body {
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

    /// One that has all arrived, and is in the spool.
    pub fn stored(spool: Spool) -> Body {
        let whole = Gathered {
            start: Vec::new(),
            rest: None,
            failure: None,
            expected: Some(spool.size()),
            received: Arc::new(spool.size().into()),
        };
        Body { is_started: true, ..Body::new(whole, spool) }
    }

    pub fn is_large(&self) -> bool {
        self.rest.is_some() || self.spool.size() > crate::store::spool::SMALL as u64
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
