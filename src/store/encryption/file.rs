//! Encrypted files: written as a stream, and read as one or at any place.

use super::format::{self, CHUNK, HEADER, Run, STORED_CHUNK, Subkey, chunk_offset, damaged};
use crate::base::{
    fault::Result,
    stream::{Source, read_from_buffer},
};
use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
    sync::Arc,
};

const CHUNKS_IN_A_READ: usize = 4;

/// Turns a stream into the bytes to store for it.
pub struct Encryptor {
    key: Arc<Subkey>,
    next_chunk: u64,
    /// The start of that chunk.
    pending: Vec<u8>,
    stored: Vec<u8>,
    owes_header: bool,
}

impl Encryptor {
    pub fn new(key: Arc<Subkey>) -> Encryptor {
        Encryptor { key, next_chunk: 0, pending: Vec::new(), stored: Vec::new(), owes_header: true }
    }

    /// Goes on in a file that has its header and so many chunks. The next chunk starts with `pending`.
    pub fn resuming(key: Arc<Subkey>, chunks: u64, pending: Vec<u8>) -> Encryptor {
        Encryptor { next_chunk: chunks, pending, owes_header: false, ..Encryptor::new(key) }
    }

    /// So much of the stream is in the chunks that have been given out.
    pub fn covered(&self) -> u64 {
        self.next_chunk * CHUNK as u64
    }

    fn begin_output(&mut self) {
        self.stored.clear();
        if std::mem::take(&mut self.owes_header) {
            self.stored.extend_from_slice(&self.key.header);
        }
    }

    /// Gives the bytes to add to the file. What does not fill a chunk waits for more.
    pub fn push(&mut self, mut plain: &[u8]) -> Result<&[u8]> {
        self.begin_output();
        if !self.pending.is_empty() {
            let (filling, rest) = plain.split_at(plain.len().min(CHUNK - self.pending.len()));
            self.pending.extend_from_slice(filling);
            plain = rest;
        }
        if self.pending.len() == CHUNK {
            self.key.encrypt(self.next_chunk, &self.pending, Run::Inner, &mut self.stored)?;
            self.next_chunk += 1;
            self.pending.clear();
        }

        let (whole, rest) = plain.split_at(plain.len() - plain.len() % CHUNK);
        if !whole.is_empty() {
            self.key.encrypt(self.next_chunk, whole, Run::Inner, &mut self.stored)?;
            self.next_chunk += (whole.len() / CHUNK) as u64;
        }
        self.pending.extend_from_slice(rest);
        Ok(&self.stored)
    }

    /// Gives the bytes that end the file.
    pub fn finish(mut self) -> Result<Vec<u8>> {
        self.begin_output();
        self.key.encrypt(self.next_chunk, &self.pending, Run::Last, &mut self.stored)?;
        Ok(self.stored)
    }
}

/// A file of ours, which reads as its plain text whether or not it is encrypted.
pub struct StoredFile {
    pub file: File,
    key: Option<Arc<Subkey>>,
}

/// Fills `stored` with up to `size` bytes. It has fewer only at the end of the file.
fn read_up_to(file: &File, offset: u64, size: usize, stored: &mut Vec<u8>) -> io::Result<()> {
    stored.resize(size, 0);
    let mut filled = 0;
    while filled < size {
        match file.read_at(&mut stored[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    stored.truncate(filled);
    Ok(())
}

/// As much of a header as the file has.
pub fn header_of(file: &File) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    read_up_to(file, 0, HEADER, &mut header)?;
    Ok(header)
}

/// Reads a file from its start, and decrypts it if it has a key.
pub fn reader<'a>(mut file: &'a File, key: Option<&'a Subkey>) -> io::Result<Box<dyn BufRead + 'a>> {
    let Some(key) = key else {
        file.rewind()?;
        return Ok(Box::new(BufReader::with_capacity(CHUNKS_IN_A_READ * CHUNK, file)));
    };
    Ok(Box::new(Decryptor { file, key, next_chunk: Some(0), stored: Vec::new(), plain: Vec::new(), at: 0 }))
}

impl StoredFile {
    pub fn new(file: File, key: Option<Arc<Subkey>>) -> StoredFile {
        StoredFile { file, key }
    }

    /// Exactly `size` bytes from `start` on. A file that is still growing must have their chunks whole.
    pub fn read_range(&self, start: u64, size: usize) -> io::Result<Vec<u8>> {
        let Some(key) = self.key.as_ref().filter(|_| size > 0) else {
            let mut block = vec![0; size];
            return self.file.read_exact_at(&mut block, start).map(|()| block);
        };

        let first = start / CHUNK as u64;
        let skipped = (start % CHUNK as u64) as usize;
        let mut stored = Vec::new();
        read_up_to(&self.file, chunk_offset(first), (skipped + size).div_ceil(CHUNK) * STORED_CHUNK, &mut stored)?;

        let mut plain = Vec::with_capacity(stored.len());
        key.decrypt(first, &stored, &mut plain)?;
        if plain.len() < skipped + size {
            return Err(damaged().into());
        }
        plain.truncate(skipped + size);
        plain.drain(..skipped);
        Ok(plain)
    }

    /// How much plain text is in the first `stored` bytes of a file whose last write may have been cut short.
    pub fn sound_size(&self, stored: u64) -> u64 {
        if self.key.is_none() {
            return stored;
        }
        let chunks = stored.saturating_sub(HEADER as u64);
        let in_whole_chunks = chunks / STORED_CHUNK as u64 * CHUNK as u64;
        let in_last = (chunks % STORED_CHUNK as u64).saturating_sub(format::OVERHEAD as u64);
        let is_last_sound = self.read_range(in_whole_chunks, in_last as usize).is_ok();
        in_whole_chunks + if is_last_sound { in_last } else { 0 }
    }
}

impl Source for StoredFile {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        reader(&self.file, self.key.as_deref())
    }
}

/// Reads a file whose plain text has `size` bytes, from any place.
pub struct Cursor<'a> {
    stored: &'a StoredFile,
    size: u64,
    position: u64,
}

impl Cursor<'_> {
    /// It is buffered, since each read decrypts whole chunks.
    pub fn over(stored: &StoredFile, size: u64) -> BufReader<Cursor<'_>> {
        BufReader::with_capacity(CHUNKS_IN_A_READ * CHUNK, Cursor { stored, size, position: 0 })
    }
}

impl Read for Cursor<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.size.saturating_sub(self.position).min(out.len() as u64) as usize;
        out[..count].copy_from_slice(&self.stored.read_range(self.position, count)?);
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Cursor<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.size.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// Hands out no byte of a chunk before that chunk has passed its check.
struct Decryptor<'a> {
    file: &'a File,
    key: &'a Subkey,
    /// `None` once the last has been read.
    next_chunk: Option<u64>,
    stored: Vec<u8>,
    plain: Vec<u8>,
    at: usize,
}

impl Decryptor<'_> {
    fn read_chunks(&mut self, first: u64) -> io::Result<()> {
        read_up_to(self.file, chunk_offset(first), CHUNKS_IN_A_READ * STORED_CHUNK, &mut self.stored)?;
        if self.stored.is_empty() {
            return Err(damaged().into());
        }

        let mut plain = std::mem::take(&mut self.plain);
        plain.clear();
        self.at = 0;
        let run = self.key.decrypt(first, &self.stored, &mut plain)?;
        self.next_chunk = (run == Run::Inner).then_some(first + (plain.len() / CHUNK) as u64);
        self.plain = plain;
        Ok(())
    }
}

impl BufRead for Decryptor<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.at == self.plain.len()
            && let Some(first) = self.next_chunk
        {
            self.read_chunks(first)?;
        }
        Ok(&self.plain[self.at..])
    }

    fn consume(&mut self, count: usize) {
        self.at += count;
    }
}

impl Read for Decryptor<'_> {
    read_from_buffer!();
}
