//! CompressedData (RFC 3274).

use super::{
    ber::{Reader, tag},
    encode, oid,
};
use crate::base::{
    fault::{AlgorithmUse, Cause, Fault, Problem, Result, refuse},
    stream::{BLOCK, read_from_buffer},
    text,
};
use flate2::{Compression, Decompress, FlushDecompress, Status, write::ZlibEncoder};
use std::io::{self, BufRead, Read, Write};

/// Writes the zlib stream of what `content` writes.
pub fn deflate(out: &mut dyn Write, content: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let mut encoder = ZlibEncoder::new(out, Compression::new(3));
    content(&mut encoder)?;
    encoder.finish()?;
    Ok(())
}

/// All of a CompressedData that comes before a zlib stream of `len` bytes.
pub fn header(len: u64) -> Vec<u8> {
    let content = encode::open(tag::explicit(0), &[&encode::open(tag::OCTET_STRING, &[], len)], len);
    let content = encode::open(tag::SEQUENCE, &[&encode::oid(oid::DATA), &content], len);
    let fields = [encode::integer(0), encode::algorithm(oid::ZLIB, &[]), content];
    super::content_info(oid::COMPRESSED_DATA, &fields.concat(), len)
}

/// Reads up to the zlib stream's octets, where the reader then stands.
pub fn begin(reader: &mut Reader) -> Result<()> {
    let (id, _) = reader.element()?.algorithm()?;
    if id != oid::ZLIB {
        return Err(Problem::Unsupported { purpose: AlgorithmUse::Compression, name: super::names::of(id) }.into());
    }
    reader.enter(tag::SEQUENCE, "encapContentInfo")?;
    reader.element()?.oid()?;
    reader.enter(tag::explicit(0), "eContent")
}

/// Reads a zlib stream, which must be whole and expand to no more than a limit.
pub struct Inflate<'a> {
    source: &'a mut dyn BufRead,
    state: Decompress,
    out: Vec<u8>,
    ready: std::ops::Range<usize>,
    ended: bool,
    limit: u64,
}

impl<'a> Inflate<'a> {
    pub fn new(source: &'a mut dyn BufRead, limit: u64) -> Self {
        Inflate { source, state: Decompress::new(true), out: vec![0; BLOCK], ready: 0..0, ended: false, limit }
    }
}

/// The fault of a stream whose very first bytes are not zlib's.
fn bad_start(input: &[u8], error: &flate2::DecompressError) -> Fault {
    /// How the usual zlib headers begin in base64.
    const BASE64_STARTS: [&[u8]; 3] = [b"eJ", b"eN", b"eA"];

    let start = &input[..input.len().min(24)];
    Cause::Decompress.because(if BASE64_STARTS.iter().any(|base64| start.starts_with(base64)) {
        format!("CompressedData holds base64 text ({}) where the zlib stream belongs", text::excerpt(start))
    } else {
        format!("the compressed data, which starts {}, is not a good zlib stream: {error}", text::hex(start))
    })
}

impl BufRead for Inflate<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.ready.is_empty() && !self.ended {
            let input = self.source.fill_buf()?;
            let read = self.state.total_in();
            let written = self.state.total_out();
            let status = match self.state.decompress(input, &mut self.out, FlushDecompress::None) {
                Ok(status) => status,
                Err(error) if read == 0 => return Err(bad_start(input, &error).into()),
                Err(error) => refuse!(Decompress, "the compressed data is damaged: {error}"),
            };

            let used = (self.state.total_in() - read) as usize;
            self.source.consume(used);
            self.ready = 0..(self.state.total_out() - written) as usize;
            self.ended = status == Status::StreamEnd;
            if self.state.total_out() > self.limit {
                refuse!(TooLarge, "the message expands to more than {} (--max-size)", text::byte_size(self.limit));
            }
            if used == 0 && self.ready.is_empty() && !self.ended {
                refuse!(Decompress, "the compressed data is cut off");
            }
        }
        Ok(&self.out[self.ready.clone()])
    }

    fn consume(&mut self, n: usize) {
        self.ready.start += n;
    }
}

impl Read for Inflate<'_> {
    read_from_buffer!();
}
