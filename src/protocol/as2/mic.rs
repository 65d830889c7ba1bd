//! The message integrity check that a receipt returns.

use crate::protocol::{cms::algorithms::Digest, mime};
use std::fmt;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mic {
    pub digest: Digest,
    pub value: Vec<u8>,
}

impl Mic {
    /// Reads `BASE64, ALGORITHM`. Without an algorithm, the value's length tells it.
    pub fn parse(text: &str) -> Option<Mic> {
        let (value, name) = text.split_once(',').unwrap_or((text, ""));
        let value = mime::unbase64(value.as_bytes())?;
        let by_length = || Digest::ALL.into_iter().find(|digest| digest.md().size() == value.len());
        let digest = if name.trim().is_empty() { by_length() } else { Digest::from_name(name) }?;
        Some(Mic { digest, value })
    }
}

impl fmt::Display for Mic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}, {}", mime::base64(&self.value), self.digest.hyphenated())
    }
}
