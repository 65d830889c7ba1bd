//! Checksums of what the agent stores, by which damage is found before a partner sees it.
//!
//! They are XXH3-128, which is no defence against someone who can write to the store.

use std::{fmt, io};
use twox_hash::XxHash3_128;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Checksum(u128);

impl Checksum {
    pub fn of(bytes: &[u8]) -> Checksum {
        Checksum(XxHash3_128::oneshot(bytes))
    }

    pub fn of_stream(source: &mut dyn io::BufRead) -> io::Result<Checksum> {
        let mut running = RunningChecksum::default();
        crate::base::stream::pump(source, |block| {
            running.add(block);
            Ok(())
        })?;
        Ok(running.so_far())
    }

    pub fn parse(text: &str) -> Option<Checksum> {
        u128::from_str_radix(text, 16).ok().map(Checksum)
    }

    /// One checksum that covers two things. Mixing in one of them again leaves the other's.
    pub fn mixed_with(self, other: Checksum) -> Checksum {
        Checksum(self.0 ^ other.0)
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

/// The checksum of bytes that are still coming.
#[derive(Default)]
pub struct RunningChecksum(Box<XxHash3_128>);

impl RunningChecksum {
    pub fn add(&mut self, bytes: &[u8]) {
        self.0.write(bytes);
    }

    pub fn so_far(&self) -> Checksum {
        Checksum(self.0.finish_128())
    }
}
