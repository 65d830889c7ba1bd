//! A request's body. A small one is gathered before any thread is spent on it; a large one is read
//! by its own thread as it arrives. Either way a copy goes to the spool, for the archive, for a
//! second pass, or for the error folder.

use crate::{
    base::{
        fault::{Fault, Result},
        stream::{self, Source, read_from_buffer},
    },
    net::arriving::{Arriving, Gathered},
    store::spool::{SMALL, Spool},
};
use bytes::{Buf, Bytes};
use std::{
    io::{self, BufRead, Read, Write},
    sync::{Arc, atomic::AtomicU64},
};
use tokio::runtime::Handle;

pub(super) struct Body {
    /// Read from the network and not yet handed out.
    block: Bytes,
    is_block_spooled: bool,
    rest: Rest,
    /// The first pass has begun, so any further one reads the spool.
    is_started: bool,
    spool: Spool,
    pub expected: Option<u64>,
    pub received: Arc<AtomicU64>,
}

/// What follows the present block.
enum Rest {
    Nothing,
    Arriving(Arriving, Handle),
    /// There was more, and this is why it will not come.
    Lost(Fault),
}

impl Body {
    /// Only on the async runtime, which will read the rest.
    pub fn new(gathered: Gathered, spool: Spool) -> Body {
        let Gathered { start, rest, failure, expected, received } = gathered;
        let rest = match (rest, failure) {
            (_, Some(fault)) => Rest::Lost(fault),
            (Some(arriving), None) => Rest::Arriving(arriving, Handle::current()),
            (None, None) => Rest::Nothing,
        };
        Body { block: start.into(), is_block_spooled: false, rest, is_started: false, spool, expected, received }
    }

    /// One that has all arrived, and is in the spool.
    pub fn stored(spool: Spool) -> Body {
        Body {
            block: Bytes::new(),
            is_block_spooled: true,
            rest: Rest::Nothing,
            is_started: true,
            expected: Some(spool.size()),
            received: Arc::new(spool.size().into()),
            spool,
        }
    }

    pub fn is_large(&self) -> bool {
        matches!(self.rest, Rest::Arriving(..)) || self.spool.size() > SMALL as u64
    }

    pub fn failure(&self) -> Option<&Fault> {
        match &self.rest {
            Rest::Lost(fault) => Some(fault),
            _ => None,
        }
    }

    /// The whole body, if it is small and has not been read yet.
    pub fn whole(&self) -> Option<Bytes> {
        (matches!(self.rest, Rest::Nothing) && !self.is_started).then(|| self.block.clone())
    }

    /// Gives up on the part that has not arrived.
    pub fn abandon(&mut self, fault: &Fault) {
        if let Rest::Arriving(..) = self.rest {
            self.rest = Rest::Lost(fault.clone());
        }
    }

    /// Reads to the end, and hands over the copy.
    pub fn into_spool(mut self) -> Result<Spool> {
        stream::drain(&mut self)?;
        Ok(self.spool)
    }

    fn read_next_block(&mut self) -> Result<()> {
        if let Rest::Arriving(arriving, runtime) = &mut self.rest {
            match runtime.block_on(arriving.next()) {
                Ok(Some(block)) => {
                    self.block = block;
                    self.is_block_spooled = false;
                }
                Ok(None) => self.rest = Rest::Nothing,
                Err(fault) => self.rest = Rest::Lost(fault),
            }
        }
        self.failure().map_or(Ok(()), |fault| Err(fault.clone()))
    }
}

impl BufRead for Body {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.block.is_empty() {
            self.read_next_block()?;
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
