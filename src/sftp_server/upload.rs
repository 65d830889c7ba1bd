//! One upload. Its writes may come a little out of order, but must make one file without a hole.
//!
//! After any failure it stays failed, so a client that ignores an error and closes the file delivers nothing.

use super::refusal::{Answer, Refusal};
use crate::inbound::IncomingFile;
use std::collections::BTreeMap;

/// How much may wait for the bytes before it.
const MOST_EARLY_BYTES: usize = 4 << 20;
const MOST_EARLY_WRITES: usize = 4096;

pub struct Upload {
    pub name: String,
    /// The error is why it has failed.
    file: Answer<IncomingFile>,
    /// By their offsets.
    early: BTreeMap<u64, Vec<u8>>,
    early_bytes: usize,
    /// Few clients say how large the file will be.
    announced_size: u64,
}

fn hole_at(offset: u64) -> Refusal {
    Refusal::failure(format!("the file lacks its bytes from {offset} on; it cannot be resumed, so send it whole"))
}

impl Upload {
    pub fn new(name: String, file: IncomingFile) -> Upload {
        Upload { name, file: Ok(file), early: BTreeMap::new(), early_bytes: 0, announced_size: 0 }
    }

    pub fn size(&self) -> u64 {
        self.file.as_ref().map_or(0, IncomingFile::size)
    }

    pub fn failure(&self) -> Option<&Refusal> {
        self.file.as_ref().err()
    }

    pub fn write(&mut self, offset: u64, bytes: Vec<u8>) -> Answer<()> {
        let written = self.take(offset, bytes);
        written.inspect_err(|refusal| self.fail(refusal))
    }

    pub fn announce_size(&mut self, size: u64) -> Answer<()> {
        let checked = match &self.file {
            Ok(file) if size < file.size() => Err(Refusal::failure("what has been written cannot be cut off")),
            Ok(file) => file.check_size(size).map_err(Refusal::from),
            Err(refusal) => Err(refusal.clone()),
        };
        self.announced_size = size;
        checked.inspect_err(|refusal| self.fail(refusal))
    }

    /// Gives the file, if it is whole.
    pub fn close(self) -> Answer<IncomingFile> {
        let mut file = self.file?;
        if !self.early.is_empty() || file.size() < self.announced_size {
            return Err(hole_at(file.size()));
        }
        file.end_transfer();
        Ok(file)
    }

    pub fn fail(&mut self, refusal: &Refusal) {
        if self.file.is_ok() {
            self.file = Err(refusal.clone());
        }
        self.early.clear();
    }

    fn take(&mut self, offset: u64, bytes: Vec<u8>) -> Answer<()> {
        let file = self.file.as_mut().map_err(|refusal| refusal.clone())?;
        if bytes.is_empty() {
            return Ok(());
        }
        file.check_size(offset.saturating_add(bytes.len() as u64))?;

        let written_twice = || Refusal::failure("each part of a file can be written only once");
        self.early_bytes += bytes.len();
        if self.early.insert(offset, bytes).is_some() {
            return Err(written_twice());
        }
        while let Some(next) = self.early.first_entry().filter(|next| *next.key() <= file.size()) {
            if *next.key() < file.size() {
                return Err(written_twice());
            }
            let bytes = next.remove();
            self.early_bytes -= bytes.len();
            file.append(&bytes)?;
        }

        if self.early_bytes > MOST_EARLY_BYTES || self.early.len() > MOST_EARLY_WRITES {
            return Err(hole_at(file.size()));
        }
        Ok(())
    }
}
