//! The digests of a document that `{hash.sha256}` and its like stand for.

use crate::{
    base::{fault::Result, text},
    protocol::cms::algorithms::{Digest, Hashers},
};
use std::collections::BTreeMap;

/// In hexadecimal digits, by the name of the digest.
pub type Hashes = BTreeMap<String, String>;

/// With no digests it costs nothing.
#[derive(Default)]
pub struct Hashing {
    digests: Vec<Digest>,
    hashers: Option<Hashers>,
}

impl Hashing {
    pub fn new(digests: Vec<Digest>) -> Hashing {
        Hashing { digests, hashers: None }
    }

    pub fn feed(&mut self, bytes: &[u8]) -> Result<()> {
        if self.hashers.is_none() && !self.digests.is_empty() {
            self.hashers = Some(Hashers::new(self.digests.iter().copied())?);
        }
        self.hashers.as_mut().map_or(Ok(()), |hashers| hashers.update(bytes))
    }

    pub fn finish(mut self) -> Result<Hashes> {
        self.feed(b"")?;
        let Some(hashers) = self.hashers else { return Ok(Hashes::new()) };

        let values = hashers.finish()?;
        let entry = |digest: &Digest| (digest.name().to_owned(), text::hex(values.get(*digest).unwrap_or_default()));
        Ok(self.digests.iter().map(entry).collect())
    }
}
