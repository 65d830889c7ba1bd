//! Small reader and writer adapters that the message layers are stacked from.

use std::io::{self, BufRead, Read, Write};

/// How much a layer works on at a time.
pub const BLOCK: usize = 64 * 1024;

/// Implements `Read` for a type whose real interface is `BufRead`.
macro_rules! read_from_buffer {
    () => {
        fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
            let available = std::io::BufRead::fill_buf(self)?;
            let n = available.len().min(out.len());
            out[..n].copy_from_slice(&available[..n]);
            std::io::BufRead::consume(self, n);
            Ok(n)
        }
    };
}
pub(crate) use read_from_buffer;

/// Hands each block of `source` to `each`, until the end. Returns the byte count.
pub fn pump(source: &mut dyn BufRead, mut each: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<u64> {
    let mut total = 0;
    loop {
        let block = source.fill_buf()?;
        let n = block.len();
        if n == 0 {
            return Ok(total);
        }
        each(block)?;
        source.consume(n);
        total += n as u64;
    }
}

pub fn drain(source: &mut dyn BufRead) -> io::Result<u64> {
    pump(source, |_| Ok(()))
}

/// Reads to the end, or gives `None` once more than `limit` bytes have come.
pub fn read_bounded(source: &mut dyn Read, limit: usize) -> io::Result<Option<Vec<u8>>> {
    // Without room from the start, a small file takes half a dozen reads.
    const USUAL_SIZE: usize = 4096;

    let mut bytes = Vec::with_capacity(USUAL_SIZE.min(limit));
    source.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() <= limit).then_some(bytes))
}

/// Look-ahead of any size. It copies only when a request spans two of the source's blocks.
pub struct Window<'a> {
    source: &'a mut dyn BufRead,
    held: Vec<u8>,
    at: usize,
}

impl<'a> Window<'a> {
    pub fn new(source: &'a mut dyn BufRead) -> Self {
        Window { source, held: Vec::new(), at: 0 }
    }

    /// At least `wanted` bytes, or all that are left. Consumes nothing.
    pub fn peek(&mut self, wanted: usize) -> io::Result<&[u8]> {
        if self.at == self.held.len() && self.source.fill_buf()?.len() >= wanted {
            return self.source.fill_buf();
        }
        if self.held.len() - self.at < wanted {
            self.held.drain(..self.at);
            self.at = 0;
            while self.held.len() < wanted {
                let block = self.source.fill_buf()?;
                let n = block.len().min(BLOCK);
                if n == 0 {
                    break;
                }
                self.held.extend_from_slice(&block[..n]);
                self.source.consume(n);
            }
        }
        Ok(&self.held[self.at..])
    }
}

impl BufRead for Window<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.at < self.held.len() { Ok(&self.held[self.at..]) } else { self.source.fill_buf() }
    }

    fn consume(&mut self, n: usize) {
        if self.at < self.held.len() { self.at += n } else { self.source.consume(n) }
    }
}

impl Read for Window<'_> {
    read_from_buffer!();
}

/// Shows every byte that is read to an observer, once.
pub struct Tap<'a, F> {
    source: &'a mut dyn BufRead,
    observe: F,
    seen: usize,
}

impl<'a, F: FnMut(&[u8]) -> io::Result<()>> Tap<'a, F> {
    pub fn new(source: &'a mut dyn BufRead, observe: F) -> Self {
        Tap { source, observe, seen: 0 }
    }
}

impl<F: FnMut(&[u8]) -> io::Result<()>> BufRead for Tap<'_, F> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let block = self.source.fill_buf()?;
        if block.len() > self.seen {
            (self.observe)(&block[self.seen..])?;
            self.seen = block.len();
        }
        Ok(block)
    }

    fn consume(&mut self, n: usize) {
        self.seen -= n;
        self.source.consume(n);
    }
}

impl<F: FnMut(&[u8]) -> io::Result<()>> Read for Tap<'_, F> {
    read_from_buffer!();
}

/// A conversion that works block by block.
pub trait Convert {
    /// Appends what `input` becomes. An empty `input` is the end, and comes once.
    fn convert(&mut self, input: &[u8], out: &mut Vec<u8>) -> io::Result<()>;
}

/// Reads `source` through a [`Convert`].
pub struct Converted<R, C> {
    source: R,
    pub converter: C,
    out: Vec<u8>,
    at: usize,
    ended: bool,
}

impl<R: BufRead, C: Convert> Converted<R, C> {
    pub fn new(source: R, converter: C) -> Self {
        Converted { source, converter, out: Vec::new(), at: 0, ended: false }
    }
}

impl<R: BufRead, C: Convert> BufRead for Converted<R, C> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.at == self.out.len() && !self.ended {
            self.out.clear();
            self.at = 0;
            let input = self.source.fill_buf()?;
            let n = input.len().min(BLOCK);
            self.ended = n == 0;
            self.converter.convert(&input[..n], &mut self.out)?;
            self.source.consume(n);
        }
        Ok(&self.out[self.at..])
    }

    fn consume(&mut self, n: usize) {
        self.at += n;
    }
}

impl<R: BufRead, C: Convert> Read for Converted<R, C> {
    read_from_buffer!();
}

/// A writer made of a closure.
pub struct Sink<F>(pub F);

impl<F: FnMut(&[u8]) -> io::Result<()>> Write for Sink<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (self.0)(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Bytes that can be read from their start again, for a second pass.
pub trait Source {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>>;
}

impl Source for &[u8] {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        Ok(Box::new(*self))
    }
}

/// Room to write bytes and read them back.
pub trait Scratch: Write + Source {}

impl<T: Write + Source> Scratch for T {}

impl Source for Vec<u8> {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        Ok(Box::new(self.as_slice()))
    }
}
