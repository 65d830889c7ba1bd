//! A file that came without AS2. It has no layers, so it is one document whatever it looks like.

use super::{Document, Verified};
use crate::{
    base::checksum::RunningChecksum,
    protocol::{
        as2::{Mic, detect_content_type},
        cms::algorithms::Digest,
    },
};
use std::io::{self, Write};

/// So much of a file tells its media type.
const SAMPLE: usize = 512;

/// Passes a file on to its sink as it arrives. Whoever brings it has authenticated its sender.
pub struct FileOpener<S> {
    sink: S,
    size: u64,
    start: Vec<u8>,
    checksum: RunningChecksum,
}

impl<S: Write> FileOpener<S> {
    pub fn new(sink: S) -> FileOpener<S> {
        FileOpener { sink, size: 0, start: Vec::new(), checksum: RunningChecksum::default() }
    }

    pub fn add(&mut self, bytes: &[u8]) -> io::Result<()> {
        let room = SAMPLE - self.start.len();
        self.start.extend_from_slice(&bytes[..bytes.len().min(room)]);

        self.size += bytes.len() as u64;
        self.checksum.add(bytes);
        self.sink.write_all(bytes)
    }

    pub fn content_type(&self) -> &'static str {
        detect_content_type(&self.start).unwrap_or("application/octet-stream")
    }

    /// The checksum is the one that opening the archive's copy gives. The MIC is empty, since no MDN answers a file.
    pub fn finish(mut self, file_name: &str) -> Verified<S> {
        self.checksum.add(&self.size.to_be_bytes());
        let document = Document {
            file_name: Some(file_name.to_owned()),
            content_type: Some(self.content_type().to_owned()),
            size: self.size,
            sink: self.sink,
        };

        Verified {
            documents: vec![document],
            root: 0,
            mic: Mic { digest: Digest::Sha256, value: Vec::new() },
            checksum: self.checksum.so_far().to_string(),
            content_key: None,
            line_ends_converted: false,
            _proof: (),
        }
    }
}
